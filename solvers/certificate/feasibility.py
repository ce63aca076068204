"""Which bounds, domains and constraints the variables' current values break.

Integers are exact, so their terms are folded into a row's limit and forgiven only round-off: the M
of x ≤ M (1 − b) buys x no slack. A continuous variable carries its solver's tolerance, relative to
its terms or else to its unit.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.result import Violation
from bimaint.solvers.base.rounding import (
    as_typed,
    exact_sum,
    rounding_error,
    uncancelled,
)
from bimaint.solvers.base.tolerances import DUST, FEASIBILITY, SMALL_LIMIT
from bimaint.solvers.base.types import Component
from bimaint.solvers.form.complementarity import standard_form
from bimaint.solvers.form.decomposition import current_terms, current_terms_of
from bimaint.solvers.form.evaluation import current_values
from bimaint.solvers.form.probability import current_hazard, probability_in
from bimaint.solvers.form.reading import read
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.units import Units
from bimaint.solvers.presolve.magnitudes import with_units


def violations(problem: Problem) -> list[Violation]:
    found = [*_domain_violations(problem), *_constraint_violations(problem)]
    for pair in problem.leader.complementarities:
        if not (amount := _complementarity_residual(pair)) <= FEASIBILITY:
            found.append(Violation(name=pair.name, amount=amount))
    return found


def continuous_size(row: Row, units: Units) -> float:
    """Return what a continuous tolerance on this row is relative to; 0 if it has only integers."""
    if not units.is_continuous(row.columns):
        return 0.0
    return max(_continuous_terms(row, units), units.row(row))


def round_off(row: Row, limit: float = 0.0) -> float:
    """Bound the error of body − limit at the variables' current values."""
    products = [(constant, 1.0) for constant in (*row.constants, -limit)]
    products += [(a, row.symbols[column].value) for column, a in row.linear.items()]
    error = 0.0
    values = current_values([term.expression for term in row.terms], errors=True)
    for term, (high, low, own, _) in zip(row.terms, values.T.tolist(), strict=True):
        # The 1 of a reliability stands apart, so that it cancels in 1 − R ≤ 1e-15.
        parts = [1.0, high - 1 + low] if abs(high - 1) < 0.5 else [high]
        products += [(term.weight, part) for part in parts]
        error += abs(term.weight) * own
    numbers, factors = np.array(products, dtype=float).T
    terms = (numbers * factors).tolist()
    folded = np.abs((as_typed(numbers) - numbers) * factors)[np.isin(terms, uncancelled(terms))]
    return error + rounding_error(terms) + float(folded.sum())


def _domain_violations(problem: Problem) -> Iterator[Violation]:
    form, point = read(problem), problem.variables.current_point()
    is_inside = np.isfinite(point) & (form.lower <= point) & (point <= form.upper)
    for column, variable in enumerate(problem.variables):
        if is_inside[column] and form.integer[column] and point[column].is_integer():
            continue
        value, (lower, upper) = variable.value, variable.bounds
        amount = max(0 if lower is None else lower - value, 0 if upper is None else value - upper)
        allowed = 0.0
        if amount > 0 and variable.is_continuous():
            units = with_units(read(problem)).units
            allowed = FEASIBILITY * max(units.columns[column], abs(value - units.origins[column]))
        if not math.isfinite(value):
            yield Violation(name=f"the domain of {variable.name}", amount=math.inf)
        elif amount > allowed:
            yield Violation(name=f"the bounds of {variable.name}", amount=amount)
        elif not variable.is_continuous() and value not in variable.domain:
            yield Violation(name=f"the domain of {variable.name}", amount=abs(value - round(value)))


def _constraint_violations(problem: Problem) -> Iterator[Violation]:
    constraints = [constraint for level in problem.levels for constraint in level.constraints]
    sides = [constraint.to_bounded_expression(evaluate_bounds=True) for constraint in constraints]
    bodies = current_terms_of([body for _, body, _ in sides])
    nonlinear = {id(row.source) for row in read(problem).rows if row.terms}
    for constraint, (lower, body, upper), terms in zip(constraints, sides, bodies, strict=True):
        for sign, limit in (-1, lower), (1, upper):
            if limit is None or (amount := sign * exact_sum([*terms, -limit])) <= 0:
                continue
            if id(constraint) not in nonlinear and amount <= rounding_error([*terms, -limit]):
                continue
            if math.isfinite(amount):
                row = Row(problem.variables).add(body)
                excess = amount - _tolerance(problem, row, sign, limit)
                if excess <= 0 or excess <= round_off(row, limit):
                    continue
            yield Violation(name=constraint.name, amount=amount)


def _tolerance(problem: Problem, row: Row, sign: int, limit: float) -> float:
    """Return by how much the row's continuous variables may miss this limit."""
    if not any(row.symbols[column].is_continuous() for column in row.columns):
        return 0.0
    units = with_units(read(problem)).units
    unit = units.row(row)
    integers = replace(
        row,
        linear={c: a for c, a in row.linear.items() if not units.continuous[c]},
        terms=[term for term in row.terms if not units.is_continuous(term.columns)],
    )
    if integers.columns:
        # What the integers leave to be made up, like a failure probability of 1e-9, is no noise.
        demand = sign * exact_sum([*current_terms(integers.expression), -limit])
        if demand > DUST * min(1.0, unit):
            unit = min(unit, SMALL_LIMIT / FEASIBILITY * demand)
    allowed = FEASIBILITY * max(_continuous_terms(row, units), unit)
    # A reliability is of size 1, but what it asks of the row is its failure probability.
    shape = probability_in(replace(row, constants=[], linear={}), sign)
    if shape and (hazard := current_hazard(shape.factors)):
        linear = FEASIBILITY * _continuous_terms(replace(row, terms=[]), units)
        return min(allowed, linear + SMALL_LIMIT * abs(shape.scale) * hazard)
    return allowed


def _continuous_terms(row: Row, units: Units) -> float:
    """Return twice the size of the terms with a continuous variable: they also meet a limit."""
    size: float = sum(
        abs(value * (row.symbols[column].value - units.origins[column]))
        for column, value in row.linear.items()
        if units.continuous[column]
    )
    smooth = [term for term in row.terms if units.is_continuous(term.columns)]
    values = current_terms_of([term.expression for term in smooth])
    size += sum(abs(t.weight * exact_sum(parts)) for t, parts in zip(smooth, values, strict=True))
    return 2 * size


def _complementarity_residual(pair: Component) -> float:
    form = standard_form(pair)
    absent = -math.inf, 0.0, math.inf, 0.0
    sides = [default if side is None else side for side, default in zip(form, absent, strict=True)]
    lower, body, upper, other = map(exact_sum, current_terms_of(sides))
    if form.other is None:
        return abs(body - lower)
    natural = abs(body - min(max(body - other, lower), upper))
    # A solver bounds the product of the two, so the smaller may be off by more beside a large one.
    return natural / math.sqrt(max(1.0, abs(other), min(abs(body - lower), abs(upper - body))))
