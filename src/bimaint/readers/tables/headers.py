"""What the header of a column means, however it is spelt. `vocabularies.py` has the words."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from bimaint.errors import InputError
from bimaint.readers.tables.units import BRACKETS, MONEY_UNITS, TIME_UNITS
from bimaint.validation import shown, suggestion

OWN = "own "
"""Before the name of a model's own Set or Param, it makes a field."""

_UNIT_WORDS = {*TIME_UNITS, *MONEY_UNITS, "pct", "percent", "i"}
_UNIT_CELLS = {*_UNIT_WORDS, "%", "-", "pcs", "units", "h:mm", "hh:mm"}
_USES = re.compile(r"(?:action[ _])?uses?\s*[ _:.(\[]\s*(.+?)[)\]]?", re.I)


class Rank(IntEnum):
    """Of two headers for one field, the one of lower rank is read."""

    CHOSEN = 0
    """By `--column`, or by the model that declares the name."""
    SURE = 1
    UNSURE = 2
    """A word such as `name`, which gives way to a better header."""
    POSSIBLE = 3
    """A word that other columns bear too. It counts only if the values suit the field."""


class Header(NamedTuple):
    field: str
    rank: Rank
    percent: bool = False


class Vocabulary:
    def __init__(
        self, spellings: Mapping[str, str], expected: str, texts: str = "", of_plant: bool = False
    ) -> None:
        """Each field's spellings, separated by commas; each `|` begins the next `Rank`.

        `texts` names the fields whose values need not be numbers.
        """
        self.expected, self.texts = expected, set(texts.split())
        self.of_plant = of_plant
        """A plant's table may have columns for resources, and may be transposed."""
        self._sure: dict[str, list[str]] = {}
        self._headers: dict[str, Header] = {}
        self._chosen: dict[str, str] = {}
        self._own: dict[str, str] = {}
        self.ignored: set[str] = set()
        for field, text in spellings.items():
            ranked = [words.split(",") for words in f"{field},{text}".split("|")]
            self._sure[field] = ranked[0]
            for rank, words in zip(list(Rank)[1:], ranked, strict=False):
                for spelling in filter(gist, words):
                    self._headers.setdefault(gist(spelling), Header(field, rank))

    def adapted(
        self, columns: Mapping[str, str], ignored: Iterable[str], own: Collection[str] = ()
    ) -> "Vocabulary":
        """With the user's choice of columns, and with the names that a model declares."""
        adapted = copy(self)
        # Only its exact spelling takes one of our words away from us.
        adapted._own = {gist(name): name for name in own if not self._is_sure(gist(name))}
        adapted._own |= {name: name for name in own}
        adapted.ignored = set(map(gist, ignored))
        chosen = {}
        for name, title in columns.items():
            if (field := adapted.field(name)) is None:
                known = [*self._sure, *own]
                hint = suggestion(name, known) or f"; the fields are {', '.join(known)}"
                raise InputError(f"--column: there is no field {shown(name)}{hint}")
            if gist(title) in chosen or gist(title) in adapted.ignored:
                raise InputError(f"--column, --ignore-column: {shown(title)} is named twice")
            chosen[gist(title)] = field
        adapted._chosen = chosen
        return adapted

    def field(self, name: str) -> str | None:
        header = self._known(name)
        return header and header.field

    def _is_sure(self, reading: str) -> bool:
        return reading in self._headers and self._headers[reading].rank == Rank.SURE

    def is_ignored(self, cell: object) -> bool:
        return bool(self.ignored) and not self.ignored.isdisjoint(readings(str(cell)))

    def header(self, cell: object) -> Header | None:
        if not isinstance(cell, str) or not 0 < len(cell) < 100:
            return None
        chosen = next((self._chosen[r] for r in readings(cell) if r in self._chosen), None)
        if not chosen and self.is_ignored(cell):
            return None
        found = Header(chosen, Rank.CHOSEN) if chosen else self._known(cell)
        percent = "%" in cell or bool({"pct", "percent"} & set(words_of(cell)))
        return found and found._replace(percent=percent)

    def _known(self, cell: str) -> Header | None:
        if cell in self._own:
            return Header(OWN + self._own[cell], Rank.SURE)
        for reading in readings(cell):
            if reading in self._own and not self._is_sure(reading):
                return Header(OWN + self._own[reading], Rank.SURE)
            if found := self._headers.get(reading):
                return found
        if self.of_plant and (uses := _USES.fullmatch(cell)):
            return Header(f"uses {uses[1]}", Rank.SURE)
        words = words_of(BRACKETS.sub(" ", cell))
        # A name and its symbol, as in "reliability r".
        for symbol, name in ((words[-1:], words[:-1]), (words[:1], words[1:])):
            found = self._headers.get("".join(name))
            if found and [found.field] == symbol:
                return found
        # Only a symbol is known, as in "units down (a)"; but "weight (t)" is in tonnes.
        for inside in BRACKETS.findall(cell) if self.of_plant else ():
            if (symbol_field := inside.strip(" _i")) in set("nractk"):
                return Header(symbol_field, Rank.UNSURE)
        return None

    def near(self, title: str, field: str) -> str | None:
        """Return the spelling of `field` that this header nearly is, or the own name in it."""
        name = field.removeprefix(OWN)
        if name != field and len(name) > 2 and set(words_of(name)) <= set(words_of(title)):
            return name
        spellings = [] if self.header(title) else self._sure.get(field, [name])
        return next((s.strip() for s in spellings if _is_slip(readings(title)[-1], gist(s))), None)


def _is_slip(one: str, other: str) -> bool:
    """Whether they are one edit apart. More would take `unreliability` for `reliability`."""
    # A change to a first letter or to a short word makes another word: Header, Screw, Feed.
    if len(other) < 4 or one[:1] != other[0]:
        return False
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    swapped = one[1::-1] + one[2:]
    return one[1:] in (other, other[1:]) or other[1:] == one or swapped == other


def is_unit(cell: object) -> bool:
    return str(cell).strip("()[] ").lower() in _UNIT_CELLS


def words_of(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", spaced.casefold())


def gist(text: object) -> str:
    """A header's letters and digits, or its signs if it has none."""
    return "".join(words_of(str(text))) or str(text).strip()


@lru_cache(maxsize=4096)
def readings(text: str) -> tuple[str, ...]:
    """The header's letters: all, then without what is in brackets, then without a unit."""
    words = words_of(BRACKETS.sub(" ", text))
    found = [gist(text), "".join(words)]
    # `time,year` is two headers, and must not pass for one over numbers with decimal commas.
    if len(words) > 1 and words[-1] in _UNIT_WORDS and not re.search(r"[,;|]\S|\t", text):
        found.append("".join(words[: -2 if words[-2] == "in" else -1]))
    return tuple(found)
