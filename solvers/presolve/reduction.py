"""What a presolve step returns: a new form, and the postsolve that leads back to the old one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.decomposition import current_terms_of
from bimaint.solvers.form.model import Form


def _same(point: Point) -> Point:
    return point


@dataclass(frozen=True, eq=False)
class Reduction:
    """A step that only changes rows or bounds returns `Reduction(form)`."""

    form: Form
    postsolve: Callable[[Point], Point] = _same
    """Turns a point of the new form into one of the old."""
    project: Callable[[Point], Point] = _same
    """Turns a point of the old form into one of the new."""
    offset: float = 0.0
    divisor: float = 1.0
    """The leader's old objective is offset + divisor × the new."""

    def then(self, step: "Callable[[Form], Reduction]") -> "Reduction":
        """Apply one more step to the new form."""
        later = step(self.form)
        return Reduction(
            later.form,
            lambda point: self.postsolve(later.postsolve(point)),
            lambda point: later.project(self.project(point)),
            self.offset + self.divisor * later.offset,
            self.divisor * later.divisor,
        )


def eliminate(form: Form, meanings: Mapping[int, Expression]) -> Reduction:
    """Replace some columns by floats, or by expressions in the symbols of those that remain.

    Their bounds are dropped. A follower that is left with no column is dropped too, and its rows
    become the leader's.
    """
    if not meanings:
        return Reduction(form)
    smaller = form.substitute(meanings)
    kept = form.symbols.columns_of(smaller.symbols)

    def postsolve(point: Point) -> Point:
        restored = np.empty(len(form.symbols))
        restored[kept] = point
        values = list(meanings.values())
        if not all(type(value) is float for value in values):
            with smaller.symbols.at(point):
                values = list(map(exact_sum, current_terms_of(values)))
        restored[list(meanings)] = values
        return restored

    return Reduction(_without_idle_followers(smaller), postsolve, lambda point: point[kept])


def _without_idle_followers(form: Form) -> Form:
    active = [0, *(level for level in form.followers if len(form.columns_of(level)))]
    if len(active) == len(form.objectives):
        return form
    number = {old: new for new, old in enumerate(active)}
    return replace(
        form,
        level=np.array([number.get(level, level) for level in form.level.tolist()], dtype=np.intp),
        objectives=[form.objectives[old].with_same_body(level=number[old]) for old in active],
        rows=[row.with_same_body(level=number.get(row.level, 0)) for row in form.rows],
    )
