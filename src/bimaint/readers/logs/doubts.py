"""The signs by which a column of a log is asked about."""

import re
from functools import cache
from statistics import correlation

from bimaint.readers.formats.sheets import Cell
from bimaint.readers.logs.columns import ANY_ASSET, DATE_FIELDS, LIFE, has_ages
from bimaint.readers.logs.dates import Dates, are_dates, is_open
from bimaint.readers.logs.layouts import FEW, NO_CLOCK
from bimaint.readers.logs.records import UNKNOWN
from bimaint.readers.logs.status import FAILED, STATUS_FIELDS, meanings
from bimaint.readers.tables.cells import rough_number
from bimaint.readers.tables.columns import Column
from bimaint.readers.tables.doubts import ANY_HEADER, Sign, question
from bimaint.readers.tables.headers import Rank
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.units import SECONDS, TIME_UNITS, unit_in_header

_WHICH_FAILED = "the status, without which all units count as failures"
_EITHER_WAY = "give {failed} if yes or 1 is a failure, or {censored} if it is a suspension"
_UNITS = "how many units a row stands for, or else it is one"
_NO_FAILURE = (
    r"(right.?)?censored|suspen(ded|sion)|(still )?(running|in service)|not failed|survived|pm|"
    r"(preventa?t?ive|planned|scheduled)( \w+)?|inspection"
)
_NO_EVENT = r"^(?!.*\b(?:next|due|warrant|plan|sched|report|creat|clos|last(?! seen))).*\b"
_EXPLAINED = (
    r"^(?!.*\b(?:warrant|inspect|critic|floor|shift|line|bay|spare|stock|sex|gender|treat|trt|rx|"
    r"group|priorit|approv|check|safety|oem|new|indoor|outdoor|spared|lubric|cost|downtime|"
    r"planned|contract|insur|monitor|calibrat|redundan|standby|level|zone|type|class))"
)
"""Any header but these, which say what else yes and no are about."""
_RELATED = 0.5
"""Lives have at least this correlation with the time between their dates."""


def _is_dated(column: Column) -> bool:
    return are_dates(column.cells)


def _varies(column: Column) -> bool:
    """Whether it holds a few codes or words, which are not all ways of failing."""
    found = meanings(column, "reason")
    is_code = 1 < len(found) <= 12 and max(column.numbers, default=0) < 10
    return is_code and not _is_dated(column) and {*found.values()} != {FAILED}


def _is_flag(column: Column) -> bool:
    varies = len(set(column.cells)) > 1 and column.texts != {"x", "y"}
    return varies and column.holds(r"-?1|[01]([.,]0+)?|[xyjnft]|yes|no|true|false|ja|nein")


def _tells_of_survivors(column: Column) -> bool:
    is_shift = "am" in column.texts
    return not is_shift and any(re.fullmatch(_NO_FAILURE, text) for text in column.texts)


def _is_below_age(column: Column) -> bool:
    table = column.table
    ages = table["time" if "time" in table else "upper"].cells
    pairs = zip(map(rough_number, column.cells), map(rough_number, ages), strict=True)
    margins = [age - entry for entry, age in pairs if entry and age is not None]
    return bool(column.numbers) and any(margins) and min(margins) >= 0 and not column.counts_rows


def _may_be_life(column: Column) -> bool:
    """Beside Age any time may be; beside Hours or T, only one under a header that we know."""
    table = column.table
    is_rival = table.says("time", "^age$") or table.vocabulary.field(column.title) == "time"
    return is_rival and max(column.numbers, default=0) > 1


def _may_count(column: Column) -> bool:
    return column.is_whole and max(column.numbers) > 1 and not column.counts_rows


def _groups_rows(column: Column) -> bool:
    return column.repeats and len(column.texts) > 1 and not _is_dated(column)


_SIGNS = (
    Sign("reason", ANY_HEADER, _tells_of_survivors, _WHICH_FAILED, "if so, give {reason}"),
    Sign(
        "failed",
        r"fail|remov|replac|end|death|retire|scrap",
        lambda column: _is_dated(column) and any(map(is_open, column.cells)),
        _WHICH_FAILED,
        "if it is the date of failure, give {failed_on}",
    ),
    Sign(
        "failed",
        r"(\w*stat(us|e)?\b|cens|suspen|fail|event|reason|cause|outcome|result|surviv|remov|dispos|"
        r"indicator|flag|zustand|ausfall|estado|etat|état)(?!.*\b(locat|site|place|cost|by\b))",
        _varies,
        _WHICH_FAILED,
        _EITHER_WAY,
    ),
    Sign(
        "entry",
        r"^(?!.*(?:cost|price|year|starts|temp|load|pressure|volt|current)).*\b"
        r"(?:entr|enter|trunc|initial|start|begin|began|prior\b|previous (hours|age|use)|already"
        r"|at install|time ?0$|t ?0$)",
        _is_below_age,
        "each unit's age when the records began",
    ),
    Sign(
        "count",
        r"^(?!.*(?:hz|spare|part|stock|start|stop|cycle|repair|overhaul|trip|visit|order|phase|"
        r"stage|cylinder|pole|blade|worker|technician|people|inspect|fail|alarm|day|hour)).*\b"
        r"(?:count\b|qty|quantit|freq|occurr|pcs|pieces|units\b|weights|anzahl|cantidad|nombre|"
        r"(group|batch|lot|sample) size|(number|no|num) (of|in) )",
        _may_count,
        _UNITS,
    ),
    Sign(
        "count",
        r"^(number|num|no|weight|wt|w|amount)$",
        lambda column: _may_count(column) and min(column.numbers) == 1 and not _is_serial(column),
        _UNITS,
    ),
    Sign(
        "subsystem",
        r"sub ?system|(equipment|asset|component|unit) (type|class|group)",
        _groups_rows,
        "kinds of unit, which would be fitted as one",
    ),
    Sign(
        "time",
        r"^(?!.*(?:down|repair|lead|response|wait|design|rated|expected|remain)).*"
        rf"(?:time$|life|ttf|{LIFE})",
        _may_be_life,
        "the lives, which are otherwise taken from another column",
    ),
    Sign(
        "installed",
        rf"{_NO_EVENT}(?:install|commission|fitted|in service|start up)",
        _is_dated,
        "the dates of installation",
    ),
    Sign(
        "failed_on",
        rf"{_NO_EVENT}(?:fail|br[eo]a?k|fault|malfunc|down|start|begin)",
        _is_dated,
        "the dates of failure",
    ),
    Sign(
        "removed",
        rf"{_NO_EVENT}(?:remov|replac|retire|scrap|decommission|dispos|last seen|censor)",
        _is_dated,
        "the dates of removal",
    ),
    Sign(
        "asset",
        ANY_ASSET,
        lambda column: _groups_rows(column) and not _is_flag(column),
        "the asset that each failure belongs to",
    ),
)


_FLAG = Sign("failed", rf"{_EXPLAINED}|^type$", _is_flag, _WHICH_FAILED, _EITHER_WAY)
"""With no status at all, a column of 0 and 1 can mean little else. It is the last to be tried."""


def _is_serial(column: Column) -> bool:
    """Counts are mostly 1, while numbers that name the rows of several groups are spread out."""
    return column.numbers.count(1) < max(column.numbers.count(2), len(column.numbers) / 10)


def question_columns(table: Table, knows_status: bool) -> None:
    """Ask about the unread columns that would change the result."""
    unread, fields = table.unread(), table.columns.keys()
    lacking = {"subsystem", "count"} - fields
    if not knows_status:
        lacking |= {"failed", "censored", "reason"}
    if "failures" in fields:
        lacking.discard("count")
    if fields & {"time", "upper"}:
        lacking |= {"entry"} - fields
        is_age = table.says("time", "^age$") and not table.is_chosen("time")
        if is_age or table.rank("time") == Rank.UNSURE:
            lacking.add("time")
    elif not has_ages(table):
        # A second column for one of these dates may be the right one.
        lacking |= {
            field for field in DATE_FIELDS if field not in table or not table.is_chosen(field)
        }
        if not table.has_any(*STATUS_FIELDS, "installed"):  # not every row need be a failure
            lacking.add("reason")
    question(unread, lacking, _SIGNS)
    if not table.questioned:
        question(unread, lacking, [_FLAG])
    for field in ("entry", "count"):
        is_vague = table.says(field, "^(n|entry)$") and not table.is_chosen(field)
        if is_vague and table[field].counts_rows:
            table[field].ask(
                f"this may be the {field} or number the rows", f"for the former, give {{{field}}}"
            )


def question_asset(table: Table) -> None:
    """The events of a fleet would otherwise be taken for those of one asset."""
    question(table.unread(), {"asset"} - table.columns.keys(), _SIGNS)


def question_ages(table: Table) -> None:
    """Ask about ages under a vague header, such as Age or Cycles, if the dates contradict them."""
    time = table["time"]
    if table.is_chosen("time") or time.says(f"{NO_CLOCK}|^times?$"):
        return
    pairs = _ages_and_spans(table)
    ages, spans = [age for age, _ in pairs], [span for _, span in pairs]
    unit = SECONDS.get(unit_in_header(time.title, TIME_UNITS) or "", 0)
    # Both may be rounded: the age to its unit, and the dates to a day.
    too_long = sum((age - 1) * unit > span + SECONDS["days"] for age, span in pairs)
    # How long a unit ran may depend on its use more than on the calendar.
    should_follow = len(set(spans)) > FEW and not time.says("operat|run|work|service|fail")
    is_unrelated = should_follow and (len(set(ages)) == 1 or correlation(ages, spans) < _RELATED)
    if is_unrelated or too_long > max(1, 0.75 * len(pairs)):
        time.ask(
            "these do not agree with the times between the dates",
            "if they are the lives, give {time}; if they are each asset's clock, --layout events",
        )


def _ages_and_spans(table: Table) -> list[tuple[float, float]]:
    """Pair each age with the time since the installation, or since its asset's last event."""
    dated = list(filter(_is_dated, [table["failed_on"], *table.unread()]))
    if not dated:
        return []
    start, end = (
        next((column for column in dated if column.says(_NO_EVENT + words)), table[-1]).cells
        for words in ("(install|commission|fitted|start)", "(fail|remov|replac|end|^date$)")
    )
    day = cache(Dates({*start, *end}, None, table.sheet.day_zero).roughly)
    rows = zip(end, start, table["asset"].names, table["time"].cells, strict=True)
    last: dict[tuple[str, Cell], float] = {}
    pairs = []
    for ended, started, asset, cell in sorted(rows, key=lambda row: day(row[0])):
        since = last.get((asset, started), day(started))
        if UNKNOWN < since < day(ended) and (age := rough_number(cell)):
            pairs.append((age, day(ended) - since))
        if asset:
            last[asset, started] = max(since, day(ended))
    return pairs
