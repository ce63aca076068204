"""Let the methods that accept a presolved form take turns at it, and fill the solution pool.

They are asked in order of preference. One that pauses goes to the back of the queue, so no method
can spend the whole time limit while a later one would finish at once.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bimaint.errors import SolverError
from bimaint.solvers.base.clock import enforcing
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods import methods
from bimaint.solvers.portfolio.bounds import rounded_to_steps
from bimaint.solvers.portfolio.pool import Candidate, SolutionPool
from bimaint.solvers.presolve.chain import Presolved

_MANY_COLUMNS, _MANY_TERMS = 1000, 100
"""A smaller MPEC is mostly proved in less time than the local solver's process takes to start."""
_MILD_SCALING = 16
"""In powers of 2."""


class Scheduler:
    def __init__(self, pool: SolutionPool, notes: list[str]) -> None:
        self.pool, self.run = pool, pool.run
        self.notes = notes
        """Gains a line for each method that is asked."""
        self.latest = Outcome()
        self.breakdowns: list[str] = []
        """The text of each `SolverError`."""
        self.cautions: list[str] = []
        """What in the model stands in the way of a proof."""
        self.distrusted = ""
        """The numerical warning for which a method's bound was set aside."""
        self._local_methods, self._obstacle = set[str](), ""

    @property
    def method(self) -> str:
        """The latest to run."""
        return self.latest.method

    @property
    def may_go_on(self) -> bool:
        return not self.run.stopped and not self.pool.is_settled

    @property
    def message(self) -> str:
        """Why there is no proof."""
        best = self.pool.best
        # What a method says of its own failure does not describe another's point.
        source = best.outcome if best and not best.is_heuristic else self.latest
        reason = source.message or "; ".join(self.breakdowns)
        # That a local search proves nothing must not hide what a proof would need.
        if source.method in self._local_methods and self._obstacle:
            reason = f"{self._obstacle}; {reason}"
        if self.run.stopped and self.run.why_stopped not in reason:
            reason = self.run.why_stopped
        return "; ".join(dict.fromkeys(filter(None, [*self.cautions, reason])))

    def explore(self, presolved: Presolved, *, points: bool = True) -> list[Outcome]:
        """Run methods until one settles the form that it was given, and return their outcomes.

        Those that hold for the original problem enter the pool as proofs.
        """
        pool, outcomes = self.pool, []
        fresh, paused = self.accepting(presolved), deque[tuple[Method, Search]]()
        while turn := next(fresh, None) or self._resumed(paused):
            if (outcome := self._take_turn(*turn, presolved)) is not None:
                outcomes.append(outcome)
                rejected = points and not self._offer(outcome, presolved)
                refuted = pool.certifies and pool.refutes(outcome)
                if outcome.resume:
                    paused.append((turn[0], outcome.resume))
                elif not (outcome.try_next or rejected or refuted):
                    fresh = iter(())  # Later methods could add nothing.
                if self.run.brief or self._is_finished(outcome, presolved):
                    break
                if not outcome.resume:
                    self.notes.append(
                        f"{self.method} ended unproved: {outcome.message}".rstrip(": ")
                    )
            if self.run.stopped:
                break
            self.run.progress("")
        return outcomes

    def accepting(self, presolved: Presolved) -> Iterator[tuple[Method, Search]]:
        """Yield each method that takes the form, with its search."""
        wanted: Iterable[Method] = filter(self._is_wanted, methods())
        if _is_large_mpec(presolved.form):
            wanted = sorted(wanted, key=lambda method: method.proves)
        elif presolved.warnings:
            wanted = sorted(wanted, key=lambda method: not _is_immune(method, presolved))
        for method in wanted:
            try:
                search = self._prepare(method, presolved)
            except Declined as reason:
                self.notes.append(f"{method.name} declined: {reason}")
            except SolverError as fault:
                self._note_breakdown(method, fault)
            else:
                self.notes.append(f"{method.name} accepted: {method.summary}")
                yield method, search

    def _resumed(self, paused: deque[tuple[Method, Search]]) -> tuple[Method, Search] | None:
        if not paused:
            return None
        self.notes.append(f"{paused[0][0].name} resumed")
        return paused.popleft()

    def _is_wanted(self, method: Method) -> bool:
        return (
            (self.run.family in ("auto", method.family) or method.family == "both")
            and (self.run.solver is None or self.run.solver in method.solvers)
            and (method.proves or self.pool.certifies)
        )

    def _prepare(self, method: Method, presolved: Presolved) -> Search:
        presolved = _suited_to(method, presolved)
        form, best = presolved.form, self.pool.best
        run = replace(self.run, start=None, pool=partial(self._submit, method, presolved))
        # A leader that hears nothing from its followers cannot be hurt by their ties.
        if run.pessimistic and form.leader_ignores_replies:
            run = replace(run, pessimistic=False)
        _check_features(method, form, run)
        if (verdict := presolved.verdict()) is not None:
            return lambda: verdict
        if best and self.pool.certifies and not (presolved.is_relaxation or self.run.pessimistic):
            run = replace(run, start=presolved.scaled.project(best.point))
        return method.prepare(form, run)

    def _take_turn(self, method: Method, search: Search, presolved: Presolved) -> Outcome | None:
        """The outcome is in the original form's terms."""
        known = len(self.pool.candidates)
        is_exact = method.exact_arithmetic and presolved.form.has_only_small_integers
        try:
            outcome = search()
        except Declined as reason:
            self.notes[-1] = f"{method.name} declined: {reason}"
            return None
        except SolverError as fault:
            self._note_breakdown(method, fault)
            return None
        with enforcing(None):
            outcome = _suited_to(method, presolved).postsolve(outcome, is_exact=is_exact)
        outcome = rounded_to_steps(outcome, self.pool.form)
        self.latest = outcome = replace(outcome, method=outcome.method or method.name)
        if method.proves:
            self._obstacle = outcome.message
        else:
            self._local_methods.add(outcome.method)
        for candidate in self.pool.candidates[known:]:  # It submitted these on its way.
            if not candidate.is_heuristic:
                tolerance = candidate.outcome.reply_tolerance
                candidate.outcome = replace(outcome, reply_tolerance=tolerance)
        if presolved.warnings and not (is_exact or _is_immune(method, presolved)):
            if method.proves or outcome.bound is not None:  # Else nothing is lost.
                self.distrusted = presolved.warnings[0].reason
        elif presolved.carries_over(outcome):
            self.pool.proofs.append(outcome)
        return outcome

    @enforcing(None)
    def _submit(
        self, method: Method, presolved: Presolved, point: Point | None, reply_tolerance: float
    ) -> Point | None:
        if point is not None:
            found = Outcome(point=point, reply_tolerance=reply_tolerance, method=method.name)
            self._offer(presolved.postsolve(found), presolved, is_final=False)
        best = self.pool.best
        return None if best is None else presolved.scaled.project(best.point)

    def _offer(self, outcome: Outcome, presolved: Presolved, *, is_final: bool = True) -> bool:
        """Return False if there is a point and it fails."""
        point, pool = outcome.point, self.pool
        if point is None:
            return True
        if not all(huge.holds_at(presolved.unscaled.project(point)) for huge in presolved.dropped):
            return False
        if presolved.is_relaxation:
            point = np.where(pool.form.integer, np.round(point), point) + 0.0
        offered = pool.offer(point, outcome)
        if offered.accepted:
            return True
        if presolved.is_relaxation or presolved.warnings or not (is_final or offered.is_unsettled):
            pool.candidates.remove(offered)  # It was never expected to hold.
        elif offered.certificate is not None and offered.certificate.violations:
            # The method has solved some other problem than the one that was written.
            pool.proofs = [proof for proof in pool.proofs if proof is not outcome]
        return False

    @enforcing(None)
    def _is_finished(self, outcome: Outcome, presolved: Presolved) -> bool:
        if self.pool.is_settled or self.pool.is_settled_by(outcome):
            return True
        if not presolved.is_relaxation or outcome.point is None:
            return False
        return Candidate(self.pool.form, outcome.point, outcome).gap(outcome).optimal

    def _note_breakdown(self, method: Method, fault: SolverError) -> None:
        self.breakdowns.append(str(fault))
        self.notes.append(f"{method.name} broke down: {fault}")


def _is_large_mpec(form: Form) -> bool:
    if not form.complementarities:
        return False
    return len(form.symbols) > _MANY_COLUMNS or sum(len(r.terms) for r in form.rows) > _MANY_TERMS


def _suited_to(method: Method, presolved: Presolved) -> Presolved:
    """Ipopt does better on an MPEC in the modeller's own units, unless they are extreme."""
    form = presolved.unscaled.form
    if method.proves or not form.complementarities:
        return presolved
    rows = [form.units.row(row) for row in form.rows if not row.terms]
    units = np.log2([presolved.scaled.divisor, *form.units.columns, *rows])
    is_extreme = np.quantile(abs(units), 0.95) > _MILD_SCALING
    return presolved if is_extreme else replace(presolved, scaled=presolved.unscaled)


def _is_immune(method: Method, presolved: Presolved) -> bool:
    return method.fixes_switches and all(warning.is_switched for warning in presolved.warnings)


def _check_features(method: Method, form: Form, run: Run) -> None:
    if run.pessimistic and not method.pessimistic:
        raise Declined("it cannot prove pessimistic answers")
    if form.complementarities and not method.complementarities:
        raise Declined(f"{form.complementarities[0].body.name} is a Complementarity")
    if form.prices and not method.prices:
        raise Declined(f"the leader uses the price of {form.prices[0][0].name}")
