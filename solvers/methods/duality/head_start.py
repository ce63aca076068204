"""Give a big-M program a good point, and the bounds that follow from having to beat it.

MILP solvers' own heuristics seldom satisfy complementarity. But the replies to any choice show
which constraints are tight, and with that pattern fixed the program is linear. Pairs in which both
members are 0 lead to neighbouring patterns, and so to a local search. Every better point lies in
the relaxation cut off at the value found, where linear programs then narrow each pair's range.
"""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.highs import LinearProgram
from bimaint.solvers.backends.milp import Milp, solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.duality.polynomials import columns_of, evaluate
from bimaint.solvers.methods.duality.reformulation import Reformulation
from bimaint.solvers.methods.duality.replies import add_replies, values_of

_MOST_STEPS, _NODES_PER_STEP = 10, 20
_WORTHWHILE = 1e-3
"""The least relative gain of a step, and the margin left on a cutoff and on a narrowed range."""
_MOST_NONZEROS = 600_000
"""Summed over the linear programs that narrow ranges."""


def local_search(
    reformulation: Reformulation, milp: Milp, columns: Indices, run: Run
) -> Floats | None:
    """Find a point of `milp` from its relaxation's. Its columns are these of the reformulation."""
    program, switches = reformulation.program, reformulation.switches
    binaries = np.searchsorted(columns, [switch.binary for switch in switches])
    multipliers = np.searchsorted(columns, [switch.multiplier for switch in switches])
    if (relaxed := LinearProgram(milp, run).minimise(milp.cost).x) is None:
        return None
    values = values_of(program, columns, relaxed)
    if not add_replies(reformulation.parts, values, run):
        return None
    best, least = None, math.inf
    for _ in range(_MOST_STEPS):
        lower, upper = milp.lower.copy(), milp.upper.copy()
        upper[binaries] = [evaluate(s.slack, values) <= SOLVER_FEASIBILITY for s in switches]
        lower[binaries] = upper[binaries]
        if best is not None:
            lower[binaries] *= best[multipliers] > SOLVER_FEASIBILITY
        nearby = replace(milp, lower=lower, upper=upper)
        x = solve_milp(nearby, run, relative_gap=_WORTHWHILE, node_limit=_NODES_PER_STEP).x
        if x is None:
            break
        cost = float(milp.cost @ x) + milp.offset
        if cost > least - _WORTHWHILE * abs(cost):
            break
        best, least, values = x, cost, values_of(program, columns, x)
    return best


def narrowed(
    reformulation: Reformulation, milp: Milp, columns: Indices, incumbent: Floats, run: Run
) -> Milp:
    """Return the program with bounds that keep the incumbent and every better point."""
    # With one row, the merit order has already given what a linear program would.
    worthwhile = {
        inequality.multiplier
        for part in reformulation.parts
        if len(part.constraints) > 1
        for _, inequality in part.inequalities
    }
    paired = [s for s in reformulation.switches if s.multiplier in worthwhile]
    wanted = dict.fromkeys(c for s in paired for c in (s.multiplier, *columns_of(s.slack)))
    if not wanted:
        return milp
    relaxation = LinearProgram(_with_cutoff(milp, incumbent), run)
    ends = {1: milp.upper.copy(), -1: milp.lower.copy()}
    reached = {sign: ~(milp.lower < milp.upper) | np.isinf(end) for sign, end in ends.items()}
    budget = _MOST_NONZEROS // len(milp.entry_value)
    for column in np.searchsorted(columns, list(wanted)):
        for sign in (1, -1):
            if reached[sign][column] or budget <= 0:
                continue
            budget -= 1
            found = relaxation.minimise(np.where(np.arange(len(milp.cost)) == column, -sign, 0.0))
            if found.verdict != "optimal" or found.x is None:
                return milp
            reached[1] |= found.x >= milp.upper
            reached[-1] |= found.x <= milp.lower
            margin = _WORTHWHILE * max(1.0, milp.upper[column] - milp.lower[column])
            most = max(sign * found.x[column], sign * incumbent[column]) + margin
            ends[sign][column] = sign * min(sign * ends[sign][column], most)
    lower, upper = (
        np.where(milp.integer, old, ends[s]) for s, old in ((-1, milp.lower), (1, milp.upper))
    )
    return replace(milp, lower=lower, upper=upper)


def _with_cutoff(milp: Milp, incumbent: Floats) -> Milp:
    costly, cost = np.flatnonzero(milp.cost), float(milp.cost @ incumbent)
    return replace(
        milp,
        entry_row=np.r_[milp.entry_row, np.full(len(costly), len(milp.row_lower))],
        entry_column=np.r_[milp.entry_column, costly],
        entry_value=np.r_[milp.entry_value, milp.cost[costly]],
        row_lower=np.r_[milp.row_lower, -math.inf],
        row_upper=np.r_[milp.row_upper, cost + _WORTHWHILE * max(1.0, abs(cost + milp.offset))],
    )
