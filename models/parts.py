"""What every maintenance model is built from: the plant's data, the repairs and their effects."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

import pyomo.environ as pyo

from bimaint.errors import InputError
from bimaint.models import redundancy
from bimaint.models.declarations import (
    Name,
    declare_components,
    declare_subsystems,
    failure,
    failure_after,
    system_of,
)
from bimaint.solvers.base.types import Component, Expression, Model, Variable
from bimaint.structure import parse_structure

__all__ = [
    "add_subsystem_rules",
    "available",
    "decisions",
    "define_system",
    "fees",
    "meets_demand",
    "name_budgets",
    "plant_model",
    "rate",
    "reliability",
    "spent",
    "survival",
]

_PER_REPAIR = {None: "fee", "time": "t", "cost": "c"}
_PER_ACTION = {None: "action_fee", "time": "action_time", "cost": "action_cost"}


def plant_model(name: str) -> Model:
    """An AbstractModel to which a model file adds its goal, its constraints and its followers.

    It has the plant's data, the decisions `d` and `x`, each subsystem's reliability `R`, the
    system's reliability `R_system`, and the constraint `meets_target`.

    Args:
        name: What results call the model.
    """
    m = pyo.AbstractModel(name)
    declare_subsystems(m)
    declare_components(m)
    m.IDENTICAL = pyo.Set(initialize=lambda m: [i for i in m.SUBSYSTEMS if i not in m.PARTS_OF])
    m.OTHERS = pyo.Set(initialize=lambda m: [i for i in m.SUBSYSTEMS if i not in m.LEADER])
    m.BUDGETS = pyo.Set(initialize=lambda m: ["time", "cost", *m.RESOURCES])

    m.d = pyo.Var(
        m.IDENTICAL,
        domain=pyo.NonNegativeIntegers,
        bounds=lambda m, i: (0, m.a[i]),
        initialize=0,
        doc="repairs in a subsystem of identical components",
    )
    m.x = pyo.Var(m.ACTIONS, domain=pyo.Binary, initialize=0, doc="1 if the action is taken")
    m.R = pyo.Expression(m.SUBSYSTEMS, rule=lambda m, i: meets_demand(m, i, m.k[i]))
    m.R_system = pyo.Expression(rule=_system_reliability)
    m.meets_target = pyo.Constraint(rule=_meets_target)
    return m


def reliability(m: Model, subsystems: Iterable[Name]) -> Expression:
    """The chance that all of these subsystems survive the mission.

    Args:
        m: The instance.
        subsystems: Their names. The set `m.SUBSYSTEMS` itself stands for the system, and gives
            `m.R_system`.
    """
    # While `R_system` is itself being built, it has no expression yet.
    if (
        subsystems is m.SUBSYSTEMS
        and len(m.R_system)
        and getattr(m.R_system, "expr", None) is not None
    ):
        return m.R_system
    return math.prod(m.R[i] for i in subsystems)


def survival(
    m: Model, subsystem: Name, component: Name, *, length: Expression = None, age: Expression = None
) -> Expression:
    """The chance that a listed component survives a mission.

    `length` and `age` may be expressions if the lifetime is exponential, Weibull, log-logistic, or
    gamma with a whole shape. Pyomo has no functions for the others, which take numbers only.

    Args:
        m: The instance.
        subsystem: The subsystem's name.
        component: The component's name.
        length: The mission's length; by default `m.mission`.
        age: The age at which it begins the mission, working. By default it begins as the plan's
            actions `x` leave it.
    """
    if age is None:
        return 1 - _failure(m, subsystem, component, length)
    return 1 - failure(m, subsystem, component, age, length)


def meets_demand(
    m: Model,
    subsystem: Name,
    demand: float,
    capacity: float | Sequence[float] = 1,
    *,
    length: Expression = None,
    chances: Iterable[Expression] = (),
) -> Expression:
    """The chance that the components that survive a mission have at least this capacity together.

    `m.R[i]` is `meets_demand(m, i, m.k[i])`. The demand and the capacities are read as numbers.

    Args:
        m: The instance.
        subsystem: The subsystem's name.
        demand: The capacity that is needed.
        capacity: That of each component: one number, or a list in the order of `m.PARTS_OF[i]`.
        length: The mission's length; by default `m.mission`. An identical component survives it
            with the chance `r ** (length / mission)`, where a `mission` that is not given is 1.
        chances: The listed components' chances of surviving, in that order, in place of `survival`.
    """
    i, needed = subsystem, _as_typed(demand)
    if needed <= 0:
        return 1
    if i in m.PARTS_OF:
        failures = [1 - p for p in chances] or [_failure(m, i, j, length) for j in m.PARTS_OF[i]]
        capacities = capacity if isinstance(capacity, Sequence) else [capacity] * len(failures)
        return redundancy.of_unlike(failures, needed, list(map(_as_typed, capacities)))
    n, r, each = m.n[i], m.r[i], _as_typed(capacity)
    if n * each < needed:
        return 0
    if length is not None:
        r = r ** (length / (m.mission.value if len(m.mission) else 1))
    intact = n - m.a[i]
    return redundancy.of_identical(intact + m.d[i], r, math.ceil(needed / each), intact, n)


def define_system(model: Model, rule: Callable[[Model], Expression]) -> None:
    """Make `rule(m)` the system's reliability, for a system that `structure` cannot describe.

    Args:
        model: The abstract model, in which the components that the rule uses are declared already.
        rule: Takes the instance and returns an expression, usually in `m.R`.
    """

    def define(m: Model) -> None:
        if m.structure.value:
            raise InputError("the data has a structure, but this model defines its own system")
        m.R_system.set_value(None)
        m.R_system.set_value(rule(m))

    model.defines_system = pyo.BuildAction(rule=define)


def name_budgets(model: Model, **rows: str) -> None:
    """Have constraints `use <= limit` reported as budgets: `name_budgets(m, staff="shift")`.

    A constraint that holds `T0`, `C0` or `available[resource]` is found without this.

    Args:
        model: The abstract model.
        **rows: By the budget's name, the name of its constraint, such as "follower.store".
    """
    model.budget_rows = getattr(model, "budget_rows", {}) | rows


def spent(m: Model, budget: str, subsystems: Iterable[Name]) -> Expression:
    """What the repairs take of a budget, as a linear expression.

    Args:
        m: The instance.
        budget: "time", "cost" or a resource.
        subsystems: Those whose repairs are counted.
    """
    return pyo.quicksum(rate(m, budget, v) * v for v in decisions(m, subsystems))


def rate(m: Model, budget: str | None, decision: Component) -> Component:
    """The Param for what one repair or action takes of a budget.

    Args:
        m: The instance.
        budget: "time", "cost" or a resource. None stands for the fee.
        decision: A member of `m.d` or of `m.x`.
    """
    key = decision.index()
    params = _PER_ACTION if type(key) is tuple else _PER_REPAIR
    if budget in params:
        return m.component(params[budget])[key]
    return (m.action_uses if params is _PER_ACTION else m.uses)[key, budget]


def available(m: Model, budget: str) -> Component:
    """The Param of the instance `m` that limits `budget`: "time", "cost" or a resource."""
    return m.T0 if budget == "time" else m.C0 if budget == "cost" else m.available[budget]


def fees(m: Model, subsystems: Iterable[Name]) -> Expression:
    """What the repairs in the named `subsystems` of the instance `m` earn."""
    return pyo.quicksum(rate(m, None, v) * v for v in decisions(m, subsystems))


def decisions(m: Model, subsystems: Iterable[Name]) -> list[Variable]:
    """The variables `d` and `x` of the named `subsystems` of the instance `m`."""
    variables = []
    for i in subsystems:
        if i in m.PARTS_OF:
            variables += [m.x[i, j, a] for j in m.PARTS_OF[i] for a in m.ACTIONS_OF[i, j]]
        else:
            variables.append(m.d[i])
    return variables


def add_subsystem_rules(block: Model, subsystems: Iterable[Name]) -> None:
    """Bind whoever repairs these subsystems: to their floors, and to one action per component.

    Args:
        block: Gains the constraints `floor_met` and `one_action`. A `Follower`, or for the leader
            any other block.
        subsystems: Those that this level repairs.
    """
    m, mine = block.model(), list(subsystems)
    parts = [(i, j) for i in mine if i in m.PARTS_OF for j in m.PARTS_OF[i] if m.ACTIONS_OF[i, j]]
    block.floor_met = pyo.Constraint(
        mine, rule=lambda _, i: m.R[i] >= m.floor[i] if i in m.floor else pyo.Constraint.Skip
    )
    block.one_action = pyo.Constraint(
        parts, rule=lambda _, i, j: sum(m.x[i, j, a] for a in m.ACTIONS_OF[i, j]) <= 1
    )


def _failure(m: Model, i: Name, j: Name, length: Expression) -> Expression:
    """Return the chance that a listed component fails, in terms of its actions `x`."""
    keys = [(i, j, action) for action in m.ACTIONS_OF[i, j]]
    alone, after = m.fails_alone[i, j], m.fails_after
    if length is not None:
        alone = failure(m, i, j, m.age[i, j], length) if m.working[i, j] else 1
        after = {key: failure_after(m, *key, length) for key in keys}
    return alone * (1 - sum(m.x[key] for key in keys)) + sum(after[key] * m.x[key] for key in keys)


def _as_typed(number: Expression) -> redundancy.Rational:
    """Return the decimal: capacities of 0.1 and 0.7 meet a demand of 0.8, which floats miss."""
    return number if type(number) is int else Fraction(f"{pyo.value(number):.15g}")


def _system_reliability(m: Model) -> Expression:
    if not m.structure.value:
        return math.prod(m.R[i] for i in m.SUBSYSTEMS)
    return parse_structure(m.structure.value).reliability({str(i): m.R[i] for i in m.SUBSYSTEMS})


def _meets_target(m: Model) -> Expression:
    if pyo.value(m.target, exception=False) is None:
        return pyo.Constraint.Skip
    return system_of(m) >= m.target
