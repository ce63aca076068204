"""Solve a bilevel problem with outer functions by pairing the levels' undominated plans.

Each level's groups are merged into one list. A follower's best replies are found once for each
distinct way in which the leader can affect it, and the leader's objective is evaluated on each of
its plans with each of those replies. Nothing is assumed about the functions, so this serves where
a term holds variables of both levels, such as a network that both of them repair.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.algorithms.best_first import Work
from bimaint.solvers.algorithms.states import spans
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.rounding import certainly_greater, is_exact_integer, may_tie
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import ROUNDING, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices, Mask, Numbers
from bimaint.solvers.form.model import Form
from bimaint.solvers.tabulated.allowances import Allowance
from bimaint.solvers.tabulated.nonseparable.criteria import OuterRow
from bimaint.solvers.tabulated.nonseparable.curves import CERTAIN
from bimaint.solvers.tabulated.nonseparable.outer import (
    Node,
    SeparableSum,
    directions_in,
    sums_in,
    value_at,
)
from bimaint.solvers.tabulated.nonseparable.reduction import merge_levels
from bimaint.solvers.tabulated.nonseparable.solve import outcome_at
from bimaint.solvers.tabulated.tabulation import Tabulation, with_tabulation

_MAX_PLANS = 500_000
_MAX_COMPARISONS = 3e9
_MAX_PAIRS = 3e8
_AT_ONCE = 200_000
_NEIGHBOURS = 100
_FIRST_PAUSE = 1e9


def prepare(form: Form, run: Run) -> Turns | None:
    return with_tabulation(form, lambda tabulation: ReplyEnumeration(tabulation, run).steps())


@dataclass(frozen=True)
class _Replies:
    """One follower's best replies in each situation that the leader can put it in."""

    situation: Indices
    """For each of the leader's plans."""
    starts: Indices
    """Situation s has the entries starts[s]..starts[s + 1]."""
    allowance: Indices
    """For each entry, which allowance the leader grants in addition."""
    reply: Indices


class ReplyEnumeration:
    def __init__(self, tabulation: Tabulation, run: Run) -> None:
        """Raises `Declined` if the lists are too long, and `NothingFits`."""
        form, domains = tabulation.form, tabulation.domains
        if domains.untabulated:
            name = form.symbols[domains.untabulated[0]].name
            raise Declined(f"{name} is not an integer of small range")
        terms = (term for goal in form.objectives[1:] for term in goal.terms)
        prices = {column for term in terms for column in term.columns if not form.level[column]}
        if domains.combinations(prices) > _MAX_PLANS / 10:
            raise Declined("the leader has too many ways to change the followers' objectives")
        self.tabulation, self.run, self.followers = tabulation, run, form.followers
        self.model = model = tabulation.outer_model(run)
        merge_levels(model, _MAX_PLANS)
        self.group_of = {group.level: number for number, group in model.groups.items()}
        self.sizes = [
            len(model.groups[self.group_of[level]].options) if level in self.group_of else 1
            for level in range(len(model.goals))
        ]
        goals = [model.goals[f].form.inner for f in self.followers if not self._is_own_sum(f)]
        self._cancelling = set(sums_in(goals))
        self.situations = {level: self._situations(level) for level in self.followers}
        self.allowances = {level: self._allowances(level) for level in self.followers}
        counts = {level: self.allowances[level].shape[1] for level in self.followers}
        comparisons = sum(
            len(self.situations[f][0]) * counts[f] / self._batch(f) * _AT_ONCE for f in counts
        )
        if (
            comparisons > _MAX_COMPARISONS
            or self.sizes[0] * math.prod(counts.values()) > _MAX_PAIRS
        ):
            raise Declined("the leader and the followers have too many plans to pair them all")

    def steps(self) -> Turns:
        run, work = self.run, Work(_FIRST_PAUSE)
        replies: dict[int, _Replies] = {}
        for level in self.followers:
            firsts, situation = self.situations[level]
            allowances, parts = self.allowances[level].shape[1], []
            cases, batch = len(firsts) * allowances, self._batch(level)
            for first in range(0, cases, batch):
                run.check()
                some = np.arange(first, min(first + batch, cases))
                case, reply = self._best_replies(
                    level, firsts[some // allowances], some % allowances
                )
                parts.append((some[case], reply))
                if work.pause_after(_AT_ONCE):
                    yield Outcome()
            case, reply = map(np.concatenate, zip(*parts, strict=True))
            starts = np.searchsorted(case // allowances, np.arange(len(firsts) + 1))
            replies[level] = _Replies(situation, starts, case % allowances, reply)

        pairs = np.prod([np.diff(r.starts)[r.situation] for r in replies.values()], axis=0)
        if pairs.sum() > _MAX_PAIRS or pairs.max() > 50 * _AT_ONCE:
            raise Declined("the followers have too many tied replies to try them all")
        chunks = np.flatnonzero(np.diff(np.cumsum(pairs) // _AT_ONCE)) + 1
        least, best = math.inf, None
        for plans in np.split(np.arange(self.sizes[0]), chunks):
            if run.stopped:
                return Outcome(point=self._point(best))
            run.progress(f"pairing plans: {plans[0] / self.sizes[0]:.0%}")
            cost, plan = self._best_of(plans, replies)
            if cost < least:
                least, best = cost, plan
            if work.pause_after(20 * int(pairs[plans].sum())):
                yield Outcome(point=self._point(best))
        if best is None:
            return Outcome(proved="infeasible")
        found = outcome_at(self.tabulation.objective, self.model.goals[0], least)
        return replace(found, point=self._point(best))

    def _batch(self, level: int) -> int:
        """Cases to take at once. Neighbouring ones share a short list of candidates."""
        return max(
            _AT_ONCE // self.sizes[level], _NEIGHBOURS if self._has_shortlist(level) else 1, 1
        )

    def _rows(self, level: int, *, allowances: bool = False) -> list[OuterRow]:
        rows = (row for row in self.model.rows if row.source.level == level)
        return [row for row in rows if isinstance(row.source, Allowance) == allowances]

    def _part(self, node: SeparableSum, level: int) -> Floats | None:
        return node.tables.get(self.group_of.get(level, -1))

    def _is_own_sum(self, level: int) -> bool:
        """Whether the other levels' part of this follower's objective is a mere constant to it."""
        goal = self.model.goals[level]
        return isinstance(goal.form.inner, SeparableSum) and not goal.saturates

    def _situations(self, level: int) -> tuple[Indices, Indices]:
        """One plan of the leader for each way to affect the follower, and each plan's way."""
        roots = [row.inner for row in self._rows(level)]
        roots += [] if self._is_own_sum(level) else [self.model.goals[level].form.inner]
        keys = np.zeros(self.sizes[0], dtype=np.intp)
        for node in sums_in(roots):
            if any(self._part(node, f) is not None for f in self.followers if f != level):
                name = self.model.goals[level].source.owner
                raise Declined(f"{name} depends on the variables of another follower")
            if (values := self._part(node, 0)) is not None:
                keys = keys * self.sizes[0] + np.unique(values, return_inverse=True)[1]
                keys = np.unique(keys, return_inverse=True)[1]
        _, firsts, situation = np.unique(keys, return_index=True, return_inverse=True)
        return firsts, situation

    def _usage(self, level: int) -> Floats:
        rows = self._rows(level, allowances=True)
        parts = [self._part(node, level) for row in rows for node in sums_in([row.inner])]
        return np.reshape([p for p in parts if p is not None], (-1, self.sizes[level]))

    def _allowances(self, level: int) -> Floats:
        """What the leader may grant, in columns: just what some reply uses."""
        usage = self._usage(level)
        return np.unique(usage, axis=1) if len(usage) else np.empty((0, 1))

    def _values(self, roots: list[Node], plans: dict[int, Indices]) -> dict[Node, Floats]:
        known: dict[Node, Floats] = {}
        for node in sums_in(roots):
            parts = ((self._part(node, level), plan) for level, plan in plans.items())
            terms: list[Numbers] = [node.constant]
            terms += [table[plan] for table, plan in parts if table is not None]
            known[node] = total = np.asarray(sum(terms))
            if node in self._cancelling:
                # As a factor, what is left of 0.3 × 3 − 0.9 would decide between tied replies.
                known[node] = np.where(
                    may_tie(total, 0.0, ROUNDING * sum(map(abs, terms))), 0.0, total
                )
        return known

    def _holds(self, level: int, plans: dict[int, Indices]) -> Mask:
        rows = self._rows(level)
        known = self._values([row.inner for row in rows], plans)
        holds = np.ones(np.broadcast_shapes(*(plan.shape for plan in plans.values())), dtype=bool)
        for row in rows:
            values = value_at(row.inner, known)
            holds &= (row.lower <= values) & (values <= row.upper)
        return holds

    def _cost(self, level: int, plans: dict[int, Indices]) -> Floats:
        goal = self.model.goals[level]
        values = value_at(goal.form.inner, self._values([goal.form.inner], plans))
        return goal.sign * (np.clip(values, -CERTAIN, CERTAIN) if goal.saturates else values)

    def _best_replies(
        self, level: int, plans: Indices, granted: Indices
    ) -> tuple[Indices, Indices]:
        """Pairs of a case, which is a plan of the leader with an allowance, and a best reply."""
        candidates = self._candidates(level, plans)
        own = {level: candidates}
        both = {0: plans[:, None], **own}
        fits = self._holds(level, both)
        for usage, amounts in zip(self._usage(level), self.allowances[level], strict=True):
            error = 0.0 if is_exact_integer(usage).all() else SUM_NOISE * np.abs(usage).max()
            fits &= ~certainly_greater(usage[candidates], amounts[granted, None], error)
        cost = np.where(fits, self._cost(level, own if self._is_own_sum(level) else both), math.inf)
        least = cost.min(axis=1, keepdims=True, initial=math.inf)
        case, reply = np.nonzero(fits & self._may_be_best(level, cost, least))
        return case, candidates[reply]

    def _may_be_best(self, level: int, cost: Floats, least: Floats) -> Mask:
        """Tell which of a follower's costs are not certainly greater than the least."""
        error = self.model.goals[level].error + SUM_NOISE * np.abs(least)
        if self._is_own_sum(level) and is_exact_integer(cost[np.isfinite(cost)]).all():
            return cost <= least
        return ~np.asarray(certainly_greater(cost, least, error), dtype=bool)

    def _has_shortlist(self, level: int) -> bool:
        return self._is_own_sum(level) and not len(self.allowances[level])

    def _candidates(self, level: int, plans: Indices) -> Indices:
        """The replies that fit after some of these plans, and that none beats which always fits."""
        everyone = np.arange(self.sizes[level])
        if not self._has_shortlist(level):
            return everyone
        ever, always = np.ones((2, len(everyone)), dtype=bool)
        for row in self._rows(level):
            signs = directions_in(row.inner, ())
            known, ends = self._values([row.inner], {level: everyone}), []
            if not row.direction or not all(signs[node] for node in known):
                return everyone
            for side in (-1, 1):
                corner = dict(known)
                for node in sums_in([row.inner]):
                    if (part := self._part(node, 0)) is not None:
                        is_largest = side * signs[node] > 0
                        corner[node] = known[node] + (np.max if is_largest else np.min)(part[plans])
                ends.append(value_at(row.inner, corner))
            noise = 0.0 if row.is_integral else SUM_NOISE * np.abs(ends).max(axis=0)
            low, high = ends[0] - noise, ends[1] + noise
            ever &= (low <= row.upper) & (high >= row.lower)
            always &= (low >= row.lower) & (high <= row.upper)
        cost = np.broadcast_to(self._cost(level, {level: everyone}), everyone.shape)
        least = cost[always].min(initial=math.inf)
        return np.flatnonzero(ever & self._may_be_best(level, cost, least))

    def _best_of(
        self, some: Indices, replies: dict[int, _Replies]
    ) -> tuple[float, dict[int, int] | None]:
        plans, decision = {0: some}, np.arange(len(some))
        for level, found in replies.items():
            situation = found.situation[plans[0]]
            counts = np.diff(found.starts)[situation]
            entry = spans(found.starts[situation], counts)
            plans = {each: np.repeat(plan, counts) for each, plan in plans.items()}
            plans[level] = found.reply[entry]
            decision = np.repeat(decision, counts) * self.allowances[level].shape[1]
            decision += found.allowance[entry]
        if not len(decision):
            return math.inf, None
        holds, cost = self._holds(0, plans), np.full(len(decision), math.inf)
        cost[holds] = self._cost(0, {level: plan[holds] for level, plan in plans.items()})
        if self.run.pessimistic:
            decision = np.unique(decision, return_inverse=True)[1]
            worst = np.full(len(decision), -math.inf)
            np.maximum.at(worst, decision, cost)
            cost = np.where(cost == worst[decision], cost, math.inf)
        first = int(cost.argmin())
        return float(cost[first]), {level: int(plan[first]) for level, plan in plans.items()}

    def _point(self, plans: dict[int, int] | None) -> Floats | None:
        if plans is None:
            return None
        point = np.zeros(len(self.tabulation.form.symbols))
        for group in self.model.groups.values():
            point[group.columns] = group.options[plans[group.level]]
        return self.tabulation.postsolve(point)
