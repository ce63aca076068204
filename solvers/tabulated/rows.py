"""Turn objectives into costs, and constraints into knapsack rows, over the options.

Values are kept as the excess over each group's least, so no large constant swamps small
differences. A limit is eased by the round-off of the entries, so no plan that meets it is lost.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import per_group, whole_row
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.common_unit import LARGEST_TOTAL, integer_scale
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.rounding import EPSILON, exact_sum, floor_within, may_tie, typed_error
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Floats
from bimaint.solvers.form import double_double
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.tabulated.allowances import Allowance
from bimaint.solvers.tabulated.options import Options
from bimaint.solvers.tabulated.precision import (
    distance_from_ends,
    limit_error,
    lost_digits,
    unpaired_constants,
    with_exact_ties,
)
from bimaint.solvers.tabulated.products import Factorised, NoLogarithm, product_behind


@dataclass(frozen=True, kw_only=True)
class Goal:
    """One level's objective as a cost to minimise: offset + cost / scale."""

    name: str
    product: Factorised | None
    """Given if the cost is the logarithm of a product."""
    sign: int
    """The cost rises with the objective (1) or falls with it (-1); of a product, with Π."""
    cost: Floats
    column_cost: Floats
    offset: float
    offset_error: float = 0.0
    """What `offset` lost in rounding."""
    scale: float = 1.0
    grain: float = 0.0
    """The objective's granularity: 1 if all costs are integers, and otherwise 0."""
    dead: float = math.inf
    """A cost from here up stands for an infinite one: a factor of the product is 0.

    It is finite so that, of plans that must fail, the one with the fewest such factors wins.
    """
    size: float = 0.0
    """The size of the terms, which sets the round-off of their sum."""
    lost_digits: float = 0.0
    """How far off a probability next to 1 may be, because its terms cancel."""

    def value(self, cost: float) -> float:
        return math.inf if cost >= self.dead else self.offset + cost / self.scale

    def pieces(self, cost: float) -> list[float]:
        """Return numbers whose exact sum is the objective at this cost."""
        value, product = self.sign * self.value(cost), self.product
        if product and abs(value) < 1:
            return [product.offset, product.scale, product.scale * math.expm1(value)]
        if product:
            return [product.offset, product.scale * (math.exp(value) if value < 709 else math.inf)]
        if math.isinf(value):
            return [value]
        return [self.sign * x for x in (self.offset, self.offset_error, cost / self.scale)]


@dataclass(frozen=True)
class KnapsackRow:
    """Σ usage of the chosen options + column_usage · columns ≤ limit."""

    row: Row
    usage: Floats
    column_usage: Floats
    limit: float
    unrounded: tuple[Floats, float] | None = None
    """The usage and the limit before they were made integers, if that changed them."""


@dataclass(frozen=True)
class _Excess:
    """A sum over the options is Σ `parts` + Σ `values` of those chosen."""

    values: Floats
    parts: list[float]
    errors: Floats
    """The round-off of each option's entry."""
    fixed_error: float = 0.0
    """That of the terms without variables."""
    lost_digits: float = 0.0


class RowBuilder:
    def __init__(self, options: Options, untabulated: list[int]) -> None:
        self.options, self.untabulated = options, np.array(untabulated, dtype=np.intp)
        self.sizes = np.diff(options.starts)
        self.reach: Floats = np.maximum(np.abs(options.form.lower), np.abs(options.form.upper))
        """The largest size of each tabulated column, and 0 for the others."""
        self.reach[self.untabulated] = 0.0

    def goal(self, objective: Objective) -> Goal:
        product, sign = product_behind(objective), objective.sense
        if product and product.scale < 0:
            sign = -sign
        tabulated, column_cost = self._coefficients(objective, sign)
        scale = None
        if not objective.terms:
            scale = integer_scale(tabulated, float(np.abs(tabulated) @ self.reach))
        if scale is None:
            excess = self._sum(objective, sign, for_ties=True)
        else:
            excess = self._excess(self.options.linear(np.round(tabulated * scale)))
        parts = [part / (scale or 1.0) for part in excess.parts]
        parts += [sign * constant for constant in objective.constants]
        cost, offset = excess.values, exact_sum(parts)
        finite = np.isfinite(cost)
        infinite = not finite.all() or math.isinf(offset)
        if np.isnan(cost).any() or not offset > -math.inf or (infinite and column_cost.any()):
            raise _undefined(objective)
        cost = np.where(finite, cost, 0.0)
        if objective.level:
            of_least = np.repeat(self._most(np.where(cost == 0, excess.errors, 0.0)), self.sizes)
            cost = with_exact_ties(cost, np.where(cost > 0, excess.errors + of_least, 0.0))
        dead = 0.0 if math.isinf(offset) else math.inf
        if not finite.all():
            cost = np.where(finite, cost, penalty := 2 * float(self._most(cost).sum()) + 1)
            dead = min(dead, penalty)
        # The loss in loss × (1 − R) cancels exactly, and says nothing of the objective's size.
        unpaired = unpaired_constants(objective)
        terms = parts if unpaired is None else [offset, *unpaired]
        return Goal(
            name=objective.name,
            product=product,
            sign=sign,
            cost=cost,
            column_cost=column_cost * (scale or 1.0),
            offset=offset,
            offset_error=exact_sum([*parts, -offset]) if math.isfinite(offset) else 0.0,
            scale=scale or 1.0,
            grain=float(scale is not None and not column_cost.any()),
            dead=dead,
            size=sum(abs(term) for term in terms if math.isfinite(term)),
            lost_digits=excess.lost_digits,
        )

    def rows(self, row: Row) -> Iterator[KnapsackRow]:
        check_time()
        group, starts = self.options.sole_group(row), self.options.starts
        if group is not None:
            broken, usage = ~self.options.holds(row, group), np.zeros(self.options.count)
            if group >= 0:
                usage[starts[group] : starts[group + 1]] = broken
            limit = -1.0 if group < 0 and broken.all() else 0.0
            yield KnapsackRow(row, usage, np.zeros(len(self.untabulated)), limit)
            return
        sides = [(1, math.inf)] if isinstance(row, Allowance) else row.limits()[::-1]
        if not sides:
            self.options.entries(row)  # A product is at least 0 only if its factors are.
        for sign, limit in sides:
            yield (self._nonlinear_row if row.terms else self._linear_row)(row, sign, limit)

    def _linear_row(self, row: Row, sign: int, limit: float) -> KnapsackRow:
        """Count the row in the unit in which its coefficients are integers."""
        tabulated, column_usage = self._coefficients(row, sign)
        total = float(np.abs(tabulated) @ self.reach)
        error = limit_error(row, limit)
        scale = integer_scale(np.r_[tabulated, column_usage], total) or integer_scale(
            tabulated, total
        )
        if scale is None:
            # Coefficients with no common unit are rounded at their last digits.
            scale = 2.0 ** math.floor(math.log2(LARGEST_TOTAL / total))
            error += float(self.reach @ (typed_error(tabulated) + (tabulated != 0) / 2 / scale))
        excess = self._excess(self.options.linear(np.round(tabulated * scale)))
        column_usage *= scale
        nearest = np.round(column_usage)
        is_integer = may_tie(column_usage, nearest, ROUNDING * np.abs(nearest))
        slack = (sign * exact_sum([limit, *(-c for c in row.constants)]) + error) * scale
        # The product may fall just short of the integer that it stands for.
        slack = slack if column_usage.any() else floor_within(slack, EPSILON * abs(slack))
        slack -= exact_sum(excess.parts)
        return KnapsackRow(row, excess.values, np.where(is_integer, nearest, column_usage), slack)

    def _nonlinear_row(self, row: Row, sign: int, limit: float) -> KnapsackRow:
        excess, column_usage = self._sum(row, sign), self._coefficients(row, sign)[1]
        least = exact_sum([*excess.parts, *(sign * c for c in row.constants)])
        if not least > -math.inf:
            raise _undefined(row)
        values = np.where(np.isnan(excess.values), math.inf, excess.values)
        if math.isinf(least):
            return KnapsackRow(row, np.zeros_like(values), 0 * column_usage, -1.0)
        slack = -exact_sum([*excess.parts, *(sign * c for c in (*row.constants, -limit))])
        slack += limit_error(row, limit) + excess.fixed_error
        # Only the errors of options that can be chosen count, and those of poor ones are larger.
        may_fit = (values <= 2 * abs(slack) + self._most(excess.errors).sum()) | column_usage.any()
        slack += float(self._most(np.where(may_fit, excess.errors, 0.0)).sum())
        total = float(self._most(values).sum())
        scale = integer_scale(values, total)
        if column_usage.any() or math.isinf(limit):
            if math.isinf(total):
                raise _undefined(row)
            if not row.level:
                return KnapsackRow(row, values, column_usage, slack)
            # A follower counts in integers. Rounding the usage down only eases the row.
            usage = np.round(values * scale) if scale else np.floor(values * LARGEST_TOTAL / total)
            scale = scale or LARGEST_TOTAL / total
            return KnapsackRow(row, usage, column_usage * scale, slack * scale)
        usage, most = whole_row(values, slack)
        if scale is not None:
            usage, most = (
                np.round(values * scale),
                floor_within(slack * scale, ROUNDING * total * scale),
            )
        return KnapsackRow(row, usage, column_usage, most, (values, slack))

    def _coefficients(self, row: Row, sign: int) -> tuple[Floats, Floats]:
        """Return those of all columns, with 0 for the untabulated ones; and those of the latter."""
        coefficients = np.zeros(len(self.reach))
        coefficients[list(row.linear)] = list(row.linear.values())
        coefficients *= sign
        return np.where(self.reach > 0, coefficients, 0.0), coefficients[self.untabulated]

    @np.errstate(all="ignore")
    def _sum(self, row: Row, sign: int, *, for_ties: bool = False) -> _Excess:
        """Add up sign × the row's terms in tabulated variables.

        Args:
            for_ties: leave out the error that all options share, of a weight times the 1 in 1 − F.
        """
        options, count = self.options, self.options.count
        entries, coefficients = options.entries(row), self._coefficients(row, sign)[0]
        option, values = entries.option, entries.values
        terms = np.array(
            double_double.multiply((sign * entries.weight, 0.0), (values[0], values[1]))
        )
        size = np.nan_to_num(np.abs(values[0]), posinf=0.0)
        if unpaired_constants(row) is not None:
            size = np.nan_to_num(np.abs(values[0] - 1 + values[1]), posinf=0.0)
        elif for_ties:
            size = np.where(values[1] != 0, distance_from_ends(values), size)
        errors = np.abs(entries.weight) * values[2] + 2 * typed_error(entries.weight) * size
        errors = np.bincount(option, errors, count + 1).astype(float)
        errors[:count] += options.linear(2 * typed_error(coefficients), absolute=True)

        # The terms of one group may nearly cancel, as the paths of a network do.
        high, low = options.linear(coefficients), np.zeros(count)
        varying = np.flatnonzero(option < count)
        order = varying[np.argsort(entries.layer[varying], kind="stable")]
        layers = np.split(order, np.flatnonzero(np.diff(entries.layer[order])) + 1)
        lows = np.zeros(count)
        for some in layers:
            own = option[some]
            high[own], low[own] = double_double.add((high[own], low[own]), tuple(terms[:, some]))
            lows[own] += np.abs(low[own]) + np.abs(terms[1, some])
        excess = self._excess(high, low)
        lost = lost_digits(values) * len(row.terms)
        if len(layers) > 1 and not product_behind(row):
            # Adding pairs of floats only rounds their low parts.
            lost += ROUNDING * float(np.nanmax(lows, initial=0.0))
        parts = excess.parts + terms[:, option == count].ravel().tolist()
        errors[:count] += EPSILON * np.nan_to_num(excess.values, posinf=0.0)
        return _Excess(excess.values, parts, errors[:count], errors[count], lost)

    @np.errstate(all="ignore")
    def _excess(self, high: Floats, low: Floats | float = 0.0) -> _Excess:
        least = per_group(np.fmin, high, self.options.starts)
        spread = np.repeat(least, self.sizes)
        values = np.where(high == spread, 0.0, high - spread) + low
        rest = per_group(np.fmin, values, self.options.starts)
        values -= np.repeat(rest, self.sizes)
        return _Excess(values, [*least.tolist(), *rest.tolist()], np.zeros_like(values))

    def _most(self, values: Floats) -> Floats:
        return per_group(np.maximum, values, self.options.starts)


def _undefined(row: Row) -> Declined:
    if product_behind(row):
        return NoLogarithm(f"the factors of {row.name} are not all positive")
    return Declined(f"{row.name} is undefined for some values of its variables")
