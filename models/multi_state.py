"""One planner. Components have capacities, and the demand and the mission's length are uncertain.

max  Σ probability[s] Π P(subsystem i can carry demand[s] throughout length[s])  over SCENARIOS
s.t. Σ t[i] d[i] ≤ T0,  Σ c[i] d[i] ≤ C0

The subsystems are the stages of a flow, and each carries what its surviving components add up to.
"""

import math
from collections.abc import Iterator

import pyomo.environ as pyo

from bimaint.models import parts
from bimaint.solvers.base.types import Expression, Model

model = parts.plant_model("multi_state")
model.SCENARIOS = pyo.Set(dimen=1)
model.probability = pyo.Param(model.SCENARIOS, within=pyo.UnitInterval)
model.demand = pyo.Param(model.SCENARIOS, within=pyo.NonNegativeReals)
model.length = pyo.Param(model.SCENARIOS, within=pyo.PositiveReals, doc="by default `mission`")
model.capacity = pyo.Param(model.COMPONENTS, within=pyo.NonNegativeReals)
model.unit_capacity = pyo.Param(
    model.IDENTICAL, within=pyo.NonNegativeReals, doc="of one of the identical components"
)


def _carries(m: Model, s: str, i: str) -> Expression:
    capacity = [m.capacity[i, j] for j in m.PARTS_OF[i]] if i in m.UNLIKE else m.unit_capacity[i]
    return parts.meets_demand(m, i, m.demand[s], capacity, length=m.length.extract_values().get(s))


def _on_average(m: Model, subsystems: list[str]) -> Expression:
    return sum(
        m.probability[s] * math.prod(m.carries[s, i] for i in subsystems) for s in m.SCENARIOS
    )


def check_data(m: Model) -> Iterator[str]:
    if not math.isclose(total := sum(m.probability.values()), 1):
        yield f"the probabilities of the SCENARIOS add up to {total:.12g}, not 1"
    if max(m.k.values()) > 1:
        yield "the multi_state model takes no k: the demand says how many components are needed"


model.carries = pyo.Expression(model.SCENARIOS, model.SUBSYSTEMS, rule=_carries)
model.each_stage = pyo.BuildAction(
    model.SUBSYSTEMS, rule=lambda m, i: m.R[i].set_value(_on_average(m, [i]))
)
parts.define_system(model, lambda m: _on_average(m, m.SUBSYSTEMS))
model.goal = pyo.Objective(rule=lambda m: m.R_system, sense=pyo.maximize)
model.budget = pyo.Constraint(
    model.BUDGETS, rule=lambda m, b: parts.spent(m, b, m.SUBSYSTEMS) <= parts.available(m, b)
)
model.own = pyo.Block(rule=lambda b: parts.add_subsystem_rules(b, b.model().SUBSYSTEMS))
