"""Find the unit in which numbers are integers, so that sums and comparisons of them are exact.

Costs of 12,499.99 are counted in cents and times of 1/3 in thirds. Nothing is rounded beyond the
error that the numbers already carry as floats.
"""

from fractions import Fraction

import numpy as np

from bimaint.solvers.base.rounding import EPSILON
from bimaint.solvers.base.types import Floats

LARGEST_TOTAL = 2.0**48
"""Integers up to here are added exactly as floats, with digits to spare."""

_MOST_DIGITS = 1e13
"""Beyond this, a float is so near to an integer that it might be one by chance."""
_LARGEST_DENOMINATOR = 10**6


def integer_scale(
    values: Floats, total: float = 0.0, largest: float = _MOST_DIGITS
) -> float | None:
    """Return the factor that turns the values into the smallest integers, if there is one.

    `total` is the largest sum of them that has to stay exact, and no value may pass `largest`.
    """
    sizes = np.unique(np.abs(values))
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return 1.0
    if not np.isfinite(sizes[-1]):
        return None
    scale = _decimal_scale(sizes) or _rational_scale(sizes)
    if scale is None:
        return None
    scale /= float(np.gcd.reduce(np.round(sizes * scale).astype(np.int64)))
    return scale if total * scale <= LARGEST_TOTAL and sizes[-1] * scale <= largest else None


def _misfits(scaled: Floats) -> Floats:
    return scaled[np.abs(scaled - np.round(scaled)) > 2 * EPSILON * scaled]


def _decimal_scale(sizes: Floats) -> float | None:
    for digits in range(16):
        if sizes[-1] * 10.0**digits > _MOST_DIGITS:
            break
        if not len(_misfits(sizes[:8] * 10.0**digits)) and not len(_misfits(sizes * 10.0**digits)):
            return 10.0**digits
    return None


def _rational_scale(sizes: Floats) -> float | None:
    smallest, multiple = float(sizes[0]), 1
    while multiple <= _LARGEST_DENOMINATOR and sizes[-1] * multiple <= _MOST_DIGITS * smallest:
        misfits = _misfits(sizes / smallest * multiple)
        if not len(misfits):
            return multiple / smallest
        denominator = (
            Fraction(float(misfits[0])).limit_denominator(_LARGEST_DENOMINATOR).denominator
        )
        if denominator == 1:
            break
        multiple *= denominator
    return None
