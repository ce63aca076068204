"""The values and derivatives of rows, in plain floats on arrays.

The last axis of a point holds its columns, so one call can take many points.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bimaint.solvers.algorithms.propagation import LinearRows
from bimaint.solvers.backends.milp import Milp
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.types import Expression, Floats, Indices, Mask, Numbers
from bimaint.solvers.form.evaluation import Formula, compile_formula
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.form.rough_values import rough_values
from bimaint.solvers.form.rows import Row

_LARGEST_HESSIAN, _MOST_CURVED_INTEGERS = 300_000, 8
"""A term's second derivatives times its columns. Long products are left to the methods."""


class Expansion:
    """Rows, to second order in the columns that vary.

    Raises:
        NotDifferentiable, UnknownOperation: a term cannot be expanded.
    """

    def __init__(self, rows: Sequence[Row], symbols: Symbols, varies: Mask) -> None:
        wanted = {id(symbols[column]): column for column in np.flatnonzero(varies).tolist()}
        linear = [(n, c, a) for n, row in enumerate(rows) for c, a in row.linear.items()]
        terms: list[Expression] = [(n, 0, row.constant) for n, row in enumerate(rows)]
        slopes = [entry for entry in linear if varies[entry[1]]]
        second: list[Expression] = []
        for number, row in enumerate(rows):
            for term in row.terms:
                expression, known = term.weight * term.expression, len(second)
                terms.append((number, 0, expression))
                most = _LARGEST_HESSIAN / (1 + len(term.columns))
                if (
                    sum(id(v) in wanted and v.is_integer() for v in term.variables)
                    > _MOST_CURVED_INTEGERS
                ):
                    most = 0
                for key, slope in gradient(expression, wanted).items():
                    slopes.append((number, wanted[key], slope))
                    for other, bend in gradient(slope, wanted).items():
                        second.append((wanted[key], wanted[other], bend))
                    if len(second) > known + most:
                        raise NotDifferentiable("a long product")
        self._linear, self._terms = _Entries(linear, symbols), _Entries(terms, symbols)
        self.jacobian = _Entries(slopes, symbols)
        self.hessian = _Entries(second, symbols)
        """Of the sum of the rows."""
        self.is_affine = not second
        self._limits = np.array([(row.lower, row.upper) for row in rows]).reshape(-1, 2).T

    def values(self, points: Floats) -> Floats:
        values, linear = self._terms.at(points), self._linear
        products = linear.constants * points[..., linear.columns]
        return values + totals(linear.rows, products, values.shape[-1])

    def gradient(self, points: Floats) -> Floats:
        """Return that of the sum of the rows."""
        return totals(self.jacobian.columns, self.jacobian.at(points), points.shape[-1])

    def linearised(self, points: Floats) -> LinearRows:
        """Return the rows' tangents, in the columns that vary."""
        rows, columns, slopes = self.jacobian.rows, self.jacobian.columns, self.jacobian.at(points)
        rest = self.values(points)
        rest -= totals(rows, slopes * points[..., columns], rest.shape[-1])
        return LinearRows(rows, columns, slopes, self._limits[0] - rest, self._limits[1] - rest)


class _Entries:
    """A sparse matrix of expressions, sorted by row. Those of one cell are added."""

    def __init__(self, entries: list[tuple[int, int, Expression]], symbols: Symbols) -> None:
        width = len(symbols) + 1
        places = np.array([row * width + column for row, column, _ in entries], dtype=np.intp)
        cells, slots = np.unique(places, return_inverse=True)
        self.rows, self.columns = np.divmod(cells, width)
        self.constants, shapes = np.zeros(len(cells)), defaultdict(list)
        for slot, (_, _, expression) in zip(slots.tolist(), entries, strict=True):
            if isinstance(expression, float):
                self.constants[slot] += expression
            else:
                formula = compile_formula(expression, symbols.position)
                shapes[formula.steps].append((slot, formula.constants, formula.columns))
        self._shapes: list[Numbers] = [
            (steps, *(np.array(part).T for part in zip(*alike, strict=True)))
            for steps, alike in shapes.items()
        ]

    def at(self, points: Floats) -> Floats:
        values = self.constants + np.zeros((*points.shape[:-1], 1))
        for steps, slots, constants, columns in self._shapes:
            variables = [points[..., each] for each in columns]
            found = rough_values(Formula(steps, constants, columns), variables)
            found = np.broadcast_to(found, (*points.shape[:-1], len(slots)))
            values += totals(slots, found, len(self.constants))
        return values


def totals(index: Indices, values: Floats | Mask, size: int) -> Floats:
    """Add up the values with the same index, along the last axis."""
    if values.ndim == 1:
        return np.bincount(index, values, size).astype(float)
    places = index + size * np.arange(len(values))[:, None]
    return totals(places.ravel(), values.ravel(), size * len(values)).reshape(len(values), size)


def activities(system: LinearRows, points: Floats) -> Floats:
    return totals(system.rows, system.values * points[..., system.columns], system.lower.shape[-1])


def program_of(lower: Floats, upper: Floats, integer: Mask, *systems: LinearRows) -> Milp:
    """Return the program with all these rows, and with no cost yet."""
    starts = itertools.accumulate((len(system.lower) for system in systems), initial=0)
    shifted = (s._replace(rows=s.rows + start) for s, start in zip(systems, starts, strict=False))
    rows, columns, values, row_lower, row_upper = map(np.concatenate, zip(*shifted, strict=True))
    return Milp(
        cost=np.zeros(len(lower)),
        lower=lower,
        upper=upper,
        integer=integer,
        entry_row=rows,
        entry_column=columns,
        entry_value=values,
        row_lower=row_lower,
        row_upper=row_upper,
    )
