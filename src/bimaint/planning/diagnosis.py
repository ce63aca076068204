"""Say which requirement of an infeasible model cannot be met, and what is reachable."""

import math
from collections.abc import Iterable
from contextlib import suppress

import pyomo.environ as pyo

from bimaint import display
from bimaint.errors import ModelError
from bimaint.planning.budgets import budget_rows, rounded, value_of
from bimaint.planning.conflicts import Requirement, conflict_among, is_feasible, requirements_of
from bimaint.planning.goals import criterion_of
from bimaint.planning.levels import followers_of, level_of
from bimaint.planning.plan import Plan, TrialPlan
from bimaint.planning.temporary_edits import TemporaryEdits
from bimaint.planning.time_budget import TimeBudget
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.rounding import certainly_greater, rounding_error
from bimaint.solvers.base.types import Expression, Model


def why_infeasible(m: Model, budget: TimeBudget) -> str:
    """Say why a model that was proved infeasible is so. The model is left as it was."""
    every, has_followers = requirements_of(m), bool(followers_of(m))
    with TemporaryEdits(m) as edits:
        edits.keep_values()
        try:
            with TemporaryEdits(m) as planner:
                planner.drop_followers()
                is_hierarchy = has_followers and is_feasible(m, budget) is not False
                conflict = [] if is_hierarchy else conflict_among(m, every, budget)
        except ModelError:
            is_hierarchy = True
        if is_hierarchy:
            # Dropping a follower's constraint would change its replies, so only the leader's go.
            ours = [r for r in every if all(level_of(row) is m for row in r.rows)]
            conflict = conflict_among(m, ours, budget)
        if not budget.remaining:
            return "the requirements cannot all be met; finding out which was cut short"
        return _explanation(m, conflict, is_hierarchy, budget)


def _explanation(
    m: Model, conflict: list[Requirement], is_hierarchy: bool, budget: TimeBudget
) -> str:
    kinds = {requirement.kind for requirement in conflict}
    # What defines a reliability is part of any conflict over one, and so tells nothing.
    named = {"own"} if kinds & {"target", "floors"} else {"own", "definition"}
    own = ", ".join(r.name for r in conflict if r.kind in named)
    within = replies = ", given the followers' best replies" if is_hierarchy else ""
    if budgets := [r.name for r in conflict if r.kind == "budget"]:
        noun = display.plural(len(budgets), "budget")
        within = f", within the {' and '.join(budgets)} {noun}{replies}"
    if "target" in kinds:
        cause, verb = "", "the model reaches" if "definition" in kinds else "the budgets reach"
        if own:
            cause, verb = f" under the model's own constraints ({own})", "they allow"
        unmet = f"the target {display.typed(m.target.value)} cannot be met"
        return unmet + cause + _reach(m, verb, budget) + replies
    if "floors" in kinds and own:
        return f"the floors cannot all be met under the model's own constraints: {own}{within}"
    if "floors" in kinds:
        reason = (
            ""
            if is_hierarchy
            else _floors_out_of_reach(m, budget) or _floors_over_budget(m, budget)
        )
        return reason or f"the floors cannot all be met{within}"
    if own:
        return f"the model's own constraints cannot be met: {own}{within}"
    if is_hierarchy:
        return "the followers have no best reply that the model allows"
    return f"no plan lies within the variables' bounds{within}"


def _best(
    m: Model,
    goal: Expression,
    sense: int,
    dropped: Iterable[Requirement],
    budget: TimeBudget,
    *,
    alone: bool = True,
) -> Plan | None:
    """Return the proved best plan for another goal, without the target and these requirements."""
    with TemporaryEdits(m) as edits, suppress(ModelError):
        edits.deactivate([m.meets_target, *(row for each in dropped for row in each.rows)])
        edits.set_goal(goal, sense)
        if alone:
            edits.drop_followers()
        if (result := budget.solve(m)).status is Status.OPTIMAL:
            return TrialPlan(m, result)
    return None


def _reach(m: Model, verb: str, budget: TimeBudget) -> str:
    # A leader that cares for its own subsystems only would give way to meet the target.
    gives_way = criterion_of(m).kind == "subsystems" and bool(followers_of(m))
    for alone in dict.fromkeys([gives_way, False]):
        best = _best(m, m.meets_target.body, pyo.maximize, [], budget, alone=alone)
        hazard = best.goal.hazard if best and best.goal else None
        if hazard is not None and _misses(hazard, target := m.target.value):
            most = display.short_of(display.reliability, hazard, target)
            risk = display.short_of(display.failure_probability, hazard, target)
            return f": {verb} a reliability of at most {most} (failure probability {risk})"
    return ""


def _floors_out_of_reach(m: Model, budget: TimeBudget) -> str:
    limits = [r for r in requirements_of(m) if r.kind != "definition"]
    best = _best(m, math.prod(m.R.values()), pyo.maximize, limits, budget)
    if best is None:
        return ""
    short = [
        f"subsystem {i} reaches at most "
        f"{display.short_of(display.reliability, s.hazard, m.floor[i].value)} with every "
        f"repair, below its floor {display.typed(m.floor[i].value)}"
        for i, s in zip(m.SUBSYSTEMS, best.subsystems, strict=True)
        if i in m.floor and _misses(s.hazard, m.floor[i].value)
    ]
    return display.some(short, separator="; ")


def _floors_over_budget(m: Model, budget: TimeBudget) -> str:
    limits, rows = [r for r in requirements_of(m) if r.kind == "budget"], budget_rows(m)

    def shortfall(limit: Requirement, dropped: list[Requirement]) -> str:
        row = next(row for row in rows[limit.name] if row.constraint is limit.rows[0])
        if _best(m, row.use, pyo.minimize, dropped, budget) is None:
            return ""
        need, have = rounded(value_of(row.use)), value_of(row.limit)
        needed, available = display.told_apart(display.amount, need, have)
        return f"{needed} of the {limit.name} budget, which is {available}" if need > have else ""

    if alone := [text for limit in limits if (text := shortfall(limit, limits))]:
        return f"meeting the floors takes at least {', and '.join(alone)}"
    for limit in limits:
        if text := shortfall(limit, [limit]):
            return f"within the other budgets, meeting the floors takes at least {text}"
    return ""


def _misses(hazard: float, least: float) -> bool:
    """Tell whether a reliability is below a target or floor by more than round-off."""
    failure = -math.expm1(-hazard)
    error = rounding_error([failure]) + (0 if least == 1 else math.ulp(least))
    return bool(certainly_greater(failure, 1 - least, error))
