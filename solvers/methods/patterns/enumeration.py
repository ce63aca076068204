"""Find the best of a list of patterns, and skip those that the high-point relaxation rules out."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import SOLVER_ZERO, SUM_NOISE
from bimaint.solvers.base.types import Floats
from bimaint.solvers.heuristics.oracle.followers import is_convex
from bimaint.solvers.heuristics.oracle.solver import PartSolver
from bimaint.solvers.heuristics.oracle.ties import Response, TieBreaker

_STEP_LENGTHS = 1 / np.arange(6, 16)


class Enumeration:
    def __init__(self, solver: PartSolver, run: Run) -> None:
        self._solver, self._run = solver, run
        part, arrays = solver.part, solver.arrays
        self._has_relaxation = (
            arrays is not None
            and solver.work_of_one > part.size
            and (arrays.followers.own | part.is_chosen).all()
            and is_convex(part.form.objective, ~part.is_chosen)
        )

    def best_of(self, points: Floats, best: Response | None) -> Response | None:
        """Return the best of these choices, if it beats the one at hand, and else that one."""
        arrays, run = self._solver.arrays, self._run
        self._solver.restart()
        for point in points:
            if run.stopped:
                break
            if arrays and best and self._has_relaxation and _is_bounded(arrays, point, best, run):
                continue
            if (found := self._solver.solve(point)) and (best is None or found.cost < best.cost):
                best = found
        return best


def cutoff_of(best: Response) -> float:
    """Return the cost from which a choice is no better, but for a solver's noise."""
    return best.cost - SOLVER_ZERO - SUM_NOISE * abs(best.cost)


def _is_bounded(arrays: TieBreaker, point: Point, best: Response, run: Run) -> bool:
    """Tell whether no feasible reply at all would make the choice better than the best.

    The leader's cost is convex, so a tangent bounds it. The first is at the best replies so far,
    and the method of Frank and Wolfe moves it on.
    """
    followers, cost = arrays.followers, arrays.cost
    milp, x = followers.program(point)[0], np.where(followers.own, best.point, point)
    for length in _STEP_LENGTHS:
        slopes, value = cost.gradient(x), cost.values(x).item()
        if not math.isfinite(slopes.sum() + value):
            break
        if (vertex := followers.relaxed.solve(replace(milp, cost=slopes), run).x) is None:
            break
        towards = followers.own * (vertex - x)
        if value + slopes @ towards >= cutoff_of(best):
            return True
        x += length * towards
    return False
