"""Read objectives and constraints as rows of numbers, for the analyses of their sizes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bimaint.solvers.base.problem import Problem, cached_on_argument, variables_in
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Constraint, Expression, Variable
from bimaint.solvers.form.decomposition import as_sum, exact_sum

_MOST_CANCELLING = 64
_EXACT_UP_TO = 2.0**53


class Term(NamedTuple):
    """weight × expression, which is not linear."""

    weight: float
    expression: Expression
    places: list[int]


@dataclass(slots=True, eq=False)
class Row:
    """lower ≤ Σ constants + Σ coefficient × variable + Σ terms ≤ upper."""

    source: Constraint | None
    """None for an objective."""
    level: int
    constants: list[float]
    linear: dict[int, float]
    """The nonzero coefficients, by the variable's place."""
    terms: list[Term]
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def places(self) -> list[int]:
        return [*self.linear, *(place for term in self.terms for place in term.places)]

    def limits(self) -> list[tuple[int, float]]:
        """(−1, lower) and (1, upper), where they are finite."""
        sides = (-1, self.lower), (1, self.upper)
        return [side for side in sides if math.isfinite(side[1])]


@dataclass(frozen=True)
class Rows:
    """A whole problem. Places count `variables`."""

    variables: list[Variable]
    """The problem's own, then the continuous ones that it holds at their current values."""
    levels: list[int]
    """Who decides each variable: 0 for the leader, or −1 for a price or a held variable."""
    position: dict[int, int]
    objectives: list[Row]
    constraints: list[Row]
    lower: list[float]
    upper: list[float]
    integer: list[bool]


def read_row(
    expression: Expression,
    position: Mapping[int, int],
    level: int = 0,
    source: Constraint | None = None,
) -> Row:
    parts = as_sum(expression, position)
    row = Row(source, level, [c for c in parts.constants if c], {}, [])
    for weight, place in parts.linear:
        total = row.linear.pop(place, 0.0) + weight
        if not abs(total) <= ROUNDING * abs(weight) < math.inf:
            row.linear[place] = total
    for weight, term in parts.nonlinear:
        if weight:
            places = [position[id(v)] for v in variables_in([term]) if id(v) in position]
            row.terms.append(Term(weight, term, places))
    return row


def read_constraint(constraint: Constraint, position: Mapping[int, int], level: int = 0) -> Row:
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    row = read_row(body, position, level, constraint)
    row.lower = -math.inf if lower is None else float(lower)
    row.upper = math.inf if upper is None else float(upper)
    return row


@cached_on_argument
def rows_of(problem: Problem) -> Rows:
    """Held continuous variables stay variables: their values carry a solver's noise."""
    held = [
        variable
        for variable in (problem.leader.mentioned if problem.whole else ())
        if id(variable) not in problem.position and variable.is_continuous()
    ]
    variables = problem.variables + held
    position = {id(variable): place for place, variable in enumerate(variables)}
    levels = [number for number, level in enumerate(problem.levels) for _ in level.variables]
    bounds = [v.bounds for v in problem.variables] + [(v.value, v.value) for v in held]
    return Rows(
        variables=variables,
        levels=levels + [-1] * (len(variables) - len(levels)),
        position=position,
        objectives=[read_row(x.objective, position, n) for n, x in enumerate(problem.levels)],
        constraints=[
            read_constraint(constraint, position, number)
            for number, level in enumerate(problem.levels)
            for constraint in level.constraints
        ],
        lower=[-math.inf if lower is None else float(lower) for lower, _ in bounds],
        upper=[math.inf if upper is None else float(upper) for _, upper in bounds],
        integer=[not variable.is_continuous() for variable in variables],
    )


def rounding_error(terms: list[float]) -> float:
    """How far the sum of these floats may lie from that of the decimals they stand for."""
    size = sum(map(abs, terms))
    if not math.isfinite(size) or (size < _EXACT_UP_TO and all(x % 1 == 0 for x in terms)):
        return 0.0
    return ROUNDING * sum(map(abs, uncancelled(terms)))


def uncancelled(terms: list[float]) -> list[float]:
    """Without the largest terms if they cancel exactly, as M − M b does at b = 1."""
    ordered = sorted(terms, key=abs, reverse=True)
    for count in range(min(len(ordered), _MOST_CANCELLING), 1, -1):
        if exact_sum(ordered[:count]) == 0:
            return ordered[count:]
    return ordered
