"""Find the Pareto frontier between the leader's goal and the followers'.

Each point comes from one ε-constraint problem. The widest gap between two points is bisected
until no gap holds a further point, or there are as many points as were asked for.
"""

import math
import sys
from dataclasses import dataclass
from itertools import pairwise

from bimaint.planning.concession import best_for_follower
from bimaint.planning.goals import Criterion, criterion_of, follower_criterion
from bimaint.planning.levels import problem_of
from bimaint.planning.plan import Plan, TrialPlan
from bimaint.planning.time_budget import TimeBudget
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.tolerances import FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.form.reading import read

_MOST_HAZARD = -math.log(math.ulp(0.0))
"""Of a factor that is not 0 in floats."""


@dataclass(frozen=True, kw_only=True)
class FrontierPoint:
    """One plan of a frontier.

    Attributes:
        leader_hazard: −log of the leader's goal; NaN if that is no reliability.
        follower_hazard: The same for the followers' goal.
        concession: The fraction by which the leader's failure probability, or else its objective,
            is worse than at its best.
        status: Of the solve that found it.
        repairs: By subsystem.
        leader_objective: The value of the leader's goal.
        follower_objective: The value of the followers' goal; NaN if there is no follower.
        system_hazard: −log of the system's reliability.
    """

    leader_hazard: float
    follower_hazard: float
    concession: float
    status: Status
    repairs: dict[str, int]
    leader_objective: float = math.nan
    follower_objective: float = math.nan
    system_hazard: float = math.nan


_Losses = tuple[float, float]
"""The leader's and the followers'."""


class FrontierSearch:
    """Starts from the plan whose values are in the model."""

    def __init__(self, hierarchy: Plan, budget: TimeBudget) -> None:
        self._model, self._budget = hierarchy.model, budget
        self.leader, self.followers = criterion_of(self._model), follower_criterion(self._model)
        self._least = self.leader.loss()
        self.found = {(self._least, self.followers.loss()): self._point(hierarchy)}
        self.complete = hierarchy.result.status is Status.OPTIMAL

    def bisect(self, most_points: int) -> None:
        self._add(math.inf)
        # `solve` breaks the leader's ties for the followers only if it ignores their replies.
        if not read(problem_of(self._model)).leader_ignores_replies:
            self._add(self._least)
        closed: set[_Losses] = set()
        while gaps := [pair for pair in pairwise(sorted(self.found)) if pair[0] not in closed]:
            if len(self.found) >= most_points or not self._budget.remaining:
                self.complete = False
                return
            left, right = max(gaps, key=self._width)
            low, high = left[0], right[0]
            if self.leader.factors:
                high = min(high, _MOST_HAZARD * len(self.leader.factors))
            top = high - self._step(low, high)
            middle = (low + top) / 2
            if self.leader.factors:
                middle = math.sqrt(max(low, sys.float_info.min)) * math.sqrt(top)
            if top <= low or not (self._add(min(max(middle, low), top)) or self._add(top, right)):
                closed.add(left)

    def _step(self, low: float, high: float) -> float:
        """Return by how much a point must be better for the leader to be another one."""
        return SOLVER_ZERO * high if self.leader.factors else FEASIBILITY * max(abs(low), abs(high))

    def _add(self, most_loss: float, excluded: _Losses | None = None) -> bool:
        """Find the followers' best within this loss, and tell whether it is a new point."""
        result = best_for_follower(self._model, most_loss, self._budget)
        self.complete &= result.status is Status.OPTIMAL
        if not result.certified:
            return False
        new = self.leader.loss(), self.followers.loss()
        # A solver's tolerance may let the excluded point through, which shows nothing.
        self.complete &= excluded is None or not _dominates(excluded, new)
        if any(_dominates(old, new) for old in self.found):
            return False
        self.found = {old: point for old, point in self.found.items() if not _dominates(new, old)}
        self.found[new] = self._point(TrialPlan(self._model, result))
        return True

    def _point(self, plan: Plan) -> FrontierPoint:
        own, theirs = self.leader.loss(), self.followers.loss()
        least = self.leader.size(self._least)
        is_idle = not self.followers.varies and theirs == -1  # a product over no subsystems
        rise = self.leader.size(own) - least
        return FrontierPoint(
            leader_hazard=own if self.leader.factors else math.nan,
            follower_hazard=theirs if self.followers.factors else 0.0 if is_idle else math.nan,
            concession=rise / abs(least) if least else math.inf if rise else 0.0,
            status=plan.result.status,
            repairs=plan.repairs,
            leader_objective=self.leader.value(own),
            follower_objective=self.followers.value(theirs) if plan.has_followers else math.nan,
            system_hazard=plan.hazard,
        )

    def _width(self, gap: tuple[_Losses, _Losses]) -> float:
        """Measure a gap as it is drawn, which is logarithmic for failure probabilities."""

        def place(criterion: Criterion, loss: float, axis: int) -> float:
            if criterion.factors:
                return math.log(max(criterion.size(loss), sys.float_info.min))
            every = [losses[axis] for losses in self.found]
            return loss / (max(every) - min(every))

        criteria = self.leader, self.followers
        return math.dist(*([place(criteria[n], end[n], n) for n in range(2)] for end in gap))


def _dominates(one: _Losses, other: _Losses) -> bool:
    pairs = zip(one, other, strict=True)
    return all(a <= b or math.isclose(a, b, rel_tol=SOLVER_ZERO / 2) for a, b in pairs)
