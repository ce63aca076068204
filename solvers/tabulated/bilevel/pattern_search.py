"""A heuristic for the leader: compass search on how much of each budget it keeps for itself.

Each trial spends that much as well as it can, and lets the followers reply to the rest.
"""

from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.solve import heuristic_selection
from bimaint.solvers.base.run import Run
from bimaint.solvers.tabulated.bilevel.branch_and_bound import TIE_BEAM, Incumbent, examine
from bimaint.solvers.tabulated.bilevel.high_point import HighPointRelaxation


def pattern_search(high_point: HighPointRelaxation, best: Incumbent, run: Run) -> None:
    whole = high_point.knapsack
    rows = [
        row
        for block in high_point.blocks
        for row in block.follower.rows[~block.follower.is_allowance]
    ]
    if best.solution.selection is None or not rows or len(whole.columns):
        return
    leads = np.arange(len(whole.cost)) < high_point.leader.stop
    own = replace(whole, cost=whole.cost * leads)
    taken = whole.usage[rows] * leads
    kept = taken[:, best.solution.selection].sum(axis=1)
    axes = [sign * axis for axis in np.eye(len(rows)) for sign in (1, -1)]
    moves = [-np.ones(len(rows)), *axes, np.ones(len(rows))]
    step = np.maximum(kept, 1.0) / 2
    finest = np.maximum(step / 64, 1.0)
    while np.any(step >= finest) and not run.stopped:
        for move in moves:
            before, trial = best.solution.cost, np.floor(kept + move * step)
            selection = heuristic_selection(own.with_rows(taken, trial), run.quietly())
            if selection is not None:
                # Settling the follower's ties is slow, and only the last steps gain much by it.
                beam = 0 if np.any(step > 4 * finest) else TIE_BEAM
                examine(high_point, selection, np.empty(0), best, run, beam)
            run.progress(f"dividing the budgets, {best.describe()}")
            if best.solution.cost < before:
                kept = trial
                moves = [move, *(other for other in moves if other is not move)]
                break
        else:
            step /= 2
