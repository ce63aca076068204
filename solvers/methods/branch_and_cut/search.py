"""Solve a linear bilevel problem by the search that its structure allows."""

import math
from collections import deque
from dataclasses import replace

from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel
from bimaint.solvers.methods.branch_and_cut.incumbent import CheckedIncumbent
from bimaint.solvers.methods.branch_and_cut.knapsack_interdiction import find_knapsack
from bimaint.solvers.methods.branch_and_cut.tree import ScipTree
from bimaint.solvers.methods.branch_and_cut.unbounded import branch_along, improving_ray

_MOST_RAYS = 200
_MOST_COLUMNS_WITHOUT_PRESOLVE = 300
_FIRST_TURN = 50_000
"""In SCIP's work. It is long, since the other methods seldom do better on these problems."""


def search(bilevel: LinearBilevel, run: Run) -> Turns:
    run, helping = replace(run, solver="scip"), auxiliary(run, "scip")

    def outcome(
        point: Floats | None, bound: float, reason: str, cutoff: float = math.inf
    ) -> Outcome:
        if bound == cutoff == math.inf:
            return Outcome(proved="infeasible", solver="scip", message=reason)
        return Outcome(
            point=None if point is None else bilevel.reduction.postsolve(point),
            bound=bilevel.objective_bound(bound, cutoff),
            unit=bilevel.unit,
            solver="scip",
            message=run.why_stopped if run.stopped else reason,
            try_next=True,
        )

    if bilevel.is_contradictory(bilevel.row_error.max(initial=0.0)):
        return Outcome(proved="infeasible", solver="scip")
    if any(improving_ray(follower, helping) is not None for follower in bilevel.followers):
        return outcome(None, math.inf, "a follower is unbounded, so it never has a best reply")

    start = None if run.start is None else bilevel.reduction.project(run.start)
    if not bilevel.followers and not 0 < len(bilevel.cost) <= _MOST_COLUMNS_WITHOUT_PRESOLVE:
        found = bilevel.solve(run, start)
        if found.verdict in ("infeasible", "unbounded"):
            return Outcome(proved=found.verdict, solver="scip")
        return outcome(found.x, found.bound, "SCIP could not solve it")
    if (knapsack := find_knapsack(bilevel)) is not None:
        return replace(outcome(*knapsack.solve(run), ""), solver="")

    best, parts = CheckedIncumbent(bilevel, run), deque([bilevel])
    bound, rays, reason, work = math.inf, 0, "", _FIRST_TURN
    try:
        if start is not None:
            best.check(bilevel.rounded(start))
        while parts:
            part = parts.popleft()
            if (ray := improving_ray(part, helping)) is None:
                tree = ScipTree(part, best, run)
                while not tree.search(work):
                    so_far = -math.inf if parts else min(bound, tree.lower_bound)
                    yield outcome(best.solution, so_far, "", best.cutoff)
                    work *= 2
                bound, reason = min((bound, reason), (tree.lower_bound, tree.reason))
            elif (rays := rays + 1) > _MOST_RAYS:
                raise Stopped("the relaxation stays unbounded: give the variables bounds")
            elif (smaller := branch_along(part, ray, best, helping)) is None:
                return Outcome(proved="unbounded", solver="scip")
            else:
                parts += smaller
    except Stopped as stop:
        bound, reason = -math.inf, str(stop)
    return outcome(best.solution, bound, reason, best.cutoff)
