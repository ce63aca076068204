"""Decide whether the bound from a spatial search is a proof.

Spatial branch and bound is valid in a finite box. Along an unbounded column of a nonconvex term
SCIP branches until the numbers overflow, and takes that for infeasibility. So its bound counts only
if every such column is bounded over the points that could beat it. The bounds are derived without
branching: by propagation, and then by showing at the root that the column's far values are
infeasible.

Likewise SCIP stops 1e-9 short of a pole. A logarithm or a ratio that could take the cost to −∞
must be kept from its pole by the rows. Any other term must not diverge at the best point.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from bimaint.errors import SolverError
from bimaint.solvers.backends.patience import briefly
from bimaint.solvers.backends.scip_program import NonlinearProgram
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FAR, LARGEST_TERM, SOLVER_FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.curvature import Curvature, curvature, depends, poles
from bimaint.solvers.form.decomposition import as_sum, current_terms
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.rows import Objective
from bimaint.solvers.form.trees import operations
from bimaint.solvers.methods.spatial.conditions import needed_curvature
from bimaint.solvers.methods.spatial.relaxation import HighPointRelaxation, current

_DISTANCES = (10.0, 1e3, 1e5)
"""Where far values begin, as multiples of the column's size at the best point."""
_HEADROOM = 1e-3
"""The cutoff stands this far above the bound, so that the best point is well within it."""


class Boundedness:
    def __init__(self, relaxation: HighPointRelaxation, equations: list[Expression]) -> None:
        """`equations` are the functions that the search adds, in which any curve is nonconvex."""
        self._relaxation, self._form, self._equations = relaxation, relaxation.form, equations
        self._cutoff = relaxation.least_cost
        """Up to here a bound is known to be valid."""

    def proved(
        self, bound: float, point: Point | None, build: Callable[[], NonlinearProgram], run: Run
    ) -> tuple[float, str]:
        """Return as much of the search's `bound` as is proved, and why not all of it."""
        if bound <= self._relaxation.least_cost:
            return bound, ""
        if (term := self._diverging_term(point, build, run)) is not None:
            return -math.inf, f"the objective may be unbounded, since {term} can diverge"
        if bound <= self._cutoff or not self._open_ends:
            return bound, ""
        cutoff = bound + _HEADROOM * max(1.0, abs(bound))
        loose: int | None = self._open_ends[0][0]
        with suppress(SolverError):
            loose = self._unbounded_column(cutoff, point, build, run)
        if loose is None:
            self._cutoff = cutoff
            return bound, ""
        return self._cutoff, (
            f"{self._form.symbols[loose].name} stands in a nonconvex term and no bound on it could "
            "be derived, so the search proves nothing: give it bounds"
        )

    def _diverging_term(
        self, point: Point | None, build: Callable[[], NonlinearProgram], run: Run
    ) -> Expression:
        if point is None or self._relaxation.least_cost > -math.inf:
            return None
        form = self._form
        with form.symbols.at(point):
            for node in (t.expression for row in (form.objective, *form.rows) for t in row.terms):
                near = any(abs(current(pole)) < SOLVER_FEASIBILITY for pole in poles(node))
                # A logarithm is the slowest to diverge.
                if near and not abs(current(node)) < -math.log(SOLVER_FEASIBILITY):
                    return node
        for node, pole in _falling_poles(form.objective):
            program = build()
            program.constrain(-SOLVER_FEASIBILITY, program.translate(pole), SOLVER_FEASIBILITY)
            if not program.is_infeasible_at_root(briefly(run)):
                return node
        return None

    def _unbounded_column(
        self, cutoff: float, point: Point | None, build: Callable[[], NonlinearProgram], run: Run
    ) -> int | None:
        cost, symbols = self._relaxation.cost, self._form.symbols

        def within_cutoff() -> NonlinearProgram:
            program = build()
            if not self._loses_terms(cost):
                program.constrain(None, program.translate(cost), cutoff)
            return program

        if any(self._loses_terms(row.expression) for row in self._form.rows if row.terms):
            return self._open_ends[0][0]
        loose = [symbols[column] for column, _ in self._open_ends]
        box = within_cutoff().propagated_bounds(loose, briefly(run))
        if box is None:
            return None
        centre = np.zeros(len(symbols)) if point is None else point
        for (column, sign), (lower, upper) in zip(self._open_ends, box, strict=True):
            if abs(upper if sign > 0 else lower) < FAR:
                continue
            for start in self._far_values(column, sign, centre):
                program = within_cutoff()
                program.constrain(start, sign * program.translate(symbols[column]), None)
                if program.is_infeasible_at_root(briefly(run)):
                    break
            else:
                return column
        return None

    def _loses_terms(self, function: Expression) -> bool:
        """SCIP takes a tiny coefficient for 0, however large its term can grow."""
        loose = {id(self._form.symbols[column]) for column, _ in self._open_ends}
        terms = as_sum(function, self._form.symbols.position).nonlinear
        return any(0 < abs(weight) <= SOLVER_ZERO and depends(t, loose) for weight, t in terms)

    def _far_values(self, column: int, sign: int, centre: Point) -> Iterator[float]:
        """Yield distances at which no term overflows yet. A multiplier has no value to give."""
        symbols = self._form.symbols
        terms = [
            t for t in self._terms if all(id(v) in symbols.position for v in variables_in([t]))
        ]
        for distance in _DISTANCES:
            far = centre.copy()
            far[column] = sign * distance * max(1.0, abs(centre[column]))
            with symbols.at(far):
                if any(abs(part) > LARGEST_TERM for term in terms for part in current_terms(term)):
                    return
            yield abs(far[column])

    @cached_property
    def _open_ends(self) -> list[tuple[int, int]]:
        """Each column of a nonconvex term, with −1 if it has no lower bound, 1 if no upper."""
        form = self._form
        ends = np.argwhere(np.abs(np.column_stack([form.lower, form.upper])) >= FAR).tolist()
        if not ends:
            return []
        nonconvex = set(map(id, variables_in(self._terms)))
        return [(c, 1 if side else -1) for c, side in ends if id(form.symbols[c]) in nonconvex]

    @cached_property
    def _terms(self) -> list[Expression]:
        """The nonconvex terms."""
        form, found = self._form, list[Expression]()
        pairs = [row.expression for pair in form.complementarities for row in pair]
        wanted = [(self._relaxation.cost, Curvature(True, False))]
        wanted += [(equation, Curvature(True, True)) for equation in self._equations + pairs]
        wanted += [(row.expression, needed_curvature(row)) for row in form.rows if row.terms]
        for function, needed in wanted:
            own = {id(variable): 0 for variable in variables_in([function])}
            terms = [weight * term for weight, term in as_sum(function, own).nonlinear]
            if terms and not curvature(function, own).includes(needed):
                found += [term for term in terms if not curvature(term, own).includes(needed)]
        return found


def _falling_poles(goal: Objective) -> Iterator[tuple[Expression, Expression]]:
    """Yield each term that may take the cost to −∞ at a pole, with the argument that reaches 0.

    A pole that something else may cancel is left out, as in x log x or in log x + 1/x.
    """
    costs = [goal.sense * t.weight * t.expression for t in goal.terms if poles(t.expression)]
    rising = [cost for cost in costs if interval(cost)[1] == math.inf]
    for cost in costs:
        if interval(cost)[0] > -math.inf:
            continue
        for pole in poles(cost):
            inside = {id(pole), *map(id, variables_in([pole]))}
            uses = sum(id(a) in inside for node in operations(cost) for a in node.args)
            own = sum(id(a) in inside for node in operations(pole) for a in node.args)
            others = [p for other in rising if other is not cost for p in poles(other)]
            if uses == own + 1 and not any(depends(other, inside) for other in others):
                yield cost, pole
