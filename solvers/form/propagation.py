"""Bounds on the variables that the rows imply.

Each row bounds each of its linear variables by the least that its other terms can be: bound
propagation, as in the presolve of any MILP solver. In a bilevel problem a row may tighten only its
own level's variables and the leader's. A leader's row says nothing of what a follower can do.
"""

import math
from collections.abc import Iterable, Sequence

from bimaint.solvers.base.tolerances import ROUNDING, SOLVER_ZERO
from bimaint.solvers.form.decomposition import exact_sum
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.old_rows import Row, Rows, rounding_error

_ROUNDS = 6
_WORTH_ANOTHER_ROUND = 0.5
"""A bound must shrink to this share of its size."""


def least_terms(row: Row, sign: int, lower: Sequence[float], upper: Sequence[float]) -> list[float]:
    """The least value of each term of sign × body: the linear terms first, in their order."""
    least = [
        sign * value * (lower[place] if sign * value > 0 else upper[place])
        for place, value in row.linear.items()
    ]
    least += [min(sign * t.weight * end for end in interval(t.expression)) for t in row.terms]
    return least + [sign * constant for constant in row.constants]


def greatest_excess(
    row: Row, sign: int, limit: float, lower: Sequence[float], upper: Sequence[float]
) -> float:
    """The most by which the row can pass this limit. At 0 or less, the limit is redundant."""
    return -exact_sum([*least_terms(row, -sign, lower, upper), sign * limit])


def implied_bounds(
    problem: Rows,
    rows: Iterable[Row],
    lower: Sequence[float],
    upper: Sequence[float],
    *,
    inwards: bool = False,
) -> tuple[list[float], list[float]]:
    """Valid bounds, rounded outwards. Bounds that would cross are left for a solver to find.

    Rounded `inwards` they are only estimates, but none is a mere margin for rounding around 0.
    """
    low, high = list(lower), list(upper)
    sides = [(row, sign, limit) for row in rows if row.linear for sign, limit in row.limits()]
    for _ in range(_ROUNDS):
        progress = [_tighten(problem, *side, low, high, inwards) for side in sides]
        if not any(progress):
            break
    return low, high


def _tighten(
    problem: Rows,
    row: Row,
    sign: int,
    limit: float,
    low: list[float],
    high: list[float],
    inwards: bool,
) -> bool:
    least = [*least_terms(row, sign, low, high), -sign * limit]
    finite = list(filter(math.isfinite, least))
    open_ends = len(least) - len(finite)
    if open_ends > 1:
        return False
    room, error, progress = -exact_sum(finite), rounding_error(finite), False
    if not all(problem.integer[place] for place in row.places):
        error *= SOLVER_ZERO / ROUNDING
    for (place, value), own in zip(row.linear.items(), least, strict=False):
        if problem.levels[place] not in (0, row.level) or (open_ends and math.isfinite(own)):
            continue
        own = 0.0 if open_ends else own
        # In the direction in which the term grows.
        margin = error + ROUNDING * abs(own)
        margin = -margin if inwards and not problem.integer[place] else margin
        end = (room + own + margin) / abs(value)
        if not math.isfinite(end):
            continue
        end = float(math.floor(end)) if problem.integer[place] else end
        rises = sign * value > 0
        other, before = (low[place], high[place]) if rises else (-high[place], -low[place])
        if other <= end < before:
            progress |= math.isinf(before) or abs(end) < _WORTH_ANOTHER_ROUND * abs(before)
            if rises:
                high[place] = end
            else:
                low[place] = -end
    return progress
