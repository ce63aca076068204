"""Whether a unit failed: from a status, a code, a reason for its removal or a failure mode.

Every distinct value is either known, declared by the user, or asked about.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from functools import lru_cache

from bimaint.display import some
from bimaint.readers.assumptions import assume
from bimaint.readers.formats.sheets import Cell
from bimaint.readers.tables.cells import YES_NO, is_empty
from bimaint.readers.tables.columns import Column
from bimaint.readers.tables.table import Table
from bimaint.validation import shown


class Event(StrEnum):
    FAILED = "failed"
    FAILED_EARLIER = "found failed"
    """Left-censored."""
    SUSPENDED = "suspended"
    """A life, or its observation, ends with no failure."""
    REPLACED = "replaced"
    """The unit is renewed before it fails, and the asset runs on."""
    RUNNING = "running"
    """The unit is seen to work, and is not renewed."""
    INSTALLED = "installed"
    SKIPPED = "skip"


FAILED, FAILED_EARLIER, SUSPENDED, REPLACED, RUNNING, INSTALLED, SKIPPED = Event
FAILURES = {FAILED, FAILED_EARLIER}
SURVIVED = {SUSPENDED, REPLACED, RUNNING}
STATUS_FIELDS = ("failed", "censored", "reason", "mode")

_WORDS = {
    FAILED: "event|dead|death|died|down|cm|exact|uncensored|observed|repair(ed)?"
    "|interval ?censored",
    FAILED_EARLIER: "left ?censored",
    SUSPENDED: r"s|c|susp|cens|right ?censored|none|run ?out|.*unfailed.*"
    r"|.*\b(no|not|non|never|without|before) ?(yet )?(fail|fault|defect).*",
    REPLACED: "pm|nff",
    RUNNING: "running|working|ok|up|good|alive|active|operating|operational|functioning|normal"
    "|healthy|in (service|operation|use)|ongoing|online",
    INSTALLED: "install(ed|ation)?|commission(ed|ing)|fitted",
}
"""Whole values. They go before the parts of values below."""
_PARTS = {
    FAILED: r"fail|broke|break|fault|defect|corrective|forced|unplanned|unscheduled|emergency|leak|"
    r"seiz|crack|worn|wear|burn|trip|damage|corro|fatigue|fractur|ruptur|not (working|running)",
    REPLACED: r"preventi|preventa|(?<!not )\b(planned|scheduled)|\bpm\b|routine|time based|"
    r"overhaul|upgrade|obsole|modifi|relocat|\bsold\b|decommission|retire",
    SUSPENDED: r"suspen|\bcensor|surviv|end of (test|study|obs)",
    RUNNING: r"still (running|working|operating|in )",
}
_NO_REPAIR = r"inspect|lubric|calibrat|clean|\bcheck"
"""Such work renews nothing even if it was planned, and it is no way of failing."""
_OF_A_STATUS = {"right": SUSPENDED, "left": FAILED_EARLIER, "start": INSTALLED, "end": SUSPENDED}
"""Among reasons and failure modes, these words could mean other things."""
_SURPYVAL = {"0": FAILED, "1": SUSPENDED, "-1": FAILED_EARLIER}
_R_SURVIVAL = {"1": SUSPENDED, "2": FAILED}
_MOST_SHOWN = 12


@lru_cache(maxsize=4096, typed=True)
def word_in(cell: Cell) -> str:
    """Return a value in lower case, with 1.00 as 1, and with nothing for the likes of n/a."""
    text = unicodedata.normalize("NFKC", str(cell)).lower()
    if is_empty(text) and text != "none":
        return ""
    return re.sub(r"(?<=\d)[.,]0+$|\.$", "", re.sub(r"[\s_]+|(?<=\w)-", " ", text))


@lru_cache(maxsize=4096)
def event_of(word: str, is_mode: bool = False) -> Event | None:
    """Return what a word says under any header; None if nothing, or if it says two things.

    Among failure modes, a word that says nothing else is a failure.
    """
    for event, pattern in _WORDS.items():
        if re.fullmatch(pattern, word):
            return event
    found = [event for event, pattern in _PARTS.items() if re.search(pattern, word)]
    if found == [FAILED]:
        return FAILED
    if FAILED in found or re.search(_NO_REPAIR, word):
        return None
    return next(iter(found), FAILED if is_mode and word else None)


def meanings(column: Column, field: str) -> dict[str, Event | None]:
    """Return what each word of a column means, given its field and the other words."""
    table, words = column.table, set(map(word_in, set(column.cells)))
    codes: dict[str, Event | None] = {"f": FAILED, "0": SUSPENDED}
    if field in ("failed", "censored"):
        # A notification that is no breakdown renews nothing.
        unfailed = RUNNING if column.says("breakdown") or "x" in words else SUSPENDED
        yes, no = (FAILED, unfailed) if field == "failed" else (unfailed, FAILED)
        codes |= {word: yes if answer else no for word, answer in YES_NO.items()} | _OF_A_STATUS
        if words <= {"x", ""}:  # a ticked box
            codes |= {"x": yes, "": no if unfailed is RUNNING else None}
        if "lower" in table:
            codes["interval"] = FAILED
        if "t" in words:  # beside T, an F is false
            codes["f"] = None if any(map(event_of, words)) else no
        if column.title == "c" and field == "censored":
            codes |= _SURPYVAL
        # As R names them; in a plant's own codes, 1 and 2 could be either way round.
        if column.title in ("status", "event") and "time" in table.titles and words == {"1", "2"}:
            codes |= _R_SURVIVAL
    elif field == "mode" and table.is_chosen(field):
        codes[""] = RUNNING
    # What else happens to a repaired unit is a failure.
    if words - {"start"} == {"replacement", "end"}:
        codes["replacement"] = FAILED
    if words & set("abdeghijklm"):  # among other letters, C may be just the third
        codes |= {"c": None, "s": None}
    return {word: codes.get(word, event_of(word, field == "mode")) for word in words}


class Status:
    """Reads the columns that tell, the most direct first, and counts the values that it meets."""

    def __init__(self, table: Table, declared: Mapping[str, Event]) -> None:
        self._table, self._declared = table, declared.keys() - {""}
        self.fields = [field for field in STATUS_FIELDS if field in table]
        self._meanings = {
            field: {w: declared.get(w, e) for w, e in meanings(table[field], field).items()}
            for field in self.fields
        }
        # The Status of a work order may be Closed throughout, which tells nothing.
        self._telling = [field for field in self.fields if any(self._meanings[field].values())]
        self._names_failures = FAILED in self._meanings.get("failed", {}).values()
        self._met: dict[str, Counter[tuple[Cell, Event | None]]] = defaultdict(Counter)

    def events(self, implied: Iterable[Event | None]) -> list[Event | None]:
        """Return each row's event, or None if its value is not known.

        `implied` is what else tells, row by row. It stands in for an empty value.
        """
        rows = list(zip(implied, *(self._table[f].cells for f in self.fields), strict=True))
        events = {row: self._event(row[0], row[1:], times) for row, times in Counter(rows).items()}
        self._account()
        return [events[row] for row in rows]

    def _event(self, implied: Event | None, cells: Sequence[Cell], times: int) -> Event | None:
        # A unit with no end needs no reason for one.
        if not cells or (implied is RUNNING and not self._table.has_any("failed", "censored")):
            return implied or FAILED

        def doubt(value: tuple[str, Cell]) -> tuple[bool, ...]:
            field, word = value[0], word_in(value[1])
            is_unknown = not self._meanings[field][word]
            return word not in self._declared, is_unknown, not word, field not in self._telling

        field, cell = min(zip(self.fields, cells, strict=True), key=doubt)
        event = self._meanings[field][word := word_in(cell)]
        # Where other rows say "failed", one that does not say so may be no failure.
        if not word and not (implied is FAILED and self._names_failures):
            event = event or implied
        self._met[field][cell, event] += times
        return event

    def _account(self) -> None:
        """State each value with its count and meaning, and ask about those that are not known."""
        for field, met in self._met.items():
            column = self._table[field]
            values = [
                f"{shown(cell)} ({met[cell, event]:,}) {event or 'is not known'}"
                for cell, event in sorted(met, key=lambda value: value[1] is not None)
            ]
            listed = some(values, _MOST_SHOWN)
            if all(event for _, event in met):
                assume(
                    self._table.sheet.label, f"under {shown(column.title)}, {listed}", warn=False
                )
                continue
            remedy = (
                "declare each value that is not known with --failed VALUE, --running VALUE, "
                "--replaced VALUE (renewed before it failed) or --skip VALUE (leave its rows out)"
            )
            if field == "reason":
                remedy += f"; if each is a way of failing, give {column.option('mode')}"
            elif field not in self._telling:
                remedy += "; if the column is not about failures, set it aside with --ignore-column"
            self._table.header_fault(f"{listed}: {remedy}", column.position)
