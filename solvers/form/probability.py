"""Recognise an objective that is a probability, so that it is measured by its distance from 1.

A reliability of 1 − 1e-9 and one of 1 − 3e-9 agree to any solver's tolerance, yet the second plan
fails three times as often. Such objectives are compared by their hazard, −log R.
"""

import math
from dataclasses import dataclass

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from bimaint.solvers.base.problem import Level, cached_on_argument, variables_in
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.decomposition import (
    Product,
    as_sum,
    current_hazard,
    factors_of,
    reliability_form,
)


@dataclass(frozen=True)
class Probability:
    """The objective is offset + scale × R, or offset + scale × log R, and is best at R = 1."""

    offset: float
    scale: float
    factors: list[Expression]
    """Their product is R."""
    logarithmic: bool = False

    def current_hazard(self) -> float | None:
        """−log R at the variables' current values, or None if R is no probability there."""
        return current_hazard(Product(0.0, 1.0, self.factors))

    def objective_at(self, hazard: float) -> float:
        if self.logarithmic:
            return self.offset - self.scale * hazard
        if self.offset == 0:
            return self.scale * math.exp(-hazard)
        return (self.offset + self.scale) + self.scale * math.expm1(-hazard)

    def hazard_at(self, objective: float) -> float:
        """Negative beyond R = 1."""
        if self.logarithmic:
            return (self.offset - objective) / self.scale
        failure = (self.offset + self.scale - objective) / self.scale
        return math.inf if failure >= 1 else -math.log1p(-failure)


@cached_on_argument
def series_reliability(level: Level) -> Product | None:
    """The level's objective as a product of reliabilities, if it has that form."""
    return reliability_form(level.objective, level.sense)


@cached_on_argument
def probability_form(level: Level) -> Probability | None:
    """The level's objective as a probability in any form: R, 1 − R, 100 R, −R or log R.

    R may be any expression made of complements, such as 1 − (1 − R₁)(1 − R₂) or a sum over paths.
    This is a test of form; whether R lies in 0..1 shows only at a point.
    """
    if (series := series_reliability(level)) is not None:
        return Probability(series.offset, series.scale, series.factors)
    if not _holds_a_chance(level.objective):
        return None
    position = {id(v): place for place, v in enumerate(variables_in([level.objective]))}
    parts = as_sum(level.objective, position)
    terms = [(weight, term) for weight, term in parts.nonlinear if weight]
    if not terms:
        return None
    weight, first = terms[0]
    if not parts.linear and all(w == weight and _is_logarithm(term) for w, term in terms):
        factors = [term.args[0] for _, term in terms]
        rises = level.sense * weight < 0
        return Probability(parts.constant, weight, factors, True) if rises else None
    is_one_term = len(terms) == 1 and not parts.linear
    offset, scale, whole = (
        (parts.constant, weight, first) if is_one_term else (0, 1, level.objective)
    )
    while isinstance(whole, pe.NegationExpression):
        scale, whole = -scale, whole.args[0]
    factors = []
    for factor in factors_of(whole):
        if is_potentially_variable(factor) or 0 <= pyo.value(factor) <= 1:
            factors.append(factor)
        else:
            scale *= pyo.value(factor)
    if level.sense * scale < 0:
        return Probability(offset, scale, factors)
    return Probability(offset + scale, -scale, [1 - math.prod(factors)])


def _is_logarithm(node: Expression) -> bool:
    return isinstance(node, pe.UnaryFunctionExpression) and node.getname() == "log"


def _is_complement(node: Expression) -> bool:
    """1 − ..., whatever follows."""
    return isinstance(node, pe.SumExpression) and any(
        not is_potentially_variable(term) and pyo.value(term) == 1 for term in node.args
    )


def _holds_a_chance(expression: Expression) -> bool:
    """Whether it holds what reliabilities are made of: q**n, or a complement of a product."""
    stack, seen = [expression], set()
    while stack:
        node = stack.pop()
        if not is_potentially_variable(node) or node.is_variable_type() or id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, pe.PowExpression) and not is_potentially_variable(node.args[0]):
            if 0 <= pyo.value(node.args[0]) < 1:
                return True
        elif _is_complement(node) and any(map(_is_subtracted_chance, node.args)):
            return True
        stack += node.args
    return False


def _is_subtracted_chance(term: Expression) -> bool:
    if not isinstance(term, pe.NegationExpression):
        return False
    node = term.args[0]
    while is_potentially_variable(node) and node.is_named_expression_type():
        node = node.expr
    if isinstance(node, pe.UnaryFunctionExpression):
        return bool(node.getname() == "exp")
    if isinstance(node, pe.ProductExpression):
        return all(map(is_potentially_variable, node.args))
    # A listed component fails with a chance that is linear in its binaries.
    return isinstance(node, pe.SumExpression) and all(v.is_binary() for v in variables_in([node]))
