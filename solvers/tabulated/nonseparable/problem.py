"""A single-level problem with outer functions, on arrays, and the best plan found for it."""

from typing import NamedTuple

import numpy as np

from bimaint.solvers.algorithms.best_first import Incumbent
from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.base.rounding import cutoff
from bimaint.solvers.base.tolerances import EXACT_GAP, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.nonseparable.criteria import OuterGoal, OuterRow
from bimaint.solvers.tabulated.nonseparable.outer import (
    Affine,
    Node,
    SeparableSum,
    sums_in,
    value_at,
)

_GAP = 10 * EXACT_GAP


class Plan(NamedTuple):
    selection: Indices
    column_values: Floats = np.empty(0)


class OuterProblem:
    """Minimise sign × `objective`, subject to the knapsack's rows and to `rows`."""

    def __init__(
        self, knapsack: Knapsack, columns: list[int], goal: OuterGoal, rows: list[OuterRow]
    ) -> None:
        self.knapsack, self.objective, self.sign = knapsack, goal.form.inner, goal.sign
        self.rows, self.columns, self.saturates = rows, columns, goal.saturates
        self.roots = [self.objective, *(row.inner for row in rows)]
        self.sums = sums_in(self.roots)
        self.constants = np.array([node.constant for node in self.sums])
        self.table = np.array([self.on_options(node) for node in self.sums])
        """Each sum's part on each option."""
        self.column_table = np.array([self.on_columns(node) for node in self.sums])

    def on_columns(self, node: Node) -> Floats:
        """Return the weight of each column in a function, which must be linear in them."""
        if isinstance(node, Affine):
            return np.array(node.weights) @ [self.on_columns(each) for each in node.arguments]
        weights = node.columns if isinstance(node, SeparableSum) else {}
        return np.array([weights.get(column, (0.0,))[0] for column in self.columns])

    def on_options(self, node: SeparableSum) -> Floats:
        values, starts = np.zeros(len(self.knapsack.cost)), self.knapsack.starts
        for group, table in node.tables.items():
            values[starts[group] : starts[group + 1]] = table
        return values

    def totals(self, plan: Plan) -> Floats:
        """Return the value of each sum."""
        selection, columns = plan
        totals: Floats = self.table[:, selection].sum(axis=1) + self.column_table @ columns
        totals += self.constants
        return totals

    def evaluate(self, totals: Floats) -> tuple[Floats, Floats]:
        """Return the cost at each column of totals, and for each row whether it is broken there."""
        known: dict[Node, Floats] = dict(zip(self.sums, totals, strict=True))
        broken = np.zeros((len(self.rows), totals.shape[1]), dtype=bool)
        for number, row in enumerate(self.rows):
            values = value_at(row.inner, known)
            slack = 0.0
            if any(node.columns for node in sums_in([row.inner])):
                terms = [np.abs(known[each]) for each in (row.inner, *row.inner.arguments)]
                slack = 10 * SOLVER_ZERO * np.max(terms, axis=0)
            broken[number] = ~((row.lower - slack <= values) & (values <= row.upper + slack))
        return self.sign * value_at(self.objective, known), broken

    def offer(self, plan: Plan, best: Incumbent[Plan]) -> bool:
        """Offer a plan at its true cost, if it meets the outer rows. Return whether it does."""
        costs, broken = self.evaluate(self.totals(plan)[:, None])
        if broken.any():
            return False
        best.offer(float(costs[0]), plan)
        return True


def incumbent(gap: float = _GAP) -> Incumbent[Plan]:
    """Start a search that looks only for plans that are better by this share."""
    return Incumbent(lambda cost: cutoff(cost, gap * abs(cost)))
