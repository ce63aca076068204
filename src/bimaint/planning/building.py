"""Build a maintenance model's instance for one plant."""

import os
from collections import defaultdict
from dataclasses import dataclass
from typing import TypeAlias

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from bimaint.errors import InputError
from bimaint.model_file import ModelFile, ModelSpec, load_model, running
from bimaint.models import parts
from bimaint.models.declarations import floor_rows
from bimaint.planning import suitability, system
from bimaint.planning.budgets import budget_rows
from bimaint.planning.levels import ADDED_RULES, followers_of, objective_of, repairers
from bimaint.plant import ModelData, Plant
from bimaint.readers import create_instance, read_plant
from bimaint.solvers.base.types import Model
from bimaint.validation import validate
from bimaint.writers import pyomo_data

PlantSource: TypeAlias = Plant | str | os.PathLike[str] | None

_ORIGIN = "_bimaint_origin"


@dataclass(frozen=True)
class Origin:
    """What an instance was built from. It travels with the instance, and with its clones."""

    plant: Plant | None = None
    description: str = ""
    minimised: str | None = None

    def __deepcopy__(self, memo: object) -> "Origin":
        return self


def origin_of(instance: Model) -> Origin:
    return getattr(instance, _ORIGIN, Origin())


def build_model(
    plant: PlantSource, model: ModelSpec = "priority", *, minimise: str | None = None
) -> Model:
    """Build the plant as a concrete Pyomo model, ready to edit and to `solve`.

    Args:
        plant: A plant, with any data that the model declares in its `model_data`, or its file.
            None for a concrete model, which has its data already and is copied.
        model: A shipped model's name, the path of a model file, or a Pyomo model. It must be
            built on `parts.plant_model`.
        minimise: For a model without followers: "cost", "time" or another budget of which to
            spend the least while meeting the plant's target and floors. It replaces the goal.

    Raises:
        InputError: The plant is invalid, or does not suit the model.
        ModelError: The model's file fails. The message has the line.
    """
    file = load_maintenance_model(model, with_data=plant is not None)
    if isinstance(plant, Plant):
        validate(plant)
    elif plant is not None:
        plant = read_plant(plant, model=file)
    return build_for_valid(plant, file, minimise)


def build_for_valid(plant: Plant | None, file: ModelFile, minimise: str | None) -> Model:
    """Do as `build_model` for a plant that was just read, and so validated."""
    if file.model.is_constructed() != (plant is None):
        cause = "needs a plant" if plant is None else "has its data already, and takes no plant"
        raise InputError(f"{file.name} {cause}")
    if plant is None:
        instance, plant = file.model.clone(), origin_of(file.model).plant
    else:
        with running(file.path):
            instance = instantiate(file.model, plant)
    with running(file.path):
        faults = file.complete(instance)
        _bind_unbound_subsystems(instance)
        _share_system_reliability(instance)
        faults += suitability.instance_faults(instance, file.name, minimise)
    if faults:
        raise InputError(*faults)
    if minimise is not None:
        _minimise(instance, minimise, file.name)
    setattr(instance, _ORIGIN, Origin(plant, file.description, minimise))
    return instance


def load_maintenance_model(model: ModelSpec, *, with_data: bool = False) -> ModelFile:
    file = load_model(model, with_data=with_data)
    if not file.is_maintenance:
        raise InputError(
            f"{file.name} is not a maintenance model, which is built on parts.plant_model; "
            "`bimaint solve` takes any model"
        )
    return file


def instantiate(abstract: Model, plant: Plant) -> Model:
    """Do as `create_instance`, but let Pyomo's slow domain test see each number only once."""
    template, data = abstract.clone(), pyomo_data(plant)
    domains = {}
    for name, param in template.component_map(pyo.Param).items():
        values = () if name in plant.model_data else data.get(name, {}).values()
        # Pyomo tests, and reports, whatever is not settled here.
        if values and param.domain.is_constructed() and all(v in param.domain for v in set(values)):
            domains[name], param.domain = param.domain, pyo.Any
    instance = create_instance(template, data)
    # Later edits are tested as usual.
    for name, domain in domains.items():
        instance.component(name).domain = domain
    return instance


def build_instance(file: ModelFile, data: ModelData) -> Model:
    """Build a model with no plant from `read_model_data`'s result, unless it is concrete."""
    with running(file.path):
        instance = file.model if file.model.is_constructed() else create_instance(file.model, data)
        if faults := file.complete(instance):
            raise InputError(*faults)
    return instance


def _bind_unbound_subsystems(m: Model) -> None:
    """Floors and one action per component hold even if the file has no `add_subsystem_rules`."""
    bound = {i for rows in floor_rows(m) for i in rows.index_set()}
    if len(bound) == len(m.SUBSYSTEMS):
        return
    floors = {id(row.expr) for rows in floor_rows(m) for row in rows.values()}
    others = (expression for expression in system.statement_of(m) if id(expression) not in floors)
    has_own_floors = len(m.floor) and m.floor in system.components_in(m, others)
    unbound = defaultdict(list)
    for i, level in repairers(m).items():
        if i not in bound:
            unbound[level].append(i)
    for level, subsystems in unbound.items():
        level.add_component(ADDED_RULES, rules := pyo.Block())
        parts.add_subsystem_rules(rules, subsystems)
        if has_own_floors:
            rules.del_component(rules.floor_met)


def _share_system_reliability(m: Model) -> None:
    """Where the goal spells out a system of its own, the target is about that system."""
    stated = system.system_in_goal(m, objective_of(m))
    if stated is not None and m.R_system.ctype is pyo.Expression:
        m.R_system.set_value(stated)


def _minimise(m: Model, budget: str, name: str) -> None:
    rows = budget_rows(m)
    if followers_of(m):
        raise InputError(f"only one planner can minimise a budget, and {name} has a follower")
    if budget not in rows:
        raise InputError(f"cannot minimise {budget!r}: choose from {', '.join(rows)}")
    if pyo.value(m.target, exception=False) is None and not len(m.floor):
        raise InputError(f"the least {budget} needs a reliability target (--target) or floors")
    if (count := len(rows[budget])) != 1:
        raise InputError(
            f"cannot minimise {budget}: {name} limits it in {count or 'no'} constraints"
        )
    if (goal := objective_of(m)) is not None:
        goal.deactivate()
    least, use = m.component("least"), rows[budget][0].use
    if isinstance(least, pyo.Objective) and budget in least:
        least[budget].set_value(use)
        least[budget].activate()
    else:
        m.add_component(unique_component_name(m, f"least_{budget}"), pyo.Objective(expr=use))
