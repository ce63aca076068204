"""Solve a linear bilevel problem by the search that its structure allows."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.exact_milp import solve_exactly
from bimaint.solvers.backends.linear_form import row_sums
from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.backends.milp_scaling import whole_bound
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel
from bimaint.solvers.methods.branch_and_cut.branch_and_cut import Tree
from bimaint.solvers.methods.branch_and_cut.incumbent import Incumbent
from bimaint.solvers.methods.branch_and_cut.knapsack_interdiction import (
    find_knapsack,
    solve_knapsack,
)
from bimaint.solvers.methods.branch_and_cut.unbounded import branch_along, improving_ray
from bimaint.solvers.methods.branch_and_cut.value_function import own_program

_MOST_RAYS = 200
_MOST_COLUMNS_WITHOUT_PRESOLVE = 300
_FIRST_TURN = 50_000
"""In SCIP's work. It is long, since the other methods seldom do better on these problems."""


def search(bilevel: LinearBilevel, run: Run) -> Turns:
    run, program = replace(run, solver="scip"), bilevel.program
    helping = auxiliary(run, "scip")
    empty = row_sums(program, np.abs(program.entry_value)) == 0
    if (
        (program.lower > program.upper).any()
        or (program.row_lower > program.row_upper).any()
        or (empty & ((program.row_lower > 0) | (program.row_upper < 0))).any()
    ):
        return _outcome(bilevel, None, math.inf)
    if any(improving_ray(own_program(f), helping) is not None for f in bilevel.followers):
        reason = "a follower is unbounded, so it never has a best reply"
        return _outcome(bilevel, None, math.inf, reason)

    start = None if run.start is None else run.start[bilevel.kept]
    if not bilevel.followers and not 0 < len(program.cost) <= _MOST_COLUMNS_WITHOUT_PRESOLVE:
        program = replace(program, offset=bilevel.offset / bilevel.divisor if run.gap else 0.0)
        found = solve_exactly(program, bilevel.slack, run, relative_gap=run.gap or 0, start=start)
        if found.verdict in ("infeasible", "unbounded"):
            return Outcome(proved=found.verdict, solver="scip")
        reason = run.why_stopped if run.stopped else "SCIP could not solve it"
        return _outcome(bilevel, found.x, found.bound, reason)
    if (knapsack := find_knapsack(bilevel)) is not None:
        point, lower_bound = solve_knapsack(knapsack, bilevel, run)
        return replace(_outcome(bilevel, point, lower_bound, run.why_stopped), solver="")

    incumbent, parts = Incumbent(bilevel, run), deque([bilevel])
    lower_bound, rays, reason, work = math.inf, 0, "", _FIRST_TURN
    try:
        if start is not None:
            incumbent.offer(incumbent.rounded(start))
        while parts:
            part = parts.popleft()
            if (ray := improving_ray(part.program, helping)) is None:
                tree = Tree(part, incumbent, run)
                while not tree.search(work):
                    so_far = min(lower_bound, tree.lower_bound, incumbent.cutoff)
                    yield _outcome(bilevel, incumbent.point, -math.inf if parts else so_far)
                    work *= 2
                lower_bound, reason = min((lower_bound, reason), (tree.lower_bound, tree.reason))
            elif (rays := rays + 1) > _MOST_RAYS:
                raise Stopped("the relaxation stays unbounded: give the variables bounds")
            elif (smaller := branch_along(part, ray, incumbent, helping)) is None:
                return Outcome(proved="unbounded", solver="scip")
            else:
                parts += smaller
    except Stopped as stop:
        lower_bound, reason = -math.inf, str(stop)
    lower_bound = min(lower_bound, incumbent.cutoff)
    if lower_bound < math.inf and run.stopped:
        reason = run.why_stopped
    return _outcome(bilevel, incumbent.point, lower_bound, reason)


def _outcome(
    bilevel: LinearBilevel, point: Floats | None, lower_bound: float, reason: str = ""
) -> Outcome:
    if lower_bound == math.inf:
        return Outcome(proved="infeasible", solver="scip", message=reason)
    bound = None
    if math.isfinite(lower_bound):
        lower_bound = whole_bound(lower_bound) if bilevel.whole_cost else lower_bound
        bound = bilevel.sense * (lower_bound * bilevel.divisor + bilevel.offset)
    return Outcome(
        point=None if point is None else bilevel.restore(point),
        bound=bound,
        unit=bilevel.unit,
        solver="scip",
        message=reason,
        try_next=True,
    )
