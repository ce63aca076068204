"""The rules that every plant obeys, whether it was read from a file or built in Python."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import NamedTuple, TypeGuard

from bimaint.errors import InputError
from bimaint.plant import LEVELS, Action, Component, Plant, Subsystem
from bimaint.structure import structure_faults

__all__ = ["validate"]

MAX_SUBSYSTEMS = 100_000
MAX_N = 100_000
MAX_K = 200
MAX_REPAIR_COUNTS = 5_000_000
"""The sum of a + 1 over all subsystems: each count of repairs is tabulated."""
MAX_COMPONENTS = 100_000
MAX_ACTIONS = 500_000
MAX_NAME_LENGTH = 500
MAX_NAMES_COMPARED = 500
"""Past this, no name is suggested: every fault against every name would take quadratic time."""


Key = tuple[str, ...]
"""() for the plant, then the names of a subsystem, its component and that one's action."""
Field = str | tuple[str, str]
"""An attribute, or ("uses" | "resources" | "leader", name) for one of its entries."""


class Fault(NamedTuple):
    key: Key
    field: Field
    cause: str


class _Rule(NamedTuple):
    holds: Callable[[float], bool]
    wording: str
    whole: bool = False


_BUDGET = _Rule(lambda x: x >= 0, "0 or more (inf for no limit)")
_AMOUNT = _Rule(lambda x: 0 <= x < math.inf, "a finite number, 0 or more")
_POSITIVE = _Rule(lambda x: 0 < x < math.inf, "a finite number above 0")
_FINITE = _Rule(math.isfinite, "a finite number")
_SHARE = _Rule(lambda x: 0 <= x <= 1, "between 0 and 1")

_PLANT = {"time": _BUDGET, "cost": _BUDGET, "mission": _POSITIVE, "target": _SHARE}
_SUBSYSTEM = {
    "k": _Rule(lambda x: 1 <= x <= MAX_K, f"a whole number from 1 to the limit of {MAX_K}", True),
    "floor": _SHARE,
}
_IDENTICAL = {
    "n": _Rule(lambda x: 1 <= x <= MAX_N, f"a whole number from 1 to the limit of {MAX_N:,}", True),
    "r": _SHARE,
    "a": _Rule(lambda x: x >= 0, "a whole number, 0 or more", True),
    "c": _AMOUNT,
    "t": _AMOUNT,
    "fee": _FINITE,
}
_COMPONENT = {"age": _AMOUNT, "scale": _POSITIVE, "shape": _POSITIVE, "theta": _POSITIVE}
_ACTION = {
    "time": _AMOUNT,
    "cost": _AMOUNT,
    "age_factor": _SHARE,
    "hazard_factor": _POSITIVE,
    "fee": _FINITE,
}
_OPTIONAL = {"mission", "target", "floor", "fee"}
_BUDGET_NAMES = {"time": "the time budget T0", "cost": "the cost budget C0"}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]")


def validate(plant: Plant) -> None:
    """Raise `InputError`, with one line per fault, unless `plant` is valid."""
    if lines := [about(key, cause) for key, _, cause in find_faults(plant)]:
        raise InputError(*lines)


def about(key: Key, cause: str) -> str:
    """`cause`, after the subsystem, component and action that it concerns."""
    owner = ", ".join(f"{level} {shown(name)}" for level, name in zip(LEVELS, key, strict=False))
    return f"{owner}: {cause}" if owner else cause


def shown(value: object) -> str:
    """A user's value for a message: on one line, and short."""
    text = repr(str(value)) if isinstance(value, str) else str(value).removesuffix(".0")
    return text if len(text) <= 60 else f"{text[:56]}..."


def suggestion(word: object, known: Collection[str]) -> str:
    """The end of a message about an unknown name."""
    if len(known) > MAX_NAMES_COMPARED:
        return ""
    by_lower_case = {str(name).lower(): name for name in known}
    if close := get_close_matches(str(word).lower()[:60], by_lower_case, n=1, cutoff=0.65):
        return f"; did you mean {shown(by_lower_case[close[0]])}?"
    return f"; expected {' or '.join(map(shown, known))}" if 0 < len(known) <= 6 else ""


def name_fault(name: object) -> str | None:
    if not isinstance(name, str) or not name.strip():
        return f"a name must be text that is not blank, not {shown(name)}"
    if len(name) > MAX_NAME_LENGTH:
        return f"the name {shown(name)} is longer than the limit of {MAX_NAME_LENGTH} characters"
    if _UNPRINTABLE.search(name):
        return f"the name {shown(name)} holds a control character"
    return None


def size_faults(subsystems: int, components: int, actions: int) -> Iterator[Fault]:
    for what, count, limit in (
        ("subsystems", subsystems, MAX_SUBSYSTEMS),
        ("components", components, MAX_COMPONENTS),
        ("actions", actions, MAX_ACTIONS),
    ):
        if count > limit:
            yield Fault((), what, f"{count:,} {what} are more than the limit of {limit:,}")


def find_faults(plant: Plant) -> Iterator[Fault]:
    """Every broken rule, with what a reader needs to point at its place in a file."""
    components = [part for subsystem in plant.subsystems for part in subsystem.components]
    actions = sum(len(part.actions) for part in components)
    if too_large := list(size_faults(len(plant.subsystems), len(components), actions)):
        yield from too_large
        return
    if not plant.subsystems:
        yield Fault((), "subsystems", "there are no subsystems")
    yield from _number_faults((), plant, _PLANT)
    if components and plant.mission is None:
        yield Fault((), "mission", "components with ages need the mission's length: give --mission")
    for name, amount in plant.resources.items():
        label = f"the available amount of {shown(name)}"
        cause = name_fault(name) or _number_fault(label, amount, _BUDGET)
        if not cause and name in _BUDGET_NAMES:
            cause = f"a resource cannot be named {name}: that is {_BUDGET_NAMES[name]}"
        if cause:
            yield Fault((), ("resources", name), cause)
    yield from _leader_faults(plant)
    yield from _structure_faults(plant)
    yield from _model_data_faults(plant)
    yield from _name_faults((), plant.subsystems)
    for subsystem in plant.subsystems:
        yield from _subsystem_faults(subsystem, plant.resources)
    counts = sum(s.a + 1 for s in plant.subsystems if _is_whole(s.a) and 0 <= s.a <= MAX_N)
    if counts > MAX_REPAIR_COUNTS:
        cause = f"a + 1 sums to {counts:,} over the subsystems; the limit is {MAX_REPAIR_COUNTS:,}"
        yield Fault((), "size", cause)


def _leader_faults(plant: Plant) -> Iterator[Fault]:
    if isinstance(plant.leader, str):
        yield Fault((), "leader", "leader must be a tuple of names, not one string")
        return
    names = dict.fromkeys(subsystem.name for subsystem in plant.subsystems)
    for name, times in Counter(plant.leader).items():
        if name not in names:
            cause = f"the leader {shown(name)} is not a subsystem{suggestion(name, names)}"
            yield Fault((), ("leader", name), cause)
        elif times > 1:
            yield Fault((), ("leader", name), f"the leader {shown(name)} is repeated")


def _structure_faults(plant: Plant) -> Iterator[Fault]:
    if isinstance(plant.structure, str):
        names = [s.name for s in plant.subsystems if isinstance(s.name, str)]
        for cause in structure_faults(plant.structure, names):
            yield Fault((), "structure", cause)
    elif plant.structure is not None:
        yield Fault((), "structure", f"the structure must be text, not {shown(plant.structure)}")


def _model_data_faults(plant: Plant) -> Iterator[Fault]:
    """Only the form is checked here; the values are checked against the model."""
    for name, values in plant.model_data.items():
        if not isinstance(values, Mapping):
            cause = "must map each index to its value; without an index, write {None: value}"
            yield Fault((), "model_data", f"model_data[{shown(name)}] {cause}")


def _subsystem_faults(subsystem: Subsystem, resources: Collection[str]) -> Iterator[Fault]:
    key = (subsystem.name,)
    rules = _SUBSYSTEM if subsystem.components else _IDENTICAL | _SUBSYSTEM
    faults = _number_faults(key, subsystem, rules)
    yield from faults
    invalid = {fault.field for fault in faults}
    size = len(subsystem.components) or subsystem.n
    if not invalid & {"n", "k"} and subsystem.k > size:
        yield Fault(key, "k", f"k = {subsystem.k} is more than its {size} components")
    if subsystem.crew is not None and (cause := name_fault(subsystem.crew)):
        yield Fault(key, "crew", f"crew: {cause}")
    if not subsystem.components:
        if not invalid & {"n", "a"} and subsystem.a > size:
            yield Fault(key, "a", f"a = {subsystem.a} failed is more than n = {size} components")
        yield from _use_faults(key, subsystem.uses, resources)
        return
    for name in _IDENTICAL:
        if getattr(subsystem, name):
            yield Fault(key, name, f"{name} is for identical components, but these are listed")
    for name, amount in subsystem.uses.items():
        if amount:
            yield Fault(key, ("uses", name), "with listed components, the actions use resources")
    yield from _name_faults(key, subsystem.components)
    for component in subsystem.components:
        yield from _component_faults((*key, component.name), component, resources)


def _component_faults(key: Key, part: Component, resources: Collection[str]) -> Iterator[Fault]:
    from bimaint.families import BASELINE_FAMILIES as FAMILIES  # it imports NumPy

    yield from _number_faults(key, part, _COMPONENT)
    if part.working not in (True, False):
        yield Fault(key, "working", f"working must be 1 or 0, not {shown(part.working)}")
    if part.family not in FAMILIES:
        cause = f"the family {shown(part.family)} is unknown{suggestion(part.family, FAMILIES)}"
        yield Fault(key, "family", cause)
    elif part.family == "exponential" and part.shape != 1:
        yield Fault(key, "shape", "the exponential family has no shape: leave it out, or give 1")
    yield from _name_faults(key, part.actions)
    for action in part.actions:
        yield from _number_faults((*key, action.name), action, _ACTION)
        yield from _use_faults((*key, action.name), action.uses, resources)


def _use_faults(key: Key, uses: Mapping[str, float], resources: Collection[str]) -> Iterator[Fault]:
    for name, amount in uses.items():
        if name in resources:
            cause = _number_fault(f"the use of {shown(name)}", amount, _AMOUNT)
        else:
            cause = f"the resource {shown(name)} is unknown{suggestion(name, resources)}"
        if cause:
            yield Fault(key, ("uses", name), cause)


def _name_faults(owner: Key, items: Iterable[Subsystem | Component | Action]) -> Iterator[Fault]:
    for name, times in Counter(item.name for item in items).items():
        if cause := name_fault(name) or ("the name is repeated" if times > 1 else None):
            yield Fault((*owner, name), "name", cause)


def _number_faults(key: Key, item: object, rules: Mapping[str, _Rule]) -> list[Fault]:
    return [
        Fault(key, name, cause)
        for name, rule in rules.items()
        if ((value := getattr(item, name)) is not None or name not in _OPTIONAL)
        and (cause := _number_fault(name if key else _BUDGET_NAMES.get(name, name), value, rule))
    ]


def _number_fault(label: str, value: object, rule: _Rule) -> str | None:
    if _is_real(value):
        if rule.whole and not _is_whole(value):
            if float(value).is_integer():
                return f"{label} must be {rule.wording}, not the float {value}"
        elif rule.holds(value):
            return None
    return f"{label} must be {rule.wording}, not {shown(value)}"


# The test of the exact type comes first because abstract base classes are slow.
def _is_whole(value: object) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def _is_real(value: object) -> TypeGuard[float]:
    return type(value) in (float, int) or (isinstance(value, Real) and not isinstance(value, bool))
