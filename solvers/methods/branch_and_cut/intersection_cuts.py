"""Intersection cuts (Balas): a disjunction applied to the cone of the LP's optimal basis.

Along each ray of the cone, find where the disjunction first holds. The plane through those places
cuts off the apex and no point that meets the disjunction.
"""

from dataclasses import dataclass

import numpy as np

from bimaint.solvers.backends.scip import INFINITY
from bimaint.solvers.base.tolerances import (
    APEX_MISFIT,
    FEASIBILITY,
    LEAST_CUT_DEPTH,
    SOLVER_FEASIBILITY,
    SOLVER_ZERO,
    SUM_NOISE,
    WIDEST_CUT,
    WORST_CONDITION,
)
from bimaint.solvers.base.types import Floats, Indices, Mask


@dataclass(frozen=True)
class Cut:
    """The inequality row·point ≥ lower."""

    row: Floats
    lower: float


@dataclass(frozen=True, kw_only=True)
class Cone:
    """A node's points are the apex plus a distance along each ray.

    A ray moves one column off its bound, or opens the slack of one tight row.
    """

    apex: Floats
    basic: Indices
    moving: Indices
    signs: Floats
    tight: Floats
    """Rows with tight·point ≤ tight·apex."""
    response: Floats
    """How the basic columns change along each ray."""
    lengths: Floats
    lower: Floats
    upper: Floats

    def slopes(self, matrix: Floats) -> Floats:
        """Return how each linear form changes along each ray."""
        slopes = matrix[:, self.basic] @ self.response
        slopes[:, : len(self.moving)] += matrix[:, self.moving] * self.signs
        return slopes

    def reach(self, slopes: Floats, prices: Floats, budget: float) -> Floats:
        """Return the most that each form can rise while the objective rises by at most `budget`."""
        # Inverting the basis leaves some noise where a slope is 0.
        rises = np.maximum(slopes - 10 * SUM_NOISE, 0)
        paid = prices > SOLVER_FEASIBILITY
        # The LP is optimal only within a tolerance, so some rays may earn a little.
        earned = float(np.maximum(-prices - SOLVER_ZERO, 0) @ self.lengths)
        budget = min(max(budget, 0), INFINITY**2) + FEASIBILITY + earned
        best_buy = (rises[:, paid] / prices[paid]).max(axis=1, initial=0)
        by_price: Floats = budget * best_buy + rises @ np.where(paid, 0, self.lengths)
        return np.minimum(rises @ self.lengths, by_price)

    def cut(self, weights: Floats) -> Cut | None:
        """Return weights·distances ≥ 1 in the columns, a little relaxed, if it can be trusted."""
        count = len(self.moving)
        row = -(weights[count:] @ self.tight)
        row[self.moving] += weights[:count] * self.signs
        row[self.lower == self.upper] = 0
        sizes = np.abs(row)
        largest = sizes.max()
        if not 0 < largest < 1 / LEAST_CUT_DEPTH:
            return None
        lower = 1 - FEASIBILITY + row @ self.apex - SOLVER_ZERO * (sizes @ np.abs(self.apex))
        tiny = (sizes < largest / WIDEST_CUT) & (sizes > SUM_NOISE * largest)
        if tiny.any():
            lower -= row[tiny] @ np.where(row > 0, self.upper, self.lower)[tiny]
        dropped = sizes < largest / WIDEST_CUT
        lower -= row[dropped & ~tiny] @ self.apex[dropped & ~tiny]
        row[dropped] = 0
        if lower - row @ self.apex < 0.5:
            return None
        return Cut(row / largest, float(lower / largest))


def make_cone(
    point: Floats,
    lower: Floats,
    upper: Floats,
    basic: Indices,
    tight: Floats,
    limits: Floats,
    equal: Mask,
) -> Cone | None:
    """Return the cone of tight·point ≤ limits and of the bounds where the other columns stand.

    The apex and rays are computed here, so the cone is valid however exact the LP solver was.
    """
    outside = np.ones(len(point), dtype=bool)
    outside[basic] = False
    at_lower = point - lower <= upper - point
    apex = np.where(outside, np.where(at_lower, lower, upper), 0.0)
    moving = np.flatnonzero(outside & (lower < upper))
    signs = np.where(at_lower[moving], 1.0, -1.0)
    square = tight[:, basic]
    try:
        inverse = np.linalg.inv(square)
    except np.linalg.LinAlgError:
        return None
    if np.abs(inverse).max(initial=0) * np.abs(square).max(initial=0) > WORST_CONDITION:
        return None
    apex[basic] = inverse @ (limits - tight @ apex)
    if not np.abs(apex - point).max() < APEX_MISFIT:
        return None
    return Cone(
        apex=apex,
        basic=basic,
        moving=moving,
        signs=signs,
        tight=tight,
        response=-np.hstack([inverse @ (tight[:, moving] * signs), inverse]),
        lengths=np.r_[(upper - lower)[moving], np.where(equal, 0.0, INFINITY)],
        lower=lower,
        upper=upper,
    )
