"""Scale rows and costs so that a solver's absolute tolerances mean what they should."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.linear_form import row_sums
from bimaint.solvers.backends.milp import Milp, by_row
from bimaint.solvers.base.common_unit import whole_scale
from bimaint.solvers.base.types import Floats, Mask

_LARGEST_WHOLE = 1e9
_WIDEST_COST_RANGE = 1e6
_WHOLE_BOUND_NOISE = 1e-3
"""A solver's bound on a whole-numbered objective may pass the true one by this much."""


def common_step(values: Floats) -> float | None:
    """The largest number of which all values are modest whole multiples."""
    scale = whole_scale(values, largest=_LARGEST_WHOLE)
    return None if scale is None else 1 / scale


def whole_bound(lower_bound: float) -> float:
    """A lower bound on an objective that takes only whole values, rounded up."""
    return float(np.ceil(lower_bound - _WHOLE_BOUND_NOISE))


def scaled_cost(cost: Floats, integer: Mask) -> tuple[Floats, float, bool]:
    """The cost over a divisor, that divisor, and whether the objective is then a whole number."""
    step = None if cost[~integer].any() else common_step(cost)
    if step is not None:
        return np.round(cost / step), step, True
    sizes = np.abs(cost[cost != 0])
    divisor = _power_of_two(max(float(sizes.min()), float(sizes.max()) / _WIDEST_COST_RANGE))
    return cost / divisor, divisor, False


def scaled_rows(program: Milp, slack: Floats) -> tuple[Milp, Mask, Floats]:
    """The same program, which of its rows now take only whole values, and their divisors.

    Those rows get whole limits, after widening by `slack`, so no tolerance can blur them. The
    others are scaled until 1 lies within the range of their coefficients.
    """
    count = len(program.row_lower)
    starts, _, values = by_row(program)
    whole = row_sums(program, ~program.integer[program.entry_column]) == 0
    divisors = np.ones(count)
    for row in range(count):
        entries = values[starts[row] : starts[row + 1]]
        if whole[row] and (step := common_step(entries)) is not None:
            divisors[row] = step
        else:
            whole[row], sizes = False, np.abs(entries)
            divisors[row] = _power_of_two(min(max(1.0, sizes.min()), sizes.max()))
    scaled = program.entry_value / divisors[program.entry_row]
    lower, upper = program.row_lower, program.row_upper
    return (
        replace(
            program,
            entry_value=np.where(whole[program.entry_row], np.round(scaled), scaled),
            row_lower=np.where(whole, np.ceil((lower - slack) / divisors), lower / divisors),
            row_upper=np.where(whole, np.floor((upper + slack) / divisors), upper / divisors),
        ),
        whole,
        divisors,
    )


def objective_unit(cost: Floats) -> float:
    """The size below which an objective counts as zero: 1, or the coefficient nearest to 1."""
    sizes = np.abs(cost[cost != 0])
    return float(np.clip(1.0, sizes.min(), sizes.max())) if len(sizes) else 1.0


def _power_of_two(size: float) -> float:
    return math.ldexp(1.0, math.frexp(size)[1] - 1)
