"""Compare an objective's value with a bound, on the scale that suits the objective."""

import math
from dataclasses import dataclass

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.tolerances import (
    HAZARD_GAP,
    INDIRECT_HAZARD_GAP,
    SOLVER_FEASIBILITY,
    SUM_NOISE,
)
from bimaint.solvers.form.decomposition import current_terms
from bimaint.solvers.form.probability import current_hazard, probability_of
from bimaint.solvers.form.rows import Objective

_EVEN_ODDS = math.log(2)
"""Above this hazard a probability is not near 1, and an ordinary gap says as much."""


@dataclass(frozen=True)
class Value:
    """A level's objective at a point."""

    terms: list[float]
    """Their exact sum is the objective."""
    hazard: float | None = None

    @property
    def objective(self) -> float:
        return exact_sum(self.terms)

    @property
    def is_near_one(self) -> bool:
        return self.hazard is not None and self.hazard <= _EVEN_ODDS

    def minus(self, other: "Value") -> float:
        return exact_sum([*self.terms, *(-term for term in other.terms)])

    def is_better_than(self, other: "Value", sense: int) -> bool:
        if self.hazard is not None and other.hazard is not None:
            return self.hazard < other.hazard
        return sense * self.minus(other) < 0


@dataclass(frozen=True)
class Gap:
    """How a level fares at a point, against the bound of an outcome."""

    objective: float
    hazard: float | None
    bound: float | None = None
    hazard_bound: float | None = None
    gap: float | None = None
    """Negative if the point beats the bound, which then cannot be valid."""
    tolerance: float | None = None

    @property
    def optimal(self) -> bool:
        return self.gap is not None and abs(self.gap) <= (self.tolerance or 0.0)


def current_value(objective: Objective) -> Value:
    form = probability_of(objective)
    hazard = current_hazard(form.factors, objective.symbols) if form else None
    if form and form.is_series and hazard is not None:
        return Value([form.objective_at(hazard)], hazard)
    return Value(current_terms(objective.expression, objective.symbols if form else None), hazard)


def gap_of(objective: Objective, value: Value, outcome: Outcome) -> Gap:
    """Measure a probability by its hazard, and anything else by its own size."""
    form, hazard, least = probability_of(objective), value.hazard, outcome.hazard_bound
    if form is None or hazard is None:
        return _plain_gap(objective, value, outcome, None)
    tolerance = HAZARD_GAP
    if least is None:
        if outcome.bound is None or not math.isfinite(outcome.bound):
            return Gap(value.objective, hazard)
        bound, allowed = outcome.bound + outcome.offset, outcome.tolerance * outcome.unit
        if form.hazard_at(bound + objective.sense * allowed) < -SUM_NOISE:
            return _plain_gap(objective, value, outcome, None)  # It can pass 1: no probability.
        if not value.is_near_one:
            return _plain_gap(objective, value, outcome, hazard)
        # A solver that worked on R itself is only as exact as its absolute tolerance.
        doubt = min(outcome.tolerance, SOLVER_FEASIBILITY) * outcome.unit
        least = max(0.0, form.hazard_at(bound - objective.sense * doubt))
        tolerance = min(max(HAZARD_GAP, 100 * outcome.tolerance), INDIRECT_HAZARD_GAP)
    elif least < 0:
        return _plain_gap(objective, value, outcome, None)
    gap = float(least < hazard) if math.isinf(hazard) else _ratio(hazard - least, hazard)
    return Gap(value.objective, hazard, form.objective_at(least), least, gap, tolerance)


def _plain_gap(objective: Objective, value: Value, outcome: Outcome, hazard: float | None) -> Gap:
    if outcome.bound is None or not math.isfinite(outcome.bound):
        return Gap(value.objective, hazard)
    varying = exact_sum([*value.terms, -outcome.offset])
    gap = _ratio(objective.sense * (varying - outcome.bound), max(outcome.unit, abs(varying)))
    bound = outcome.bound + outcome.offset
    return Gap(value.objective, hazard, bound, None, gap, outcome.tolerance)


def _ratio(difference: float, size: float) -> float:
    if difference == 0:
        return 0.0
    return difference / size if size else math.copysign(math.inf, difference)
