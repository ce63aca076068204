"""Turn objectives into costs, and constraints into rows, over the options.

Values are kept as the excess over each group's least, so no large constant swamps small
differences. A product becomes a sum of hazards, −log of each factor.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import per_group, whole_row
from bimaint.solvers.base.common_unit import EPSILON, LARGEST_TOTAL, whole_scale
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.types import Floats
from bimaint.solvers.form import double_double
from bimaint.solvers.form.decomposition import exact_sum
from bimaint.solvers.tabulated.domains import Domains
from bimaint.solvers.tabulated.options import Options
from bimaint.solvers.tabulated.separable import Function, NoLogarithm


@dataclass(frozen=True, kw_only=True)
class Goal:
    """One level's objective as a cost to minimise: offset + cost / scale."""

    function: Function
    sign: int
    """The cost rises with the objective (1) or falls with it (-1); of a product, with Π."""
    cost: Floats
    column_cost: Floats
    offset: float
    offset_error: float = 0.0
    """What `offset` lost in rounding."""
    scale: float = 1.0
    grain: float = 0.0
    dead: float = math.inf
    """A cost from here up stands for an infinite one: a factor of the product is 0.

    It is finite so that, of plans that must fail, the one with the fewest such factors wins.
    """
    size: float = 0.0
    """The size of the terms, which sets the round-off of their sum."""

    def value(self, cost: float) -> float:
        return math.inf if cost >= self.dead else self.offset + cost / self.scale

    def pieces(self, cost: float) -> list[float]:
        """Numbers whose exact sum is the objective at this cost."""
        value, function = self.sign * self.value(cost), self.function
        if not function.product and math.isfinite(value):
            return [self.sign * x for x in (self.offset, self.offset_error, cost / self.scale)]
        if not function.product:
            return [value]
        if abs(value) < 1:
            return [function.constants[0], function.scale, function.scale * math.expm1(value)]
        return [
            function.constants[0],
            function.scale * (math.exp(value) if value < 709 else math.inf),
        ]


@dataclass(frozen=True)
class Row:
    """Σ usage of the chosen options + column_usage · columns ≤ limit."""

    function: Function
    usage: Floats
    column_usage: Floats
    limit: float


@dataclass(frozen=True)
class _Excess:
    values: Floats
    offset: float
    size: float
    """Of the numbers that `offset` was summed from."""
    error: float = 0.0


class RowBuilder:
    def __init__(self, options: Options, domains: Domains, columns: list[int]) -> None:
        self.options, self.columns = options, np.array(columns, dtype=np.intp)
        self.sizes = np.diff(options.starts)
        reach = np.maximum(np.abs(domains.lower), np.abs(domains.upper))
        reach[self.columns] = 0.0
        self.reach: Floats = np.nan_to_num(reach, posinf=0.0)

    def goal(self, function: Function, sense: int) -> Goal:
        sign = sense if function.scale > 0 else -sense
        column_cost = sign * self._coefficients(function)[self.columns]
        scale = None
        if function.product:
            excess = self._logarithms(function, sign)
        elif not function.terms and (whole := self._whole_linear(function, sign)) is not None:
            excess, scale = whole
        else:
            excess = self._sum(function, sign)
        cost, finite = excess.values, np.isfinite(excess.values)
        infinite = not finite.all() or math.isinf(excess.offset)
        if (
            np.isnan(cost).any()
            or not excess.offset > -math.inf
            or (infinite and column_cost.any())
        ):
            raise Declined(f"{function.name} is undefined for some values of its variables")
        alive = float(per_group(np.maximum, np.where(finite, cost, 0.0), self.options.starts).sum())
        dead = 0.0 if math.isinf(excess.offset) else math.inf
        if not finite.all():
            cost = np.where(finite, cost, penalty := 2 * alive + 1)
            dead = min(dead, penalty)
        return Goal(
            function=function,
            sign=sign,
            cost=cost,
            column_cost=column_cost * (scale or 1.0),
            offset=excess.offset,
            offset_error=excess.error,
            scale=scale or 1.0,
            grain=float(scale is not None and not column_cost.any()),
            dead=dead,
            size=excess.size,
        )

    def rows(self, function: Function) -> Iterator[Row]:
        no_columns = np.zeros(len(self.columns))
        local, group = self.options.sole_group(function)
        if local:
            broken = ~self.options.holds(function, group)
            usage = np.zeros(self.options.count)
            if group is not None:
                usage[self.options.starts[group] : self.options.starts[group + 1]] = broken
            yield Row(function, usage, no_columns, -float(group is None and broken[0]))
            return
        if function.is_allowance and function.terms:
            yield self._nonlinear_allowance(function)
        elif function.is_allowance:
            yield self._linear_row(function, 1, math.inf)
        for sign, limit in ((1, function.upper), (-1, function.lower)):
            if math.isinf(limit):
                continue
            if function.product:
                yield Row(function, *self._product_row(function, sign, limit, no_columns))
            elif function.terms:
                yield self._nonlinear_row(function, sign, limit)
            else:
                yield self._linear_row(function, sign, limit)

    def _linear_row(self, function: Function, sign: int, limit: float) -> Row:
        coefficients = sign * self._coefficients(function)
        tabulated = np.where(self.reach > 0, coefficients, 0.0)
        total = float(np.abs(tabulated) @ self.reach)
        size = abs(limit) + sum(map(abs, function.constants))
        room = sign * exact_sum([limit, *(-c for c in function.constants)])
        scale = whole_scale(coefficients, total) or whole_scale(tabulated, total)
        if scale is None:
            # Coefficients with no common unit are rounded at their last digits, and the limit
            # is eased by as much, so that no plan within it is lost.
            scale = 2.0 ** math.floor(math.log2(LARGEST_TOTAL / total))
            room += float(self.reach @ (tabulated != 0)) / 2 / scale
        excess = self._excess(self.options.linear(np.round(tabulated * scale)), 0.0)
        column_usage = coefficients[self.columns] * scale
        whole = np.round(column_usage)
        column_usage = np.where(
            abs(column_usage - whole) <= 4 * EPSILON * abs(whole), whole, column_usage
        )
        room = (room + 3 * EPSILON * size) * scale
        room = room if column_usage.any() or math.isinf(room) else math.floor(room)
        return Row(function, excess.values, column_usage, room - excess.offset)

    def _nonlinear_row(self, function: Function, sign: int, limit: float) -> Row:
        excess = self._sum(function, sign, -sign * limit)
        if not excess.offset > -math.inf:
            raise Declined(f"{function.name} is undefined for some values of its variables")
        values = np.where(np.isnan(excess.values), math.inf, excess.values)
        column_usage = sign * self._coefficients(function)[self.columns]
        if math.isinf(excess.offset):
            return Row(function, np.zeros_like(values), 0 * column_usage, -1.0)
        room = -excess.offset + 3 * EPSILON * excess.size
        total = float(per_group(np.maximum, values, self.options.starts).sum())
        scale = whole_scale(values, total)
        if not column_usage.any():
            if scale is None:
                usage, room = whole_row(values, room)
                return Row(function, usage, column_usage, room)
            return Row(function, np.round(values * scale), column_usage, math.floor(room * scale))
        if math.isinf(total):
            raise Declined(f"{function.name} is undefined for some values of its variables")
        scale = scale or LARGEST_TOTAL / total
        return Row(function, np.round(values * scale), column_usage * scale, room * scale)

    def _nonlinear_allowance(self, function: Function) -> Row:
        values = self._sum(function, 1).values
        total = float(per_group(np.maximum, values, self.options.starts).sum())
        if not math.isfinite(total):
            raise Declined(f"{function.name} is undefined for some values of its variables")
        scale = whole_scale(values, total) or LARGEST_TOTAL / total
        return Row(function, np.round(values * scale), np.zeros(len(self.columns)), math.inf)

    def _product_row(
        self, function: Function, sign: int, limit: float, no_columns: Floats
    ) -> tuple[Floats, Floats, float]:
        offset, scale = function.constants[0], function.scale
        sign = sign if scale > 0 else -sign
        with np.errstate(all="ignore"):
            level = double_double.divide(
                double_double.add((limit, 0.0), (-offset, 0.0)), (scale, 0.0)
            )
            logarithm = float(double_double.log(level)[0])
        excess = self._logarithms(function, sign)
        if level[0] <= 0:  # no product of factors ≥ 0 lies below, and those above 0 lie above
            return np.zeros(self.options.count), no_columns, 0.0 if sign < 0 else -1.0
        # The limit is a float itself: a target of 0.81 is met by 0.9 × 0.9.
        round_off = 2 * EPSILON * min(1.0, abs(limit / scale / level[0]))
        room = sign * logarithm - excess.offset + round_off + EPSILON * abs(logarithm)
        usage, room = whole_row(excess.values, room)
        return usage, no_columns, room

    def _coefficients(self, function: Function) -> Floats:
        places = np.array([place for _, place in function.linear], dtype=np.intp)
        weights = np.array([weight for weight, _ in function.linear], dtype=float)
        return np.bincount(places, weights, len(self.reach)).astype(float)

    def _whole_linear(self, function: Function, sign: int) -> tuple[_Excess, float] | None:
        tabulated = np.where(self.reach > 0, sign * self._coefficients(function), 0.0)
        scale = whole_scale(tabulated, float(np.abs(tabulated) @ self.reach))
        if scale is None:
            return None
        excess = self._excess(self.options.linear(np.round(tabulated * scale)), 0.0)
        offset = excess.offset / scale + sign * exact_sum(function.constants)
        size = excess.size / scale + sum(map(abs, function.constants))
        return _Excess(excess.values, offset, size), scale

    def _sum(self, function: Function, sign: int, shift: float = 0.0) -> _Excess:
        terms, count = self.options.terms(function), self.options.count
        with np.errstate(all="ignore"):
            high = self.options.linear(self._coefficients(function))
            low = np.zeros(count)
            # The terms of one group may nearly cancel, as the paths of a network do.
            order = np.argsort(terms.layer, kind="stable")
            for some in np.split(order, np.flatnonzero(np.diff(terms.layer[order])) + 1):
                option, values = terms.option[some], (terms.high[some], terms.low[some])
                weighted = double_double.multiply((terms.weight[some], 0.0), values)
                high[option], low[option] = double_double.add((high[option], low[option]), weighted)
            fixed = (terms.fixed[:, :1] * terms.fixed[:, 1:]).ravel().tolist()
        constants = [sign * constant for constant in (*function.constants, *fixed)]
        return self._excess(sign * high, sign * low, [*constants, shift])

    def _logarithms(self, function: Function, sign: int) -> _Excess:
        terms = self.options.terms(function)
        with np.errstate(all="ignore"):
            varying = sign * double_double.log((terms.high, terms.low))[0]
            fixed = sign * double_double.log((terms.fixed[:, 1], terms.fixed[:, 2]))[0]
        if not (np.all(varying > -math.inf) and np.all(fixed > -math.inf)):
            raise NoLogarithm(f"the factors of {function.name} are not all positive")
        values = np.bincount(terms.option, varying, self.options.count).astype(float)
        return self._excess(values, 0.0, fixed.tolist())

    def _excess(
        self, high: Floats, low: Floats | float, constants: list[float] | None = None
    ) -> _Excess:
        starts = self.options.starts
        with np.errstate(all="ignore"):
            least = per_group(np.fmin, high, starts)
            spread = np.repeat(least, self.sizes)
            values = np.where(high == spread, 0.0, high - spread) + low
            rest = per_group(np.fmin, values, starts)
        parts = [*least.tolist(), *rest.tolist(), *(constants or [])]
        size = sum(abs(part) for part in parts if math.isfinite(part))
        offset = exact_sum(parts)
        error = exact_sum([*parts, -offset]) if math.isfinite(offset) else 0.0
        return _Excess(values - np.repeat(rest, self.sizes), offset, size, error)
