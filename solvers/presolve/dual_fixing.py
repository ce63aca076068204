"""Dual bound strengthening, restricted to what is valid with a follower.

A column that its level wants small is never larger than that level's rows can need. If they need
nothing it is fixed, which also removes a penalty that is paid anyway.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from bimaint.solvers.base.rounding import exact_sum, rounding_error
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.units import DOMINANT, LARGE
from bimaint.solvers.presolve.bounds import implied_bounds, least_terms, loosened
from bimaint.solvers.presolve.reduction import Reduction, eliminate


class _Need(NamedTuple):
    column: int
    rises: bool
    """Whether its level wants it large."""
    best: float
    worst: float
    """The worst value that the level's rows can force on it."""


def fix_implied_integers(form: Form) -> Reduction:
    """Fix each integer that the rows leave one value, if it brings a large number."""
    if form.units.is_ordinary:
        return Reduction(form)
    lower, upper = implied_bounds(form)
    settled = np.flatnonzero(form.integer & (lower == upper)).tolist()
    return eliminate(form, _troublesome(form, {c: lower.item(c) for c in settled}))


def fix_dominated_columns(form: Form) -> Reduction:
    """Fix a column at its best value if it brings a large number, or is an integer follower's."""
    with_integers = set(form.level[form.integer].tolist()) - {0}
    if form.units.is_ordinary and not with_integers:
        return Reduction(form)
    needs = list(_needs(form))
    values = {need.column: need.best for need in needs if need.worst == need.best}
    fixed = {} if form.units.is_ordinary else _troublesome(form, values)
    levels, free = form.level.tolist(), with_integers - {row.level for row, _ in form.prices}
    settled = {column: value for column, value in values.items() if levels[column] in free}
    if len(settled) < np.count_nonzero(form.level > 0):
        fixed |= settled
    else:  # The columns stay, so that a follower remains for the bilevel methods.
        lower, upper = form.lower.copy(), form.upper.copy()
        lower[list(settled)] = upper[list(settled)] = list(settled.values())
        form = form.with_bounds(lower, upper)
    if not form.units.is_ordinary:
        form = _with_needed_bounds(form, [need for need in needs if need.column not in fixed])
    return eliminate(form, fixed)


def _with_needed_bounds(form: Form, needs: list[_Need]) -> Form:
    """A bound is more work for a method, so it is declared only if it can remove a large number."""
    rows, columns, _ = form.matrix
    switched = np.bincount(rows, form.integer[columns])[rows] > 0
    beside_integers = set(columns[switched].tolist())
    lower, upper, units = form.lower.copy(), form.upper.copy(), form.units
    for column, rises, _, worst in needs:
        bounds = lower if rises else upper
        reach, far = (abs(end - units.origins[column]) for end in (worst, bounds[column]))
        is_useful = math.isfinite(far) or column in beside_integers
        if reach <= LARGE * units.magnitudes[column] < far and is_useful:
            bounds[column] = worst
    return form.with_bounds(*loosened(form, lower, upper))


def _troublesome(form: Form, values: dict[int, float]) -> dict[int, float]:
    """The methods know what to do with the others."""
    magnitudes = form.units.magnitudes.tolist()
    # A price is a multiplier of the follower's problem as it was written.
    priced = {row.level for row, _ in form.prices}
    sizes = {
        column: max(abs(value), magnitudes[column])
        for column, value in values.items()
        if form.level[column] not in priced
    }
    if not sizes:
        return {}
    towering, in_terms = set[int](), set[int]()
    for row in form.all_rows():
        in_terms.update(column for term in row.terms for column in term.columns)
        weights = {c: abs(a) * sizes.get(c, magnitudes[c]) for c, a in row.linear.items()}
        least = min([*weights.values(), *(abs(term.weight) for term in row.terms)], default=0.0)
        towering.update(column for column, weight in weights.items() if weight > DOMINANT * least)
    towering -= in_terms
    usual = np.where(form.integer, 1.0, magnitudes)
    return {c: values[c] for c in sizes if c in towering or sizes[c] > LARGE * usual[c]}


def _needs(form: Form) -> Iterator[_Need]:
    levels, integer = form.level.tolist(), form.integer.tolist()
    # The direction in which each level wants its own columns to move.
    wishes = {
        column: -1 if goal.sense * cost > 0 else 1
        for goal in form.objectives
        for column, cost in goal.linear.items()
        if levels[column] == goal.level
    }
    if not wishes:
        return
    low, high, shared = form.lower.tolist(), form.upper.tolist(), []
    for row in form.rows:
        if len(row.linear) == 1 and not row.terms and levels[row.columns[0]] == row.level:
            _as_bounds(row, integer, low, high)
        else:
            shared.append(row)
    locked = {column for row in chain(*form.complementarities) for column in row.columns}
    for row in (*form.objectives, *shared):
        locked.update(c for term in row.terms for c in term.columns if levels[c] == row.level)
        if row.level:
            locked.update(column for column in row.columns if levels[column] == 0)
    wishes = {c: wish for c, wish in wishes.items() if c not in locked and low[c] <= high[c]}

    # How far wish × column can always go.
    best = {column: high[column] if wish > 0 else -low[column] for column, wish in wishes.items()}
    reach = dict(best)
    for row in shared:
        if wishes.keys().isdisjoint(row.linear):
            continue
        for sign, limit in row.limits():
            for column, end in _always_open(row, sign, limit, low, high):
                is_held_back = sign * row.linear[column] * wishes.get(column, 0) > 0
                if is_held_back and levels[column] == row.level:
                    reach[column] = min(reach[column], end)
    for column, wish in wishes.items():
        if math.isfinite(end := reach[column]):
            end = float(math.floor(end)) if integer[column] else end
            worst = min(max(wish * end, low[column]), high[column])
            yield _Need(column, wish > 0, wish * best[column], worst)


def _always_open(
    row: Row, sign: int, limit: float, low: list[float], high: list[float]
) -> Iterator[tuple[int, float]]:
    """Yield how far each column can go towards this limit, whatever the other terms are."""
    most = [-term for term in least_terms(row, -sign, low, high)]
    finite = [*filter(math.isfinite, most), -sign * limit]
    unbounded, excess = len(most) + 1 - len(finite), exact_sum(finite)
    if not unbounded and excess <= 0:
        return
    error = rounding_error(finite)
    for (column, value), own in zip(row.linear.items(), most, strict=False):
        if math.isinf(own) and unbounded == 1:
            yield column, (-excess - error) / abs(value)
        elif unbounded:
            yield column, -math.inf
        else:
            yield column, (own - excess - error - rounding_error([own])) / abs(value)


def _as_bounds(row: Row, integer: list[bool], low: list[float], high: list[float]) -> None:
    ((column, value),) = row.linear.items()
    for sign, limit in row.limits():
        terms = [sign * limit, *(-sign * constant for constant in row.constants)]
        end = exact_sum(terms) / abs(value)
        if integer[column]:
            nearest = float(round(end))
            used = [*terms, -abs(value) * nearest]
            end = nearest if -exact_sum(used) <= rounding_error(used) + row.noise else nearest - 1
        if sign * value > 0:
            high[column] = min(high[column], end)
        else:
            low[column] = max(low[column], -end)
