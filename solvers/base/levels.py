"""Sort a Pyomo model's components into the leader's and each follower's.

A component belongs to the `Follower` block in which it was declared, at any depth, and otherwise
to the leader. A `Reference` is only another name, and changes nothing.
"""

from collections.abc import Iterator

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity

from bimaint.errors import ModelError
from bimaint.solvers.base.follower import (
    FollowerData,
    Guard,
    adopted_variables,
    is_active_follower,
    priced_constraints,
)
from bimaint.solvers.base.problem import Level, Problem, variables_in
from bimaint.solvers.base.types import Component, Model, Variable

# By name, so that pyomo.dae and pyomo.network need not be imported.
_STATE_NOTHING = {
    *("Var", "BooleanVar", "Param", "Set", "RangeSet", "SetOf", "Expression", "Suffix"),
    *("BuildAction", "BuildCheck", "ExternalFunction", "ContinuousSet", "Port"),
}
_EXPANDABLE = ("SOSConstraint", "Disjunction", "Disjunct")
_REMEDIES = {
    "DerivativeVar": "discretise the model first, with dae.finite_difference or dae.collocation",
    "Integral": "discretise the model first, with dae.finite_difference or dae.collocation",
    "LogicalConstraint": "apply core.logical_to_linear first",
    "Arc": "apply network.expand_arcs first",
    "Complementarity": "only the leader may have one",
}
_REMEDY = (
    "write it with ordinary constraints and binary variables, or apply the Pyomo transformation "
    "that does"
)


def analyse(model: Model, *, skip_expandable: bool = False) -> Problem:
    """Sort the model's active components by level.

    `skip_expandable` passes over SOS constraints and disjunctions, which `solve` turns into
    ordinary constraints on a copy. That is for callers who want the levels, not the whole problem.

    Raises:
        ModelError: the model is malformed.
    """
    require_concrete(model)
    parts: dict[int, list[Component]] = {}
    blocks = {id(model): model}
    for part in _active_parts(model):
        if not (skip_expandable and part.ctype.__name__ in _EXPANDABLE):
            home = _home(part, model)
            blocks[id(home)] = home
            parts.setdefault(id(home), []).append(part)
    leader, *followers = (
        _read_level(block, parts.get(key, []), block is model) for key, block in blocks.items()
    )

    used = {id(v): v for level in (leader, *followers) for v in level.mentioned}
    owners: dict[int, Level] = {}
    for follower in followers:
        _claim_prices(follower, followers, used)
        owned = {id(variable): variable for variable in owned_variables(follower.block)}
        for key, variable in owned.items():
            if (owner := owners.setdefault(key, follower)) is not follower:
                raise ModelError(
                    f"variable {variable.name} belongs to both {owner.name} and {follower.name}"
                )
            if used.pop(key, None) is not None:
                follower.variables.append(variable)
        _require_a_decision(follower, owned)
    leader.variables = list(used.values())
    return Problem(model, leader, followers)


def require_concrete(model: Model) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(f"expected a Pyomo model, not {type(model).__name__}")
    if not model.is_constructed():
        raise ModelError("the model is abstract: call create_instance() and solve what it returns")


def owned_variables(follower: Model) -> Iterator[Variable]:
    """Those declared in a `Follower` block and those that it adopts, fixed or not."""
    inside = follower.component_objects(pyo.Var, descend_into=_block_types(follower))
    for declared in inside:
        if not declared.is_reference():
            yield from declared.values()
    yield from adopted_variables(follower) or ()


def _block_types(block: Model) -> tuple[type, ...]:
    return pyo.Block, *(kind for kind in block.collect_ctypes() if kind.__name__ == "Disjunct")


def _active_parts(model: Model) -> Iterator[Component]:
    """Each once, and each `Follower` block too."""
    blocks, seen = [model], {id(model)}
    for block in blocks:
        for ctype in sorted(block.collect_ctypes(descend_into=False), key=str):
            if ctype.__name__ in _STATE_NOTHING:
                continue
            for part in block.component_data_objects(ctype, active=True, descend_into=False):
                if id(part) not in seen:
                    seen.add(id(part))
                    if ctype is pyo.Block:
                        blocks.append(part)
                    if ctype is not pyo.Block or is_active_follower(part):
                        yield part


def _home(part: Component, model: Model) -> Model:
    home, block = model, part if isinstance(part, FollowerData) else part.parent_block()
    while block is not None and block is not model:
        if is_active_follower(block):
            if home is not model:
                raise ModelError(
                    f"{home.name} is a Follower inside a Follower, and only two levels are "
                    "supported. Followers side by side move at once, which is another game. A "
                    "third level can often be folded into the second, through its dual: see "
                    "'Three levels' in the manual"
                )
            home = block
        block = block.parent_block()
    return home


def _read_level(block: Model, parts: list[Component], is_leader: bool) -> Level:
    level = Level("leader" if is_leader else block.name, [], 0.0, 1, [], block)
    objectives = []
    for part in parts:
        ctype = part.ctype
        if ctype is pyo.Constraint:
            level.constraints.append(part)
        elif ctype is pyo.Objective:
            objectives.append(part)
        elif ctype is Complementarity and is_leader:
            level.complementarities.append(part)
        elif part is not block and not isinstance(part, Guard):
            remedy = _REMEDIES.get(ctype.__name__, _REMEDY)
            raise ModelError(
                f"{part.name} is a {ctype.__name__}, which is not supported here: {remedy}"
            )
    if level.complementarities and not objectives:
        return level  # A complementarity problem asks for any feasible point.
    if len(objectives) != 1:
        found = ", ".join(objective.name for objective in objectives) or "none"
        who = "the leader" if is_leader else f"follower {level.name}"
        raise ModelError(f"{who} needs exactly one active objective, and has {found}")
    level.objective, level.sense = objectives[0].expr, int(objectives[0].sense)
    return level


def _require_a_decision(follower: Level, owned: dict[int, Variable]) -> None:
    """Without one, the leader would decide the follower's variables and be certified for it.

    A constant objective is left alone: data may leave a follower indifferent, or with no work.
    """
    in_objective = variables_in([follower.objective])
    if any(id(variable) in owned for variable in in_objective):
        return
    if in_objective and not any(variable.fixed for variable in owned.values()):
        cause = "its objective uses no variable of its own" if owned else "it owns no variable"
    elif not owned and adopted_variables(follower.block) is None:
        cause = "it owns no variable"
    else:
        return
    raise ModelError(
        f"follower {follower.name} decides nothing: {cause}. Declare its variables in the block, "
        "or name them with Follower(variables=[...])"
    )


def _claim_prices(follower: Level, followers: list[Level], used: dict[int, Variable]) -> None:
    asked = priced_constraints(follower.block)
    priced = [pair for pair in asked if used.pop(id(pair[1]), None) is not None]
    if not priced:
        return
    active = set(map(id, follower.constraints))
    users = {id(variable): level for level in followers for variable in level.mentioned}
    for constraint, variable in priced:
        if id(constraint) not in active:
            raise ModelError(
                f"the leader uses the price of {constraint.name}, which is not an active "
                f"constraint of {follower.name}"
            )
        if user := users.get(id(variable)):
            raise ModelError(
                f"{user.name} uses the price of {constraint.name}; only the leader may"
            )
    follower.prices = priced
