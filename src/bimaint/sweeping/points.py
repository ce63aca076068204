"""The points of a sweep, and how one of them is solved."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bimaint import __version__
from bimaint.errors import InputError
from bimaint.model_file import ModelFile, load_model
from bimaint.plant import Plant
from bimaint.readers import set_values
from bimaint.sweeping import rows
from bimaint.sweeping.grid import (
    MAX_POINTS,
    OPTIONS,
    PLANT_FIELDS,
    Value,
    axes_of,
    check_axis,
    varied,
)
from bimaint.sweeping.keys import key_of
from bimaint.sweeping.sources import Case, Source, model_source, plant_source, takes_plant


@dataclass(frozen=True)
class Point:
    source: Source
    values: dict[str, Value]
    options: dict[str, Any]
    """The keywords of `plan_repairs` for the whole sweep."""

    @property
    def model(self) -> ModelFile:
        model: ModelFile = self.values.get("model", self.options["model"])
        return model

    @cached_property
    def key(self) -> str:
        return key_of(self.source.digest, list(self.values.values()), self.options)

    @property
    def model_digest(self) -> str:
        """A shipped model is known to the key by name, so this is what shows an edit to it."""
        return f"{__version__ if self.model.shipped else 'own'}/{self.model.digest[:12]}"


def points_of(
    cases: dict[str, Case],
    grid: Mapping[str, Iterable[object]],
    options: dict[str, Any],
    read_options: Mapping[str, object],
) -> list[Point]:
    with_data = any(cases.values())
    axes = axes_of(grid, with_data)
    options = options | {"model": load_model(options["model"], with_data=with_data)}
    count = len(cases) * math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points, and the limit is {MAX_POINTS:,}")
    budgets = [PLANT_FIELDS[name] for name in axes if PLANT_FIELDS.get(name) in ("time", "cost")]
    plants = {
        (name, model): plant_source(name, case, model, read_options, budgets)
        for name, case in cases.items()
        for model in axes.get("model", [options["model"]])
        if takes_plant(model)
    }
    read = [(s.data, model) for (_, model), s in plants.items() if isinstance(s.data, Plant)]
    for name, axis in axes.items():
        check_axis(name, axis, read)
    points = []
    for (name, case), combination in itertools.product(
        cases.items(), itertools.product(*axes.values())
    ):
        values = dict(zip(axes, combination, strict=True))
        model = values.get("model", options["model"])
        if (source := plants.get((name, model))) is None:
            own = {param: value for param, value in values.items() if param not in OPTIONS}
            source = model_source(name, case, model, read_options, own)
        points.append(Point(source, values, options))
    if len(cases) == 1 and all(point.source.faults for point in points):
        raise InputError(*points[0].source.faults)
    return points


def solve_point(point: Point) -> rows.Row:
    """Runs in a worker, and returns plain data."""
    from bimaint.planning.building import build_instance
    from bimaint.planning.solving import plan_repairs
    from bimaint.solvers.engine import solve

    if point.source.faults:
        return rows.failure(point.source.fault)
    options = point.options | {n: value for n, value in point.values.items() if n in OPTIONS}
    model, data = options.pop("model"), point.source.data
    try:
        if data is None:
            model = replace(model, model=model.model.clone())
            set_values(model.model, point.source.settings)
        if isinstance(data, Plant):
            for name, value in point.values.items():
                data = data if name in OPTIONS else varied(data, model, name, value)
        elif data is not None or not model.is_maintenance:
            if any([options.pop("minimise"), options.pop("concede")]):
                raise InputError(f"minimise and concede need a plant, and {model.name} takes none")
            return rows.of_result(solve(build_instance(model, data or {}), **options))
        return rows.of_plan(plan_repairs(data, model, **options))
    except Exception as error:  # One point must not cost the others.
        return rows.failure(error)
