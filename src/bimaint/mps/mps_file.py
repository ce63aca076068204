"""Parse an MPS file, in free or fixed format, into a named matrix.

Solvers' readers skip what they do not know and guess where dialects differ. This one accounts for
every word, and refuses a file that could mean two problems.
"""

import logging
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bimaint.errors import InputError
from bimaint.solvers.backends.milp import Milp

_INFINITE = 1e20
"""Files write "no limit" as 1e20 or 1e30."""
_SENSES = {"MIN": 1, "MINIMIZE": 1, "MINIMISE": 1, "MAX": -1, "MAXIMIZE": -1, "MAXIMISE": -1}
_ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS")
_UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS"), "SOS sets"),
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise linear objective",
}
_SECTIONS = {*_ROW_SECTIONS, *_UNSUPPORTED, "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
_PREAMBLE = ("NAME", "OBJSENSE", "OBJNAME")
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) {11}.{0,8}")
_VALUE = math.nan
_BOUND_TYPES: dict[str, tuple[float | None, float | None]] = {
    **dict.fromkeys(("LO", "LI"), (_VALUE, None)),
    **dict.fromkeys(("UP", "UI"), (None, _VALUE)),
    "FX": (_VALUE, _VALUE),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}
"""What each makes of the lower and the upper bound."""


class NamedMatrix(NamedTuple):
    program: Milp
    """Its costs are as in the file, whatever the sense."""
    columns: list[str]
    rows: list[str]
    sense: int


class _Fault(Exception):
    line = 0


def parse_mps(text: str, path: Path) -> NamedMatrix:
    if not re.search(r"^\s*ENDATA", text, re.MULTILINE | re.IGNORECASE):
        raise InputError(f"{path}: has no ENDATA line: it is cut short, or is not an MPS file")
    faults = []
    for split in (str.split, _fixed_fields):
        try:
            return _Parser().read(text, split)
        except _Fault as fault:
            faults.append(fault)
    farthest = max(faults, key=lambda fault: fault.line)
    raise InputError(f"{path}: line {farthest.line}: {farthest}")


def distinct(names: list[str], others: list[str]) -> list[str]:
    taken, result = set(others), []
    for index, name in enumerate(names):
        while name in taken:
            name += f"_{index}"
        taken.add(name)
        result.append(name)
    return result


def _fixed_fields(line: str) -> list[str]:
    """Split a line at fixed positions, so that names may hold spaces."""
    if (fields := _FIXED_FIELDS.fullmatch(line.rstrip().ljust(72))) is None:
        raise _Fault("the line is in neither free nor fixed format")
    return [field.strip() for field in fields.groups() if field.strip()]


def _number(word: str) -> float:
    try:
        value = float(word)
    except ValueError:
        fortran = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+))[dD]([-+]?\d+)", word)
        value = float("e".join(fortran.groups())) if fortran else math.nan
    if value != value or "_" in word:
        raise _Fault(f"expected a number, not {word[:40]!r}")
    return value if -_INFINITE < value < _INFINITE else math.copysign(math.inf, value)


class _Parser:
    def __init__(self) -> None:
        self.section, self.objective = "", ""
        self.senses: set[int] = set()
        self.kinds: dict[str, str] = {}
        """N, L, G or E, by row."""
        self.columns: dict[str, dict[str, float]] = {}
        self.integers: set[str] = set()
        self.marked = False
        self.given: dict[str, dict[str, float]] = {
            what: {} for what in ("RHS", "RANGES", "lower bound", "upper bound")
        }
        self.set_names: dict[str, list[str]] = {}

    def read(self, text: str, split: Callable[[str], list[str]]) -> NamedMatrix:
        number = 0
        try:
            for number, line in enumerate(text.split("\n"), 1):  # noqa: B007
                words = line.split()
                if self.section == "COLUMNS" and split is str.split and self._is_entry(words):
                    self._entries(words)  # Most of a file: nothing else need be asked.
                elif not words or (words[0][0] == "*" and not self._is_name(line, words)):
                    if said := re.fullmatch(r"\*SENSE:\s*(\w+)\s*", line):  # as PuLP writes it
                        self._sense(said[1])
                elif not self._opens_section(words, indented=line[0].isspace()):
                    self._data(line, split)
            return self._matrix()
        except _Fault as fault:
            fault.line = number
            raise

    def _is_entry(self, words: list[str]) -> bool:
        return len(words) in (3, 5) and words[1] in self.kinds and words[0][0] != "*"

    def _is_name(self, line: str, words: list[str]) -> bool:
        """A star opens a comment in the first column, and elsewhere unless an entry follows."""
        return line[0] != "*" and len(words) in (3, 5) and words[1] in self.kinds

    def _opens_section(self, words: list[str], indented: bool) -> bool:
        key = words[0].upper()
        if self.section == "ENDATA" and key not in _UNSUPPORTED:
            return False  # Notes may follow the end, and so may a quadratic objective.
        if self.section == "OBJNAME" and not self.objective:
            return False
        if key in _PREAMBLE and (not self.kinds or (not indented and len(words) <= 2)):
            self.section = key
            if len(words) > 1 and key != "NAME":
                self._preamble(words[1:])
        elif key in _SECTIONS and (len(words) == 1 or (key in _UNSUPPORTED and not indented)):
            self.section = key
        else:
            return False
        return True

    def _data(self, line: str, split: Callable[[str], list[str]]) -> None:
        section = self.section
        if section == "COLUMNS":
            self._entries(split(line))
        elif section in _PREAMBLE:
            self._preamble(line.split())
        elif section in _UNSUPPORTED:
            raise _Fault(f"{section} holds {_UNSUPPORTED[section]}; only linear problems are read")
        elif section in _ROW_SECTIONS:
            self._row(split(line))
        elif section == "BOUNDS":
            self._bound(split(line))
        elif section in ("RHS", "RANGES"):
            words = self._without_comment(split(line))
            self._note_set(words.pop(0) if len(words) % 2 else None, words)
            for row, value in self._pairs(words):
                self._give(section, row, value)
        elif section != "ENDATA":
            raise _unexpected(line.split(), "NAME or ROWS")

    def _preamble(self, words: list[str]) -> None:
        if self.section == "OBJSENSE" and len(words) == 1:
            self._sense(words[0])
        elif self.section == "OBJNAME" and not self.objective:
            self.objective = " ".join(words)
        else:
            raise _unexpected(words, "ROWS")

    def _sense(self, word: str) -> None:
        if word.upper() not in _SENSES:
            raise _Fault(f"the sense must be MIN or MAX, not {word[:40]!r}")
        self.senses.add(_SENSES[word.upper()])
        if len(self.senses) > 1:
            raise _Fault("the file says both to minimise and to maximise")

    def _row(self, words: list[str]) -> None:
        if len(words) > 2 and words[2][0] == "$":
            words = words[:2]
        if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
            raise _unexpected(words, "N, L, G or E and a row's name")
        if words[1] in self.kinds:
            raise _Fault(f"two rows have the same name, {words[1]!r}")
        self.kinds[words[1]] = words[0].upper()

    def _entries(self, words: list[str]) -> None:
        if len(words) == 3 and words[1] not in self.kinds and words[1].strip("'") == "MARKER":
            if (marker := words[2].strip("'")) not in ("INTORG", "INTEND"):
                raise _Fault(f"the marker {marker} is not supported")
            self.marked = marker == "INTORG"
            return
        if len(words) not in (3, 5) or words[-2] not in self.kinds:
            words = self._without_comment(words)
            if len(words) < 3 or not len(words) % 2:
                raise _unexpected(words, "a column, and rows with their coefficients")
        name = words[0]
        if name not in self.columns:
            self.columns[name] = {}
            if self.marked:
                self.integers.add(name)
        elif name != next(reversed(self.columns)):
            raise _Fault(f"two columns have the same name, {name!r}, or its entries lie apart")
        entries = self.columns[name]
        for row, value in self._pairs(words[1:]):
            if row in entries or math.isinf(value):
                cause = "a second" if row in entries else "an infinite"
                raise _Fault(f"column {name} has {cause} coefficient in row {row}")
            entries[row] = value

    def _bound(self, words: list[str]) -> None:
        kind, *rest = words
        if (kind := kind.upper()) in ("SC", "SI") and rest:
            name = next((word for word in rest[::-1] if word in self.columns), rest[-1])
            raise _Fault(f"column {name} is semi-continuous, which is not supported")
        if kind not in _BOUND_TYPES or not 1 <= len(rest) <= 3:
            raise _unexpected(words, "a type of bound, a column and a value")
        ends = _BOUND_TYPES[kind]
        # The set's name may be left out, and a type that needs no value may have one.
        valued = _VALUE in ends or len(rest) == 3 or rest[-1] not in self.columns
        value = _number(rest.pop()) if valued and rest[:-1] else None
        if value is None and _VALUE in ends:
            raise _unexpected(words, "a type of bound, a column and a value")
        self._note_set(rest[0] if len(rest) == 2 else None, words)
        if (name := rest[-1]) not in self.columns:
            raise _Fault(f"BOUNDS names {name!r}, which is not in COLUMNS")
        for side, end in zip(("lower bound", "upper bound"), ends, strict=True):
            if (limit := value if end is _VALUE else end) is not None:
                self._give(side, name, limit)
        if kind in ("BV", "LI", "UI"):
            self.integers.add(name)

    def _without_comment(self, words: list[str]) -> list[str]:
        starts = (n for n, word in enumerate(words) if n and word[0] == "$")
        return words[: next((n for n in starts if words[n] not in self.kinds), None)]

    def _pairs(self, words: list[str]) -> Iterator[tuple[str, float]]:
        for index in range(0, len(words), 2):
            if words[index] not in self.kinds:
                raise _Fault(f"there is no row named {words[index][:40]!r}")
            yield words[index], _number(words[index + 1])

    def _note_set(self, name: str | None, words: list[str]) -> None:
        if not words:
            raise _Fault(f"unknown section {name!r}")
        names = self.set_names.setdefault(self.section, [])
        if name is not None and name not in names:
            names.append(name)
            if len(names) == 2:
                note = "%s has the sets %r and %r: all are read, though some readers stop at one"
                logging.getLogger("bimaint").warning(note, self.section, *names)

    def _give(self, what: str, name: str, value: float) -> None:
        if self.given[what].setdefault(name, value) != value:
            raise _Fault(f"{name} has two values for its {what}")

    def _matrix(self) -> NamedMatrix:
        free = [row for row, kind in self.kinds.items() if kind == "N"]
        if self.objective and self.objective not in free:
            raise _Fault(f"OBJNAME names {self.objective!r}, which is not a row of type N")
        if not self.columns:
            raise _Fault("the file has no columns")
        objective = self.objective or next(iter(free), "")
        rows = [row for row, kind in self.kinds.items() if kind != "N"]
        index = {row: number for number, row in enumerate(rows)}
        entries = [
            (index[row], column, value)
            for column, coefficients in enumerate(self.columns.values())
            for row, value in coefficients.items()
            if value and row in index
        ]
        entry_row, entry_column, values = np.array(entries).reshape(-1, 3).T
        lower, upper = np.array([self._bounds(name) for name in self.columns]).T
        row_lower, row_upper = np.array([self._limits(row) for row in rows]).reshape(-1, 2).T
        if math.isinf(offset := -self.given["RHS"].get(objective, 0.0)):
            raise _Fault("the objective's constant is infinite")
        program = Milp(
            cost=np.array([column.get(objective, 0.0) for column in self.columns.values()]),
            lower=lower,
            upper=upper,
            integer=np.array([name in self.integers for name in self.columns]),
            entry_row=entry_row.astype(np.intp),
            entry_column=entry_column.astype(np.intp),
            entry_value=values,
            row_lower=row_lower,
            row_upper=row_upper,
            offset=offset,
        )
        return NamedMatrix(program, list(self.columns), rows, min(self.senses, default=1))

    def _bounds(self, name: str) -> tuple[float, float]:
        lower, upper = self.given["lower bound"].get(name), self.given["upper bound"].get(name)
        if upper is None:
            upper = 1.0 if lower is None and name in self.integers else math.inf
        if lower is None:
            lower = -math.inf if upper < 0 else 0.0
        return _possible(name, lower, upper)

    def _limits(self, row: str) -> tuple[float, float]:
        kind, side = self.kinds[row], self.given["RHS"].get(row, 0.0)
        width = self.given["RANGES"].get(row, 0.0 if kind == "E" else math.inf)
        if kind == "L" or (kind == "E" and width < 0):
            return _possible(row, -math.inf if math.isinf(width) else side - abs(width), side)
        return _possible(row, side, math.inf if math.isinf(width) else side + abs(width))


def _possible(name: str, lower: float, upper: float) -> tuple[float, float]:
    if lower == math.inf or upper == -math.inf:
        raise _Fault(f"{name} would have to be infinite")
    return lower, upper


def _unexpected(words: list[str], wanted: str) -> _Fault:
    if len(words) == 1:
        return _Fault(f"unknown section {words[0][:40]!r}")
    return _Fault(f"expected {wanted}, not {' '.join(words)[:60]!r}")
