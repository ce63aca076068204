"""Delimited text and DataFrames as plain grids of cells."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import islice
from numbers import Integral, Real
from typing import TYPE_CHECKING

from bimaint.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 1_048_576
MAX_CELLS = 10_000_000
HEADER_ROWS = 100
"""The header is looked for among this many rows that are not empty."""


@dataclass(frozen=True)
class Unusable:
    """A cell that holds neither text nor a number."""

    what: str


@dataclass(frozen=True)
class Moment(Unusable):
    """A date or a duration from a workbook or a DataFrame."""

    value: datetime | timedelta


class Percent(float):
    """A workbook's number that shows as a percentage, and is stored as a fraction."""


class Padded(int):
    """A workbook's number that shows with leading zeros."""

    text: str


Cell = str | float | bool | Unusable
"""An empty cell is ""."""
Row = tuple[int, Sequence[Cell]]

_ONE_HEADER = 3
"""The most that one header scores."""
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.I)
_GUARDED = re.compile(r"""="([^"]+)"|'('*[-=+@].*)""")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))


@dataclass(frozen=True, eq=False)
class Sheet:
    label: str
    rows: list[Row]
    """Those that are not empty, each with the number that the user sees."""
    delimiter: str | None = None
    index: Sequence[object] | None = None
    """A DataFrame's row labels. Its header is row 0."""
    name: str = ""
    """In a workbook."""
    day_zero: datetime = datetime(1899, 12, 30)
    """The day from which a spreadsheet's numbers for dates count."""


def clean(text: str) -> str:
    return text.strip() if text.isascii() else text.translate(_INVISIBLE).strip()


def has_digit(cell: Cell) -> bool:
    return isinstance(cell, int | float) or (isinstance(cell, str) and cell[:1].isdigit())


def too_large(label: str) -> InputError:
    return InputError(f"{label}: is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def text_sheet(label: str, text: str, score: Callable[[Sheet], int]) -> Sheet:
    """Split `text` at the delimiter under which `score` recognises the most headers."""
    if text.count("\n") > MAX_ROWS:
        raise too_large(label)
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter = declared[1]
        text = text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(label, text[:2_000_000], score)
    if delimiter != " " and text.count(delimiter) > MAX_CELLS:
        raise too_large(label)
    return Sheet(label, list(split_rows(label, text, delimiter, strict=True)), delimiter)


def _delimiter(label: str, text: str, score: Callable[[Sheet], int]) -> str:
    def merit(delimiter: str) -> int:
        rows = islice(split_rows(label, text, delimiter, strict=False), HEADER_ROWS)
        return score(Sheet(label, list(rows)))

    # A single column is split at a character that it lacks, which keeps decimal commas whole.
    common_first = sorted((mark for mark in ",;\t|" if mark in text), key=text.count, reverse=True)
    merits = {mark: merit(mark) for mark in ("\x1f", *common_first)}
    best = max(merits, key=merits.__getitem__)
    if merits[best]:
        return best
    return " " if merit(" ") > _ONE_HEADER else next(iter(common_first), best)


def split_rows(label: str, text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    lines = [f"{line}\n" for line in text.split("\n")]
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    is_plain = text.isascii() and "=" not in text and "'" not in text
    start, tidy = 0, str.strip if is_plain else _unguarded
    try:
        for cells in reader:
            if strict and reader.line_num > start + 1:
                # A stray quote swallows the rows after it; a true multi-line cell ends cleanly.
                record = lines[start : reader.line_num]
                next(csv.reader(record, delimiter=delimiter, skipinitialspace=True, strict=True))
            if any(cells := [tidy(cell) for cell in cells]):
                yield start + 1, cells
            start = reader.line_num
    except csv.Error:
        if strict:
            cause = "a quote is never closed, or a cell is too long"
            raise InputError(f"{label}: row {start + 1}: {cause}") from None


def _unguarded(cell: str) -> str:
    """Undo the two ways of telling a spreadsheet that a cell is text: ="007" and '=name."""
    if (cell := clean(cell))[:1] in "='" and (guarded := _GUARDED.fullmatch(cell)):
        return guarded[1] or guarded[2]
    return cell


def frame_sheet(label: str, frame: "pd.DataFrame") -> Sheet:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a path or a DataFrame, not {type(frame).__name__}")
    if len(frame) > MAX_ROWS or frame.size > MAX_CELLS:
        raise too_large(label)
    headers, columns = [], []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        # Unnamed integers are only positions, left over from sorting or filtering.
        if (name is not None or values.dtype.kind not in "iu") and name not in frame.columns:
            headers.append("" if name is None else name)
            columns.append(pd.Series(values))
    headers += [_title(name) for name in frame.columns]
    columns += [frame.iloc[:, position] for position in range(frame.shape[1])]
    header = ["" if str(name).startswith("Unnamed: ") else as_cell(name) for name in headers]
    body = enumerate(zip(*map(_frame_cells, columns), strict=True), start=1)
    rows = [(number, cells) for number, cells in body if cells.count("") < len(cells)]
    return Sheet(label, [(0, header), *rows], index=frame.index)


def _title(name: object) -> object:
    """The levels of a MultiIndex are one header."""
    parts = [str(part) for part in name] if isinstance(name, tuple) else []
    return " ".join(part for part in parts if not part.startswith("Unnamed: ")) if parts else name


def _frame_cells(column: "pd.Series") -> list[Cell]:
    if str(column.dtype) == "float32":  # 0.9, not 0.8999999761581421
        column = column.astype(str).astype(float)
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if missing else as_cell(value) for value, missing in pairs]


def as_cell(value: object) -> Cell:
    if type(value) is float or type(value) is int or type(value) is bool:
        return value
    if isinstance(value, str):
        return clean(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, time):
        value = datetime.combine(date.min, value.replace(tzinfo=None)) - datetime.min
    elif isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, time())
    if isinstance(value, datetime | timedelta):
        return Moment("a date or a time of day", value)
    return "" if value is None else str(value)
