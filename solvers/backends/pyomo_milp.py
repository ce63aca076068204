"""Any other MILP solver, through Pyomo's `SolverFactory`."""

import ctypes
import io
import math
import re
import signal
import subprocess
import threading
from collections.abc import Callable, Container, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import copy_context
from dataclasses import replace
from functools import cache, partial
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt.solver import SystemCallSolver

from bimaint.errors import InputError, MissingSolverError, SolverError
from bimaint.solvers.backends import highs
from bimaint.solvers.backends.as_pyomo import relations, set_domains, weighted_sum
from bimaint.solvers.backends.installation import Installation
from bimaint.solvers.backends.milp import (
    Milp,
    MilpSolution,
    Settings,
    finite,
    typed_options,
)
from bimaint.solvers.backends.registry import SOLVER_HELP
from bimaint.solvers.backends.silence import process_wide, redirected, silenced
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY
from bimaint.solvers.base.types import Component, Floats, Model

_ENDING = pyo.TerminationCondition
_LONGEST = 1e6
"""Seconds. GLPK counts milliseconds in 32 bits, and takes only whole seconds."""
_POLL_SECONDS = 0.02
_looking_up = threading.Lock()
"""Pyomo imports a solver's package, and tests its licence, when it is first asked for it."""


class Dialect(NamedTuple):
    """How to talk to one solver. Pyomo passes the names of options on and translates none."""

    names: Mapping[str, str] = {}
    """The solver's names, separated by blanks, for each of our settings."""
    sos1: bool = False
    bound_error: float = 0.0
    """The error of a bound that Pyomo reads off the log."""
    status: str = ""
    """The attribute of the solver's own model that says why it stopped."""
    limits: Container[int] = ()
    """Those of its values that mean a limit. Pyomo takes most of them for a breakdown."""
    interrupts: Container[int] = ()
    """Those that mean Ctrl-C, which the solver catches before Python sees it."""


DIALECTS = {
    "gurobi": Dialect(
        {
            "seconds": "TimeLimit",
            "threads": "Threads",
            "gap": "MIPGapAbs",
            "relative_gap": "MIPGap",
            "feasibility": "FeasibilityTol IntFeasTol",
            "presolve": "Presolve",
        },
        sos1=True,
        status="Status",
        limits=(16, 17),
        interrupts=(11,),
    ),
    "cplex": Dialect(
        {
            "seconds": "timelimit",
            "threads": "threads",
            "gap": "mip_tolerances_absmipgap",
            "relative_gap": "mip_tolerances_mipgap",
            "feasibility": "simplex_tolerances_feasibility mip_tolerances_integrality",
            "presolve": "preprocessing_presolve",
        },
        sos1=True,
        status="solution.get_status",
        limits=(12, 104, 105, 106, 108, 111, 112, 132),
        interrupts=(13, 113, 114),
    ),
    "xpress": Dialect(
        {
            "seconds": "timelimit",
            "threads": "threads",
            "gap": "mipabsstop mipaddcutoff",
            "relative_gap": "miprelstop miprelcutoff",
            "feasibility": "feastol miptol",
            "presolve": "presolve",
            "log": "outputlog",  # Its worker threads print too.
        },
        sos1=True,
        status="attributes.stopstatus",
        limits=(1, 3, 4, 6, 9, 14),
    ),
    "cbc": Dialect(
        {
            "seconds": "seconds",
            "clock": "timeMode",
            "off": "preprocess",  # In CBC 2.10 it cuts off feasible points.
            "threads": "threads",
            "gap": "allowableGap increment",
            "relative_gap": "ratioGap",
            "feasibility": "primalTolerance integerTolerance",
        },
        bound_error=1e-3,
    ),
    # It has one thread. Stopped at a gap it reports no bound, so it is left to finish.
    "glpk": Dialect({"seconds": "tmlim", "threads": "", "relative_gap": ""}),
}
_COMPLAINT = re.compile(
    r"^.*(no match for|no parameters? matching|(unknown|invalid) (parameter|option|control)"
    r"|is illegal|valid range|possible options).*$",
    re.IGNORECASE | re.MULTILINE,
)
"""How solvers that carry on after a bad option say so."""


def installation(name: str) -> Installation:
    with _solver(name, io.StringIO()) as solver:
        path = solver.executable() if isinstance(solver, SystemCallSolver) else None
        release = ".".join(map(str, (solver.version() or ())[:3]))
    return Installation(
        name=name, source="Pyomo", path=path, version=release, is_executable=bool(path)
    )


def takes_sos1(name: str) -> bool:
    return _dialect_of(name).sos1


def check_settings(name: str, run: Run) -> None:
    """Solvers list their options in no common way, so a tiny MILP is solved with them."""
    if name not in pyo.SolverFactory or name.startswith("_") or name == "bimaint":
        raise InputError(f"unknown solver {name!r}: choose from {SOLVER_HELP}")
    for setting, given in (("threads", run.threads), ("relative_gap", run.gap)):
        if given is not None and setting not in _dialect_of(name).names:
            raise InputError(
                f"bimaint does not know what {name} calls its {setting.replace('_', ' ')}: "
                "give it among the options"
            )
    _check_is_milp_solver(name)
    if run.options:
        log = io.StringIO()
        try:
            _solve(_tiny_model(), run, {}, log)
        except SolverError as fault:
            log.write(f"\ninvalid option: {fault}")
        if complaint := _COMPLAINT.search(log.getvalue()):
            said = complaint[0].strip().removeprefix("invalid option: ")
            raise InputError(f"{name} does not take the options {dict(run.options)}: {said}")


def solve_milp(milp: Milp, run: Run, settings: Settings) -> MilpSolution:
    """Believe that there is no optimum only after a second opinion.

    The solver is asked again without its presolve, or HiGHS where we know of no such setting.
    """
    found = _solved(milp, run, settings)
    if found.verdict not in ("infeasible", "unbounded"):
        return found
    if "presolve" in _dialect_of(str(run.solver)).names:
        return _solved(milp, run, settings._replace(careful=True))
    return highs.solve_milp(milp, replace(run, solver="highs", options={}), settings)


def _solved(milp: Milp, run: Run, settings: Settings) -> MilpSolution:
    name, model = str(run.solver), _as_model(milp, settings.start)
    dialect = _dialect_of(name)
    seconds = math.ceil(run.remaining) if run.remaining < _LONGEST else None
    wanted = dict(
        settings._asdict(),
        threads=run.threads,
        seconds=seconds,
        clock="elapsed",
        off="off",
        presolve=0 if settings.careful else None,
        log=None if run.tee else 0,
    )
    theirs = {option.lower() for option in run.options}
    options: dict[str, object] = {
        own: wanted[setting]
        for setting, names in dialect.names.items()
        for own in names.split()
        if wanted[setting] is not None and own.lower() not in theirs
    }
    limit = {} if seconds is None or "seconds" in dialect.names else {"timelimit": seconds}
    try:
        log = None if run.tee else io.StringIO()
        results, status = _solve(model, run, options, log, **limit)
    except SolverError:
        if run.stopped:  # Ctrl-C reaches an executable too, and some die of it.
            return MilpSolution("stopped")
        raise
    ending = results.solver.termination_condition
    if status in dialect.interrupts:
        run.interrupt.set()
    if ending == _ENDING.infeasible:
        return MilpSolution("infeasible")
    if ending in (_ENDING.unbounded, _ENDING.infeasibleOrUnbounded):
        return MilpSolution("unbounded")
    failed = ending in (_ENDING.error, _ENDING.solverFailure, _ENDING.internalSolverError)
    if failed and not run.stopped and status not in dialect.limits:
        raise SolverError(f"{name} broke down: {results.solver.termination_message}")
    x = None
    if model.one.value and ending != _ENDING.intermediateNonInteger:
        # A column that no row or cost uses is not passed on, and may take any value.
        values = np.array([column.value for column in model.x.values()], dtype=float)
        x = np.where(np.isnan(values), np.clip(0.0, milp.lower, milp.upper), values)
    bound, reached = results.problem.lower_bound, results.problem.upper_bound
    if not isinstance(bound, float | int) or not abs(bound) < 1e20:
        return MilpSolution("stopped", x)
    if ending != _ENDING.optimal or x is None:
        closed = bound == reached  # Then it is the point's value, and no bound.
        return MilpSolution("stopped", x, -math.inf if closed else bound - dialect.bound_error)
    if bound == reached and dialect.bound_error:
        return MilpSolution("optimal", x, float(milp.cost @ x) + milp.offset)
    return MilpSolution("optimal", x, bound - dialect.bound_error)


def _solve(
    model: Model, run: Run, options: dict[str, object], log: io.StringIO | None, **more: object
) -> tuple[Component, int]:
    """Return Pyomo's results and the solver's own status, and leave the point in the model."""
    name, options = str(run.solver), options | typed_options(run.options)
    with _solver(name, log) as solver:
        try:
            if hasattr(solver, "set_instance"):
                solver.set_instance(model)
            if isinstance(solver, SystemCallSolver) and run.remaining < _LONGEST:
                solver._execute_command = partial(_execute_in_time, solver, run)
            started = any(column.value is not None for column in model.x.values())
            if started and getattr(solver, "warm_start_capable", bool)():
                more["warmstart"] = True
            solve = partial(
                solver.solve, model, options=options, tee=not log, load_solutions=False, **more
            )
            results = _watched(solve, solver, run) if name.startswith("xpress") else solve()
            for column in model.x.values():
                column.value = None
            if len(results.solution):
                results.solver.status = pyo.SolverStatus.ok  # Else it warns of an early stop.
                model.solutions.load_from(results)
        except Exception as fault:  # Each solver's interface has errors of its own.
            raise SolverError(f"{name} broke down: {fault}") from None
        # Pyomo has no public names for an executable's log or for a package's own model.
        print(getattr(solver, "_log", ""), file=log or io.StringIO())
        try:
            status = attrgetter(f"_solver_model.{_dialect_of(name).status}")(solver)
        except AttributeError:
            status = 0
        return results, status() if callable(status) else status


def _execute_in_time(solver: Component, run: Run, command: Component) -> Component:
    """Kill an executable a second after the limit. GLPK's presolve never looks at its own."""
    # Pyomo waits longer than this by a second, or by 1% if that is more.
    solver._timelimit = min(run.remaining, (run.remaining + 1) / 1.01)
    try:
        return type(solver)._execute_command(solver, command)
    except subprocess.TimeoutExpired:
        TempfileManager.pop()
        raise


def _watched(solve: Callable[[], Component], solver: Component, run: Run) -> Component:
    """Solve in another thread and keep taking Ctrl-C back, since Xpress lets it end the process."""
    handler = signal.getsignal(signal.SIGINT)
    with ThreadPoolExecutor(1) as pool:
        solving = pool.submit(copy_context().run, solve)
        while wait([solving], _POLL_SECONDS).not_done:
            with suppress(ValueError, TypeError):  # Only the main thread may set a handler.
                signal.signal(signal.SIGINT, handler)
            if run.interrupt.is_set() and solver._solver_model:
                solver._solver_model.interrupt()
    return solving.result()


@contextmanager
def _solver(name: str, log: io.StringIO | None) -> Iterator[Component]:
    """Yield Pyomo's interface to a solver. Meanwhile output goes to the log, if there is one."""
    with _thread_safe(), silenced(bool(log)), redirected(log) if log else nullcontext():
        # Pyomo's plain name may stand for an executable, where only the Python package is there.
        with _looking_up:
            names = f"{name}_direct", name
            known = (pyo.SolverFactory(one) for one in names if one in pyo.SolverFactory)
            solver = next((one for one in known if one.available(exception_flag=False)), None)
        if solver is None:
            raise MissingSolverError(
                f"Pyomo knows {name}, but finds it neither installed nor on PATH"
            )
        yield solver


@process_wide
def _thread_safe(undo: ExitStack) -> None:
    """Guard against what interfaces swap for each solve, and restore wrongly in two threads.

    Pyomo's `capture_output` swaps the streams and a logger's handlers, so it is switched off.
    CPLEX swaps the handler of Ctrl-C, which only the C interface can put back from any thread.
    """
    off = {
        "OVERRIDE_CAPTURE_OUTPUT": CaptureOutputMode.DISABLE,
        "LoggingIntercept": lambda *_, **__: nullcontext(),
    }
    for name, value in off.items():
        undo.callback(setattr, tee, name, getattr(tee, name, None))
        setattr(tee, name, value)
    api = ctypes.pythonapi
    api.PyOS_getsig.restype = ctypes.c_void_p
    undo.callback(api.PyOS_setsig, signal.SIGINT, ctypes.c_void_p(api.PyOS_getsig(signal.SIGINT)))


def _dialect_of(name: str) -> Dialect:
    return next((DIALECTS[word] for word in name.split("_") if word in DIALECTS), Dialect())


@cache
def _check_is_milp_solver(name: str) -> None:
    model = _tiny_model()
    _solve(model, Run(solver=name), {}, io.StringIO())
    if not abs((model.x[0].value or 0.0) - 1) < SOLVER_FEASIBILITY:
        raise InputError(f"{name} does not solve mixed-integer linear programs")


def _tiny_model() -> Model:
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0], domain=pyo.NonNegativeIntegers)
    model.row = pyo.Constraint(expr=2 * model.x[0] <= 3)
    model.cost = pyo.Objective(expr=-model.x[0])
    return model


def _as_model(milp: Milp, start: Floats | None) -> Model:
    # Pyomo refuses limits that cross, even within the solver's tolerance.
    milp = replace(
        milp,
        lower=np.minimum(milp.lower, milp.upper),
        row_lower=np.minimum(milp.row_lower, milp.row_upper),
    )
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(milp.cost)))
    set_domains(x := list(model.x.values()), milp)
    if start is not None:
        model.x.set_values(dict(enumerate(map(finite, start))), skip_validation=True)
    model.rows = pyo.ConstraintList()
    limited = np.isfinite(milp.row_lower) | np.isfinite(milp.row_upper)
    for relation in compress(relations(x, milp), limited & (np.diff(milp.row_starts) > 0)):
        model.rows.add(relation)
    if len(milp.sos1):
        model.sos1 = pyo.SOSConstraint(
            range(len(milp.sos1)), rule=lambda _, n: [x[column] for column in milp.sos1[n]], sos=1
        )
    # Some interfaces drop a constant from the bound, and some refuse a program without rows.
    # Without an integer they take SOS1 sets for an LP, and give the point's value as the bound.
    model.one = pyo.Var(bounds=(0, 2), domain=pyo.Integers if len(milp.sos1) else pyo.Reals)
    model.is_one = pyo.Constraint(expr=model.one == 1)
    cost = weighted_sum(x, enumerate(milp.cost.tolist())) + milp.offset * model.one
    model.cost = pyo.Objective(expr=cost)
    return model
