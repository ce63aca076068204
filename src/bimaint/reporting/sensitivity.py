"""What more of each budget would buy, found by solving again.

Repairs are whole, so there is no shadow price: one more unit often buys nothing, and where a
follower has aims of its own it can do harm. Increases are found by doubling, then bisection.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from functools import partial

from bimaint.errors import ModelError, SolverError
from bimaint.models import parts
from bimaint.planning.budgets import BudgetUse, budget_rows
from bimaint.planning.plan import Plan
from bimaint.planning.time_budget import no_result
from bimaint.reporting.replanning import Replanner
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.tolerances import HAZARD_GAP, SOLVER_ZERO

MATERIAL = 0.1
"""An increase matters if it lowers the risk, or improves any other goal, by this fraction."""
AMPLE = 10
"""Times a budget, in place of no limit where the model does arithmetic with the limit."""

_JOINT_INCREASES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_BISECTIONS = 2
"""For an increase that matters, which is needed soon and need not be the smallest."""
_DECIMALS = 6
_ROUNDED_UP = Context(prec=3, rounding=ROUND_CEILING)
"""For an increase with more decimals than that, so that the figure shown is enough."""
_JUST_BELOW = 1 - SOLVER_ZERO
"""Of a budget: enough less to rule out the plan that uses all of it."""


@dataclass(frozen=True)
class Trial:
    """The problem solved with more of a budget."""

    extra: float
    """An amount of one budget, or a fraction of all."""
    plan: Plan
    baseline: Plan

    @property
    def effect(self) -> int | None:
        """For the leader: 1 if better than the baseline, 0 if as good, -1 if worse, or None."""
        if not self.plan.result.certified:
            return None
        for new, old in zip(_losses(self.plan), _losses(self.baseline), strict=False):
            if not math.isclose(new, old, rel_tol=HAZARD_GAP):
                return 1 if new < old else -1
        return 0

    @property
    def helps(self) -> bool:
        return self.effect == 1

    @property
    def matters(self) -> bool:
        return self.helps and _is_material(self.plan, self.baseline)

    @property
    def proved(self) -> bool:
        return self.plan.result.status is Status.OPTIMAL


@dataclass
class Margin:
    budget: BudgetUse
    one_more: Trial
    lifted: Trial | None = None
    """With no limit, or an ample one."""
    step: Trial | None = None
    """The smallest increase that was found to help."""
    material: Trial | None = None
    """The smallest increase that was found to matter."""


@dataclass
class Margins:
    baseline: Plan
    """Solved again with the budgets as they are, so that like is compared with like."""
    each: list[Margin]
    all_lifted: Trial | None = None
    """Tried when no increase of one budget alone matters."""
    joint: Trial | None = None
    """The smallest fraction, added to every budget, that was found to matter."""


def find_margins(replanner: Replanner) -> Margins:
    """Try more of each budget. What the summary needs comes first, in case time runs out."""
    plan = replanner.plan
    limited = [b for b in plan.budgets if b.is_param and math.isfinite(b.available)]
    if not limited:
        return Margins(plan, [])
    found = Margins(replanner.with_budgets({}, 1 / (len(limited) + 1)), [])
    if not found.baseline.result.certified:
        return found
    search = _Search(replanner, found.baseline)
    for done, budget in enumerate(limited):
        one_more = search.at(budget, budget.available + 1, 1 / (len(limited) - done))
        found.each.append(Margin(budget, one_more))
    for margin in found.each:
        margin.material = search.smallest(margin, lambda trial: trial.matters, _BISECTIONS)
    if len(limited) > 1 and not any(margin.material for margin in found.each):
        found.all_lifted = search.run({b.name: search.lifted(b) for b in limited}, math.inf)
        if found.all_lifted.matters:
            trials = (
                search.run({b.name: b.available * (1 + more) for b in limited}, more)
                for more in _JOINT_INCREASES
            )
            found.joint = next((trial for trial in trials if trial.matters), None)
    for margin in found.each:
        margin.step = search.smallest(margin, lambda trial: trial.helps) or margin.material
        if margin.step and margin.step.matters:
            margin.material = margin.step
    return found


def is_lexicographic(plan: Plan) -> bool:
    """Tell whether the leader cares for some subsystems only, and leaves the rest to followers."""
    return plan.has_followers and plan.goal is not None and plan.goal.kind == "subsystems"


def is_about_risk(plan: Plan) -> bool:
    """Tell whether a gain is measured by the system's failure probability, and not by the goal."""
    return plan.goal is not None and plan.goal.hazard is not None and not math.isnan(plan.hazard)


def _losses(plan: Plan) -> list[float]:
    """Return the figures that rank plans. Less is better, and a later one breaks ties."""
    if plan.concede and is_about_risk(plan):
        return [plan.hazard]
    goals = [plan.goal]
    if is_lexicographic(plan):
        goals += [level.goal for level in plan.levels]
    return [goal.loss for goal in goals if goal]


def _is_material(plan: Plan, baseline: Plan) -> bool:
    if is_about_risk(baseline):
        # The second test is for a plant that mostly fails: its reliability grows by that much.
        safer = plan.failure_probability <= (1 - MATERIAL) * baseline.failure_probability
        return safer or baseline.hazard - plan.hazard >= math.log1p(MATERIAL)
    assert plan.goal is not None and baseline.goal is not None
    return baseline.goal.loss - plan.goal.loss >= MATERIAL * abs(baseline.goal.loss)


class _Search:
    def __init__(self, replanner: Replanner, baseline: Plan) -> None:
        self.replanner, self.baseline = replanner, baseline
        self.known: dict[tuple[tuple[str, float], ...], Plan] = {}
        # A follower with aims of its own may waste an unlimited budget, yet use a little more well.
        self.may_waste = baseline.has_followers and not is_lexicographic(baseline)

    def run(self, amounts: Mapping[str, float], extra: float, fraction: float = 0.5) -> Trial:
        if (key := tuple(amounts.items())) not in self.known:
            try:
                self.known[key] = self.replanner.with_budgets(amounts, fraction)
            except (ModelError, SolverError) as error:
                self.known[key] = Plan(self.baseline.model, no_result(error))
        return Trial(extra, self.known[key], self.baseline)

    def at(self, budget: BudgetUse, amount: float, fraction: float = 0.5) -> Trial:
        extra = float(f"{amount:.15g}") - budget.available
        # Subtraction leaves noise in the places that the two amounts do not have.
        places = 14 - math.floor(math.log10(amount)) if 0 < amount < math.inf else 0
        return self.run({budget.name: amount}, round(extra, places), fraction)

    def lifted(self, budget: BudgetUse) -> float:
        model = self.baseline.model
        limit = parts.available(model, budget.name)
        is_plain = all(row.limit is limit for row in budget_rows(model)[budget.name])
        return math.inf if is_plain else AMPLE * (budget.available or 1)

    def smallest(
        self, margin: Margin, will_do: Callable[[Trial], bool], rounds: float = math.inf
    ) -> Trial | None:
        """Move down to what the better plan really uses, until a hair less will not do."""
        budget, now, at = margin.budget, margin.budget.available, partial(self.at, margin.budget)

        def trimmed(trial: Trial) -> Trial | None:
            """Return the trial with no more of the budget than it uses, if that will still do."""
            if not will_do(trial):
                return None
            if (needed := _used(trial, budget)) >= now + trial.extra:
                return trial
            if needed != round(needed, _DECIMALS):
                needed = float(_ROUNDED_UP.create_decimal(needed - now)) + now
            exact = at(needed)
            return exact if will_do(exact) and exact.extra > 0 else None

        if will_do(margin.one_more):
            return margin.one_more
        best = margin.lifted = at(self.lifted(budget))
        if not will_do(best) and best.proved and not self.may_waste:
            return None

        # Double the increase until it will do. `low` is the last amount that would not.
        low, extra = now + 1, max(2, math.ceil(now / 100))
        most = _used(best, budget) if best.plan.result.certified else 2 * low
        while now + extra < most < math.inf and self.replanner.time.remaining:
            if will_do(trial := at(now + extra)):
                best = trial
                break
            low, extra = now + extra, 2 * extra
        if not will_do(best):
            return None

        best = trimmed(best) or best
        while rounds and (high := min(_used(best, budget), now + best.extra)) < math.inf:
            better = trimmed(at(high * _JUST_BELOW))
            if better is None or better.extra >= best.extra:
                break
            middle = (low + now + better.extra) / 2
            best = trimmed(at(middle)) or better
            low, rounds = middle if best is better else low, rounds - 1
        return best


def _used(trial: Trial, budget: BudgetUse) -> float:
    return next((use.used for use in trial.plan.budgets if use.name == budget.name), math.inf)
