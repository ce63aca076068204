"""The records of which a `Plan` consists."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from bimaint.planning.budgets import rounded
from bimaint.planning.goals import Goal


class Outlook:
    """A hazard, −log R, shown both ways. The failure probability keeps the digits that R loses."""

    hazard: float

    @property
    def reliability(self) -> float:
        return math.exp(-self.hazard)

    @property
    def failure_probability(self) -> float:
        return -math.expm1(-self.hazard)


@dataclass(frozen=True, kw_only=True)
class ComponentPlan:
    """What a plan does to one listed component.

    Attributes:
        name: The component's.
        working: Whether it worked before the repairs.
        action: The action taken; None if it is left alone.
        spent: What the action takes, by budget.
    """

    name: str
    working: bool
    action: str | None
    spent: dict[str, float] = field(default_factory=dict, compare=False)


@dataclass(frozen=True, kw_only=True)
class _Work(Outlook):
    name: str
    repairs: int
    spent: dict[str, float]
    fees: float | None
    hazard: float
    hazard_before: float


@dataclass(frozen=True, kw_only=True)
class SubsystemPlan(_Work):
    """What a plan does to one subsystem.

    Attributes:
        name: The subsystem's.
        level: Who repairs it: "leader", "planner", or the name or index of a `Follower`.
        n: The number of components.
        k: How many of them must work.
        failed: How many had failed before the repairs.
        repairs: The number of repairs; for unlike components, of actions.
        spent: What the repairs themselves take, by budget.
        fees: What they earn, if the goal of the follower that makes them counts fees.
        hazard: −log of the subsystem's reliability.
        hazard_before: The same without repairs.
        components: The listed components; empty if they are identical.
    """

    level: str
    n: int
    k: int
    failed: int
    components: tuple[ComponentPlan, ...] = ()

    @property
    def actions(self) -> dict[str, str]:
        """The action taken, by component."""
        return {c.name: c.action for c in self.components if c.action is not None}


@dataclass(frozen=True, kw_only=True)
class LevelPlan(_Work):
    """The sums over the subsystems that one decision maker repairs.

    Attributes:
        name: As in `SubsystemPlan.level`.
        repairs: The number of repairs.
        spent: What the repairs themselves take, by budget.
        fees: What they earn, if its goal counts fees.
        hazard: −log of the product of its subsystems' reliabilities; NaN if it has none.
        hazard_before: The same without repairs.
        share: What the leader gives a crew of each budget, if the model has such a variable.
        goal: Its objective at the plan.
    """

    share: dict[str, float] | None = None
    goal: Goal | None = None


def spent_on(
    work: Sequence[SubsystemPlan | ComponentPlan], budgets: Iterable[str]
) -> dict[str, float]:
    """Add up what the repairs of these subsystems or components take of each budget."""
    return {b: rounded(math.fsum(part.spent[b] for part in work)) for b in budgets}
