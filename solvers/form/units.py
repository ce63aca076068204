"""The units in which a problem's numbers are near 1, so that absolute tolerances mean something.

The certificate measures violations in them, and presolve scales the problem to them. Every unit is
a power of 2, so nothing is rounded. An ordinary model keeps its own units.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.form.monomials import as_monomial, rough_size
from bimaint.solvers.form.rows import Row, Term

LARGE = 2.0**17
"""Up to here a bound is believed to be of its column's size."""
DOMINANT = 128.0
"""A part of an objective this many times the rest hides the rest from a relative gap."""
SCALED_MAGNITUDE = 8.0
"""The size that a column has once it is scaled."""

_SMALL, _ORDINARY_SPREAD = 2.0**-4, 2.0**14
"""Columns keep their units if none is small or large, and they lie no further apart."""
_ORDINARY_COEFFICIENTS = 2.0**-4, 2.0**10
_ONE_UNIT_SPANS = 2.0**5
"""Columns this close in size share a unit, so a network's rows keep their ±1."""


class Coefficient(NamedTuple):
    """The size of a term's coefficient in the columns' units."""

    size: float
    columns: list[int]


@dataclass(frozen=True)
class Units:
    """Each array has one entry for each column."""

    magnitudes: Floats
    """The likely distance of a value from its origin."""
    origins: Floats
    columns: Floats
    """The units themselves."""
    continuous: Mask
    is_ordinary: bool = False
    """Whether the problem's numbers are near 1 as they stand."""

    @classmethod
    def ordinary(cls, integer: Mask) -> "Units":
        ones = np.ones(len(integer))
        return cls(ones, 0 * ones, ones, ~integer, is_ordinary=True)

    @classmethod
    def for_magnitudes(cls, magnitudes: Floats, origins: Floats, integer: Mask) -> "Units":
        columns, sizes = np.ones(len(integer)), magnitudes[~integer]
        if len(sizes) and not _SMALL <= sizes.min() <= sizes.max() <= _largest(sizes.min()):
            for cluster in _clusters(magnitudes, np.flatnonzero(~integer)):
                unit = (
                    math.sqrt(math.prod(magnitudes[[cluster[0], cluster[-1]]])) / SCALED_MAGNITUDE
                )
                if not 1 / SCALED_MAGNITUDE <= unit <= SCALED_MAGNITUDE:
                    columns[cluster] = power_of_two(unit)
        return cls(magnitudes, origins, columns, ~integer)

    def of(self, kept: Indices) -> "Units":
        """Return those of some of the columns."""
        arrays = self.magnitudes[kept], self.origins[kept], self.columns[kept]
        return Units(*arrays, self.continuous[kept], self.is_ordinary)

    def with_columns(self, columns: Floats) -> "Units":
        magnitudes = np.where(columns == self.columns, self.magnitudes, SCALED_MAGNITUDE * columns)
        return replace(self, magnitudes=magnitudes, columns=columns)

    def coefficients(self, row: Row) -> Iterator[Coefficient]:
        for column, value in row.linear.items():
            yield Coefficient(abs(value) * self.columns.item(column), [column])
        for term in row.terms:
            if term.columns and 0 < (size := self._slope(term)) < math.inf:
                yield Coefficient(size, term.columns)

    def is_continuous(self, columns: list[int]) -> bool:
        return any(map(self.continuous.item, columns))

    def row(self, row: Row) -> float:
        """Return what to divide a row by. Integers count only where there is nothing else."""
        if self.is_ordinary:
            return 1.0
        terms = list(self.coefficients(row))
        sizes = [size for size, columns in terms if self.is_continuous(columns)]
        sizes = sizes or [size for size, _ in terms] or [1.0]
        most = max(sizes)
        least = min(size for size in sizes if size >= SOLVER_ZERO * most)
        return unless_ordinary(math.sqrt(least) * math.sqrt(most))

    def size(self, term: Term) -> float:
        """Return the rough size of a term, with each column at its magnitude."""
        position, magnitude = term.symbols.position, self.magnitudes.item
        return abs(term.weight) * rough_size(term.expression, lambda v: magnitude(position[id(v)]))

    def row_size(self, row: Row) -> float:
        """Return the sum of the rough sizes of a row's terms."""
        linear = (abs(value) * self.magnitudes.item(column) for column, value in row.linear.items())
        return sum(linear) + sum(map(self.size, row.terms))

    def shifts(self, row: Row) -> list[float]:
        """Return a row's linear terms with each column at its origin, but for those that are 0."""
        origin = self.origins.item
        return [value * origin(column) for column, value in row.linear.items() if origin(column)]

    def _slope(self, term: Term) -> float:
        """The term's size over that of its largest column, with both in these units."""
        columns, position = term.columns, term.symbols.position
        is_monomial = as_monomial(term.expression, position) is not None
        if not self.is_continuous(columns) and not is_monomial:
            return abs(term.weight)  # A table over integers, such as a reliability.
        size = self.size(term)
        if not is_monomial and 0 < (width := term.interval[1] - term.interval[0]) < size / LARGE:
            size = width  # A reliability next to 1 is nearly all constant.
        return size / float((self.magnitudes[columns] / self.columns[columns]).max(initial=1))


def unless_ordinary(coefficient: float) -> float:
    least, most = _ORDINARY_COEFFICIENTS
    return 1.0 if least <= coefficient <= most else power_of_two(coefficient)


def power_of_two(size: float) -> float:
    return 2.0 ** round(math.log2(size))


def _largest(least: float) -> float:
    return min(LARGE, least * _ORDINARY_SPREAD)


def _clusters(sizes: Floats, columns: Indices) -> list[list[int]]:
    clusters: list[list[int]] = []
    for column in columns[np.argsort(sizes[columns], kind="stable")].tolist():
        if not clusters or sizes[column] > sizes[clusters[-1][0]] * _ONE_UNIT_SPANS:
            clusters.append([])
        clusters[-1].append(column)
    return clusters
