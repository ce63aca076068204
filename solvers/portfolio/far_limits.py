"""Check an answer against the far limits that were dropped to find it.

It is not enough that the answer stays within them. Without its far bound a follower may be
unbounded at some of the leader's choices, and with it those choices may be the best. So the problem
is solved once more with each such limit moved to about 2,000 times the size of what it limits.
If a better point presses against one of them, the limit binds, and the problem is solved in units
that suit it. A gain that grows without end may still be small at that distance, so the leader's
terms in unbounded variables are also optimised on their own. This is a test, not a proof.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.form.magnitudes import LARGE
from bimaint.solvers.form.old_rows import rows_of
from bimaint.solvers.form.units import units_of
from bimaint.solvers.portfolio.explorer import Explorer
from bimaint.solvers.portfolio.record import Candidate, Record
from bimaint.solvers.presolve.far_limits import FarLimit
from bimaint.solvers.presolve.restatement import Restatement
from bimaint.solvers.presolve.steps import magnify, restate

_PRESSED = 0.5
"""A point that goes this share of the way to a stand-in is drawn there by the limit."""


class _Trial(NamedTuple):
    """A solve within the stand-ins."""

    found: Candidate | None
    pressed: list[FarLimit]
    finished: bool


class FarLimitCheck:
    def __init__(self, explorer: Explorer) -> None:
        self._explorer, self._problem = explorer, explorer.problem
        self._wide: Restatement | None = None

    def try_suspects_first(self, near: Restatement) -> None:
        """A limit of ordinary size looks far beside an epsilon. Without it a search may not end."""
        if any(abs(far.limit) <= LARGE for far in near.assumed):
            self._solve_if_binding(self._trial)

    def check(self, near: Restatement, claims: list[Outcome]) -> Restatement:
        """`claims` were found on `near`. Returns the restatement that suits the problem."""
        explorer, record, method = self._explorer, self._explorer.record, self._explorer.method
        trial = self._trial
        confirmed = [
            claim
            for claim in claims
            if claim.proved != "unbounded" and record.is_settled_by(claim) and trial.finished
            if not (trial.found and trial.pressed and trial.found.refutes(claim))
        ]
        if confirmed and (in_the_limit := self._with_growing_terms_alone(near)) is not None:
            trial, confirmed = in_the_limit, []
        if explorer.run.stopped:
            return near
        if confirmed:
            record.proofs += [(method, claim) for claim in confirmed if not near.doubts]
            return near
        name = (trial.pressed or near.assumed)[0].name(rows_of(self._problem))
        remedy = "binds" if trial.pressed else "may bind: remove it, or bring it nearer"
        explorer.cautions.append(f"{name} is far from the other numbers, and {remedy}")
        return self._solve_if_binding(trial) or near

    @cached_property
    def _trial(self) -> _Trial:
        self._explorer.notes.append("solving with the far limits moved nearer, to see if one binds")
        return _try_stand_ins(self._explorer, restate(self._problem, stand_ins=True))

    def _with_growing_terms_alone(self, near: Restatement) -> _Trial | None:
        """The trial without the leader's bounded terms, unless it too bears the answer out."""
        problem, best = self._problem, self._explorer.record.best
        goal, sense = rows_of(problem).objectives[0], problem.leader.sense
        ends = zip(near.places.tolist(), near.problem.variables, strict=True)
        bounds = {place: variable.bounds for place, variable in ends if None in variable.bounds}
        linear = {place: cost for place, cost in goal.linear.items() if place in bounds}
        terms = [term for term in goal.terms if not bounds.keys().isdisjoint(term.places)]
        may_gain = terms or any(bounds[p][sense * cost < 0] is None for p, cost in linear.items())
        is_all = (len(linear), len(terms)) == (len(goal.linear), len(goal.terms))
        if best is None or is_all or not may_gain:
            return None
        growing = sum(cost * problem.variables[place] for place, cost in linear.items())
        growing += sum(term.weight * term.expression for term in terms)
        steered = replace(problem, leader=replace(problem.leader, objective=growing))
        record = Record(steered, replace(self._explorer.run, start=None, gap=None), certifies=False)
        nearer = restate(steered, magnitudes=units_of(problem).magnitudes, stand_ins=True)
        trial = _try_stand_ins(Explorer(record, self._explorer.family, []), nearer)
        if trial.found and trial.pressed:
            reached = Candidate(steered, best.point, Outcome(), "").gap(trial.found.outcome)
            return None if reached.optimal else trial
        return None if trial.finished else trial

    def _solve_if_binding(self, trial: _Trial) -> Restatement | None:
        if trial.found and trial.pressed and self._wide is None and not self._explorer.run.stopped:
            self._explorer.notes.append("a far limit binds: solving in units that suit it")
            wide = self._wide = magnify(self._problem, trial.found.point, trial.pressed)
            self._explorer.explore(
                lambda _: wide,
                lambda claim: not wide.doubts and claim.outcome.proved != "unbounded",
            )
        return self._wide


def _try_stand_ins(explorer: Explorer, nearer: Restatement) -> _Trial:
    outcomes = [claim.outcome for claim in explorer.explore(lambda _: nearer, lambda _: False)]
    for outcome in reversed(outcomes):
        if outcome.point is not None:
            found = Candidate(explorer.problem, outcome.point, outcome, "")
            shares = zip(nearer.assumed, explorer.shares_used(found.point, nearer), strict=True)
            gaps = [found.gap(other) for other in outcomes]
            enough = explorer.run.gap or 0.0
            finished = any(g.optimal or (g.gap is not None and g.gap <= enough) for g in gaps)
            return _Trial(found, [far for far, share in shares if share > _PRESSED], finished)
    return _Trial(None, [], any(outcome.proved == "infeasible" for outcome in outcomes))
