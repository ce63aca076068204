"""Bounds from the merit order of one row: which variables its multiplier pushes to their bounds.

Each variable in a row has a breakpoint, the multiplier at which its reduced cost changes sign; in
a market that is a generator's cost. Past the breakpoint, complementarity puts it at a bound.

- The multiplier cannot pass the point where those pushed so far already overfill the row.
- A variable leaves its bound only when all with earlier breakpoints have been pushed, which limits
  its value: load is shed only when every generator runs.
- The dual function is concave in one multiplier and linear past the last breakpoint, so some
  optimal multiplier lies before that. This one is not true of every optimal multiplier.

Breakpoints depend on the leader's choice and on other multipliers, so they are intervals.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

from bimaint.solvers.base.rounding import rounding_error
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.methods.duality.polynomials import (
    Interval,
    Polynomial,
    gradient,
    multiply,
)
from bimaint.solvers.methods.duality.program import Program
from bimaint.solvers.methods.duality.subproblems import ParallelRows, Subproblem


class _Term(NamedTuple):
    """coefficient × column in a row, as the row's multiplier rises."""

    latest: float
    earliest: float
    """Its breakpoint lies between these two."""
    column: int
    coefficient: float
    least: float
    least_when_pushed: float
    most_when_resting: float


class MeritOrders:
    """Narrows the bounds of `program`, where `net` gives the column of each net multiplier."""

    def __init__(self, part: Subproblem, program: Program, net: dict[ParallelRows, int]) -> None:
        self.part, self.program, self.net = part, program, net
        self.bounds = {g.column: g.inequalities for g in part.parallel_rows if g.is_bound}
        self.rows = part.constraints
        self._charges: dict[int, list[tuple[ParallelRows, Polynomial]]] = defaultdict(list)
        for parallel in self.rows:
            for column, slope in gradient(parallel.body, part.gradient).items():
                self._charges[column].append((parallel, multiply(slope, {(net[parallel],): -1.0})))
        self._gained = False

    def reduced_costs(self, left_out: list[ParallelRows]) -> dict[int, Interval]:
        """Bound each reduced cost, without the multipliers of the bounds and of these rows."""
        skipped, costs = set(left_out), {}
        for column, slope in self.part.gradient.items():
            terms = [
                slope,
                *(c for parallel, c in self._charges[column] if parallel not in skipped),
            ]
            costs[column] = reduce(_plus, map(self.program.interval, terms))
        return costs

    def tighten(self, *, choose_multipliers: bool) -> bool:
        """Tell whether a bound improved. Prices are never chosen: that is the leader's right."""
        self._gained = False
        if not self.part.is_linear:
            self._bound_curved_variables()
        costs = dict(self._costs_without_each_row())
        for parallel in (parallel for parallel in self.rows if parallel.is_constant):
            for direction in (1, -1):
                terms = sorted(
                    self._term(column, direction * value, costs[column, parallel])
                    for (column,), value in parallel.body.items()
                )
                most = self._fill(parallel, direction, terms)
                if choose_multipliers and not parallel.priced:
                    most = min(most, terms[-1].latest)
                self.limit(
                    self.net[parallel], direction, most if parallel.is_equality else max(most, 0)
                )
        return self._gained

    def limit(self, column: int, coefficient: float, most: float) -> None:
        """Record that coefficient × column ≤ most."""
        lower, upper, end = self.program.lower, self.program.upper, most / coefficient + 0.0
        if not math.isfinite(end):
            return
        end = min(max(end, lower[column]), upper[column])
        ends = upper if coefficient > 0 else lower
        if _exceeds(ends[column], end) or _exceeds(end, ends[column]):
            ends[column], self._gained = end, True

    def _bound_curved_variables(self) -> None:
        """With a square in the objective, a variable leaves a bound only until its slope is 0."""
        for column, slope in self.part.gradient.items():
            if curvature := slope.get((column,)):
                rest = {monomial: v for monomial, v in slope.items() if monomial != (column,)}
                terms = [rest, *(charge for _, charge in self._charges[column])]
                cost = reduce(_plus, map(self.program.interval, terms))
                for direction in (1, -1):
                    resting = self._term(column, direction, cost).most_when_resting
                    level = max(-direction * end / curvature for end in cost)
                    self.limit(column, direction, max(resting, level))

    def _costs_without_each_row(self) -> Iterator[tuple[tuple[int, ParallelRows], Interval]]:
        for column, charges in self._charges.items():
            own = self.program.interval(self.part.gradient[column])
            each = [self.program.interval(charge) for _, charge in charges]
            before = list(accumulate(each, _plus, initial=own))
            after = list(accumulate(each[::-1], _plus, initial=(0.0, 0.0)))[::-1]
            for number, (parallel, _) in enumerate(charges):
                yield (column, parallel), _plus(before[number], after[number + 1])

    def _term(self, column: int, coefficient: float, cost: Interval) -> _Term:
        earliest, latest = sorted(end / coefficient for end in cost)
        least = (
            coefficient * (self.program.lower if coefficient > 0 else self.program.upper)[column]
        )
        pushed, resting = math.inf, -math.inf
        for inequality in self.bounds.get(column, ()):
            low, high = sorted(
                -coefficient * inequality.sign * e for e in self.program.interval(inequality.offset)
            )
            if inequality.equality or inequality.sign * coefficient < 0:
                pushed = min(pushed, low)
            if inequality.equality or inequality.sign * coefficient > 0:
                resting = max(resting, high)
        return _Term(latest, earliest, column, coefficient, least, max(pushed, least), resting)

    def _fill(self, parallel: ParallelRows, direction: int, terms: list[_Term]) -> float:
        """Bound the variables, and return the most that direction × multiplier can be."""
        capacity = max(
            (
                -direction * inequality.sign * end
                for inequality in parallel.inequalities
                if inequality.equality or inequality.sign == direction
                for end in self.program.interval(inequality.offset)
            ),
            default=math.inf,
        )
        if capacity == math.inf:
            return math.inf
        pushed = list(accumulate((term.least_when_pushed for term in terms), initial=0.0))
        waiting = list(accumulate((term.least for term in terms[::-1]), initial=0.0))[::-1]
        ends = [end for term in terms for end in (term.least, term.least_when_pushed)]
        sizes = [abs(end) for end in ends if math.isfinite(end)]
        overfull = capacity + SOLVER_ZERO * max(1, sum(sizes))
        # A far bound costs the running sums their last digits.
        capacity += len(terms) * rounding_error(sizes)
        breakpoints = [term.latest for term in terms]
        for term in terms:
            if math.isfinite(term.earliest + term.least) and (
                parallel.is_equality or _exceeds(term.earliest, 0)
            ):
                count = bisect_left(
                    breakpoints, term.earliest - SOLVER_ZERO * max(1, abs(term.earliest))
                )
                if math.isfinite(others := pushed[count] + waiting[count] - term.least):
                    self.limit(
                        term.column,
                        term.coefficient,
                        max(capacity - others, term.most_when_resting),
                    )
        for count, term in enumerate(terms, 1):
            if pushed[count] == math.inf or pushed[count] + waiting[count] > overfull:
                return term.latest
        return math.inf


def _plus(one: Interval, other: Interval) -> Interval:
    return one[0] + other[0], one[1] + other[1]


def _exceeds(one: float, other: float) -> bool:
    """By more than rounding can explain."""
    return one - other > SOLVER_ZERO * max(1.0, min(abs(one), abs(other)))
