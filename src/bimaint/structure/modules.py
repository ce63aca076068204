"""Modular decomposition: split a structure into pieces that have no subsystem in common.

A module acts on the rest of the plant only through whether it works, so its reliability is found
once and used as if it were a subsystem's. Only what is left entangled, such as a bridge or a
vote, needs a decision diagram. The formula of a plant of small modules thus grows linearly.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from statistics import fmean

from bimaint.decision_diagram import Builder, Diagram, TooLarge
from bimaint.errors import InputError
from bimaint.graphs import connected
from bimaint.structure.gates import Gate, Node, at_least, joined, members, mentions

MAX_ENTANGLED = 150
"""Parts of one decision diagram, which is built and walked by recursion."""
MAX_TERMS = 50_000
"""Of the formula written out in full, which is how Pyomo evaluates it."""
_MAX_STEPS = 400_000
"""Of building a diagram in one order of its parts: about a second."""

_FAILS, _WORKS = 0, 1
"""The terminals of a module's diagram."""


@dataclass(frozen=True, eq=False)
class Module:
    kind: str
    """One of "series", "parallel" and "entangled"."""
    parts: tuple["Module | str", ...]
    """Independent of one another."""
    diagram: Diagram
    """Its variables are the parts."""

    @cached_property
    def size(self) -> int:
        sizes = [1 if isinstance(part, str) else part.size for part in self.parts]
        return _written_size(self.diagram, sizes)


def decompose(node: Node) -> Module | str:
    if isinstance(node, str):
        return node
    if node.kind != "vote" and len(groups := _connected(node.parts)) > 1:
        return _chain(node.kind, [decompose(joined(node.kind, group)) for group in groups])
    if (factored := _factored(node)) is not None:
        return decompose(factored)
    try:
        return _entangled(node)
    except TooLarge:
        names = list(node.mentions)
        raise InputError(
            f"structure: the {len(names):,} subsystems {', '.join(names[:3])}, ... are too "
            f"entangled. A vote or network may have {MAX_ENTANGLED} independent parts, and its "
            f"formula {MAX_TERMS:,} terms. Write pieces that share no subsystem as gates of "
            "their own, and like components as one subsystem with n and k"
        ) from None


def _chain(kind: str, parts: list[Module | str]) -> Module:
    branches, rest = [], _WORKS if kind == "series" else _FAILS
    for part in reversed(range(len(parts))):
        branches.append((part, rest, _FAILS) if kind == "series" else (part, _WORKS, rest))
        rest = len(branches) + 1
    return Module(kind, tuple(parts), Diagram((Fraction(0), Fraction(1)), tuple(branches)))


def _entangled(gate: Gate) -> Module:
    contraction = _Contraction(gate)
    outline = contraction.outline(gate)
    if len(mentions(outline)) > MAX_ENTANGLED:
        raise TooLarge
    found = []
    for order in (list(mentions(outline)), _upstream_first(outline)):
        with suppress(TooLarge):
            found.append((order, _diagram(outline, order)))
    if not found:
        raise TooLarge
    order, diagram = min(found, key=lambda each: _written_size(each[1], [1] * len(each[0])))
    parts = tuple(decompose(contraction.modules[name]) for name in order)
    if (module := Module("entangled", parts, diagram)).size > MAX_TERMS:
        raise TooLarge
    return module


def _diagram(root: Node, order: list[str]) -> Diagram:
    """Return the diagram of some gates, whose variable i is the part `order[i]`."""
    builder, steps = Builder(_MAX_STEPS), itertools.count()

    def works(node: Node) -> int:
        if isinstance(node, str):
            return builder.variable(order.index(node))
        # enough[j]: at least j of the parts taken so far work.
        enough, taken = [builder.one] + [builder.zero] * node.k, 0
        for member, votes in Counter(reversed(node.parts)).items():
            part, taken = works(member), taken + votes
            fewest = max(1, node.k - len(node.parts) + taken)
            for j in range(min(node.k, taken), fewest - 1, -1):
                if next(steps) > _MAX_STEPS:  # The builder counts only what it has not seen.
                    raise TooLarge
                with_it = builder.multiply(part, enough[max(0, j - votes)])
                enough[j] = builder.either(enough[j], with_it)
        return enough[node.k]

    diagram, used = builder.diagram(works(root))
    branches = tuple((used[variable], high, low) for variable, high, low in diagram.branches)
    return Diagram(diagram.terminals, branches)


def _written_size(diagram: Diagram, part_sizes: Sequence[int]) -> int:
    """Return the length of the formula if every shared node is written out wherever it is used."""
    sizes = [0, 0]
    for part, if_works, if_fails in diagram.branches:
        sizes.append(part_sizes[part] + sizes[if_works] + sizes[if_fails])
    return sizes[-1]


def _upstream_first(gate: Node) -> list[str]:
    """By mean position along the paths. A sweep across a network keeps its diagram narrow."""
    positions = defaultdict(list)

    def visit(node: Node, start: float, width: float) -> None:
        if isinstance(node, str):
            positions[node].append(start + width / 2)
            return
        step = width / len(node.parts) if node.kind == "series" else 0
        for place, part in enumerate(node.parts):
            visit(part, start + place * step, step or width)

    visit(gate, 0, 1)
    return sorted(positions, key=lambda name: fmean(positions[name]))


def _connected(parts: Sequence[Node]) -> list[list[Node]]:
    """Return the parts in groups, so that no two groups name the same subsystem."""
    groups = connected([mentions(part) for part in parts])
    return [[parts[place] for place in group] for group in groups]


def _factored(gate: Gate) -> Node | None:
    """With what all its parts have in common, such as a feed on every path, taken outside."""
    for kind in ("series", "parallel"):
        listed = [members(kind, part) for part in gate.parts]
        common = set(listed[0]).intersection(*listed)
        rests = [[member for member in own if member not in common] for own in listed]
        if common and all(rests):
            inner = at_least(gate.k, [joined(kind, rest) for rest in rests])
            return joined(kind, [*(member for member in listed[0] if member in common), inner])
    return None


class _Contraction:
    """Finds the modules inside an entangled gate, and lets one name stand for each."""

    def __init__(self, root: Gate) -> None:
        self.root = root
        self.modules: dict[str, Node] = {}
        self.parents: dict[Node, set[Gate]] = defaultdict(set)
        self.uses: Counter[Node] = Counter()
        self._survey(root)
        self.rank = {node: place for place, node in enumerate(self.uses)}

    def _survey(self, gate: Gate) -> None:
        for part in gate.parts:
            self.parents[part].add(gate)
            self.uses[part] += 1
            if isinstance(part, Gate):
                self._survey(part)

    def outline(self, node: Node) -> Node:
        if isinstance(node, str) or (node is not self.root and self._is_closed([node])):
            return self._stand_in(node)
        if node.kind == "vote":
            return Gate(node.k, tuple(map(self.outline, node.parts)))
        # Parts that only ever appear together, always in series or always in parallel, act as one.
        together: dict[object, list[Node]] = defaultdict(list)
        for part in node.parts:
            alike = all(parent.kind == node.kind for parent in self.parents[part])
            together[frozenset(self.parents[part]) if alike else part].append(part)
        parts: list[Node] = []
        for group in together.values():
            closed = {part for own in _connected(group) if self._is_closed(own) for part in own}
            if node is self.root and len(closed) == len(node.parts):
                closed = set()
            if closed:
                ordered = sorted(closed, key=self.rank.__getitem__)
                parts.append(self._stand_in(joined(node.kind, ordered)))
            parts += [self.outline(part) for part in group if part not in closed]
        return joined(node.kind, parts)

    def _is_closed(self, nodes: list[Node]) -> bool:
        """Tell whether the subsystems in these nodes are named nowhere else."""
        inside: Counter[str] = Counter()
        for node in nodes:
            inside.update({name: n * self.uses[node] for name, n in mentions(node).items()})
        return all(n == self.root.mentions[name] for name, n in inside.items())

    def _stand_in(self, module: Node) -> str:
        name = next(iter(mentions(module)))
        self.modules[name] = module
        return name
