"""HiGHS for thousands of small LPs in a row, each solved from an earlier one's basis.

A thread has one instance of HiGHS, and a program keeps only a basis for each thread. Loading the
arrays anew costs about as much as changing a few entries.
"""

import threading

import highspy
import numpy as np

from bimaint.solvers.backends.milp import Milp, MilpSolution, Verdict
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_ZERO, SUM_NOISE

_ROWWISE, _MINIMISE = 2, 1
_DEVEX = 1
"""Steepest edge would spend more on its first weights than a warm solve takes."""
_ERROR, _STATUS = highspy.HighsStatus.kError, highspy.HighsModelStatus
_VERDICTS: dict[object, Verdict] = {
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
}


class _Instance(threading.local):
    def __init__(self) -> None:
        self.highs = highspy.Highs()
        for name, value in {
            "output_flag": False,
            "presolve": "off",
            "simplex_dual_edge_weight_strategy": _DEVEX,
            "small_matrix_value": SUM_NOISE,
            "dual_feasibility_tolerance": SOLVER_ZERO,
        }.items():
            self.highs.setOptionValue(name, value)


_instance = _Instance()


class WarmProgram(threading.local):
    """Linear programs of one shape, whose entries are sorted by row. Integrality is ignored."""

    def __init__(self) -> None:
        self.basis: highspy.HighsBasis | None = None

    def solve(self, milp: Milp, run: Run) -> MilpSolution:
        """Solve, and once more from scratch if that fails."""
        highs, count = _instance.highs, len(milp.cost)
        sizes = count, len(milp.row_lower), len(milp.entry_value)
        vectors = milp.cost, milp.lower, milp.upper, milp.row_lower, milp.row_upper
        matrix = milp.row_starts, milp.entry_column, milp.entry_value
        program = *sizes, _ROWWISE, _MINIMISE, 0.0, *vectors, *matrix, np.zeros(count, np.int32)
        if run.stopped or highs.passModel(*program) == _ERROR:
            return MilpSolution("stopped")
        if self.basis is not None:
            highs.setBasis(self.basis)
        highs.setOptionValue("time_limit", highs.getRunTime() + run.remaining)
        highs.run()
        if (status := highs.getModelStatus()) in (_STATUS.kOptimal, _STATUS.kModelEmpty):
            self.basis, solution = highs.getBasis(), highs.getSolution()
            x, duals = np.array(solution.col_value), np.array(solution.row_dual)
            return MilpSolution("optimal", x, highs.getObjectiveValue(), duals)
        if status == _STATUS.kInfeasible or self.basis is None:
            return MilpSolution(_VERDICTS.get(status, "stopped"))
        self.basis = None
        return self.solve(milp, run)
