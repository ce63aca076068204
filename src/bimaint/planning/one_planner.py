"""What the hierarchy costs: the same model with its followers' goals dropped."""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from bimaint import display
from bimaint.errors import ModelError
from bimaint.planning.goals import criterion_of
from bimaint.planning.levels import followers_of, repair_variables
from bimaint.planning.plan import Plan
from bimaint.planning.system import system_reliability
from bimaint.planning.temporary_edits import TemporaryEdits
from bimaint.planning.time_budget import TimeBudget, no_result
from bimaint.solvers.base.levels import owned_variables
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Model


def one_planner(m: Model, budget: TimeBudget) -> Plan:
    """Return the best plan if the leader also decided for its partners, under all constraints.

    A leader that cares for some subsystems only becomes a planner for the whole system. The
    model is left as it was. If there is no such plan to compare with, the result says why.
    """
    if not (partners := partners_of(m)):
        why = "the follower is an adversary or an outsider, whom no planner commands"
        return Plan(m, no_result(why))
    with TemporaryEdits(m) as edits:
        edits.keep_values()
        if criterion_of(m).kind == "subsystems" and (system := system_reliability(m)) is not None:
            edits.set_goal(system, pyo.maximize, "system_reliability")
        try:
            edits.drop_followers(partners)
        except ModelError as error:
            return Plan(m, no_result(error))
        return Plan(m, budget.for_subproblem().attempt(m))


def partners_of(m: Model) -> list[Model]:
    """Return the followers whose work one planner would take over, judged at the model's values.

    They are those that make repairs, and those whose decisions serve both levels better than doing
    nothing would, such as an operator's production. An attacker or the weather is neither.
    """
    repairs, partners = ComponentSet(repair_variables(m)), []
    for follower in followers_of(m):
        own = Symbols(owned_variables(follower))
        if not own or not repairs.isdisjoint(own) or _serves_both(m, follower, own):
            partners.append(follower)
    return partners


def _serves_both(m: Model, follower: Model, decisions: Symbols) -> bool:
    ours, theirs = criterion_of(m), criterion_of(follower)
    if any(v.value is None for v in variables_in([ours.expression, theirs.expression])):
        return False
    our_loss, their_loss = ours.loss(), theirs.loss()
    with decisions.at(np.zeros(len(decisions))):
        return our_loss < ours.loss() and their_loss <= theirs.loss()


def hierarchy_cost(plan: Plan, one_planner: Plan) -> str:
    """Say how much worse `plan` is for the planner's goal."""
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
        best, theirs = f"{plan.goal.value:.10g}", f"{one_planner.goal.value:.10g}"
        text = f"The leader's objective is {best} under the hierarchy, {theirs} with one planner"
    if loss <= least or math.isclose(loss, least, rel_tol=SOLVER_ZERO):
        text = f"The hierarchy costs nothing: one planner does no better than {best}"
    return text + ending
