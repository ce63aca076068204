"""Solve a problem through as many restatements as its numbers need. Most need one, or none.

1. The methods get the problem presolved and rescaled, without its far limits.
2. If far limits were assumed away, a solve with nearer stand-ins shows whether any of them binds.
3. If numbers remain that solvers cannot be trusted with, only cases without them, or a relaxation
   without them, can give a bound.
4. A probability next to 1 is solved again with its distance from 1 as the objective's unit.

Points may come from any of these, since each is certified on the original problem.
"""

from contextlib import suppress

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.form.probability import probability_form
from bimaint.solvers.form.units import keep_units, power_of_two
from bimaint.solvers.portfolio.doubtful_numbers import bound_by_relaxation, split_on_switches
from bimaint.solvers.portfolio.explorer import Explorer, is_trustworthy
from bimaint.solvers.portfolio.far_limits import FarLimitCheck
from bimaint.solvers.portfolio.record import Record
from bimaint.solvers.presolve.steps import restate

_LEAST_ZOOM = 1e-7
"""A solver's own variables for the parts of a smaller failure probability are all noise."""


def search(record: Record, family: str, notes: list[str]) -> Explorer:
    """Fill the record. What is returned knows why there may be no proof."""
    explorer = Explorer(record, family, notes)
    with suppress(Stopped):
        far_limits = FarLimitCheck(explorer)
        if not explorer.needs_no_scaling:
            far_limits.try_suspects_first(explorer.restated)
        if record.proofs and not explorer.may_go_on:
            return explorer
        if not (claims := explorer.explore(explorer.first_restatement, is_trustworthy)):
            return explorer
        restated = claims[-1].restated
        if restated.assumed and explorer.may_go_on:
            restated = far_limits.check(restated, [claim.outcome for claim in claims])
        if restated.doubts and not record.is_settled:
            explorer.cautions.insert(0, f"no proof can be trusted: {restated.doubts[0].reason}")
            split_on_switches(explorer, restated, lambda case: search(case, family, []))
            bound_by_relaxation(explorer)
        if all(claim.outcome.hazard_bound is None for claim in claims):
            _zoom_in(explorer)
    return explorer


def solve_single_level(problem: Problem, run: Run) -> Outcome:
    """Solve globally. A follower on its own is restated; a method's problem is left as it is."""
    if problem.whole is None:
        keep_units(problem)
    notes: list[str] = []
    record = Record(problem, run, certifies=False)
    explorer = search(record, "exact", notes)
    return record.outcome(explorer.message if explorer.method or run.stopped else "; ".join(notes))


def _zoom_in(explorer: Explorer) -> None:
    record = explorer.record
    form = probability_form(record.problem.leader)
    if form is None or not explorer.may_go_on:
        return
    if (best := record.best) is None or not (hazard := best.value.hazard):
        return
    if hazard <= _LEAST_ZOOM:
        explorer.cautions.append("the probability is too near 1 for a solver to prove")
    elif any(best.gap(proof).hazard_bound is not None for _, proof in record.proofs):
        explorer.notes.append("solving again with the failure probability as the objective's unit")
        zoom = form.objective_at(0.0), power_of_two(abs(form.scale) * hazard)
        zoomed = restate(record.problem, zoom=zoom)
        explorer.explore(lambda _: zoomed, is_trustworthy)
