"""`--set NAME=VALUE`: values given by name, for a plant's params and for a model's own."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from bimaint.errors import InputError
from bimaint.plant import LEVEL_SETS, PARAMS, PER_RESOURCE
from bimaint.readers.dat.syntax import unquoted
from bimaint.readers.faults import Place, raise_faults, whole_of
from bimaint.readers.model_data.declarations import Declarations, Entry, Word
from bimaint.readers.plants.draft import Draft, fields_of
from bimaint.readers.plants.from_dat import value_of
from bimaint.validation import about, shown, suggestion

if TYPE_CHECKING:
    from bimaint.solvers.base.types import Model

_REFERENCE = re.compile(r"\s*([^\[\]]+?)\s*(?:\[(.*)\])?\s*", re.S)
_ITEM = re.compile(r"""\s*("(?:[^"]|"")*"|'(?:[^']|'')*'|[^,]*?)\s*(?:,|\Z)""", re.S)
_ABOVE_FILES = 1_000_000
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
    place, faults = whole_of("--set"), []
    known = [*declared.components, *([*PARAMS, "LEADER"] if draft else ())]
    # A value for one index holds against one for all.
    for reference in sorted(values, key=lambda reference: "[" in str(reference)):
        (name, items), value = _reference(str(reference)), values[reference]
        if percent := _PERCENT.fullmatch(str(value)):
            value = f"{percent[1]}e-2"
        if name in declared.components:
            declared.entries[name].append(_entry(name in declared.sets, items, value, place))
        elif draft and name == "LEADER" and not items:
            draft.set_leader(word.text for word in _members(value)[0])
        elif draft and (param := _BUDGETS.get(name, name)) in PARAMS:
            if cause := _set_in_plant(draft, param, [unquoted(item) for item in items], value):
                faults.append((place, cause))
        else:
            hint = suggestion(name, known) or "; is --model missing?" * (declared.file is None)
            faults.append((place, f"{shown(name)} is not a param or set of the model{hint}"))
    raise_faults(faults)


def _reference(text: str) -> tuple[str, list[str]]:
    if not (match := _REFERENCE.fullmatch(text)) or (match[2] is not None and not _items(match[2])):
        raise InputError(f"expected NAME or NAME[INDEX], not {shown(text)}")
    return match[1], _items(match[2] or "")


def _items(text: str) -> list[str]:
    return [item for item in _ITEM.findall(text) if item]


def _members(value: object) -> tuple[list[Word], int]:
    """From `a,b`, `(a,b),(c,d)` or a collection: the words, and how many make one member."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        members = [member if isinstance(member, tuple) else (member,) for member in value]
    elif (text := str(value).strip()).startswith("("):
        members = [tuple(_items(inside)) for inside in re.findall(r"\(([^()]*)\)", text)]
    else:
        members = [(item,) for item in _items(text)]
    return [Word.typed(part) for m in members for part in m], max(map(len, members), default=1) or 1


def _entry(is_set: bool, items: Sequence[str], value: object, place: Place) -> Entry:
    index = tuple(map(Word.typed, items))
    if is_set:
        words, width = _members(value)
        return Entry(index, words, place, math.inf, width=width)
    return Entry(index or None, [Word.typed(value)], place, math.inf if index else _ABOVE_FILES)


def _set_in_plant(draft: Draft, param: str, index: Sequence[str], value: object) -> str | None:
    """Returns the fault, if there is one."""
    level, attribute = PARAMS[param]
    size = level + (attribute in PER_RESOURCE)
    if index and len(index) != size:
        return f"{param} takes {size or 'no'} names in brackets, not {len(index)}"
    key = tuple(index[:level])
    for depth in range(1, len(key) + 1):
        if key[:depth] not in draft.records:
            hint = draft.hint(key[:depth])
            return about(key[:depth], f"is not in the set {LEVEL_SETS[depth - 1]}{hint}")
    resources = draft.resources() if attribute in PER_RESOURCE else []
    if len(index) > level and index[-1] not in resources:
        return f"the resource {shown(index[-1])} is unknown{suggestion(index[-1], resources)}"
    owners = [key] if index else list(draft.owners(level, attribute))
    if not (fields := fields_of(attribute, index[level:] or resources)) or not owners:
        return f"nothing in this plant has the param {param}"
    if (read := value_of(attribute, str(value))) is None:
        return f"{param} must be a number, not {shown(value)}"
    for owner in owners:
        for field in fields:
            draft.override(owner, field, read, "--set")
    return None
