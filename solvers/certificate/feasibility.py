"""Which bounds, domains and constraints the variables' current values break.

Integers are exact, so their terms are folded into a row's limit and forgiven only rounding: the M
of x ≤ M (1 − b) buys x no room. A continuous variable carries its solver's tolerance, relative to
its terms or else to its unit.
"""

import math
from collections.abc import Iterator

from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.result import Violation
from bimaint.solvers.base.rounding import rounding_error
from bimaint.solvers.base.tolerances import FEASIBILITY
from bimaint.solvers.base.types import Component, Constraint, Expression
from bimaint.solvers.form.complementarity import standard_form
from bimaint.solvers.form.decomposition import current_terms, current_terms_of, exact_sum
from bimaint.solvers.form.reading import read, read_constraint
from bimaint.solvers.presolve.magnitudes import with_units


def violations(problem: Problem) -> list[Violation]:
    found = [*_domain_violations(problem), *_constraint_violations(problem)]
    for pair in problem.leader.complementarities:
        if not (amount := _complementarity_residual(pair)) <= FEASIBILITY:
            found.append(Violation(name=pair.name, amount=amount))
    return found


def continuous_size(problem: Problem, constraint: Constraint) -> float:
    """What a continuous tolerance on this row is relative to; 0 if it has only integers."""
    variables = problem.variables
    row = read_constraint(constraint, variables)
    if not any(variables[place].is_continuous() for place in row.columns):
        return 0.0
    units = with_units(read(problem)).units
    size: float = sum(
        abs(value * (variable.value - units.origins[place]))
        for place, value in row.linear.items()
        if (variable := variables[place]).is_continuous()
    )
    smooth = [t for t in row.terms if any(variables[place].is_continuous() for place in t.columns)]
    values = current_terms_of([term.expression for term in smooth])
    size += sum(abs(t.weight * exact_sum(parts)) for t, parts in zip(smooth, values, strict=True))
    # Twice, for the limit that those terms meet.
    return max(2 * size, units.row(row))


def _domain_violations(problem: Problem) -> Iterator[Violation]:
    for column, variable in enumerate(problem.variables):
        value, (lower, upper) = variable.value, variable.bounds
        amount = max(0 if lower is None else lower - value, 0 if upper is None else value - upper)
        if amount > 0 and variable.is_continuous():
            units = with_units(read(problem)).units
            size = max(units.columns[column], abs(value - units.origins[column]))
            amount *= amount > FEASIBILITY * size
        if not math.isfinite(value):
            yield Violation(name=f"the domain of {variable.name}", amount=math.inf)
        elif amount > 0:
            yield Violation(name=f"the bounds of {variable.name}", amount=amount)
        elif not variable.is_continuous() and value not in variable.domain:
            yield Violation(name=f"the domain of {variable.name}", amount=abs(value - round(value)))


def _constraint_violations(problem: Problem) -> Iterator[Violation]:
    constraints = [constraint for level in problem.levels for constraint in level.constraints]
    sides = [constraint.to_bounded_expression(evaluate_bounds=True) for constraint in constraints]
    bodies = current_terms_of([body for _, body, _ in sides])
    for constraint, (lower, _, upper), terms in zip(constraints, sides, bodies, strict=True):
        for sign, limit in (-1, lower), (1, upper):
            if limit is None or (amount := sign * exact_sum([*terms, -limit])) <= 0:
                continue
            excess = amount - rounding_error([*terms, -limit])
            if not (
                excess <= 0
                or excess <= FEASIBILITY * continuous_size(problem, constraint) < math.inf
            ):
                yield Violation(name=constraint.name, amount=amount)


def _complementarity_residual(pair: Component) -> float:
    form = standard_form(pair)
    lower = -math.inf if form.lower is None else _value(form.lower)
    upper = math.inf if form.upper is None else _value(form.upper)
    body = _value(form.body)
    if form.other is None:
        return abs(body - lower)
    other = _value(form.other)
    natural = abs(body - min(max(body - other, lower), upper))
    # A solver bounds the product of the two, so the smaller may be off by more beside a large one.
    return natural / math.sqrt(max(1.0, abs(other), min(abs(body - lower), abs(upper - body))))


def _value(expression: Expression) -> float:
    return exact_sum(current_terms(expression))
