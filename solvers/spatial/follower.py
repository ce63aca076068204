"""One follower of any kind, solved globally at a leader's choice."""

import math
from contextlib import suppress

from bimaint.errors import SolverError
from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.backends.scip_program import Program, Solved
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.problem import Point
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import OPTIMALITY_GAP
from bimaint.solvers.form.curvature import depends
from bimaint.solvers.form.scaling import unit
from bimaint.solvers.spatial.high_point import HighPointRelaxation, current
from bimaint.solvers.spatial.optimality_conditions import OptimalityConditions
from bimaint.solvers.spatial.patience import briefly, patiently
from bimaint.solvers.spatial.spatial_search import GAP

REGRET = OPTIMALITY_GAP / 2
"""A plain solve cannot tell a reply this close, in the scaled objective, from the best."""
MAGNIFICATION = 1e5
_LEAST_REGRET = 1e-11
_DEPTH = 1e6
"""A reply this far below the given one counts as unbounded."""
_WORK_FOR_A_HAIR = 800
HELPING_WORK = 3000
_POLISHING_REACH = 0.02


class GlobalFollower:
    def __init__(self, relaxation: HighPointRelaxation, number: int) -> None:
        self.relaxation, self.problem = relaxation, relaxation.problem
        self.level = level = self.problem.levels[number]
        self.own = {id(variable) for variable in level.variables}
        self.others = [v for v in level.mentioned if id(v) not in self.own]
        self.places = self.problem.places(level.variables)
        objective = relaxation.objectives[number]
        self.cost = level.sense * objective / unit(self.problem, objective, self.own)
        # Even a nonconvex follower's best replies meet its optimality conditions.
        self.conditions: OptimalityConditions | None = None
        with suppress(Declined):
            self.conditions = OptimalityConditions(relaxation, number)
        sides = [
            (sign * (row.body / row.unit - end), row.lower == row.upper)
            for row in relaxation.rows[number]
            for sign, end in ((1, row.upper), (-1, row.lower))
            if end is not None and depends(row.body, self.own)
        ]
        self.sides = [side for side, _ in sides]
        """Its constraints, as expressions that must not be positive."""
        self.is_equality = [is_equality for _, is_equality in sides]

    def cost_at(self, point: Point) -> float:
        with self.problem.at(point):
            return current(self.cost)

    def program(self) -> Program:
        """Its constraints, with all other variables at their current values."""
        program = Program()
        for variable in self.level.variables:
            program.add_variable(variable)
        for side in self.sides:
            program.constrain(None, program.translate(side), 0)
        return program

    def with_reply(self, point: Point, program: Program) -> Point:
        point = point.copy()
        point[self.places] = self.relaxation.point(program, self.level.variables)
        return point

    def solve(self, point: Point, run: Run, work: float) -> tuple[Point, bool] | None:
        """`point` with a good reply in place, and whether that is proved the best."""
        with self.problem.at(point):
            if not math.isfinite(sum(map(current, [self.cost, *self.sides]))):
                return None  # The relaxation's point lies on a pole.
            program, cost = self.program(), current(self.cost)
            limit = min(0.0, 1e3 * cost) - _DEPTH
            program.minimise(program.translate(self.cost), limit)
            program.start_from(self.level.variables, cost)
            solved = attempt(program, patiently(auxiliary(run)), GAP, work)
        if not solved.has_point:
            return None
        proved = solved.verdict == "optimal" and solved.bound > 0.999 * limit
        best = self.with_reply(point, program)
        return self.polished(best, run) if proved else best, proved

    def under_magnification(self, point: Point, run: Run) -> Point | None:
        """A reply that beats this nearly best one by a hair, if a short search finds it."""
        with self.problem.at(point):
            program, cost = self.program(), current(self.cost)
            program.minimise(MAGNIFICATION * (program.translate(self.cost) - cost), -1e3)
            program.start_from(self.level.variables, 0.0)
            if not attempt(program, briefly(run), OPTIMALITY_GAP, _WORK_FOR_A_HAIR).has_point:
                return None
        better = self.with_reply(point, program)
        with self.problem.at(better):
            overstep = max([0.0, *map(current, self.sides)])
            gain = cost - current(self.cost)
        # A gain that comes from overstepping a constraint is none.
        return better if gain > _LEAST_REGRET * max(1.0, abs(cost)) + 30 * overstep else None

    def polished(self, best: Point, run: Run) -> Point:
        """A reply within ε of the best value can be √ε from the best place; stationarity is not."""
        if self.conditions is None or not self.conditions.variables:
            return best
        with self.problem.at(best):
            program, cost = self.program(), current(self.cost)
            for variable in self.level.variables:
                value = variable.value
                reach = _POLISHING_REACH * max(1.0, abs(value)) * variable.is_continuous()
                program.constrain(value - reach, program.translate(variable), value + reach)
            self.conditions.add_to(program)
            if not attempt(program, briefly(run), 1.0, HELPING_WORK).has_point:
                return best
        exact = self.with_reply(best, program)
        return exact if self.cost_at(exact) <= cost + REGRET * max(1.0, abs(cost)) else best


def attempt(program: Program, run: Run, gap: float, work: float) -> Solved:
    """For a helping solve, which the search can do without."""
    try:
        return program.solve(run, gap, work)
    except SolverError:
        return Solved("stopped")
