"""Turn products into sums of logarithms, so that each factor can be a table of its own."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from pyomo.core.expr import UnaryFunctionExpression
from pyomo.core.expr.numvalue import is_potentially_variable

from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.decomposition import factors_of
from bimaint.solvers.form.evaluation import Formula, formula_of
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.probability import Probability, probability_of, product_of
from bimaint.solvers.form.rows import Objective, Row, Term
from bimaint.solvers.form.trees import operation_name

_AnyRow = TypeVar("_AnyRow", bound=Row)


class NoLogarithm(Declined):
    """A product has factors whose logarithms do not describe it."""


class Logarithm(Term):
    """The logarithm of one factor. It stands for the model only if that is never negative."""

    @cached_property
    def formula(self) -> Formula:
        """The factor is compiled once, for its table and for its hazard at a point."""
        factor = formula_of(self.expression.args[0], self.symbols)
        return Formula((*factor.steps, ("log", 1)), factor.constants, factor.columns)


@dataclass(frozen=True)
class Factorised:
    """The source of a row of logarithms: `row` is offset + scale × exp(that row)."""

    row: Row
    offset: float
    scale: float

    @property
    def name(self) -> str:
        return self.row.name


def product_behind(row: Row) -> Factorised | None:
    return row.source if isinstance(row.source, Factorised) else None


def with_logarithms(form: Form) -> Form:
    """Return the form in which each product, and each logarithm of one, is a sum."""
    # A target often repeats the objective's factors, which are then tabulated once.
    known: dict[tuple[int, float], Term] = {}

    def logarithm(factor: Expression, weight: float) -> Term:
        if (key := (id(factor), weight)) not in known:
            expression = UnaryFunctionExpression((factor,), "log", math.log)
            known[key] = Logarithm(weight, expression, form.symbols)
        return known[key]

    def pieces(term: Term) -> list[Term]:
        if operation_name(term.expression) == "log":
            factors = factors_of(term.expression.args[0])
            if len(factors) > 1:
                return [logarithm(factor, term.weight) for factor in factors]
        return [term]

    def as_sum(row: _AnyRow) -> _AnyRow:
        if (product := _long_product(row)) is not None:
            lower, upper = _logarithmic_limits(row, product)
            if upper > -math.inf:
                terms = [logarithm(factor, 1.0) for factor in product.factors]
                source = Factorised(row, product.offset, product.scale)
                row = replace(row, constants=[], terms=terms, source=source, noise=0.0)
                return replace(row, lower=lower, upper=upper)
        terms = [piece for term in row.terms for piece in pieces(term)]
        return replace(row, terms=terms) if len(terms) > len(row.terms) else row

    objectives, rows = list(map(as_sum, form.objectives)), list(map(as_sum, form.rows))
    return replace(form, objectives=objectives, rows=rows)


def _long_product(row: Row) -> Probability | None:
    """Return the row as a product, if its factors are better tabulated apart."""
    if row.linear or len(row.terms) != 1 or operation_name(row.terms[0].expression) == "log":
        return None
    # In a follower's problem, all subsystems but one may be the leader's, and so constants.
    series = probability_of(row) if isinstance(row, Objective) else None
    if series and series.is_series and len(series.factors) > 1:
        return series
    product = product_of(row)
    assert product is not None
    varying = list(filter(is_potentially_variable, product.factors))
    # 1 − Π (linear) is one subsystem of components in parallel, and its factors may well be 0.
    is_subsystem = product.offset and all(each.polynomial_degree() == 1 for each in varying)
    return product if len(varying) > 1 and not is_subsystem else None


def _logarithmic_limits(row: Row, product: Probability) -> tuple[float, float]:
    """Return the row's limits on log Π factors, eased by their round-off. One of 0 gives −∞."""
    limits = {-1: -math.inf, 1: math.inf}
    for sign, limit in row.limits():
        hazard, error = product.hazard_limit(limit, sign * row.noise)
        side = sign if product.scale > 0 else -sign
        limits[side] = side * error - hazard
    return limits[-1], limits[1]
