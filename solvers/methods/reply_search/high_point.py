"""The high-point relaxation of tables that each belong to one level.

A follower whose replies were listed is one group in it, with a reply for each option. The leader
affects a follower only through the slack that it leaves in the follower's rows.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.dominance import least_before, ranks
from bimaint.solvers.algorithms.knapsack.dominance_table import MAX_RESOURCES, DominanceTable
from bimaint.solvers.algorithms.knapsack.problem import Knapsack, Solution
from bimaint.solvers.base.rounding import floor_within
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.reply_search.branching import Conditions, Measure, Relaxation
from bimaint.solvers.methods.reply_search.follower import TabulatedFollower
from bimaint.solvers.methods.reply_search.pareto_front import ParetoFront


class SeparateRelaxation(Relaxation):
    followers: list["FollowerBlock"]

    def __init__(
        self,
        whole: Knapsack,
        followers: list[TabulatedFollower],
        fronts: Sequence[ParetoFront | None],
    ) -> None:
        self.leader = slice(0, followers[0].options.start)
        sizes = whole.sizes[: followers[0].groups.start].tolist()
        costs, usages = [whole.cost[self.leader]], [whole.usage[:, self.leader]]
        firsts = [len(sizes)]
        for follower, front in zip(followers, fronts, strict=True):
            if front is None:
                sizes += follower.knapsack.sizes.tolist()
                costs.append(follower.leader_cost)
                usages.append(whole.usage[:, follower.options])
            else:
                sizes.append(len(front.cost))
                costs.append(front.cost)
                usages.append(np.zeros((len(whole.limit), len(front.cost))))
                usages[-1][front.rows] = front.usage
            firsts.append(len(sizes))
        knapsack = replace(
            whole,
            starts=np.cumsum([0, *sizes], dtype=np.intp),
            cost=np.concatenate(costs),
            usage=np.hstack(usages),
            grain=0.0 if any(np.any(cost % 1) for cost in costs) else whole.grain,
        )
        groups = map(slice, firsts, firsts[1:])
        blocks = [
            FollowerBlock(knapsack, *each) for each in zip(followers, fronts, groups, strict=True)
        ]
        for block in blocks:
            for usage, limit in block.slack_limits():
                knapsack = knapsack.with_rows(usage[None], limit)
        super().__init__(knapsack, blocks)

    def expand(self, found: Solution, whole: Knapsack, run: Run) -> Solution:
        """The same plan among the options of the tables, at its exact cost."""
        assert found.selection is not None
        parts = [found.selection[found.selection < self.leader.stop]]
        for block in self.followers:
            own = found.selection[block.groups] - block.options.start
            if block.front is not None:
                own = block.front.expand(int(own[0]), run)
            parts.append(own + block.follower.options.start)
        return whole.solution(np.concatenate(parts), found.column_values)


class FollowerBlock:
    """A follower in the relaxation: with its own groups, or as one group of listed replies."""

    def __init__(
        self,
        relaxed: Knapsack,
        follower: TabulatedFollower,
        front: ParetoFront | None,
        groups: slice,
    ) -> None:
        self.follower, self.front, self.groups = follower, front, groups
        self.goal, self.knapsack = follower.goal, follower.knapsack
        first, self._count = int(relaxed.starts[groups.start]), len(relaxed.cost)
        self.options = slice(first, relaxed.starts[groups.stop])
        self.value = Measure(self.knapsack.cost if front is None else front.value, first)
        self._cost = Measure(relaxed.cost[self.options], first)
        self._usage = self.knapsack.usage if front is None else front.usage[: len(follower.rows)]
        # An allowance is just what the follower uses. Of any other row it gets what is not taken.
        self._granted = [Measure(usage, first) for usage in self._usage]
        self._taken = [
            Measure(a, 0, b) for a, b in zip(follower.taken, follower.columns, strict=True)
        ]

    def respond(self, plan: Indices, columns: Floats, run: Run, beam: float) -> Indices:
        follower, reply = self.follower, plan.copy()
        taken = follower.taken[:, plan[plan < follower.taken.shape[1]]].sum(axis=1)
        left = floor_within(
            follower.limit - taken - follower.columns @ columns, follower.margin / 4
        )
        slack = np.where(follower.is_allowance, self._used(plan), left)
        if self.front is None:
            reply[self.groups] = follower.best_reply(slack, run, beam)
        else:
            reply[self.groups] = np.all(self._usage <= slack[:, None], axis=0).argmax()
        reply[self.groups] += self.options.start
        return reply

    def needs(self, reply: Indices) -> Iterator[tuple[Measure, int, float, float]]:
        follower, used = self.follower, self._used(reply)
        for row in np.flatnonzero(follower.is_linking & follower.can_bind & (used > 0)):
            if follower.is_allowance[row]:
                yield self._granted[row], -1, -used[row], 1.0
            else:
                yield self._taken[row], 1, follower.limit[row] - used[row], follower.margin[row]

    def comparisons(self, reply: Indices) -> tuple[Conditions, Conditions, Conditions]:
        value, cost = (float(each.of(reply).sum()) for each in (self.value, self._cost))
        dead = self.goal.dead
        return (
            {(self.value, 1): math.inf if value >= dead else self.knapsack.tied_with(value)},
            {(self.value, 1): self.knapsack.better_than(min(value, dead))},
            {(self._cost, -1): -cost * (1 - SUM_NOISE)},
        )

    def slack_limits(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield rows that allow a listed reply only while the slack is too small for a better one.

        Without them the relaxation would leave slack unused to get the reply that it likes.
        """
        follower, rows = self.follower, np.flatnonzero(self.follower.can_bind)
        limited = follower.taken[rows].any(axis=1) & ~follower.columns[rows].any(axis=1)
        if (
            self.front is None
            or not len(self.front.cost)
            or len(rows) > MAX_RESOURCES
            or not limited.any()
        ):
            return
        needs, table = self._usage[rows], None
        if follower.coupling or len(rows) > 2:
            # Under a coupling row the leader may need any of the follower's ties.
            rank = ranks(self.front.value) if follower.coupling else np.arange(needs.shape[1])
            table = DominanceTable(needs, rank)
        for axis in np.flatnonzero(limited).tolist():
            if table is None:
                enough = least_before(needs[axis], np.delete(needs, axis, 0).sum(axis=0))
            else:
                enough = table.enough_for_better(axis)
            taken, limit = follower.taken[rows[axis]], follower.limit[rows[[axis]]]
            usage = np.zeros(self._count)
            usage[: len(taken)] = taken
            usage[self.options] = np.minimum(enough - 1, limit)
            yield -usage, -limit

    def _used(self, plan: Indices) -> Floats:
        used: Floats = self._usage[:, plan[self.groups] - self.options.start].sum(axis=1)
        return used
