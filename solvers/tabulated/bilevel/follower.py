"""One follower's part of the tables, and its best reply to what the leader leaves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import (
    CUTOFF_MARGIN,
    Columns,
    Knapsack,
    capped,
    tied_with,
)
from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.tolerances import FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.tables import Tables


@dataclass(frozen=True)
class Reply:
    selection: Indices
    """Counted from the follower's first option."""
    usage: Floats
    """In the follower's rows."""
    value: float
    """The follower's own cost."""
    cost: float
    """What it adds to the leader's."""


class TabulatedFollower:
    def __init__(self, tables: Tables, level: int, whole: Knapsack) -> None:
        """`whole` is `tables.knapsack`, perhaps with another cost or with leader's rows added."""
        self.goal = tables.goals[level]
        first, last = np.searchsorted(tables.group_level, [level, level + 1]).tolist()
        self.groups = slice(first, last)
        self.options = slice(int(whole.starts[first]), int(whole.starts[last]))
        self.rows = np.flatnonzero(tables.row_level == level)
        self.is_allowance = tables.is_allowance[self.rows]
        self.leader_cost = whole.cost[self.options]
        self.knapsack = Knapsack(
            starts=whole.starts[first : last + 1] - self.options.start,
            cost=self.goal.cost[self.options],
            usage=whole.usage[self.rows, self.options],
            limit=whole.limit[self.rows],
            columns=Columns.none(len(self.rows)),
            grain=self.goal.grain,
        )

        self._leader_groups = int(np.searchsorted(tables.group_level, 1))
        taken = whole.usage[self.rows, : whole.starts[self._leader_groups]]
        columns = whole.columns.usage[self.rows]
        self._has_columns = columns.any(axis=1)
        self.is_linking = self.is_allowance | taken.any(axis=1) | self._has_columns
        inexact = np.any((columns != 0) & ((columns % 1 != 0) | ~whole.columns.integer), axis=1)
        span = self.knapsack.most(self.knapsack.usage).sum(axis=1)
        self.margin = np.where(inexact, np.maximum(FEASIBILITY, SOLVER_ZERO * span), 1.0)
        """How much less room than a reply needs counts as too little."""
        self.limit = np.where(inexact, self.knapsack.limit, np.floor(self.knapsack.limit))

        most_taken = whole.most(whole.usage[self.rows])[:, : self._leader_groups].sum(axis=1)
        self.can_bind = self.is_allowance | self._has_columns | (span + most_taken > self.limit)
        self.most_room = np.minimum(span, np.where(self._has_columns, math.inf, self.limit))
        self.mirrors: dict[int, tuple[int, float]] = {}
        """The leader's rows that only repeat one of the follower's: which, and by what factor."""
        self.carried: list[int] = []
        """The leader's rows that rise with this follower's allowances in some other way."""
        self.coupling: list[int] = []
        """The leader's other rows that depend on this follower."""
        others = np.setdiff1d(np.arange(len(whole.limit)), self.rows)
        for row in others[whole.usage[others, self.options].any(axis=1)].tolist():
            self._classify(whole, row, tables.row_functions[row].only_through_allowances)

    def room(self, knapsack: Knapsack, selection: Indices, columns: Floats, own: Indices) -> Floats:
        """The limits that the leader's choice sets. `own` is this follower's part of it."""
        usage = knapsack.usage[self.rows]
        taken = usage[:, selection[: self._leader_groups]].sum(axis=1)
        left = self.limit - taken - knapsack.columns.usage[self.rows] @ columns
        left = np.floor(left + self.margin / 4)
        room: Floats = np.where(self.is_allowance, usage[:, own].sum(axis=1), left)
        return room

    def best_reply(self, room: Floats, run: Run, beam: float = math.inf) -> Reply:
        """Of the best replies the leader's favourite, or its worst. There must be a reply.

        Any best reply will do for an optimist, who seeks the favourite with at most `beam` states.
        """
        own = replace(self.knapsack, limit=room)
        tie_break = -self.leader_cost if run.pessimistic else self.leader_cost
        has_ties = self.leader_cost.any() and (run.pessimistic or beam > 0)
        solution = solve_knapsack(own, run, tie_break=tie_break if has_ties else None)
        if solution.selection is None or not solution.finished:
            raise Stopped(run.why_stopped)
        indifferent = solution.cost >= self.goal.dead
        ties = solution.ties or [solution.selection]
        if has_ties and (indifferent or solution.ties is None):
            cap = math.inf if indifferent else tied_with(solution.cost)
            second = tie_break - np.repeat(own.least(tie_break), own.sizes)
            among_ties = replace(capped(own, own.cost, cap), cost=second, grain=0.0)
            solution = solve_knapsack(among_ties, run, beam=math.inf if run.pessimistic else beam)
            if run.pessimistic and not solution.finished:
                raise Stopped(run.why_stopped)
            ties += [] if solution.selection is None else [solution.selection]
        return self.reply(min(ties, key=lambda tie: tie_break[tie].sum()))

    def groups_by_direction(self) -> Indices:
        """Groups that use the resources in like proportions together: lists then grow slowest."""
        reach = self.knapsack.most(self.knapsack.usage) / np.maximum(self.most_room, 1.0)[:, None]
        first, second = [*reach[self.can_bind], *np.zeros((2, reach.shape[1]))][:2]
        return np.argsort(np.arctan2(second, first), kind="stable")

    def reply(self, selection: Indices) -> Reply:
        return Reply(
            selection,
            self.knapsack.usage[:, selection].sum(axis=1),
            float(self.knapsack.cost[selection].sum()),
            float(self.leader_cost[selection].sum()),
        )

    def _classify(self, whole: Knapsack, row: int, only_through_allowances: bool) -> None:
        usage = whole.usage[row, self.options]
        for own in np.flatnonzero(self.is_allowance).tolist():
            mine = self.knapsack.usage[own]
            factor = float(usage.max() / mine.max()) if mine.any() else 0.0
            # Rows with no common unit are rounded, so they agree only to their last digits.
            if factor and np.allclose(usage, factor * mine, rtol=CUTOFF_MARGIN, atol=0):
                self.mirrors[row] = own, factor
                if not whole.columns.usage[row].any():
                    most = np.floor(whole.limit[row] / factor * (1 + CUTOFF_MARGIN))
                    self.most_room[own] = min(self.most_room[own], most)
                return
        (self.carried if only_through_allowances else self.coupling).append(row)
