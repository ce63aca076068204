"""Write a plant as .dat, and a table as CSV or .xlsx. A failure leaves the old file whole."""

import csv
import io
import math
import os
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import zip_longest
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, cast

from bimaint.display import printable
from bimaint.errors import InputError
from bimaint.files import check_writable, replacing
from bimaint.plant import LEVEL_SETS, OF_IDENTICAL, PARAMS, PER_RESOURCE, Plant, by_level
from bimaint.validation import shown, validate

if TYPE_CHECKING:
    import pandas as pd
    from openpyxl import Workbook

__all__ = ["check_table_path", "write_dat", "write_table"]


_TABLES = {
    name: [param for param, (at, field) in PARAMS.items() if at == level and field != "uses"]
    for level, name in enumerate(LEVEL_SETS, start=1)
} | {"RESOURCES": ["available"]}
"""The params that are written beside the members of each set."""
_BARE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*|0|[1-9][0-9]{0,14}")
_KEYWORDS = {"data", "set", "param", "end", "store", "load", "table", "include", "namespace"}
_VALUE_WORDS = {"default", "true", "false", "inf", "infinity"}
_SYNTAX_EVEN_IF_QUOTED = {".", "*", ":", ":=", "(tr)"}
_LIKE_A_FORMULA = re.compile(r"'*[-=+@]|[\t\r]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def pyomo_data(plant: Plant) -> dict[str, dict[Hashable, object]]:
    """The values of the plant's Sets and Params, and of the model's own, as Pyomo takes them."""
    levels, listed = by_level(plant), {(s.name,) for s in plant.subsystems if s.components}
    data: dict[str, dict[Hashable, object]] = defaultdict(dict)
    for name, (level, attribute) in PARAMS.items():
        for key, item in levels[level].items():
            value = getattr(item, attribute)
            if attribute in PER_RESOURCE:
                for resource, amount in value.items():
                    data[name][_index((*key, resource))] = amount
            elif value is not None and not (key in listed and name in OF_IDENTICAL):
                data[name][_index(key)] = int(value) if name == "working" else value
    for name, members in zip(LEVEL_SETS, levels[1:], strict=True):
        data[name][None] = list(map(_index, members))
    data["LEADER"][None], data["RESOURCES"][None] = list(plant.leader), list(plant.resources)
    return {**data, **{name: dict(values) for name, values in plant.model_data.items()}}


def _index(names: tuple[str, ...]) -> Hashable:
    return names[0] if len(names) == 1 else names or None


def write_dat(plant: Plant, path: str | os.PathLike[str]) -> None:
    """Write `plant` so that `read_plant` gives it back exactly, and plain Pyomo loads it.

    Args:
        plant: Its `model_data` are written too, and the reader's assumptions as comments.
        path: The file. An existing one is replaced only once the new one is complete.
    """
    validate(plant)
    try:
        text = "".join(f"{line}\n" for line in _dat_lines(plant))
    except InputError as error:
        raise InputError(f"{path}: cannot be written: {error}") from None
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _dat_lines(plant: Plant) -> Iterator[str]:
    data = pyomo_data(plant)
    if all(s.k == 1 for s in plant.subsystems):
        del data["k"]
    sets = {name: cast("list[Hashable]", data.pop(name)[None]) for name in _TABLES}
    names = {part for members in sets.values() for key in members for part in _parts(key)}
    names |= set(data.get("crew", {}).values())

    def words(item: object, separator: str = " ") -> str:
        return separator.join(_word(part, names) for part in _parts(item))

    for assumption in plant.provenance.assumptions:
        yield f"# Assumed: {printable(assumption)}"
    for name in filter(data.get, ("T0", "C0", "mission", "target")):
        value = data.pop(name)[None]
        yield f"param {name} := {words(value)};" + ("  # no limit" if value == math.inf else "")
    for name in filter(sets.get, sets):
        params = {param: data.pop(param) for param in _TABLES[name] if param in data}
        rows = [(*_parts(key), *(p.get(key) for p in params.values())) for key in sets[name]]
        head = f"param: {name}: {' '.join(params)} :=" if params else f"set {name} :="
        yield from _table(head, rows, names)
    if not plant.leader:
        del data["LEADER"]
    if plant.structure is not None:
        del data["structure"]
        text = " ".join(line.strip() for line in plant.structure.splitlines())
        yield f"param structure := {_quoted(text)};"
    for name, values in data.items():
        rows = []
        for index, value in values.items():
            if isinstance(value, list):
                members = (f"({words(m, ',')})" if type(m) is tuple else words(m) for m in value)
                subscript = "" if index is None else f"[{words(index, ',')}]"
                yield f"set {name}{subscript} := {' '.join(members)};"
            elif index is None:
                yield f"param {name} := {words(value)};"
            else:
                rows.append((*_parts(index), value))
        yield from _table(f"param {name} :=", rows, names) if rows else ()


def _parts(item: object) -> tuple[object, ...]:
    return item if isinstance(item, tuple) else (item,)


def _table(head: str, rows: Iterable[Iterable[object]], names: Collection[object]) -> Iterator[str]:
    """One statement, in aligned columns."""
    table = [[_word(value, names) for value in row] for row in rows]
    widths = [min(max(map(len, column)), 24) for column in zip_longest(*table, fillvalue="")]
    lines = ("  " + " ".join(map(str.ljust, words, widths)).rstrip() for words in table)
    yield from (head, *lines, ";")


def _word(value: object, names: Collection[object]) -> str:
    """Text that looks like a number is quoted, unless it is among the plant's `names`."""
    if value is None:
        return "."
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        # Pyomo has no word for infinity, but reads a literal that overflows.
        return repr(float(value)).removesuffix(".0").replace("inf", "1.0e999")
    if (text := str(value)) in _SYNTAX_EVEN_IF_QUOTED:
        raise InputError(f"Pyomo takes the name {shown(text)} for syntax, even in quotes")
    is_bare = _BARE_NAME.fullmatch(text) and (text in names or not text.isdigit())
    is_reserved = text in _KEYWORDS or text.lower() in _VALUE_WORDS
    return text if is_bare and not is_reserved else _quoted(text)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def check_table_path(path: str | os.PathLike[str]) -> None:
    """Raise now the `InputError` that `write_table` would raise for this path after long work."""
    if Path(path).suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path}: cannot be written: the name must end in .csv or .xlsx")
    check_writable(path)


def write_table(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write `frame`, and its index if that is named, to a .csv or .xlsx file.

    Args:
        frame: Its floats keep every digit, and its text never becomes a formula.
        path: The file. An existing one is replaced only once the new one is complete.
    """
    check_table_path(path)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    values = frame.astype(object).where(frame.notna(), None)
    rows = [[_plain(value) for value in row] for row in (frame.columns, *values.to_numpy())]
    with replacing(path) as scratch:
        if Path(path).suffix.lower() == ".csv":
            scratch.write_bytes(_csv(rows))
        else:
            _workbook(rows).save(scratch)


def _plain(value: object) -> str | float | None:
    if hasattr(value, "dtype") and value.dtype.kind == "b":
        return bool(value)
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return str(value).encode(errors="replace").decode()


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    def guarded(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and _LIKE_A_FORMULA.match(value) else value

    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(guarded, row) for row in rows)
    return buffer.getvalue()


def _csv(rows: Iterable[Sequence[object]]) -> bytes:
    text = csv_text(rows)
    # Without the mark, Excel takes UTF-8 for the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _workbook(rows: Sequence[Sequence[object]]) -> "Workbook":
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    book = Workbook()
    page = book.active
    for number, row in enumerate(rows, start=1):
        for column, value in enumerate(row, start=1):
            cell = page.cell(number, column)
            if value is None or isinstance(value, int):
                cell.value = value
            elif isinstance(value, float) and math.isfinite(value):
                # Given the float, openpyxl would write 16 digits where 17 may be needed.
                cell.value, cell.data_type = repr(value), "n"
            else:
                cell.value, cell.data_type = _NOT_IN_XML.sub("\ufffd", str(value)), "s"
                if _LIKE_A_FORMULA.match(cell.value):
                    cell.quotePrefix = True  # stays text when the cell is edited, too
    for column, cells in enumerate(zip(*rows[:200], strict=True), start=1):
        width = max(len(str(value)) for value in cells) + 2
        page.column_dimensions[get_column_letter(column)].width = min(width, 40)
    page.freeze_panes = "A2"
    return book
