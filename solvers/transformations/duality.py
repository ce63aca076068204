"""`TransformationFactory("bimaint.duality")`: the single-level model that `solve` would build."""

import math
from typing import get_args

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from bimaint.errors import InputError, ModelError
from bimaint.solvers.backends.milp import finite
from bimaint.solvers.base.follower import stand_down
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Component, Expression, Model, Variable
from bimaint.solvers.methods.duality.polynomials import Polynomial, degree, scaled, substitute
from bimaint.solvers.methods.duality.program import Role
from bimaint.solvers.methods.duality.reformulation import Reformulation, reformulate
from bimaint.solvers.transformations.kkt import problem_to_transform, read_options

__all__ = ["DualityTransformation"]


class DualityTransformation(pyo.Transformation):
    """Replaces linear and convex quadratic followers by one equivalent level, in `model.duality`.

    The new block holds every row and the objective; the originals are deactivated. Parameters are
    taken at their current values, because the derived bounds depend on them.

    Options of `apply_to` and `create_using`:
        keep_replies: True by default. With False, a follower of which the leader sees only the best
            value is replaced by its dual, so its variables do not receive its reply, and
            `get_dual` is not available.
        block_name: the name of the new block.
    """

    def _apply_to(self, model: Model, **given: object) -> None:
        options = read_options("duality", given, keep_replies=True, block_name="duality")
        keep_replies, block_name = options["keep_replies"], str(options["block_name"])
        if not isinstance(keep_replies, bool):
            raise InputError(f"keep_replies must be True or False, not {keep_replies!r}")
        problem = problem_to_transform(model, block_name)
        if problem.leader.complementarities:
            name = problem.leader.complementarities[0].name
            raise ModelError(f"{name} is a Complementarity: apply an mpec transformation first")
        try:
            reformulation = reformulate(
                problem, Run(), keep_replies=keep_replies, given_bounds=True
            )
        except Declined as reason:
            raise ModelError(f"bimaint.duality does not apply: {reason}") from None

        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        model.add_component(block_name, block := pyo.Block())
        duals = _Writer(reformulation, block).write()
        if keep_replies:
            model.private_data().setdefault("duals", ComponentMap()).update(duals)
        for follower in problem.followers:
            stand_down(follower.block)
        for part in (*objectives, *(c for level in problem.levels for c in level.constraints)):
            part.deactivate()

    def get_dual(self, model: Model, component: Component) -> Expression:
        """The price of a follower's constraint, or the reduced cost of its variable.

        Args:
            model: the transformed model.
            component: one constraint or one variable of a follower in it.

        Returns:
            An expression in the multipliers: the rate at which the follower's best objective
            changes with the right-hand side, or with the variable's bound. It is 0 where another
            constraint makes this one redundant.
        """
        duals = model.private_data().get("duals", ComponentMap())
        if component not in duals:
            raise ModelError(
                f"{getattr(component, 'name', component)} has no dual: it is not a single active "
                "constraint or unfixed variable of a follower, it was substituted, or the model "
                "was not transformed with keep_replies"
            )
        return duals[component]


class _Writer:
    def __init__(self, reformulation: Reformulation, block: Model) -> None:
        self.reformulation, self.block, self.program = reformulation, block, reformulation.program
        self.problem = reformulation.bilevel.problem
        self.variables: dict[int, Variable] = dict(enumerate(self.problem.variables))
        block.multiplier = pyo.Var(pyo.Any, dense=False)
        block.binary, block.auxiliary = pyo.VarList(domain=pyo.Binary), pyo.VarList()

    def write(self) -> ComponentMap:
        """Fill the block, and return the dual of each constraint and variable of a follower."""
        block, program, sense = self.block, self.program, self.problem.leader.sense
        bilevel = self.reformulation.bilevel
        rows = [*bilevel.original.rows, *(row for f in bilevel.followers for row in f.rows)]
        duals = ComponentMap((row.source, 0) for row in rows if row.role == "primal")
        duals.update((variable, 0) for f in self.problem.followers for variable in f.variables)
        for _, side in (pair for part in self.reformulation.parts for pair in part.sides):
            multiplier = self.variables[side.multiplier] = block.multiplier[
                side.source.name, side.limit
            ]
            duals[side.source] += side.rate * multiplier
        for column, variable in self.variables.items():
            if variable.bounds != (bounds := self._bounds(column)):
                variable.bounds = bounds

        cost = scaled(program.objective, sense * self.reformulation.unit)
        block.objective = pyo.Objective(expr=self._expression(cost), sense=sense)
        for role in get_args(Role):
            block.add_component(role, pyo.Constraint(pyo.Any))
        for row in program.rows:
            rows, body = block.component(row.role), self._expression(row.terms)
            index = len(rows) + 1 if row.source is None else row.source.name
            if not row.terms:
                if not row.lower <= 0 <= row.upper:
                    rows[index] = pyo.Constraint.Infeasible
            elif row.lower == row.upper:
                rows[index] = body == row.lower
            elif math.isfinite(row.lower) or math.isfinite(row.upper):
                rows[index] = finite(row.lower), body, finite(row.upper)
        self._write_definitions()
        self._write_nonlinear_parts()
        return duals

    def _write_definitions(self) -> None:
        """A row for a nonlinear one would undo the rewriting, so that is only an Expression."""
        block, meanings = self.block, dict[int, Polynomial]()
        block.definition, block.substituted = pyo.Constraint(pyo.Any), pyo.Expression(pyo.Any)
        for column, meaning in reversed(self.reformulation.bilevel.definitions.items()):
            meanings[column], variable = substitute(meaning, meanings), self.variables[column]
            if degree(meanings[column]) < 2:
                block.definition[variable.name] = variable == self._expression(meanings[column])
            else:
                block.substituted[variable.name] = self._expression(meanings[column])

    def _write_nonlinear_parts(self) -> None:
        block, program, variable = self.block, self.program, self._variable
        block.quadratic = pyo.ConstraintList()
        for root, square in program.squares.items():
            block.quadratic.add(variable(root) ** 2 <= variable(square))
        for (left, right), product in program.products.items():
            block.quadratic.add(variable(left) * variable(right) == variable(product))
        if pairs := [[variable(column) for column in pair] for pair in program.sos1]:
            block.sos1 = pyo.SOSConstraint(range(len(pairs)), rule=_Members(pairs), sos=1)

    def _bounds(self, column: int) -> tuple[float | None, float | None]:
        return finite(self.program.lower[column]), finite(self.program.upper[column])

    def _variable(self, column: int) -> Variable:
        if column not in self.variables:
            family = self.block.binary if self.program.integer[column] else self.block.auxiliary
            self.variables[column] = family.add()
            self.variables[column].bounds = self._bounds(column)
        return self.variables[column]

    def _expression(self, polynomial: Polynomial) -> Expression:
        return sum(
            math.prod(map(self._variable, monomial), start=value)
            for monomial, value in polynomial.items()
        )


class _Members:
    """The rule of an SOSConstraint. Unlike a lambda, it survives cloning and pickling."""

    def __init__(self, pairs: list[list[Variable]]) -> None:
        self.pairs = pairs

    def __call__(self, _block: Model, number: int) -> list[Variable]:
        return self.pairs[number]
