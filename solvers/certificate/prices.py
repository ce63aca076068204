"""A follower's shadow prices at a point: the multipliers that best meet its KKT conditions.

One small linear program finds them. It minimises the largest error, each in its own unit, in the
stationarity conditions and in the prices that the leader uses. Integers are held.
"""

import math
from typing import NamedTuple

import numpy as np

from bimaint.solvers.backends.milp import Milp, auxiliary, solve_milp
from bimaint.solvers.base.problem import Level, Problem
from bimaint.solvers.base.result import Violation
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.tolerances import STATIONARITY
from bimaint.solvers.base.types import Constraint, Expression, Variable
from bimaint.solvers.certificate.feasibility import continuous_size
from bimaint.solvers.form.decomposition import current_terms, exact_sum
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.form.kkt_conditions import price_sign
from bimaint.solvers.form.reading import read
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.scaling import slope
from bimaint.solvers.presolve.magnitudes import with_units


class ShadowPrices(NamedTuple):
    error: float
    """Infinite where there is no derivative, or no time."""
    prices: list[float]
    """One for each of the follower's constraints, if the error is finite."""


def price_violations(problem: Problem, follower: Level, run: Run) -> list[Violation]:
    """Can other multipliers complete the prices that the leader uses?"""
    error = shadow_prices(problem, follower, run).error
    name = f"the prices of {follower.name}"
    return [Violation(name=name, amount=error)] if error > STATIONARITY else []


def shadow_prices(problem: Problem, follower: Level, run: Run) -> ShadowPrices:
    """At the variables' current values."""
    units = with_units(read(problem)).units
    variables = Symbols(variable for variable in follower.variables if variable.is_continuous())
    own_units = units.of(problem.variables.columns_of(variables))
    columns = own_units.columns.tolist()
    size = slope(problem, follower.objective, variables.position, units)
    try:
        costs = _slopes(follower.objective, variables)
        slopes = [_slopes(constraint.body, variables) for constraint in follower.constraints]
    except NotDifferentiable:
        return ShadowPrices(math.inf, [])

    # Column i is multiplier i × its row's largest slope / size; the last column is the error.
    scales = [
        max((abs(a) * columns[j] for j, a in row.items() if a), default=1.0) for row in slopes
    ]
    program = _LeastError([_signs(problem, constraint) for constraint in follower.constraints])
    by_variable: list[dict[int, float]] = [{} for _ in variables]
    for number, row in enumerate(slopes):
        for place, value in row.items():
            by_variable[place][number] = value * columns[place] / scales[number]
    for place, variable in enumerate(variables):
        wanted = follower.sense * costs.get(place, 0.0) * columns[place] / size
        at_lower, at_upper = _at_bounds(variable, columns[place], own_units.origins[place])
        program.match(by_variable[place], wanted, above=not at_upper, below=not at_lower)

    own = set(map(id, follower.variables))
    rates = [
        follower.sense * price_sign(constraint, own) * size / scale
        for constraint, scale in zip(follower.constraints, scales, strict=True)
    ]
    numbers = {id(constraint): number for number, constraint in enumerate(follower.constraints)}
    for constraint, price in follower.prices:
        wanted = price.value / rates[number := numbers[id(constraint)]]
        weight = 1 / max(1.0, abs(wanted))
        program.match({number: weight}, weight * wanted)
    if (found := program.solve(run)) is None:
        return ShadowPrices(math.inf, [])
    return ShadowPrices(found[-1], [a * b + 0.0 for a, b in zip(rates, found, strict=False)])


def _slopes(expression: Expression, symbols: Symbols) -> dict[int, float]:
    row, position = Row(symbols).add(expression), symbols.position
    slopes = dict(row.linear)
    for term in row.terms:
        for key, derivative in gradient(term.expression, position).items():
            value = term.weight * exact_sum(current_terms(derivative))
            slopes[position[key]] = slopes.get(position[key], 0.0) + value
    if not math.isfinite(sum(slopes.values())):
        raise NotDifferentiable
    return slopes


def _signs(problem: Problem, constraint: Constraint) -> tuple[float, float]:
    """The range of a multiplier: up from 0 at a lower limit, down at an upper one."""
    if constraint.equality:
        return -math.inf, math.inf
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    terms, near = current_terms(body), STATIONARITY * continuous_size(problem, constraint)
    at_lower = lower is not None and exact_sum([*terms, -lower]) <= near
    at_upper = upper is not None and exact_sum([*terms, -upper]) >= -near
    return -math.inf if at_upper else 0.0, math.inf if at_lower else 0.0


def _at_bounds(variable: Variable, unit: float, origin: float) -> tuple[bool, bool]:
    (lower, upper), value = variable.bounds, variable.value
    near = STATIONARITY * max(unit, 2 * abs(value - origin))
    return lower is not None and value - lower <= near, upper is not None and upper - value <= near


class _LeastError:
    def __init__(self, ranges: list[tuple[float, float]]) -> None:
        self._ranges = [*ranges, (0.0, math.inf)]
        self._entries: list[tuple[int, int, float]] = []
        self._limits: list[float] = []

    def match(
        self, row: dict[int, float], wanted: float, *, above: bool = True, below: bool = True
    ) -> None:
        """The row may not lie `above` or `below` what is wanted by more than the error."""
        for sign in [1] * above + [-1] * below:
            number = len(self._limits)
            self._entries += [(number, column, sign * a) for column, a in row.items() if a]
            self._entries.append((number, len(self._ranges) - 1, -1.0))
            self._limits.append(sign * wanted)

    def solve(self, run: Run) -> list[float] | None:
        count, entries = len(self._ranges), np.array(self._entries).reshape(-1, 3)
        lower, upper = np.array(self._ranges).T.copy()
        program = Milp(
            cost=(np.arange(count) == count - 1).astype(float),
            lower=lower,
            upper=upper,
            integer=np.zeros(count, dtype=bool),
            entry_row=entries[:, 0].astype(np.intp),
            entry_column=entries[:, 1].astype(np.intp),
            entry_value=entries[:, 2].copy(),
            row_lower=np.full(len(self._limits), -math.inf),
            row_upper=np.array(self._limits),
        )
        found = solve_milp(program, auxiliary(run)).x
        return None if found is None else [float(value) for value in found]
