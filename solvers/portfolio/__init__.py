"""Solve a form through as many presolved versions as its numbers need. Most need one.

1. The methods get the problem presolved and scaled, without its huge bounds.
2. If a huge bound was dropped that nothing implies, it is proved idle, or the problem is solved
   again with it.
3. If numbers remain that solvers cannot be trusted with, only cases without them, or a relaxation
   without them, can give a bound.
4. A probability next to 1 is solved again with its distance from 1 as the objective's unit.

Points may come from any of these, since each is certified on the original problem.
"""

from contextlib import suppress
from dataclasses import replace

from bimaint.solvers.base.clock import enforcing
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.probability import probability_of
from bimaint.solvers.form.units import power_of_two
from bimaint.solvers.portfolio.huge_bounds import explore_with_huge_bounds
from bimaint.solvers.portfolio.numerical_warnings import bound_by_relaxation, split_on_binaries
from bimaint.solvers.portfolio.pool import SolutionPool
from bimaint.solvers.portfolio.primal_heuristic import PrimalHeuristic
from bimaint.solvers.portfolio.scheduler import Scheduler
from bimaint.solvers.presolve.chain import presolve

_LEAST_ZOOM = 1e-7
"""A solver's own variables for the parts of a smaller failure probability are all noise."""


def search(
    pool: SolutionPool, notes: list[str], heuristic: PrimalHeuristic | None = None
) -> Scheduler:
    """Fill the pool. What is returned knows why there may be no proof."""
    scheduler = Scheduler(pool, notes)
    with suppress(Stopped), enforcing(pool.run):
        presolved = presolve(pool.form, pessimistic=pool.run.pessimistic)
        if heuristic:
            heuristic.search_in(presolved.scaled)
        if presolved.dropped:
            outcomes = explore_with_huge_bounds(scheduler, presolved)
        else:
            outcomes = scheduler.explore(presolved)
        if presolved.warnings and not outcomes:  # The methods may have failed on those numbers.
            scheduler.distrusted = presolved.warnings[0].reason
        if scheduler.distrusted and not pool.is_settled:
            scheduler.cautions.insert(0, f"no proof can be trusted: {scheduler.distrusted}")
        if scheduler.cautions:
            split_on_binaries(scheduler, presolved, lambda case: search(case, []))
        if scheduler.distrusted:
            bound_by_relaxation(scheduler, presolved)
        if outcomes and all(outcome.hazard_bound is None for outcome in outcomes):
            _zoom_in(scheduler)
    return scheduler


def solve_uncertified(form: Form, run: Run) -> Outcome:
    """Solve globally, as a step of another solve. The point is taken as it comes."""
    notes: list[str] = []
    pool = SolutionPool(form, replace(run, family="auto" if form.followers else "exact"))
    scheduler = search(pool, notes)
    with enforcing(None):
        has_run = scheduler.method or run.stopped
        return pool.outcome(scheduler.message if has_run else "; ".join(notes))


def _zoom_in(scheduler: Scheduler) -> None:
    pool = scheduler.pool
    if not scheduler.may_go_on or (best := pool.best) is None or not (hazard := best.value.hazard):
        return
    shape = probability_of(pool.form.objective)
    if hazard <= _LEAST_ZOOM:
        scheduler.cautions.append("the probability is too near 1 for a solver to prove")
    elif shape and any(best.gap(proof).hazard_bound is not None for proof in pool.proofs):
        scheduler.notes.append("solving again with the failure probability as the objective's unit")
        zoom = shape.objective_at(0.0), power_of_two(abs(shape.scale) * hazard)
        scheduler.explore(presolve(pool.form, zoom, pessimistic=pool.run.pessimistic))
