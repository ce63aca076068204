"""`--set NAME=VALUE`: values given by name, for a plant's params and for a model's own.

Each becomes the .dat statement that says the same, and is read like one.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from bimaint.errors import InputError
from bimaint.readers.dat.blocks import Block
from bimaint.readers.dat.syntax import SETTINGS, Statement
from bimaint.readers.faults import raise_faults
from bimaint.readers.model_data.declarations import Declarations
from bimaint.readers.model_data.from_dat import add_entries
from bimaint.readers.plants.draft import Draft
from bimaint.readers.plants.from_dat import DIMENSIONS, BlockReader
from bimaint.validation import shown, suggestion

if TYPE_CHECKING:
    from bimaint.solvers.base.types import Model

_REFERENCE = re.compile(r"\s*([^\[\]]+?)\s*(?:\[(.*)\])?\s*", re.S)
_ITEM = re.compile(r"""\s*("(?:[^"]|"")*"|'(?:[^']|'')*'|[^,]*?)\s*(?:,|\Z)""", re.S)
_STATEMENT = Statement(SETTINGS, 0, "set", [], [])
_PERCENT = re.compile(r"(-?[0-9]+\.?[0-9]*) ?%")
_BUDGETS = {"time": "T0", "cost": "C0"}


def set_values(instance: "Model", values: Mapping[str, object]) -> None:
    """Change mutable Params of a constructed model, such as {"z": 2, "pace[W1]": 1.2}."""
    import pyomo.environ as pyo

    from bimaint.readers.model_data.checking import Checker

    declared, checker = Declarations(instance), Checker()
    declared.components |= instance.component_map(pyo.Param)
    apply_settings(values, declared, None)
    changes = []
    for name, entries in declared.entries.items():
        param = declared.components[name]
        if name in declared.sets or not param.mutable:
            cause = "is fixed once the model is built; only a Param with mutable=True can be set"
            raise InputError(f"--set: {name} {cause}")
        changes += [(param, *entry) for entry in checker.values(param, entries).items()]
    raise_faults(checker.faults)
    for param, index, value in changes:
        try:
            param[index] = value
        except ValueError as error:  # the modeller's own `validate`
            raise InputError(f"--set: {' '.join(str(error).split())}") from None


def apply_settings(
    values: Mapping[str, object], declared: Declarations, draft: Draft | None
) -> None:
    """Lay `values` over the draft, if there is a plant, and over the model's own entries."""
    of_plant, faults = [], []
    known = [*declared.components, *([*DIMENSIONS, "LEADER"] if draft else ())]
    for reference, value in values.items():
        name, index = _reference(str(reference))
        if draft and name not in known:
            name = _BUDGETS.get(name, name)
        if name in declared.components:
            add_entries(_block(name, name in declared.sets, index, value), declared)
        elif name not in known:
            hint = suggestion(name, known) or "; is --model missing?" * (declared.file is None)
            faults.append(f"--set: {shown(name)} is not a param or set of the model{hint}")
        elif index and len(index) != (size := DIMENSIONS.get(name)):
            faults.append(f"--set: {name} takes {size or 'no'} names in brackets, not {len(index)}")
        else:
            of_plant.append(_block(name, name == "LEADER", index, value))
    if faults:
        raise InputError(*faults)
    if draft and of_plant:
        BlockReader(draft).read(of_plant)


def _reference(text: str) -> tuple[str, list[str]]:
    if not (match := _REFERENCE.fullmatch(text)) or (match[2] is not None and not _items(match[2])):
        raise InputError(f"expected NAME or NAME[INDEX], not {shown(text)}")
    return match[1], _items(match[2] or "")


def _items(text: str) -> list[str]:
    return [item for item in _ITEM.findall(text) if item]


def _members(value: object) -> Sequence[Sequence[object]]:
    """From `a,b`, `(a,b),(c,d)` or a collection: the parts of each member."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [member if isinstance(member, tuple) else [member] for member in value]
    if (text := str(value).strip()).startswith("("):
        return [_items(inside) for inside in re.findall(r"\(([^()]*)\)", text)]
    return [[item] for item in _items(text)]


def _block(name: str, is_set: bool, items: Sequence[str], value: object) -> Block:
    index = [(item, 0) for item in items]
    if is_set:
        rows = [[(str(part), 0) for part in member] for member in _members(value) if member]
        return Block(_STATEMENT, name, (), max(map(len, rows), default=1), rows, set_index=index)
    percent = _PERCENT.fullmatch(text := str(value))
    token = f"{percent[1]}e-2" if percent else text, 0
    # With no index the value is for all, and gives way only to one that is set for an index.
    if not index:
        return Block(_STATEMENT, None, [name], 0, [], default=token)
    if text == ".":  # in a file, it leaves the value as it is
        raise InputError(f"--set: {name} needs a value, not '.'")
    return Block(_STATEMENT, None, [name], len(index), [[*index, token]])
