"""The one rule for rounding: discard only what is certainly worse or certainly infeasible.

The problem is the one in the decimals as typed, where 3 × 0.1 is 0.3. A computed value comes with
an `error`, which bounds its distance from the value in those decimals. Errors are absolute and
follow the size of the terms, not that of their sum, which may be 0. To compare two values, add
their errors. What both have in common, like a constant, need not be counted.

The comparisons take floats or arrays, but for `cutoff`.
"""

import math
import sys

import numpy as np

from bimaint.solvers.base.tolerances import ROUNDING, SUM_NOISE
from bimaint.solvers.base.types import Floats, Numbers

EPSILON = sys.float_info.epsilon

_EXACT_UP_TO = 2.0**53
_MOST_CANCELLING = 64


def certainly_greater(value: Numbers, other: Numbers, error: Numbers) -> Numbers:
    """Tell whether `value` exceeds `other` whatever the round-off. A NaN does not."""
    return value > other + error


def may_tie(value: Numbers, other: Numbers, error: Numbers) -> Numbers:
    """Tell whether round-off may be all that separates the two."""
    return (value <= other + error) & (other <= value + error)


def floor_within(value: Numbers, error: Numbers) -> Numbers:
    """Return the greatest integer that may be at most the value, as for an upper bound."""
    return np.floor(value + error)


def ceil_within(value: Numbers, error: Numbers) -> Numbers:
    """Return the least integer that may be at least the value, as for a lower bound."""
    return np.ceil(value - error)


def cutoff(best: float, error: float, step: float = 0.0) -> float:
    """Return the greatest computed cost that is still worth finding, once `best` is at hand.

    Discard what lies above it. If costs move in steps, it keeps every plan that is exactly one step
    better. Otherwise it gives up only what may tie with `best`.
    """
    if math.isinf(best):
        return best
    return min(best - max(step - error, error), math.nextafter(best, -math.inf))


def typed_error(values: Numbers) -> Floats:
    """Bound how far each number of a model lies from the decimal that it stands for.

    Integers are exact. Others are off in their last place, and by what `as_typed` finds.
    """
    size = np.abs(np.where(np.isinf(values), 0.0, values))
    return np.where(is_exact_integer(size), 0.0, EPSILON * size + np.abs(as_typed(size) - size))


@np.errstate(all="ignore")
def as_typed(values: Numbers) -> Floats:
    """Give a difference that Python has already folded, like `1 - 0.9999`, its decimal back.

    Such a number keeps the absolute error of its operands. It shows in two ways: its last bits are
    zero, and within those bits lies a much shorter decimal. A failure probability that was typed
    as 1e-20 shows neither, and keeps all its digits.
    """
    size = np.abs(np.asarray(values, dtype=float))
    fraction, exponent = np.frexp(size)
    bits = (fraction * _EXACT_UP_TO).astype(np.int64)
    last_bit = np.ldexp((bits & -bits) / _EXACT_UP_TO, exponent)
    lost = np.minimum(2 * last_bit, np.maximum(EPSILON / 2, SUM_NOISE * size))
    digits = 10.0 ** np.floor(-np.log10(50 * lost))
    decimal = np.round(size * digits) / digits
    is_folded = (np.abs(decimal - size) <= lost) & (decimal > 0) & (digits > 1)
    return np.asarray(np.where(is_folded, np.copysign(decimal, values), values))


def is_exact_integer(values: Numbers) -> Numbers:
    """Tell which are integers, and not just too large for a float to hold a fraction."""
    return (np.floor(values) == values) & (abs(values) <= _EXACT_UP_TO)


def exact_sum(terms: list[float]) -> float:
    """Add with a single rounding. Infinite terms give what plain addition gives."""
    try:
        return math.fsum(terms)
    except (ValueError, OverflowError):
        return float(sum(terms))


def rounding_error(terms: list[float]) -> float:
    """Bound the error of `exact_sum(terms)`, where each is a product of a few typed numbers."""
    size = sum(map(abs, terms))
    if not math.isfinite(size) or (size < _EXACT_UP_TO and all(x % 1 == 0 for x in terms)):
        return 0.0
    return ROUNDING * sum(map(abs, uncancelled(terms)))


def uncancelled(terms: list[float]) -> list[float]:
    """Leave out the largest terms if they cancel exactly, as M − M b does at b = 1."""
    ordered = sorted(terms, key=abs, reverse=True)
    for count in range(min(len(ordered), _MOST_CANCELLING), 1, -1):
        if exact_sum(ordered[:count]) == 0:
            return ordered[count:]
    return ordered
