"""The nonlinear terms as one graph in which equal subexpressions are one node.

A modeller may write the same subexpression many times, as a recursion over a network does. Hash
consing finds them, and the graph then shows which small pieces have to be tabulated.
"""

from collections.abc import Callable, Iterable, Sequence

from bimaint.solvers.form.evaluation import Formula
from bimaint.solvers.tabulated import MAX_GROUP_OPTIONS
from bimaint.solvers.tabulated.domains import Domains

SMALL_TABLE = 2000
"""A subexpression with up to this many options is tabulated rather than taken apart."""

ARITHMETIC = ("sum", "prod", "neg")
_MAX_TABLE_VARIABLES = 100
_ON_SUMS = ("div", "pow", "log", "log10", "exp", "sqrt", "abs")
"""Operations that an outer function can hold, besides arithmetic and conditions."""


class Graph:
    """Nodes are numbered so that each comes after its arguments."""

    def __init__(self) -> None:
        self.operation: list[str] = []
        self.arguments: list[tuple[int, ...]] = []
        self.constants: dict[int, float] = {}
        self.places: dict[int, int] = {}
        self.support: list[frozenset[int] | None] = []
        """The places of a node's variables; None if they are too many for a table."""
        self._numbers: dict[tuple[object, ...], int] = {}

    def add(self, term: Formula) -> int:
        stack: list[int] = []
        results: list[int] = []
        constants = iter(term.constants)
        for step in term.steps:
            if step is None:
                node = self.constant(next(constants))
            elif type(step) is int:
                node = self._node("variable", (), term.places[step])
            elif step[0] == "again":
                node = results[step[1]]
            else:
                start = len(stack) - step[1]
                node = self.apply(step[0], stack[start:])
                del stack[start:]
            stack.append(node)
            results.append(node)
        return stack[0]

    def constant(self, value: float) -> int:
        return self._node("constant", (), float(value))

    def apply(self, operation: str, arguments: Sequence[int]) -> int:
        return self._node(operation, tuple(arguments), 0) if arguments else self.constant(0.0)

    def as_term(self, root: int) -> Formula:
        steps: list[object] = []
        constants: list[float] = []
        slots: dict[int, int] = {}
        done: dict[int, int] = {}
        stack = [(root, False)]
        while stack:
            node, is_ready = stack.pop()
            if node in self.constants:
                steps.append(None)
                constants.append(self.constants[node])
            elif node in self.places:
                steps.append(slots.setdefault(self.places[node], len(slots)))
            elif node in done:
                steps.append(("again", done[node]))
            elif is_ready:
                done[node] = len(steps)
                steps.append((self.operation[node], len(self.arguments[node])))
            else:
                stack += [(node, True), *((each, False) for each in self.arguments[node][::-1])]
        return Formula(tuple(steps), constants, list(slots))

    def complemented(self, node: int) -> int | None:
        """x, if the node is 1 − x."""
        if self.operation[node] == "sum" and len(self.arguments[node]) == 2:
            one, other = sorted(self.arguments[node], key=lambda n: n not in self.constants)
            if self.constants.get(one) == 1 and self.operation[other] == "neg":
                return self.arguments[other][0]
        return None

    def _node(self, operation: str, arguments: tuple[int, ...], datum: float) -> int:
        node = self._numbers.setdefault((operation, arguments, datum), len(self.operation))
        if node < len(self.operation):
            return node
        self.operation.append(operation)
        self.arguments.append(arguments)
        support: frozenset[int] | None = frozenset()
        if operation == "constant":
            self.constants[node] = datum
        elif operation == "variable":
            self.places[node], support = int(datum), frozenset([int(datum)])
        for part in (self.support[each] for each in arguments):
            if (
                support is None
                or part is None
                or len(support) + len(part) > 2 * _MAX_TABLE_VARIABLES
            ):
                support = None
                break
            support = support | part if support else part
        self.support.append(support)
        return node


def reachable(roots: Iterable[int], children: Callable[[int], Iterable[int]]) -> list[int]:
    """In order of first appearance."""
    seen: dict[int, None] = {}
    stack = list(roots)[::-1]
    while stack:
        if (node := stack.pop()) not in seen:
            seen[node] = None
            stack += list(children(node))[::-1]
    return list(seen)


def modules(roots: Sequence[int], children: Callable[[int], Iterable[int]]) -> set[int]:
    """The nodes whose descendants are reached only through them.

    This is Dutuit and Rauzy's test for fault trees: in a depth-first walk, every visit to a
    descendant of a module falls between entering the module and leaving it.
    """
    first: dict[int, int] = {}
    last: dict[int, int] = {}
    left: dict[int, int] = {}
    stack, clock = [(root, False) for root in roots], 0
    while stack:
        (node, is_leaving), clock = stack.pop(), clock + 1
        last[node] = clock
        if is_leaving:
            left[node] = clock
        elif node not in first:
            first[node] = clock
            stack += [(node, True), *((child, False) for child in children(node))]
    found = set()
    visits: dict[int, tuple[int, int]] = {}
    for node, leaving in left.items():
        below = [visits[child] for child in children(node)]
        earliest = min((start for start, _ in below), default=leaving)
        latest = max((end for _, end in below), default=0)
        if first[node] < earliest and latest < leaving:
            found.add(node)
        visits[node] = min(earliest, first[node]), max(latest, last[node])
    return found


def small_tables(graph: Graph, roots: Sequence[int], domains: Domains) -> list[list[int]]:
    """The sets of variables to tabulate together, for a function with these terms."""

    def varying(node: int) -> list[int]:
        return [each for each in graph.arguments[node] if graph.support[each] != frozenset()]

    independent = modules(roots, varying)

    def is_table(node: int) -> bool:
        support, operation = graph.support[node], graph.operation[node]
        # A small product inside a network is no table: its factors also meet others elsewhere.
        if support is None or (operation in ARITHMETIC and node not in independent):
            return False
        most = SMALL_TABLE if operation in ARITHMETIC + _ON_SUMS else MAX_GROUP_OPTIONS
        one_level = len({domains.level[place] for place in support}) <= 1
        return len(support) == 1 or (one_level and domains.combinations(support) <= most)

    def factors(node: int) -> list[int]:
        """The first few factors of a long product form a node too, but no table."""
        chain = reachable([node], lambda n: varying(n) if graph.operation[n] == "prod" else ())
        return [each for each in chain if graph.operation[each] != "prod"]

    tables = []

    def parts(node: int) -> list[int]:
        if not is_table(node):
            return factors(node) if graph.operation[node] == "prod" else varying(node)
        tables.append(sorted(graph.support[node] or ()))
        return []

    reachable(roots, parts)
    return tables
