"""Find the numbers that stay beyond a floating-point solver, even after presolve and scaling.

HiGHS and SCIP hold rows to about seven digits. Where a problem needs more, they may cut off its
optimum or call it infeasible, so their points are still checked but their proofs are not used.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.tolerances import (
    FAR,
    SOLVER_ZERO,
    WIDEST_GRADIENT,
    WIDEST_INTEGER,
    WIDEST_INTEGER_ROW,
    WIDEST_MIXED_ROW,
    WIDEST_OBJECTIVE,
)
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.monomials import as_monomial
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.units import Coefficient


@dataclass(frozen=True)
class NumericalWarning:
    """It is about a column, a row, or else a follower's objective."""

    reason: str
    level: int
    column: int | None = None
    row: Row | None = None
    is_switched: bool = False
    """Whether it is about a follower's row that is sound once the leader's integers are fixed."""


def numerical_warnings(form: Form) -> Iterator[NumericalWarning]:
    """Yield those of a form that is yet to be scaled."""
    units = form.units
    forced = np.maximum(form.lower - units.origins, units.origins - form.upper)
    sizes = np.maximum(units.magnitudes, forced)
    wide = form.integer & (sizes > WIDEST_INTEGER)
    for column in np.flatnonzero(wide | (forced > units.columns / SOLVER_ZERO)).tolist():
        name = form.symbols[column].name
        if wide[column]:
            reason = (
                f"the integer {name} runs to about {sizes[column]:.0e}: count it in larger units, "
                "or make it continuous"
            )
        else:
            reason = f"the bounds of {name} lie too far from its rows' numbers: rescale it"
        yield NumericalWarning(reason, max(0, form.level.item(column)), column)
    for row in form.rows:
        if row.limits() and (cause := _fault_of(form, row)):
            yield NumericalWarning(
                f"{row.name} {cause}", row.level, row=row, is_switched=_is_switched(form, row)
            )
    for goal in form.objectives[1:]:
        terms = _known_coefficients(form, goal)
        costs = [size for size, columns in terms if goal.level in form.level[columns]]
        is_integer = form.integer[form.columns_of(goal.level)].all()
        widest = WIDEST_OBJECTIVE if is_integer else WIDEST_GRADIENT
        if costs and max(costs) > widest * min(costs):
            cause = f"the costs of {goal.owner} lie {max(costs) / min(costs):.0e} apart"
            yield NumericalWarning(f"{cause}: use a smaller penalty", goal.level)


def _fault_of(form: Form, row: Row) -> str:
    terms = _known_coefficients(form, row)
    if not terms:
        return ""
    smooth = [size for size, columns in terms if form.units.is_continuous(columns)]
    # A solver may take a term for zero if it never amounts to more.
    negligible = SOLVER_ZERO * max(smooth, default=0.0)
    sizes = [
        s for s, columns in terms if s >= negligible or s * _steps(form, columns) >= negligible
    ]
    if sizes and max(sizes) > (WIDEST_MIXED_ROW if smooth else WIDEST_INTEGER_ROW) * min(sizes):
        return (
            f"has coefficients {max(sizes) / min(sizes):.0e} apart: use a smaller big-M, bound its "
            "variables, or rescale them"
        )
    if len(terms) < len(row.linear) + len(row.terms):
        return ""
    moved, largest = row.constants + form.units.shifts(row), max(size for size, _ in terms)
    for sign, limit in row.limits():
        distance = sign * exact_sum([*moved, -limit])
        if (distance > 0 or row.price is not None) and abs(distance) * SOLVER_ZERO > largest:
            return "has a limit too large for its coefficients: rescale its variables"
    return ""


def _is_switched(form: Form, row: Row) -> bool:
    """A larger big-M than `FAR` would round away the row's other constants."""
    linear = {c: a for c, a in row.linear.items() if form.level[c] or not form.integer[c]}
    sizes = [size for size, _ in _known_coefficients(form, row)]
    is_near = max(sizes) <= 4 * FAR * min(sizes)
    return bool(row.level) and is_near and not _fault_of(form, replace(row, linear=linear))


def _known_coefficients(form: Form, row: Row) -> list[Coefficient]:
    """Only linear terms and monomials have a known size."""
    if row.terms:
        position = form.symbols.position
        monomials = [t for t in row.terms if as_monomial(t.expression, position) is not None]
        row = replace(row, terms=monomials)
    return list(form.units.coefficients(row))


def _steps(form: Form, columns: list[int]) -> float:
    """How many units a linear term's column can move."""
    if len(columns) > 1:
        return math.inf
    (column,), origin = columns, form.units.origins[columns[0]]
    reach = max(abs(form.lower[column] - origin), abs(form.upper[column] - origin))
    return float(reach / form.units.columns[column])
