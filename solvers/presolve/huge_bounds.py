"""Bounds and right-hand sides that lie far from the other numbers, such as 1e12 or `sys.maxsize`.

In a slack or a sum, such a number drowns everything else, so it is dropped. That is exact if the
other rows imply it. If not, the portfolio must prove it idle or solve again with it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FEASIBILITY
from bimaint.solvers.form.decomposition import current_terms
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.units import LARGE
from bimaint.solvers.presolve.bounds import greatest_excess, implied_bounds, loosened


@dataclass(frozen=True)
class HugeBound:
    """sign × row ≤ sign × limit. A column's bound is a row with that column alone."""

    row: Row
    """It has no constants and no limits."""
    sign: int
    limit: float
    centre: float
    """The row's value with each column at its origin."""
    size: float
    """That of the row's terms."""

    @property
    def name(self) -> str:
        kind = "bound" if self.row.source.is_variable_type() else "limit"
        return f"the {kind} {self.limit:g} of {self.row.name}"

    @property
    def distance(self) -> float:
        return self.sign * (self.limit - self.centre)

    def holds_at(self, point: Point) -> bool:
        with self.row.symbols.at(point):
            value = exact_sum(current_terms(self.row.expression))
        return self.sign * (value - self.limit) <= FEASIBILITY * self.distance


def drop_huge_bounds(form: Form) -> tuple[Form, list[HugeBound]]:
    """Return the form without them, and those of them that nothing implies."""
    origins, reach = form.units.origins, LARGE * form.units.magnitudes
    lower = np.where(origins - form.lower > reach, -math.inf, form.lower)
    upper = np.where(form.upper - origins > reach, math.inf, form.upper)
    rows, sides = [], []
    for row in form.rows:
        huge = list(_huge_sides(form, row))
        sides += huge
        for side in huge:
            row = _without_side(row, side.sign)
        rows.append(row)
    if not sides and np.array_equal((lower, upper), (form.lower, form.upper)):
        return form, []

    without = replace(form, rows=rows).with_bounds(lower, upper)
    implied = implied_bounds(without)
    # An implied bound that is near takes the place of a huge one.
    near = np.array(loosened(form, *implied))
    is_replaced = (np.array([lower, upper]) != (form.lower, form.upper)) & (
        abs(near - origins) <= reach
    )
    lower, upper = np.where(is_replaced, near, (lower, upper))
    for sign, kept, declared in (-1, lower, form.lower), (1, upper, form.upper):
        for column in np.flatnonzero(np.isinf(kept) & np.isfinite(declared)).tolist():
            sides.append(bound_as_row(form, column, sign, declared.item(column)))
    low, high = (ends.tolist() for ends in implied)
    dropped = [s for s in sides if not greatest_excess(s.row, s.sign, s.limit, low, high) <= 0]
    return without.with_bounds(lower, upper), dropped


def bound_as_row(form: Form, column: int, sign: int, limit: float) -> HugeBound:
    level, units = max(0, form.level.item(column)), form.units
    row = Row(form.symbols, linear={column: 1.0}, level=level, source=form.symbols[column])
    return HugeBound(row, sign, limit, units.origins.item(column), units.magnitudes.item(column))


def _huge_sides(form: Form, row: Row) -> Iterator[HugeBound]:
    if row.price is not None:
        return
    centre, size = exact_sum(form.units.shifts(row)), 0.0
    for sign, limit in row.limits():
        # A huge constant beside a near limit is the same thing, and must not enter a sum.
        moved = exact_sum([limit, *(-constant for constant in row.constants)])
        if sign * (moved - centre) <= 0:
            continue
        size = size or form.units.row_size(row)
        if sign * (moved - centre) > LARGE * size > 0:
            body = replace(row, constants=[], lower=-math.inf, upper=math.inf)
            yield HugeBound(body, sign, moved, centre, size)


def _without_side(row: Row, sign: int) -> Row:
    moved = [-constant for constant in row.constants]
    if sign > 0:
        return replace(row, constants=[], lower=exact_sum([row.lower, *moved]), upper=math.inf)
    return replace(row, constants=[], lower=-math.inf, upper=exact_sum([row.upper, *moved]))
