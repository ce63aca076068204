"""Walk Pyomo's expression trees, without recursion, and visit a shared part only once."""

from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeVar

import pyomo.core.expr as pe
from pyomo.core.expr.numvalue import native_types

from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.types import Expression

NodeTest: TypeAlias = Callable[[Expression], bool]
_Value = TypeVar("_Value")

_NODES_BETWEEN_CHECKS = 256

NAMES = {
    pe.SumExpression: "sum",
    pe.LinearExpression: "sum",
    pe.ProductExpression: "prod",
    pe.MonomialTermExpression: "prod",
    pe.DivisionExpression: "div",
    pe.PowExpression: "pow",
    pe.NegationExpression: "neg",
    pe.NPV_SumExpression: "sum",
    pe.NPV_ProductExpression: "prod",
    pe.NPV_DivisionExpression: "div",
    pe.NPV_PowExpression: "pow",
    pe.NPV_NegationExpression: "neg",
    pe.Expr_ifExpression: "if",
    pe.EqualityExpression: "==",
    pe.numeric_expr.MaxExpression: "max",
    pe.numeric_expr.MinExpression: "min",
}


def is_operation(node: Expression) -> bool:
    """Tell whether the node is no leaf. Leaves are variables, and whatever holds no variable."""
    return (
        type(node) not in native_types
        and node.is_expression_type()
        and node.is_potentially_variable()
    )


def operation_name(node: Expression) -> str:
    """Return one of `NAMES`, "<", "<=", a function's name such as "exp", "named" or "unknown".

    The name of a leaf is empty.
    """
    if not is_operation(node):
        return ""
    if type(node) in NAMES:
        return NAMES[type(node)]
    if isinstance(node, pe.InequalityExpression):
        return "<" if node.strict else "<="
    if isinstance(node, pe.UnaryFunctionExpression):
        return str(node.getname())
    return "named" if node.is_named_expression_type() else "unknown"


def unnamed(node: Expression) -> Expression:
    """Return what a named Expression stands for, or else the node itself."""
    while operation_name(node) == "named":
        node = node.expr
    return node


def operations(*expressions: Expression, opens: NodeTest = is_operation) -> Iterator[Expression]:
    """Yield each node that is no leaf, once, and after its arguments.

    Args:
        opens: tells which nodes are looked into. The others count as leaves.
    """
    stack, seen = [(expression, False) for expression in expressions], set[int]()
    while stack:
        node, finished = stack.pop()
        if finished:
            yield node
        elif id(node) not in seen and opens(node):
            if not len(seen) % _NODES_BETWEEN_CHECKS:
                check_time()
            seen.add(id(node))
            stack.append((node, True))
            stack += [(argument, False) for argument in node.args]


def fold(
    expression: Expression,
    leaf: Callable[[Expression], _Value],
    combine: Callable[[Expression, list[_Value]], _Value],
    opens: NodeTest = is_operation,
) -> _Value:
    """Compute a value from the leaves up: `combine` gets an operation and its arguments' values.

    A named Expression has the value of what it stands for.
    """
    done: dict[int, _Value] = {}
    for node in operations(expression, opens=opens):
        values = [done[id(a)] if id(a) in done else leaf(a) for a in node.args]
        done[id(node)] = values[0] if node.is_named_expression_type() else combine(node, values)
    return done[id(expression)] if done else leaf(expression)


def rewritten(expression: Expression, rule: Callable[[Expression], Expression]) -> Expression:
    """Apply `rule` to each operation, from the leaves up. What it leaves alone stays shared."""
    return fold(expression, lambda leaf: leaf, lambda node, new: rule(with_arguments(node, new)))


def with_arguments(node: Expression, arguments: list[Expression]) -> Expression:
    """Return the same operation on these arguments: the node itself, if they are its own."""
    if all(new is unnamed(old) for new, old in zip(arguments, node.args, strict=True)):
        return node
    return node.create_node_with_local_data(tuple(arguments))
