"""Recognise a linear form, and read its costs."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.types import Expression, Floats
from bimaint.solvers.form.decomposition import current_terms
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.form.trees import operation_name

_AnyRow = TypeVar("_AnyRow", bound=Row)


def linearised(form: Form) -> Form:
    """Fold the terms that fixed variables have made linear, such as sqrt(3) × (y + 1).

    Raises:
        Declined: it names the first row that is not linear.
    """
    if form.is_linear:
        return form
    objectives = list(map(_folded, form.objectives))
    return replace(form, objectives=objectives, rows=list(map(_folded, form.rows)))


def costs_of(form: Form, level: int) -> Floats:
    """Return a level's cost of each column, negated if it maximises."""
    objective, costs = form.objectives[level], np.zeros(len(form.symbols))
    costs[list(objective.linear)] = list(objective.linear.values())
    return objective.sense * costs


def _folded(row: _AnyRow) -> _AnyRow:
    if not row.terms:
        return row
    row = replace(row, constants=[*row.constants], linear={**row.linear}, terms=[*row.terms])
    while row.terms:
        term = row.terms.pop()
        factor, rest = _factored(term.expression, row.symbols)
        if not math.isfinite(factor):
            name = row.name if isinstance(row, Objective) else f"constraint {row.name}"
            raise Declined(f"{name} is not linear")
        if factor:
            row.add(rest, term.weight * factor)
    return row


def _factored(node: Expression, symbols: Symbols) -> tuple[float, Expression]:
    """Return the node as a number times a smaller expression. The number is NaN if it is none."""

    def value(part: Expression) -> float:
        if any(id(variable) in symbols.position for variable in variables_in([part])):
            return math.nan
        return exact_sum(current_terms(part))

    if not math.isnan(constant := value(node)):
        return constant, 1.0
    match operation_name(node), node.args:
        case "prod", (left, right):
            return (value(right), left) if math.isnan(first := value(left)) else (first, right)
        case "div", (above, below) if divisor := value(below):
            return 1 / divisor, above
        case "pow", (base, exponent) if value(exponent) == 1:
            return 1.0, base
        case "if", (test, then, otherwise) if not math.isnan(holds := value(test)):
            return 1.0, then if holds else otherwise
    return math.nan, node
