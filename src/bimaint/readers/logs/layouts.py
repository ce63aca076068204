"""The four layouts of a log, and the rules by which its records fit one or several of them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median

from bimaint.readers.logs.columns import ANY_ASSET
from bimaint.readers.logs.records import NOT_YET, UNKNOWN, Record, Rows
from bimaint.readers.logs.status import FAILURES, RUNNING, SUSPENDED
from bimaint.readers.tables.columns import Column

LAYOUTS = {
    "lives": "one row per life",
    "events": "events per asset, each of which ends one life and begins the next",
    "outages": "outages with a start and an end, between which the assets ran",
    "cycles": "a row per unit and cycle, all the rows of a unit making one life",
}
LIVES, EVENTS, OUTAGES, CYCLES = LAYOUTS
METER = r"meter|odomet|cumul|clock|reading|counter"
NO_CLOCK = r"life|ttf|tbf|(to|between) fail|surviv|futime|to event"
FEW = 4
"""With fewer steps from row to row, any pattern may be chance."""

History = list[Record]

_MOSTLY, _NEARLY_ALL = 0.9, 0.98
_SAMPLE = 5000
"""This many steps show whether they are even."""
_SUSPICIOUS, _CONVINCING = math.log(20), math.log(1000)
"""The odds against a pattern's being chance at which it is asked about, and relied on."""
_LONG_GAP = 4
"""If the gaps are this many times as long as the spans, the spans are no lives."""
_LONG_LOG = 50
"""If a log lasts this many times as long as its spans, they may be outages."""


def histories(records: Iterable[Record], asset: Column) -> list[History]:
    """Group the records by their subsystem and by this column."""
    groups = defaultdict(list)
    for record in records:
        groups[record.subsystem, asset.names[record.at]].append(record)
    return list(groups.values())


def in_order(history: History) -> History:
    """Sort by time. At the same moment, a failure goes before what follows from it."""
    failures_first = sorted(history, key=lambda record: record.event not in FAILURES)
    return sorted(failures_first, key=lambda record: record.end)


def steps_in(assets: Iterable[History]) -> list[float]:
    return [b.end - a.end for history in assets for a, b in pairwise(history)]


def runs_in(assets: Sequence[History]) -> list[History]:
    """Sort each history; but where a counter rises row by row and then restarts, split it."""
    steps = steps_in(assets)
    if sum(step > 0 for step in steps) < _MOSTLY * len(steps):
        return list(map(in_order, assets))
    runs: list[History] = []
    for history in assets:
        runs.append(history[:1])
        for before, record in pairwise(history):
            if record.end < before.end:
                runs.append([])
            runs[-1].append(record)
    return runs


def even_step(runs: Iterable[History]) -> float | None:
    """Return the step from row to row, if nearly all are the same."""
    steps = Counter(round(step, 6) for step in steps_in(runs)[:_SAMPLE])
    for step, times in steps.most_common(1):
        if times >= max(FEW, _MOSTLY * steps.total()) and step < NOT_YET:
            return step
    return None


def has_checks(assets: Iterable[History]) -> bool:
    """Whether an asset has further rows after one that finds it unfailed."""
    return any(r.event in (SUSPENDED, RUNNING) for rows in assets for r in in_order(rows)[:-1])


def is_plain(record: Record) -> bool:
    """Whether it can be a reading of one unit's clock: it has no count, interval or entry."""
    return record.units == 1 and record.inspected == NOT_YET and record.entry <= 0


def fitting(rows: Rows, records: list[Record]) -> dict[str, str]:
    """Return the layouts whose rules the records obey, each with the further flags it needs."""
    table = rows.table
    assets = histories(records, table["asset"])
    if rows.is_dated:
        return dict.fromkeys(_by_dates(rows, records, assets), "")
    has_repeats = "asset" in table and len(assets) < len(records)
    if has_repeats and table.says("entry", "^start$"):
        spans = [[(record.entry, record.end) for record in history] for history in assets]
        return dict.fromkeys([LIVES, OUTAGES] if _gap_over_span(spans) > _LONG_GAP else [LIVES], "")
    if not records or "time" not in table or table.has_any("entry", "failures"):
        return {LIVES: ""}
    is_meter, are_plain = table.says("time", METER), all(map(is_plain, records))
    if has_repeats:
        found = _by_readings(rows, records, assets, is_meter)
        return dict.fromkeys(found if are_plain else [LIVES, *found], "")
    # Under a header that we do not know, only a pattern beyond chance makes a column the asset.
    for column in [*(c for c in table.unread() if c.repeats), table[-1]]:
        assets = histories(records, column)
        if len(assets) == 1 and not _is_sorted(assets, _MOSTLY):
            continue
        is_named = column.title != "" and column.says(ANY_ASSET) and "asset" not in table
        found = _by_readings(rows, records, assets, is_meter and is_named)
        if not are_plain or found == [LIVES]:
            continue
        if LIVES not in found or is_meter or _sorts_the_times(column, records, assets):
            flag = f" {column.option('asset')}" if column.title else ""
            return dict.fromkeys(found, flag) | {LIVES: ""}
    return {LIVES: ""}


def _sorts_the_times(column: Column, records: list[Record], assets: list[History]) -> bool:
    """Whether the times rise for each of its values as only clocks do.

    Lives may be sorted too: as a whole, by a treatment, or with suspensions among the failures.
    """
    if not column.says(ANY_ASSET) or column.table.says("time", NO_CLOCK):
        return False
    is_of_lives = has_checks(assets) and _fails_and_goes_on(assets)
    is_usual = 3 * len(assets) < 2 * len(records)
    as_listed = histories(records, column.table[-1])
    is_own_order = _is_sorted(assets, _NEARLY_ALL) and _turns(assets) < _turns(as_listed)
    return is_usual and is_own_order and not is_of_lives


def _fails_and_goes_on(runs: Iterable[History]) -> bool:
    return any(record.event in FAILURES for run in runs for record in run[:-1])


def _by_readings(
    rows: Rows, records: list[Record], assets: list[History], is_meter: bool
) -> list[str]:
    runs = runs_in(assets)
    step, ends_differ = even_step(runs), 2 * len({run[-1].end for run in runs}) > len(runs) > 1
    if step == 0 and ends_differ:  # each unit's life is repeated in all of its rows
        return [LIVES, CYCLES]
    if step and not rows.knows_status:  # units that end together have hardly all failed then
        return [CYCLES] if ends_differ else [LIVES, CYCLES]
    if step and _seldom_fails(records):
        return [LIVES, CYCLES] if _fails_and_goes_on(runs) or len(runs) == 1 else [CYCLES]
    is_checked = has_checks(assets)
    # Among separate lives, the one suspension would seldom be the longest for every asset.
    is_closed = not is_checked and all(run[-1].event not in FAILURES for run in runs)
    odds = sum(math.log(len(history)) for history in assets)
    if is_meter or (is_closed and odds > _CONVINCING and len(assets) > 1):
        return [EVENTS]
    odds = sum(math.lgamma(len(history) + 1) for history in assets)
    # A list of lives may well be sorted as a whole.
    if (
        odds < _SUSPICIOUS
        or not _is_sorted(assets, _MOSTLY)
        or (is_checked and not _turns([records]))
    ):
        return [LIVES]
    return [LIVES, EVENTS, CYCLES] if is_checked or not rows.knows_status else [LIVES, EVENTS]


def _turns(assets: list[History]) -> int:
    """Count the steps that go against the usual way."""
    steps = steps_in(assets)
    return min(sum(step < 0 for step in steps), sum(step > 0 for step in steps))


def _is_sorted(assets: list[History], share: float) -> bool:
    """Whether this share of the steps go one way. A meter may be misread or replaced."""
    return _turns(assets) <= (1 - share) * (sum(map(len, assets)) - len(assets))


def _seldom_fails(records: list[Record]) -> bool:
    return 2 * sum(record.event in FAILURES for record in records) < len(records)


def _by_dates(rows: Rows, records: list[Record], assets: list[History]) -> list[str]:
    table = rows.table
    # An asset with several ends to one installation is repaired, and runs on.
    is_repaired = "asset" in table and any(
        len({r.origin for r in history}) < len({(r.origin, r.end) for r in history})
        for history in assets
    )
    usual = EVENTS if is_repaired or "installed" not in table else LIVES
    if usual == EVENTS:
        has_end = table.says("removed", "end|stop|finish|to$")
        if "restored" in table or (has_end and any(r.restored > UNKNOWN for r in records)):
            return [OUTAGES]
        if _seldom_fails(records) and even_step(runs_in(assets)):
            return [CYCLES]
    if table.says("installed", "start(?! up)|from|begin") and "failed_on" not in table:
        has_repeats = len(assets) < len(records)
        spans = [
            [(r.origin, r.end) for r in history if r.origin > UNKNOWN and r.end < NOT_YET]
            for history in (assets if has_repeats else [records])
        ]
        ratio = _gap_over_span(spans)
        if ratio > _LONG_GAP and has_repeats and "asset" in table:
            return [OUTAGES]
        if ratio > 1 / _LONG_GAP or (ratio < 0 and _are_brief(spans)):
            return [usual, OUTAGES]
    return [usual]


def _gap_over_span(assets: list[list[tuple[float, float]]]) -> float:
    """Compare the usual time between two spans of an asset with the usual length of a span."""
    gaps = [start - end for spans in assets for (_, end), (start, _) in pairwise(sorted(spans))]
    if len(gaps) < 2:
        return 0
    return median(gaps) / (median(end - start for spans in assets for start, end in spans) or 1)


def _are_brief(assets: list[list[tuple[float, float]]]) -> bool:
    spans = [span for spans in assets for span in spans]
    return max(spans)[1] - min(spans)[0] > _LONG_LOG * median(end - start for start, end in spans)
