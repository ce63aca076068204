"""One column of a table: what it looks like, and how to ask about it."""

import re
import shlex
import unicodedata
from collections.abc import Iterable
from functools import cached_property
from itertools import filterfalse, pairwise
from typing import TYPE_CHECKING

from bimaint.readers.formats.sheets import Cell
from bimaint.readers.tables.cells import is_empty, rough_number
from bimaint.readers.tables.headers import words_of
from bimaint.readers.tables.vocabularies import OTHER_MEANINGS

if TYPE_CHECKING:
    from bimaint.readers.tables.table import Table


def means_something_else(title: object, cells: Iterable[Cell]) -> bool:
    """Whether the values show that one of our words is meant otherwise, as Floor over 0, 1, 2."""
    pattern = OTHER_MEANINGS.get(str(title).lower())
    return bool(pattern and _all_match(pattern, _texts(cells)))


def _texts(cells: Iterable[Cell]) -> set[str]:
    return {str(cell).lower() for cell in set(cells) if not is_empty(cell)}


def _all_match(pattern: str, texts: set[str]) -> bool:
    return bool(texts) and all(re.fullmatch(pattern, text) for text in texts)


class Column:
    """A header, its cells, and what they look like. At the position -1, all of them are empty."""

    def __init__(self, table: "Table", position: int) -> None:
        self.table, self.position = table, position
        self.title = str([*table.titles, ""][position])
        self.words = " ".join(words_of(self.title))
        self.cells: list[Cell] = [
            "" if position < 0 else cells[position] for _, cells in table.records
        ]

    def says(self, pattern: str) -> bool:
        """Whether a word of the header begins with one of these."""
        return bool(re.search(rf"(?<!\w)(?:{pattern})", self.words))

    def holds(self, pattern: str) -> bool:
        """Whether there are values, and each of them matches."""
        return _all_match(pattern, self.texts)

    @cached_property
    def texts(self) -> set[str]:
        return _texts(self.cells)

    @cached_property
    def names(self) -> list[str]:
        """The cells as identifiers, whatever their case and the width of their characters."""
        texts = (unicodedata.normalize("NFKC", str(cell)) for cell in self.cells)
        names = [text.lower().removesuffix(".0") for text in texts]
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
        return len(set(self.names)) < len(self.names) and "" not in self.names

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
