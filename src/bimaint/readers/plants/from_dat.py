"""The sets and params of a .dat file, and what each means for a plant."""

from collections import defaultdict
from itertools import product

from bimaint.errors import InputError
from bimaint.plant import LEVEL_SETS, PARAMS, PER_RESOURCE
from bimaint.readers.assumptions import assume
from bimaint.readers.dat.blocks import Block, Row
from bimaint.readers.dat.syntax import SETTINGS, DatFile, Token, unquoted
from bimaint.readers.faults import Place, raise_faults
from bimaint.readers.model_data.declarations import NUMBER, whole_if_possible
from bimaint.readers.plants.draft import Draft, usual_age_factor
from bimaint.validation import Field, Key, shown, size_faults, suggestion

SETS = {"SUBSYSTEMS": 1, "COMPONENTS": 2, "ACTIONS": 3, "RESOURCES": 1, "LEADER": 1}
DIMENSIONS = {name: level + (field in PER_RESOURCE) for name, (level, field) in PARAMS.items()}

_MAX_DEFAULTED = 5_000_000


def _value_of(attribute: Field, text: str) -> object:
    """What `text` means as this attribute of a plant; None if it should be a number and is not."""
    if attribute in ("family", "crew", "structure"):
        return text
    if not (text.replace(".", "", 1).isdigit() and text.isascii()) and not NUMBER.fullmatch(text):
        return {"true": True, "false": False}.get(text.lower()) if attribute == "working" else None
    if attribute == "working":
        return {0.0: False, 1.0: True}.get(float(text), float(text))
    return whole_if_possible(float(text)) if attribute in ("n", "a", "k") else float(text)


def read_dat(blocks: list[Block], draft: Draft) -> None:
    """Add to the draft, over what a table has put there."""
    if len(draft.records) == 1 and not any(block.set_name == "SUBSYSTEMS" for block in blocks):
        cause = "write `set SUBSYSTEMS := ... ;` or `param: SUBSYSTEMS: n r a c t := ... ;`"
        raise InputError(f"{draft.name}: the set SUBSYSTEMS is missing: {cause}")
    sizes = (max((len(b.rows) for b in blocks if b.set_name == s), default=0) for s in LEVEL_SETS)
    raise_faults((draft.whole, fault.cause) for fault in size_faults(*sizes))
    BlockReader(draft).read(blocks)


class _Names:
    """The members of a set, as typed. As in Pyomo, a bare 7 also finds a bare 007."""

    def __init__(self) -> None:
        self.places: dict[str, Place] = {}
        self._by_number: dict[float, str] = {}

    def add(self, token: Token, file: DatFile) -> str:
        name = unquoted(token[0])
        self.places[name] = (file, token[1], 0)
        if NUMBER.fullmatch(token[0]):
            twin = self._by_number.setdefault(float(name), name)
            if twin != name:
                what = f"{twin} and {name} are two names here, but one to plain Pyomo: quote them"
                assume(file.describe(token[1], 0), what)
        return name

    def find(self, text: str) -> str:
        name = unquoted(text)
        if name not in self.places and NUMBER.fullmatch(text):
            return self._by_number.get(float(text), name)
        return name


class BlockReader:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.children: dict[Key, _Names] = defaultdict(_Names)
        self.resources = _Names()
        self.resources.places = dict.fromkeys(draft.resources(), draft.whole)
        self.crews = _Names()
        for key in filter(None, draft.records):
            self.children[key[:-1]].places[key[-1]] = draft.whole

    def read(self, blocks: list[Block]) -> None:
        for name in SETS:
            if given := [block for block in blocks if block.set_name == name]:
                self._read_set(name, given)
        for block in blocks:
            if block.params:
                self._read_params(block)
        for block in reversed(blocks):
            if block.default and block.params[0] in PARAMS:
                self._fill(block.params[0], block.default, block.statement.file)
        for name, place in self.resources.places.items():
            if ("resources", name) not in self.draft.records[()]:
                self.draft.lack_amount(name, place)
        for key, record in self.draft.records.items():
            if len(key) == 3 and "age_factor" not in record and usual_age_factor(key[2]) == 0:
                cause = "give its age_factor: 0 makes the component new, the default 1 does not"
                self.draft.reject(key, "age_factor", self.draft.places[key]["name"], cause)

    def _read_set(self, name: str, given: list[Block]) -> None:
        # A file may replace a set from one that it includes.
        block = given[0]
        for later in given[1:]:
            if later.statement.file.depth < block.statement.file.depth:
                block = later
            elif _members(later) != _members(block):
                cause = f"the set {name} was given other members on line {block.statement.line}"
                raise later.statement.error(cause)
        file = block.statement.source
        if name == "LEADER":
            names = (self.children[()].find(row[0][0]) for row in block.rows)
            self.draft.set_leader(names, (file, block.statement.line, 0))
            return
        for row in block.rows:
            token = row[block.dimension - 1]
            if name == "RESOURCES":
                self.resources.add(token, file)
            elif (owner := self._key(row, block.dimension - 1, file)) is not None:
                key = (*owner, self.children[owner].add(token, file))
                if key in self.draft.records and not block.params:
                    self.draft.fault((file, token[1], 0), f"is repeated in the set {name}", key)
                self.draft.declare(key, (file, token[1], 0))

    def _key(self, row: Row, level: int, file: DatFile) -> Key | None:
        key: Key = ()
        for text, line in row[:level]:
            names = self.children[key]
            key = (*key, names.find(text))
            if key not in self.draft.records:
                cause = f"is not in the set {LEVEL_SETS[len(key) - 1]}"
                self.draft.fault((file, line, 0), cause + suggestion(key[-1], names.places), key)
                return None
        return key

    def _read_params(self, block: Block) -> None:
        file = block.statement.source
        for level in {PARAMS[param][0] for param in block.params if param in PARAMS}:
            columns = [
                (position, param, PARAMS[param][1])
                for position, param in enumerate(block.params, start=block.dimension)
                if param in PARAMS and PARAMS[param][0] == level
            ]
            for row in block.rows:
                if (key := self._key(row, level, file)) is not None:
                    self._read_row(key, row, columns, file)

    def _read_row(
        self, key: Key, row: Row, columns: list[tuple[int, str, str]], file: DatFile
    ) -> None:
        places = self.draft.places[key]
        for position, param, attribute in columns:
            token = row[position]
            if token[0] == ".":
                continue
            field: Field = attribute
            if attribute in PER_RESOURCE:
                field = (attribute, resource := self.resources.find(row[len(key)][0]))
                if attribute == "resources" and resource not in self.resources.places:
                    self.draft.fault(
                        (file, token[1], 0), f"{shown(resource)} is not in the set RESOURCES"
                    )
            if field in places:
                earlier, line, _ = places[field]
                if isinstance(earlier, DatFile) and earlier.depth <= file.depth:
                    first = f"line {line}" if earlier == file else earlier.describe(line, 0)
                    what = param if len(columns) == 1 else "the row"
                    self.draft.fault((file, token[1], 0), f"{what} is repeated from {first}", key)
                    return
            self._put(key, field, param, token, file)

    def _put(self, key: Key, field: Field, param: str, token: Token, file: DatFile) -> None:
        text, place = unquoted(token[0]), (file, token[1], 0)
        if (value := _value_of(field, text)) is None:
            self.draft.reject(key, field, place, f"{param} must be a number, not {shown(text)}")
            return
        if field == "crew" and (value := self.crews.find(token[0])) not in self.crews.places:
            self.crews.add(token, file)
        self.draft.put(key, field, value, place)

    def _fill(self, param: str, default: Token, file: DatFile) -> None:
        level, attribute = PARAMS[param]
        fields: list[Field] = [attribute]
        if attribute in PER_RESOURCE:
            fields = [(attribute, name) for name in self.resources.places]
        keys = self.draft.owners(level, attribute)
        if file is SETTINGS and not (keys and fields):
            self.draft.fault((file, 0, 0), f"nothing in this plant has the param {param}")
        if len(keys) * len(fields) > _MAX_DEFAULTED:
            raise file.error(default[1], f"this default fills over {_MAX_DEFAULTED:,} entries")
        for key, field in product(keys, fields):
            is_open = field not in self.draft.records[key]
            if is_open or (file is SETTINGS and self.draft.places[key][field][0] is not file):
                self._put(key, field, param, default, file)


def _members(block: Block) -> set[Key]:
    return {tuple(unquoted(text) for text, _ in row[: block.dimension]) for row in block.rows}
