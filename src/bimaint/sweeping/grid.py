"""What a sweep varies: the axes of its grid, and a plant with one value changed."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from numbers import Real
from typing import Any, TypeAlias

from bimaint.errors import InputError
from bimaint.model_file import ModelFile, load_model
from bimaint.plant import Plant
from bimaint.readers import with_values
from bimaint.readers.model_data.declarations import own_components

Value: TypeAlias = Any
"""A number or text; for `leader` a list of names, and for `model` a ModelFile."""

MAX_POINTS = 1_000_000
OPTIONS = ("model", "concede", "pessimistic")
PLANT_FIELDS = {"T0": "time", "C0": "cost"} | {n: n for n in ("time", "cost", "mission", "target")}

_SUBSYSTEM_FIELDS = ("n", "r", "a", "c", "t", "k", "fee", "floor", "crew")
_OF_SUBSYSTEM = re.compile(rf"({'|'.join(_SUBSYSTEM_FIELDS)})(?:\[(.+)\])?")


def axes_of(grid: Mapping[str, Iterable[object]], with_data: bool) -> dict[str, list[Value]]:
    axes = {name: _axis(name, values, with_data) for name, values in grid.items()}
    if len({PLANT_FIELDS.get(name, name) for name in axes}) < len(axes):
        raise InputError("the grid varies one budget under two names")
    return axes


def _axis(name: str, values: Iterable[object], with_data: bool) -> list[Value]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"the grid needs a list of values for {name}, not {values!r}")
    listed: list[Value] = list(itertools.islice(values, MAX_POINTS + 1))
    if not listed:
        raise InputError(f"the grid has no values for {name}")
    if name == "model":
        return [load_model(spec, with_data=with_data) for spec in listed]
    listed = [v.item() if hasattr(v, "item") else v for v in listed]
    if name == "leader":
        return [[str(v)] if isinstance(v, str | Real) else list(map(str, v)) for v in listed]
    for value in listed:
        if not isinstance(value, str | int | float | None):
            raise InputError(f"the grid's values for {name} must be numbers or text, not {value!r}")
    return listed


def label(value: Value) -> object:
    """The value as a cell of the results."""
    if isinstance(value, ModelFile):
        return value.name
    return "+".join(value) if isinstance(value, list) else value


def check_axis(name: str, values: list[Value], cases: Sequence[tuple[Plant, ModelFile]]) -> None:
    """Refuse a name that no plant and model has. One bad value spoils only its own points."""
    known = [*PLANT_FIELDS, "leader", *OPTIONS, *(r for plant, _ in cases for r in plant.resources)]
    if name in known or not cases:
        return
    hint = ""
    if match := _OF_SUBSYSTEM.fullmatch(name):
        known = [f"{match[1]}[{s.name}]" for plant, _ in cases for s in plant.subsystems]
        if match[2] is None or name in known:
            return
    for (plant, model), value in itertools.product(cases, [values[0], values[-1]]):
        try:
            varied(plant, model, name, value)
            return
        except InputError as error:
            hint = hint or error.faults[0].removeprefix("--set: ")
    if not cases[0][1].model.component(name.partition("[")[0]) or match:
        near = get_close_matches(name, known, n=1, cutoff=0.7)
        hint = f"did you mean {near[0]}?" if near else hint
    raise InputError(f"cannot vary {name!r}: {hint}")


def varied(plant: Plant, model: ModelFile, name: str, value: Value) -> Plant:
    if name in own_components(model.model):  # As with --set, it goes before our names for things.
        return with_values(plant, {name: value}, model)
    if name == "leader":
        return replace(plant, leader=tuple(value))
    if name in PLANT_FIELDS:
        return replace(plant, **{PLANT_FIELDS[name]: value})
    if name in plant.resources:
        return replace(plant, resources={**plant.resources, name: value})
    if not (match := _OF_SUBSYSTEM.fullmatch(name)):
        return with_values(plant, {name: value}, model)
    field, only = match.groups()
    if field in ("n", "a", "k") and isinstance(value, float) and value.is_integer():
        value = int(value)
    subsystems = [
        replace(s, **{field: value})
        if only in (None, s.name) and (field in ("k", "floor", "crew") or not s.components)
        else s
        for s in plant.subsystems
    ]
    if all(new is old for new, old in zip(subsystems, plant.subsystems, strict=True)):
        raise InputError(f"this plant has no {name}")
    return replace(plant, subsystems=tuple(subsystems))
