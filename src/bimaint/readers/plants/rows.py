"""Tables of subsystems, components and actions, apart or in one, as parts of a plant."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from bimaint.errors import InputError
from bimaint.plant import LEVELS
from bimaint.readers.assumptions import assume
from bimaint.readers.faults import Place, raise_faults
from bimaint.readers.formats.sheets import Cell
from bimaint.readers.model_data.declarations import whole_if_possible
from bimaint.readers.plants.doubts import VOTE
from bimaint.readers.plants.draft import Draft, usual_age_factor
from bimaint.readers.tables.cells import (
    YES_NO,
    CellError,
    answer_in,
    is_empty,
    name_in,
)
from bimaint.readers.tables.headers import OWN, Rank
from bimaint.readers.tables.numbers import AGE, FEE, MONEY, PLAIN, SHARE, TIME, WHOLE, Numbers
from bimaint.readers.tables.table import Table
from bimaint.validation import Field, Key, shown, size_faults


def _of_level(level: int, fields: str, **renamed: str) -> dict[str, tuple[int, Field]]:
    return {field: (level, renamed.get(field, field)) for field in (*fields.split(), *renamed)}


_OF_ANY_SUBSYSTEM = _of_level(1, "k crew floor leader")
_OF_COMPONENT = _OF_ANY_SUBSYSTEM | _of_level(
    2, "age family scale shape theta working", status="working", failed="working"
)
_MEANINGS = {
    1: _OF_ANY_SUBSYSTEM | _of_level(1, "n r a c t fee", failed="a"),
    2: _OF_COMPONENT,
    3: _OF_COMPONENT
    | _of_level(3, "fee age_factor hazard_factor", c="cost", t="time")
    | _of_level(3, "", action_cost="cost", action_time="time", action_fee="fee"),
}
"""For the row of a subsystem (1), a component (2) or an action (3): the level and the attribute
that each field fills."""
_KINDS = {
    **dict.fromkeys(("n", "a", "k", "failed"), WHOLE),
    **dict.fromkeys(("r", "floor", "age_factor", "hazard_factor"), SHARE),
    **dict.fromkeys(("t", "action_time"), TIME),
    **dict.fromkeys(("age", "scale"), AGE),
    **dict.fromkeys(("c", "action_cost"), MONEY),
    **dict.fromkeys(("fee", "action_fee"), FEE),
    **dict.fromkeys(("shape", "theta"), PLAIN),
}
_UP = "working,ok,up,running,operating,operational,in service,in operation,good,functioning,healthy"
_DOWN = "failed,broken,down,out of service,not working,defective,faulty"
_STATES = dict.fromkeys(_UP.split(","), True) | dict.fromkeys(_DOWN.split(","), False)
_WORKING = {
    "working": (YES_NO | _STATES | {"f": False}, "yes or no, 1 or 0, working or failed"),
    "failed": ({w: not yes for w, yes in YES_NO.items()} | _STATES, "yes or no, 1 or 0"),
    "status": (_STATES, "working or failed (for 1 or 0, name the column working or failed)"),
}


def holds_plant_data(table: Table) -> bool:
    """As opposed to names alone, with a model's own columns beside them."""
    sure = {field for field, rank in table.ranks.items() if rank <= Rank.SURE}
    return any(field not in LEVELS and not field.startswith(OWN) for field in sure)


class TableReader:
    def __init__(
        self, table: Table, draft: Draft, resources: Collection[str], decimal: str | None
    ) -> None:
        self.table, self.draft = table, draft
        table.adopt(resources, "uses ")
        self.resources = {name.lower(): name for name in resources}
        self.resources |= {name: name for name in resources}
        self._settle_columns()
        uses = {field: PLAIN for field in table.columns if field.startswith("uses ")}
        self.numbers = Numbers(table, _KINDS | uses, decimal)
        self._votes: list[tuple[Key, int, Place]] = []
        self.meanings = {
            depth: [
                (field, position, *self._meaning(field, depth))
                for field, position in table.columns.items()
                if field not in LEVELS and not field.startswith(OWN)
            ]
            for depth in range(1, self.depth + 1)
        }

    def _settle_columns(self) -> None:
        """Find the table's deepest level, and drop the columns of those that it does not reach."""
        table, columns = self.table, self.table.columns
        if table.rank("age") == Rank.POSSIBLE and not table.has_any("scale", "family"):
            table.drop("age")
        may_be_n = table.rank("n") == Rank.POSSIBLE and table.has_any("age", "action")
        if may_be_n and {*table["n"].numbers} <= {1}:
            table.drop("n")  # a quantity of 1 beside each listed component says nothing
        describes = table.has_any("action", "age", "scale", "family")
        if "component" in columns and not describes and table.has_any("n", "r"):
            # Here the word only names or describes a subsystem.
            if table.ranks.get("subsystem", Rank.POSSIBLE) == Rank.POSSIBLE:
                table.rename("component", "subsystem")
            else:
                table.drop("component")
        depth = 1 if "component" not in columns else 3 if "action" in columns else 2
        if depth == 1 and describes and not table.has_any("n", "r"):
            table.header_fault("a table of components or actions needs the column component")
            raise_faults(table.faults)
        if "subsystem" not in columns and (position := table.name_column()) is not None:
            columns["subsystem"] = position
        self.depth = depth
        self.fields = set(LEVELS[:depth]).union(*(_MEANINGS[d + 1] for d in range(depth)))
        for field in columns.keys() - self.fields:
            if not field.startswith((OWN, "uses ")):
                table.drop(field)
        if depth == 1 and "failed" in columns and table.rank("a") == Rank.POSSIBLE:
            table.drop("a")
        for one, other in (("a", "failed"), ("working", "status")):
            if one in columns and other in columns and (depth == 1 or one == "working"):
                table.header_fault(f"{one} and {other} say the same: remove one", columns[other])
        # Rows are numbered only where nothing else could be their names.
        if "subsystem" not in columns:
            if depth > 1 or table.unknown():
                cause = "the names of the subsystems need the header subsystem"
                table.header_fault(f"{cause}, or --column subsystem=HEADER")
                raise_faults(table.faults)
            assume(table.label, "has no names; subsystems are numbered from 1")
        if not table.records and not table.faults and depth == 1:
            raise InputError(f"{table.label}: has a header but no subsystems under it")
        counts = [len(table.records) * (level == depth) for level in (1, 2, 3)]
        raise_faults(((table, -1, -1), fault.cause) for fault in size_faults(*counts))

    def check_votes(self) -> None:
        """`2oo3` states n as well as k."""
        listed = Counter[Key](key[:1] for key in self.draft.records if len(key) == 2)
        for key, total, place in self._votes:
            if abs(total - (size := listed[key] or self.draft.records[key].get("n", total))) > 0:
                cause = f"the vote is out of {total}, but there are {size} components"
                self.draft.fault(place, cause, key)

    def _meaning(self, field: str, depth: int) -> tuple[int, Field]:
        """The level and the attribute that a column fills in a row of `depth`; level 0 if none."""
        if field.startswith("uses "):
            name = field.removeprefix("uses ")
            name = self.resources.get(name) or self.resources.get(name.lower(), name)
            return (0 if depth == 2 else depth), ("uses", name)
        return _MEANINGS[depth].get(field, (0, field))

    def read(self) -> None:
        draft, table = self.draft, self.table
        # A table that only adds to what another has listed must spell the names as that did.
        earlier = [record for key, record in draft.records.items() if len(key) == 1]
        lists_its_own = table.has_any("n", "age") and all("n" in r for r in earlier)
        closed = {1} if earlier and not lists_its_own else set()
        if "age" not in table and any(len(key) == 2 for key in draft.records):
            closed.add(2)
        seen: dict[Key, int] = {}
        for ordinal, (number, cells) in enumerate(table.records, start=1):
            if (key := self._key(ordinal, number, cells, closed)) is None:
                continue
            if seen.setdefault(key, number) != number:
                first = table.describe(seen[key], -1).rpartition(": ")[2]
                draft.fault((table, number, -1), f"is repeated from {first}", key)
                continue
            for field, position, level, attribute in self.meanings[len(key)]:
                place = (table, number, position)
                if level:
                    self._store(key[:level], attribute, field, cells[position], place)
                elif not is_empty(cells[position]):
                    owners = "identical components" if field in ("n", "r", "a") else "an action"
                    owners = "a component" if field in _OF_COMPONENT else owners
                    cause = f"this value is for {owners}, which this row is not about"
                    draft.fault(place, cause, key)
            if len(key) == 3 and "age_factor" not in draft.records[key]:
                self._default_age_factor(key, number)

    def _key(
        self, ordinal: int, number: int, cells: Sequence[Cell], closed: Collection[int]
    ) -> Key | None:
        table = self.table
        if "subsystem" not in table:
            self.draft.declare((str(ordinal),), (table, number, -1))
            return (str(ordinal),)
        positions = [table.columns[level] for level in LEVELS[: self.depth]]
        while len(positions) > 1 and cells[positions[-1]] in ("", "-"):
            positions.pop()
        key: Key = ()
        for level, position in zip(LEVELS, positions, strict=False):
            place = (table, number, position)
            try:
                name = name_in(cells[position])
                if not name:
                    raise CellError("is missing")
            except CellError as error:
                self.draft.fault(place, f"the name of the {level} {error}")
                return None
            key = (*key, name)
            if len(key) in closed and key not in self.draft.records:
                cause = f"is not among the {level}s listed before{self.draft.hint(key)}"
                self.draft.fault(place, cause, key)
                return None
            self.draft.declare(key, (table, number, -1))
        return key

    def _store(self, key: Key, attribute: Field, field: str, cell: Cell, place: Place) -> None:
        draft = self.draft
        if cell in ("", "-") or (field != "crew" and is_empty(cell)):
            if field != "leader":
                draft.places[key].setdefault(attribute, place)
            return
        if field == "k" and (vote := VOTE.fullmatch(str(cell))):
            self._votes.append((key, int(vote[2]), place))
            cell = vote[1]
        try:
            value = self._value(cell, field, attribute)
        except CellError as error:
            entry = ("leader", key[0]) if field == "leader" else attribute
            draft.reject(() if field == "leader" else key, entry, place, f"{field} {error}")
            return
        if field == "leader":
            if value:
                draft.put((), ("leader", key[0]), True, place)
        elif attribute not in draft.records[key]:
            draft.put(key, attribute, value, place)
        elif (earlier := draft.records[key][attribute]) != value and earlier == earlier:
            origin, row, column = draft.places[key][attribute]
            cause = f"{field} is {shown(value)} here, but {shown(earlier)} at "
            draft.fault(place, cause + origin.describe(row, column), key)

    def _value(self, cell: Cell, field: str, attribute: Field) -> object:
        if attribute == "working":
            return answer_in(cell, *_WORKING[field])
        if field == "leader":
            words = YES_NO | {"x": True, "leader": True, "follower": False, "f": False}
            return answer_in(cell, words, "yes or no")
        if field == "crew":
            return name_in(cell)
        if field == "family":
            return re.sub(
                r"(?<=weibull)[ _(-]*2p|[\s_()-]", "", name_in(cell).lower()
            )  # Weibull 2P
        number = self.numbers.read(cell, field)
        if field in ("r", "floor") and 1 < number <= 100 and "%" not in str(cell):
            hint = f"for a percentage, write {shown(number)}% or put % in the header"
            hint += "; for a storey, give --ignore-column" * (field == "floor")
            raise CellError(f"must be between 0 and 1, not {shown(number)}; {hint}")
        return whole_if_possible(number) if attribute in ("n", "a", "k") else number

    def _default_age_factor(self, key: Key, number: int) -> None:
        place = (self.table, number, self.table.columns.get("age_factor", -1))
        if (factor := usual_age_factor(key[2])) is None:
            cause = "age_factor is missing: the share of its age that the component keeps, 0 to 1"
            self.draft.reject(key, "age_factor", place, cause)
        else:
            self.draft.put(key, "age_factor", factor, place)
            what = f"the action {shown(key[2])} has the age_factor {factor:g}, by its name"
            self.table.note(what)
