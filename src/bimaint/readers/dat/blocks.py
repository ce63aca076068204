"""Reduce every kind of `set`, `param`, `table` and `load` statement to rows of index and values."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from bimaint.errors import InputError
from bimaint.readers.dat.syntax import Statement, Token, unquoted
from bimaint.validation import shown, suggestion

Row = Sequence[Token]

_PLAIN_NAMES = {"time": "t", "cost": "c", "reliability": "r", "failed": "a", "components": "n"}
_PLAIN_NAMES |= {"to": "T0", "co": "C0"}
_CLOSERS = {"(": ")", "[": "]"}
_PUNCTUATION = frozenset(",:=()[]{}*") | {"(tr)"}
# The patterns of a `table` statement's head, whose tokens are joined by single spaces.
_TABLE_PART = re.compile(
    r"columns = (?P<width>\d{1,4}) "
    r"|(?P<set>\S+) = \{ (?P<members>[^{}]*)\} "
    r"|(?P<param>\S+) \( (?P<index>[^()]*)\) (?:= \{ (?P<value>\S+) \} )?"
)


class Block(NamedTuple):
    """Each row holds an index of `dimension` names, then one value for each of `params`."""

    statement: Statement
    set_name: str | None
    params: Sequence[str]
    dimension: int
    rows: Sequence[Row]
    default: Token | None = None
    set_index: Sequence[Token] = ()


class Schema:
    def __init__(
        self,
        sets: Mapping[str, int],
        params: Mapping[str, int],
        indexed_sets: Collection[str],
        has_model: bool,
    ) -> None:
        """The first two map a name to its dimension."""
        self._known = {"set": sets, "param": params}
        self._indexed_sets, self._has_model = indexed_sets, has_model

    def blocks(self, statement: Statement) -> Iterator[Block]:
        width = None
        if statement.keyword == "load":
            from bimaint.readers.dat.load import loaded  # few files need the reader of CSV

            statement, width = loaded(statement, self._known["set"])
        head = [unquoted(text) for text, _ in statement.head]
        if statement.keyword == "table":
            yield from self._table(statement, head)
        elif statement.keyword == "set":
            yield self._set(statement, head, width)
        elif head[0] == ":":
            yield self._columns(statement, head[1:], width)
        else:
            yield self._param(statement, head)

    def _dimension(self, statement: Statement, kind: str, name: str) -> int:
        if name in self._known[kind]:
            return self._known[kind][name]
        other = "set" if kind == "param" else "param"
        if name in self._known[other]:
            raise statement.error(f"{name} is a {other}, not a {kind}")
        plain = _PLAIN_NAMES.get(name.lower()) if kind == "param" else None
        hint = suggestion(plain if plain in self._known[kind] else name, self._known[kind])
        hint = hint or f"; the {kind}s are {' '.join(self._known[kind]) or 'none'}"
        if not self._has_model:
            hint += f" (for a {kind} of your own, give its model with --model FILE.py)"
        raise statement.error(f"the {kind} {shown(name)} is unknown{hint}")

    def _set(self, statement: Statement, head: list[str], width: int | None) -> Block:
        dimension = self._dimension(statement, "set", head[0])
        if width not in (None, dimension):
            raise statement.error(f"the set {head[0]} takes {dimension} columns, not {width}")
        if head[0] in self._indexed_sets:
            if head[1:2] != ["["] or head[-1] != "]":
                raise statement.error(f"the set {head[0]} needs an index: set {head[0]}[...] :=")
            index = [token for token in statement.head[2:-1] if token[0] != ","]
            rows = _listed(statement, dimension, 0)
            return Block(statement, head[0], (), dimension, rows, set_index=index)
        if len(head) == 1:
            return Block(statement, head[0], (), dimension, _listed(statement, dimension, 0))
        if head[1] != ":" or dimension != 2:
            raise statement.error(f"expected ':=' after set {head[0]}")
        cells = list(_matrix(statement, statement.head[2:]))
        for _, _, (mark, line) in cells:
            if mark not in ("+", "-"):
                raise statement.source.error(line, f"expected + or -, not {shown(mark)}")
        # Pyomo, unlike AMPL, puts the column first.
        members = [(column, row) for row, column, mark in cells if mark[0] == "+"]
        return Block(statement, head[0], (), 2, members)

    def _param(self, statement: Statement, head: list[str]) -> Block:
        name = head[0]
        dimension = self._dimension(statement, "param", name)
        default = statement.head[2] if head[1:2] == ["default"] and len(head) > 2 else None
        at = 3 if default else 1
        if at == len(head):
            rows = _listed(statement, dimension, 1)
            return Block(statement, None, [name], dimension, rows, default)
        transposed = head[at] == "(tr)"
        at += transposed
        has_colon = head[at : at + 1] == [":"]
        if dimension != 2 or not (has_colon or transposed):
            raise statement.error(f"expected ':=' after param {name}, not {shown(head[1])}")
        cells = _matrix(statement, statement.head[at + has_colon :])
        rows = [(b, a, value) if transposed else (a, b, value) for a, b, value in cells]
        return Block(statement, None, [name], 2, rows, default)

    def _columns(self, statement: Statement, head: list[str], width: int | None) -> Block:
        set_name, params = (head[0], head[2:]) if head[1:2] == [":"] else (None, head)
        dimensions = {self._dimension(statement, "param", name) for name in params}
        if set_name:
            dimensions.add(self._dimension(statement, "set", set_name))
        if len(dimensions) != 1:
            raise statement.error("the columns of one statement must share their index")
        if len(set(params)) < len(params):
            raise statement.error(f"the column {Counter(params).most_common(1)[0][0]} is repeated")
        dimension = dimensions.pop()
        if width is not None and (given := width - len(params)) != dimension:
            raise statement.error(f"{params[0]} takes {dimension} index columns, not {given}")
        rows = _listed(statement, dimension, len(params))
        return Block(statement, set_name, params, dimension, rows)

    def _table(self, statement: Statement, head: list[str]) -> Iterator[Block]:
        if len(head) == 1:
            yield self._param(statement, head)
            return
        declared, _, labelled = " ".join([*head, ""]).replace(", ", "").partition(": ")
        parts = list(_TABLE_PART.finditer(declared)) if len(head) < 500 else []
        labels = labelled.split()
        width = next((int(part["width"]) for part in parts if part["width"]), len(labels))
        if not width or "".join(part[0] for part in parts) != declared:
            raise statement.error("expected table SET={A} name(A) : A name := ... ;")
        labels = labels or [str(number + 1) for number in range(width)]
        columns = {label: [position] for position, label in enumerate(labels[:width])}
        rows = _rows(statement, _flat(statement, width), width)

        def positions(names: str) -> list[int]:
            if unknown := [name for name in names.split() if name not in columns]:
                raise statement.error(f"the table has no column {shown(unknown[0])}")
            return [position for name in names.split() for position in columns[name]]

        def block(kind: str, name: str, index: list[int], value: list[int]) -> Block:
            if len(index) != (dimension := self._dimension(statement, kind, name)):
                raise statement.error(f"{name} takes {dimension} index columns, not {len(index)}")
            picked = [[row[position] for position in index + value] for row in rows]
            if kind == "set":
                return Block(statement, name, (), dimension, picked)
            return Block(statement, None, [name], dimension, picked)

        for part in parts:
            if part["set"]:
                members = columns.setdefault(part["set"], positions(part["members"]))
                yield block("set", part["set"], members, [])
        params = [part for part in parts if part["param"]]
        for position, part in enumerate(params, start=max(width - len(params), 0)):
            # A param that names no column takes its turn among the last ones.
            last = [min(position, width - 1)]
            value = positions(part["value"]) if part["value"] else columns.get(part["param"], last)
            yield block("param", part["param"], positions(part["index"]), value[:1])


def tuple_size(statement: Statement) -> int | None:
    """Of the first tuple in brackets, if the body begins with one."""
    words = [text for text, _ in statement.body[:100] if text != ","]
    return words.index(")") - 1 if words[:1] == ["("] and ")" in words else None


def _listed(statement: Statement, dimension: int, values: int) -> list[Row]:
    width = dimension + values
    rows = _rows(statement, _flat(statement, dimension, values), width)
    if dimension == 0 and len(rows) > 1:
        raise statement.error(f"expected one value, not {len(rows)}; is a ';' missing?")
    return rows


def _matrix(statement: Statement, columns: list[Token]) -> Iterator[tuple[Token, Token, Token]]:
    for row in _rows(statement, _flat(statement, 1), len(columns) + 1):
        for column, value in zip(columns, row[1:], strict=True):
            yield row[0], column, value


def _flat(statement: Statement, dimension: int, values: int = 0) -> list[Token]:
    """The body without brackets, and with templates such as `[S1,*]` filled in."""
    body = statement.body
    if _PUNCTUATION.isdisjoint([text for text, _ in body]):
        return body
    flat: list[Token] = []
    template: list[Token] = []
    waiting: list[Token] = []
    tokens = iter(body)
    for token in tokens:
        text, line = token
        if text in _CLOSERS and not waiting:
            group = _group(statement, token, tokens, dimension)
            if any(word == "*" for word, _ in group):
                template = group
            else:
                flat += group
                template = template if values == 0 else []
        elif text in _PUNCTUATION:
            hint = ": values are separated by spaces, and decimals take a point" * (text == ",")
            raise statement.source.error(line, f"unexpected {shown(text)}{hint}")
        elif not template:
            flat.append(token)
        else:
            waiting.append(token)
            if len(waiting) == sum(word == "*" for word, _ in template) + values:
                flat += [waiting.pop(0) if word == "*" else (word, line) for word, _ in template]
                flat += waiting
                waiting = []
    if waiting:
        raise statement.source.error(waiting[0][1], "too few values for the template with '*'")
    return flat


def _group(statement: Statement, opener: Token, tokens: Iterator[Token], size: int) -> list[Token]:
    group: list[Token] = []
    for token in tokens:
        if token[0] == _CLOSERS[opener[0]] and len(group) == size:
            return group
        if token[0] in _PUNCTUATION and token[0] not in ",*":
            break
        if token[0] != ",":
            group.append(token)
    cause = f"expected {size} names between {opener[0]} and {_CLOSERS[opener[0]]}"
    raise statement.source.error(opener[1], cause)


def _rows(statement: Statement, tokens: list[Token], width: int) -> list[Row]:
    per_line = Counter(line for _, line in tokens)
    ragged = [(line, count) for line, count in per_line.items() if count % width]
    # Line breaks mean nothing to Pyomo, so a short row and a long one would cancel unnoticed.
    row_per_line = width > 3 and all(abs(count - width) <= 1 for count in per_line.values())
    if len(tokens) % width or (ragged and row_per_line):
        errors = [
            statement.source.error(line, f"expected {width} entries in a row, found {count}")
            for line, count in ragged
        ]
        raise InputError(*map(str, errors))
    return [tokens[start : start + width] for start in range(0, len(tokens), width)]
