"""A nonlinear program over Pyomo's variables, which SCIP solves globally."""

import math
from collections.abc import Mapping

import pyscipopt

from bimaint.solvers.backends.milp import Verdict, finite
from bimaint.solvers.backends.scip import Scip, reporting_errors
from bimaint.solvers.backends.scip_expressions import Translation, is_linear
from bimaint.solvers.backends.scip_internals import Symbol
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY
from bimaint.solvers.base.types import Expression, Variable

_SMALL = 100
"""With more columns and rows than this, a node counts for more work in proportion."""
_SUB_SEARCHES = ("alns", "rins", "rens", "crossover", "gins", "nlpdiving", "undercover")
"""Heuristics that start a search of their own, which costs more than a small program's."""
_CLOSER, _WORK_FOR_CLOSER_GAP = 20, 500
"""A gap this many times closer is usually free, and now and then out of reach."""


class NonlinearProgram(Scip):
    """Pyomo variables that were not added are constants at their values."""

    def __init__(self, variables: list[Variable], feasibility: float = SOLVER_FEASIBILITY) -> None:
        super().__init__(feasibility)
        self.symbols: dict[int, Symbol] = {}
        self._feasibility = feasibility
        # Squares are not multiplied out, which could make odd powers: see `scip_expressions`.
        self.scip.setParam("expr/pow/expandmaxexponent", 1)
        self._copies: dict[str, Symbol] = {}
        self._parts: dict[str, tuple[Symbol, Symbol]] = {}
        """The columns of `column_for` and of `parts_of`, by their expression's text."""
        self._contradictory = False
        self._epigraph: Symbol = None
        self.verdict: Verdict = "stopped"
        self.proved_bound = -math.inf
        """Infinite if the program is infeasible."""
        self.solution: Symbol = None
        """The one that `value` reads; after `solve`, SCIP's best if it has any."""
        for variable in variables:
            self.add_variable(variable)

    def add_variable(self, variable: Variable) -> Symbol:
        column = self.column(*variable.bounds, "I" if variable.is_integer() else "C")
        self.symbols[id(variable)] = column
        return column

    def column(self, lower: float | None, upper: float | None, kind: str = "C") -> Symbol:
        if lower is not None and upper is not None and lower > upper:
            self._contradictory, upper = True, lower
        return super().column(lower, upper, kind)

    def constrain(self, lower: float | None, body: Symbol, upper: float | None) -> None:
        check_time()
        lower, upper = (None if end is None else finite(end) for end in (lower, upper))
        if isinstance(body, float):
            slack = self._feasibility * max(1.0, abs(body))
            self._contradictory |= lower is not None and not body >= lower - slack
            self._contradictory |= upper is not None and not body <= upper + slack
        elif lower is not None or upper is not None:
            with reporting_errors():
                self.scip.addCons(pyscipopt.ExprCons(body, lower, upper))

    def complement(self, column: Symbol, slack: Symbol) -> None:
        """Require that the slack is not negative, and that it or the column is 0."""
        copy = self.column(0, None)
        self.constrain(0, copy - slack, 0)
        self.scip.addConsSOS1([column, copy])

    def minimise(self, cost: Symbol, lowest: float | None = None) -> None:
        """Set the objective. Costs below `lowest` count as equal to it, so none is unbounded."""
        if isinstance(cost, float):
            cost = pyscipopt.Expr() + cost
        if lowest is not None or not is_linear(cost):
            self._epigraph = level = self.column(lowest, None)
            self.constrain(None, cost - level, 0)
            cost = level
        with reporting_errors():
            self.scip.setObjective(cost)

    def start_from(self, variables: list[Variable], cost: float) -> None:
        """Offer the variables' current values, at which the objective is `cost`."""
        values = [(self.symbols[id(variable)], variable.value) for variable in variables]
        if self._epigraph is not None:
            values.append((self._epigraph, cost))
        self.suggest(values)

    def solve(self, run: Run, gap: float, work: float = math.inf, users_gap: float = 0.0) -> None:
        """Solve to a `gap` relative to the objective or 1. After a pause, go on.

        Raises:
            SolverError: SCIP broke down.
        """
        if self._contradictory:
            self.verdict, self.proved_bound = "infeasible", math.inf
            return
        if not self.work:
            self._weight = max(1.0, (self.scip.getNVars() + self.scip.getNConss()) / _SMALL)
            if self._weight == 1:
                self.scip.setParams({f"heuristics/{name}/freq": -1 for name in _SUB_SEARCHES})
        end, self.paused = self.work + work, False
        for wanted, until in ((gap / _CLOSER, min(end, _WORK_FOR_CLOSER_GAP)), (gap, end)):
            if self.work < until and not run.stopped:
                self.set_gaps(wanted, max(wanted, users_gap))
                self.verdict = self.optimize(run, until - self.work)
                if not self.paused:
                    break
        if self.verdict != "unbounded" and self.scip.getStage() > pyscipopt.SCIP_STAGE.PROBLEM:
            self.proved_bound = math.inf if self.verdict == "infeasible" else self.bound
            self.solution = self.scip.getBestSol() if self.scip.getNSols() else None

    def propagated_bounds(
        self, variables: list[Variable], run: Run
    ) -> list[tuple[float, float]] | None:
        """Return the bounds that presolve derives, or None if there is no feasible point."""
        self._keep_all_points()
        self.scip.setParam("limits/nodes", 0)
        if self._contradictory or self.optimize(run) == "infeasible":
            return None
        if self.scip.getStatus() != "nodelimit":
            return [(-math.inf, math.inf)] * len(variables)
        columns = (self.scip.getTransformedVar(self.symbols[id(v)]) for v in variables)
        return [(column.getLbGlobal(), column.getUbGlobal()) for column in columns]

    def is_infeasible_at_root(self, run: Run) -> bool:
        self._keep_all_points()
        self.scip.setParam("limits/nodes", 1)
        return self._contradictory or self.optimize(run) == "infeasible"

    def _keep_all_points(self) -> None:
        self.switch_off("heuristics")
        self.scip.setParams({"misc/allowweakdualreds": False, "misc/allowstrongdualreds": False})
        self.scip.setParam("misc/usesymmetry", 0)

    def value(self, symbol: Symbol) -> float:
        return symbol if isinstance(symbol, float) else float(self.solution[symbol])

    def value_of(self, expression: Expression) -> float:
        """Evaluate a Pyomo variable or a linear expression at the solution."""
        return self.value(self.translate(expression))

    def translate(
        self, expression: Expression, instead: Mapping[int, Symbol] | None = None
    ) -> Symbol:
        """Return a float or a SCIP expression. `instead` gives other meanings to some variables."""
        symbols = self.symbols | dict(instead) if instead else self.symbols
        return Translation(symbols, self, within_bounds=not instead).of(expression)

    def column_for(self, symbol: Symbol) -> Symbol:
        """Return a column that equals the expression."""
        if (key := repr(symbol)) not in self._copies:
            self._copies[key] = self.column(None, None)
            self.constrain(0, self._copies[key] - symbol, 0)
        return self._copies[key]

    def parts_of(self, symbol: Symbol) -> tuple[Symbol, Symbol]:
        """Return columns for max(symbol, 0) and max(−symbol, 0)."""
        if (key := repr(symbol)) not in self._parts:
            self._parts[key] = above, below = self.column(0, None), self.column(0, None)
            self.constrain(0, above - below - symbol, 0)
            self.scip.addConsSOS1([above, below])
        return self._parts[key]
