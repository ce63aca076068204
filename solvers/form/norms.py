"""Recognise absolute values and Euclidean norms, and remove those that only look like kinks."""

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.expr.compare import compare_expressions
from pyomo.core.expr.numvalue import is_fixed
from pyomo.repn import generate_standard_repn

from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.decomposition import as_sum
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.trees import operation_name, operations, rewritten, unnamed

_MOST_DENSE = 200


def norm_components(node: Expression) -> list[Expression] | None:
    """Return the vector whose length the node is: for abs(u), or the root of a sum of squares.

    The sum may be multiplied out, as a variance is.
    """
    if isinstance(node, pe.AbsExpression):
        return [node.args[0]]
    if (square := _radicand(node)) is None:
        return None
    parts = as_sum(square, {id(variable): 0 for variable in variables_in([square])})
    bases = [_base_of_square(term) if weight >= 0 else None for weight, term in parts.nonlinear]
    if parts.linear or parts.constant < 0 or any(base is None for base in bases):
        return _factored(square)
    scaled = [w**0.5 * base for (w, _), base in zip(parts.nonlinear, bases, strict=True) if w]
    return [*scaled, parts.constant**0.5] if parts.constant else scaled or None


def without_needless_kinks(expression: Expression) -> Expression:
    """Write |u|² as u², ‖u‖² as Σ u², and |u| as u if u ≥ 0 within the bounds."""
    if any(
        operation_name(node) in ("abs", "sqrt") or _exponent(node) == 0.5
        for node in operations(expression)
    ):
        return rewritten(expression, _smoothed)
    return expression


def _smoothed(node: Expression) -> Expression:
    if isinstance(node, pe.AbsExpression):
        lower, upper = interval(inner := node.args[0])
        if lower >= 0:
            return inner
        return -inner if upper <= 0 else node
    exponent = _exponent(node) if _base_of_square(node) is None else 2
    if exponent is None or exponent % 2 or norm_components(base := unnamed(node.args[0])) is None:
        return node
    return base.args[0] ** (exponent if isinstance(base, pe.AbsExpression) else exponent / 2)


def _radicand(node: Expression) -> Expression:
    return node.args[0] if operation_name(node) == "sqrt" or _exponent(node) == 0.5 else None


def _exponent(node: Expression) -> float | None:
    if operation_name(node) == "pow" and is_fixed(node.args[1]):
        return float(pyo.value(node.args[1]))
    return None


def _base_of_square(node: Expression) -> Expression:
    twins = isinstance(node, pe.ProductExpression) and compare_expressions(*node.args)
    return node.args[0] if twins or _exponent(node) == 2 else None


def _factored(square: Expression) -> list[Expression] | None:
    """Return affine functions whose squares add up to a quadratic that is nowhere negative."""
    if pe.polynomial_degree(square) != 2 or len(variables := variables_in([square])) > _MOST_DENSE:
        return None
    terms, column = generate_standard_repn(square), {id(v): n for n, v in enumerate(variables)}
    matrix = np.zeros((len(variables) + 1,) * 2)
    matrix[-1, -1] = terms.constant
    for variable, value in zip(terms.linear_vars, terms.linear_coefs, strict=True):
        matrix[-1, column[id(variable)]] += value
    for (one, other), value in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
        matrix[column[id(one)], column[id(other)]] += value
    # On a unit diagonal, a small negative eigenvalue cannot hide behind a large entry.
    size = np.sqrt(np.abs(matrix.diagonal()))
    if np.any((matrix + matrix.T)[size == 0]):
        return None
    unit = np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(unit, unit))
    if values[0] < -SUM_NOISE:
        return None
    rows = (vectors * np.sqrt(np.abs(values))).T[values > SUM_NOISE] * size
    return [
        sum(weight * v for weight, v in zip(row, [*variables, 1], strict=True) if weight)
        for row in rows.tolist()
    ] or None
