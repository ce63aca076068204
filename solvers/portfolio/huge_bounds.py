"""Prove that the huge bounds which presolve dropped are idle, or else solve with them.

Dropping the leader's bound only relaxes the problem. A follower's is different: without it the
follower may have no reply to the very choice that is best for the leader. But a convex follower's
reply that reaches no bound is also a best reply without them. There are two proofs that none is
reached, and both solve only problems of ordinary numbers:

- No point of the high-point relaxation that is as good as the best one known comes near them.
- With the bounds moved to 2,000 times the size of what they limit, no best reply to any choice
  reaches one. The choices are relaxed to a convex set. If one had replies only further out, then
  on the way to it another would have all its replies at a moved bound.
"""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import NONLINEAR_GAP
from bimaint.solvers.form.curvature import curvature
from bimaint.solvers.form.decomposition import current_terms
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.form.units import LARGE
from bimaint.solvers.portfolio.scheduler import Scheduler
from bimaint.solvers.presolve.bounds import implied_bounds, least_terms
from bimaint.solvers.presolve.chain import Presolved, keeping_huge_bounds
from bimaint.solvers.presolve.huge_bounds import HugeBound, bound_as_row

_MOVED = 2.0**11
"""A bound this many times the size of its terms is beyond ordinary answers, yet harmless."""


def explore_with_huge_bounds(scheduler: Scheduler, near: Presolved) -> list[Outcome]:
    """Return the outcomes on the problem without them, if it was solved."""
    pool = scheduler.pool
    # A bound of ordinary size looks huge beside an epsilon, and without it a search may not end.
    keep_first = any(abs(huge.limit) <= LARGE for huge in near.dropped)
    if keep_first:
        kept = _explore_with_them(scheduler, near)
        if not kept or not scheduler.may_go_on:
            return kept
    outcomes = scheduler.explore(near)
    if not outcomes or not scheduler.may_go_on:
        return outcomes
    proofs = [
        outcome
        for outcome in outcomes
        if outcome.proved == "infeasible" or outcome.bound is not None
        if not pool.refutes(outcome)
    ]
    is_idle = proofs and not near.warnings and _are_idle(scheduler, near)
    if is_idle:
        pool.proofs += proofs
    if scheduler.may_go_on and not keep_first:
        _explore_with_them(scheduler, near)
    if not is_idle:
        name = max(near.dropped, key=lambda huge: huge.row.level).name
        remedy = "may bind: remove it, or bring it nearer"
        scheduler.cautions.append(f"{name} is far from the other numbers, and {remedy}")
    return outcomes


def _explore_with_them(scheduler: Scheduler, near: Presolved) -> list[Outcome]:
    """A numerical warning that only these units bring about is no fault of the model's rows."""
    scheduler.notes.append("solving with the huge bounds, in units that suit them")
    distrusted = scheduler.distrusted
    outcomes = scheduler.explore(keeping_huge_bounds(near, pessimistic=scheduler.run.pessimistic))
    scheduler.distrusted = distrusted
    return outcomes


def _are_idle(scheduler: Scheduler, near: Presolved) -> bool:
    form, run, best = near.unscaled.form, scheduler.run, scheduler.pool.best
    bounds = [huge for huge in near.dropped if huge.row.level]
    levels = sorted({huge.row.level for huge in bounds})
    if not bounds or any(huge.row.terms for huge in bounds):
        return False
    if not all(_is_convex(form, level) for level in levels):
        return False
    scheduler.notes.append("proving that no reply reaches the followers' huge bounds")
    if not run.pessimistic and not form.integer[np.isin(form.level, levels)].any():
        relaxation = form.high_point_relaxation()
        if best is not None:
            cutoff = _as_good_as(form, near.unscaled.project(best.point))
            relaxation = replace(relaxation, rows=[*relaxation.rows, cutoff])
        if _stay_near(relaxation, bounds, run, if_infeasible=best is None):
            return True
    return all(_replies_stay_near(form, level, bounds, run) for level in levels)


def _is_convex(form: Form, level: int) -> bool:
    """Whether its rows are linear, and its objective is convex in its continuous columns."""
    goal = form.objectives[level]
    own = {id(form.symbols[c]) for c in form.columns_of(level) if not form.integer[c]}
    if any(row.terms for row in form.rows_of(level)):
        return False
    return curvature(goal.sense * goal.expression, own).convex


def _as_good_as(form: Form, point: Point) -> Row:
    goal = form.objective
    with form.symbols.at(point):
        terms = current_terms(goal.expression)
    row = Row(form.symbols, goal.constants, goal.linear, goal.terms, source=goal.name)
    row = row.times(goal.sense)
    return replace(row, upper=goal.sense * exact_sum(terms) + NONLINEAR_GAP * sum(map(abs, terms)))


def _replies_stay_near(form: Form, level: int, bounds: list[HugeBound], run: Run) -> bool:
    """The leader chooses everything but this follower's continuous columns."""
    is_own = (form.level == level) & ~form.integer
    bounds = [huge for huge in bounds if huge.row.level == level]
    own_rows = [replace(row, price=None) for row in form.rows_of(level)]
    integer = form.integer.copy()
    integer[[column for row in (*own_rows, *(h.row for h in bounds)) for column in row.linear]] = (
        False
    )
    is_free = ~is_own & ~integer
    choices = [r for r in form.rows_of(0) if not r.terms and is_free[list(r.linear)].all()]
    alone = replace(form, rows=[*choices, *own_rows], complementarities=[])
    # Every choice must have a best reply, so the columns without a bound get one too.
    for sign, ends in zip((-1, 1), implied_bounds(alone), strict=True):
        unbounded = np.flatnonzero(is_own & np.isinf(ends)).tolist()
        bounds += [bound_as_row(form, column, sign, sign * math.inf) for column in unbounded]
    moved = [
        replace(huge.row.times(huge.sign), upper=huge.sign * huge.centre + _MOVED * huge.size)
        for huge in bounds
    ]
    rows = [*choices, *(replace(row, level=1) for row in (*own_rows, *moved))]
    objectives = [form.objective, replace(form.objectives[level], level=1)]
    nearer = replace(alone, rows=rows, objectives=objectives, level=is_own.astype(np.intp))
    nearer = nearer.with_bounds(form.lower, form.upper, integer)
    return _stay_near(nearer, bounds, run, if_infeasible=False)


def _stay_near(form: Form, bounds: list[HugeBound], run: Run, *, if_infeasible: bool) -> bool:
    """Whether no feasible point goes half way to a moved bound, by maximising how far one goes."""
    lower, upper = (ends.tolist() for ends in implied_bounds(form))
    # The distances that cannot be negative are maximised together, as their sum.
    goals = [Objective(form.symbols, sense=-1)]
    for huge in bounds:
        least = exact_sum(least_terms(huge.row, huge.sign, lower, upper))
        origin = min(least, huge.sign * huge.centre)
        if huge.sign * huge.centre - origin <= _MOVED / 64 * huge.size:
            goal = goals[0]
        else:
            goals.append(goal := Objective(form.symbols, sense=-1))
            origin = huge.sign * huge.centre
        goal.constants.append(-origin / huge.size)
        for column, value in huge.row.linear.items():
            goal.add_linear(column, huge.sign * value / huge.size)
    for goal in goals:
        if not goal.constants:
            continue
        steered = replace(form, objectives=[goal, *form.objectives[1:]], known_units=None)
        found = replace(run, solver=None, options={}, gap=0.25).solve_alone(
            steered.sorted_by_level(), keep_solver=True
        )
        if found.proved == "infeasible":
            return if_infeasible
        if found.bound is None or not found.bound + found.offset < _MOVED / 2:
            return False
    return True
