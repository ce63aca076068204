"""The high-point relaxation: the leader's problem as if it could pick the replies.

A follower whose replies were listed is one group in it, with a reply for each option. Branching
narrows the relaxation by conditions on a follower's room and on the value of its reply.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from bimaint.solvers.algorithms.knapsack.dominance import least_before, ranks
from bimaint.solvers.algorithms.knapsack.dominance_table import MAX_RESOURCES, DominanceTable
from bimaint.solvers.algorithms.knapsack.problem import Knapsack, capped
from bimaint.solvers.base.common_unit import EPSILON
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.bilevel.follower import Reply, TabulatedFollower
from bimaint.solvers.tabulated.bilevel.pareto_front import ParetoFront

Kind: TypeAlias = Literal["room below", "room at least", "value at most", "cost at least"]
Conditions: TypeAlias = dict[tuple[int, Kind, int], float]
"""(follower, kind, its row or 0) → amount."""


@dataclass(frozen=True)
class FollowerBlock:
    """Where a follower sits in the relaxation: with its own groups, or as one group of replies."""

    follower: TabulatedFollower
    front: ParetoFront | None
    groups: slice
    options: slice

    @property
    def value(self) -> Floats:
        return self.follower.knapsack.cost if self.front is None else self.front.value

    def best_reply(self, room: Floats, run: Run, beam: float) -> Reply:
        if self.front is None:
            return self.follower.best_reply(room, run, beam)
        return self.front.best_reply(room)


class HighPointRelaxation:
    def __init__(
        self, whole: Knapsack, followers: list[TabulatedFollower], fronts: list[ParetoFront | None]
    ) -> None:
        self.leader = slice(0, followers[0].options.start)
        sizes = whole.sizes[: followers[0].groups.start].tolist()
        costs, usages = [whole.cost[self.leader]], [whole.usage[:, self.leader]]
        self.blocks: list[FollowerBlock] = []
        for follower, front in zip(followers, fronts, strict=True):
            first_group, first_option = len(sizes), sum(sizes)
            if front is None:
                sizes += follower.knapsack.sizes.tolist()
                costs.append(follower.leader_cost)
                usages.append(whole.usage[:, follower.options])
            else:
                sizes.append(len(front.cost))
                costs.append(front.cost)
                usages.append(np.zeros((len(whole.limit), len(front.cost))))
                usages[-1][front.rows] = front.usage
            places = slice(first_group, len(sizes)), slice(first_option, sum(sizes))
            self.blocks.append(FollowerBlock(follower, front, *places))
        self.knapsack = replace(
            whole,
            starts=np.cumsum([0, *sizes], dtype=np.intp),
            cost=np.concatenate(costs),
            usage=np.hstack(usages),
            grain=whole.grain * all(not np.any(cost % 1) for cost in costs),
        )
        for block in self.blocks:
            self._limit_the_room(block)

    def _limit_the_room(self, block: FollowerBlock) -> None:
        """A listed reply is made only while the room is too small for a better one.

        Without these rows the relaxation would leave room unused to get the reply that it likes.
        """
        follower, rows = block.follower, np.flatnonzero(block.follower.can_bind)
        has_columns = self.knapsack.columns.usage[follower.rows].any(axis=1)
        limited = (follower.is_linking & ~follower.is_allowance & ~has_columns)[rows]
        if block.front is None or not limited.any() or not len(block.value):
            return
        if len(rows) > MAX_RESOURCES:
            return
        needs, table = block.front.usage[rows], None
        if follower.coupling or len(rows) > 2:
            # Under a coupling row the leader may need any of the follower's ties.
            table = DominanceTable(
                needs, ranks(block.value) if follower.coupling else np.arange(len(block.value))
            )
        for axis in np.flatnonzero(limited).tolist():
            knapsack, own_row = self.knapsack, rows[axis]
            row = follower.rows[own_row]
            if table is None:
                most_room = least_before(needs[axis], np.delete(needs, axis, 0).sum(axis=0)) - 1
            else:
                most_room = table.enough_for_better(axis) - 1
            usage = np.zeros(len(knapsack.cost))
            usage[self.leader] = -knapsack.usage[row, self.leader]
            usage[block.options] = -np.minimum(most_room, follower.limit[own_row])
            self.knapsack = knapsack.with_rows(usage[None], -follower.limit[[own_row]])

    def narrowed(self, options: Indices, conditions: Conditions) -> Knapsack:
        """The relaxation on these options, with a row for each condition."""
        knapsack = self.knapsack.only(options)
        if not knapsack.sizes.all():
            return knapsack
        leads = options < self.leader.stop
        for (number, kind, own_row), amount in conditions.items():
            block = self.blocks[number]
            follows = (block.options.start <= options) & (options < block.options.stop)
            if kind == "value at most":
                values = np.zeros(len(options))
                values[follows] = block.value[options[follows] - block.options.start]
                knapsack = _at_most(knapsack, block, values, amount)
            elif kind == "cost at least":
                knapsack = _at_least(knapsack, block, knapsack.cost * follows, amount)
            else:
                # room = limit − usage, or for an allowance the follower's own usage
                follower, row = block.follower, block.follower.rows[own_row]
                allowance = follower.is_allowance[own_row]
                usage = knapsack.usage[row] * (follows if allowance else -1.0 * leads)
                columns, base = (
                    -knapsack.columns.usage[row],
                    0 if allowance else follower.limit[own_row],
                )
                sign, margin = (1, follower.margin[own_row]) if kind == "room below" else (-1, 0)
                limit = np.array([sign * (amount - base) - margin])
                knapsack = knapsack.with_rows(sign * usage[None], limit, sign * columns[None])
        return knapsack

    def expand(self, selection: Indices, run: Run) -> Indices:
        """The same choice among the options of the tables."""
        parts = [selection[: self.blocks[0].groups.start]]
        for block in self.blocks:
            own = selection[block.groups] - block.options.start
            if block.front is not None:
                own = block.front.expand(int(own[0]), run)
            parts.append(own + block.follower.options.start)
        return np.concatenate(parts)


def _at_most(knapsack: Knapsack, block: FollowerBlock, values: Floats, cap: float) -> Knapsack:
    if block.front is None:
        return capped(knapsack, values, cap)
    own = _mask(knapsack, block)
    return knapsack.with_rows((own & (values > cap))[None].astype(float), np.zeros(1))


def _at_least(
    knapsack: Knapsack, block: FollowerBlock, values: Floats, lower_bound: float
) -> Knapsack:
    if block.front is not None:
        own = _mask(knapsack, block)
        return knapsack.with_rows((own & (values < lower_bound))[None].astype(float), np.zeros(1))
    most = knapsack.most(values)
    room = math.fsum(most) * (1 + 4 * EPSILON) - lower_bound
    return capped(knapsack, np.repeat(most, knapsack.sizes) - values, room)


def _mask(knapsack: Knapsack, block: FollowerBlock) -> Indices:
    own: Indices = knapsack.group == block.groups.start
    return own
