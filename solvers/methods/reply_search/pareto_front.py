"""List every reply that a follower could make, whatever the leader leaves it.

A plan is worth listing only if no other uses no more of each resource and ranks as well: by the
follower's own goal first, then by the tie rule. The list is built one group at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bimaint.solvers.algorithms.knapsack.dominance import ranks, undominated
from bimaint.solvers.algorithms.knapsack.dominance_table import MAX_RESOURCES, DominanceTable
from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.algorithms.states import States
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.reply_search.follower import TabulatedFollower

_MAX_STORED = 100_000_000
_MANY = 2000


@dataclass(frozen=True)
class ParetoFront:
    """The replies, the best first."""

    rows: Indices
    """The rows of the tables that `usage` covers, the follower's own first."""
    usage: Floats
    value: Floats
    cost: Floats
    expand: Callable[[int, Run], Indices]
    """The options that make up a reply."""


def list_replies(
    follower: TabulatedFollower, whole: Knapsack, run: Run, most: float, most_work: float
) -> ParetoFront | None:
    """Return None if the list grows past `most`, or takes over `most_work` partial replies."""
    own = follower.knapsack
    leaders = [*follower.coupling, *follower.mirrors, *follower.carried]
    rows = np.array([*follower.rows, *leaders], dtype=np.intp)
    tie_break = -follower.leader_cost if run.pessimistic else follower.leader_cost
    # A state is a column: its usage in each of `rows`, then its value, then its tie-break.
    table = np.vstack([whole.usage[rows, follower.options], own.cost, tie_break])
    binding = np.flatnonzero(follower.can_bind)
    compared = np.r_[binding, len(follower.rows) + np.arange(len(follower.coupling))]

    def survivors(states: Floats, *_: Indices) -> Indices:
        keep = np.flatnonzero(np.all(states[binding] <= follower.most_slack[binding, None], axis=0))
        if own.grain and len(binding) == 2 and len(keep) > _MANY:
            # The finer resource is the table's entry, and so need not be cut into bands.
            coarse, fine = sorted(states[np.ix_(binding, keep)], key=np.max)
            axes = np.vstack([states[-2, keep] - states[-2, keep].min(), coarse])
            keep = keep[DominanceTable(axes, fine, strictly=True).survivors()]
        if 2 < len(binding) <= MAX_RESOURCES and len(keep) > _MANY:
            rank = ranks(states[-2, keep], None if follower.coupling else states[-1, keep])
            keep = keep[DominanceTable(states[np.ix_(binding, keep)], rank).survivors()]
        if follower.coupling and len(keep):
            # The follower ignores the leader's rows, so they matter only among its ties.
            rank = ranks(states[-2, keep])
            keep = keep[undominated(states[np.ix_(binding, keep)], rank, strictly=True)]
        rank = ranks(states[-2, keep], states[-1, keep])
        return keep[undominated(states[np.ix_(compared, keep)], rank)]

    states, groups = States(np.zeros(len(table))), follower.groups_by_direction()
    for done, group in enumerate(groups.tolist(), 1):
        first, last = own.starts[group : group + 2]
        options = first + survivors(table[:, first:last])
        most_work -= len(options) * len(states)
        if most_work < 0 or states.stored > _MAX_STORED:
            return None
        if not states.expand(table, options, survivors, run, most):
            return None
        run.progress(f"listing replies: table {done} of {len(groups)}")

    order = np.argsort(ranks(*states.sums[-2:]), kind="stable")
    sums = states.sums[:, order]
    return ParetoFront(
        rows,
        usage=sums[:-2],
        value=sums[-2],
        cost=np.abs(sums[-1]),
        expand=lambda number, _: np.sort(states.trace(order[[number]])[0]),
    )
