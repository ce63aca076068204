"""The order of work for a tabulated bilevel problem: the cheap steps first."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import Knapsack, Solution
from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.base.common_unit import EPSILON
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import GRACE_SECONDS, Run, Stopped
from bimaint.solvers.base.tolerances import FEASIBILITY
from bimaint.solvers.tabulated.bilevel.branch_and_bound import Incumbent, branch_and_bound
from bimaint.solvers.tabulated.bilevel.follower import TabulatedFollower
from bimaint.solvers.tabulated.bilevel.high_point import HighPointRelaxation
from bimaint.solvers.tabulated.bilevel.lexicographic import among_the_leaders_best
from bimaint.solvers.tabulated.bilevel.pareto_front import ParetoFront, list_replies
from bimaint.solvers.tabulated.bilevel.pareto_grid import MAX_CELLS, grid_cells, list_on_grid
from bimaint.solvers.tabulated.bilevel.pattern_search import pattern_search
from bimaint.solvers.tabulated.bilevel.value_function_bound import value_function_bound
from bimaint.solvers.tabulated.tables import Tables

_QUICK_WORK = 30_000_000
"""Partial replies that are listed, a few seconds' work, before a plan and a bound are secured."""
_CELLS_PER_PARTIAL_REPLY = 350
_SHORT_LIST = 1000
_MAX_REPLIES = 4_000_000
_CELLS_PER_LISTED_REPLY = 1000
"""A grid cell is this much cheaper to work on than an entry of a list."""


class Bilevel:
    def __init__(self, tables: Tables, run: Run) -> None:
        self.tables, self.run, self.gap = tables, replace(run, gap=None), run.gap or 0.0
        tables.check_followers_are_separate()
        self.whole, self.cutoff = _target_as_cutoff(tables)
        for follower in self._followers(self.whole) if run.pessimistic else ():
            if follower.coupling:
                name = tables.row_functions[follower.coupling[0]].name
                raise Declined(
                    f"the leader's constraint {name} holds a follower's variables: for a "
                    "pessimistic answer, move it into the follower"
                )

    def steps(self) -> Turns:
        best = Incumbent(self.tables.goals[0], self.cutoff, self.gap)
        for so_far in self._solve(self.whole, best):
            yield self._outcome(so_far, paused=True)
        solution = best.as_solution()
        if solution.finished and solution.selection is not None:
            solution = self._settle_ties(solution)
        return self._outcome(solution, paused=False)

    def _outcome(self, solution: Solution, *, paused: bool) -> Outcome:
        tables, run = self.tables, self.run
        message = ""
        if solution.bound == -math.inf and not run.stopped:
            message = "the problem is unbounded without the followers' optimality"
        elif not (solution.finished or paused or run.stopped):
            message = "the gap stopped closing; with a time limit the search goes on until then"
        if any(np.any(f.margin != 1) for f in self._followers(self.whole)):
            # The margin that keeps an inequality strict costs a continuous variable a little.
            slope = float(np.abs(self.whole.columns.cost).max(initial=0.0))
            solution = replace(solution, bound=solution.bound - 2 * FEASIBILITY * slope)
        return tables.outcome(solution, run, message)

    def _settle_ties(self, solution: Solution) -> Solution:
        """A leader whose objective ignores the followers settles its ties in their favour."""
        tables, whole = self.tables, self.whole
        cares = whole.cost[tables.option_level > 0].any() or whole.columns.cost.any()
        if cares or self.run.pessimistic:
            return solution
        goal = replace(tables.goals[0], offset=0.0, scale=1.0, dead=math.inf)
        ties = among_the_leaders_best(
            tables, solution.cost, solve_knapsack(whole, self.run.quietly()).lower_bounds
        )
        best = Incumbent(goal)
        deque(self._solve(ties, best), maxlen=0)
        second = best.solution
        if second.selection is None:
            return solution
        return replace(solution, selection=second.selection, column_values=second.column_values)

    def _followers(self, whole: Knapsack) -> list[TabulatedFollower]:
        levels = range(1, len(self.tables.goals))
        return [TabulatedFollower(self.tables, level, whole) for level in levels]

    def _solve(self, whole: Knapsack, best: Incumbent) -> Iterator[Solution]:
        """Improve `best`. At each pause, yields its state in terms of the tables' own options."""
        run, followers = self.run, self._followers(whole)
        high_point = HighPointRelaxation(whole, followers, [None] * len(followers))
        deque(branch_and_bound(high_point, best, run, most_nodes=1), maxlen=0)
        if not best.proved and best.bound > -math.inf and not len(whole.columns):
            self._solve_uncoupled(high_point, whole, best)
        while not best.proved and best.bound > -math.inf and not run.stopped:
            cutoff = best.cutoff
            fronts = _fronts(high_point, whole, best, run)
            for _ in branch_and_bound(HighPointRelaxation(whole, followers, fronts), best, run):
                so_far = replace(best)
                so_far.restate(high_point, run.with_grace(GRACE_SECONDS))
                yield so_far.as_solution()
            finished = best.proved
            best.restate(high_point, run.with_grace(GRACE_SECONDS))
            # A grid rounds costs relative to the cutoff; a much lower one calls for a finer grid.
            if not finished or not best.cutoff < cutoff / 2:
                break

    def _solve_uncoupled(
        self, high_point: HighPointRelaxation, whole: Knapsack, best: Incumbent
    ) -> None:
        """Without the coupling rows there are far fewer replies: a bound, or even the answer."""
        coupling = [row for block in high_point.blocks for row in block.follower.coupling]
        if not coupling:
            return
        relaxed = Incumbent(best.goal, best.cutoff)
        # This is only a shortcut, so it ends at its first pause.
        steps = self._solve(_without_rows(whole, coupling), relaxed)
        solution = next(steps, None) or relaxed.as_solution()
        best.bound = max(best.bound, solution.bound)
        selection = solution.selection
        if selection is not None and np.all(whole.usage[:, selection].sum(axis=1) <= whole.limit):
            best.offer(high_point, selection, solution.column_values)


def _fronts(
    high_point: HighPointRelaxation, whole: Knapsack, best: Incumbent, run: Run
) -> list[ParetoFront | None]:
    followers = [block.follower for block in high_point.blocks]
    fronts = [_front(follower, whole, best.cutoff, run, _QUICK_WORK) for follower in followers]
    if None not in fronts:
        return fronts
    # Listing may outlast the time limit, so secure a good plan and a fair bound first.
    with suppress(Stopped):
        pattern_search(high_point, best, run)
    value_function_bound(high_point, best, run)
    if best.proved:
        return fronts
    return [
        known or _front(follower, whole, best.cutoff, run, math.inf)
        for follower, known in zip(followers, fronts, strict=True)
    ]


def _front(
    follower: TabulatedFollower, whole: Knapsack, cutoff: float, run: Run, most_work: float
) -> ParetoFront | None:
    own = follower.knapsack
    # A follower that can be sure to fail has ties that no ranking of its options shows.
    if not len(own.sizes) or own.most(own.cost).sum() >= follower.goal.dead:
        return None
    cells = grid_cells(follower)
    with suppress(Stopped):
        if cells > MAX_CELLS:
            return list_replies(follower, whole, run, _MAX_REPLIES, most_work)
        longest = _SHORT_LIST + cells / _CELLS_PER_LISTED_REPLY
        short = list_replies(follower, whole, run, longest, most_work)
        if short or cells * len(own.cost) > _CELLS_PER_PARTIAL_REPLY * most_work:
            return short
        return list_on_grid(follower, math.inf if len(whole.columns) else cutoff, run)
    return None


def _target_as_cutoff(tables: Tables) -> tuple[Knapsack, float]:
    """A leader's constraint that puts a lower limit on its own objective only limits the cost."""
    goal, whole, cutoff = tables.goals[0], tables.knapsack, math.inf
    if goal.sign > 0:
        return whole, cutoff
    for row, target in enumerate(tables.row_functions):
        if target.is_leaders_objective and target.lower > 0 and target.upper == math.inf:
            least = target.lower * (1 - 2 * EPSILON)
            limit = (
                (-math.log(least) if goal.function.product else -least) - goal.offset
            ) * goal.scale
            cutoff = min(cutoff, limit, math.nextafter(goal.dead, -math.inf))
            whole = _without_rows(whole, [row])
    return whole, cutoff


def _without_rows(whole: Knapsack, rows: list[int]) -> Knapsack:
    """The rows keep their numbers, but hold nothing."""
    keep = np.ones((len(whole.limit), 1))
    keep[rows] = 0
    columns = replace(whole.columns, usage=whole.columns.usage * keep)
    limit = np.where(keep[:, 0] > 0, whole.limit, 0.0)
    return replace(whole, usage=whole.usage * keep, limit=limit, columns=columns)
