"""The multidimensional multiple-choice knapsack problem.

Select one option from each group, at the least total cost, so that the options' usage stays
within each row's limit.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bimaint.solvers.base.common_unit import LARGEST_TOTAL
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices, Mask

CUTOFF_MARGIN = 1e-9
"""A cutoff is eased by this share where round-off must not exclude a selection that meets it."""

TIE = SUM_NOISE
"""Costs this close, relative to their excess over the least conceivable, count as equal."""


@dataclass(frozen=True, kw_only=True)
class Columns:
    """Variables that are not tabulated. They enter the cost and the rows linearly."""

    cost: Floats
    usage: Floats
    lower: Floats
    upper: Floats
    integer: Mask

    def __len__(self) -> int:
        return len(self.cost)

    @staticmethod
    def none(rows: int) -> "Columns":
        empty = np.empty(0)
        return Columns(
            cost=empty, usage=np.empty((rows, 0)), lower=empty, upper=empty, integer=empty > 0
        )


@dataclass(frozen=True, kw_only=True)
class Knapsack:
    """Group g has the options starts[g]..starts[g + 1]. Their usage is in whole numbers."""

    starts: Indices
    cost: Floats
    """Not negative."""
    usage: Floats
    """One row per limit."""
    limit: Floats
    columns: Columns
    grain: float = 0.0
    """1 if all costs are whole numbers."""

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.starts)

    @cached_property
    def group(self) -> Indices:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def least(self, values: Floats) -> Floats:
        """The least value in each group, along the last axis."""
        return per_group(np.minimum, values, self.starts)

    def most(self, values: Floats) -> Floats:
        return per_group(np.maximum, values, self.starts)

    def paid(self, prices: Floats) -> Floats:
        """Each option's cost with its usage paid for."""
        # Not `@`: BLAS would start threads that cost more than they save.
        paid: Floats = self.cost + np.einsum("r,ro->o", prices, self.usage)
        return paid

    def argmin(self, values: Floats) -> Indices:
        """The first option of least value in each group."""
        hits = np.flatnonzero(values == np.repeat(self.least(values), self.sizes))
        return hits[np.searchsorted(hits, self.starts[:-1])]

    def only(self, options: Indices) -> "Knapsack":
        """The same groups with only these options, given in order. A group may end up empty."""
        return replace(
            self,
            starts=np.searchsorted(options, self.starts),
            cost=self.cost[options],
            usage=self.usage.take(options, axis=1),
        )

    def with_rows(self, usage: Floats, limit: Floats, columns: Floats | None = None) -> "Knapsack":
        if columns is None:
            columns = np.zeros((len(limit), len(self.columns)))
        return replace(
            self,
            usage=np.vstack([self.usage, usage]),
            limit=np.concatenate([self.limit, limit]),
            columns=replace(self.columns, usage=np.vstack([self.columns.usage, columns])),
        )

    def only_rows(self, rows: Mask) -> "Knapsack":
        columns = replace(self.columns, usage=self.columns.usage[rows])
        return replace(self, usage=self.usage[rows], limit=self.limit[rows], columns=columns)


@dataclass(frozen=True, kw_only=True)
class Solution:
    selection: Indices | None = None
    """The option taken in each group."""
    column_values: Floats = field(default_factory=lambda: np.empty(0))
    cost: float = math.inf
    bound: float = 0.0
    """No selection costs less. Infinite if there is none at all."""
    finished: bool = False
    """The selection is the best; or there is none within the cutoff."""
    ties: list[Indices] | None = None
    """On request: every best selection that no other beats in all rows, where they were listed."""
    lower_bounds: Floats | None = None
    """For each option, a bound on the cost of any selection that uses it."""


def per_group(reduction: np.ufunc, values: Floats, starts: Indices) -> Floats:
    if len(starts) == 1:
        return np.empty((*values.shape[:-1], 0))
    result: Floats = reduction.reduceat(values, starts[:-1], axis=-1)
    return result


def equal_steps(knapsack: Knapsack, table: Floats) -> Mask:
    """The groups in which every row of `table` changes by the same from one option to the next."""
    steps = np.diff(table, prepend=0.0)
    second = np.minimum(knapsack.starts[:-1] + 1, knapsack.starts[1:] - 1)
    uneven = np.any(steps != np.repeat(steps[:, second], knapsack.sizes, axis=1), axis=0)
    uneven[knapsack.starts[:-1]] = False
    even: Mask = (knapsack.most(uneven.astype(float)) == 0) & (knapsack.sizes > 1)
    return even


def tied_with(cost: float) -> float:
    """The greatest cost that counts as equal to this one."""
    return cost + TIE * abs(cost)


def better_than(cost: float, grain: float) -> float:
    """The greatest cost that counts as less than this one."""
    if math.isinf(cost):
        return cost
    return min(cost - max(grain, 2 * TIE * abs(cost)), math.nextafter(cost, -math.inf))


def spans(firsts: Indices, sizes: Indices) -> Indices:
    """The ranges first..first + size, joined."""
    offsets = np.cumsum(sizes) - sizes
    return np.repeat(firsts - offsets, sizes) + np.arange(int(sizes.sum()))


def whole_row(values: Floats, limit: float) -> tuple[Floats, float]:
    """Σ values ≤ limit in whole numbers, for values ≥ 0 of any range, infinity included."""
    if limit <= 0:
        return (values > 0).astype(float), 0.0 if limit == 0 else -1.0
    if limit == np.inf:
        return np.zeros_like(values), 0.0
    return np.floor(np.minimum(values, 2 * limit) / limit * LARGEST_TOTAL), LARGEST_TOTAL


def capped(knapsack: Knapsack, values: Floats, cap: float) -> Knapsack:
    """Add the row Σ values ≤ cap, for values that are not negative."""
    if math.isinf(cap):
        return knapsack
    if np.any(values % 1) or values.max(initial=0.0) > LARGEST_TOTAL / 256:
        values, cap = whole_row(values, cap)
    return knapsack.with_rows(values[None], np.array([math.floor(cap)], dtype=float))
