"""A plant while it is read: values with their places, so that all faults are reported at once."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from bimaint.plant import (
    LEVELS,
    OF_IDENTICAL,
    PARAMS,
    PER_RESOURCE,
    Action,
    Component,
    Plant,
    Subsystem,
    by_level,
)
from bimaint.readers.assumptions import assume, some
from bimaint.readers.faults import Place, raise_faults, whole_of
from bimaint.readers.plants.reliabilities import match_reliabilities, spelt_as
from bimaint.validation import Field, Key, about, find_faults, shown, size_faults, suggestion

_MOST_SEARCHED = 5000
"""In a larger plant, a hint for every fault would take quadratic time."""
_REQUIRED = {
    1: ("n", "r", "a", "c", "t"),
    2: ("working", "age", "family", "scale"),
    3: ("time", "cost"),
}
_MEANINGS = {"n": "components", "r": "reliability", "a": "failed", "c": "cost", "t": "time"}
_REPLACEMENT = re.compile(r"(preventive|corrective|full)?(replace|replacement|renew|renewal)")
_MINIMAL_REPAIR = re.compile(r"minimal(repair)?")


def usual_age_factor(action: str) -> float | None:
    """What an action's name alone says about the age that it leaves."""
    letters = re.sub(r"[\W_]", "", action.lower())
    if _REPLACEMENT.fullmatch(letters):
        return 0.0
    return 1.0 if _MINIMAL_REPAIR.fullmatch(letters) else None


class Draft:
    def __init__(self, name: str) -> None:
        self.name, self.whole = name, whole_of(name)
        self.records: dict[Key, dict[Field, Any]] = {(): {}}
        self.places: dict[Key, dict[Field, Place]] = {(): {"name": self.whole}}
        self.faults: list[tuple[Place, str]] = []
        self.has_unread_columns = False
        self._unreadable: dict[tuple[Key, Field], tuple[Place, str]] = {}

    @classmethod
    def of(cls, plant: Plant, name: str) -> "Draft":
        """A draft that `finish` turns into `plant` again, but for a model's own data."""
        draft, levels = cls(name), by_level(plant)
        for level, attribute in PARAMS.values():
            for key, item in levels[level].items():
                draft.declare(key, draft.whole)
                if attribute in PER_RESOURCE:
                    for resource, amount in getattr(item, attribute).items():
                        draft.put(key, (attribute, resource), amount, draft.whole)
                else:
                    draft.put(key, attribute, getattr(item, attribute), draft.whole)
        draft.set_leader(plant.leader, draft.whole)
        return draft

    def declare(self, key: Key, place: Place) -> None:
        if key not in self.records:
            self.records[key] = {}
            self.places[key] = {"name": place}

    def put(self, key: Key, field: Field, value: Any, place: Place) -> None:
        self.records[key][field] = value
        self.places[key][field] = place
        if self._unreadable:
            self._unreadable.pop((key, field), None)

    def fault(self, place: Place, cause: str, key: Key = ()) -> None:
        self.faults.append((place, about(key, cause)))

    def reject(self, key: Key, field: Field, place: Place, cause: str) -> None:
        """Note a value that cannot be used. No other fault is reported for it."""
        self.records[key][field], self.places[key][field] = math.nan, place
        self._unreadable.setdefault((key, field), (place, about(key, cause)))

    def lack_amount(self, resource: str, place: Place) -> None:
        cause = f"param available is missing for {shown(resource)}: give --resource NAME=AMOUNT"
        self.reject((), ("resources", resource), place, cause)

    def option(self, flag: str) -> Place:
        return whole_of(f"{self.name}: {flag}")

    def set_leader(self, names: Iterable[object], place: Place) -> None:
        self.records[()] = {f: v for f, v in self.records[()].items() if f[0] != "leader"}
        subsystems = {key[0] for key in self.level(1)}
        for name in names:
            self.put((), ("leader", spelt_as(name, subsystems)), True, place)

    def set_reliabilities(self, given: Mapping[str, float] | float) -> None:
        names = [key[0] for key in self.owners(1, "r")]
        values, unused, faults = match_reliabilities(given, names)
        for name, r in values.items():
            self.put((name,), "r", r, self.option("reliabilities"))
        self.faults += [(self.whole, cause) for cause in faults]
        if unused:
            what = "not subsystems of identical components, so their r is not used"
            assume(self.name, f"{what}: {some(unused)}")

    def resources(self) -> list[str]:
        """Those that have an amount or a column."""
        fields = (field for places in self.places.values() for field in places)
        return list(dict.fromkeys(f[1] for f in fields if f[0] in ("resources", "uses")))

    def owners(self, level: int, attribute: str) -> list[Key]:
        """The plant, subsystems, components or actions that can have this attribute."""
        is_of_identical = attribute in (*OF_IDENTICAL, "uses")
        listed = {key[:1] for key in self.level(2) if is_of_identical}
        return [key for key in self.level(level) if key not in listed]

    def level(self, level: int) -> list[Key]:
        """The subsystems (1), the components (2) or the actions (3)."""
        return [key for key in self.records if len(key) == level]

    def hint(self, key: Key) -> str:
        """For a member that is not there: the end of a message that suggests one that is."""
        if len(self.records) > _MOST_SEARCHED:
            return ""
        return suggestion(key[-1], [k[-1] for k in self.records if k and k[:-1] == key[:-1]])

    def lacks(self, level: int, field: str) -> bool:
        """Whether there are members at this level, and none has the field."""
        keys = self.level(level)
        return bool(keys) and not any(field in self.records[key] for key in keys)

    def needing_shape(self) -> list[Key]:
        families = ((key, self.records[key].get("family")) for key in self.level(2))
        return [key for key, name in families if isinstance(name, str) and name != "exponential"]

    def check_shapes(self) -> None:
        """A shape of 1 removes ageing. An empty cell among shapes is a slip; .dat has defaults."""
        needing = self.needing_shape()
        blank = [key for key in needing if "shape" not in self.records[key]]
        if blank and len(blank) == len(needing):
            assume(self.name, "no shape is given, so every component has the shape 1")
        elif cells := [key for key in blank if "shape" in self.places[key]]:
            for key in cells:
                cause = "shape is missing, while others have one; write it, even if it is 1"
                self.reject(key, "shape", self.places[key]["shape"], cause)
        elif blank:
            names = some(["/".join(key) for key in blank], 5)
            assume(self.name, f"no shape is given for {names}, so it is taken as 1")

    def finish(self) -> Plant:
        """The plant, or `InputError` with the faults of reading and those of `validate`."""
        count = Counter(map(len, self.records))
        raise_faults((self.whole, f.cause) for f in size_faults(count[1], count[2], count[3]))
        missing = self._note_missing()
        plant = self._plant()
        if self.faults:  # they say why, if there is none
            missing.add(((), "subsystems"))
        for key, field, cause in find_faults(plant):
            if (key, field) not in self._unreadable and (key, field) not in missing:
                places = self.places[key]
                self.fault(places.get(field, places["name"]), cause, key)
        raise_faults([*self.faults, *self._unreadable.values()])
        return plant

    def _note_missing(self) -> set[tuple[Key, Field]]:
        missing: set[tuple[Key, Field]] = set()
        for field, name in (("time", "T0"), ("cost", "C0")):
            if field not in self.records[()]:
                missing.add(((), field))
                cause = f"the {field} budget {name} is missing: give --{field} (inf for no limit)"
                self.fault(self.whole, cause)
        for depth, fields in _REQUIRED.items():
            owners = self.owners(depth, fields[0])
            lacking: dict[Key, list[str]] = defaultdict(list)
            for field in fields:
                keys = [key for key in owners if field not in self.records[key]]
                missing.update((key, field) for key in keys)
                meaning = f"{field} ({_MEANINGS[field]})" if depth == 1 else field
                if len(keys) == len(owners) > 1:
                    cause = f"{meaning} is missing for every {LEVELS[depth - 1]}"
                    hint = f"; if a column holds it, give --column {field}=HEADER"
                    self.fault(self.whole, cause + hint * self.has_unread_columns)
                    continue
                for key in keys:
                    if field in self.places[key]:  # an empty cell
                        self.fault(self.places[key][field], f"{meaning} is missing", key)
                    else:
                        lacking[key].append(meaning)
            for key, meanings in lacking.items():
                cause = f"{', '.join(meanings)} {'is' if len(meanings) == 1 else 'are'} missing"
                self.fault(self.places[key]["name"], cause, key)
        return missing

    def _plant(self) -> Plant:
        children: dict[Key, list[Key]] = defaultdict(list)
        for key in self.records:
            if key:
                children[key[:-1]].append(key)

        def attributes(key: Key, required: Iterable[str]) -> dict[str, Any]:
            found: dict[str, Any] = dict.fromkeys(required, math.nan)
            for field, value in self.records[key].items():
                if isinstance(field, str):
                    found[field] = value
                else:
                    found.setdefault(field[0], {})[field[1]] = value
            return found

        def component(key: Key) -> Component:
            actions = (Action(name=k[2], **attributes(k, _REQUIRED[3])) for k in children[key])
            return Component(name=key[1], actions=tuple(actions), **attributes(key, _REQUIRED[2]))

        def subsystem(key: Key) -> Subsystem:
            if key not in children:
                return Subsystem(name=key[0], **attributes(key, _REQUIRED[1]))
            parts = tuple(map(component, children[key]))
            return Subsystem(name=key[0], components=parts, **attributes(key, ()))

        top = attributes((), ("time", "cost"))
        leader = tuple(top.pop("leader", ()))
        return Plant(subsystems=tuple(map(subsystem, children[()])), leader=leader, **top)
