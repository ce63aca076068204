"""Branch and bound along a decision diagram, for a network of a few groups.

The groups are decided in the diagram's order. A partial plan is then a probability for each node of
the next level, and some slack in each row. Its bound lets the rest be decided *after* it is known
which node was reached: a relaxation of non-anticipativity, whose value for every node and every
slack, rounded up to a grid, comes from one stochastic dynamic programme. Partial plans are expanded
depth first, many at a time.
"""

import math
from dataclasses import dataclass

import numpy as np

from bimaint.decision_diagram import Diagram
from bimaint.solvers.algorithms.best_first import Incumbent
from bimaint.solvers.algorithms.knapsack.pareto import pareto_filter
from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.nonseparable.outer import SeparableSum
from bimaint.solvers.tabulated.nonseparable.problem import Plan

_IMPOSSIBLE = 1e200
"""The value where nothing fits. It is finite, so that a probability of 0 can multiply it."""
_GRID_ROWS = 3
_MAX_TABLE_ENTRIES = 30_000_000
_ENTRIES_AT_ONCE = 200_000
_FIRST_BATCH = 16
_TABLE_WORK_PER_SEARCH_WORK = 2
"""An entry of the programme costs less than one of the search; this gives each a like time."""


@dataclass(frozen=True)
class _Stage:
    """One group's options, and where each node of its level leads if it works and if it fails."""

    options: Indices
    cost: Floats
    usage: Floats
    hazard: Floats
    direction: int
    up: Indices
    down: Indices


@dataclass(frozen=True)
class _Plans:
    """Partial plans, one per row, with the lowest bound first."""

    bound: Floats
    chances: Floats
    cost: Floats
    slack: Floats
    taken: Indices

    def __getitem__(self, some: slice | Indices) -> "_Plans":
        return _Plans(*(values[some] for values in vars(self).values()))


class NetworkSearch:
    """Minimises the knapsack's cost plus the expected value of the diagram's terminal."""

    def __init__(
        self,
        knapsack: Knapsack,
        kept: Indices,
        firsts: Indices,
        diagram: Diagram,
        hazards: list[SeparableSum],
        values: Floats,
    ) -> None:
        """The knapsack has the options `kept` of one whose groups start at `firsts`."""
        self.limit, self.stages = knapsack.limit, list[_Stage]()
        count = len(diagram.terminals)
        nodes = [*((len(hazards), n, n) for n in range(count)), *diagram.branches]
        order = np.sign(np.diff(values[np.argsort(np.array(diagram.terminals, dtype=float))]))
        prefers = -int(order[0]) if len(order) and np.all(order == order[0]) else 0
        groups = [next(iter(hazard.tables), -1) for hazard in hazards]
        idle = [(g, -1) for g in range(len(knapsack.sizes)) if g not in groups]
        level = [len(nodes) - 1]
        for group, variable in [*idle, *zip(groups, range(len(groups)), strict=True)]:
            ways = [nodes[n][1:] if nodes[n][0] == variable else (n, n) for n in level]
            level = sorted({node for way in ways for node in way})
            up, down = np.searchsorted(level, np.array(ways).T)
            if group < 0:
                options, cost, usage = np.full(1, -1), np.zeros(1), np.zeros((1, len(self.limit)))
                hazard = np.array([hazards[variable].constant])
            else:
                own = slice(knapsack.starts[group], knapsack.starts[group + 1])
                options, cost, usage = kept[own], knapsack.cost[own], knapsack.usage[:, own].T
                hazard = np.zeros(len(options))
                if variable >= 0:
                    hazard = hazards[variable].tables[group][options - firsts[group]]
            direction = prefers * diagram.directions[variable] if variable >= 0 else 1
            self.stages.append(_Stage(options, cost, usage, hazard, direction, up, down))
        self.values = values[level]

    def improve(self, best: Incumbent[Plan], work: float, run: Run) -> None:
        """Search with about this much work; finer tables are built for more of it."""
        steps, tables = self._tables(work * _TABLE_WORK_PER_SEARCH_WORK, run)
        start = np.full(1, -math.inf), np.ones((1, 1)), np.zeros(1), self.limit[None]
        stack = [_Plans(*start, np.empty((1, 0), dtype=np.intp))]
        batch = _FIRST_BATCH
        while stack and work > 0 and not run.stopped:
            plans = stack.pop()
            plans = plans[: int(np.searchsorted(plans.bound, best.cutoff, side="right"))]
            depth = plans.taken.shape[1]
            stage, table = self.stages[depth], tables[depth]
            width = len(stage.options) * (table.shape[1] + len(self.limit))
            some = max(1, min(batch, _ENTRIES_AT_ONCE // width))
            if len(plans.bound) > some:
                stack.append(plans[some:])
            children = self._children(plans[:some], stage, steps, table, best.cutoff)
            work -= min(some, len(plans.bound)) * width
            if depth + 1 < len(self.stages) and len(children.bound):
                stack.append(children)
                continue
            # Narrow dives find a good plan early; wide ones are cheaper per plan.
            batch = min(2 * batch, _ENTRIES_AT_ONCE)
            if len(children.bound):
                taken = children.taken[0]
                best.offer(float(children.bound[0]), Plan(np.sort(taken[taken >= 0])))
        open_bound = min((float(plans.bound[0]) for plans in stack), default=math.inf)
        best.bound = max(best.bound, open_bound - SUM_NOISE * min(abs(open_bound), _IMPOSSIBLE))

    def _children(
        self, plans: _Plans, stage: _Stage, steps: Floats, table: Floats, cutoff: float
    ) -> _Plans:
        fits = np.ones((len(plans.bound), len(stage.options)), dtype=bool)
        for slack, usage in zip(plans.slack.T, stage.usage.T, strict=True):
            fits &= slack[:, None] >= usage
        parent, option = np.nonzero(fits)
        slack = plans.slack.take(parent, axis=0) - stage.usage.take(option, axis=0)
        ways = np.eye(table.shape[1])
        chances = (plans.chances @ ways[stage.up]).take(parent, axis=0)
        chances *= np.exp(-stage.hazard)[option, None]
        failing = (plans.chances @ ways[stage.down]).take(parent, axis=0)
        failing *= -np.expm1(-stage.hazard)[option, None]
        chances += failing
        shape = self._shape(steps)
        strides = np.cumprod([1, *shape[::-1]])[-2::-1] if shape else np.empty(0)
        cell = (np.floor(slack / steps) @ strides).astype(np.intp)
        cost = plans.cost[parent] + stage.cost[option]
        bound = cost + np.einsum("ij,ij->i", chances, table.take(cell, axis=0))
        keep = np.flatnonzero(bound <= min(cutoff, _IMPOSSIBLE / 2))
        keep = keep[np.argsort(bound[keep])]
        taken = np.column_stack([plans.taken[parent[keep]], stage.options[option[keep]]])
        return _Plans(bound[keep], chances[keep], cost[keep], slack[keep], taken)

    def _shape(self, steps: Floats) -> tuple[int, ...]:
        return tuple((np.floor(self.limit / steps) + 1).astype(int).tolist())

    def _tables(self, work: float, run: Run) -> tuple[Floats, list[Floats]]:
        """Return the grid's steps, and the least value after each stage, by cell and node."""
        later = self.stages[1:]
        per_cell = sum(min(len(stage.options), 300) * len(stage.up) for stage in later) + 1
        cells = min(work / per_cell, _MAX_TABLE_ENTRIES / (1 + sum(len(s.up) for s in later)))
        reach = sum(stage.usage.max(axis=0) for stage in self.stages)
        tightest = np.argsort(self.limit / np.maximum(reach, 1.0), kind="stable")[:_GRID_ROWS]
        steps = np.full(len(self.limit), math.inf)
        for done, row in enumerate(sorted(tightest.tolist(), key=lambda row: self.limit[row])):
            side = min(self.limit[row] + 1, max(1.0, cells ** (1 / (len(tightest) - done))))
            steps[row], cells = math.ceil((self.limit[row] + 1) / side), cells / side
        shape = self._shape(steps)
        on_grid = [axis for axis, size in enumerate(shape) if size > 1]
        shape = tuple(shape[axis] for axis in on_grid)
        table = np.broadcast_to(self.values, (*shape, len(self.values)))
        tables = [table]
        for stage in later[::-1]:
            run.check()
            shifts = np.floor(stage.usage / steps)[:, on_grid]
            criteria = np.vstack([shifts.T, stage.cost, stage.direction * stage.hazard])
            alike = stage.hazard[None][: stage.direction == 0]
            up, down = table[..., stage.up], table[..., stage.down]
            table = np.full(up.shape, _IMPOSSIBLE)
            for option in pareto_filter(criteria, alike).tolist():
                shift, hazard = shifts[option].astype(int).tolist(), float(stage.hazard[option])
                source = tuple(slice(size - s) for size, s in zip(shape, shift, strict=True))
                value = up[source] * math.exp(-hazard) + stage.cost[option]
                value -= down[source] * math.expm1(-hazard)
                target = table[tuple(slice(s, None) for s in shift)]
                np.minimum(target, value, out=target)
            tables.append(table)
        return steps, [np.reshape(table, (-1, table.shape[-1])) for table in tables[::-1]]
