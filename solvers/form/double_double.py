"""Double-double arithmetic, which keeps the distance from 1.

A number is a pair of arrays (high, low) whose exact sum is meant. 1 − 1e-30 is then (1, −1e-30),
and its logarithm is right to the last digits. Elsewhere the accuracy is that of a float.
"""

import math
import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import TypeAlias

import numpy as np

from bimaint.solvers.base.types import Numbers

Pair: TypeAlias = tuple[Numbers, Numbers]

_NEXT_TO_ONE = 1e-3
"""Closer to 1, a plain power loses three digits or more of its distance from 1."""


def add(x: Pair, y: Pair) -> Pair:
    high, error = _two_sum(x[0], y[0])
    return _two_sum(high, error + x[1] + y[1])


def negate(x: Pair) -> Pair:
    return -x[0], -x[1]


def multiply(x: Pair, y: Pair) -> Pair:
    high = x[0] * y[0]
    (a, b), (c, d) = _halves(x[0]), _halves(y[0])
    error = ((a * c - high) + a * d + b * c) + b * d
    return _two_sum(high, _finite(error + x[0] * y[1] + x[1] * y[0]))


def divide(x: Pair, y: Pair) -> Pair:
    high = x[0] / y[0]
    rest = add(x, negate(multiply((high, 0.0), y)))
    return _two_sum(high, _finite(rest[0] / y[0]))


def log(x: Pair) -> Pair:
    return np.log(x[0]) + _finite(x[1] / x[0]), 0.0


def exp(x: Pair) -> Pair:
    return _choose(np.abs(x[0]) < 0.5, _two_sum(1.0, np.expm1(x[0])), (np.exp(x[0]), 0.0))


def power(x: Pair, y: Pair) -> Pair:
    plain = np.power(x[0], y[0])
    exponent = y[0] * log(x)[0]
    # A base that a float holds exactly keeps the library's power, so that 3**2 is 9.
    near_one = (np.abs(exponent) < 0.5) & ((x[1] != 0) | (np.abs(exponent) < _NEXT_TO_ONE))
    return _choose(near_one, exp((exponent, 0.0)), (plain, 0.0))


def absolute(x: Pair) -> Pair:
    return _choose(x[0] < 0, negate(x), x)


def select(condition: Pair, then: Pair, otherwise: Pair) -> Pair:
    return _choose(condition[0] != 0, then, otherwise)


def compare(relation: Callable[[Numbers, Numbers], Numbers], x: Pair, y: Pair) -> Pair:
    return relation(add(x, negate(y))[0], 0.0).astype(float), 0.0


def total(parts: Iterable[Pair]) -> Pair:
    return reduce(add, parts)


def _two_sum(a: Numbers, b: Numbers) -> Pair:
    high = a + b
    b_part = high - a
    return high, _finite((a - (high - b_part)) + (b - b_part))


def _halves(a: Numbers) -> Pair:
    """Dekker's split into two numbers of 26 bits, whose products are exact."""
    spread = 134217729.0 * a
    high = spread - (spread - a)
    return high, a - high


def _finite(correction: Numbers) -> Numbers:
    if isinstance(correction, float):
        return correction if math.isfinite(correction) else 0.0
    return np.where(np.isfinite(correction), correction, 0.0)


def _choose(condition: Numbers, x: Pair, y: Pair) -> Pair:
    return np.where(condition, x[0], y[0]), np.where(condition, x[1], y[1])


def _plain(function: Callable[..., Numbers]) -> Callable[..., Pair]:
    return lambda *arguments: (function(*(high for high, _ in arguments)), 0.0)


_ANGULAR = "sin", "cos", "tan", "sinh", "cosh", "tanh"
FUNCTIONS: dict[str, Callable[..., Numbers]] = {
    name: getattr(np, name) for name in (*_ANGULAR, "ceil", "floor")
}
FUNCTIONS |= {f"a{name}": getattr(np, f"arc{name}") for name in _ANGULAR}

OPERATIONS: dict[str, Callable[..., Pair]] = {
    "sum": lambda *parts: total(parts),
    "prod": multiply,
    "div": divide,
    "pow": power,
    "neg": negate,
    "log": log,
    "log10": lambda x: (log(x)[0] / math.log(10), 0.0),
    "exp": exp,
    "sqrt": lambda x: power(x, (0.5, 0.0)),
    "abs": absolute,
    "if": select,
    "<": partial(compare, operator.lt),
    "<=": partial(compare, operator.le),
    "==": partial(compare, operator.eq),
    "max": _plain(lambda *parts: reduce(np.maximum, parts)),
    "min": _plain(lambda *parts: reduce(np.minimum, parts)),
    **{name: _plain(function) for name, function in FUNCTIONS.items()},
}
"""What each of `trees.operation_name`'s operations does to pairs."""
