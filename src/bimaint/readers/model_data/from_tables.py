"""The columns of a table that bear the names of a model's own Sets and Params."""

from collections.abc import Sequence

from bimaint.plant import LEVELS
from bimaint.readers.formats.sheets import Cell
from bimaint.readers.model_data.declarations import Declarations, Entry, Word, whole_if_possible
from bimaint.readers.tables.cells import YES_NO, CellError, is_empty, name_in
from bimaint.readers.tables.headers import OWN
from bimaint.readers.tables.numbers import OWN_NUMBER, Numbers
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.units import TIME_UNITS, unit_in_header
from bimaint.validation import shown

_MARKS = YES_NO | {"x": True, "": False}


def own_columns(table: Table) -> dict[str, int]:
    return {f.removeprefix(OWN): p for f, p in table.columns.items() if f.startswith(OWN)}


def lacking_fields(declared: Declarations) -> set[str]:
    """Those of the model's Sets and Params that have no data so far."""
    return {OWN + name for name in declared.headers if name not in declared.entries}


def read_own_columns(table: Table, declared: Declarations, decimal: str | None, rank: int) -> None:
    """Add the entries. Columns that serve as an index then count as read."""
    columns = own_columns(table)
    numbers = Numbers(table, {OWN + name: OWN_NUMBER for name in columns}, decimal)
    for name, position in columns.items():
        if (index := _index_columns(table, declared, name)) is None:
            cause = f"{name} needs {declared.index_size(name)} columns before it for its index"
            table.header_fault(cause, position)
            continue
        table.columns |= {f"index {p}": p for p in index if p not in table.columns.values()}
        try:
            if name in declared.sets:
                _read_set(table, declared, name, index, rank)
            else:
                _read_param(table, declared, name, index, numbers, rank)
        except CellError as error:
            table.header_fault(f"a name for {name} {error}", position)


def _index_columns(table: Table, declared: Declarations, name: str) -> list[int] | None:
    """Columns that are named for the index's sets; or else the first ones."""
    component, columns = declared.components[name], own_columns(table)
    size = declared.index_size(name)
    levels = [table.columns[level] for level in LEVELS if level in table]
    named: list[int] = []
    for factor in component.index_set().subsets() if size else ():
        within = [p for p in declared.params if declared.components[p].domain is factor]
        own = [columns[n] for n in (factor.local_name, *within) if n in columns and n != name]
        if own and not _is_marks(table, own[0]):
            named += own[:1]
        elif factor.local_name not in declared.components:
            named += levels[: factor.dimen if isinstance(factor.dimen, int) else 1]
    if len(set(named)) == len(named) == size:
        return named
    values = {columns[param] for param in declared.params if param in columns}
    others = [p for p in range(columns[name]) if p not in values and table[p].texts]
    index = levels if len(levels) >= size else others
    return index[:size] if len(index) >= size else None


def _is_marks(table: Table, position: int) -> bool:
    """Yes or no for each row, as under `leader`."""
    marks = {str(cell).lower() for cell in table[position].cells}
    return "subsystem" in table and marks <= _MARKS.keys()


def _words(cells: Sequence[Cell], positions: Sequence[int]) -> tuple[Word, ...]:
    return tuple(Word.of(name_in(cells[position])) for position in positions)


def _read_set(table: Table, declared: Declarations, name: str, index: list[int], rank: int) -> None:
    position, size = table.columns[OWN + name], declared.member_size(name)
    rows = [cells for _, cells in table.records if cells[position] != ""]
    parts = [position]
    if _is_marks(table, position):
        rows = [cells for cells in rows if _MARKS[str(cells[position]).lower()]]
        parts = [table.columns[level] for level in LEVELS[:size] if level in table]
    members: dict[tuple[Word, ...], dict[tuple[Word, ...], None]] = {} if index else {(): {}}
    for cells in rows:
        members.setdefault(_words(cells, index), {})[_words(cells, parts)] = None
    for key, found in members.items():
        words = [word for member in found for word in member]
        # Several tables may each show some of the members.
        earlier = [e for e in declared.entries[name] if e.from_table and e.key == key]
        for entry in earlier if size == 1 else ():
            declared.entries[name].remove(entry)
            words = list(dict.fromkeys([*entry.words, *words]))
        declared.entries[name].append(Entry(key, words, (table, -1, position), rank, True, size))


def _read_param(
    table: Table, declared: Declarations, name: str, index: list[int], numbers: Numbers, rank: int
) -> None:
    position = table.columns[OWN + name]
    title = table.titles[position]
    if title != name and unit_in_header(title, TIME_UNITS):
        what = f"{shown(title)} is read as it stands, in its own unit"
        table.note(what)
    for number, cells in table.records:
        if is_empty(cell := cells[position]) and cell != "NA":
            continue
        try:
            value = whole_if_possible(numbers.read(cell, OWN + name))
            word = Word(name_in(cell), value)
        except CellError as error:
            text = name_in(cell)
            word = Word(text, _truth(text, declared, name), str(error))
        place = (table, number, position)
        declared.entries[name].append(Entry(_words(cells, index), [word], place, rank, True))


def _truth(text: str, declared: Declarations, name: str) -> bool | None:
    """Yes and no are 1 and 0, unless the Param is declared to take text."""
    import pyomo.environ as pyo

    domain = declared.components[name].domain
    takes_text = domain is pyo.Any or domain.name in declared.sets
    return None if takes_text or len(text) < 2 else YES_NO.get(text.lower())
