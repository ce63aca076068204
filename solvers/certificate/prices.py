"""A follower's shadow prices at a point: the multipliers that best meet its KKT conditions.

One small linear program finds them. It minimises the largest error, each in its own unit, in the
stationarity conditions and in the prices that the leader uses. Integers are fixed.
"""

import math
from typing import NamedTuple

import numpy as np

from bimaint.solvers.backends.milp import Milp, auxiliary, solve_milp
from bimaint.solvers.base.problem import Level, Problem
from bimaint.solvers.base.result import Violation
from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import STATIONARITY
from bimaint.solvers.certificate.feasibility import continuous_size
from bimaint.solvers.form.decomposition import current_terms, current_terms_of
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.form.kkt_conditions import price_sign
from bimaint.solvers.form.reading import read
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.scaling import slope
from bimaint.solvers.form.units import Units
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
    """Find them at the variables' current values."""
    form, level = with_units(read(problem)), problem.levels.index(follower)
    units, goal, rows = form.units, form.objectives[level], form.rows_of(level)
    own = {id(form.symbols[c]): c for c in form.columns_of(level).tolist() if units.continuous[c]}
    size = slope(goal, own, units.columns)
    try:
        costs, *slopes = (_slopes(row, own, units) for row in (goal, *rows))
    except NotDifferentiable:
        return ShadowPrices(math.inf, [])

    # Column i is multiplier i × its row's largest slope / size; the last column is the error.
    scales = [max(map(abs, row.values()), default=0.0) or 1.0 for row in slopes]
    program = _LeastError([_signs(row, units) for row in rows])
    by_column: dict[int, dict[int, float]] = {column: {} for column in own.values()}
    for number, entries in enumerate(slopes):
        for column, value in entries.items():
            by_column[column][number] = value / scales[number]
    for column, entries in by_column.items():
        value = form.symbols[column].value
        near = STATIONARITY * max(units.columns[column], 2 * abs(value - units.origins[column]))
        program.match(
            entries,
            goal.sense * costs.get(column, 0.0) / size,
            above=form.upper[column] - value > near,
            below=value - form.lower[column] > near,
        )

    decided, rates = set(map(id, follower.variables)), []
    for number, row in enumerate(rows):
        rates.append(goal.sense * size / scales[number])
        if row.price is None:
            rates[-1] *= price_sign(row.source, decided)
            continue
        # The sign of a price that the leader uses was folded into its row.
        wanted = form.symbols[row.price].value / rates[-1]
        weight = 1 / max(1.0, abs(wanted))
        program.match({number: weight}, weight * wanted)
    if (found := program.solve(run)) is None:
        return ShadowPrices(math.inf, [])
    return ShadowPrices(found[-1], [a * b + 0.0 for a, b in zip(rates, found, strict=False)])


def _slopes(row: Row, own: dict[int, int], units: Units) -> dict[int, float]:
    """Return the row's derivatives per unit. `own` has the column of each variable, by its `id`."""
    slopes = {column: a for column, a in row.linear.items() if id(row.symbols[column]) in own}
    for term in row.terms:
        derivatives = gradient(term.expression, own)
        for key, parts in zip(derivatives, current_terms_of([*derivatives.values()]), strict=True):
            slopes[own[key]] = slopes.get(own[key], 0.0) + term.weight * exact_sum(parts)
    if not math.isfinite(sum(slopes.values())):
        raise NotDifferentiable
    return {column: value * units.columns[column] for column, value in slopes.items()}


def _signs(row: Row, units: Units) -> tuple[float, float]:
    """Return the range of a multiplier: up from 0 at a lower limit, down at an upper one."""
    if row.lower == row.upper:
        return -math.inf, math.inf
    terms, near = current_terms(row.expression), STATIONARITY * continuous_size(row, units)
    at_lower = exact_sum([*terms, -row.lower]) <= near
    at_upper = exact_sum([*terms, -row.upper]) >= -near
    return -math.inf if at_upper else 0.0, math.inf if at_lower else 0.0


class _LeastError:
    def __init__(self, ranges: list[tuple[float, float]]) -> None:
        self._ranges = [*ranges, (0.0, math.inf)]
        self._entries: list[tuple[int, int, float]] = []
        self._limits: list[float] = []

    def match(
        self, row: dict[int, float], wanted: float, *, above: bool = True, below: bool = True
    ) -> None:
        """The row may not lie `above` or `below` what is wanted by more than the error."""
        for sign, is_limited in (1, above), (-1, below):
            if not is_limited:
                continue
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
