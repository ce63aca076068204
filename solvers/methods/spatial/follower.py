"""One follower of any kind, solved globally at a leader's choice."""

import math

from bimaint.errors import SolverError
from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.backends.patience import briefly, patiently
from bimaint.solvers.backends.scip_program import NonlinearProgram, Solved
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import EXACT_GAP, NONLINEAR_GAP, OPTIMALITY_GAP
from bimaint.solvers.form.curvature import depends
from bimaint.solvers.methods.spatial.conditions import OptimalityConditions
from bimaint.solvers.methods.spatial.master import GAP_SHARE
from bimaint.solvers.methods.spatial.relaxation import HighPointRelaxation, current

REGRET = OPTIMALITY_GAP / 2
"""A plain solve cannot tell a reply this close, in the scaled objective, from the best."""
MAGNIFICATION = 1e5
_WORK_OF_POLISHING = 3000
_DEPTH = 1e6
"""A reply this far below the given one counts as unbounded."""
_WORK_UNDER_MAGNIFICATION = 800
_POLISHING_REACH = 0.02


class GlobalFollower:
    def __init__(
        self, relaxation: HighPointRelaxation, level: int, conditions: OptimalityConditions | None
    ) -> None:
        self.relaxation, self.conditions = relaxation, conditions
        form = relaxation.form
        self.symbols, self.columns = form.symbols, form.columns_of(level)
        self.variables = [form.symbols[column] for column in self.columns]
        self.own = set(map(id, self.variables))
        goal = form.objectives[level]
        self.cost = goal.sense * goal.expression
        rows = form.rows_of(level)
        seen = {column for row in (goal, *rows) for column in row.columns}
        self.parameters = sorted(seen.difference(self.columns.tolist()))
        """The columns in its problem that others decide."""
        self.excesses = [
            sign * (row.expression - limit)
            for row in sorted(rows, key=lambda row: row.lower != row.upper)
            if depends(row.expression, self.own)
            for sign, limit in row.limits()
        ]
        """Its rows as expressions that must not be positive, with the equations first."""

    def cost_at(self, point: Point) -> float:
        with self.symbols.at(point):
            return current(self.cost)

    def _program(self) -> NonlinearProgram:
        """Return its rows, with all other columns at their current values."""
        program = NonlinearProgram(self.variables)
        for excess in self.excesses:
            program.constrain(None, program.translate(excess), 0)
        return program

    def solve(self, point: Point, run: Run) -> tuple[Point, bool] | None:
        """Return `point` with a good reply in place, and whether that is proved the best."""
        with self.symbols.at(point):
            cost = current(self.cost)
            if not math.isfinite(cost + self._violation()):
                return None  # The point lies on a pole.
            program, lowest = self._program(), min(0.0, 1e3 * cost) - _DEPTH
            program.minimise(program.translate(self.cost), lowest)
            program.start_from(self.variables, cost)
            solved = _attempt(
                program, patiently(auxiliary(run)), GAP_SHARE * NONLINEAR_GAP, math.inf
            )
            if not solved.has_point:
                return None
            best = self.relaxation.point(program)
        if solved.verdict == "optimal" and solved.bound > 0.999 * lowest:
            return self.polished(best, run), True
        return best, False

    def under_magnification(self, point: Point, run: Run) -> Point | None:
        """Search briefly for a reply that beats this nearly best one by a hair."""
        with self.symbols.at(point):
            program, cost = self._program(), current(self.cost)
            program.minimise(MAGNIFICATION * (program.translate(self.cost) - cost), -1e3)
            program.start_from(self.variables, 0.0)
            if not _attempt(
                program, briefly(run), OPTIMALITY_GAP, _WORK_UNDER_MAGNIFICATION
            ).has_point:
                return None
            better = self.relaxation.point(program)
        with self.symbols.at(better):
            # A gain that comes from overstepping a row is none.
            gain = cost - current(self.cost) - 30 * self._violation()
        return better if gain > EXACT_GAP * max(1.0, abs(cost)) else None

    def polished(self, best: Point, run: Run) -> Point:
        """Move to a stationary point: a reply within ε of the best value can be √ε from it."""
        if self.conditions is None:
            return best
        with self.symbols.at(best):
            program, cost = self._program(), current(self.cost)
            for variable in self.variables:
                value = variable.value
                reach = _POLISHING_REACH * max(1.0, abs(value)) if variable.is_continuous() else 0
                program.constrain(value - reach, program.translate(variable), value + reach)
            self.conditions.add_to(program)
            if not _attempt(program, briefly(run), 1.0, _WORK_OF_POLISHING).has_point:
                return best
            exact = self.relaxation.point(program)
        return best if self.regrets(exact, cost) else exact

    def regrets(self, point: Point, least: float) -> bool:
        """Tell whether the reply in `point` is clearly worse than one that costs `least`."""
        return not self.cost_at(point) <= least + REGRET * max(1.0, abs(least))

    def _violation(self) -> float:
        excesses = list(map(current, self.excesses))
        return max([0.0, *excesses]) if math.isfinite(sum(excesses)) else math.inf


def _attempt(program: NonlinearProgram, run: Run, gap: float, work: float) -> Solved:
    """Run a helping solve, which the search can do without."""
    try:
        return program.solve(run, gap, work)
    except SolverError:
        return Solved("stopped")
