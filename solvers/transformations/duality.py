"""`TransformationFactory("bimaint.duality")`: the single-level model that `solve` would build."""

import math
from dataclasses import replace
from typing import get_args

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from bimaint.errors import InputError, ModelError
from bimaint.solvers.backends.milp import finite
from bimaint.solvers.base.follower import stand_down
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Component, Expression, Model, Variable
from bimaint.solvers.form.kkt_conditions import price_sign
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.reading import read
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.substitution import Substitution
from bimaint.solvers.methods.duality.polynomials import Polynomial, scaled
from bimaint.solvers.methods.duality.program import Role
from bimaint.solvers.methods.duality.reformulation import Reformulation, reformulate
from bimaint.solvers.presolve.aggregation import Aggregation
from bimaint.solvers.presolve.bounds import drop_infinite_bounds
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
            aggregation = Aggregation(_form_of(problem), keep_duals=keep_replies)
            reformulation = reformulate(
                aggregation.reduction.form, Run(), keep_replies=keep_replies, given_bounds=True
            )
        except Declined as reason:
            raise ModelError(f"bimaint.duality does not apply: {reason}") from None

        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        model.add_component(block_name, block := pyo.Block())
        writer = _Writer(reformulation, block)
        writer.write(aggregation.meanings)
        if keep_replies:
            model.private_data().setdefault("duals", ComponentMap()).update(writer.duals(problem))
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


def _form_of(problem: Problem) -> Form:
    """Read the problem without its infinite bounds. The symbols stay the modeller's variables."""
    form = read(problem)
    for variable in form.symbols:
        if not (variable.is_continuous() or variable.is_integer()):
            raise Declined(f"the domain of {variable.name} is not an interval")
    bounded = drop_infinite_bounds(form).form
    rows = [
        replace(row, lower=new.lower, upper=new.upper)
        for row, new in zip(form.rows, bounded.rows, strict=True)
    ]
    return replace(form, lower=bounded.lower, upper=bounded.upper, rows=rows)


class _Writer:
    def __init__(self, reformulation: Reformulation, block: Model) -> None:
        self.reformulation, self.block, self.program = reformulation, block, reformulation.program
        self.variables: dict[int, Variable] = dict(enumerate(reformulation.form.symbols))
        self.inequalities = [
            inequality for part in reformulation.parts for _, inequality in part.inequalities
        ]
        block.multiplier = pyo.Var(pyo.Any, dense=False)
        block.binary, block.auxiliary = pyo.VarList(domain=pyo.Binary), pyo.VarList()

    def write(self, meanings: list[tuple[Variable, Expression]]) -> None:
        """Fill the block. `meanings` are those of the variables that were substituted."""
        block, program = self.block, self.program
        sense = self.reformulation.form.objective.sense
        for inequality in self.inequalities:
            self.variables[inequality.multiplier] = block.multiplier[
                inequality.source.name, inequality.limit
            ]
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
        self._write_definitions(meanings)
        self._write_nonlinear_parts()

    def duals(self, problem: Problem) -> ComponentMap:
        """Return the dual of each constraint and variable of a follower."""
        form = self.reformulation.form
        duals = ComponentMap((row.source, 0) for row in form.rows if row.level)
        duals.update((variable, 0) for level in problem.followers for variable in level.variables)
        owned = {level.name: set(map(id, level.variables)) for level in problem.followers}
        for inequality in self.inequalities:
            source, rate = inequality.source, inequality.rate
            if isinstance(row := source, Row):
                source = row.source
                # The reader has already turned the rows whose prices the leader uses.
                if row.price is None and source.ctype is pyo.Constraint:
                    rate *= price_sign(source, owned[form.objectives[row.level].owner])
            duals[source] += rate * self.variables[inequality.multiplier]
        return duals

    def _write_definitions(self, meanings: list[tuple[Variable, Expression]]) -> None:
        """A row for a nonlinear one would undo the rewriting, so that is only an Expression."""
        block, without_value = self.block, dict[int, Expression]()
        block.definition, block.substituted = pyo.Constraint(pyo.Any), pyo.Expression(pyo.Any)
        prices = self.reformulation.prices.items()
        meanings = meanings + [(self.variables[c], self._expression(terms)) for c, terms in prices]
        for variable, meaning in reversed(meanings):
            meaning = Substitution(without_value)(meaning)
            if pe.polynomial_degree(meaning) in (0, 1):
                block.definition[variable.name] = variable == meaning
            else:
                block.substituted[variable.name] = without_value[id(variable)] = meaning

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
