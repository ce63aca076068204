"""Derive the Karush-Kuhn-Tucker conditions of one optimisation problem.

With σ = 1 to minimise and −1 to maximise, the Lagrangian is

    σ·objective − Σ multiplier·slack + Σ free multiplier·(right-hand side − body)

as in Pyomo's `core.kkt`. Integrality is ignored, and nothing here says whether the conditions are
necessary or sufficient.
"""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import as_numeric, is_constant, is_potentially_variable

from bimaint.errors import ModelError
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.types import Component, Constraint, Expression, Model, Variable
from bimaint.solvers.form.gradient import NotDifferentiable, gradient, total

Multipliers: TypeAlias = Variable | tuple[Variable | None, Variable | None]
"""An equality's multiplier, or (lower, upper) with None for a side that is absent."""


@dataclass(eq=False)
class Conditions:
    sense: int
    own: set[int]
    """The `id` of each variable that the problem decides."""
    pairs: list[tuple[Variable, Expression]] = field(default_factory=list)
    """Each multiplier ≥ 0 with the slack ≥ 0 that it complements."""
    multipliers: dict[int, Multipliers] = field(default_factory=dict)
    """Those of each constraint and of each variable's bounds, by its `id`."""

    def price(self, constraint: Constraint) -> Expression:
        """Return the rate at which the best objective changes with the right-hand side."""
        return (
            self.sense * price_sign(constraint, self.own) * _net(self.multipliers[id(constraint)])
        )


def price_sign(constraint: Constraint, own: Container[int]) -> int:
    """Return 1 if raising the right-hand side raises the limits of Pyomo's `body`, else −1.

    The right-hand side is the one without the follower's variables, whose `id`s are `own`. Pyomo
    stores `y >= 120 - x` as `120 - x <= y` and takes 120 − x − y for its body, whereas the body of
    `y + x >= 120` is y + x. With such variables on both sides, Pyomo's reading stands.
    """
    sides = constraint.expr.args
    if len(sides) != 2 or not all(map(is_potentially_variable, sides)):
        return 1
    left, right = (any(id(v) in own for v in variables_in([side])) for side in sides)
    return -1 if right and not left else 1


def derive(
    variables: list[Variable],
    objective: Expression,
    sense: int,
    constraints: Iterable[Constraint],
    block: Model,
) -> Conditions:
    """Build the multipliers and the stationarity rows on the empty, constructed `block`.

    Variables that are not listed are parameters. The constraints are left alone.

    Raises:
        ModelError: the objective or a constraint cannot be differentiated.
    """
    terms: dict[int, list[Expression]] = {id(variable): [] for variable in variables}
    for key, slope in _gradient(objective, terms, objective).items():
        terms[key].append(int(sense) * slope)

    block.multiplier = pyo.VarList(domain=pyo.NonNegativeReals)
    block.free_multiplier = pyo.VarList()
    block.stationarity = pyo.ConstraintList()
    conditions = Conditions(int(sense), set(terms))

    for constraint in constraints:
        lower, body, upper = _sides(constraint)
        slopes = _gradient(body, terms, constraint)
        if constraint.equality:
            multipliers = block.free_multiplier.add()
        else:
            multipliers = _add_pairs(conditions, block, lower, body, upper)
        conditions.multipliers[id(constraint)] = multipliers
        weight = -_net(multipliers)
        for key, slope in slopes.items():
            terms[key].append(slope * weight)

    for variable in variables:
        check_time()
        multipliers = _add_pairs(conditions, block, variable.lower, variable, variable.upper)
        conditions.multipliers[id(variable)] = multipliers
        derivative = total([*terms[id(variable)], -_net(multipliers)])
        # Built directly because `==` would turn a constant derivative into a bool.
        block.stationarity.add(pe.EqualityExpression((as_numeric(derivative), 0)))
    return conditions


def _add_pairs(
    conditions: Conditions,
    block: Model,
    lower: Expression,
    body: Expression,
    upper: Expression,
) -> Multipliers:
    def add(limit: Expression, sign: int) -> Variable | None:
        if limit is None or math.isinf(pyo.value(limit)):
            return None
        if is_constant(slack := body - limit if sign < 0 else limit - body):
            return None
        multiplier: Variable = block.multiplier.add()
        conditions.pairs.append((multiplier, slack))
        return multiplier

    return add(lower, -1), add(upper, 1)


def _net(multipliers: Multipliers) -> Expression:
    if not isinstance(multipliers, tuple):
        return multipliers
    lower, upper = (0 if multiplier is None else multiplier for multiplier in multipliers)
    return lower - upper


def _sides(constraint: Constraint) -> tuple[Expression, Expression, Expression]:
    try:
        return constraint.to_bounded_expression()
    except ValueError:
        raise ModelError(
            f"{constraint.name} is a range with a variable limit: write it as two constraints"
        ) from None


def _gradient(
    expression: Expression, wanted: Container[int], owner: Component
) -> dict[int, Expression]:
    try:
        return gradient(expression, wanted)
    except NotDifferentiable as operation:
        name = owner.name if hasattr(owner, "parent_block") else "the follower's objective"
        raise ModelError(
            f"{name} applies {operation} to a follower's variable, so it "
            "has no derivative for the KKT conditions: restate it with extra variables"
        ) from None
