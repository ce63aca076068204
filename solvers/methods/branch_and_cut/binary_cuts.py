"""Cuts that hold in the whole tree, for a follower whose linking columns are all binary.

A known reply bounds the follower's value wherever it stays feasible (value-function and no-good
cuts), or wherever part of it does (interdiction cuts).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.backends.milp import auxiliary, solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import OPTIMALITY_GAP, ROUNDING, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel, LinearFollower
from bimaint.solvers.methods.branch_and_cut.intersection_cuts import Cut

_LARGEST_BIG_M = 1e6


@dataclass(frozen=True)
class Interdiction:
    """A leader's binary can only force own columns to 0, and the follower can always shed them."""

    switches: Indices
    """For each own column, the point's column that forbids it, or −1."""
    plain_rows: Mask
    """The follower's rows that are not switches."""


def find_interdiction(bilevel: LinearBilevel, follower: LinearFollower) -> Interdiction | None:
    if not len(follower.linking) or not _binary_linking(bilevel, follower):
        return None
    plain = np.asarray(~follower.link_matrix.any(axis=1))
    switches = np.full(len(follower.own), -1)
    for row in np.flatnonzero(~plain):
        own, link = follower.own_matrix[row], follower.link_matrix[row]
        if np.count_nonzero(own) != 1 or np.count_nonzero(link) != 1:
            return None
        column, switch, limit = own.argmax(), link.argmax(), follower.limit[row]
        if own[column] <= 0 or link[switch] <= 0 or switches[column] >= 0:
            return None
        free, left = limit / own[column], (limit - link[switch]) / own[column]
        shut = 0 <= left < 1 if follower.whole_rows[row] else left == 0
        if not shut or follower.lower[column] != 0 or follower.upper[column] > free:
            return None
        switches[column] = follower.linking[switch]
    if (follower.own_matrix[plain][:, switches >= 0] < 0).any():
        return None
    return Interdiction(switches, plain)


def opposition(bilevel: LinearBilevel, follower: LinearFollower) -> float | None:
    """The k > 0, if any, for which the leader's costs are −k times the follower's."""
    cost, anchor = bilevel.program.cost, np.abs(follower.cost).argmax()
    ratio = float(-cost[follower.own[anchor]] / follower.cost[anchor])
    mirrored = np.zeros(len(cost))
    mirrored[follower.own] = -ratio * follower.cost
    return ratio if ratio > 0 and np.allclose(cost, mirrored, rtol=10 * ROUNDING, atol=0) else None


class BinaryCuts:
    def __init__(self, bilevel: LinearBilevel, follower: LinearFollower, run: Run) -> None:
        self.follower, self.width = follower, len(bilevel.program.cost)
        self.applies = _binary_linking(bilevel, follower)
        self.interdiction = find_interdiction(bilevel, follower)
        self.opposition = opposition(bilevel, follower)
        plain = ~follower.link_matrix.any(axis=1)
        self.weights, self.limits = follower.own_matrix[plain], follower.limit[plain]
        self.bulk = SOLVER_ZERO + (1 / np.maximum(self.limits, 1)) @ np.maximum(self.weights, 0)
        self.worst = math.inf
        if self.applies and self.interdiction is None:
            relaxed = replace(
                bilevel.program, cost=self._gain(), integer=np.zeros(self.width, dtype=bool)
            )
            found = solve_milp(relaxed, auxiliary(run, "scip"))
            if found.verdict == "optimal":
                self.worst = -found.bound + OPTIMALITY_GAP * max(1, abs(found.bound))
                self.worst = math.floor(self.worst) if follower.whole_cost else self.worst

    def cut(self, point: Floats, reply: Floats, cutoff: float) -> Cut | None:
        """Hold the follower to `reply` or better wherever it, or part of it, stays feasible."""
        if self.interdiction is not None:
            return self._interdiction_cut(self.interdiction, reply, np.argsort(self.follower.cost))
        if not self.applies:
            return None
        value = float(self.follower.cost @ reply)
        flips = self._harmful_flips(point, reply)
        if self.opposition is not None and -self.opposition * value > cutoff:
            return flips  # With this reply left to it, the follower spoils any improvement.
        if not 0 <= (big_m := self.worst - value) <= _LARGEST_BIG_M:
            return None
        return Cut(self._gain() + big_m * flips.row, big_m * (flips.lower - 1) - value)

    def greedy_cut(self, point: Floats) -> Cut | None:
        """An interdiction cut for a fractional point, from packing what is least forbidden."""
        follower, structure = self.follower, self.interdiction
        if structure is None or follower.lower.any() or (self.limits < 0).any():
            return None
        forbidden = np.where(structure.switches >= 0, point[structure.switches], 0.0)
        order = np.argsort(follower.cost * (1 - 0.999 * forbidden) / self.bulk)
        return self._interdiction_cut(structure, np.zeros(len(order)), order)

    def _interdiction_cut(self, structure: Interdiction, reply: Floats, order: Indices) -> Cut:
        """The follower can take the reply less whatever is forbidden.

        Items that still fit are added first, in the given order, forbidden or not.
        """
        follower, switched = self.follower, structure.switches >= 0
        spare, reply = self.limits - self.weights @ reply, reply.copy()
        wanted = (follower.cost < 0) & (follower.upper > reply)
        for column in order[wanted[order]].tolist():
            amount = min(1.0, follower.upper[column] - reply[column])
            left = spare - amount * self.weights[:, column]
            if left.min(initial=0) >= 0:
                reply[column], spare = reply[column] + amount, left
        row = self._gain()
        losses = np.maximum(-follower.cost * reply, 0)
        np.add.at(row, structure.switches[switched], losses[switched])
        return Cut(row, -float(follower.cost @ reply))

    def _harmful_flips(self, point: Floats, reply: Floats) -> Cut:
        """One of some linking columns must change before `reply` can become infeasible."""
        follower, chosen = self.follower, point[self.follower.linking]
        harm = np.maximum(follower.link_matrix * (1 - 2 * chosen), 0)
        spare = np.maximum(follower.room(point) - follower.own_matrix @ reply, 0)
        row = np.zeros(self.width)
        for place in np.argsort(harm.sum(axis=0)):
            if (harm[:, place] <= spare).all():
                spare -= harm[:, place]
            else:
                row[follower.linking[place]] = 1 - 2 * chosen[place]
        return Cut(row, 1.0 - float((row < 0).sum()))

    def _gain(self) -> Floats:
        row = np.zeros(self.width)
        row[self.follower.own] = -self.follower.cost
        return row


def _binary_linking(bilevel: LinearBilevel, follower: LinearFollower) -> bool:
    program, linking = bilevel.program, follower.linking
    return bool((program.lower[linking] == 0).all() and (program.upper[linking] == 1).all())
