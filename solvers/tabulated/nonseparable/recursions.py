"""Recursions over the budgets, which bound what the rest of a plan can make of a sum or an event.

The groups are decided in stages. A recursion keeps a *state* for each partial plan, one per row of
an array, and has a table for each stage: the best that the later stages can do with each slack.
Usage is rounded down to the table's grid, so the tables never promise too little.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bimaint.decision_diagram import Diagram
from bimaint.solvers.algorithms.knapsack.pareto import pareto_filter
from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices

MAX_ENTRIES = 30_000_000
_IMPOSSIBLE = 1e200
"""An event's value where nothing fits. It is finite, so that a probability of 0 can multiply it."""
_GRID_ROWS = 3
_CELLS_PER_STAGE = 16
_ALL = slice(None)


@dataclass(frozen=True)
class Stages:
    """The groups in the order in which they are decided, with the options that they have left."""

    knapsack: Knapsack
    kept: Indices
    """The number of each of the knapsack's options among all options."""
    groups: list[int]

    def options(self, depth: int) -> Indices:
        group = self.groups[depth]
        return np.arange(*self.knapsack.starts[group : group + 2])


class SumRecursion:
    """Lower bounds on separable sums. A state has what each of them amounts to so far.

    Each sum weighs the rows by its own Lagrangian prices into one surrogate row. So its grid has
    one axis, and is fine enough for decimals however many budgets there are.
    """

    def __init__(
        self, stages: Stages, values: Floats, prices: Floats, work: float, run: Run
    ) -> None:
        """`values` and `prices` have a row for each sum."""
        knapsack, count = stages.knapsack, len(stages.groups)
        self.values, self.start = values.T[stages.kept], np.zeros(len(values))
        self.entries = len(values)
        cells = max(work / self.values.size, _CELLS_PER_STAGE * count)
        cells = min(cells, MAX_ENTRIES / len(values) / count)
        self.weights = np.transpose([_surrogate(own, knapsack.limit, cells) for own in prices])
        shifts = (knapsack.usage.T @ self.weights).astype(np.intp)
        size, self.sums = self._cell(knapsack.limit).max() + 1, np.arange(len(values))
        self.tables = [np.zeros((len(values), size))]
        for depth in range(count - 1, 0, -1):
            run.check()
            table = np.full((len(values), size), math.inf)
            shifted = sliding_window_view(np.hstack([table, self.tables[0]]), size, axis=1)
            for option in stages.options(depth):
                rest = shifted[self.sums, size - shifts[option]]
                rest += self.values[option, :, None]
                np.minimum(table, rest, out=table)
            self.tables.insert(0, table)

    def extend(self, depth: int, states: Floats, parent: Indices, option: Indices) -> Floats:
        return states.take(parent, axis=0) + self.values.take(option, axis=0)

    def least(self, depth: int, states: Floats, slack: Floats) -> Floats:
        """Return a bound for each sum and each plan, which is infinite if nothing completes it."""
        table = self.tables[depth]
        return np.transpose(states + table.take(self._cell(slack) + self.sums * table.shape[1]))

    def _cell(self, slack: Floats) -> Indices:
        return np.asarray(slack @ (self.weights * (1 + SUM_NOISE)), dtype=np.intp)


def _surrogate(prices: Floats, limit: Floats, cells: float) -> Floats:
    """Scale the prices so that the limits fill the cells. The dearest row stays in integers."""
    if not prices.any():
        return prices
    weights: Floats = prices / prices.max()
    scale = cells / max(1.0, float(weights @ limit))
    if scale > 1:
        scale = math.floor(scale) if np.count_nonzero(weights) > 1 else 1
    return weights * scale


@dataclass(frozen=True)
class Event:
    """An event with a decision diagram, and which way its hazard is to be bounded."""

    diagram: Diagram
    groups: list[int]
    """The group of each of the diagram's variables."""
    hazards: Floats
    """On each option, the hazard of its group's variable."""
    sign: int
    is_likely: bool
    """If so, the tables hold the chance that it fails, which has the more digits."""
    certain: float
    """The hazard that is reported where the probability is 0."""


class EventRecursion:
    """A lower bound on sign × an event's hazard. A state has the chance of each node of a level.

    The rest of the plan may be decided *after* it is known which node was reached. That relaxation
    of non-anticipativity is one stochastic dynamic programme, over a grid of the tightest rows.
    """

    def __init__(self, stages: Stages, event: Event, work: float, run: Run) -> None:
        self.event, self.start = event, np.ones(1)
        self.hazards, diagram = event.hazards[stages.kept], event.diagram
        nodes = [*((-1, n, n) for n in range(len(diagram.terminals))), *diagram.branches]
        variables = {group: variable for variable, group in enumerate(event.groups)}
        level, self.ways = [len(nodes) - 1], list[Indices]()
        """For each stage, where each node leads if the group works, and where if it fails."""
        for group in stages.groups:
            own = variables.get(group)
            ways = [nodes[n][1:] if nodes[n][0] == own else (n, n) for n in level]
            level = sorted({node for way in ways for node in way})
            self.ways.append(np.searchsorted(level, np.transpose(ways)))
        self.entries = max(ways.shape[1] for ways in self.ways)
        origin = 1 if event.is_likely else 0
        ends = event.sign * np.array([float(origin - diagram.terminals[n]) for n in level])
        self.steps = self._steps(stages, work)
        self.shape = (stages.knapsack.limit // self.steps + 1).astype(int)
        on_grid = self.shape > 1
        shape = self.shape[on_grid].tolist()
        self.tables = [np.multiply.outer(ends - SUM_NOISE * np.abs(ends), np.ones(shape))]
        directions = dict(zip(event.groups, diagram.directions, strict=True))
        for depth in range(len(stages.groups) - 1, 0, -1):
            run.check()
            options = stages.options(depth)
            shifts = (stages.knapsack.usage[:, options].T // self.steps)[:, on_grid]
            hazards, direction = self.hazards[options], directions.get(stages.groups[depth], 1)
            criteria = np.vstack([shifts.T, event.sign * direction * hazards])
            up, down = self.tables[0][self.ways[depth]]
            table = np.full(up.shape, _IMPOSSIBLE)
            for option in pareto_filter(criteria, hazards[None][: direction == 0]).tolist():
                shift, hazard = shifts[option].astype(int).tolist(), float(hazards[option])
                source = _ALL, *(slice(size - s) for size, s in zip(shape, shift, strict=True))
                value = up[source] * math.exp(-hazard)
                value -= down[source] * math.expm1(-hazard)
                target = table[_ALL, *(slice(s, None) for s in shift)]
                np.minimum(target, value, out=target)
            self.tables.insert(0, table)
        self.tables = [table.reshape(len(table), -1).T.copy() for table in self.tables]

    def extend(self, depth: int, states: Floats, parent: Indices, option: Indices) -> Floats:
        up, down = states @ np.eye(self.tables[depth].shape[1])[self.ways[depth]]
        chances: Floats = up.take(parent, axis=0) * np.exp(-self.hazards)[option, None]
        chances -= down.take(parent, axis=0) * np.expm1(-self.hazards)[option, None]
        return chances

    @np.errstate(all="ignore")
    def least(self, depth: int, states: Floats, slack: Floats) -> Floats:
        strides, event = np.cumprod([1, *self.shape[::-1]])[-2::-1], self.event
        cell = (np.floor(slack / self.steps) @ strides).astype(np.intp)
        value = np.einsum("ij,ij->i", states, self.tables[depth].take(cell, axis=0))
        chance = np.minimum(np.abs(value), 1.0)
        hazard = -np.log1p(-chance) if event.is_likely else -np.log(chance)
        hazard = np.minimum(hazard, event.certain)
        return np.where(value < _IMPOSSIBLE / 2, event.sign * hazard, math.inf)[None]

    def _steps(self, stages: Stages, work: float) -> Floats:
        """Return the grid's step in each row. It is infinite for a row that is left out."""
        knapsack, limit = stages.knapsack, stages.knapsack.limit
        nodes = np.array([ways.shape[1] for ways in self.ways])
        per_cell = nodes @ np.minimum(knapsack.sizes[stages.groups], 300)
        cells = min(work / per_cell, MAX_ENTRIES / nodes.sum())
        reach = knapsack.most(knapsack.usage).sum(axis=1)
        tightest = np.argsort((limit + 1) / (reach + 1), kind="stable")[:_GRID_ROWS]
        steps = np.full(len(limit), math.inf)
        for done, row in enumerate(sorted(tightest.tolist(), key=lambda row: limit[row])):
            side = min(limit[row] + 1, max(1.0, cells ** (1 / (len(tightest) - done))))
            steps[row], cells = math.ceil((limit[row] + 1) / side), cells / side
        return steps


Recursion = SumRecursion | EventRecursion
