"""Single-level linear models, and linear followers solved alone for the certificate."""

from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.exact_milp import ExactMilp, nearest_to_one
from bimaint.solvers.backends.linear_form import linearised
from bimaint.solvers.backends.registry import MILP_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import (
    EXACT_GAP,
    FEASIBILITY,
    OPTIMALITY_GAP,
    SOLVER_FEASIBILITY,
    SOLVER_ZERO,
)
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.units import power_of_two

_VISIBLE_COST = 4 * SOLVER_FEASIBILITY / EXACT_GAP
"""With costs this large, a solver's tolerance is less than the gap that is claimed for integers."""


def _prepare(form: Form, run: Run) -> Search:
    if form.followers:
        follower = form.objectives[1].owner
        raise Declined(f"it takes only models without a follower, and {follower} is one")
    form = linearised(form)
    return lambda: _solve(form, run)


def _solve(form: Form, run: Run) -> Outcome:
    # A leader's continuous choice may leave a follower no slack at all, give or take a tolerance.
    sizes = np.zeros(len(form.rows))
    for index, row in enumerate(form.rows):
        if row.noise and not (row.linear and form.integer[row.columns].all()):
            sizes[index] = row.noise / SOLVER_ZERO
    for tolerance in 0.0, SOLVER_FEASIBILITY, FEASIBILITY / 2:
        program = ExactMilp.of(form, tolerance * sizes)
        if form.integer.all() and not program.integral_cost:
            factor = power_of_two(max(1.0, _VISIBLE_COST / np.abs(program.cost).max()))
            program = replace(program, cost=factor * program.cost, divisor=program.divisor / factor)
        found = program.solve(run, run.start)
        if found.verdict != "infeasible" or not sizes.any():
            break

    solver = run.solver or "highs"
    if found.verdict in ("infeasible", "unbounded"):
        return Outcome(proved=found.verdict, solver=solver)
    least, tolerance = found.bound, OPTIMALITY_GAP
    unit = nearest_to_one(form.objective.linear.values())
    if found.x is not None and (program.integral_cost or form.integer.all()):
        reached = float(program.cost @ found.x)
        if reached - least < (SOLVER_FEASIBILITY if found.verdict == "optimal" else 0.0):
            least = reached
        size = float(np.abs(program.cost) @ np.abs(found.x))
        tolerance, unit = EXACT_GAP, abs(program.divisor) * max(1.0, size)
    failed = found.verdict == "stopped" and not run.stopped
    cause = "stopped where its options told it to" if run.options else "could not solve it"
    return Outcome(
        point=found.x,
        bound=program.objective_bound(least),
        tolerance=tolerance,
        unit=unit,
        solver=solver,
        message=f"{solver} {cause}" if failed else "",
        try_next=failed,
    )


METHOD = Method(
    name="milp",
    family="exact",
    summary="a single-level linear or mixed-integer linear program",
    solvers=MILP_SOLVERS,
    prepare=_prepare,
)
