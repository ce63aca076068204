"""A Pareto filter for any number of criteria, on top of the exact one for three."""

import numpy as np

from bimaint.solvers.algorithms.knapsack.dominance import levels_of, undominated
from bimaint.solvers.base.types import Floats, Indices, Mask

_BLOCK = 1024
_MAX_LOOKUPS = 3_000_000
"""With over three criteria, each block of rivals is looked up for each state, up to this often."""


def pareto_filter(smaller: Floats, alike: Floats, rank: Indices | None = None) -> Indices:
    """The states to keep. A row is a criterion, and a column a state.

    A state falls to one that is no larger in `smaller` and equal in `alike`; given a `rank`, only
    if that one also has a lower rank. Some dominated states may be kept, but no other is lost.
    """
    count, strictly = smaller.shape[1], rank is not None
    if count < 2:
        return np.arange(count)
    segment = np.zeros(count, dtype=np.intp)
    for level in _distinct(alike):
        segment = levels_of(segment * (int(level.max()) + 1) + level)
    levels = sorted(_distinct(smaller), key=lambda level: int(level.max()))
    if rank is None:
        rank = levels.pop() if levels else np.zeros(count, dtype=np.intp)
    usage = np.reshape(levels, (len(levels), count)).astype(float)
    keep = undominated(usage, rank, strictly=strictly, segment=segment)
    if len(usage) <= 2:
        return keep
    table = np.vstack([levels_of(rank), *levels])
    if segment.any():
        table = np.vstack([table, segment, segment.max() - segment])
    # In this order only an earlier state can beat a later one.
    rest = keep[np.argsort(table[:, keep].sum(axis=0), kind="stable")]
    kept, lookups = keep[:0], 0
    while len(rest) and lookups < _MAX_LOOKUPS:
        lookups += len(rest)
        alive = ~_beaten_by_first(table[:, rest], strictly)
        kept = np.concatenate([kept, rest[:_BLOCK][alive[:_BLOCK]]])
        rest = rest[_BLOCK:][alive[_BLOCK:]]
    return np.concatenate([kept, rest])


def _beaten_by_first(table: Indices, strictly: bool) -> Mask:
    """Tell which states fall to one of the first block. No two may be alike, unless `strictly`.

    Sets of rivals are bits, so one operation compares a state with 64 of them.
    """
    rivals = table[:, :_BLOCK]
    count = rivals.shape[1]
    bits = np.packbits(np.eye(count + 1, -(-count // 64) * 64, -1, dtype=bool), axis=1).view(
        np.uint64
    )
    beating = np.full((table.shape[1], bits.shape[1]), ~np.uint64(0))
    beating[:count] = ~bits[1:]
    for number, (own, level) in enumerate(zip(rivals, table, strict=True)):
        lowest = np.bitwise_or.accumulate(bits[np.r_[0, np.argsort(own) + 1]])
        below = np.bincount(own + 1, minlength=level.max() + 2).cumsum()
        beating &= lowest.take(below[level if strictly and number == 0 else level + 1], axis=0)
    return np.asarray(beating.any(axis=1))


def _distinct(criteria: Floats) -> list[Indices]:
    """Each criterion in small integers, but for constant ones and repetitions."""
    varying = criteria[criteria.min(axis=1) < criteria.max(axis=1)]
    return list({level.tobytes(): level for level in map(levels_of, varying)}.values())
