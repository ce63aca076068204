"""Search a bilevel problem locally: Ipopt or Bonmin on its MPEC, from several starts.

From each start, follow the solutions as the bound on the complementary products falls to 0. Round
the integers, let the followers reply, and keep the best point that passes the certificate.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException

from bimaint.errors import SolverError
from bimaint.solvers.backends.installation import Installation
from bimaint.solvers.backends.nl_program import Setting
from bimaint.solvers.backends.nl_solver import LocalSolution, LocalSolver, local_solver
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.problem import Point, Problem
from bimaint.solvers.base.run import Run
from bimaint.solvers.heuristics.mpec.incumbent import (
    Incumbent,
    high_point_relaxation,
    solve_briefly,
)
from bimaint.solvers.heuristics.mpec.model import Mpec, random_point
from bimaint.solvers.spatial.patience import briefly

_PRODUCT_BOUNDS = (1.0, 1e-1, 1e-2, 1e-4, 1e-6, 1e-8)
_PRODUCT_BOUND_WHEN_BRANCHING = 1e-5
_OPTIONS = {"tol": 1e-8, "max_iter": 500, "mu_strategy": "adaptive", "bound_push": 1e-4}
_BONMIN_OPTIONS = {
    "bonmin.algorithm": "B-BB",
    "bonmin.nlp_failure_behavior": "fathom",
    "expect_infeasible_problem": "no",
}
# Strong branching costs many solves per node, and "most-fractional" crashes casadi's build.
_BRANCHING_OPTIONS = {"bonmin.variable_selection": "osi-simple", "tol": 1e-7, "max_iter": 200}
_BRANCHING_EFFORT = 20_000
"""Nodes times variables, so that Bonmin ends without a time limit too."""
_NEIGHBOURS = 40
_MOST_TO_GIVE_BACK = 100
_SECONDS_TO_COMPLETE = 3.0
"""Past the deadline, for turning the point in hand into a plan."""


def search(problem: Problem, mpec: Mpec, installation: Installation, run: Run) -> Turns:
    name = installation.name
    relaxed = solve_briefly(high_point_relaxation(problem), run)
    # Only its bound is used: the point is to be the local solver's.
    proof = replace(
        relaxed,
        point=None,
        proved=None,
        solver=name,
        message="",
        resume=None,
        skip=(),
        try_next=True,
    )
    if relaxed.proved == "infeasible":
        message = "the constraints of all levels cannot hold together"
        return Outcome(proved="infeasible", solver=relaxed.solver, message=message)

    unproved = f"{name} is a local solver: it proves no bound"
    incumbent = Incumbent(problem, mpec.bounds, proof, run.gap or 0.0)
    try:
        run.check()
        program = mpec.write()
    except InfeasibleConstraintException:
        return replace(proof, message=_nothing(name, "the KKT conditions contradict themselves"))
    with local_solver(installation, program) as solver:
        multistart = _Multistart(problem, mpec, incumbent, solver, name, run)
        for done, _ in enumerate(multistart.descents(), 1):
            if done & (done + 1) == 0 and multistart.last is not None:  # after 1, 3, 7, ...
                yield replace(proof, point=incumbent.best, message=unproved)
    if problem.leader_ignores_replies and len(incumbent.leader_integers) <= _MOST_TO_GIVE_BACK:
        incumbent.give_back(briefly(run))

    if incumbent.best is not None:
        message = run.why_stopped if run.stopped else unproved
        if multistart.last is None and run.start is None:
            message += f" before {name} gave a point, so the leader's choice is its starting one"
        return replace(proof, point=incumbent.best, message=message)
    if multistart.breakdown and multistart.last is None:
        raise multistart.breakdown
    if run.stopped:
        return replace(proof, point=incumbent.doubtful, message=run.why_stopped)
    return replace(proof, point=incumbent.doubtful, message=_nothing(name, multistart.verdict))


def _nothing(name: str, cause: str) -> str:
    return f"{name} found no certified point ({cause}); that does not prove that there is none"


class _Multistart:
    def __init__(
        self,
        problem: Problem,
        mpec: Mpec,
        incumbent: Incumbent,
        solver: LocalSolver,
        name: str,
        run: Run,
    ) -> None:
        self._problem, self._mpec, self._incumbent, self._solver = problem, mpec, incumbent, solver
        self._run = run
        self._branches = name == "bonmin" and bool(incumbent.leader_integers)
        self._options: dict[str, object] = _OPTIONS | (_BONMIN_OPTIONS if name == "bonmin" else {})
        self._size = len(mpec.program.variables)
        self._fitted: set[bytes] = set()
        self._grace: Run | None = None
        self.last: Point | None = None
        self.verdict = "it was not run"
        self.breakdown: SolverError | None = None

    def descents(self) -> Iterator[None]:
        """Yields between one start and the next."""
        incumbent = self._incumbent
        if self._run.start is not None:
            incumbent.offer(self._run.start, self._run.quietly())
        for number, start in enumerate(self._starts()):
            first = self._mpec.start_at(start)
            if number % 2 == 0:  # not always, as the budgets may not reach that far
                first = self._mpec.keep_alive(first)
            # A loose first bound draws all starts to one point, so later ones begin tighter.
            setting = self._descend(first, _PRODUCT_BOUNDS[number % 3 :])
            if setting is not None:
                self._round(self._mpec.point(setting.start))
            if self._branches and (number == 0 or incumbent.best is None):
                self._branch(setting or first)
            if self._run.stopped and self.last is None:
                incumbent.offer(start, self._finishing())
            if self._run.stopped or incumbent.proved:
                return
            yield
        for point in islice(incumbent.neighbours(), _NEIGHBOURS if self._size < 1000 else 0):
            if self._run.stopped or incumbent.proved:
                return
            self._complete(point)

    def _starts(self) -> Iterator[Point]:
        """The model's own values where it has any, then seeded random points."""
        bounds, random = self._mpec.bounds, np.random.default_rng(0)
        given = np.array([v.value for v in self._problem.variables], dtype=float)
        given = given if self._run.start is None else self._run.start
        bounded = np.isfinite(bounds).all(axis=1)
        middle = np.where(bounded[:, None], bounds, 1.0).mean(axis=1)
        margin = 0.01 * np.minimum(1.0, bounds[:, 1] - bounds[:, 0])
        first = np.where(np.isfinite(given), given, middle)
        yield np.clip(first, bounds[:, 0] + margin, bounds[:, 1] - margin)
        # Branching explores by itself.
        few = self._branches or self._size > 2000
        for _ in range(2 if few else 9 if self._size < 200 else 4):
            yield random_point(bounds, random)

    def _descend(self, setting: Setting, product_bounds: tuple[float, ...]) -> Setting | None:
        """Follow the solutions as the bound on the products falls. Its start is the last one."""
        reached, converged, largest = None, False, math.inf
        for bound in product_bounds:
            if largest <= bound:
                continue
            self._mpec.bound_products(setting, bound)
            found = self._solve(setting, self._options)
            if found.values is None or (converged and not found.converged):
                break
            reached = setting = replace(setting, start=found.values)
            if not (converged := found.converged):
                return reached
            largest = self._mpec.largest_product(found.values)
        if reached is not None and self._mpec.has_pairs:
            self._mpec.settle_pairs(exact := reached.copy())
            found = self._solve(exact, self._options)
            if found.converged and found.values is not None:
                return replace(reached, start=found.values)
        return reached

    def _branch(self, setting: Setting) -> None:
        setting = replace(setting.copy(), relaxed=False)
        self._mpec.bound_products(setting, _PRODUCT_BOUND_WHEN_BRANCHING)
        nodes = {"bonmin.node_limit": max(5, _BRANCHING_EFFORT // self._size)}
        found = self._solve(setting, self._options | _BRANCHING_OPTIONS | nodes)
        if found.values is not None:
            self._round(self._mpec.point(found.values))

    def _round(self, point: Point) -> None:
        self.last = point
        incumbent = self._incumbent
        if not incumbent.leader_integers and not incumbent.integer_replies:
            incumbent.offer(point, self._finishing())
            return
        for rounded in incumbent.roundings(point, self._run.quietly()):
            self._complete(rounded)
            if incumbent.proved or (self._run.stopped and incumbent.best is not None):
                return

    def _complete(self, point: Point) -> None:
        """Offer a choice of the leader's integers, with the real variables fitted to it."""
        incumbent = self._incumbent
        incumbent.offer(point, self._finishing())
        leader_has_more = len(self._problem.leader.variables) > len(incumbent.leader_integers)
        if not incumbent.leader_integers or (incumbent.integer_replies and not leader_has_more):
            return
        if len(incumbent.leader_integers) == len(point):
            return
        choice = point[incumbent.leader_integers].tobytes()
        if choice in self._fitted:
            return
        self._fitted.add(choice)
        setting = self._mpec.start_at(point)
        self._mpec.fix(setting, incumbent.leader_integers, point)
        if (fitted := self._descend(setting, _PRODUCT_BOUNDS[2:])) is not None:
            incumbent.offer(self._mpec.point(fitted.start), self._finishing())

    def _finishing(self) -> Run:
        """The point in hand is worth a moment past the deadline."""
        run = self._run.quietly()
        if run.remaining > _SECONDS_TO_COMPLETE:
            return run
        self._grace = self._grace or run.with_grace(_SECONDS_TO_COMPLETE)
        return self._grace

    def _solve(self, setting: Setting, options: dict[str, object]) -> LocalSolution:
        if not self._size:
            return LocalSolution(np.empty(0), True, "there is nothing to decide")
        try:
            found = self._solver.solve(setting, options, self._run)
        except SolverError as fault:  # a crash from one start must not lose the others' points
            self.breakdown, found = fault, LocalSolution(None, False, str(fault))
        self.verdict = f"its last word: {found.message}"
        return found
