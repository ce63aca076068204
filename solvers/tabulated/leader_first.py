"""Solve the leader's problem under all constraints, and then let the followers reply."""

from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.pausing import Turns, next_turn
from bimaint.solvers.base.run import GRACE_SECONDS, Run
from bimaint.solvers.tabulated.tables import Tables


def prepare(tables: Tables, run: Run) -> Search:
    """For a leader that does not depend on the replies. Raises `Declined`."""
    if tables.outer is None:
        tables.check_followers_are_separate()
        return lambda: _separable(tables, run)
    from bimaint.solvers.tabulated.nonseparable import solve

    steps = _with_replies(solve.prepare(tables, run), tables, run)
    return lambda: next_turn(steps)


def _separable(tables: Tables, run: Run) -> Outcome:
    goal, knapsack = tables.goals[0], tables.knapsack
    # The objective is nowhere nearer to 0 than at its least, if that is positive.
    gap = (
        0.0
        if knapsack.columns.cost.any()
        else (run.gap or 0.0) * max(goal.offset, 0.0) * goal.scale
    )
    if goal.function.product and goal.sign > 0:
        gap = 0.0
    run = replace(run, gap=None, pessimistic=False)
    if not tables.problem.followers:
        return tables.outcome(solve_knapsack(knapsack, run, gap=gap), run)
    from bimaint.solvers.tabulated.bilevel.lexicographic import let_followers_reply

    solution = solve_knapsack(knapsack, run, tie_break=np.zeros(len(knapsack.cost)), gap=gap)
    if solution.selection is not None:
        solution = let_followers_reply(tables, solution, run)
    return tables.outcome(solution, run)


def _with_replies(steps: Turns, tables: Tables, run: Run) -> Turns:
    def replied(outcome: Outcome) -> Outcome:
        problem, point = tables.problem, outcome.point
        for follower in problem.followers if point is not None else ():
            assert point is not None
            reply = run.with_grace(GRACE_SECONDS).best_reply(problem, follower, point)
            if reply.point is not None:
                point[problem.places(follower.variables)] = reply.point
        return outcome

    while (outcome := next_turn(steps)).resume:
        yield replied(outcome)
    return replied(outcome)
