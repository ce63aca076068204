"""A problem's linear form as arrays. Variables outside `problem.variables` are constants."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyomo.core.expr as pe

from bimaint.solvers.backends.milp import Milp
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.problem import Problem, variables_in
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Constraint, Expression, Floats, Indices, Mask, Variable
from bimaint.solvers.form.decomposition import as_sum, current_terms, exact_sum


@dataclass(frozen=True, kw_only=True)
class LinearForm:
    """Columns follow `problem.variables`; rows follow each level's constraints in turn."""

    program: Milp
    """All bounds and rows, with the leader's costs."""
    costs: list[Floats]
    """One vector for each level, negated where it maximises."""
    offsets: list[float]
    """The objectives' constants, in the sign of `costs`."""
    row_level: Indices
    """0 for the leader, then 1, 2, ... for the followers."""
    column_level: Indices
    row_size: Floats
    """The sum of the magnitudes of the constants that went into each row's limits."""
    constraints: list[Constraint]


def linear_form(problem: Problem) -> LinearForm:
    """Raises `Declined`, naming the first component that is not linear."""
    position, count = problem.position, len(problem.variables)
    costs, offsets = [], []
    for level in problem.levels:
        terms = _affine(level.objective, position)
        if terms is None:
            raise Declined(f"the objective of {level.name} is not linear")
        cost = np.zeros(count)
        cost[list(terms[0])] = list(terms[0].values())
        costs.append(level.sense * cost)
        offsets.append(level.sense * exact_sum(terms[1]))

    constraints = [constraint for level in problem.levels for constraint in level.constraints]
    lengths: list[int] = []
    columns: list[int] = []
    values: list[float] = []
    limits = np.empty((len(constraints), 3))
    for row, constraint in enumerate(constraints):
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = _affine(body, position)
        if terms is None:
            raise Declined(f"constraint {constraint.name} is not linear")
        coefficients, constants = terms
        lengths.append(len(coefficients))
        columns += coefficients
        values += coefficients.values()
        moved = [-constant for constant in constants]
        limits[row] = (
            -math.inf if lower is None else exact_sum([lower, *moved]),
            math.inf if upper is None else exact_sum([upper, *moved]),
            sum(map(abs, constants)) + max(abs(lower or 0), abs(upper or 0)),
        )

    lowest, highest, integer = _domains(problem.variables)
    levels = np.arange(len(problem.levels))
    return LinearForm(
        program=Milp(
            cost=costs[0],
            lower=lowest,
            upper=highest,
            integer=integer,
            entry_row=np.repeat(np.arange(len(constraints)), lengths),
            entry_column=np.array(columns, dtype=np.intp),
            entry_value=np.array(values, dtype=float),
            row_lower=limits[:, 0].copy(),
            row_upper=limits[:, 1].copy(),
        ),
        costs=costs,
        offsets=offsets,
        row_level=np.repeat(levels, [len(level.constraints) for level in problem.levels]),
        column_level=np.repeat(levels, [len(level.variables) for level in problem.levels]),
        row_size=limits[:, 2].copy(),
        constraints=constraints,
    )


def row_sums(program: Milp, entries: Floats | Mask) -> Floats:
    """Add up, row by row, one number for each entry of the matrix."""
    sums = np.bincount(program.entry_row, entries, len(program.row_lower))
    return sums.astype(np.float64)


def dense(program: Milp, rows: Indices, columns: Indices) -> Floats:
    """Part of the matrix. Neither list may repeat an index."""
    row_place = np.full(len(program.row_lower), -1)
    column_place = np.full(len(program.cost), -1)
    row_place[rows], column_place[columns] = np.arange(len(rows)), np.arange(len(columns))
    i, j = row_place[program.entry_row], column_place[program.entry_column]
    inside, matrix = (i >= 0) & (j >= 0), np.zeros((len(rows), len(columns)))
    matrix[i[inside], j[inside]] = program.entry_value[inside]
    return matrix


def _domains(variables: list[Variable]) -> tuple[Floats, Floats, Mask]:
    lowest, highest = np.empty(len(variables)), np.empty(len(variables))
    integer = np.zeros(len(variables), dtype=bool)
    for place, variable in enumerate(variables):
        integer[place] = variable.is_integer()
        if not integer[place] and not variable.is_continuous():
            raise Declined(f"the domain of {variable.name} is not an interval")
        lower, upper = variable.bounds
        lowest[place] = -math.inf if lower is None else lower
        highest[place] = math.inf if upper is None else upper
    return (
        np.where(integer, np.ceil(lowest), lowest),
        np.where(integer, np.floor(highest), highest),
        integer,
    )


def _affine(
    expression: Expression, position: Mapping[int, int]
) -> tuple[dict[int, float], list[float]] | None:
    """Nonzero coefficients by column, and constants; None unless all are finite numbers."""
    coefficients: dict[int, float] = {}
    constants: list[float] = []
    stack = [(1.0, expression)]
    while stack:
        scale, node = stack.pop()
        parts = as_sum(node, position)
        constants += [scale * constant for constant in parts.constants]
        for weight, place in parts.linear:
            term, before = scale * weight, coefficients.get(place, 0.0)
            cancels = abs(before + term) <= ROUNDING * abs(term) < math.inf
            coefficients[place] = 0.0 if cancels else before + term
        for weight, term in parts.nonlinear:
            if weight == 0:
                continue
            if (value := _held(term, position)) is not None:
                constants.append(scale * weight * value)
            elif (factored := _factor_out(term, position)) is not None:
                if factored[0] != 0:
                    stack.append((scale * weight * factored[0], factored[1]))
            else:
                return None
    if not math.isfinite(sum(coefficients.values()) + sum(constants)):
        return None
    return {place: value for place, value in coefficients.items() if value}, constants


def _factor_out(node: Expression, position: Mapping[int, int]) -> tuple[float, Expression] | None:
    """The node as a number times a smaller expression, where held variables make it so."""
    if isinstance(node, pe.ProductExpression):
        for one, other in (node.args, node.args[::-1]):
            if (value := _held(one, position)) is not None:
                return value, other
    elif isinstance(node, pe.DivisionExpression):
        if value := _held(node.args[1], position):
            return 1 / value, node.args[0]
    elif isinstance(node, pe.PowExpression):
        if _held(node.args[1], position) == 1:
            return 1.0, node.args[0]
    elif isinstance(node, pe.Expr_ifExpression):
        condition = _held(node.args[0], position)
        if condition is not None:
            return 1.0, node.args[1 if condition else 2]
    return None


def _held(node: Expression, position: Mapping[int, int]) -> float | None:
    if any(id(variable) in position for variable in variables_in([node])):
        return None
    return exact_sum(current_terms(node))
