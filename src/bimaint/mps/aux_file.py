"""Parse the aux file that says which columns and rows of an MPS file are the follower's."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bimaint.errors import InputError

_SPELLINGS = {
    "@NUMVARS": "N",
    "@NUMCONSTRS": "M",
    "@NUMCONSTR": "M",
    "@OBJSENSE": "OS",
    "@CONSTRBEGIN": "@CONSTRSBEGIN",
    "@CONSTSBEGIN": "@CONSTRSBEGIN",
    "@CONSTREND": "@CONSTRSEND",
}
_ONCE = ("N", "M", "OS", "IB")
_REPEATED = ("LC", "LR", "LO", "IC")
_SECTIONS = {"@VARSBEGIN": "@VARSEND", "@CONSTRSBEGIN": "@CONSTRSEND"}
_LABELS = ("@NAME", "@MPS", "@LP")
_SENSES = {"1": 1, "+1": 1, "MIN": 1, "MINIMIZE": 1, "-1": -1, "MAX": -1, "MAXIMIZE": -1}


class Word(NamedTuple):
    text: str
    path: Path
    line: int
    is_name: bool = False
    """In a section, where a word of digits cannot be an index."""

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.line}: {cause}")

    @property
    def number(self) -> float:
        with suppress(ValueError):
            if math.isfinite(value := float(self.text)):
                return value
        raise self.fault(f"expected a number, not {self.text[:40]!r}")


@dataclass(frozen=True, kw_only=True)
class Aux:
    path: Path
    columns: list[Word]
    rows: list[Word]
    costs: list[float]
    sense: int
    interdiction_costs: list[float]
    budget: float | None
    """Given only for interdiction."""

    def indices(self, words: list[Word], names: Sequence[str], kind: str) -> list[int]:
        """Return where each word stands in `names`. A list of only numbers holds indices."""
        by_index = all(w.text.isascii() and w.text.isdigit() and not w.is_name for w in words)
        known = {name: index for index, name in enumerate(names)}
        lines: dict[int, int] = {}
        for word in words:
            index = int(word.text[:99]) if by_index else known.get(word.text)
            if index is None:
                raise word.fault(f"the MPS file has no {kind} named {word.text!r}")
            if index >= len(names):
                cause = f"there is no {kind} {index}: the {len(names)} {kind}s count from 0"
                raise word.fault(cause)
            if index in lines:
                cause = f"{kind} {word.text} is already listed on line {lines[index]}"
                raise word.fault(cause)
            lines[index] = word.line
        return list(lines)


def parse_aux(text: str, path: Path) -> Aux:
    found: dict[str, list[Word]] = defaultdict(list)
    for key, word in _entries(text, path):
        if key in _ONCE and found[key]:
            raise word.fault(f"this value was already given on line {found[key][0].line}")
        found[key].append(word)

    for count, spelling, listed, what in (
        ("N", "@NUMVARS", "LC", "follower columns"),
        ("M", "@NUMCONSTRS", "LR", "follower rows"),
        ("N", "@NUMVARS", "LO", "follower costs"),
    ):
        if not found[count]:
            raise InputError(f"{path}: the number of {what} ({count} or {spelling}) is missing")
        word = found[count][0]
        if word.number != len(found[listed]):
            cause = f"{word.text} {what} are announced, but {len(found[listed])} are listed"
            raise word.fault(cause)
    if bool(found["IC"]) != bool(found["IB"]):
        cause = "interdiction needs both costs (IC) and a budget (IB)"
        raise (found["IC"] or found["IB"])[0].fault(cause)
    sense = 1
    for word in found["OS"]:
        sense = _SENSES.get(word.text.upper().removesuffix(".0"), 0)
        if not sense:
            raise word.fault(f"the sense must be 1, -1, MIN or MAX, not {word.text!r}")
    return Aux(
        path=path,
        columns=found["LC"],
        rows=found["LR"],
        costs=[word.number for word in found["LO"]],
        sense=sense,
        interdiction_costs=[word.number for word in found["IC"]],
        budget=found["IB"][0].number if found["IB"] else None,
    )


def _entries(text: str, path: Path) -> Iterator[tuple[str, Word]]:
    """Yield every dialect as pairs of a key of the oldest one and its value."""
    lines = enumerate(text.split("\n"), 1)
    words = [Word(word, path, number) for number, line in lines for word in line.split()][::-1]

    def until_next_key() -> list[Word]:
        taken = []
        while words and not words[-1].text.startswith("@"):
            taken.append(words.pop()._replace(is_name=True))
        return taken

    while words:
        word = words.pop()
        key = _SPELLINGS.get(word.text, word.text)
        if key in _ONCE or key in _REPEATED:
            if not words or words[-1].text.startswith("@"):
                raise word.fault(f"{word.text} has no value")
            yield key, words.pop()
        elif key in _LABELS:
            line = words[-1].line if words else 0
            while words and words[-1].line == line and not words[-1].text.startswith("@"):
                words.pop()
        elif key in _SECTIONS:
            members = until_next_key()
            if key == "@VARSBEGIN" and len(members) % 2:
                alone = [w for w in members if sum(m.line == w.line for m in members) == 1]
                raise (alone or members[-1:])[0].fault("expected a name and a cost")
            for index, member in enumerate(members):
                yield ("LC", "LO")[index % 2] if key == "@VARSBEGIN" else "LR", member
            if words and _SPELLINGS.get(words[-1].text, words[-1].text) == _SECTIONS[key]:
                words.pop()
        else:
            raise word.fault(f"unknown key {word.text[:40]!r}")
