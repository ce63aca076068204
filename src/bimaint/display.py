"""Tables and figures as people should see them, in a terminal or a notebook."""

import math
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from html import escape
from typing import Any

BOTH_WAYS = ("reliability", "failure probability")
_MOST_MORE = 12


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """This many columns from the left are aligned left; the figures after them, right."""
    note: str = ""

    def without_empty(self, title: str) -> "Table":
        """Leave out the last column of that title if no row fills it."""
        column = max(n for n, name in enumerate(self.header) if name == title)
        if any(row[column] for row in self.rows):
            return self
        header, *rows = ([*row[:column], *row[column + 1 :]] for row in (self.header, *self.rows))
        left = self.text_columns - 1 if column < self.text_columns else self.text_columns
        return Table(header, rows, left, self.note)

    def __str__(self) -> str:
        lines = [[printable(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

        def padded(column: int, cell: str) -> str:
            space = " " * (widths[column] - _width(cell))
            return cell + space if column < self.text_columns else space + cell

        text = ["  ".join(padded(*entry) for entry in enumerate(line)).rstrip() for line in lines]
        return "\n".join([*text, self.note] if self.note else text)

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            sides = ("left" if n < self.text_columns else "right" for n in range(len(cells)))
            return "".join(
                f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )

        head = f"<thead><tr>{line('th', self.header)}</tr></thead>" if self.header else ""
        body = "".join(f"<tr>{line('td', row)}</tr>" for row in self.rows)
        note = f"<p>{escape(self.note)}</p>" if self.note else ""
        return f"<table>{head}<tbody>{body}</tbody></table>{note}"


class Shown(ABC):
    """A result that shows itself as lines and tables, in a terminal or in a notebook."""

    _between = "\n\n"

    @abstractmethod
    def _shown(self) -> Iterable[str | Table]:
        """Return the lines and tables, from top to bottom."""

    def __repr__(self) -> str:
        parts = self._shown()
        return self._between.join(printable(p) if isinstance(p, str) else str(p) for p in parts)

    def _repr_html_(self) -> str:
        parts = (part for part in self._shown() if part)
        return "".join(f"<p>{escape(p)}</p>" if isinstance(p, str) else p.html() for p in parts)


def fields_of(record: object, *names: str) -> dict[str, Any]:
    """Return these attributes by name, for JSON or a row of a DataFrame."""
    return {name: getattr(record, name) for name in names}


def printable(text: str) -> str:
    """Control characters in a name must not steer the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def reliability(hazard: float, more: int = 0) -> str:
    """Show a reliability with enough digits to differ from 1, and `more` besides."""
    failure = -math.expm1(-hazard)
    if failure in (0, 1) or failure > 0.999:
        return f"{math.exp(-hazard):.{4 + more}g}"
    if failure < 1e-9:
        return f"1 - {failure:.{3 + more}g}"
    return f"{math.exp(-hazard):.{max(6, 2 - math.floor(math.log10(failure) + 1e-9)) + more}f}"


def failure_probability(hazard: float, more: int = 0) -> str:
    failure = -math.expm1(-hazard)
    if failure > 0.999 and math.exp(-hazard) > 0:
        return reliability(-math.log1p(-math.exp(-hazard)), more)
    return f"{failure:.{4 + more}g}"


def both_ways(hazard: float) -> list[str]:
    """Return the cells under the headers `BOTH_WAYS`, which are empty for NaN."""
    return ["", ""] if math.isnan(hazard) else [reliability(hazard), failure_probability(hazard)]


def amount(value: float, unit: str | None = None, more: int = 0) -> str:
    """Show a decimal that was typed or summed whole, and one that never ends to 7 digits."""
    if math.isinf(value):
        return "no limit"
    text = f"{value:,.{12 + more}g}"
    if text != f"{value:,.8g}" and len(text.partition(".")[2]) > 6:
        text = f"{value:,.{7 + more}g}"
    return f"{text} {unit}" if unit else text


def typed(value: float) -> str:
    """Show a number of the data with all its digits."""
    return repr(float(value)).removesuffix(".0")


def told_apart(show: Callable[..., str], one: float, other: float) -> tuple[str, str]:
    """Show two values by one of the functions above, with the digits that it takes to differ."""
    pairs = [(show(one, more=more), show(other, more=more)) for more in range(_MOST_MORE)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])


def short_of(show: Callable[..., str], hazard: float, least: float) -> str:
    """Show a hazard so that it can be seen to miss the reliability `least`."""
    # The decimal as typed: in floats, 1 − 0.9999 is off in its thirteenth digit.
    limit = float(-Decimal(typed(least)).ln())
    return told_apart(show, hazard, limit)[0]


def some(items: Sequence[object], most: int = 5, separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(map(str, items[:most])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {plural(count, noun)}"


def plural(count: int, noun: str, ending: str = "s") -> str:
    return noun if count == 1 else noun + ending
