"""One column of a table: what it looks like, and how to ask about it."""

import re
import shlex
import unicodedata
from collections.abc import Iterable
from datetime import timedelta
from functools import cached_property
from itertools import filterfalse, islice, pairwise
from typing import TYPE_CHECKING

from bimaint.readers.formats.sheets import Cell, Moment, Row, has_digit
from bimaint.readers.tables.cells import is_empty, rough_number
from bimaint.readers.tables.headers import OWN, words_of
from bimaint.readers.tables.vocabularies import OTHER_MEANINGS

if TYPE_CHECKING:
    from bimaint.readers.tables.table import Table


_NEUTRAL = ("", "-", "*", ".", "na", "inf")
_SAMPLE = 200
"""This many values tell what a column holds."""


def _is_quantity(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(re.match(r"[-+>$€£.]?\d(?!\d*([-/.])\w+\1\d)", cell))
    return has_digit(cell) or (isinstance(cell, Moment) and isinstance(cell.value, timedelta))


class Column:
    """A header, its cells, and what they look like. At the position -1, all of them are empty."""

    def __init__(self, table: "Table", position: int, rows: Iterable[Row]) -> None:
        self.table, self.position = table, position
        self.title = str([*table.titles, ""][position])
        self.words = " ".join(words_of(self.title))
        self.cells: list[Cell] = [
            cells[position] if 0 <= position < len(cells) else "" for _, cells in rows
        ]

    def says(self, pattern: str) -> bool:
        """Whether a word of the header begins with one of these."""
        return bool(re.search(rf"(?<!\w)(?:{pattern})", self.words))

    def holds(self, pattern: str) -> bool:
        """Whether there are values, and each of them matches."""
        return bool(self.texts) and all(re.fullmatch(pattern, text) for text in self.texts)

    def suits(self, field: str) -> bool:
        """Whether these could be the field's values: mostly numbers, unless it takes text."""
        if field in self.table.vocabulary.texts or field.startswith(OWN):
            return True
        filled = list(islice((c for c in self.cells if str(c).lower() not in _NEUTRAL), _SAMPLE))
        return 2 * sum(map(_is_quantity, filled)) >= len(filled) > 0

    def belies(self, word: str) -> bool:
        """Whether the values show that this header is meant otherwise, as Floor over 0, 1, 2."""
        return word.lower() in OTHER_MEANINGS and self.holds(OTHER_MEANINGS[word.lower()])

    @cached_property
    def texts(self) -> set[str]:
        return {str(cell).lower() for cell in set(self.cells) if not is_empty(cell)}

    @cached_property
    def names(self) -> list[str]:
        """The cells as identifiers, whatever their case and the width of their characters."""
        texts = list(map(str, self.cells))
        plain = {t: unicodedata.normalize("NFKC", t).lower().removesuffix(".0") for t in set(texts)}
        names = [plain[text] for text in texts]
        if 3 * names.count("") > len(names):  # each is written once, over its group of rows
            for at in range(1, len(names)):
                names[at] = names[at] or names[at - 1]
        return names

    @cached_property
    def numbers(self) -> list[float]:
        """Those of the cells that are not empty; none if any cell holds something else."""
        numbers = []
        for cell in filterfalse(is_empty, self.cells):
            if (number := rough_number(cell)) is None:
                return []
            numbers.append(number)
        return numbers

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
        return len(set(self.cells)) < len(self.cells) and "" not in self.names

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
