"""Knapsack interdiction: a leader with one budget forbids items to a follower with one capacity.

Depth-first search over the items, best profit per weight first. The items decided so far give the
follower an ordinary knapsack table. For the rest, a follower that had to take or leave each item
before it saw the leader's next move would earn no more than the real one, and that problem is a
dynamic programme. The bound is from Weninger and Fukasawa, "A Fast Combinatorial Algorithm for the
Bilevel Knapsack Problem with Interdiction Constraints".
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bimaint.solvers.backends.linear_form import dense, row_sums
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel
from bimaint.solvers.methods.branch_and_cut.binary_cuts import find_interdiction, opposition

Table: TypeAlias = NDArray[np.signedinteger]
_Node: TypeAlias = tuple[int, int, int, Table, int]
"""Its bound, the next item, the budget left, the follower's table, the forbidden items as bits."""

_MOST_CELLS = 50_000_000
_COARSEST_GRID = 64
# A finer table is built once the search has cost about as much as that would.
_CELLS_PER_NODE = 3000


@dataclass(frozen=True, kw_only=True)
class Knapsack:
    """Items are in order of profit per weight."""

    profits: list[int]
    weights: list[int]
    prices: list[int]
    """What it costs to forbid each item."""
    capacity: int
    budget: int
    items: Indices
    switches: Indices
    ratio: float
    """The leader's scaled objective per unit of profit."""


def find_knapsack(bilevel: LinearBilevel) -> Knapsack | None:
    if len(bilevel.followers) != 1:
        return None
    follower, program = bilevel.followers[0], bilevel.program
    structure, ratio = find_interdiction(bilevel, follower), opposition(bilevel, follower)
    if structure is None or ratio is None or structure.plain_rows.sum() != 1:
        return None
    switches, packing = structure.switches, structure.plain_rows.argmax()
    on_items = row_sums(program, np.isin(program.entry_column, follower.own)) > 0
    budgets = np.flatnonzero(~on_items & (row_sums(program, np.abs(program.entry_value)) > 0))
    if (
        sorted([*follower.own, *switches]) != list(range(len(program.cost)))
        or not (follower.whole_cost and follower.whole_rows.all() and follower.integer.all())
        or (follower.upper != 1).any()
        or (on_items & ~follower.rows).any()
        or len(budgets) != 1
    ):
        return None
    prices, row = dense(program, budgets, switches)[0], budgets[0]
    least, budget = program.row_lower[row], program.row_upper[row]
    if (prices <= 0).all():
        prices, least, budget = -prices, -budget, -least
    profits, weights = -follower.cost, follower.own_matrix[packing]
    capacity = follower.limit[packing]
    if (
        (prices < 0).any()
        or (prices != np.round(prices)).any()
        or (profits < 0).any()
        or not least <= 0 <= budget
        or not 0 <= capacity <= _MOST_CELLS // (5 * len(profits))
    ):
        return None
    order = np.lexsort((prices, -profits / np.maximum(weights, SOLVER_ZERO)))
    return Knapsack(
        profits=profits[order].astype(int).tolist(),
        weights=weights[order].astype(int).tolist(),
        prices=prices[order].astype(int).tolist(),
        capacity=int(capacity),
        budget=int(min(budget + bilevel.slack[row], prices.sum())),
        items=follower.own[order],
        switches=switches[order],
        ratio=ratio,
    )


def solve_knapsack(knapsack: Knapsack, bilevel: LinearBilevel, run: Run) -> tuple[Floats, float]:
    """The best point found, and a lower bound on the leader's scaled objective."""
    search, count = _Search(knapsack, bilevel, run), len(knapsack.profits)
    finest, grid = max(2, math.isqrt(_MOST_CELLS // (count + 1))), _COARSEST_GRID
    while True:
        grid = min(grid, finest)
        last = grid == finest or grid > max(knapsack.budget, knapsack.capacity)
        lower_bound = search.explore(
            grid, math.inf if last else count * grid**2 * 9 / _CELLS_PER_NODE
        )
        if lower_bound >= search.cutoff or run.stopped:
            break
        grid *= 3
    point = np.zeros(2 * count)
    point[knapsack.switches] = [search.forbidden >> item & 1 for item in range(count)]
    point[knapsack.items] = search.packing()
    return point, knapsack.ratio * min(lower_bound, search.cutoff)


class _Search:
    def __init__(self, knapsack: Knapsack, bilevel: LinearBilevel, run: Run) -> None:
        self.knapsack, self.bilevel, self.run = knapsack, bilevel, run
        self.cutoff, self.forbidden = math.inf, 0
        self.empty = np.zeros(knapsack.capacity + 1, np.min_scalar_type(-1 - sum(knapsack.profits)))
        # Rather than forbid an item, forbid one that is as cheap, as light and as profitable.
        merits = np.array([np.negative(knapsack.profits), knapsack.weights, knapsack.prices]).T
        self.forbid_first = [
            sum(1 << int(other) for other in np.flatnonzero((merits[:item] <= own).all(axis=1)))
            for item, own in enumerate(merits)
        ]

    def explore(self, grid: int, most_nodes: float) -> float:
        """Search with tables of about grid × grid cells an item. Returns a bound on the profit."""
        knapsack, count = self.knapsack, len(self.knapsack.profits)
        budget_step, capacity_step = knapsack.budget // grid + 1, knapsack.capacity // grid + 1
        future = self._alternating_profits(budget_step, capacity_step)

        def node(item: int, budget: int, table: Table, forbidden: int) -> _Node:
            bound = int((table[::-capacity_step] + future[item, budget // budget_step]).max())
            return bound, item, budget, table, forbidden

        stack, nodes = [node(0, knapsack.budget, self.empty, 0)], 0
        while stack:
            nodes += 1
            if self.cutoff < math.inf and (nodes > most_nodes or self.run.stopped):
                break
            bound, item, budget, table, forbidden = stack.pop()
            if bound >= self.cutoff:
                continue
            if item == count:
                self.cutoff, self.forbidden = bound, forbidden
                if self.run.gap:
                    cutoff = self.bilevel.cutoff(knapsack.ratio * bound, self.run.gap)
                    self.cutoff = cutoff / knapsack.ratio
                self.run.progress(f"knapsack interdiction: {nodes} nodes")
                continue
            children = [node(item + 1, budget, self._with_item(table, item), forbidden)]
            left = budget - knapsack.prices[item]
            if left >= 0 and not self.forbid_first[item] & ~forbidden:
                child = node(item + 1, left, table, forbidden | 1 << item)
                children.insert(child[0] <= children[0][0], child)
            stack += children
        return min((entry[0] for entry in stack), default=math.inf)

    def packing(self) -> list[bool]:
        """The follower's best reply to the best interdiction."""
        tables, room = [self.empty], self.knapsack.capacity
        for item in range(len(self.knapsack.profits)):
            open_to_it = not self.forbidden >> item & 1
            tables.append(self._with_item(tables[-1], item) if open_to_it else tables[-1])
        taken = []
        for item in reversed(range(len(self.knapsack.profits))):
            taken.append(bool(tables[item + 1][room] > tables[item][room]))
            room -= self.knapsack.weights[item] * taken[-1]
        return taken[::-1]

    def _with_item(self, table: Table, item: int, capacity_step: int = 1) -> Table:
        """The best profit for each capacity, along the last axis, with one more item on offer."""
        weight, result = -(-self.knapsack.weights[item] // capacity_step), table.copy()
        if (fitting := table.shape[-1] - weight) > 0:
            packed = table[..., :fitting] + self.knapsack.profits[item]
            np.maximum(table[..., weight:], packed, out=result[..., weight:])
        return result

    def _alternating_profits(self, budget_step: int, capacity_step: int) -> Table:
        """The profit from each item on, by budget and capacity, rounded against the follower."""
        knapsack, count = self.knapsack, len(self.knapsack.profits)
        shape = (
            count + 1,
            knapsack.budget // budget_step + 1,
            knapsack.capacity // capacity_step + 1,
        )
        future = np.zeros_like(self.empty, shape=shape)
        for item in reversed(range(count)):
            future[item] = self._with_item(future[item + 1], item, capacity_step)
            price = knapsack.prices[item] // budget_step
            if price < shape[1]:
                paying = future[item, price:]
                np.minimum(paying, future[item + 1, : shape[1] - price], out=paying)
        return future
