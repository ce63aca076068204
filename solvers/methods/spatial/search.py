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
from dataclasses import replace
from functools import partial

from bimaint.solvers.backends.patience import Progress
from bimaint.solvers.backends.scip_program import NonlinearProgram
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import (
    HAZARD_GAP,
    NONLINEAR_GAP,
    OPTIMALITY_GAP,
)
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.spatial.boundedness import Boundedness
from bimaint.solvers.methods.spatial.conditions import (
    conditions_of,
    is_linear_but_for_pairs,
    linear_piece,
)
from bimaint.solvers.methods.spatial.cuts import ReplyCuts
from bimaint.solvers.methods.spatial.follower import GlobalFollower
from bimaint.solvers.methods.spatial.master import Master, MasterState
from bimaint.solvers.methods.spatial.relaxation import HighPointRelaxation

CUTTING_PLANE_GAP, TOUCHING_GAP = 1e-4, 5e-4
_FIRST_TURN = 4000.0
"""In SCIP's work: about a second."""
_STEP = 500.0
"""The work between two looks at whether the bound has reached the incumbent."""
_WORK_OF_A_CUT = 300
"""For the followers' solves, and for building the programs."""
_MOST_IDLE_CUTS = 25
_NO_WEIGHT = 1e-3
"""With a smaller multiplier on its objective, a follower's rows alone hold its reply in place."""


class CuttingPlanes:
    def __init__(self, form: Form, run: Run, why_no_cuts: str) -> None:
        """Raises `Declined` if cuts are needed, and `why_no_cuts` gives a reason against them."""
        self._run, self._progress = run, Progress(run)
        self._relaxation = HighPointRelaxation(form)
        self._form = self._relaxation.form
        self._conditions, why_not_convex = conditions_of(self._form)
        if why_not_convex and why_no_cuts:
            raise Declined(f"{why_not_convex}, and {why_no_cuts}")
        self._may_cut = bool(form.followers) and not why_no_cuts
        self._name = (
            "value_function" if why_not_convex else "kkt_sos1" if form.followers else "minlp"
        )
        self._is_linear = not why_not_convex and is_linear_but_for_pairs(
            self._form, self._conditions
        )
        self._tolerance = OPTIMALITY_GAP if self._is_linear else NONLINEAR_GAP
        self._functions = [f for each in self._conditions.values() for f in each.functions]
        self._boundedness = Boundedness(self._relaxation, self._functions)
        self._cuts: list[ReplyCuts] = []
        """One for each follower, once the conditions alone do not suffice."""
        self._masters: dict[bool, Master] = {}
        """The unfinished searches, with the conditions and without."""
        self._work, self._idle_cuts, self._gap_at_cut = 0.0, 0, math.inf
        self._best: Point | None = None
        self._cost, self._bound = math.inf, -math.inf
        self._doubtful: Point | None = None
        """The last point whose reply falls short of the best by less than a solver can see."""
        self._unbounded = False
        self._is_convex = not why_not_convex

    def turns(self) -> Turns:
        if self._run.start is not None:
            self._keep(self._run.start)
        if not self._is_convex:
            self._begin_cutting()
        if self._cuts and self._conditions:
            # One short round without the conditions gives a point, and settles easy problems.
            if not self._search(with_conditions=False, work=1):
                return self._outcome()
            for cuts in self._cuts:
                if cuts.follower.conditions is not None:
                    cuts.cuts.clear()  # The conditions may do as much, at far less cost.
            self._masters.clear()
        work = 2 * _FIRST_TURN if self._cuts else _FIRST_TURN
        while self._search(with_conditions=True, work=work):
            if self._may_cut and self._conditions:
                self._begin_cutting()
                if not self._search(with_conditions=False, work=work):
                    break
            with self._progress.paused():
                yield self._outcome()
            work *= 2
        return self._outcome()

    def _search(self, *, with_conditions: bool, work: float) -> bool:
        """Search one of the two relaxations for a while. Return whether to go on afterwards."""
        until = self._work + work
        while self._work < until:
            master = self._master(with_conditions)
            self._work -= master.work
            state = master.advance(_STEP)
            self._work += master.work
            if state.at_floor and self._is_linear and with_conditions:
                piece = linear_piece(self._form, self._conditions, state.program)
                self._unbounded = self._run.solve_alone(piece).proved == "unbounded"
            # With a point in hand, only tolerances can have made the relaxation infeasible.
            if state.bound < math.inf or self._best is None:
                self._bound = max(self._bound, state.bound)

            cut = False
            last = master.finished or self._work >= until
            if state.cost < master.examined and (last or self._will_do(state)) and not self._closed:
                master.examined = state.cost
                cut = self._examine(state, with_conditions)
            exhausted = master.finished and with_conditions and not cut
            if self._closed or exhausted or state.bound == math.inf:
                refutation = master.refutation(max(self._bound, state.bound))
                if refutation is None:
                    return False
                self._bound = refutation.bound
                cut = self._examine(refutation, with_conditions)

            if self._unbounded or self._has_stalled(cut):
                return False
            if cut or master.finished:
                del self._masters[with_conditions]
            if master.finished and not cut:
                return not with_conditions
        return True

    def _master(self, with_conditions: bool) -> Master:
        if with_conditions not in self._masters:
            build = partial(self._program, with_conditions)
            run = self._run.quietly() if self._cuts else self._run
            self._masters[with_conditions] = Master(self._relaxation, build, run, self._tolerance)
        return self._masters[with_conditions]

    def _program(self, with_conditions: bool = True) -> NonlinearProgram:
        program = self._relaxation.program()
        if with_conditions:
            for conditions in self._conditions.values():
                conditions.add_to(program)
        for cuts in self._cuts:
            cuts.add_to(program)
        return program

    def _begin_cutting(self) -> None:
        if self._cuts:
            return
        for level in self._form.followers:
            follower = GlobalFollower(self._relaxation, level, self._conditions.get(level))
            self._cuts.append(ReplyCuts(follower))
            self._functions += self._cuts[-1].functions
        self._boundedness = Boundedness(self._relaxation, self._functions)
        self._tolerance = CUTTING_PLANE_GAP
        if (known := self._best) is not None:
            # Its replies give cuts, and it must pass the closer look that any other point gets.
            self._best, self._cost = None, math.inf
            self._offer(known)
            for cuts in self._cuts:
                cuts.add(known)

    def _examine(self, state: MasterState, with_conditions: bool) -> bool:
        """Offer the leader's choice with true replies. Return whether the point was cut off."""
        point, run = state.point, self._run
        assert point is not None
        if not self._cuts:
            if any(
                state.program.value_of(c.weight) < _NO_WEIGHT for c in self._conditions.values()
            ):
                self._tolerance = TOUCHING_GAP
            if not self._may_cut or self._is_certified(state):
                self._keep(point)
                return False
            self._begin_cutting()
        replied, proved, cut = point.copy(), True, False
        for cuts in self._cuts:
            follower = cuts.follower
            if (reply := follower.solve(point, run)) is None:
                return False
            best, is_best = reply
            proved &= is_best
            if follower.regrets(point, follower.cost_at(best)):
                replied[follower.columns] = best[follower.columns]
                cut |= cuts.cut_off(point, best, run)
            elif not with_conditions:
                replied = follower.polished(replied, run)
        return (proved and self._offer(replied)) or cut

    def _is_certified(self, state: MasterState) -> bool:
        """Tell whether the pool has a point as good as this one, once it has been offered."""
        best = self._run.submit(state.point, self._tolerance)
        return best is not None and self._relaxation.cost_at(best) <= state.cost + self._allowance(
            state.cost
        )

    def _offer(self, point: Point) -> bool:
        """Keep the point if it is the best so far. Return True if it was cut off instead.

        Near a tie, a reply that is nearly best can serve the leader far better than the best does.
        """
        relaxation = self._relaxation
        cost = relaxation.cost_at(point)
        if not cost < self._cost or not relaxation.is_feasible(point):
            return False
        for cuts in self._cuts:
            better = cuts.follower.under_magnification(point, self._run)
            if better is None:
                continue
            feasible = relaxation.is_feasible(better)
            if not feasible or relaxation.cost_at(better) > cost + self._allowance(cost):
                self._doubtful = point
                if feasible and len(self._cuts) == 1:
                    self._keep(better)
                return cuts.cut_off(point, better, self._run)
        self._keep(point)
        return False

    def _keep(self, point: Point) -> None:
        if (cost := self._relaxation.cost_at(point)) < self._cost:
            self._best, self._cost = point, cost

    def _allowance(self, cost: float) -> float:
        """Return half of the gap at which a point of this cost is optimal."""
        if self._relaxation.in_hazard:
            return HAZARD_GAP / 2 * cost
        return self._tolerance / 2 * max(1.0, abs(cost))

    def _will_do(self, state: MasterState) -> bool:
        """Tell whether a cut is worth making: the point gains more than a better one could add."""
        gain = self._cost - state.cost - self._allowance(state.cost)
        return bool(self._cuts) and state.cost - state.bound < gain

    @property
    def _closed(self) -> bool:
        allowed = max(self._allowance(self._cost), (self._run.gap or 0.0) * abs(self._cost))
        return self._best is not None and self._cost - self._bound <= allowed

    def _has_stalled(self, cut: bool) -> bool:
        gap = self._cost - self._bound
        if cut:
            self._work += _WORK_OF_A_CUT
            self._idle_cuts = 0 if gap < 0.999 * self._gap_at_cut else self._idle_cuts + 1
            self._gap_at_cut = gap
            self._run.progress(f"{sum(len(each.cuts) for each in self._cuts)} cuts, gap {gap:.3g}")
        idle = self._idle_cuts >= _MOST_IDLE_CUTS
        return idle or self._run.stopped or self._progress.has_stalled(gap)

    def _outcome(self) -> Outcome:
        point, bound = self._best, self._bound
        if bound <= self._cost + self._allowance(self._cost):
            bound = min(bound, self._cost)
        bound, message = self._boundedness.proved(bound, point, self._program, self._run)
        doubtful = None if self._closed else self._doubtful
        if doubtful is not None and self._relaxation.cost_at(doubtful) < self._cost:
            point, bound = doubtful, -math.inf
            message = "the answer hinges on a tie that is too close to settle"
        elif self._run.stopped:
            message = ""
        elif not message:
            message = "SCIP did not close the gap"
            if bound == -math.inf:
                message += ": the objective may be unbounded, or variables need bounds"
        outcome = self._relaxation.outcome(point, bound, message)
        if self._unbounded:
            outcome = Outcome(proved="unbounded")
        return replace(
            outcome,
            method=self._name,
            solver="scip",
            tolerance=self._tolerance,
            reply_tolerance=NONLINEAR_GAP if self._cuts else self._tolerance,
            try_next=not outcome.proved,
        )
