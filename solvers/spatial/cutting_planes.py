"""Bilevel problems with small followers of any kind, by cuts on the value function.

Solve the high-point relaxation globally, and each follower globally at the leader's choice. Where
a follower has a better reply, add a cut that it does at least as well, and repeat. This is the
discretisation scheme of Blankenship and Falk for semi-infinite programs, which Mitsos, Lemonidis
and Barton carried over to bilevel programs.
"""

import math
from dataclasses import replace
from functools import partial

from bimaint.solvers.backends.scip_program import Program
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.problem import Point
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import HAZARD_GAP, NONLINEAR_GAP
from bimaint.solvers.certificate import violations
from bimaint.solvers.spatial.boundedness import Boundedness
from bimaint.solvers.spatial.follower import HELPING_WORK, REGRET, GlobalFollower, attempt
from bimaint.solvers.spatial.high_point import HighPointRelaxation, within_domain
from bimaint.solvers.spatial.patience import Progress, briefly
from bimaint.solvers.spatial.spatial_search import (
    FIRST_TURN,
    Found,
    SpatialSearch,
    Steps,
    advance,
)
from bimaint.solvers.spatial.value_function_cuts import ValueFunctionCuts

_TOLERANCE = 10 * NONLINEAR_GAP
"""The cuts close the last digits more slowly still than branching does."""
_GAP = _TOLERANCE / 4
_STEP = 500.0
"""The work between two looks at whether the bound has reached the incumbent."""
_IDLE_ROUNDS = 25
_WORK_OF_A_ROUND = 300
"""Besides the relaxation's: for the followers' solves, and for building the programs."""


class CuttingPlanes:
    def __init__(self, relaxation: HighPointRelaxation) -> None:
        self.relaxation, self.problem = relaxation, relaxation.problem
        self.followers = [GlobalFollower(relaxation, n) for n in range(1, len(self.problem.levels))]
        self.cuts = [ValueFunctionCuts(follower) for follower in self.followers]
        self.conditions = [f.conditions for f in self.followers if f.conditions is not None]
        functions = [part for cuts in self.cuts for part in cuts.parts]
        functions += [part for conditions in self.conditions for part in conditions.equations]
        self.boundedness = Boundedness(relaxation, functions)
        self.best: Point | None = None
        self.doubtful: Point | None = None
        """The last point whose reply falls short of the best by less than a solver can see."""
        self.cost, self.bound = math.inf, -math.inf

    def search(self, run: Run) -> Turns:
        progress, idle, work, pause_at = Progress(run), 0, 0.0, 3.0 * FIRST_TURN
        trail: list[Point] = []
        if run.start is not None:
            self._learn_from(run.start, run)
        # A short first round without the conditions gives a point, and settles easy problems.
        effort, spent, with_conditions = _STEP, 0.0, False
        unfinished: dict[bool, tuple[SpatialSearch, Steps]] = {}
        while not run.stopped and idle < _IDLE_ROUNDS:
            if work >= pause_at:
                pause_at += 2 * pause_at
                with progress.paused():
                    yield self._outcome(run)
            build = partial(self._program, with_conditions)
            search = SpatialSearch(self.relaxation, build, replace(run.quietly(), gap=None), _GAP)
            search, steps = unfinished.pop(with_conditions, (search, search.steps(_STEP)))
            before, begun = self.cost - self.bound, search.work
            found, cut = self._round(search, steps, begun + effort, run, rough=not with_conditions)
            spent = search.work - begun + (spent if unfinished else 0)
            if found.verdict == "infeasible":
                # With a point in hand, it and the cuts differ only by tolerances.
                self.bound = math.inf if self.best is None else self.bound
                break
            if found.point is not None:
                trail.append(found.point)
                if len(trail) > 3 and len(self.followers) == 1 and not self._closed(run):
                    self._overshoot(trail[-1], trail[-1] - trail[-2], 2 ** (len(trail) % 6), run)
            if self._closed(run):
                second = search.second_opinion(self.bound, search.work)
                if second is None or second.point is None:
                    break
                self.bound, cut = second.bound, self._examine(second.point, run, rough=True)
            if not work:
                effort, with_conditions = 2.0 * FIRST_TURN, True
                for follower, cuts in zip(self.followers, self.cuts, strict=True):
                    if follower.conditions is not None:
                        cuts.cuts.clear()  # The conditions may do as much, at far less cost.
            elif spent >= effort and (unfinished or found.verdict != "optimal"):
                # The conditions can make the relaxation much tighter, or much harder: take turns.
                if not cut and found.program is not None and found.program.paused:
                    unfinished[with_conditions] = search, steps
                spent, with_conditions = 0.0, not with_conditions
                effort *= 2 if with_conditions else 1
            elif not cut:
                break
            gap, work = self.cost - self.bound, work + search.work - begun + _WORK_OF_A_ROUND
            idle = 0 if gap < before * 0.999 else idle + 1
            if progress.has_stalled(gap):
                break
            run.progress(f"{sum(len(cuts.cuts) for cuts in self.cuts)} cuts, gap {gap:.3g}")
        return self._outcome(run)

    def _round(
        self, search: SpatialSearch, steps: Steps, until: float, run: Run, *, rough: bool
    ) -> tuple[Found, bool]:
        """Search the relaxation until a point of it is cut off, which the second result says.

        Only the last relaxation must be solved to the end. The others need only give a point.
        """
        examined = math.inf
        while True:
            found, going = advance(steps)
            if found.verdict == "infeasible":
                found = search.second_opinion(math.inf, search.work) or found
            if found.verdict == "infeasible":
                return found, False
            self.bound, last = max(self.bound, found.bound), not going or search.work >= until
            worth_it = found.cost < examined and (last or self._will_do(found))
            if found.point is not None and worth_it and not self._closed(run):
                examined = found.cost
                if self._examine(found.point, run, rough=rough):
                    return found, True
            if last or self._closed(run):
                return found, False

    def _will_do(self, found: Found) -> bool:
        """Whether the point beats the incumbent by more than a better one could add."""
        return found.cost - found.bound < self.cost - found.cost - self._allowance(found.cost)

    def _outcome(self, run: Run) -> Outcome:
        point, bound = self.best, self.bound
        if bound <= self.cost + self._allowance() < math.inf:
            bound = min(bound, self.cost)
        bound = self.boundedness.proved(bound, point, partial(self._program, True), run)
        message = self.boundedness.doubt or "the value-function cuts did not close the gap"
        doubtful = None if self._closed(run) else self.doubtful
        if doubtful is not None and self.relaxation.cost_at(doubtful) < self.cost:
            point, bound = doubtful, -math.inf
            message = "the answer hinges on a tie that is too close to settle"
        elif run.stopped:
            message = ""
        outcome = self.relaxation.outcome(point, bound, message, _TOLERANCE)
        return replace(outcome, reply_tolerance=NONLINEAR_GAP)

    def _learn_from(self, point: Point, run: Run) -> None:
        """A bilevel feasible point is an incumbent, and its replies give cuts."""
        self._offer(point, run)
        for cuts in self.cuts:
            cuts.add(point)

    def _allowance(self, cost: float | None = None) -> float:
        size = abs(self.cost if cost is None else cost)
        if self.relaxation.in_hazard:
            return HAZARD_GAP / 2 * size
        scale = self.relaxation.unit
        return 0.5 * _TOLERANCE * max(min(1.0, scale) / scale, size)

    def _closed(self, run: Run) -> bool:
        allowed = max(self._allowance(), (run.gap or 0.0) * abs(self.cost))
        return self.best is not None and self.cost - self.bound <= allowed

    def _program(self, with_conditions: bool) -> Program:
        program = self.relaxation.program()
        for conditions in self.conditions if with_conditions else ():
            conditions.add_to(program)
        for cuts in self.cuts:
            cuts.add_to(program)
        return program

    def _examine(self, point: Point, run: Run, *, rough: bool) -> bool:
        """Offer the leader's choice with true replies. False if there is nothing to cut off.

        A `rough` point was found without the optimality conditions.
        """
        true, proved, cut = point.copy(), True, False
        for follower, cuts in zip(self.followers, self.cuts, strict=True):
            if (reply := follower.solve(point, run, math.inf)) is None:
                return False
            best, is_best = reply
            proved &= is_best
            least = follower.cost_at(best)
            if follower.cost_at(point) > least + REGRET * max(1.0, abs(least)):
                true[follower.places] = best[follower.places]
                cut |= cuts.cut_off(point, best, run)
            elif rough:
                true = follower.polished(true, run)
        if proved and cut and not self._is_feasible(true):
            true = self._favourite(true, run)
        return (proved and self._offer(true, run)) or cut

    def _overshoot(self, point: Point, step: Point, times: float, run: Run) -> None:
        """The relaxation nears a jump in the replies from the wrong side: try just beyond it."""
        point = point.copy()
        for place, variable in enumerate(self.problem.leader.variables):
            point[place] = within_domain(variable, point[place] + times * step[place])
        reply = self.followers[0].solve(point, run, HELPING_WORK)
        if reply is not None and reply[1]:
            self._offer(reply[0], run)

    def _is_feasible(self, point: Point) -> bool:
        with self.problem.at(point):
            return not violations(self.problem)

    def _offer(self, point: Point, run: Run) -> bool:
        """Keep the point if it is the best so far. True if it was cut off instead.

        Near a tie, a reply that is nearly best can serve the leader far better than the best does.
        """
        cost = self.relaxation.cost_at(point)
        if not cost < self.cost or not self._is_feasible(point):
            return False
        for follower, cuts in zip(self.followers, self.cuts, strict=True):
            better = follower.under_magnification(point, run)
            if better is None:
                continue
            feasible = self._is_feasible(better)
            if not feasible or self.relaxation.cost_at(better) > cost + self._allowance(cost):
                self.doubtful, cut = point, cuts.cut_off(point, better, run)
                if feasible and len(self.followers) == 1:
                    self._keep(better)
                return cut
        self._keep(point)
        return False

    def _keep(self, point: Point) -> None:
        if (cost := self.relaxation.cost_at(point)) < self.cost:
            self.best, self.cost = point, cost

    def _favourite(self, point: Point, run: Run) -> Point:
        """Look among the followers' other best replies for one that the leader can live with."""
        others = {id(variable) for follower in self.followers for variable in follower.others}
        if any(others & follower.own for follower in self.followers):
            return point
        program = self.relaxation.program()
        for variable, value in zip(self.problem.leader.variables, point.tolist(), strict=False):
            program.constrain(value, program.symbols[id(variable)], value)
        for follower in self.followers:
            program.constrain(None, program.translate(follower.cost), follower.cost_at(point))
        for conditions in self.conditions:
            conditions.add_to(program)
        found = attempt(program, briefly(run), 1.0, HELPING_WORK).has_point
        return self.relaxation.point(program) if found else point
