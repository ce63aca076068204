"""Sparse polynomials in numbered columns, read from Pyomo expressions."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pyomo.core.expr as pe

from bimaint.graphs import connected
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.tolerances import ROUNDING, SUM_NOISE
from bimaint.solvers.base.types import Expression, Floats
from bimaint.solvers.form.decomposition import as_sum, current_terms, exact_sum

Monomial: TypeAlias = tuple[int, ...]
"""Its columns in ascending order, each as often as its power. The constant term is ()."""
Polynomial: TypeAlias = dict[Monomial, float]
Interval: TypeAlias = tuple[float, float]

_HIGHEST_DEGREE = 3
"""Enough for binary × price × quantity."""
_LARGEST_EXPANSION = 250_000
"""Terms of one product of sums."""


class NotPolynomial(Exception):
    """The expression is no polynomial of low degree with finite coefficients."""


def read(expression: Expression, position: Mapping[int, int]) -> Polynomial:
    """Variables whose `id` is not in `position` are constants at their current values."""
    parts = as_sum(expression, position)
    result: Polynomial = {}
    for weight, column in parts.linear:
        _add_term(result, (column,), weight)
    _add_term(result, (), parts.constant)
    for weight, node in parts.nonlinear:
        if weight:
            add_to(result, _read_nonlinear(node, position), weight)
    if not math.isfinite(sum(result.values())):
        raise NotPolynomial
    return result


def _read_nonlinear(node: Expression, position: Mapping[int, int]) -> Polynomial:
    if isinstance(node, pe.ProductExpression):
        factors = [read(argument, position) for argument in node.args]
    elif not any(id(variable) in position for variable in variables_in([node])):
        return {(): exact_sum(current_terms(node))}
    elif isinstance(node, pe.PowExpression | pe.DivisionExpression):
        first, second = (read(argument, position) for argument in node.args)
        number = second.get((), 0.0) if not degree(second) else math.nan
        if isinstance(node, pe.DivisionExpression) and abs(number) > 0:
            factors = [first, {(): 1 / number}]
        elif isinstance(node, pe.PowExpression) and number in range(_HIGHEST_DEGREE + 1):
            factors = [first] * int(number)
        else:
            raise NotPolynomial
    else:
        raise NotPolynomial
    if (
        sum(map(degree, factors)) > _HIGHEST_DEGREE
        or math.prod(map(len, factors)) > _LARGEST_EXPANSION
    ):
        raise NotPolynomial
    return multiply(*factors)


def _add_term(total: Polynomial, monomial: Monomial, value: float) -> None:
    result = total.get(monomial, 0.0) + value
    if abs(result) <= ROUNDING * abs(value) < math.inf:
        total.pop(monomial, None)
    else:
        total[monomial] = result


def add_to(total: Polynomial, other: Polynomial, weight: float = 1.0) -> Polynomial:
    """Add weight × other to `total` in place, and return it. Terms that cancel are removed."""
    for monomial, value in other.items():
        _add_term(total, monomial, weight * value)
    return total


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
    return max(map(len, polynomial), default=0)


def columns_of(monomials: Iterable[Monomial]) -> list[int]:
    return list(dict.fromkeys(column for monomial in monomials for column in monomial))


def without(monomial: Monomial, column: int) -> Monomial:
    place = monomial.index(column)
    return monomial[:place] + monomial[place + 1 :]


def gradient(polynomial: Polynomial, wanted: Container[int]) -> dict[int, Polynomial]:
    slopes: dict[int, Polynomial] = defaultdict(dict)
    for monomial, value in polynomial.items():
        for column in monomial:
            if column in wanted:
                _add_term(slopes[column], without(monomial, column), value)
    return slopes


def evaluate(polynomial: Polynomial, values: Sequence[float]) -> float:
    return exact_sum([v * math.prod(values[c] for c in m) for m, v in polynomial.items()])


def interval(polynomial: Polynomial, lower: Sequence[float], upper: Sequence[float]) -> Interval:
    """An interval that holds all its values within the bounds."""
    least = most = 0.0
    for monomial, value in polynomial.items():
        low = high = value
        for column in monomial:
            if low == high != 0:
                low, high = low * lower[column], low * upper[column]
                low, high = (low, high) if low <= high else (high, low)
                continue
            ends = [
                a * b if a and b else 0.0
                for a in (low, high)
                for b in (lower[column], upper[column])
            ]
            low, high = min(ends), max(ends)
        least, most = least + low, most + high
    return least, most


def separable_parts(polynomial: Polynomial) -> list[Polynomial]:
    monomials = list(polynomial)
    return [{monomials[n]: polynomial[monomials[n]] for n in p} for p in connected(monomials)]


def symmetric_matrix(quadratic: Polynomial, place: Mapping[int, int]) -> Floats:
    matrix = np.zeros((len(place), len(place)))
    for (left, right), value in quadratic.items():
        matrix[place[left], place[right]] += value / 2
        matrix[place[right], place[left]] += value / 2
    return matrix


def sum_of_squares(quadratic: Polynomial) -> list[tuple[float, Polynomial]] | None:
    """A convex quadratic form as Σ weight × (linear form)², by Cholesky's method; else None."""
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
    """A power of 2 that brings coefficients near to 1..1024, where absolute tolerances are apt."""
    sizes = [abs(value) for value in values if value] or [1.0]
    size = max(sizes) if max(sizes) < 1 else max(1.0, min(max(sizes) / 1024, min(sizes)))
    return float(2.0 ** math.floor(math.log2(size)))
