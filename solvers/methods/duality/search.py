"""Solve a reformulation, and turn what the solver found into a point and a bound."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from pyomo.common.gc_manager import PauseGC

from bimaint.errors import SolverError
from bimaint.solvers.backends.highs import LinearProgram
from bimaint.solvers.backends.milp import Milp, MilpSolution, auxiliary, solve_milp, supports
from bimaint.solvers.backends.registry import backend
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import Point, Problem
from bimaint.solvers.base.run import GRACE_SECONDS, Run
from bimaint.solvers.base.tolerances import FAR, NONLINEAR_GAP, OPTIMALITY_GAP
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.duality.head_start import local_search, narrowed
from bimaint.solvers.methods.duality.independent_parts import IndependentParts
from bimaint.solvers.methods.duality.polishing import polished
from bimaint.solvers.methods.duality.polynomials import evaluate
from bimaint.solvers.methods.duality.reformulation import Reformulation, reformulate
from bimaint.solvers.methods.duality.replies import add_replies, early_values, values_of

_SHARE_OF_GAP = 0.4
"""What the solver is asked for. The rest is for making its point exact."""
_FIRST_NODES = 5_000
"""Before a search with SOS1 sets or bilinear terms lets other methods have a turn."""
_MOST_NODES = 200_000
"""A turn this long ends a search on bilinear terms that has no time limit."""
_CHECKING_NODES = 500
_FEW_NONZEROS, _FEW_INTEGERS = 400, 20
"""A second opinion on a program within both costs next to nothing."""
_MANY_SWITCHES = 40
"""With fewer, the solver needs no head start."""
_WEAKER_ON_SOS1 = ("kkt_sos1", "value_function")


def prepare(problem: Problem, run: Run) -> "DualitySearch":
    """Raises `Declined` if there is no reformulation whose verdict could be trusted."""
    needs_bounds = run.solver is not None and not backend(run.solver).takes_sos1(run.solver)
    attempt = partial(reformulate, problem, auxiliary(run), given_bounds=needs_bounds)
    with (
        PauseGC()
    ):  # Its many small dictionaries would set off one scan of the model after another.
        reformulation = attempt()
    if run.pessimistic and len(reformulation.replaced) < len(reformulation.parts):
        raise Declined("it proves pessimistic answers only if the leader sees just best values")
    if needs_bounds and reformulation.unbounded and not run.pessimistic:
        # Complementarity needs no bound on the multipliers of equations.
        reformulation = attempt(complementarity_only=True)
    search = DualitySearch(reformulation, run)
    _check_program(search.milp, reformulation, run)
    return search


def _check_program(milp: Milp, reformulation: Reformulation, run: Run) -> None:
    if not supports(run.solver, milp):
        if len(milp.products) or len(milp.squares):
            raise Declined(f"the single-level problem is not linear, as {run.solver} needs")
        raise Declined(
            f"no bound on {reformulation.unbounded} can be derived: use a solver with SOS1 sets "
            "such as scip, bound the variables, or give the Suffix multiplier_bound"
        )
    factors = milp.products.ravel()
    if not np.all(milp.upper[factors] - milp.lower[factors] < FAR):
        raise Declined("a product is left whose factors have no bounds")
    sizes = np.abs(milp.entry_value)
    if not np.all((sizes > 1 / FAR) & (sizes < FAR)):
        raise Declined("the coefficients of the single-level problem differ too much in size")
    # Solvers' verdicts on SOS1 sets and squares are unreliable where the relaxation is unbounded.
    if (
        not supports("highs", milp)
        and LinearProgram(milp, run).minimise(milp.cost).verdict == "unbounded"
    ):
        raise Declined("the leader's objective has no bound in the linear relaxation")


class DualitySearch:
    def __init__(self, reformulation: Reformulation, run: Run) -> None:
        self.reformulation, self.run = reformulation, run
        self.milp, self.columns = reformulation.program.to_milp()
        self.solver = run.solver or ("highs" if supports("highs", self.milp) else "scip")
        self.unit = min(1.0, reformulation.unit)
        self._best: tuple[float, Point] | None = None

    def start(self) -> Outcome:
        run, milp, start = self.run, self.milp, None
        self._keep(early_values(self.reformulation, auxiliary(run)))
        if run.start is not None:
            known = np.full(len(self.reformulation.program.lower), math.nan)
            known[: len(run.start)] = run.start
            start = known[self.columns]
        if len(self.reformulation.switches) >= _MANY_SWITCHES and not len(milp.products):
            with suppress(SolverError):
                milp, start = self._head_start(start)
        gap = _SHARE_OF_GAP * (NONLINEAR_GAP if len(milp.products) else OPTIMALITY_GAP)
        parts = IndependentParts(
            milp,
            replace(run, solver=self.solver),
            gap=gap * self.unit / self.reformulation.unit,
            relative_gap=max(gap, (run.gap or 0.0) - gap),
            start=start,
        )
        pauses = (len(milp.sos1) or len(milp.products)) and self.solver == "scip"
        return self._continue(parts, _FIRST_NODES if pauses else None)

    def _head_start(self, start: Floats | None) -> tuple[Milp, Floats | None]:
        arguments, run = (self.reformulation, self.milp, self.columns), auxiliary(self.run)
        if (incumbent := local_search(*arguments, run)) is None:
            return self.milp, start
        self._complete(incumbent)
        if self.run.start is not None and self._best is not None:
            given = evaluate(self.reformulation.bilevel.original.objective, self.run.start.tolist())
            if given < self._best[0]:
                return self.milp, start
        return narrowed(*arguments, incumbent, run), incumbent

    def _continue(self, parts: IndependentParts, nodes: int | None) -> Outcome:
        found, milp, reformulation = parts.solve(nodes), self.milp, self.reformulation
        self._complete(found.x)
        outcome = Outcome(solver=self.solver, unit=self.unit, try_next=True)
        if reformulation.guessed:
            message = (
                f"the bound on the multiplier of {reformulation.guessed} was given, not derived"
            )
            return replace(outcome, point=self._point, message=message)

        found = self._with_second_opinion(found)
        least = reformulation.program.interval(reformulation.bilevel.original.objective)[0]
        if found.verdict == "unbounded" and least == -math.inf:
            return Outcome(proved="unbounded", solver=self.solver)
        if found.verdict == "infeasible" and self._point is None:
            return Outcome(proved="infeasible", solver=self.solver)
        bound = reformulation.bilevel.problem.leader.sense * found.bound * reformulation.unit
        outcome = replace(
            outcome,
            point=self._point,
            bound=bound if math.isfinite(bound) else None,
            tolerance=NONLINEAR_GAP if len(milp.products) + len(milp.squares) else OPTIMALITY_GAP,
            message="" if self.run.stopped else f"{self.solver} did not close the gap",
        )
        if not (parts.is_paused and nodes):
            return outcome
        if not len(milp.products):
            outcome = replace(outcome, skip=_WEAKER_ON_SOS1)
        elif nodes > _MOST_NODES and math.isinf(self.run.deadline):
            return outcome
        return replace(outcome, resume=partial(self._continue, parts, 2 * nodes))

    @property
    def _point(self) -> Point | None:
        return None if self._best is None else self._best[1]

    def _with_second_opinion(self, found: MilpSolution) -> MilpSolution:
        """Presolving errs now and then. A better point that is found without it has the say."""
        milp = self.milp
        small = len(milp.entry_value) <= _FEW_NONZEROS and milp.integer.sum() <= _FEW_INTEGERS
        doubtful = found.verdict == "optimal" and (small or len(milp.products))
        if found.verdict != "infeasible" and not doubtful:
            return found
        gap = _SHARE_OF_GAP * (NONLINEAR_GAP if len(milp.products) else OPTIMALITY_GAP)
        try:
            other = solve_milp(
                milp,
                auxiliary(self.run),
                gap=gap,
                relative_gap=max(gap, self.run.gap or 0.0),
                node_limit=_CHECKING_NODES,
                careful=True,
            )
        except SolverError:
            return found
        if other.x is None:
            return found
        cost = float(milp.cost @ other.x) + milp.offset
        if doubtful and cost > found.bound - NONLINEAR_GAP * max(1.0, abs(cost)):
            return found
        self._complete(other.x)
        return other

    def _complete(self, x: Floats | None) -> None:
        if x is None:
            return
        run = auxiliary(self.run.with_grace(GRACE_SECONDS))
        x = polished(self.milp, x, run)
        values = values_of(self.reformulation.program, self.columns.tolist(), x.tolist())
        replaced = self.reformulation.replaced
        if not replaced or add_replies(replaced, values, run):
            self._keep(values)

    def _keep(self, values: list[float] | None) -> None:
        if values is None:
            return
        bilevel = self.reformulation.bilevel
        bilevel.evaluate_definitions(values)
        cost = evaluate(bilevel.original.objective, values)
        if self._best is None or cost < self._best[0]:
            self._best = cost, np.array(values[: len(bilevel.problem.variables)])
