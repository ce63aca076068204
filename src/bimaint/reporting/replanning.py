"""Solve a plan's own model again with other budgets, and leave it as it was."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Unpack

from bimaint.models import parts
from bimaint.planning.concession import solve_with_concession
from bimaint.planning.plan import Plan, TrialPlan
from bimaint.planning.temporary_edits import TemporaryEdits
from bimaint.planning.time_budget import SolveOptions, TimeBudget, no_result
from bimaint.solvers.base.result import Result
from bimaint.solvers.base.types import Model


@contextmanager
def borrowed(plan: Plan, amounts: Mapping[str, float] | None = None) -> Iterator[Model]:
    """Lend the plan's model with the plan's budgets, or these, and put it back afterwards."""
    own = {budget.name: budget.available for budget in plan.budgets if budget.is_param}
    with TemporaryEdits(plan.model) as edits:
        edits.keep_values()
        for name, amount in {**own, **(amounts or {})}.items():
            limit = parts.available(plan.model, name)
            edits.callback(limit.set_value, limit.value)
            limit.set_value(amount)
        yield plan.model


class Replanner:
    """Solves variants of a plan's problem, with its tie rule and concession, in one time limit."""

    def __init__(
        self, plan: Plan, time_limit: float | None = None, **options: Unpack[SolveOptions]
    ) -> None:
        self.plan, self.time = plan, TimeBudget(time_limit, **options)
        self.time.options["pessimistic"] = plan.result.pessimistic

    def with_budgets(self, amounts: Mapping[str, float], fraction: float = 1.0) -> Plan:
        """Plan again with these budgets, in at most this fraction of the time that is left."""
        with borrowed(self.plan, amounts) as model:
            return TrialPlan(model, self.solve(fraction), concede=self.plan.concede)

    def solve(self, fraction: float = 1.0) -> Result:
        if not self.time.remaining:
            return no_result("the time limit was reached")
        return solve_with_concession(self.plan.model, self.plan.concede, self.time.part(fraction))
