"""Cut a node's point off with what is known of one follower's better replies."""

import math

import numpy as np

from bimaint.solvers.backends.scip import INFINITY
from bimaint.solvers.base.tolerances import FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut import disjunctions
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel
from bimaint.solvers.methods.branch_and_cut.disjunctions import Disjunctions
from bimaint.solvers.methods.branch_and_cut.interdiction import interdicted
from bimaint.solvers.methods.branch_and_cut.intersection_cuts import Cone, Cut
from bimaint.solvers.methods.branch_and_cut.node import ScipNode
from bimaint.solvers.methods.branch_and_cut.value_function import ValueFunction

_MARGIN = 0.1
"""A disjunction that the point misses by less gives too shallow a cut."""
_MOST_CANDIDATES = 20
_MOST_WEIGHTS = 200_000


class Pruned(Exception):
    """The node holds no bilevel feasible point that is worth finding."""


class Separator:
    def __init__(self, bilevel: LinearBilevel, function: ValueFunction) -> None:
        function.run.check()
        self.function, self.follower, self.cost = function, function.follower, bilevel.cost
        self.interdiction = interdicted(bilevel, self.follower)
        self.is_binary = bilevel.has_binary_linking(self.follower)
        self._is_opposed = bilevel.opposes(self.follower)
        self.by_reply = disjunctions.reply_pool(self.follower)
        self.by_direction = None
        self._learnt: set[int] = set()
        if self.interdiction is None and disjunctions.can_hold_directions(self.follower):
            self.by_direction = pool = disjunctions.direction_pool(self.follower)
            lowest = pool.highest(*np.clip([bilevel.upper, bilevel.lower], -INFINITY, INFINITY))
            effort = 1 / len(bilevel.followers)
            for sides in disjunctions.short_directions(self.follower, lowest, effort):
                pool.add(sides)

    def has_learnt(self, point: Floats) -> bool:
        return hash(point[self.follower.linking].tobytes()) in self._learnt

    def ask(self, point: Floats) -> Floats | None:
        """Return the best reply to a rounded point, and pool it and the direction towards it."""
        follower, reply = self.follower, self.function.best_reply(point)
        if reply is None or self.has_learnt(point):
            return reply
        self._learnt.add(hash(point[follower.linking].tobytes()))
        self.by_reply.add(disjunctions.reply_sides(follower, reply, point))
        direction = reply - point[follower.own]
        if self.by_direction and follower.cost @ direction < -follower.tie_error(reply):
            self.by_direction.add(disjunctions.direction_sides(follower, direction))
        return reply

    def value_cut(self, reply: Floats) -> Cut:
        """The follower does at least as well as `reply`: valid wherever that is feasible."""
        return Cut(self.by_reply.row(-1, len(self.cost)), -float(self.follower.cost @ reply))

    def global_cut(self, point: Floats, reply: Floats, cutoff: float) -> Cut | None:
        """Return a cut for the whole tree, from the best reply to binary linking columns."""
        follower = self.follower
        if self.interdiction is not None:
            return self.interdiction.cut(point, reply)
        if not (self.is_binary and self._is_opposed and -follower.cost @ reply > cutoff):
            return None
        # A no-good cut: this reply spoils any improvement, so a column that can block it must flip.
        flips = 1 - 2 * point[follower.linking]
        harm = np.maximum(follower.link_matrix * flips, 0)
        slack = np.maximum(follower.right_sides(point) - follower.own_matrix @ reply, 0)
        row = np.zeros(len(point))
        for index in np.argsort(harm.sum(axis=0)):
            if (harm[:, index] <= slack).all():
                slack -= harm[:, index]
            else:
                row[follower.linking[index]] = flips[index]
        return Cut(row, 1.0 + float(row @ point))

    def cuts(self, node: ScipNode, cutoff: float) -> list[Cut]:
        """Return cuts that hold for better points in the node's subtree. Raises `Pruned`."""
        if self.interdiction is not None:
            cuts = self.interdiction.greedy_cuts(node.point)
        else:
            pools = filter(None, (self.by_reply, self.by_direction))
            cuts = [cut for pool in pools for cut in self._cuts(pool, node, cutoff)]
        return list(filter(node.breaks, cuts))

    def _cuts(self, pool: Disjunctions, node: ScipNode, cutoff: float) -> list[Cut]:
        sides = pool.broken_by(node.point, _MARGIN)
        if not len(sides):
            return []
        highest = _with_margin(pool.highest(node.lower, node.upper))
        live = np.flatnonzero(sides.min(axis=0) <= highest)
        matrix = np.zeros((len(live), len(node.point)))
        matrix[:, pool.columns] = pool.matrix[live]
        sides, highest = sides[:, live], highest[live]
        if (cone := node.cone) is not None:
            slopes, prices = cone.slopes(matrix), cone.slopes(self.cost[None])[0]
            terms = matrix @ cone.apex
            reach = cone.reach(slopes, prices, cutoff - float(self.cost @ cone.apex))
            highest = np.minimum(highest, _with_margin(terms) + reach)
        possible = sides <= highest
        ways = possible.sum(axis=1)
        if not ways.all():
            raise Pruned
        if (ways == 1).any():
            needed = np.where(possible, sides, -math.inf)[ways == 1].max(axis=0)
            return [Cut(matrix[t], needed[t]) for t in np.flatnonzero(np.isfinite(needed))]
        if cone is None or not (gaps := sides - terms).min() > _MARGIN / 2:
            return []
        return _deepest_cut(cone, np.where(possible, 1 / gaps, 0), slopes, prices)


def _with_margin(terms: Floats) -> Floats:
    """A term is dropped only if its side is out of reach by far more than the LP can err."""
    return terms + 100 * FEASIBILITY + SOLVER_ZERO * np.abs(terms)


def _deepest_cut(cone: Cone, nearness: Floats, slopes: Floats, prices: Floats) -> list[Cut]:
    """Return the disjunctions' intersection cut that is dearest for the LP to get round.

    `nearness` has a row for each: 1 over the distance to each side that can be reached.
    """
    cheapness = np.maximum(prices, 0) + 0.01 * np.abs(prices).mean() + SOLVER_ZERO
    cheapness = np.where(cone.lengths > 0, 1 / cheapness, 0)
    most = max(1, min(_MOST_CANDIDATES, _MOST_WEIGHTS // slopes.size))
    if len(nearness) > most:
        ease = (np.maximum(slopes, 0) * cheapness).max(axis=1)
        nearness = nearness[np.argpartition(np.square(nearness) @ np.square(ease), most)[:most]]
    each = nearness[:, :, None]
    weights = (each * slopes).max(axis=1, where=each > 0, initial=-math.inf)
    weakness = np.square(np.maximum(weights, 0)) @ np.square(cheapness)
    cut = cone.cut(weights[weakness.argmin()])
    return [] if cut is None else [cut]
