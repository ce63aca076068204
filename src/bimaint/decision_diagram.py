"""Decision diagrams of multilinear functions of probabilities.

A function that is linear in each argument is fixed by its values where all arguments are 0 or 1,
and is their expectation. So a network's reliability has one reduced ordered diagram (Bryant's, with
numbers as terminals), whether it was written by pivoting, by disjoint products or by inclusion and
exclusion. The diagram gives the failure probability without cancellation, tells in which arguments
the function is monotone, and shows parts that are in series or in parallel.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, TypeAlias

Term: TypeAlias = Any
"""Whatever can be added and multiplied: a float, a Fraction, an array or a Pyomo expression."""

_TERMINAL = 1 << 30


class TooLarge(Exception):
    """The diagram has too many nodes in this order of its variables."""


@dataclass(frozen=True)
class Diagram:
    """The terminals are the first nodes, children come before parents, and the root is last."""

    terminals: tuple[Fraction, ...]
    branches: tuple[tuple[int, int, int], ...]
    """A variable, the node if it is 1, and the node if it is 0. Variable 0 is at the top."""

    def expectations(
        self, chances: Sequence[tuple[Term, Term]], terminals: Iterable[float]
    ) -> list[Term]:
        """Return for each node the expected value of the terminal that is reached from it.

        `chances` has each variable's chance to be 1 and to be 0. The paths are disjoint events, so
        nothing is subtracted and no digit is lost.
        """
        values: list[Term] = list(terminals)
        # Pyomo would keep a product with 0.
        zeros = [node for node, value in enumerate(values) if not value]
        for variable, *children in self.branches:
            ways = zip(chances[variable], children, strict=True)
            values.append(sum(p * values[child] for p, child in ways if child not in zeros))
        return values

    @cached_property
    def directions(self) -> list[int]:
        """For each variable: 1 if the function rises with it, -1 if it falls, 0 if it does both."""
        count = len(self.terminals)
        nodes = [*((_TERMINAL, n, n) for n in range(count)), *self.branches]

        @cache
        def at_least(a: int, b: int) -> bool:
            if a == b or max(a, b) < count:
                return a == b or self.terminals[a] >= self.terminals[b]
            top = min(nodes[a][0], nodes[b][0])
            left, right = (nodes[n][1:] if nodes[n][0] == top else (n, n) for n in (a, b))
            return all(map(at_least, left, right))

        signs: dict[int, set[int]] = {}
        for variable, high, low in self.branches:
            sign = 1 if at_least(high, low) else -1 if at_least(low, high) else 0
            signs.setdefault(variable, set()).add(sign)
        return [each.pop() if len(each) == 1 else 0 for _, each in sorted(signs.items())]


@dataclass(frozen=True)
class Pair:
    """The function depends on two variables only through: `first` is a, and `second` is b."""

    first: int
    second: int
    a: bool
    b: bool


class Builder:
    """Makes diagrams, each known by the number of its root.

    Unlike a library's, it can be stopped: it raises `TooLarge` after `max_steps` operations.
    """

    def __init__(self, max_steps: int = 100_000) -> None:
        self._max_steps = max_steps
        self._nodes: list[tuple[int, int, int]] = []
        self._values: dict[int, Fraction] = {}
        self._numbers: dict[object, int] = {}
        self._results: dict[tuple[object, int, int], int] = {}
        self.zero, self.one = self.constant(0), self.constant(1)

    def constant(self, value: float | Fraction) -> int:
        node = self._numbers.setdefault(Fraction(value), len(self._nodes))
        if node == len(self._nodes):
            self._nodes.append((_TERMINAL, node, node))
            self._values[node] = Fraction(value)
        return node

    def variable(self, variable: int) -> int:
        return self._branch(variable, self.one, self.zero)

    def add(self, a: int, b: int) -> int:
        return self._apply(operator.add, a, b)

    def multiply(self, a: int, b: int) -> int:
        return self._apply(operator.mul, a, b)

    def either(self, a: int, b: int) -> int:
        """Return the disjunction of two functions whose values are 0 and 1."""
        return self._apply(max, a, b)

    def complement(self, a: int) -> int:
        return self.add(self.one, self.multiply(self.constant(-1), a))

    def diagram(self, root: int) -> tuple[Diagram, list[int]]:
        """Return the diagram with its variables numbered from 0, and their numbers here."""
        nodes = sorted(self._below(root), key=lambda node: (-self._nodes[node][0], node))
        number = {node: n for n, node in enumerate(nodes)}
        branches = [self._nodes[node] for node in nodes if node not in self._values]
        variables = sorted({variable for variable, _, _ in branches})
        rank = {variable: n for n, variable in enumerate(variables)}
        return Diagram(
            tuple(self._values[node] for node in nodes if node in self._values),
            tuple((rank[variable], number[high], number[low]) for variable, high, low in branches),
        ), variables

    def reduce_pairs(self, root: int) -> tuple[int, list[Pair]]:
        """Reduce pairs in series or in parallel once. The first variable stands for both."""
        below = self._below(root)
        by_variable: dict[int, list[int]] = {}
        highest_parent: dict[int, int] = {}
        for node in below:
            if node not in self._values:
                variable, *children = self._nodes[node]
                by_variable.setdefault(variable, []).append(node)
                for next_one in (self._nodes[child][0] for child in children):
                    highest_parent[next_one] = min(highest_parent.get(next_one, variable), variable)
        pairs: dict[int, Pair] = {}
        variables = sorted(by_variable)
        for first, second in pairwise(variables):
            taken = any(pair.second == first for pair in pairs.values())
            if not taken and highest_parent[second] == first:
                odd = {self._odd_one(self._cofactors(node, second)) for node in by_variable[first]}
                if len(odd) == 1 and (position := odd.pop()) is not None:
                    pairs[first] = Pair(first, second, position < 2, position % 2 == 0)
        new: dict[int, int] = {}
        for node in below:
            variable, high, low = self._nodes[node]
            if pair := pairs.get(variable):
                cofactors = self._cofactors(node, pair.second)
                position = 2 * (not pair.a) + (not pair.b)
                high, low = cofactors[position], cofactors[position - 1]
            is_terminal = node in self._values
            new[node] = node if is_terminal else self._branch(variable, new[high], new[low])
        return new[root], list(pairs.values())

    def _cofactors(self, node: int, second: int) -> list[int]:
        return [each for child in self._nodes[node][1:] for each in self._children(child, second)]

    @staticmethod
    def _odd_one(cofactors: list[int]) -> int | None:
        counts = [cofactors.count(each) for each in cofactors]
        return counts.index(1) if 3 in counts else None

    def _children(self, node: int, variable: int) -> tuple[int, int]:
        return self._nodes[node][1:] if self._nodes[node][0] == variable else (node, node)

    def _below(self, root: int) -> list[int]:
        seen, stack = {root}, [root]
        while stack:
            new = set(self._nodes[stack.pop()][1:]) - seen
            seen |= new
            stack += new
        return sorted(seen)

    def _branch(self, variable: int, high: int, low: int) -> int:
        if high == low:
            return high
        node = self._numbers.setdefault((variable, high, low), len(self._nodes))
        if node == len(self._nodes):
            self._nodes.append((variable, high, low))
        return node

    def _apply(self, operation: Callable[[Fraction, Fraction], Fraction], a: int, b: int) -> int:
        a, b = min(a, b), max(a, b)
        if a == self.zero:
            return a if operation is operator.mul else b
        if a == self.one and operation is not operator.add:
            return b if operation is operator.mul else a
        if (result := self._results.get((operation, a, b))) is None:
            if len(self._results) > self._max_steps:
                raise TooLarge
            top = min(self._nodes[a][0], self._nodes[b][0])
            if top == _TERMINAL:
                result = self.constant(operation(self._values[a], self._values[b]))
            else:
                (a_high, a_low), (b_high, b_low) = self._children(a, top), self._children(b, top)
                high = self._apply(operation, a_high, b_high)
                result = self._branch(top, high, self._apply(operation, a_low, b_low))
            self._results[operation, a, b] = result
        return result
