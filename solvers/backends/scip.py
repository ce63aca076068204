"""SCIP, through PySCIPOpt. Every SCIP model of ours is made, loaded and run here."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import numpy as np
import pyscipopt

from bimaint.errors import InputError, SolverError
from bimaint.solvers.backends.installation import Installation, in_package
from bimaint.solvers.backends.milp import (
    Milp,
    MilpSolution,
    Settings,
    Verdict,
    finite,
    typed_options,
)
from bimaint.solvers.backends.scip_internals import Symbol, linear_sum
from bimaint.solvers.backends.silence import silenced
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY
from bimaint.solvers.base.types import Floats

INFINITY = 1e20
"""SCIP's own."""
WORK_PER_NODE = 2
"""The node itself and its linear program."""

_SETTINGS = {
    # SCIP's own Ctrl-C handler prints to standard output and hides the signal from Python.
    "misc/catchctrlc": False,
    "nlpi/ipopt/optfile": str(Path(__file__).with_name("ipopt.opt")),
    # Asking the LP solver for more digits than it has ends in errors.
    "constraints/nonlinear/tightenlpfeastol": False,
    # In SCIP 10.0 this bound tightening cuts off true optima of programs with SOS1 sets.
    "propagating/obbt/freq": -1,
    # From its usual 100 points, this heuristic takes longer than most of our searches.
    "heuristics/multistart/nrndpoints": 20,
}
_VERDICTS: dict[str, Verdict] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
}
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


@contextmanager
def reporting_errors(silent: bool = True) -> Iterator[None]:
    """SCIP prints its errors, and PySCIPOpt raises a bare `Exception`."""
    try:
        with silenced(silent):
            yield
    except Exception as fault:
        if not str(fault).startswith("SCIP: "):
            raise
        cause = str(fault).removeprefix("SCIP: ").rstrip("!")
        raise SolverError(f"SCIP broke down: {cause}") from None


class Scip:
    """A minimisation that is silent unless asked, keeps to the deadline and stops at Ctrl-C.

    It searches on one thread, and so keeps to any `run.threads`.
    """

    def __init__(self, feasibility: float = SOLVER_FEASIBILITY, *, watched: bool = True) -> None:
        """Without `watched`, nothing counts its work or looks for Ctrl-C: for brief solves."""
        self.scip = pyscipopt.Model()
        self.scip.hideOutput()
        self.scip.setParams({**_SETTINGS, "numerics/feastol": feasibility})
        self.work, self._weight = 0.0, 1.0
        """The nodes and linear programs solved so far. Unlike time, it is the same in each run."""
        self.paused = False
        """Whether the last `optimize` ended because its work was used up."""
        self._watched, self._configured = watched, False
        self._run, self._most_work = Run(), math.inf
        self._given: dict[str, object] = {}

    def column(self, lower: float | None, upper: float | None, kind: str = "C") -> Symbol:
        return self.scip.addVar(lb=lower, ub=upper, vtype=kind)

    @reporting_errors()
    def load(self, milp: Milp) -> tuple[list[Symbol], list[pyscipopt.Constraint]]:
        """Return SCIP's variable for each column and its constraint for each row."""
        scip, columns, rows = self.scip, [], []
        for integer, lower, upper, cost in zip(
            milp.integer, milp.lower, milp.upper, milp.cost, strict=True
        ):
            kind = "C" if not integer else "B" if (lower, upper) == (0, 1) else "I"
            columns.append(scip.addVar(vtype=kind, lb=finite(lower), ub=finite(upper), obj=cost))
        for lower, entries, upper in milp.each_row():
            body = linear_sum((columns[column], value) for column, value in entries)
            limits = max(lower, -INFINITY), min(upper, INFINITY)
            rows.append(scip.addCons(pyscipopt.ExprCons(body, *limits)))
        pairs = [(columns[i], columns[j]) for i, j in milp.sos1.tolist()]
        # All or none: beside indicators, SCIP 10.0's bound cuts for SOS1 sets cut off optima.
        indicators = all(second.vtype() == "BINARY" for _, second in pairs)
        for pair in pairs:
            if indicators:
                self._exclude(*pair)
            else:
                scip.addConsSOS1(list(pair))
        for w, i, j in milp.products.tolist():
            scip.addCons(columns[i] * columns[j] - columns[w] == 0)
        for w, i in milp.squares.tolist():
            scip.addCons(columns[i] * columns[i] - columns[w] <= 0)
        scip.addObjoffset(milp.offset)
        return columns, rows

    def _exclude(self, first: Symbol, second: Symbol) -> None:
        """The binary `second` fixes `first` at 0, and SCIP branches on it.

        Branching on an SOS1 set would leave it fractional where the first is set to 0.
        """
        for sign, end in (1, first.getUbOriginal()), (-1, first.getLbOriginal()):
            if sign * end > 0:
                self.scip.addConsIndicator(sign * first <= 0, second)

    def suggest(self, values: list[tuple[Symbol, float]]) -> None:
        """Offer a start. SCIP tries to fill in the columns that are left out or NaN."""
        given = [(column, value) for column, value in values if math.isfinite(value)]
        complete = len(given) == self.scip.getNVars()
        start = self.scip.createSol() if complete else self.scip.createPartialSol()
        for column, value in given:
            self.scip.setSolVal(start, column, value)
        self.scip.setParam("heuristics/completesol/maxunknownrate", 1.0)
        self.scip.setParam("heuristics/completesol/boundwidening", 0.0)
        self.scip.addSol(start)

    def set_gaps(self, absolute: float, relative: float) -> None:
        for name, gap in (("limits/absgap", absolute), ("limits/gap", relative)):
            if name not in self._given:
                self.scip.setParam(name, gap)

    def optimize(self, run: Run, work: float = math.inf) -> Verdict:
        """Search, or go on searching, for at most this much more work.

        Raises:
            SolverError: SCIP broke down, mostly because its LP solver did.
        """
        scip = self.scip
        self._run, self._most_work = run, self.work + work
        with reporting_errors(silent=not run.tee):
            if not self._configured:
                self._configure(run)
            spent = scip.getSolvingTime() if scip.getStage() > pyscipopt.SCIP_STAGE.PROBLEM else 0
            scip.setRealParam("limits/time", min(spent + run.remaining, self._time_limit))
            scip.optimize()
        verdict = _VERDICTS.get(scip.getStatus(), "stopped")
        self.paused = verdict == "stopped" and self.work >= self._most_work
        return verdict

    @property
    def bound(self) -> float:
        bound = float(self.scip.getDualbound())
        return bound if abs(bound) < INFINITY / 10 else -math.inf

    def best_values(self, columns: list[Symbol]) -> Floats | None:
        if not self.scip.getNSols():
            return None
        best = self.scip.getBestSol()
        return np.array([best[column] for column in columns])

    def switch_off(self, *parts: Literal["presolve", "heuristics", "separating"]) -> None:
        for part in parts:
            getattr(self.scip, f"set{part.capitalize()}")(pyscipopt.SCIP_PARAMSETTING.OFF)

    def be_careful(self) -> None:
        """Switch off the reductions that are likeliest to err, for a re-solve without presolve."""
        self.switch_off("presolve")
        off = ("misc/allowweakdualreds", "misc/allowstrongdualreds", "conflict/enable")
        self.scip.setParams(dict.fromkeys(off, False) | {"misc/usesymmetry": 0})
        self.scip.setParam("constraints/SOS1/sepafreq", -1)

    def _configure(self, run: Run) -> None:
        self._configured = True
        self.scip.hideOutput(not run.tee)
        self._given = typed_options(run.options) if run.solver == "scip" else {}
        for name, value in self._given.items():
            _set_option(self.scip, name, value)
        self._time_limit = self.scip.getParam("limits/time")
        if self._watched:
            events = pyscipopt.SCIP_EVENTTYPE
            self.scip.attachEventHandlerCallback(self._poll, [events.NODESOLVED, events.LPSOLVED])

    def _poll(self, scip: pyscipopt.Model, _event: object) -> None:
        self.work += self._weight
        if not self._run.tee:
            self._run.progress(f"SCIP: {scip.getNNodes()} nodes")
        if self.work >= self._most_work or self._run.stopped:
            scip.interruptSolve()


def installation(name: str) -> Installation:
    scip = pyscipopt.Model()
    release = f"SCIP {scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"
    return in_package(name, pyscipopt, release)


def takes_sos1(_name: str) -> bool:
    return True


def check_settings(_name: str, run: Run) -> None:
    scip = Scip().scip
    with silenced():
        for name, value in typed_options(run.options).items():
            _set_option(scip, name, value)


def solve_milp(milp: Milp, run: Run, settings: Settings) -> MilpSolution:
    solver = Scip(settings.feasibility)
    solver.set_gaps(settings.gap, settings.relative_gap)
    columns, _ = solver.load(milp)
    if len(milp.squares) and not len(milp.products):
        # On convex programs the NLP heuristics and aggregation cuts cost more than they gain.
        solver.scip.setParams({"nlp/disable": True, "separating/aggregation/freq": -1})
    if settings.careful:
        solver.be_careful()
    if settings.start is not None:
        solver.suggest(list(zip(columns, settings.start.tolist(), strict=True)))

    def search(nodes: int | None) -> MilpSolution:
        verdict = solver.optimize(run, math.inf if nodes is None else WORK_PER_NODE * nodes)
        if verdict in ("infeasible", "unbounded"):
            return MilpSolution(verdict)
        resume = search if solver.paused else None
        return MilpSolution(verdict, solver.best_values(columns), solver.bound, resume=resume)

    return search(settings.node_limit)


def _set_option(scip: pyscipopt.Model, name: str, value: object) -> None:
    try:
        kind = type(scip.getParam(name))
    except KeyError:
        raise InputError(f"scip has no option {name!r}") from None
    text = str(value)
    try:
        scip.setParam(name, _TRUTH[text.lower()] if kind is bool else kind(text))
    except (KeyError, ValueError, TypeError, OverflowError):
        raise InputError(f"scip does not take {value!r} for its option {name}") from None
