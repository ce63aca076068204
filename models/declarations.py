"""The Sets and Params that hold a plant's data, in every maintenance model."""

import math
from numbers import Real
from typing import TypeAlias

import pyomo.environ as pyo

from bimaint.models.survival import cumulative_hazard, failure_probability
from bimaint.solvers.base.types import Component, Expression, Model

Name: TypeAlias = str | int
"""Of a subsystem, component, action or crew. Pyomo's own reader makes numbers of digits."""


def system_of(m: Model) -> Expression:
    """Return `R_system`, or the product of all `R` if the file gives that name another use."""
    return m.R_system if m.R_system.ctype is pyo.Expression else math.prod(m.R.values())


def floor_rows(m: Model) -> list[Component]:
    """Return the constraints that `parts.add_subsystem_rules` made for floors, one per call."""
    every = m.component_objects(pyo.Constraint)
    return [rows for rows in every if rows.local_name == "floor_met" and rows.is_indexed()]


def _amount(*index_sets: Component, **options: object) -> Component:
    return pyo.Param(*index_sets, within=pyo.NonNegativeReals, mutable=True, **options)


def _requirement(*index_sets: Component, **options: object) -> Component:
    """Declare a Param that has a constraint only where it has a value, as idle ones cost time.

    Pyomo calls `validate` whenever a value is set, which lets a late one add its constraint.
    """
    return pyo.Param(*index_sets, within=pyo.UnitInterval, mutable=True, **options)


def _impose_target(m: Model, _: float) -> bool:
    row = m.component("meets_target")
    if row is not None and row.is_constructed() and len(row) == 0:
        row.set_value(system_of(m) >= m.target)
    return True


def _impose_floor(m: Model, _: float, i: Name) -> bool:
    if not m.R.is_constructed():
        return True
    for rows in floor_rows(m):
        if rows.is_constructed() and i in rows.index_set() and i not in rows:
            rows.add(i, m.R[i] >= m.floor[i])
    return True


def declare_subsystems(m: Model) -> None:
    m.SUBSYSTEMS = pyo.Set(dimen=1)
    m.LEADER = pyo.Set(dimen=1, within=m.SUBSYSTEMS)
    m.RESOURCES = pyo.Set(dimen=1, doc="budgets besides time and money")
    m.T0 = _amount(doc="time available")
    m.C0 = _amount(doc="money available")
    m.available = _amount(m.RESOURCES)
    m.target = _requirement(validate=_impose_target, doc="least system reliability")
    m.structure = pyo.Param(within=pyo.Any, default="", doc="if not all are in series")

    m.n = pyo.Param(m.SUBSYSTEMS, within=pyo.PositiveIntegers, doc="components")
    m.a = pyo.Param(
        m.SUBSYSTEMS,
        within=pyo.NonNegativeIntegers,
        validate=lambda m, a, i: a <= m.n[i],
        doc="failed components",
    )
    m.k = pyo.Param(m.SUBSYSTEMS, within=pyo.PositiveIntegers, default=1, doc="needed to work")
    m.r = pyo.Param(m.SUBSYSTEMS, within=pyo.UnitInterval, mutable=True, doc="of one component")
    m.c = _amount(m.SUBSYSTEMS, doc="cost of a repair")
    m.t = _amount(m.SUBSYSTEMS, doc="time of a repair")
    m.uses = _amount(m.SUBSYSTEMS, m.RESOURCES, default=0, doc="per repair")
    m.fee = pyo.Param(m.SUBSYSTEMS, within=pyo.Reals, mutable=True, doc="earned per repair")
    m.floor = _requirement(m.SUBSYSTEMS, validate=_impose_floor, doc="least reliability")
    m.crew = pyo.Param(m.SUBSYSTEMS, within=pyo.Any, default="crew")


def declare_components(m: Model) -> None:
    m.mission = pyo.Param(within=pyo.NonNegativeReals, doc="length of the next run")
    m.COMPONENTS = pyo.Set(dimen=2, doc="(subsystem, component)")
    m.working = pyo.Param(m.COMPONENTS, within=pyo.Binary)
    m.age = pyo.Param(m.COMPONENTS, within=pyo.NonNegativeReals)
    m.family = pyo.Param(m.COMPONENTS, within=pyo.Any)
    m.scale = pyo.Param(m.COMPONENTS, within=pyo.PositiveReals)
    m.shape = pyo.Param(m.COMPONENTS, within=pyo.PositiveReals, default=1)
    m.theta = pyo.Param(m.COMPONENTS, within=pyo.PositiveReals, default=1)

    m.ACTIONS = pyo.Set(dimen=3, doc="(subsystem, component, action)")
    m.action_time = _amount(m.ACTIONS)
    m.action_cost = _amount(m.ACTIONS)
    m.action_uses = _amount(m.ACTIONS, m.RESOURCES, default=0)
    m.action_fee = pyo.Param(m.ACTIONS, within=pyo.Reals, mutable=True)
    m.age_factor = pyo.Param(m.ACTIONS, within=pyo.NonNegativeReals, default=1)
    m.hazard_factor = pyo.Param(m.ACTIONS, within=pyo.NonNegativeReals, default=1)

    m.UNLIKE = pyo.Set(initialize=lambda m: list(dict.fromkeys(i for i, _ in m.COMPONENTS)))
    m.PARTS_OF = pyo.Set(m.UNLIKE, dimen=1)
    m.ACTIONS_OF = pyo.Set(m.COMPONENTS, dimen=1)
    m.index_components = pyo.BuildAction(rule=_index_components)
    m.fails_alone = pyo.Param(
        m.COMPONENTS,
        initialize=lambda m, i, j: failure(m, i, j, m.age[i, j]) if m.working[i, j] else 1.0,
        doc="failure probability if left alone",
    )
    m.fails_after = pyo.Param(
        m.ACTIONS, initialize=failure_after, doc="failure probability after the action"
    )


def _index_components(m: Model) -> None:
    for i, j in m.COMPONENTS:
        m.PARTS_OF[i].add(j)
        m.ACTIONS_OF[i, j] = []
    for i, j, action in m.ACTIONS:
        m.ACTIONS_OF[i, j].add(action)


def failure_after(
    m: Model, i: Name, j: Name, action: Name, length: Expression = None
) -> Expression:
    """Return the chance that a listed component fails in the mission that follows an action."""
    age = m.age[i, j] * m.age_factor[i, j, action]
    return failure(m, i, j, age, length, m.hazard_factor[i, j, action])


def failure(
    m: Model, i: Name, j: Name, age: Expression, length: Expression = None, hazard_factor: float = 1
) -> Expression:
    """Return the chance that a listed component, working at this age, fails within `length`."""
    length = pyo.value(m.mission) if length is None else length
    life = {name: m.component(name)[i, j] for name in ("family", "scale", "shape", "theta")}
    if isinstance(age + length, Real):
        return failure_probability(**life, age=age, mission=length, hazard_factor=hazard_factor)
    before, after = (cumulative_hazard(**life, time=time) for time in (age, age + length))
    return 1 - pyo.exp(hazard_factor * (before - after))
