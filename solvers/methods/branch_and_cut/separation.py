"""Cut a node's point off with what is known of one follower's better replies."""

import math

import numpy as np

from bimaint.solvers.backends.scip import INFINITY
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut import disjunctions
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel
from bimaint.solvers.methods.branch_and_cut.binary_cuts import BinaryCuts
from bimaint.solvers.methods.branch_and_cut.disjunctions import Disjunctions
from bimaint.solvers.methods.branch_and_cut.intersection_cuts import Cone, Cut
from bimaint.solvers.methods.branch_and_cut.node import Node
from bimaint.solvers.methods.branch_and_cut.value_function import ValueFunction

_MARGIN = 0.1
"""A disjunction that the point misses by less gives too shallow a cut."""
_MOST_CANDIDATES = 20
_MOST_WEIGHTS = 200_000


class Pruned(Exception):
    """The node holds no bilevel feasible point better than the incumbent."""


class Separator:
    def __init__(self, bilevel: LinearBilevel, function: ValueFunction, run: Run) -> None:
        run.check()
        self.function, self.follower, self.cost = function, function.follower, bilevel.program.cost
        self.binary = BinaryCuts(bilevel, self.follower, run)
        self.by_reply = disjunctions.reply_pool(self.follower)
        self.by_step = None
        self._learnt: set[int] = set()
        if self.binary.interdiction is None and disjunctions.has_room_for_steps(self.follower):
            self.by_step = disjunctions.step_pool(self.follower)
            swapped = np.clip([bilevel.program.upper, bilevel.program.lower], -INFINITY, INFINITY)
            lowest = self.by_step.highest(*swapped)
            for thresholds in disjunctions.short_steps(
                self.follower, lowest, 1 / len(bilevel.followers)
            ):
                self.by_step.add(thresholds)

    def has_learnt(self, point: Floats) -> bool:
        return hash(point[self.follower.linking].tobytes()) in self._learnt

    def ask(self, point: Floats) -> Floats | None:
        """The best reply to a rounded point. It joins the pools, with the step that leads to it."""
        follower, reply = self.follower, self.function.best_reply(point)
        if reply is None or self.has_learnt(point):
            return reply
        self._learnt.add(hash(point[follower.linking].tobytes()))
        self.by_reply.add(disjunctions.reply_thresholds(follower, reply, point))
        step = reply - point[follower.own]
        if self.by_step and follower.cost @ step < -follower.tolerance_at(
            float(follower.cost @ reply)
        ):
            self.by_step.add(disjunctions.step_thresholds(follower, step))
        return reply

    def value_cut(self, reply: Floats) -> Cut:
        """The follower does at least as well as `reply`: valid wherever that is feasible."""
        return Cut(self.by_reply.row(-1, len(self.cost)), -float(self.follower.cost @ reply))

    def cuts(self, node: Node, cutoff: float) -> list[Cut]:
        """Cuts that hold for better points in the node's subtree. Raises `Pruned`."""
        if self.binary.interdiction is not None:
            cut = self.binary.greedy_cut(node.point)
            return [cut] if cut is not None and node.breaks(cut) else []
        pools = filter(None, (self.by_reply, self.by_step))
        cuts = [cut for pool in pools for cut in self._cuts(pool, node, cutoff)]
        return list(filter(node.breaks, cuts))

    def _cuts(self, pool: Disjunctions, node: Node, cutoff: float) -> list[Cut]:
        thresholds = pool.broken_by(node.point, _MARGIN)
        if not len(thresholds):
            return []
        highest = pool.highest(node.lower, node.upper)
        highest += _safety(highest)
        live = np.flatnonzero(thresholds.min(axis=0) <= highest)
        matrix = np.zeros((len(live), len(node.point)))
        matrix[:, pool.columns] = pool.matrix[live]
        thresholds, highest = thresholds[:, live], highest[live]
        if (cone := node.cone) is not None:
            slopes, prices = cone.slopes(matrix), cone.slopes(self.cost[None])[0]
            signals = matrix @ cone.apex
            reach = cone.reach(slopes, prices, cutoff - float(self.cost @ cone.apex))
            highest = np.minimum(highest, signals + reach + _safety(signals))
        possible = thresholds <= highest
        ways = possible.sum(axis=1)
        if not ways.all():
            raise Pruned
        if (ways == 1).any():
            needed = np.where(possible, thresholds, -math.inf)[ways == 1].max(axis=0)
            return [Cut(matrix[s], float(needed[s])) for s in np.flatnonzero(np.isfinite(needed))]
        if cone is None or not (gaps := thresholds - signals).min() > _MARGIN / 2:
            return []
        return _deepest_cut(cone, possible / gaps, slopes, prices)


def _safety(signals: Floats) -> Floats:
    """An alternative is dropped only if it is out of reach by far more than the LP can err."""
    return 100 * FEASIBILITY + SOLVER_ZERO * np.abs(signals)


def _deepest_cut(cone: Cone, nearness: Floats, slopes: Floats, prices: Floats) -> list[Cut]:
    """Of the disjunctions' intersection cuts, the one that is dearest for the LP to get round.

    `nearness` has a row for each: 1 over the distance to each threshold that can be reached.
    """
    cheapness = np.maximum(prices, 0) + 0.01 * np.abs(prices).mean() + SOLVER_ZERO
    cheapness = (cone.lengths > 0) / cheapness
    most = max(1, min(_MOST_CANDIDATES, _MOST_WEIGHTS // slopes.size))
    if len(nearness) > most:
        ease = (np.maximum(slopes, 0) * cheapness).max(axis=1)
        nearness = nearness[np.argpartition(np.square(nearness) @ np.square(ease), most)[:most]]
    each = nearness[:, :, None]
    weights = (each * slopes).max(axis=1, where=each > 0, initial=-math.inf)
    weakness = np.square(np.maximum(weights, 0)) @ np.square(cheapness)
    cut = cone.cut(weights[weakness.argmin()])
    return [] if cut is None else [cut]
