"""Cut the range of a cost that is traded against reliability into bands.

Bounded on its own, such a cost would be at its least while the reliability spent freely. A plan in
a band pays at least the band's lower end, and has the upper end as one more budget.
"""

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.base.common_unit import LARGEST_TOTAL
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Floats, Mask

_BANDS = 24


class Bands:
    """The cost is counted in integers from its least. A cost of 0 has a single band."""

    def __init__(self, knapsack: Knapsack, sums: Floats, cost: Floats) -> None:
        """`sums` has a row of values for each sum, of which some are the cost."""
        self._rows = np.flatnonzero(np.all(sums == cost, axis=1))
        self._least, self._usage = knapsack.least(cost).sum(), knapsack.excess(cost)
        total, self._unit = knapsack.most(self._usage).sum(), 1.0
        if np.any(self._usage % 1) or total > LARGEST_TOTAL:
            self._unit = total / LARGEST_TOTAL
        self._usage = np.floor(self._usage / self._unit)
        self._cut(0.0, knapsack.most(self._usage).sum())

    def capped(self, knapsack: Knapsack) -> Knapsack:
        """Add the budget of the highest band, as the last row."""
        return knapsack.with_rows(self._usage[None], self.highs[-1:])

    def slacks(self, capped: Knapsack) -> Floats:
        """Return each band's limits."""
        slacks = np.tile(capped.limit, (len(self.highs), 1))
        slacks[:, -1] += self.highs - self.highs[-1]
        return slacks

    def lift(self, bounds: Floats, lows: Floats) -> None:
        """Raise the cost's bounds to the lower ends of their plans' bands."""
        paid = self._least + self._unit * lows
        bounds[self._rows] = np.maximum(bounds[self._rows], paid - SUM_NOISE * np.abs(paid))

    def narrow(self, is_open: Mask) -> bool:
        """Cut the range of the open bands anew. Tell whether it has shrunk to under half."""
        before = self.highs[-1] - self.lows[0]
        self._cut(self.lows[is_open][0], self.highs[is_open][-1])
        return bool(self.highs[-1] - self.lows[0] < before / 2)

    def _cut(self, low: float, high: float) -> None:
        edges = np.unique(np.linspace(low, high + 1, _BANDS + 1).round())
        self.lows, self.highs = edges[:-1], edges[1:] - 1
