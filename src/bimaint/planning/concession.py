"""Let the leader give way to its followers by a stated amount.

This is the ε-constraint method: the leader's goal becomes a constraint and the followers' goal the
objective. Each follower still gives a best reply. Under the pessimistic rule that constraint must
hold for every best reply, like any other of the leader's.
"""

import math
import time
from dataclasses import replace

from bimaint.errors import InputError
from bimaint.planning.goals import Criterion, criterion_of, follower_criterion
from bimaint.planning.levels import followers_of, problem_of, repairers, shared_subsystems
from bimaint.planning.temporary_edits import TemporaryEdits, restore_values, saved_values
from bimaint.planning.time_budget import TimeBudget, no_result
from bimaint.solvers.base.result import Result, Status
from bimaint.solvers.base.types import Model
from bimaint.solvers.engine import certify


def solve_with_concession(model: Model, fraction: float, budget: TimeBudget) -> Result:
    """Do best for the followers while the leader's goal worsens by at most `fraction`.

    The result's objective and bound are the followers'. It is optimal only if the leader's best,
    which the concession is measured from, was proved too.
    """
    if not fraction >= 0:
        raise InputError(f"the concession must be a fraction, 0 or more, not {fraction}")
    if fraction and not followers_of(model):
        raise InputError(f"the {model.local_name} model has no follower to concede to")
    started, first = time.monotonic(), budget.solve(model)
    if not (fraction and first.certified):
        return first
    leader, followers = criterion_of(model), follower_criterion(model)
    strict, before = saved_values(model), followers.loss()
    result = best_for_follower(model, leader.conceding(leader.loss(), fraction), budget)
    if not result.certified or followers.loss() >= before:
        restore_values(strict)
        if result.status is first.status is Status.OPTIMAL:
            result = replace(first, message="the concession gains the follower nothing")
        else:
            result = _unproved(first, first if result.status is Status.OPTIMAL else result)
    elif first.status is not Status.OPTIMAL:
        result = _unproved(result, first)
    return replace(result, seconds=time.monotonic() - started)


def best_for_follower(model: Model, most_loss: float, budget: TimeBudget) -> Result:
    """Do best for the followers within this loss for the leader. No plan is better for both."""
    leader, followers = criterion_of(model), follower_criterion(model)

    def serve_the_followers(edits: TemporaryEdits) -> None:
        edits.set_goal(followers.expression, followers.sense)
        if most_loss < math.inf and leader.varies:
            edits.require(leader.at_most(most_loss))

    with TemporaryEdits(model) as edits:
        serve_the_followers(edits)
        result = budget.solve(model)
    ignores_replies = _has_own_subsystems_for_goal(model, leader)
    # That solve had no reason to pick, of equally good replies, the one that harms the leader.
    needs_worst = budget.options.get("pessimistic") and not ignores_replies
    if result.status is not Status.OPTIMAL and not (needs_worst and result.certified):
        return result
    found, conceded = saved_values(model), leader.loss()
    # The leader takes up what the followers leave.
    with TemporaryEdits(model) as edits:
        if ignores_replies and followers.factors:
            edits.fix(v for level in problem_of(model).followers for v in level.variables)
        elif math.isfinite(followers.loss()) and followers.varies:
            edits.require(followers.at_most(followers.loss()))
        last = budget.solve(model)
    if last.certified and (needs_worst or leader.loss() <= conceded):
        with TemporaryEdits(model) as edits:
            serve_the_followers(edits)
            if certificate := certify(model):
                values = {**result.values, **last.values}
                return replace(result, certificate=certificate, values=values)
    restore_values(found)
    return no_result(last.message) if needs_worst else result


def _has_own_subsystems_for_goal(model: Model, leader: Criterion) -> bool:
    own = {i for i, level in repairers(model).items() if level is model}
    own.difference_update(shared_subsystems(model))
    return leader.kind == "subsystems" and all(factor.index() in own for factor in leader.factors)


def _unproved(result: Result, cause: Result) -> Result:
    return replace(
        result, status=Status.FEASIBLE, message=cause.message, termination=cause.termination
    )
