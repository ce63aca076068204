"""Read a plant from .dat files and tables, and lay the options over it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from bimaint.errors import InputError
from bimaint.plant import Plant, Provenance
from bimaint.readers.assumptions import gathering
from bimaint.readers.dat.syntax import one_line, unquoted
from bimaint.readers.formats.text import warn_of_twins
from bimaint.readers.model_data.declarations import Declarations
from bimaint.readers.model_data.from_dat import read_blocks
from bimaint.readers.plants.draft import Draft
from bimaint.readers.plants.from_dat import DIMENSIONS, SETS, read_dat
from bimaint.readers.settings import apply_settings
from bimaint.readers.sources import Format, Input, Source, dat_statements, open_all
from bimaint.validation import shown, suggestion

if TYPE_CHECKING:
    from bimaint.model_file import ModelSpec


def read_plant(
    source: "Source | Sequence[Source]",
    *,
    time: float | None = None,
    cost: float | None = None,
    leader: str | Iterable[str] | None = None,
    mission: float | None = None,
    resources: Mapping[str, float] | None = None,
    target: float | None = None,
    actions: "Source | None" = None,
    reliabilities: Mapping[str, float] | float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | Sequence[str] | None = None,
    structure: str | None = None,
    model: "ModelSpec | None" = None,
    values: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    ignore_columns: str | Iterable[str] | None = None,
) -> Plant:
    """Read and validate a plant. What the keywords give overrides the source.

    Args:
        source: A .dat, CSV, TSV or .xlsx file, a DataFrame, or a list of these. A later .dat file
            overrides an earlier one.
        time: The time budget T0; `math.inf` for no limit.
        cost: The cost budget C0; `math.inf` for no limit.
        leader: The subsystems that the leader repairs.
        mission: The length of the next run.
        resources: What is available of each further resource.
        target: The least reliability of the system.
        actions: A second table, of the actions on the source's components.
        reliabilities: In place of `r`: by subsystem, or one number for all.
        encoding: The code page of a text file that is not UTF-8 or UTF-16.
        decimal: A table's decimal mark, "." or ",", where its numbers leave it open.
        sheet: The sheets of a workbook to read; by default all that belong to the plant.
        structure: How the subsystems are connected, such as "series(feed, parallel(a, b))".
        model: A model's name, its file or the AbstractModel. Its own Sets and Params are then
            read too, into `Plant.model_data`.
        values: Values by name, as `--set` gives them: `{"z": 1.6, "pace[W1]": 1.2, "r": 0.9}`.
        columns: The header to read each field from, such as `{"k": "Duty"}`.
        ignore_columns: Headers of columns that are not to be read, whatever they look like.

    Returns:
        The plant. Its `provenance` lists what was skipped, converted or assumed.

    Raises:
        InputError: With one line for each fault.
    """
    options = Format(encoding, decimal, sheet, columns, ignore_columns)
    declared, inputs = Declarations(model), open_all(source)
    if declared.file and not declared.file.is_maintenance:
        raise InputError(f"{declared.file.name} takes no plant: it is not built on plant_model")
    second = None if actions is None else Input(actions, "actions DataFrame")
    options.warn_of_unused(*inputs, *filter(None, [second]))
    draft = Draft(inputs[0].label)
    with gathering() as assumptions:
        tables, units = None, {}
        if second or options.columns or options.ignored or any(i.kind != "dat" for i in inputs):
            from bimaint.readers.plants.from_tables import PlantTables  # slow, and .dat needs none

            tables = PlantTables(inputs, second, options, declared)
        blocks = read_blocks(dat_statements(inputs, encoding), declared, SETS, DIMENSIONS)
        # Whichever lists the subsystems comes first.
        dat_first = not (tables and tables.read) or any(
            block.set_name == "SUBSYSTEMS" for block in blocks
        )
        if dat_first:
            read_dat(blocks, draft)
        if tables:
            rows = (row for block in blocks if block.set_name == "RESOURCES" for row in block.rows)
            units = tables.add_to(draft, [*(unquoted(r[0][0]) for r in rows), *(resources or ())])
        if blocks and not dat_first:
            read_dat(blocks, draft)
        structure = one_line(structure) if isinstance(structure, str) else structure
        scalars = {"time": time, "cost": cost, "mission": mission, "target": target}
        for field, value in (scalars | {"structure": structure}).items():
            if value is not None:
                draft.put((), field, value, draft.option(f"--{field}"))
        _set_resources(draft, resources or {})
        if leader is not None:
            names = [leader] if isinstance(leader, str | int) else leader
            draft.set_leader(names, draft.option("--leader"))
        if reliabilities is not None:
            draft.set_reliabilities(reliabilities)
        apply_settings(values or {}, declared, draft)
        draft.check_shapes()
        if tables:
            tables.question(draft, units)
        plant = _with_model_data(draft.finish(), declared, draft.name)
        warn_of_twins(draft.name, "subsystems", (s.name for s in plant.subsystems if s.components))
        warn_of_twins(draft.name, "crews", (s.crew for s in plant.subsystems if s.crew))
    name = inputs[0].path.stem if inputs[0].kind != "frame" else None
    provenance = Provenance(name=name, assumptions=tuple(assumptions), units=units)
    return replace(plant, provenance=provenance)


def with_values(plant: Plant, values: Mapping[str, object], model: "ModelSpec | None") -> Plant:
    """A copy of `plant` with `values` laid over it, as by `read_plant`."""
    draft, declared = Draft.of(plant, "the plant"), Declarations(model)
    apply_settings(values, declared, draft)
    changed = replace(draft.finish(), model_data=plant.model_data, provenance=plant.provenance)
    return _with_model_data(changed, declared, draft.name) if declared.entries else changed


def _with_model_data(plant: Plant, declared: Declarations, label: str) -> Plant:
    if not declared.components:
        return plant
    from bimaint.readers.model_data.checking import resolve
    from bimaint.writers import pyomo_data

    given = pyomo_data(plant) if declared.entries else {}
    data = resolve(declared, label, given, [s.name for s in plant.subsystems])
    return replace(plant, model_data={**plant.model_data, **data})


def _set_resources(draft: Draft, resources: Mapping[str, float]) -> None:
    known = draft.resources() if resources else []
    for name, amount in resources.items():
        draft.put((), ("resources", name), amount, draft.option("--resource"))
        if name not in known:
            cause = f"--resource: nothing uses {shown(name)}{suggestion(name, sorted(known))}"
            draft.fault(draft.whole, cause)
