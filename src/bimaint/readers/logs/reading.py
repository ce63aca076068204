"""Read a failure log: ages or dates, with suspensions, intervals, late entry and counts."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, TypedDict

from bimaint.errors import InputError
from bimaint.readers.assumptions import gathering, logger
from bimaint.readers.faults import raise_faults
from bimaint.readers.formats.text import warn_of_twins
from bimaint.readers.logs.columns import is_log, lists_survivors, settle_columns
from bimaint.readers.logs.dates import ORDERS, day_of
from bimaint.readers.logs.doubts import question_ages, question_asset, question_columns
from bimaint.readers.logs.layouts import LAYOUTS, LIVES, fitting
from bimaint.readers.logs.lives import Life, Lives
from bimaint.readers.logs.records import NOT_YET, Options, Record, Rows
from bimaint.readers.logs.status import STATUS_FIELDS, Event, word_in
from bimaint.readers.sources import Format, Input, Source
from bimaint.readers.tables.doubts import note_unread
from bimaint.readers.tables.finding import check_named_headers, find_tables, note_unread_sheets
from bimaint.readers.tables.numbers import AGE
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.unit_conversion import settle_units
from bimaint.readers.tables.units import SECONDS, TIME_UNITS
from bimaint.readers.tables.vocabularies import LOG
from bimaint.validation import shown

if TYPE_CHECKING:
    import pandas as pd


_DECLARABLE = ("failed", "running", "replaced", "skip")


class LogOptions(TypedDict, total=False):
    """The keywords of `read_log`, for functions that pass them on."""

    encoding: str | None
    decimal: str | None
    sheet: str | Sequence[str] | None
    columns: Mapping[str, str] | None
    ignore_columns: str | Iterable[str] | None
    as_of: str | date | None
    since: str | date | None
    time_unit: str | None
    date_order: str | None
    layout: str | None
    statuses: Mapping[str, str] | None


def read_log(
    source: Source,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    ignore_columns: str | Iterable[str] | None = None,
    as_of: str | date | None = None,
    since: str | date | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    layout: str | None = None,
    statuses: Mapping[str, str] | None = None,
) -> "pd.DataFrame":
    """Read a failure log as intervals, which every function of `bimaint.lifetime` takes.

    Args:
        source: A CSV, TSV or .xlsx file, or a DataFrame.
        encoding: The code page of a text file that is not UTF-8 or UTF-16.
        decimal: The decimal mark, "." or ",", where the numbers leave it open.
        sheet: The sheets of a workbook that make up the log.
        columns: The header to read each field from, such as `{"time": "Duration (h)"}`.
        ignore_columns: Headers of columns that are not to be read, whatever they look like.
        as_of: In a log of dates, the day up to which it is complete. Running units need it.
        since: In a log of dates, the day on which the records began. Older units enter late.
        time_unit: The unit of the result, from "s" to "years". Dates give "days" by default, and
            ages keep their own.
        date_order: "dmy", "mdy" or "ymd", where the dates leave it open.
        layout: "lives", "events", "outages" or "cycles", where more than one fits the log.
        statuses: What values of the status mean: "failed", "running", "replaced" (renewed before
            it failed) or "skip" (leave the row out), as in `{"INSP": "skip", "": "running"}`.

    Returns:
        A row for each life, in order: `count` units failed between the ages `lower` and `upper`.
        These are equal for an exact failure, and `upper` is infinite for a suspension. The column
        `entry` holds the age at which observation began, if any unit entered late, and
        `subsystem` is kept if the source has it. `attrs["assumptions"]` says how the log was
        read, and lists what was skipped, converted or assumed. `attrs["layout"]` is the layout,
        and `attrs["time_unit"]` the unit, if it is known.

    Raises:
        InputError: With one line for each fault.
    """
    import pandas as pd

    form, opened = Format(encoding, decimal, sheet, columns, ignore_columns), Input(source)
    form.warn_of_unused(opened)
    unit = None if time_unit is None else TIME_UNITS.get(str(time_unit).lower(), time_unit)
    _check_choice("--time-unit", unit, SECONDS)
    _check_choice("--date-order", date_order, ORDERS)
    _check_choice("--layout", layout, LAYOUTS)
    declared = {}
    for value, meaning in (statuses or {}).items():
        _check_choice(f"the status {shown(value)}", meaning, _DECLARABLE)
        declared[word_in(value)] = Event(meaning)
    # What `read_log` has returned holds lives already, and has been accounted for.
    earlier = getattr(source, "attrs", {})
    if earlier.get("layout") not in (None, LIVES):
        layout = LIVES
    options = Options(decimal, as_of, since, date_order, layout, declared)
    with gathering() as assumptions:
        tables = _log_tables(opened, form, options)
        parts, unit = _lives(tables, options, unit)
        for table in tables:
            note_unread(table)
        lives = [life for part in parts for life in part.found]
        warn_of_twins(opened.label, "subsystems", (life.subsystem for life in lives))
    frame = pd.DataFrame(lives, columns=Life._fields)
    frame = frame.astype({"lower": float, "upper": float, "count": "int64", "entry": float})
    unused = [name for name in ("entry", "subsystem") if not any(frame[name])]
    frame = frame.drop(columns=unused)
    if "layout" in earlier and parts[0].layout == LIVES:
        frame.attrs = dict(earlier)
    else:
        frame.attrs["layout"] = parts[0].layout
        assumptions[:0] = [part.summary() for part in parts]
    frame.attrs["assumptions"] = (*earlier.get("assumptions", ()), *assumptions)
    frame.attrs["time_unit"] = unit or earlier.get("time_unit")
    return frame


def _check_choice(what: str, value: str | None, choices: Collection[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{what} must be one of {', '.join(choices)}, not {shown(value)}")


def _log_tables(opened: Input, form: Format, options: Options) -> list[Table]:
    found, unread, is_choice = find_tables(opened, LOG.adapted(form.columns, form.ignored), form)
    check_named_headers(form, found)
    for table in found:
        settle_columns(table, options.layout, options.statuses)
    if not is_choice:
        return found
    logs = list(filter(is_log, found))
    # A stray word on a sheet of notes is no log, and nor is a list of revisions with its Date.
    logs = (
        [t for t in logs if len(t.columns) > 1 or (len(t.records) > 2 and "removed" not in t)]
        or logs
        or found[:1]
    )
    others = [*(table.sheet for table in found if table not in logs), *unread]
    if rivals := [*(t.sheet for t in logs[1:]), *filter(lists_survivors, others)]:
        names = " and ".join(f"sheet {shown(sheet.name)}" for sheet in rivals)
        raise InputError(
            f"{logs[0].label}: holds a log, as may {names}: give one --sheet, or --sheet for "
            "each if they are parts of one log"
        )
    note_unread_sheets(others)
    return logs


def _lives(
    tables: Sequence[Table], options: Options, unit: str | None
) -> tuple[list[Lives], str | None]:
    """Go from the headers to the rows to the layout, and stop after the first step with faults."""

    def stop_at_faults() -> None:
        raise_faults(fault for table in tables for fault in table.faults)

    label = tables[0].label
    raise_faults(fault for table in tables for fault in table.faults if table.is_of_header(fault))
    if len({"subsystem" in table for table in tables}) > 1:
        raise InputError(f"{label}: some of these sheets name the subsystem, and some do not")
    cells = {c for t in tables for f in t.columns.keys() & STATUS_FIELDS for c in t[f].cells}
    for word in options.statuses.keys() - map(word_in, cells):
        raise InputError(
            f"{label}: no status has the value {shown(word)}; if another column holds it, "
            "give --column reason=HEADER"
        )
    readers = [Rows(table, options) for table in tables]
    if any(rows.is_dated for rows in readers):
        unit = unit or "days"
    elif options.since is not None:
        raise InputError(f"{label}: --since is for a log of dates; with ages, add the column entry")
    elif options.as_of or options.date_order:
        logger.warning("%s: has ages, so --as-of and --date-order do not apply to it", label)
    for rows in readers:
        question_columns(rows.table, rows.knows_status)
    unit = settle_units([rows.numbers for rows in readers], unit).get(AGE)
    records = {rows: rows.records() for rows in readers}
    stop_at_faults()
    parts = []
    for rows, found in records.items():
        fits = {options.layout: ""} if options.layout else fitting(rows, found)
        if rows.is_dated and fits.keys() != {LIVES}:
            question_asset(rows.table)
        elif not options.layout and fits.keys() == {LIVES}:
            question_ages(rows.table)
        stop_at_faults()
        if len(fits) > 1:
            raise InputError(*_offers(rows, found, fits))
        parts.append(Lives(rows, found, next(iter(fits)), unit))
    stop_at_faults()
    if not any(part.found for part in parts):
        lack = "no life whose start is known" if any(records.values()) else "no units under it"
        raise InputError(f"{label}: has a header but {lack}")
    return parts, unit


def _offers(rows: Rows, records: list[Record], fits: Mapping[str, str]) -> Iterator[str]:
    """Yield the lines of the question, with all the flags that each layout needs."""
    yield f"{rows.table.label}: more than one layout fits this log"
    for layout, flags in fits.items():
        meaning = LAYOUTS[layout]
        is_open = layout != LIVES or any(record.end == NOT_YET for record in records)
        if rows.is_dated and rows.as_of == NOT_YET and is_open:
            times = (time for r in records for time in (r.origin, r.end) if time < NOT_YET)
            flags += f" --as-of {day_of(max(times))}"
            meaning += ", and is complete up to its last date"
        yield f"if it has {meaning}, give --layout {layout}{flags}"
