"""Who decides what in a maintenance model, read from its `Follower` blocks."""

from collections import Counter
from collections.abc import Iterable

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from bimaint.models import parts
from bimaint.models.declarations import Name, floor_rows
from bimaint.solvers.base.follower import Guard, is_active_follower
from bimaint.solvers.base.levels import analyse, owned_variables
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.types import Component, Constraint, Model, Variable

ADDED_RULES = "_subsystem_rules"
"""The block in which a level gets the floors and one-action rows that its file leaves out."""


def problem_of(m: Model) -> Problem:
    """Sort the model into levels. SOS constraints and disjunctions are left to `solve`."""
    return analyse(m, skip_expandable=True)


def followers_of(m: Model) -> list[Model]:
    return list(filter(is_active_follower, m.component_data_objects(pyo.Block, active=True)))


def level_of(part: Component) -> Model:
    """Return the follower that a component stands in, or else the model."""
    block = part.parent_block()
    while not is_active_follower(block) and block.parent_block() is not None:
        block = block.parent_block()
    return block


def objective_of(level: Model) -> Component | None:
    """Return the active objective of a follower, or of the leader if `level` is the model."""
    active = level.component_data_objects(pyo.Objective, active=True)
    return next((objective for objective in active if level_of(objective) is level), None)


def level_names(m: Model) -> dict[Model, str]:
    """Name the levels, the leader first. A follower goes by its index unless that is unclear."""
    followers = followers_of(m)
    short = [f.local_name if f.index() is None else str(f.index()) for f in followers]
    uses = Counter([*short, "leader", "planner"])
    names = {m: "leader" if followers else "planner"}
    for follower, name in zip(followers, short, strict=True):
        is_clear = uses[name] == 1 and not isinstance(follower.index(), tuple)
        names[follower] = name if is_clear else follower.name
    return names


def repairers(m: Model) -> dict[Name, Model]:
    """Return for each subsystem the follower that decides its repairs, or else the model.

    If several levels decide its actions, it goes to the level of the first.
    """
    if not followers_of(m):
        return dict.fromkeys(m.SUBSYSTEMS, m)
    found = {}
    for i, levels in _deciders(m, m.SUBSYSTEMS).items():
        # With nothing to decide, it goes to the level that its floor would bind.
        levels = levels or [level_of(rows) for rows in floor_rows(m) if i in rows.index_set()]
        found[i] = levels[0] if levels else m
    return found


def shared_subsystems(m: Model) -> list[Name]:
    """Return the subsystems whose actions several levels decide."""
    return [i for i, levels in _deciders(m, m.UNLIKE).items() if len(set(levels)) > 1]


def _deciders(m: Model, subsystems: Iterable[Name]) -> dict[Name, list[Model]]:
    owner = {id(v): follower for follower in followers_of(m) for v in owned_variables(follower)}
    return {i: [owner.get(id(v), m) for v in parts.decisions(m, [i])] for i in subsystems}


def target_and_floors(m: Model) -> list[Constraint]:
    """Return the constraints on reliabilities that the plant's data ask for."""
    return [row for rows in (m.meets_target, *floor_rows(m)) for row in rows.values()]


def active_rows(m: Model) -> list[Constraint]:
    return list(m.component_data_objects(pyo.Constraint, active=True))


def disjunctive(m: Model, name: str) -> list[type]:
    """Return the type "Disjunct" or "Disjunction" if it occurs, without importing pyomo.gdp."""
    return [kind for kind in m.collect_ctypes() if kind.__name__ == name]


def all_variables(m: Model) -> list[Variable]:
    """Return each variable once, including those of a Disjunct."""
    declared = m.component_objects(pyo.Var, descend_into=(pyo.Block, *disjunctive(m, "Disjunct")))
    return [v for var in declared if not var.is_reference() for v in var.values()]


def repair_variables(m: Model) -> list[Variable]:
    return [*m.d.values(), *m.x.values()]


def own_variables(m: Model) -> list[Component]:
    """Return the variables that the model file adds to the repairs `d` and `x`."""
    return list(ComponentSet(all_variables(m)) - ComponentSet(repair_variables(m)))


def has_logical_parts(m: Model) -> bool:
    """Tell whether it has disjunctions or SOS constraints, which `problem_of` does not see."""
    sets = m.component_objects(pyo.SOSConstraint, active=True)
    return bool(disjunctive(m, "Disjunct")) or any(not isinstance(own, Guard) for own in sets)
