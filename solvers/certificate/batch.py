"""Many small linear programs as the diagonal blocks of one, so that none needs a solver model."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimaint.errors import SolverError
from bimaint.solvers.backends.milp import Milp, auxiliary, solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_ZERO, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices, Mask

_COLUMNS_AT_ONCE = 2000
"""The simplex method takes more than linear time, so the blocks go to it in portions."""
_LARGEST_COST = 2.0**10
"""With costs this large, HiGHS leaves no reduced cost of the wrong sign above `SOLVER_ZERO`."""
_PENALTY = 2.0**23


@dataclass(frozen=True, kw_only=True)
class Batch(Milp):
    """Columns, rows and entries are each in the order of their blocks."""

    count: int
    column_block: Indices
    row_block: Indices
    source: Indices
    """The form's column that each column stands for."""

    def block_sums(self, columns: Floats | Mask) -> Floats:
        """Add up, block by block, one number for each column."""
        return np.bincount(self.column_block, columns, self.count).astype(float)

    def column_sums(self, entries: Floats) -> Floats:
        return np.bincount(self.entry_column, entries, len(self.cost)).astype(float)

    def reduced_costs(self, duals: Floats) -> tuple[Floats, Floats]:
        """Return them, and the size of the terms that each is the sum of."""
        terms = self.entry_value * duals[self.entry_row]
        return self.cost - self.column_sums(terms), abs(self.cost) + self.column_sums(abs(terms))

    def take(self, blocks: Indices) -> "Batch":
        """Return a batch of these blocks. One may be taken several times."""
        columns, column_block, column_shift = _members(self.column_block, blocks)
        rows, row_block, row_shift = _members(self.row_block, blocks)
        entries, entry_block, _ = _members(self._entry_block, blocks)
        return Batch(
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            entry_row=self.entry_row[entries] - row_shift[entry_block],
            entry_column=self.entry_column[entries] - column_shift[entry_block],
            entry_value=self.entry_value[entries],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            count=len(blocks),
            column_block=column_block,
            row_block=row_block,
            source=self.source[columns],
        )

    def solve_relaxation(self, run: Run) -> tuple[Floats, Floats]:
        """Return a point and the rows' multipliers. The columns' bounds must be finite.

        A block that is infeasible gets large multipliers. Where the solver fails, the point is NaN
        and they are 0. They always have the signs that the rows' limits allow.
        """
        portion = np.searchsorted(self.column_block, np.arange(self.count)) // _COLUMNS_AT_ONCE
        portions = np.split(np.arange(self.count), np.flatnonzero(np.diff(portion)) + 1)
        found = (self.take(blocks)._solve_elastic(run) for blocks in portions)
        x, duals = map(np.concatenate, zip(*found, strict=True))
        return x, np.where(np.isinf(np.where(duals > 0, self.row_lower, self.row_upper)), 0, duals)

    @cached_property
    def _entry_block(self) -> Indices:
        return self.row_block[self.entry_row]

    def _solve_elastic(self, run: Run) -> tuple[Floats, Floats]:
        """Rows that one point breaks may be broken at a penalty, so no block fails the others."""
        count = len(self.cost)
        heights = largest(abs(self.entry_value), self.entry_row, len(self.row_lower))
        weights = _LARGEST_COST / largest(abs(self.cost), self.column_block, self.count)
        start = np.clip(0.0, self.lower, self.upper)
        activity = self.row_sums(self.entry_value * start[self.entry_column])
        missing = (np.clip(activity, self.row_lower, self.row_upper) - activity) / heights
        broken = np.flatnonzero(abs(missing) > SOLVER_ZERO)
        added = np.ones(len(broken))
        program = Milp(
            cost=np.r_[self.cost * weights[self.column_block], _PENALTY * added],
            lower=np.r_[self.lower, 0 * added],
            upper=np.r_[self.upper, math.inf * added],
            integer=np.zeros(count + len(broken), dtype=bool),
            entry_row=np.r_[self.entry_row, broken],
            entry_column=np.r_[self.entry_column, count + np.arange(len(broken))],
            entry_value=np.r_[self.entry_value / heights[self.entry_row], np.sign(missing[broken])],
            row_lower=self.row_lower / heights,
            row_upper=self.row_upper / heights,
        )
        with suppress(SolverError):
            found = solve_milp(program, auxiliary(run))
            if found.x is not None and (duals := found.row_duals) is not None:
                duals[abs(duals) < SUM_NOISE * _LARGEST_COST] = 0.0
                return found.x[:count], duals / heights / weights[self.row_block]
        return np.full(count, math.nan), 0 * heights


def largest(sizes: Floats, groups: Indices, count: int) -> Floats:
    """Return the largest size in each group, or 1 where all are 0."""
    found = np.zeros(count)
    np.maximum.at(found, groups, sizes)
    return np.where(found > 0, found, 1.0)


def _members(block_of: Indices, blocks: Indices) -> tuple[Indices, Indices, Indices]:
    """Return the blocks' members, the new block of each, and how far each block's move down."""
    starts = np.searchsorted(block_of, blocks)
    counts = np.searchsorted(block_of, blocks, "right") - starts
    new_block, shift = np.repeat(np.arange(len(blocks)), counts), starts + counts - counts.cumsum()
    return np.arange(len(new_block)) + shift[new_block], new_block, shift
