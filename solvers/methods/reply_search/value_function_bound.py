"""Bound the leader's cost where the follower has too many replies to list.

The slack that the leader leaves is cut into boxes. Mixtures of the follower's plans at a box's
corners fit anywhere inside it, and rounding a mixture to a single plan loses little. So within the
box a plane bounds the follower's value function, which keeps the leader from picking any reply.
"""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np

from bimaint.solvers.algorithms.best_first import BestFirst
from bimaint.solvers.algorithms.knapsack.lagrangian import lagrangian_dual
from bimaint.solvers.algorithms.knapsack.problem import Knapsack, equal_steps
from bimaint.solvers.algorithms.knapsack.solve import heuristic_selection
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.reply_search.branching import BestPlan
from bimaint.solvers.methods.reply_search.high_point import SeparateRelaxation

_Corner = tuple[float, ...]
_MAX_BOXES = 100
_DUAL_GAP = 1e-4
"""This bound is loose by far more."""


def value_function_bound(high_point: SeparateRelaxation, best: BestPlan, run: Run) -> None:
    """Raise `best.bound`, if there is one follower with at most two binding rows."""
    follower, whole = high_point.followers[0].follower, high_point.knapsack
    own, binding = follower.knapsack, np.flatnonzero(follower.can_bind)
    if len(high_point.followers) > 1 or len(whole.columns) or not 0 < len(binding) <= 2:
        return
    loss = _rounding_loss(own, len(binding))
    if follower.is_allowance.any() or own.most(own.cost).sum() + loss >= follower.goal.dead:
        return
    limit = follower.limit[binding]
    taken = np.pad(follower.taken[binding], ((0, 0), (0, len(own.cost))))
    value = np.r_[np.zeros(high_point.leader.stop), own.cost]

    @cache
    def value_at(corner: _Corner) -> float:
        slack = np.full(len(own.limit), math.inf)
        slack[binding] = corner
        selection = heuristic_selection(replace(own, limit=slack), run.quietly())
        return math.inf if selection is None else float(own.cost[selection].sum())

    def bound(low: Floats, high: Floats) -> float:
        corners = np.array(list(itertools.product(*zip(low, high, strict=True))))
        values = np.array([value_at(tuple(corner)) for corner in corners.tolist()])
        if not np.isfinite(values).all():
            return -math.inf
        centred = (corners - (low + high) / 2) / np.maximum(high - low, 1.0)
        slopes = np.linalg.lstsq(centred, values - values.mean())[0] / np.maximum(high - low, 1.0)
        height = float(np.max(values - corners @ slopes)) + loss
        # value ≤ height + slopes · slack, and low ≤ slack ≤ high, where slack = limit − taken
        plane = height + slopes @ limit
        usage = np.vstack([value + slopes @ taken, taken, -taken])
        limits = np.r_[
            plane + SUM_NOISE * (abs(height) + abs(slopes) @ limit), limit - low, high - limit
        ]
        boxed = whole.with_rows(usage, limits)
        dual = lagrangian_dual(boxed, best.cutoff, run, tolerance=_DUAL_GAP)
        return dual.bound - 100 * dual.round_off(boxed)

    boxes = BestFirst((np.maximum(limit - whole.most(taken).sum(axis=1), 0.0), limit), best)
    for parent, (low, high) in itertools.islice(boxes.nodes(run), _MAX_BOXES):
        axis = int(np.argmax((high - low) / np.maximum(limit, 1.0)))
        if best.proved or high[axis] - low[axis] < max(2, limit[axis] / 512):
            return
        run.progress(f"{len(boxes)} boxes, {best}")
        middle = np.arange(len(low)) == axis
        cut = math.floor((low[axis] + high[axis]) / 2)
        for half in ((low, np.where(middle, cut, high)), (np.where(middle, cut, low), high)):
            boxes.push(max(parent, bound(*half)), half)


def _rounding_loss(own: Knapsack, rows: int) -> float:
    """The most by which the follower's best plan can fall short of its best mixture of plans.

    A best mixture splits at most `rows` groups. One with evenly spaced options rounds to the next
    lighter option; any other falls back on its lightest.
    """
    if own.least(own.usage.sum(axis=0)).any():
        return math.inf
    even = equal_steps(own, np.vstack([own.cost, own.usage]))
    losses = own.most(own.cost) / np.where(even, own.sizes - 1, 1)
    return float(np.sort(losses)[::-1][:rows].sum())
