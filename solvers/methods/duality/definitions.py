"""Substitute the variables that only name a sum, since the name would hide the structure."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from bimaint.solvers.methods.duality.bilevel import PolynomialBilevel, PolynomialFollower
from bimaint.solvers.methods.duality.polynomials import Polynomial, columns_of, degree, scaled
from bimaint.solvers.methods.duality.program import Program, Row

_MOST_FILL = 10
"""A substitution may multiply the number of terms that it touches by this much."""
_MOST_ROUNDS = 5
"""Each resolves one level of names within names."""


def substitute_totals(bilevel: PolynomialBilevel, *, nonlinear_only: bool) -> None:
    """Replace a follower's total, such as its cost or all flow on an arc, by its terms.

    The equation that defined it no longer joins them, and the total's bounds become a row.
    """
    leader = bilevel.leader
    for _ in range(_MOST_ROUNDS):
        # A total stays if another follower sees it, or if its square would fill the Hessian.
        objectives = [leader.objective, *(f.objective for f in bilevel.followers)]
        needed = set(columns_of(m for terms in objectives for m in terms if len(set(m)) < len(m)))
        for f in bilevel.followers:
            needed.update(c for p in f.polynomials for c in columns_of(p) if c not in f.columns)
        meanings: dict[int, Polynomial] = {}
        for follower in bilevel.followers:
            if totals := _take_totals(bilevel, follower, needed, nonlinear_only):
                follower.rows += _bounds_as_rows(bilevel, totals)
                follower.substitute(totals)
                leader.rows += follower.take_rows_of_others()
                meanings |= totals
        if not meanings:
            break
        bilevel.define(meanings, keep_bounds=False)


def _bounds_as_rows(bilevel: PolynomialBilevel, totals: dict[int, Polynomial]) -> Iterator[Row]:
    for column, terms in totals.items():
        least, most = bilevel.leader.interval(terms)
        lower, upper = bilevel.leader.lower[column], bilevel.leader.upper[column]
        lower, upper = -math.inf if least >= lower else lower, math.inf if most <= upper else upper
        if (lower, upper) != (-math.inf, math.inf):
            yield Row.of(lower, terms, upper, "primal", bilevel.problem.variables[column])


def _take_totals(
    bilevel: PolynomialBilevel, follower: PolynomialFollower, needed: set[int], nonlinear_only: bool
) -> dict[int, Polynomial]:
    """The totals with their terms. Their equations leave the follower's rows."""
    own, priced = follower.columns, {id(constraint) for constraint, _ in follower.level.prices}
    held = [[c for c in columns_of(row.terms) if c in own] for row in follower.rows]
    uses = Counter(c for columns in held if len(columns) > 1 for c in columns)
    totals: dict[int, Polynomial] = {}
    rest = []
    for row, columns in zip(follower.rows, held, strict=True):
        linear, names = degree(row.terms) == 1, []
        is_equation = row.lower == row.upper and len(columns) > 1 and id(row.source) not in priced
        if is_equation and not (linear and nonlinear_only):
            inside = set(columns_of(m for m in row.terms if len(m) > 1))
            signs = Counter(value > 0 for value in row.terms.values())
            is_sum = row.lower == 0 and (not linear or len(columns) == len(row.terms))
            for c in (c for c in columns if c not in needed and c not in inside):
                free = (bilevel.leader.lower[c], bilevel.leader.upper[c]) == (-math.inf, math.inf)
                stands_alone = is_sum and signs[row.terms[c,] > 0] == 1
                if (free or stands_alone) and uses[c] == 1:
                    names.append(c)
        if names:
            totals[names[0]] = _solved_for(names[0], row, row.lower)
        else:
            rest.append(row)
    follower.rows = rest
    return totals


def _solved_for(column: int, row: Row, limit: float) -> Polynomial:
    rest = {monomial: value for monomial, value in row.terms.items() if monomial != (column,)}
    return scaled(rest | {(): -limit}, -1 / row.terms[column,])


def substitute_leaders_names(bilevel: PolynomialBilevel) -> None:
    """Two kinds of a leader's continuous variable are replaced.

    One is a sum of integers that a follower sees, such as a capacity made of modules. The other
    reports on the followers, such as a revenue.
    """
    for _ in range(_MOST_ROUNDS):
        if not _substitute_round(bilevel):
            break


def _substitute_round(bilevel: PolynomialBilevel) -> bool:
    leader, own = bilevel.leader, len(bilevel.problem.leader.variables)
    below = [terms for follower in bilevel.followers for terms in follower.polynomials]
    seen_below = {column for polynomial in below for column in columns_of(polynomial)}
    uses: dict[int, int] = defaultdict(int)
    multiplied: set[int] = set()
    for polynomial in (leader.objective, *(row.terms for row in leader.rows), *below):
        for monomial in polynomial:
            multiplied.update(monomial if len(monomial) > 1 else ())
            for column in monomial:
                uses[column] += 1

    meanings: dict[int, Polynomial] = {}
    mentioned: set[int] = set()
    kept = []
    for row in leader.rows:
        columns = columns_of(row.terms)
        free = [c for c in columns if c < own and not leader.integer[c]]
        linear = degree(row.terms) == 1
        if not meanings.keys().isdisjoint(columns):
            free = []
        elif max(columns, default=-1) >= own:
            inside = set(columns_of(m for m in row.terms if len(m) > 1))
            free = [c for c in free if c not in seen_below and c not in inside]
            free = [c for c in free if (c,) in leader.objective or c in multiplied or not linear]
        else:
            free = [c for c in free if len(free) == 1 and linear and c in seen_below]
        for column in free:
            limit = _binding_limit(leader, row, column, uses[column])
            fill = len(row.terms) * uses[column] / (len(row.terms) + uses[column])
            if limit is not None and column not in mentioned and fill <= _MOST_FILL:
                meanings[column] = _solved_for(column, row, limit)
                mentioned.update(columns)
                break
        else:
            kept.append(row)
    if meanings:
        leader.rows = kept
        bilevel.define(meanings)
        for follower in bilevel.followers if not seen_below.isdisjoint(meanings) else ():
            follower.substitute(meanings)
    return bool(meanings)


def _binding_limit(leader: Program, row: Row, column: int, uses: int) -> float | None:
    """The limit that the row meets at an optimum: of an equation, or as in max z with z ≤ sum."""
    if row.lower == row.upper:
        return row.lower
    cost = leader.objective.get((column,), 0.0)
    if uses != 2 or not cost or math.isfinite((leader.lower if cost > 0 else leader.upper)[column]):
        return None
    limit = row.lower if cost * row.terms[column,] > 0 else row.upper
    return limit if math.isfinite(limit) else None
