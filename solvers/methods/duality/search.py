"""Solve a reformulation, and turn what the solver found into a point and a bound."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bimaint.errors import SolverError
from bimaint.solvers.backends.highs import LinearProgram
from bimaint.solvers.backends.independent_parts import solve_in_parts
from bimaint.solvers.backends.milp import Milp, MilpSolution, auxiliary, solve_milp, supports
from bimaint.solvers.backends.registry import backend
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.run import GRACE_SECONDS, Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FAR, NONLINEAR_GAP, OPTIMALITY_GAP
from bimaint.solvers.base.types import Floats
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.duality.head_start import local_search, narrowed
from bimaint.solvers.methods.duality.polishing import polished
from bimaint.solvers.methods.duality.polynomials import evaluate
from bimaint.solvers.methods.duality.reformulation import Reformulation, reformulate
from bimaint.solvers.methods.duality.replies import add_replies, early_values, values_of
from bimaint.solvers.presolve.aggregation import aggregate
from bimaint.solvers.presolve.reduction import Reduction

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


def prepare(form: Form, run: Run) -> "DualitySearch":
    """Raises `Declined` if there is no reformulation whose verdict could be trusted."""
    # Ties cannot move what reports only best values, and nothing else is accepted below.
    reduction = aggregate(form) if run.pessimistic else Reduction(form)
    needs_bounds = run.solver is not None and not backend(run.solver).takes_sos1(run.solver)
    attempt = partial(reformulate, reduction.form, auxiliary(run), given_bounds=needs_bounds)
    reformulation = attempt()
    if run.pessimistic and not all(part.is_replaced for part in reformulation.parts):
        raise Declined("it proves pessimistic answers only if the leader sees just best values")
    if needs_bounds and reformulation.unbounded and not run.pessimistic:
        # Complementarity needs no bound on the multipliers of equations.
        reformulation = attempt(complementarity_only=True)
    search = DualitySearch(reformulation, reduction, run)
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
    def __init__(self, reformulation: Reformulation, reduction: Reduction, run: Run) -> None:
        self.reformulation, self.reduction, self.run = reformulation, reduction, run
        self.milp, self.columns = reformulation.program.to_milp()
        self.solver = run.solver or ("highs" if supports("highs", self.milp) else "scip")
        self.unit = min(1.0, reformulation.unit)
        self.gap = _SHARE_OF_GAP * (NONLINEAR_GAP if len(self.milp.products) else OPTIMALITY_GAP)
        self._incumbent: Floats | None = None
        """The head start's point of the program."""

    def start(self) -> Outcome:
        """Solve, but let other methods go first if the program is hard and the choices finite."""
        milp, form = self.milp, self.reformulation.form
        is_hard = len(milp.sos1) + len(milp.products) and len(milp.entry_value) > _FEW_NONZEROS
        seen = [column for part in self.reformulation.parts for column in part.parameters]
        if is_hard and form.integer[seen].all():
            return Outcome(solver=self.solver, resume=self._solve)
        return self._solve()

    def _solve(self) -> Outcome:
        run, milp, start = self.run, self.milp, None
        if run.start is not None:
            known = np.full(len(self.reformulation.program.lower), math.nan)
            known[: len(run.start)] = run.start
            start = known[self.columns]
        if len(self.reformulation.switches) >= _MANY_SWITCHES and not len(milp.products):
            with suppress(SolverError):
                milp, start = self._head_start(start)
        solve = solve_in_parts if supports("highs", milp) else solve_milp
        if (len(milp.sos1) or len(milp.products)) and self.solver == "scip":
            solve = partial(solve_milp, node_limit=_FIRST_NODES)
        found = solve(
            milp,
            replace(run, solver=self.solver),
            gap=self.gap * self.unit / self.reformulation.unit,
            relative_gap=max(self.gap, (run.gap or 0.0) - self.gap),
            start=start,
        )
        return self._outcome(found, _FIRST_NODES)

    def _head_start(self, start: Floats | None) -> tuple[Milp, Floats | None]:
        reformulation, milp, run = self.reformulation, self.milp, auxiliary(self.run)
        self._incumbent = incumbent = local_search(reformulation, milp, self.columns, run)
        if incumbent is None:
            return milp, start
        cost = reformulation.unit * (milp.cost @ incumbent + milp.offset)
        if run.start is not None and evaluate(reformulation.cost, run.start.tolist()) < cost:
            return milp, start
        return narrowed(reformulation, milp, self.columns, incumbent, run), incumbent

    def _outcome(self, found: MilpSolution, nodes: int) -> Outcome:
        milp, reformulation, resume = self.milp, self.reformulation, found.resume
        if not reformulation.guessed:
            found = self._with_second_opinion(found)
        outcome = Outcome(
            point=self._point(found), solver=self.solver, unit=self.unit, try_next=True
        )
        if name := reformulation.guessed:
            message = f"the bound on the multiplier of {name} was given, not derived"
            return replace(outcome, message=message)
        least = reformulation.program.interval(reformulation.cost)[0]
        if found.verdict == "unbounded" and least == -math.inf:
            return Outcome(proved="unbounded", solver=self.solver)
        if found.verdict == "infeasible" and outcome.point is None:
            return Outcome(proved="infeasible", solver=self.solver)
        bound = reformulation.form.objective.sense * found.bound * reformulation.unit
        outcome = replace(
            outcome,
            bound=bound if math.isfinite(bound) else None,
            tolerance=NONLINEAR_GAP if len(milp.products) + len(milp.squares) else OPTIMALITY_GAP,
            message="" if self.run.stopped else f"{self.solver} did not close the gap",
        )
        is_hopeless = len(milp.products) and nodes > _MOST_NODES and math.isinf(self.run.deadline)
        if resume is None or self.run.stopped or is_hopeless:
            return outcome
        return replace(outcome, resume=lambda: self._outcome(resume(2 * nodes), 2 * nodes))

    def _with_second_opinion(self, found: MilpSolution) -> MilpSolution:
        """Presolving errs now and then. A better point that is found without it has the say."""
        milp = self.milp
        small = len(milp.entry_value) <= _FEW_NONZEROS and milp.integer.sum() <= _FEW_INTEGERS
        doubtful = found.verdict == "optimal" and (small or len(milp.products))
        if found.verdict != "infeasible" and not doubtful:
            return found
        try:
            other = solve_milp(
                milp,
                auxiliary(self.run),
                gap=self.gap,
                relative_gap=max(self.gap, self.run.gap or 0.0),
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
        return other

    def _point(self, found: MilpSolution) -> Point | None:
        """Complete the program's best point. Failing that, try any choice with its replies."""
        reformulation, run = self.reformulation, auxiliary(self.run.with_grace(GRACE_SECONDS))
        known = [x for x in (found.x, self._incumbent) if x is not None]
        if found.verdict != "optimal":
            known.sort(key=lambda x: self.milp.cost @ x)
        for x in known:
            values = values_of(reformulation.program, self.columns, polished(self.milp, x, run))
            if add_replies([part for part in reformulation.parts if part.is_replaced], values, run):
                return self._as_point(values)
        if (best := self.run.submit(None)) is not None:
            return best
        early = early_values(reformulation, run)
        return None if early is None else self.run.submit(self._as_point(early))

    def _as_point(self, values: list[float]) -> Point:
        for column, meaning in self.reformulation.prices.items():
            values[column] = evaluate(meaning, values)
        integer = self.reduction.form.integer
        point = np.array(values[: len(integer)])
        return self.reduction.postsolve(np.where(integer, np.round(point) + 0.0, point))
