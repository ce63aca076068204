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

_LEAST = sys.float_info.min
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


def find_points(
    hierarchy: Plan, budget: TimeBudget, most: int
) -> tuple[tuple[FrontierPoint, ...], bool]:
    """Return the points, the leader's best first, and whether it is proved that none is missing.

    The search starts from `hierarchy`, whose values must be in its model. It leaves others there.
    """
    model = hierarchy.model
    leader, followers = criterion_of(model), follower_criterion(model)
    least = leader.loss()
    found = {(least, followers.loss()): hierarchy}
    complete = hierarchy.result.status is Status.OPTIMAL

    def add(most_loss: float, excluded: _Losses | None = None) -> bool:
        """Find the followers' best within this loss, and tell whether it is a new point."""
        nonlocal complete, found
        result = best_for_follower(model, most_loss, budget)
        complete &= result.status is Status.OPTIMAL
        if not result.certified:
            return False
        new = leader.loss(), followers.loss()
        # A solver's tolerance may let the excluded point through, which shows nothing.
        complete &= excluded is None or not _dominates(excluded, new)
        if any(_dominates(old, new) for old in found):
            return False
        found = {old: plan for old, plan in found.items() if not _dominates(new, old)}
        found[new] = TrialPlan(model, result)
        return True

    def width(gap: tuple[_Losses, _Losses]) -> float:
        return math.hypot(*map(_extent, (leader, followers), *gap, zip(*found, strict=True)))

    if hierarchy.has_followers:
        add(math.inf)
        # `solve` breaks the leader's ties for the followers only if it ignores their replies.
        if not read(problem_of(model)).leader_ignores_replies:
            add(least)
    closed = set()
    while gaps := [pair for pair in pairwise(sorted(found)) if pair[0] not in closed]:
        if len(found) >= most or not budget.remaining:
            complete = False
            break
        left, right = max(gaps, key=width)
        middle, top = _trial_losses(leader, left[0], right[0])
        if top <= left[0] or not (add(min(max(middle, left[0]), top)) or add(top, right)):
            closed.add(left)
    points = (_point(found[losses], leader, followers, least, *losses) for losses in sorted(found))
    return tuple(points), complete


def _trial_losses(leader: Criterion, low: float, high: float) -> tuple[float, float]:
    """Return the middle of a gap, and the greatest loss that makes another point than `high`."""
    if not leader.factors:
        top = high - FEASIBILITY * max(abs(low), abs(high))
        return (low + top) / 2, top
    top = min(high, _MOST_HAZARD * len(leader.factors))
    top -= SOLVER_ZERO * top
    return math.sqrt(max(low, _LEAST)) * math.sqrt(top), top


def _extent(goal: Criterion, one: float, other: float, every: tuple[float, ...]) -> float:
    """Measure a gap along one goal as it is drawn, which is logarithmic for probabilities."""
    if goal.factors:
        return math.log(max(goal.size(one), _LEAST) / max(goal.size(other), _LEAST))
    return (one - other) / (max(every) - min(every))


def _point(
    plan: Plan, leader: Criterion, followers: Criterion, least: float, own: float, theirs: float
) -> FrontierPoint:
    best = leader.size(least)
    rise = leader.size(own) - best
    is_idle = not followers.varies and theirs == -1  # a product over no subsystems
    return FrontierPoint(
        leader_hazard=own if leader.factors else math.nan,
        follower_hazard=theirs if followers.factors else 0.0 if is_idle else math.nan,
        concession=rise / abs(best) if best else math.inf if rise else 0.0,
        status=plan.result.status,
        repairs=plan.repairs,
        leader_objective=leader.value(own),
        follower_objective=followers.value(theirs) if plan.has_followers else math.nan,
        system_hazard=plan.hazard,
    )


def _dominates(one: _Losses, other: _Losses) -> bool:
    pairs = zip(one, other, strict=True)
    return all(a <= b or math.isclose(a, b, rel_tol=SOLVER_ZERO / 2) for a, b in pairs)
