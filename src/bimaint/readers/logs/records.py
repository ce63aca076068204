"""The rows of a log as records on one clock, whether the log gives ages, readings or dates."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple, TypeVar

from bimaint.readers.formats.sheets import Cell
from bimaint.readers.logs.columns import DATE_FIELDS, has_ages, lists_survivors
from bimaint.readers.logs.dates import Dates, UnknownOrder, are_dates, day_of, is_open
from bimaint.readers.logs.status import (
    FAILED,
    FAILED_EARLIER,
    REPLACED,
    RUNNING,
    SKIPPED,
    SURVIVED,
    SUSPENDED,
    Event,
    Status,
)
from bimaint.readers.tables.cells import CellError, is_empty, name_in
from bimaint.readers.tables.numbers import AGE, WHOLE, Numbers
from bimaint.readers.tables.table import Table
from bimaint.validation import name_fault, shown

MAX_COUNT = 10**9
UNKNOWN, NOT_YET = -math.inf, math.inf
"""These stand for a start that is not known, and for an end that has not come."""

_LISTS = {"failures": FAILED, "suspensions": SUSPENDED}
_AGES = dict.fromkeys(("time", "lower", "upper", "entry", "inspected"), AGE)
_Value = TypeVar("_Value")


class Options(NamedTuple):
    """What the user says about a log."""

    decimal: str | None
    as_of: str | date | None
    since: str | date | None
    date_order: str | None
    layout: str | None
    statuses: Mapping[str, Event]


@dataclass(slots=True)
class Record:
    """What a row says of its `units`. Times are ages or readings; dates are in seconds."""

    at: int
    """The row's position among the table's records."""
    subsystem: str
    units: int
    event: Event
    end: float = NOT_YET
    """When the event happened."""
    origin: float = 0.0
    """When the units were new."""
    entry: float = UNKNOWN
    """When their observation began."""
    inspected: float = NOT_YET
    """When they were last seen to work, if they failed at some time between that and `end`."""
    restored: float = UNKNOWN
    """When the outage ended that began with the event."""


class Rows:
    """Reads the rows of one table, and notes their faults in it."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.status = table, Status(table, options.statuses)
        self.is_dated = not has_ages(table)
        kinds = {"count": WHOLE} | dict.fromkeys(_LISTS, WHOLE if "time" in table else AGE)
        self.numbers = Numbers(table, kinds if self.is_dated else kinds | _AGES, options.decimal)
        dated = table.columns.keys() & {*DATE_FIELDS, "entry"} if self.is_dated else ()
        cells = {cell for field in dated for cell in table[field].cells}
        self.dates = Dates(cells, options.date_order, table.sheet.day_zero)
        self.as_of = self.dates.option("--as-of", options.as_of, NOT_YET)
        self.since = self.dates.option("--since", options.since, UNKNOWN)
        self._by_name = SUSPENDED if lists_survivors(table.sheet) else None
        """The event of every row, if the sheet's name gives it and no column does."""
        is_marked = any(map(_unmarked, table["time"].cells))
        self.knows_status = bool(
            self.status.fields
            or table.has_any("lower", "failures", "failed_on")
            or self._by_name
            or is_marked
        )
        if not self.knows_status:
            table.note("no column says which units failed, so all are taken as failed")
        if self._by_name and not self.status.fields:
            table.note("units are taken as still running, by the sheet's name")
        if "entry" in table and "" in table["entry"].cells:
            table.note("a unit with no entry is taken as observed from new")
        self._at = 0
        """The position of the row that is being read."""

    def records(self) -> list[Record]:
        signs = (self.table[field].cells for field in ("failed_on", "removed", "time"))
        events = self.status.events(map(self._implied, *signs))
        records: list[Record] = []
        try:
            for at, event in enumerate(events):
                self._at = at
                records += self._records(event)
        except UnknownOrder as error:
            self.fault("", str(error))
        if self.dates.order:
            self.table.note(f"the dates show the order {self.dates.order}")
        if self.dates.has_serials:
            self.table.note("five-digit numbers are taken as a spreadsheet's dates")
        return [record for record in records if record.units]

    def fault(self, field: str, cause: str, record: Record | None = None) -> None:
        row, _ = self.table.records[record.at if record else self._at]
        self.table.fault(row, self.table[field].position, cause)

    def _cell(self, field: str) -> Cell:
        return self.table[field].cells[self._at]

    def _get(self, field: str, read: Callable[[Cell, str], _Value], absent: _Value) -> _Value:
        """`absent` stands for no cell, an empty one, and one whose fault is noted."""
        if field not in self.table.columns:
            return absent
        cell = self._cell(field)
        try:
            if not is_empty(cell) or (cell and field == "subsystem"):
                return read(cell, field)
            if field in ("time", "count", "subsystem"):
                raise CellError("is missing")
        except CellError as error:
            self.fault(field, f"{field} {error}")
        return absent

    def _records(self, event: Event | None) -> Iterator[Record]:
        # A row that is left out may still say when its asset was installed.
        if event is SKIPPED and not (self.is_dated and self._cell("installed")):
            return
        subsystem = self._get("subsystem", _name, "")
        record = Record(self._at, subsystem, self._get("count", self._count, 1), event or SKIPPED)
        if self.is_dated:
            yield self._dated(record)
        elif "failures" not in self.table:
            yield self._aged(record)
        else:
            for field, event in _LISTS.items():
                if "time" in self.table:
                    units = self._get(field, self._count, 0)
                    yield self._aged(replace(record, event=event, units=units))
                elif not is_empty(self._cell(field)):
                    yield replace(record, event=event, end=self._get(field, self._age, 0.0))

    def _implied(self, failed_on: Cell, removed: Cell, time: Cell) -> Event | None:
        """Return what a row's dates say, or a mark at its age, or the sheet's name."""
        has_failure_dates = "failed_on" in self.table.columns
        if not is_open(failed_on):
            return FAILED
        if not is_open(removed):
            return REPLACED if has_failure_dates else self._by_name
        if self.is_dated or has_failure_dates:
            return RUNNING
        return SUSPENDED if _unmarked(time) else self._by_name

    def _dated(self, record: Record) -> Record:
        record.origin, failed_on, removed, record.restored, record.entry = (
            self._get(field, self._date, UNKNOWN) for field in (*DATE_FIELDS, "entry")
        )
        field, end = "removed", removed
        if failed_on > UNKNOWN:
            field, end, record.restored = "failed_on", failed_on, max(record.restored, removed)
        if UNKNOWN < end < record.origin:
            self.fault(field, "this is before the installation")
        if end > UNKNOWN and record.event is not SKIPPED:
            record.end = end
        return record

    def _aged(self, record: Record) -> Record:
        faults, event = len(self.table.faults), record.event
        entry = self._get("entry", self._age, 0.0)
        if "time" in self.table:
            end = self._get("time", self._age, 0.0)
            lower = self._get("inspected", self._age, end)
            if event is FAILED and _unmarked(self._cell("time")):
                self.fault("time", "this marks a suspension, but the unit is said to have failed")
            self._get("failed_on", _check_date, None)
        else:
            lower, end, event = self._interval(event)
        lower = end if event in SURVIVED else lower or min(entry, end)
        if len(self.table.faults) == faults:
            if end < lower:
                self.fault("upper", f"upper {shown(end)} is below lower {shown(lower)}")
            elif lower < entry:
                cause = f"entry {shown(entry)} is above the age {shown(lower)}"
                self.fault("entry", f"{cause}: both count from when the unit was new")
        record.event, record.end, record.entry = event, end, entry
        record.inspected = lower if lower < end else NOT_YET
        return record

    def _interval(self, event: Event) -> tuple[float, float, Event]:
        """Beside a status, a censored row may have its one age in either column or in both."""
        if is_empty(self._cell("lower")) and is_empty(self._cell("upper")):
            self.fault("upper", "lower and upper are both missing")
        lower, upper = self._get("lower", self._age, 0.0), self._get("upper", self._age, NOT_YET)
        if upper == NOT_YET:
            if self.status.fields and event is FAILED:
                self.fault("upper", "upper is open, but the unit is said to have failed")
            return lower, lower, event if event is FAILED_EARLIER else SUSPENDED
        if event in SURVIVED and lower < upper and not is_empty(self._cell("lower")):
            self.table[self.status.fields[0]].ask(
                "this says that some units with two ages did not fail",
                "if they were observed from the one to the other, give "
                f"{self.table['lower'].option('entry')} "
                f"{self.table['upper'].option('time')}",
            )
        return lower, upper, event

    def _age(self, cell: Cell, field: str) -> float:
        age = self.numbers.read((field == "time" and _unmarked(cell)) or cell, field)
        if field == "upper" and age in (-1, math.inf):
            return NOT_YET
        if not 0 <= age < math.inf:
            raise CellError(f"must be a finite number, 0 or more, not {shown(age)}")
        return age

    def _date(self, cell: Cell, field: str) -> float:
        if is_open(cell) and (field != "installed" or not self.dates.is_among_others(cell)):
            return UNKNOWN
        serials = self.table.is_chosen(field) or self.table.says(field, r"\w*date|malfunc")
        moment = self.dates.read(cell, serials)
        if moment > self.as_of and day_of(moment) != day_of(self.as_of):
            raise CellError(f"{day_of(moment)} is after --as-of {day_of(self.as_of)}")
        return moment

    def _count(self, cell: Cell, field: str) -> int:
        count = self.numbers.read(cell, field)
        if not (0 <= count <= MAX_COUNT and count.is_integer()):
            raise CellError(f"must be a whole number from 0 to {MAX_COUNT:,}, not {shown(count)}")
        return int(count)


def _name(cell: Cell, field: str) -> str:
    if cause := name_fault(name := name_in(cell)):
        raise CellError(f"is not valid: {cause}")
    return name


def _check_date(cell: Cell, field: str) -> None:
    if not is_open(cell) and not are_dates([cell]):
        raise CellError(f"must be a date or empty, not {shown(cell)}")


def _unmarked(cell: Cell) -> str:
    """Return the number in 1200+ or >1200, which mark a suspension; otherwise nothing."""
    if isinstance(cell, str) and ("+" in cell or ">" in cell):
        number = cell.removesuffix("+").removeprefix(">")
        return number.strip() if number != cell else ""
    return ""
