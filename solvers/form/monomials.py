"""The rough size of an expression, from the sizes of its variables."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from bimaint.solvers.base.types import Expression, Variable
from bimaint.solvers.form.trees import fold, is_operation, operation_name

_POWERS = {"prod": (1, 1), "div": (1, -1), "sqrt": (0.5,), "neg": (1,), "abs": (1,), "named": (1,)}


class Monomial(NamedTuple):
    """coefficient × Π variable ** power, with each variable by its column."""

    coefficient: float
    powers: dict[int, float]


def as_monomial(expression: Expression, position: Mapping[int, int]) -> Monomial | None:
    """Return the expression, up to sign, as a monomial. Other variables count as constants."""
    coefficient, powers = 1.0, dict[int, float]()
    stack = [(expression, 1.0)]
    while stack:
        node, power = stack.pop()
        if (column := position.get(id(node))) is not None:
            powers[column] = powers.get(column, 0.0) + power
        elif not is_operation(node):
            coefficient *= _raised(abs(pyo.value(node)), power)
        elif exponents := _powers_in(node):
            stack += zip(node.args, [power * exponent for exponent in exponents], strict=False)
        else:
            return None
    return Monomial(coefficient, {column: power for column, power in powers.items() if power})


def rough_size(expression: Expression, size_of: Callable[[Variable], float]) -> float:
    """Evaluate as if each variable had its size, nothing cancelled, and exp or log were 1."""

    def leaf(node: Expression) -> float:
        return float(abs(pyo.value(node))) if pyo.is_fixed(node) else size_of(node)

    return fold(expression, leaf, _rough_size)


def _rough_size(node: Expression, sizes: list[float]) -> float:
    if powers := _powers_in(node):
        return math.prod(map(_raised, sizes, powers))
    name = operation_name(node)
    if name == "if":
        return max(sizes[1:])
    return max(sizes) if name == "sum" else 1.0


def _powers_in(node: Expression) -> tuple[float, ...]:
    """If the node is, up to sign, a product of powers of its first arguments, return the powers."""
    name = operation_name(node)
    if name == "pow" and not is_potentially_variable(node.args[1]):
        return (float(pyo.value(node.args[1])),)
    return _POWERS.get(name, ())


def _raised(base: float, power: float) -> float:
    try:
        return float(base**power)
    except ArithmeticError:
        return math.inf
