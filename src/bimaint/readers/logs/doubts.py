"""The rules by which a column of a log is asked about."""

import re

from bimaint.readers.logs.columns import DATE_FIELDS, LIFE, has_ages
from bimaint.readers.logs.dates import are_dates, is_open
from bimaint.readers.logs.status import FAILED, STATUS_FIELDS, meanings
from bimaint.readers.tables.cells import rough_number
from bimaint.readers.tables.columns import Column
from bimaint.readers.tables.doubts import ANY_HEADER, MIXED_UNITS, Rule, ask_about_slips, ask_by
from bimaint.readers.tables.headers import Rank
from bimaint.readers.tables.table import Table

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


def _is_dated(column: Column) -> bool:
    return are_dates(column.cells)


def _varies(column: Column) -> bool:
    """Whether it holds a few codes or words, which are not all ways of failing."""
    found = meanings(column, "reason")
    is_code = 1 < len(found) <= 12 and max(column.numbers, default=0) < 10
    return is_code and not _is_dated(column) and {*found.values()} != {FAILED}


def _is_flag(column: Column) -> bool:
    is_all_one = set(column.cells) <= {1, "1"}
    return column.holds(r"-?1|[01]([.,]0+)?|[xynft]|yes|no|true|false|ja|nein") and not is_all_one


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


_RULES = (
    MIXED_UNITS,
    Rule("reason", ANY_HEADER, _tells_of_survivors, _WHICH_FAILED, "if so, give {reason}"),
    Rule(
        "failed",
        r"fail|remov|replac|end|death|retire|scrap",
        lambda column: _is_dated(column) and any(map(is_open, column.cells)),
        _WHICH_FAILED,
        "if it is the date of failure, give {failed_on}",
    ),
    Rule(
        "failed",
        r"\w*stat(us|e)?\b|cens|suspen|fail|event|reason|cause|outcome|result|surviv|remov|dispos|"
        r"indicator|flag|zustand|ausfall|estado|etat|état",
        _varies,
        _WHICH_FAILED,
        _EITHER_WAY,
    ),
    Rule(
        "entry",
        r"^(?!.*(?:cost|price|year|starts|temp|load|pressure|volt|current)).*\b"
        r"(?:entr|enter|trunc|initial|start|begin|began|prior\b|previous (hours|age|use)|already"
        r"|at install|time ?0$|t ?0$)",
        _is_below_age,
        "each unit's age when the records began",
    ),
    Rule(
        "count",
        r"^(?!.*(?:hz|spare|part|stock|start|stop|cycle|repair|overhaul|trip|visit|order|phase|"
        r"stage|cylinder|pole|blade|worker|technician|people|inspect|fail|alarm|day|hour)).*\b"
        r"(?:count\b|qty|quantit|freq|occurr|pcs|pieces|units\b|weights|anzahl|cantidad|nombre|"
        r"(group|batch|lot|sample) size|(number|no|num) (of|in) )",
        _may_count,
        _UNITS,
    ),
    Rule(
        "count",
        r"^(number|num|no|weight|wt|w|amount)$",
        lambda column: _may_count(column) and min(column.numbers) == 1 and not _is_serial(column),
        _UNITS,
    ),
    Rule(
        "subsystem",
        r"sub ?system|(equipment|asset|component|unit) (type|class|group)",
        _groups_rows,
        "kinds of unit, which would be fitted as one",
    ),
    Rule(
        "time",
        r"^(?!.*(?:down|repair|lead|response|wait|design|rated|expected|remain)).*"
        rf"(?:time$|life|ttf|{LIFE})",
        _may_be_life,
        "the lives, which are otherwise taken from another column",
    ),
    Rule(
        "installed",
        rf"{_NO_EVENT}(?:install|commission|fitted|in service|start up)",
        _is_dated,
        "the dates of installation",
    ),
    Rule(
        "failed_on",
        rf"{_NO_EVENT}(?:fail|br[eo]a?k|fault|malfunc|down|start|begin)",
        _is_dated,
        "the dates of failure",
    ),
    Rule(
        "removed",
        rf"{_NO_EVENT}(?:remov|replac|retire|scrap|decommission|dispos|last seen|censor)",
        _is_dated,
        "the dates of removal",
    ),
    Rule(
        "asset",
        r"^(?!.*(?:mode|cause|descr|note|comment|remark|tech|cost|duration|time|priorit|shift|"
        r"crew|team|operator|\bby\b|vendor|supplier|manufact|code|part|spare|order|sever|critic|"
        r"action|hours|minutes|depart|year|month|week|type|categ|status|warrant))",
        lambda column: _groups_rows(column) and not _is_flag(column),
        "the asset that each failure belongs to",
    ),
)


_FLAG = Rule("failed", rf"{_EXPLAINED}|^type$", _is_flag, _WHICH_FAILED, _EITHER_WAY)
"""With no status at all, a column of 0 and 1 can mean little else. It is the last to be tried."""


def _is_serial(column: Column) -> bool:
    """Counts are mostly 1, while numbers that name the rows of several groups are spread out."""
    return column.numbers.count(1) < max(column.numbers.count(2), len(column.numbers) / 10)


def question(table: Table, knows_status: bool) -> None:
    """Ask about the unread columns that would change the result."""
    unread, fields = table.unread(), table.columns.keys()
    lacking = {"unit", "subsystem", "count"} - fields
    if not knows_status:
        lacking |= {"failed", "censored", "reason"}
    if "failures" in fields:
        lacking.discard("count")
    if fields & {"time", "upper"}:
        lacking |= {"entry"} - fields
        is_age = table.says("time", "^age$") and table.rank("time") != Rank.CHOSEN
        if is_age or table.rank("time") == Rank.UNSURE:
            lacking.add("time")
    elif not has_ages(table):
        # A second column for one of these dates may be the right one.
        lacking |= {
            field for field in DATE_FIELDS if field not in table or table.rank(field) != Rank.CHOSEN
        }
        if not table.has_any(*STATUS_FIELDS, "installed"):  # not every row need be a failure
            lacking.add("reason")
    ask_about_slips(unread, lacking - {"time", "reason", *DATE_FIELDS})
    ask_by(_RULES, unread, lacking)
    if not table.questioned:
        ask_by([_FLAG], unread, lacking)
    for field in ("entry", "count"):
        if (
            table.says(field, "^(n|entry)$")
            and table.rank(field) != Rank.CHOSEN
            and table[field].counts_rows
        ):
            table[field].ask(
                f"this may be the {field} or number the rows", f"for the former, give {{{field}}}"
            )


def question_asset(table: Table) -> None:
    """The events of a fleet would otherwise be taken for those of one asset."""
    ask_by(_RULES, table.unread(), {"asset"} - table.columns.keys())
