"""Turn a polynomial in probabilities into a network's hazard, and a hazard back into a diagram."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from bimaint.decision_diagram import Builder, Diagram, TooLarge
from bimaint.solvers.base.types import Floats
from bimaint.solvers.tabulated.nonseparable.algebra import applied, argument_of, total
from bimaint.solvers.tabulated.nonseparable.curves import COMPLEMENT
from bimaint.solvers.tabulated.nonseparable.graph import Graph
from bimaint.solvers.tabulated.nonseparable.outer import Affine, NetworkHazard, Node, SeparableSum

_MAX_OPERANDS, _MAX_INCOHERENT = 300, 16


def network_hazard(
    graph: Graph, polynomial: Sequence[int], operands: Mapping[int, Node]
) -> Node | None:
    """Return −log of the polynomial, if it is a probability and linear in each operand.

    `polynomial` lists its sums and products, the root first. `operands` has each one's hazard, in
    order of first appearance.
    """
    uses = [each for node in polynomial for each in graph.arguments[node]]
    uses = [each for each in uses if each not in graph.constants]
    if len(set(uses)) == len(uses) or len(operands) > _MAX_OPERANDS:
        return None
    depth = dict.fromkeys([*polynomial, *operands], 0)
    for node in sorted(polynomial, reverse=True):
        for each in graph.arguments[node]:
            if each in depth:
                depth[each] = max(depth[each], depth[node] + (graph.operation[node] == "prod"))
    # Nested modules suit the order of appearance, and pivoting suits the order of depth.
    orders = dict.fromkeys([tuple(operands), tuple(sorted(operands, key=depth.__getitem__))])
    found = list(filter(None, (_reduced(graph, polynomial, operands, order) for order in orders)))
    if not found:
        return None
    diagram, hazards = min(found, key=lambda each: (len(each[1]), len(each[0].branches)))
    if not hazards or not all(0 <= value <= 1 for value in diagram.terminals):
        return None
    # A large diagram that is not monotone is a tree of outcomes, each with repairs of its own. Its
    # products are monotone, and so easier to bound.
    if len(hazards) > _MAX_INCOHERENT and 0 in diagram.directions:
        return None
    if len(hazards) == 1 and set(diagram.terminals) == {0, 1}:
        return hazards[0] if diagram.directions[0] > 0 else applied(COMPLEMENT, hazards[0])
    return NetworkHazard(diagram, hazards)


def _reduced(
    graph: Graph, polynomial: Sequence[int], operands: Mapping[int, Node], order: Sequence[int]
) -> tuple[Diagram, list[Node]] | None:
    builder = Builder()
    roots = {node: builder.variable(number) for number, node in enumerate(order)}
    holds = {node: 1 << number for number, node in enumerate(order)}
    try:
        for node in sorted(polynomial):
            operation, arguments = graph.operation[node], graph.arguments[node]
            masks = [holds.get(each, 0) for each in arguments]
            holds[node] = reduce(int.__or__, masks)
            if operation == "prod" and sum(masks) != holds[node]:
                return None
            parts = [
                roots[each] if each in roots else builder.constant(graph.constants[each])
                for each in arguments
            ]
            parts += [builder.constant(-1)] * (operation == "neg")
            roots[node] = reduce(builder.add if operation == "sum" else builder.multiply, parts)
    except (TooLarge, OverflowError, ValueError):  # the last two for a constant that is not finite
        return None
    root, hazards = roots[polynomial[0]], [operands[node] for node in order]
    while True:
        root, pairs = builder.reduce_pairs(root)
        if not pairs:
            diagram, variables = builder.diagram(root)
            return diagram, [hazards[variable] for variable in variables]
        for pair in pairs:
            both = (pair.a, hazards[pair.first]), (pair.b, hazards[pair.second])
            hazards[pair.first] = total(h if up else applied(COMPLEMENT, h) for up, h in both)


def as_diagram(hazard: Node, order: dict[int, int]) -> tuple[Diagram, dict[int, Floats]] | None:
    """Return the event as a diagram, and for each of its variables a group and a table of hazards.

    `order` gives the groups' positions, and gains the new ones. Constants are groups −1, −2, ...
    """
    builder = Builder()
    tables: dict[int, Floats] = {}

    def variable(group: int, table: Floats) -> int:
        if group in tables or table.min() < 0:
            raise TooLarge
        tables[group] = table
        return builder.variable(order.setdefault(group, len(order)))

    def event(node: Node) -> int:
        if opposite := argument_of(node, COMPLEMENT):
            return builder.complement(event(opposite))
        if isinstance(node, NetworkHazard):
            operands = [event(each) for each in node.arguments]
            nodes = [builder.constant(value) for value in node.diagram.terminals]
            for number, high, low in node.diagram.branches:
                up = builder.multiply(operands[number], nodes[high])
                down = builder.multiply(builder.complement(operands[number]), nodes[low])
                nodes.append(builder.add(up, down))
            return nodes[-1]
        if isinstance(node, SeparableSum) and not node.columns:
            parts = [variable(group, table) for group, table in node.tables.items()]
        elif isinstance(node, Affine) and set(node.weights) == {1.0}:
            parts = [event(each) for each in node.arguments]
        else:
            raise TooLarge
        if node.constant:
            parts.append(variable(min([0, *tables]) - 1, np.array([node.constant])))
        return reduce(builder.multiply, parts, builder.one)

    try:
        diagram, used = builder.diagram(event(hazard))
    except TooLarge:
        return None
    groups = list(order)
    return diagram, {groups[number]: tables[groups[number]] for number in used}


def is_same_event(one: Node, other: Node) -> bool:
    """Tell whether two hazards have the same diagram over the same tables."""
    order: dict[int, int] = {}
    a, b = as_diagram(one, order), as_diagram(other, order)
    if a is None or b is None or a[0] != b[0] or list(a[1]) != list(b[1]):
        return False
    return all(map(np.array_equal, a[1].values(), b[1].values()))
