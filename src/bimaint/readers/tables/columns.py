"""One column of a table: what it looks like, and how to ask about it."""

import re
import shlex
from functools import cached_property
from itertools import filterfalse, pairwise
from typing import TYPE_CHECKING

from bimaint.readers.formats.sheets import Cell
from bimaint.readers.tables.cells import is_empty, rough_number
from bimaint.readers.tables.headers import words_of

if TYPE_CHECKING:
    from bimaint.readers.tables.table import Table


class Column:
    """A header, its cells, and what they look like."""

    def __init__(self, table: "Table", position: int) -> None:
        self.table, self.position = table, position
        self.title = str(table.titles[position])
        self.words = " ".join(words_of(self.title))
        self.cells: list[Cell] = [cells[position] for _, cells in table.records]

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
