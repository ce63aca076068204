"""Numbers as people type them in a table: decimal marks, percentages and units."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import filterfalse, repeat

from bimaint.readers.formats.sheets import Cell, Moment, Percent, Unusable
from bimaint.readers.tables.cells import CellError
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.units import (
    MONEY_UNITS,
    SECONDS,
    TIME_UNITS,
    factor,
    hours_in,
    unit_in_header,
)
from bimaint.validation import shown

SHARE, WHOLE, PLAIN, FEE, OWN_NUMBER = "share", "whole", "plain", "fee", "own"
TIME, AGE, MONEY = "time", "age", "cost"
"""The kinds of number. A kind decides which units and which readings make sense.

Repair times and ages are on different clocks, each with its own unit. No budget holds a fee,
so its currency is free.
"""


_MEASURED = {TIME: TIME_UNITS, AGE: TIME_UNITS, MONEY: MONEY_UNITS}
_UNITS = _MEASURED | {FEE: MONEY_UNITS, SHARE: {"%": "%"}, OWN_NUMBER: {"%": "%"} | MONEY_UNITS}
_HUGE = 1e290
_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | str.maketrans(
    {"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "∞": "inf"}
)
_QUANTITY = re.compile(
    r"'?(?P<sign>[-+]?)(?P<before>[$€£¥₹]|[a-z]{3}(?= ?\d))? ?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<exponent>e[-+]?\d{1,4})? ?(?P<after>\D*)",
    re.A,
)
# Most cells: digits, perhaps with a point that cannot be separating thousands.
_PLAIN = re.compile(r"\d+(\.(?!\d{3}$)\d+)?", re.A)
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(\2\d{{3}})*)(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}


Readings = Mapping[str, str | Fraction]
"""An amount as Python spells it, under each decimal mark that makes sense of a cell."""


@lru_cache(maxsize=1024, typed=True)
def _quantity(cell: Cell, kind: str) -> tuple[Readings, str]:
    """Return a cell's readings and its unit. There are none if it is no number of this kind."""
    if isinstance(cell, Moment) and isinstance(cell.value, timedelta) and kind in (TIME, AGE):
        unit = "h" if kind == TIME else "days"
        return dict.fromkeys(".,", Fraction(round(cell.value.total_seconds()), SECONDS[unit])), unit
    if not isinstance(cell, str):
        return {} if isinstance(cell, Unusable | bool) else dict.fromkeys(".,", str(cell)), ""
    if plain := _PLAIN.fullmatch(cell):
        return dict.fromkeys("." if plain[1] else ".,", cell), ""
    text = cell.translate(_TO_ASCII).lower() if len(cell) < 100 else ""
    if text.lstrip("+") in ("inf", "infinity"):
        return dict.fromkeys(".,", "inf"), ""
    if kind in (TIME, AGE) and (hours := hours_in(text)) is not None:
        return dict.fromkeys(".,", hours), "h"
    if not (match := _QUANTITY.fullmatch(text)):
        return {}, ""
    sign, before, digits, exponent, after = match.groups("")
    unit = _UNITS.get(kind, {}).get((before + after).rstrip("."), "")
    readings = {}
    for mark, pattern in _DIGITS.items():
        if (parts := pattern.fullmatch(digits)) and not (exponent and parts[2]):
            whole, decimals = re.sub(r"\D", "", parts[1]), (parts[4] or "").replace(",", ".")
            readings[mark] = sign + whole + decimals + exponent
    return readings if unit or not (before or after) else {}, unit


class Numbers:
    """Reads one table's numbers. What `1,250` means may follow from its other cells."""

    def __init__(self, table: Table, kinds: Mapping[str, str], decimal: str | None) -> None:
        self.table = table
        self.kinds = {field: kind for field, kind in kinds.items() if field in table}
        self._decimal = decimal
        self.targets: Mapping[str, str] = {}
        """The unit that each kind is converted to. `settle_units` sets it."""
        self._header_units = {
            field: unit_in_header(table[field].title, _MEASURED[kind])
            for field, kind in self.kinds.items()
            if kind in _MEASURED
        }

    def read(self, cell: Cell, field: str) -> float:
        kind = self.kinds[field]
        is_final = kind in _MEASURED and self._header_units[field] in (None, self.targets.get(kind))
        if is_final and self._decimal != "," and _is_plain(cell):
            return float(str(cell))  # most cells of a long log
        readings, unit = _quantity(cell, kind)
        amount = self._settle(readings, field, cell)
        if kind in _MEASURED:
            return self._converted(amount, unit, field, cell)
        text, percent = str(amount), unit == "%"
        is_in_percent = kind in (SHARE, OWN_NUMBER) and field in self.table.percent
        if is_in_percent and not isinstance(cell, Percent):
            if not percent and field in self._fractions_under_percent:
                raise CellError(f"{text} may be a fraction or {text}%, as the header says %")
            percent = True
        # In decimal, so that 99.9% is exactly what 0.999 is.
        return float(Decimal(text).scaleb(-2)) if percent else float(text)

    def _converted(self, amount: str | Fraction, unit: str, field: str, cell: Cell) -> float:
        kind, stated = self.kinds[field], self._header_units[field]
        if stated in ("min", "s") and isinstance(cell, str) and cell.count(":") == 1:
            raise CellError(f"{shown(cell)} may be hours or minutes: give it as a plain number")
        seen = cell.value if isinstance(cell, Moment) else cell
        if unit and not stated and kind != MONEY and self.cell_units[field][""]:
            cause = "state their unit in the header, as in 'time (h)', or write this one like them"
            raise CellError(f"{shown(seen)} stands among numbers with no unit: {cause}")
        source, target = unit or stated, self.targets.get(kind)
        if not source or not target or source == target or not math.isfinite(float(amount)):
            return float(amount)
        if (ratio := factor(source, target)) is None:
            raise CellError(f"{shown(seen)} is in {source}, which cannot be converted to {target}")
        return float(Fraction(amount) * ratio) if abs(float(amount)) < _HUGE else math.inf

    def unit(self, field: str) -> str | None:
        """That of the header, or else the commonest in the cells. Hours win a tie."""
        counts = self.cell_units[field]
        units = sorted(filter(None, counts), key=lambda unit: (-counts[unit], unit != "h"))
        return self._header_units[field] or next(iter(units), None)

    @cached_property
    def cell_units(self) -> dict[str, Counter[str]]:
        """For each field with a unit, how many cells state which; "" stands for bare numbers."""
        found = {}
        for field in self._header_units:
            cells = filterfalse(_is_plain, self.table[field].cells)
            found[field] = Counter(
                filter(None, (_quantity(c, self.kinds[field])[1] for c in cells))
            )
            bare = (readings for readings, unit in self._quantities(field) if not unit)
            # A bare 0 is the same in every unit.
            if any(0 < _least(readings) < math.inf for readings in bare):
                found[field][""] = 1
        return found

    def _quantities(self, field: str) -> Iterator[tuple[Readings, str]]:
        return map(_quantity, self.table[field].cells, repeat(self.kinds[field]))

    def _settle(self, readings: Readings, field: str, cell: Cell) -> str | Fraction:
        if not readings:
            if isinstance(cell, Unusable):
                hint = "; give it as a plain number" if isinstance(cell, Moment) else ""
                raise CellError(f"is {cell.what}{hint}")
            raise CellError(f"must be a number, not {shown(cell)}")
        if self._decimal:
            if self._decimal not in readings:
                raise CellError(f"{shown(cell)} does not have the decimal mark {self._decimal!r}")
            return readings[self._decimal]
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        fraction, thousands = sorted(readings.values(), key=float)
        if self.kinds[field] == SHARE:
            return fraction
        if self.kinds[field] == WHOLE and not float(fraction).is_integer():
            return thousands
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        delimiter = self.table.sheet.delimiter
        is_usual = delimiter == "," or (delimiter != ";" and field not in self._with_bare_hundreds)
        if not self._marks and readings["."] == fraction and is_usual:
            return fraction
        raise CellError(
            f"{shown(cell)} may be {fraction} or {thousands}: give --decimal . or --decimal ,"
        )

    @cached_property
    def _with_bare_hundreds(self) -> Collection[str]:
        """Columns where 1.150 stands beside the likes of 450, and so may well be 1150."""
        return {
            field
            for field in self.kinds
            for cell in self.table[field].cells
            if isinstance(cell, str) and re.fullmatch(r"\d{3}", cell)
        }

    @cached_property
    def _marks(self) -> Collection[str]:
        """The decimal marks of the cells that can be read in one way only."""
        cells = (readings for field in self.kinds for readings, _ in self._quantities(field))
        return {mark for readings in cells if len(readings) == 1 for mark in readings}

    @cached_property
    def _fractions_under_percent(self) -> Collection[str]:
        return {
            field
            for field in self.table.percent & self.kinds.keys()
            if all(_least(readings) <= 1 for readings, _ in self._quantities(field))
        }


def _is_plain(cell: Cell) -> bool:
    return bool(_PLAIN.fullmatch(cell)) if isinstance(cell, str) else isinstance(cell, float)


def _least(readings: Readings) -> float:
    return min(map(float, readings.values()), default=0)
