"""Scale the columns, rows and objectives by powers of 2, so that their numbers are near 1."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.base.rounding import exact_sum, uncancelled
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.probability import probability_of
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.form.units import DOMINANT, Units, unless_ordinary
from bimaint.solvers.presolve.reduction import Reduction


def scale(form: Form, zoom: tuple[float, float] | None = None) -> Reduction:
    """Return the form in its units. `zoom` is an offset and a divisor for the leader's cost."""
    if form.units.is_ordinary and zoom is None:
        return Reduction(form)
    objectives = [_without_given_terms(form, objective) for objective in form.objectives]
    divisors = [_divisor(form, objective) for objective in objectives]
    row_units = [_no_more_than_needed(form, form.units.row(row)) for row in form.rows]
    # A price's unit follows from its row's and its follower's.
    columns, origins = form.units.columns.copy(), form.units.origins
    for row, unit in zip(form.rows, row_units, strict=True):
        if row.price is not None:
            columns[row.price] = divisors[row.level] / unit
    if form.prices:
        form = replace(form, known_units=form.units.with_columns(columns))
        divisors[0] = _divisor(form, objectives[0])
        for number, row in enumerate(form.rows):
            if row.level == 0:
                row_units[number] = form.units.row(row)
    offset, divisors[0] = zoom or (_offset(form), divisors[0])

    changed = np.flatnonzero((columns != 1) | (origins != 0)).tolist()
    shifts = {column: (origins.item(column), columns.item(column)) for column in changed}
    shifted = replace(form, objectives=objectives).with_new_symbols(shifts)
    objectives = list(shifted.objectives)
    if offset:
        constants = [exact_sum([*shifted.objective.constants, -offset])]
        objectives[0] = replace(shifted.objective, constants=constants)
    scaled = replace(
        shifted,
        objectives=[o.times(1 / divisor) for o, divisor in zip(objectives, divisors, strict=True)],
        rows=[
            _scaled_row(shifted, row, unit, divisors[row.level])
            for row, unit in zip(shifted.rows, row_units, strict=True)
        ],
        multiplier_bound=shifted.multiplier_bound / np.array(divisors)[form.level],
        known_units=Units.ordinary(form.integer),
    )
    return Reduction(
        scaled,
        lambda point: origins + columns * point,
        lambda point: (point - origins) / columns,
        offset,
        divisors[0],
    )


def own_costs(form: Form, objective: Objective) -> list[float]:
    """Return the sizes of the coefficients that a level can influence, in ascending order."""
    return sorted(
        size
        for size, columns in form.units.coefficients(objective)
        if objective.level == 0 or _is_own(form, objective, columns)
    )


def _scaled_row(form: Form, row: Row, unit: float, divisor: float) -> Row:
    if row.constants and not row.terms and len({limit for _, limit in row.limits()}) == 1:
        # Large constants that cancel must not reach a solver. The others stay apart in a row of
        # integers, so that a method sees their round-off.
        constants = uncancelled([*row.constants, -row.limits()[0][1]])
        lower, upper = (end if math.isinf(end) else 0.0 for end in (row.lower, row.upper))
        if len(constants) <= 1 or not form.integer[row.columns].all():
            lower, upper, constants = lower - exact_sum(constants), upper - exact_sum(constants), []
        row = replace(row, constants=constants, lower=lower, upper=upper)
    if divisor != 1:
        row = replace(row, multiplier_bound=row.multiplier_bound / divisor)
    return row.times(1 / unit)


def _no_more_than_needed(form: Form, divisor: float) -> float:
    """Large numbers do no harm among integers, whereas dividing would spoil their decimals."""
    return min(divisor, 1.0) if form.has_only_small_integers else divisor


def _divisor(form: Form, objective: Objective) -> float:
    """It comes from the median cost, which a penalty does not move."""
    if probability_of(objective) is not None or not (costs := own_costs(form, objective)):
        return 1.0
    return _no_more_than_needed(form, unless_ordinary(costs[(len(costs) - 1) // 2]))


def _offset(form: Form) -> float:
    objective = form.objective
    if probability_of(objective) is not None:
        return 0.0
    constant = exact_sum(objective.constants + form.units.shifts(objective))
    is_dominant = constant and abs(constant) > DOMINANT / 8 * form.units.row_size(objective)
    return constant if is_dominant else 0.0


def _without_given_terms(form: Form, objective: Objective) -> Objective:
    """What a follower cannot influence is left out where it would hide the rest."""
    if objective.level == 0 or probability_of(objective) is not None:
        return objective
    own = replace(
        objective,
        constants=[],
        linear={c: a for c, a in objective.linear.items() if _is_own(form, objective, [c])},
        terms=[term for term in objective.terms if _is_own(form, objective, term.columns)],
    )
    given = form.units.row_size(objective) - form.units.row_size(own) + abs(objective.constant)
    return own if given > DOMINANT * min(own_costs(form, own), default=0.0) else objective


def _is_own(form: Form, row: Row, columns: list[int]) -> bool:
    return any(form.level.item(column) == row.level for column in columns)
