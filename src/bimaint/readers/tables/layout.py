"""Find the header of a sheet: on one row or two, or down a column."""

from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from bimaint.readers.formats.sheets import HEADER_ROWS, Cell, Moment, Sheet, has_digit
from bimaint.readers.tables.headers import Rank, Vocabulary, is_unit
from bimaint.readers.tables.units import TIME_UNITS, unit_in_header

MAX_HEADERS = 1000
FIELD = 3
"""The score of one field. A header that is only possible scores 1."""
_HEADER_COLUMNS = 10


class Layout(NamedTuple):
    score: int
    transposed: bool
    line: int
    """The header's (last) position among the rows, or among the columns if transposed."""
    titles: Sequence[Cell] | None = None
    """Of a header on two rows."""


def find_layout(sheet: Sheet, vocabulary: Vocabulary) -> Layout:
    top = [cells[:MAX_HEADERS] for _, cells in sheet.rows[:HEADER_ROWS]]
    layouts = [Layout(_score(cells, vocabulary), False, line) for line, cells in enumerate(top)]
    if vocabulary.of_plant:
        columns = zip_longest(*(cells[:_HEADER_COLUMNS] for cells in top), fillvalue="")
        across = [Layout(_score(c, vocabulary), True, line) for line, c in enumerate(columns)]
        layouts += [layout for layout in across if layout.score > 3 * FIELD]
    best = max(layouts, key=lambda layout: layout.score, default=Layout(0, False, 0))
    for line, (upper, lower) in enumerate(pairwise(top), start=1):
        if best.transposed or best.line not in (line - 1, line) or not _are_headers(upper, lower):
            continue
        titles = _joined(upper, lower, vocabulary)
        score = _score(titles, vocabulary)
        # Words under a header, with a gap where names would be, are no data.
        is_second_row = best.line < line and (
            lower[0] in ("", upper[0]) or "" in upper[: len(lower)]
        )
        if score > best.score or (score == best.score > 0 and is_second_row and lower != upper):
            return Layout(score, False, line, titles)
    return best


def _score(cells: Sequence[Cell], vocabulary: Vocabulary) -> int:
    words = {c for c in cells if isinstance(c, str) and c and not c[0].isdigit()}
    if {"b", "d", "e"} <= {word.lower() for word in words}:
        # Subsystems named A, B, C, ... only happen to include the symbols a, c, n, r and t.
        words = {word for word in words if len(word) > 1}
    scores: dict[str, int] = {}
    for header in filter(None, map(vocabulary.header, words)):
        score = 1 if header.rank == Rank.POSSIBLE else FIELD
        scores[header.field] = max(score, scores.get(header.field, 0))
    # A row such as `450, Failed` or `Pumps, A, 2` must not outdo the header above it.
    is_data = (len(scores) < 3 or not vocabulary.of_plant) and any(map(_is_value, cells))
    return min(len(scores), 1) if is_data else sum(scores.values())


def _is_value(cell: Cell) -> bool:
    return has_digit(cell) or isinstance(cell, Moment)


def _are_headers(upper: Sequence[Cell], lower: Sequence[Cell]) -> bool:
    """Neither holds a number, the upper is no title, and the lower is not a row of units."""
    words = all(isinstance(cell, str) and not has_digit(cell) for cell in (*upper, *lower))
    is_title = not any(upper[1:]) and lower[0] != ""
    return words and not is_title and not all(cell == "" or is_unit(cell) for cell in lower)


def _joined(upper: Sequence[Cell], lower: Sequence[Cell], vocabulary: Vocabulary) -> list[Cell]:
    """A word of the upper row also stands over the columns after it, as a merged cell does."""
    titles: list[Cell] = []
    group = ""
    for above, below in zip_longest(map(str, upper), map(str, lower), fillvalue=""):
        group = above or group
        if below in ("", above):
            titles.append(above)
        elif is_unit(below) and above:
            titles.append(f"{above} ({below.strip('()[]')})")
        else:
            unit = unit_in_header(group, TIME_UNITS)
            alone = f"{below} ({unit})" if unit and not unit_in_header(below, TIME_UNITS) else below
            options = [f"{group} {below}".strip(), f"{below} {group}".strip(), alone]
            titles.append(next(filter(vocabulary.header, options), options[0]))
    return titles
