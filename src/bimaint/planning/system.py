"""Find the expression that is a model's system reliability, and take reliabilities apart."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, product
from typing import TypeAlias

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.param import ScalarParam
from pyomo.core.expr.numvalue import native_types

from bimaint.models.declarations import Name, system_of
from bimaint.planning.levels import active_rows, objective_of
from bimaint.solvers.base.types import Component, Expression, Model
from bimaint.solvers.form.decomposition import factors_of
from bimaint.solvers.form.trees import operations

_Polynomial: TypeAlias = dict[frozenset[Name], float]
"""The coefficient of each product of subsystems' reliabilities."""

_LINEAR = (pe.LinearExpression, pe.MonomialTermExpression)
_MOST_TERMS = 250
"""Of a polynomial. Testing whether it is a probability takes the square of this many steps."""
_MOST_DEPTH = 50
"""Of sums within sums, each of which takes frames of Python's stack."""


def system_reliability(m: Model) -> Expression | None:
    """`R_system`, or the system that the goal spells out.

    None if the model joins the subsystems in some other way, without saying that it is the system.
    """
    if _declares_system(m) or not is_series(m, system_factors(m)):
        return system_of(m)
    if (goal := objective_of(m)) is not None and (stated := system_in_goal(m, goal)) is not None:
        return stated
    statement = statement_of(m)
    is_mixed = any(_mixes_subsystems(m, expression) for expression in statement)
    return None if is_mixed and id(m.R_system) not in components_in(m, statement) else system_of(m)


def system_in_goal(m: Model, objective: Component) -> Expression | None:
    """The goal as a reliability, if it is the chance that the whole system works, or fails.

    It may hold products, complements and polynomials, as in 1 − (1 − A)(1 − B) or A + B − AB.
    """
    maximised = objective.sense == pyo.maximize
    subsystems, stack = [], [(objective.expr, maximised)]
    while stack:
        node, rises = stack.pop()
        for factor in factors_in(m, node):
            if is_subsystem(m, factor) and rises:
                subsystems.append(factor.index())
            elif (inner := complemented(m, factor)) is not None:
                stack.append((inner, not rises))
            elif names := _of_event(_expanded(m, factor), rises):
                subsystems += names
            else:
                return None
    if not len(subsystems) == len(set(subsystems)) == len(m.R) or _declares_system(m):
        return None
    inner = objective.expr if maximised else complemented(m, objective.expr)
    return 1 - objective.expr if inner is None else inner


def system_factors(m: Model, system: Expression | None = None) -> list[Expression]:
    """Of this system's reliability; by default of `R_system`."""
    system = system_of(m) if system is None else system
    return factors_in(m, system.expr if system is m.R_system else system)


def structure_of(m: Model) -> str | None:
    """None too if the file uses that name for something else."""
    text = m.structure.value if type(m.structure) is ScalarParam else None
    return text if isinstance(text, str) and text else None


def is_series(m: Model, factors: list[Expression]) -> bool:
    """Whether these are every subsystem's reliability, once each."""
    each_once = len(factors) == len(set(map(id, factors))) == len(m.R)
    return each_once and all(is_subsystem(m, factor) for factor in factors)


def is_subsystem(m: Model, node: Expression) -> bool:
    return type(node) is ExpressionData and node.parent_component() is m.R


def statement_of(m: Model) -> list[Expression]:
    """The active objectives and constraints, but for the target's, which every model has."""
    objectives = m.component_data_objects(pyo.Objective, active=True)
    target = m.component("meets_target")
    return [part.expr for part in (*objectives, *active_rows(m)) if part is not target]


def components_in(m: Model, expressions: Iterable[Expression]) -> set[int]:
    """The `id` of each component that they use. `R` and `R_system` are not looked into."""
    return {id(leaf.parent_component()) for leaf in leaves_in(m, expressions)}


def leaves_in(m: Model, expressions: Iterable[Expression]) -> Iterator[Component]:
    """Their variables, mutable Params and reliabilities."""
    roots, opens = list(expressions), partial(_opens, m)
    below = (argument for node in operations(*roots, opens=opens) for argument in node.args)
    for node in chain(roots, below):
        if type(node) not in native_types and node.is_component_type() and not opens(node):
            yield node


def factors_in(m: Model, expression: Expression) -> list[Expression]:
    """The factors of a product, without any 1. `R` and `R_system` are not looked into."""
    factors = factors_of(expression, partial(_opens, m))
    return [factor for factor in factors if type(factor) not in native_types or factor != 1]


def _opens(m: Model, node: Expression) -> bool:
    """Tell whether the node has arguments, be they only Params, and is no reliability."""
    has_arguments = type(node) not in native_types and node.is_expression_type()
    return has_arguments and node is not m.R_system and not is_subsystem(m, node)


def complemented(m: Model, expression: Expression) -> Expression | None:
    """P, if the expression is 1 − P."""
    factors = factors_in(m, expression)
    if len(factors) == 1 and type(factors[0]) is pe.SumExpression and factors[0].nargs() == 2:
        for one, other in (factors[0].args, factors[0].args[::-1]):
            if type(one) in native_types and one == 1 and type(other) is pe.NegationExpression:
                return other.args[0]
    return None


def _declares_system(m: Model) -> bool:
    return m.component("defines_system") is not None or structure_of(m) is not None


def _expanded(m: Model, node: Expression, depth: int = 0) -> _Polynomial | None:
    """None unless it is a short polynomial in the subsystems' reliabilities, with no square."""
    total: _Polynomial = {frozenset(): 1}
    for factor in factors_in(m, node):
        if type(factor) in native_types:
            terms = [{frozenset[Name](): factor}]
        elif is_subsystem(m, factor):
            terms = [{frozenset([factor.index()]): 1}]
        elif type(factor) in (pe.SumExpression, pe.NegationExpression) and depth < _MOST_DEPTH:
            terms = []
            for part in factor.args:
                if (term := _expanded(m, part, depth + 1)) is None:
                    return None
                terms.append(term)
        else:
            return None
        sign = -1 if type(factor) is pe.NegationExpression else 1
        own = _collected((names, sign * c) for term in terms for names, c in term.items())
        if any(one & other for one, other in product(total, own)):
            return None
        if len(total := _times(total, own)) > _MOST_TERMS:
            return None
    return total


def _times(one: _Polynomial, other: _Polynomial) -> _Polynomial:
    """Where each reliability is 0 or 1, and so its own square."""
    return _collected((a | b, c * d) for (a, c), (b, d) in product(one.items(), other.items()))


def _collected(terms: Iterable[tuple[frozenset[Name], float]]) -> _Polynomial:
    sums: _Polynomial = {}
    for names, coefficient in terms:
        sums[names] = sums.get(names, 0) + coefficient
    return {names: coefficient for names, coefficient in sums.items() if coefficient}


def _of_event(polynomial: _Polynomial | None, rises: bool) -> frozenset[Name]:
    """Its subsystems, if it is the chance that they work as a system (or fail, unless `rises`).

    A chance is 0 or 1 wherever each subsystem surely works or fails, so it is its own square.
    """
    if polynomial is None or _times(polynomial, polynomial) != polynomial:
        return frozenset()
    all_work, all_fail = sum(polynomial.values()), polynomial.get(frozenset(), 0)
    is_system = (all_work, all_fail) == (rises, not rises)
    return frozenset[Name]().union(*polynomial if is_system else ())


def _mixes_subsystems(m: Model, expression: Expression) -> bool:
    """Whether subsystems are joined other than by products and sums of disjoint products."""
    mixed = False
    known: dict[int, set[Name]] = {}

    def subsystems_in(node: Expression) -> set[Name]:
        nonlocal mixed
        if type(node) in native_types or type(node) in _LINEAR or not node.is_expression_type():
            return set()
        if is_subsystem(m, node):
            return {node.index()}
        if node is m.R_system or id(node) in known:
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
