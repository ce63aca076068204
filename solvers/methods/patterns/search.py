"""The searches: plain enumeration, a master problem, or a relaxation that is cut until it is tight.

All of them minimise the leader's cost, and end on the first pattern that cannot be settled.
"""

import math
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from bimaint.solvers.algorithms.best_first import Work
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.pausing import Turns, next_turn
from bimaint.solvers.base.run import GRACE_SECONDS, Run, Stopped
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.types import Floats, Indices, Mask, Numbers
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.heuristics.oracle import Oracle, require_a_tie_rule
from bimaint.solvers.heuristics.oracle.followers import Unsettled
from bimaint.solvers.heuristics.oracle.parts import cost_of, linking_columns
from bimaint.solvers.heuristics.oracle.solver import PartSolver
from bimaint.solvers.heuristics.oracle.ties import Response
from bimaint.solvers.methods.patterns.enumeration import Enumeration, cutoff_of
from bimaint.solvers.methods.patterns.listing import Listing, list_patterns
from bimaint.solvers.methods.patterns.master import master_problem
from bimaint.solvers.methods.patterns.screening import unanswered

_FIRST_WORK, _FIRST_LATE_WORK, _MOST_WORK = 6e7, 1e7, 3e9
"""In about microseconds. With more to do than the first, the other methods go before."""
_WORK_OF_A_BATCH, _SMALLEST_BATCH, _WIDEST_WAVE = 200_000, 8, 8
_STRIDE = 61
_STEPS_OFF_A_TIE = 1e-5, 1e-3, 1e-1
_RANDOM_DIRECTIONS, _MOST_AXES = 8, 50

_Steps: TypeAlias = Generator[None, None, None]
_Job = TypeVar("_Job")
_Answer = TypeVar("_Answer")


def start(form: Form, run: Run, *, is_late: bool) -> Search:
    require_a_tie_rule(form, run)
    linking = linking_columns(form, pessimistic=run.pessimistic)
    if not run.pessimistic:
        if not linking.any():
            raise Declined("no follower sees a variable of the leader's")
        for column in np.flatnonzero(linking & ~form.integer):
            raise Declined(f"a follower sees {form.symbols[column].name}, which is not an integer")
    search = PatternSearch(form, linking, _FIRST_LATE_WORK if is_late else _FIRST_WORK, run)
    return partial(next_turn, search.turns())


class PatternSearch:
    def __init__(self, form: Form, linking: Mask, first_work: float, run: Run) -> None:
        self._form, self._linking, self._first_work, self._run = form, linking, first_work, run
        self._work = Work(first_work)
        self._solvers: list[PartSolver] = []
        self._best: Response | None = None
        self._bound = -math.inf
        """No choice costs less, but for those that have been solved."""
        self._message, self._solver = "", "highs"

    def turns(self) -> Turns:
        try:
            for _ in self._steps():
                yield self._outcome()
        except Unsettled:
            self._message = "the followers' replies to one choice could not be settled"
        except Stopped:
            pass
        return self._outcome()

    def _outcome(self) -> Outcome:
        best, bound = self._best, self._bound
        if best is None and bound == math.inf:
            return Outcome(proved="infeasible")
        bound = min(bound, best.cost) if best else bound
        tolerance = max((solver.tolerance for solver in self._solvers), default=Outcome.tolerance)
        return Outcome(
            point=best.point if best else None,
            bound=self._form.objective.sense * bound if math.isfinite(bound) else None,
            tolerance=tolerance,
            reply_tolerance=tolerance,
            solver=self._solver,
            message=self._message,
            try_next=True,
        )

    def _steps(self) -> _Steps:
        form, run = self._form, self._run
        listing = list_patterns(form, self._linking, self._first_work)
        is_waiting = listing is None and form.integer[self._linking].all()
        if is_waiting:
            yield
            listing = list_patterns(form, self._linking, _MOST_WORK)
        if listing is None:
            yield from self._without_a_list()
            return
        self._solvers = solvers = [PartSolver(part, run) for part in listing.parts]
        work = sum(len(p) * s.work_of_one for p, s in zip(listing.patterns, solvers, strict=True))
        # Without arrays, an optimist's pattern is solved by the very methods that come next.
        is_slow = not run.pessimistic and not all(solver.arrays for solver in solvers)
        if not is_waiting and (work > self._first_work or is_slow):
            yield
        if listing.rest is None:
            yield from self._enumerate(solvers[0], listing.patterns[0])
        else:
            yield from self._pick(listing)

    def _enumerate(self, solver: PartSolver, patterns: Numbers) -> _Steps:
        """A sample from all over the list goes first, for a good point to compare the others to."""
        if (known := self._run.submit(None)) is not None:
            self._best = solver.solve(solver.part.points(known[solver.part.chosen]))
        in_sample = np.arange(len(patterns)) % _STRIDE == 0
        yield from self._in_waves(solver, patterns[in_sample])
        patterns = patterns[~in_sample]
        if self._best is not None:
            patterns = unanswered(solver, patterns, cutoff_of(self._best), self._run)
        yield from self._in_waves(solver, patterns)
        self._bound = math.inf

    def _in_waves(self, solver: PartSolver, patterns: Numbers) -> _Steps:
        """Batches of one wave share no state, so the answer is the same on any number of cores."""
        enumeration, done = Enumeration(solver, self._run), 0
        size = max(_SMALLEST_BATCH, _WORK_OF_A_BATCH // solver.work_of_one)
        while done < len(patterns):
            self._run.progress(f"pattern {done + 1} of {len(patterns)}")
            wave = patterns[done : done + np.clip(done, size, _WIDEST_WAVE * size)]
            batches = [solver.part.points(wave[n : n + size]) for n in range(0, len(wave), size)]
            for found in self._each(partial(enumeration.best_of, best=self._best), batches):
                self._keep(found)
            done += len(wave)
            self._run.check()
            if self._work.pause_after(len(wave) * solver.work_of_one):
                yield

    def _pick(self, listing: Listing) -> _Steps:
        assert listing.rest is not None
        jobs, tables = list(zip(self._solvers, listing.patterns, strict=True)), []
        for first in range(0, len(jobs), _WIDEST_WAVE):
            self._run.progress(f"part {first + 1} of {len(jobs)}")
            wave = jobs[first : first + _WIDEST_WAVE]
            tables += self._each(lambda job: _table(*job), wave)
            if self._work.pause_after(sum(solver.work for solver, _ in wave)):
                yield
        master = master_problem(listing.rest, listing.shared, listing.parts, tables)
        seen = np.isin(np.arange(len(self._linking)), np.hstack([p.chosen for p in listing.parts]))
        picks = np.arange(len(listing.rest.columns), len(master.symbols))
        yield from self._tighten(master, listing.rest.columns, picks, seen)

    def _without_a_list(self) -> _Steps:
        """A pessimist fares no better than an optimist, nor an optimist than a single planner."""
        form, run = self._form, self._run
        relaxed = replace(form, objectives=[cost_of(form), *form.objectives[1:]], known_units=None)
        if not run.pessimistic:
            self._message = "the followers see too many patterns"
            if form.prices or all(not objective.terms for objective in form.objectives[1:]):
                return
            relaxed = relaxed.high_point_relaxation()
        columns = np.arange(len(form.symbols))
        yield from self._tighten(relaxed, columns, columns[self._linking], self._linking)

    def _tighten(self, relaxed: Form, columns: Indices, fixing: Indices, seen: Mask) -> _Steps:
        """Solve the relaxation, complete its choice, and cut that off, until no better is left.

        Args:
            columns: where the relaxation's first columns stand in the form.
            fixing: the columns of the relaxation that decide the choice.
            seen: the columns of the form that make up the choice.
        """
        run, point, rounds, oracle = self._run, np.zeros(len(seen)), Work(2), None
        while True:
            found = run.solve_alone(relaxed, keep_solver=True)
            if found.proved == "infeasible":
                self._bound = math.inf
            elif found.bound is not None:
                self._bound = max(self._bound, found.bound + found.offset)
            if found.point is None:
                self._message = found.message
                return
            self._solver = found.solver
            if oracle is None:
                oracle = Oracle(self._form, run.with_grace(GRACE_SECONDS), seen)
                self._solvers += oracle.solvers
            point[columns] = found.point[: len(columns)]
            if not relaxed.integer[fixing].all():
                self._step_off_ties(oracle, point)
                return
            self._keep(oracle.settle(point))
            if best := self._best:
                tolerance = max(
                    found.tolerance,
                    run.gap or 0.0,
                    0.0 if self._form.integer.all() else oracle.tolerance / 2,
                )
                if best.cost - self._bound <= tolerance * max(found.unit, abs(best.cost)):
                    return
            if (cut := _no_good(relaxed, fixing, found.point)) is None:
                self._message = "there are too many patterns, and the bound is a relaxation's"
                return
            relaxed = replace(relaxed, rows=[*relaxed.rows, cut])
            run.check()
            if rounds.pause_after(1):
                yield

    def _step_off_ties(self, oracle: Oracle, point: Point) -> None:
        """An optimist leaves followers indifferent. A pessimist must give them a slight reason."""
        self._message = (
            "the bound is the optimistic one: with a continuous leader, the pessimistic optimum "
            "may not be attained"
        )
        form, random = self._form, np.random.default_rng(0)
        is_real = self._linking & ~form.integer
        axes = np.flatnonzero(is_real)[:_MOST_AXES, None] == np.arange(len(point))
        ways = np.vstack([point, axes, random.normal(size=(_RANDOM_DIRECTIONS, len(point)))])
        ways[1:] *= 1 + abs(point)
        self._keep(oracle.complete(point))
        for step in _STEPS_OFF_A_TIE:
            for way in is_real * ways:
                for sign in -1, 1:
                    centre = self._best.point if self._best else point
                    moved = np.clip(centre + sign * step * way, form.lower, form.upper)
                    self._keep(oracle.complete(moved))

    def _keep(self, found: Response | None) -> None:
        if found is not None and (self._best is None or found.cost < self._best.cost):
            self._best = found

    def _each(self, work: Callable[[_Job], _Answer], jobs: Sequence[_Job]) -> list[_Answer]:
        """HiGHS and NumPy let other threads run while they compute."""
        if (self._run.threads or 1) == 1:
            return list(map(work, jobs))
        with ThreadPoolExecutor(self._run.threads) as threads:
            return list(threads.map(work, jobs))


def _table(solver: PartSolver, patterns: Numbers) -> Floats:
    """Return a row for each feasible pattern: itself, the leader's cost, and the outputs."""
    rows = [
        [*pattern, found.cost, *found.outputs]
        for pattern in patterns
        if (found := solver.solve(solver.part.points(pattern)))
    ]
    return np.array(rows, dtype=float).reshape(-1, patterns.shape[1] + 1 + len(solver.part.outputs))


def _no_good(form: Form, columns: Indices, point: Point) -> Row | None:
    """Return the row that cuts off these columns' values, if each is at one of its bounds."""
    values = point[columns].round()
    at_lower = values == form.lower[columns]
    if not (at_lower | (values == form.upper[columns])).all():
        return None
    signs = np.where(at_lower, 1.0, -1.0)
    linear = dict(zip(columns.tolist(), signs.tolist(), strict=True))
    return Row(form.symbols, linear=linear, lower=float(signs @ values) + 1)
