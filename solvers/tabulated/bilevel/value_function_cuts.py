"""Branch and cut on tables that hold variables of both levels, such as a bonus and its repairs.

The high-point relaxation is a knapsack problem over those tables. If a follower would rather reply
q, then either q is infeasible after the leader's move, or the follower's value must be as good as
that of q after the same move. Both are sums over the tables, so both are rows. Where the leader
cannot make q infeasible, the second is a cut that holds everywhere.

If the follower has few enough plans that could be replies, those are tried one by one, the most
promising first. The prices that rule out one plan bound all the others too.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.dominance import ranks
from bimaint.solvers.algorithms.knapsack.lagrangian import ROUGH_DUAL_GAP, lagrangian_dual
from bimaint.solvers.algorithms.knapsack.pareto import pareto_filter
from bimaint.solvers.algorithms.knapsack.problem import TIE, Knapsack, Solution, better_than, capped
from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.base.common_unit import EPSILON, whole_scale
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.tables import Tables
from bimaint.solvers.tabulated.work import Work

_FIRST_PAUSE = 1000
_MAX_PLANS = 3_000_000
_FEW_ROWS = 3
"""With more, these rows are too tight for the dynamic programme."""
_FAR_PAST = 100
"""Prices that take a plan this far past the cutoff are nearly a proof that it is infeasible."""

_Row = tuple[Floats, float]
"""Σ values ≤ limit."""


class _Follower:
    def __init__(self, tables: Tables, level: int) -> None:
        self.knapsack, goal = tables.knapsack, tables.goals[level]
        self.rows = np.flatnonzero(tables.row_level == level)
        self.owns = tables.option_level == level
        if goal.dead < math.inf:
            raise Declined(f"{goal.function.name} can be 0, which makes all replies tie")
        rivals = ~self.owns & (tables.option_level > 0)
        if self.knapsack.usage[self.rows][:, rivals].any():
            raise Declined(f"{tables.problem.levels[level].name} depends on another follower")
        scale = whole_scale(goal.cost, float(self.knapsack.most(goal.cost).sum()))
        self.value = goal.cost if scale is None else np.round(goal.cost * scale)
        self.grain, self.tie = (0.0, TIE) if scale is None else (1.0, 0.0)
        levels = np.array(tables.domains.level)

        def numbered(parts: list[Floats]) -> Indices:
            return np.concatenate([np.unique(p, axis=0, return_inverse=True)[1] for p in parts])

        # An option is the pair of the others' move in its group and this follower's.
        groups = [(group.options, levels[group.places] == level) for group in tables.options.groups]
        self.move = numbered([options * ~own for options, own in groups])
        self.reply = numbered([options * own for options, own in groups])

    def alone(self, selection: Indices) -> tuple[Knapsack, Indices]:
        """The follower's problem after the move in `selection`, and its options."""
        options = np.flatnonzero(self.move == self.move[selection][self.knapsack.group])
        own = replace(self.knapsack, cost=self.value, grain=self.grain)
        return own.only(options).only_rows(np.isin(np.arange(len(own.limit)), self.rows)), options

    def plans(self, run: Run) -> Indices | None:
        """The plans that may be best replies, if they are few and there is time to list them.

        A plan is a row with one number for each group: the group's start plus the reply in it.
        """
        knapsack, starts = self.knapsack, self.knapsack.starts
        table = np.vstack([knapsack.usage[self.rows], self.value])
        parts, is_additive, is_linked = [], np.ones(len(table), dtype=bool), False
        for first, last in itertools.pairwise(starts.tolist()):
            replies, moves = self.reply[first:last], self.move[first:last]
            if (replies.max() + 1) * (moves.max() + 1) != last - first:
                return None
            square = np.empty((len(table), moves.max() + 1, replies.max() + 1))
            square[:, moves, replies] = table[:, first:last]
            parts.append(square.min(axis=1))
            is_additive &= np.ptp(square - parts[-1][:, None], axis=2).max(axis=1) == 0
            is_linked |= bool(np.ptp(square[:-1], axis=1).any())
        if not is_additive[:-1].all() or (is_linked and not is_additive[-1]):
            return None

        def survivors(sums: Floats) -> Indices:
            keep = np.flatnonzero(np.all(sums[:-1] <= knapsack.limit[self.rows, None], axis=0))
            if not is_additive[-1]:
                return keep
            # A plan that another beats with no more usage is never a reply.
            return keep[pareto_filter(sums[:-1, keep], sums[:0, keep], ranks(sums[-1, keep]))]

        plans, sums = np.empty((1, 0), dtype=np.intp), np.zeros((len(table), 1))
        for first, own in zip(starts.tolist(), parts, strict=False):
            replies = survivors(own)
            if len(plans) * max(len(replies), len(starts) // 4) > _MAX_PLANS or run.stopped:
                return None
            parent, reply = (
                np.repeat(np.arange(len(plans)), len(replies)),
                np.tile(replies, len(plans)),
            )
            keep = survivors(sums := sums[:, parent] + own[:, reply])
            plans, sums = np.column_stack([plans[parent[keep]], first + reply[keep]]), sums[:, keep]
        return plans

    def switched(self, reply: Indices) -> Indices:
        """For each option, that with the same move and this reply; -1 if there is none."""
        group, firsts = self.knapsack.group, self.knapsack.starts[:-1]
        matches = np.flatnonzero(self.reply == self.reply[reply][group])
        by_move = np.full(len(group), -1)
        by_move[firsts[group[matches]] + self.move[matches]] = matches
        switched: Indices = by_move[firsts[group] + self.move]
        return switched


class ValueFunctionCuts:
    def __init__(self, tables: Tables, run: Run) -> None:
        self.tables, self.run, self.knapsack = tables, replace(run, gap=None), tables.knapsack
        self.followers = [_Follower(tables, level) for level in range(1, len(tables.goals))]
        for row in np.flatnonzero(tables.row_level == 0) if run.pessimistic else ():
            function, level = tables.row_functions[row], tables.domains.level
            if any(level[place] for place in tables.options.model.places(function)):
                raise Declined(
                    f"the leader's constraint {function.name} holds a follower's variables: for "
                    "a pessimistic answer, move it into the follower"
                )
        self.best, self.cutoff, self.unresolved = Solution(), math.inf, math.inf
        self.cuts: list[_Row] = []

    def steps(self) -> Turns:
        plans = self.followers[0].plans(self.run) if len(self.followers) == 1 else None
        everything, work = np.arange(len(self.knapsack.cost)), Work(_FIRST_PAUSE)
        for bound, effort in self._search(everything, 0.0) if plans is None else self._each(plans):
            if self.run.stopped:
                return self._outcome(bound)
            self.run.progress(f"{len(self.cuts)} cuts")
            if work.pause_after(effort):
                yield self._outcome(bound)
        return self._outcome(math.inf)

    def _outcome(self, bound: float) -> Outcome:
        bound = min(bound, self.unresolved)
        finished = bound > self.cutoff or bound == math.inf
        so_far = replace(self.best, bound=min(bound, self.best.cost), finished=finished)
        return replace(self.tables.outcome(so_far, self.run), try_next=True)

    def _each(self, plans: Indices) -> Iterator[tuple[float, int]]:
        """Search the leader's moves for one plan of the follower at a time."""
        knapsack = self.knapsack
        reply = knapsack.starts[knapsack.group] + self.followers[0].reply

        def least_of_each(values: Floats) -> Floats:
            least = np.full(len(values), math.inf)
            np.minimum.at(least, reply, values)
            return np.asarray(least[plans].sum(axis=1))

        bounds = least_of_each(knapsack.cost) * (1 - TIE)
        dearest = float(knapsack.most(knapsack.cost).sum())
        is_priced = np.zeros(len(plans), dtype=bool)
        while len(bounds):
            first, cuts = int(bounds.argmin()), len(self.cuts)
            bound, options = float(bounds[first]), np.flatnonzero(np.isin(reply, plans[first]))
            yield bound, 1
            is_searched = is_priced[first]
            for _ in self._search(options, bound) if is_searched else ():
                yield bound, 1
            cutoff = min(self.cutoff, dearest)
            if not is_searched or len(self.cuts) > cuts:
                whole = self._with(*self.cuts)
                own = whole.only(options)
                prices = lagrangian_dual(own, _FAR_PAST * cutoff, self.run, ROUGH_DUAL_GAP).prices
                paid = least_of_each(whole.paid(prices)) * (1 - TIE)
                bounds = np.maximum(bounds, paid - float(prices @ whole.limit) * (1 + TIE))
            is_priced[first], keep = True, bounds <= cutoff
            keep[first] &= not is_searched
            plans, bounds, is_priced = plans[keep], bounds[keep], is_priced[keep]

    def _search(self, options: Indices, bound: float) -> Iterator[tuple[float, int]]:
        """Branch and cut on these options. Yields the bound, and the effort of the next node."""
        numbers = itertools.count()
        nodes: list[tuple[float, int, list[_Row], Indices]] = [(bound, 0, [], np.full(1, -1))]
        while nodes and nodes[0][0] <= self.cutoff:
            yield nodes[0][0], 10
            bound, _, rows, parent = heapq.heappop(nodes)
            knapsack = self._with(*self.cuts, *rows).only(options)
            by_milp = len(knapsack.limit) > _FEW_ROWS
            found = solve_knapsack(
                knapsack, self.run.quietly(), cutoff=self.cutoff, by_milp=by_milp
            )
            bound = max(bound, found.bound)
            selection = options[:0] if found.selection is None else options[found.selection]
            try:
                # Round-off may let the parent's solution through the rows that exclude it.
                if not found.finished or np.array_equal(selection, parent):
                    raise Stopped
                branches = self._examine(selection) if len(selection) else []
            except Stopped:
                self.unresolved, branches = min(self.unresolved, bound), []
            for branch in branches:
                heapq.heappush(nodes, (bound, -next(numbers) - 1, rows + branch, selection))

    def _with(self, *rows: _Row) -> Knapsack:
        knapsack = self.knapsack
        for values, limit in rows:
            least = knapsack.least(values)
            excess = values - np.repeat(least, knapsack.sizes)
            noise = 2 * EPSILON * float(np.abs(least).sum()) if np.any(values % 1) else 0.0
            knapsack = capped(knapsack, excess, limit - math.fsum(least) + noise)
        return knapsack

    def _examine(self, selection: Indices) -> list[list[_Row]]:
        """Offer the leader's move with its true replies. If they differ, return the branches."""
        knapsack, true_selection, branches = self.knapsack, selection.copy(), None
        for follower in self.followers:
            reply = self._best_reply(follower, selection)
            value, best = (follower.value[each].sum() for each in (selection, reply))
            cost, true_cost = (knapsack.cost[each].sum() for each in (selection, reply))
            worse = self.run.pessimistic and true_cost > cost * (1 + 4 * TIE)
            if value > best * (1 + 4 * follower.tie) or worse:
                own = follower.owns[selection]
                true_selection[own] = reply[own]
                branches = list(self._branches(follower, reply))
        cost = float(knapsack.cost[true_selection].sum())
        if cost <= self.cutoff and np.all(
            knapsack.usage[:, true_selection].sum(axis=1) <= knapsack.limit
        ):
            self.best = Solution(selection=true_selection, cost=cost)
            self.cutoff = better_than(min(cost, self.tables.goals[0].dead), knapsack.grain)
        return branches or []

    def _best_reply(self, follower: _Follower, selection: Indices) -> Indices:
        """Of the best replies the leader's favourite, or its worst."""
        (own, options), run = follower.alone(selection), auxiliary(self.run)
        first = solve_knapsack(own, run)
        ties = self.knapsack.cost[options] * (-1 if self.run.pessimistic else 1)
        ties = ties - np.repeat(own.least(ties), own.sizes)
        tied = capped(own, own.cost, first.cost * (1 + follower.tie))
        second = (
            solve_knapsack(replace(tied, cost=ties, grain=0.0), run) if first.finished else first
        )
        if second.selection is None or not second.finished:
            raise Stopped
        return options[second.selection]

    def _branches(self, follower: _Follower, reply: Indices) -> Iterator[list[_Row]]:
        knapsack, switched = self.knapsack, follower.switched(reply)
        exists, fits = switched >= 0, list[_Row]()
        if not exists.all():
            yield [(np.where(exists, 0.0, -1.0), -1.0)]
            fits.append((np.where(exists, 0.0, 1.0), 0.0))
        for row in follower.rows.tolist():
            usage, limit = (
                np.where(exists, knapsack.usage[row, switched], 0.0),
                knapsack.limit[row] // 1,
            )
            if knapsack.most(usage).sum() > limit:
                yield [*fits, (-usage, -limit - 1)]
                fits = [*fits, (usage, limit)]
        value, rival = follower.value * exists, follower.value[switched] * exists
        as_good = [*fits, (value - (1 + follower.tie) * rival, 0.0)]
        if not fits:
            self.cuts.append(as_good.pop())
        if not self.run.pessimistic:
            yield as_good
            return
        strictly = [*fits, (value - (1 - follower.tie) * rival, -follower.grain)]
        yield strictly if follower.grain else [*strictly, (np.where(rival > 0, -1.0, 0.0), -1.0)]
        yield [*as_good, (exists * ((1 - TIE) * knapsack.cost[switched] - knapsack.cost), 0.0)]
