"""Read a plan to be checked: from the command line, or from a file that `solve` wrote."""

import json
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from bimaint.errors import InputError
from bimaint.plant import Plant
from bimaint.readers.faults import raise_faults
from bimaint.readers.formats.text import decode, read_bytes
from bimaint.readers.model_data.declarations import NUMBER
from bimaint.readers.sources import Format, Input
from bimaint.readers.tables.cells import CellError, name_in
from bimaint.readers.tables.finding import find_tables
from bimaint.readers.tables.numbers import PLAIN, WHOLE, Numbers
from bimaint.readers.tables.vocabularies import REPAIRS

if TYPE_CHECKING:
    from bimaint.solvers.base.types import Model

VARIABLE_COLUMN = "var "
"""In a plan's table, this starts the header of a variable of the model's own."""
EACH_SUBSYSTEM = "*"
"""In such a header, this index stands for the subsystem of each row."""

_FILE_SUFFIXES = (".json", ".csv", ".tsv", ".xlsx")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")
_EACH = re.compile(rf"(?<=[\[,]){re.escape(EACH_SUBSYSTEM)}(?=[\],])")

_Actions: TypeAlias = dict[str, list[str]]
"""The names of the actions on each of a subsystem's listed components."""
GivenPlan: TypeAlias = tuple[dict[str, Any], dict[str, float]]
"""The repairs by subsystem, and other variables by name, as `check_plan` takes them."""


def read_plan(words: Sequence[str], plant: "Plant | Model") -> GivenPlan:
    """From `5 1`, `5,1`, `NAME=5`, `NAME/COMPONENT=ACTION`, `VARIABLE=1.5`, or one file's name."""
    names = _actions_by_subsystem(plant)
    if len(words) == 1 and Path(words[0]).suffix.lower() in _FILE_SUFFIXES:
        path = Path(words[0])
        return _from_json(path) if path.suffix.lower() == ".json" else _from_table(path, names)
    parts = {f"{name}/{part}": (name, part) for name, own in names.items() for part in own}
    repairs: dict[str, Any] = {}
    values: dict[str, float] = {}
    seen: set[str] = set()
    for item in _items(words, names):
        name, _, value = (part.strip() for part in item.rpartition("="))
        if name in seen:
            raise InputError(f"--plan: {name} is given twice")
        seen.add(name)
        if name in parts and isinstance(actions := repairs.setdefault(parts[name][0], {}), dict):
            actions[parts[name][1]] = value
        elif name in names and name not in repairs and re.fullmatch(r"-?[0-9]{1,12}", value):
            repairs[name] = int(value)
        elif name and name not in names and NUMBER.fullmatch(value):
            values[name] = float(value)
        else:
            raise InputError(
                "--plan: expected NAME=REPAIRS, NAME/COMPONENT=ACTION or VARIABLE=NUMBER, "
                f"not {item!r}"
            )
    return repairs, values


def _actions_by_subsystem(plant: "Plant | Model") -> dict[str, _Actions]:
    """From a plant, or from a concrete maintenance model."""
    if isinstance(plant, Plant):
        return {
            s.name: {c.name: [a.name for a in c.actions] for c in s.components}
            for s in plant.subsystems
        }
    found: dict[str, _Actions] = {str(i): {} for i in plant.SUBSYSTEMS}
    for i, j in plant.COMPONENTS:
        found[str(i)][str(j)] = list(map(str, plant.ACTIONS_OF[i, j]))
    return found


def _items(words: Sequence[str], names: Collection[str]) -> list[str]:
    """Each as NAME=VALUE. Bare numbers are the repairs of all subsystems, in their order."""
    items: list[str] = []
    for word in words:
        is_one = word.rpartition("=")[0] in names
        items += [word] if is_one else _COMMA_OUTSIDE_BRACKETS.split(word.strip("()"))
    bare = [item for item in items if item.strip() and "=" not in item]
    named = [item for item in items if "=" in item]
    if (bare or not named) and len(bare) != len(names):
        raise InputError(
            f"--plan: {len(bare)} numbers for {len(names)} subsystems; give one for each, "
            "or NAME=REPAIRS"
        )
    return [f"{name}={count}" for name, count in zip(names, bare, strict=False)] + named


def _from_json(path: Path) -> GivenPlan:
    try:
        saved = json.loads(decode(read_bytes(path), path, None))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno}: not JSON: {error.msg}") from None
    values = None
    if isinstance(saved, dict) and "status" in saved and "plan" in saved:
        actions, values = saved.get("actions"), saved.get("values")
        saved = saved["plan"]
        if isinstance(saved, dict) and isinstance(actions, dict):
            saved |= actions
    if not isinstance(saved, dict):
        raise InputError(f"{path}: holds no plan: expected an object of subsystems and repairs")
    # The repairs stand twice in the file. Those under "plan" count, so that they can be edited.
    listed = values.items() if isinstance(values, dict) else ()
    return saved, {name: value for name, value in listed if not name.startswith(("d[", "x["))}


def _from_table(path: Path, subsystems: dict[str, _Actions]) -> GivenPlan:
    table = find_tables(Input(path), REPAIRS, Format()).tables[0]
    if not {"subsystem", "repairs"} <= table.columns.keys():
        raise InputError(f"{table.label}: a plan needs the columns subsystem and repairs")
    own = {c.title: c.position for c in table.unknown() if c.title.startswith(VARIABLE_COLUMN)}
    columns = table.columns
    columns.update(own)
    numbers = Numbers(table, {"repairs": WHOLE} | dict.fromkeys(own, PLAIN), None)
    values: dict[str, float] = {}
    repairs: dict[str, Any] = {}
    for number, cells in table.records:
        field = "subsystem"
        try:
            if (name := name_in(cells[columns[field]])) in repairs:
                raise CellError(f"{name} is given twice")
            if subsystems.get(name) and "actions" in columns:
                field = "actions"
                repairs[name] = _actions(name_in(cells[columns[field]]), subsystems[name])
            else:
                field = "repairs"
                repairs[name] = numbers.read(cells[columns[field]], field)
            for field, place in own.items():
                if cells[place] != "":
                    variable = name.join(_EACH.split(field.removeprefix(VARIABLE_COLUMN), 1))
                    value = numbers.read(cells[place], field)
                    if values.setdefault(variable, value) != value:
                        raise CellError("differs from row to row, but is one variable")
        except CellError as error:
            table.fault(number, columns[field], f"{field} {error}")
    raise_faults(table.faults)
    table.note_skipped()
    return repairs, values


def _actions(text: str, components: _Actions) -> dict[str, str]:
    """Names may hold the separators themselves, so the text is matched against those known."""
    known = {f"{part}: {a};": (part, a) for part, actions in components.items() for a in actions}
    actions: dict[str, str] = {}
    rest = f"{text};" if text else ""
    while rest:
        entry = max((entry for entry in known if rest.startswith(entry)), key=len, default=None)
        if entry is None or known[entry][0] in actions:
            raise CellError(
                f"must list each component once as COMPONENT: ACTION, not {rest[:-1]!r}"
            )
        actions[known[entry][0]] = known[entry][1]
        rest = rest.removeprefix(entry).lstrip()
    return actions
