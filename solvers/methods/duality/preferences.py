"""A follower who takes the best of the options that the leader opens needs no multipliers.

If an option is open, it takes that one or one that it likes at least as well:

    Σ y[k] over the options k that cost no more than j  ≥  open[j]

These are the closest assignment constraints of facility location.
"""

import math

from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.duality.polynomials import (
    Polynomial,
    add_to,
    columns_of,
    degree,
    scaled,
)
from bimaint.solvers.methods.duality.program import PolynomialRow, Program
from bimaint.solvers.methods.duality.subproblems import Subproblem

_MOST_OPTIONS = 200
"""The rows grow with the square of this."""


def preference_rows(form: Form, part: Subproblem, leader: Program) -> list[PolynomialRow] | None:
    """Return rows that hold exactly at the part's best replies, if it picks one or none."""
    if not _is_choice(part) or any(form.level[column] for column in part.parameters):
        return None
    closed = _closed(part, leader)
    if closed is None:
        return None
    costs = {column: slope.get((), 0.0) for column, slope in part.gradient.items()}
    error = ROUNDING * max(map(abs, costs.values()))
    must_choose, rows = part.constraints[0].is_equality, list(part.rows)
    for column, cost in costs.items():
        if must_choose or cost < -error:
            as_good: Polynomial = {(k,): 1.0 for k in costs if costs[k] <= cost + error}
            rows.append(PolynomialRow.of(1, as_good | closed[column], math.inf, "complementarity"))
        elif cost > error:
            rows.append(PolynomialRow(-math.inf, {(column,): 1.0}, 0, "complementarity"))
    return rows


def _is_choice(part: Subproblem) -> bool:
    """Tell whether its costs are fixed, and its one row is Σ y ≤ 1 or Σ y = 1."""
    if len(part.constraints) != 1 or part.is_priced or len(part.gradient) > _MOST_OPTIONS:
        return False
    (row,) = part.constraints
    limits = [(each.sign, each.offset, each.equality) for each in row.inequalities]
    return (
        row.body == {(column,): 1.0 for column in part.gradient}
        and limits in ([(-1, {(): 1.0}, False)], [(1, {(): -1.0}, True)], [(-1, {(): 1.0}, True)])
        and not any(map(degree, part.gradient.values()))
    )


def _closed(part: Subproblem, leader: Program) -> dict[int, Polynomial] | None:
    """For each option, a count of what closes it. None unless each is either open or closed."""
    closed: dict[int, Polynomial] = {}
    for bounds in (parallel for parallel in part.parallel_rows if parallel.is_bound):
        lower = [each.offset for each in bounds.inequalities if each.sign > 0]
        if bounds.is_equality or not lower or any(lower):
            return None
        count = closed[bounds.column] = {}
        for upper in (each.offset for each in bounds.inequalities if each.sign < 0):
            least, most = leader.interval(upper)
            if least >= 1:
                continue
            # The limit must be 0 or at least 1, as with a binary, its complement, or M times those.
            share = scaled(upper, 1 / max(1.0, most))
            is_integer = all(leader.integer[column] for column in columns_of(share))
            is_integer &= not any(value % 1 for value in share.values())
            if least != 0 or most == math.inf or not is_integer:
                return None
            add_to(add_to(count, {(): 1.0}), share, -1)
    return closed if closed.keys() == part.gradient.keys() else None
