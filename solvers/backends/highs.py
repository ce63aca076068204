"""HiGHS, through highspy: the default for linear and mixed-integer linear programs."""

import math
import os
from dataclasses import replace

import highspy
import numpy as np

from bimaint.errors import InputError, SolverError
from bimaint.solvers.backends.installation import Installation, in_package
from bimaint.solvers.backends.milp import (
    Milp,
    MilpSolution,
    Settings,
    auxiliary,
    typed_options,
)
from bimaint.solvers.backends.silence import silenced
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices

_SMALLEST_ENTRY = 1e-12
"""The least that HiGHS can be told to keep in the matrix."""
_PRIMAL = 4
"""The simplex strategy that suits a change of cost."""
_ROWWISE, _TRIANGULAR, _MINIMISE = 2, 1, 1
_QP_ITERATIONS = 200
"""For each row and column."""
_ERROR, _STATUS = highspy.HighsStatus.kError, highspy.HighsModelStatus
_LIMITS = (_STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kSolutionLimit)

if hasattr(os, "register_at_fork"):
    # A forked child would inherit HiGHS's scheduler without its threads, and hang.
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


def installation(name: str) -> Installation:
    return in_package(name, highspy, f"HiGHS {highspy.Highs().version()}")


def check_settings(_name: str, run: Run) -> None:
    _configured(run.quietly(), {})


def takes_sos1(_name: str) -> bool:
    return False


def solve_milp(milp: Milp, run: Run, settings: Settings) -> MilpSolution:
    options: dict[str, object] = {
        "mip_rel_gap": settings.relative_gap,
        "mip_abs_gap": settings.gap,
        "mip_feasibility_tolerance": settings.feasibility,
        "primal_feasibility_tolerance": settings.feasibility,
        "presolve": "off" if settings.careful else "choose",
    }
    if settings.node_limit is not None:
        options["mip_max_nodes"] = settings.node_limit
    highs, discrete = _loaded(milp, run, options), bool(milp.integer.any())
    if settings.start is not None and discrete:
        given = np.flatnonzero(np.isfinite(settings.start))
        highs.setSolution(len(given), given.astype(np.int32), settings.start[given])
    return _solved(highs, run, discrete)


def solve_qp(milp: Milp, hessian: tuple[Indices, Indices, Floats], run: Run) -> MilpSolution:
    """Add x·Q x / 2 to the cost of a program without integers.

    `hessian` holds the rows, columns and values of all of Q, which is positive semidefinite.
    """
    rows, columns, values = hessian
    count, below = len(milp.cost), rows >= columns
    cells, slots = np.unique(columns[below] * count + rows[below], return_inverse=True)
    starts = np.searchsorted(cells, np.arange(count + 1) * count)
    triangle = starts, cells % count, np.bincount(slots, values[below])
    # Its active set method can cycle, and by default it perturbs Q enough to move the prices.
    most = _QP_ITERATIONS * (count + len(milp.row_lower))
    highs = _loaded(milp, run, {"qp_iteration_limit": most, "qp_regularization_value": SOLVER_ZERO})
    if len(cells) and highs.passHessian(count, len(cells), _TRIANGULAR, *triangle) == _ERROR:
        raise SolverError("HiGHS refused the quadratic objective")
    return _solved(highs, run, discrete=False)


class LinearProgram:
    """A program without its integrality, solved for one cost after another from the last basis."""

    def __init__(self, milp: Milp, run: Run) -> None:
        self._run, self._columns = auxiliary(run), np.arange(len(milp.cost), dtype=np.int32)
        relaxed = replace(milp, integer=np.zeros_like(milp.integer), offset=0.0)
        # Presolving would lose the basis, and leave open whether it is unbounded or infeasible.
        self._highs = _loaded(relaxed, self._run, {"presolve": "off", "simplex_strategy": _PRIMAL})

    def minimise(self, cost: Floats) -> MilpSolution:
        self._highs.changeColsCost(len(cost), self._columns, cost)
        return _solved(self._highs, self._run, discrete=False)


def _solved(highs: highspy.Highs, run: Run, discrete: bool) -> MilpSolution:
    if run.stopped:
        return MilpSolution("stopped")
    with silenced(not run.tee):
        if highs.run() == _ERROR and highs.getModelStatus() == _STATUS.kNotset:
            # All solves share one pool of threads, whose size the first of them fixed.
            highspy.Highs.resetGlobalScheduler(True)
            highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status.name.endswith("Error") or status == _STATUS.kMemoryLimit:
        raise SolverError(f"HiGHS broke down: {highs.modelStatusToString(status).lower()}")
    if status == _STATUS.kInfeasible:
        return MilpSolution("infeasible")
    if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
        return MilpSolution("unbounded")
    solution, x = highs.getSolution(), None
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        x = np.array(solution.col_value)
    if status == _STATUS.kOptimal and not discrete:
        duals = np.array(solution.row_dual)
        return MilpSolution("optimal", x, info.objective_function_value, duals)
    if status == _STATUS.kOptimal:
        return MilpSolution("optimal", x, info.mip_dual_bound)
    searched = discrete and info.valid and status in _LIMITS
    return MilpSolution("stopped", x, info.mip_dual_bound if searched else -math.inf)


def _configured(run: Run, options: dict[str, object]) -> highspy.Highs:
    highs = highspy.Highs()
    usual = {"output_flag": run.tee, "small_matrix_value": _SMALLEST_ENTRY}
    for name, value in {**usual, "threads": run.threads or 0, **options}.items():
        highs.setOptionValue(name, value)
    for name, given in typed_options(run.options).items() if run.solver == "highs" else ():
        if highs.getOptionType(name)[0] == _ERROR:
            raise InputError(f"highs has no option {name!r}")
        if highs.setOptionValue(name, str(given)) == _ERROR:
            raise InputError(f"highs does not take {given!r} for its option {name}")
    highs.setOptionValue("time_limit", min(run.remaining, highs.getOptionValue("time_limit")[1]))
    return highs


def _loaded(milp: Milp, run: Run, options: dict[str, object]) -> highspy.Highs:
    highs, order = _configured(run, options), np.argsort(milp.entry_row, kind="stable")
    sizes, discrete = (len(milp.cost), len(milp.row_lower), len(order)), milp.integer.any()
    vectors = milp.cost, milp.lower, milp.upper, milp.row_lower, milp.row_upper
    matrix = milp.row_starts, milp.entry_column[order], milp.entry_value[order]
    program = *sizes, _ROWWISE, _MINIMISE, milp.offset, *vectors, *matrix, milp.integer
    if highs.passModel(*program) == _ERROR:
        raise SolverError("HiGHS refused the program: a coefficient or a limit is too large")

    # Python handles Ctrl-C only while it runs, so the callback also lets the signal in.
    def poll(event: highspy.HighsCallbackEvent) -> None:
        is_shown = discrete and not run.tee
        run.progress(f"HiGHS: {event.data_out.mip_node_count} nodes" if is_shown else "")
        if run.stopped:
            event.interrupt()

    (highs.cbMipInterrupt if discrete else highs.cbSimplexInterrupt).subscribe(poll)
    return highs
