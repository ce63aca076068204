"""The one chain of presolve steps, and the way from a method's outcome back to the model's terms.

Each step takes a form and returns a `Reduction`. The bilevel problem's answers stay the same, but
for the huge bounds that are dropped. A form of ordinary numbers takes only the first steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.rounding import exact_sum, rounding_error
from bimaint.solvers.base.tolerances import (
    EXACT_GAP,
    FEASIBILITY,
    SOLVER_FEASIBILITY,
    SOLVER_ZERO,
    SUM_NOISE,
    WIDEST_OBJECTIVE,
    WIDEST_STRETCH,
)
from bimaint.solvers.form.decomposition import current_terms
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.probability import probability_of
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.units import LARGE, SCALED_MAGNITUDE, Units
from bimaint.solvers.presolve.aggregation import aggregate
from bimaint.solvers.presolve.bounds import (
    count_in_steps,
    drop_infinite_bounds,
    implied_bounds,
    tighten_integer_bounds,
)
from bimaint.solvers.presolve.coefficients import drop_negligible_terms, tighten_big_ms
from bimaint.solvers.presolve.dual_fixing import fix_dominated_columns, fix_implied_integers
from bimaint.solvers.presolve.huge_bounds import HugeBound, drop_huge_bounds
from bimaint.solvers.presolve.magnitudes import with_units
from bimaint.solvers.presolve.numerics import NumericalWarning, numerical_warnings
from bimaint.solvers.presolve.reduction import Reduction
from bimaint.solvers.presolve.scaling import own_costs, scale
from bimaint.solvers.presolve.shared_jobs import count_like_jobs


@dataclass(frozen=True, kw_only=True, eq=False)
class Presolved:
    original: Form
    unscaled: Reduction
    """All steps but the last. The huge bounds and the warnings speak of its columns."""
    scaled: Reduction
    dropped: tuple[HugeBound, ...] = ()
    """Huge bounds that were dropped, though nothing implies them."""
    warnings: tuple[NumericalWarning, ...] = ()
    is_relaxation: bool = False
    """Its optimum need not be a feasible point of the original."""
    noise: float = 0.0
    """By how much a solver's bound may be off, beyond what its method allows for."""
    largest_unit: float = math.inf
    """The most that an outcome may take for the size of the objective."""

    @property
    def form(self) -> Form:
        return self.scaled.form

    def verdict(self) -> Outcome | None:
        """Return the outcome if presolve has decided the problem."""
        if any(_is_constant(row) and not _holds(row) for row in self.form.rows):
            return Outcome(proved="infeasible")
        if self.form.symbols or self.form.rows or self.form is self.original:
            return None
        value = exact_sum(current_terms(self.form.objective.expression))
        return Outcome(point=np.empty(0), bound=value, tolerance=EXACT_GAP)

    def carries_over(self, outcome: Outcome) -> bool:
        """Tell whether the outcome's bound or verdict holds for the original problem.

        Dropping the leader's own bounds only relaxes the problem.
        """
        if self.is_relaxation and outcome.proved == "unbounded":
            return False
        return not any(huge.row.level for huge in self.dropped)

    def postsolve(self, outcome: Outcome, *, is_exact: bool = False) -> Outcome:
        """Return the outcome in the original form's terms. An exact one bears no `noise`."""
        steps, point, bound = self.scaled, outcome.point, outcome.bound
        if bound is not None:
            noise = 0.0 if is_exact else self.noise
            bound = bound * steps.divisor - self.form.objective.sense * noise
        keeps_hazard = outcome.hazard_bound is not None and self._has_same_hazard()
        return replace(
            outcome,
            point=None if point is None else steps.postsolve(point),
            bound=bound,
            offset=steps.offset + steps.divisor * outcome.offset,
            hazard_bound=outcome.hazard_bound if keeps_hazard else None,
            unit=min(outcome.unit * steps.divisor, self.largest_unit),
        )

    def _has_same_hazard(self) -> bool:
        shapes = [probability_of(form.objective) for form in (self.original, self.form)]
        return len({each and (each.offset, each.scale, each.logarithmic) for each in shapes}) == 1


def presolve(
    form: Form, zoom: tuple[float, float] | None = None, *, pessimistic: bool = False
) -> Presolved:
    """Return what the methods get. `zoom` is an offset and a divisor for the leader's objective."""
    return _finish(form, _first_steps(form, pessimistic), zoom=zoom)


def keeping_huge_bounds(near: Presolved, *, pessimistic: bool) -> Presolved:
    """Return the problem with all its bounds, in units large enough to reach them."""
    steps = _first_steps(near.original, pessimistic)
    form, units = steps.form, steps.form.units
    reach = np.max(abs(np.array(implied_bounds(form)) - units.origins), axis=0)
    is_huge = np.isfinite(reach) & (reach > LARGE * units.magnitudes)
    # The ordinary numbers stay as visible as they can: the bounds are brought no nearer than LARGE.
    magnitudes = np.where(is_huge, reach / LARGE * SCALED_MAGNITUDE, units.magnitudes)
    wider = Units.for_magnitudes(magnitudes, units.origins, form.integer)
    wider = replace(wider, magnitudes=np.where(is_huge, reach, magnitudes))
    wide = _finish(near.original, steps.then(lambda f: Reduction(replace(f, known_units=wider))))
    if form.followers and (wider.columns / units.columns).max() > WIDEST_STRETCH:
        reason = "the units that reach its bounds hide a follower's other numbers"
        wide = replace(wide, warnings=(NumericalWarning(reason, level=1), *wide.warnings))
    if wide.scaled.divisor <= near.scaled.divisor:
        return wide
    noise = max(wide.noise, SOLVER_FEASIBILITY * wide.scaled.divisor)
    return replace(wide, noise=noise, largest_unit=near.scaled.divisor)


def without_warnings(near: Presolved) -> Presolved | None:
    """Return a relaxation whose bound can be trusted, if there is one.

    Wide integers become continuous and the rows with a warning are left out. Relaxing a follower's
    problem changes its replies, so then the leader decides everything.
    """
    form, units = near.unscaled.form, near.unscaled.form.units
    wide = [warning.column for warning in near.warnings if warning.column is not None]
    integer = form.integer.copy()
    integer[wide] = False
    units = Units.for_magnitudes(units.magnitudes, units.origins, integer)
    relaxed = replace(form.with_bounds(form.lower, form.upper, integer), known_units=units)
    remaining = list(numerical_warnings(relaxed))
    if form.prices or any(warning.column is not None for warning in remaining):
        return None
    left_out = {warning.row for warning in remaining}
    relaxed = replace(relaxed, rows=[row for row in relaxed.rows if row not in left_out])
    levels = {w.level for w in near.warnings} | {bound.row.level for bound in near.dropped}
    seen = {column for row in form.all_rows() if row.level for column in row.columns}
    # With continuous linking columns, only slow methods would take an integer follower.
    if levels != {0} or (seen.intersection(wide) and form.integer[form.level > 0].any()):
        relaxed = relaxed.high_point_relaxation()
    unscaled = replace(near.unscaled, form=relaxed)
    scaled = unscaled.then(scale)
    return Presolved(original=near.original, unscaled=unscaled, scaled=scaled, is_relaxation=True)


def _first_steps(form: Form, pessimistic: bool) -> Reduction:
    steps: list[Callable[[Form], Reduction]] = [
        drop_infinite_bounds,
        count_in_steps,
        lambda form: aggregate(form, pessimistic=pessimistic),
        tighten_integer_bounds,
        count_like_jobs,
        lambda form: Reduction(with_units(form)),
        fix_implied_integers,
        fix_dominated_columns,
    ]
    reduction = Reduction(form)
    for step in steps:
        reduction = reduction.then(step)
    return reduction


def _finish(original: Form, steps: Reduction, zoom: tuple[float, float] | None = None) -> Presolved:
    dropped: list[HugeBound] = []
    warnings, noise = [], 0.0
    if not steps.form.units.is_ordinary:
        form, dropped = drop_huge_bounds(drop_negligible_terms(steps.form).form)
        steps = replace(steps, form=form).then(tighten_big_ms)
        warnings = list(numerical_warnings(steps.form))
        costs = own_costs(steps.form, steps.form.objective)
        if costs and costs[-1] > WIDEST_OBJECTIVE * costs[0]:
            noise = SUM_NOISE * costs[-1]
    steps = steps.then(_drop_idle_rows)
    return Presolved(
        original=original,
        unscaled=steps,
        scaled=steps.then(lambda form: scale(form, zoom)),
        dropped=tuple(dropped),
        warnings=tuple(warnings),
        is_relaxation=bool(dropped),
        noise=noise,
    )


def _drop_idle_rows(form: Form) -> Reduction:
    def is_idle(row: Row) -> bool:
        return row.price is None and (not row.limits() or (_is_constant(row) and _holds(row)))

    rows = [row for row in form.rows if not is_idle(row)]
    return Reduction(form if len(rows) == len(form.rows) else replace(form, rows=rows))


def _is_constant(row: Row) -> bool:
    return not row.linear and not row.terms


def _holds(row: Row) -> bool:
    """Values that a solver gave are forgiven what a certificate forgives them."""
    forgiven = row.noise / SOLVER_ZERO * FEASIBILITY
    sums = [(sign, [*row.constants, -limit]) for sign, limit in row.limits()]
    return all(sign * exact_sum(terms) <= rounding_error(terms) + forgiven for sign, terms in sums)
