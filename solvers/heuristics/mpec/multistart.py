"""Search a bilevel problem locally: Ipopt or Bonmin on its MPEC, from several starts.

From each start, follow the solutions as the bound on the complementary products falls to 0. Round
the integers, let the followers reply, and keep the best point that passes the certificate.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException

from bimaint.errors import SolverError
from bimaint.solvers.backends.installation import Installation
from bimaint.solvers.backends.nl_program import Setting
from bimaint.solvers.backends.nl_solver import LocalSolution, LocalSolver, local_solver
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.form.model import Form
from bimaint.solvers.heuristics.mpec.completion import Completion, solve_high_point
from bimaint.solvers.heuristics.mpec.model import Mpec, random_point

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
_MOST_TO_GIVE_BACK = 100


def search(form: Form, mpec: Mpec, installation: Installation, run: Run) -> Turns:
    name = installation.name
    relaxed = solve_high_point(form, run)
    if relaxed.proved == "infeasible":
        message = "the constraints of all levels cannot hold together"
        return Outcome(proved="infeasible", solver=relaxed.solver, message=message)
    # Only its bound is used: the point is to be the local solver's.
    proof = replace(
        relaxed, point=None, proved=None, method="", solver=name, resume=None, try_next=True
    )
    completion = Completion(form, proof, run)

    def outcome(verdict: str) -> Outcome:
        if run.stopped:
            message = run.why_stopped
        elif completion.best is None:
            message = f"{name} found no certified point ({verdict}); "
            message += "that does not prove that there is none"
        else:
            message = f"{name} is a local solver: it proves no bound"
        return replace(
            proof, point=completion.best if completion.improved else None, message=message
        )

    try:
        run.check()
        program = mpec.write()
    except InfeasibleConstraintException:
        return outcome("the KKT conditions contradict themselves")
    with local_solver(installation, program) as solver:
        multistart = _Multistart(form, mpec, completion, solver, name, run)
        for done, _ in enumerate(multistart.descents(), 1):
            if (done + 1).bit_count() == 1 and multistart.has_point:  # after 1, 3, 7, ...
                yield outcome(multistart.verdict)
    if form.leader_ignores_replies and len(completion.leader_integers) <= _MOST_TO_GIVE_BACK:
        completion.give_back()
    found = outcome(multistart.verdict)
    if completion.improved and not multistart.has_point:
        late = f" before {name} gave a point, so the leader's choice is its starting one"
        return replace(found, message=found.message + late)
    if multistart.breakdown and not multistart.has_point and completion.best is None:
        raise multistart.breakdown
    return found


class _Multistart:
    def __init__(
        self,
        form: Form,
        mpec: Mpec,
        completion: Completion,
        solver: LocalSolver,
        name: str,
        run: Run,
    ) -> None:
        self._form, self._mpec, self._completion, self._solver = form, mpec, completion, solver
        self._run = run
        self._branches = name == "bonmin" and bool(completion.leader_integers)
        self._options: dict[str, object] = _OPTIONS | (_BONMIN_OPTIONS if name == "bonmin" else {})
        self._size = len(mpec.program.variables)
        self.has_point = False
        self.verdict = "it was not run"
        self.breakdown: SolverError | None = None

    def descents(self) -> Iterator[None]:
        """Search from each start in turn, and yield between one and the next."""
        completion = self._completion
        for number, start in enumerate(self._starts()):
            first = self._mpec.start_at(start)
            if number % 2 == 0:  # Not always, as the budgets may not reach that far.
                first = self._mpec.keep_alive(first)
            # A loose first bound draws all starts to one point, so later ones begin tighter.
            setting = self._descend(first, _PRODUCT_BOUNDS[number % 3 :])
            if setting is not None:
                self._round(self._mpec.point(setting.start))
            if self._branches and (number == 0 or completion.best is None):
                self._branch(setting or first)
            if self._run.stopped and not self.has_point:
                completion.offer(start)
            if self._run.stopped or completion.proved:
                return
            yield

    def _starts(self) -> Iterator[Point]:
        """Yield the model's own values where it has any, then seeded random points."""
        bounds, random = self._mpec.bounds, np.random.default_rng(0)
        given = self._form.symbols.current_point() if self._run.start is None else self._run.start
        bounded = np.isfinite(bounds).all(axis=1, keepdims=True)
        middle = np.where(bounded, bounds, 1.0).mean(axis=1)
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
        if reached is not None and self._mpec.pairs:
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
        self.has_point = True
        completion = self._completion
        for rounded in completion.roundings(point):
            self._complete(rounded)
            if completion.proved or (self._run.stopped and completion.best is not None):
                return

    def _complete(self, point: Point) -> None:
        """Offer a choice of the leader's integers, with the real variables fitted to it."""
        completion = self._completion
        completion.offer(point)
        # Integer followers reply exactly, so then only the leader's real columns are to be fitted.
        real = ~self._form.integer
        if completion.integer_replies:
            real &= self._form.level == 0
        if not (real.any() and completion.leader_integers):
            return
        if not completion.is_new("fit", point[completion.leader_integers]):
            return
        setting = self._mpec.start_at(point)
        self._mpec.fix(setting, completion.leader_integers, point)
        if (fitted := self._descend(setting, _PRODUCT_BOUNDS[2:])) is not None:
            completion.offer(self._mpec.point(fitted.start))

    def _solve(self, setting: Setting, options: dict[str, object]) -> LocalSolution:
        if not self._size:
            return LocalSolution(np.empty(0), True, "there is nothing to decide")
        try:
            found = self._solver.solve(setting, options, self._run)
        except SolverError as fault:  # a crash from one start must not lose the others' points
            self.breakdown, found = fault, LocalSolution(None, False, str(fault))
        self.verdict = f"its last word: {found.message}"
        return found
