"""A structure as it was written: a tree of gates, and the parser that reads one from text."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn, TypeAlias

from bimaint.errors import InputError

MAX_DEPTH = 50
"""Gates within gates. Each level takes several frames of Python's stack, here and in Pyomo."""

_TOKEN = re.compile(r"""[(),]|"(?:[^"]|"")*"|'(?:[^']|'')*'|["']|[^\s(),"'][^(),"\n]*""")


@dataclass(frozen=True)
class Gate:
    """Works while at least `k` of its parts do. A part is a subsystem's name or another gate."""

    k: int
    parts: tuple["Node", ...]

    @property
    def kind(self) -> str:
        return "series" if self.k == len(self.parts) else "parallel" if self.k == 1 else "vote"

    @cached_property
    def mentions(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for part in self.parts:
            counts.update(mentions(part))
        return counts

    @cached_property
    def _hash(self) -> int:
        return hash((self.k, self.parts))

    def __hash__(self) -> int:
        return self._hash


Node: TypeAlias = str | Gate


def mentions(node: Node) -> Counter[str]:
    """Return how often each subsystem is named, in the order of their first appearance."""
    return Counter([node]) if isinstance(node, str) else node.mentions


def joined(kind: str, parts: Iterable[Node]) -> Node:
    """Return the parts in "series" or in "parallel", without repeats or needless nesting."""
    flat = tuple(dict.fromkeys(member for part in parts for member in members(kind, part)))
    return flat[0] if len(flat) == 1 else Gate(len(flat) if kind == "series" else 1, flat)


def members(kind: str, node: Node) -> tuple[Node, ...]:
    """Return the node seen as a gate of this kind: its parts if it is one, else itself alone."""
    return node.parts if isinstance(node, Gate) and node.kind == kind else (node,)


def at_least(k: int, parts: list[Node]) -> Node:
    if k in (1, len(parts)):
        return joined("parallel" if k == 1 else "series", parts)
    return Gate(k, tuple(parts))


def parse_gates(text: str) -> Node:
    parser = _Parser(text)
    root = parser.node(0)
    if parser.token:
        parser.fail("the end of the text")
    return root


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.matches = text, _TOKEN.finditer(text)
        self.token, self.place = "", 0
        self.advance()

    def advance(self) -> str:
        passed, match = self.token, next(self.matches, None)
        self.token = match[0].strip() if match else ""
        self.place = match.start() if match else len(self.text)
        return passed

    def fail(self, expected: str) -> NoReturn:
        found = repr(self.token[:30]) if self.token else "the end of the text"
        if self.token in ("'", '"'):
            found = "a quote that is never closed"
        before = " ".join(self.text[max(0, self.place - 30) : self.place].split())
        where = f"after {before!r} (character {self.place + 1})" if before else "at the start"
        raise InputError(f"structure: expected {expected} {where}, but found {found}")

    def expect(self, token: str, expected: str) -> None:
        if self.token != token:
            self.fail(expected)
        self.advance()

    def node(self, depth: int) -> Node:
        if self.token in ("", "(", ")", ",", "'", '"'):
            self.fail("a subsystem, series(...), parallel(...) or vote(...)")
        word = self.advance()
        if (quote := word[0]) in "'\"":
            return word[1:-1].replace(2 * quote, quote)
        return self.gate(word, depth + 1) if self.token == "(" else word

    def gate(self, word: str, depth: int) -> Node:
        kind, k = word.lower(), 1
        if kind not in ("series", "parallel", "vote"):
            raise InputError(
                f"structure: {word!r} stands before a bracket, but is not series, parallel or "
                "vote. Is a comma missing? A name with brackets needs quotes"
            )
        if depth > MAX_DEPTH:
            raise InputError(f"structure: gates may be nested at most {MAX_DEPTH} deep")
        self.advance()
        if kind == "vote":
            if not re.fullmatch("[0-9]{1,9}", self.token):
                self.fail("the number of parts that must work")
            k = int(self.advance())
            self.expect(",", "a comma")
        parts = [self.node(depth)]
        while self.token == ",":
            self.advance()
            parts.append(self.node(depth))
        self.expect(")", "a comma or a closing bracket")
        if not 1 <= k <= len(parts):
            raise InputError(
                f"structure: vote({k}, ...) has {len(parts)} parts, so its number must be "
                f"from 1 to {len(parts)}"
            )
        return at_least(len(parts) if kind == "series" else k, parts)
