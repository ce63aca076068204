"""The table in a sheet: which field each column holds, and which rows are data."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import zip_longest

from bimaint.readers.assumptions import assume
from bimaint.readers.faults import Place
from bimaint.readers.formats.sheets import MAX_CELLS, Cell, Row, Sheet, has_digit, too_large
from bimaint.readers.tables.cells import rough_number
from bimaint.readers.tables.columns import Column
from bimaint.readers.tables.headers import OWN, Header, Rank, Vocabulary, is_unit
from bimaint.readers.tables.layout import MAX_HEADERS, Layout
from bimaint.readers.tables.summary_rows import find_summaries, is_total
from bimaint.validation import shown

_MAY_REPEAT = ("asset", "reason", "mode", "removed", "installed", "failed_on", "restored")
_CORNER = re.compile(r"(parameters?|item|variable|quantity)?", re.I)
# Not the name #2, nor a spreadsheet's error such as #DIV/0! or ####.
_COMMENT = re.compile(r"#(?!\d|[A-Z/0_]+[!?]?$|#{3,}$)|```")
_NOTE = re.compile(r"(\*|(source|notes?|exported|generated|printed|end of)\b.*[ :])", re.I)


def _is_blank(cells: Sequence[Cell]) -> bool:
    return cells.count("") == len(cells)


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


class Table:
    """`records` are rows of data, or columns if transposed; `columns` maps fields into them."""

    def __init__(self, sheet: Sheet, vocabulary: Vocabulary, layout: Layout) -> None:
        self.sheet, self.label = sheet, sheet.label
        self.vocabulary = vocabulary
        self.transposed = layout.transposed
        self.faults: list[tuple[Place, str]] = []
        lines = self._columns_as_rows() if self.transposed else sheet.rows
        self._header_number, self.titles = lines[layout.line]
        self.titles, body = layout.titles or self.titles, lines[layout.line + 1 :]
        if body and all(cell == "" or is_unit(cell) for cell in body[0][1]):
            pairs = zip_longest(self.titles, body.pop(0)[1], fillvalue="")
            self.titles = [f"{t} ({str(u).strip('()[]')})" if t and u else t for t, u in pairs]
        self._cells_in_header = len(self.titles)
        self.ranks: dict[str, Rank] = {}
        self.columns: dict[str, int] = {}
        self.percent: set[str] = set()
        self.questioned: dict[int, tuple[Place, str]] = {}
        """The faults that ask about a column, by its position."""
        self.skipped: list[tuple[str, str]] = []
        """Where, and why. They count as assumptions once the table is read."""
        self._by_position: dict[int, Column] = {}
        self._map_columns(body)
        self.records = self._without_summaries(list(self._data(body)))

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def __getitem__(self, at: str | int) -> Column:
        """Return the column of a field, or the one at a position. A missing field's is empty."""
        position = self.columns.get(at, -1) if isinstance(at, str) else at
        if position not in self._by_position:
            self._by_position[position] = Column(self, position, self.records)
        return self._by_position[position]

    def has_any(self, *fields: str) -> bool:
        return not self.columns.keys().isdisjoint(fields)

    def says(self, field: str, pattern: str) -> bool:
        """Whether the table has this field, under a header that matches as in `Column.says`."""
        return self[field].says(pattern)

    def rank(self, field: str) -> Rank:
        """A field that the table lacks counts as chosen: there is no header to doubt."""
        return self.ranks.get(field, Rank.CHOSEN)

    def is_chosen(self, field: str) -> bool:
        return self.rank(field) == Rank.CHOSEN

    def note(self, what: str, *, warn: bool = False) -> None:
        assume(self.label, what, warn=warn)

    def fault(self, row: int, position: int, cause: str) -> None:
        self.faults.append(((self, row, position), cause))

    def describe(self, row: int, column: int) -> str:
        """Where record `row` has its cell number `column`; -1 stands for all of either."""
        title = self.titles[column] if 0 <= column < len(self.titles) else ""
        named = f" ({shown(title)})" if title != "" else ""
        if self.transposed:
            row, column = self.sheet.rows[column][0] if column >= 0 else -1, row
        parts = []
        if (index := self.sheet.index) is not None:
            parts += [f"row {shown(index[row - 1])}"] if row > 0 else []
            if column >= 0:
                parts.append(f"column {shown(self.sheet.rows[0][1][column])}")
        else:
            parts += [f"row {row}{named * self.transposed}"] if row >= 0 else []
            if column >= 0:
                parts.append(f"column {_letters(column)}{named * (not self.transposed)}")
        return ": ".join(filter(None, (self.label, ", ".join(parts))))

    def header_fault(self, cause: str, position: int = -1) -> None:
        self.fault(self._header_number, position, cause)

    def is_of_header(self, fault: tuple[Place, str]) -> bool:
        return fault[0][1] == self._header_number

    def unknown(self) -> list[Column]:
        """Return the columns that hold data but no field."""
        others = (self[p] for p in range(len(self.titles)) if p not in self.columns.values())
        return [column for column in others if not _is_blank(column.cells)]

    def unread(self) -> list[Column]:
        """Return the unknown columns, less those that the user has set aside."""
        return [column for column in self.unknown() if not self.vocabulary.is_ignored(column.title)]

    def name_column(self) -> int | None:
        """A column with no header just before the others, as in the paper's table."""
        before = [c for c in self.unknown() if c.position < min(self.columns.values())]
        return before[-1].position if before and _CORNER.fullmatch(before[-1].title) else None

    def adopt(self, names: Collection[str], prefix: str) -> None:
        """Take columns whose whole header is one of `names` as the fields `prefix + name`."""
        by_lower_case = {name.lower(): name for name in names}
        for column in self.unknown():
            if name := by_lower_case.get(column.title.lower()):
                self._claim(column.position, Header(prefix + name, Rank.SURE))

    def drop(self, field: str) -> None:
        """Leave a column unread, since the table has no use for its field."""
        if self.is_chosen(field):
            self.header_fault(f"--column: this table has no use for {field}", self.columns[field])
        del self.columns[field], self.ranks[field]

    def take(self, field: str, position: int) -> None:
        """Read a column for the sake of its values."""
        self.columns[field], self.ranks[field] = position, Rank.POSSIBLE

    def rename(self, field: str, new: str) -> None:
        self.columns[new], self.ranks[new] = self.columns.pop(field), self.ranks.pop(field)

    def reading(self, fields: Iterable[str]) -> str:
        """Say which columns these fields are read from."""
        return ", ".join(f"{shown(self[field].title)} as {field}" for field in fields)

    def note_skipped(self) -> None:
        for where, why in self.skipped:
            assume(where, why)

    def _columns_as_rows(self) -> list[Row]:
        rows = [cells for _, cells in self.sheet.rows]
        if len(rows) * max(map(len, rows)) > MAX_CELLS:
            raise too_large(self.label)
        return list(enumerate(zip_longest(*rows, fillvalue="")))

    def _map_columns(self, body: list[Row]) -> None:
        if len(self.titles) > MAX_HEADERS and not _is_blank(self.titles[MAX_HEADERS:]):
            self.header_fault(f"there are more headers than the limit of {MAX_HEADERS:,}")
        self.titles = self.titles[:MAX_HEADERS]
        while self.titles[-1] == "":
            self.titles = self.titles[:-1]
        headers = {p: h for p, t in enumerate(self.titles) if (h := self.vocabulary.header(t))}
        for position, header in sorted(headers.items(), key=lambda item: item[1].rank):
            column = Column(self, position, body)
            if header.rank != Rank.CHOSEN and column.belies(column.title):
                continue
            if header.rank != Rank.POSSIBLE or column.suits(header.field):
                self._claim(position, header)
        self.columns = dict(sorted(self.columns.items(), key=lambda item: item[1]))

    def _claim(self, position: int, header: Header) -> None:
        field = header.field
        if (first := self.columns.setdefault(field, position)) == position:
            self.ranks[field] = header.rank
            self.percent |= {field} if header.percent else set()
        elif header.rank == self.ranks[field] and field not in _MAY_REPEAT:
            cause = f"this and {shown(self.titles[first])} both mean {field.removeprefix(OWN)}"
            self.header_fault(f"{cause}: choose with --column FIELD=HEADER", position)

    def _data(self, lines: list[Row]) -> Iterator[Row]:
        width = len(self.titles)
        lines = self._without_footer([line for line in lines if not self._is_aside(line[1])])
        if len(lines) * width > MAX_CELLS:
            raise too_large(self.label)
        for number, cells in lines:
            if len(cells) == width:
                yield number, cells
                continue
            extra = [p for p in range(width, len(cells)) if cells[p] != ""]
            # In these files a decimal comma or a gap shifts every later value.
            if self.sheet.delimiter == " ":
                cause = f"has {len(cells)} values under {width} headers"
                self.fault(number, -1, cause)
            elif extra and (self.sheet.delimiter == "," or has_digit(cells[extra[0]])):
                cause = f"{shown(cells[extra[0]])} has no header"
                hint = "; quote values that hold a comma" * (self.sheet.delimiter == ",")
                self.fault(number, extra[0], cause + hint)
            elif self._is_shifted(cells):
                cause = "has more cells than the header; quote values that hold a comma"
                self.fault(number, -1, cause)
            elif not _is_blank(cells[:width]):
                yield number, [*cells[:width], *[""] * (width - len(cells))]

    def _is_shifted(self, cells: Sequence[Cell]) -> bool:
        """An unquoted comma has pushed a number into a last column of remarks."""
        last = len(self.titles) - 1
        return (
            self.sheet.delimiter == ","
            and len(cells) > self._cells_in_header
            and last not in self.columns.values()
            and has_digit(cells[last])
        )

    def _is_aside(self, cells: Sequence[Cell]) -> bool:
        """A comment, the header again, or an empty column."""
        first = cells[0]
        if isinstance(first, str) and _COMMENT.match(first):
            return not any(map(has_digit, cells[1:]))
        if self.transposed:
            return all(cells[position] == "" for position in self.columns.values())
        return first == self.titles[0] and list(cells[: len(self.titles)]) == list(self.titles)

    def _without_footer(self, lines: list[Row]) -> list[Row]:
        """Drop the notes at the end."""
        end = len(lines)
        for position in range(len(lines) - 1, 0, -1):
            number, cells = lines[position]
            filled = [cell for cell in cells if cell != ""]
            if not isinstance(filled[0], str) or has_digit(filled[0]):
                break
            apart = number > lines[position - 1][0] + 1 and " " in filled[0]
            is_note = len(filled) == 1 and (apart or _NOTE.match(filled[0]))
            if is_note:
                end = position
            elif len(filled) > 1:
                break
        for line in lines[end:]:
            self._skip(line, "a note")
        return lines[:end]

    def _without_summaries(self, rows: list[Row]) -> list[Row]:
        if not rows or self.titles[:2] == ["lower", "upper"]:  # as `read_log` returns it
            return rows
        if "repairs" in self.columns:  # a plan names its plant's subsystems, whatever they are
            *counts, last = (rough_number(c[self.columns["repairs"]]) for _, c in rows)
            if last not in (None, sum(filter(None, counts))) or not is_total(rows[-1][1]):
                return rows
            self._skip(rows[-1], "a total")
            return rows[:-1]
        named = [self.columns[field] for field in ("subsystem", "asset") if field in self.columns]
        dropped = set()
        for at, names, sure in find_summaries(rows, named[0] if named else None):
            number, cells = rows[at]
            if sure:
                self._skip(rows[at], "a total or an average")
                dropped.add(at)
            elif has_digit(cells[names]):
                cause = "is the sum of the rows above: delete it, or move it up if it is no total"
                self.fault(number, -1, f"{shown(cells[names])} {cause}")
            else:
                what = "may be a total, but is read as data; if it is one, name it Total"
                self.skipped.append((self.describe(number, -1), f"{shown(cells[names])} {what}"))
        return [row for at, row in enumerate(rows) if at not in dropped] if dropped else rows

    def _skip(self, row: Row, what: str) -> None:
        first = shown(next(cell for cell in row[1] if cell != ""))
        self.skipped.append((self.describe(row[0], -1), f"skipped as {what}: {first}"))
