"""Feasibility-based bound tightening: each row, product and complementary pair narrows its columns.

A pass is a few array operations over the nonzeros. Passes repeat while they gain something.
"""

import math
from collections.abc import Container, Sequence

import numpy as np

from bimaint.solvers.base.tolerances import FAR, INTEGRALITY, ROUNDING, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.methods.duality.program import Program

_LEAST_GAIN = 1e-3
"""Relative to a column's width. Smaller steps would creep, and could amplify rounding errors."""
_PASSES, _PASSES_WHILE_BOUNDS_APPEAR = 12, 400
_DIGITS = 12
"""Kept of a derived bound: enough for any solver, and whole numbers come out whole."""
_SHORT = 7
"""The digits of a bound that is taken to be exact."""
SLIVER = 1e-3
"""A derived range is kept at least this wide, unless it is a single point."""
_POSITIVE = 1e-7
"""A lower bound above this is taken to show that a column is not 0."""


class Propagation:
    """Works on a program's linear rows, products and SOS1 pairs, and writes to its bounds.

    Each of `positive_parts` is (column, other, sign), where column = max(0, sign × other).
    """

    def __init__(
        self, program: Program, positive_parts: Sequence[tuple[int, int, int]] = ()
    ) -> None:
        self.program = program
        self.milp, self.columns = program.to_milp()
        parts = np.array(positive_parts, dtype=np.intp).reshape(-1, 3)
        self.parts, self.signs = np.searchsorted(self.columns, parts[:, :2]), parts[:, 2]
        self.lower, self.upper = self.milp.lower, self.milp.upper

    def tighten(self) -> None:
        program, columns = self.program, self.columns.tolist()
        self.lower = np.array([program.lower[column] for column in columns], dtype=float)
        self.upper = np.array([program.upper[column] for column in columns], dtype=float)
        passes_left = _PASSES
        for _ in range(_PASSES_WHILE_BOUNDS_APPEAR):
            infinite = np.isinf([self.lower, self.upper]).sum()
            with np.errstate(all="ignore"):
                gained = self._pass()
            passes_left -= int(infinite == np.isinf([self.lower, self.upper]).sum())
            if not gained or not passes_left:
                break
        for column, low, high in zip(
            columns, self.lower.tolist(), self.upper.tolist(), strict=True
        ):
            program.lower[column], program.upper[column] = low, high

    def _pass(self) -> bool:
        lower, upper, milp = self.lower.copy(), self.upper.copy(), self.milp

        def narrow(columns: Indices, least: Floats | float, most: Floats | float) -> None:
            np.fmax.at(lower, columns, least)
            np.fmin.at(upper, columns, most)

        for sign, limits in ((1, milp.row_upper), (-1, -milp.row_lower)):
            values = sign * milp.entry_value
            ends = self._room(values, limits) / values
            narrow(
                milp.entry_column,
                np.where(values < 0, ends, np.nan),
                np.where(values > 0, ends, np.nan),
            )
        if len(milp.products):
            product, left, right = milp.products.T
            narrow(product, *_times(lower[left], upper[left], lower[right], upper[right]))
            for factor, other in ((left, right), (right, left)):
                signed = (lower[other] > _POSITIVE) | (upper[other] < -_POSITIVE)
                least, most = _times(
                    lower[product], upper[product], 1 / upper[other], 1 / lower[other]
                )
                narrow(factor[signed], least[signed], most[signed])
        for one, other in (milp.sos1.T, milp.sos1.T[::-1]):
            narrow(other[lower[one] > _POSITIVE], 0.0, 0.0)
        part, whole = self.parts.T
        narrow(part, 0.0, np.maximum(0, np.where(self.signs > 0, upper[whole], -lower[whole])))

        before = self.lower, self.upper
        self.upper = _accepted(upper, self.upper, self.lower, milp.integer)
        self.lower = 0.0 - _accepted(-lower, -self.lower, -self.upper, milp.integer)
        return not np.array_equal(before, (self.lower, self.upper))

    def _room(self, values: Floats, limits: Floats) -> Floats:
        """For each entry of rows Σ value × column ≤ limit: the most that its term can be."""
        rows, columns = self.milp.entry_row, self.milp.entry_column
        least = values * np.where(values > 0, self.lower[columns], self.upper[columns])
        infinite = np.isinf(least)
        least[infinite] = 0.0
        total, size, count = (
            np.bincount(rows, terms, len(limits))[rows] for terms in (least, abs(least), infinite)
        )
        room = limits[rows] - (total - least) + ROUNDING * (size + abs(limits[rows]))
        return np.where(count > infinite, math.inf, room)


def round_outward(program: Program, declared: Program, spared: Container[int]) -> None:
    """Widen derived bounds that are tiny, nearly meet, or are no short decimals, to a few digits.

    They would leave a sliver, which a solver's presolve may cut off.
    """
    for column in (column for column in range(len(program.lower)) if column not in spared):
        outer = (-math.inf, math.inf)
        if column < len(declared.lower):
            outer = declared.lower[column], declared.upper[column]
        width = program.upper[column] - program.lower[column]
        for sign, ends, limit in ((-1, program.lower, outer[0]), (1, program.upper, outer[1])):
            if (end := ends[column]) in outer or end == 0:
                continue
            digit = SLIVER * 10.0 ** max(0, math.floor(math.log10(abs(end))))
            if end != float(f"{end:.{_SHORT}g}") or abs(end) < digit or 0 < width < digit:
                widened = float(f"{math.ceil(sign * end / digit + 0.5) * digit:.{_SHORT}g}")
                ends[column] = sign * min(widened, sign * limit) + 0.0


def _times(
    low: Floats, high: Floats, other_low: Floats, other_high: Floats
) -> tuple[Floats, Floats]:
    corners = np.array([low * other_low, low * other_high, high * other_low, high * other_high])
    corners[np.isnan(corners)] = 0.0
    return corners.min(axis=0), corners.max(axis=0)


def _accepted(derived: Floats, upper: Floats, lower: Floats, integer: Mask) -> Floats:
    """The new upper bounds. They never cross the lower: infeasibility is the solver's to find."""
    digit = 10.0 ** (_DIGITS - np.ceil(np.log10(abs(derived))))
    rounded = np.where(abs(derived) < SOLVER_ZERO, 0.0, np.round(derived * digit) / digit)
    rounded = np.maximum(np.where(integer, np.floor(rounded + INTEGRALITY), rounded), lower)
    width = np.where(np.isfinite(lower), upper - lower, abs(upper))
    least_gain = np.maximum(_LEAST_GAIN * width, _POSITIVE * np.maximum(1, abs(upper)))
    gains = np.isinf(upper) | (upper - rounded > least_gain)
    return np.where(gains & (abs(derived) < FAR), rounded, upper)
