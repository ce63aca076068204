"""Single-level linear models, and linear followers solved alone for the certificate."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.exact_milp import solve_exactly
from bimaint.solvers.backends.linear_form import LinearForm, linear_form, row_sums
from bimaint.solvers.backends.milp_scaling import (
    objective_unit,
    scaled_cost,
    scaled_rows,
    whole_bound,
)
from bimaint.solvers.backends.registry import MILP_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.problem import Problem, variables_in
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import (
    EXACT_GAP,
    FEASIBILITY,
    OPTIMALITY_GAP,
    ROUNDING,
    SOLVER_FEASIBILITY,
    SOLVER_ZERO,
)
from bimaint.solvers.base.types import Floats, Variable

# A held continuous variable comes from a solver, so 2.9999999999 may stand for 3.
_HELD_NOISE = SOLVER_ZERO
_HELD_TOLERANCES = (SOLVER_FEASIBILITY, FEASIBILITY / 2)


def _prepare(problem: Problem, run: Run) -> Search:
    if problem.followers:
        raise Declined(f"{problem.followers[0].name} is a follower")
    form = linear_form(problem)
    return lambda: _solve(problem, form, run)


def _solve(problem: Problem, form: LinearForm, run: Run) -> Outcome:
    program, noise = form.program, _held_sizes(problem, form)
    cost, divisor, whole = scaled_cost(program.cost, program.integer)
    slack = ROUNDING * form.row_size + _HELD_NOISE * noise
    # The leader's choice may leave a follower no room at all, give or take a tolerance.
    gives = (row_sums(program, ~program.integer[program.entry_column]) > 0) | (
        row_sums(program, np.abs(program.entry_value)) == 0
    )
    for tolerance in (0.0, *_HELD_TOLERANCES) if (noise * gives).any() else (0.0,):
        room = tolerance * noise * gives
        widened = replace(
            program,
            cost=cost,
            offset=form.offsets[0] / divisor if run.gap else 0.0,
            row_lower=program.row_lower - room,
            row_upper=program.row_upper + room,
        )
        scaled, whole_rows, divisors = scaled_rows(widened, slack)
        forgiven = np.where(whole_rows, 0, slack / divisors)
        found = solve_exactly(scaled, forgiven, run, relative_gap=run.gap or 0.0, start=run.start)
        if found.verdict != "infeasible":
            break

    solver = run.solver or "highs"
    if found.verdict in ("infeasible", "unbounded"):
        return Outcome(proved=found.verdict, solver=solver)
    bound = None
    if math.isfinite(found.bound):
        least = whole_bound(found.bound) if whole else found.bound
        if found.x is not None and (whole or program.integer.all()):
            reached = float(cost @ found.x)
            least = (
                reached
                if found.verdict == "optimal" and reached - least < SOLVER_FEASIBILITY
                else least
            )
            least = min(least, reached)
        bound = problem.leader.sense * (least * divisor + form.offsets[0])
    failed = found.verdict == "stopped" and not run.stopped
    cause = "stopped where its options told it to" if run.options else "could not solve it"
    size = float(np.abs(form.program.cost) @ np.abs(found.x)) if found.x is not None else 0.0
    exact = whole or bool(program.integer.all())
    return Outcome(
        point=found.x,
        bound=bound,
        tolerance=EXACT_GAP if exact else OPTIMALITY_GAP,
        unit=max(divisor, size) if exact else objective_unit(form.program.cost),
        solver=solver,
        message=f"{solver} {cause}" if failed else "",
        try_next=failed,
    )


def _held_sizes(problem: Problem, form: LinearForm) -> Floats:
    """For each row that holds another level's continuous variable, its size; for the rest, 0."""

    def held(variables: list[Variable]) -> bool:
        return any(id(v) not in problem.position and v.is_continuous() for v in variables)

    if not held(problem.leader.mentioned):
        return np.zeros(len(form.constraints))
    rows = [held(variables_in([constraint.expr])) for constraint in form.constraints]
    return np.where(rows, np.maximum(1.0, form.row_size), 0.0)


METHOD = Method(
    name="milp",
    family="exact",
    summary="a single-level linear or mixed-integer linear program",
    solvers=MILP_SOLVERS,
    prepare=_prepare,
)
