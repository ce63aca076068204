"""The followers' shadow prices at a point: the multipliers that best meet their KKT conditions.

They are the multipliers of a linear program in which each follower takes a step of at most one
unit along its tangents, within the rows and bounds that bind. A row whose price the leader uses is
moved into the cost at that price. The error is the largest reduced cost that still calls for a
step, relative to the follower's slopes. Integers are fixed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import STATIONARITY
from bimaint.solvers.certificate.batch import largest
from bimaint.solvers.certificate.feasibility import continuous_size
from bimaint.solvers.certificate.tangents import linearise, units_at
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.scaling import slope


class Multipliers(NamedTuple):
    error: float
    """Infinite where there is no derivative."""
    rates: list[float]
    """For each of the level's rows, the rate at which its optimum changes with the limits."""


def multipliers(form: Form, levels: list[int], point: Point, run: Run) -> list[Multipliers]:
    """Return those of each level. The symbols must have the values of the point."""
    if not levels:
        return []
    units = units_at(form, point)
    batch, rows, *_, is_defined, _ = linearise(form, levels, point, units.continuous)
    goals = [form.objectives[level] for level in levels]
    owns = (
        {id(form.symbols[c]) for c in form.columns_of(n) if units.continuous[c]} for n in levels
    )
    sizes = np.array(
        [slope(goal, own, units.columns) for goal, own in zip(goals, owns, strict=True)]
    )
    senses = np.array([goal.sense for goal in goals])[batch.row_block]

    near = [
        STATIONARITY * continuous_size(r, units) if r.lower < r.upper else math.inf for r in rows
    ]
    at_lower, at_upper = -batch.row_lower <= near, batch.row_upper <= near
    is_priced = np.array([row.price is not None for row in rows], dtype=bool)
    asked = senses * [0.0 if row.price is None else point[row.price] for row in rows]
    given = np.where(np.where(asked > 0, at_lower, at_upper), asked, 0.0)
    cost, terms = batch.reduced_costs(given)
    margin = STATIONARITY * np.maximum(1.0, 2 * abs(point - units.origins) / units.columns)
    cone = replace(
        batch,
        cost=cost,
        lower=np.where(-batch.lower > margin[batch.source], -1.0, 0.0),
        upper=np.where(batch.upper > margin[batch.source], 1.0, 0.0),
        row_lower=np.where(at_lower & ~is_priced, 0.0, -math.inf),
        row_upper=np.where(at_upper & ~is_priced, 0.0, math.inf),
    )
    duals = cone.solve_relaxation(run)[1]

    # A price is known only relative to its own size, and so is what it adds to a reduced cost.
    reduced = cone.reduced_costs(duals)[0]
    in_columns = np.maximum(-reduced * cone.lower, -reduced * cone.upper)
    in_columns /= sizes[batch.column_block] + terms - abs(batch.cost)
    heights = largest(abs(batch.entry_value), batch.entry_row, len(rows))
    errors = np.where(is_defined, 0.0, math.inf)
    np.maximum.at(errors, batch.column_block, in_columns)
    np.maximum.at(errors, batch.row_block, abs(asked - given) * heights / sizes[batch.row_block])
    starts = np.searchsorted(batch.row_block, range(1, len(levels)))
    rates = np.split(senses * (given + duals) + 0.0, starts)
    return [Multipliers(e, each.tolist()) for e, each in zip(errors.tolist(), rates, strict=True)]
