"""Where no bound on a multiplier is proved: take the modeller's, or say which one is missing."""

import math

import pyomo.environ as pyo

from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.types import Component
from bimaint.solvers.methods.duality.linearisation import LARGEST_M
from bimaint.solvers.methods.duality.program import Program
from bimaint.solvers.methods.duality.subproblems import Subproblem


def apply_given_bounds(
    problem: Problem, program: Program, parts: list[Subproblem], wanted: set[int]
) -> str:
    """From the Suffix `multiplier_bound`. Returns the name of the first that was needed, if any."""
    suffix, guessed = problem.model.component("multiplier_bound"), ""
    for _, side in (pair for part in parts for pair in part.sides):
        column = side.multiplier
        lower, upper = program.lower[column], program.upper[column]
        if isinstance(suffix, pyo.Suffix) and column in wanted and max(-lower, upper) > LARGEST_M:
            source: Component
            source, factor = problem.multiplier_units.get(id(side.source), (side.source, 1.0))
            given = [
                suffix[key] for key in (source, source.parent_component(), None) if key in suffix
            ]
            if given and 0 <= given[0] < math.inf:
                most, guessed = factor * given[0] / abs(side.rate), guessed or source.name
                program.upper[column] = max(lower, min(upper, most))
                program.lower[column] = min(program.upper[column], max(lower, -most))
    return guessed


def name_of_missing(problem: Problem, parts: list[Subproblem], columns: list[int]) -> str:
    if not columns:
        return ""
    lacking = set(columns)
    for _, side in (pair for part in parts for pair in part.sides):
        if side.multiplier in lacking:
            return f"the multiplier of {side.source.name}"
    return (
        problem.variables[columns[0]].name if columns[0] < len(problem.variables) else "a product"
    )
