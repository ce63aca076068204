"""Minimise the leader's cost over a relaxation, by SCIP's spatial branch and bound.

SCIP's verdicts are unreliable where its own relaxations are unbounded, so the cost is held above
an artificial limit. A best point above that limit is best without it too. A global solver also
errs now and then, so a proof must survive a second search with other settings.
"""

import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

from bimaint.errors import SolverError
from bimaint.solvers.backends.milp import Verdict
from bimaint.solvers.backends.scip_expressions import is_linear
from bimaint.solvers.backends.scip_program import Program
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.problem import Point
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import NONLINEAR_GAP
from bimaint.solvers.base.types import Expression
from bimaint.solvers.spatial.boundedness import Boundedness
from bimaint.solvers.spatial.high_point import HighPointRelaxation, current
from bimaint.solvers.spatial.patience import Progress, patiently

GAP = 0.4 * NONLINEAR_GAP
"""What SCIP is asked for. The rest of the tolerance is for the rows that its point oversteps."""
FIRST_TURN = 4000
"""In SCIP's work: about a second."""

_COST_LIMITS = (-1e5, -1e8, -1e11)
_LEAST_SECOND_OPINION = 600
_POINTS_COMPARED = 5


@dataclass(frozen=True)
class Found:
    verdict: Verdict
    bound: float = -math.inf
    """Infinite if the relaxation is infeasible."""
    program: Program | None = None
    """It holds the best solution, if there is one."""
    point: Point | None = None
    cost: float = math.inf


Steps: TypeAlias = Generator[Found, None, Found]


@dataclass(eq=False)
class SpatialSearch:
    relaxation: HighPointRelaxation
    build: Callable[[], Program]
    """Gives the relaxation afresh, without an objective."""
    run: Run
    gap: float = GAP
    start: Point | None = None
    proves_unbounded: Callable[[Program], bool] = lambda _: False
    """Asked of a solution that lies at the artificial limit."""
    work: float = 0.0
    """Done so far."""

    def turns(
        self, equations: Iterable[Expression], tolerance: Callable[[Found], float] | None = None
    ) -> Turns:
        """The whole search, as a method's. `equations` are as for `Boundedness`."""
        boundedness, progress = Boundedness(self.relaxation, equations), Progress(self.run)

        def outcome(found: Found) -> Outcome:
            if found.verdict == "unbounded":
                return Outcome(proved="unbounded", solver="scip")
            bound = boundedness.proved(found.bound, found.point, self.build, self.run)
            message = boundedness.doubt
            if found.verdict == "stopped" and not message and not self.run.stopped:
                unbounded = ": the objective may be unbounded, or variables need bounds"
                message = "SCIP did not finish" + unbounded * math.isinf(bound)
            allowed = tolerance(found) if tolerance else NONLINEAR_GAP
            return self.relaxation.outcome(found.point, bound, message, allowed)

        steps, pause_at = self.steps(FIRST_TURN), FIRST_TURN
        while (step := advance(steps))[1]:
            found = step[0]
            if progress.has_stalled(found.cost - found.bound):
                break
            if self.work >= pause_at:
                pause_at += 2 * pause_at
                with progress.paused():
                    yield outcome(found)
        found = step[0]
        if found.verdict in ("optimal", "infeasible"):
            found = self.second_opinion(found.bound, self.work) or found
        return outcome(found)

    def steps(self, work: float) -> Steps:
        """Yields after each such amount of work. Raises `SolverError` at a second breakdown."""
        careful = False
        for limit in self._limits:
            program = self._program(limit, careful)
            while True:
                try:
                    found = self._solve(program, self.run, work)
                except SolverError:
                    if careful:
                        raise
                    program = self._program(limit, careful := True)
                    continue
                above = _is_above(found.bound, limit)
                if not program.paused or self.run.stopped:
                    break
                yield found if above else replace(found, bound=-math.inf)
            if found.verdict == "unbounded":
                return Found("stopped")
            if above:
                return found
            if found.verdict == "stopped":
                break
            if self.proves_unbounded(program):
                return Found("unbounded")
        return replace(found, verdict="stopped", bound=-math.inf)

    def second_opinion(self, bound: float, work: float) -> Found | None:
        """A point below `bound`, if a search as long with other settings finds one."""
        limit = self._limits[0 if bound > _COST_LIMITS[0] / 10 else -1]
        program = self._program(limit, careful=True, started=False)
        try:
            found = self._solve(program, self.run.quietly(), _LEAST_SECOND_OPINION + work)
        except SolverError:
            return None
        if not found.cost + 10 * self.gap * max(1.0, abs(found.cost)) < bound:
            return None
        if _is_above(found.bound, limit):
            return found
        return replace(found, verdict="stopped", bound=-math.inf)

    @property
    def _limits(self) -> tuple[float | None, ...]:
        return (None,) if self.relaxation.least_cost > -math.inf else _COST_LIMITS

    def _program(self, limit: float | None, careful: bool, started: bool = True) -> Program:
        relaxation, program = self.relaxation, self.build()
        if careful:
            program.be_careful()
        cost = program.translate(relaxation.cost)
        program.minimise(
            cost, relaxation.least_cost if limit is None and not is_linear(cost) else limit
        )
        if started and self.start is not None:
            with relaxation.problem.at(self.start):
                program.start_from(relaxation.problem.variables, current(relaxation.cost))
        return program

    def _solve(self, program: Program, run: Run, work: float) -> Found:
        before = program.work
        # The cost at SCIP's point can be a little above what SCIP takes it for.
        wanted = (run.gap or 0.0) - self.gap
        unit = min(1.0, 1 / self.relaxation.unit)
        solved = program.solve(patiently(run), self.gap, work, unit=unit, users_gap=wanted)
        self.work += program.work - before
        if not solved.has_point:
            return Found(
                solved.verdict, math.inf if solved.verdict == "infeasible" else solved.bound
            )
        # SCIP's own ranking favours the points that use up its tolerance.
        ranked = []
        for number, solution in enumerate(program.scip.getSols()[:_POINTS_COMPARED]):
            program.solution = solution
            point = self.relaxation.point(program)
            ranked.append((self.relaxation.cost_at(point), number, point, solution))
        cost, _, point, program.solution = min(ranked)
        return Found(solved.verdict, solved.bound, program, point, cost)


def advance(steps: Steps) -> tuple[Found, bool]:
    """The next result, and whether the search can go on."""
    try:
        return next(steps), True
    except StopIteration as end:
        return end.value, False


def _is_above(bound: float, limit: float | None) -> bool:
    return limit is None or bound > 0.999 * limit
