"""Recognise a row that is a probability, so that it is measured by its distance from 1.

A reliability of 1 − 1e-9 and one of 1 − 3e-9 agree to any solver's tolerance, yet the second plan
fails three times as often. Such rows are compared by their hazard, −log R. It does not matter
whether the modeller wrote R, 1 − R, 5000 R − 1000 or log R. These are tests of form: whether R lies
in 0..1 shows only at a point.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from bimaint.solvers.base.problem import cached_on_argument, variables_in
from bimaint.solvers.base.rounding import EPSILON, exact_sum, typed_error, uncancelled
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form import double_double
from bimaint.solvers.form.decomposition import factors_of
from bimaint.solvers.form.evaluation import current_values
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.form.trees import operation_name, operations, unnamed

_AS_WRITTEN = (0, 1), (1, -1)
"""The offset and the scale of R and of 1 − R."""


@dataclass(frozen=True)
class Probability:
    """A row's body is offset + scale × R, or offset + scale × log R, with R = Π factors."""

    constants: list[float]
    """Their exact sum is the offset."""
    scale: float
    factors: list[Expression]
    logarithmic: bool = False
    is_series: bool = False
    """Each factor is a subsystem's 1 − ..., and the decisions are at least partly integer."""

    @property
    def offset(self) -> float:
        return exact_sum(self.constants)

    def objective_at(self, hazard: float) -> float:
        """Return the body where R has this hazard."""
        if self.logarithmic:
            return self.offset - self.scale * hazard
        if hazard > 1 or not self.offset:
            return self.offset + self.scale * math.exp(-hazard)
        return exact_sum([*self.constants, self.scale, self.scale * math.expm1(-hazard)])

    def hazard_at(self, *pieces: float) -> float:
        """Return the hazard at which the body is the exact sum of the pieces.

        It is negative beyond R = 1, and infinite from R = 0 down.
        """
        return self.hazard_limit(*pieces)[0]

    def hazard_limit(self, *pieces: float) -> tuple[float, float]:
        """Return `hazard_at` a row's limit, and its round-off."""
        terms = [*pieces, *(-constant for constant in self.constants)]
        value = exact_sum(terms) / self.scale
        if self.logarithmic:
            hazard, value = -value, 1.0
        elif value <= 0:
            return math.inf, 0.0
        elif value < 0.5:
            hazard = -math.log(value)
        else:
            terms.append(-self.scale)
            hazard = -math.log1p(exact_sum(terms) / self.scale)
        error = 2 * float(typed_error(uncancelled(terms)).sum()) / abs(self.scale * value)
        return hazard, error + 2 * EPSILON * abs(hazard)


def current_hazard(factors: list[Expression], symbols: Symbols | None = None) -> float | None:
    """Return −log Π factors at the variables' current values, or None if one lies outside 0..1."""
    high, low = current_values(factors, symbols)
    with np.errstate(all="ignore"):
        hazards = -double_double.log((high, low))[0]
    return exact_sum(hazards.tolist()) + 0.0 if np.all(hazards >= 0) else None


def product_of(row: Row) -> Probability | None:
    """Return the row's body as constants around one product or its logarithm, if it is that.

    The factors may be anything, as in x y ≤ 10.
    """
    if row.linear or not row.terms:
        return None
    weight = row.terms[0].weight
    if all(t.weight == weight and operation_name(t.expression) == "log" for t in row.terms):
        factors = [factor for t in row.terms for factor in factors_of(t.expression.args[0])]
        return Probability(row.constants, weight, factors, logarithmic=True)
    return _product(row.constants, weight, row.terms[0].expression) if len(row.terms) == 1 else None


@cached_on_argument
def probability_of(objective: Objective) -> Probability | None:
    """Return the objective as a probability that is best at R = 1, if it is one."""
    return probability_in(objective, objective.sense)


def probability_in(row: Row, sense: int) -> Probability | None:
    """Return the body as a probability R such that sense × body is least at R = 1, if it is one.

    R may be any expression made of complements, such as 1 − (1 − R₁)(1 − R₂) or a sum over paths.
    """
    if not row.terms:
        return None
    product = product_of(row)
    found = product or _sum_over_cases(row)
    varying = list(filter(is_potentially_variable, found.factors))
    if sense * found.scale < 0:
        is_series = all(map(_is_complement, varying))
        is_evident = is_series and len(varying) > 1
    elif found.logarithmic:
        return None
    else:
        constants = [*found.constants, found.scale]
        found = Probability(constants, -found.scale, [1 - math.prod(found.factors)])
        # One subsystem is a series too, but subsystems in parallel are not.
        is_series = len(varying) == 1 or all(f.polynomial_degree() == 1 for f in varying)
        is_evident = is_series and product is not None and (found.offset, found.scale) == (0, 1)
    has_integer = any(row.symbols[column].is_integer() for column in row.columns)
    if not (is_evident and has_integer) and not _holds_a_chance(row, found):
        return None
    sign = math.copysign(1, found.scale)
    if not found.logarithmic and abs(found.scale) < 1 and (found.offset, sign) in _AS_WRITTEN:
        # A weight like 0.95 on R is a subsystem that needs no decision.
        found = replace(found, scale=sign, factors=[abs(found.scale), *found.factors])
    return replace(found, is_series=is_series and has_integer)


def _product(constants: list[float], scale: float, expression: Expression) -> Probability:
    """A unit such as 100 goes to the scale. It would swamp the hazards of factors next to 1."""
    while operation_name(expression := unnamed(expression)) == "neg":
        scale, expression = -scale, expression.args[0]
    factors = []
    for factor in factors_of(expression):
        if is_potentially_variable(factor) or 0 <= pyo.value(factor) <= 1:
            factors.append(factor)
        else:
            scale *= pyo.value(factor)
    return Probability(constants, scale, factors)


def _sum_over_cases(row: Row) -> Probability:
    """A sum is R as it was written, unless a unit was multiplied into each of its terms."""
    unit = min(abs(term.weight) for term in row.terms)
    weights = [row.constant, *row.linear.values(), *(term.weight for term in row.terms)]
    whole = _product([], 1.0, row.expression)
    if abs(whole.scale) != 1 or unit <= 1 or any(weight % unit for weight in weights):
        return whole
    parts = [1, *(row.symbols[c] for c in row.linear), *(term.expression for term in row.terms)]
    return Probability([], unit, [sum(w / unit * x for w, x in zip(weights, parts, strict=True))])


def _is_complement(node: Expression) -> bool:
    """Tell whether it is 1 − ..., whatever follows."""
    if operation_name(node) == "if":
        return any(map(_is_complement, node.args[1:]))
    return operation_name(node) == "sum" and any(
        not is_potentially_variable(term) and pyo.value(term) == 1 for term in node.args
    )


def _holds_a_chance(row: Row, found: Probability) -> bool:
    """Tell whether it holds what reliabilities are made of: qⁿ, or a complement of a product."""
    # In 100 − 100 F, the complement shows only in the factors.
    for node in operations(row.expression, *([] if found.offset else found.factors)):
        if operation_name(node) == "pow" and pyo.is_fixed(node.args[0]):
            if 0 <= pyo.value(node.args[0]) < 1 and not pyo.is_fixed(node.args[1]):
                return True
        elif _is_complement(node) and any(map(_is_subtracted_chance, node.args)):
            return True
    return False


def _is_subtracted_chance(term: Expression) -> bool:
    if operation_name(term) != "neg":
        return False
    name = operation_name(node := unnamed(term.args[0]))
    if name == "prod":
        return all(map(is_potentially_variable, node.args))
    # A listed component fails with a chance that is linear in its binaries.
    return name == "exp" or (name == "sum" and all(v.is_binary() for v in variables_in([node])))
