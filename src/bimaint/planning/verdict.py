"""What checking a plan found, as a record, as text and as JSON."""

from dataclasses import dataclass
from typing import Any

from bimaint.display import Shown, Table
from bimaint.planning.plan import Plan, excerpt
from bimaint.planning.plan_tables import plan_tables, remark_rows


@dataclass(frozen=True, kw_only=True, repr=False)
class Verdict(Shown):
    """What `check_plan` found. None stands for "not established".

    Attributes:
        feasible: Whether the plan meets every constraint. None only if it leaves out variables of
            the model's own, and the search for values that suit it ended without an answer.
        best_reply: Whether no follower has a better reply to the leader's part of it.
        optimal: Whether, besides, no plan is better for the leader.
        reason: Why, in words.
        plan: The plan that was checked.
        best: What `plan_repairs` finds.
    """

    feasible: bool | None
    best_reply: bool | None
    optimal: bool | None
    reason: str
    plan: Plan
    best: Plan

    def to_dict(self) -> dict[str, Any]:
        """Return what `bimaint check --json` prints."""
        return self.plan.to_dict() | {
            "feasible": self.feasible,
            "best_reply": self.best_reply,
            "optimal": self.optimal,
            "message": self.reason,
            "best": excerpt(self.best, "hazard", "actions", "values"),
        }

    def _shown(self) -> list[Table]:
        words = {True: "yes", False: "no", None: "not established"}
        answers = self.feasible, self.best_reply, self.optimal
        names = "feasible", "best reply", "optimal"
        rows = [[name, words[answer]] for name, answer in zip(names, answers, strict=True)]
        rows += [["why", self.reason], *remark_rows(self.plan)]
        return [*plan_tables(self.plan), Table([], rows, 2)]
