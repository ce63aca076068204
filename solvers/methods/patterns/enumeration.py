"""Find the best of a list of patterns, and skip those that earlier replies show to be no better."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY, SOLVER_ZERO, SUM_NOISE
from bimaint.solvers.base.types import Floats, Mask
from bimaint.solvers.heuristics.oracle.expansion import activities, totals
from bimaint.solvers.heuristics.oracle.followers import is_convex
from bimaint.solvers.heuristics.oracle.solver import PartSolver
from bimaint.solvers.heuristics.oracle.ties import Completion, TieBreaker

_WORTHWHILE = 0.04
"""The share of the open patterns that a reply must settle, for the next one to be tried too."""
_MOST_CHANGED_ROWS = 24
_FRANK_WOLFE_STEPS = 10
_STEP_LENGTHS = 0.7 ** np.arange(16)[:, None]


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

    def best_of(self, points: Floats, best: Completion | None) -> Completion | None:
        """Return the best of these choices, if it beats the one at hand, and else that one."""
        arrays, run = self._solver.arrays, self._run
        rates = arrays and arrays.rates(points)
        is_opposed = rates is not None and (rates <= 0).all()
        self._solver.restart()
        while len(points) and not run.stopped:
            point, points = points[0], points[1:]
            if arrays and best and self._has_relaxation and _is_bounded(arrays, point, best, run):
                continue
            if (found := self._solver.solve(point)) is None:
                continue
            if best is None or found.cost < best.cost:
                best = found
            if arrays and is_opposed and len(points):
                is_settled = _opposed_bounds(arrays, found.point, points, run) >= _cutoff(best)
                points, is_opposed = points[~is_settled], is_settled.mean() > _WORTHWHILE
        return best


def _cutoff(best: Completion) -> float:
    return best.cost - SOLVER_ZERO - SUM_NOISE * abs(best.cost)


def _is_bounded(arrays: TieBreaker, point: Point, best: Completion, run: Run) -> bool:
    """Tell whether no feasible reply at all would make the choice better than the best.

    The leader's cost is convex, so a tangent bounds it. The first is at the best replies so far,
    and the method of Frank and Wolfe moves it on.
    """
    followers, cost = arrays.followers, arrays.cost
    milp, x = followers.program(point)[0], np.where(followers.own, best.point, point)
    for step in range(_FRANK_WOLFE_STEPS):
        slopes, value = cost.gradient(x), cost.values(x).item()
        if not math.isfinite(slopes.sum() + value) or (step and value < _cutoff(best)):
            break
        if (vertex := followers.relaxed.solve(replace(milp, cost=slopes), run).x) is None:
            break
        towards = followers.own * (vertex - x)
        if value + slopes @ towards >= _cutoff(best):
            return True
        trials = x + towards * (_STEP_LENGTHS if step else _STEP_LENGTHS[:1])
        x = trials[cost.values(trials).argmin()]
    return False


@np.errstate(all="ignore")
def _opposed_bounds(arrays: TieBreaker, solved: Point, points: Floats, run: Run) -> Floats:
    """Bound the costs of a leader who loses what its followers gain, by any feasible replies.

    They are the replies at the solved point, moved so that the rows that another choice breaks hold
    again, and the rows that it does not change stay as tight as they are.
    """
    followers, own = arrays.followers, arrays.followers.own
    milp, before = followers.program(solved)
    rows, x = followers.rows.linearised(np.where(own, 0.0, points)), np.where(own, solved, points)

    def shortfalls() -> Floats:
        activity = activities(rows, x)
        return np.asarray(np.clip(activity, rows.lower, rows.upper) - activity)

    changed: Mask = (rows.lower != before.lower) | (rows.upper != before.upper)
    changed |= totals(rows.rows, rows.values != before.values, len(before.lower)) > 0
    count, each = changed.sum(axis=1).max(), np.arange(len(x))[:, None]
    milp = replace(milp, cost=followers.costs.gradient(solved))
    if (
        0 < count <= _MOST_CHANGED_ROWS
        and not followers.is_discrete
        and np.isfinite(missing := shortfalls()).all()
        and followers.warm.solve(milp, run).verdict == "optimal"
    ):
        # Each choice gets `count` slots for its changed rows, and one for all the others.
        slots = np.where(changed, changed.cumsum(axis=1) - 1, count)
        numbers = np.full((len(x), count + 1), -1)
        numbers[each, slots] = np.arange(len(before.lower))
        slopes = np.zeros((len(x), count + 1, len(own)))
        slopes[each, slots[:, rows.rows], rows.columns] = rows.values
        numbers, slopes = numbers[:, :count], slopes[:, :count]
        distinct, index = np.unique(numbers, return_inverse=True)
        edges = followers.warm.edges(abs(distinct))[index] * (numbers >= 0)[..., None]
        wanted = (missing[each, numbers] * (numbers >= 0))[..., None]
        effects = (abs(wanted) > SOLVER_FEASIBILITY) * (slopes @ edges.mT)
        x += ((np.linalg.pinv(effects, SOLVER_ZERO) @ wanted).mT @ edges)[:, 0]
        x = np.where(own, np.clip(x, followers.lower, followers.upper), points)
    is_feasible = (abs(shortfalls()) <= SOLVER_FEASIBILITY).all(axis=1)
    return np.where(is_feasible, arrays.cost.values(x)[:, 0], -math.inf)
