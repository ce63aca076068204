"""Combine moves by a small MILP, which also sets the columns that stand only in linear terms.

Its columns are changes, so 0 is always a solution. A row that is broken is repaired as far as it
can be, and no other row may break.
"""

from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.backends.milp import Milp, solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.form.model import Form, Matrix
from bimaint.solvers.heuristics.local_search.landscape import State

FEW_MOVES = 400
"""With more, the linear relaxation says which are worth a look."""

_SECONDS = 0.3
_CORE = 60
"""How many integer columns may change besides those that the linear relaxation changes."""
_NODES, _GAP = 10, 0.1
"""The gap is relative to the gain."""
_COST_RANGE, _PENALTY = 1e4, 1e3


@dataclass(frozen=True)
class Moves:
    """Those of one block."""

    columns: Indices
    settings: Floats
    effects: Matrix


def combined(
    form: Form, state: State, is_free: Mask, blocks: list[Moves], most: float, run: Run
) -> tuple[Point, int]:
    """Return the point after at most `most` moves, one to a block, and how many were made."""
    free, point = np.flatnonzero(is_free), state.point.copy()
    milp = _program(form, state, free, blocks, most)
    if sum(len(block.settings) for block in blocks) > FEW_MOVES:
        milp = _core(milp, run)
    x = solve_milp(milp, run.within(_SECONDS), relative_gap=_GAP, node_limit=_NODES).x
    if x is None:
        return point, 0
    point[free] = np.clip(point[free] + x[: len(free)], form.lower[free], form.upper[free])
    first, made = len(free), 0
    for block in blocks:
        for move in np.flatnonzero(x[first : first + len(block.settings)]):
            point[block.columns] = block.settings[move]
            made += 1
        first += len(block.settings)
    return point, made


def within_linear_rows(form: Form, run: Run) -> Point | None:
    """Return any point that meets the rows without a nonlinear term."""
    is_linear = [not row.terms for row in form.rows]
    lower, upper = np.where(is_linear, form.row_limits, [[-np.inf], [np.inf]])
    milp = Milp(
        cost=np.zeros(len(form.symbols)),
        lower=form.lower,
        upper=form.upper,
        integer=form.integer,
        entry_row=form.matrix.rows,
        entry_column=form.matrix.columns,
        entry_value=form.matrix.values,
        row_lower=lower,
        row_upper=upper,
    )
    return solve_milp(milp, run, node_limit=_NODES).x


def _program(form: Form, state: State, free: Indices, blocks: list[Moves], most: float) -> Milp:
    """Its columns are the free ones, the moves, and the share of each excess that is left."""
    rows, columns, values = form.matrix
    kept = np.isin(columns, free)
    entries = [(rows[kept], np.searchsorted(free, columns[kept]), values[kept])]
    first, count = len(free), len(form.rows)
    for number, block in enumerate(blocks, count + 1):
        rows, moves, values = block.effects
        entries.append((rows, first + moves, values))
        moves = first + np.arange(len(block.settings))
        entries += [(np.full_like(moves, n), moves, np.ones(len(moves))) for n in (count, number)]
        first += len(moves)
    broken = np.flatnonzero(state.excess)
    entries.append((broken, first + np.arange(len(broken)), -state.excess[broken]))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))

    cost = np.zeros(first + len(broken))
    cost[columns[rows == 0]] = form.objective.sense * values[rows == 0]
    if len(sizes := np.abs(cost[cost != 0])):
        cost /= max(np.median(sizes), sizes.max() / _COST_RANGE)
    cost[first:] = _PENALTY * np.abs(cost).max(initial=1.0)
    activity = np.clip(state.activity, *form.row_limits) + state.excess
    slack = form.row_limits - activity
    scale = np.full(count + 1 + len(blocks), SOLVER_ZERO)
    np.maximum.at(scale, rows, np.abs(values))
    others = len(cost) - len(free)
    return Milp(
        cost=cost,
        lower=np.r_[(form.lower - state.point)[free], np.zeros(others)],
        upper=np.r_[(form.upper - state.point)[free], np.ones(others)],
        integer=np.r_[form.integer[free], np.arange(len(free), len(cost)) < first],
        entry_row=rows,
        entry_column=columns,
        entry_value=values / scale[rows],
        row_lower=np.r_[slack[0], np.zeros(1 + len(blocks))] / scale,
        row_upper=np.r_[slack[1], most, np.ones(len(blocks))] / scale,
    )


def _core(milp: Milp, run: Run) -> Milp:
    """Fix at 0 the integer columns whose reduced costs are far from making them worth a change."""
    relaxed = solve_milp(replace(milp, integer=np.zeros_like(milp.integer)), run)
    if relaxed.x is None or relaxed.row_duals is None:
        return milp
    paid = milp.entry_value * relaxed.row_duals[milp.entry_row]
    reduced = np.abs(milp.cost - np.bincount(milp.entry_column, paid, len(milp.cost)))
    idle = np.flatnonzero(milp.integer & (np.abs(relaxed.x) < SOLVER_ZERO))
    lower, upper = milp.lower.copy(), milp.upper.copy()
    fixed = idle[np.argsort(reduced[idle])[_CORE:]]
    lower[fixed] = upper[fixed] = 0.0
    return replace(milp, lower=lower, upper=upper)
