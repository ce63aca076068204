"""Minimise the leader's cost over one relaxation, by SCIP's spatial branch and bound.

SCIP's verdicts are unreliable where its own relaxations are unbounded, so the cost is held above
an artificial floor. A best point above that floor is best without it too. A global solver also
errs now and then, so a proof must survive a second search with other settings.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bimaint.errors import SolverError
from bimaint.solvers.backends.patience import patiently
from bimaint.solvers.backends.scip_expressions import is_linear
from bimaint.solvers.backends.scip_program import NonlinearProgram
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FEASIBILITY
from bimaint.solvers.form.curvature import poles
from bimaint.solvers.methods.spatial.relaxation import HighPointRelaxation, current

GAP_SHARE = 0.3
"""SCIP is asked for this share of the tolerance. The rest is for rows that its point oversteps."""

_FLOORS = (-1e5, -1e8, -1e11)
_LEAST_WORK_OF_RESOLVE = 600
_POINTS_COMPARED = 5
_BISECTIONS = 55


@dataclass(frozen=True)
class MasterState:
    program: NonlinearProgram
    """It holds the solution that `point` was read from."""
    work: float
    """That of this step."""
    bound: float
    """Infinite if the relaxation is infeasible."""
    point: Point | None = None
    cost: float = math.inf
    at_floor: bool = False
    """Whether the search ended on the artificial floor, so that a lower one is to be tried."""


class Master:
    """One relaxation, whose search can pause and go on."""

    def __init__(
        self,
        relaxation: HighPointRelaxation,
        build: Callable[[], NonlinearProgram],
        run: Run,
        tolerance: float,
    ) -> None:
        """`build` gives the relaxation afresh, without an objective."""
        self._relaxation, self._build, self._run = relaxation, build, run
        self._gap, self._start, self._careful = GAP_SHARE * tolerance, run.start, False
        # Beside another solver's values, the feasible set may be a single point, or nearly empty.
        # SCIP overlooks such a point unless it is shown it.
        self._noisy = any(row.noise for row in relaxation.form.rows)
        if self._noisy and np.isfinite(given := relaxation.form.symbols.current_point()).all():
            self._start = given
        # With a floor within reach, SCIP takes a point just across a pole for the optimum.
        is_bounded = relaxation.least_cost > -math.inf and not poles(relaxation.cost)
        self._floors = [None] if is_bounded else list(_FLOORS)
        self._program = self._new_program()
        self.finished = False

    def advance(self, work: float) -> MasterState:
        """Search for this much more work. Raises `SolverError` at SCIP's second breakdown."""
        try:
            state = self._solve(self._program, work)
        except SolverError:
            if self._careful:
                raise
            self._careful = True
            self._program = self._new_program()
            return self.advance(work)
        self.finished = not self._program.paused or self._run.stopped
        if state.at_floor and len(self._floors) > 1:
            del self._floors[0]
            self._program, self.finished = self._new_program(), False
        if state.bound == math.inf and self._noisy:
            self._relaxation.feasibility, self._noisy = FEASIBILITY, False
            self._program = self._new_program()
            return self.advance(work)
        return state

    def refutation(self, bound: float) -> MasterState | None:
        """Search as long again without presolve, and return a point below `bound` if any."""
        if bound == -math.inf:
            return None
        self._careful, self._start = True, None
        try:
            state = self._solve(self._new_program(), _LEAST_WORK_OF_RESOLVE + self._program.work)
        except SolverError:
            return None
        self.finished = True
        return state if state.cost + 10 * self._gap * max(1.0, abs(state.cost)) < bound else None

    def _new_program(self) -> NonlinearProgram:
        relaxation, program = self._relaxation, self._build()
        if self._careful:
            program.be_careful()
        cost, floor = program.translate(relaxation.cost), self._floors[0]
        program.minimise(cost, floor or (None if is_linear(cost) else relaxation.least_cost))
        if self._start is not None:
            with relaxation.form.symbols.at(self._start):
                program.start_from(relaxation.form.symbols, current(relaxation.cost))
        return program

    def _solve(self, program: NonlinearProgram, work: float) -> MasterState:
        before, floor = program.work, self._floors[0]
        # The cost at SCIP's point can be a little above what SCIP takes it for.
        users_gap = (self._run.gap or 0.0) - self._gap
        program.solve(patiently(self._run), self._gap, work, users_gap)
        state = MasterState(program, program.work - before, program.proved_bound)
        if floor is not None and state.bound <= 0.999 * floor:
            state = replace(state, bound=-math.inf, at_floor=program.verdict == "optimal")
        if program.solution is None:
            return state
        # SCIP's own ranking favours the points that use up its tolerance.
        ranked = []
        for number, solution in enumerate(program.scip.getSols()[:_POINTS_COMPARED]):
            program.solution = solution
            point = self._relaxation.point(program)
            ranked.append((self._relaxation.cost_at(point), number, point, solution))
        cost, _, point, program.solution = min(ranked)
        if math.isinf(ranked[0][0]) and math.isfinite(cost):
            edge = self._edge_of_domain(ranked[0][2], point)
            if self._relaxation.is_feasible(edge) and self._relaxation.cost_at(edge) < cost:
                point, cost = edge, self._relaxation.cost_at(edge)
        return replace(state, point=point, cost=cost)

    def _edge_of_domain(self, outside: Point, inside: Point) -> Point:
        """Bisect for where the cost is just defined: SCIP may take the root of −1e-9."""
        inside = np.where(self._relaxation.form.integer, outside, inside)
        for _ in range(_BISECTIONS):
            middle = (outside + inside) / 2
            if math.isinf(self._relaxation.cost_at(middle)):
                outside = middle
            else:
                inside = middle
        return inside
