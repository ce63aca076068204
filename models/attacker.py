"""A defender repairs and protects subsystems, and an attacker then destroys components. Reliability
is what the worst attack leaves.

leader     max  the system's reliability
           s.t. Σ t[i] d[i] ≤ T0,  Σ c[i] d[i] + Σ protection_cost[i] protected[i] ≤ C0
follower   min  the system's reliability
           s.t. Σ effort[i] destroyed[i] ≤ force
                destroyed[i] ≤ exposed[i] (1 − protected[i]), and no more than are working
"""

import pyomo.environ as pyo

from bimaint.errors import InputError
from bimaint.models import parts, redundancy
from bimaint.solvers.base.types import Expression, Model
from bimaint.solvers.follower import Follower

model = parts.plant_model("attacker")
model.protection_cost = pyo.Param(model.SUBSYSTEMS, within=pyo.NonNegativeReals, mutable=True)
model.effort = pyo.Param(model.SUBSYSTEMS, within=pyo.NonNegativeReals, default=1, mutable=True)
model.force = pyo.Param(within=pyo.NonNegativeReals, mutable=True, doc="the attacker's budget")
model.exposed = pyo.Param(
    model.SUBSYSTEMS, within=pyo.NonNegativeIntegers, default=lambda m, i: m.n[i]
)
model.protected = pyo.Var(model.SUBSYSTEMS, domain=pyo.Binary)
model.destroyed = pyo.Var(
    model.IDENTICAL, domain=pyo.NonNegativeIntegers, bounds=lambda m, i: (0, m.exposed[i])
)
model.left = pyo.Expression(
    model.IDENTICAL, rule=lambda m, i: m.n[i] - m.a[i] + m.d[i] - m.destroyed[i]
)


def _survive_the_attack(m: Model, i: str) -> None:
    if i in m.UNLIKE:
        raise InputError("the attacker model is for subsystems of identical components")
    m.R[i] = redundancy.of_identical(m.left[i], m.r[i], m.k[i], 0, m.n[i])


def _attacker(f: Model) -> None:
    m = f.model()
    f.goal = pyo.Objective(expr=m.R_system)
    f.means = pyo.Constraint(expr=pyo.sum_product(m.effort, m.destroyed) <= m.force)
    f.working = pyo.Constraint(m.SUBSYSTEMS, rule=lambda _, i: m.left[i] >= 0)
    f.unprotected = pyo.Constraint(
        m.SUBSYSTEMS, rule=lambda _, i: m.destroyed[i] <= m.exposed[i] * (1 - m.protected[i])
    )


def _budget(m: Model, b: str) -> Expression:
    protection = pyo.sum_product(m.protection_cost, m.protected) if b == "cost" else 0
    return parts.spent(m, b, m.SUBSYSTEMS) + protection <= parts.available(m, b)


model.under_attack = pyo.BuildAction(model.SUBSYSTEMS, rule=_survive_the_attack)
model.goal = pyo.Objective(rule=lambda m: m.R_system, sense=pyo.maximize)
model.budget = pyo.Constraint(model.BUDGETS, rule=_budget)
model.own = pyo.Block(rule=lambda b: parts.add_subsystem_rules(b, b.model().SUBSYSTEMS))
model.attacker = Follower(variables=lambda m: m.destroyed, rule=_attacker)
