"""Eliminate the leader's variables that only hand a budget to a follower.

If `usage(y) ≤ allowance` is a follower's constraint and a smaller allowance never hurts the
leader, it may as well equal the usage: a best reply stays one when only unused slack is taken away,
and the leader's worst among the best replies stays the worst.
"""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.base.types import Floats
from bimaint.solvers.form.evaluation import evaluate
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.presolve.reduction import Reduction, eliminate
from bimaint.solvers.tabulated.groups import MAX_LINEAR_RANGE, linear_users


class Allowance(Row):
    """What a follower uses of a budget that the leader sets freely. It has no limits."""


class Funding(Row):
    """A leader's row that holds a follower's variables only in place of allowances."""


def without_allowances(form: Form) -> Reduction:
    """Put each allowance's usage in its place."""
    candidates = set(np.flatnonzero((form.level == 0) & ~form.integer).tolist())
    if not candidates or not form.followers:
        return Reduction(form)
    for objective in form.objectives:
        candidates -= set(objective.linear)
    meanings, bounds = {}, []
    new: dict[Row, Row] = {}
    for column, rows in linear_users(form, candidates).items():
        granted = [row for row in rows if row.level]
        if len(granted) != 1 or granted[0] in new:
            continue
        if (usage := _usage(form, column, granted[0])) is None:
            continue
        leaders = [row for row in rows if not row.level]
        if any(_direction(row, column) >= 0 for row in leaders):
            continue
        meanings[column], new[granted[0]] = usage.expression, usage
        for row in leaders:
            if not form.level[row.columns].any():
                parts = row.constants, row.linear, row.terms, row.lower, row.upper
                new[row] = Funding(form.symbols, *parts, source=row.source, noise=row.noise)
        if (upper := float(form.upper[column])) < math.inf:
            name = form.symbols[column]
            bounds.append(Funding(form.symbols, linear={column: 1.0}, upper=upper, source=name))
    if not meanings:
        return Reduction(form)
    rows = [new.get(row, row) for row in form.rows]
    return eliminate(replace(form, rows=[*rows, *bounds]), meanings)


def _direction(row: Row, column: int) -> int:
    """Return 1 if raising the column eases the row, −1 if it tightens it, 0 if it may do both."""
    sign = 1 if row.linear[column] > 0 else -1
    return -sign * sum(side for side, _ in row.limits())


def _usage(form: Form, column: int, row: Row) -> Allowance | None:
    """Solve a follower's row for the column, if that is an allowance."""
    linear = {other: value for other, value in row.linear.items() if other != column}
    if _direction(row, column) <= 0:
        return None
    constants = [*row.constants, -row.limits()[0][1]]
    usage = Allowance(
        form.symbols, constants, linear, row.terms, level=row.level, source=row.source
    )
    usage = usage.times(-1 / row.linear[column])
    if np.any(form.level[usage.columns] != row.level) or form.lower[column] > _least(form, usage):
        return None
    return usage


def _least(form: Form, usage: Row) -> float:
    """Bound from below. A term in one variable, like a discount, goes with its linear part."""
    least, slopes = usage.constant, dict(usage.linear)
    tables: dict[int, Floats] = {}
    for term in usage.terms:
        columns = term.columns
        if len(columns) == 1 and form.upper[columns] - form.lower[columns] <= MAX_LINEAR_RANGE:
            values = np.arange(form.lower[columns[0]], form.upper[columns[0]] + 1)
            table = tables.get(columns[0], slopes.pop(columns[0], 0.0) * values)
            own = evaluate([term.formula], [values[:, None]])[0][0]
            tables[columns[0]] = table + term.weight * own
        else:
            least += min(term.weight * end for end in interval(term.expression))
    for column, slope in slopes.items():
        least += slope * (form.lower if slope > 0 else form.upper)[column]
    return least + sum(float(table.min(initial=math.inf)) for table in tables.values())
