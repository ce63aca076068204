"""Give the local search its turns beside the methods, and let it try to beat their verdict.

It gets a share of the time that has passed, at the points where a method polls its `Run`, so a
method that never pauses cannot keep it waiting. A model that is solved at once never meets it.
"""

import threading
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from bimaint.errors import SolverError
from bimaint.solvers.backends.registry import LOCAL_SOLVERS
from bimaint.solvers.base.clock import enforcing
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.run import Stopped
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import NONLINEAR_GAP
from bimaint.solvers.heuristics.local_search.landscape import State
from bimaint.solvers.heuristics.local_search.search import LocalSearch
from bimaint.solvers.portfolio.pool import HEURISTIC, Candidate, SolutionPool
from bimaint.solvers.presolve.reduction import Reduction

FALSE_VERDICT = "bimaint withdrew a false verdict"
"""How the witness's warning begins."""

_FIRST_SECONDS, _READINGS = 1.5, 25
"""Its first turn waits this long, and this many times as long as it took to read the model."""
_SHORTEST_TURN = 0.1
_SHARE, _URGENT_SHARE, _STALE_SHARE = 0.12, 0.4, 0.04
"""Of the time so far: as a rule, after a quarter of the limit, and once it has stopped gaining."""
_FINAL_SECONDS = 4.0
"""If the methods give up, it may take this long, or as long as they did."""
_LAST_SECONDS = 0.8
"""If the time is up and there is no plan, it gets as long again, but at most this."""
_WITNESS_SECONDS, _WITNESS_SHARE = 0.004, 0.05
_FEW_REPLIES = 8


class PrimalHeuristic:
    def __init__(self, pool: SolutionPool, notes: list[str]) -> None:
        self._pool, self._notes, self._watch = pool, notes, pool.run.watch
        self._reduction = Reduction(pool.form)
        self._search: LocalSearch | None = None
        self._reading, self._spent, self._thread = self._elapsed, 0.0, threading.get_ident()
        self._processor_start = time.process_time()
        self._time_limit = self._watch.limit - self._watch.started
        self._is_wanted = pool.run.family != "kkt" and pool.run.solver not in LOCAL_SOLVERS
        self._offered: State | None = None
        self._shared: Candidate | None = None
        """The search's best point and the pool's, when they were last exchanged."""

    def search_in(self, reduction: Reduction) -> None:
        """Take the presolved form in place of the model as it was read."""
        if self._offered is None:  # A search that has a plan already is worth more.
            self._reduction, self._search, self._shared = reduction, None, None
        self.take_turn_if_due()

    def take_turn_if_due(self) -> None:
        elapsed = self._elapsed
        is_urgent = elapsed > max(self._time_limit / 4, 3 * self._reading)
        if self._pool.candidates and _READINGS * self._reading > self._time_limit:
            is_urgent = False  # It could do little for so large a model in the time.
        if not is_urgent and (elapsed < _READINGS * self._reading or not self._is_long(elapsed)):
            return
        share = _URGENT_SHARE if is_urgent else _SHARE
        if self._is_dear or (self._search and self._search.is_stale):
            share = _STALE_SHARE
        seconds = share * elapsed - self._spent
        if seconds > _SHORTEST_TURN and threading.get_ident() == self._thread:
            self._take_turn(seconds, self._watch.search_ends, until_stale=False)
            self._spent += self._elapsed - elapsed

    def finish(self) -> None:
        """Search until it stops gaining, if the methods gave up; or make sure of a first plan."""
        run = self._pool.run
        if run.family == "auto" and run.solver is None:
            self._take_turn(max(_FINAL_SECONDS, self._elapsed), run.watch.search_ends)
        seconds = min(_LAST_SECONDS, self._time_limit)
        if run.stopped and not self._pool.best and (self._search or seconds > self._reading):
            self._take_turn(seconds, run.watch.limit + seconds)

    def witness(self) -> None:
        """Try to beat the verdict on the model as it was read, with no presolve in between."""
        pool = self._pool
        proofs = [proof for proof in pool.proofs if pool.is_settled_by(proof)]
        seconds = _WITNESS_SECONDS + _WITNESS_SHARE * self._elapsed
        # Setting up takes longer than reading did, and so does one reply to a long product.
        if not (proofs and self._is_wanted) or seconds < 2 * self._reading or self._is_dear:
            return
        run = pool.run.within(seconds)
        with suppress(Declined, SolverError, Stopped), enforcing(run):
            search = LocalSearch(pool.form, run)
            start = pool.best and search.consider(pool.best.point)
            while not (run.stopped or search.steps_done or search.is_stale):
                search.advance()
            if search.best and search.best is not start:
                rival = Candidate(pool.form, search.best.point, self._outcome)
                if all(map(rival.refutes, proofs)):
                    self._offer(rival.point)

    def report_false_verdicts(self) -> str:
        """Warn of a bound or a verdict that only the heuristic's points contradict."""
        for proof in self._pool.proofs:
            against = [c for c in self._pool.candidates if c.accepted and c.refutes(proof)]
            if against and all(candidate.is_heuristic for candidate in against):
                text = f"{FALSE_VERDICT}: a certified point contradicts what {proof.method} proved."
                text += " This is a fault in bimaint, not in the model: please report it"
                warnings.warn(text, RuntimeWarning, stacklevel=4)
                return text
        return ""

    @cached_property
    def _is_dear(self) -> bool:
        """Whether a term of the leader's objective holds many of the followers' columns."""
        form = self._pool.form
        counts = ((form.level[term.columns] > 0).sum() for term in form.objective.terms)
        return any(count > _FEW_REPLIES for count in counts)

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._watch.started

    @property
    def _outcome(self) -> Outcome:
        tolerance = 0.0 if self._pool.form.integer.all() else NONLINEAR_GAP
        return Outcome(method=HEURISTIC, solver="highs", tolerance=tolerance)

    def _is_long(self, elapsed: float) -> bool:
        """A busy machine does not make a model hard, but a solver's own process counts too."""
        return max(time.process_time() - self._processor_start, elapsed / 5) > _FIRST_SECONDS

    def _take_turn(self, seconds: float, latest: float, *, until_stale: bool = True) -> None:
        """A piece of work may make the turn twice as long, but it ends at `latest` in any case."""
        pool, watch, now = self._pool, self._watch, time.monotonic()
        if not self._is_wanted or now >= latest or pool.run.interrupt.is_set() or pool.is_settled:
            return
        self._is_wanted = False  # Its own steps poll the run too.
        usual_end, watch.search_ends = watch.search_ends, min(latest, now + 2 * seconds)
        run = replace(pool.run, deadline=watch.limit + _LAST_SECONDS)
        try:
            with suppress(Stopped), enforcing(run):
                search = self._search = self._search or LocalSearch(self._reduction.form, run)
                if pool.best and pool.best is not self._shared:
                    search.consider(self._reduction.project(pool.best.point))
                while time.monotonic() < now + seconds and not (until_stale and search.is_stale):
                    run.check()
                    search.advance()
        except (Declined, SolverError) as reason:
            self._notes.append(f"{HEURISTIC} declined: {reason}")
            return
        finally:
            watch.search_ends = usual_end
        self._share_best()
        self._is_wanted = True

    @enforcing(None)
    def _share_best(self) -> None:
        if (search := self._search) and search.best and search.best is not self._offered:
            if not self._offer(self._reduction.postsolve(search.best.point)):
                search.best = None
            self._offered = search.best
        self._shared = self._pool.best

    def _offer(self, point: Point) -> bool:
        """A point that fails its certificate is dropped."""
        if (best := self._pool.best) and np.array_equal(best.point, point):
            return True  # It stays the point of the method that found it.
        candidate = self._pool.offer(point, self._outcome)
        if not candidate.accepted:
            self._pool.candidates.remove(candidate)
        return candidate.accepted
