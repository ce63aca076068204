"""One planner schedules several breaks. Components carry their ages from each to the next, and
reliability is the chance of surviving all the missions. The work list is for the first break.

max  Π P(subsystem i survives mission p)  over all i and p
s.t. (time of the actions in one break) ≤ T0, and likewise each resource
     (cost of the actions in all breaks) ≤ C0

The actions are x in the first break, and later[p] in the break before a later mission p. A
component that fails during a mission gets a minimal repair outside these budgets, so it ages on.
"""

import math
from collections.abc import Iterator

import pyomo.environ as pyo

from bimaint.models import parts
from bimaint.solvers.base.types import Expression, Model

model = parts.plant_model("ageing")
model.MISSIONS = pyo.Set(dimen=1, doc="in the order in which they are run")
model.length = pyo.Param(
    model.MISSIONS, within=pyo.PositiveReals, default=lambda m, p: m.mission.value
)
model.LATER = pyo.Set(initialize=lambda m: list(m.MISSIONS)[1:])
model.later = pyo.Var(model.LATER, model.ACTIONS, domain=pyo.Binary)


def _chance(
    m: Model, part: tuple[str, str], missions: list[str], age: float, works: bool
) -> Expression:
    """Return the chance to survive the last of these missions, from the state before the first.

    Every history of actions leads to an age that is a number, so any lifetime family will do.
    """
    p, *rest = missions

    def outcome(age: float, works: bool = True, hazard_factor: float = 1) -> Expression:
        if rest:
            return _chance(m, part, rest, age + m.length[p] if works else age, works)
        return (
            parts.survival(m, *part, length=m.length[p], age=age) ** hazard_factor if works else 0
        )

    treated, left_alone = 0, 1
    for action in m.ACTIONS_OF[part]:
        key = (*part, action)
        taken = m.later[p, key] if p in m.LATER else m.x[key]
        treated += taken * outcome(age * m.age_factor[key], True, m.hazard_factor[key])
        left_alone -= taken
    return treated + left_alone * outcome(age, works)


def _survive_every_mission(m: Model, i: str) -> None:
    listed = [(i, j) for j in m.PARTS_OF[i]] if i in m.UNLIKE else []
    so_far, factors = [], []
    for p in m.MISSIONS:
        so_far.append(p)
        chances = [_chance(m, part, so_far, m.age[part], m.working[part]) for part in listed]
        factors.append(parts.meets_demand(m, i, m.k[i], length=m.length[p], chances=chances))
    m.R[i] = math.prod(factors)


def _spent(m: Model, p: str, b: str) -> Expression:
    if p not in m.LATER:
        return parts.spent(m, b, m.SUBSYSTEMS)
    return sum(parts.rate(m, b, x) * m.later[p, key] for key, x in m.x.items())


def _in_break(m: Model, p: str, b: str) -> Expression:
    return pyo.Constraint.Skip if b == "cost" else _spent(m, p, b) <= parts.available(m, b)


def _one_action(m: Model, p: str, i: str, j: str) -> Expression:
    actions = [m.later[p, i, j, a] for a in m.ACTIONS_OF[i, j]]
    return sum(actions) <= 1 if actions else pyo.Constraint.Skip


def check_data(m: Model) -> Iterator[str]:
    if not m.MISSIONS:
        yield "the ageing model needs the set MISSIONS"


model.over_all_missions = pyo.BuildAction(model.SUBSYSTEMS, rule=_survive_every_mission)
parts.define_system(model, lambda m: math.prod(m.R.values()))
model.goal = pyo.Objective(rule=lambda m: m.R_system, sense=pyo.maximize)
model.in_break = pyo.Constraint(model.MISSIONS, model.BUDGETS, rule=_in_break)
model.money = pyo.Constraint(rule=lambda m: sum(_spent(m, p, "cost") for p in m.MISSIONS) <= m.C0)
model.one_action = pyo.Constraint(model.LATER, model.COMPONENTS, rule=_one_action)
model.own = pyo.Block(rule=lambda b: parts.add_subsystem_rules(b, b.model().SUBSYSTEMS))
