"""Evaluate a model's terms on every option, and drop the options that break a local constraint."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import spans
from bimaint.solvers.base.common_unit import EPSILON
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.form import double_double
from bimaint.solvers.form.evaluation import Formula, evaluate
from bimaint.solvers.tabulated.groups import Group
from bimaint.solvers.tabulated.separable import Function, NoLogarithm, SeparableModel

_MAX_TIED = 40


class NothingFits(Exception):
    """Some group has no option that meets the constraints, so the problem has no solution."""


@dataclass(frozen=True)
class Terms:
    """A function's nonlinear terms: an entry for each term on each option of its group."""

    option: Indices
    weight: Floats
    high: Floats
    low: Floats
    layer: Indices
    """How many earlier terms the same group has."""
    fixed: Floats
    """Weight, high and low of the terms that have no variable, one row each."""


class Options:
    """All groups' options in one sequence."""

    def __init__(self, model: SeparableModel, groups: list[Group]) -> None:
        """Raises `NothingFits`. Terms that span several groups are left out."""
        self.model, self.groups = model, list(groups)
        self.group_of: dict[int, int] = {}
        self._column_of: dict[int, int] = {}
        for number, group in enumerate(self.groups):
            for column, place in enumerate(group.places):
                self.group_of[place], self._column_of[place] = number, column
        tables = [
            number
            for number, term in enumerate(model.terms)
            if len(term.places) < 2 or len({self.group_of[place] for place in term.places}) == 1
        ]
        values = self.evaluate([model.terms[number] for number in tables])
        self._values = dict(zip(tables, values, strict=True))
        logarithms = (self._values[n][0] for n in model.split_logarithms if n in self._values)
        if any(np.isnan(logarithm).any() for logarithm in logarithms):
            raise NoLogarithm("a product under a logarithm has negative factors")
        self.allowed: dict[int, Mask] = {}
        """For some groups, which of the given options are kept."""
        self.rows = self._filter_by_local_constraints()
        self.starts = np.cumsum([0, *(len(group.options) for group in self.groups)], dtype=np.intp)
        if np.any(np.diff(self.starts) == 0):
            raise NothingFits
        self.count = int(self.starts[-1])

    def evaluate(self, terms: list[Formula]) -> list[Floats]:
        """Each term on its group's options: a row of highs and a row of lows."""
        return evaluate(terms, [self._arguments(term.places) for term in terms])

    def is_separable(self, function: Function) -> bool:
        return all(number in self._values for _, number in function.terms)

    def values_of(self, place: int) -> Floats:
        """A variable on its group's options."""
        return self.groups[self.group_of[place]].options[:, self._column_of[place]]

    def linear(self, by_place: Floats) -> Floats:
        """Σ coefficient × variable on each option."""
        option, place, value = self._entries
        return np.bincount(option, by_place[place] * value, self.count).astype(float)

    def terms(self, function: Function) -> Terms:
        terms = self.model.terms
        varying = [(w, n) for w, n in function.terms if terms[n].places]
        fixed = [(w, *self._values[n][:, 0]) for w, n in function.terms if not terms[n].places]
        groups = np.array([self.group_of[terms[n].places[0]] for _, n in varying], dtype=np.intp)
        sizes = self.starts[groups + 1] - self.starts[groups]
        high, low = np.concatenate([np.empty((2, 0)), *(self._values[n] for _, n in varying)], 1)
        weight = np.repeat(np.array([w for w, _ in varying], dtype=float), sizes)
        order = np.argsort(groups, kind="stable")
        layers = np.empty_like(groups)
        layers[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
        option, layer = spans(self.starts[groups], sizes), np.repeat(layers, sizes)
        return Terms(option, weight, high, low, layer, np.reshape(fixed, (-1, 3)))

    def holds(self, constraint: Function, group: int | None) -> Mask:
        """Whether each option meets a constraint that involves no other group."""
        options = np.empty((1, 0)) if group is None else self.groups[group].options
        parts: list[double_double.Pair] = [(np.zeros(len(options)), 0.0)]
        with np.errstate(all="ignore"):
            if constraint.product:
                product: double_double.Pair = (constraint.scale, 0.0)
                for _, number in constraint.terms:
                    product = double_double.multiply(product, tuple(self._values[number]))
                parts.append(product)
            else:
                parts += [tuple(w * self._values[number]) for w, number in constraint.terms]
            parts += [(constant, 0.0) for constant in constraint.constants]
            parts += [(w * options[:, self._column_of[p]], 0.0) for w, p in constraint.linear]
            high, low = double_double.total(parts)
            size = sum(np.abs(part[0]) for part in parts)
            holds: Mask = ~np.isnan(high)
            for sign, limit in ((1, constraint.upper), (-1, constraint.lower)):
                if math.isfinite(limit):
                    amount = sign * ((high - limit) + low)
                    holds &= (amount <= 3 * EPSILON * (size + abs(limit))) & (amount < math.inf)
        return holds

    def sole_group(self, constraint: Function) -> tuple[bool, int | None]:
        """Whether the constraint involves at most one group and no column, and which."""
        groups = {self.group_of.get(place, -1) for place in self.model.places(constraint)}
        if len(groups) > 1 or -1 in groups or constraint.is_allowance:
            return False, None
        return True, next(iter(groups), None)

    def _arguments(self, places: list[int]) -> Floats:
        if not places:
            return np.empty((1, 0))
        group = self.groups[self.group_of[places[0]]]
        if places == group.places:
            return group.options
        return group.options[:, [self._column_of[place] for place in places]]

    def _filter_by_local_constraints(self) -> list[Function]:
        """Returns the constraints that remain as rows."""
        rows: list[Function] = []
        allowed = self.allowed
        for constraint in self.model.constraints:
            local, group = self.sole_group(constraint)
            # The leader's constraint on a follower's variables does not bind the follower.
            if local and group is not None and self.groups[group].level in (0, constraint.level):
                allowed[group] = self.holds(constraint, group) & allowed.get(group, True)
            else:
                rows.append(constraint)
        for group, mask in allowed.items():
            self.groups[group] = replace(
                self.groups[group], options=self.groups[group].options[mask]
            )
        for number, values in self._values.items() if allowed else ():
            places = self.model.terms[number].places
            if places and (own := self.group_of[places[0]]) in allowed:
                self._values[number] = values.compress(allowed[own], axis=1)
        return rows

    @cached_property
    def _entries(self) -> tuple[Indices, Indices, Floats]:
        singles = np.array([n for n, g in enumerate(self.groups) if len(g.places) == 1], np.intp)
        sizes = self.starts[singles + 1] - self.starts[singles]
        chosen = [self.groups[number] for number in singles.tolist()]
        options = [spans(self.starts[singles], sizes)]
        places = [np.repeat(np.array([g.places[0] for g in chosen], dtype=np.intp), sizes)]
        values = [np.concatenate([np.empty((0, 1)), *(g.options for g in chosen)])[:, 0]]
        for group, start in zip(self.groups, self.starts.tolist(), strict=False):
            if len(group.places) > 1:
                row, column = np.nonzero(group.options)
                options.append(start + row)
                places.append(np.array(group.places)[column])
                values.append(group.options[row, column])
        return np.concatenate(options), np.concatenate(places), np.concatenate(values)


def tying_rows(options: Options) -> list[list[int]]:
    """The groups of each row that holds only a few, all of the level that owns the row."""
    of_level = Counter(group.level for group in options.groups)
    found = []
    for row in options.rows:
        if row.is_allowance or len(row.linear) + len(row.terms) > 10 * _MAX_TIED:
            continue
        groups = {options.group_of.get(place, -1) for place in options.model.places(row)}
        few = 2 <= len(groups) <= min(_MAX_TIED, max(2, of_level[row.level] // 2))
        if few and all(g >= 0 and options.groups[g].level == row.level for g in groups):
            found.append(sorted(groups))
    return found
