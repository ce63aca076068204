"""Bounds for a problem with numbers that no solver can be trusted with, found without them."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bimaint.solvers.base.cases import weakest
from bimaint.solvers.form.units import DOMINANT
from bimaint.solvers.portfolio.pool import SolutionPool
from bimaint.solvers.portfolio.scheduler import Scheduler
from bimaint.solvers.presolve.chain import Presolved, without_warnings
from bimaint.solvers.presolve.reduction import eliminate

_MOST_SWITCHES = 6


def split_on_binaries(
    scheduler: Scheduler, presolved: Presolved, search: Callable[[SolutionPool], Scheduler]
) -> None:
    """Solve for each setting of a few binaries, which leaves no big-M or doubt about a bound."""
    pool, switches = scheduler.pool, _switches(presolved)
    if not 0 < len(switches) <= _MOST_SWITCHES or not scheduler.may_go_on:
        return
    names = ", ".join(pool.form.symbols[column].name for column in switches)
    scheduler.notes.append(f"solving for each setting of {names}")
    cases, sense = [], pool.form.objective.sense
    for values in itertools.product((0.0, 1.0), repeat=len(switches)):
        fixed = eliminate(pool.form, dict(zip(switches, values, strict=True)))
        case = pool.for_case(fixed)
        scheduler.latest = search(case).latest
        cases.append(case.outcome(""))
        if (best := case.best) is not None:
            pool.offer(fixed.postsolve(best.point), best.outcome)
        if pool.run.stopped or weakest(cases, sense) is None:
            return
    if (proof := weakest(cases, sense)) is not None:
        pool.proofs.append(replace(proof, point=None, method=scheduler.method))


def bound_by_relaxation(scheduler: Scheduler, presolved: Presolved) -> None:
    if scheduler.may_go_on and (relaxed := without_warnings(presolved)) is not None:
        scheduler.notes.append("solving a relaxation without the doubtful numbers, for a bound")
        scheduler.explore(
            relaxed, points=scheduler.pool.certifies and not scheduler.run.pessimistic
        )


def _switches(presolved: Presolved) -> list[int]:
    """The leader's binaries that carry a big-M, or steer a follower that has a huge bound."""
    form, switches = presolved.unscaled.form, set[int]()
    is_switch = form.integer & (form.level == 0) & (form.lower == 0) & (form.upper == 1)
    for level in {huge.row.level for huge in presolved.dropped} - {0}:
        seen = (row.columns for row in (form.objectives[level], *form.rows_of(level)))
        switches.update(column for columns in seen for column in columns if is_switch[column])
    for warning in presolved.warnings:
        linear = {} if warning.row is None else warning.row.linear
        sizes = {column: abs(value) for column, value in linear.items() if form.integer[column]}
        largest = max(sizes.values(), default=0.0)
        big = [column for column, size in sizes.items() if DOMINANT * size > largest]
        if not big or not is_switch[big].all():
            return []
        switches.update(big)
    numbers = np.arange(len(presolved.original.symbols), dtype=float)
    original = presolved.unscaled.project(numbers)[sorted(switches)]
    # A column that presolve counts in steps is no binary of the model.
    is_same = presolved.unscaled.project(2 * numbers + 1)[sorted(switches)] == 2 * original + 1
    is_same &= presolved.unscaled.project(0 * numbers)[sorted(switches)] == 0
    return list(map(int, original)) if is_same.all() else []
