"""Search a problem locally: Ipopt or Bonmin on its MPEC, from several starts.

From each start, follow the solutions as the bound on the complementary products falls to 0, which
is Scholtes's relaxation. Round the integers, let the followers reply, and offer the points to the
solution pool. The program is written once, and one process solves it from all starts.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException

from bimaint.errors import SolverError
from bimaint.solvers.backends.nl_program import Setting
from bimaint.solvers.backends.nl_search_path import locate
from bimaint.solvers.backends.nl_solver import LocalSolution, local_solver
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FAR, FEASIBILITY
from bimaint.solvers.base.types import Floats
from bimaint.solvers.form.model import Form
from bimaint.solvers.heuristics.mpec.completion import Completion
from bimaint.solvers.heuristics.mpec.model import Mpec
from bimaint.solvers.presolve.bounds import implied_bounds

_DIVERGED = "it diverged"
_FIRST_BOUNDS = (1.0, 1e-1, 1e-2)
"""On the products. A loose one draws all starts to one point, so later starts begin tighter."""
_SHRINKING = 1e-2
_BOUND_TO_SETTLE = 2e-9
_LAST_BOUND = 1e-14
"""Under it, the smaller side of each pair is within the certificate's tolerance."""
_BOUND_WHEN_BRANCHING = 1e-5
_OPTIONS = {
    "tol": 1e-9,
    "compl_inf_tol": 1e-8,  # Ipopt loosens `tol` where multipliers are huge, as an MPEC's are.
    "max_iter": 500,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0,  # A side of −1e-8 would let the other side grow without limit.
}
_BONMIN_OPTIONS = {
    "bonmin.algorithm": "B-BB",
    "bonmin.nlp_failure_behavior": "fathom",
    "expect_infeasible_problem": "no",
}
# Strong branching costs many solves per node, and "most-fractional" crashes casadi's build.
_BRANCHING_OPTIONS = {"bonmin.variable_selection": "osi-simple", "tol": 1e-7, "max_iter": 200}
_BRANCHING_EFFORT = 20_000
"""Nodes times variables, so that Bonmin ends without a time limit too."""
_MOST_IDLE_MOVES = 200
_WIDE = 1e5
_LONGER_FOR_A_POINT, _LONGER_TO_CLIMB = 3, 7
"""By these factors a turn is longer while there is no point, and if integers are searched."""
_LEAST_LENGTH = 20_000
"""What any iteration costs, as a length of the program's text."""


class Multistart:
    def __init__(self, form: Form, run: Run) -> None:
        """Raises `Declined` for what a local solver cannot take."""
        began = time.monotonic()
        self._form, self._run, self._mpec = form, run, Mpec(form)
        self._seconds_to_build = time.monotonic() - began
        self.completion = Completion(form, run)
        has_integers = bool(self.completion.leader_integers)
        # Integer followers reply exactly, so then only the leader's real columns are to be fitted.
        real = form.level[~form.integer].tolist()
        self._climbs = has_integers and bool(real) and not self.completion.integer_replies
        self._fits = self._climbs or (has_integers and 0 in real)
        self._choices: dict[Iterator[Point], float] = {}
        """For each choice of integers that was fitted: its untried neighbours, and its cost."""
        self.name = run.solver or ("bonmin" if has_integers and not self._climbs else "ipopt")
        self._branches = self.name == "bonmin" and has_integers
        self._options = _OPTIONS | _BONMIN_OPTIONS if self.name == "bonmin" else _OPTIONS
        self._reach = FAR * np.maximum(1.0, form.units.magnitudes) + abs(form.units.origins)
        self._breakdown: SolverError | None = None
        self.has_point = self.diverged = self._converged = False
        self.verdict = "too little time was left to start it"

    def turns(self, work: float) -> Iterator[None]:
        """Search from each start, and pause each time that four times as much work is done.

        Args:
            work: for the first turn, in iterations times the length of the program's text.

        Raises:
            SolverError: the solver is missing, or broke down without giving any point.
        """
        run, completion = self._run, self.completion
        # Pyomo's writer takes about as long again, and cannot be stopped.
        if run.remaining < self._seconds_to_build:
            return
        try:
            program = self._mpec.write()
        except InfeasibleConstraintException:
            self.verdict = "the KKT conditions contradict themselves"
            return
        self._size, steps = len(program.variables), self._steps()
        iterations = work / (len(program.text) + _LEAST_LENGTH)
        if self._climbs:
            iterations *= _LONGER_TO_CLIMB
        while True:
            # A paused search may never be resumed, so it must not leave a process behind.
            with local_solver(locate(self.name), program) as self._solver:
                for _ in steps:
                    if run.stopped or completion.proved:
                        return
                    patience = _LONGER_FOR_A_POINT if completion.best is None else 1
                    if self._solver.iterations > patience * iterations:
                        break
                else:
                    break
            yield
            iterations *= 4
        if self._breakdown and not self.has_point and completion.best is None:
            raise self._breakdown

    def _steps(self) -> Iterator[None]:
        mpec, completion = self._mpec, self.completion
        for number, start in enumerate(self._starts()):
            first = mpec.start_at(start)
            if number % 2 == 0:  # Not always, as the budgets may not reach that far.
                first = mpec.keep_alive(first)
            setting = self._descend(first, _FIRST_BOUNDS[number % 3], failures=0 if number else 1)
            if self.verdict == _DIVERGED:
                self.diverged = True
            elif setting is not None:
                self._round(setting.start)
            if self._climbs and number == 0:
                yield from self._climb()
            if self._branches and (number == 0 or completion.best is None):
                self._branch(setting or first)
            if self._run.stopped and not self.has_point:
                completion.offer(start)
            yield

    def _starts(self) -> Iterator[Point]:
        """Yield the model's own values where it has any, then seeded random points."""
        lower, upper, random = self._form.lower, self._form.upper, np.random.default_rng(0)
        given = self._form.symbols.current_point()
        middle = np.where(np.isfinite(upper - lower), [lower, upper], 1.0).mean(axis=0)
        yield np.where(np.isfinite(given), given, middle)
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
                reached = setting = setting._replace(start=found.values)
            if not found.converged:
                failures -= 1
            elif len(pairs):
                # A tighter bound only costs more, but rounding may go either way.
                relaxed = setting.start[self._mpec.columns]
                if not self._form.integer.any() and self.completion.is_worse(relaxed):
                    return None
                bound = min(bound, setting.start[pairs].prod(axis=1).max())
                if bound < _BOUND_TO_SETTLE:
                    return self._settle(setting)
            if failures < 0 or not len(pairs):
                return reached
            bound *= _SHRINKING

    def _settle(self, setting: Setting) -> Setting:
        """Make complementarity exact, by fixing the smaller side of each pair at 0."""
        first, second = self._mpec.pairs.T
        smaller = np.where(setting.start[first] < setting.start[second], first, second)
        for attempt in (setting.fixing(smaller, 0.0), 1.0), (setting, _LAST_BOUND):
            found = self._solve(*attempt)
            if found.converged and found.values is not None:
                return setting._replace(start=found.values)
        return setting

    def _branch(self, setting: Setting) -> None:
        nodes = {"bonmin.node_limit": max(5, _BRANCHING_EFFORT // self._size)}
        setting = setting._replace(relaxed=False)
        found = self._solve(setting, _BOUND_WHEN_BRANCHING, **_BRANCHING_OPTIONS, **nodes)
        if found.values is not None:
            self._round(found.values)

    def _round(self, values: Floats) -> None:
        self.has_point = True
        completion = self.completion
        for rounded in completion.roundings(values[self._mpec.columns]):
            completion.offer(rounded)
            if self._fits:
                self._fit(rounded)
            if completion.proved or (self._run.stopped and completion.best is not None):
                return

    def _fit(self, point: Point) -> None:
        """Offer a choice of the leader's integers with the real columns fitted to it."""
        form, completion = self._form, self.completion
        if not completion.is_new("fit", point[completion.leader_integers]):
            return
        lower, upper = np.where(form.integer & (form.level == 0), point, [form.lower, form.upper])
        # An interior point method crawls where rows leave a variable no room, so that is fixed too.
        lower, upper = implied_bounds(replace(form, lower=lower, upper=upper))
        fixed = np.flatnonzero((upper - lower < FEASIBILITY) & (form.level == 0))
        setting = self._mpec.start_at(point).fixing(self._mpec.columns[fixed], lower[fixed])
        if (fitted := self._descend(setting, _FIRST_BOUNDS[-1])) is not None:
            completion.offer(found := fitted.start[self._mpec.columns])
            if self._converged:
                self._choices[completion.neighbours(found)] = completion.rough_cost(found)

    def _climb(self) -> Iterator[None]:
        """Try the neighbours of the best choice that has any left, until that gains no more."""
        choices, least, idle = self._choices, math.inf, 0
        while choices and idle < _MOST_IDLE_MOVES:
            neighbours = min(choices, key=choices.__getitem__)
            idle = 0 if choices[neighbours] < least else idle + 1
            least = min(least, choices[neighbours])
            if (neighbour := next(neighbours, None)) is None:
                del choices[neighbours]
            else:
                self._fit(neighbour)
                if (best := self._run.submit(None)) is not None:
                    self._fit(best)  # It may be another search's.
                yield

    def _solve(self, setting: Setting, bound: float, **options: object) -> LocalSolution:
        """Solve with this bound on the products."""
        setting = setting.fixing(self._mpec.bound_column, bound)
        try:
            found = self._solver.solve(setting, self._options | options, self._run)
        except SolverError as fault:  # A crash from one start must not lose the others' points.
            self._breakdown, found = fault, LocalSolution(None, False, str(fault))
        self.verdict, self._converged = f"its last word: {found.message}", found.converged
        if found.values is None or (abs(found.values[self._mpec.columns]) <= self._reach).all():
            return found
        # From a random start an iterate may also run away because it never became feasible.
        if self.completion.best is None or "maximum" not in found.message.lower():
            self.verdict = _DIVERGED
        return LocalSolution(None, False, found.message)
