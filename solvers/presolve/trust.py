"""Find the numbers that stay beyond a floating-point solver, even after presolve and scaling.

HiGHS and SCIP hold rows to about seven digits. Where a problem needs more, they may cut off its
optimum or call it infeasible, so their points are still checked but their proofs are not used.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Variable
from bimaint.solvers.form.decomposition import exact_sum
from bimaint.solvers.form.monomials import as_monomial
from bimaint.solvers.form.old_rows import Row, rows_of
from bimaint.solvers.form.units import DOMINANT
from bimaint.solvers.presolve.presolve import Draft

_WIDEST_INTEGER = 2.0**20
"""Beyond this a relative tolerance of 1e-6 cannot tell an integer from the next."""
_WIDEST_MIXED_ROW = 1e7
"""An integer within the solver's tolerance of 0 lets a whole unit through a larger big-M."""
_WIDEST_INTEGER_ROW = 1e9
"""A row of integers is made whole before a solver sees it, which helps up to here."""
WIDEST_OBJECTIVE = 1e10
"""Smaller costs than that share of the largest fall under the tolerance on reduced costs."""
_WIDEST_GRADIENT = 2e6
"""A continuous follower's costs become right-hand sides of rows, where fewer digits are held."""


@dataclass(frozen=True)
class Doubt:
    """A variable, a row, or else a follower's objective."""

    reason: str
    level: int
    place: int | None = None
    row: Row | None = None


def doubts(draft: Draft) -> Iterator[Doubt]:
    rows, units = draft.rows, draft.units
    for place, variable in enumerate(draft.problem.variables):
        if place in draft.fixed:
            continue
        level, size = max(0, rows.levels[place]), draft.magnitude(place)
        origin = draft.origin(place)
        forced = max(draft.lower[place] - origin, origin - draft.upper[place])
        if id(variable) not in units.continuous and max(size, forced) > _WIDEST_INTEGER:
            cause = f"the integer {variable.name} runs to about {max(size, forced):.0e}"
            yield Doubt(f"{cause}: count it in larger units, or make it continuous", level, place)
        elif place in draft.frozen and units.column(variable) != 1:
            yield Doubt(f"{variable.name} is of size {size:.0e}: rescale it", level, place)
        elif forced > units.column(variable) / SOLVER_ZERO:
            cause = f"the bounds of {variable.name} lie too far from its rows' numbers"
            yield Doubt(f"{cause}: rescale it", level, place)
    for row in draft.constraints:
        if row.source is not None and row.limits() and (cause := _fault_of(draft, row)):
            yield Doubt(f"{row.source.name} {cause}", row.level, row=row)
    for goal, follower in zip(draft.objectives[1:], draft.problem.followers, strict=True):
        sizes = [
            size for size, places in _coefficients(draft, goal) if _is_own(draft, goal, places)
        ]
        whole = not any(variable.is_continuous() for variable in follower.variables)
        if sizes and max(sizes) > (WIDEST_OBJECTIVE if whole else _WIDEST_GRADIENT) * min(sizes):
            cause = f"the costs of {follower.name} lie {max(sizes) / min(sizes):.0e} apart"
            yield Doubt(f"{cause}: use a smaller penalty", goal.level)


def switches(problem: Problem, found: Iterable[Doubt]) -> list[Variable]:
    """The leader's binaries that carry the big-Ms in doubt; none if something else is in doubt."""
    rows, places = rows_of(problem), set()
    for doubt in found:
        sizes = {} if doubt.row is None else {p: abs(a) for p, a in doubt.row.linear.items()}
        integers = {place: size for place, size in sizes.items() if rows.integer[place]}
        largest = max(integers.values(), default=0.0)
        big = [place for place, size in integers.items() if DOMINANT * size > largest]
        if not big or any(rows.levels[p] or (rows.lower[p], rows.upper[p]) != (0, 1) for p in big):
            return []
        places.update(big)
    return [rows.variables[place] for place in sorted(places)]


def _fault_of(draft: Draft, row: Row) -> str:
    terms = _coefficients(draft, row)
    if not terms:
        return ""
    continuous = draft.units.continuous
    smooth = [
        c for c, places in terms if any(id(draft.rows.variables[p]) in continuous for p in places)
    ]
    # A solver may take a term for zero if it never amounts to more.
    negligible = SOLVER_ZERO * max(smooth, default=0.0)
    sizes = [size for size, places in terms if size * _steps(draft, places) >= negligible]
    if sizes and max(sizes) > (_WIDEST_MIXED_ROW if smooth else _WIDEST_INTEGER_ROW) * min(sizes):
        return (
            f"has coefficients {max(sizes) / min(sizes):.0e} apart: use a smaller big-M, bound its "
            "variables, or rescale them"
        )
    moved = [*row.constants, *(value * draft.origin(p) for p, value in row.linear.items())]
    for sign, limit in row.limits():
        distance = sign * exact_sum([*moved, -limit])
        is_kept = distance > 0 or id(row.source) in draft.priced
        if is_kept and len(terms) == len(row.linear) + len(row.terms):
            largest = max(size for size, _ in terms)
            if abs(distance) * SOLVER_ZERO > largest:
                return "has a limit too large for its coefficients: rescale its variables"
    return ""


def _coefficients(draft: Draft, row: Row) -> list[tuple[float, list[int]]]:
    """Of the terms whose size is known: linear ones and monomials. Held terms are constants."""
    position, count = draft.rows.position, len(draft.problem.variables)
    terms = [term for term in row.terms if as_monomial(term.expression, position) is not None]
    known = Row(None, row.level, [], row.linear, terms)
    return [
        (size, places)
        for size, places in draft.units.coefficients(known, draft.rows.variables)
        if any(place < count and place not in draft.fixed for place in places)
    ]


def _is_own(draft: Draft, row: Row, places: list[int]) -> bool:
    return any(draft.rows.levels[place] == row.level for place in places)


def _steps(draft: Draft, places: list[int]) -> float:
    """How many units a linear term's variable can move."""
    if len(places) > 1:
        return math.inf
    (place,) = places
    reach = max(abs(end - draft.origin(place)) for end in (draft.lower[place], draft.upper[place]))
    return reach / draft.units.column(draft.rows.variables[place])
