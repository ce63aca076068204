"""Some levels' problems, linearised at a point, with all that they do not decide fixed there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.types import Expression, Floats, Indices, Mask
from bimaint.solvers.certificate.batch import Batch
from bimaint.solvers.form.decomposition import current_terms_of
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.units import Units


class Tangents(NamedTuple):
    batch: Batch
    """One block for each level, to minimise. A column is a step from the point, in its unit."""
    rows: list[Row]
    row_sizes: Floats
    """The rough size of each row's terms."""
    objectives: Floats
    """Their values at the point."""
    is_defined: Mask
    """Whether a level has all its values and derivatives. Zeros stand in for the others."""
    is_continuous: Mask
    """Whether a level decides or sees a continuous column."""


def units_at(form: Form, point: Point) -> Units:
    """Return the form's units, with each column's size at the point as its magnitude."""
    units = form.units
    sizes = np.maximum(units.columns, abs(point - units.origins))
    is_given_exactly = form.integer & (form.level == 0)
    return replace(units, magnitudes=np.where(is_given_exactly, abs(point), sizes))


def linearise(form: Form, levels: list[int], point: Point, moves: Mask) -> Tangents:
    """Linearise along the levels' own columns among `moves`. The symbols must be at the point."""
    goals = [form.objectives[level] for level in levels]
    rows = [row for level in levels for row in form.rows_of(level)]
    bodies, count, units = replace(form, rows=[*goals, *rows]), len(levels), units_at(form, point)
    level_of = np.array([row.level for row in bodies.rows], dtype=np.intp)
    block = np.searchsorted(levels, level_of)

    at_row, column, value = bodies.matrix
    values = np.array([row.constant for row in bodies.rows])
    sizes, sees_continuous = abs(values), np.zeros(count, dtype=bool)
    np.add.at(values, at_row, value * point[column])
    np.add.at(sizes, at_row, abs(value) * (units.magnitudes + abs(units.origins))[column])
    sees_continuous[block[at_row[units.continuous[column]]]] = True
    curved = np.flatnonzero([bool(row.terms) for row in bodies.rows])
    for number in curved:
        row = bodies.rows[number]
        sizes[number] += sum(map(units.size, row.terms))
        sees_continuous[block[number]] |= units.is_continuous(row.columns)
    values[curved], *slopes = _derivatives(bodies, curved, moves)

    is_linear = moves[column] & (form.level[column] == level_of[at_row]) & ~np.isin(at_row, curved)
    entries = np.c_[np.array(bodies.matrix)[:, is_linear], slopes]
    entries = entries[:, np.argsort(entries[0], kind="stable")]
    (at_row, column), value = entries[:2].astype(np.intp), entries[2]
    is_undefined = ~np.isfinite(values + np.bincount(at_row, value, len(values)))
    value = np.where(is_undefined[at_row], 0.0, value * units.columns[column])

    source = np.flatnonzero(moves & np.isin(form.level, levels))
    column, in_rows, cost = np.searchsorted(source, column), at_row >= count, np.zeros(len(source))
    senses = np.array([goal.sense for goal in goals])
    cost[column[~in_rows]] = senses[at_row[~in_rows]] * value[~in_rows]
    limits = np.array([(row.lower, row.upper) for row in rows]).reshape(-1, 2).T
    row_lower, row_upper = limits - np.where(is_undefined, 0.0, values)[count:]
    batch = Batch(
        cost=cost,
        lower=((form.lower - point) / units.columns)[source],
        upper=((form.upper - point) / units.columns)[source],
        integer=form.integer[source],
        entry_row=at_row[in_rows] - count,
        entry_column=column[in_rows],
        entry_value=value[in_rows],
        row_lower=row_lower,
        row_upper=row_upper,
        count=count,
        column_block=np.searchsorted(levels, form.level[source]),
        row_block=block[count:],
        source=source,
    )
    is_defined = np.bincount(block, is_undefined, count) == 0
    return Tangents(
        batch, rows, (sizes + abs(values))[count:], values[:count], is_defined, sees_continuous
    )


def _derivatives(
    form: Form, numbers: Indices, moves: Mask
) -> tuple[Floats, list[int], list[int], Floats]:
    """Return these rows' values, then the row, the column and the value of each derivative."""
    bodies, rows, columns, slopes = [], [], list[int](), list[Expression]()
    for number in numbers:
        row = form.rows[number]
        own = {
            id(form.symbols[c]): c for c in row.columns if moves[c] and form.level[c] == row.level
        }
        try:
            found = gradient(row.expression, own)
        except NotDifferentiable:
            bodies.append(np.nan)
            continue
        bodies.append(row.expression)
        rows += [number] * len(found)
        columns += map(own.__getitem__, found)
        slopes += found.values()
    values = np.array(list(map(exact_sum, current_terms_of(bodies + slopes))))
    return values[: len(bodies)], rows, columns, values[len(bodies) :]
