"""The high-point relaxation on SCIP: the leader decides every column, under all levels' rows."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from bimaint.solvers.backends.scip_expressions import Untranslatable
from bimaint.solvers.backends.scip_program import NonlinearProgram
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.rounding import exact_sum, rounding_error
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import (
    FEASIBILITY,
    NONLINEAR_GAP,
    SOLVER_FEASIBILITY,
    SOLVER_ZERO,
)
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.curvature import poles
from bimaint.solvers.form.decomposition import current_terms
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.probability import probability_of
from bimaint.solvers.form.rows import ComplementaryRows
from bimaint.solvers.methods.spatial.scaling import AnyRow, unit_of, visible


class HighPointRelaxation:
    """Builds any number of SCIP programs from a form, and reads their solutions."""

    def __init__(self, form: Form) -> None:
        """Raises `Declined` for an operation that SCIP does not take."""
        self.feasibility = SOLVER_FEASIBILITY
        self._warning = ""
        """Why SCIP's bounds and verdicts on these rows prove nothing, if they do not."""
        self._priced = bool(form.prices)
        self.unit = unit_of(form.objective)
        goal, self._error = visible(form.objective, self.unit)
        followers = [
            self._scaled(objective, {id(form.symbols[c]) for c in form.columns_of(objective.level)})
            for objective in form.objectives[1:]
        ]
        rows = [self._scaled(row) if row.terms or unit_of(row) > 1 else row for row in form.rows]
        self.form = replace(form, objectives=[goal, *followers], rows=rows)
        self.cost: Expression = goal.sense * goal.expression
        """What SCIP minimises."""
        # Hazards add up where reliabilities multiply, and they keep a scale near R = 1.
        self._series = series = probability_of(form.objective)
        factors = series.factors if series and series.is_series else []
        self.in_hazard = bool(factors) and all(0 < a <= b <= 1 for a, b in map(interval, factors))
        if self.in_hazard:
            self.cost, self._error = sum(-pyo.log(factor) for factor in factors), SOLVER_ZERO
        self._check_translation()

    def program(self) -> NonlinearProgram:
        program = NonlinearProgram(self.form.symbols, self.feasibility)
        for row in self.form.rows:
            program.constrain(row.lower, program.translate(row.expression), row.upper)
        for pair in self.form.complementarities:
            _add_complementarity(program, pair)
        return program

    def cost_at(self, point: Point) -> float:
        with self.form.symbols.at(point):
            cost = current(self.cost)
        return math.inf if math.isnan(cost) else cost

    def is_feasible(self, point: Point) -> bool:
        with self.form.symbols.at(point):
            for row in self.form.rows:
                terms = current_terms(row.expression)
                slack = FEASIBILITY * max(1.0, sum(map(abs, terms)))
                if not row.lower - slack <= exact_sum(terms) <= row.upper + slack:
                    return False
        return True

    def point(self, program: NonlinearProgram) -> Point:
        """Return the program's solution. Columns that it lacks have their current values."""
        point = np.array(list(map(program.value_of, self.form.symbols)))
        # To SCIP 1e-14 is 0, but as a weight it would give an indifferent follower a preference.
        for column in np.flatnonzero((point != 0) & (np.abs(point) < SOLVER_ZERO)):
            if id(self.form.symbols[column]) not in self._near_poles:
                point[column] = 0.0
        point = np.where(self.form.integer, np.round(point), point) + 0.0
        return np.asarray(np.clip(point, self.form.lower, self.form.upper))

    def outcome(self, point: Point | None, bound: float, message: str) -> Outcome:
        """`bound` is on `cost`, and infinite if there is no point at all."""
        if self._warning:
            return Outcome(point=point, message=self._warning)
        if bound == math.inf:
            return Outcome(proved="infeasible")
        bound -= 2 * self._error
        found = Outcome(point=point, message=message, unit=min(1.0, self.unit))
        if self._series and self.in_hazard:
            hazard = max(0.0, bound)
            return replace(found, bound=self._series.objective_at(hazard), hazard_bound=hazard)
        if math.isinf(bound):
            return found
        return replace(found, bound=self.form.objective.sense * bound * self.unit)

    @cached_property
    def least_cost(self) -> float:
        """What the columns' bounds alone prove."""
        return interval(self.cost, outward=True)[0]

    @cached_property
    def _near_poles(self) -> set[int]:
        terms = (term.expression for row in self.form.all_rows() for term in row.terms)
        return set(map(id, variables_in(pole for term in terms for pole in poles(term))))

    def _scaled(self, row: AnyRow, own: set[int] | None = None) -> AnyRow:
        # Prices are in the units of the followers' objectives and rows as they are given.
        row, error = visible(row, 1.0 if row.level and self._priced else unit_of(row, own))
        if error > NONLINEAR_GAP:
            self._warning = f"{row.name} depends on differences too small for SCIP to see"
        # A limit that is met exactly as typed must not be lost to a large weight's round-off.
        noise = rounding_error([*row.constants, *(-limit for _, limit in row.limits())])
        if noise <= SOLVER_FEASIBILITY:
            return row
        lower, upper = row.lower - row.constant - noise, row.upper - row.constant + noise
        return replace(row, constants=[], lower=lower, upper=upper)

    def _check_translation(self) -> None:
        program = NonlinearProgram(self.form.symbols)
        for row in self.form.all_rows():
            try:
                for term in row.terms:
                    program.translate(term.expression)
            except Untranslatable as operation:
                raise Declined(
                    f"{row.name} uses {operation}, which SCIP does not take: "
                    "restate it with binary variables, sums, products, powers, exp and log"
                ) from None


def current(expression: Expression) -> float:
    """Evaluate the expression at its variables' values."""
    return exact_sum(current_terms(expression))


def _add_complementarity(program: NonlinearProgram, pair: ComplementaryRows) -> None:
    body, balance = (program.translate(row.expression) for row in pair)
    for sign, limit in pair.body.limits():
        push = program.column(0, None)
        program.complement(push, sign * (limit - body))
        balance = balance + sign * push
    program.constrain(0, balance, 0)
