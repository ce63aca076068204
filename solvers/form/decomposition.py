"""Take expressions apart: into the terms of a sum, or the factors of a product."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData
from pyomo.core.expr.numvalue import native_numeric_types

from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.rounding import exact_sum as exact_sum
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form import double_double
from bimaint.solvers.form.evaluation import LEAVES, current_values, leaf_value
from bimaint.solvers.form.trees import NodeTest, is_operation

_SUMS = (pe.SumExpression, pe.LinearExpression)
_PRODUCTS = (pe.ProductExpression, pe.MonomialTermExpression)
_LONG_PRODUCT = 32


@dataclass(slots=True)
class Sum:
    """Σ constants + Σ coefficient × variable + Σ coefficient × expression."""

    constants: list[float] = field(default_factory=list)
    linear: list[tuple[float, int]] = field(default_factory=list)
    """Each variable by its place in a point; one may appear several times."""
    nonlinear: list[tuple[float, Expression]] = field(default_factory=list)

    @property
    def constant(self) -> float:
        return exact_sum(self.constants)


@dataclass(frozen=True)
class Product:
    """offset + scale × Π factors."""

    offset: float
    scale: float
    factors: list[Expression]


def as_sum(expression: Expression, position: Mapping[int, int] | None = None) -> Sum:
    """Variables whose `id` is not in `position` are constants; without it, all are."""
    position = position or {}
    result = Sum()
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
                elif (place := position.get(id(variable))) is not None:
                    result.linear.append((weight * value, place))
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
        elif (place := position.get(id(node))) is not None:
            result.linear.append((weight, place))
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
        if opens(node) and (type(node) in _PRODUCTS or node.is_named_expression_type()):
            stack += node.args[::-1]
        else:
            factors.append(node)
    return factors


def as_product(expression: Expression) -> Product:
    """The expression as constants around a product; failing that, as its own single factor."""
    offset, scale, node = 0.0, 1.0, expression
    while type(node) not in native_numeric_types:
        if node.is_named_expression_type():
            node = node.expr
        elif type(node) is pe.NegationExpression:
            scale, node = -scale, node.args[0]
        elif type(node) in _SUMS and len(varying := list(filter(_varies, node.args))) == 1:
            offset += scale * sum(pyo.value(term) for term in node.args if not _varies(term))
            node = varying[0]
        elif type(node) in _PRODUCTS:
            factors = factors_of(node)
            for number, factor in enumerate(factors):
                if type(factor) in native_numeric_types and factor < 0:
                    scale, factors[number] = -scale, -factor
            # 1 − Π (linear) is one parallel subsystem, not a series of them.
            if offset == 0 or any(map(_is_nonlinear, factors)):
                return Product(offset, scale, factors)
            break
        else:
            break
    return Product(0.0, 1.0, [expression])


def reliability_form(objective: Expression, sense: int) -> Product | None:
    """The product R, if the objective maximises R or minimises 1 − R, with R = Π (1 − ...).

    R must be nonlinear and hold an integer variable, so that the likes of "max 1 − y" do not
    count. This is a test of form; `current_hazard` checks that the factors are probabilities.
    """
    product = as_product(objective)
    if (sense, product.offset, product.scale) not in ((-1, 0, 1), (1, 1, -1)):
        return None
    factors = [factor for part in product.factors for factor in factors_of(part)]
    varying = list(filter(_varies, factors))
    if not varying or not all(map(_is_complement, varying)):
        return None
    if any(pyo.value(factor) > 1 for factor in factors if not _varies(factor)):
        return None
    if not any(v.is_integer() for factor in varying for v in variables_in([factor])):
        return None
    if len(varying) == 1 and not _is_nonlinear(varying[0]):
        return None
    return Product(product.offset, product.scale, factors)


def _is_nonlinear(expression: Expression) -> bool:
    position = {id(variable): place for place, variable in enumerate(variables_in([expression]))}
    return bool(as_sum(expression, position).nonlinear)


def current_hazard(product: Product) -> float | None:
    """−log Π factors at the variables' current values, or None if one lies outside 0..1."""
    high, low = current_values(product.factors)
    with np.errstate(all="ignore"):
        hazards = -double_double.log((high, low))[0]
    return exact_sum(hazards.tolist()) + 0.0 if bool(np.all(hazards >= 0)) else None


def current_terms(expression: Expression) -> list[float]:
    """Numbers whose exact sum is the expression at the variables' current values."""
    return current_terms_of([expression])[0]


def current_terms_of(expressions: list[Expression]) -> list[list[float]]:
    sums = [as_sum(expression) for expression in expressions]
    nonlinear = [(weight, _shortened(term)) for s in sums for weight, term in s.nonlinear]
    if not nonlinear:
        return [s.constants for s in sums]
    high, low = current_values([term for _, term in nonlinear])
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


def _is_complement(factor: Expression) -> bool:
    if isinstance(factor, pe.Expr_ifExpression):
        return any(map(_is_complement, factor.args[1:]))
    return type(factor) in _SUMS and any(
        not _varies(term) and pyo.value(term) == 1 for term in factor.args
    )


def _varies(node: Expression) -> bool:
    return type(node) not in native_numeric_types and bool(node.is_potentially_variable())


def _constant(node: Expression, position: Mapping[int, int]) -> float | None:
    if type(node) in native_numeric_types:
        return float(node)
    if type(node) in LEAVES:
        return None if id(node) in position else leaf_value(node)
    if not node.is_expression_type():
        return None if id(node) in position else float(pyo.value(node))
    return None if node.is_potentially_variable() else float(pyo.value(node))
