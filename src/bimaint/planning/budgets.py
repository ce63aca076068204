"""Find the constraints that state a model's budgets, and read their two sides."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData

from bimaint.errors import ModelError
from bimaint.models import parts
from bimaint.planning.levels import active_rows
from bimaint.planning.system import leaves_in
from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.types import Component, Constraint, Expression, Model
from bimaint.solvers.form.decomposition import current_terms

_SUMS = (pe.SumExpression, pe.LinearExpression, pe.NPV_SumExpression)
_NEGATIONS = (pe.NegationExpression, pe.NPV_NegationExpression)


@dataclass(frozen=True, kw_only=True)
class BudgetUse:
    """What a budget's constraint says at a plan.

    Attributes:
        name: "time", "cost", a resource, or a name from `parts.name_budgets`.
        used: Everything that the constraint counts, be it repairs or not.
        available: The constraint's limit.
        is_param: Whether that limit is the value of `parts.available(model, name)`.
    """

    name: str
    used: float
    available: float
    is_param: bool = True


@dataclass(frozen=True, eq=False)
class BudgetRow:
    """A budget's constraint, as use ≤ limit."""

    constraint: Constraint
    use: Expression
    limit: Expression


def budget_rows(m: Model) -> dict[str, list[BudgetRow]]:
    """Return each budget's constraints: those that the model names, or that its Param limits."""
    params = {name: parts.available(m, name) for name in m.BUDGETS}
    named = getattr(m, "budget_rows", {})
    wanted = {id(param): name for name, param in params.items() if name not in named}
    found: dict[str, list[BudgetRow]] = {name: [] for name in (*params, *named)}
    for constraint in active_rows(m):
        # Walking a row of 10,000 terms takes longer than the rest of reading a plan.
        is_plain = id(limit := constraint.expr.args[-1]) in wanted
        for key in wanted.keys() & map(id, leaves_in(m, [limit if is_plain else constraint.expr])):
            if row := _limited_by(m, constraint, params[wanted[key]]):
                found[wanted[key]].append(row)
    for name, path in named.items():
        for constraint in _members(m, path):
            row = _limited_by(m, constraint, params[name]) if name in params else None
            found[name].append(row or BudgetRow(constraint, *constraint.expr.args[-2:]))
    return found


def read_budgets(m: Model, notes: list[str]) -> Iterator[BudgetUse]:
    """Yield each budget at the current values. `notes` tells of one that is no single row."""
    for name, rows in budget_rows(m).items():
        stated = pyo.value(parts.available(m, name)) if name in m.BUDGETS else math.nan
        sides = [(value_of(row.use), value_of(row.limit), row.constraint) for row in rows]
        # Rows that are each limited to a part of the budget say nothing about the whole.
        if len(sides) > 1 and name not in getattr(m, "budget_rows", {}):
            sides = [side for side in sides if side[1] == stated]
        if not sides:
            if stated != math.inf:
                notes.append(f"The {name} budget is left out: no one constraint has it as a limit.")
            continue
        used, limit, row = max(sides, key=lambda s: (s[0] > 0, s[0] - s[1], s[0]))
        if len(rows) > 1:
            notes.append(f"The {name} budget is that of {row.name}, the fullest of its rows.")
        yield BudgetUse(name=name, used=rounded(used), available=limit, is_param=limit == stated)


def value_of(expression: Expression) -> float:
    """Evaluate with one rounding. A lone Param keeps its type, so that 50 is not shown as 50.0."""
    is_param = isinstance(expression, ParamData)
    value: float = pyo.value(expression) if is_param else exact_sum(current_terms(expression))
    return value


def rounded(value: float) -> float:
    """Remove the noise of float sums, so that 0.1 + 0.2 is 0.3."""
    return float(value if value % 1 == 0 else f"{value:.15g}")


def _limited_by(m: Model, constraint: Constraint, param: Component) -> BudgetRow | None:
    """Split a row into use and limit. The terms with the Param are the limit, on either side."""
    if not isinstance(constraint.expr, pe.InequalityExpression | pe.RangedExpression):
        return None
    left, right = constraint.expr.args[-2:]
    if right is param:
        return BudgetRow(constraint, left, right)
    use, limit, stack = [], [], [(1, left), (-1, right)]
    while stack:
        sign, node = stack.pop()
        if not any(leaf is param for leaf in leaves_in(m, [node])):
            use.append(sign * node)
        elif type(node) in _SUMS:
            stack += [(sign, term) for term in node.args]
        elif type(node) in _NEGATIONS:
            stack.append((-sign, node.args[0]))
        elif type(node) is pe.MonomialTermExpression and type(node.args[0]) in _NEGATIONS:
            stack.append((-sign, node.args[0].args[0] * node.args[1]))
        elif node.is_named_expression_type():
            stack.append((sign, node.expr))
        elif sign > 0:
            return None
        else:
            limit.append(node)
    return BudgetRow(constraint, sum(use), sum(limit)) if limit else None


def _members(m: Model, path: str) -> list[Constraint]:
    component = m.find_component(path)
    if getattr(component, "ctype", None) is not pyo.Constraint:
        raise ModelError(f"name_budgets: the model has no constraint {path}")
    members = list(component.values()) if component.is_indexed() else [component]
    if any(member.equality for member in members):
        raise ModelError(f"name_budgets: {path} is an equation, and a budget is use <= limit")
    return [member for member in members if member.active]
