"""Branch and bound in the space of the sums, for outer functions of a few of them.

On a box of the sums' values, the objective and the rows lie above planes, which makes a knapsack
problem whose optimum is a bound. For concave functions this is Falk and Soland's method. Its
Lagrangian dual closes most boxes and rules out most options in the others; a box is finished by
listing the plans that are left in it, or by solving its knapsack problem once the planes are tight.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.algorithms.best_first import BestFirst, Incumbent
from bimaint.solvers.algorithms.knapsack.enumeration import selections_within
from bimaint.solvers.algorithms.knapsack.lagrangian import lagrangian_dual, option_bounds
from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.algorithms.knapsack.solve import MAX_PRICED_ROWS, simplify, solve_knapsack
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import ROUNDING, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.nonseparable.linearisation import BoxPlanes
from bimaint.solvers.tabulated.nonseparable.outer import nonlinear_sums
from bimaint.solvers.tabulated.nonseparable.problem import OuterProblem, Plan

_MAX_LISTED = 30_000
_BEAM = 4096
_BOXES_BEFORE_DESCENT, _DESCENT_STEPS, _DESCENT_BEAM = 30, 12, 512
_TANGENT = 1e-3
"""A chord over this share of a sum stands for the tangent."""
_DUAL_GAP = 1e-7
_MILP_WORK = 4


@dataclass(frozen=True)
class _Box:
    bound: float
    low: Floats
    high: Floats
    options: Indices


class OutcomeSearch:
    def __init__(self, problem: OuterProblem, best: Incumbent[Plan], run: Run) -> None:
        self.problem, self.best, self.run = problem, best, run
        self.axes = [problem.sums.index(node) for node in nonlinear_sums(problem.roots)]
        self.is_integral = ~np.any(problem.table % 1, axis=1) & (problem.constants % 1 == 0)
        knapsack = problem.knapsack
        self.is_priced = not len(knapsack.columns) and len(knapsack.limit) <= MAX_PRICED_ROWS
        low, high = np.array([(node.low, node.high) for node in problem.sums]).T
        self.root = _Box(-math.inf, low, high, np.arange(len(knapsack.cost)))
        self.tree = BestFirst(self.root, best)

    def steps(self) -> Iterator[float]:
        """Improve `best`, and yield before each box how many plain ones it is worth."""
        work = (1 + len(self.axes) ** 2 / 100) * (1 if self.is_priced else _MILP_WORK)
        for explored, (_, box) in enumerate(self.tree.nodes(self.run)):
            if explored == _BOXES_BEFORE_DESCENT and self.is_priced:
                self._descend()
            yield work
            self.run.progress(f"{len(self.tree)} boxes open")
            for part in self._explore(box):
                self.tree.push(part.bound, part)

    def _descend(self) -> None:
        """Improve the best plan by Frank and Wolfe's method: solve on tangent planes, and move."""
        if self.best.solution is None:
            return
        point, root = self.problem.totals(self.best.solution), self.root
        for step in range(_DESCENT_STEPS):
            reach = _TANGENT * np.abs(point)
            low, high = np.clip([point - reach, point + reach], root.low, root.high)
            box = replace(root, low=low, high=high)
            planes = BoxPlanes(self.problem, [], low, high)
            if (found := self._solve(box, planes, _DESCENT_BEAM, math.inf)[1]) is None:
                return
            point += 2 / (step + 3) * (found - point)

    def _explore(self, given: _Box) -> list[_Box]:
        """Return the parts of a box that may still hold a better plan."""
        best, box = self.best, self._shrunk(given)
        if box is None:
            return []
        planes = BoxPlanes(self.problem, self.axes, box.low, box.high)
        relaxed = planes.relaxation(box.options)
        if relaxed is None or max(box.bound, planes.least_cost) > best.cutoff:
            return []
        box = replace(box, bound=max(box.bound, planes.least_cost))
        weights = np.zeros(len(self.problem.rows))
        if self.is_priced:
            priced = self._priced(box, planes, relaxed.knapsack, relaxed.offset)
            if priced is None:
                return []
            box, worth = priced
            weights = relaxed.row_prices(worth)
        error = planes.error(weights)
        point = None
        if (
            not self.is_priced
            or error <= (best.cutoff - box.bound) / 2
            or not self._splittable(box)
        ):
            is_tight = not self._splittable(box) or error <= SUM_NOISE * abs(box.bound)
            bound, point = self._solve(box, planes, math.inf if is_tight else _BEAM)
            box = replace(box, bound=max(box.bound, bound))
            if box.bound > best.cutoff:
                return []
            if box.bound == -math.inf and not self.is_priced:  # its columns may be unbounded
                self.tree.give_up(box.bound)
                return []
        if point is not None and (broken := self.problem.evaluate(point[:, None])[1][:, 0]).any():
            return self._split(box, planes, broken.astype(float), 0.0, point)
        return self._split(box, planes, weights, 1.0, point)

    def _shrunk(self, box: _Box) -> _Box | None:
        """Return the box cut down to what its options can reach."""
        problem = self.problem
        part = problem.knapsack.only(box.options)
        if not part.sizes.all():
            return None
        table = problem.table[:, box.options]
        least, most = part.least(table), part.most(table)
        noise = np.where(self.is_integral, 0.0, 4 * ROUNDING)
        low = least.sum(axis=1) + problem.constants - noise * np.abs(least).sum(axis=1)
        high = most.sum(axis=1) + problem.constants + noise * np.abs(most).sum(axis=1)
        tabulated = ~problem.column_table.any(axis=1)
        low = np.where(tabulated, np.maximum(box.low, low), box.low)
        high = np.where(tabulated, np.minimum(box.high, high), box.high)
        return None if np.any(low > high) else replace(box, low=low, high=high)

    def _priced(
        self, box: _Box, planes: BoxPlanes, knapsack: Knapsack, offset: float
    ) -> tuple[_Box, Floats] | None:
        """Return the box with its Lagrangian bound and fewer options, and the rows' worth."""
        if (simplified := simplify(knapsack, keep_rows=True)) is None:
            return None
        small, options = simplified[0], box.options[simplified[1]]
        binding = small.most(small.usage).sum(axis=1) > small.limit
        small = small.only_rows(binding)
        dearest = float(small.most(small.cost).sum()) * (1 + SUM_NOISE)
        cutoff = min(self.best.cutoff - offset, dearest)
        dual = lagrangian_dual(small, cutoff + _DUAL_GAP * abs(cutoff), self.run, _DUAL_GAP)
        bound = dual.bound - dual.round_off(small)
        if bound > cutoff:
            return None
        if (listed := selections_within(small, dual, cutoff, _MAX_LISTED)) is not None:
            self._offer_all(options[listed[0]], options[listed[1]])
            return None
        worth = np.zeros(len(binding))
        worth[binding] = dual.prices * small.limit
        options = options[option_bounds(small, dual.prices) <= cutoff]
        return replace(box, bound=max(box.bound, bound + offset), options=options), worth

    def _offer_all(self, shared: Indices, others: Indices) -> None:
        problem = self.problem
        totals = np.tile(problem.totals(Plan(shared))[:, None], len(others))
        for options in others.T:
            totals += problem.table.take(options, axis=1)
        costs, broken = problem.evaluate(totals)
        costs = np.where(broken.any(axis=0), math.inf, costs)
        if len(costs):
            first = int(costs.argmin())
            self.best.offer(float(costs[first]), Plan(np.sort(np.r_[shared, others[first]])))

    def _solve(
        self, box: _Box, planes: BoxPlanes, beam: float, most: float | None = None
    ) -> tuple[float, Floats | None]:
        """Return a bound from the box's knapsack problem, and the sums at its solution.

        The sides of the box make that problem much harder, so each is added once it is crossed.
        """
        problem, best = self.problem, self.best
        sides: set[tuple[int, int]] = set()
        bound = -math.inf
        while (relaxed := planes.relaxation(box.options, sides)) is not None:
            cutoff = (best.cutoff if most is None else most) - relaxed.offset
            found = solve_knapsack(relaxed.knapsack, self.run.quietly(), cutoff=cutoff, beam=beam)
            if found.selection is None:
                return (
                    math.inf if found.finished else max(bound, found.bound + relaxed.offset)
                ), None
            bound = max(bound, found.bound + relaxed.offset)
            plan = Plan(box.options[found.selection], found.column_values)
            point = problem.totals(plan)
            if not problem.offer(plan, best) and len(plan.column_values) and planes.axes:
                self._fit_columns(box, plan.selection, point)
            crossed = {(j, 1) for j in planes.axes if point[j] > box.high[j]}
            crossed |= {(j, -1) for j in planes.axes if point[j] < box.low[j]}
            if bound > best.cutoff or not found.finished or crossed <= sides:
                return bound, point
            sides |= crossed
        return math.inf, None

    def _fit_columns(self, box: _Box, selection: Indices, point: Floats) -> None:
        """Offer a selection with the columns that suit it. On a point the planes are exact."""
        low, high = box.low.copy(), box.high.copy()
        low[self.axes] = high[self.axes] = point[self.axes]
        planes = BoxPlanes(self.problem, [], low, high)
        self._solve(_Box(-math.inf, low, high, selection), planes, math.inf)

    def _splittable(self, box: _Box) -> list[int]:
        size = np.maximum(np.abs(box.low), np.abs(box.high))
        return [j for j in self.axes if box.high[j] - box.low[j] > SUM_NOISE * size[j]]

    def _split(
        self, box: _Box, planes: BoxPlanes, weights: Floats, own: float, point: Floats | None
    ) -> list[_Box]:
        """Halve the box along the sum that most of the planes' error is due to."""
        if self.run.stopped or not (axes := self._splittable(box)):
            self.tree.give_up(box.bound)
            return []
        cuts = {j: self._cut(box, j, point) for j in axes}

        def remaining(j: int) -> tuple[float, float]:
            low, high = box.low.copy(), box.high.copy()
            low[j] = high[j] = cuts[j]
            width = (box.high[j] - box.low[j]) / max(abs(box.low[j]), abs(box.high[j]))
            error = BoxPlanes(self.problem, self.axes, low, high).error(weights, own)
            # Where a sum has no effect until another is narrowed, the widest goes first.
            return (error if error < 0.9 * planes.error(weights, own) else math.inf), -width

        axis = min(axes, key=remaining) if len(axes) > 1 else axes[0]
        high, low = box.high.copy(), box.low.copy()
        high[axis] = low[axis] = cuts[axis]
        if self.is_integral[axis]:
            high[axis] = math.floor(cuts[axis])
            low[axis] = high[axis] + 1
        return [replace(box, high=high), replace(box, low=low)]

    def _cut(self, box: _Box, axis: int, point: Floats | None) -> float:
        low, high = float(box.low[axis]), float(box.high[axis])
        # A chord is exact at its ends, so a cut through the solution removes its error.
        margin = (high - low) / 100
        if point is not None and low + margin < point[axis] < high - margin:
            return float(point[axis])
        if low < 0 or self.is_integral[axis]:
            return (low + high) / 2
        # Hazards span decades.
        parts = self.problem.table[axis, box.options]
        least = low or float(parts[parts > 0].min(initial=high)) / 4
        return math.sqrt(least) * math.sqrt(high) if low or high > 8 * least else least
