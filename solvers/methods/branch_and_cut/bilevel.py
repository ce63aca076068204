"""A mixed-integer linear bilevel problem as arrays."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.backends.milp import Milp
from bimaint.solvers.base.tolerances import (
    OPTIMALITY_GAP,
    SOLVER_FEASIBILITY,
    SOLVER_ZERO,
    SUM_NOISE,
)
from bimaint.solvers.base.types import Floats, Indices, Mask


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearFollower:
    """One follower: minimise cost·y with own_matrix y + link_matrix x ≤ limit.

    y is a point's columns `own`, and x its columns `linking`, which are all integer.
    """

    own: Indices
    linking: Indices
    rows: Mask
    """The bilevel's rows that are its own. The matrices hold the sides of them that can bind."""
    own_matrix: Floats
    link_matrix: Floats
    limit: Floats
    whole_rows: Mask
    link_steps: Floats
    """link_matrix x is a multiple of this in each row; 0 where there is no such number."""
    cost: Floats
    whole_cost: bool
    lower: Floats
    upper: Floats
    integer: Mask

    def room(self, point: Floats) -> Floats:
        """What the other levels leave of each row."""
        return self.limit - self.link_matrix @ point[self.linking]

    def tolerance_at(self, value: float) -> float:
        """How far a reply may fall short of the best value and still count as a best one."""
        if self.whole_cost:
            return 0.5
        return (SUM_NOISE if self.integer.all() else SOLVER_FEASIBILITY) * max(3.0, abs(value))


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearBilevel:
    program: Milp
    """Every level's rows with the leader's costs: the high-point relaxation."""
    slack: Floats
    """The rounding to forgive in each row."""
    followers: list[LinearFollower]
    whole_cost: bool
    divisor: float
    offset: float
    """The leader minimises divisor × cost·point + offset."""
    sense: int
    """That is its objective times this."""
    unit: float
    kept: Mask
    settled: Floats
    """A point of the whole problem, right in the columns that are not kept."""

    def restore(self, point: Floats) -> Floats:
        whole = self.settled.copy()
        whole[self.kept] = point
        return whole

    def cutoff(self, value: float, gap: float | None) -> float:
        """With a point of this cost in hand, only those below the cutoff are worth finding."""
        size = abs(value + self.offset / self.divisor)
        least = OPTIMALITY_GAP / 5 * max(self.unit / self.divisor, size)
        return value - max(0.99 if self.whole_cost else least, (gap or 0.0) * size)

    def with_rows(self, matrix: Floats, lower: Floats) -> "LinearBilevel":
        """The part of the problem where matrix·point ≥ lower."""
        program, (rows, columns) = self.program, np.nonzero(matrix)
        program = replace(
            program,
            entry_row=np.r_[program.entry_row, rows + len(program.row_lower)],
            entry_column=np.r_[program.entry_column, columns],
            entry_value=np.r_[program.entry_value, matrix[rows, columns]],
            row_lower=np.r_[program.row_lower, lower],
            row_upper=np.r_[program.row_upper, np.full(len(lower), math.inf)],
        )
        return replace(
            self,
            program=program,
            slack=np.r_[self.slack, SOLVER_ZERO * np.maximum(1, np.abs(lower))],
        )
