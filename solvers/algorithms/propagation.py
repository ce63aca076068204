"""Feasibility-based bound tightening: each row bounds a column by the least of its other terms.

A pass is a few array operations over the nonzeros. Passes repeat while they gain something.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.rounding import EPSILON, floor_within
from bimaint.solvers.base.types import Floats, Indices, Mask

_LEAST_GAIN = 1e-3
"""Relative to a column's width. Smaller steps would creep, and could amplify round-off."""
_PASSES, _PASSES_WHILE_BOUNDS_APPEAR = 12, 400
_EXACT_UP_TO = 2.0**53


class LinearRows(NamedTuple):
    """lower ≤ A x ≤ upper, where A is given by its nonzeros."""

    rows: Indices
    columns: Indices
    values: Floats
    lower: Floats
    upper: Floats


def propagate(
    system: LinearRows,
    lower: Floats,
    upper: Floats,
    integer: Mask,
    *,
    may_tighten: Mask | bool = True,
    margin: Floats | float = 0.0,
    also: Callable[[Floats, Floats], None] | None = None,
) -> tuple[Floats, Floats]:
    """Return bounds that the rows imply. Those that would cross are left for a solver to find.

    Args:
        may_tighten: for each nonzero, whether its row may bound its column.
        margin: for each nonzero, the share of its row's size that is forgiven besides round-off.
        also: tightens a pass's bounds further, in place, by rules of its own.
    """
    passes_left = _PASSES
    for _ in range(_PASSES_WHILE_BOUNDS_APPEAR):
        check_time()
        low, high = lower.copy(), upper.copy()
        with np.errstate(all="ignore"):
            for sign, limits in (1, system.upper), (-1, -system.lower):
                values = sign * system.values
                slack = _slack(system, values, limits, lower, upper, margin)
                ends = np.where(may_tighten, slack / values, np.nan)
                np.fmax.at(low, system.columns, np.where(values < 0, ends, np.nan))
                np.fmin.at(high, system.columns, np.where(values > 0, ends, np.nan))
            if also is not None:
                also(low, high)
            high = _accepted(high, upper, lower, integer)
            low = 0.0 - _accepted(-low, -lower, -high, integer)
        if np.isinf([low, high]).sum() == np.isinf([lower, upper]).sum():
            passes_left -= 1
        gained = not np.array_equal([low, high], [lower, upper])
        lower, upper = low, high
        if not gained or not passes_left:
            break
    return lower, upper


def _slack(
    system: LinearRows,
    values: Floats,
    limits: Floats,
    lower: Floats,
    upper: Floats,
    margin: Floats | float,
) -> Floats:
    """For each nonzero of the rows Σ value × column ≤ limit, the most that its term can be."""
    rows, columns = system.rows, system.columns
    least = values * np.where(values > 0, lower[columns], upper[columns])
    infinite = np.isinf(least)
    least[infinite] = 0.0
    total, size, unbounded, nonzero, fractional = (
        np.bincount(rows, terms, len(limits))[rows]
        for terms in (least, abs(least), infinite, least != 0, least % 1 != 0)
    )
    limit = limits[rows]
    scale = size + abs(limit)
    is_exact = (fractional == 0) & (limit % 1 == 0) & (values % 1 == 0) & (scale < _EXACT_UP_TO)
    error = np.where(is_exact, 0.0, ((nonzero + 4) * EPSILON + margin) * scale)
    return np.where(unbounded > infinite, math.inf, limit - (total - least) + error)


def _accepted(new: Floats, old: Floats, other: Floats, integer: Mask) -> Floats:
    """The upper bounds to go on with. `other` are the lower ones."""
    new = np.where(integer, floor_within(new, 4 * EPSILON * abs(new)), new)
    width = np.where(np.isinf(other), np.maximum(abs(old), abs(new)), old - other)
    gains = np.isinf(old) | (old - new > _LEAST_GAIN * width) | (integer & (new < old))
    return np.where(gains & (new >= other), new, old)
