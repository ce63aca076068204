"""Make a solver's point exact, by solving again with its discrete decisions fixed.

A binary that is 0 only within the solver's tolerance lets a multiplier through its big-M row, and
a square that is approximated by tangents places a reply only to the root of that tolerance.
"""

from dataclasses import replace

import numpy as np

from bimaint.errors import SolverError
from bimaint.solvers.backends.highs import solve_qp
from bimaint.solvers.backends.milp import Milp, solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import OPTIMALITY_GAP, SOLVER_ZERO
from bimaint.solvers.base.types import Floats

_MOST_NODES = 500
_MOST_SQUARES = 1000
"""HiGHS's QP solver is dense in these."""


def polished(milp: Milp, x: Floats, run: Run) -> Floats:
    """Return the point itself if it is exact already, or if no better one is found."""
    activity = milp.row_sums(milp.entry_value * x[milp.entry_column])
    zeros = milp.sos1[np.arange(len(milp.sos1)), np.abs(x[milp.sos1]).argmin(axis=1)]
    errors = milp.row_lower - activity, activity - milp.row_upper, milp.lower - x, x - milp.upper
    if not len(milp.squares) and np.r_[*errors, abs(x[zeros]), 0.0].max() <= SOLVER_ZERO:
        return x
    lower, upper = (np.where(milp.integer, x, ends) for ends in (milp.lower, milp.upper))
    lower[zeros] = upper[zeros] = 0.0
    fixed = replace(
        milp, lower=lower, upper=upper, integer=milp.integer & False, sos1=milp.sos1[:0]
    )
    try:
        if (exact := _as_quadratic_program(fixed, x, run)) is not None:
            return exact
        gap = OPTIMALITY_GAP / 100
        found = solve_milp(fixed, run, gap=gap, relative_gap=gap, node_limit=_MOST_NODES)
    except SolverError:
        return x
    return x if found.verdict != "optimal" or found.x is None else found.x


def _as_quadratic_program(milp: Milp, x: Floats, run: Run) -> Floats | None:
    squares, roots = milp.squares.T
    if not 0 < len(squares) <= _MOST_SQUARES or len(milp.products):
        return None
    if np.isin(squares, milp.entry_column).any():
        return None
    cost = milp.cost.copy()
    cost[squares] = 0.0
    linear = replace(milp, cost=cost, squares=milp.squares[:0])
    found = solve_qp(linear, (roots, roots, 2 * milp.cost[squares]), run)
    if found.verdict != "optimal" or found.x is None:
        return None
    found.x[squares] = found.x[roots] ** 2
    reached = milp.cost @ x + milp.cost[squares] @ np.maximum(0, x[roots] ** 2 - x[squares])
    allowed = OPTIMALITY_GAP * max(1.0, abs(reached + milp.offset))
    return found.x if milp.cost @ found.x <= reached + allowed else None
