"""A linear follower's value function: its best reply to each choice, solved once and kept."""

from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.backends.scip import Scip, reporting_errors
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.rounding import certainly_greater, may_tie
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.tolerances import ROUNDING, SOLVER_ZERO
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearFollower

_QUICK_NODES = 2000
_STALL_SECONDS = 5.0
"""Nothing looks for Ctrl-C in a quick solve, so one that hangs is handed to the full solver."""
_MOST_REMEMBERED = 200_000


class ValueFunction:
    def __init__(self, follower: LinearFollower, run: Run) -> None:
        check_time()
        self.follower, self.run = follower, auxiliary(run, "scip")
        self.known: dict[bytes, Floats | None] = {}
        self.solver = Scip(watched=False)
        self.variables, self.constraints = self.solver.load(follower)
        # Thousands of small solves: anything but plain branching costs more than it saves.
        self.solver.switch_off("presolve", "heuristics", "separating")
        self.solver.scip.setParams(
            {
                "limits/nodes": _QUICK_NODES,
                "limits/maxorigsol": 0,
                "conflict/enable": False,
                "misc/usesymmetry": 0,
                "timing/statistictiming": False,
                "branching/pscost/priority": 100_000,
            }
        )

    def best_reply(self, point: Floats) -> Floats | None:
        """Return a best reply to the linking columns of `point`, or None if none is feasible."""
        sides = self.follower.right_sides(point)
        if (key := sides.tobytes()) not in self.known:
            if len(self.known) >= _MOST_REMEMBERED:
                self.known.clear()
            sizes = np.abs(self.follower.link_matrix) @ np.abs(point[self.follower.linking])
            error = self.follower.row_error + 2 * ROUNDING * sizes
            self.known[key] = self._solve(replace(self.follower, row_upper=sides, row_error=error))
        return self.known[key]

    def is_best_reply(self, point: Floats) -> bool:
        follower, reply = self.follower, self.best_reply(point)
        return reply is not None and not certainly_greater(
            follower.cost @ point[follower.own], follower.cost @ reply, follower.tie_error(reply)
        )

    def _solve(self, program: LinearFollower) -> Floats | None:
        self.run.check()
        scip = self.solver.scip
        scip.freeTransform()
        with reporting_errors():
            for constraint, limit in zip(self.constraints, program.row_upper.tolist(), strict=True):
                scip.chgRhs(constraint, limit)
        verdict = self.solver.optimize(self.run.within(_STALL_SECONDS))
        if verdict == "infeasible":
            return None
        if verdict == "optimal" and (values := self.solver.best_values(self.variables)) is not None:
            reply = program.rounded(values)
            error = program.tie_error(reply) + SOLVER_ZERO
            is_tight = may_tie(program.cost @ reply, self.solver.bound, error)
            if is_tight and not program.broken_rows(reply).any():
                return reply
        found = program.solve(self.run)
        if found.verdict in ("optimal", "infeasible"):
            return found.x
        self.run.check()
        raise Stopped("a follower's best reply could not be established")
