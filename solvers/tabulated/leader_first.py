"""Solve the leader's problem under all constraints, and then let the followers reply."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import Knapsack, Solution, among_ties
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
    gap, has_column_cost = 0.0, knapsack.columns.cost.any()
    # The objective is nowhere nearer to 0 than at its least, if that is positive.
    if 0 < goal.offset < math.inf and not (has_column_cost or (goal.product and goal.sign > 0)):
        gap = (run.gap or 0.0) * goal.offset * goal.scale
    run = replace(run, gap=None)
    first = solve_knapsack(knapsack, run, gap=gap)
    if (
        tables.form.followers
        and first.finished
        and first.selection is not None
        and not has_column_cost
    ):
        ties = for_the_followers(tables, knapsack, first)
        cutoff = ties.better_than(float(ties.cost[first.selection].sum()))
        second = solve_knapsack(ties, run, cutoff=cutoff)
        if second.selection is not None:
            first = replace(first, selection=second.selection, column_values=second.column_values)
    # Where the followers' part is not yet their best reply, the solution pool puts that in.
    return tables.outcome(first, run)


def for_the_followers(tables: Tables, knapsack: Knapsack, best: Solution) -> Knapsack:
    """The problem of the least sum of the followers' costs, among the leader's ties with `best`."""
    goals, cost = tables.goals, np.zeros(len(knapsack.cost))
    for level, goal in enumerate(goals[1:], 1):
        own = tables.option_level == level
        cost[own] = goal.cost[own] * (goals[1].scale / goal.scale)
    if best.lower_bounds is not None:
        # The followers keep all their options, since those decide what is a best reply.
        best = replace(best, lower_bounds=np.where(tables.option_level, 0.0, best.lower_bounds))
    ties = among_ties(knapsack, best, goals[0].dead)
    return replace(ties, cost=cost, grain=goals[1].grain if len(goals) == 2 else 0.0)
