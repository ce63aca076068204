"""The followers' replies to a leader that does not depend on them.

The problem is then lexicographic: first the leader's least cost, then among the plans that reach
it the followers' least.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import (
    Knapsack,
    Solution,
    better_than,
    capped,
    tied_with,
)
from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.base.run import GRACE_SECONDS, Run, Stopped
from bimaint.solvers.base.types import Floats
from bimaint.solvers.tabulated.bilevel.follower import TabulatedFollower
from bimaint.solvers.tabulated.tables import Tables


def followers_cost(tables: Tables) -> Floats:
    """Each follower's own cost on its own options."""
    cost = np.zeros(len(tables.knapsack.cost))
    for level, goal in enumerate(tables.goals[1:], 1):
        cost += np.where(tables.option_level == level, goal.cost / goal.scale, 0.0)
    return cost


def among_the_leaders_best(tables: Tables, cost: float, lower_bounds: Floats | None) -> Knapsack:
    """The problem of doing best for the followers while the leader's cost stays at this."""
    whole = tables.knapsack
    cap = math.inf if cost >= tables.goals[0].dead else tied_with(cost)
    whole = capped(whole, whole.cost, cap)
    if lower_bounds is not None:
        ruled_out = (lower_bounds > cap) & (tables.option_level == 0)
        whole = whole.with_rows(ruled_out[None].astype(float), np.zeros(1))
    return replace(whole, cost=followers_cost(tables), grain=0.0)


def let_followers_reply(tables: Tables, first: Solution, run: Run) -> Solution:
    """`first` with the followers' best replies, and the leader's ties settled in their favour."""
    assert first.selection is not None
    whole, selection, columns = tables.knapsack, first.selection, first.column_values
    second = Solution()
    if first.finished and not whole.columns.cost.any():
        second = _settle_ties(tables, first, run)
    if second.selection is not None:
        selection, columns = second.selection, second.column_values
    if not second.finished or len(tables.goals) > 2 or len(columns):
        selection, run = selection.copy(), run.with_grace(GRACE_SECONDS)
        for level in range(1, len(tables.goals)):
            follower = TabulatedFollower(tables, level, whole)
            room = follower.room(whole, selection, columns, selection[follower.groups])
            with suppress(Stopped):  # the certificate then reports the reply as unproved
                reply = follower.best_reply(room, run, beam=0)
                selection[follower.groups] = reply.selection + follower.options.start
    return replace(first, selection=selection, column_values=columns)


def _settle_ties(tables: Tables, first: Solution, run: Run) -> Solution:
    whole, follows = tables.knapsack, tables.option_level > 0
    dead = first.cost >= tables.goals[0].dead
    # The listed ties leave the most room only if the followers could stand aside in every row.
    can_idle = not whole.least(whole.usage.sum(axis=0))[tables.group_level > 0].any()
    if first.ties is None or dead or not can_idle:
        return solve_knapsack(among_the_leaders_best(tables, first.cost, first.lower_bounds), run)

    second, best = replace(whole, cost=followers_cost(tables), grain=0.0), Solution()
    if len(tables.goals) == 2 and tables.goals[1].grain:
        second = replace(second, cost=tables.goals[1].cost * follows, grain=1.0)
    for tie in first.ties:
        options = np.r_[tie[tables.group_level == 0], np.flatnonzero(follows)]
        solution = solve_knapsack(
            second.only(options), run, cutoff=better_than(best.cost, second.grain)
        )
        if solution.selection is not None:
            best = replace(solution, selection=options[solution.selection])
    return best
