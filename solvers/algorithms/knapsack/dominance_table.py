"""Dominance in any number of resources, by a table over bands of them.

Exact while each integer amount can have a band of its own. With wider bands it errs one way only:
it overlooks some better states, and never reports one that is not there.
"""

import numpy as np

from bimaint.solvers.base.types import Floats, Indices, Mask

MAX_RESOURCES = 6
"""Beyond this, a table that fits in memory has bands too wide to help."""

_CELLS_PER_STATE = 40
_MAX_CELLS = 10_000_000


class DominanceTable:
    def __init__(self, usage: Floats, rank: Floats | Indices, *, strictly: bool = False) -> None:
        """With `strictly`, a better state must also use less of the first resource."""
        self.rank, spans = rank.astype(float), usage.max(axis=1) + 1
        cells = min(_MAX_CELLS, 100_000 + _CELLS_PER_STATE * len(rank))
        self.steps = np.ones(len(usage))
        for done, axis in enumerate(np.argsort(spans)):
            bands = min(spans[axis], max(1.0, cells ** (1 / (len(usage) - done))))
            self.steps[axis], cells = np.ceil(spans[axis] / bands), cells / bands
        # A state is entered where it is sure to fit, and looked up from below.
        self.cell = (usage // self.steps[:, None]).astype(np.intp)
        entered = np.ceil(usage / self.steps[:, None]).astype(np.intp)
        if strictly:
            entered[0] = self.cell[0] + 1
        self.best = np.full(entered.max(axis=1) + 1, np.inf)
        np.minimum.at(
            self.best.reshape(-1), np.ravel_multi_index(entered, self.best.shape), self.rank
        )
        for axis in range(len(usage)):
            np.minimum.accumulate(self.best, axis=axis, out=self.best)

    def survivors(self) -> Mask:
        """The states for which no better rank was found with no more of any resource."""
        survives: Mask = self.best[tuple(self.cell)] >= self.rank
        return survives

    def enough_for_better(self, axis: int) -> Floats:
        """For each state, an amount of one resource at which a better rank fits; or infinity."""
        size, probe = self.best.shape[axis], self.cell.copy()
        low, high = np.zeros(len(self.rank), dtype=np.intp), np.full(len(self.rank), size)
        for _ in range(size.bit_length()):
            probe[axis] = np.minimum((low + high) // 2, size - 1)
            better = self.best[tuple(probe)] < self.rank
            low, high = np.where(better, low, probe[axis] + 1), np.where(better, probe[axis], high)
        return np.where(high < size, high * self.steps[axis], np.inf)
