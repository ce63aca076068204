"""Symbolic gradients with respect to some of an expression's variables.

Pyomo's `reverse_sd` differentiates by everything, so it fails on `abs`, `Expr_if` or `0**n` even
where only the leader's variables are inside, and it lacks the hyperbolic functions.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterator

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable, native_types

from bimaint.solvers.base.types import Expression


class NotDifferentiable(Exception):
    """The text names the operation."""


_SLOPES: dict[str, Callable[[Expression], Expression]] = {
    "exp": pyo.exp,
    "log": lambda x: 1 / x,
    "log10": lambda x: 1 / (math.log(10) * x),
    "sqrt": lambda x: 0.5 / pyo.sqrt(x),
    "sin": pyo.cos,
    "cos": lambda x: -pyo.sin(x),
    "tan": lambda x: 1 / pyo.cos(x) ** 2,
    "sinh": pyo.cosh,
    "cosh": pyo.sinh,
    "tanh": lambda x: 1 - pyo.tanh(x) ** 2,
    "asin": lambda x: 1 / pyo.sqrt(1 - x**2),
    "acos": lambda x: -1 / pyo.sqrt(1 - x**2),
    "atan": lambda x: 1 / (1 + x**2),
    "asinh": lambda x: 1 / pyo.sqrt(x**2 + 1),
    "acosh": lambda x: 1 / pyo.sqrt(x**2 - 1),
    "atanh": lambda x: 1 / (1 - x**2),
}


def gradient(expression: Expression, wanted: Container[int]) -> dict[int, Expression]:
    """The derivative by each variable whose `id` is wanted and that appears, by that `id`.

    One pass in reverse mode. Everything else, mutable Params included, stays symbolic.
    """
    order, varying = _varying_nodes(expression, wanted)
    adjoints: dict[int, list[Expression]] = defaultdict(list)
    adjoints[id(expression)].append(1)
    derivatives = {}
    for node in reversed(order):
        weight = total(adjoints.pop(id(node), []))
        if id(node) in wanted:
            derivatives[id(node)] = weight
        else:
            for argument, part in _pass_down(node, weight, varying):
                adjoints[id(argument)].append(part)
    return derivatives


def total(terms: list[Expression]) -> Expression:
    return terms[0] if len(terms) == 1 else sum(terms)


def _varying_nodes(
    expression: Expression, wanted: Container[int]
) -> tuple[list[Expression], set[int]]:
    """The nodes that depend on a wanted variable, each after its arguments, and their ids."""
    order: list[Expression] = []
    varying: set[int] = set()
    seen: set[int] = set()
    stack = [(expression, False)]
    while stack:
        node, finished = stack.pop()
        if not finished:
            if type(node) in native_types or id(node) in seen:
                continue
            seen.add(id(node))
            if node.is_expression_type() and node.is_potentially_variable():
                stack.append((node, True))
                stack += [(argument, False) for argument in node.args]
                continue
        if any(id(a) in varying for a in node.args) if finished else id(node) in wanted:
            varying.add(id(node))
            order.append(node)
    return order, varying


def _pass_down(
    node: Expression, weight: Expression, varying: set[int]
) -> Iterator[tuple[Expression, Expression]]:
    """The chain rule: each varying argument of the node with its part of `weight`."""
    arguments = node.args
    if isinstance(node, pe.Expr_ifExpression) and id(arguments[0]) in varying:
        raise NotDifferentiable("Expr_if")
    for place, argument in enumerate(arguments):
        if id(argument) in varying:
            yield argument, _partial(node, arguments, place, weight)


def _partial(node: Expression, arguments: Expression, place: int, weight: Expression) -> Expression:
    if isinstance(node, pe.SumExpression) or node.is_named_expression_type():
        return weight
    if isinstance(node, pe.ProductExpression):
        return weight * arguments[1 - place]
    if isinstance(node, pe.NegationExpression):
        return -weight
    if isinstance(node, pe.DivisionExpression):
        top, bottom = arguments
        return -weight * top / bottom**2 if place else weight / bottom
    if isinstance(node, pe.PowExpression):
        base, exponent = arguments
        if place == 0:
            return weight * exponent * base ** (exponent - 1)
        if not is_potentially_variable(base) and pyo.value(base) <= 0:
            if pyo.value(base) < 0:
                raise NotDifferentiable("a power of a negative number")
            return 0
        return weight * pyo.log(base) * node
    if isinstance(node, pe.Expr_ifExpression):
        return pyo.Expr_if(arguments[0], *((weight, 0) if place == 1 else (0, weight)))
    if isinstance(node, pe.UnaryFunctionExpression) and node.getname() in _SLOPES:
        return weight * _SLOPES[node.getname()](arguments[0])
    raise NotDifferentiable(node.getname())
