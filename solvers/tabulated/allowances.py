"""Eliminate the leader's variables that only hand a budget to a follower.

If `usage(y) ≤ allowance` is a follower's constraint and a smaller allowance never hurts the
leader, it may as well equal the usage: a best reply stays one when only unused room is taken away,
and the leader's worst among the best replies stays the worst.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bimaint.solvers.base.types import Floats
from bimaint.solvers.form.evaluation import evaluate
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.tabulated.domains import MAX_LINEAR_RANGE
from bimaint.solvers.tabulated.separable import Function, SeparableModel


@dataclass(frozen=True)
class Allowance:
    """The variable at `place` equals constant + Σ weight × variable + Σ weight × term."""

    place: int
    constant: float
    linear: list[tuple[float, int]]
    terms: list[tuple[float, int]]


def remove_allowances(model: SeparableModel) -> list[Allowance]:
    """Put each allowance's usage in its place, in `model`."""
    problem = model.problem
    candidates = {p for p, v in enumerate(problem.leader.variables) if v.is_continuous()}
    if not candidates or not problem.followers:
        return []
    for objective in model.objectives:
        candidates -= model.places(objective)
    for term in model.terms:
        candidates -= set(term.places)
    users: dict[int, list[Function]] = defaultdict(list)
    for constraint in model.constraints:
        for place in candidates.intersection(constraint.coefficients()):
            users[place].append(constraint)

    leaders = len(problem.leader.variables)
    for constraint in {constraint for rows in users.values() for constraint in rows}:
        constraint.only_through_allowances = max(model.places(constraint)) < leaders

    allowances = []
    for place in sorted(candidates):
        if not users[place]:
            continue
        allowance = _as_allowance(model, place, users[place])
        if allowance is not None:
            _substitute(model, allowance, users[place])
            allowances.append(allowance)
    return allowances


def _direction(constraint: Function, place: int) -> int:
    """1 if raising the variable eases the constraint, -1 if it tightens it, 0 if it may do both."""
    sign = 1 if constraint.coefficients()[place] > 0 else -1
    return -sign if constraint.lower == -math.inf else sign if constraint.upper == math.inf else 0


def _as_allowance(model: SeparableModel, place: int, users: list[Function]) -> Allowance | None:
    variables = model.problem.variables
    granted = [constraint for constraint in users if constraint.level]
    if len(granted) != 1 or any(_direction(c, place) != (1 if c.level else -1) for c in users):
        return None
    row = granted[0]
    coefficients = row.coefficients()
    weight = -coefficients.pop(place)
    own = set(model.problem.places(model.problem.levels[row.level].variables).tolist())
    if row.product or row.is_allowance or not own.issuperset(model.places(row) - {place}):
        return None
    limit = row.upper if row.upper < math.inf else row.lower
    constant = (math.fsum(row.constants) - limit) / weight
    linear = [(value / weight, other) for other, value in coefficients.items()]
    terms = [(value / weight, number) for value, number in row.terms]
    allowance, lower = Allowance(place, constant, linear, terms), variables[place].lb
    return allowance if lower is None or lower <= _least(model, allowance) else None


def _least(model: SeparableModel, allowance: Allowance) -> float:
    """A lower bound. A term in one variable, such as a discount, is taken with its linear part."""
    variables, least = model.problem.variables, allowance.constant
    slopes = {place: weight for weight, place in allowance.linear}
    tables: dict[int, Floats] = {}
    for weight, number in allowance.terms:
        term = model.terms[number]
        low, high = variables[term.places[0]].bounds if len(term.places) == 1 else (None, None)
        if low is None or high is None or high - low > MAX_LINEAR_RANGE:
            least += min(weight * end for end in interval(model.expressions[number]))
            continue
        place, values = term.places[0], np.arange(math.ceil(low), math.floor(high) + 1.0)
        table = tables.get(place, slopes.pop(place, 0.0) * values)
        tables[place] = table + weight * evaluate([term], [values[:, None]])[0][0]
    for place, weight in slopes.items():
        end = variables[place].lb if weight > 0 else variables[place].ub
        least += -math.inf if end is None else weight * end
    return least + sum(float(table.min(initial=math.inf)) for table in tables.values())


def _substitute(model: SeparableModel, allowance: Allowance, users: list[Function]) -> None:
    for row in users:
        if row.level:
            row.linear, row.constants, row.is_allowance = list(allowance.linear), [], True
            row.terms, row.expression = list(allowance.terms), None
            row.lower, row.upper = -math.inf, math.inf
        else:
            weight = row.coefficients()[allowance.place]
            row.linear = [(value, place) for value, place in row.linear if place != allowance.place]
            row.linear += [(weight * value, place) for value, place in allowance.linear]
            row.terms += [(weight * value, number) for value, number in allowance.terms]
            row.expression = None if allowance.terms else row.expression
            row.constants = [*row.constants, weight * allowance.constant]
    variable = model.problem.variables[allowance.place]
    if variable.ub is not None:
        bound = Function(
            variable,
            0,
            [allowance.constant],
            list(allowance.linear),
            list(allowance.terms),
            upper=variable.ub,
        )
        bound.only_through_allowances = True
        model.constraints.append(bound)
