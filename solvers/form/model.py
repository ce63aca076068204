"""The one form of a bilevel problem: what presolve changes and every method is given."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from bimaint.solvers.base.clock import poll
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.rounding import exact_sum, rounding_error
from bimaint.solvers.base.symbols import Point, Symbols, new_symbol
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Expression, Floats, Indices, Mask, Variable
from bimaint.solvers.form.decomposition import as_sum, current_terms, factors_of
from bimaint.solvers.form.rows import ComplementaryRows, Objective, Row
from bimaint.solvers.form.substitution import Substitution
from bimaint.solvers.form.units import LARGE, Units

PRICE = -1
"""The level of a column that is a follower's shadow price."""

_AnyRow = TypeVar("_AnyRow", bound=Row)


class Matrix(NamedTuple):
    """The nonzeros of the rows' linear terms, row by row."""

    rows: Indices
    columns: Indices
    values: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Form:
    """A leader and any number of followers, as columns and rows.

    The columns are the leader's, then each follower's, then the prices. Every method that makes
    another form keeps the order of the columns that remain.
    """

    symbols: Symbols
    """The leaves of the nonlinear terms. Each has its column's name and bounds."""
    lower: Floats
    upper: Floats
    integer: Mask
    level: Indices
    """Who decides each column: 0 for the leader, 1, 2, ... for a follower, or `PRICE`."""
    multiplier_bound: Floats
    """As `Row.multiplier_bound`, for each column's bounds."""
    objectives: list[Objective]
    """One for each level."""
    rows: list[Row]
    complementarities: list[ComplementaryRows] = field(default_factory=list)
    """The leader's."""
    known_units: Units | None = None
    """Presolve estimates them if there are none, and leaves the ordinary ones."""

    @cached_property
    def units(self) -> Units:
        return self.known_units or Units.ordinary(self.integer)

    @cached_property
    def has_only_small_integers(self) -> bool:
        ends = np.abs([self.lower, self.upper])
        return bool(self.integer.all() and not ((ends > LARGE) & np.isfinite(ends)).any())

    @property
    def objective(self) -> Objective:
        """The leader's."""
        return self.objectives[0]

    @property
    def followers(self) -> range:
        """The followers' levels."""
        return range(1, len(self.objectives))

    def columns_of(self, level: int) -> Indices:
        return np.arange(*np.searchsorted(self._ordered_levels, [level, level + 1]))

    def rows_of(self, level: int) -> list[Row]:
        return self._rows_by_level[level]

    def all_rows(self) -> Iterator[Row]:
        """Yield the objectives, the rows, and both sides of each complementarity."""
        return chain(self.objectives, self.rows, *self.complementarities)

    @cached_property
    def prices(self) -> list[tuple[Row, int]]:
        """Each row whose shadow price the leader uses, with that price's column."""
        return [(row, row.price) for row in self.rows if row.price is not None]

    @cached_property
    def is_linear(self) -> bool:
        """Whether there is no nonlinear term. One may be linear in truth, after `fix`."""
        return not self.complementarities and not any(row.terms for row in self.all_rows())

    @cached_property
    def matrix(self) -> Matrix:
        linear = [row.linear for row in self.rows]
        return Matrix(
            np.repeat(np.arange(len(linear)), [len(each) for each in linear]),
            np.fromiter(chain.from_iterable(linear), dtype=np.intp),
            np.fromiter(chain.from_iterable(each.values() for each in linear), dtype=float),
        )

    @cached_property
    def row_limits(self) -> Floats:
        """The rows' lower limits, then their upper limits, with the constants moved into them."""
        limits = np.array([(row.lower, row.upper) for row in self.rows]).reshape(-1, 2)
        for number, row in enumerate(self.rows):
            if row.constants:
                moved = [-constant for constant in row.constants]
                limits[number] = [exact_sum([end, *moved]) for end in (row.lower, row.upper)]
        return limits.T.copy()

    @cached_property
    def leader_ignores_replies(self) -> bool:
        """Whether neither the leader's objective nor its rows hold a follower's column."""
        own = len(self.columns_of(0))
        rows = chain([self.objective], self.rows_of(0), *self.complementarities)
        return not self.followers or all(max(row.columns, default=-1) < own for row in rows)

    def substitute(self, meanings: Mapping[int, Expression]) -> "Form":
        """Return the form without these columns. A meaning is an expression in the others."""
        kept = [column for column in range(len(self.symbols)) if column not in meanings]
        return self._rewritten(kept, Symbols(self.symbols[c] for c in kept), meanings)

    def fix(self, values: Mapping[int, float], *, noisy: bool = False) -> "Form":
        """Return the form without these columns, which take these values.

        Args:
            noisy: a solver gave the continuous values, so their rows gain `noise`.
        """
        form = replace(self, rows=self._with_noise(self.rows, values)) if noisy else self
        return form.substitute({column: float(value) for column, value in values.items()})

    def follower_problem(self, level: int, point: Point) -> "Form":
        """Return one follower's single-level problem, with all other columns fixed at `point`."""
        objective = self.objectives[level].with_same_body(level=0)
        rows = [row.with_same_body(level=0, price=None) for row in self.rows_of(level)]
        own = self.columns_of(level).tolist()
        seen = {column for row in (objective, *rows) for column in _mentioned(row)}
        given = {column: float(point[column]) for column in seen.difference(own)}
        rows = self._with_noise(rows, given)
        alone = replace(self, objectives=[objective], rows=rows, complementarities=[])
        form = alone._rewritten(own, Symbols(self.symbols[column] for column in own), given)
        return replace(form, level=np.zeros_like(form.level))

    def high_point_relaxation(self) -> "Form":
        """Return the single-level problem in which the leader decides all, under all rows."""
        return replace(
            self,
            level=np.zeros_like(self.level),
            objectives=[self.objective],
            rows=[row.with_same_body(level=0, price=None) for row in self.rows],
        )

    def sorted_by_level(self) -> "Form":
        """Return the form with its columns in order again, after `level` was changed."""
        order = np.argsort(self.level, kind="stable").tolist()
        return self._rewritten(order, Symbols(self.symbols[column] for column in order), {})

    def with_bounds(self, lower: Floats, upper: Floats, integer: Mask | None = None) -> "Form":
        """Return the form with other bounds, and other integer columns if they are given."""
        integer = self.integer if integer is None else integer
        changed = (lower != self.lower) | (upper != self.upper) | (integer != self.integer)
        if not changed.any():
            return self
        form = replace(self, lower=lower, upper=upper, integer=integer)
        return form.with_new_symbols(dict.fromkeys(np.flatnonzero(changed).tolist(), (0.0, 1.0)))

    def with_new_symbols(self, shifts: Mapping[int, tuple[float, float]]) -> "Form":
        """Measure some columns anew: with (origin, unit), the old is origin + unit × the new."""
        if not shifts:
            return self
        lower, upper, symbols = self.lower.copy(), self.upper.copy(), Symbols(self.symbols)
        multiplier_bound, meanings = self.multiplier_bound.copy(), {}
        for column, (origin, unit) in shifts.items():
            poll()
            old = self.symbols[column]
            low, high = (float(ends[column] - origin) / unit for ends in (lower, upper))
            lower[column], upper[column] = low, high
            multiplier_bound[column] *= unit
            symbols[column] = new = new_symbol(old, low, high, bool(self.integer[column]))
            if old.value is not None:
                new.set_value((old.value - origin) / unit, skip_validation=True)
            meanings[column] = origin + unit * new
        form = replace(self, lower=lower, upper=upper, multiplier_bound=multiplier_bound)
        return form._rewritten(range(len(symbols)), symbols, meanings)

    @cached_property
    def _ordered_levels(self) -> Indices:
        return np.compress(self.level != PRICE, self.level)

    @cached_property
    def _rows_by_level(self) -> list[list[Row]]:
        rows: list[list[Row]] = [[] for _ in self.objectives]
        for row in self.rows:
            rows[row.level].append(row)
        return rows

    def _with_noise(self, rows: list[Row], values: Mapping[int, float]) -> list[Row]:
        """A solver's 2.9999999999 may stand for 3, and its 1e-12 for 0."""
        origins, units = self.units.origins, self.units.columns
        sizes = {
            column: max(abs(value - origins.item(column)), units.item(column))
            for column, value in values.items()
            if not self.integer[column]
        }

        def with_noise(row: Row) -> Row:
            size = sum(
                abs(a) * sizes[column] for column, a in row.linear.items() if column in sizes
            )
            for term in row.terms:
                size += abs(term.weight) * max((sizes.get(c, 0.0) for c in term.columns), default=0)
            return row.with_same_body(noise=row.noise + SOLVER_ZERO * size) if size else row

        return list(map(with_noise, rows)) if sizes else rows

    def _rewritten(
        self, kept: Iterable[int], symbols: Symbols, meanings: Mapping[int, Expression]
    ) -> "Form":
        """The columns `kept` become `symbols`. Those in `meanings` are replaced in the rows."""
        columns = np.array(kept, dtype=np.intp)
        rewrite = _Rewriting(self.symbols, columns.tolist(), symbols, meanings)
        return Form(
            symbols=symbols,
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            level=self.level[columns],
            multiplier_bound=self.multiplier_bound[columns],
            objectives=list(map(rewrite, self.objectives)),
            rows=list(map(rewrite, self.rows)),
            complementarities=[
                ComplementaryRows(rewrite(body), rewrite(other))
                for body, other in self.complementarities
            ],
            known_units=self.known_units and self.known_units.of(columns),
        )


class _Rewriting:
    def __init__(
        self,
        old: list[Variable],
        kept: list[int],
        symbols: Symbols,
        meanings: Mapping[int, Expression],
    ) -> None:
        self._symbols, self._meanings = symbols, meanings
        self._column = {before: after for after, before in enumerate(kept)}
        self._substitute = Substitution({id(old[c]): meaning for c, meaning in meanings.items()})

    def __call__(self, row: _AnyRow) -> _AnyRow:
        poll()
        meanings, symbols = self._meanings, self._symbols
        price = None if row.price is None else self._column[row.price]
        linear = {self._column[c]: a for c, a in row.linear.items() if c not in meanings}
        constants = list(row.constants)
        new = replace(
            row, symbols=symbols, constants=constants, linear=linear, terms=[], price=price
        )
        for column, value in row.linear.items():
            if column not in meanings:
                continue
            if type(meaning := meanings[column]) is not float:
                new.add(meaning, value)
            elif meaning:
                constants.append(value * meaning)
        for term in row.terms:
            if meanings.keys().isdisjoint(term.columns):
                new.terms.append(term.moved(symbols))
            else:
                _add_term(new, self._substitute(term.expression), term.weight)
        if len(row.terms) > 1:  # A sum over paths is known as a reliability by its shape.
            new.expression = self._substitute(row.expression)
        return new


def _mentioned(row: Row) -> list[int]:
    """A row of several terms keeps its expression, which may hold a column as 0 × y."""
    if len(row.terms) <= 1:
        return row.columns
    return list(row.symbols.columns_of(variables_in([row.expression])).tolist())


def _add_term(row: Row, expression: Expression, weight: float) -> None:
    """Factors that are now fixed join the weight of a lone column or a lone linear sum."""
    varying, fixed = list[Expression](), list[Expression]()
    for factor in factors_of(expression):
        (varying if variables_in([factor]) else fixed).append(factor)
    if len(varying) == 1 and not as_sum(varying[0], row.symbols.position).nonlinear:
        for terms in map(current_terms, fixed):
            value = exact_sum(terms)
            weight *= 0.0 if abs(value) <= rounding_error(terms) else value
        expression = varying[0]
    row.add(expression, weight)
