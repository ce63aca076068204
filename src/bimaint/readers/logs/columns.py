"""Settle what each column of a log holds, where its values must decide as well as its header."""

import re
from collections.abc import Collection
from statistics import median

from bimaint.errors import InputError
from bimaint.readers.formats.sheets import Sheet
from bimaint.readers.logs.dates import are_dates, is_time_of_day
from bimaint.readers.logs.status import FAILED, STATUS_FIELDS, SURVIVED, meanings, word_in
from bimaint.readers.tables.cells import YES_NO
from bimaint.readers.tables.headers import Rank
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
    r"motor|turbine|truck|bus|car|aircraft|plane|compressor|generator|subject|specimen|socket|"
    r"loco|locomotive|train|crane|ship|vessel|rig|tractor|robot|boiler|anlage|maschine)"
    r"( ?(id|no|nr|num|number|tag|name|code))?)$"
)
LIFE = r"fail|futime|surviv|remov|exit|tbf|t?stop|to event|x$|end time"
ANY_ASSET = (
    r"^(?!.*(?:mode|cause|descr|note|comment|remark|tech|cost|duration|time|priorit|shift|"
    r"crew|team|operator|\bby\b|vendor|supplier|manufact|code|part|spare|order|sever|critic|"
    r"action|hours|minutes|depart|year|month|week|type|categ|status|warrant|group|treat|stress|"
    r"volt|temp|pressure|speed|level|batch|material|brand|class|grade|strat|"
    r"\b(?:trt|rx|arm|sex|lot|kv|dose|load|design|make|maker|stage)\b))"
)
"""Any header but these, which group rows by something else."""
_WORK_ORDER = r"work ?order|wo\b|notification|labou?r|ticket"
_NO_DATE = "year|^(down|up|stopped|repaired)$"
"""Under these headers, a column that holds no dates is something else."""
_LONG_REPAIR = 3 * SECONDS["days"]
"""Beside dates, lives that are mostly shorter are more likely repairs."""
_SURVIVORS = (
    r"(units )?(suspensions?|suspended|(right )?censored|survivors|not failed|unfailed"
    r"|(still )?(running|working|in service))( units)?"
)


def has_ages(table: Table) -> bool:
    return table.has_any("time", "lower", "upper", "failures")


def is_log(table: Table) -> bool:
    return has_ages(table) or table.has_any("failed_on", "removed")


def lists_survivors(sheet: Sheet) -> bool:
    """Whether its name says so, such as Suspensions or In service."""
    return bool(re.fullmatch(_SURVIVORS, word_in(sheet.name)))


def settle_columns(table: Table, layout: str | None, declared: Collection[str]) -> None:
    """`declared` are the status values whose meaning the user has given."""
    headers = {header.field for title in table.titles if (header := PLANT.header(title))}
    if {"n", "c", "t"} <= headers and headers & {"r", "a", "k"}:
        raise InputError(f"{table.label}: is a table of subsystems, not a failure log")
    _settle_dates(table)
    _settle_ages(table)
    _settle_libraries(table)
    if not has_ages(table) and table.says("installed", "start") and "removed" in table:
        _settle_start_and_end(table, layout)
    _settle_counts(table)
    _settle_status(table, declared)
    _settle_rivals(table)
    for column in table.unread():
        if "asset" not in table and column.says(_ASSET) and column.repeats:
            table.take("asset", column.position)
    _settle_ages_beside_dates(table)
    if ("lower" in table) != ("upper" in table) or not is_log(table):
        table.header_fault(
            "a log needs the column time, or both lower and upper, or the dates of its failures; "
            + _advice(table)
        )


def _advice(table: Table) -> str:
    dated = [column for column in table.unread() if are_dates(column.cells)]
    if len(dated) != 2:
        return "--column FIELD=HEADER names another header"
    start, end = dated
    return (
        f"if {start.title!r} begins an outage, give {start.option('failed_on')} "
        f"{end.option('restored')}; if it begins a life, {start.option('installed')} "
        f"{end.option('removed')}"
    )


def _settle_dates(table: Table) -> None:
    """`failed`, `from` or `stop` may head dates as well as answers or ages."""
    for field, instead in _IF_DATES.items():
        column, is_status = table[field], field in STATUS_FIELDS
        if not are_dates(column.cells) or (table.is_chosen(field) and not is_status):
            continue
        if column.says("fail|in service"):
            instead = "failed_on" if column.says("fail") else "installed"
        is_clear = is_status or column.says(r"fail|stop|exit|from\b|to\b")
        if is_clear and instead not in table:
            table.rename(field, instead)
        elif column.says("inspect"):
            table.drop(field)
        else:
            remedy = f"for the dates of failures give {{failed_on}}; for ages, {{{field}}}"
            column.ask("these are dates, not ages", remedy)


def _settle_ages(table: Table) -> None:
    # A bound under a header such as L or Right is one only beside the other bound.
    for field, other in (("lower", "upper"), ("upper", "lower")):
        is_alone = table.rank(field) > Rank.SURE and other not in table
        if is_alone and not table.says(field, "last inspected|time2"):
            table.drop(field)
    # Age is the life only if no other column is. Beside one, it is more often a covariate.
    if "age" not in table:
        return
    if table.is_chosen("age") or not has_ages(table):
        table.rename("age", "time")
        return
    if table.rank("time") == Rank.POSSIBLE and not table.says("time", LIFE):
        table["age"].ask("this may be the life, or a covariate", "for the former, give {time}")
    table.drop("age")


def _settle_libraries(table: Table) -> None:
    """Read the columns of R's survival, lifelines, surpyval and Weibull++ as they mean them."""
    if table.says("upper", "time2") and "time" in table:
        # Surv(time, time2, event) is at risk between the two; without event, it failed there.
        table.rename("time", "entry" if "failed" in table else "lower")
        if "failed" in table:
            table.rename("upper", "time")
    has_start = "entry" in table or table.says("installed", "^start$")
    for column in table.unread():
        if has_start and column.says("^(t?stop|exit)$"):
            field = "time" if column.numbers else "removed"
            if field not in table or not table.is_chosen(field):
                table.take(field, column.position)
        elif column.title == "c" and table.says("time", "^x$") and "failed" not in table:
            table.take("censored", column.position)
        elif column.title == "tr" and column.numbers and {"x", "xl"} & {*table.titles}:
            table.header_fault("right truncation is not supported", column.position)
    if has_start and "entry" not in table and table.says("time", "stop"):
        table.rename("installed", "entry")
    if table.says("lower", "last inspected") and "time" in table and "upper" not in table:
        table.rename("lower", "inspected")


def _settle_start_and_end(table: Table, layout: str | None) -> None:
    """Minitab and JMP count the failures between two ages. Others may mean a meter's readings."""
    start, end = table["installed"], table["removed"]
    if not (start.numbers and end.numbers) or are_dates(end.cells):
        return
    if "count" in table and not table.has_any(*STATUS_FIELDS):
        table.rename("installed", "lower")
        table.rename("removed", "upper")
    elif start.says("date") or table.is_chosen("installed"):
        return
    elif layout == "outages":
        table.rename("installed", "entry")
        table.rename("removed", "time")
    else:
        start.ask(
            "these are numbers, not dates",
            f"if units failed between these ages, give {{lower}} {end.option('upper')}; if they "
            f"were observed between them, {{entry}} {end.option('time')}; if they stood still, "
            "--layout outages; for a spreadsheet's dates, "
            f"{{installed}} {end.option('removed')}; for a meter's readings at installation and "
            "removal, add a column time with the difference",
        )


def _settle_counts(table: Table) -> None:
    """Failures and suspensions in two columns are counts beside an age, or else lists of ages."""
    if table.says("count", "hz"):
        table.drop("count")
    if table.says("suspensions", "time|age|hours") and table.says("time", "fail"):
        table.rename("time", "failures")
    suspended = "suspensions" if "suspensions" in table else "censored"
    failed = "failures" if "failures" in table else "failed"
    if failed in table and suspended in table:
        pair = table[failed], table[suspended]
        if "time" in table:
            fits = all(column.is_whole for column in pair)
            if fits and table.rank("count") > Rank.SURE:
                table.drop("count")
        else:
            # An unread column of numbers may be the age at which these are counted.
            others = [c for c in table.unread() if c.numbers and c.says(r"(?!no$|id$)\w")]
            fits = not others and all(min(column.numbers, default=0) > 0 for column in pair)
        if fits and "count" not in table:
            table.rename(failed, "failures")
            table.rename(suspended, "suspensions")
            return
    if "failures" in table and "failed" not in table and {*table[failed].numbers} <= {0, 1}:
        table.rename("failures", "failed")
    for field in table.columns.keys() & {"failures", "suspensions"}:
        if not table.has_any("failed", "censored", "failed_on"):
            table[field].ask(
                "this column may count units",
                "if so, use the layout time, failed, count, with a row for each age and state, "
                "or give {count} if these units all failed and no others ran",
            )
        table.drop(field)


def _settle_status(table: Table, declared: Collection[str]) -> None:
    is_told = "failures" in table
    for field in table.columns.keys() & STATUS_FIELDS:
        found = meanings(table[field], field)
        known = [word for word in found if found[word] or word in declared]
        if field in ("failed", "censored"):
            is_foreign = 2 * len(known) < max(1, len(found.keys() - {""}))
            is_unused = is_foreign and table.rank(field) == Rank.POSSIBLE
        elif "upper" in table:
            # An open end tells by itself, unless a suspension repeats its age there.
            has_open_ends = len(table["upper"].numbers) < len(table.records)
            is_unused = has_open_ends or SURVIVED.isdisjoint(found.values())
        else:
            is_unused = not table[field].texts
        if is_unused and not table.is_chosen(field):
            table.drop(field)
        elif known:
            is_told = True
    for column in table.unread():
        if "reason" in table or (is_told and not declared) or column.numbers:
            continue
        words = set(map(word_in, column.texts))
        if not words.isdisjoint(declared):
            table.take("reason", column.position)
        # Where every word says failed or suspended, and both occur, the header does not matter.
        elif not is_told and words.isdisjoint([*YES_NO, "x"]):
            events = set(meanings(column, "failed").values())
            if None not in events and FAILED in events and events & SURVIVED:
                table.take("reason" if "failed" in table else "failed", column.position)
                is_told = True


def _settle_rivals(table: Table) -> None:
    """Of two ways to give the ages or the status, keep the one with the better headers."""
    fields = table.columns.keys()
    is_interval = fields >= {"lower", "upper"} and table.rank("time") > Rank.SURE
    for pair in _RIVALS:
        if fields >= set(pair):
            better, worse = sorted(map(table.rank, pair))
            is_weak = worse == Rank.POSSIBLE and not is_interval
            if better < worse and (is_weak or better == Rank.CHOSEN):
                table.drop(max(pair, key=table.rank))
    if fields >= {"time", "lower", "upper"}:
        table["time"].ask(
            "give either time, or lower and upper, not some of each",
            "if this is the age at failure, give {time}; if it is the age when the records began, "
            "give {entry}",
        )
    elif fields >= {"failed", "censored"}:
        table.header_fault("give either failed or censored, not both")


def _settle_ages_beside_dates(table: Table) -> None:
    """A log is read by its ages if it has any; but a bare Duration or Hours may be a repair's."""
    dated = [field for field in DATE_FIELDS if are_dates(table[field].cells)]
    if not table.is_chosen("time"):
        time = table["time"]
        unit = SECONDS.get(unit_in_header(time.title, TIME_UNITS) or "h", 1)
        is_bare = time.says("duration|^(hours|hrs|days)$")
        is_short = is_bare and 0 < median(time.numbers or [0]) * unit <= _LONG_REPAIR
        unread = table.unread()
        has_span = sum(are_dates(column.cells) for column in unread) > 1
        is_of_work = any(column.says(_WORK_ORDER) for column in unread) or (is_short and has_span)
        is_outage = "restored" in dated or table.says("installed", "start")
        is_of_day = time.words == "time" and all(map(is_time_of_day, time.cells))
        is_no_life = is_of_day or time.says("^(week|minutes|seconds|distance)$")
        if dated and (is_no_life or (is_outage and is_short)):
            table.drop("time")
        elif (dated or is_of_work) and (is_short or time.says("duration")):
            doubt = f"{time.title!r} may be how long a repair took"
            time.ask(doubt, "if it is the age at failure, give {time}")
    if has_ages(table):
        # Beside ages, a date only tells, by its absence, that a unit has not failed.
        is_told = table.has_any(*STATUS_FIELDS, "failures", "lower")
        used = set() if is_told else {"failed_on"} & {*dated}
    else:
        used = {f for f in DATE_FIELDS if f in dated or not table.says(f, _NO_DATE)}
    for field in (table.columns.keys() & DATE_FIELDS) - used:
        table.drop(field)
