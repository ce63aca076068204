"""Numbers as people type them in a table: decimal marks, percentages and units."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from bimaint.readers.formats.sheets import Cell, Moment, Percent, Unusable
from bimaint.readers.tables.cells import CellError
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.units import MONEY_UNITS, TIME_UNITS, factor, hours_in, unit_in_header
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


def _readings(digits: str, exponent: str | None) -> dict[str, str]:
    """Python's spelling of `digits` under each decimal mark that makes sense of them."""
    found = {}
    for mark, pattern in _DIGITS.items():
        if (match := pattern.fullmatch(digits)) and not (exponent and match[2]):
            found[mark] = re.sub(r"\D", "", match[1]) + (match[4] or "").replace(",", ".")
    return found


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
        plain = _PLAIN.fullmatch(cell) if isinstance(cell, str) else None
        if plain and not (plain[1] and self._decimal == ","):
            text, unit = plain[0], ""
            if kind in _MEASURED and self._header_units[field] in (None, self.targets.get(kind)):
                return float(text)
        elif (duration := _duration(cell, kind)) is not None:
            is_short = isinstance(cell, str) and cell.count(":") == 1
            if is_short and self._header_units[field] in ("min", "s"):
                raise CellError(f"{shown(cell)} may be hours or minutes: give it as a plain number")
            return self._converted(*duration, field, cell)
        elif isinstance(cell, Unusable):
            hint = "; give it as a plain number" * isinstance(cell, Moment)
            raise CellError(f"is {cell.what}{hint}")
        elif isinstance(cell, bool):
            raise CellError(f"must be a number, not {cell}")
        else:
            text, unit = self._split(cell, field) if isinstance(cell, str) else (str(cell), "")
        if kind in _MEASURED:
            return self._converted(text, unit, field, cell)
        percent = unit == "%"
        is_in_percent = kind in (SHARE, OWN_NUMBER) and field in self.table.percent
        if is_in_percent and not isinstance(cell, Percent):
            if not percent and field in self._fractions_under_percent:
                raise CellError(f"{text} may be a fraction or {text}%, as the header says %")
            percent = True
        # In decimal, so that 99.9% is exactly what 0.999 is.
        return float(Decimal(text).scaleb(-2)) if percent else float(text)

    def _split(self, cell: str, field: str) -> tuple[str, str]:
        """The number as Python spells it, and its unit."""
        text = cell.translate(_TO_ASCII).lower()
        if text.lstrip("+") in ("inf", "infinity"):
            return "inf", ""
        match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
        readings = _readings(match["digits"], match["exponent"]) if match else {}
        unit = _unit_in(match, self.kinds[field]) if match else None
        if not match or not readings or unit is None:
            raise CellError(f"must be a number, not {shown(cell)}")
        return match["sign"] + self._settle(readings, field, cell) + (match["exponent"] or ""), unit

    def _converted(self, amount: str | Fraction, unit: str, field: str, cell: Cell) -> float:
        kind, stated = self.kinds[field], self._header_units[field]
        if unit and not stated and kind != MONEY and self.cell_units[field][""]:
            cause = "state their unit in the header, as in 'time (h)', or write this one like them"
            raise CellError(f"{_seen(cell)} stands among numbers with no unit: {cause}")
        source, target = unit or stated, self.targets.get(kind)
        if not source or not target or source == target or not math.isfinite(float(amount)):
            return float(amount)
        if (ratio := factor(source, target)) is None:
            raise CellError(f"{_seen(cell)} is in {source}, which cannot be converted to {target}")
        return float(Fraction(amount) * ratio) if abs(float(amount)) < _HUGE else math.inf

    def unit(self, field: str) -> str | None:
        """That of the header, or else the commonest in the cells. Hours win a tie."""
        counts = self.cell_units[field]
        units = sorted(filter(None, counts), key=lambda unit: (-counts[unit], unit != "h"))
        return self._header_units[field] or next(iter(units), None)

    @cached_property
    def cell_units(self) -> dict[str, Counter[str]]:
        """For each field with a unit, how many cells state which; "" counts the bare numbers."""
        found = {field: Counter[str]() for field in self._header_units}
        for field, counts in found.items():
            for cell, times in Counter(self.table[field].cells).items():
                if (unit := _cell_unit(cell, self.kinds[field])) is not None:
                    counts[unit] += times
        return found

    def _settle(self, readings: dict[str, str], field: str, cell: str) -> str:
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
        if not self._marks and readings["."] == fraction and self._point_is_usual(field):
            return fraction
        raise CellError(
            f"{shown(cell)} may be {fraction} or {thousands}: give --decimal . or --decimal ,"
        )

    def _point_is_usual(self, field: str) -> bool:
        if self.table.sheet.delimiter in (",", ";"):
            return self.table.sheet.delimiter == ","
        return field not in self._with_bare_hundreds

    def _texts(self, field: str) -> list[str]:
        cells = self.table[field].cells
        return [cell.translate(_TO_ASCII).lower() for cell in cells if isinstance(cell, str)]

    @cached_property
    def _with_bare_hundreds(self) -> Collection[str]:
        """Columns where 1.150 stands beside the likes of 450, and so may well be 1150."""
        return {f for f in self.kinds if any(len(t) == 3 and t.isdigit() for t in self._texts(f))}

    @cached_property
    def _marks(self) -> Collection[str]:
        """The decimal marks of the cells that can be read in one way only."""
        texts = {text for field in self.kinds for text in self._texts(field) if len(text) < 100}
        matches = filter(None, map(_QUANTITY.fullmatch, texts))
        readings = (_readings(match["digits"], match["exponent"]) for match in matches)
        return {mark for reading in readings if len(reading) == 1 for mark in reading}

    @cached_property
    def _fractions_under_percent(self) -> Collection[str]:
        def above_one(cell: Cell) -> bool:
            if isinstance(cell, str):
                return bool(re.match(r"0*([2-9]|1\d|1[.,]0*[1-9])", cell.translate(_TO_ASCII)))
            return not isinstance(cell, Unusable) and cell > 1

        fields = self.table.percent & self.table.columns.keys()
        return {field for field in fields if not any(map(above_one, self.table[field].cells))}


def _seen(cell: Cell) -> str:
    return shown(cell.value if isinstance(cell, Moment) else cell)


def _unit_in(match: re.Match[str], kind: str) -> str | None:
    """None if it is no unit for this kind of number."""
    typed = (match["before"] or "") + match["after"]
    return _UNITS.get(kind, {}).get(typed.rstrip(".")) if typed else ""


def _duration(cell: Cell, kind: str) -> tuple[Fraction, str] | None:
    if kind not in (TIME, AGE):
        return None
    if isinstance(cell, Moment) and isinstance(cell.value, timedelta):
        hours = Fraction(round(cell.value.total_seconds()), 3600)
        return (hours, "h") if kind == TIME else (hours / 24, "days")
    found = hours_in(cell.lower()) if isinstance(cell, str) and len(cell) < 100 else None
    return None if found is None else (found, "h")


def _cell_unit(cell: Cell, kind: str) -> str | None:
    """None for what is no number, and for 0, which is the same in every unit."""
    if isinstance(cell, int | float) or (isinstance(cell, str) and _PLAIN.fullmatch(cell)):
        return "" if 0 < float(cell) < math.inf else None
    if duration := _duration(cell, kind):
        return duration[1]
    short = isinstance(cell, str) and len(cell) < 100
    match = _QUANTITY.fullmatch(str(cell).translate(_TO_ASCII).lower()) if short else None
    return _unit_in(match, kind) if match else None
