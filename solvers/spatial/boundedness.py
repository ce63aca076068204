"""Decide whether the bound from a spatial search is a proof.

Spatial branch and bound is valid in a finite box. Along an unbounded variable of a nonconvex term
SCIP branches until the numbers overflow, and takes that for infeasibility. So its bound counts only
if every such variable is bounded over the points that could beat it. The bounds are derived
without branching: by propagation, and then by showing at the root of the tree that the
variable's far values are infeasible. Likewise SCIP stops short of a pole such as that of 1/x, so a
best point that is drawn into one proves nothing.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from pyomo.core.expr import replace_expressions

from bimaint.errors import SolverError
from bimaint.solvers.backends.scip_program import Program
from bimaint.solvers.base.problem import Point, variables_in
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.base.types import Expression, Variable
from bimaint.solvers.form.curvature import Curvature, curvature, depends, poles
from bimaint.solvers.form.decomposition import as_sum, current_terms
from bimaint.solvers.spatial.high_point import HighPointRelaxation, current
from bimaint.solvers.spatial.patience import briefly

_FAR = 1 / SOLVER_ZERO
"""A bound beyond this is as good as none."""
_DISTANCES = (10.0, 1e3, 1e5)
"""Where far values begin, as multiples of the variable's size at the best point."""
_LARGEST_TERM = 1e15
"""With larger terms SCIP's "infeasible" may only mean that they overflow."""
_DIVERGING = -math.log(SOLVER_FEASIBILITY)
"""The size of a logarithm, the slowest to diverge, where its argument counts as 0."""
_HEADROOM = 1e-3
"""The cutoff stands this far above the bound, so that the best point is well within it."""


class Boundedness:
    def __init__(self, relaxation: HighPointRelaxation, equations: Iterable[Expression]) -> None:
        """`equations` are the functions that the method adds, in which any curve is nonconvex."""
        self._relaxation, self._equations = relaxation, list(equations)
        self._proved = -math.inf
        self.doubt = ""
        """Why the last bound was no proof, if it was none."""

    def proved(
        self, bound: float, point: Point | None, build: Callable[[], Program], run: Run
    ) -> float:
        """As much of the search's `bound` as is proved. `build` gives a relaxation."""
        self.doubt = ""
        if point is not None and (term := self._diverging_term(point)) is not None:
            self.doubt = f"the objective may be unbounded, since {term} diverges at the best point"
            return -math.inf
        if bound > max(self._proved, self._relaxation.least_cost) and self._open_ends:
            cutoff = bound + _HEADROOM * max(1.0, abs(bound))
            loose: Variable | None = self._open_ends[0][0]
            with suppress(SolverError):
                loose = self._unbounded_variable(cutoff, point, build, run)
                self._proved = cutoff if loose is None else self._proved
            if loose is not None:
                if not run.stopped:
                    self.doubt = (
                        f"{loose.name} stands in a nonconvex term and no bound on it could be "
                        "derived, so the search proves nothing: give it bounds"
                    )
                return max(self._proved, self._relaxation.least_cost)
        return bound

    def _diverging_term(self, point: Point) -> Expression:
        with self._relaxation.problem.at(point):
            for term, arguments in self._poles:
                near = any(abs(current(argument)) < SOLVER_FEASIBILITY for argument in arguments)
                if near and not abs(current(term)) < _DIVERGING:
                    return term
        return None

    @cached_property
    def _poles(self) -> list[tuple[Expression, list[Expression]]]:
        """The terms that have any, unless the objective is bounded whatever they do."""
        relaxation, position = self._relaxation, self._relaxation.problem.position
        if relaxation.least_cost > -math.inf:
            return []
        functions = [relaxation.cost, *(row.body for rows in relaxation.rows for row in rows)]
        terms = [term for function in functions for _, term in as_sum(function, position).nonlinear]
        found = [(t, [a for a in poles(t) if depends(a, position)]) for t in terms]
        return [(term, arguments) for term, arguments in found if arguments]

    def _unbounded_variable(
        self, cutoff: float, point: Point | None, build: Callable[[], Program], run: Run
    ) -> Variable | None:
        relaxation, problem = self._relaxation, self._relaxation.problem

        def within_cutoff() -> Program:
            program = build()
            if math.isfinite(cutoff) and not self._loses_terms(relaxation.cost):
                program.constrain(None, program.translate(relaxation.cost), cutoff)
            return program

        if any(self._loses_terms(row.body / row.unit) for rows in relaxation.rows for row in rows):
            return self._open_ends[0][0]
        box = within_cutoff().propagated_bounds([v for v, _ in self._open_ends], briefly(run))
        if box is None:
            return None
        centre = np.zeros(len(problem.variables)) if point is None else point
        for (variable, sign), ends in zip(self._open_ends, box, strict=True):
            if abs(ends[sign > 0]) < _FAR:
                continue
            for start in self._far_values(variable, sign, centre):
                program = within_cutoff()
                program.constrain(start, sign * program.translate(variable), None)
                if program.is_infeasible_at_root(briefly(run)):
                    break
            else:
                return variable
        return None

    def _loses_terms(self, function: Expression) -> bool:
        """SCIP takes a tiny coefficient for 0, however large its term can grow."""
        loose = {id(variable) for variable, _ in self._open_ends}
        terms = as_sum(function, self._relaxation.problem.position).nonlinear
        return any(0 < abs(weight) <= SOLVER_ZERO and depends(t, loose) for weight, t in terms)

    def _far_values(self, variable: Variable, sign: int, centre: Point) -> Iterator[float]:
        problem, place = self._relaxation.problem, self._relaxation.problem.position[id(variable)]
        for distance in _DISTANCES:
            far = centre.copy()
            far[place] = sign * distance * max(1.0, abs(centre[place]))
            with problem.at(far):
                sizes = [abs(part) for term in self._terms for part in current_terms(term)]
            if any(size > _LARGEST_TERM for size in sizes):
                return
            yield abs(far[place])

    @cached_property
    def _open_ends(self) -> list[tuple[Variable, int]]:
        """Each variable of a nonconvex term, with −1 if it has no lower bound, 1 if no upper."""
        ends = [
            (variable, sign)
            for variable in self._relaxation.problem.variables
            for sign, end in zip((-1, 1), variable.bounds, strict=True)
            if end is None or abs(end) >= _FAR
        ]
        if not ends:
            return []
        nonconvex = set(map(id, variables_in(self._nonconvex_terms())))
        return [(variable, sign) for variable, sign in ends if id(variable) in nonconvex]

    @cached_property
    def _terms(self) -> list[Expression]:
        """Those nonconvex terms that a point of the problem gives a value."""
        position = self._relaxation.problem.position
        terms = self._nonconvex_terms()
        return [t for t in terms if all(id(v) in position for v in variables_in([t]))]

    def _nonconvex_terms(self) -> Iterator[Expression]:
        relaxation, problem = self._relaxation, self._relaxation.problem
        held = {id(v): v.value for v in problem.leader.mentioned if id(v) not in problem.position}
        wanted = [(relaxation.cost, Curvature(True, False))]
        wanted += [(equation, Curvature(True, True)) for equation in self._equations]
        wanted += [
            (row.body, Curvature(row.upper is not None, row.lower is not None))
            for rows in relaxation.rows
            for row in rows
        ]
        for function, needed in wanted:
            function = replace_expressions(function, held) if held else function
            own = {id(variable): 0 for variable in variables_in([function])}
            terms = [weight * term for weight, term in as_sum(function, own).nonlinear]
            if terms and not curvature(function, own).includes(needed):
                yield from (term for term in terms if not curvature(term, own).includes(needed))
