"""The range of an expression within its variables' bounds, by interval arithmetic."""

import math
from collections.abc import Callable

import numpy as np
import pyomo.core.expr as pe
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.expression_bounds_walker import ExpressionBoundsVisitor
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import native_types

from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.trees import operations as operations
from bimaint.solvers.form.trees import rewritten as rewritten

_RISING: dict[str, Callable[[list[float]], object]] = {
    "sinh": np.sinh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": lambda ends: np.arccosh(np.maximum(ends, 1)),
    "atanh": lambda ends: np.arctanh(np.clip(ends, -1, 1)),
    "floor": np.floor,
    "ceil": np.ceil,
}


class _Visitor(ExpressionBoundsVisitor):
    """Pyomo's, with the operations on which it fails or logs a warning."""

    def exitNode(self, node: Expression, data: list[list[float]]) -> object:
        if isinstance(node, MaxExpression | MinExpression):
            return tuple(
                map(max if isinstance(node, MaxExpression) else min, zip(*data, strict=True))
            )
        name = node.getname() if isinstance(node, pe.UnaryFunctionExpression) else ""
        if name == "cosh":
            lower, upper = data[0]
            return tuple(np.cosh([max(lower, -upper, 0), max(-lower, upper)]).tolist())
        if name in _RISING:
            return tuple(np.asarray(_RISING[name](data[0])).tolist())
        return super().exitNode(node, data)


def interval(expression: Expression) -> tuple[float, float]:
    if type(expression) in native_types:
        return expression, expression
    if expression.is_variable_type() and not expression.fixed:  # Setting up a walk costs far more.
        lower, upper = expression.bounds
        return -math.inf if lower is None else lower, math.inf if upper is None else upper
    try:
        with np.errstate(all="ignore"):
            lower, upper = _Visitor(use_fixed_var_values_as_bounds=True).walk_expression(expression)
    except (PyomoException, ArithmeticError, ValueError):
        return -math.inf, math.inf
    unknown = [end is None or math.isnan(end) for end in (lower, upper)]
    return -math.inf if unknown[0] else float(lower), math.inf if unknown[1] else float(upper)
