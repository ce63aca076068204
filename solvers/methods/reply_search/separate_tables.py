"""Solve tables that each belong to one level, with the cheap steps first."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.best_first import Work
from bimaint.solvers.algorithms.knapsack.problem import Knapsack, Solution
from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import GRACE_SECONDS, Run, Stopped
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.reply_search.branching import (
    BestPlan,
    branch_and_bound,
    refuse_coupling,
)
from bimaint.solvers.methods.reply_search.follower import TabulatedFollower
from bimaint.solvers.methods.reply_search.high_point import SeparateRelaxation
from bimaint.solvers.methods.reply_search.pareto_front import ParetoFront, list_replies
from bimaint.solvers.methods.reply_search.pareto_grid import MAX_CELLS, grid_cells, list_on_grid
from bimaint.solvers.methods.reply_search.pattern_search import pattern_search
from bimaint.solvers.methods.reply_search.value_function_bound import value_function_bound
from bimaint.solvers.tabulated.leader_first import for_the_followers
from bimaint.solvers.tabulated.tables import Tables
from bimaint.solvers.tabulated.tabulation import with_tabulation

_QUICK_WORK = 30_000_000
"""Partial replies that are listed, a few seconds' work, before a plan and a bound are secured."""
_CELLS_PER_PARTIAL_REPLY = 350
_SHORT_LIST = 1000
_MAX_REPLIES = 4_000_000
_CELLS_PER_LISTED_REPLY = 1000
"""A grid cell is this much cheaper to work on than an entry of a list."""
_NODE_WORK, _MAX_NODE_WORK = 500, 20_000
"""A node's work is counted in options: those of its relaxation and this many more, up to a cap."""
_FIRST_PAUSE = 200_000
_STALLED_WORK = 2_000_000
"""With no time limit, a search ends if after this much it doubles its work and keeps its gap."""


def prepare(form: Form, run: Run) -> Turns | None:
    tables = with_tabulation(form, lambda each: each.tables(run, linear=True, separable=True))
    if tables is None:
        return None
    tables.check_followers_are_separate()
    # A leader's row that only limits its own cost is a cutoff, and so no coupling constraint.
    whole = _without_rows(tables.knapsack, list(tables.cost_limits))
    best = BestPlan(whole, tables.goals[0], run.gap)
    best.cutoff = min(tables.cost_limits.values(), default=math.inf)
    for follower in _followers(tables, whole):
        if run.pessimistic and follower.coupling:
            raise refuse_coupling(tables.rows[follower.coupling[0]])
    return _steps(tables, whole, best, replace(run, gap=None))


def _steps(tables: Tables, whole: Knapsack, best: BestPlan, run: Run) -> Turns:
    margin = sum(follower.margin_cost for follower in _followers(tables, whole))

    def so_far() -> Solution:
        solution = best.as_solution()
        return replace(solution, bound=solution.bound - margin)

    for _ in _solve(tables, whole, best, run):
        yield tables.outcome(so_far(), run)
    message = ""
    if best.proved:
        _settle_ties(tables, whole, best, run)
    elif not run.stopped and best.bound == -math.inf:
        message = "the problem is unbounded without the followers' optimality"
    elif not run.stopped:
        message = "the gap stopped closing; with a time limit the search goes on until then"
    return tables.outcome(so_far(), run, message)


def _followers(tables: Tables, whole: Knapsack) -> list[TabulatedFollower]:
    return [TabulatedFollower(tables, level, whole) for level in range(1, len(tables.goals))]


def _settle_ties(tables: Tables, whole: Knapsack, best: BestPlan, run: Run) -> None:
    """A leader whose objective ignores the followers settles its ties in their favour."""
    follows = tables.option_level > 0
    if (
        whole.cost[follows].any()
        or whole.columns.cost.any()
        or run.pessimistic
        or not best.solution
    ):
        return
    bounds = solve_knapsack(whole, run.quietly()).lower_bounds
    ties = for_the_followers(tables, whole, replace(best.solution, lower_bounds=bounds))
    second = BestPlan(ties, replace(best.goal, dead=math.inf))
    deque(_solve(tables, ties, second, run), maxlen=0)
    best.solution = second.solution or best.solution


def _solve(tables: Tables, whole: Knapsack, best: BestPlan, run: Run) -> Iterator[None]:
    """Improve `best`, and yield at each pause."""
    followers = _followers(tables, whole)
    high_point = SeparateRelaxation(whole, followers, [None] * len(followers))
    deque(itertools.islice(branch_and_bound(high_point, best, run), 2), maxlen=0)  # the root
    coupling = [row for follower in followers for row in follower.coupling]
    if coupling and not best.proved and not len(whole.columns):
        # Without these rows there are far fewer replies: a bound, or even the answer. This is only
        # a shortcut, so it ends at its first pause.
        relaxed = best.for_part(whole)
        next(_solve(tables, _without_rows(whole, coupling), relaxed, run), None)
        best.take_bound(relaxed)
        found = relaxed.as_solution()
        if found.selection is not None and whole.fits(found.selection, found.column_values):
            best.keep(found)
    while not best.proved and best.bound > -math.inf and not run.stopped:
        cutoff = best.cutoff
        fronts = [_front(follower, whole, cutoff, run, _QUICK_WORK) for follower in followers]
        if None in fronts:
            # Listing may outlast the time limit, so secure a good plan and a fair bound first.
            with suppress(Stopped):
                next(steps := pattern_search(high_point, best, run), None)
                value_function_bound(high_point, best, run)
                deque(steps, maxlen=0)
        for number, follower in enumerate(followers):
            if fronts[number] is None and not best.proved:
                fronts[number] = _front(follower, whole, best.cutoff, run, math.inf)
        listed = SeparateRelaxation(whole, followers, fronts)
        part = best.for_part(listed.knapsack)
        for is_last in _pauses(listed, part, run):
            if part.solution is not None:
                with suppress(Stopped):
                    best.keep(listed.expand(part.solution, whole, run.with_grace(GRACE_SECONDS)))
            best.take_bound(part)
            if not is_last:
                yield
        # A grid rounds costs relative to the cutoff; a much lower one calls for a finer grid.
        if not part.proved or not best.cutoff < cutoff / 2:
            break


def _pauses(relaxation: SeparateRelaxation, best: BestPlan, run: Run) -> Iterator[bool]:
    """Branch and bound. Yield False at each pause, and True at the end."""
    work, earlier_gap = Work(_FIRST_PAUSE), math.inf
    for size in branch_and_bound(relaxation, best, run):
        if work.pause_after(min(_NODE_WORK + size, _MAX_NODE_WORK)):
            gap = best.cutoff - best.bound
            is_stalled = work.done > _STALLED_WORK and not gap < 0.9 * earlier_gap
            if is_stalled and math.isinf(run.deadline):
                break
            earlier_gap = gap
            yield False
    yield True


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


def _without_rows(whole: Knapsack, rows: list[int]) -> Knapsack:
    """The rows keep their numbers, but hold nothing."""
    keep = np.ones((len(whole.limit), 1))
    keep[rows] = 0
    columns = replace(whole.columns, usage=whole.columns.usage * keep)
    limit = np.where(keep[:, 0] > 0, whole.limit, 0.0)
    return replace(whole, usage=whole.usage * keep, limit=limit, columns=columns)
