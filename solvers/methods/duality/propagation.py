"""Bound propagation on a program: what its products and complementary pairs add to its rows."""

import math
from collections.abc import Container, Sequence

import numpy as np

from bimaint.solvers.algorithms.propagation import LinearRows, propagate
from bimaint.solvers.base.rounding import may_tie
from bimaint.solvers.base.tolerances import FAR, SOLVER_FEASIBILITY, SOLVER_ZERO, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.duality.program import Program

_SHORT = 7
"""The digits of a bound that is taken to be exact."""
SLIVER = 1e-3
"""A derived range is kept at least this wide, unless it is a single point."""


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

    def tighten(self) -> None:
        milp, bounds = self.milp, np.array([self.program.lower, self.program.upper])
        rows = LinearRows(
            milp.entry_row, milp.entry_column, milp.entry_value, milp.row_lower, milp.row_upper
        )
        old = bounds[:, self.columns]
        new = np.array(propagate(rows, old[0], old[1], milp.integer, also=self._narrow))
        # A far bound is no use as a big-M, and would keep the later rules from finding a near one.
        new = np.where(abs(new) < FAR, new, old)
        # The margin for round-off must not hide a short decimal, least of all a 0.
        short = np.round(new, _SHORT) + 0.0
        is_short = may_tie(new, short, np.clip(SUM_NOISE * abs(new), SUM_NOISE, SOLVER_ZERO))
        bounds[:, self.columns] = np.where(is_short & (new != old), short, new)
        self.program.lower[:], self.program.upper[:] = bounds.tolist()

    def _narrow(self, lower: Floats, upper: Floats) -> None:
        def narrow(columns: Indices, least: Floats | float, most: Floats | float) -> None:
            np.fmax.at(lower, columns, least)
            np.fmin.at(upper, columns, most)

        is_nonzero = (lower > SOLVER_FEASIBILITY) | (upper < -SOLVER_FEASIBILITY)
        product, left, right = self.milp.products.T
        narrow(product, *_times(lower[left], upper[left], lower[right], upper[right]))
        for factor, other in (left, right), (right, left):
            least, most = _times(lower[product], upper[product], 1 / upper[other], 1 / lower[other])
            signed = is_nonzero[other]
            narrow(factor[signed], least[signed], most[signed])
        for one, other in self.milp.sos1.T, self.milp.sos1.T[::-1]:
            narrow(other[is_nonzero[one]], 0.0, 0.0)
        part, net = self.parts.T
        narrow(part, 0.0, np.maximum(0, np.where(self.signs > 0, upper[net], -lower[net])))


def round_outward(program: Program, declared: Form, spared: Container[int]) -> None:
    """Widen derived bounds that are tiny, nearly meet, or are no short decimals, to a few digits.

    They would leave a sliver, which a solver's presolve may cut off.
    """
    for column in (column for column in range(len(program.lower)) if column not in spared):
        outer = (-math.inf, math.inf)
        if column < len(declared.lower):
            outer = float(declared.lower[column]), float(declared.upper[column])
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
