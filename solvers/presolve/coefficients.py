"""Presolve steps on the rows' coefficients: drop the negligible ones, and tighten big-Ms."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.base.rounding import exact_sum, rounding_error
from bimaint.solvers.base.tolerances import DUST
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.presolve.bounds import greatest_excess, implied_bounds, loosened
from bimaint.solvers.presolve.reduction import Reduction

_SLACK_BIG_M = 32.0
"""An M within this factor of what is needed is left as the modeller wrote it."""


def drop_negligible_terms(form: Form) -> Reduction:
    """Leave out terms that never amount to more than round-off beside a row's continuous ones."""
    (rows, columns, values), magnitudes = form.matrix, form.units.magnitudes
    largest = np.zeros(len(form.rows))
    np.maximum.at(largest, rows, abs(values) * np.where(form.integer, 0.0, magnitudes)[columns])
    reach = np.max([-form.lower, form.upper, magnitudes], axis=0)
    negligible = abs(values) * reach[columns] < DUST * largest[rows]
    if not negligible.any():
        return Reduction(form)
    kept = list(form.rows)
    for number, column in zip(rows[negligible].tolist(), columns[negligible].tolist(), strict=True):
        linear = {c: value for c, value in kept[number].linear.items() if c != column}
        kept[number] = replace(kept[number], linear=linear)
    return Reduction(replace(form, rows=kept))


def tighten_big_ms(form: Form) -> Reduction:
    """With a row's greatest excess e, an integer's coefficient need not be larger than e.

    One step away from its worst value, such an integer leaves the row idle either way.
    """
    integer = form.integer.tolist()
    switched = [
        number
        for number, row in enumerate(form.rows)
        if len(row.limits()) == 1 and any(integer[column] for column in row.linear)
    ]
    if not switched:
        return Reduction(form)
    implied = np.array(loosened(form, *implied_bounds(form)))
    low, high = implied.tolist()
    rows, used = list(form.rows), np.zeros(len(integer), dtype=bool)
    for number in switched:
        tighter = _tightened(rows[number], integer, low, high)
        if tighter is not None and (tighter.limits() or tighter.price is None):
            rows[number] = tighter
            used[list(tighter.linear)] = True  # The bounds may have come from this very row.
    if not used.any():
        return Reduction(form)
    lower, upper = np.where(used, implied, (form.lower, form.upper))
    return Reduction(replace(form, rows=rows).with_bounds(lower, upper))


def _tightened(row: Row, integer: list[bool], low: list[float], high: list[float]) -> Row | None:
    ((sign, limit),) = row.limits()
    excess = greatest_excess(row, sign, limit, low, high)
    if excess <= 0:
        sizes = list(map(abs, row.linear.values()))
        is_big = max(sizes) > _SLACK_BIG_M * min(sizes)
        return replace(row, lower=-math.inf, upper=math.inf) if is_big else None
    big = {c: a for c, a in row.linear.items() if integer[c] and abs(a) > _SLACK_BIG_M * excess}
    if not big or (len(big) == len(row.linear) and not row.terms):
        return None
    # A multiple of another coefficient, so that a row of integers stays one.
    step = min(
        (abs(a) for c, a in row.linear.items() if c not in big and integer[c]), default=excess
    )
    needed = step * math.ceil(2 * excess / step)
    worst = {column: high[column] if sign * a > 0 else low[column] for column, a in big.items()}
    at_worst = [*row.constants, *(a * worst[column] for column, a in big.items()), -limit]
    smaller = {column: math.copysign(needed, a) for column, a in big.items()}
    error = rounding_error(at_worst) if all(integer[column] for column in row.columns) else 0.0
    limit = sign * error - exact_sum(at_worst)
    return replace(
        row,
        constants=[-a * worst[column] for column, a in smaller.items() if worst[column]],
        linear=row.linear | smaller,
        lower=limit if sign < 0 else -math.inf,
        upper=limit if sign > 0 else math.inf,
    )
