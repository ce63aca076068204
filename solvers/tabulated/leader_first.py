"""Solve the leader's problem under all constraints, and then let the followers reply."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import Knapsack, among_ties
from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.pausing import next_turn
from bimaint.solvers.base.run import Run
from bimaint.solvers.tabulated.tables import Tables


def prepare(tables: Tables, run: Run) -> Search:
    """The leader must not depend on the replies. Raises `Declined`."""
    if tables.outer is None:
        tables.check_followers_are_separate()
        return lambda: _separable(tables, run)
    from bimaint.solvers.tabulated.nonseparable import solve

    steps = solve.prepare(tables, run)
    return lambda: next_turn(steps)


def _separable(tables: Tables, run: Run) -> Outcome:
    goal, knapsack = tables.goals[0], tables.knapsack
    # The objective is nowhere nearer to 0 than at its least, if that is positive.
    gap = (run.gap or 0.0) * max(goal.offset, 0.0) * goal.scale
    if knapsack.columns.cost.any() or (goal.product and goal.sign > 0):
        gap = 0.0
    run = replace(run, gap=None)
    first = solve_knapsack(knapsack, run, gap=gap)
    # If the followers' part is not yet their best reply, the solution pool puts that in.
    if (
        len(tables.goals) > 1
        and first.finished
        and first.cost < math.inf
        and not knapsack.columns.cost.any()
    ):
        second = solve_knapsack(
            for_the_followers(tables, among_ties(knapsack, first, goal.dead)), run
        )
        if second.selection is not None:
            first = replace(first, selection=second.selection, column_values=second.column_values)
    return tables.outcome(first, run)


def for_the_followers(tables: Tables, knapsack: Knapsack) -> Knapsack:
    """Replace the cost by the sum of each follower's own cost on its own options."""
    goals, cost = tables.goals, np.zeros(len(knapsack.cost))
    for level, goal in enumerate(goals[1:], 1):
        cost += np.where(
            tables.option_level == level, goal.cost * (goals[1].scale / goal.scale), 0.0
        )
    return replace(knapsack, cost=cost, grain=goals[1].grain if len(goals) == 2 else 0.0)
