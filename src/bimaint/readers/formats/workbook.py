"""The sheets of an .xlsx workbook as plain grids of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bimaint.errors import InputError
from bimaint.readers.assumptions import assume
from bimaint.readers.formats.sheets import (
    MAX_CELLS,
    MAX_ROWS,
    Cell,
    Padded,
    Percent,
    Sheet,
    Unusable,
    as_cell,
    too_large,
)
from bimaint.validation import shown, suggestion

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.worksheet.worksheet import Worksheet

MAX_UNZIPPED_BYTES = 100_000_000

_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})["']""")
_STALE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_LITERAL = re.compile(r'"[^"]*"|\\.')
_ESCAPE = re.compile(r"_x00(0[9AD])_")
_UNCALCULATED = Unusable("a formula with no stored result; open the workbook and save it again")


def workbook_sheets(path: Path, data: bytes, wanted: Sequence[str]) -> list[Sheet]:
    """The sheets named in `wanted`, or else all that are visible."""
    try:
        _check_archive(path, data)
        with warnings.catch_warnings(action="ignore"):  # about styles that openpyxl drops
            reader = _load(data, values=True)
            pages = {page.title: page for page in reader.wb.worksheets}
            parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            for name in wanted:
                if name not in pages:
                    hint = suggestion(name, pages)
                    raise InputError(f"{path}: has no sheet named {shown(name)}{hint}")
            visible = [name for name, page in pages.items() if page.sheet_state == "visible"]
            for name in () if wanted else [name for name in pages if name not in visible]:
                assume(f"{path}: sheet {shown(name)}", "is hidden, and not read")
            # XlsxWriter stores 0 for each formula, and asks that all be calculated on opening.
            is_stale = _STALE.search(reader.archive.read(reader.parser.workbook_part_name))
            no_results = (None, 0) if is_stale else (None,)
            labels = {name: f"{path}: sheet {shown(name)}" for name in wanted or visible}
            return [
                _sheet(label, pages[name], reader.archive.read(parts[name]), data, no_results)
                for name, label in labels.items()
            ]
    except (InputError, ImportError):
        raise
    except Exception as error:  # a damaged workbook raises anything, from zip, XML or openpyxl
        cause = f"{type(error).__name__}: {shown(str(error))}"
        raise InputError(f"{path}: is damaged or not an .xlsx workbook ({cause})") from error


def _check_archive(path: Path, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than the size that a member declares.
        if sum(member.file_size for member in archive.infolist()) > MAX_UNZIPPED_BYTES:
            limit = MAX_UNZIPPED_BYTES // 10**6
            raise InputError(f"{path}: is larger, unzipped, than the limit of {limit} MB")
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{path}: is not an .xlsx workbook; save it as .xlsx or CSV")


def _load(data: bytes, *, values: bool) -> "ExcelReader":
    """What `openpyxl.load_workbook` does, but the reader also knows where each sheet's XML is."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
    reader.read()
    return reader


def _sheet(
    label: str, page: "Worksheet", xml: bytes, data: bytes, no_results: Sequence[object]
) -> Sheet:
    grid: dict[int, list[Cell]] = {}
    valueless = set()
    for number, row in _rows(label, page):
        grid[number] = [_cell(cell) for cell in row]
        valueless |= {
            (number, column)
            for column, cell in enumerate(row)
            # A formula whose result is empty text has the type "str".
            if cell.value in no_results and cell.data_type == "n" and hasattr(cell, "column")
        }
    # Streaming hides formulas and merged ranges, so they are looked up in the sheet's XML.
    if valueless and _FORMULA.search(xml):
        for number, row in _rows(label, _load(data, values=False).wb[page.title]):
            for column, cell in enumerate(row):
                if cell.data_type == "f" and (number, column) in valueless:
                    grid[number][column] = _UNCALCULATED
    _spread_merged(label, grid, _MERGED.findall(xml))
    rows = [(number, cells) for number, cells in grid.items() if cells.count("") < len(cells)]
    return Sheet(label, list(rows), name=page.title, day_zero=page.parent.epoch)


def _rows(label: str, page: "Worksheet") -> Iterator[tuple[int, Sequence["ReadOnlyCell"]]]:
    page.reset_dimensions()  # some programs declare a size that would cut the table short
    cells = 0
    for number, row in enumerate(page.iter_rows(), start=1):
        cells += len(row)
        if number > MAX_ROWS or cells > MAX_CELLS:
            raise too_large(label)
        if row:
            yield number, row


def _cell(cell: "ReadOnlyCell") -> Cell:
    value = cell.value
    if cell.data_type == "e":
        return Unusable(f"the error {shown(value)}")
    if isinstance(value, str):
        return as_cell(_ESCAPE.sub(" ", value))
    if type(value) not in (int, float) or (style := cell.number_format) == "General":
        return as_cell(value)
    if "%" in _LITERAL.sub("", style):
        return Percent(value)
    if re.fullmatch("00+", style) and value == int(value):
        padded = Padded(value)
        padded.text = str(int(value)).zfill(len(style))
        return padded
    return as_cell(value)


def _spread_merged(label: str, grid: dict[int, list[Cell]], ranges: list[bytes]) -> None:
    """Give a merged cell's value to the rows that it spans; a number to its columns as well."""
    from openpyxl.utils import range_boundaries

    filled = 0
    for reference in ranges:
        left, top, right, bottom = range_boundaries(reference.decode())
        first = grid.get(top, [])[left - 1 : left]
        if not first or first[0] == "":
            continue
        right = right if isinstance(first[0], int | float) else left
        filled += (bottom - top + 1) * right
        if filled > MAX_CELLS:
            raise too_large(label)
        for number in range(top, bottom + 1):
            if (cells := grid.get(number)) and cells.count("") < len(cells):
                cells += [""] * (right - len(cells))
                cells[left - 1 : right] = first * (right - left + 1)
