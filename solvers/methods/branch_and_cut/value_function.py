"""A linear follower's value function: its best reply to each choice, solved once and kept."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.exact_milp import broken_rows, solve_exactly
from bimaint.solvers.backends.milp import Milp, auxiliary
from bimaint.solvers.backends.scip import INFINITY, Scip, reporting_errors
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.tolerances import FEASIBILITY, ROUNDING, SOLVER_ZERO
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearFollower

_QUICK_NODES = 2000
_STALL_SECONDS = 5.0
"""Nothing looks for Ctrl-C in a quick solve, so one that hangs is handed to the full solver."""
_MOST_REMEMBERED = 200_000


class ValueFunction:
    def __init__(self, follower: LinearFollower, run: Run) -> None:
        self.follower, self.run = follower, auxiliary(run, "scip")
        self.program = own_program(follower)
        ends = np.clip([follower.lower, follower.upper], -INFINITY, INFINITY)[:, None]
        self.least = (follower.own_matrix * ends).min(axis=0).sum(axis=1)
        self.known: dict[bytes, Floats | None] = {}
        self.solver = Scip(watched=False)
        self.scip = self.solver.scip
        self.variables, self.constraints = self.solver.load(self.program)
        # Thousands of small solves: anything but plain branching costs more than it saves.
        self.solver.switch_off("presolve", "heuristics", "separating")
        self.scip.setParams(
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
        """A best reply to the linking columns of `point`; None if it has no feasible one."""
        room = self.follower.room(point)
        if (key := room.tobytes()) not in self.known:
            if len(self.known) >= _MOST_REMEMBERED:
                self.known.clear()
            sizes = np.abs(self.follower.limit) + np.abs(self.follower.limit - room)
            self.known[key] = self._solve(room, 2 * ROUNDING * sizes)
        return self.known[key]

    def is_best_reply(self, point: Floats) -> bool:
        follower, reply = self.follower, self.best_reply(point)
        if reply is None:
            return False
        best = float(follower.cost @ reply)
        return bool(follower.cost @ point[follower.own] <= best + follower.tolerance_at(best))

    def _solve(self, room: Floats, slack: Floats) -> Floats | None:
        self.run.check()
        scip, program = self.scip, replace(self.program, row_upper=room)
        if (self.least > room + slack + FEASIBILITY).any():
            return None
        scip.freeTransform()
        with reporting_errors():
            for constraint, limit in zip(self.constraints, room.tolist(), strict=True):
                scip.chgRhs(constraint, limit)
        self.solver.optimize(self.run.within(_STALL_SECONDS))
        if scip.getStatus() == "infeasible":
            return None
        if scip.getStatus() == "optimal":
            solution = scip.getBestSol()
            reply = np.array([solution[variable] for variable in self.variables])
            reply = np.where(program.integer, np.round(reply) + 0.0, reply)
            value = float(program.cost @ reply)
            drift = abs(value - scip.getDualbound())
            if drift <= self.follower.tolerance_at(value) + SOLVER_ZERO and not any(
                broken_rows(program, reply, slack)
            ):
                return np.asarray(np.clip(reply, program.lower, program.upper))
        found = solve_exactly(program, slack, self.run)
        if found.verdict in ("optimal", "infeasible"):
            return found.x
        self.run.check()
        raise Stopped("a follower's best reply could not be established")


def own_program(follower: LinearFollower) -> Milp:
    """The follower's problem when its linking columns are 0."""
    rows, columns = np.nonzero(follower.own_matrix)
    return Milp(
        cost=follower.cost,
        lower=follower.lower,
        upper=follower.upper,
        integer=follower.integer,
        entry_row=rows,
        entry_column=columns,
        entry_value=follower.own_matrix[rows, columns],
        row_lower=np.full(len(follower.limit), -math.inf),
        row_upper=follower.limit,
    )
