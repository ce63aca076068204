"""Pareto filters: discard the states that another beats in rank with no more of any resource.

For two resources and a rank this is the maxima-of-vectors problem in three dimensions, solved by
divide and conquer on the bits of one coordinate, so that each step is a few array operations.
"""

import numpy as np

from bimaint.solvers.base.rounding import certainly_greater, is_exact_integer
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices, Mask


def ranks(cost: Floats, then: Floats | None = None) -> Indices:
    """Order by cost, and by `then` among costs that tie. Equal states get equal ranks."""
    rank = _small_integers(cost)
    if rank is None:
        order = np.argsort(cost)
        ordered = cost[order]
        # Ties are chained, so one link gets only a part of the whole sum's round-off.
        error = 0.0 if is_exact_integer(cost).all() else SUM_NOISE / 8 * np.abs(ordered[1:])
        rank = np.zeros(len(cost), dtype=np.intp)
        rank[order[1:]] = np.cumsum(certainly_greater(ordered[1:], ordered[:-1], error))
    return rank if then is None else rank * (len(cost) + 1) + levels_of(then)


def undominated(
    usage: Floats, rank: Indices, *, strictly: bool = False, segment: Indices | None = None
) -> Indices:
    """The states to keep, one of any that are alike; `strictly`, only a better rank dominates.

    Exact for two resources. Of more, the two most varied are compared and the rest must be equal,
    which keeps some dominated states but never loses a good one. Only states of one `segment` are
    compared.
    """
    count = len(rank)
    if count < 2:
        return np.arange(count)
    levels = [levels_of(row) for row in usage]
    levels.sort(key=lambda row: -int(row.max()))
    zero = np.zeros(count, dtype=np.intp)
    fine, coarse = [*levels, zero, zero][:2]
    segment = zero if segment is None else segment
    for level in levels[2:]:
        segment = levels_of(segment * (int(level.max()) + 1) + level)

    # In this order a state can only be dominated by an earlier one.
    order = _order_by(segment, fine, coarse, rank)
    bits = int(coarse.max()).bit_length()
    cell, rank = (segment << bits | coarse)[order], rank[order]
    if (int(rank.max()) + 2) * (int(cell.max()) + 1) >= 2**62:
        rank = levels_of(rank)
    span = int(rank.max()) + 2
    # Each pair of states meets once: in one cell, or at the first bit where their cells differ.
    for bit in range(-1, bits):
        bucket = cell >> bit + 1
        small = bucket.astype(np.uint16) if bucket.max() < 2**16 else bucket  # sorts by radix
        by_bucket = np.argsort(small, kind="stable")
        high = (cell[by_bucket] >> bit & 1).astype(bool) if bit >= 0 else None
        beaten = _beaten(bucket[by_bucket], rank[by_bucket], high, span, strictly)
        keep = np.ones(len(order), dtype=bool)
        keep[by_bucket[beaten]] = False
        order, cell, rank = order[keep], cell[keep], rank[keep]
    return order


def least_before(amount: Floats, other: Floats) -> Floats:
    """For each state, the least amount among earlier states with no more of `other`."""
    amounts, level = np.unique(amount, return_inverse=True)
    cell = np.unique(other, return_inverse=True)[1]
    none = len(amounts)
    least, state = np.full(len(cell), none), np.arange(len(cell))
    bucket = np.zeros(len(cell), dtype=np.intp)
    for bit in range(int(cell.max()).bit_length() - 1, -2, -1):
        high = (cell >> bit & 1).astype(bool) if bit >= 0 else np.ones(len(cell), dtype=bool)
        shift = bucket * (none + 1)
        offers = np.where(high, none, level) if bit >= 0 else level
        seen = np.minimum(np.minimum.accumulate(offers - shift)[:-1] + shift[1:], none)
        np.minimum(least[1:], seen, out=least[1:], where=high[1:])
        if bit >= 0:
            # A stable split by this bit keeps each new bucket together, and in order.
            split = np.r_[np.flatnonzero(~high), np.flatnonzero(high)]
            cell, level, least, state = cell[split], level[split], least[split], state[split]
            bucket = np.r_[0, np.cumsum(np.diff(cell >> bit) != 0)]
    result = np.empty(len(cell))
    result[state] = np.r_[amounts, np.inf][least]
    return result


def _beaten(bucket: Indices, rank: Indices, high: Mask | None, span: int, strictly: bool) -> Mask:
    """Whether an earlier state of the bucket ranks as well; with `high`, a low one over a high."""
    # Later buckets are shifted below all earlier ones, so one running minimum serves them all.
    shift = bucket * span
    offers = rank if high is None else np.where(high, span - 1, rank)
    best = np.minimum.accumulate(offers - shift)
    beaten = np.zeros(len(rank), dtype=bool)
    beaten[1:] = best[:-1] + strictly <= (rank - shift)[1:]
    return beaten if high is None else beaten & high


def _small_integers(values: Floats | Indices) -> Indices | None:
    """The values less their least, if they are integers and span no more than their number."""
    if not len(values) or not np.ptp(values) <= len(values) or np.any(values != np.floor(values)):
        return None
    small: Indices = (values - values.min()).astype(np.intp)
    return small


def levels_of(values: Floats | Indices) -> Indices:
    """Small integers in the same order."""
    small = _small_integers(values)
    return np.unique(values, return_inverse=True)[1] if small is None else small


def _order_by(*keys: Indices) -> Indices:
    """Like `np.lexsort` with the first key counting most, in one quick sort where they fit."""
    packed = keys[0]
    for key in keys[1:]:
        size = int(key.max()) + 1
        if (int(packed.max()) + 1) * size >= 2**63:
            packed, key = levels_of(packed), levels_of(key)
            size = int(key.max()) + 1
        packed = packed * size + key
    return np.argsort(packed)
