"""A Pareto filter for any number of criteria, on top of the exact one for three."""

import numpy as np

from bimaint.solvers.algorithms.knapsack.dominance import levels_of, undominated
from bimaint.solvers.base.types import Floats, Indices

_BLOCK = 256
_MAX_RIVALS = 6000
"""With over three criteria states are compared each with each, until this many are kept."""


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
    # In this order only an earlier state can beat a later one.
    table = np.vstack([levels_of(rank), usage]).astype(np.int32)
    keep = keep[np.argsort(table[:, keep].sum(axis=0), kind="stable")]
    kept = keep[:0]
    for first in range(0, len(keep), _BLOCK):
        if len(kept) > _MAX_RIVALS:
            return np.concatenate([kept, keep[first:]])
        block = keep[first : first + _BLOCK]
        rivals = np.concatenate([kept, block])
        beats = np.equal.outer(segment[rivals], segment[block])
        for number, level in enumerate(table):
            compare = np.less if strictly and number == 0 else np.less_equal
            beats &= compare.outer(level[rivals], level[block])
        np.fill_diagonal(beats[len(kept) :], False)  # no two that are left are alike in everything
        kept = np.concatenate([kept, block[~beats.any(axis=0)]])
    return kept


def _distinct(criteria: Floats) -> list[Indices]:
    """Each criterion in small integers, but for constant ones and repetitions."""
    varying = criteria[criteria.min(axis=1) < criteria.max(axis=1)]
    return list({level.tobytes(): level for level in map(levels_of, varying)}.values())
