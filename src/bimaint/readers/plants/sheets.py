"""Sort the sheets of a workbook: those that list the plant, those that add to it, and the rest."""

from collections.abc import Collection, Sequence

from bimaint.plant import LEVELS
from bimaint.readers.formats.sheets import HEADER_ROWS, Sheet
from bimaint.readers.model_data.from_tables import own_columns
from bimaint.readers.tables.headers import Rank, Vocabulary, gist
from bimaint.readers.tables.layout import Layout
from bimaint.readers.tables.table import Table

_OPTIONAL = {"k", "floor", "fee", "leader", "shape", "theta", "age_factor", "hazard_factor"}


def _lists_members(table: Table) -> bool:
    fields = {field for field, rank in table.ranks.items() if rank != Rank.POSSIBLE}
    of_subsystems = len(fields & {"n", "r", "a", "failed", "c", "t"}) >= 4
    of_components = "component" in fields and table.has_any("age", "scale", "action")
    return of_subsystems or of_components


def sort_sheets(
    tables: Sequence[Table], others: Sequence[Sheet], vocabulary: Vocabulary
) -> tuple[list[Table], list[Table], list[Sheet]]:
    """The tables to read; those that only mention the plant's subsystems; unrelated sheets."""
    main = [table for table in tables if _lists_members(table)]
    if not main:
        return [t for t in tables if len(t.columns) > 1] or list(tables), [], list(others)
    given = {field for table in main for field in table.columns}
    names = {gist(cell) for t in main if "subsystem" in t for cell in t["subsystem"].cells}
    read, related, unrelated = list(main), [], []
    found = {table.sheet: table for table in tables if table not in main}
    for sheet in (*found, *others):
        table = _by_names(sheet, found.get(sheet), names, vocabulary)
        if table is None and sheet in found:
            # Under our own headers, a sheet of unknown names is more likely misspelt than foreign.
            table = found[sheet]
            is_ours = table.rank("subsystem") == Rank.SURE or own_columns(table)
            sure = {field for field, rank in table.ranks.items() if rank <= Rank.SURE}
            table = table if is_ours or sure & _OPTIONAL else None
        if table is None:
            unrelated.append(sheet)
        elif _adds_to(given, table) and (sheet in found or table.has_any(*_OPTIONAL)):
            read.append(table)
        else:
            related.append(table)
    return read, related, unrelated


def _adds_to(given: Collection[str], table: Table) -> bool:
    """A field that the plant's own sheets lack, or a second opinion on one that has a default."""
    same = {"a", "failed", "working", "status"}
    known = {*given, *LEVELS, *(same if same & set(given) else ())}
    return bool(table.columns.keys() - known or table.has_any(*_OPTIONAL))


def _by_names(
    sheet: Sheet, table: Table | None, names: Collection[str], vocabulary: Vocabulary
) -> Table | None:
    """The sheet as a table whose subsystems are in the column that holds the plant's names."""
    if table and "subsystem" in table:
        return table if any(gist(cell) in names for cell in table["subsystem"].cells) else None
    for line, (_, cells) in enumerate(sheet.rows[1:HEADER_ROWS]):
        for position, cell in enumerate(cells):
            # A bare number may be anything.
            if isinstance(cell, str) and cell[:1].isalpha() and gist(cell) in names:
                above = sheet.rows[line][1]
                if position >= len(above) or above.count("") > len(above) - 2:
                    continue
                table = table or Table(sheet, vocabulary, Layout(0, False, line))
                if position < len(table.titles) and position not in table.columns.values():
                    table.take("subsystem", position)
                    return table
    return None
