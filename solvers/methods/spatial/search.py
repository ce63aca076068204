"""The cutting-plane loop over the high-point relaxation.

Solve the relaxation globally, and each follower globally at the leader's choice. Where a follower
has a better reply, add a cut that it does at least as well, and repeat. This is the discretisation
scheme of Blankenship and Falk for semi-infinite programs, which Mitsos, Lemonidis and Barton
carried over to bilevel programs.

The followers' optimality conditions can make the relaxation much tighter or much harder, so it is
searched with and without them in turns. For convex followers they leave nothing to cut off, and
without followers the relaxation is the problem.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import (
    NONLINEAR_GAP,
)
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.spatial.conditions import (
    linear_piece,
)
from bimaint.solvers.methods.spatial.master import Master
from bimaint.solvers.methods.spatial.progress import Progress
from bimaint.solvers.methods.spatial.relaxation import HighPointRelaxation
from bimaint.solvers.methods.spatial.separator import ReplySeparator

_FIRST_TURN = 4000.0
"""In SCIP's work: about a second."""
_STEP = 500.0
"""The work between two looks at whether the bound has reached the incumbent."""
_WIDE_GAP = 0.05
_WORK_OF_A_CUT = 300
"""For the followers' solves, and for building the programs."""


class CuttingPlanes:
    def __init__(self, form: Form, run: Run, why_no_cuts: str) -> None:
        """Raises `Declined` if cuts are needed, and `why_no_cuts` gives a reason against them."""
        self._run, self._progress = run, Progress(run, len(form.symbols))
        self._relaxation = relaxation = HighPointRelaxation(form)
        self._separator = ReplySeparator(relaxation, run, why_no_cuts)
        self._masters: dict[bool, Master] = {}
        """The unfinished searches, with the conditions and without."""
        self._bound, self._unbounded = -math.inf, False

    def turns(self) -> Turns:
        for _ in self._rounds():
            with self._progress.paused():
                yield self._outcome()
            # Under cuts, a point needs a closer look than its certificate.
            if not self._separator.cuts and (best := self._run.submit(None)) is not None:
                self._separator.keep(best)
        return self._outcome()

    def _rounds(self) -> Iterator[None]:
        """Search until there is no more to gain, and yield at each pause."""
        form, separator, work = self._relaxation.form, self._separator, _FIRST_TURN
        if not separator.is_convex:
            separator.begin_cutting()
            # One short round without the conditions gives a point, and settles easy problems.
            if not self._search(1, with_conditions=False):
                return
            for cuts in separator.cuts:
                if cuts.follower.conditions is not None:
                    cuts.cuts.clear()  # The conditions may do as much, at far less cost.
            self._masters.clear()
            work *= 2
        elif not (form.followers or form.integer.all() or self._run.brief):
            if not self._search(_STEP, with_conditions=True):
                return
            # Unless the problem is easy, a local solver finds its best point far sooner.
            near = separator.cost - self._bound < _WIDE_GAP * max(1.0, abs(separator.cost))
            if form.complementarities or not near:
                yield
                self._run = replace(self._run, start=separator.best)
                self._masters.clear()  # SCIP takes a start only before it begins.
        while self._search(work, with_conditions=True):
            if separator.may_cut and separator.conditions:
                separator.begin_cutting()
                if not self._search(work, with_conditions=False):
                    return
            yield
            work *= 2

    def _search(self, work: float, *, with_conditions: bool) -> bool:
        """Search one of the two relaxations for a while. Return whether to go on afterwards."""
        separator = self._separator
        while work > 0:
            master = self._master(with_conditions)
            state = master.advance(_STEP)
            work -= state.work
            if state.at_floor and with_conditions and separator.is_linear:
                piece = linear_piece(self._relaxation.form, separator.conditions, state.program)
                if self._run.solve_alone(piece).proved == "unbounded":
                    self._unbounded = True
                    return False
            # With a point in hand, only tolerances can have made the relaxation infeasible.
            if state.bound < math.inf or separator.best is None:
                self._bound = max(self._bound, state.bound)

            cut = False
            if (master.finished or work <= 0) and state.cost < separator.cost and not self._closed:
                cut = separator.examine(state, with_conditions)
            exhausted = master.finished and with_conditions and not cut
            if self._closed or exhausted or state.bound == math.inf:
                refutation = master.refutation(max(self._bound, state.bound))
                if refutation is None:
                    return False
                self._bound, cut = refutation.bound, separator.examine(refutation, with_conditions)

            if self._progress.has_stalled(separator.cost - self._bound, cut):
                return False
            if cut or master.finished:
                del self._masters[with_conditions]
            if cut:
                work -= _WORK_OF_A_CUT
            elif master.finished:
                return not with_conditions
        return True

    def _master(self, with_conditions: bool) -> Master:
        if with_conditions not in self._masters:
            separator = self._separator
            build = partial(separator.program, with_conditions)
            run = self._run.quietly() if separator.cuts else self._run
            self._masters[with_conditions] = Master(
                self._relaxation, build, run, separator.tolerance
            )
        return self._masters[with_conditions]

    @property
    def _closed(self) -> bool:
        cost = self._separator.cost
        allowed = max(self._separator.allowance(cost), (self._run.gap or 0.0) * abs(cost))
        return cost - self._bound <= allowed < math.inf

    def _outcome(self) -> Outcome:
        separator, bound = self._separator, self._bound
        separator.review()
        if self._unbounded:
            return Outcome(proved="unbounded", method=separator.name, solver="scip")
        if bound <= separator.cost + separator.allowance(separator.cost):
            bound = min(bound, separator.cost)
        point, doubtful = separator.best, separator.doubtful
        bound, message = separator.boundedness.proved(bound, point, separator.program, self._run)
        if (
            not self._closed
            and doubtful is not None
            and self._relaxation.cost_at(doubtful) < separator.cost
        ):
            point, bound = doubtful, -math.inf
            message = "the answer hinges on a tie that is too close to settle"
        elif self._run.stopped:
            message = ""
        elif not message:
            message = "SCIP did not close the gap"
            if bound == -math.inf:
                message += ": the objective may be unbounded, or variables need bounds"
        return replace(
            self._relaxation.outcome(point, bound, message),
            method=separator.name,
            solver="scip",
            tolerance=separator.tolerance,
            reply_tolerance=NONLINEAR_GAP if separator.cuts else separator.tolerance,
            try_next=True,
        )
