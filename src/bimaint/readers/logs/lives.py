"""Turn a log's records into lives, as its layout says."""

import math
from collections import Counter
from itertools import chain
from statistics import median
from typing import NamedTuple

from bimaint.display import amount, counted
from bimaint.readers.logs import layouts
from bimaint.readers.logs.dates import day_of, is_open
from bimaint.readers.logs.layouts import CYCLES, EVENTS, LAYOUTS, LIVES, OUTAGES, History
from bimaint.readers.logs.records import NOT_YET, UNKNOWN, Record, Rows
from bimaint.readers.logs.status import (
    FAILED,
    FAILED_EARLIER,
    FAILURES,
    INSTALLED,
    REPLACED,
    RUNNING,
    SKIPPED,
    SUSPENDED,
    Event,
)
from bimaint.readers.tables.cells import is_empty
from bimaint.readers.tables.units import SECONDS

_OLD_METER = 5
"""A first reading of this many times the longest step is no first life: the log began later."""


class Life(NamedTuple):
    """`count` units, observed from the age `entry`, that failed between `lower` and `upper`."""

    lower: float
    upper: float
    count: int  # type: ignore[assignment]
    entry: float
    subsystem: str


class Lives:
    """The lives in one table. If its records break the layout's rules, the table gets faults."""

    def __init__(self, rows: Rows, records: list[Record], layout: str, unit: str | None) -> None:
        self._rows, self.layout, self._unit = rows, layout, unit
        self._scale = SECONDS[unit] if unit and rows.is_dated else 1
        self._oddities = Counter[str]()
        self._running = 0
        self.found: list[Life] = []
        if layout == OUTAGES:
            records = self._as_outages(records)
        for record in records:
            if record.event in FAILURES and record.end == NOT_YET:
                rows.fault("", "the unit failed, but the date is missing", record)
        if layout == LIVES:
            self._read_lives(records)
            self._units = sum(life.count for life in self.found)
        else:
            assets = self._assets(records)
            self._units = len(assets)
            if layout == CYCLES:
                self._read_cycles(assets)
            else:
                self._read_events(assets)
        if not self._running or rows.as_of < NOT_YET:
            self._state_assumptions()
        elif not rows.table.faults:
            rows.table.header_fault(
                f"this log has dates, and ages are needed for the {self._running:,} units that "
                "still run: give --as-of DATE, the day up to which the log is complete"
            )

    def _read_lives(self, records: list[Record]) -> None:
        rows, failed_on = self._rows, self._rows.table["failed_on"].cells
        for record in records:
            if record.event is INSTALLED:
                rows.fault("", "an installation is no life: give --layout events", record)
            elif record.event in (RUNNING, SUSPENDED) and not is_open(failed_on[record.at]):
                cause = "this unit has a date of failure, but is said not to have failed"
                rows.fault("failed_on", cause, record)
            elif record.event is not SKIPPED:
                self._add(record, record.origin, record.end, record.event)

    def _as_outages(self, records: list[Record]) -> list[Record]:
        """Where an outage's start was read as an installation or an entry, it is the event."""
        table = self._rows.table
        if table.has_any("failed_on", "restored"):
            return records
        if not table.has_any("installed", "entry"):
            table.header_fault(
                "outages need a start and an end: give --column failed_on=HEADER and "
                "--column restored=HEADER"
            )
        outages = [record for record in records if record.event is not SKIPPED]
        for record in outages:
            if record.end == NOT_YET:
                record.event = FAILED
            record.end, record.restored = max(record.origin, record.entry), record.end
            record.origin, record.entry = UNKNOWN if self._rows.is_dated else 0.0, UNKNOWN
        return outages

    def _assets(self, records: list[Record]) -> list[History]:
        rows, asset = self._rows, self._rows.table["asset"]
        assets = layouts.histories(records, asset)
        if not rows.is_dated and len(assets) == len(records):  # it only names the rows
            assets = layouts.histories(records, asset := rows.table[-1])
        for record in records:
            if asset.position >= 0 and is_empty(cell := asset.cells[record.at]) and cell != "NA":
                rows.fault("asset", "asset is missing: name it in every row", record)
            elif not rows.is_dated and not layouts.is_plain(record):
                cause = "a clock reading is one unit's exact time, with no count, interval or entry"
                rows.fault("", cause, record)
        has_suspensions = any(record.event is SUSPENDED for record in records)
        is_one_clock = asset.position < 0 and not rows.is_dated and self.layout == EVENTS
        if is_one_clock and has_suspensions and layouts.has_checks(assets):
            rows.table.header_fault(
                "only the last clock reading of a unit can be a suspension: "
                "for a fleet, give --column asset=HEADER"
            )
        return layouts.runs_in(assets) if self.layout == CYCLES else assets

    def _read_events(self, assets: list[History]) -> None:
        rows, assets = self._rows, list(map(layouts.in_order, assets))
        owner = "its asset" if rows.table.has_any("asset", "subsystem") else "the one asset"
        rows.table.note(f"each failure or replacement leaves {owner} as good as new")
        rows.table.note("an asset with no row in the log is not counted")
        if not rows.is_dated and self._has_old_meters(assets):
            for record in chain(*assets):
                record.origin = UNKNOWN
        # A last row that finds the asset unfailed ends its observation, unless such rows are usual.
        may_close = rows.as_of == NOT_YET or not layouts.has_checks(assets)
        for history in assets:
            ended = [record for record in history if record.end < NOT_YET]
            is_closed = may_close and ended and ended[-1].event in (SUSPENDED, RUNNING)
            self._read_history(history, runs_on=rows.is_dated and not is_closed)

    def _has_old_meters(self, assets: list[History]) -> bool:
        table, steps = self._rows.table, layouts.steps_in(assets)
        is_meter = table.says("time", layouts.METER)
        if len(steps) < layouts.FEW or not (is_meter or "asset" in table):
            return False
        firsts = [history[0].end for history in assets if history[0].event in FAILURES]
        return median(firsts or [0]) > _OLD_METER * max(steps)

    def _read_cycles(self, runs: list[History]) -> None:
        rows, step = self._rows, layouts.even_step(runs)
        if rows.is_dated and "installed" not in rows.table:
            rows.table.note("each unit is taken as new one step before its first row")
        for run in runs:
            first, history = run[0], list[Record]()
            # A unit is observed from its first cycle in the log, which may be a late one.
            entry = first.end - step if step else UNKNOWN
            origin = first.origin if first.origin > UNKNOWN else first.end - (step or 0)
            for record in {record.end: record for record in run}.values():
                is_unmarked = not rows.knows_status and record.end < run[-1].end
                if is_unmarked or record.event is SUSPENDED:
                    record.event = RUNNING
                if record.event is FAILED and history and history[-1].event is FAILED:
                    cause = "the unit fails in two cycles in a row: mark only that of its failure"
                    rows.fault("", cause, record)
                    return
                record.origin, record.entry = origin, entry
                history.append(record)
            self._read_history(history, runs_on=False)

    def _read_history(self, history: History, runs_on: bool) -> None:
        """Each event ends one life of the asset and begins the next, unless it only sees it run."""
        start, ended = UNKNOWN, [record for record in history if record.end < NOT_YET]
        for record in ended:
            start = max(start, record.origin)
            if record.event is RUNNING:
                continue
            if record.end < start:
                self._oddities["outages that began during another, and are part of it"] += 1
            elif record.event is not INSTALLED:
                if record.end == start and record.event in FAILURES:
                    what = "failures at the time of the event before, taken as lives of length 0"
                    self._oddities[f"{what} and not as copies"] += 1
                self._add(record, start, record.end, record.event)
            elif self._rows.is_dated and UNKNOWN < start < record.end:
                self._add(record, start, record.end, REPLACED)
            start = max(start, record.end, record.restored if self.layout == OUTAGES else UNKNOWN)
        start = max(start, *(record.origin for record in history))
        if runs_on and start < NOT_YET:
            self._add(history[-1], start, NOT_YET, RUNNING)
        elif ended and ended[-1].event is RUNNING and start <= ended[-1].end:
            self._add(ended[-1], start, ended[-1].end, RUNNING)

    def _add(self, record: Record, start: float, end: float, event: Event) -> None:
        if start == UNKNOWN:
            self._oddities["lives left out since their start is not known"] += record.units
            return
        if end == NOT_YET:
            self._running += record.units
            end = max(self._rows.as_of, start)
        observed = max(start, record.entry, self._rows.since)
        if end < observed:
            self._oddities["lives left out since they ended before the records began"] += 1
            return
        seen = observed if event is FAILED_EARLIER else min(record.inspected, end)
        entry, lower = (observed - start) / self._scale, (seen - start) / self._scale
        upper = (end - start) / self._scale if event in FAILURES else math.inf
        self.found.append(Life(lower, upper, record.units, entry, record.subsystem))

    def summary(self) -> str:
        """Return the one line in which a misreading shows."""
        table, lives = self._rows.table, self.found
        name = LAYOUTS[self.layout].partition(",")[0]
        failures = sum(life.count for life in lives if life.upper < math.inf)
        ages = [life.upper if life.upper < math.inf else life.lower for life in lives] or [0]
        return (
            f"{table.label}: read as {name} ({table.reading(table.columns)}): "
            f"{counted(self._units, 'unit')}, {counted(failures, 'failure')}, "
            f"{counted(sum(life.count for life in lives) - failures, 'suspension')}, "
            f"ages from {amount(min(ages))} to {amount(max(ages), self._unit)}"
        )

    def _state_assumptions(self) -> None:
        rows, table = self._rows, self._rows.table
        if rows.is_dated:
            until = f"; running units count up to {day_of(rows.as_of)}" if self._running else ""
            table.note(
                f"ages are the time between dates, in {self._unit}, as is the mission{until}"
            )
        if "installed" in table and self.layout != OUTAGES:
            if rows.since == UNKNOWN and "entry" not in table:
                table.note(
                    "every failure since installation is taken to be on record (else give --since)"
                )
            elif self.layout == EVENTS:
                table.note("no asset is taken to have been renewed before the records began")
        for what, count in self._oddities.items():
            table.note(f"{what}: {count:,}", warn=self.layout == LIVES)
