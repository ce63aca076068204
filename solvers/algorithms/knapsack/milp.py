"""Solve a knapsack problem with a MILP solver.

A group is one binary for each option. But where its options are equal steps in cost and in every
row, it is one general integer, on which a solver branches and cuts far better.
"""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import (
    CUTOFF_MARGIN,
    Knapsack,
    Solution,
    equal_steps,
)
from bimaint.solvers.backends.milp import Milp, solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices, Mask

# Costs are scaled to this size, far above the solvers' absolute tolerances.
_COST_SIZE = 1e4
_GAP = 1e-6


def solve_as_milp(
    knapsack: Knapsack, run: Run, cutoff: float = math.inf, gap: float = 0.0
) -> Solution:
    """The best selection, if one costs at most `cutoff`; or one within an absolute `gap` of it.

    A solver cannot see costs far below the largest. So when the answer is that small, the options
    that it rules out are dropped and the rest are solved again on their own scale.
    """
    columns, best = knapsack.columns, Solution()
    with np.errstate(invalid="ignore"):
        ends = np.minimum(columns.cost * columns.lower, columns.cost * columns.upper)
    least_of_columns = float(ends[columns.cost != 0].sum())
    excluded: list[Indices] = []
    while True:
        cutoff = min(cutoff, best.cost)
        room = cutoff - least_of_columns if cutoff < math.inf else math.inf
        options = np.flatnonzero(knapsack.cost <= room + CUTOFF_MARGIN * abs(room))
        part = knapsack.only(options)
        if not part.sizes.all():
            return replace(best, bound=cutoff, finished=True)
        size = float(np.abs(np.r_[part.cost, columns.cost]).max(initial=0.0))
        scale = _COST_SIZE / size if size else 1.0
        if knapsack.grain:
            scale = max(scale, 1.0)
        cuts = [np.flatnonzero(np.isin(options, selection)) for selection in excluded]
        even = equal_steps(part, np.vstack([part.cost, part.usage])) & (not cuts)
        solution = solve_milp(
            _as_milp(part, scale, even, cuts),
            run,
            gap=max(_GAP, gap * scale),
            feasibility=SOLVER_ZERO,
        )
        if solution.verdict == "infeasible":
            return replace(best, bound=cutoff, finished=True)
        base = float(part.cost[part.starts[:-1][even]].sum())
        bound = min(max(base + solution.bound / scale, least_of_columns), cutoff)
        if solution.x is None:
            return replace(best, bound=bound)

        taken, values = np.split(solution.x, [len(solution.x) - len(columns)])
        selection = options[_selection(part, even, taken)]
        values = np.clip(values, columns.lower, columns.upper)
        overuse = knapsack.usage[:, selection].sum(axis=1) - knapsack.limit
        if np.any(overuse[~columns.usage.any(axis=1)] > 0):
            excluded.append(selection)  # within the solver's tolerance, but not within the limit
            continue
        cost = float(knapsack.cost[selection].sum() + columns.cost @ values)
        if cost <= cutoff + CUTOFF_MARGIN * abs(cutoff):
            best = Solution(selection=selection, column_values=values, cost=cost)
        if solution.verdict != "optimal" or (gap and bound < best.cost):
            return replace(best, bound=bound)
        if not 0 < cost - least_of_columns < 0.1 * size or size == np.abs(columns.cost).max(
            initial=0
        ):
            return replace(best, bound=min(best.cost, cutoff), finished=True)


def _has_column(knapsack: Knapsack, even: Mask) -> Indices:
    """The options with a column. That of an even group's second option counts its steps."""
    place = np.arange(len(knapsack.cost)) - knapsack.starts[knapsack.group]
    return np.flatnonzero(~even[knapsack.group] | (place == 1))


def _selection(knapsack: Knapsack, even: Mask, taken: Floats) -> Indices:
    values = np.zeros(len(knapsack.cost))
    values[_has_column(knapsack, even)] = taken
    steps = knapsack.most(values).astype(np.intp)
    return np.where(even, knapsack.starts[:-1] + steps, knapsack.argmin(-values))


def _as_milp(knapsack: Knapsack, scale: float, even: Mask, cuts: list[Indices]) -> Milp:
    columns, options = knapsack.columns, _has_column(knapsack, even)
    group, count = knapsack.group[options], len(options)
    counts, firsts = even[group], knapsack.starts[:-1][even]
    cost, usage = knapsack.cost[options], knapsack.usage[:, options]
    cost[counts] -= knapsack.cost[firsts]
    usage[:, counts] -= knapsack.usage[:, firsts]
    matrix: Floats = np.hstack([usage, columns.usage])
    limit = knapsack.limit - knapsack.usage[:, firsts].sum(axis=1)
    largest = np.abs(matrix).max(axis=1, initial=1.0)
    shrink = 2.0 ** -np.maximum(np.ceil(np.log2(largest)) - 10, 0)
    # Large whole rows get half a unit of room, so that round-off cannot cut off a tight plan.
    limit += np.where(columns.usage.any(axis=1) | (shrink == 1), 0.0, 0.5)
    matrix, limit = matrix * shrink[:, None], limit * shrink
    # A tiny usage is dropped and the row only eased by it; the answer is checked exactly.
    upper = np.where(counts, knapsack.sizes[group] - 1.0, 1.0)
    tiny = np.where(np.abs(matrix[:, :count]) < 10 * SOLVER_ZERO, matrix[:, :count], 0.0)
    matrix[:, :count] -= tiny
    limit -= np.minimum(tiny, 0.0) @ upper
    row, column = np.nonzero(matrix)
    binaries, groups = np.flatnonzero(~counts), int(np.sum(~even))
    cut_rows = [np.full(len(cut), groups + len(limit) + number) for number, cut in enumerate(cuts)]
    one_each = (np.cumsum(~even) - 1)[group[binaries]]
    return Milp(
        cost=scale * np.r_[cost, columns.cost],
        lower=np.r_[np.zeros(count), columns.lower],
        upper=np.r_[upper, columns.upper],
        integer=np.r_[np.ones(count, dtype=bool), columns.integer],
        entry_row=np.concatenate([one_each, groups + row, *cut_rows]),
        entry_column=np.concatenate([binaries, column, *cuts]),
        entry_value=np.r_[
            np.ones(len(binaries)), matrix[row, column], np.ones(sum(map(len, cuts)))
        ],
        row_lower=np.r_[np.ones(groups), np.full(len(limit) + len(cuts), -math.inf)],
        row_upper=np.r_[np.ones(groups), limit, np.full(len(cuts), groups - 1.0)],
    )
