"""List a follower's replies on a grid, when it has two resources of small integer amounts.

The follower's value and the tie rule are packed into one integer per cell. Only the band of cells
that can hold an undominated reply is worked on, a few rows at a time so that they stay in cache.
"""

import math
import sys

import numpy as np
from numpy.typing import NDArray

from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.base.rounding import floor_within
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import INTEGRALITY
from bimaint.solvers.base.types import Indices
from bimaint.solvers.methods.reply_search.follower import TabulatedFollower
from bimaint.solvers.methods.reply_search.pareto_front import ParetoFront

MAX_CELLS = 80_000_000
_EMPTY = 2**62
_BAND = 48
_GROUPS_BETWEEN_PRUNINGS = 25


def grid_cells(follower: TabulatedFollower) -> float:
    """The size of the grid; infinite if this follower does not suit one."""
    own = follower.knapsack
    if follower.coupling or follower.carried or not own.grain or follower.can_bind.sum() > 2:
        return math.inf
    if _spare_bits(own) < 27 + 2 * math.log2(len(own.sizes)):
        return math.inf
    return float(np.prod(follower.most_slack[follower.can_bind] + 1))


def _spare_bits(own: Knapsack) -> int:
    """How many bits of a key the follower's value leaves for the leader's cost."""
    return 60 - int(own.most(own.cost).sum()).bit_length()


def list_on_grid(follower: TabulatedFollower, cutoff: float, run: Run) -> ParetoFront:
    """The leader's costs in the list are rounded down, so bounds from it are valid.

    Costs far above `cutoff` are of no interest, and are cut to keep the rounding small.
    """
    own, bits = follower.knapsack, _spare_bits(follower.knapsack)
    clipped = np.minimum(follower.leader_cost, 2 * max(cutoff, 0.0) + sys.float_info.min)
    unit = float(own.most(clipped).sum()) / 2.0 ** (bits - 1)
    counts = np.floor(clipped / (unit or 1.0)).astype(np.int64)
    tops = np.maximum.reduceat(counts, own.starts[:-1])
    ties = np.repeat(tops, own.sizes) - counts if run.pessimistic else counts
    keys = (own.cost.astype(np.int64) << bits) + ties

    axes = sorted(np.flatnonzero(follower.can_bind).tolist(), key=lambda r: follower.most_slack[r])
    steps = np.zeros((2, len(keys)), dtype=np.intp)
    steps[2 - len(axes) :] = own.usage[axes]
    shape = [1] * (2 - len(axes)) + [int(follower.most_slack[axis]) + 1 for axis in axes]
    grid = _Grid(*shape)
    order = follower.groups_by_direction()
    for done, group in enumerate(order.tolist(), 1):
        run.check()
        options = slice(own.starts[group], own.starts[group + 1])
        grid.add(list(zip(*steps[:, options].tolist(), keys[options].tolist(), strict=True)))
        if done % _GROUPS_BETWEEN_PRUNINGS == 0 or done == len(order):
            grid.prune()
        run.progress(f"listing replies: table {done} of {len(order)}")

    cells = np.array(np.nonzero(grid.keys < _EMPTY))
    found = grid.keys[tuple(cells)]
    del grid
    best_first = np.argsort(found)
    found = found[best_first]
    usage = np.zeros((len(follower.rows), len(found)))
    usage[axes] = cells[2 - len(axes) :, best_first]
    mirrored = [
        floor_within(factor * usage[row], INTEGRALITY) for row, factor in follower.mirrors.values()
    ]
    ties = found & (2**bits - 1)
    cost = unit * (tops.sum() - ties if run.pessimistic else ties)

    def expand(number: int, run: Run) -> Indices:
        slack = np.where(follower.can_bind, usage[:, number], math.inf)
        return follower.best_reply(slack, run)

    rows = np.array([*follower.rows, *follower.mirrors], dtype=np.intp)
    return ParetoFront(
        rows, np.vstack([usage, *mirrored]), (found >> bits).astype(float), cost, expand
    )


class _Grid:
    """The least key of a plan with exactly each usage. Row i is empty outside left..right."""

    def __init__(self, height: int, width: int) -> None:
        self.keys: NDArray[np.int64] = np.full((height, width), _EMPTY, dtype=np.int64)
        self.keys[0, 0] = 0
        self.left, self.right = np.full(height, width), np.zeros(height, dtype=np.intp)
        self.left[0], self.right[0] = 0, 1

    def add(self, options: list[tuple[int, int, int]]) -> None:
        height, width = self.keys.shape
        options = [option for option in options if option[0] < height and option[1] < width]
        left, right = self.left.copy(), self.right.copy()
        for down, across, _ in options:
            filled = self.right[: height - down] > 0
            moved = np.minimum(self.right[: height - down] + across, width)
            left[down:] = np.minimum(left[down:], self.left[: height - down] + across)
            right[down:] = np.maximum(right[down:], np.where(filled, moved, 0))
        # From the last rows up, since a row is made from itself and those before it.
        for top, bottom, start, end in reversed(self._bands(left, right)):
            band = np.full((bottom - top, end - start), _EMPTY, dtype=np.int64)
            for down, across, key in options:
                row, column = max(top, down), max(start, across)
                if row < bottom and column < end:
                    source = self.keys[row - down : bottom - down, column - across : end - across]
                    target = band[row - top :, column - start :]
                    np.minimum(target, source + key, out=target)
            self.keys[top:bottom, start:end] = band
        self.left, self.right = left, right

    def prune(self) -> None:
        """Empty the cells that a cell with no more usage matches."""
        above = np.full(self.keys.shape[1], _EMPTY, dtype=np.int64)
        for row in np.flatnonzero(self.right > self.left).tolist():
            start, end = int(self.left[row]), int(self.right[row])
            keys = self.keys[row, start:end]
            best = np.minimum.accumulate(np.minimum(keys, above[start:end]))
            beaten = keys >= above[start:end]
            beaten[1:] |= keys[1:] >= best[:-1]
            keys[beaten] = _EMPTY
            above[start:end] = best
            np.minimum(above[end:], best[-1], out=above[end:])
            kept = np.flatnonzero(~beaten)
            self.left[row] = start + kept[0] if len(kept) else len(above)
            self.right[row] = start + kept[-1] + 1 if len(kept) else 0

    @staticmethod
    def _bands(left: Indices, right: Indices) -> list[tuple[int, int, int, int]]:
        tops = np.arange(0, len(left), _BAND)
        starts, ends = np.minimum.reduceat(left, tops), np.maximum.reduceat(right, tops)
        return [
            (top, min(top + _BAND, len(left)), start, end)
            for top, start, end in zip(tops.tolist(), starts.tolist(), ends.tolist(), strict=True)
            if start < end
        ]
