"""Pose a problem about one event as searches along that event's decision diagram.

The objective may be the event's hazard, or a separable cost plus an expected loss; or it is a
separable cost, and a row limits the hazard.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bimaint.decision_diagram import Diagram
from bimaint.solvers.algorithms.best_first import Incumbent
from bimaint.solvers.algorithms.knapsack.problem import Knapsack, capped
from bimaint.solvers.algorithms.knapsack.solve import simplify
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Floats
from bimaint.solvers.tabulated.nonseparable.algebra import argument_of
from bimaint.solvers.tabulated.nonseparable.criteria import OuterRow
from bimaint.solvers.tabulated.nonseparable.curves import CERTAIN, FAILURE, SURVIVAL
from bimaint.solvers.tabulated.nonseparable.network_search import NetworkSearch
from bimaint.solvers.tabulated.nonseparable.networks import as_diagram
from bimaint.solvers.tabulated.nonseparable.outer import Affine, SeparableSum
from bimaint.solvers.tabulated.nonseparable.problem import OuterProblem, Plan, incumbent

_MAX_GROUPS = 300
_FIRST_WORK, _GROWTH = 2_000_000, 6
_FIRST_PAUSE = 300_000_000
_FEW_DIGITS = 0.99
"""Beyond this a probability is searched again as its complement, which has more digits."""


def along_diagram(problem: OuterProblem, best: Incumbent[Plan], run: Run) -> Iterator[bool] | None:
    """Return the search if it applies. It improves `best`, and yields whether it may pause."""
    knapsack, objective = problem.knapsack, problem.objective
    if len(knapsack.columns) or len(knapsack.sizes) > _MAX_GROUPS or len(problem.rows) > 1:
        return None
    row = problem.rows[0] if problem.rows else None
    if row is not None and row.direction and isinstance(objective, SeparableSum):
        found = as_diagram(row.inner)
        return found and _Event(problem, *found, best, run).least_cost(objective, row)
    # A limit on the objective itself is met by the best plan, or by none.
    if row is not None and (row.inner != objective or row.direction != problem.sign):
        return None
    if isinstance(objective, Affine) and len(objective.arguments) == 2:
        (cost, chance), (one, loss) = objective.arguments, objective.weights
        for curve in (FAILURE, SURVIVAL):
            if (
                isinstance(cost, SeparableSum)
                and one == 1
                and (event := argument_of(chance, curve))
            ):
                found = as_diagram(event)
                return found and _Event(problem, *found, best, run).expected(
                    cost, loss, curve is FAILURE
                )
    found = as_diagram(objective)
    return found and _Event(problem, *found, best, run).hazard()


@dataclass(frozen=True)
class _Event:
    problem: OuterProblem
    diagram: Diagram
    hazards: list[SeparableSum]
    best: Incumbent[Plan]
    run: Run

    def expected(self, cost: SeparableSum, loss: float, on_failure: bool) -> Iterator[bool]:
        problem, own = self.problem, incumbent()
        knapsack = replace(problem.knapsack, cost=problem.sign * problem.on_options(cost))
        for may_pause in self._rounds(knapsack, problem.sign * loss * self._ends(on_failure), own):
            self.best.bound = own.bound
            yield may_pause

    def hazard(self) -> Iterator[bool]:
        sign = self.problem.sign
        for of_failure in (sign > 0, sign < 0):
            own, direction = incumbent(), sign if of_failure else -sign
            values = direction * self._ends(of_failure)
            for may_pause in self._rounds(self.problem.knapsack, values, own):
                chance = min(max(direction * min(own.bound, own.cost), 0.0), 1.0)
                chance = min(chance, _FEW_DIGITS) if direction > 0 else chance
                with np.errstate(all="ignore"):
                    hazard = -np.log1p(-chance) if of_failure else -np.log(chance)
                self.best.bound = max(self.best.bound, sign * min(float(hazard), CERTAIN))
                yield may_pause
            if own.solution is None or own.cost <= _FEW_DIGITS:
                self.best.bound = math.inf
                return

    def least_cost(self, cost: SeparableSum, row: OuterRow) -> Iterator[bool]:
        """Bisect on the cost, which becomes one more row."""
        problem, best = self.problem, self.best
        limit = row.upper if row.direction > 0 else row.lower
        of_failure = limit < 1
        direction = row.direction if of_failure else -row.direction
        enough = direction * float((FAILURE if of_failure else SURVIVAL).at(np.asarray(limit)))
        enough += 2 * ROUNDING * abs(enough)
        costs = problem.sign * problem.on_options(cost)
        least = problem.knapsack.least(costs)
        excess = costs - np.repeat(least, problem.knapsack.sizes)
        best.bound = base = float(least.sum()) + problem.sign * cost.constant
        cap, is_middle = math.inf, False
        while not best.proved:
            # Any plan that meets the row will do, so the first one ends the search.
            own = Incumbent[Plan](lambda _: -math.inf, enough)
            knapsack = capped(problem.knapsack, excess, cap - base)
            before = best.cost
            yield from self._rounds(knapsack, direction * self._ends(of_failure), own)
            if own.solution is None:
                best.bound = math.nextafter(cap, math.inf)
            elif best.cost == before:
                return  # Round-off let a plan through that is no better, or that breaks the row.
            is_middle = not is_middle
            cap = (best.bound + best.cutoff) / 2 if is_middle else best.cutoff

    def _ends(self, of_failure: bool) -> Floats:
        return np.array([float(1 - t if of_failure else t) for t in self.diagram.terminals])

    def _rounds(self, knapsack: Knapsack, values: Floats, own: Incumbent[Plan]) -> Iterator[bool]:
        """Search with more work each time, until one ends. Raises `Stopped`."""
        if (simplified := simplify(knapsack)) is None:
            own.bound = math.inf
            yield False
            return
        search = NetworkSearch(*simplified, knapsack.starts, self.diagram, self.hazards, values)
        work = _FIRST_WORK
        while True:
            search.improve(own, work, self.run)
            if own.solution is not None:
                self.problem.offer(own.solution, self.best)
            if own.proved:
                yield False
                return
            yield work >= _FIRST_PAUSE
            self.run.check()
            work *= _GROWTH
