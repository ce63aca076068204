"""Branch and bound on the followers' replies.

A node solves the high-point relaxation. If a follower would really make another reply q, then in
any bilevel feasible point either q breaks one of the follower's rows, or the follower does as well
as with q. Those cases are the children, and none holds the node's solution. Where the leader cannot
make q break a row, the last case is a value-function cut, which holds everywhere.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeAlias

import numpy as np

from bimaint.solvers.algorithms.best_first import BestFirst, Incumbent
from bimaint.solvers.algorithms.knapsack.problem import Knapsack, Solution, among_ties, capped
from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.tolerances import EXACT_GAP, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.form.rows import Row
from bimaint.solvers.tabulated.rows import Goal

TIE_BEAM = 4096
"""States with which an optimist's favourite among the ties is sought, for a better incumbent."""

_FEW_DIGITS = 100
"""A sum this many times less than the scale on which it was found still has digits enough."""


@dataclass(frozen=True, eq=False)
class Measure:
    """A sum over a plan: the `values` of its options, counted from `first`, and of its columns."""

    values: Floats
    first: int = 0
    columns: Floats = field(default_factory=lambda: np.empty(0))

    def of(self, options: Indices) -> Floats:
        """The value of each of these options, which must be in order."""
        values = np.zeros(len(options))
        own = slice(*np.searchsorted(options, [self.first, self.first + len(self.values)]))
        values[own] = self.values[options[own] - self.first]
        return values


Conditions: TypeAlias = dict[tuple[Measure, int], float]
"""An entry (measure, sign): limit stands for the row sign × measure ≤ limit."""


class Responder(Protocol):
    """What the search asks of a follower. A `reply` is a whole plan, with the reply put in."""

    goal: Goal
    value: Measure
    """Its own cost."""
    knapsack: Knapsack
    """It tells which values tie."""

    def respond(self, plan: Indices, columns: Floats, run: Run, beam: float) -> Indices: ...

    def needs(self, reply: Indices) -> Iterator[tuple[Measure, int, float, float]]:
        """Yield each row sign × measure ≤ limit that the reply needs, with its least violation."""

    def comparisons(self, reply: Indices) -> tuple[Conditions, Conditions, Conditions]:
        """Say that a plan is as good to the follower, is better, and is as dear to the leader."""


@dataclass
class Relaxation:
    """A high-point relaxation, in which the leader picks the replies too."""

    knapsack: Knapsack
    followers: Sequence[Responder]
    most_priced_rows: float = math.inf
    """A node with more rows goes to a MILP solver at once."""
    cuts: Conditions = field(default_factory=dict)

    def narrowed(self, options: Indices, conditions: Conditions) -> Knapsack:
        """The relaxation on these options, with a row for each cut and each condition."""
        knapsack = self.knapsack.only(options)
        if not knapsack.sizes.all():
            return knapsack
        for (measure, sign), limit in _joined(self.cuts, conditions).items():
            values, columns = sign * measure.of(options), sign * measure.columns
            if columns.any():
                knapsack = knapsack.with_rows(values[None], np.array([limit]), columns[None])
            else:
                knapsack = capped(knapsack, values, limit)
        return knapsack


class BestPlan(Incumbent[Solution]):
    """The best plan with true replies, among the options of one knapsack problem."""

    def __init__(self, knapsack: Knapsack, goal: Goal, gap: float | None = None) -> None:
        """`gap` is the relative gap at which the user lets the search stop."""
        # All plans that are sure to fail are equally bad.
        super().__init__(lambda cost: knapsack.better_than(min(cost, goal.dead)))
        self.goal, self.gap = goal, gap or 0.0

    @property
    def proved(self) -> bool:
        size = min(abs(self.goal.value(cost)) for cost in (self.bound, self.cost)) * self.goal.scale
        allowed = max(self.gap * size, 10 * EXACT_GAP * abs(self.cost))
        return super().proved or self.cost - self.bound <= allowed < math.inf

    def for_part(self, knapsack: Knapsack) -> "BestPlan":
        """Start a search whose plans or bound do not carry over as they are."""
        part = BestPlan(knapsack, self.goal, self.gap)
        part.cutoff, part.bound, part.cost = self.cutoff, self.bound, self.cost
        return part

    def take_bound(self, part: "BestPlan") -> None:
        """Take the bound from a search of a relaxation."""
        self.bound = max(self.bound, min(part.bound, part.cost))

    def keep(self, solution: Solution | None) -> None:
        if solution is not None:
            self.offer(solution.cost, solution)

    def as_solution(self) -> Solution:
        bound = min(self.bound, self.cost)
        return replace(self.solution or Solution(), bound=bound, finished=self.proved)

    def __str__(self) -> str:
        best, bound = self.goal.value(self.cost), self.goal.value(self.bound)
        return f"gap {(best - bound) / abs(best):.3%}" if 0 < abs(best) < math.inf else "no gap yet"


def branch_and_bound(
    relaxation: Relaxation, best: BestPlan, run: Run, options: Indices | None = None
) -> Iterator[int]:
    """Improve `best` until it is proved or time runs out. Yield the next node's size."""
    if options is None:
        options = np.arange(len(relaxation.knapsack.cost))
    tree = BestFirst[tuple[Conditions, Indices, Floats]](({}, options, np.full(1, np.nan)), best)
    for bound, (conditions, options, parent) in tree.nodes(run):
        if best.proved:
            return
        yield len(options)
        run.progress(f"{len(tree)} nodes open, {best}")
        knapsack = relaxation.narrowed(options, conditions)
        by_milp = len(knapsack.limit) > relaxation.most_priced_rows
        found = solve_knapsack(knapsack, run.quietly(), cutoff=best.cutoff, by_milp=by_milp)
        bound = max(bound, found.bound)
        if not found.finished:
            tree.give_up(bound)
        if found.selection is None:
            continue
        plan = options[found.selection]
        point = np.r_[plan, found.column_values]
        try:
            # Round-off may let the parent's solution through the rows that exclude it.
            if np.array_equal(point, parent):
                raise Stopped
            branches = examine(relaxation, plan, found.column_values, best, run)
        except Stopped:
            tree.give_up(bound)
            continue
        if found.lower_bounds is not None:
            options = options[found.lower_bounds <= best.cutoff]
        for branch in branches:
            tree.push(bound, (_joined(conditions, branch), options, point))


def examine(
    relaxation: Relaxation,
    plan: Indices,
    columns: Floats,
    best: BestPlan,
    run: Run,
    beam: float = TIE_BEAM,
) -> list[Conditions]:
    """Offer the leader's choice with its true replies. If they differ, return the branches."""
    knapsack, true_plan = relaxation.knapsack, plan
    branches: list[Conditions] = []
    dearest = -math.inf
    for follower in relaxation.followers:
        reply = follower.respond(plan, columns, run.quietly(), beam)
        value, least = (float(follower.value.of(each).sum()) for each in (plan, reply))
        cost, true_cost = (float(knapsack.cost[each].sum()) for each in (plan, reply))
        is_best = follower.knapsack.better_than(value) < least or least >= follower.goal.dead
        if is_best and (not run.pessimistic or knapsack.better_than(true_cost) < cost):
            continue
        true_plan = np.where(reply != plan, reply, true_plan)
        if true_cost > dearest:
            dearest, branches = true_cost, list(_branches(relaxation, follower, reply, run))
    if not branches or knapsack.fits(true_plan, columns):
        best.keep(knapsack.solution(true_plan, columns))
    return branches


def _branches(
    relaxation: Relaxation, follower: Responder, reply: Indices, run: Run
) -> Iterator[Conditions]:
    fits: Conditions = {}
    for measure, sign, limit, violation in follower.needs(reply):
        yield {**fits, (measure, -sign): -limit - violation}
        fits[measure, sign] = limit
    as_good, better, as_dear = follower.comparisons(reply)
    if not fits:
        relaxation.cuts = _joined(relaxation.cuts, as_good)
    if run.pessimistic:
        yield fits | better
        as_good |= as_dear
    yield fits | as_good


def _joined(first: Conditions, second: Conditions) -> Conditions:
    return first | {key: min(limit, first.get(key, limit)) for key, limit in second.items()}


def best_reply(own: Knapsack, leader_cost: Floats, dead: float, run: Run, beam: float) -> Indices:
    """Of a follower's best replies find the leader's favourite, or its worst. There must be one.

    Any best reply will do for an optimist, who seeks the favourite with at most `beam` states.
    Raises `Stopped`.
    """
    first = solve_knapsack(own, run)
    reply = _proved(first)
    if not leader_cost.any() or not (beam or run.pessimistic):
        return reply
    ties = replace(among_ties(own, first, dead), cost=leader_cost, grain=0.0)
    if not run.pessimistic:
        second = solve_knapsack(ties, run, cutoff=float(leader_cost[reply].sum()), beam=beam)
        return reply if second.selection is None else second.selection
    # A maximum is found only to a share of the dearest options, which no tie may come near to.
    # So those that the answer rules out are dropped, until it is found on its own scale.
    options = np.arange(len(leader_cost))
    while True:
        part = ties.only(options)
        reply = options[_proved(solve_knapsack(replace(part, cost=-part.cost), run))]
        worst, scale = leader_cost[reply].sum(), part.most(part.cost).sum()
        possible = part.cost <= 2 * worst + SOLVER_ZERO * scale
        if possible.all() or scale <= _FEW_DIGITS * worst:
            return reply
        options = options[possible]


def _proved(solution: Solution) -> Indices:
    if solution.selection is None or not solution.finished:
        raise Stopped
    return solution.selection


def refuse_coupling(row: Row) -> Declined:
    """The branches do not say that a leader's row must hold for every one of the best replies."""
    for variable in (row.symbols[column] for column in row.linear):
        if row.lower == row.upper and variable.is_continuous():
            return Declined(
                f"an equation ties the leader's {variable.name} to a follower's variables: for a "
                "pessimistic answer, make it an Expression"
            )
    return Declined(
        f"the leader's constraint {row.name} holds a follower's variables: for a pessimistic "
        "answer, move it into the follower"
    )
