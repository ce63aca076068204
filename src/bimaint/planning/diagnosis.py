"""Say which requirement of an infeasible model cannot be met, and what is reachable."""

import math
from collections.abc import Iterable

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
            theirs = [r for r in every if any(level_of(row) is not m for row in r.rows)]
            conflict = conflict_among(m, [r for r in every if r not in theirs], budget)
        if not budget.remaining:
            return "the requirements cannot all be met; finding out which was cut short"
        return _Explanation(m, every, budget).of(conflict, is_hierarchy)


class _Explanation:
    def __init__(self, m: Model, every: list[Requirement], budget: TimeBudget) -> None:
        self._m, self._every, self._budget = m, every, budget

    def of(self, conflict: list[Requirement], is_hierarchy: bool) -> str:
        kinds = {requirement.kind for requirement in conflict}
        own = ", ".join(r.name for r in conflict if r.kind == "own")
        budgets = [r.name for r in conflict if r.kind == "budget"]
        within = replies = ", given the followers' best replies" if is_hierarchy else ""
        if budgets:
            noun = display.plural(len(budgets), "budget")
            within = f", within the {' and '.join(budgets)} {noun}{replies}"
        if "target" in kinds:
            unmet = f"the target {display.typed(self._m.target.value)} cannot be met"
            cause = f" under the model's own constraints ({own})" if own else ""
            reach = self._reach("they allow" if own else "the budgets reach")
            return unmet + cause + reach + replies
        if "floors" in kinds and own:
            return f"the floors cannot all be met under the model's own constraints: {own}{within}"
        if "floors" in kinds:
            reason = (
                "" if is_hierarchy else self._floors_out_of_reach() or self._floors_over_budget()
            )
            return reason or f"the floors cannot all be met{within}"
        if own:
            return f"the model's own constraints cannot be met: {own}{within}"
        if is_hierarchy:
            return "the followers have no best reply that the model allows"
        return f"no plan lies within the variables' bounds{within}"

    def _best(
        self, goal: Expression, sense: int, dropped: Iterable[Requirement], *, alone: bool = True
    ) -> Plan | None:
        """Return the proved best plan for another goal without some requirements."""
        with TemporaryEdits(self._m) as edits:
            edits.deactivate(row for requirement in dropped for row in requirement.rows)
            edits.set_goal(goal, sense)
            try:
                if alone:
                    edits.drop_followers()
                result = self._budget.solve(self._m)
            except ModelError:
                return None
            return TrialPlan(self._m, result) if result.status is Status.OPTIMAL else None

    def _of_kind(self, *kinds: str) -> list[Requirement]:
        return [requirement for requirement in self._every if requirement.kind in kinds]

    def _reach(self, verb: str) -> str:
        m, target = self._m, self._of_kind("target")
        system = m.meets_target.body
        # A leader that cares for its own subsystems only would give way to meet the target.
        gives_way = criterion_of(m).kind == "subsystems" and bool(followers_of(m))
        for alone in dict.fromkeys([gives_way, False]):
            best = self._best(system, pyo.maximize, target, alone=alone)
            hazard = best.goal.hazard if best and best.goal else None
            if hazard is not None and _misses(hazard, m.target.value):
                most = display.short_of(display.reliability, hazard, m.target.value)
                risk = display.short_of(display.failure_probability, hazard, m.target.value)
                return f": {verb} a reliability of at most {most} (failure probability {risk})"
        return ""

    def _floors_out_of_reach(self) -> str:
        m = self._m
        best = self._best(math.prod(m.R.values()), pyo.maximize, self._every)
        reached = zip(m.SUBSYSTEMS, best.subsystems, strict=True) if best else ()
        short = [
            f"subsystem {i} reaches at most "
            f"{display.short_of(display.reliability, s.hazard, m.floor[i].value)} with every "
            f"repair, below its floor {display.typed(m.floor[i].value)}"
            for i, s in reached
            if i in m.floor and _misses(s.hazard, m.floor[i].value)
        ]
        return display.some(short, separator="; ")

    def _floors_over_budget(self) -> str:
        budgets, rows = self._of_kind("budget"), budget_rows(self._m)

        def shortfall(budget: Requirement, dropped: list[Requirement]) -> str:
            row = next(row for row in rows[budget.name] if row.constraint is budget.rows[0])
            if self._best(row.use, pyo.minimize, [*self._of_kind("target"), *dropped]) is None:
                return ""
            need, have = rounded(value_of(row.use)), value_of(row.limit)
            needed, available = display.told_apart(display.amount, need, have)
            return (
                f"{needed} of the {budget.name} budget, which is {available}" if need > have else ""
            )

        if alone := [text for budget in budgets if (text := shortfall(budget, budgets))]:
            return f"meeting the floors takes at least {', and '.join(alone)}"
        for budget in budgets:
            if text := shortfall(budget, [budget]):
                return f"within the other budgets, meeting the floors takes at least {text}"
        return ""


def _misses(hazard: float, least: float) -> bool:
    """Tell whether a reliability is below a target or floor by more than round-off."""
    failure = -math.expm1(-hazard)
    error = rounding_error([failure]) + (0 if least == 1 else math.ulp(least))
    return bool(certainly_greater(failure, 1 - least, error))
