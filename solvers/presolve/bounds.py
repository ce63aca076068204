"""The bounds that a form's rows imply, and the presolve steps that only change bounds.

In a bilevel problem a row may tighten only its own level's columns and the leader's. A leader's row
says nothing of what a follower can do.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bimaint.errors import ModelError
from bimaint.solvers.algorithms.propagation import LinearRows, propagate
from bimaint.solvers.base.problem import cached_on_argument
from bimaint.solvers.base.rounding import ceil_within, exact_sum, floor_within, rounding_error
from bimaint.solvers.base.tolerances import INFINITE, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Mask, Variable
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.presolve.reduction import Reduction

_WIDE_RANGE = 2000
"""An integer with more values than this is worth the bounds that its rows imply."""


def drop_infinite_bounds(form: Form) -> Reduction:
    """Let a bound or a right-hand side of 1e20 or more mean none, as HiGHS and SCIP do."""
    lower, upper = form.row_limits
    rows = list(form.rows)
    for number in np.flatnonzero(_is_infinite(-lower) | _is_infinite(upper)).tolist():
        row = rows[number]
        # A large constant beside an integer belongs to a big-M, as in x ≤ M (1 − b).
        if not any(abs(value) * 2 >= INFINITE for value in row.linear.values()):
            rows[number] = replace(
                row,
                lower=-math.inf if lower[number] <= -INFINITE else row.lower,
                upper=math.inf if upper[number] >= INFINITE else row.upper,
            )
    if rows != form.rows:
        form = replace(form, rows=rows)
    return Reduction(
        form.with_bounds(
            np.where(form.lower <= -INFINITE, -math.inf, form.lower),
            np.where(form.upper >= INFINITE, math.inf, form.upper),
        )
    )


def count_in_steps(form: Form) -> Reduction:
    """Turn a column whose domain has even steps, like `RangeSet(0, 12, 3)`, into an integer."""
    origins, steps = np.zeros(len(form.symbols)), np.ones(len(form.symbols))
    integer, shifts = form.integer.copy(), {}
    for column in np.flatnonzero(~integer).tolist():
        if not form.symbols[column].is_continuous():
            origins[column], steps[column] = shifts[column] = _first_and_step(form.symbols[column])
            integer[column] = True
    if not shifts:
        return Reduction(form)
    counted = replace(form, integer=integer, known_units=None).with_new_symbols(shifts)
    lower = np.where(integer, ceil_within(counted.lower, SOLVER_ZERO), counted.lower)
    upper = np.where(integer, floor_within(counted.upper, SOLVER_ZERO), counted.upper)
    return Reduction(
        counted.with_bounds(lower, upper),
        lambda point: origins + steps * point,
        lambda point: np.where(integer, np.round((point - origins) / steps), point),
    )


def tighten_integer_bounds(form: Form) -> Reduction:
    """Give each integer of wide range the bounds that the rows imply."""
    wide = form.integer & (form.upper - form.lower > _WIDE_RANGE)
    if not wide.any():
        return Reduction(form)
    lower, upper = np.where(wide, implied_bounds(form), (form.lower, form.upper))
    return Reduction(form.with_bounds(lower, upper))


@cached_on_argument
def implied_bounds(form: Form) -> tuple[Floats, Floats]:
    """Return valid bounds, rounded outwards."""
    return _propagated(form, inwards=False)


def estimated_bounds(form: Form) -> tuple[Floats, Floats]:
    """Return bounds that are rounded inwards, so that none is a mere margin around 0."""
    return _propagated(form, inwards=True)


def loosened(form: Form, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Make implied bounds fit to be declared: never active, so that they change no multiplier."""
    margin = np.where(form.integer, 0.0, form.units.magnitudes)
    return np.maximum(form.lower, lower - margin), np.minimum(form.upper, upper + margin)


def least_terms(row: Row, sign: int, lower: Sequence[float], upper: Sequence[float]) -> list[float]:
    """Return the least value of each term of sign × body, the linear ones first, in their order."""
    least = [
        sign * value * (lower[column] if sign * value > 0 else upper[column])
        for column, value in row.linear.items()
    ]
    least += [min(sign * end for end in term.interval) for term in row.terms]
    return least + [sign * constant for constant in row.constants]


def greatest_excess(
    row: Row, sign: int, limit: float, lower: Sequence[float], upper: Sequence[float]
) -> float:
    """Return the most by which the row can pass this limit. At 0 or less, it is redundant."""
    return -exact_sum([*least_terms(row, -sign, lower, upper), sign * limit])


def _first_and_step(symbol: Variable) -> tuple[float, float]:
    first, _, step = symbol.domain.get_interval()
    if step and first is not None:
        return first, step
    # Pyomo does not see a step such as 0.3, which floats do not hold exactly.
    values = sorted(symbol.domain) if symbol.domain.isfinite() else []
    step = round(values[1] - values[0], 12) if len(values) > 1 else 1
    if not values or values != [values[0] + count * step for count in range(len(values))]:
        raise ModelError(
            f"the domain of {symbol.name} is neither an interval nor a RangeSet: give each of its "
            "values a binary variable"
        )
    return values[0], step


def _is_infinite(limits: Floats) -> Mask:
    return np.isfinite(limits) & (limits >= INFINITE)


def _propagated(form: Form, inwards: bool) -> tuple[Floats, Floats]:
    rows, columns, values = form.matrix
    limits = form.row_limits.copy()
    for number, row in enumerate(form.rows):
        if row.linear and (row.terms or row.constants or row.noise):
            limits[:, number] = _limits_of_linear_part(row)
    row_levels = np.array([row.level for row in form.rows], dtype=np.intp)
    levels, continuous = form.level[columns], ~form.integer[columns]
    margin = np.where(np.bincount(rows, continuous)[rows] > 0, SOLVER_ZERO, 0.0)
    return propagate(
        LinearRows(rows, columns, values, *limits),
        form.lower,
        form.upper,
        form.integer,
        may_tighten=(levels == 0) | (levels == row_levels[rows]),
        margin=np.where(continuous & inwards, -margin, margin),
    )


def _limits_of_linear_part(row: Row) -> list[float]:
    limits = []
    for sign, limit in (-1, row.lower), (1, row.upper):
        others = [min(sign * end for end in term.interval) for term in row.terms]
        terms = [sign * limit, *(-sign * c for c in row.constants), *(-end for end in others)]
        slack = exact_sum(terms) + rounding_error(terms) + row.noise
        limits.append(sign * (math.inf if math.isnan(slack) else slack))
    return limits
