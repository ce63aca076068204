"""What the hierarchy costs: the same model with its followers' goals dropped."""

import math

import pyomo.environ as pyo

from bimaint import display
from bimaint.errors import ModelError, SolverError
from bimaint.planning.goals import criterion_of
from bimaint.planning.plan import Plan
from bimaint.planning.system import system_reliability
from bimaint.planning.temporary_edits import TemporaryEdits
from bimaint.planning.time_budget import TimeBudget
from bimaint.solvers.base.result import Result, Status
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Model


def one_planner(m: Model, budget: TimeBudget) -> Plan:
    """The best plan if the leader decided everything, under all constraints.

    A leader that cares for some subsystems only becomes a planner for the whole system. The
    model is left as it was. If it cannot be solved without its followers, the result says why.
    """
    with TemporaryEdits(m) as edits:
        edits.keep_values()
        if criterion_of(m).kind == "subsystems" and (system := system_reliability(m)) is not None:
            edits.set_goal(system, pyo.maximize, "system_reliability")
        try:
            edits.drop_followers()
            return Plan(m, budget.for_subproblem().solve(m))
        except (ModelError, SolverError) as error:
            return Plan(m, Result(status=Status.LIMIT, message=str(error).partition("\n")[0]))


def hierarchy_cost(plan: Plan, one_planner: Plan) -> str:
    """In words, how much worse `plan` is for the planner's goal."""
    if not (plan.result.certified and one_planner.result.certified):
        why = one_planner.result.message if plan.result.certified else "it has no plan"
        return f"What the hierarchy costs was not established: {why}."
    assert plan.goal is not None and one_planner.goal is not None
    proved = plan.result.status is one_planner.result.status is Status.OPTIMAL
    ending = "." if proved else " (best plans found, not proved)."
    if one_planner.goal.kind == "system":
        loss, least = plan.hazard, one_planner.hazard
        ours, theirs = display.told_apart(display.failure_probability, loss, least)
        best = display.failure_probability(loss)
        text = f"The system fails with probability {ours} under the hierarchy, {theirs} with one "
        text += "planner"
        if least:
            times = plan.failure_probability / one_planner.failure_probability
            text += f": {times:,.4g} times as likely"
    else:
        loss, least = plan.goal.loss, one_planner.goal.loss
        ours, theirs = (f"{goal.value:.10g}" for goal in (plan.goal, one_planner.goal))
        best = ours
        text = f"The leader's objective is {ours} under the hierarchy, {theirs} with one planner"
    if loss <= least or math.isclose(loss, least, rel_tol=SOLVER_ZERO):
        text = f"The hierarchy costs nothing: one planner does no better than {best}"
    return text + ending
