"""Write rows so that SCIP can see the differences that matter, or say that it cannot.

Presolve scales by coefficients. It does not see that a nonlinear term is flat, or tiny. SCIP gives
each such term a column of its own, and takes a value below 1e-9 in it for 0, whatever its weight.
So flat rows are scaled up, and a large weight on a failure probability is moved into its exponent:

    w · qⁿ = exp(n log q + log w)
    w · (1 − F₁)(1 − F₂) = w − wF₁ · (1 − F₂) − wF₂
"""

import math
from collections.abc import Container
from dataclasses import replace
from typing import TypeVar

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import polynomial_degree

from bimaint.solvers.base.rounding import exact_sum, rounding_error
from bimaint.solvers.base.tolerances import FEASIBILITY, LARGEST_TERM, SOLVER_ZERO
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.decomposition import factors_of
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.norms import without_needless_kinks
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.scaling import slope
from bimaint.solvers.form.trees import operation_name, operations, with_arguments
from bimaint.solvers.form.units import power_of_two

AnyRow = TypeVar("AnyRow", bound=Row)

_HEAVY = FEASIBILITY / SOLVER_ZERO
"""Under a smaller weight, what SCIP takes for 0 stays within the tolerance."""
_LARGEST_COEFFICIENT = 2.0**40
_MOST_FACTORS = 50
"""Moving a weight into a product squares its size."""


def unit_of(row: Row, own: Container[int] | None = None) -> float:
    """Return what to divide a row by: 1, unless it is flat or too steep for SCIP to load."""
    size = slope(row, own)
    unit = min(8 * size, max(1.0, size / _LARGEST_COEFFICIENT))
    if not row.linear and all(_may_be_chance(term.expression) for term in row.terms):
        # What matters is the limit's distance from certain failure or from certain success.
        for _, limit in row.limits():
            for weights in [], [term.weight for term in row.terms]:
                parts = [*row.constants, *weights, -limit]
                if (distance := abs(exact_sum(parts))) > rounding_error(parts):
                    unit = min(unit, 8 * power_of_two(distance))
    return unit


def visible(row: AnyRow, unit: float) -> tuple[AnyRow, float]:
    """Return the row over `unit` as SCIP should get it, and the error that SCIP may still make."""
    row = row.times(1 / unit)
    new = replace(row, constants=list(row.constants), linear=dict(row.linear), terms=[])
    error = 0.0
    for term in row.terms:
        error = max(error, _add(new, without_needless_kinks(term.expression), term.weight))
    return new, error


def _add(row: Row, expression: Expression, weight: float) -> float:
    """Add weight × expression to the row. Return the error that SCIP may make in it."""
    parts = Row(row.symbols).add(expression, weight)
    row.add(replace(parts, terms=[]).expression)
    return max((_add_term(row, t.expression, t.weight) for t in parts.terms), default=0.0)


def _add_term(row: Row, node: Expression, weight: float) -> float:
    if abs(weight) > _HEAVY:
        factors = sorted(factors_of(node), key=_holds_exponential, reverse=True)
        if chances := list(filter(_is_exponential_chance, factors)):
            weighted = pyo.exp(sum(map(_exponent, chances)) + math.log(abs(weight)))
            others = [factor for factor in factors if not _is_exponential_chance(factor)]
            return _add_scaled(row, math.copysign(1, weight) * weighted, others)
        if 1 < len(factors) <= _MOST_FACTORS and _holds_exponential(factors[0]):
            return _add_product(row, factors, weight)
    error = 0.0
    if abs(weight) > _HEAVY and _may_be_chance(node):
        error = abs(weight) * SOLVER_ZERO
    if _holds_exponential(node) and operation_name(node) != "if":
        arguments = []
        for argument in node.args:
            inner = Row(row.symbols)
            error = max(error, _add(inner, argument, 1.0))
            arguments.append(inner.expression)
        node = with_arguments(node, arguments)
    row.add(node, weight)
    return error


def _add_product(row: Row, factors: list[Expression], weight: float) -> float:
    """Let each factor take the weight in turn. Its constant part passes on to the next."""
    error = 0.0
    for number, factor in enumerate(factors, 1):
        weighted = Row(row.symbols)
        error = max(error, _add(weighted, factor, weight))
        varying = replace(weighted, constants=[]).expression
        error = max(error, _add_scaled(row, varying, factors[number:]))
        weight = weighted.constant
    row.constants.append(weight)
    return error


def _add_scaled(row: Row, weighted: Expression, others: list[Expression]) -> float:
    """Add the product of a factor that has taken the weight, and of others that have not."""
    row.add(math.prod(others, start=weighted))
    size = max(map(abs, interval(weighted)))
    if size > LARGEST_TERM:
        return math.inf
    # A complement 1 − F is not tiny, or else the row's wF is huge.
    hidden = any(_may_be_chance(f) and not Row(row.symbols).add(f).constants for f in others)
    return size * SOLVER_ZERO if hidden else 0.0


def _may_be_chance(node: Expression) -> bool:
    """SCIP needs no columns for the terms of a quadratic."""
    return polynomial_degree(node) not in (0, 1, 2) and max(map(abs, interval(node))) <= 1


def _is_exponential_chance(node: Expression) -> bool:
    """Tell whether the node is exp(u), at most 1, and not always next to 1."""
    lower, upper = interval(node)
    return _is_exponential(node) and upper <= 1 and lower <= 1 - 1 / _HEAVY


def _exponent(node: Expression) -> Expression:
    return node.args[1] * math.log(pyo.value(node.args[0])) if node.nargs() == 2 else node.args[0]


def _is_exponential(node: Expression) -> bool:
    if isinstance(node, pe.PowExpression):
        return bool(pe.is_fixed(node.args[0]) and pyo.value(node.args[0]) > 0)
    return operation_name(node) == "exp"


def _holds_exponential(expression: Expression) -> bool:
    return any(map(_is_exponential, operations(expression)))
