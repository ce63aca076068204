"""One planner. Workers repair side by side, each within the time T0 and for an hourly wage.

max  the system's reliability
s.t. Σ repairs[w, i] = d[i],  Σ acts[w, action] = x[action]     each job goes to one worker
     hours[w] = Σ (time of w's jobs in subsystem i) / speed[w, i] ≤ T0
     (cost of the repairs) + Σ wage[w] hours[w] + Σ hiring_cost[w] hired[w] ≤ C0

A speed of 0 means that the worker is not qualified for the subsystem. A worker who has a hiring
cost is hired if and only if given a job.
"""

import pyomo.environ as pyo

from bimaint.models import parts
from bimaint.solvers.base.types import Expression, Model

model = parts.plant_model("staff")
model.WORKERS = pyo.Set(dimen=1)
model.wage = pyo.Param(model.WORKERS, within=pyo.NonNegativeReals, default=0, mutable=True)
model.speed = pyo.Param(model.WORKERS, model.SUBSYSTEMS, within=pyo.NonNegativeReals, default=1)
model.hiring_cost = pyo.Param(model.WORKERS, within=pyo.NonNegativeReals, default=0)
model.FOR_HIRE = pyo.Set(initialize=lambda m: [w for w in m.WORKERS if m.hiring_cost[w]])

model.hired = pyo.Var(model.FOR_HIRE, domain=pyo.Binary)
model.repairs = pyo.Var(
    model.WORKERS,
    model.IDENTICAL,
    domain=pyo.NonNegativeIntegers,
    bounds=lambda m, w, i: (0, m.a[i] if m.speed[w, i] else 0),
)
model.acts = pyo.Var(
    model.WORKERS,
    model.ACTIONS,
    domain=pyo.Binary,
    bounds=lambda m, w, i, *_: (0, 1 if m.speed[w, i] else 0),
)


def _hours(m: Model, w: str) -> Expression:
    work = [(i, m.t[i], m.repairs[w, i]) for i in m.IDENTICAL]
    work += [(key[0], m.action_time[key], m.acts[w, key]) for key in m.ACTIONS]
    return sum(time / m.speed[w, i] * count for i, time, count in work if m.speed[w, i])


def _budget(m: Model, b: str) -> Expression:
    if b == "time":
        return pyo.Constraint.Skip
    used = parts.spent(m, b, m.SUBSYSTEMS)
    if b == "cost":
        used += pyo.sum_product(m.wage, m.hours) + pyo.sum_product(m.hiring_cost, m.hired)
    return used <= parts.available(m, b)


def _hiring(block: Model, w: str) -> None:
    m = block.model()
    jobs = [m.repairs[w, i] for i in m.IDENTICAL] + [m.acts[w, key] for key in m.ACTIONS]
    block.if_at_work = pyo.Constraint(expr=sum(jobs) <= sum(job.ub for job in jobs) * m.hired[w])
    block.not_idle = pyo.Constraint(expr=m.hired[w] <= sum(jobs))


model.hours = pyo.Expression(model.WORKERS, rule=_hours)
model.goal = pyo.Objective(rule=lambda m: m.R_system, sense=pyo.maximize)
model.repairs_assigned = pyo.Constraint(
    model.IDENTICAL, rule=lambda m, i: sum(m.repairs[w, i] for w in m.WORKERS) == m.d[i]
)
model.actions_assigned = pyo.Constraint(
    model.ACTIONS, rule=lambda m, *key: sum(m.acts[w, key] for w in m.WORKERS) == m.x[key]
)
model.shift = pyo.Constraint(model.WORKERS, rule=lambda m, w: m.hours[w] <= m.T0)
model.hiring = pyo.Block(model.FOR_HIRE, rule=_hiring)
model.budget = pyo.Constraint(model.BUDGETS, rule=_budget)
model.own = pyo.Block(rule=lambda b: parts.add_subsystem_rules(b, b.model().SUBSYSTEMS))
