"""Sparse polynomials in numbered columns, expanded from the form's rows."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np
import pyomo.environ as pyo

from bimaint.graphs import connected
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.tolerances import DUST, ROUNDING, SUM_NOISE
from bimaint.solvers.base.types import Expression, Floats
from bimaint.solvers.form.decomposition import current_terms
from bimaint.solvers.form.intervals import times
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.trees import fold, operation_name, with_arguments

Monomial: TypeAlias = tuple[int, ...]
"""Its columns in ascending order, each as often as its power. The constant term is ()."""
Polynomial: TypeAlias = dict[Monomial, float]
Interval: TypeAlias = tuple[float, float]
_Bounds: TypeAlias = Sequence[float] | Mapping[int, float]

_HIGHEST_DEGREE = 3
"""Enough for binary × price × quantity."""
_LARGEST_EXPANSION = 250_000
"""Terms of one product of sums."""


def polynomial_of(row: Row) -> Polynomial:
    """Expand the row's body. Raises `Declined` unless it is a polynomial of low degree."""
    position = row.symbols.position

    def leaf(node: Expression) -> Polynomial:
        if id(node) in position:
            return {(position[id(node)],): 1.0}
        return scaled({(): 1.0}, pyo.value(node))

    def combine(node: Expression, parts: list[Polynomial]) -> Polynomial:
        if (expanded := _expanded(node, parts)) is None:
            raise Declined(f"{row.name} is not linear or quadratic")
        return expanded

    result: Polynomial = {(column,): value for column, value in row.linear.items()}
    _add_term(result, (), row.constant)
    for term in row.terms:
        add_to(result, fold(term.expression, leaf, combine), term.weight)
    if not math.isfinite(sum(result.values())):
        raise Declined(f"{row.name} has a coefficient that is not finite")
    return result


def _expanded(node: Expression, parts: list[Polynomial]) -> Polynomial | None:
    name = operation_name(node)
    if name == "sum":
        return reduce(add_to, parts, Polynomial())
    if name == "neg":
        return scaled(parts[0], -1)
    if name != "prod":
        number = math.nan if degree(parts[-1]) else parts[-1].get((), 0.0)
        if name == "div" and abs(number) > 0:
            parts = [parts[0], {(): 1 / number}]
        elif name == "pow" and number in range(_HIGHEST_DEGREE + 1):
            parts = parts[:1] * int(number)
        elif any(map(degree, parts)):
            return None
        else:
            if variables_in([node]):  # They have cancelled, as in 0 × y, and may have no value.
                node = with_arguments(node, [part.get((), 0.0) for part in parts])
            return {(): exact_sum(current_terms(node))}
    if sum(map(degree, parts)) > _HIGHEST_DEGREE or math.prod(map(len, parts)) > _LARGEST_EXPANSION:
        return None
    return multiply(*parts)


def without_dust(polynomial: Polynomial, least_degree: int) -> Polynomial:
    """Drop what computed data, such as a grid's transfer factors, have in place of 0."""
    dust = DUST * min(1.0, max((abs(v) for m, v in polynomial.items() if m), default=0.0))
    return {m: v for m, v in polynomial.items() if abs(v) > dust or len(m) < least_degree}


def add_to(total: Polynomial, other: Polynomial, weight: float = 1.0) -> Polynomial:
    """Add weight × other to `total` in place, and return it. Terms that cancel are removed."""
    for monomial, value in other.items():
        _add_term(total, monomial, weight * value)
    return total


def _add_term(total: Polynomial, monomial: Monomial, value: float) -> None:
    if monomial in total:
        total[monomial] += value
        if abs(total[monomial]) <= ROUNDING * abs(value) < math.inf:
            del total[monomial]
    elif value:
        total[monomial] = value


def scaled(polynomial: Polynomial, weight: float) -> Polynomial:
    return {monomial: term for monomial, value in polynomial.items() if (term := weight * value)}


def multiply(*factors: Polynomial) -> Polynomial:
    result: Polynomial = dict(factors[0]) if factors else {(): 1.0}
    for factor in factors[1:]:
        before, result = result, {}
        for left, weight in before.items():
            for right, value in factor.items():
                _add_term(result, tuple(sorted(left + right)), weight * value)
    return result


def substitute(polynomial: Polynomial, meanings: Mapping[int, Polynomial]) -> Polynomial:
    result: Polynomial = {}
    for monomial, value in polynomial.items():
        if any(column in meanings for column in monomial):
            add_to(result, multiply(*(meanings.get(c, {(c,): 1.0}) for c in monomial)), value)
        else:
            _add_term(result, monomial, value)
    return result


def degree(polynomial: Polynomial) -> int:
    check_time()
    return max(map(len, polynomial), default=0)


def columns_of(monomials: Iterable[Monomial]) -> list[int]:
    return list(dict.fromkeys(column for monomial in monomials for column in monomial))


def without(monomial: Monomial, column: int) -> Monomial:
    index = monomial.index(column)
    return monomial[:index] + monomial[index + 1 :]


def gradient(polynomial: Polynomial, wanted: Container[int]) -> dict[int, Polynomial]:
    slopes: dict[int, Polynomial] = defaultdict(dict)
    for monomial, value in polynomial.items():
        for column in monomial:
            if column in wanted:
                _add_term(slopes[column], without(monomial, column), value)
    return slopes


def evaluate(polynomial: Polynomial, values: Sequence[float]) -> float:
    return exact_sum([v * math.prod(values[c] for c in m) for m, v in polynomial.items()])


def interval(polynomial: Polynomial, lower: _Bounds, upper: _Bounds) -> Interval:
    """Return an interval that holds all its values within the bounds."""
    least = most = 0.0
    for monomial, value in polynomial.items():
        low = high = value
        for column in monomial:
            if low == high != 0:
                low, high = low * lower[column], low * upper[column]
                low, high = (low, high) if low <= high else (high, low)
            else:
                low, high = times((low, high), (lower[column], upper[column]))
        least, most = least + low, most + high
    return least, most


def separable_parts(polynomial: Polynomial) -> list[Polynomial]:
    monomials = list(polynomial)
    return [{monomials[n]: polynomial[monomials[n]] for n in p} for p in connected(monomials)]


def symmetric_matrix(quadratic: Polynomial, position: Mapping[int, int]) -> Floats:
    matrix = np.zeros((len(position), len(position)))
    for (left, right), value in quadratic.items():
        matrix[position[left], position[right]] += value / 2
        matrix[position[right], position[left]] += value / 2
    return matrix


def sum_of_squares(quadratic: Polynomial) -> list[tuple[float, Polynomial]] | None:
    """Write a quadratic form as Σ weight × (linear form)², by Cholesky's method, if convex."""
    if any(len(monomial) != 2 for monomial in quadratic):
        return None
    squares: list[tuple[float, Polynomial]] = []
    for part in separable_parts(quadratic):
        columns = columns_of(part)
        if any(part.get((column, column), 0.0) <= 0 for column in columns):
            return None
        matrix = symmetric_matrix(part, {column: n for n, column in enumerate(columns)})
        roots = np.sqrt(matrix.diagonal())
        noise = SUM_NOISE * np.outer(roots, roots)
        while matrix.any():
            pivot = int(np.argmax(matrix.diagonal() / roots**2))
            if (weight := float(matrix[pivot, pivot])) <= 0:
                return None
            row = matrix[pivot] / weight
            squares.append((weight, {(columns[n],): float(row[n]) for n in np.flatnonzero(row)}))
            matrix -= weight * np.outer(row, row)
            matrix[np.abs(matrix) <= noise] = 0.0
    return squares


def unit_of(values: Iterable[float]) -> float:
    """Return a power of 2 that brings coefficients near 1..1024, as absolute tolerances need."""
    check_time()
    sizes = sorted(map(abs, filter(None, values))) or [1.0]
    least, most = sizes[0], sizes[-1]
    size = most if most < 1 else max(1.0, min(most / 1024, least))
    return math.ldexp(0.5, math.frexp(size)[1])
