"""Find the expression that is a model's system reliability, and take reliabilities apart."""

from collections.abc import Iterable, Iterator
from functools import partial, reduce
from itertools import chain
from typing import TypeAlias

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.param import ScalarParam
from pyomo.core.expr.numvalue import native_types

from bimaint.decision_diagram import Builder, TooLarge
from bimaint.models.declarations import Name, system_of
from bimaint.planning.levels import active_rows, objective_of
from bimaint.solvers.base.types import Component, Expression, Model
from bimaint.solvers.form.decomposition import factors_of
from bimaint.solvers.form.trees import NAMES, fold, operations

_Part: TypeAlias = tuple[int, set[Name]]
"""The decision diagram of a part of an expression, and the subsystems in it."""

_LINEAR = (pe.LinearExpression, pe.MonomialTermExpression)


class _NoEvent(Exception):
    """The expression is not linear in each subsystem's reliability, or holds something else."""


def system_reliability(m: Model) -> Expression | None:
    """Return `R_system`, or the system that the goal spells out.

    None if the model joins the subsystems in some other way, without saying that it is the system.
    """
    if _declares_system(m) or not is_series(m, system_factors(m)):
        return system_of(m)
    if (stated := system_in_goal(m, objective_of(m))) is not None:
        return stated
    statement = statement_of(m)
    is_mixed = any(_mixes_subsystems(m, expression) for expression in statement)
    return None if is_mixed and m.R_system not in components_in(m, statement) else system_of(m)


def system_in_goal(m: Model, objective: Component | None) -> Expression | None:
    """Return the goal as a reliability, if it is the chance that the system works, or fails.

    It may hold products, complements and polynomials, as in 1 − (1 − A)(1 − B) or A + B − AB.
    """
    if objective is None or _declares_system(m):
        return None
    maximised = objective.sense == pyo.maximize
    subsystems, stack = [], [(objective.expr, maximised)]
    while stack:
        node, rises = stack.pop()
        for factor in factors_in(m, node):
            if is_subsystem(m, factor) and rises:
                subsystems.append(factor.index())
            elif (inner := complemented(m, factor)) is not None:
                stack.append((inner, not rises))
            elif names := _subsystems_of_event(m, factor, rises):
                subsystems += names
            else:
                return None
    if not len(subsystems) == len(set(subsystems)) == len(m.R):
        return None
    inner = objective.expr if maximised else complemented(m, objective.expr)
    return 1 - objective.expr if inner is None else inner


def system_factors(m: Model, system: Expression | None = None) -> list[Expression]:
    """Return the factors of this system's reliability, by default of `R_system`."""
    system = system_of(m) if system is None else system
    return factors_in(m, system.expr if system is m.R_system else system)


def structure_of(m: Model) -> str | None:
    """Return the plant's structure, or None if it has none or the file uses that name otherwise."""
    text = m.structure.value if type(m.structure) is ScalarParam else None
    return text if isinstance(text, str) and text else None


def is_series(m: Model, factors: list[Expression]) -> bool:
    """Tell whether these are every subsystem's reliability, once each."""
    each_once = len(factors) == len(set(map(id, factors))) == len(m.R)
    return each_once and all(is_subsystem(m, factor) for factor in factors)


def is_subsystem(m: Model, node: Expression) -> bool:
    return type(node) is ExpressionData and node.parent_component() is m.R


def statement_of(m: Model) -> list[Expression]:
    """Return the active objectives and constraints, but not the target's, which every model has."""
    objectives = m.component_data_objects(pyo.Objective, active=True)
    target = m.component("meets_target")
    return [part.expr for part in (*objectives, *active_rows(m)) if part is not target]


def components_in(m: Model, expressions: Iterable[Expression]) -> ComponentSet:
    """Return the components in these expressions. `R` and `R_system` are not looked into."""
    return ComponentSet(leaf.parent_component() for leaf in leaves_in(m, expressions))


def leaves_in(m: Model, expressions: Iterable[Expression]) -> Iterator[Component]:
    """Yield the variables, mutable Params and reliabilities in these expressions."""
    roots, opens = list(expressions), partial(_opens, m)
    below = (argument for node in operations(*roots, opens=opens) for argument in node.args)
    for node in chain(roots, below):
        if type(node) not in native_types and node.is_component_type() and not opens(node):
            yield node


def factors_in(m: Model, expression: Expression) -> list[Expression]:
    """Return a product's factors, without any 1. `R` and `R_system` are not looked into."""
    factors = factors_of(expression, partial(_opens, m))
    return [factor for factor in factors if type(factor) not in native_types or factor != 1]


def _opens(m: Model, node: Expression) -> bool:
    """Tell whether the node has arguments, be they only Params, and is no reliability."""
    has_arguments = type(node) not in native_types and node.is_expression_type()
    return has_arguments and node is not m.R_system and not is_subsystem(m, node)


def complemented(m: Model, expression: Expression) -> Expression | None:
    """Return P if the expression is 1 − P."""
    factors = factors_in(m, expression)
    if len(factors) == 1 and type(factors[0]) is pe.SumExpression and factors[0].nargs() == 2:
        for one, other in (factors[0].args, factors[0].args[::-1]):
            if type(one) in native_types and one == 1 and type(other) is pe.NegationExpression:
                return other.args[0]
    return None


def _declares_system(m: Model) -> bool:
    return m.component("defines_system") is not None or structure_of(m) is not None


def _subsystems_of_event(m: Model, expression: Expression, rises: bool) -> list[Name]:
    """Return its subsystems, if it is the chance that they work as a system (fail, unless `rises`).

    Such a chance is linear in each reliability, and is 0 or 1 wherever each of them is.
    """
    builder, numbers = Builder(), dict[Name, int]()

    def leaf(node: Expression) -> _Part:
        if type(node) in native_types:
            return builder.constant(node), set()
        if not is_subsystem(m, node):
            raise _NoEvent
        return builder.variable(numbers.setdefault(node.index(), len(numbers))), {node.index()}

    def combine(node: Expression, parts: list[_Part]) -> _Part:
        operation, roots = NAMES.get(type(node)), [root for root, _ in parts]
        names = [name for _, own in parts for name in own]
        if operation == "neg":
            return builder.multiply(builder.constant(-1), *roots), set(names)
        if operation == "sum":
            return reduce(builder.add, roots), set(names)
        if operation == "prod" and len(names) == len(set(names)):
            return builder.multiply(*roots), set(names)
        raise _NoEvent

    try:
        diagram, _ = builder.diagram(fold(expression, leaf, combine, partial(_opens, m))[0])
        is_monotone = diagram.directions == [1 if rises else -1] * len(numbers)
    except (_NoEvent, TooLarge, RecursionError):
        return []
    return list(numbers) if is_monotone and set(diagram.terminals) == {0, 1} else []


def _mixes_subsystems(m: Model, expression: Expression) -> bool:
    """Tell whether subsystems are joined other than by products and sums of disjoint products."""
    mixed = False
    known: dict[int, set[Name]] = {}

    def subsystems_in(node: Expression) -> set[Name]:
        nonlocal mixed
        if is_subsystem(m, node):
            return {node.index()}
        if type(node) in _LINEAR or id(node) in known or not _opens(m, node):
            return known.get(id(node), set())
        is_product = type(node) is pe.ProductExpression
        members = factors_in(m, node) if is_product else node.args
        held = [(member, names) for member in members if (names := subsystems_in(member))]
        known[id(node)] = every = set().union(*(names for _, names in held))
        if len(held) > 1 and is_product:
            mixed |= len(every) > 1 and not all(is_subsystem(m, member) for member, _ in held)
        elif len(held) > 1 and type(node) is pe.SumExpression:
            sizes = [len(names) for _, names in held]
            mixed |= max(sizes) > 1 and sum(sizes) > len(every)
        return every

    try:
        subsystems_in(expression)
    except RecursionError:
        return True
    return mixed
