"""Judge the relaxation's points: keep the best that is bilevel feasible, and cut off the others."""

import math

from bimaint.solvers.backends.scip_program import NonlinearProgram
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import (
    CUTTING_PLANE_GAP,
    HAZARD_GAP,
    NONLINEAR_GAP,
    OPTIMALITY_GAP,
    TOUCHING_GAP,
)
from bimaint.solvers.methods.spatial.boundedness import Boundedness
from bimaint.solvers.methods.spatial.conditions import conditions_of, is_linear_but_for_pairs
from bimaint.solvers.methods.spatial.cuts import ReplyCuts
from bimaint.solvers.methods.spatial.follower import GlobalFollower
from bimaint.solvers.methods.spatial.master import MasterState
from bimaint.solvers.methods.spatial.relaxation import HighPointRelaxation

_NO_WEIGHT = 1e-3
"""With a smaller multiplier on its objective, a follower's rows alone hold its reply in place."""
_WORTH_A_LOOK = 8


class ReplySeparator:
    """What is known of the followers' replies: their conditions, the cuts, and the best point."""

    def __init__(self, relaxation: HighPointRelaxation, run: Run, why_no_cuts: str) -> None:
        self._relaxation, self._run, form = relaxation, run, relaxation.form
        self.conditions, why_not_convex = conditions_of(form)
        if why_not_convex and why_no_cuts:
            raise Declined(f"{why_not_convex}, and {why_no_cuts}")
        self.is_convex, self.may_cut = not why_not_convex, bool(form.followers) and not why_no_cuts
        self.is_linear = self.is_convex and is_linear_but_for_pairs(form, self.conditions)
        self.tolerance = OPTIMALITY_GAP if self.is_linear else NONLINEAR_GAP
        self._functions = [f for each in self.conditions.values() for f in each.functions]
        self.boundedness = Boundedness(relaxation, self._functions)
        self.cuts: list[ReplyCuts] = []
        """One for each follower, once the conditions alone do not suffice."""
        self.best: Point | None = run.start
        self.cost = math.inf if run.start is None else relaxation.cost_at(run.start)
        self._waiting: list[Point] = []
        self.doubtful: Point | None = None
        """The last point whose reply falls short of the best by less than a solver can see."""

    @property
    def name(self) -> str:
        """The name for `Result.method`."""
        if not self.is_convex:
            return "value_function"
        return "kkt_sos1" if self.conditions else "minlp"

    def program(self, with_conditions: bool = True) -> NonlinearProgram:
        """Return the relaxation with all cuts so far."""
        program = self._relaxation.program()
        if with_conditions:
            for conditions in self.conditions.values():
                conditions.add_to(program)
        for cuts in self.cuts:
            cuts.add_to(program)
        return program

    def begin_cutting(self) -> None:
        if self.cuts:
            return
        for level in self._relaxation.form.followers:
            follower = GlobalFollower(self._relaxation, level, self.conditions.get(level))
            self.cuts.append(ReplyCuts(follower))
            self._functions += self.cuts[-1].functions
        self.boundedness = Boundedness(self._relaxation, self._functions)
        self.tolerance = CUTTING_PLANE_GAP
        if (known := self.best) is not None:
            # Its replies give cuts, and it must pass the closer look that any other point gets.
            self.best, self.cost = None, math.inf
            self._offer(known)
            for cuts in self.cuts:
                cuts.add(known)

    def examine(self, state: MasterState, with_conditions: bool) -> bool:
        """Offer the leader's choice with true replies. Return whether the point was cut off."""
        point, run = state.point, self._run
        assert point is not None
        if not self.cuts:
            if not self.is_linear:
                weights = [state.program.value_of(each.weight) for each in self.conditions.values()]
                self.tolerance = (
                    TOUCHING_GAP if min(weights, default=1) < _NO_WEIGHT else NONLINEAR_GAP
                )
            if not self.may_cut or self._is_certified(state):
                self.keep(point)
                return False
            self.begin_cutting()
        replied, proved, cut = point.copy(), True, False
        for cuts in self.cuts:
            follower = cuts.follower
            if (reply := follower.solve(point, run)) is None:
                return False
            best, is_best = reply
            proved &= is_best
            if follower.regrets(point, best):
                replied[follower.columns] = best[follower.columns]
                cut |= cuts.cut_off(point, best, run)
            elif not with_conditions:
                replied = follower.polished(replied, run)
        if proved:
            self._waiting.append(replied)
        # That look is dear, so while the cuts go on it waits until most of the gap can be closed.
        least = min(map(self._relaxation.cost_at, self._waiting), default=math.inf)
        if cut and _WORTH_A_LOOK * (least - state.cost) > self.cost - state.cost:
            return True
        return self.review() or cut

    def review(self) -> bool:
        """Give the waiting points their closer look. Return whether one was cut off."""
        waiting, self._waiting = sorted(self._waiting, key=self._relaxation.cost_at), []
        cut_off = [point for point in waiting if self._offer(point)]
        return bool(cut_off)

    def allowance(self, cost: float) -> float:
        """Return half of the gap at which a point of this cost is optimal."""
        if self._relaxation.in_hazard:
            return HAZARD_GAP / 2 * cost
        return self.tolerance / 2 * max(1.0, abs(cost))

    def _is_certified(self, state: MasterState) -> bool:
        """Tell whether the pool has a point as good as this one, once it has been offered."""
        best = self._run.submit(state.point, self.tolerance)
        worst = state.cost + self.allowance(state.cost)
        return best is not None and self._relaxation.cost_at(best) <= worst

    def _offer(self, point: Point) -> bool:
        """Keep the point if it is the best so far. Return True if it was cut off instead.

        Near a tie, a reply that is nearly best can serve the leader far better than the best does.
        So the pool gets only the last point, which has passed a closer look than its certificate.
        """
        relaxation = self._relaxation
        cost = relaxation.cost_at(point)
        if not cost < self.cost or not relaxation.is_feasible(point):
            return False
        for cuts in self.cuts:
            better = cuts.follower.under_magnification(point, self._run)
            if better is None:
                continue
            feasible = relaxation.is_feasible(better)
            if not feasible or relaxation.cost_at(better) > cost + self.allowance(cost):
                self.doubtful = point
                if feasible and len(self.cuts) == 1:
                    self.keep(better)
                return cuts.cut_off(point, better, self._run)
        self.keep(point)
        return False

    def keep(self, point: Point) -> None:
        if (cost := self._relaxation.cost_at(point)) < self.cost:
            self.best, self.cost = point, cost
