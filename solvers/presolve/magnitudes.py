"""Estimate how large each variable's values are, in whatever units the model is written.

The terms of a sum are usually of like size, so each sum says something about its variables: in
y ≤ 1 + 1e-9 x, x is about 1e9. This is geometric scaling with a weighted median in column of the
mean, so that a far bound, a big-M, a penalty or an epsilon is outvoted and not averaged in. All
sizes here are logarithms to base 2. A poor estimate can cost a proof, but never makes one: the
scaled rows are examined again in `numerics`.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo

from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.problem import cached_on_argument
from bimaint.solvers.base.rounding import exact_sum, rounding_error
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.tolerances import DUST
from bimaint.solvers.base.types import Expression, Floats, Indices, Mask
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
"""Sizes this close differ only by rounding."""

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
    magnitudes = _magnitudes(form, origins)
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


def _magnitudes(form: Form, origins: Floats) -> Floats:
    """The likely distance of each column from its origin."""
    reach = _reach(form.lower, form.upper, origins)
    small = form.integer & (reach <= LARGE)
    if small.all():
        return np.maximum(1.0, reach)
    reach = _reach(*estimated_bounds(form), origins)
    estimate = _Estimate(form, origins, reach, small)
    estimate.sweep(objectives_alone=False)
    # Where no constant reaches: the objectives, then large bounds, then any one unit for all.
    sizes = estimate.sizes
    if np.isnan(sizes).any():
        estimate.sweep()
    if (bounded := np.isnan(sizes) & (reach > 0) & (reach < _NEVER_A_SIZE)).any():
        sizes[bounded] = np.log2(reach[bounded])
        estimate.sweep()
    if np.isnan(sizes).any():
        sizes[np.isnan(sizes).argmax()] = 0.0
        estimate.sweep()
    return np.exp2(np.nan_to_num(sizes))


def _reach(lower: Floats, upper: Floats, origins: Floats) -> Floats:
    return np.maximum(abs(lower - origins), abs(upper - origins))


class _Estimate:
    """`sizes` has NaN for a column of which nothing is known yet."""

    @np.errstate(divide="ignore", invalid="ignore")
    def __init__(self, form: Form, origins: Floats, reach: Floats, small: Mask) -> None:
        self._form, self._small = form, small.tolist()
        shifts = origins.tolist()
        sums = [
            found
            for row in form.all_rows()
            if not all(self._small[column] for column in row.columns)
            for found in self._sums_in(row, shifts)
        ]
        terms = [term for found in sums for term in found.terms]
        self._constants = np.array([found.constant for found in sums], dtype=float)
        self._votes = np.array([found.vote for found in sums])
        self._sum_of = np.repeat(np.arange(len(sums)), [len(found.terms) for found in sums])
        self._coefficients = np.log2([abs(term.coefficient) for term in terms])
        # One entry for each power of a column, ordered by sum, column and power.
        term_of = np.repeat(np.arange(len(terms)), [len(term.powers) for term in terms])
        columns = np.array([column for term in terms for column in term.powers], dtype=np.intp)
        powers = np.array([power for term in terms for power in term.powers.values()])
        order = np.lexsort((powers, columns, self._sum_of[term_of]))
        self._entries = term_of[order], columns[order], powers[order]
        self._is_open = ~small[columns[order]]

        # Rows that pin a variable to 0 say nothing of its unit.
        self._most = np.where((reach > 0) & (form.lower < form.upper), np.log2(reach), math.inf)
        declared = _reach(form.lower, form.upper, origins)
        nearest = np.maximum(form.lower - origins, origins - form.upper)
        is_bounded = (declared > 0) & (declared <= LARGE)
        voting = np.flatnonzero(~small & (is_bounded | (nearest > 0)))
        sizes = np.log2(np.where(is_bounded, declared, nearest))
        self._bounds = voting, sizes[voting], np.where(is_bounded, _BOUND, _SWITCHED_ROW)[voting]
        self.sizes = self._capped(np.where(is_bounded, sizes, math.nan))
        self.sizes[small] = np.log2(np.maximum(1.0, declared[small]))

    def sweep(self, *, objectives_alone: bool = True) -> None:
        for _ in range(_SWEEPS):
            check_time()
            columns, sizes, votes = self._evidence()
            is_heard = np.zeros(len(self.sizes), dtype=bool)
            is_heard[columns[objectives_alone | (votes != _OBJECTIVE)]] = True
            is_heard[self._bounds[0]] = True
            votes = votes * np.where(sizes > math.log2(LARGE), _DISCOUNT_IF_LARGE, 1.0)
            ballots = map(np.concatenate, zip((columns, sizes, votes), self._bounds, strict=True))
            new = self._capped(_weighted_medians(len(self.sizes), *ballots))[is_heard]
            has_settled = (abs(new - self.sizes[is_heard]) <= 4).all()
            self.sizes[is_heard] = new
            if has_settled:
                return

    def _capped(self, sizes: Floats) -> Floats:
        sizes = np.minimum(sizes, self._most)
        return np.where(self._form.integer, np.maximum(sizes, 0.0), np.clip(sizes, -200, 200))

    @np.errstate(divide="ignore", invalid="ignore")
    def _evidence(self) -> tuple[Indices, Floats, Floats]:
        """Return, for each variable of each sum: its column, the size at which its terms match
        the others, and the sum's vote."""
        (term, column, power), count = self._entries, len(self._sum_of)
        is_unknown, own = np.isnan(self.sizes)[column], power * np.nan_to_num(self.sizes)[column]
        unknowns = np.bincount(term, is_unknown, count)
        terms = self._coefficients + np.bincount(term, own, count)
        # Each sum's known terms come first, the smallest in front.
        known = np.where(unknowns == 0, terms, math.nan)
        known = np.r_[known[np.lexsort((known, self._sum_of))], math.nan]
        counts = np.bincount(self._sum_of, unknowns == 0, len(self._votes)).astype(np.intp)

        used = np.flatnonzero(self._is_open & (unknowns[term] == is_unknown))
        pairs = self._sum_of[term[used]] * len(self.sizes) + column[used]
        is_last = (np.diff(pairs, append=-1) != 0) | (np.diff(power[used], append=0) != 0)
        used, pairs = used[is_last], pairs[is_last]
        low, high = used[np.diff(pairs, prepend=-1) != 0], used[np.diff(pairs, append=-1) != 0]
        sums, rest = self._sum_of[term[low]], terms[term] - own
        starts, others = np.searchsorted(self._sum_of, sums), counts[sums] - ~is_unknown[low]
        # The lower median of the other terms.
        middle = starts + (others - 1) // 2
        middle += ~is_unknown[low] & (terms[term[low]] <= known[middle] + _TIE)
        largest = known[starts + np.maximum(counts[sums] - 1, 0)]
        is_dust = self._constants[sums] < largest + math.log2(DUST)
        constants = np.where(is_dust, math.nan, self._constants[sums])
        matched = np.fmin(constants, np.where(others > 0, known[middle], math.nan))
        between_powers = (rest[low] - rest[high]) / (power[high] - power[low])
        sizes = np.where(
            power[low] < power[high], between_powers, (matched - rest[low]) / power[low]
        )
        found = ~np.isnan(sizes)
        return column[low][found], sizes[found], self._votes[sums][found]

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


def _weighted_medians(count: int, columns: Indices, sizes: Floats, votes: Floats) -> Floats:
    """Return that of each column's sizes, or NaN if it has none."""
    order, votes = np.lexsort((sizes, columns)), np.round(votes * 1e4)  # Integers add up exactly.
    totals = np.bincount(columns, votes, count)
    middles = np.searchsorted(votes[order].cumsum(), totals.cumsum() - totals / 2)
    return np.where(totals > 0, np.r_[sizes[order], math.nan][middles], math.nan)
