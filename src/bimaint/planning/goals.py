"""Recognise what an objective measures: the system's reliability, some subsystems', or fees."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import pyomo.environ as pyo

from bimaint.errors import ModelError
from bimaint.planning.budgets import value_of
from bimaint.planning.levels import followers_of, objective_of, repairers
from bimaint.planning.system import (
    complemented,
    components_in,
    factors_in,
    is_series,
    is_subsystem,
    system_factors,
    system_in_goal,
)
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Expression, Model
from bimaint.solvers.form.probability import current_hazard

Kind: TypeAlias = Literal["system", "subsystems", "fees", "other"]


@dataclass(frozen=True, kw_only=True)
class Goal:
    """A level's objective at a plan.

    Attributes:
        name: The name of the Pyomo objective.
        value: Its value.
        sense: 1 if it is minimised, -1 if maximised.
        kind: "system" for the system's reliability, "subsystems" for the product over some of
            them, "fees" if it counts fees, else "other". A failure probability that is minimised
            counts as a reliability.
        hazard: −log of that reliability; None for the last two kinds.
    """

    name: str
    value: float
    sense: int
    kind: Kind
    hazard: float | None = None

    @property
    def loss(self) -> float:
        """Return the loss at the variables' current values."""
        return self.sense * self.value if self.hazard is None else self.hazard


@dataclass(frozen=True, eq=False)
class Criterion:
    """An objective whose loss is its hazard if it is a reliability, else its value as a cost."""

    expression: Expression
    sense: int
    factors: list[Expression]
    """Of the reliability; empty for any other objective."""
    kind: Kind = "other"
    note: str = ""

    @property
    def varies(self) -> bool:
        return not pyo.is_constant(self.expression)

    def loss(self) -> float:
        """At the current values."""
        if not self.factors:
            return self.sense * value_of(self.expression)
        hazard = current_hazard(self.factors)
        return math.nan if hazard is None else hazard

    def value(self, loss: float) -> float:
        if not self.factors:
            return self.sense * loss
        return math.exp(-loss) if self.sense < 0 else -math.expm1(-loss)

    def at_most(self, loss: float) -> Expression:
        """Return the condition that its loss is no greater."""
        hazard = sum(-pyo.log(factor) for factor in self.factors)
        body = hazard if self.factors else self.sense * self.expression
        return body <= loss + SUM_NOISE * abs(loss)

    def size(self, loss: float) -> float:
        """Return what a concession is a fraction of: the failure probability, or the loss."""
        return -math.expm1(-loss) if self.factors else loss

    def conceding(self, loss: float, fraction: float) -> float:
        """Return the loss that is this fraction worse."""
        if math.isinf(fraction):
            return math.inf
        size = self.size(loss) + fraction * abs(self.size(loss))
        return size if not self.factors else -math.log1p(-size) if size < 1 else math.inf


def criterion_of(level: Model) -> Criterion:
    """Read the objective of a follower, or of the leader if `level` is the model."""
    m, objective = level.model(), objective_of(level)
    if objective is None:
        raise ModelError(f"{level.name} needs exactly one active objective, and has none")
    found = partial(Criterion, objective.expr, int(objective.sense))
    node = objective.expr if objective.sense == pyo.maximize else complemented(m, objective.expr)
    factors = [] if node is None else factors_in(m, node)
    if len(factors) == 1 and factors[0] is m.R_system and m.R_system.ctype is pyo.Expression:
        return found(system_factors(m), "system")
    if factors and all(is_subsystem(m, factor) for factor in factors):
        is_whole = is_series(m, factors) and is_series(m, system_factors(m))
        return found(factors, "system" if is_whole else "subsystems")
    if (system := system_in_goal(m, objective)) is not None:
        return found(factors_in(m, system), "system")
    used = components_in(m, [objective.expr])
    return found([], "fees" if m.fee in used or m.action_fee in used else "other")


def follower_criterion(m: Model) -> Criterion:
    """Join the followers' goals: reliabilities are multiplied, and other goals added up."""
    each = [criterion_of(follower) for follower in followers_of(m)]
    if len(each) == 1:
        return each[0]
    if not any(criterion.factors for criterion in each):
        sense = each[0].sense if each else 1
        return Criterion(sum(sense * c.sense * c.expression for c in each), sense, [])
    factors, note = [factor for criterion in each for factor in criterion.factors], ""
    if not all(criterion.factors for criterion in each):
        factors = [m.R[i] for i, level in repairers(m).items() if level is not m]
        note = "The followers' goals are unlike, so their subsystems' reliability stands for them."
    return Criterion(math.prod(factors), -1, factors, note=note)
