"""Turn products into sums of logarithms, so that each factor can be a table of its own."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from pyomo.core.expr import UnaryFunctionExpression
from pyomo.core.expr.numvalue import is_potentially_variable, value

from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form import double_double
from bimaint.solvers.form.decomposition import as_product, factors_of
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.probability import series_reliability
from bimaint.solvers.form.rows import Objective, Row, Term
from bimaint.solvers.form.trees import operation_name
from bimaint.solvers.tabulated.precision import limit_error

_AnyRow = TypeVar("_AnyRow", bound=Row)


class NoLogarithm(Declined):
    """A product has factors whose logarithms do not describe it."""


class Logarithm(Term):
    """The logarithm of one factor. It stands for the model only if that is never negative."""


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
        if len(row.terms) == 1 and not row.linear:
            product = as_product(row.expression)
            is_series = isinstance(row, Objective) and series_reliability(row) is not None
            if is_series or sum(map(is_potentially_variable, product.factors)) > 1:
                # A unit such as 100 would swamp the logarithms of factors next to 1.
                units = map(value, filter(_is_unit, product.factors))
                source = Factorised(row, product.offset, product.scale * math.prod(units))
                lower, upper = _logarithmic_limits(source)
                terms = [logarithm(f, 1.0) for f in product.factors if not _is_unit(f)]
                if upper > -math.inf:
                    row = replace(row, constants=[], terms=terms, source=source, noise=0.0)
                    row.lower, row.upper = lower, upper
                    return row
        terms = [piece for term in row.terms for piece in pieces(term)]
        return replace(row, terms=terms) if len(terms) > len(row.terms) else row

    objectives, rows = list(map(as_sum, form.objectives)), list(map(as_sum, form.rows))
    return replace(form, objectives=objectives, rows=rows)


def _is_unit(factor: Expression) -> bool:
    return not is_potentially_variable(factor) and value(factor) > 1


@np.errstate(all="ignore")
def _logarithmic_limits(product: Factorised) -> list[float]:
    """The row's limits as limits on the logarithm. One of 0 or less gives −∞.

    They are eased first: in 1 − P ≥ 0.9999, the target's last place is P's twelfth.
    """
    row, limits = product.row, []
    for sign, limit in (-1, row.lower), (1, row.upper):
        error = limit_error(row, limit)
        eased = double_double.total([(limit, 0.0), (-product.offset, 0.0), (sign * error, 0.0)])
        level = double_double.divide(eased, (np.float64(product.scale), 0.0))
        limits.append(float(double_double.log(level)[0]) if level[0] > 0 else -math.inf)
    return limits if product.scale > 0 else limits[::-1]
