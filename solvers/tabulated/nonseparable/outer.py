"""An outer function: a small graph whose leaves are separable sums.

Probabilities are carried as hazards, −log P. Parts in series then add, the opposite event is one
curve, and floats keep their digits both next to 1 and next to 0.
"""

import hashlib
import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from bimaint.decision_diagram import Diagram
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Floats
from bimaint.solvers.tabulated.nonseparable import enclosure
from bimaint.solvers.tabulated.nonseparable.curves import (
    CERTAIN,
    FAILURE,
    HAZARD_OF_FAILURE,
    LOG,
    SURVIVAL,
    Curve,
)
from bimaint.solvers.tabulated.nonseparable.enclosure import Enclosure

T = TypeVar("T")

_NEARLY_CERTAIN = 0.999
"""Beyond this, a failure probability has too few digits to give a hazard."""


class Node:
    """Nodes are equal if they compute the same in the same way."""

    def __init__(self, arguments: Sequence["Node"], *contents: bytes) -> None:
        self.arguments = tuple(arguments)
        parts = [type(self).__name__.encode(), *contents, *(each._key for each in arguments)]
        self._key: bytes = hashlib.blake2b(b"|".join(parts), digest_size=16).digest()
        ends = self.enclose([Enclosure.between(each.low, each.high) for each in arguments])
        self.low: float = ends.low
        self.high: float = ends.high

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def at(self, values: Sequence[Floats]) -> Floats:
        raise NotImplementedError

    def enclose(self, parts: Sequence[Enclosure]) -> Enclosure:
        raise NotImplementedError

    def directions(self) -> Sequence[int]:
        """Tell if the node rises with each argument (1), falls (-1), or may do both (0)."""
        return [0] * len(self.arguments)


class SeparableSum(Node):
    """constant + Σ one table for each of some groups + Σ weight × column."""

    def __init__(
        self,
        tables: Mapping[int, Floats],
        constant: float = 0.0,
        columns: Mapping[int, tuple[float, float, float]] | None = None,
    ) -> None:
        """`columns` gives a weight and two bounds by column."""
        self.tables, self.constant = dict(sorted(tables.items())), constant
        self.columns = dict(columns or {})
        label = repr((list(self.tables), constant, self.columns)).encode()
        super().__init__((), label, *(table.tobytes() for table in self.tables.values()))

    @property
    def is_constant(self) -> bool:
        return not self.tables and not self.columns

    def enclose(self, parts: Sequence[Enclosure]) -> Enclosure:
        ends = [(float(table.min()), float(table.max())) for table in self.tables.values()]
        ends += [(min(w * a, w * b), max(w * a, w * b)) for w, a, b in self.columns.values()]
        low, high = zip((self.constant, self.constant), *ends, strict=True)
        return Enclosure.between(math.fsum(low), math.fsum(high))


class Affine(Node):
    def __init__(self, constant: float, terms: Mapping[Node, float]) -> None:
        self.constant, self.weights = constant, tuple(terms.values())
        super().__init__(list(terms), repr((constant, self.weights)).encode())

    def at(self, values: Sequence[Floats]) -> Floats:
        return np.asarray(sum(map(np.multiply, self.weights, values)) + self.constant)

    def enclose(self, parts: Sequence[Enclosure]) -> Enclosure:
        return enclosure.weighted_sum(self.constant, self.weights, parts)

    def directions(self) -> Sequence[int]:
        return [1 if weight > 0 else -1 for weight in self.weights]


class Multiplication(Node):
    def at(self, values: Sequence[Floats]) -> Floats:
        return values[0] * values[1]

    def enclose(self, parts: Sequence[Enclosure]) -> Enclosure:
        return enclosure.product(*parts)

    def directions(self) -> Sequence[int]:
        return [1 if x.low >= 0 else -1 if x.high <= 0 else 0 for x in self.arguments[::-1]]


class Univariate(Node):
    def __init__(self, curve: Curve, argument: Node) -> None:
        self.curve = curve
        super().__init__([argument], curve.name.encode())

    def at(self, values: Sequence[Floats]) -> Floats:
        # Round-off may put a sum just outside its range, and so outside the curve's domain.
        return self.curve.at(np.clip(values[0], self.arguments[0].low, self.arguments[0].high))

    def enclose(self, parts: Sequence[Enclosure]) -> Enclosure:
        return enclosure.along(self.curve, parts[0])

    def directions(self) -> Sequence[int]:
        return [self.curve.direction if self.arguments[0].low >= self.curve.monotone_from else 0]


class Conditional(Node):
    """The second argument where the first is 1, and the third where it is 0."""

    def at(self, values: Sequence[Floats]) -> Floats:
        return np.where(values[0] != 0, values[1], values[2])

    def enclose(self, parts: Sequence[Enclosure]) -> Enclosure:
        condition, then, otherwise = parts
        if condition.low == condition.high:
            return then if condition.low else otherwise
        return Enclosure.between(min(then.low, otherwise.low), max(then.high, otherwise.high))

    def directions(self) -> Sequence[int]:
        return 0, 1, 1


class NetworkHazard(Node):
    """The hazard of a decision diagram's probability, from the hazards of its variables."""

    def __init__(self, diagram: Diagram, arguments: Sequence[Node]) -> None:
        self.diagram = diagram
        super().__init__(arguments, repr(diagram).encode())

    @property
    def groups(self) -> list[int] | None:
        """Those of the variables from the last up, if each has a table of its own."""
        tables = [
            each.tables if isinstance(each, SeparableSum) else {} for each in self.arguments[::-1]
        ]
        groups = [group for each in tables if len(each) == 1 for group in each]
        return groups if len(set(groups)) == len(tables) else None

    def at(self, values: Sequence[Floats]) -> Floats:
        chances = [(SURVIVAL.at(hazard), FAILURE.at(hazard)) for hazard in values]
        ends = self.diagram.terminals
        failure = self.diagram.expectations(chances, (float(1 - end) for end in ends))[-1]
        with np.errstate(all="ignore"):
            hazard = -np.log1p(-failure)
            if np.any(failure > 0.5):
                reliability = self.diagram.expectations(chances, map(float, ends))[-1]
                hazard = np.where(failure > 0.5, -np.log(reliability), hazard)
        return np.asarray(np.minimum(hazard, CERTAIN))

    def enclose(self, parts: Sequence[Enclosure]) -> Enclosure:
        works = [enclosure.along(SURVIVAL, part) for part in parts]
        fails = [enclosure.along(FAILURE, part) for part in parts]
        # Of the event and its opposite, the less likely one has the more digits.
        is_likely = self.at([np.asarray((part.low + part.high) / 2) for part in parts]) < 1
        ends = [float(1 - t if is_likely else t) for t in self.diagram.terminals]
        nodes = [Enclosure.between(end, end) for end in ends]
        for variable, high, low in self.diagram.branches:
            p, q, up, down = works[variable], fails[variable], nodes[high], nodes[low]
            mixes = (p.high, q.low), (p.low, q.high)
            step = enclosure.product(q, enclosure.weighted_sum(0.0, (1.0, -1.0), (down, up)))
            nodes.append(
                enclosure.weighted_sum(0.0, (1.0, 1.0), (up, step)).within(
                    min(a * up.low + b * down.low for a, b in mixes),
                    min(max(a * up.high + b * down.high for a, b in mixes), 1.0),
                )
            )
        chance, hazard = nodes[-1], Enclosure.between(0.0, CERTAIN)
        if is_likely and chance.high < _NEARLY_CERTAIN:
            hazard = enclosure.along(HAZARD_OF_FAILURE, chance)
        elif not is_likely and chance.low > 0:
            hazard = enclosure.weighted_sum(0.0, [-1.0], [enclosure.along(LOG, chance)])
        if not all(directions := self.directions()):
            return hazard.within(max(hazard.low - ROUNDING * (not is_likely), 0.0), hazard.high)
        corners = [np.array([x.low, x.high][::d]) for x, d in zip(parts, directions, strict=True)]
        least, most = self.at(corners).tolist()
        if hazard.high == CERTAIN:
            return Enclosure.between(least, most)
        return hazard.within(least, most)

    def directions(self) -> Sequence[int]:
        return self.diagram.directions


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Return all nodes, each after its arguments."""
    done: dict[Node, None] = {}
    for root in roots:
        propagate(root, done, lambda *_: None)
    return list(done)


def sums_in(roots: Iterable[Node]) -> list[SeparableSum]:
    return [node for node in in_order(roots) if isinstance(node, SeparableSum)]


def nonlinear_sums(roots: Iterable[Node]) -> list[SeparableSum]:
    """Return the sums that these functions are not linear in."""
    tops = [each for r in roots for each in (r.arguments if isinstance(r, Affine) else [r])]
    return sums_in(top for top in tops if not isinstance(top, SeparableSum))


def propagate(root: Node, known: dict[Node, T], rule: Callable[[Node, list[T]], T]) -> T:
    """Apply a rule from the leaves up. `known` holds the leaves, and gains every other node."""
    if root not in known:
        known[root] = rule(root, [propagate(each, known, rule) for each in root.arguments])
    return known[root]


def value_at(root: Node, known: dict[Node, Floats]) -> Floats:
    return propagate(root, known, lambda node, values: node.at(values))


def directions_in(root: Node, leaves: Container[Node]) -> dict[Node, int]:
    """Tell if the root rises (1), falls (-1) or does both (0) with each node down to `leaves`."""
    signs = {root: 1}
    for node in in_order([root])[::-1]:
        if node in leaves or node not in signs:
            continue
        for argument, direction in zip(node.arguments, node.directions(), strict=True):
            sign = signs[node] * direction
            signs[argument] = sign if signs.get(argument, sign) == sign else 0
    return signs
