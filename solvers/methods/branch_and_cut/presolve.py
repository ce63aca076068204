"""Make a linear bilevel problem ready for search: scaled, with settled columns taken out."""

from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.linear_form import LinearForm, dense, row_sums
from bimaint.solvers.backends.milp import Milp
from bimaint.solvers.backends.milp_scaling import (
    common_step,
    objective_unit,
    scaled_cost,
    scaled_rows,
)
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel, LinearFollower

_MOST_DENSE_ENTRIES = 10_000_000
_DOMINANCE_ROUNDS = 20


def presolve(problem: Problem, form: LinearForm) -> LinearBilevel:
    """Raises `Declined` if a continuous variable of another level restricts a follower."""
    program, binding = _fix_dominated(form)
    kept = (program.lower != program.upper) | np.isinf(program.lower)
    settled = np.where(kept, 0.0, program.lower)
    terms = program.entry_value * settled[program.entry_column]
    slack = ROUNDING * (form.row_size + row_sums(program, np.abs(terms)))
    stays = kept[program.entry_column]
    cost, divisor, whole_cost = scaled_cost(program.cost[kept], program.integer[kept])
    reduced = Milp(
        cost=cost,
        lower=program.lower[kept],
        upper=program.upper[kept],
        integer=program.integer[kept],
        entry_row=program.entry_row[stays],
        entry_column=(np.cumsum(kept) - 1)[program.entry_column[stays]],
        entry_value=program.entry_value[stays],
        row_lower=program.row_lower - row_sums(program, terms),
        row_upper=program.row_upper - row_sums(program, terms),
    )
    reduced, whole_rows, divisors = scaled_rows(reduced, slack)
    slack = np.where(whole_rows, 0.0, slack / divisors)

    followers = []
    for level, follower in enumerate(problem.followers, 1):
        own, costs = form.column_level[kept] == level, form.costs[level][kept]
        if not costs[own].any():
            continue  # Any reply is a best one.
        rows = (form.row_level == level) & (row_sums(reduced, own[reduced.entry_column]) > 0)
        sides = binding & rows
        seen = np.unique(reduced.entry_column[sides.any(axis=0)[reduced.entry_row]])
        linking = seen[~own[seen]]
        for column in linking[~reduced.integer[linking]]:
            name = problem.variables[np.flatnonzero(kept)[column]].name
            raise Declined(f"{name} is continuous and restricts {follower.name}")
        if sides.sum() * (own.sum() + len(linking)) > _MOST_DENSE_ENTRIES:
            raise Declined(f"{follower.name} has too many variables and constraints")
        followers.append(
            _follower(reduced, rows, sides, whole_rows, np.flatnonzero(own), linking, costs)
        )
    return LinearBilevel(
        program=reduced,
        slack=slack,
        followers=followers,
        whole_cost=whole_cost,
        divisor=divisor,
        offset=form.offsets[0] + float(program.cost @ settled),
        sense=problem.leader.sense,
        unit=objective_unit(program.cost),
        kept=kept,
        settled=settled,
    )


def _follower(
    program: Milp,
    rows: Mask,
    sides: Mask,
    whole_rows: Mask,
    own: Indices,
    linking: Indices,
    costs: Floats,
) -> LinearFollower:
    below, above = np.flatnonzero(sides[0]), np.flatnonzero(sides[1])

    def block(columns: Indices) -> Floats:
        return np.vstack([dense(program, above, columns), -dense(program, below, columns)])

    link_matrix = block(linking)
    cost, _, whole_cost = scaled_cost(costs[own], program.integer[own])
    return LinearFollower(
        own=own,
        linking=linking,
        rows=rows,
        own_matrix=block(own),
        link_matrix=link_matrix,
        limit=np.r_[program.row_upper[above], -program.row_lower[below]],
        whole_rows=np.r_[whole_rows[above], whole_rows[below]],
        link_steps=np.array([common_step(row) or 0.0 for row in link_matrix]),
        cost=cost,
        whole_cost=whole_cost,
        lower=program.lower[own],
        upper=program.upper[own],
        integer=program.integer[own],
    )


def _fix_dominated(form: LinearForm) -> tuple[Milp, Mask]:
    """Fix each follower's column that none of its rows keeps from the bound that it prefers.

    Also tells, for the lower and then the upper side of each row, whether it can still bind.
    """
    program = form.program
    column, row, value = program.entry_column, program.entry_row, program.entry_value
    wish = np.array(form.costs)[form.column_level, np.arange(len(program.cost))]
    wish[form.column_level == 0] = 0
    own = form.row_level[row] == form.column_level[column]
    lower, upper = program.lower, program.upper
    for _ in range(_DOMINANCE_ROUNDS):
        least = row_sums(program, value * np.where(value > 0, lower[column], upper[column]))
        most = row_sums(program, value * np.where(value > 0, upper[column], lower[column]))
        binding = np.array([least < program.row_lower, most > program.row_upper])
        blocks = own & np.where(value * np.sign(wish[column]) > 0, *binding[:, row])
        free = (np.bincount(column[blocks], minlength=len(wish)) == 0) & (lower < upper)
        down, up = free & (wish > 0) & np.isfinite(lower), free & (wish < 0) & np.isfinite(upper)
        if not (down | up).any():
            break
        lower, upper = np.where(up, upper, lower), np.where(down, lower, upper)
    return replace(program, lower=lower, upper=upper), binding
