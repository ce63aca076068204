"""One follower of any kind, solved globally at a leader's choice."""

import math
from contextlib import suppress

from bimaint.errors import SolverError
from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.backends.patience import briefly, patiently
from bimaint.solvers.backends.scip_program import NonlinearProgram
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import EXACT_GAP, NONLINEAR_GAP, OPTIMALITY_GAP
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.curvature import depends
from bimaint.solvers.form.rows import Row
from bimaint.solvers.methods.spatial.conditions import OptimalityConditions, rows_and_bounds
from bimaint.solvers.methods.spatial.master import GAP_SHARE
from bimaint.solvers.methods.spatial.relaxation import HighPointRelaxation, current

REGRET = OPTIMALITY_GAP / 2
"""A plain solve cannot tell a reply this close, in the scaled objective, from the best."""
MAGNIFICATION = 1e5
_HELPING_WORK = 3000
_DEPTH = 1e6
"""A reply this far below the given one counts as unbounded."""
_WORK_UNDER_MAGNIFICATION = 800
_POLISHING_REACH = 0.02


class GlobalFollower:
    def __init__(
        self, relaxation: HighPointRelaxation, level: int, conditions: OptimalityConditions | None
    ) -> None:
        self._relaxation, self.conditions = relaxation, conditions
        form = relaxation.form
        self.symbols, self.columns = form.symbols, form.columns_of(level)
        self.variables = [form.symbols[column] for column in self.columns]
        self.own = set(map(id, self.variables))
        goal = form.objectives[level]
        self.cost = goal.sense * goal.expression
        rows = rows_and_bounds(form, level)
        seen = {column for row in (goal, *rows) for column in row.columns}
        self.parameters = sorted(seen.difference(self.columns.tolist()))
        """The columns in its problem that others decide."""
        self.inequalities = self._excesses([row for row in rows if row.lower != row.upper])
        self.excesses = self._excesses([row for row in rows if row.lower == row.upper])
        """Its rows and bounds as expressions that must not be positive, the equations first."""
        self.excesses += self.inequalities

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
            gap = GAP_SHARE * NONLINEAR_GAP
            best = self._reply(program, patiently(auxiliary(run)), gap, math.inf)
        if best is None:
            return None
        if program.verdict == "optimal" and program.proved_bound > 0.999 * lowest:
            return self.polished(best, run), True
        return best, False

    def under_magnification(self, point: Point, run: Run) -> Point | None:
        """Search briefly for a reply that beats this nearly best one by a hair."""
        with self.symbols.at(point):
            program, cost = self._program(), current(self.cost)
            program.minimise(MAGNIFICATION * (program.translate(self.cost) - cost), -1e3)
            program.start_from(self.variables, 0.0)
            better = self._reply(program, briefly(run), OPTIMALITY_GAP, _WORK_UNDER_MAGNIFICATION)
        if better is None:
            return None
        with self.symbols.at(better):
            # A gain that comes from overstepping a row is none.
            gain = cost - current(self.cost) - 30 * self._violation()
        return better if gain > EXACT_GAP * max(1.0, abs(cost)) else None

    def polished(self, best: Point, run: Run) -> Point:
        """Move to a stationary point: a reply within ε of the best value can be √ε from it."""
        if self.conditions is None:
            return best
        with self.symbols.at(best):
            program = self._program()
            for variable in self.variables:
                value = variable.value
                reach = _POLISHING_REACH * max(1.0, abs(value)) if variable.is_continuous() else 0
                program.constrain(value - reach, program.translate(variable), value + reach)
            self.conditions.add_to(program)
            exact = self._reply(program, briefly(run), 1.0, _HELPING_WORK)
        return best if exact is None or self.regrets(exact, best) else exact

    def inside(self, best: Point, edges: list[Expression], loss: float, run: Run) -> Point | None:
        """Return the reply furthest from these edges that costs at most `loss` more than `best`."""
        with self.symbols.at(best):
            program = self._program()
            slack = program.column(0, 1)
            program.constrain(None, program.translate(self.cost), current(self.cost) + loss)
            for edge in edges:
                program.constrain(None, program.translate(edge) + slack, 0)
            program.minimise(-slack)
            reply = self._reply(program, briefly(run), OPTIMALITY_GAP, _HELPING_WORK)
        return reply if reply is not None and program.value(slack) > 0 else None

    def regrets(self, point: Point, best: Point) -> bool:
        """Tell whether the reply in `point` is clearly worse than that in `best`."""
        least = self.cost_at(best)
        return not self.cost_at(point) <= least + REGRET * max(1.0, abs(least))

    def _reply(self, program: NonlinearProgram, run: Run, gap: float, work: float) -> Point | None:
        """Run a helping solve, which the search can do without."""
        with suppress(SolverError):
            program.solve(run, gap, work)
        return None if program.solution is None else self._relaxation.point(program)

    def _excesses(self, rows: list[Row]) -> list[Expression]:
        own = (row for row in rows if depends(row.expression, self.own))
        return [sign * (row.expression - limit) for row in own for sign, limit in row.limits()]

    def _violation(self) -> float:
        excesses = list(map(current, self.excesses))
        return max([0.0, *excesses]) if math.isfinite(sum(excesses)) else math.inf
