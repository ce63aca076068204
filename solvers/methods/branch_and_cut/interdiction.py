"""Interdiction cuts, for a follower whose items the leader's binaries can only forbid.

The follower can take any known reply less whatever is forbidden. That bounds its cost in the whole
tree.
"""

from dataclasses import dataclass

import numpy as np

from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel, LinearFollower
from bimaint.solvers.methods.branch_and_cut.intersection_cuts import Cut

_FORBIDDEN_DISCOUNT = 0.999
"""It is below 1, so that the forbidden items too are packed in order of merit."""


@dataclass(frozen=True)
class InterdictedFollower:
    follower: LinearFollower
    switches: Indices
    """For each own column, the point's column that forces it to 0, or −1."""
    weights: Floats
    limits: Floats
    """The follower's other rows are weights y ≤ limits."""

    def cut(self, point: Floats, reply: Floats, order: Indices | None = None) -> Cut:
        """Return the cut from a reply, to which the items that still fit are added in `order`."""
        follower, switched = self.follower, self.switches >= 0
        order = np.argsort(follower.cost) if order is None else order
        slack, reply = self.limits - self.weights @ reply, reply.copy()
        wanted = (follower.cost < 0) & (follower.upper > reply)
        for column in order[wanted[order]].tolist():
            amount = min(1.0, follower.upper[column] - reply[column])
            left = slack - amount * self.weights[:, column]
            if left.min(initial=0) >= 0:
                reply[column], slack = reply[column] + amount, left
        row = np.zeros(len(point))
        row[follower.own] = -follower.cost
        losses = np.maximum(-follower.cost * reply, 0)
        np.add.at(row, self.switches[switched], losses[switched])
        return Cut(row, -float(follower.cost @ reply))

    def greedy_cuts(self, point: Floats) -> list[Cut]:
        """Return a cut for a fractional point, from packing what is least forbidden."""
        if self.follower.lower.any() or (self.limits < 0).any():
            return []
        forbidden = np.where(self.switches >= 0, point[self.switches], 0.0)
        bulk = SOLVER_ZERO + (1 / np.maximum(self.limits, 1)) @ np.maximum(self.weights, 0)
        order = np.argsort(self.follower.cost * (1 - _FORBIDDEN_DISCOUNT * forbidden) / bulk)
        return [self.cut(point, np.zeros(len(order)), order)]


def interdicted(bilevel: LinearBilevel, follower: LinearFollower) -> InterdictedFollower | None:
    """Recognise a follower that can always shed what a binary forbids."""
    if not len(follower.linking) or not bilevel.has_binary_linking(follower):
        return None
    plain = np.asarray(~follower.link_matrix.any(axis=1))
    switches = np.full(len(follower.own), -1)
    for row in np.flatnonzero(~plain):
        own, link = follower.own_matrix[row], follower.link_matrix[row]
        if np.count_nonzero(own) != 1 or np.count_nonzero(link) != 1:
            return None
        column, switch, limit = own.argmax(), link.argmax(), follower.row_upper[row]
        if own[column] <= 0 or link[switch] <= 0 or switches[column] >= 0:
            return None
        free, left = limit / own[column], (limit - link[switch]) / own[column]
        shut = 0 <= left < 1 if follower.integral_rows[row] else left == 0
        if not shut or follower.lower[column] != 0 or follower.upper[column] > free:
            return None
        switches[column] = follower.linking[switch]
    weights = follower.own_matrix[plain]
    if (weights[:, switches >= 0] < 0).any():
        return None
    return InterdictedFollower(follower, switches, weights, follower.row_upper[plain])
