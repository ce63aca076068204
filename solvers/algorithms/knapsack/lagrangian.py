"""The Lagrangian dual of a knapsack problem: any prices ≥ 0 on its rows give a lower bound.

The best prices are found by Kelley's cutting-plane method in a box. Each plane comes from one pass
over the options, so the linear program has a column per row and stays tiny however many groups
there are.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.base.rounding import EPSILON
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import ROUNDING, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices

ROUGH_DUAL_GAP = 1e-6
"""Good enough for a heuristic, or to order a search."""

_DUAL_GAP = 1e-9
_LP_FEASIBILITY = 1e-10
"""The tightest that HiGHS takes. The bound itself is computed from the prices, without it."""
_ROUNDINGS = 45
"""No term passes through more additions than this in NumPy's pairwise sum."""
_CLOSER_LOOK = 1e-3
"""Prices this small against the box are sought again on their own scale."""
_SMALLEST_PRICE, _HIGHEST_PLANE = 1e-280, 1e12
_BOX = 64.0
_MAX_PLANES = 300


@dataclass(frozen=True)
class Lagrangian:
    """The Lagrangian relaxation, solved at some prices."""

    prices: Floats
    paid: Floats
    """Each option's cost with its usage paid for."""
    selection: Indices
    """The cheapest option of each group once usage is paid for."""
    cost: float
    overuse: Floats

    @cached_property
    def bound(self) -> float:
        return self.cost + float(self.prices @ self.overuse)

    def round_off(self, knapsack: Knapsack) -> float:
        """More than the error of the bound, and of sums of reduced costs."""
        return (
            _ROUNDINGS
            * EPSILON
            * (self.cost + float(self.prices @ (abs(self.overuse) + 2 * abs(knapsack.limit))))
        )


def option_bounds(knapsack: Knapsack, prices: Floats) -> Floats:
    """For each option, a bound on the cost of any selection that uses it."""
    dual = _at(knapsack, prices)
    least, columns = dual.bound - dual.round_off(knapsack), knapsack.columns
    if len(columns):
        paid = columns.cost + prices @ columns.usage
        ends = np.where(paid > 0, columns.lower, np.where(paid < 0, columns.upper, 0.0))
        sizes = np.abs(columns.cost) + prices @ np.abs(columns.usage)
        least += float(paid @ ends - SUM_NOISE * sizes @ np.abs(ends))
    return least + knapsack.excess(dual.paid) * (1 - ROUNDING)


def _at(knapsack: Knapsack, prices: Floats) -> Lagrangian:
    paid = knapsack.paid(prices)
    selection = knapsack.argmin(paid)
    overuse = knapsack.usage[:, selection].sum(axis=1) - knapsack.limit
    return Lagrangian(prices, paid, selection, float(knapsack.cost[selection].sum()), overuse)


def lagrangian_dual(
    knapsack: Knapsack, cutoff: float, run: Run, tolerance: float = _DUAL_GAP
) -> Lagrangian:
    """Raise the bound until it passes `cutoff`, or is within `tolerance` of the limits' worth."""
    best = _at(knapsack, np.zeros(len(knapsack.limit)))
    if np.all(best.overuse <= 0):
        return best
    weights = 1 / np.maximum(np.abs(knapsack.limit), 1.0)
    scale = _scale_along(knapsack, weights * (best.overuse > 0))
    # A price at the edge of the box calls for a wider one; all near zero, for a closer look.
    for _ in range(40):
        best = _cutting_planes(knapsack, scale * weights, scale, best, cutoff, run, tolerance)
        reach = float(np.max(best.prices / weights)) / scale
        if best.bound > cutoff or run.stopped or _CLOSER_LOOK < reach < 0.99 * _BOX or reach == 0:
            break
        scale *= reach
    return best


def _scale_along(knapsack: Knapsack, direction: Floats) -> float:
    """The size of the best prices along one direction. Hazards span hundreds of decades."""
    positive = knapsack.cost[knapsack.cost > 0]
    if not len(positive):
        return 1.0
    low, high = math.log(max(positive.min(), _SMALLEST_PRICE)) - 3, math.log(positive.sum()) + 10
    while high - low > 0.5:
        middle = (low + high) / 2
        if direction @ _at(knapsack, math.exp(middle) * direction).overuse > 0:
            low = middle
        else:
            high = middle
    return math.exp(high)


def _cutting_planes(
    knapsack: Knapsack,
    unit: Floats,
    scale: float,
    best: Lagrangian,
    cutoff: float,
    run: Run,
    tolerance: float,
) -> Lagrangian:
    """Maximise the bound over prices = unit × μ, 0 ≤ μ ≤ _BOX."""
    rows = len(unit)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", _LP_FEASIBILITY)
    highs.setOptionValue("dual_feasibility_tolerance", _LP_FEASIBILITY)
    highs.addVars(rows + 1, np.r_[np.zeros(rows), -math.inf], np.r_[np.full(rows, _BOX), math.inf])
    highs.changeColCost(rows, -1.0)
    columns = np.arange(rows + 1, dtype=np.int32)
    latest = _at(knapsack, unit)
    origin = latest.cost
    for _ in range(_MAX_PLANES):
        best = max(best, latest, key=lambda dual: dual.bound)
        if best.bound > cutoff or run.stopped:
            break
        slopes = np.append(-unit * latest.overuse / scale, 1.0)
        highs.addRow(
            -math.inf,
            min((latest.cost - origin) / scale, _HIGHEST_PLANE),
            rows + 1,
            columns,
            slopes,
        )
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        *position, promise = highs.getSolution().col_value
        if promise - (best.bound - origin) / scale <= tolerance:
            break
        previous, latest = latest, _at(knapsack, unit * np.maximum(position, 0.0))
        if np.array_equal(previous.prices, latest.prices):
            break
    return best
