"""The nonlinear terms as one graph in which equal subexpressions are one node.

A modeller may write the same subexpression many times, as a recursion over a network does. Hash
consing finds them, and the graph then shows which small pieces have to be tabulated.
"""

from collections.abc import Callable, Iterable, Sequence

from pyomo.core.expr.numvalue import value

from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.evaluation import Formula, compile_formula
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.trees import NAMES, fold, is_operation, operation_name
from bimaint.solvers.tabulated import MAX_GROUP_OPTIONS
from bimaint.solvers.tabulated.groups import Domains, Partition
from bimaint.solvers.tabulated.products import product_behind

SMALL_TABLE = 2000
"""A subexpression with up to this many options is tabulated rather than taken apart."""

ARITHMETIC = ("sum", "prod", "neg")
_MAX_TABLE_VARIABLES = 100
_ON_SUMS = ("div", "pow", "log", "log10", "exp", "sqrt", "abs")
"""Operations that an outer function can hold, besides arithmetic and conditions."""


class Graph:
    """Nodes are numbered so that each comes after its arguments."""

    def __init__(self, symbols: Symbols) -> None:
        self.operation: list[str] = []
        self.arguments: list[tuple[int, ...]] = []
        self.constants: dict[int, float] = {}
        self.columns: dict[int, int] = {}
        self.support: list[frozenset[int] | None] = []
        """The columns of a node's variables; None if they are too many for a table."""
        self.position = symbols.position
        self.expressions: list[Expression] = []
        """Each node as it was first written."""
        self._numbers: dict[tuple[object, ...], int] = {}
        self._added: dict[int, tuple[int, Expression]] = {}
        """By `id`, which is unique only while the expression is kept."""

    def terms_of(self, row: Row) -> list[int]:
        """Return the nodes of a row's terms. Those of a product are its factors."""
        is_product = product_behind(row) is not None
        return [self.add(t.expression.args[0] if is_product else t.expression) for t in row.terms]

    def add(self, expression: Expression) -> int:
        node = fold(expression, self._leaf, self._operation, self._opens)
        self._added[id(expression)] = node, expression
        return node

    def formula(self, node: int) -> Formula:
        return compile_formula(self.expressions[node], self.position)

    def complemented(self, node: int) -> int | None:
        """Return x, if the node is 1 − x."""
        if self.operation[node] == "sum" and len(self.arguments[node]) == 2:
            one, other = sorted(self.arguments[node], key=lambda n: n not in self.constants)
            if self.constants.get(one) == 1 and self.operation[other] == "neg":
                return self.arguments[other][0]
        return None

    def varying(self, node: int) -> list[int]:
        """Return the arguments that hold a variable."""
        return [each for each in self.arguments[node] if self.support[each] != frozenset()]

    def factors(self, node: int) -> list[int]:
        """Return the varying factors. The first few of a long product form a node too."""
        chain = reachable([node], lambda n: self.varying(n) if self.operation[n] == "prod" else ())
        return [each for each in chain if self.operation[each] != "prod"]

    def _opens(self, node: Expression) -> bool:
        """A term without variables is opened too, since a float cannot hold 1 − 1e-20."""
        is_new = (type(node) in NAMES or is_operation(node)) and id(node) not in self._added
        return is_new and node.nargs() > 0

    def _leaf(self, leaf: Expression) -> int:
        if id(leaf) in self._added:
            return self._added[id(leaf)][0]
        if id(leaf) in self.position:
            return self._node(leaf, "variable", (), self.position[id(leaf)])
        return self._node(leaf, "constant", (), float(value(leaf)))

    def _operation(self, expression: Expression, arguments: list[int]) -> int:
        name = NAMES.get(type(expression)) or operation_name(expression)
        return self._node(expression, name, tuple(arguments), 0)

    def _node(
        self, expression: Expression, operation: str, arguments: tuple[int, ...], datum: float
    ) -> int:
        node = self._numbers.setdefault((operation, arguments, datum), len(self.operation))
        if node < len(self.operation):
            return node
        self.operation.append(operation)
        self.arguments.append(arguments)
        self.expressions.append(expression)
        support: frozenset[int] | None = frozenset()
        if operation == "constant":
            self.constants[node] = datum
        elif operation == "variable":
            self.columns[node], support = int(datum), frozenset([int(datum)])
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
    """Return the nodes under the roots, in order of first appearance."""
    seen: dict[int, None] = {}
    stack = list(roots)[::-1]
    while stack:
        if (node := stack.pop()) not in seen:
            seen[node] = None
            stack += list(children(node))[::-1]
    return list(seen)


def modules(roots: Sequence[int], children: Callable[[int], Iterable[int]]) -> set[int]:
    """Return the nodes whose descendants are reached only through them.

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


def small_tables(
    graph: Graph, roots: Sequence[int], domains: Domains, *, fine: bool = False
) -> list[list[int]]:
    """Return the sets of variables to tabulate together, for a function with these terms.

    If `fine`, no table is large, not even where an outer function can seldom take its place.
    """
    independent = modules(roots, graph.varying)

    def is_table(node: int) -> bool:
        support, operation = graph.support[node], graph.operation[node]
        # A small product inside a network is no table: its factors also meet others elsewhere.
        if support is None or (operation in ARITHMETIC and node not in independent):
            return False
        most = SMALL_TABLE if fine or operation in ARITHMETIC + _ON_SUMS else MAX_GROUP_OPTIONS
        one_level = len({domains.level[column] for column in support}) <= 1
        return len(support) == 1 or (one_level and domains.combinations(support) <= most)

    tables = []

    def parts(node: int) -> list[int]:
        if not is_table(node):
            return graph.factors(node) if graph.operation[node] == "prod" else graph.varying(node)
        tables.append(sorted(graph.support[node] or ()))
        return []

    reachable(roots, parts)
    if not fine:
        tables += _subsystems(graph, roots, domains)
    # A lone binary must not keep its group from those that it excludes.
    return [columns for columns in tables if len(columns) > 1]


def component_tables(
    graph: Graph, roots: Sequence[int], domains: Domains, apart: set[int]
) -> list[list[int]]:
    """Like `small_tables`, where those would overlap so much as to join the columns in `apart`.

    A subsystem in its first mission is small, but overlaps each component's whole history. So only
    the large factors among those columns count, each on its own. The small ones are functions of
    their tables.
    """
    products = list(map(graph.factors, roots))
    if len(roots) > 1 and min(map(len, products)) <= 2:  # They may be the cases of a pivot.
        return small_tables(graph, roots, domains, fine=True)
    tables = []
    for factor in dict.fromkeys(each for own in products for each in own):
        support = graph.support[factor]
        if support is None or apart.isdisjoint(support):
            tables += small_tables(graph, [factor], domains)
        elif domains.combinations(support) > SMALL_TABLE:
            tables += small_tables(graph, [factor], domains, fine=True)
    return tables


def _subsystems(graph: Graph, roots: Sequence[int], domains: Domains) -> list[list[int]]:
    """Return the variables of the factors, where the terms are products of small ones.

    The scenarios of a plant share their variables, so no factor is a module of their sum.
    """
    supports: set[frozenset[int]] = set()
    for root in roots:
        own = [graph.support[factor] for factor in graph.factors(root)]
        if len(own) > 2 and all(own):  # Two factors may be a pivot and the rest of a network.
            supports.update(filter(None, own))
    if not supports:
        return []
    joined, level = Partition(domains, list(map(sorted, supports))), domains.level
    return [
        columns
        for columns, size in zip(joined.members, joined.sizes, strict=True)
        if size <= 20 * SMALL_TABLE and level[columns[0]] == level[columns[-1]]
    ]
