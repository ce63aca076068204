"""Knapsack interdiction: a leader with one budget forbids items to a follower with one capacity.

Depth-first search over the items, best profit per weight first. The items decided so far give the
follower an ordinary knapsack table. For the rest, a follower that had to take or leave each item
before it saw the leader's next move would earn no more than the real one, and that problem is a
dynamic programme. The bound is from Weninger and Fukasawa, "A Fast Combinatorial Algorithm for the
Bilevel Knapsack Problem with Interdiction Constraints".
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel
from bimaint.solvers.methods.branch_and_cut.interdiction import InterdictedFollower, interdicted

_Profits: TypeAlias = NDArray[np.signedinteger]
"""The follower's best profit for each capacity, along the last axis."""
_Node: TypeAlias = tuple[int, int, int, _Profits, int]
"""Its bound, the next item, the budget left, the follower's table, the forbidden items as bits."""

_MOST_CELLS = 50_000_000
_COARSEST_GRID = 64
# A finer table is built once the search has cost about as much as that would.
_CELLS_PER_NODE = 3000


def find_knapsack(bilevel: LinearBilevel) -> "KnapsackInterdiction | None":
    if len(bilevel.followers) != 1:
        return None
    follower = bilevel.followers[0]
    if (structure := interdicted(bilevel, follower)) is None or len(structure.limits) != 1:
        return None
    switches, columns = structure.switches, np.arange(len(bilevel.cost))
    on_items = bilevel.rows_with(np.isin(columns, follower.own))
    budgets = np.flatnonzero(~on_items & bilevel.rows_with(columns >= 0))
    if (
        sorted([*follower.own, *switches]) != columns.tolist()
        or not (follower.integral_cost and follower.integral_rows.all() and follower.integer.all())
        or (follower.upper != 1).any()
        or not bilevel.opposes(follower)
        or (on_items & ~follower.rows).any()
        or len(budgets) != 1
        or not bilevel.integral_rows[budgets[0]]
    ):
        return None
    prices, row = bilevel.dense(budgets, switches)[0], budgets[0]
    least, budget = bilevel.row_lower[row], bilevel.row_upper[row]
    if (prices <= 0).all():
        prices, least, budget = -prices, -budget, -least
    if (
        (prices < 0).any()
        or (follower.cost > 0).any()
        or not least <= 0 <= budget
        or not 0 <= structure.limits[0] <= _MOST_CELLS // (5 * len(prices))
    ):
        return None
    return KnapsackInterdiction(bilevel, structure, prices, int(min(budget, prices.sum())))


class KnapsackInterdiction:
    """Its items are in order of profit per weight. An item's price is the cost of forbidding it."""

    def __init__(
        self, bilevel: LinearBilevel, structure: InterdictedFollower, prices: Floats, budget: int
    ) -> None:
        costs, weights = structure.follower.cost, structure.weights[0]
        order = np.lexsort((prices, costs / np.maximum(weights, SOLVER_ZERO)))
        items = np.array([-costs, weights, prices], dtype=int)[:, order]
        self.profits, self.weights, self.prices = items.tolist()
        self.items, self.switches = structure.follower.own[order], structure.switches[order]
        self.bilevel, self.budget, self.capacity = bilevel, budget, int(structure.limits[0])
        self.cutoff, self.forbidden = math.inf, 0
        self.empty = np.zeros(self.capacity + 1, np.min_scalar_type(-1 - sum(self.profits)))

    def solve(self, run: Run) -> tuple[Floats, float]:
        """Return the best point found, and a lower bound on the follower's profit."""
        count = len(self.profits)
        finest, grid = max(2, math.isqrt(_MOST_CELLS // (count + 1))), _COARSEST_GRID
        while True:
            grid = min(grid, finest)
            last = grid == finest or grid > max(self.budget, self.capacity)
            most_nodes = math.inf if last else count * grid**2 * 9 / _CELLS_PER_NODE
            lower_bound = self._explore(grid, most_nodes, run)
            if lower_bound >= self.cutoff or run.stopped:
                return self._best_point(), min(lower_bound, self.cutoff)
            grid *= 3

    def _explore(self, grid: int, most_nodes: float, run: Run) -> float:
        """Search with tables of about grid × grid cells an item, and return a lower bound."""
        budget_step, capacity_step = self.budget // grid + 1, self.capacity // grid + 1
        future = self._alternating_profits(budget_step, capacity_step)

        def node(item: int, budget: int, table: _Profits, forbidden: int) -> _Node:
            bound = int((table[::-capacity_step] + future[item, budget // budget_step]).max())
            return bound, item, budget, table, forbidden

        stack, nodes = [node(0, self.budget, self.empty, 0)], 0
        while stack:
            nodes += 1
            if self.cutoff < math.inf and (nodes > most_nodes or run.stopped):
                break
            bound, item, budget, table, forbidden = stack.pop()
            if bound >= self.cutoff:
                continue
            if item == len(self.profits):
                self.cutoff, self.forbidden = self.bilevel.cutoff(bound, run.gap), forbidden
                run.progress(f"knapsack interdiction: {nodes} nodes")
                continue
            children = [node(item + 1, budget, self._with_item(table, item), forbidden)]
            left = budget - self.prices[item]
            if left >= 0:
                child = node(item + 1, left, table, forbidden | 1 << item)
                children.insert(1 if child[0] <= children[0][0] else 0, child)
            stack += children
        return min((entry[0] for entry in stack), default=math.inf)

    def _best_point(self) -> Floats:
        """Return the best interdiction, with the follower's best reply to it."""
        point, tables = np.zeros(len(self.bilevel.cost)), [self.empty]
        for item, switch in enumerate(self.switches):
            point[switch] = self.forbidden >> item & 1
            tables.append(tables[-1] if point[switch] else self._with_item(tables[-1], item))
        capacity = self.capacity
        for item in reversed(range(len(self.items))):
            if tables[item + 1][capacity] > tables[item][capacity]:
                point[self.items[item]] = 1
                capacity -= self.weights[item]
        return point

    def _with_item(self, table: _Profits, item: int, capacity_step: int = 1) -> _Profits:
        """Return the table with one more item on offer."""
        weight, result = -(-self.weights[item] // capacity_step), table.copy()
        if (fitting := table.shape[-1] - weight) > 0:
            packed = table[..., :fitting] + self.profits[item]
            np.maximum(table[..., weight:], packed, out=result[..., weight:])
        return result

    def _alternating_profits(self, budget_step: int, capacity_step: int) -> _Profits:
        """Return the profit from each item on, by budget and capacity, rounded down."""
        count, budgets = len(self.profits), self.budget // budget_step + 1
        shape = count + 1, budgets, self.capacity // capacity_step + 1
        future = np.zeros_like(self.empty, shape=shape)
        for item in reversed(range(count)):
            future[item] = self._with_item(future[item + 1], item, capacity_step)
            price = self.prices[item] // budget_step
            if price < budgets:
                paying = future[item, price:]
                np.minimum(paying, future[item + 1, : budgets - price], out=paying)
        return future
