"""A mixed-integer linear bilevel problem as arrays."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bimaint.solvers.backends.exact_milp import (
    ExactMilp,
    common_step,
    nearest_to_one,
    scaled_cost,
)
from bimaint.solvers.backends.linear_form import costs_of
from bimaint.solvers.base import rounding
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.tolerances import (
    BOUND_NOISE,
    OPTIMALITY_GAP,
    SOLVER_FEASIBILITY,
    SOLVER_ZERO,
    SUM_NOISE,
)
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.form.model import Form
from bimaint.solvers.presolve.reduction import Reduction, eliminate

_MOST_DENSE_ENTRIES = 10_000_000


@dataclass(frozen=True, kw_only=True)
class LinearFollower(ExactMilp):
    """One follower: minimise cost·y with own_matrix y + link_matrix x ≤ row_upper.

    y is a point's columns `own`, and x its columns `linking`, which are all integer. As a program
    it is the follower's problem at x = 0.
    """

    own: Indices
    linking: Indices
    rows: Mask
    """The bilevel's rows that are its own. The matrices hold the sides of them that can bind."""
    own_matrix: Floats
    link_matrix: Floats
    link_steps: Floats
    """link_matrix x is a multiple of this in each row; 0 where there is no such number."""

    def right_sides(self, point: Floats) -> Floats:
        """Return what the other levels leave of each row."""
        return self.row_upper - self.link_matrix @ point[self.linking]

    def tie_error(self, reply: Floats) -> float:
        """Return by how much another reply's cost may differ from this one's and still tie."""
        if self.integral_cost:
            return 0.5
        if self.integer.all():
            return SUM_NOISE * max(3.0, float(np.abs(self.cost) @ np.abs(reply)))
        return SOLVER_FEASIBILITY * max(3.0, abs(float(self.cost @ reply)))


@dataclass(frozen=True, kw_only=True)
class LinearBilevel(ExactMilp):
    """As a program it is the high-point relaxation: all levels' rows with the leader's costs."""

    followers: list[LinearFollower]
    """Those that have costs. Any reply of the others is a best one."""
    unit: float
    """The size below which the model's objective counts as zero."""
    reduction: Reduction
    """It leads from the form that was given to these columns, which leave out the fixed ones."""

    def cutoff(self, best: float, gap: float | None) -> float:
        """Return the greatest cost that is still worth finding, once one of `best` is at hand."""
        size = abs(best + self.constant / self.divisor)
        if self.integral_cost:
            worth = rounding.cutoff(best, 10 * BOUND_NOISE, step=1.0)
        else:
            worth = best - OPTIMALITY_GAP / 5 * max(self.unit / abs(self.divisor), size)
        return min(worth, best - (gap or 0.0) * size)

    def opposes(self, follower: LinearFollower) -> bool:
        """Tell whether the leader's costs are exactly the opposite of the follower's."""
        total = self.cost.copy()
        total[follower.own] += follower.cost
        return not total.any()

    def has_binary_linking(self, follower: LinearFollower) -> bool:
        return not (self.lower[follower.linking].any() or (self.upper[follower.linking] != 1).any())

    def with_row(self, row: Floats, lower: float) -> "LinearBilevel":
        """Return the part of the problem where row·point ≥ lower."""
        columns = np.flatnonzero(row)
        return replace(
            self,
            entry_row=np.r_[self.entry_row, np.full(len(columns), len(self.row_lower))],
            entry_column=np.r_[self.entry_column, columns],
            entry_value=np.r_[self.entry_value, row[columns]],
            row_lower=np.r_[self.row_lower, lower],
            row_upper=np.r_[self.row_upper, math.inf],
            row_error=np.r_[self.row_error, SOLVER_ZERO * max(1, abs(lower))],
        )


def linear_bilevel(form: Form) -> LinearBilevel:
    """Raises `Declined` if a continuous variable of another level restricts a follower."""
    fixed = np.flatnonzero(form.lower == form.upper).tolist()
    reduction = eliminate(form, {column: form.lower.item(column) for column in fixed})
    form = reduction.form
    program = ExactMilp.of(form)
    values, columns = program.entry_value, program.entry_column
    ends = values * np.array([form.lower[columns], form.upper[columns]])
    can_bind = np.array(
        [
            program.row_sums(ends.max(axis=0)) > program.row_upper,
            program.row_sums(ends.min(axis=0)) < program.row_lower,
        ]
    )
    goals, levels = form.objectives[1:], np.array([row.level for row in form.rows])
    choosing = [goal.level for goal in goals if goal.level in form.level[list(goal.linear)]]
    return LinearBilevel(
        **vars(program),
        followers=[
            _follower(form, level, program, levels == level, can_bind) for level in choosing
        ],
        unit=nearest_to_one(form.objective.linear.values()),
        reduction=reduction,
    )


def _follower(
    form: Form, level: int, program: ExactMilp, rows: Mask, can_bind: Mask
) -> LinearFollower:
    """`rows` are its own. `can_bind` speaks of the upper and then the lower side of each row."""
    check_time()
    name, own = form.objectives[level].owner, form.columns_of(level)
    rows = program.rows_with(form.level == level) & rows
    above, below = map(np.flatnonzero, can_bind & rows)
    sides = np.r_[above, below]
    linking = np.setdiff1d(program.entry_column[np.isin(program.entry_row, sides)], own)
    for column in linking[~form.integer[linking]]:
        raise Declined(
            f"only integers may restrict a follower, and {form.symbols[column].name} in the "
            f"constraints of {name} is continuous"
        )
    if len(sides) * (len(own) + len(linking)) > _MOST_DENSE_ENTRIES:
        raise Declined(f"{name} has too many variables and constraints")
    own_matrix, link_matrix = (
        np.vstack([program.dense(above, columns), -program.dense(below, columns)])
        for columns in (own, linking)
    )
    cost, _, integral_cost = scaled_cost(costs_of(form, level)[own], form.integer[own])
    entries = np.nonzero(own_matrix)
    return LinearFollower(
        cost=cost,
        lower=form.lower[own],
        upper=form.upper[own],
        integer=form.integer[own],
        entry_row=entries[0],
        entry_column=entries[1],
        entry_value=own_matrix[entries],
        row_lower=np.full(len(sides), -math.inf),
        row_upper=np.r_[program.row_upper[above], -program.row_lower[below]],
        row_error=program.row_error[sides],
        integral_rows=program.integral_rows[sides],
        integral_cost=integral_cost,
        own=own,
        linking=linking,
        rows=rows,
        own_matrix=own_matrix,
        link_matrix=link_matrix,
        link_steps=np.array([common_step(row) or 0.0 for row in link_matrix]),
    )
