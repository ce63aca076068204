"""Evaluate a form's terms on every option, and drop the options that break a local row."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bimaint.solvers.algorithms.states import spans
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.rounding import certainly_greater, typed_error
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.form import double_double
from bimaint.solvers.form.evaluation import Formula, evaluate
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row, Term
from bimaint.solvers.tabulated.allowances import Allowance
from bimaint.solvers.tabulated.groups import Group
from bimaint.solvers.tabulated.precision import distance_from_ends, limit_error
from bimaint.solvers.tabulated.products import Logarithm, NoLogarithm

_MAX_TIED = 40
_LARGE_TABLE = 50


class NothingFits(Exception):
    """Some group has no option that meets the rows, so the problem has no solution."""


@dataclass(frozen=True)
class Entries:
    """A row's nonlinear terms, with an entry for each term on each option of its group.

    A term without variables has one entry, on an extra option after the last.
    """

    option: Indices
    weight: Floats
    values: Floats
    """The four rows of `evaluate`: high, low, error, and the arithmetic's part of the error."""
    layer: Indices
    """How many earlier terms the same group has."""


def columns_in(row: Row) -> list[int]:
    """Like `Row.columns`, but from the formulas, which are compiled anyway."""
    return [*row.linear, *(column for term in row.terms for column in term.formula.columns)]


class Options:
    """All groups' options in one sequence."""

    def __init__(self, form: Form, groups: list[Group]) -> None:
        """Raises `NothingFits`. Terms that span several groups are left out."""
        self.form, self.groups = form, list(groups)
        self.group_of: dict[int, int] = {}
        self._position: dict[int, int] = {}
        for number, group in enumerate(self.groups):
            for position, column in enumerate(group.columns):
                self.group_of[column], self._position[column] = number, position
        self._home: dict[Term, int] = {}
        """The group of each term that is a table, or −1 if it has no variables."""
        for term in (term for row in form.all_rows() for term in row.terms):
            homes = {self.group_of[column] for column in term.formula.columns}
            if len(homes) <= 1:
                self._home[term] = max(homes, default=-1)
        formulas = {id(term.expression): term.formula for term in self._home}
        values = dict(zip(formulas, self.evaluate(list(formulas.values())), strict=True))
        self._values = {term: values[id(term.expression)] for term in self._home}
        self.allowed: dict[int, Mask] = {}
        """For some groups, which of the given options are kept."""
        self.rows = self._filter_by_local_rows()
        self.starts = np.cumsum([0, *(len(group.options) for group in self.groups)], dtype=np.intp)
        if np.any(np.diff(self.starts) == 0):
            raise NothingFits
        self.count = int(self.starts[-1])

    def evaluate(self, formulas: list[Formula]) -> list[Floats]:
        """Evaluate each formula on its group's options, with its errors."""
        arguments = [self._arguments(formula.columns) for formula in formulas]
        is_large = sum(map(len, arguments)) > _LARGE_TABLE * len(formulas)
        if is_large and not any(
            row.terms for row in self.form.all_rows() if row is not self.form.objective
        ):
            # Errors triple the work. In the leader's objective they matter only next to 0 or 1.
            tables = evaluate(formulas, arguments)
            if distance_from_ends(np.hstack(tables)).min() > ROUNDING:
                return [np.vstack([table, np.zeros_like(table)]) for table in tables]
        return evaluate(formulas, arguments, errors=True)

    def is_separable(self, row: Row) -> bool:
        return all(term in self._values for term in row.terms)

    def values_of(self, column: int) -> Floats:
        """Return a column's value on each option of its group."""
        return self.groups[self.group_of[column]].options[:, self._position[column]]

    def linear(self, coefficients: Floats, *, absolute: bool = False) -> Floats:
        """Return Σ coefficient × column on each option, or Σ |coefficient × column|."""
        option, column, value = self._nonzeros
        terms = coefficients[column] * value
        return np.bincount(option, np.abs(terms) if absolute else terms, self.count).astype(float)

    def entries(self, row: Row) -> Entries:
        groups = np.array([self._home[term] for term in row.terms], dtype=np.intp)
        sizes = np.diff(self.starts, append=self.count + 1)[groups]
        values = np.hstack([np.empty((4, 0)), *(self._values[term] for term in row.terms)])
        weight = np.repeat(np.array([term.weight for term in row.terms], dtype=float), sizes)
        order = np.argsort(groups, kind="stable")
        layers = np.empty_like(groups)
        layers[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
        option = spans(self.starts[groups], sizes)
        return Entries(option, weight, _checked(row, values), np.repeat(layers, sizes))

    @np.errstate(all="ignore")
    def holds(self, row: Row, group: int) -> Mask:
        """Tell whether each option may meet a row that involves no other group."""
        count = len(self.groups[group].options) if group >= 0 else 1
        parts: list[double_double.Pair] = [(np.zeros(count), 0.0)]
        parts += [(constant, 0.0) for constant in row.constants]
        factors = [(a, self.values_of(column), 0.0, 0.0) for column, a in row.linear.items()]
        factors += [(t.weight, *_checked(row, self._values[t])[:3]) for t in row.terms]
        error = np.zeros(count)
        typed = 2 * typed_error([weight for weight, *_ in factors])
        for (weight, high, low, own), of_weight in zip(factors, typed, strict=True):
            parts.append(double_double.multiply((weight, 0.0), (high, low)))
            error += abs(weight) * own + of_weight * np.nan_to_num(np.abs(high))
        high, low = double_double.total(parts)
        holds: Mask = ~np.isnan(high)
        for sign, limit in row.limits():
            excess = sign * ((high - limit) + low)
            holds &= ~certainly_greater(excess, 0.0, error + limit_error(row, limit))
        return holds

    def sole_group(self, row: Row) -> int | None:
        """Return the one group that holds all of the row's columns, or −1 if it has no column."""
        groups = {self.group_of.get(column) for column in columns_in(row)}
        if len(groups) > 1 or isinstance(row, Allowance):
            return None
        return next(iter(groups), -1)

    def _arguments(self, columns: list[int]) -> Floats:
        if not columns:
            return np.empty((1, 0))
        group = self.groups[self.group_of[columns[0]]]
        if columns == group.columns:
            return group.options
        return group.options[:, [self._position[column] for column in columns]]

    def _filter_by_local_rows(self) -> list[Row]:
        """Return the rows that remain."""
        rows, allowed = [], self.allowed
        for row in self.form.rows:
            group = self.sole_group(row)
            # The leader's row on a follower's variables does not bind the follower.
            if group is not None and group >= 0 and self.groups[group].level in (0, row.level):
                check_time()
                allowed[group] = self.holds(row, group) & allowed.get(group, True)
            else:
                rows.append(row)
        for group, mask in allowed.items():
            own = self.groups[group]
            self.groups[group] = replace(own, options=own.options[mask])
        for term, group in self._home.items():
            if group in allowed:
                self._values[term] = self._values[term].compress(allowed[group], axis=1)
        return rows

    @cached_property
    def _nonzeros(self) -> tuple[Indices, Indices, Floats]:
        """The option, column and value of each entry of the groups' tables that is not 0."""
        values = np.concatenate([np.empty(0), *(group.options.ravel() for group in self.groups)])
        widths = np.array([len(group.columns) for group in self.groups], dtype=np.intp)
        firsts = np.cumsum([0, *(np.diff(self.starts) * widths).tolist()])
        nonzero = np.flatnonzero(values)
        group = np.searchsorted(firsts, nonzero, side="right") - 1
        option, position = np.divmod(nonzero - firsts[group], widths[group])
        columns = np.fromiter(self.group_of, np.intp)[
            (np.cumsum(widths) - widths)[group] + position
        ]
        return self.starts[group] + option, columns, values[nonzero]


def _checked(row: Row, values: Floats) -> Floats:
    """Return some of a row's values, in which what is not finite has no error."""
    if np.isnan(values[0]).any() and any(isinstance(term, Logarithm) for term in row.terms):
        raise NoLogarithm(f"{row.name} has negative factors")
    values[1:, ~np.isfinite(values[0])] = 0.0
    return values


def tying_rows(options: Options, *, nonlinear: bool = False) -> list[list[int]]:
    """Return the groups of each row that holds only a few, all of the level that owns the row."""
    of_level = Counter(group.level for group in options.groups)
    found = []
    for row in options.rows:
        if nonlinear and not row.terms:
            continue
        if isinstance(row, Allowance) or len(row.linear) + len(row.terms) > 10 * _MAX_TIED:
            continue
        groups = {options.group_of.get(column, -1) for column in columns_in(row)}
        few = 2 <= len(groups) <= min(_MAX_TIED, max(2, of_level[row.level] // 2))
        if few and all(g >= 0 and options.groups[g].level == row.level for g in groups):
            found.append(sorted(groups))
    return found
