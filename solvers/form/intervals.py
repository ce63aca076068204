"""The range of an expression within its variables' bounds, by interval arithmetic.

A range covers the points at which the expression is defined: that of √x over [−1, 4] is [0, 2].
"""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_fixed

from bimaint.solvers.base.rounding import EPSILON, exact_sum, is_exact_integer
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.double_double import FUNCTIONS
from bimaint.solvers.form.trees import fold, is_operation, operation_name

Interval: TypeAlias = tuple[float, float]

_EVERYTHING = -math.inf, math.inf
_PIECEWISE_MONOTONE = {
    **FUNCTIONS,
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs")},
    "div": np.divide,
    "pow": np.power,
    "<": np.less,
    "<=": np.less_equal,
}


def interval(
    expression: Expression, *, outward: bool = False, known: Mapping[int, Interval] = {}
) -> Interval:
    """Return the least and the greatest value. Fixed variables count at their values.

    Args:
        outward: round outwards, as a bound needs. Leave it off to test a sign or a domain, since
            1 − 0.1 x over [0, 10] is to stay ≥ 0.
        known: the ranges of some variables or parts of the expression, by their `id`.
    """
    try:
        return fold(
            expression,
            lambda node: known.get(id(node)) or _leaf(node),
            lambda node, ranges: _combined(node, ranges, outward),
            lambda node: is_operation(node) and id(node) not in known,
        )
    except (ArithmeticError, ValueError):
        return _EVERYTHING


def times(x: Interval, y: Interval) -> Interval:
    """Return the range of a product, in which 0 × ∞ is 0."""
    corners = [a * b if a and b else 0.0 for a in x for b in y]
    return min(corners), max(corners)


def _leaf(node: Expression) -> Interval:
    if is_fixed(node):
        return (value := float(pyo.value(node))), value
    lower, upper = node.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _combined(node: Expression, ranges: list[Interval], outward: bool) -> Interval:
    name = operation_name(node)
    lowers, uppers = [each[0] for each in ranges], [each[1] for each in ranges]
    if name == "neg":
        return -uppers[0], -lowers[0]
    if name in ("max", "min"):
        return (max(lowers), max(uppers)) if name == "max" else (min(lowers), min(uppers))
    if name == "if":
        if lowers[0] == uppers[0]:
            return ranges[1 if lowers[0] else 2]
        return min(lowers[1:]), max(uppers[1:])
    if name == "sum":
        return _sum(lowers, -math.inf, outward), _sum(uppers, math.inf, outward)
    lower, upper = times(*ranges) if name == "prod" else _range_of(name, ranges)
    if outward and not all(map(is_exact_integer, [lower, upper, *lowers, *uppers])):
        margins = 1 - 2 * EPSILON, 1 + 2 * EPSILON
        return times((lower, upper), margins)
    return lower, upper


def _sum(terms: list[float], side: float, outward: bool) -> float:
    total = exact_sum(terms)
    if outward and exact_sum([*terms, -total]) * side > 0:
        return math.nextafter(total, side)
    return side if math.isnan(total) else total


@np.errstate(all="ignore")
def _range_of(name: str, ranges: list[Interval]) -> Interval:
    """A function takes its extremes at the ends of the pieces on which it is monotone."""
    if name not in _PIECEWISE_MONOTONE:
        return _EVERYTHING
    (lower, upper), (least, most) = ranges[0], ranges[-1]
    points = list(map(_ends_of_pieces, ranges))
    if name == "pow" and lower < 0 and least < most:
        return _EVERYTHING
    if name == "tan" and not (upper - lower < math.pi and np.tan(lower) <= np.tan(upper)):
        return _EVERYTHING
    if name in ("sin", "cos"):
        if not upper - lower < 2 * math.pi:
            return -1.0, 1.0
        turns = (np.ceil(lower / (math.pi / 2)) + np.arange(4)) * (math.pi / 2)
        points[0] += turns[turns <= upper].tolist()
    values = _PIECEWISE_MONOTONE[name](*np.ix_(*points)).ravel().tolist()
    defined = [float(value) for value in values if not math.isnan(value)]
    return (min(defined), max(defined)) if defined else _EVERYTHING


def _ends_of_pieces(ends: Interval) -> list[float]:
    """Domains end at 0 or ±1. A zero has the sign of the side that it is reached from."""
    lower, upper = ends
    points = [lower + 0.0, upper or -0.0] if lower < upper else [lower + 0.0]
    return points + [x for x in (-1.0, -0.0, 0.0, 1.0) if lower < x < upper]
