"""Dates as people write them. Whether the day or the month comes first is never guessed."""

import math
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import islice

from bimaint.errors import InputError
from bimaint.readers.formats.sheets import Cell, Moment, Unusable, as_cell
from bimaint.readers.logs.status import RUNNING, SUSPENDED, event_of, word_in
from bimaint.readers.tables.cells import CellError, is_empty
from bimaint.validation import shown

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "january february march april may june july august september october november december"
_TIME = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
_DATE = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/. ])[ ]?(?P<b>\d\d?|[a-z]{3,9})"
    rf"(?:st|nd|rd|th)?[-/., ] ?(?P<c>\d{{1,4}}){_TIME}",
    re.A,
)
_COMPACT = re.compile(r"((?:19|20)\d\d|9999)(\d\d)(\d\d)(?:\.0)?", re.A)
_SERIALS = (20_000, 80_000)
"""A spreadsheet's numbers for the days from 1954 to 2119."""
_NEVER = re.compile(r"(^|[-/(]|\.\d\d?\.)9999(\b|1231)|^[-0./: ]{8,}$")
_PLACEHOLDER = re.compile(r"(0001|1601|1753|1800|190[014]|1970)-01-01|1899-12-3[01]|2[09]99-12-31")
"""Databases and spreadsheets write such dates where there is none."""
_NEAR_YEARS = 10
_LAST_CENTURY_FROM = 69  # for a year of two digits, as POSIX has it


def _readings(cell: Cell) -> dict[str, datetime]:
    """What the cell means under each order that makes a date of it."""
    if isinstance(cell, Moment) and isinstance(cell.value, datetime):
        offset = cell.value.utcoffset() or timedelta()
        return dict.fromkeys(ORDERS, cell.value.replace(tzinfo=None) - offset)
    return _text_readings(str(cell).lower()) if len(str(cell)) < 50 else {}


@lru_cache(maxsize=65_536)
def _text_readings(text: str) -> dict[str, datetime]:
    if compact := _COMPACT.fullmatch(text):
        text = "-".join(compact.groups())
    if not (match := _DATE.fullmatch(text)):
        return {}
    parts, found = match.group("a", "b", "c"), {}
    # 04/01/21 has its year last; 21-01-04 may not.
    may_lead = len(parts[0]) == 4 or (match["mark"] == "-" and parts[1].isdigit())
    for order in ORDERS if may_lead else ORDERS[:2]:
        named = dict(zip(order, parts, strict=True))
        with suppress(ValueError, OverflowError):
            found[order] = _day(named["y"], named["m"], named["d"]) + _time_of_day(match)
    states_its_order = len(parts[0]) == 4 or not "".join(parts).isdigit()
    return dict.fromkeys(ORDERS, *found.values()) if states_its_order and len(found) == 1 else found


def _day(year: str, month: str, day: str) -> datetime:
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(year)
    century = 0 if len(year) == 4 else 1900 if int(year) >= _LAST_CENTURY_FROM else 2000
    named = [at for at, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
    return datetime(century + int(year), named[0] if named else int(month), int(day))


def _time_of_day(match: re.Match[str]) -> timedelta:
    names = ("hour", "minute", "second", "zone", "zone_minute")
    hour, minute, second, zone, zone_minute = (int(match[name] or 0) for name in names)
    if hour > 24 or minute > 59:
        raise ValueError(hour)
    hour = hour % 12 + 12 * (match["half"] == "pm") if match["half"] else hour
    offset = timedelta(hours=zone, minutes=zone_minute) * (-1 if match["sign"] == "-" else 1)
    return timedelta(hours=hour, minutes=minute, seconds=second) - offset


def are_dates(cells: Iterable[Cell]) -> bool:
    """Whether most of those with a digit in them are dates."""
    values = list(islice((c for c in dict.fromkeys(cells) if re.search(r"\d", str(c))), 200))
    return 2 * sum(bool(_readings(cell) or _NEVER.search(str(cell))) for cell in values) > len(
        values
    )


@lru_cache(maxsize=65_536)
def is_open(cell: Cell) -> bool:
    """Whether a cell for a date says that there is none: by a word, a placeholder or nothing."""
    if is_empty(cell) or _NEVER.search(str(cell)):
        return True
    if readings := _readings(cell):
        return any(_PLACEHOLDER.match(day.isoformat()) for day in readings.values())
    return event_of(word_in(cell)) in (RUNNING, SUSPENDED)


def day_of(moment: float) -> str:
    return (date.min + timedelta(seconds=moment)).isoformat()


class Dates:
    """Reads one log's dates, as seconds. What 04/01/2021 means may follow from the others."""

    def __init__(self, cells: Collection[Cell], order: str | None, day_zero: datetime) -> None:
        self._given, self._day_zero = order is not None, day_zero
        dates = [readings for cell in cells if not is_open(cell) and (readings := _readings(cell))]
        self._years = {day.year for readings in dates for day in readings.values()}
        self._orders = [order] if order else [o for o in ORDERS if all(o in d for d in dates)]
        self.order = self._orders[0] if len(self._orders) == 1 and not order else None
        """The order that the dates themselves show, where it was in doubt."""
        self.has_serials = False

    def is_among_others(self, cell: Cell) -> bool:
        """In a plant of that age, 1970-01-01 is a true date of installation."""
        days = _readings(cell).values()
        return any(abs(day.year - year) < _NEAR_YEARS for day in days for year in self._years)

    def read(self, cell: Cell, serials: bool = False) -> float:
        """With `serials`, a spreadsheet's number for a day is a date too."""
        return (self._moment(cell, serials) - datetime.min).total_seconds()

    def roughly(self, cell: Cell) -> float:
        """Return minus infinity for what is no clear date."""
        with suppress(CellError, UnknownOrder):
            if not is_open(cell):
                return self.read(cell)
        return -math.inf

    def _moment(self, cell: Cell, serials: bool) -> datetime:
        readings = _readings(cell)
        days = float(str(cell)) if re.fullmatch(r"[0-9]{5}(\.[0-9]+)?", str(cell)) else 0
        if serials and _SERIALS[0] <= days <= _SERIALS[1]:
            self.has_serials = True
            return self._day_zero + timedelta(days)
        if not readings:
            found = cell.what if isinstance(cell, Unusable) else shown(cell)
            raise CellError(f"must be a date such as 2021-01-04, not {found}")
        is_clear = len(readings) == len(ORDERS) and len(set(readings.values())) == 1
        meant = {
            readings[order] for order in (ORDERS if is_clear else self._orders) if order in readings
        }
        if len(meant) == 1:
            return meant.pop()
        if self._given:
            raise CellError(f"{shown(cell)} is no date in the order {self._orders[0]}")
        if not meant:
            raise UnknownOrder("some dates put the day first and others the month: use one order")
        both = " or ".join(f"{day:%Y-%m-%d}" for day in sorted(meant))
        options = " or ".join(f"--date-order {order}" for order in self._orders)
        raise UnknownOrder(f"{shown(cell)} may be {both}: give {options}")

    def option(self, flag: str, value: str | date | None, absent: float) -> float:
        try:
            return absent if value is None else self.read(as_cell(value))
        except (CellError, UnknownOrder):
            cause = f"must be a date such as 2021-01-04, not {shown(value)}"
            raise InputError(f"{flag} {cause}") from None


class UnknownOrder(ValueError):
    """It concerns all the dates of a log, so it is reported once."""


def is_time_of_day(cell: Cell) -> bool:
    if isinstance(cell, Moment):
        return isinstance(cell.value, timedelta) and cell.value < timedelta(days=1)
    return bool(re.fullmatch(r"([01]?\d|2[0-3])(:\d\d){1,2}( ?[ap]m)?", str(cell), re.I))
