"""Branch and bound on the followers' replies.

A node solves the high-point relaxation. If a follower would really make another reply q, then in
any bilevel feasible point either q does not fit into the room that the leader leaves, or the
follower does as well as with q. Those cases are the children, and none holds the node's solution.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import TIE, Solution, better_than, tied_with
from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.tolerances import EXACT_GAP, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.bilevel.follower import Reply
from bimaint.solvers.tabulated.bilevel.high_point import Conditions, HighPointRelaxation
from bimaint.solvers.tabulated.rows import Goal
from bimaint.solvers.tabulated.work import Work

TIE_BEAM = 4096
"""States with which an optimist's favourite among the ties is sought, for a better incumbent."""

_NODE_WORK, _MAX_NODE_WORK = 500, 20_000
"""A node's work is counted in options: those of its relaxation and this many more, up to a cap."""
_FIRST_PAUSE = 200_000
_STALLED_WORK = 2_000_000
"""With no time limit, a search ends if after this much it doubles its work and keeps its gap."""
_GAP = 10 * EXACT_GAP


@dataclass
class Incumbent:
    """The best true answer so far, and the best bound."""

    goal: Goal
    cutoff: float = math.inf
    """Only answers that cost at most this are still of interest."""
    gap: float = 0.0
    """The relative gap at which the user lets the search stop."""
    bound: float = -math.inf
    solution: Solution = field(default_factory=Solution)
    relaxation: HighPointRelaxation | None = None

    @property
    def proved(self) -> bool:
        if self.bound > self.cutoff or self.bound == math.inf:
            return True
        return self._within(max(_GAP, self.gap))

    @property
    def near_enough(self) -> bool:
        return self.gap > 0 and self._within(self.gap)

    def _within(self, gap: float) -> bool:
        size = min(abs(self.goal.value(cost)) for cost in (self.bound, self.solution.cost))
        return self.solution.cost - self.bound <= gap * size * self.goal.scale < math.inf

    def offer(self, relaxation: HighPointRelaxation, selection: Indices, columns: Floats) -> float:
        cost = float(
            relaxation.knapsack.cost[selection].sum() + relaxation.knapsack.columns.cost @ columns
        )
        if cost <= self.cutoff:
            self.solution = Solution(selection=selection, column_values=columns, cost=cost)
            self.relaxation = relaxation
            # All plans that are sure to fail are equally bad.
            self.cutoff = better_than(min(cost, self.goal.dead), relaxation.knapsack.grain)
            if len(columns):
                self.cutoff -= SOLVER_ZERO * abs(cost)
        return cost

    def restate(self, high_point: HighPointRelaxation, run: Run) -> None:
        """Put the answer in terms of the tables' own options, at its exact cost."""
        if self.relaxation not in (None, high_point) and self.solution.selection is not None:
            assert self.relaxation is not None
            selection = self.relaxation.expand(self.solution.selection, run)
            self.bound, self.cutoff = min(self.bound, self.solution.cost), math.inf
            self.offer(high_point, selection, self.solution.column_values)

    def as_solution(self) -> Solution:
        return replace(
            self.solution, bound=min(self.bound, self.solution.cost), finished=self.proved
        )

    def describe(self) -> str:
        best, bound = self.goal.value(self.solution.cost), self.goal.value(self.bound)
        gap = (best - bound) / abs(best) if 0 < abs(best) < math.inf else 1.0
        return "no plan yet" if self.relaxation is None else f"gap {gap:.3%}"


def branch_and_bound(
    relaxation: HighPointRelaxation, best: Incumbent, run: Run, most_nodes: float = math.inf
) -> Iterator[None]:
    """Improve `best` until it is proved, or time or nodes run out. Yields where it may pause."""
    numbers = itertools.count()
    everything = np.arange(len(relaxation.knapsack.cost))
    nodes: list[tuple[float, int, Conditions, Indices]] = [(best.bound, 0, {}, everything)]
    unresolved, solved = math.inf, 0
    work, earlier_gap = Work(_FIRST_PAUSE), math.inf
    while True:
        best.bound = max(best.bound, min(unresolved, nodes[0][0] if nodes else math.inf))
        if (
            not nodes
            or nodes[0][0] > best.cutoff
            or best.near_enough
            or solved >= most_nodes
            or run.stopped
        ):
            return
        if work.pause_after(min(_NODE_WORK + len(nodes[0][3]), _MAX_NODE_WORK)):
            gap = best.cutoff - best.bound
            stalled = work.done > _STALLED_WORK and not gap < 0.9 * earlier_gap
            if stalled and math.isinf(run.deadline):
                return
            earlier_gap = gap
            yield
        run.progress(f"{solved} nodes, {len(nodes)} open, {best.describe()}")

        bound, _, conditions, options = heapq.heappop(nodes)
        solution = solve_knapsack(
            relaxation.narrowed(options, conditions), run.quietly(), cutoff=best.cutoff
        )
        bound, solved = max(bound, solution.bound), solved + 1
        if not solution.finished:
            unresolved = min(unresolved, bound)
        if solution.selection is None:
            continue
        try:
            branches = examine(
                relaxation, options[solution.selection], solution.column_values, best, run
            )
        except Stopped:
            unresolved = min(unresolved, bound)
            continue
        if solution.lower_bounds is not None:
            options = options[solution.lower_bounds <= best.cutoff]
        for branch in branches if bound <= best.cutoff else ():
            child = _tightened(conditions, branch)
            if child == conditions:  # round-off let the node's answer through its own conditions
                unresolved = min(unresolved, bound)
            else:
                heapq.heappush(nodes, (bound, -next(numbers) - 1, child, options))


def examine(
    relaxation: HighPointRelaxation,
    selection: Indices,
    columns: Floats,
    best: Incumbent,
    run: Run,
    beam: float = TIE_BEAM,
) -> list[Conditions]:
    """Offer the leader's choice with its true replies. If they differ, return the branches."""
    knapsack, true_selection = relaxation.knapsack, selection.copy()
    branches: list[Conditions] = []
    widest = -math.inf
    for number, block in enumerate(relaxation.blocks):
        own = selection[block.groups]
        room = block.follower.room(knapsack, selection, columns, own)
        reply = block.best_reply(room, run.quietly(), beam)
        value = float(block.value[own - block.options.start].sum())
        cost = float(knapsack.cost[own].sum())
        as_good = (
            value <= tied_with(tied_with(reply.value)) or reply.value >= block.follower.goal.dead
        )
        if as_good and (not run.pessimistic or reply.cost <= tied_with(tied_with(cost))):
            continue
        true_selection[block.groups] = reply.selection + block.options.start
        if reply.cost - cost > widest:
            widest = reply.cost - cost
            branches = list(_branches(relaxation, number, reply, run.pessimistic))
    used = knapsack.usage[:, true_selection].sum(axis=1) + knapsack.columns.usage @ columns
    slack = np.where(
        knapsack.columns.usage.any(axis=1), SOLVER_ZERO * (1 + np.abs(knapsack.limit)), 0.0
    )
    if not branches or np.all(used <= knapsack.limit + slack):
        best.offer(relaxation, true_selection, columns)
    return branches


def _branches(
    relaxation: HighPointRelaxation, number: int, reply: Reply, pessimistic: bool
) -> Iterator[Conditions]:
    follower = relaxation.blocks[number].follower
    fits: Conditions = {}
    for row in np.flatnonzero(follower.is_linking & follower.can_bind & (reply.usage > 0)).tolist():
        yield {**fits, (number, "room below", row): float(reply.usage[row])}
        fits[number, "room at least", row] = float(reply.usage[row])
    indifferent = reply.value >= follower.goal.dead
    cap = math.inf if indifferent else tied_with(reply.value)
    if not pessimistic:
        yield {**fits, (number, "value at most", 0): cap}
        return
    strictly = better_than(min(reply.value, follower.goal.dead), follower.goal.grain)
    yield {**fits, (number, "value at most", 0): strictly}
    worst = reply.cost * (1 - TIE)
    yield {**fits, (number, "value at most", 0): cap, (number, "cost at least", 0): worst}


def _tightened(conditions: Conditions, branch: Conditions) -> Conditions:
    merged = dict(conditions)
    for key, amount in branch.items():
        tighter = max if key[1].endswith("at least") else min
        merged[key] = tighter(amount, merged.get(key, amount))
    return merged
