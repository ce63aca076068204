"""A heuristic for the leader: compass search on how much of each budget it keeps for itself.

Each trial spends that much as well as it can, and lets the followers reply to the rest.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.solve import heuristic_selection
from bimaint.solvers.base.run import Run
from bimaint.solvers.methods.reply_search.branching import TIE_BEAM, BestPlan, examine
from bimaint.solvers.methods.reply_search.high_point import SeparateRelaxation


def pattern_search(high_point: SeparateRelaxation, best: BestPlan, run: Run) -> Iterator[None]:
    """Improve `best`, and yield once when only the slow last steps are left."""
    whole, followers = high_point.knapsack, [block.follower for block in high_point.followers]
    taken = np.vstack([follower.taken[~follower.is_allowance] for follower in followers])
    if best.solution is None or not len(taken) or len(whole.columns):
        return
    own = replace(whole, cost=whole.cost * (np.arange(len(whole.cost)) < taken.shape[1]))
    taken = np.pad(taken, ((0, 0), (0, len(whole.cost) - taken.shape[1])))
    kept = taken[:, best.solution.selection].sum(axis=1)
    axes = [sign * axis for axis in np.eye(len(kept)) for sign in (1, -1)]
    moves = [-np.ones(len(kept)), *axes, np.ones(len(kept))]
    step = np.maximum(kept, 1.0) / 2
    finest, beam = np.maximum(step / 64, 1.0), 0
    while np.any(step >= finest) and not run.stopped:
        # Settling the follower's ties is slow, and only the last steps gain much by it.
        if not beam and np.all(step <= 4 * finest):
            beam = TIE_BEAM
            yield
        for move in moves:
            before, trial = best.cost, np.floor(kept + move * step)
            selection = heuristic_selection(own.with_rows(taken, trial), run.quietly())
            if selection is not None:
                examine(high_point, selection, np.empty(0), best, run, beam)
            run.progress(f"dividing the budgets, {best}")
            if best.cost < before:
                kept = trial
                moves = [move, *(other for other in moves if other is not move)]
                break
        else:
            step /= 2
