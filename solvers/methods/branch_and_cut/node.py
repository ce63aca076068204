"""SCIP's current node as arrays, and the cuts and branchings that can be applied to it."""

from functools import cached_property

import numpy as np
import pyscipopt

from bimaint.solvers.backends.milp import Milp
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.branch_and_cut.intersection_cuts import Cone, Cut, make_cone

_MOST_CONE_ENTRIES = 200_000


class ScipRelaxation:
    """The high-point relaxation inside SCIP once the search has begun. Presolving must be off."""

    def __init__(
        self, scip: pyscipopt.Model, originals: list[pyscipopt.Variable], program: Milp
    ) -> None:
        self.scip, self.program = scip, program
        self.variables = [scip.getTransformedVar(variable) for variable in originals]
        self._columns = {v.getIndex(): column for column, v in enumerate(self.variables)}

    @cached_property
    def lp_columns(self) -> Indices:
        """The point's column for each column of the LP."""
        return np.array([self._columns[c.getVar().getIndex()] for c in self.scip.getLPColsData()])

    def add_local_cut(self, cut: Cut) -> bool:
        """Add the cut, and tell whether it leaves the node infeasible."""
        scip = self.scip
        row = scip.createEmptyRowUnspec("cut", lhs=cut.lower, local=scip.getDepth() > 0)
        scip.cacheRowExtensions(row)
        columns = np.flatnonzero(cut.row)
        for column, value in zip(columns.tolist(), cut.row[columns].tolist(), strict=True):
            scip.addVarToRow(row, self.variables[column], value)
        scip.flushRowExtensions(row)
        infeasible = scip.addCut(row, forcecut=True)
        scip.releaseRow(row)
        return bool(infeasible)

    def add_global_cut(self, cut: Cut) -> None:
        columns = np.flatnonzero(cut.row).tolist()
        body = pyscipopt.quicksum(float(cut.row[p]) * self.variables[p] for p in columns)
        self.scip.addCons(body >= cut.lower, initial=False, removable=True)


class ScipNode:
    """The current node, valid until the LP is solved again."""

    def __init__(self, relaxation: ScipRelaxation) -> None:
        self.relaxation, self.scip = relaxation, relaxation.scip
        self.point = np.array([variable.getLPSol() for variable in relaxation.variables])
        self.value = float(relaxation.program.cost @ self.point)

    @cached_property
    def lower(self) -> Floats:
        return np.array([variable.getLbLocal() for variable in self.relaxation.variables])

    @cached_property
    def upper(self) -> Floats:
        return np.array([variable.getUbLocal() for variable in self.relaxation.variables])

    def unfixed(self, columns: Indices) -> Indices:
        return columns[self.lower[columns] < self.upper[columns]]

    def breaks(self, cut: Cut) -> bool:
        """Tell whether it fails by more than SCIP's tolerance, lest the same point come back."""
        activity = cut.row @ self.point
        return bool(
            cut.lower - activity > 2 * SOLVER_FEASIBILITY * max(1, abs(cut.lower), abs(activity))
        )

    @cached_property
    def cone(self) -> Cone | None:
        scip, width = self.scip, len(self.point)
        solved = scip.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.OPTIMAL
        if not solved or not scip.isLPSolBasic() or scip.getNLPCols() != width:
            return None
        columns, basis = self.relaxation.lp_columns, scip.getLPBasisInd()
        basic = columns[[index for index in basis if index >= 0]]
        if len(basic) * width > _MOST_CONE_ENTRIES:
            return None
        loose = {-index - 1 for index in basis if index < 0}
        rows = [row for index, row in enumerate(scip.getLPRowsData()) if index not in loose]
        tight, sides = np.zeros((len(rows), width)), np.empty((len(rows), 3))
        for index, row in enumerate(rows):
            tight[index, columns[[column.getLPPos() for column in row.getCols()]]] = row.getVals()
            sides[index] = row.getLhs(), row.getRhs(), row.getConstant()
        low, high = sides[:, 0] - sides[:, 2], sides[:, 1] - sides[:, 2]
        activity = tight @ self.point
        at_high = high - activity <= activity - low
        tight[~at_high] *= -1
        limits = np.where(at_high, high, -low)
        return make_cone(self.point, self.lower, self.upper, basic, tight, limits, low == high)

    def branch(self, column: int) -> None:
        """Split on an integer column, around its present value."""
        value = min(max(round(self.point[column]), self.lower[column]), self.upper[column])
        self.scip.branchVarVal(self.relaxation.variables[column], value)
