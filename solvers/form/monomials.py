"""The rough size of an expression, from the sizes of its variables."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from bimaint.solvers.base.types import Expression, Variable
from bimaint.solvers.form.decomposition import factors_of
from bimaint.solvers.form.trees import is_operation as is_operation


class Monomial(NamedTuple):
    """coefficient × Π variable ** power, with each variable by its place."""

    coefficient: float
    powers: dict[int, float]


def as_monomial(expression: Expression, position: Mapping[int, int]) -> Monomial | None:
    """Up to sign. Variables outside `position` are constants."""
    coefficient, powers = 1.0, dict[int, float]()
    stack = [(expression, 1.0)]
    while stack:
        node, power = stack.pop()
        if (place := position.get(id(node))) is not None:
            powers[place] = powers.get(place, 0.0) + power
        elif not is_operation(node):
            coefficient *= _raised(abs(pyo.value(node)), power)
        elif (parts := _powers_in(node)) is not None:
            stack += [(part, power * exponent) for part, exponent in parts]
        else:
            return None
    return Monomial(coefficient, {place: power for place, power in powers.items() if power})


def rough_size(expression: Expression, size_of: Callable[[Variable], float]) -> float:
    """As if each variable had its size, nothing cancelled, and exp, log and their like were 1."""
    known: dict[int, float] = {}

    def size(node: Expression) -> float:
        if not is_operation(node):
            free = is_potentially_variable(node) and not node.fixed
            return size_of(node) if free else float(abs(pyo.value(node)))
        if id(node) not in known:
            if (parts := _powers_in(node)) is not None:
                found = math.prod(_raised(size(part), power) for part, power in parts)
            elif isinstance(node, pe.SumExpression):
                found = max(map(size, node.args))
            elif isinstance(node, pe.Expr_ifExpression):
                found = max(map(size, node.args[1:]))
            else:
                found = 1.0
            known[id(node)] = found
        return known[id(node)]

    return size(expression)


def _powers_in(node: Expression) -> list[tuple[Expression, float]] | None:
    """The node, up to sign, as a product of powers."""
    if node.is_named_expression_type():
        return [(node.expr, 1.0)]
    if isinstance(node, pe.ProductExpression):
        return [(factor, 1.0) for factor in factors_of(node)]
    if isinstance(node, pe.DivisionExpression):
        return [(node.args[0], 1.0), (node.args[1], -1.0)]
    if isinstance(node, pe.PowExpression) and not is_potentially_variable(node.args[1]):
        return [(node.args[0], float(pyo.value(node.args[1])))]
    if isinstance(node, pe.NegationExpression | pe.AbsExpression):
        return [(node.args[0], 1.0)]
    if isinstance(node, pe.UnaryFunctionExpression) and node.getname() == "sqrt":
        return [(node.args[0], 0.5)]
    return None


def _raised(base: float, power: float) -> float:
    try:
        return float(base**power)
    except ArithmeticError:
        return math.inf
