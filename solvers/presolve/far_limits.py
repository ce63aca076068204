"""Bounds and right-hand sides so far away that they stand for "none": 1e12, 1e20, sys.maxsize.

In a slack or a sum, such a number drowns everything else. It is dropped, which is exact if the
other rows imply it. Otherwise it is an assumption, and the answer is checked against it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pyomo.environ as pyo

from bimaint.solvers.form.decomposition import exact_sum
from bimaint.solvers.form.monomials import rough_size
from bimaint.solvers.form.old_rows import Row, Rows
from bimaint.solvers.form.propagation import greatest_excess
from bimaint.solvers.presolve.presolve import Draft

_FAR = 2.0**17
"""Times the size of what it limits. A solver's relative tolerance on it is then 1% of that size."""
_STAND_IN = 2.0**11
"""A limit this many times that size is beyond any ordinary answer, yet harmless to a solver."""


@dataclass(frozen=True)
class FarLimit:
    """sign × row ≤ sign × limit. A variable's bound is a row with that variable alone."""

    row: Row
    sign: int
    limit: float
    centre: float
    """The row's value with each variable at its origin."""
    size: float

    @property
    def stand_in(self) -> float:
        return self.centre + self.sign * _STAND_IN * self.size

    @property
    def magnification(self) -> float:
        return abs(self.limit - self.centre) / abs(self.stand_in - self.centre)

    def share_used(self, rows: Rows) -> float:
        """How far the variables' current values go towards the stand-in: 1 at it."""
        terms = [value * rows.variables[place].value for place, value in self.row.linear.items()]
        terms += [
            t.weight * (pyo.value(t.expression, exception=False) or 0) for t in self.row.terms
        ]
        return exact_sum([*terms, *self.row.constants, -self.centre]) / (
            self.stand_in - self.centre
        )

    def name(self, rows: Rows) -> str:
        if self.row.source is not None:
            return f"the limit {self.limit:g} of {self.row.source.name}"
        return f"the bound {self.limit:g} of {rows.variables[self.row.places[0]].name}"


def drop_far_limits(draft: Draft, *, stand_ins: bool = False) -> list[FarLimit]:
    """Returns those that nothing implies. With `stand_ins`, each of them is moved nearer."""
    bounds = [far for place in range(len(draft.lower)) for far in _far_bounds(draft, place)]
    sides = [
        (number, far)
        for number, row in enumerate(draft.constraints)
        if row.places and id(row.source) not in draft.priced
        for far in _far_sides(draft, row)
    ]
    if not bounds and not sides:
        return []
    for far in bounds:
        _set_bound(draft, far, far.sign * math.inf)
    for number, far in sides:
        _set_side(draft, number, far.sign, far.sign * math.inf)

    low, high = draft.implied_bounds()
    assumed = []
    for number, far in sides:
        if not greatest_excess(far.row, far.sign, far.limit, low, high) <= 0:
            assumed.append(far)
            if stand_ins:
                _set_side(draft, number, far.sign, far.stand_in)
    for far in bounds:
        (place,) = far.row.linear
        implied = draft.loosened(place, low[place], high[place])[far.sign > 0]
        if far.sign * (implied - far.centre) <= _FAR * far.size:
            _set_bound(draft, far, implied)
        elif not greatest_excess(far.row, far.sign, far.limit, low, high) <= 0:
            assumed.append(far)
            if stand_ins:
                whole = draft.rows.integer[place]
                _set_bound(draft, far, float(round(far.stand_in)) if whole else far.stand_in)
    return assumed


def _far_bounds(draft: Draft, place: int) -> Iterator[FarLimit]:
    origin, size = draft.origin(place), draft.magnitude(place)
    for sign, limit in (-1, draft.lower[place]), (1, draft.upper[place]):
        is_far = _FAR * size < sign * (limit - origin) < math.inf
        if is_far and place not in draft.frozen and place not in draft.fixed:
            row = Row(None, max(0, draft.rows.levels[place]), [], {place: 1.0}, [])
            yield FarLimit(row, sign, limit, origin, size)


def _far_sides(draft: Draft, row: Row) -> Iterator[FarLimit]:
    sizes = [abs(value) * draft.magnitude(place) for place, value in row.linear.items()]
    sizes += [abs(t.weight) * rough_size(t.expression, draft.units.magnitude) for t in row.terms]
    shifts = [value * draft.origin(place) for place, value in row.linear.items()]
    centre, size = exact_sum(row.constants + shifts), sum(sizes)
    for sign, limit in row.limits():
        if sign * (limit - centre) > _FAR * size > 0:
            # A far constant beside a near limit is the same thing, and must not enter a sum.
            moved = exact_sum([limit, *(-constant for constant in row.constants)])
            yield FarLimit(replace(row, constants=[]), sign, moved, exact_sum(shifts), size)


def _set_bound(draft: Draft, far: FarLimit, value: float) -> None:
    (draft.upper if far.sign > 0 else draft.lower)[far.row.places[0]] = value


def _set_side(draft: Draft, number: int, sign: int, value: float) -> None:
    """`value` limits the row without its constants."""
    row = draft.constraints[number]
    lower, upper = (
        exact_sum([end, *(-c for c in row.constants)]) for end in (row.lower, row.upper)
    )
    lower, upper = (lower, value) if sign > 0 else (value, upper)
    draft.constraints[number] = replace(row, constants=[], lower=lower, upper=upper)
