"""Take expressions apart: into the terms of a sum, or the factors of a product."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.param import ParamData
from pyomo.core.expr.numvalue import native_numeric_types

from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form import double_double
from bimaint.solvers.form.evaluation import LEAVES, current_values, leaf_value
from bimaint.solvers.form.trees import NodeTest, is_operation

_SUMS = (pe.SumExpression, pe.LinearExpression)
_PRODUCTS = (pe.ProductExpression, pe.MonomialTermExpression)
_LONG_PRODUCT = 32


@dataclass(slots=True)
class Summands:
    """Σ constants + Σ coefficient × variable + Σ coefficient × expression."""

    constants: list[float] = field(default_factory=list)
    linear: list[tuple[float, int]] = field(default_factory=list)
    """Each variable by its column; one may appear several times."""
    nonlinear: list[tuple[float, Expression]] = field(default_factory=list)

    @property
    def constant(self) -> float:
        return exact_sum(self.constants)


def as_sum(expression: Expression, position: Mapping[int, int] | None = None) -> Summands:
    """Return the terms. Variables whose `id` is not in `position` count as constants."""
    check_time()
    position = position or {}
    result = Summands()
    stack = [(1.0, expression)]
    while stack:
        weight, node = stack.pop()
        kind = type(node)
        if kind is pe.LinearExpression:
            # Long rows are most of a large model, and their terms are nearly all of one kind.
            others = []
            for term in node.args:
                if type(term) is not pe.MonomialTermExpression:
                    others.append((weight, term))
                    continue
                value, variable = term.args
                if type(value) is ParamData:
                    value = value.value
                if type(value) not in native_numeric_types:
                    others.append((weight, term))
                elif (column := position.get(id(variable))) is not None:
                    result.linear.append((weight * value, column))
                else:
                    result.constants.append(weight * value * leaf_value(variable))
            stack += others[::-1]
        elif kind in _PRODUCTS:
            left, right = node.args
            if (value := _constant(left, position)) is not None:
                stack.append((weight * value, right))
            elif (value := _constant(right, position)) is not None:
                stack.append((weight * value, left))
            else:
                result.nonlinear.append((weight, node))
        elif (column := position.get(id(node))) is not None:
            result.linear.append((weight, column))
        elif kind in _SUMS:
            stack += [(weight, term) for term in node.args[::-1]]
        elif kind is pe.NegationExpression:
            stack.append((-weight, node.args[0]))
        elif (value := _constant(node, position)) is not None:
            result.constants.append(weight * value)
        elif node.is_named_expression_type():
            stack.append((weight, node.expr))
        elif kind is pe.DivisionExpression and (value := _constant(node.args[1], position)):
            stack.append((weight / value, node.args[0]))
        else:
            result.nonlinear.append((weight, node))
    return result


def factors_of(expression: Expression, opens: NodeTest = is_operation) -> list[Expression]:
    """Return the factors of a product, in order. `opens` is as in `trees.operations`."""
    factors, stack = [], [expression]
    while stack:
        node = stack.pop()
        if (type(node) in _PRODUCTS or isinstance(node, NamedExpressionData)) and opens(node):
            stack += node.args[::-1]
        else:
            factors.append(node)
    return factors


def current_terms(expression: Expression, symbols: Symbols | None = None) -> list[float]:
    """Return numbers whose exact sum is the expression at the variables' current values."""
    return current_terms_of([expression], symbols)[0]


def current_terms_of(
    expressions: list[Expression], symbols: Symbols | None = None
) -> list[list[float]]:
    """Return `current_terms` of each. Terms of one shape are evaluated together.

    With the form's `symbols`, each term is compiled only once.
    """
    sums = [as_sum(expression) for expression in expressions]
    nonlinear = [(weight, _shortened(term)) for s in sums for weight, term in s.nonlinear]
    if not nonlinear:
        return [s.constants for s in sums]
    high, low = current_values([term for _, term in nonlinear], symbols)
    with np.errstate(all="ignore"):
        weighted = double_double.multiply((np.array([w for w, _ in nonlinear]), 0.0), (high, low))
    values = iter(np.transpose(weighted).tolist())
    return [s.constants + [part for _ in s.nonlinear for part in next(values)] for s in sums]


def _shortened(term: Expression) -> Expression:
    """Replace a long product by its value. Its factors share a few shapes, which is far faster."""
    if len(factors := factors_of(term)) <= _LONG_PRODUCT:
        return term
    values = current_values(factors)
    with np.errstate(all="ignore"):
        while values.shape[1] > 1:
            half = values.shape[1] // 2
            products = double_double.multiply(tuple(values[:, :half]), tuple(values[:, -half:]))
            values = np.hstack([products, values[:, half:-half]])
    return pe.SumExpression(values.ravel().tolist())


def _constant(node: Expression, position: Mapping[int, int]) -> float | None:
    if type(node) in native_numeric_types:
        return float(node)
    if id(node) in position:
        return None
    if type(node) in LEAVES:
        return leaf_value(node)
    return None if is_operation(node) else float(pyo.value(node))
