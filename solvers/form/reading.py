"""Read a Pyomo problem into the one form. No method reads the model itself."""

import math

import numpy as np
import pyomo.environ as pyo

from bimaint.solvers.base.problem import Level, Problem, cached_on_argument
from bimaint.solvers.base.rounding import as_typed
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Component, Expression
from bimaint.solvers.form.complementarity import standard_form
from bimaint.solvers.form.kkt_conditions import price_sign
from bimaint.solvers.form.model import PRICE, Form
from bimaint.solvers.form.rows import ComplementaryRows, Objective, Row
from bimaint.solvers.form.undefined import require_defined


@cached_on_argument
def read(problem: Problem) -> Form:
    """Return the form whose columns are `problem.variables`. It is read once for each problem.

    Raises:
        ModelError: a coefficient has no value, or is not a finite number.
    """
    form = _Reader(problem).form()
    numbers = sum(
        sum(row.constants) + sum(row.linear.values()) + sum(term.weight for term in row.terms)
        for row in form.all_rows()
    )
    if not math.isfinite(numbers):
        require_defined(problem)
    _restore_decimals([row for row in form.all_rows() if not row.terms])
    return form


def _read_row(
    lower: Expression,
    body: Expression,
    upper: Expression,
    source: Component,
    symbols: Symbols,
    level: int = 0,
) -> Row:
    row = Row(symbols, level=level, source=source).add(body)
    row.lower = -math.inf if lower is None else float(pyo.value(lower))
    row.upper = math.inf if upper is None else float(pyo.value(upper))
    row.expression = body
    return row


def _restore_decimals(rows: list[Row]) -> None:
    """Turn `1 - 0.9999` into 0.0001. It would no longer show once it is scaled or multiplied."""
    distinct = {n for r in rows for n in (r.lower, r.upper, *r.constants, *r.linear.values())}
    numbers = np.array(list(filter(math.isfinite, distinct)))
    typed = as_typed(numbers)
    folded = abs(typed - numbers) > ROUNDING * abs(numbers)
    if not folded.any():
        return
    decimal = dict(zip(numbers[folded].tolist(), typed[folded].tolist(), strict=True)).get
    for row in rows:
        row.lower, row.upper = decimal(row.lower, row.lower), decimal(row.upper, row.upper)
        row.constants = [decimal(value, value) for value in row.constants]
        row.linear = {column: decimal(value, value) for column, value in row.linear.items()}


class _Reader:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._symbols = problem, problem.variables
        suffix = problem.model.component("multiplier_bound")
        self._guesses = suffix if isinstance(suffix, pyo.Suffix) else None

    def form(self) -> Form:
        symbols, levels = self._symbols, self._problem.levels
        rows = [row for number, level in enumerate(levels) for row in self._rows(number, level)]
        pairs = []
        for pair in self._problem.leader.complementarities:
            lower, body, upper, other = standard_form(pair)
            row = _read_row(lower, body, upper, pair, symbols)
            if other is None:
                rows.append(row)
            else:
                pairs.append(ComplementaryRows(row, _read_row(None, other, None, pair, symbols)))
        bounds = np.array([variable.bounds for variable in symbols], dtype=float).reshape(-1, 2)
        integer = np.array([variable.is_integer() for variable in symbols], dtype=bool)
        lower, upper = np.where(np.isnan(bounds), [-math.inf, math.inf], bounds).T
        owners = [number for number, level in enumerate(levels) for _ in level.variables]
        return Form(
            symbols=symbols,
            lower=np.where(integer, np.ceil(lower) + 0.0, lower),
            upper=np.where(integer, np.floor(upper) + 0.0, upper),
            integer=integer,
            level=np.array(owners + [PRICE] * (len(symbols) - len(owners)), dtype=np.intp),
            multiplier_bound=np.array(list(map(self._multiplier_bound, symbols))),
            objectives=[self._objective(number, level) for number, level in enumerate(levels)],
            rows=rows,
            complementarities=pairs,
        )

    def _objective(self, number: int, level: Level) -> Objective:
        objective = Objective(self._symbols, level=number, sense=level.sense, owner=level.name)
        objective.add(level.objective).expression = level.objective
        return objective

    def _rows(self, number: int, level: Level) -> list[Row]:
        prices = {id(constraint): price for constraint, price in level.prices} if number else {}
        rows = []
        for constraint in level.constraints:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            row = _read_row(lower, body, upper, constraint, self._symbols, number)
            row.multiplier_bound = self._multiplier_bound(constraint)
            if id(constraint) in prices:
                row = row.times(price_sign(constraint, set(map(id, level.variables))))
                row.price = self._symbols.position[id(prices[id(constraint)])]
            rows.append(row)
        return rows

    def _multiplier_bound(self, source: Component) -> float:
        if self._guesses is None:
            return math.inf
        for key in source, source.parent_component(), None:
            if key in self._guesses:
                return float(self._guesses[key]) if self._guesses[key] >= 0 else math.inf
        return math.inf
