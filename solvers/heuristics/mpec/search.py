"""Search a problem locally: Ipopt or Bonmin on its MPEC, from several starts.

From each start, follow the solutions as the bound on the complementary products falls to 0, which
is Scholtes's relaxation. Round the integers, let the followers reply, and offer the points to the
solution pool. The program is written once, and one process solves it from all starts.
"""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException

from bimaint.errors import SolverError
from bimaint.solvers.backends.nl_program import Setting
from bimaint.solvers.backends.nl_search_path import locate
from bimaint.solvers.backends.nl_solver import LocalSolution, local_solver
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FAR
from bimaint.solvers.form.model import Form
from bimaint.solvers.heuristics.mpec.completion import Completion
from bimaint.solvers.heuristics.mpec.model import Mpec

_DIVERGED = "it diverged"
_FIRST_BOUNDS = (1.0, 1e-1, 1e-2)
"""On the products. A loose one draws all starts to one point, so later starts begin tighter."""
_SHRINKING = 1e-2
_BOUND_TO_SETTLE = 2e-9
_LAST_BOUND = 1e-14
"""Under it, the smaller side of each pair is within the certificate's tolerance."""
_BOUND_WHEN_BRANCHING = 1e-5
# With its bounds relaxed, a side of −1e-8 would let the other side grow without limit.
_OPTIONS = {"tol": 1e-9, "max_iter": 500, "mu_strategy": "adaptive", "bound_relax_factor": 0}
_BONMIN_OPTIONS = {
    "bonmin.algorithm": "B-BB",
    "bonmin.nlp_failure_behavior": "fathom",
    "expect_infeasible_problem": "no",
}
# Strong branching costs many solves per node, and "most-fractional" crashes casadi's build.
_BRANCHING_OPTIONS = {"bonmin.variable_selection": "osi-simple", "tol": 1e-7, "max_iter": 200}
_BRANCHING_EFFORT = 20_000
"""Nodes times variables, so that Bonmin ends without a time limit too."""
_WIDE = 1e5
_LEAST_SIZE = 20_000
"""What any iteration costs, as a length of the program's text."""


def descents(form: Form, run: Run) -> Generator[None, None, None]:
    """Search from one more start at each step. Raises `Declined` or `SolverError`."""
    yield from LocalSearch(form, run).descents(Outcome())


class LocalSearch:
    def __init__(self, form: Form, run: Run) -> None:
        """Raises `Declined` for what a local solver cannot take."""
        began = time.monotonic()
        self._form, self._run, self._mpec = form, run, Mpec(form, run)
        self._seconds_to_build = time.monotonic() - began
        self.name = run.solver or ("bonmin" if form.integer[form.level == 0].any() else "ipopt")
        self._options: dict[str, object] = dict(_OPTIONS)
        if self.name == "bonmin":
            self._options |= _BONMIN_OPTIONS
        self._reach = FAR * np.maximum(1.0, form.units.magnitudes) + abs(form.units.origins)
        self.has_point = self.diverged = False
        self.verdict = "it was not run"
        self.work = 0
        """The iterations so far, weighted by the size of the program."""

    def descents(self, proof: Outcome) -> Iterator[None]:
        """Search from each start in turn, until a point meets the bound in `proof`."""
        mpec, run = self._mpec, self._run
        self.completion = completion = Completion(self._form, proof, run)
        self._branches = self.name == "bonmin" and bool(completion.leader_integers)
        self._breakdown: SolverError | None = None
        # Pyomo's writer takes about as long again, and cannot be stopped.
        if run.remaining < self._seconds_to_build:
            self.verdict = "too little time was left to start it"
            return
        try:
            program = mpec.write()
        except InfeasibleConstraintException:
            self.verdict = "the KKT conditions contradict themselves"
            return
        self._size = len(program.variables)
        with local_solver(locate(self.name), program) as self._solver:
            for number, start in enumerate(self._starts()):
                first = mpec.start_at(start)
                if number % 2 == 0:  # Not always, as the budgets may not reach that far.
                    first = mpec.keep_alive(first)
                setting = self._descend(first, _FIRST_BOUNDS[number % 3], 0 if number else 1)
                if self.verdict == _DIVERGED:
                    self.diverged = True
                elif setting is not None:
                    self._round(mpec.point(setting.start))
                if self._branches and (number == 0 or completion.best is None):
                    self._branch(setting or first)
                if run.stopped and not self.has_point:
                    completion.offer(start)
                if run.stopped or completion.proved:
                    break
                yield
        if self._breakdown and not self.has_point and completion.best is None:
            raise self._breakdown

    def _starts(self) -> Iterator[Point]:
        """Yield the best point known or the model's own values, then seeded random points."""
        lower, upper, random = self._form.lower, self._form.upper, np.random.default_rng(0)
        given = self._form.symbols.current_point() if self._run.start is None else self._run.start
        middle = np.where(np.isfinite(upper - lower), [lower, upper], 1.0).mean(axis=0)
        margin = 0.01 * np.minimum(1.0, upper - lower)
        yield np.clip(np.where(np.isfinite(given), given, middle), lower + margin, upper - margin)
        # Branching explores by itself.
        few = self._branches or self._size > 2000
        many = 9 if self._form.integer.any() else 16
        anchor, wide = np.clip(0.0, lower, upper), upper - lower > _WIDE
        for _ in range(2 if few else many if self._size < 200 else 4):
            # A near bound stands in for one that is absent or remote.
            reach = np.where(wide, 10.0 ** random.integers(0, 3), math.inf)
            yield random.uniform(np.fmax(lower, anchor - reach), np.fmin(upper, anchor + reach))

    def _descend(self, setting: Setting, bound: float, failures: int = 0) -> Setting | None:
        """Follow the solutions as the bound on the products falls. Its start is the last one.

        Args:
            failures: how many solves may fail on the way, since a tighter bound may mend that.
        """
        reached, pairs = None, self._mpec.pairs
        while True:
            found = self._solve(setting, bound)
            if found.values is not None:
                reached = setting = replace(setting, start=found.values)
            if not found.converged:
                failures -= 1
            elif len(pairs):
                if self.completion.is_hopeless(self._mpec.point(setting.start)):
                    return None
                bound = min(bound, setting.start[pairs].prod(axis=1).max())
                if bound < _BOUND_TO_SETTLE:
                    return self._settle(setting)
            if failures < 0 or not len(pairs):
                return reached
            bound *= _SHRINKING

    def _settle(self, setting: Setting) -> Setting:
        """Make complementarity exact, by fixing the smaller side of each pair at 0."""
        exact, (first, second) = setting.copy(), self._mpec.pairs.T
        exact.bounds[np.where(setting.start[first] < setting.start[second], first, second)] = 0.0
        for attempt in (exact, math.inf), (setting, _LAST_BOUND):
            if (found := self._solve(*attempt)).converged:
                return replace(setting, start=found.values)
        return setting

    def _branch(self, setting: Setting) -> None:
        nodes = {"bonmin.node_limit": max(5, _BRANCHING_EFFORT // self._size)}
        setting = replace(setting, relaxed=False)
        found = self._solve(setting, _BOUND_WHEN_BRANCHING, **_BRANCHING_OPTIONS, **nodes)
        if found.values is not None:
            self._round(self._mpec.point(found.values))

    def _round(self, point: Point) -> None:
        self.has_point = True
        completion = self.completion
        for rounded in completion.roundings(point):
            self._complete(rounded)
            if completion.proved or (self._run.stopped and completion.best is not None):
                return

    def _complete(self, point: Point) -> None:
        """Offer a choice of the leader's integers, with the real variables fitted to it."""
        completion, integers = self.completion, self.completion.leader_integers
        completion.offer(point)
        # Integer followers reply exactly, so then only the leader's real columns are to be fitted.
        real = ~self._form.integer
        if completion.integer_replies:
            real &= self._form.level == 0
        if real.any() and integers and completion.is_new("fit", point[integers]):
            setting = self._mpec.start_at(point)
            self._mpec.fix(setting, integers, point)
            if (fitted := self._descend(setting, _FIRST_BOUNDS[-1])) is not None:
                completion.offer(self._mpec.point(fitted.start))

    def _solve(self, setting: Setting, bound: float, **options: object) -> LocalSolution:
        """Solve with this bound on the products."""
        if not self._size:
            return LocalSolution(np.empty(0), True, "there is nothing to decide")
        setting.row_bounds[self._mpec.products, 1] = bound
        try:
            found = self._solver.solve(setting, self._options | options, self._run)
        except SolverError as fault:  # A crash from one start must not lose the others' points.
            self._breakdown, found = fault, LocalSolution(None, False, str(fault))
        self.verdict = f"its last word: {found.message}"
        self.work = self._solver.iterations * (len(self._mpec.program.text) + _LEAST_SIZE)
        if found.values is None or (abs(self._mpec.point(found.values)) <= self._reach).all():
            return found
        # From a random start an iterate may also run away because it never became feasible.
        if self.completion.best is None or "maximum" not in found.message.lower():
            self.verdict = _DIVERGED
        return LocalSolution(None, False, found.message)
