"""What a column looks like, and when one that is not read is a reason to stop and ask.

An unread column stops the run only on evidence: its header and its values both fit a field that
would otherwise take its default, or its values can mean nothing else. Each `Rule` states one such
case; plants and logs have their lists in their `doubts.py`.
"""

import re
import shlex
from collections.abc import Callable, Collection, Iterable
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

from bimaint.readers.assumptions import assume, some
from bimaint.readers.tables.cells import is_empty, rough_number
from bimaint.readers.tables.headers import OWN, words_of
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.units import MONEY_UNITS, TIME_UNITS

ANY_HEADER = ""

_REMARKS = re.compile(r"(notes?|comments?|remarks?|description)?", re.I)


class Column:
    """A header, its cells, and what they look like."""

    def __init__(self, table: Table, at: int | str) -> None:
        """`at` is its position, or the field that it is read as."""
        self.table, self.position = table, table.columns[at] if isinstance(at, str) else at
        self.title = str(table.titles[self.position])
        self.words = " ".join(words_of(self.title))
        self.cells = [cells[self.position] for _, cells in table.records]

    def says(self, pattern: str) -> bool:
        """Whether a word of the header begins with one of these."""
        return bool(re.search(rf"(?<!\w)(?:{pattern})", self.words))

    def holds(self, pattern: str) -> bool:
        """Whether there are values, and each of them matches."""
        return bool(self.texts) and all(re.fullmatch(pattern, text) for text in self.texts)

    @cached_property
    def texts(self) -> set[str]:
        return {str(cell).lower() for cell in set(self.cells) if not is_empty(cell)}

    @cached_property
    def numbers(self) -> list[float]:
        """Those of the cells that are not empty; none if any cell holds something else."""
        values = [rough_number(cell) for cell in self.cells if not is_empty(cell)]
        return [] if None in values else [value or 0.0 for value in values]

    @property
    def is_whole(self) -> bool:
        return bool(self.numbers) and all(value.is_integer() for value in self.numbers)

    @property
    def counts_rows(self) -> bool:
        """Whether it goes up by 1 from row to row. It may begin again with each group of rows."""
        steps = [after - before for before, after in pairwise(self.numbers)]
        return steps.count(1) > max(1, 0.75 * len(steps))

    @property
    def repeats(self) -> bool:
        return len(set(self.cells)) < len(self.cells) and "" not in self.cells

    def option(self, field: str) -> str:
        return f"--column {shlex.quote(f'{field}={self.title}')}"

    def ask(self, doubt: str, remedy: str) -> None:
        """`{field}` in the remedy stands for the flag that reads this column as that field."""
        if self.position not in self.table.questioned:
            remedy = re.sub(r"\{(.+?)\}", lambda field: self.option(field[1]), remedy)
            other = f"if not, give --ignore-column {shlex.quote(self.title)}"
            advice = f"{remedy}; {other}" if self.title else "give it a header"
            self.table.header_fault(f"{doubt}: {advice}", self.position)
            self.table.questioned[self.position] = self.table.faults[-1]


class Rule(NamedTuple):
    """A column may hold `field` if it `says` this header and its values fit."""

    field: str
    header: str
    fits: Callable[[Column], object]
    meaning: str
    remedy: str = ""
    """By default, to read the column as the field."""


def _mixes_units(column: Column) -> bool:
    return any(
        column.texts <= units.keys() and len(set(map(units.get, column.texts))) > 1
        for units in (TIME_UNITS, MONEY_UNITS)
    )


MIXED_UNITS = Rule(
    "unit",
    ANY_HEADER,
    _mixes_units,
    "the unit of another, row by row",
    "if so, use one unit, or write each in its number's cell, as in 90 min",
)


def unread_columns(table: Table) -> list[Column]:
    """Return those that hold data but no field, less those that the user has set aside."""
    positions = table.unknown_columns()
    return [Column(table, p) for p in positions if not table.vocabulary.is_ignored(table.titles[p])]


def ask_by(rules: Iterable[Rule], columns: Iterable[Column], lacking: Collection[str]) -> None:
    """`lacking` are the fields that would take their default."""
    for column, rule in product(columns, rules):
        if rule.field in lacking and column.says(rule.header) and rule.fits(column):
            remedy = rule.remedy or f"if so, give {{{rule.field}}}"
            column.ask(f"this column may hold {rule.meaning}", remedy)


def ask_about_slips(columns: Collection[Column], lacking: Collection[str]) -> None:
    """Ask about headers that are nearly those of a field in `lacking`."""
    for column in columns:
        vocabulary = column.table.vocabulary
        if not vocabulary.header(column.title) and (near := vocabulary.near(column.title)):
            field, spelling = near
            if field in lacking and column.table.suits(field, column.cells):
                remedy = f"if so, give {{{field.removeprefix(OWN)}}}"
                column.ask(f"this header is unknown (did you mean {spelling!r}?)", remedy)
        for name in (field.removeprefix(OWN) for field in lacking if field.startswith(OWN)):
            if len(name) > 2 and set(words_of(name)) <= set(column.words.split()):
                doubt = f"this column may hold the model's {name}, which has no other data"
                column.ask(doubt, f"if so, give {{{name}}}")


def note_unread(table: Table) -> None:
    """Remarks, and what the user has set aside, are recorded without a warning."""
    table.note_skipped()
    titles: dict[bool, list[str]] = {True: [], False: []}
    for position in table.unknown_columns():
        if title := str(table.titles[position]):
            is_expected = table.vocabulary.is_ignored(title) or _REMARKS.fullmatch(title)
            titles[not is_expected].append(title)
        elif position > min(table.columns.values(), default=0):
            titles[True].append(f"number {position + 1}, which has no header")
    for warn in filter(titles.get, titles):
        assume(table.sheet.label, f"columns not read: {some(titles[warn])}", warn=warn)
