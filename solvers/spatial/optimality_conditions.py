"""A follower's optimality conditions in a SCIP program, with complementarity as SOS1 sets.

Under constraints that are linear in its variables, every best reply has KKT multipliers. Curved
constraints would need a qualification for every leader's choice. None is assumed: the objective
then gets a multiplier too, which sums to 1 with the curved constraints' and may be 0 (Fritz John).
"""

from functools import cached_property

import pyomo.environ as pyo

from bimaint.errors import ModelError
from bimaint.solvers.backends.scip_expressions import is_linear
from bimaint.solvers.backends.scip_internals import Symbol
from bimaint.solvers.backends.scip_program import Program
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.types import Constraint, Expression, Variable
from bimaint.solvers.form.curvature import curvature, is_lipschitz
from bimaint.solvers.form.intervals import operations
from bimaint.solvers.form.kkt_conditions import derive, price_sign
from bimaint.solvers.form.norms import norm_components
from bimaint.solvers.form.scaling import slope
from bimaint.solvers.spatial.high_point import HighPointRelaxation, Row
from bimaint.solvers.spatial.subgradients import Subgradients

_NO_WEIGHT = 1e-3


class OptimalityConditions:
    """In the follower's continuous variables. Raises `Declined` unless they are necessary."""

    def __init__(self, relaxation: HighPointRelaxation, number: int) -> None:
        self.relaxation, self.level = relaxation, (level := relaxation.problem.levels[number])
        self.variables = [variable for variable in level.variables if variable.is_continuous()]
        self.own = {id(variable) for variable in self.variables}
        self.rows, self.objective = relaxation.rows[number], relaxation.objectives[number]
        self.shapes = [curvature(row.body, self.own) for row in self.rows]
        self.size = slope(relaxation.problem, self.objective, self.own)
        self._scratch = scratch = pyo.ConcreteModel()
        scratch.weight, scratch.rows = pyo.Var(bounds=(0, 1)), pyo.ConstraintList()
        self._subgradients = Subgradients(self.own)
        objective = self._differentiable(self.objective, f"the objective of {level.name}")
        self._copies: dict[int, Constraint] = {}
        self._row_slope: dict[int, float] = {}
        self.curved: set[int] = set()
        for row, shape in zip(self.rows, self.shapes, strict=True):
            copy = self._copies[id(row.constraint)] = self._copy(row)
            self._row_slope[id(copy)] = slope(relaxation.problem, row.body, self.own)
            if not all(shape):
                if row.lower == row.upper and not copy.equality:
                    raise Declined(f"{copy.name} is a nonlinear equality written as a range")
                self.curved.add(id(copy))
        self.weight: Expression = scratch.weight if self.curved else 1
        try:
            self.conditions = derive(
                self.variables, self.weight * objective, level.sense, self._copies.values(), scratch
            )
        except ModelError as error:
            raise Declined(str(error)) from None

    @property
    def has_kinks(self) -> bool:
        return bool(self._subgradients.norms)

    @property
    def equations(self) -> list[Expression]:
        """The functions that the conditions hold at a value."""
        norms = [product for product, _, _ in self._subgradients.norms]
        rows = [row.body for row in self.rows] if self.curved else []
        prices = [self.weight * variable for _, variable in self.level.prices]
        return [*(row.body for _, row in self.conditions.stationarity), *norms, *rows, *prices]

    def _differentiable(self, expression: Expression, owner: object) -> Expression:
        if not is_lipschitz(expression, self.own):
            name = getattr(owner, "name", owner)
            raise Declined(f"{name} is not differentiable everywhere within the bounds")
        return self._subgradients.differentiable(expression)

    def _copy(self, row: Row) -> Constraint:
        """The constraint itself, unless its body had to be restated."""
        original, body = row.constraint, self._differentiable(row.body, row.constraint)
        if not any(map(norm_components, operations(original.expr))):
            return original
        equal = row.lower == row.upper
        copy: Constraint = self._scratch.rows.add(
            (body, original.ub) if equal else (original.lb, body, original.ub)
        )
        return copy

    def row_slope(self, source: Constraint | Variable) -> float:
        """Of a constraint, or of a variable's bound."""
        return self._row_slope.get(id(source), 1.0)

    def check_convex(self) -> None:
        shape = curvature(self.objective, self.own)
        if not (shape.convex if self.level.sense > 0 else shape.concave):
            kind = "convex" if self.level.sense > 0 else "concave"
            raise Declined(f"the objective of {self.level.name} could not be shown to be {kind}")
        for row, shape in zip(self.rows, self.shapes, strict=True):
            if (row.upper is not None and not shape.convex) or (
                row.lower is not None and not shape.concave
            ):
                raise Declined(f"{row.constraint.name} could not be shown to be convex")

    def add_to(self, program: Program) -> list[tuple[Symbol, Symbol]]:
        """Returns the columns of each multiplier and of its slack."""
        multipliers = self._add_multipliers(program)
        for _, row in self.conditions.stationarity:
            program.constrain(0, program.translate(row.body - row.upper) / self.size, 0)
        pairs, weights = [], [program.translate(self.weight)]
        for multiplier, pair in zip(multipliers, self.conditions.pairs, strict=True):
            slack = program.translate(pair.slack) / self.row_slope(pair.source)
            pairs.append((multiplier, program.complement(multiplier, slack)))
            if id(pair.source) in self.curved:
                program.scip.chgVarUb(multiplier, 1)
                weights.append(multiplier)
        for multiplier, constraint in self.conditions.equalities:
            if id(constraint) in self.curved:
                scaled = program.translate(multiplier) * self.row_slope(constraint) / self.size
                program.constrain(-1, scaled, 1)
                weights.append(scaled * scaled)
        program.constrain(1, sum(weights), 1)
        for constraint, variable in self.level.prices:
            copy = self._copies[id(constraint)]
            sign = 1 if copy is constraint else price_sign(constraint, self.own)
            difference = self.weight * variable - sign * self.conditions.price(copy)
            program.constrain(0, program.translate(difference), 0)
        return pairs

    def lacks_interior(self, program: Program) -> bool:
        """Whether, at the solution, the constraints alone hold the reply in place."""
        return program.value(program.translate(self.weight)) < _NO_WEIGHT

    @cached_property
    def is_linear(self) -> bool:
        """Whether the conditions are linear, but for complementarity."""
        program = self.relaxation.program(levels=())
        self._add_multipliers(program)
        bodies = [row.body for _, row in self.conditions.stationarity]
        return all(is_linear(program.translate(b)) for b in bodies + [r.body for r in self.rows])

    def _add_multipliers(self, program: Program) -> list[Symbol]:
        """Each in a unit that makes it about 1, whatever the scale of the objective and its row."""
        self._subgradients.add_to(program)
        if self.curved:
            program.add_variable(self.weight)
        for multiplier, constraint in self.conditions.equalities:
            program.add_variable(multiplier, self.size / self.row_slope(constraint))
        return [
            program.add_variable(pair.multiplier, self.size / self.row_slope(pair.source))
            for pair in self.conditions.pairs
        ]


def convex_followers(relaxation: HighPointRelaxation) -> list[OptimalityConditions]:
    followers = [
        OptimalityConditions(relaxation, number) for number in range(1, len(relaxation.rows))
    ]
    for follower in followers:
        follower.check_convex()
    return followers
