"""Settle what each column of a log holds, where its values must decide as well as its header."""

import re
from collections.abc import Collection
from statistics import median

from bimaint.errors import InputError
from bimaint.readers.formats.sheets import Sheet
from bimaint.readers.logs.dates import are_dates, is_time_of_day
from bimaint.readers.logs.status import FAILED, STATUS_FIELDS, SURVIVED, meanings, word_in
from bimaint.readers.tables.cells import YES_NO
from bimaint.readers.tables.columns import Column, unread_columns
from bimaint.readers.tables.headers import Rank, gist
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.units import SECONDS, TIME_UNITS, unit_in_header
from bimaint.readers.tables.vocabularies import PLANT

DATE_FIELDS = ("installed", "failed_on", "removed", "restored")

_IF_DATES = {
    "failed": "failed_on",
    "censored": "removed",
    "lower": "installed",
    "upper": "removed",
    "time": "removed",
}
_RIVALS = (("time", "lower"), ("time", "upper"), ("failed", "censored"))
_ASSET = (
    r"^(id|sn|s n|(asset|equipment|equip|unit|machine|engine|system|sys|vehicle|serial|device|pump|"
    r"motor|turbine|truck|bus|car|aircraft|plane|compressor|generator|subject|specimen|socket)"
    r"( ?(id|no|nr|num|number|tag|name|code))?)$"
)
_LIFE = r"fail|futime|surviv|remov|exit|tbf|t?stop|to event|x$|end time"
_WORK_ORDER = r"work ?order|wo\b|notification|labou?r|ticket"
_LONG_REPAIR = 3 * SECONDS["days"]
"""Beside dates, lives that are mostly shorter are more likely repairs."""
_SURVIVORS = (
    r"(units )?(suspensions?|suspended|(right )?censored|survivors|not failed|unfailed"
    r"|(still )?(running|working|in service))( units)?"
)


def has_ages(table: Table) -> bool:
    return bool(table.columns.keys() & {"time", "lower", "upper", "failures"})


def is_log(table: Table) -> bool:
    return has_ages(table) or bool(table.columns.keys() & {"failed_on", "removed"})


def lists_survivors(sheet: Sheet) -> bool:
    """Whether its name says so, such as Suspensions or In service."""
    return bool(re.fullmatch(_SURVIVORS, word_in(sheet.name)))


def settle_columns(table: Table, layout: str | None, declared: Collection[str]) -> None:
    """`declared` are the status values whose meaning the user has given."""
    headers = {header.field for title in table.titles if (header := PLANT.header(title))}
    if {"n", "c", "t"} <= headers and not headers.isdisjoint({"r", "a", "k"}):
        raise InputError(f"{table.sheet.label}: is a table of subsystems, not a failure log")
    fields = table.columns.keys()
    _settle_dates(table)
    _settle_age(table)
    _settle_libraries(table)
    if not has_ages(table) and fields >= {"installed", "removed"}:
        _settle_start_and_end(table, layout)
    _settle_counts(table)
    _settle_status(table, declared)
    _settle_rivals(table)
    for column in unread_columns(table):
        if "asset" not in fields and column.says(_ASSET) and column.repeats:
            table.take("asset", column.position)
    if (
        table.ranks.get("asset") == Rank.POSSIBLE
        and Column(table, "asset").texts <= TIME_UNITS.keys()
    ):
        table.drop("asset")  # a Unit of time
    dated = [field for field in fields & DATE_FIELDS if are_dates(table.cells(field))]
    if table.ranks.get("time", Rank.CHOSEN) != Rank.CHOSEN:
        _weigh_time_against_dates(Column(table, "time"), dated)
    for field in fields & DATE_FIELDS:
        if has_ages(table):
            # Beside ages, a date only tells, by its absence, that a unit has not failed.
            is_told = fields & {*STATUS_FIELDS, "failures", "lower"}
            is_used = field == "failed_on" and field in dated and not is_told
        else:
            is_used = field in dated or not Column(table, field).says(
                "year|^(down|up|stopped|repaired)$"
            )
        if not is_used:
            table.drop(field)
    if len(fields & {"lower", "upper"}) == 1 or not is_log(table):
        table.header_fault(
            "a log needs the column time, or both lower and upper, or the dates of its failures; "
            "--column FIELD=HEADER names another header"
        )


def _settle_dates(table: Table) -> None:
    """`failed`, `from` or `stop` may head dates as well as answers or ages."""
    for field, instead in _IF_DATES.items():
        if field not in table.columns or not are_dates(table.cells(field)):
            continue
        column, is_status = Column(table, field), field in STATUS_FIELDS
        if table.ranks[field] == Rank.CHOSEN and not is_status:
            continue
        if column.says("fail|in service"):
            instead = "failed_on" if column.says("fail") else "installed"
        is_clear = is_status or column.says(r"fail|stop|exit|from\b|to\b")
        if is_clear and instead not in table.columns:
            table.rename(field, instead)
        elif column.says("inspect"):
            table.drop(field)
        else:
            remedy = f"for the dates of failures give {column.option('failed_on')}"
            cause = f"these are dates, not ages: {remedy}; for ages, {column.option(field)}"
            table.header_fault(cause, column.position)


def _weigh_time_against_dates(time: Column, dated: Collection[str]) -> None:
    """Beside dates or work orders, a bare Duration or Hours may be that of a repair."""
    table = time.table
    unit = SECONDS.get(unit_in_header(time.title, TIME_UNITS) or "h", 1)
    is_bare = time.says("duration|^(hours|hrs|days)$")
    is_short = is_bare and 0 < unit * median(time.numbers or [0]) <= _LONG_REPAIR
    is_of_work = any(column.says(_WORK_ORDER) for column in unread_columns(table))
    is_outage = "restored" in dated or (
        "installed" in dated and Column(table, "installed").says("start")
    )
    is_of_day = time.says("^time$") and all(map(is_time_of_day, time.cells))
    is_of_calendar = time.says("^(week|minutes|seconds|distance)$")
    if (is_outage and is_short) or (dated and (is_of_day or is_of_calendar)):
        table.drop("time")
    elif (dated or is_of_work) and (is_short or time.says("duration")):
        doubt = f"{time.title!r} may be how long a repair took"
        time.ask(doubt, "if it is the age at failure, give {time}")


def _settle_age(table: Table) -> None:
    """Age is the life only if no other column is. Beside one, it is more often a covariate."""
    fields = table.columns.keys()
    # A bound under a header such as L or Right is one only beside the other bound.
    for field, other in (("lower", "upper"), ("upper", "lower")):
        is_alone = table.ranks.get(field, 0) > Rank.SURE and other not in fields
        if is_alone and not Column(table, field).says("last inspected|time2"):
            table.drop(field)
    if "age" not in fields:
        return
    if table.ranks["age"] == Rank.CHOSEN or not fields & {"time", "lower"}:
        table.rename("age", "time")
        return
    age = Column(table, "age")
    table.drop("age")
    if table.ranks.get("time") == Rank.POSSIBLE and not Column(table, "time").says(_LIFE):
        age.ask(f"this may be the life, rather than {table.title('time')!r}", "if so, give {time}")


def _settle_libraries(table: Table) -> None:
    """Read the columns of R's survival, lifelines, surpyval and Weibull++ as they mean them."""
    fields, titles = table.columns.keys(), {f: gist(table.title(f)) for f in table.columns}
    if titles.get("upper") == "time2" and "time" in fields:
        # Surv(time, time2, event) is at risk between the two; without event, it failed there.
        table.rename("time", "entry" if "failed" in fields else "lower")
        if "failed" in fields:
            table.rename("upper", "time")
    has_start = "entry" in fields or titles.get("installed") == "start"
    for column in unread_columns(table):
        if has_start and column.says("^(t?stop|exit)$"):
            field = "time" if column.numbers else "removed"
            if table.ranks.get(field) != Rank.CHOSEN:
                table.take(field, column.position)
        elif titles.get("time") == "x" or titles.get("lower") == "xl":
            if column.title == "c" and "time" in fields and "failed" not in fields:
                table.take("censored", column.position)
            elif column.title == "tr" and column.numbers:
                table.header_fault("right truncation is not supported", column.position)
    if (
        has_start
        and "entry" not in fields
        and "time" in fields
        and Column(table, "time").says("stop")
    ):
        table.rename("installed", "entry")
    if titles.get("lower") == "lastinspected" and "time" in fields and "upper" not in fields:
        table.rename("lower", "inspected")


def _settle_start_and_end(table: Table, layout: str | None) -> None:
    """Minitab and JMP count the failures between two ages. Others may mean a meter's readings."""
    start, end = Column(table, "installed"), Column(table, "removed")
    if not (start.says("start") and start.numbers and end.numbers) or are_dates(end.cells):
        return
    if "count" in table.columns and not table.columns.keys() & STATUS_FIELDS:
        table.rename("installed", "lower")
        table.rename("removed", "upper")
    elif start.says("date") or table.ranks["installed"] == Rank.CHOSEN:
        return
    elif layout == "outages":
        table.rename("installed", "entry")
        table.rename("removed", "time")
    else:
        table.header_fault(
            f"these are ages: if units failed between these ages, give {start.option('lower')} "
            f"{end.option('upper')}; if they were observed between them, {start.option('entry')} "
            f"{end.option('time')}; if they stood still between them, --layout outages; "
            "for a meter's readings at installation and removal, add a column time with the "
            "difference",
            start.position,
        )


def _settle_counts(table: Table) -> None:
    """Failures and suspensions in two columns are counts beside an age, or else lists of ages."""
    fields = table.columns.keys()
    if table.ranks.get("count", Rank.CHOSEN) != Rank.CHOSEN and Column(table, "count").says("hz"):
        table.drop("count")
    suspended = next((f for f in ("suspensions", "censored") if f in fields), None)
    failed: str | None = next((f for f in ("failures", "failed") if f in fields), None)
    if suspended == "suspensions" and not failed and "time" in fields:
        failed = "time" if Column(table, suspended).says("time|age|hours") else None
    if failed and suspended:
        pair = Column(table, failed), Column(table, suspended)
        if "time" in fields and failed != "time":
            fits = all(column.is_whole for column in pair)
            if fits and table.ranks.get("count", Rank.SURE) > Rank.SURE:
                table.drop("count")
        else:
            # An unread column of numbers may be the age at which these are counted.
            others = [c for c in unread_columns(table) if c.numbers and c.says(r"(?!no$|id$)\w")]
            fits = not others and all(min(column.numbers, default=0) > 0 for column in pair)
        if fits and "count" not in fields:
            table.rename(failed, "failures")
            table.rename(suspended, "suspensions")
            return
    if (
        failed == "failures"
        and "failed" not in fields
        and {*Column(table, failed).numbers} <= {0, 1}
    ):
        table.rename("failures", "failed")
    for field in fields & {"failures", "suspensions"}:
        column = Column(table, field)
        table.drop(field)
        if not fields & {"failed", "censored", "failed_on"}:
            remedy = (
                "if so, use the layout time, failed, count, with one row for each age and state"
            )
            if field == "failures" and not suspended and "time" in fields:
                remedy += ", or give {count} if no other units ran"
            column.ask("this column may count units", remedy)


def _settle_status(table: Table, declared: Collection[str]) -> None:
    fields = table.columns.keys()
    is_told = "failures" in fields
    for field in fields & STATUS_FIELDS:
        found = meanings(Column(table, field), field)
        known = [word for word in found if found[word] or word in declared]
        is_weak = table.ranks[field] == Rank.POSSIBLE and field in ("failed", "censored")
        if is_weak and 2 * len(known) < max(1, len(found.keys() - {""})):
            table.drop(field)
        elif known:
            is_told = True
    for column in unread_columns(table):
        words = set(map(word_in, column.texts))
        if "reason" not in fields and not column.numbers and not words.isdisjoint(declared):
            table.take("reason", column.position)
        # Where every word says failed or suspended, and both occur, the header does not matter.
        if not is_told and "reason" not in fields and words.isdisjoint(YES_NO.keys() | {"x"}):
            events = set(meanings(column, "failed").values())
            if None not in events and FAILED in events and events & SURVIVED:
                table.take("reason" if "failed" in fields else "failed", column.position)
                is_told = True


def _settle_rivals(table: Table) -> None:
    """Of two ways to give the ages or the status, keep the one with the better headers."""
    fields = table.columns.keys()
    is_interval = fields >= {"lower", "upper"} and table.ranks.get("time", 0) > Rank.SURE
    for pair in _RIVALS:
        if fields >= set(pair):
            better, worse = sorted(pair, key=table.ranks.__getitem__)
            is_weak = table.ranks[worse] == Rank.POSSIBLE and not is_interval
            is_chosen = table.ranks[better] == Rank.CHOSEN
            if table.ranks[better] < table.ranks[worse] and (is_weak or is_chosen):
                table.drop(worse)
    for field in fields & {"reason", "mode"}:
        # An open end tells by itself, unless a suspension repeats its age there.
        if "upper" in fields and len(Column(table, "upper").numbers) < len(table.records):
            table.drop(field)
    if fields >= {"time", "lower", "upper"}:
        Column(table, "time").ask(
            "give either time, or lower and upper, not some of each",
            "if this is the age at failure, give {time}; if it is the age when the records began, "
            "give {entry}",
        )
    elif fields >= {"failed", "censored"}:
        table.header_fault("give either failed or censored, not both")
