"""Read a bilevel problem as polynomials."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bimaint.solvers.base.method import Declined, require_continuous_followers
from bimaint.solvers.base.problem import Level, Problem, variables_in
from bimaint.solvers.base.types import Constraint
from bimaint.solvers.form.decomposition import as_sum
from bimaint.solvers.methods.duality.polynomials import (
    NotPolynomial,
    Polynomial,
    add_to,
    columns_of,
    evaluate,
    read,
    scaled,
    substitute,
)
from bimaint.solvers.methods.duality.program import Program, Role, Row

_NO_LIMIT = 1e20
"""What HiGHS and SCIP take for infinity."""
_DUST = 1e-13
"""A coefficient this small, in itself and beside the largest, is one that no solver keeps."""


@dataclass
class PolynomialFollower:
    level: Level
    columns: range
    objective: Polynomial
    """To be minimised."""
    rows: list[Row]
    """Those that hold one of its columns."""

    @property
    def polynomials(self) -> list[Polynomial]:
        return [self.objective, *(row.terms for row in self.rows)]

    def take_rows_of_others(self) -> list[Row]:
        """Remove and return the rows that hold none of its columns."""
        rows: tuple[list[Row], list[Row]] = [], []
        for row in self.rows:
            rows[any(column in self.columns for column in columns_of(row.terms))].append(row)
        others, self.rows = rows
        return others

    def substitute(self, meanings: dict[int, Polynomial]) -> None:
        self.objective = substitute(self.objective, meanings)
        self.rows = [row.with_terms(substitute(row.terms, meanings)) for row in self.rows]


@dataclass
class PolynomialBilevel:
    """Columns are numbered as in `problem.variables`."""

    problem: Problem
    original: Program
    """`leader` as it was read."""
    leader: Program
    """All columns, and the leader's objective and rows. A follower's row that holds none of that
    follower's variables is here too: it only rules out choices."""
    followers: list[PolynomialFollower]
    definitions: dict[int, Polynomial] = field(default_factory=dict)
    """Of the columns that were substituted. Each may use those that come after it."""

    def define(self, meanings: dict[int, Polynomial], *, keep_bounds: bool = True) -> None:
        """Substitute columns in the leader's problem, where their bounds become rows."""
        leader = self.leader
        for column in meanings if keep_bounds else ():
            if (leader.lower[column], leader.upper[column]) != (-math.inf, math.inf):
                leader.add_row(leader.lower[column], {(column,): 1}, leader.upper[column], "leader")
        leader.objective = substitute(leader.objective, meanings)
        leader.rows = [row.with_terms(substitute(row.terms, meanings)) for row in leader.rows]
        self.definitions |= meanings

    def evaluate_definitions(self, values: list[float]) -> None:
        for column, meaning in reversed(self.definitions.items()):
            values[column] = evaluate(meaning, values)


def read_bilevel(problem: Problem) -> PolynomialBilevel:
    """Raises `Declined`, naming the first component that is no polynomial of low degree."""
    require_continuous_followers(problem)
    leader = Program()
    for variable in problem.variables:
        lower, upper = _limits(*variable.bounds)
        if integer := variable.is_integer():
            lower, upper = np.ceil(lower), np.floor(upper)
        elif not variable.is_continuous():
            raise Declined(f"the domain of {variable.name} is not an interval")
        if lower > upper:
            raise Declined(f"the bounds of {variable.name} leave it no value")
        leader.add_column(float(lower), float(upper), integer=integer)
    leader.objective = _without_dust(_objective(problem, problem.leader), least_degree=2)
    leader.rows = [_row(problem, c, "leader") for c in problem.leader.constraints]

    followers, first = [], len(problem.leader.variables)
    for level in problem.followers:
        columns = range(first, first := first + len(level.variables))
        rows = [_row(problem, constraint, "primal") for constraint in level.constraints]
        follower = PolynomialFollower(level, columns, _objective(problem, level), rows)
        leader.rows += follower.take_rows_of_others()
        followers.append(follower)
    original = replace(leader.columns_only(), objective=leader.objective, rows=leader.rows.copy())
    return PolynomialBilevel(problem, original, leader, followers)


def _without_dust(polynomial: Polynomial, least_degree: int) -> Polynomial:
    """Computed data, such as a grid's transfer factors, have 1e-17 where they mean 0."""
    dust = _DUST * min(1.0, max((abs(v) for m, v in polynomial.items() if m), default=0.0))
    return {m: v for m, v in polynomial.items() if abs(v) > dust or len(m) < least_degree}


def _objective(problem: Problem, level: Level) -> Polynomial:
    """A follower's terms without its own variables do not sway it, whatever their form."""
    own = set(map(id, level.variables))
    parts = as_sum(level.objective, problem.position)
    objective: Polynomial = {}
    try:
        if level is problem.leader:
            return scaled(read(level.objective, problem.position), level.sense)
        for weight, column in parts.linear:
            add_to(objective, {(column,): weight}, level.sense)
        for weight, term in parts.nonlinear:
            if any(id(variable) in own for variable in variables_in([term])):
                add_to(objective, read(term, problem.position), level.sense * weight)
        if not math.isfinite(sum(objective.values())):
            raise NotPolynomial
    except NotPolynomial:
        raise Declined(f"the objective of {level.name} is not linear or quadratic") from None
    return objective


def _row(problem: Problem, constraint: Constraint, role: Role) -> Row:
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    try:
        terms = _without_dust(read(body, problem.position), least_degree=1)
    except NotPolynomial:
        raise Declined(f"{constraint.name} is not linear or quadratic") from None
    lower, upper = _limits(lower, upper)
    return Row.of(lower, terms, upper, role, constraint)


def _limits(lower: float | None, upper: float | None) -> tuple[float, float]:
    return (
        -math.inf if lower is None or lower <= -_NO_LIMIT else float(lower),
        math.inf if upper is None or upper >= _NO_LIMIT else float(upper),
    )
