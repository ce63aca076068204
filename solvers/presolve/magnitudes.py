"""Estimate how large each variable's values are, in whatever units the model is written.

The terms of a sum are usually of like size, so each sum says something about its variables: in
y ≤ 1 + 1e-9 x, x is about 1e9. This is geometric scaling with a weighted median in column of the
mean, so that a far bound, a big-M, a penalty or an epsilon is outvoted and not averaged in. All
sizes here are logarithms to base 2. A poor estimate can cost a proof, but never makes one: the
scaled rows are examined again in `numerics`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo

from bimaint.solvers.base.problem import cached_on_argument
from bimaint.solvers.base.rounding import exact_sum, rounding_error
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.tolerances import DUST
from bimaint.solvers.base.types import Expression, Floats
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.monomials import Monomial, as_monomial
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.form.trees import is_operation, operations
from bimaint.solvers.form.units import DOMINANT, LARGE, Units
from bimaint.solvers.presolve.bounds import estimated_bounds

_ORDINARY_NUMBERS = 1e-2, 1e4
"""A model whose numbers all lie here needs no analysis."""
_PENALTY = 1e3
"""A cost this many times another may be one that is paid anyway."""
_NARROW = 1e3
"""A range this many times its width away from 0 is measured from its own end."""
_NEVER_A_SIZE = 1e15
_SWEEPS = 6
_TIE = 1e-9
"""Sizes or votes this close differ only by rounding."""

# The votes. A bound outvotes one row, which may hold an epsilon. A row that an integer switches
# off holds a big-M, and an objective a penalty, so those decide only ties and what is left open.
_BOUND, _ROW, _SWITCHED_ROW, _OBJECTIVE = 1.005, 1.0, 0.01, 0.006
_DISCOUNT_IF_LARGE = 0.3


class _Sum(NamedTuple):
    constant: float | None
    terms: list[Monomial]
    vote: float


@cached_on_argument
def with_units(form: Form) -> Form:
    """Return the form with estimated units, unless it has some already."""
    if form.known_units is not None:
        return form
    if _is_ordinary(form):
        return replace(form, known_units=Units.ordinary(form.integer))
    nearest = np.minimum(np.maximum(0.0, form.lower), form.upper)
    is_narrow = _NARROW * np.maximum(form.upper - form.lower, 1.0) < abs(nearest)
    origins = np.where(is_narrow, np.round(nearest), 0.0)
    magnitudes = np.array(_magnitudes(form, origins))
    return replace(form, known_units=Units.for_magnitudes(magnitudes, origins, form.integer))


def _is_ordinary(form: Form) -> bool:
    numbers, terms = [], []
    for row in form.all_rows():
        numbers += [*row.constants, *row.linear.values(), row.lower, row.upper]
        terms += row.terms
    if not _are_ordinary([*numbers, *form.lower, *form.upper, *(term.weight for term in terms)]):
        return False
    goal = form.objective
    weights = [abs(w) for w in (*goal.linear.values(), *(term.weight for term in goal.terms))]
    if weights and abs(goal.constant) > DOMINANT * sum(weights):
        return False
    if weights and max(weights) > _PENALTY * min(weights):
        return False
    if terms and form.has_only_small_integers:
        return False  # The steps that follow take less time than a walk through a large plant.
    nodes = operations(*(term.expression for term in terms))
    leaves = (leaf for node in nodes for leaf in node.args if not is_operation(leaf))
    return _are_ordinary(pyo.value(leaf) for leaf in leaves if pyo.is_fixed(leaf))


def _are_ordinary(numbers: Iterable[float]) -> bool:
    least, most = _ORDINARY_NUMBERS
    return all(least <= size <= most or size in (0, math.inf) for size in map(abs, numbers))


def _magnitudes(form: Form, origins: Floats) -> list[float]:
    """The likely distance of each column from its origin."""
    reach = _reach(form.lower, form.upper, origins)
    small = (form.integer & (np.array(reach) <= LARGE)).tolist()
    if all(small):
        return [max(1.0, end) for end in reach]
    reach = _reach(*estimated_bounds(form), origins)
    estimate = _Estimate(form, origins, reach, small)
    estimate.sweep(objectives_alone=False)
    # Where no constant reaches: the objectives, then large bounds, then any one unit for all.
    if estimate.unknown():
        estimate.sweep()
    if bounded := [column for column in estimate.unknown() if 0 < reach[column] < _NEVER_A_SIZE]:
        estimate.sizes |= {column: math.log2(reach[column]) for column in bounded}
        estimate.sweep()
    if unknown := estimate.unknown():
        estimate.sizes[unknown[0]] = 0.0
        estimate.sweep()
    return [2.0 ** estimate.sizes.get(column, 0.0) for column in range(len(reach))]


def _reach(lower: Floats, upper: Floats, origins: Floats) -> list[float]:
    return list(np.maximum(abs(lower - origins), abs(upper - origins)).tolist())


class _Estimate:
    def __init__(self, form: Form, origins: Floats, reach: list[float], small: list[bool]) -> None:
        self._form, self._reach, self._small = form, reach, small
        shifts = origins.tolist()
        self._sums = [
            found
            for row in form.all_rows()
            if not all(small[column] for column in row.columns)
            for found in self._sums_in(row, shifts)
        ]
        self._votes_of_bounds: dict[int, tuple[float, float]] = {}
        self.sizes: dict[int, float] = {}
        declared = _reach(form.lower, form.upper, origins)
        for column, end in enumerate(declared):
            nearest = max(
                form.lower[column] - origins[column], origins[column] - form.upper[column]
            )
            if small[column]:
                self.sizes[column] = math.log2(max(1.0, end))
            elif 0 < end <= LARGE:
                self._votes_of_bounds[column] = math.log2(end), _BOUND
                self.sizes[column] = self._capped(column, math.log2(end))
            elif nearest > 0:
                self._votes_of_bounds[column] = math.log2(nearest), _SWITCHED_ROW

    def unknown(self) -> list[int]:
        return [column for column in range(len(self._reach)) if column not in self.sizes]

    def sweep(self, *, objectives_alone: bool = True) -> None:
        for _ in range(_SWEEPS):
            votes = defaultdict(list, {p: [vote] for p, vote in self._votes_of_bounds.items()})
            for found in self._sums:
                for column, size in self._evidence(found):
                    discount = _DISCOUNT_IF_LARGE if size > math.log2(LARGE) else 1.0
                    votes[column].append((size, found.vote * discount))
            sizes = {
                column: self._capped(column, _weighted_median(own))
                for column, own in votes.items()
                if objectives_alone or any(not _is_objective(vote) for _, vote in own)
            }
            moved = any(abs(size - self.sizes.get(p, math.inf)) > 4 for p, size in sizes.items())
            self.sizes |= sizes
            if not moved:
                return

    def _capped(self, column: int, size: float) -> float:
        lower, upper = self._form.lower[column], self._form.upper[column]
        # Rows that pin a variable to 0 say nothing of its unit.
        if self._reach[column] > 0 and lower < upper:
            size = min(size, math.log2(self._reach[column]))
        return max(size, 0.0) if self._form.integer[column] else max(-200.0, min(size, 200.0))

    def _evidence(self, found: _Sum) -> Iterator[tuple[int, float]]:
        """For each variable, the size at which its terms match the others."""
        sizes = self.sizes
        known: list[float] = []
        apart: dict[int, dict[float, float]] = defaultdict(dict)
        for term in found.terms:
            unknown = [column for column in term.powers if column not in sizes]
            size = math.log2(abs(term.coefficient))
            size += sum(power * sizes.get(column, 0.0) for column, power in term.powers.items())
            if not unknown:
                known.append(size)
            if len(unknown) > 1:
                continue
            for column in unknown or term.powers:
                if not self._small[column]:
                    power = term.powers[column]
                    apart[column][power] = size - power * sizes.get(column, 0.0)
        known.sort()
        is_dust = (
            known and found.constant is not None and found.constant < known[-1] + math.log2(DUST)
        )
        constant = None if is_dust else found.constant
        for column, by_power in apart.items():
            low, high = min(by_power), max(by_power)
            if low < high:
                yield column, (by_power[low] - by_power[high]) / (high - low)
                continue
            own = by_power[low] + low * sizes[column] if column in sizes else None
            others = [size for size in (constant, _median(known, own)) if size is not None]
            if others:
                yield column, (min(others) - by_power[low]) / low

    def _sums_in(self, top: Row, origins: Sequence[float]) -> Iterator[_Sum]:
        """The row itself, and every sum inside its terms."""
        symbols, seen = self._form.symbols, set[int]()
        stack = [(top, _OBJECTIVE if isinstance(top, Objective) else _ROW)]
        while stack:
            row, vote = stack.pop()
            terms = [Monomial(value, {column: 1.0}) for column, value in row.linear.items()]
            tables = []
            for part in row.terms:
                if (monomial := as_monomial(part.expression, symbols.position)) is not None:
                    terms.append(Monomial(part.weight * monomial.coefficient, monomial.powers))
                    continue
                is_table = all(self._small[column] for column in part.columns)
                if row is top and (
                    is_table or max(map(abs, part.interval)) <= 2 * abs(part.weight)
                ):
                    tables.append(list(part.interval))
                if not is_table:
                    stack += [
                        (inner, _ROW) for inner in _inner_sums(part.expression, symbols, seen)
                    ]
            terms = [term for term in terms if term.powers and 0 < abs(term.coefficient) < math.inf]
            constant = None if vote == _OBJECTIVE else _constant(row, origins, tables)
            if (
                row.source is not None
                and row.lower < row.upper
                and self._is_switched(row, constant)
            ):
                vote = _SWITCHED_ROW
            if not _is_large_bound(row):
                yield _Sum(None if constant is None else math.log2(constant), terms, vote)

    def _is_switched(self, row: Row, constant: float | None) -> bool:
        switches = [abs(value) for column, value in row.linear.items() if self._small[column]]
        return bool(switches) and (constant or 0) <= 2 * sum(switches)


def _is_large_bound(row: Row) -> bool:
    """A row on one variable that only limits it from afar. Like such a bound, it has no vote."""
    if row.source is None or row.terms or len(row.linear) != 1:
        return False
    slacks = [sign * exact_sum([end, *(-c for c in row.constants)]) for sign, end in row.limits()]
    least = LARGE * abs(*row.linear.values())
    return any(slacks) and all(slack == 0 or slack > least for slack in slacks)


def _is_objective(vote: float) -> bool:
    return vote in (_OBJECTIVE, _OBJECTIVE * _DISCOUNT_IF_LARGE)


def _constant(row: Row, origins: Sequence[float], tables: list[list[float]]) -> float | None:
    """The smaller of the row's nonzero limits, once everything constant is moved there.

    So are probabilities and functions of small integers, at the far end of their ranges in
    `tables`: in z ≥ 1 − R, z is as small as the greatest failure probability.
    """
    moved = row.constants + [value * origins[p] for p, value in row.linear.items() if origins[p]]
    sizes = []
    for _, limit in row.limits() or [(1, 0.0)]:
        ends = ([*moved, -limit, *(table[end] for table in tables)] for end in (0, 1))
        terms = max(ends, key=lambda terms: abs(exact_sum(terms)))
        if rounding_error(terms) < (size := abs(exact_sum(terms))) < math.inf:
            sizes.append(size)
    return min(sizes, default=None)


def _inner_sums(term: Expression, symbols: Symbols, seen: set[int]) -> Iterator[Row]:
    stack = [term]
    while stack:
        node = stack.pop()
        if not is_operation(node) or id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, pe.SumExpression):
            yield Row(symbols).add(node)
        elif isinstance(node, pe.UnaryFunctionExpression) and node.getname() in _PURE_NUMBER:
            row = Row(symbols).add(node.args[0])
            row.constants = row.constants or [1.0]
            yield row
        else:
            stack += node.args


_PURE_NUMBER = ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")
"""Functions whose argument has no unit, and so is about 1."""


def _median(ordered: list[float], leaving_out: float | None) -> float | None:
    """The lower median."""
    count = len(ordered) - (leaving_out is not None)
    if count <= 0:
        return None
    middle = (count - 1) // 2
    skipped = leaving_out is not None and leaving_out <= ordered[middle] + _TIE
    return ordered[middle + skipped]


def _weighted_median(votes: list[tuple[float, float]]) -> float:
    rest = sum(weight for _, weight in votes) / 2
    for size, weight in sorted(votes):
        if (rest := rest - weight) <= _TIE:
            return size
    raise AssertionError("the weights add up to their total")
