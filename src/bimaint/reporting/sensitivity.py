"""What more of each budget would buy, found by solving again.

Repairs are whole, so there is no shadow price: one more unit often buys nothing, and where a
follower has aims of its own it can do harm. Increases are found by doubling, then bisection.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

from bimaint.errors import ModelError, SolverError
from bimaint.models import parts
from bimaint.planning.budgets import budget_rows
from bimaint.planning.plan import BudgetUse, Plan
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


@dataclass(frozen=True, kw_only=True)
class Trial:
    """The problem solved with more of a budget."""

    extra: float
    """An amount of one budget, or a fraction of all."""
    plan: Plan
    effect: int | None
    """For the leader: 1 if better than the baseline, 0 if as good, -1 if worse, or None."""
    matters: bool

    @property
    def helps(self) -> bool:
        return self.effect == 1

    @property
    def proved(self) -> bool:
        return self.plan.result.status is Status.OPTIMAL


_Test = Callable[[Trial], bool]


@dataclass(kw_only=True)
class Margin:
    budget: BudgetUse
    one_more: Trial
    lifted: Trial | None = None
    """With no limit, or an ample one."""
    step: Trial | None = None
    """The smallest increase that was found to help."""
    material: Trial | None = None
    """The smallest increase that was found to matter."""


@dataclass(kw_only=True)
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
    limited = [b for b in replanner.plan.budgets if b.is_param and math.isfinite(b.available)]
    if not limited:
        return Margins(baseline=replanner.plan, each=[])
    baseline = replanner.with_budgets({}, 1 / (len(limited) + 1))
    found = Margins(baseline=baseline, each=[])
    if not baseline.result.certified:
        return found
    search = _Search(replanner, baseline)
    for left, budget in zip(range(len(limited), 0, -1), limited, strict=True):
        one_more = search.at(budget, budget.available + 1, 1 / left)
        found.each.append(Margin(budget=budget, one_more=one_more))
    for margin in found.each:
        margin.material = search.smallest(margin, lambda trial: trial.matters, _BISECTIONS)
    if len(limited) > 1 and not any(margin.material for margin in found.each):
        found.all_lifted = search.run({b.name: search.lifted(b) for b in limited}, math.inf)
        found.joint = search.joint(limited) if found.all_lifted.matters else None
    for margin in found.each:
        margin.step = search.smallest(margin, lambda trial: trial.helps) or margin.material
        if margin.step is not None and margin.step.matters:
            margin.material = margin.step
    return found


def compare(plan: Plan, baseline: Plan) -> int:
    """Return 1 if the leader prefers `plan`, -1 if it prefers the baseline, and else 0."""
    for new, old in zip(_losses(plan), _losses(baseline), strict=False):
        if not math.isclose(new, old, rel_tol=HAZARD_GAP):
            return 1 if new < old else -1
    return 0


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
        plan = self.known[key]
        effect = compare(plan, self.baseline) if plan.result.certified else None
        matters = effect == 1 and _is_material(plan, self.baseline)
        return Trial(extra=extra, plan=plan, effect=effect, matters=matters)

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

    def joint(self, budgets: list[BudgetUse]) -> Trial | None:
        trials = (
            self.run({b.name: b.available * (1 + more) for b in budgets}, more)
            for more in _JOINT_INCREASES
        )
        return next((trial for trial in trials if trial.matters), None)

    def smallest(self, margin: Margin, will_do: _Test, rounds: float = math.inf) -> Trial | None:
        """Move down to what the better plan really uses, until a hair less will not do."""
        budget = margin.budget
        if will_do(margin.one_more):
            return margin.one_more
        margin.lifted = self.at(budget, self.lifted(budget))
        if not (found := self.doubled(margin, margin.lifted, will_do)):
            return None
        low, best = found
        best = self.trimmed(budget, best, will_do) or best
        while (
            rounds and (high := min(_used(best, budget), budget.available + best.extra)) < math.inf
        ):
            better = self.trimmed(budget, self.at(budget, high * _JUST_BELOW), will_do)
            if better is None or better.extra >= best.extra:
                break
            middle = (low + budget.available + better.extra) / 2
            best = self.trimmed(budget, self.at(budget, middle), will_do) or better
            low, rounds = middle if best is better else low, rounds - 1
        return best

    def doubled(self, margin: Margin, lifted: Trial, will_do: _Test) -> tuple[float, Trial] | None:
        """Double the increase until it will do. Also gives the last amount that would not."""
        budget = margin.budget
        if not will_do(lifted) and lifted.proved and not self.may_waste:
            return None
        low = budget.available + 1
        most = _used(lifted, budget) if lifted.plan.result.certified else 2 * low
        extra = max(2, math.ceil(budget.available / 100))
        while budget.available + extra < most < math.inf and self.replanner.time.remaining:
            if will_do(trial := self.at(budget, budget.available + extra)):
                return low, trial
            low, extra = budget.available + extra, 2 * extra
        return (low, lifted) if will_do(lifted) else None

    def trimmed(self, budget: BudgetUse, trial: Trial, will_do: _Test) -> Trial | None:
        """Return the trial with no more of the budget than its plan uses, if that will still do."""
        if not will_do(trial):
            return None
        if _used(trial, budget) >= budget.available + trial.extra:
            return trial
        needed = _used(trial, budget)
        if needed != round(needed, _DECIMALS):
            needed = float(_ROUNDED_UP.create_decimal(needed - budget.available)) + budget.available
        exact = self.at(budget, needed)
        return exact if will_do(exact) and exact.extra > 0 else None


def _used(trial: Trial, budget: BudgetUse) -> float:
    return next((use.used for use in trial.plan.budgets if use.name == budget.name), math.inf)
