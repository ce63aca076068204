"""The multidimensional multiple-choice knapsack problem.

Select one option from each group, at the least total cost, so that the options' usage stays
within each row's limit. A row without columns is in integers, and so exact. Costs are counted from
each group's least, so their round-off is a share of their sum, however small that is.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bimaint.solvers.base import rounding
from bimaint.solvers.base.common_unit import LARGEST_TOTAL
from bimaint.solvers.base.tolerances import ROUNDING, SOLVER_ZERO, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices, Mask


@dataclass(frozen=True, kw_only=True)
class Columns:
    """Variables that are not tabulated. They enter the cost and the rows linearly."""

    cost: Floats
    usage: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    partial_sums: int = 0
    """This many of the last only add up options' values, and so are all of one size."""

    def __len__(self) -> int:
        return len(self.cost)

    def extended(self, count: int, upper: float) -> "Columns":
        """Add partial sums from 0 up, which have no cost and are in no row yet."""
        zeros = np.zeros(count)
        return Columns(
            cost=np.r_[self.cost, zeros],
            usage=np.pad(self.usage, ((0, 0), (0, count))),
            lower=np.r_[self.lower, zeros],
            upper=np.r_[self.upper, zeros + upper],
            integer=np.r_[self.integer, zeros > 0],
            partial_sums=self.partial_sums + count,
        )

    @staticmethod
    def none(rows: int) -> "Columns":
        empty = np.empty(0)
        return Columns(
            cost=empty, usage=np.empty((rows, 0)), lower=empty, upper=empty, integer=empty > 0
        )


@dataclass(frozen=True, kw_only=True)
class Knapsack:
    """Group g has the options starts[g]..starts[g + 1]."""

    starts: Indices
    cost: Floats
    usage: Floats
    """One row per limit."""
    limit: Floats
    columns: Columns
    grain: float = 0.0
    """1 if all costs are integers."""

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.starts)

    @cached_property
    def group(self) -> Indices:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def table(self) -> Floats:
        """The costs, above the usage."""
        return np.vstack([self.cost, self.usage])

    def least(self, values: Floats) -> Floats:
        """The least value in each group, along the last axis."""
        return per_group(np.minimum, values, self.starts)

    def most(self, values: Floats) -> Floats:
        return per_group(np.maximum, values, self.starts)

    def excess(self, values: Floats) -> Floats:
        """Each value less the least in its group."""
        return values - np.repeat(self.least(values), self.sizes, axis=-1)

    def error(self, cost: float) -> float:
        """Bound the round-off in a selection's cost. A column's value is a solver's."""
        if self.grain or math.isinf(cost):
            return 0.0
        return abs(cost) * (SOLVER_ZERO if self.columns.cost.any() else SUM_NOISE)

    def tied_with(self, cost: float) -> float:
        """The greatest cost that may be equal to this one."""
        return cost + self.error(cost)

    def better_than(self, cost: float) -> float:
        """The greatest cost that is certainly less than this one."""
        return rounding.cutoff(cost, 2 * self.error(cost), self.grain)

    def solution(self, selection: Indices, column_values: Floats) -> "Solution":
        cost = float(self.cost[selection].sum() + self.columns.cost @ column_values)
        return Solution(selection=selection, column_values=column_values, cost=cost)

    def fits(self, selection: Indices, column_values: Floats) -> bool:
        """Whether no row is certainly broken. Only the columns' part has any round-off."""
        slack = self.limit - self.usage[:, selection].sum(axis=1)
        terms = self.columns.usage * column_values
        error = np.abs(terms) @ np.where(self.columns.integer, ROUNDING, SOLVER_ZERO)
        return not rounding.certainly_greater(terms.sum(axis=1), slack, error).any()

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

    def normalised(self) -> "Knapsack":
        """The same problem, with each group's least usage taken out of the limits."""
        least = self.least(self.usage)
        # Only a row with columns may have other usage than integers.
        error = ROUNDING * (np.abs(least).sum(axis=1) + np.abs(self.limit))
        limit = (
            self.limit - least.sum(axis=1) + np.where(self.columns.usage.any(axis=1), error, 0.0)
        )
        return replace(self, usage=self.excess(self.usage), limit=limit)

    def only_rows(self, rows: Mask | Indices) -> "Knapsack":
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


def whole_row(values: Floats, limit: float) -> tuple[Floats, float]:
    """Σ values ≤ limit in integers, for values ≥ 0 of any range, infinity included."""
    if limit <= 0:
        return (values > 0).astype(float), 0.0 if limit == 0 else -1.0
    if limit == np.inf:
        return np.zeros_like(values), 0.0
    return np.floor(np.minimum(values, 2 * limit) / limit * LARGEST_TOTAL), LARGEST_TOTAL


def capped(knapsack: Knapsack, values: Floats, cap: float) -> Knapsack:
    """Add the row Σ values ≤ cap. It loses no selection that may meet it."""
    if math.isinf(cap):
        return knapsack
    is_exact, most = rounding.is_exact_integer(values).all(), knapsack.most(values)
    if not is_exact and (overuse := most.sum() - cap) > 0:
        # An option that meets the row on its own must not set the scale for the others.
        values = np.maximum(values, np.repeat(most, knapsack.sizes) - 2 * overuse)
    least = knapsack.least(values)
    values, cap = knapsack.excess(values), cap - math.fsum(least)
    if not is_exact:
        cap += ROUNDING * float(np.abs(least).sum())
    if not is_exact or (most - least).sum() > 16 * LARGEST_TOTAL:
        values, cap = whole_row(values, cap)
    return knapsack.with_rows(values[None], np.floor([cap]))


def among_ties(knapsack: Knapsack, best: Solution, dead: float) -> Knapsack:
    """Keep only the selections that may cost as little as `best`. From `dead` up, all tie."""
    if best.cost >= dead:
        return knapsack
    cap = knapsack.tied_with(best.cost)
    if best.lower_bounds is not None:
        knapsack = knapsack.with_rows((best.lower_bounds > cap)[None].astype(float), np.zeros(1))
    return capped(knapsack, knapsack.cost, cap)
