"""Estimate how large each variable's values are, in whatever units the model is written.

The terms of a sum are usually of like size, so each sum says something about its variables: in
y ≤ 1 + 1e-9 x, x is about 1e9. This is geometric scaling with a weighted median in place of the
mean, so that a far bound, a big-M, a penalty or an epsilon is outvoted and not averaged in. All
sizes here are logarithms to base 2. A poor estimate can cost a proof, but never makes one: the
restated rows are examined again in `reformulation.trust`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import pyomo.core.expr as pe

from bimaint.solvers.base.tolerances import DUST
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.decomposition import exact_sum
from bimaint.solvers.form.monomials import Monomial, as_monomial, is_operation
from bimaint.solvers.form.old_rows import Row, Rows, read_row, rounding_error
from bimaint.solvers.form.propagation import implied_bounds

LARGE = 2.0**17
"""Up to here a bound is believed to be of its variable's size; beyond, it may stand for none."""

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


def estimate_magnitudes(problem: Rows, origins: Sequence[float]) -> list[float]:
    """The likely distance of each variable from its origin."""
    reach = _reach(problem.lower, problem.upper, origins)
    small = [whole and end <= LARGE for whole, end in zip(problem.integer, reach, strict=True)]
    if all(small):
        return [max(1.0, end) for end in reach]
    ends = implied_bounds(problem, problem.constraints, problem.lower, problem.upper, inwards=True)
    reach = _reach(*ends, origins)
    estimate = _Estimate(problem, origins, reach, small)
    estimate.sweep(objectives_alone=False)
    # Where no constant reaches: the objectives, then large bounds, then any one unit for all.
    if estimate.unknown():
        estimate.sweep()
    if bounded := [place for place in estimate.unknown() if 0 < reach[place] < _NEVER_A_SIZE]:
        estimate.sizes |= {place: math.log2(reach[place]) for place in bounded}
        estimate.sweep()
    if unknown := estimate.unknown():
        estimate.sizes[unknown[0]] = 0.0
        estimate.sweep()
    return [2.0 ** estimate.sizes.get(place, 0.0) for place in range(len(reach))]


def _reach(lower: Sequence[float], upper: Sequence[float], origins: Sequence[float]) -> list[float]:
    return [max(abs(a - o), abs(b - o)) for a, b, o in zip(lower, upper, origins, strict=True)]


class _Estimate:
    def __init__(
        self, problem: Rows, origins: Sequence[float], reach: list[float], small: list[bool]
    ) -> None:
        self._problem, self._reach, self._small = problem, reach, small
        self._sums = [
            found
            for row in (*problem.objectives, *problem.constraints)
            if not all(small[place] for place in row.places)
            for found in self._sums_in(row, origins)
        ]
        self._votes_of_bounds: dict[int, tuple[float, float]] = {}
        self.sizes: dict[int, float] = {}
        declared = _reach(problem.lower, problem.upper, origins)
        for place, end in enumerate(declared):
            nearest = max(
                problem.lower[place] - origins[place], origins[place] - problem.upper[place]
            )
            if small[place]:
                self.sizes[place] = math.log2(max(1.0, end))
            elif 0 < end <= LARGE:
                self._votes_of_bounds[place] = math.log2(end), _BOUND
                self.sizes[place] = self._capped(place, math.log2(end))
            elif nearest > 0:
                self._votes_of_bounds[place] = math.log2(nearest), _SWITCHED_ROW

    def unknown(self) -> list[int]:
        return [place for place in range(len(self._reach)) if place not in self.sizes]

    def sweep(self, *, objectives_alone: bool = True) -> None:
        for _ in range(_SWEEPS):
            votes = defaultdict(list, {p: [vote] for p, vote in self._votes_of_bounds.items()})
            for found in self._sums:
                for place, size in self._evidence(found):
                    discount = _DISCOUNT_IF_LARGE if size > math.log2(LARGE) else 1.0
                    votes[place].append((size, found.vote * discount))
            sizes = {
                place: self._capped(place, _weighted_median(own))
                for place, own in votes.items()
                if objectives_alone or any(not _is_objective(vote) for _, vote in own)
            }
            moved = any(abs(size - self.sizes.get(p, math.inf)) > 4 for p, size in sizes.items())
            self.sizes |= sizes
            if not moved:
                return

    def _capped(self, place: int, size: float) -> float:
        lower, upper = self._problem.lower[place], self._problem.upper[place]
        # Rows that pin a variable to 0 say nothing of its unit.
        if self._reach[place] > 0 and lower < upper:
            size = min(size, math.log2(self._reach[place]))
        return max(size, 0.0) if self._problem.integer[place] else max(-200.0, min(size, 200.0))

    def _evidence(self, found: _Sum) -> Iterator[tuple[int, float]]:
        """For each variable, the size at which its terms match the others."""
        sizes = self.sizes
        known: list[float] = []
        apart: dict[int, dict[float, float]] = defaultdict(dict)
        for term in found.terms:
            unknown = [place for place in term.powers if place not in sizes]
            size = math.log2(abs(term.coefficient))
            size += sum(power * sizes.get(place, 0.0) for place, power in term.powers.items())
            if not unknown:
                known.append(size)
            for place in () if len(unknown) > 1 else unknown or term.powers:
                if not self._small[place]:
                    power = term.powers[place]
                    apart[place][power] = size - power * sizes.get(place, 0.0)
        known.sort()
        is_dust = (
            known and found.constant is not None and found.constant < known[0] + math.log2(DUST)
        )
        constant = None if is_dust else found.constant
        for place, by_power in apart.items():
            low, high = min(by_power), max(by_power)
            if low < high:
                yield place, (by_power[low] - by_power[high]) / (high - low)
                continue
            own = by_power[low] + low * sizes[place] if place in sizes else None
            others = [size for size in (constant, _median(known, own)) if size is not None]
            if others:
                yield place, (min(others) - by_power[low]) / low

    def _sums_in(self, top: Row, origins: Sequence[float]) -> Iterator[_Sum]:
        """The row itself, and every sum inside its terms."""
        position, seen = self._problem.position, set[int]()
        stack = [(top, _ROW if top.source else _OBJECTIVE)]
        while stack:
            row, vote = stack.pop()
            terms = [Monomial(value, {place: 1.0}) for place, value in row.linear.items()]
            for weight, expression, places in row.terms:
                if (monomial := as_monomial(expression, position)) is not None:
                    terms.append(Monomial(weight * monomial.coefficient, monomial.powers))
                elif not all(self._small[place] for place in places):
                    stack += [(inner, _ROW) for inner in _inner_sums(expression, position, seen)]
            terms = [term for term in terms if term.powers and 0 < abs(term.coefficient) < math.inf]
            constant = None if vote == _OBJECTIVE else _constant(row, origins)
            if row.source and row.lower < row.upper and self._is_switched(row, constant):
                vote = _SWITCHED_ROW
            if not _is_large_bound(row):
                yield _Sum(None if constant is None else math.log2(constant), terms, vote)

    def _is_switched(self, row: Row, constant: float | None) -> bool:
        switches = [abs(value) for place, value in row.linear.items() if self._small[place]]
        return bool(switches) and (constant or 0) <= 2 * sum(switches)


def _is_large_bound(row: Row) -> bool:
    """A row on one variable that only limits it from afar. Like such a bound, it has no vote."""
    if row.source is None or row.terms or len(row.linear) != 1:
        return False
    rooms = [sign * exact_sum([end, *(-c for c in row.constants)]) for sign, end in row.limits()]
    least = LARGE * abs(*row.linear.values())
    return any(rooms) and all(room == 0 or room > least for room in rooms)


def _is_objective(vote: float) -> bool:
    return vote in (_OBJECTIVE, _OBJECTIVE * _DISCOUNT_IF_LARGE)


def _constant(row: Row, origins: Sequence[float]) -> float | None:
    """The smaller of the row's nonzero limits, once everything constant is moved there."""
    moved = row.constants + [value * origins[p] for p, value in row.linear.items() if origins[p]]
    sizes = []
    for _, limit in row.limits() or [(1, 0.0)]:
        terms = [*moved, -limit]
        if rounding_error(terms) < (size := abs(exact_sum(terms))) < math.inf:
            sizes.append(size)
    return min(sizes, default=None)


def _inner_sums(term: Expression, position: Mapping[int, int], seen: set[int]) -> Iterator[Row]:
    stack = [term]
    while stack:
        node = stack.pop()
        if not is_operation(node) or id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, pe.SumExpression):
            yield read_row(node, position)
        elif isinstance(node, pe.UnaryFunctionExpression) and node.getname() in _PURE_NUMBER:
            row = read_row(node.args[0], position)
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
