"""Solve a bilevel Pyomo model: analyse it, let the methods search, certify the answer."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral, Real

import numpy as np
import pyomo.environ as pyo

from bimaint.errors import InputError, ModelError, SolverError
from bimaint.solvers import certificate
from bimaint.solvers.backends.registry import LOCAL_SOLVERS, check_request
from bimaint.solvers.base.clock import enforcing
from bimaint.solvers.base.garbage import collecting_rarely
from bimaint.solvers.base.interrupt import catching_interrupt
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.result import Certificate, Result, Status, Termination
from bimaint.solvers.base.run import GRACE_SECONDS, Run, Stopped, Watch
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import NONLINEAR_GAP, STATIONARITY
from bimaint.solvers.base.types import Model, Variable
from bimaint.solvers.form.reading import read
from bimaint.solvers.form.undefined import naming_undefined_parts
from bimaint.solvers.portfolio import search, solve_uncertified
from bimaint.solvers.portfolio.pool import SolutionPool
from bimaint.solvers.portfolio.primal_heuristic import PrimalHeuristic
from bimaint.solvers.portfolio.scheduler import Scheduler
from bimaint.solvers.presolve.chain import presolve
from bimaint.solvers.presolve.components import Expanded, expand

METHODS = ("auto", "kkt", "exact")


def solve(
    model: Model,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    pessimistic: bool = False,
    tee: bool = False,
    *,
    gap: float | None = None,
    threads: int | None = None,
    warmstart: bool = False,
    options: Mapping[str, float | str] | None = None,
) -> Result:
    """Solve a model with any number of `Follower` blocks and load the answer into it.

    A Suffix called `dual` is filled with the shadow prices of the followers' constraints.

    Args:
        model: a concrete Pyomo model. Only its variables' values change.
        method: "kkt" takes the methods that replace each follower by its optimality conditions,
            "exact" those that need no convex follower to prove an answer, and "auto" lets every
            method that accepts the model take turns.
        solver: "highs", "scip", "ipopt", "bonmin", or any MILP solver that Pyomo knows. Only
            the methods that can run on it are considered.
        time_limit: seconds, after which the best point is certified and returned. Ctrl-C does
            the same.
        pessimistic: a follower with several best replies takes the leader's worst.
        tee: print the solvers' logs.
        gap: stop once the answer is proved to lie within this relative gap, such as 0.01. It is
            then `optimal` with that `tolerance`; the result's `gap` is what was proved.
        threads: the most threads that a solver may use.
        warmstart: start from the values in the model. The leader's are enough: the followers'
            replies to them are worked out.
        options: settings of `solver`, under its own names.

    Raises:
        InputError: an argument is invalid.
        ModelError: the model is malformed, or no method supports it.
        SolverError: the solver is missing, or broke down in every method.
    """
    started = time.monotonic()
    run = _run(method, solver, time_limit, pessimistic, tee, gap, threads, options)
    if _flag("warmstart", warmstart) and pessimistic:
        raise InputError("a start cannot be checked under the pessimistic rule: leave it out")
    with catching_interrupt() as interrupt, run.showing_progress(), collecting_rarely():
        run, notes, values = replace(run, interrupt=interrupt), list[str](), {}
        try:
            with enforcing(run):
                expanded = expand(model)
                with naming_undefined_parts(expanded.problem):
                    pool = _pool(expanded.problem, run)
        except Stopped as reason:
            result = Result(status=Status.LIMIT, message=f"{reason} while the model was read")
        else:
            notes.append(_describe(expanded.problem))
            with naming_undefined_parts(expanded.problem):
                if warmstart:
                    _start_from_values(pool, notes)
                result, point = _search(pool, notes)
            if point is not None:
                values = _load(expanded, point)
            _fill_duals(model, expanded, result, pool.run)
    return replace(
        result,
        termination=_termination(result, run),
        pessimistic=bool(pessimistic),
        explanation="\n".join(notes),
        seconds=time.monotonic() - started,
        values=values,
    )


def explain(
    model: Model, method: str = "auto", solver: str | None = None, pessimistic: bool = False
) -> str:
    """Tell which method `solve` would start with, and why those before it decline.

    The arguments are those of `solve`.
    """
    run = _run(method, solver, None, pessimistic)
    problem = expand(model).problem
    notes = [_describe(problem)]
    with naming_undefined_parts(problem):
        pool = _pool(problem, run)
        presolved = presolve(pool.form, pessimistic=pool.run.pessimistic)
        next(Scheduler(pool, notes).accepting(presolved), None)
    return "\n".join(notes)


def certify(model: Model, time_limit: float | None = None) -> Certificate:
    """Check the values now in the model: are they feasible, and is each follower's a best reply?

    Args:
        model: a concrete Pyomo model in which every variable has a value. It is not changed.
        time_limit: seconds for solving the followers. A reply that is not settled by then fails.
    """
    run = _run(time_limit=time_limit)
    with catching_interrupt() as interrupt, run.showing_progress(), collecting_rarely():
        problem = expand(model).problem
        for variable in problem.variables:
            if variable.value is None:
                raise ModelError(f"variable {variable.name} has no value to check")
        run = replace(run, interrupt=interrupt)
        with naming_undefined_parts(problem):
            return certificate.certify(problem, problem.variables.current_point(), run)


def _run(
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    pessimistic: bool = False,
    tee: bool = False,
    gap: float | None = None,
    threads: int | None = None,
    options: Mapping[str, float | str] | None = None,
) -> Run:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    if method == "exact" and solver in LOCAL_SOLVERS:
        raise InputError(f"the exact method needs a global solver; {solver} goes with method kkt")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise InputError(f"the time limit must be a number of seconds, not {time_limit!r}")
    if gap is not None and not (isinstance(gap, Real) and 0 <= gap < 1):
        raise InputError(f"the gap must be a share below 1, such as 0.01 for 1%, not {gap!r}")
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"threads must be a whole number from 1, not {threads!r}")
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"options must map a solver's settings to values, not be {options!r}")
    watch = Watch(math.inf if time_limit is None else time_limit)
    run = Run(
        family=method,
        solver=solver,
        pessimistic=_flag("pessimistic", pessimistic),
        tee=bool(tee),
        gap=float(gap) if gap else None,
        threads=None if threads is None else int(threads),
        options=dict(options or {}),
        subsolver=solve_uncertified,
        deadline=watch.limit,
        watch=watch,
    )
    check_request(run)
    return run


def _flag(name: str, value: object) -> bool:
    """The text "no" is true in Python."""
    if isinstance(value, str):
        raise InputError(f"{name} must be True or False, not the text {value!r}")
    return bool(value)


def _pool(problem: Problem, run: Run) -> SolutionPool:
    form = read(problem)
    # A leader that hears nothing from its followers cannot be hurt by their ties.
    run = replace(run, pessimistic=run.pessimistic and not form.leader_ignores_replies)
    return SolutionPool(form, run, partial(certificate.examine, problem))


def _start_from_values(pool: SolutionPool, notes: list[str]) -> None:
    form = pool.form
    point = form.symbols.current_point()
    if len(unset := np.flatnonzero(np.isnan(point) & (form.level == 0))):
        reason = f"{form.symbols[unset[0]].name} has no value"
    else:
        tolerance = 0.0 if form.integer.all() else NONLINEAR_GAP
        start = pool.offer(np.nan_to_num(point), Outcome(tolerance=tolerance))
        if start.accepted:
            notes.append(f"the start is feasible, with objective {start.value.objective:.12g}")
            return
        reason = str(start.certificate)
        pool.candidates.clear()
    notes.append(f"the start is not used: {reason}")
    logging.getLogger("bimaint").warning(notes[-1])


def _search(pool: SolutionPool, notes: list[str]) -> tuple[Result, Point | None]:
    run, heuristic = pool.run, PrimalHeuristic(pool, notes)
    run.watch.standing, run.watch.on_poll = pool.standing, heuristic.take_turn_if_due
    scheduler = search(pool, notes, heuristic)
    run.watch.on_poll = lambda: None
    # No certificate shows that a reply is the leader's worst, so that takes a method's word.
    if scheduler.method or run.stopped or not run.pessimistic:
        heuristic.finish()
    if not scheduler.method and not run.stopped:
        if not any(candidate.is_heuristic for candidate in pool.candidates):
            asked = f"method {run.family}" + (f" on {run.solver}" if run.solver else "")
            fault = SolverError if scheduler.breakdowns else ModelError
            raise fault("\n  ".join([f"{asked} cannot solve this model", *notes[1:]]))
        scheduler.cautions.append("no method can prove this model: the explanation says why")
    heuristic.witness()
    if not pool.is_settled:
        pool.add_interval_bound()
        if withdrawn := heuristic.report_false_verdicts():
            scheduler.cautions.insert(0, withdrawn)
    return pool.result(scheduler.message, scheduler.latest)


def _termination(result: Result, run: Run) -> Termination:
    if result.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
        return Termination.PROVED
    if run.interrupt.is_set():
        return Termination.INTERRUPTED
    return Termination.TIME_LIMIT if run.stopped else Termination.GAVE_UP


def _load(expanded: Expanded, point: Point) -> dict[str, float]:
    expanded.problem.variables.load(point)
    values = {}
    for variable, twin in expanded.variables:
        if variable is not twin:
            variable.set_value(twin.value, skip_validation=True)
        values[variable.name] = variable.value
    return values


def _fill_duals(model: Model, expanded: Expanded, result: Result, run: Run) -> None:
    """Prices of an earlier solve are cleared, so that none is taken for this one's."""
    suffix, problem = model.component("dual"), expanded.problem
    if not (isinstance(suffix, pyo.Suffix) and suffix.active and suffix.import_enabled()):
        return
    suffix.clear_all_values()
    if not result.certified:
        return
    tolerance = max(STATIONARITY, math.sqrt(result.tolerance or 0.0))
    prices = certificate.shadow_prices(problem, run.with_grace(GRACE_SECONDS), tolerance)
    for constraint, price in prices:
        if (original := expanded.original(constraint)) is not None:
            suffix[original] = price


def _describe(problem: Problem) -> str:
    def size(variables: list[Variable], constraints: int) -> str:
        continuous = sum(variable.is_continuous() for variable in variables)
        return (
            f"{len(variables) - continuous} integer and {continuous} continuous variables, "
            f"{constraints} constraint{'s' * (constraints != 1)}"
        )

    text = f"leader: {size(problem.leader.variables, len(problem.leader.constraints))}"
    if not problem.followers:
        return f"{text}; no follower"
    variables = [variable for level in problem.followers for variable in level.variables]
    constraints = sum(len(level.constraints) for level in problem.followers)
    count = len(problem.followers)
    return f"{text}; {count} follower{'s' * (count > 1)}: {size(variables, constraints)}"
