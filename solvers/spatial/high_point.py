"""The high-point relaxation of a nonlinear bilevel problem: the leader decides every variable,
under all levels' constraints. The methods add conditions on the replies to it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from bimaint.solvers.backends.scip_expressions import Untranslatable, is_linear
from bimaint.solvers.backends.scip_program import Program
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import Point, Problem, variables_in
from bimaint.solvers.base.tolerances import NONLINEAR_GAP, SOLVER_FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.base.types import Constraint, Expression, Variable
from bimaint.solvers.form.curvature import poles
from bimaint.solvers.form.decomposition import current_terms, exact_sum
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.norms import without_needless_kinks
from bimaint.solvers.form.probability import series_reliability
from bimaint.solvers.form.scaling import unit


@dataclass(frozen=True)
class Row:
    """lower ≤ body / unit ≤ upper"""

    constraint: Constraint
    lower: float | None
    body: Expression
    upper: float | None
    unit: float


class HighPointRelaxation:
    """The scaled parts of a problem, from which any number of SCIP programs can be built."""

    def __init__(self, problem: Problem) -> None:
        """Raises `Declined` for an operation that SCIP does not take."""
        self.problem, leader = problem, problem.leader
        self.rows = [[self._row(c) for c in level.constraints] for level in problem.levels]
        self.objectives = [without_needless_kinks(level.objective) for level in problem.levels]
        self.unit = unit(problem, self.objectives[0])
        self.cost = leader.sense * self.objectives[0] / self.unit
        # Hazards add up where reliabilities multiply, and they keep a scale near R = 1.
        series = series_reliability(leader)
        self.in_hazard = series is not None and all(
            0 < lower <= upper <= 1 for lower, upper in map(interval, series.factors)
        )
        if series is not None and self.in_hazard:
            self.unit, self.cost = 1.0, sum(-pyo.log(factor) for factor in series.factors)
        self._check_translation()

    def program(
        self, levels: Iterable[int] | None = None, feasibility: float = SOLVER_FEASIBILITY
    ) -> Program:
        """With all variables, and the constraints of these levels or of all."""
        program = Program(feasibility)
        for variable in self.problem.variables:
            program.add_variable(variable)
        for level in range(len(self.rows)) if levels is None else levels:
            for row in self.rows[level]:
                program.constrain(row.lower, program.translate(row.body) / row.unit, row.upper)
        return program

    def cost_at(self, point: Point) -> float:
        with self.problem.at(point):
            cost = current(self.cost)
        return math.inf if math.isnan(cost) else cost

    def point(self, program: Program, variables: list[Variable] | None = None) -> Point:
        variables = self.problem.variables if variables is None else variables
        values = [program.value(program.symbols[id(variable)]) for variable in variables]
        point = np.array([within_domain(*pair) for pair in zip(variables, values, strict=True)])
        # To SCIP 1e-14 is 0, but as a weight it would give an indifferent follower a preference.
        for place in np.flatnonzero((point != 0) & (np.abs(point) < SOLVER_ZERO)):
            if id(variables[place]) not in self._near_poles:
                point[place] = within_domain(variables[place], 0.0)
        return point

    def outcome(
        self, point: Point | None, bound: float, message: str, tolerance: float = NONLINEAR_GAP
    ) -> Outcome:
        """`bound` is on `cost`, and infinite if there is no point at all."""
        if bound == math.inf:
            return Outcome(proved="infeasible", solver="scip")
        plain = math.isfinite(bound) and not self.in_hazard
        return Outcome(
            point=point,
            bound=self.problem.leader.sense * bound * self.unit if plain else None,
            hazard_bound=max(0.0, bound - 2 * SOLVER_ZERO) if self.in_hazard else None,
            tolerance=tolerance,
            reply_tolerance=tolerance,
            unit=min(1.0, self.unit),
            solver="scip",
            message=message,
            try_next=True,
        )

    @cached_property
    def least_cost(self) -> float:
        """What the variables' bounds alone prove."""
        return interval(self.cost)[0]

    @cached_property
    def leader_is_linear(self) -> bool:
        program = self.program(levels=())
        parts = [self.cost, *(row.body for row in self.rows[0])]
        return all(is_linear(program.translate(part)) for part in parts)

    @cached_property
    def _near_poles(self) -> set[int]:
        functions = [*self.objectives, *(row.body for rows in self.rows for row in rows)]
        return set(map(id, variables_in(pole for part in functions for pole in poles(part))))

    def _row(self, constraint: Constraint) -> Row:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        size = unit(self.problem, body := without_needless_kinks(body))
        lower, upper = (None if end is None else end / size for end in (lower, upper))
        return Row(constraint, lower, body, upper, size)

    def _check_translation(self) -> None:
        levels = zip(self.problem.levels, self.objectives, strict=True)
        parts: list[tuple[object, Expression]] = [
            (f"the objective of {v.name}", o) for v, o in levels
        ]
        parts += [(row.constraint, row.body) for rows in self.rows for row in rows]
        owner: object = "the model"
        try:
            program = self.program(levels=())
            for owner, expression in parts:  # noqa: B007
                program.translate(expression)
        except Untranslatable as operation:
            raise Declined(
                f"{getattr(owner, 'name', owner)} uses {operation}, which SCIP does not take: "
                "restate it with binary variables, sums, products, powers, exp and log"
            ) from None


def current(expression: Expression) -> float:
    return exact_sum(current_terms(expression))


def within_domain(variable: Variable, value: float) -> float:
    lower, upper = variable.bounds
    value = min(
        max(value, -math.inf if lower is None else lower), math.inf if upper is None else upper
    )
    return float(round(value) if variable.is_integer() else value) + 0.0
