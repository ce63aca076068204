"""Substitute the continuous variables that only name an expression, since a name hides structure.

This is MILP presolve's aggregation, for nonlinear equations too. A row of the variable's own level
defines it, and its bounds become a row of that level. Three kinds are worth replacing:

- a function of integers, as in `m.R == prod(...)` or a capacity made of modules;
- a continuous follower's total, such as its cost or all flow on an arc;
- a leader's report on continuous followers, such as a revenue, also as in max z with z ≤ revenue.

A variable is kept if a follower takes it as given while it depends on more than the leader's
choice, since that follower would then see through it.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import pyomo.core.expr as pe

from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.types import Expression, Variable
from bimaint.solvers.form.curvature import is_defined_throughout
from bimaint.solvers.form.decomposition import factors_of
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.substitution import Substitution
from bimaint.solvers.form.trees import operation_name
from bimaint.solvers.presolve.reduction import Reduction, eliminate

_MOST_FILL = 10
"""A substitution may multiply the number of entries that it touches by this much."""
_MOST_ROUNDS = 5
"""Each resolves one level of totals within totals. Functions of integers need only one."""


def aggregate(form: Form, *, pessimistic: bool = False) -> Reduction:
    """Return the form without its defined variables.

    Under the pessimistic rule the leader's variables that depend on a reply stay, because the
    leader would have to name their values before the followers reply.
    """
    return Aggregation(form, pessimistic=pessimistic).reduction


class Aggregation:
    """The reduction of `aggregate`, with the meaning of each variable that it replaced.

    With `keep_duals`, the followers' linear rows all stay.
    """

    def __init__(self, form: Form, *, pessimistic: bool = False, keep_duals: bool = False) -> None:
        self.reduction = Reduction(form)
        self.meanings: list[tuple[Variable, Expression]] = []
        """A meaning may hold the variables that come after it."""
        self._pessimistic, self._keep_duals = pessimistic, keep_duals
        # A MILP solver aggregates for itself, and a local search gains nothing by it.
        if form.integer.all() or form.complementarities or (form.is_linear and not form.followers):
            return
        for _ in range(_MOST_ROUNDS):
            before = len(self.meanings)
            self.reduction = self.reduction.then(self._round)
            if len(self.meanings) == before:
                break

    def _round(self, form: Form) -> Reduction:
        rows = [r for r in form.rows if r.price is None and (r.lower == r.upper or not r.level)]
        # A priced row must keep a variable of its follower.
        spared = set(form.followers) if self._keep_duals else {r.level for r, _ in form.prices}
        equations = [row for row in rows if row.lower == row.upper and row.level not in spared]
        found = _Definitions(form, self._pessimistic)
        found.add_functions_of_integers(equations, anywhere=True)
        # Only tabulation gains from a name's meaning inside any term. It needs integers throughout.
        if found.meanings and not found.curved_in_integers_only():
            found = _Definitions(form, self._pessimistic)
            found.add_functions_of_integers(equations, anywhere=False)
        if self._keep_duals:
            rows = [row for row in rows if row.terms or not row.level]
        if form.followers and not form.integer[form.level > 0].any():
            found.add_totals_and_reports(rows)
        if not found.meanings:
            return Reduction(form)
        self.meanings += [(form.symbols[c], meaning) for c, meaning in found.meanings.items()]
        return eliminate(replace(form, rows=found.remaining_rows()), found.meanings)


class _Definitions:
    """The definitions of one round. No meaning holds a column that has a meaning itself."""

    def __init__(self, form: Form, pessimistic: bool) -> None:
        self.form, self.pessimistic = form, pessimistic
        self.meanings: dict[int, Expression] = {}
        self._level, self._integer = form.level.tolist(), form.integer.tolist()
        self._of_reply = (form.level != 0).tolist()
        self._defining: dict[Row, int] = {}
        self._in_meanings: set[int] = set()

    def add_functions_of_integers(self, waiting: list[Row], *, anywhere: bool) -> None:
        """One definition may build on another, in any order."""
        while waiting:
            for row in waiting:
                unknown = {c for c in row.columns if not self._is_discrete(c)}
                if len(unknown) == 1 < len(row.columns):
                    column = unknown.pop()
                    if anywhere or self._stays_simple(row, column):
                        self._define(row, column, row.lower)
            rest = [row for row in waiting if row not in self._defining]
            waiting = rest if len(rest) < len(waiting) else []

    def curved_in_integers_only(self) -> bool:
        terms = (term for row in self.form.all_rows() for term in row.terms)
        return all(self._is_discrete(column) for term in terms for column in term.columns)

    def add_totals_and_reports(self, rows: list[Row]) -> None:
        for row in sorted(rows, key=lambda row: -row.level):
            if row not in self._defining:
                for column, limit in self._totals(row) if row.level else self._reports(row):
                    if self._stays_simple(row, column) and self._define(row, column, limit):
                        break

    def remaining_rows(self) -> list[Row]:
        """Return the form's rows, with each defining row replaced by its column's bounds."""
        form, rows = self.form, []
        noise = max(row.noise / abs(row.linear[c]) for row, c in self._defining.items())
        defined = self.meanings.keys()
        for row in form.rows:
            if (column := self._defining.get(row)) is not None:
                row = _bounds_as_row(form, column, self.meanings[column], noise)
            elif noise:
                weights = [value for c, value in row.linear.items() if c in defined]
                weights += [t.weight for t in row.terms if not defined.isdisjoint(t.columns)]
                row = replace(row, noise=row.noise + noise * sum(map(abs, weights)))
            if column is None or row.limits():
                rows.append(row)
        return rows

    def _is_discrete(self, column: int) -> bool:
        return self._integer[column] or column in self.meanings

    def _totals(self, row: Row) -> Iterator[tuple[int, float]]:
        """A total stands in no other row that joins its follower's columns.

        It is free, or stands alone against a sum. Any other bounded column is a decision.
        """
        own = self._own_columns(row)
        if len(own) < 2:
            return
        signs = Counter(value > 0 for value in row.linear.values())
        signs.update(term.weight > 0 for term in row.terms)
        is_sum = row.lower == row.constant and (row.terms or len(own) == len(row.linear))
        for column, value in row.linear.items():
            if column in own and self._joining_rows[column] == 1:
                is_free = self.form.lower[column] == -math.inf == -self.form.upper[column]
                if is_free or (is_sum and signs[value > 0] == 1):
                    yield column, row.lower

    def _reports(self, row: Row) -> Iterator[tuple[int, float]]:
        """The limit is the one that the row meets at an optimum."""
        form = self.form
        if not any(self._of_reply[column] for column in row.columns):
            return
        for column, value in row.linear.items():
            cost = form.objective.sense * form.objective.linear.get(column, 0.0)
            if row.lower == row.upper:
                if cost or row.terms or column in self._in_terms:
                    yield column, row.lower
            elif cost and self._uses[column] == 2:
                wanted = form.lower[column] if cost > 0 else form.upper[column]
                limit = row.lower if cost * value > 0 else row.upper
                if math.isinf(wanted) and math.isfinite(limit):
                    yield column, limit

    def _stays_simple(self, row: Row, column: int) -> bool:
        """Tell whether the substitution adds few entries, and puts no sum inside a curve."""
        length, uses = len(row.columns), self._uses[column]
        return length * uses <= _MOST_FILL * (length + uses) and column not in self._curved

    def _define(self, row: Row, column: int, limit: float) -> bool:
        form, symbol = self.form, self.form.symbols[column]
        if self._level[column] != row.level or not symbol.is_continuous():
            return False
        if column in self.meanings or column in self._in_meanings:
            return False
        if column not in row.linear or row.columns.count(column) > 1:
            return False
        of_reply = any(self._of_reply[c] for c in row.columns)
        if of_reply and (column in self._given or (self.pessimistic and not row.level)):
            return False
        earlier = {id(form.symbols[c]): self.meanings[c] for c in row.columns if c in self.meanings}
        meaning = Substitution(earlier)(_solved_for(row, column, limit))
        # Where the meaning is undefined, the equation also forbids some plans.
        if row.terms and not is_defined_throughout(meaning):
            return False
        if not self.meanings.keys().isdisjoint(row.linear):
            # Sums of sums are added up, or a chain of them would double at each link.
            meaning = Row(form.symbols).add(meaning).expression
        self.meanings[column], self._defining[row] = meaning, column
        self._in_meanings.update(row.columns)
        self._of_reply[column] = of_reply
        return True

    def _own_columns(self, row: Row) -> set[int]:
        return {column for column in row.columns if self._level[column] == row.level}

    @cached_property
    def _uses(self) -> Counter[int]:
        return Counter(column for row in self.form.all_rows() for column in row.columns)

    @cached_property
    def _joining_rows(self) -> Counter[int]:
        """For each column, the number of its level's rows that hold another of its level's."""
        owned = map(self._own_columns, self.form.rows)
        return Counter(column for own in owned if len(own) > 1 for column in own)

    @cached_property
    def _given(self) -> set[int]:
        """The columns that a follower takes as given."""
        rows = (row for row in self.form.all_rows() if row.level)
        return {c for row in rows for c in row.columns if self._level[c] != row.level}

    @cached_property
    def _in_terms(self) -> set[int]:
        return {c for row in self.form.all_rows() for term in row.terms for c in term.columns}

    @cached_property
    def _curved(self) -> set[int]:
        """The columns in which some term may not be linear, as it is in a product's factor."""
        curved: set[int] = set()
        for term in (term for row in self.form.all_rows() for term in row.terms):
            linear: Counter[int] = Counter()
            for factor in factors_of(term.expression):
                parts = Row(self.form.symbols).add(factor)
                linear.update(parts.linear.keys())
                curved.update(column for inner in parts.terms for column in inner.columns)
            curved.update(column for column, count in linear.items() if count > 1)
        return curved


def _solved_for(row: Row, column: int, limit: float) -> Expression:
    """Keep the other side as it was written, if possible: a reliability is known by its shape."""
    symbol, value, body = row.symbols[column], row.linear[column], row.expression
    parts = body.args if operation_name(body) == "sum" else [body]
    rest = [part for part in parts if not _is_multiple(part, symbol)]
    # As written it may hold the column again, or others whose coefficients are 0.
    others = {id(row.symbols[c]) for c in row.columns if c != column}
    if not others.issuperset(map(id, variables_in(rest))):
        rest = [
            replace(row, linear={c: a for c, a in row.linear.items() if c != column}).expression
        ]
    other = sum(rest) - limit
    return -other if value == 1 else other / -value


def _is_multiple(part: Expression, symbol: Variable) -> bool:
    return part is symbol or (type(part) is pe.MonomialTermExpression and part.args[1] is symbol)


def _bounds_as_row(form: Form, column: int, meaning: Expression, noise: float) -> Row:
    """The row has only the limits that the meaning can pass."""
    row = Row(form.symbols, level=int(form.level[column]), source=form.symbols[column], noise=noise)
    row.add(meaning).expression = meaning
    row.multiplier_bound = float(form.multiplier_bound[column])
    least, most = interval(meaning)
    if least < form.lower[column]:
        row.lower = float(form.lower[column])
    if most > form.upper[column]:
        row.upper = float(form.upper[column])
    return row
