"""One follower's part of the tables, and how the other levels' rows bear on it."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import Columns, Knapsack
from bimaint.solvers.base.rounding import may_tie
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.reply_search.branching import best_reply
from bimaint.solvers.tabulated.allowances import Funding
from bimaint.solvers.tabulated.tables import Tables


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

        leaders = int(np.searchsorted(tables.group_level, 1))
        self.taken = whole.usage[self.rows, : whole.starts[leaders]]
        """What the leader's options take of the follower's rows."""
        self.columns = columns = whole.columns.usage[self.rows]
        has_columns = columns.any(axis=1)
        self.is_linking = self.is_allowance | self.taken.any(axis=1) | has_columns
        inexact = np.any((columns != 0) & ((columns % 1 != 0) | ~whole.columns.integer), axis=1)
        span = self.knapsack.most(self.knapsack.usage).sum(axis=1)
        self.margin = np.where(inexact, np.maximum(FEASIBILITY, SOLVER_ZERO * span), 1.0)
        """How much less slack than a reply needs counts as too little."""
        self.limit = np.where(inexact, self.knapsack.limit, np.floor(self.knapsack.limit))
        # Keeping the margin moves a column by a little, which may cost the leader this much.
        weights = np.where(columns != 0, np.abs(columns), math.inf).min(axis=1, initial=math.inf)
        moves = (self.margin / weights)[inexact].sum()
        self.margin_cost = 2 * float(moves * np.abs(whole.columns.cost).max(initial=0.0))

        most_taken = whole.most(whole.usage[self.rows])[:, :leaders].sum(axis=1)
        self.can_bind = self.is_allowance | has_columns | (span + most_taken > self.limit)
        self.most_slack = np.minimum(span, np.where(has_columns, math.inf, self.limit))
        self.mirrors: dict[int, tuple[int, float]] = {}
        """The leader's rows that only repeat one of the follower's: which, and by what factor."""
        self.carried: list[int] = []
        """The leader's rows that rise with this follower's allowances in some other way."""
        self.coupling: list[int] = []
        """The leader's other rows that depend on this follower."""
        others = np.setdiff1d(np.arange(len(whole.limit)), self.rows)
        for row in others[whole.usage[others, self.options].any(axis=1)].tolist():
            self._classify(whole, row, isinstance(tables.rows[row], Funding))

    def best_reply(self, slack: Floats, run: Run, beam: float = math.inf) -> Indices:
        own = replace(self.knapsack, limit=slack)
        return best_reply(own, self.leader_cost, self.goal.dead, run, beam)

    def groups_by_direction(self) -> Indices:
        """Order the groups by their ratio of the resources, in which lists grow slowest."""
        reach = self.knapsack.most(self.knapsack.usage) / np.maximum(self.most_slack, 1.0)[:, None]
        first, second = [*reach[self.can_bind], *np.zeros((2, reach.shape[1]))][:2]
        return np.argsort(np.arctan2(second, first), kind="stable")

    def _classify(self, whole: Knapsack, row: int, is_funding: bool) -> None:
        usage = whole.usage[row, self.options]
        for own in np.flatnonzero(self.is_allowance).tolist():
            mine = self.knapsack.usage[own]
            factor = float(usage.max() / mine.max()) if mine.any() else 0.0
            # Rows with no common unit are rounded, so they agree only to their last digits.
            if factor and may_tie(usage, factor * mine, SOLVER_ZERO * usage).all():
                self.mirrors[row] = own, factor
                if not whole.columns.usage[row].any():
                    most = np.floor(whole.limit[row] / factor * (1 + SOLVER_ZERO))
                    self.most_slack[own] = min(self.most_slack[own], most)
                return
        (self.carried if is_funding else self.coupling).append(row)
