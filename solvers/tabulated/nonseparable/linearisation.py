"""The knapsack problem that relaxes a problem with outer functions on one box of its sums."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import Knapsack, whole_row
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.nonseparable.enclosure import Enclosure, weighted_sum
from bimaint.solvers.tabulated.nonseparable.outer import Node, propagate
from bimaint.solvers.tabulated.nonseparable.problem import OuterProblem

_LARGEST_PLAIN_SLACK = 1e9


@dataclass(frozen=True)
class BoxKnapsack:
    knapsack: Knapsack
    offset: float
    """What its costs leave out."""
    origins: list[tuple[int, int, float]]
    """A row of the knapsack, the outer row that it stands for, and its slack in that row."""
    outer_rows: int

    def row_prices(self, worth: Floats) -> Floats:
        """Price each outer row, from what all the slack in each knapsack row is worth."""
        prices = np.zeros(self.outer_rows)
        for row, outer, slack in self.origins:
            prices[outer] += worth[row] / slack if slack else 0.0
        return prices


class BoxPlanes:
    def __init__(self, problem: OuterProblem, axes: list[int], low: Floats, high: Floats) -> None:
        self.problem, self.axes, self.low, self.high = problem, axes, low, high
        self._units = np.eye(len(low))
        known: dict[Node, Enclosure] = {
            node: Enclosure(float(a), float(b), unit, 0.0, 0.0)
            for node, a, b, unit in zip(problem.sums, low, high, self._units, strict=True)
        }
        cost, *self.rows = (
            propagate(root, known, lambda node, parts: node.enclose(parts))
            for root in problem.roots
        )
        self.cost = weighted_sum(0.0, [problem.sign], [cost])
        self.least_cost = self.cost.low - 4 * ROUNDING * abs(self.cost.low)

    def error(self, row_weights: Floats, own_weight: float = 1.0) -> float:
        """Return how far the planes may lie from the objective and the rows, as a weighted sum."""
        weights, planes = [own_weight, *row_weights.tolist()], [self.cost, *self.rows]
        return math.fsum(w * (p.above - p.below) for w, p in zip(weights, planes, strict=True) if w)

    def relaxation(
        self, options: Indices, sides: Collection[tuple[int, int]] | None = None
    ) -> BoxKnapsack | None:
        """Return None if a row is sure to be broken. `sides` are (axis, ±1), by default all."""
        problem, part = self.problem, self.problem.knapsack.only(options)
        table = problem.table[:, options]
        ends = np.maximum(np.abs(part.least(table)), np.abs(part.most(table))).sum(axis=1)
        sizes = np.minimum(ends, np.abs(part.least(table)).sum(axis=1) + self.high - self.low)
        sizes += np.abs(problem.constants)

        def on_options(slopes: Floats | float, below: float) -> tuple[Floats, Floats, float]:
            """Split a plane into the options' excesses, the columns' weights and a constant."""
            slopes = slopes + np.zeros(len(table))
            values = np.einsum("s,so->o", slopes, table)
            least = part.least(values)
            constant = math.fsum([below, float(slopes @ problem.constants), float(least.sum())])
            constant -= 2 * ROUNDING * (float(np.abs(slopes) @ sizes) + abs(below))
            return values - np.repeat(least, part.sizes), slopes @ problem.column_table, constant

        planes: list[tuple[int, Floats | float, float]] = []
        for number, (row, plane) in enumerate(zip(problem.rows, self.rows, strict=True)):
            noise = 4 * ROUNDING * min(abs(plane.low), abs(plane.high))
            if plane.low - noise > row.upper or plane.high + noise < row.lower:
                return None
            if plane.high > row.upper:
                planes.append((number, plane.slopes, plane.below - row.upper))
            if plane.low < row.lower:
                planes.append((number, -plane.slopes, row.lower - plane.above))
        every_side = [(axis, sign) for axis in self.axes for sign in (1, -1)]
        for axis, sign in every_side if sides is None else sorted(sides):
            end = self.high[axis] if sign > 0 else self.low[axis]
            planes.append((-1, sign * self._units[axis], -sign * end))

        cost, column_cost, offset = on_options(self.cost.slopes, self.cost.below)
        columns = replace(part.columns, cost=column_cost)
        knapsack, origins = replace(part, cost=cost, columns=columns, grain=0.0), []
        for number, slopes, below in planes:
            usage, column_usage, constant = on_options(slopes, below)
            slack = -constant
            if number >= 0:
                origins.append((len(knapsack.limit), number, slack))
            if not column_usage.any():
                usage, slack = _in_integers(usage, slack)
            knapsack = knapsack.with_rows(usage[None], np.array([slack], float), column_usage[None])
        return BoxKnapsack(knapsack, offset, origins, len(problem.rows))


def _in_integers(usage: Floats, slack: float) -> tuple[Floats, float]:
    if np.any(usage % 1) or slack > _LARGEST_PLAIN_SLACK:
        return whole_row(usage, slack)
    return np.minimum(usage, abs(slack) // 1 + 1), math.floor(slack)
