"""List every reply that a follower could make, whatever the leader leaves it.

A plan is worth listing only if no other uses no more of each resource and ranks as well: by the
follower's own goal first, then by the tie rule. The list is built one group at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bimaint.solvers.algorithms.knapsack.dominance import not_outdone, ranks, undominated
from bimaint.solvers.algorithms.knapsack.dominance_table import MAX_RESOURCES, DominanceTable
from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.bilevel.follower import Reply, TabulatedFollower

_MAX_CHILDREN = 3_000_000
_MAX_STORED = 100_000_000
_MANY = 2000


@dataclass(frozen=True)
class ParetoFront:
    """The replies, the best first."""

    rows: Indices
    """The rows of the whole problem that `usage` covers, the follower's own first."""
    usage: Floats
    value: Floats
    cost: Floats
    expand: Callable[[int, Run], Indices]
    """The options that make up a reply."""

    def best_reply(self, room: Floats) -> Reply:
        usage = self.usage[: len(room)]
        first = int(np.all(usage <= room[:, None], axis=0).argmax())
        value, cost = float(self.value[first]), float(self.cost[first])
        return Reply(np.array([first]), usage[:, first], value, cost)


def list_replies(
    follower: TabulatedFollower, whole: Knapsack, run: Run, most: float, most_work: float
) -> ParetoFront | None:
    """None if the list grows longer than `most`, or takes over `most_work` partial replies."""
    own = follower.knapsack
    leaders = [*follower.coupling, *follower.mirrors, *follower.carried]
    rows = np.array([*follower.rows, *leaders], dtype=np.intp)
    tie_break = -follower.leader_cost if run.pessimistic else follower.leader_cost
    # A state is a column: its usage in each of `rows`, then its value, then its tie-break.
    table = np.vstack([whole.usage[rows, follower.options], own.cost, tie_break])
    binding = np.flatnonzero(follower.can_bind)
    compared = np.r_[binding, len(follower.rows) + np.arange(len(follower.coupling))]

    def survivors(states: Floats) -> Indices:
        keep = np.flatnonzero(np.all(states[binding] <= follower.most_room[binding, None], axis=0))
        if own.grain and len(binding) == 2 and len(keep) > _MANY:
            keep = keep[not_outdone(states[np.ix_(binding, keep)], states[-2, keep])]
        if 2 < len(binding) <= MAX_RESOURCES and len(keep) > _MANY:
            rank = ranks(states[-2, keep], None if follower.coupling else states[-1, keep])
            keep = keep[DominanceTable(states[np.ix_(binding, keep)], rank).survivors()]
        if follower.coupling and len(keep):
            # The follower ignores the leader's rows, so they matter only among its ties.
            rank = ranks(states[-2, keep])
            keep = keep[undominated(states[np.ix_(binding, keep)], rank, strictly=True)]
        rank = ranks(states[-2, keep], states[-1, keep])
        return keep[undominated(states[np.ix_(compared, keep)], rank)]

    states, groups = np.zeros((len(table), 1)), follower.groups_by_direction()
    trail: list[tuple[NDArray[np.int32], NDArray[np.int32]]] = []
    for done, group in enumerate(groups.tolist(), 1):
        first, last = own.starts[group : group + 2]
        options = first + survivors(table[:, first:last])
        parent = option = np.empty(0, dtype=np.int32)
        batch = max(1, _MAX_CHILDREN // max(1, states.shape[1]))
        for start in range(0, len(options), batch):
            run.check()
            most_work -= min(batch, len(options) - start) * states.shape[1]
            if most_work < 0:
                return None
            some = options[start : start + batch]
            parent = np.r_[parent, np.tile(np.arange(states.shape[1], dtype=np.int32), len(some))]
            option = np.r_[option, np.repeat(some.astype(np.int32), states.shape[1])]
            keep = survivors(states.take(parent, axis=1) + table.take(option, axis=1))
            parent, option = parent[keep], option[keep]
            if len(keep) > most:
                return None
        states = states.take(parent, axis=1) + table.take(option, axis=1)
        trail.append((parent, option))
        if sum(len(step[0]) for step in trail) > _MAX_STORED:
            return None
        run.progress(f"listing replies: table {done} of {len(groups)}")

    order = np.argsort(ranks(states[-2], states[-1]), kind="stable")

    def expand(number: int, _: Run) -> Indices:
        state, selection = order[number], np.zeros(len(groups), dtype=np.intp)
        for group, (parent, option) in zip(groups[::-1], trail[::-1], strict=True):
            selection[group], state = option[state], parent[state]
        return selection

    states = states[:, order]
    return ParetoFront(rows, states[:-2], states[-2], np.abs(states[-1]), expand)
