"""Solve tables that hold variables of both levels, such as a bonus and its repairs.

An option is then a pair of the leader's move and a follower's reply. What a given reply would use
and be worth after the same moves is a sum over the tables, and so serves to branch on.

If the follower has few enough plans that could be replies, those are tried one by one, the most
promising first. The prices that rule out one plan bound all the others too.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.best_first import Work
from bimaint.solvers.algorithms.knapsack.dominance import ranks
from bimaint.solvers.algorithms.knapsack.lagrangian import ROUGH_DUAL_GAP, lagrangian_dual
from bimaint.solvers.algorithms.knapsack.pareto import pareto_filter
from bimaint.solvers.algorithms.states import States
from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.base.common_unit import integer_scale
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.reply_search.branching import (
    BestPlan,
    Conditions,
    Measure,
    Relaxation,
    best_reply,
    branch_and_bound,
    refuse_coupling,
)
from bimaint.solvers.tabulated.tables import Tables
from bimaint.solvers.tabulated.tabulation import Tabulation, with_tabulation

_FIRST_PAUSE = 1000
_NODE_WORK = 10
_MAX_PLANS = 3_000_000
_FEW_ROWS = 3
"""With more, these rows are too tight for the dynamic programme."""
_FAR_PAST = 100
"""Prices that take a plan this far past the cutoff are nearly a proof that it is infeasible."""


def prepare(form: Form, run: Run) -> Turns | None:
    tables = with_tabulation(form, Tabulation.mixed_tables)
    if tables is None:
        return None
    for row in tables.form.rows_of(0):
        if run.pessimistic and tables.form.level[row.columns].any():
            raise refuse_coupling(row)
    return _steps(tables, [_MixedFollower(tables, level) for level in form.followers], run)


def _steps(tables: Tables, followers: list["_MixedFollower"], run: Run) -> Turns:
    best, run = BestPlan(tables.knapsack, tables.goals[0], run.gap), replace(run, gap=None)
    relaxation, work = Relaxation(tables.knapsack, followers, _FEW_ROWS), Work(_FIRST_PAUSE)
    plans = followers[0].plans(run) if len(followers) == 1 else None
    efforts: Iterator[int] = (_NODE_WORK for _ in branch_and_bound(relaxation, best, run))
    if plans is not None:
        efforts = _plan_by_plan(relaxation, followers[0].reply, plans, best, run)
    for effort in efforts:
        if work.pause_after(effort):
            yield tables.outcome(best.as_solution(), run)
    return tables.outcome(best.as_solution(), run)


def _plan_by_plan(
    relaxation: Relaxation, reply: Indices, plans: Indices, best: BestPlan, run: Run
) -> Iterator[int]:
    """Search the leader's moves for one plan of the follower at a time. Yield the efforts."""
    knapsack = relaxation.knapsack

    def least_of_each(values: Floats) -> Floats:
        least = np.full(len(values), math.inf)
        np.minimum.at(least, reply, values)
        return np.asarray(least[plans].sum(axis=1) * (1 - SUM_NOISE))

    bounds, unresolved = least_of_each(knapsack.cost), math.inf
    dearest = float(knapsack.most(knapsack.cost).sum())
    is_priced = np.zeros(len(plans), dtype=bool)
    while True:
        best.bound = float(bounds.min(initial=unresolved))
        if not len(bounds) or best.proved or run.stopped:
            return
        yield 1
        first, cuts = int(bounds.argmin()), len(relaxation.cuts)
        options, is_searched = np.flatnonzero(np.isin(reply, plans[first])), is_priced[first]
        if is_searched:
            part = best.for_part(knapsack)
            for _ in branch_and_bound(relaxation, part, run, options):
                best.keep(part.solution)
                yield 1
            best.keep(part.solution)
            unresolved = min(unresolved, part.bound)
        cutoff = min(best.cutoff, dearest)
        if not is_searched or len(relaxation.cuts) > cuts:
            whole = relaxation.narrowed(np.arange(len(reply)), {})
            own = whole.only(options)
            prices = lagrangian_dual(own, _FAR_PAST * cutoff, run, ROUGH_DUAL_GAP).prices
            worth = float(prices @ whole.limit)
            bounds = np.maximum(
                bounds, least_of_each(whole.paid(prices)) - worth - SUM_NOISE * abs(worth)
            )
        is_priced[first], keep = True, bounds <= cutoff
        keep[first] &= not is_searched
        plans, bounds, is_priced = plans[keep], bounds[keep], is_priced[keep]


class _MixedFollower:
    def __init__(self, tables: Tables, level: int) -> None:
        whole, self.goal = tables.knapsack, tables.goals[level]
        if self.goal.dead < math.inf:
            raise Declined(f"{self.goal.name} can be 0, which makes all replies tie")
        own = whole.only_rows(tables.row_level == level)
        if own.usage[:, ~np.isin(tables.option_level, (0, level))].any():
            raise Declined(f"{tables.form.objectives[level].owner} depends on another follower")
        scale = integer_scale(self.goal.cost, float(whole.most(self.goal.cost).sum()))
        cost = self.goal.cost if scale is None else np.round(self.goal.cost * scale)
        self.knapsack = replace(own, cost=cost, grain=float(scale is not None))
        self.value, self.leader_cost = Measure(cost), whole.cost
        self.reply = tables.numbered([level])
        self.move = tables.numbered([n for n in range(len(tables.goals)) if n != level])

    def respond(self, plan: Indices, columns: Floats, run: Run, beam: float) -> Indices:
        options = np.flatnonzero(self.move == self.move[plan][self.knapsack.group])
        own, leader_cost = self.knapsack.only(options), self.leader_cost[options]
        return options[best_reply(own, leader_cost, math.inf, auxiliary(run), beam)]

    def needs(self, reply: Indices) -> Iterator[tuple[Measure, int, float, float]]:
        own, (switched, exists) = self.knapsack, self._switched(reply)
        # The first row says that the tables have this reply after each of the moves.
        usages = np.vstack([~exists, own.usage[:, switched] * exists])
        for usage, limit in zip(usages, np.r_[0.0, np.floor(own.limit)], strict=True):
            if own.most(usage).sum() > limit:
                yield Measure(usage), 1, limit, 1.0

    def comparisons(self, reply: Indices) -> tuple[Conditions, Conditions, Conditions]:
        own, (switched, exists) = self.knapsack, self._switched(reply)

        def against(cost: Floats, factor: float) -> Measure:
            return Measure((cost - factor * cost[switched]) * exists)

        noise = own.error(1.0)
        better = {(against(own.cost, 1 - 2 * noise), 1): -own.grain}
        if noise:  # Nothing is better than a cost of 0.
            better[Measure(np.sign(own.cost[switched]) * exists), -1] = -1.0
        as_dear = {(against(self.leader_cost, 1 - SUM_NOISE), -1): 0.0}
        return {(against(own.cost, 1 + noise), 1): 0.0}, better, as_dear

    def _switched(self, reply: Indices) -> tuple[Indices, Mask]:
        """For each option, that with the same move and this reply, and whether there is one."""
        matches = np.flatnonzero(self.reply == self.reply[reply][self.knapsack.group])
        by_move = np.full(len(self.move), -1)
        by_move[self.move[matches]] = matches
        return by_move[self.move], by_move[self.move] >= 0

    def plans(self, run: Run) -> Indices | None:
        """List the plans that may be best replies, each as a reply per group, if they are few."""
        own = self.knapsack
        table = np.vstack([own.usage, own.cost])
        by_reply, is_additive, is_linked = (
            np.zeros_like(table),
            np.ones(len(table), dtype=bool),
            False,
        )
        for first, last in itertools.pairwise(own.starts.tolist()):
            replies, moves = self.reply[first:last] - first, self.move[first:last] - first
            if (replies.max() + 1) * (moves.max() + 1) != last - first:
                return None
            square = np.empty((len(table), moves.max() + 1, replies.max() + 1))
            square[:, moves, replies] = table[:, first:last]
            by_reply[:, first : first + square.shape[2]] = least = square.min(axis=1)
            is_additive &= np.ptp(square - least[:, None], axis=2).max(axis=1) == 0
            is_linked |= bool(np.ptp(square[:-1], axis=1).any())
        if not is_additive[:-1].all() or (is_linked and not is_additive[-1]):
            return None

        def survivors(sums: Floats, *_: Indices) -> Indices:
            keep = np.flatnonzero(np.all(sums[:-1] <= own.limit[:, None], axis=0))
            if not is_additive[-1]:
                return keep
            # A plan that another beats with no more usage is never a reply.
            return keep[pareto_filter(sums[:-1, keep], sums[:0, keep], ranks(sums[-1, keep]))]

        states = States(np.zeros(len(table)))
        for replies in map(np.unique, np.split(self.reply, own.starts[1:-1])):
            replies = replies[survivors(by_reply[:, replies])]
            if len(states) * max(len(replies), len(own.starts) // 4) > _MAX_PLANS:
                return None
            states.expand(by_reply, replies, survivors, run)
        return states.trace()
