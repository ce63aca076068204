"""Drop the choices that a known reply answers, for a leader who loses what its followers gain.

Such a leader fares no better than under any feasible reply. One reply to a typical choice, with a
margin to its bounds, is mended for hundreds of choices at once by least squares. On a power grid
this is contingency screening. Each mended reply is checked, so no proof rests on the mending.
"""

from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.propagation import LinearRows
from bimaint.solvers.backends.milp import Milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices, Mask, Numbers
from bimaint.solvers.heuristics.oracle.expansion import activities, totals
from bimaint.solvers.heuristics.oracle.interior_point import solve_sparse
from bimaint.solvers.heuristics.oracle.solver import PartSolver
from bimaint.solvers.heuristics.oracle.ties import TieBreaker

_MARGINS = 0.3, 0.2, 0.12, 0.05, 0.0
"""Shares of a column's range. A reply with more margin survives more choices, but costs more."""
_FEW_CHOICES, _MOST_ENTRIES = 40, 2_000_000
"""Fewer are solved sooner than a reply is tried on them. More would fill the memory."""
_MOST_CHANGED_ROWS = 24
_SLACKS = 1e-4, 1e4


def unanswered(solver: PartSolver, patterns: Numbers, cutoff: float, run: Run) -> Numbers:
    """Return the patterns that may cost less than the cutoff.

    All are screened together, and then those that remain by a feature that many of them share.
    """
    part, arrays, size = solver.part, solver.arrays, _MOST_ENTRIES // solver.part.size
    if arrays is None or arrays.followers.is_discrete or min(size, len(patterns)) < _FEW_CHOICES:
        return patterns
    is_unusual, is_open = patterns != _typical(patterns), np.ones(len(patterns), dtype=bool)
    group = np.arange(len(patterns))
    while len(group) >= _FEW_CHOICES:
        for batch in np.array_split(group, len(group) // size + 1):
            run.check()
            rates = arrays.rates(points := part.points(patterns[batch]))
            if rates is None or (rates > 0).any():
                return patterns[is_open]
            is_open[batch] = ~_are_answered(arrays, points, cutoff, run)
        is_unusual[~is_open] = False
        feature = is_unusual.sum(axis=0).argmax()
        group = np.flatnonzero(is_unusual[:, feature])
        is_unusual[:, feature] = False
    return patterns[is_open]


def _typical(patterns: Numbers) -> Numbers:
    return np.quantile(patterns, 0.5, axis=0, method="lower")


@np.errstate(all="ignore")
def _are_answered(arrays: TieBreaker, points: Floats, cutoff: float, run: Run) -> Mask:
    followers, own, typical = arrays.followers, arrays.followers.own, _typical(points)
    milp, before = followers.program(typical)
    cost, width = followers.costs.gradient(typical), milp.upper - milp.lower
    for share in _MARGINS:
        margin = np.where(np.isfinite(width) & (cost == 0), share * width, 0.0)
        inner = replace(milp, cost=cost, lower=milp.lower + margin, upper=milp.upper - margin)
        reply = followers.relaxed.solve(inner, run).x
        if reply is not None and arrays.cost.values(np.where(own, reply, typical)) >= cutoff:
            rows, x = followers.rows.linearised(points), reply + 0 * points
            x = np.clip(x + _repairs(milp, before, rows, x), milp.lower, milp.upper)
            is_feasible = (abs(_shortfalls(rows, x)) <= SOLVER_FEASIBILITY).all(axis=1)
            return is_feasible & (arrays.cost.values(np.where(own, x, points))[:, 0] >= cutoff)
    return np.zeros(len(points), dtype=bool)


def _repairs(milp: Milp, before: LinearRows, rows: LinearRows, x: Floats) -> Numbers:
    """Return moves that mend the rows that each choice breaks, by shifting those that it frees."""
    values, width = np.r_[x[0], activities(before, x[0])], x.shape[1]
    slack = np.minimum(
        values - np.r_[milp.lower, before.lower], np.r_[milp.upper, before.upper] - values
    )
    is_tight, missing = slack[width:] <= SOLVER_FEASIBILITY, _shortfalls(rows, x)
    changed = (rows.lower != before.lower) | (rows.upper != before.upper)
    changed |= totals(rows.rows, rows.values != before.values, len(is_tight)) > 0
    changed &= is_tight | (missing != 0)
    count, each = changed.sum(axis=1).max(), np.arange(len(x))[:, None]
    if not (0 < count <= _MOST_CHANGED_ROWS and np.isfinite(missing).all()):
        return 0.0
    # Each choice gets `count` slots for its changed rows, and one for all the others.
    slots = np.where(changed, changed.cumsum(axis=1) - 1, count)
    numbers, slopes = np.full((len(x), count + 1), -1), np.zeros((len(x), count + 1, width))
    numbers[each, slots] = np.arange(len(is_tight))
    slopes[each, slots[:, rows.rows], rows.columns] = rows.values
    numbers, freed = numbers[:, :count], np.flatnonzero(changed.any(axis=0) & is_tight)
    moves = np.zeros((len(is_tight) + 1, width))
    moves[freed] = _least_moves(before, slack, freed)
    wanted = missing[each, numbers, None] * (numbers >= 0)[..., None]
    effects = (abs(wanted) > SOLVER_FEASIBILITY) * (slopes[:, :count] @ moves[numbers].mT)
    return ((np.linalg.pinv(effects, SOLVER_ZERO) @ wanted).mT @ moves[numbers])[:, 0]


def _least_moves(rows: LinearRows, slack: Floats, numbers: Indices) -> Floats:
    """Return the move that best shifts each of these rows by 1, and leaves all else as it is.

    It is found by least squares, in which each column and then each row is measured by its slack.
    """
    squares, cells = slack.clip(*_SLACKS) ** 2, np.arange(len(slack))
    count = len(slack) - len(rows.lower)
    left = np.r_[count + rows.rows, rows.columns, cells]
    right = np.r_[rows.columns, count + rows.rows, cells]
    entries = np.r_[rows.values, rows.values, 1 / squares[:count], -squares[count:]]
    wanted = (cells[:, None] == count + numbers).astype(float)
    return np.nan_to_num(solve_sparse(left, right, entries, wanted, pivots=True)[:count].T)


def _shortfalls(rows: LinearRows, x: Floats) -> Floats:
    activity = activities(rows, x)
    return np.asarray(np.clip(activity, rows.lower, rows.upper) - activity)
