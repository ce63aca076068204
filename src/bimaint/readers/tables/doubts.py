"""When a column that is not read is a reason to stop and ask.

An unread column stops the run only on evidence: its header and its values both fit a field that
would otherwise take its default, or its values can mean nothing else. Each `Rule` states one such
case; plants and logs have their lists in their own `doubts.py`.
"""

import re
from collections.abc import Callable, Collection, Iterable
from itertools import product
from typing import NamedTuple

from bimaint.readers.assumptions import some
from bimaint.readers.tables.columns import Column
from bimaint.readers.tables.headers import OWN, words_of
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.units import MONEY_UNITS, TIME_UNITS

ANY_HEADER = ""

_REMARKS = re.compile(r"(notes?|comments?|remarks?|description)?", re.I)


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
    for column in table.unknown():
        if title := column.title:
            is_expected = table.vocabulary.is_ignored(title) or _REMARKS.fullmatch(title)
            titles[not is_expected].append(title)
        elif column.position > min(table.columns.values(), default=0):
            titles[True].append(f"number {column.position + 1}, which has no header")
    for warn in filter(titles.get, titles):
        table.note(f"columns not read: {some(titles[warn])}", warn=warn)
