"""When a column that is not read is a reason to stop and ask.

There is one rule. An unread column stops the run if its header and its values both fit a field
that would otherwise take its default. The header fits if it is nearly the field's own, or has the
words of a `Sign`; where the values can mean nothing else, any header does.
"""

import re
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from bimaint.readers.assumptions import some
from bimaint.readers.tables.columns import Column
from bimaint.readers.tables.headers import OWN
from bimaint.readers.tables.table import Table

ANY_HEADER = ""

_REMARKS = re.compile(r"(notes?|comments?|remarks?|description)?", re.I)


class Sign(NamedTuple):
    """A column may hold `field` if it `says` this header and its values fit."""

    field: str
    header: str
    fits: Callable[[Column], object]
    meaning: str
    remedy: str = ""
    """By default, to read the column as the field."""


def question(columns: Iterable[Column], lacking: set[str], signs: Collection[Sign] = ()) -> None:
    """Ask about these unread columns. `lacking` are the fields that would take their default."""
    for column in columns:
        table = column.table
        if column.belies(column.title):
            continue
        for field in sorted(lacking - table.columns.keys()):
            near = table.vocabulary.near(column.title, field)
            if near and column.suits(field) and not column.belies(near):
                remedy = f"if so, give {{{field.removeprefix(OWN)}}}"
                column.ask(f"this header is unknown (did you mean {near!r}?)", remedy)
        for sign in signs:
            if sign.field in lacking and column.says(sign.header) and sign.fits(column):
                remedy = sign.remedy or f"if so, give {{{sign.field}}}"
                column.ask(f"this column may hold {sign.meaning}", remedy)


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
