"""Find the followers' continuous variables that are implied integers.

Such a variable, like overtime, is only ever as large as some rows over integers force it to be. Its
best values are then multiples of one step, and it can be tabulated in those.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bimaint.solvers.base.common_unit import integer_scale
from bimaint.solvers.base.rounding import floor_within
from bimaint.solvers.base.tolerances import INTEGRALITY
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.presolve.reduction import Reduction
from bimaint.solvers.tabulated.groups import linear_users

_MAX_STEPS = 100_000


class Steps(NamedTuple):
    """The values size × first, ..., size × last."""

    size: float
    first: float
    last: float


def implied_integers(form: Form) -> dict[int, Steps]:
    users = linear_users(form, set(np.flatnonzero((form.level > 0) & ~form.integer).tolist()))
    watched = {c for c in users if c in form.objective.linear or any(not r.level for r in users[c])}
    # Such a variable can share its row with others of its kind: at a vertex, all but one of them
    # are at a bound.
    slacks = {column for column in users.keys() - watched if len(users[column]) == 1}
    found = {}
    for column, rows in users.items():
        objective = form.objectives[form.level[column]]
        cost = objective.sense * objective.linear.get(column, 0.0)
        own = [row for row in rows if row.level == objective.level]
        for sign in 1, -1:
            # Where the follower is indifferent, the leader might gain from a value in between.
            wants_it_small = sign * cost > 0 or (cost == 0 and column not in watched)
            partners = slacks if column in slacks else set()
            if wants_it_small and (steps := _steps(form, column, sign, own, partners)):
                found[column] = steps
                break
    return found


def counted_in_steps(form: Form, found: dict[int, Steps]) -> Reduction:
    """Make each of these columns the integer that counts its steps."""
    if not found:
        return Reduction(form)
    sizes, lower, upper = np.ones(len(form.symbols)), form.lower.copy(), form.upper.copy()
    integer = form.integer.copy()
    for column, steps in found.items():
        sizes[column], lower[column], upper[column] = steps
        integer[column] = True
    form = form.with_new_symbols({column: (0.0, steps.size) for column, steps in found.items()})
    form = replace(form, lower=lower, upper=upper, integer=integer)
    return Reduction(form, lambda point: point * sizes)


def _steps(form: Form, column: int, sign: int, rows: list[Row], slacks: set[int]) -> Steps | None:
    """Return the values that can be best if the follower wants sign × column small."""

    def ends(other: int, weight: float) -> list[float]:
        return sorted([weight * form.lower[other], weight * form.upper[other]])

    least, far = ends(column, sign)
    multiples, most = [least], least
    for row in rows:
        weight = sign * row.linear[column]
        limit = row.upper if weight < 0 else row.lower
        if math.isinf(limit):
            continue
        # sign × column ≥ start + Σ slope × other
        start = math.fsum([limit, *(-c for c in row.constants)]) / weight
        slopes = {other: -value / weight for other, value in row.linear.items() if other != column}
        if row.terms or not all(form.integer[other] or other in slacks for other in slopes):
            return None
        multiples.append(start)
        for other, slope in slopes.items():
            multiples += [slope] if form.integer[other] else [*ends(other, slope), far]
        ranges = [ends(*term) for term in slopes.items()]
        least = max(least, start + sum(low for low, _ in ranges))
        most = max(most, start + sum(high for _, high in ranges))
    scale, most = integer_scale(np.array(list(filter(math.isfinite, multiples)))), min(most, far)
    if scale is None or not abs(float(most) - float(least)) * scale <= _MAX_STEPS:
        return None
    first, last = round(least * scale), floor_within(most * scale, INTEGRALITY)
    return Steps(1 / scale, *sorted([sign * first, sign * last])) if first <= last else None
