"""Symbolic gradients with respect to some of an expression's variables.

Pyomo's `reverse_sd` differentiates by everything, so it fails on `abs`, `Expr_if` or `0**n` even
where only the leader's variables are inside, and it lacks the hyperbolic functions.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Container

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.trees import operation_name, operations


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
    """Return the derivative by each variable whose `id` is wanted and that appears, by that `id`.

    One pass in reverse mode. Everything else, mutable Params included, stays symbolic.
    """
    varying: set[int] = set()
    order = []
    for node in operations(expression):
        if any(id(argument) in varying or id(argument) in wanted for argument in node.args):
            varying.add(id(node))
            order.append(node)
    adjoints: dict[int, list[Expression]] = defaultdict(list, {id(expression): [1]})
    for node in reversed(order):
        weight = total(adjoints.pop(id(node)))
        for number, argument in enumerate(node.args):
            if id(argument) in varying or id(argument) in wanted:
                adjoints[id(argument)].append(_chain_rule(node, number, weight))
    return {key: total(parts) for key, parts in adjoints.items() if key in wanted}


def total(terms: list[Expression]) -> Expression:
    return terms[0] if len(terms) == 1 else sum(terms)


def _chain_rule(node: Expression, number: int, weight: Expression) -> Expression:
    """Return `weight` times the node's derivative by its argument of this number."""
    if (name := operation_name(node)) in ("sum", "named"):
        return weight  # Before `args`, which copies all of a long sum.
    arguments = node.args
    if name == "prod":
        return weight * arguments[1 - number]
    if name == "neg":
        return -weight
    if name == "div":
        top, bottom = arguments
        return -weight * top / bottom**2 if number else weight / bottom
    if name == "pow":
        base, exponent = arguments
        if number == 0:
            return weight * exponent * base ** (exponent - 1)
        if not is_potentially_variable(base) and pyo.value(base) <= 0:
            if pyo.value(base) < 0:
                raise NotDifferentiable("a power of a negative number")
            return 0
        return weight * pyo.log(base) * node
    if name == "if" and number > 0:
        return pyo.Expr_if(arguments[0], *((weight, 0) if number == 1 else (0, weight)))
    if name in _SLOPES:
        return weight * _SLOPES[name](arguments[0])
    raise NotDifferentiable(node.getname())
