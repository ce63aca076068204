"""The picture of the trade-off between the leader and its followers."""

import math
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bimaint.errors import InputError
from bimaint.planning.tradeoff import Frontier
from bimaint.reporting import drawing, importance
from bimaint.reporting.drawing import BLUE, INK, RED, RiskAxis, Style, ValueAxis, mark
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.tolerances import HAZARD_GAP


def frontier_curve(frontier: Frontier, *, ax: Axes | None = None) -> Axes:
    """Draw what the followers gain as the leader gives way, and where one planner would settle.

    A goal that is a reliability is drawn as a failure probability, and any other as it is.

    Args:
        frontier: What `frontier` returned.
        ax: The axes to draw on; by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    importance.require_point(frontier.hierarchy)
    if not frontier.points or not frontier.hierarchy.has_followers:
        why = frontier.hierarchy.result.message or "the model has no follower"
        raise InputError(f"the frontier has no point to draw: {why}")
    ax = drawing.axes_for(ax, 7, 4.2)
    across, owns = _axis(ax, "x", frontier, "leader")
    up, others = _axis(ax, "y", frontier, "follower")
    points = list(zip(owns, others, strict=True))
    special: dict[str, tuple[tuple[float, float], Style]] = {
        "leader first": (points[0], {"marker": "s", "color": INK})
    }
    if not math.isnan(sum(settled := points.pop())):
        special["one planner"] = settled, {"marker": "D", "color": RED}

    # Between neighbours of a whole frontier nothing lies below the staircase.
    line: Style = {"color": BLUE, "linewidth": 1}
    line["linestyle"] = "-" if frontier.complete else ":"
    xs, ys = [across.place(own) for own, _ in points], [up.place(other) for _, other in points]
    ax.plot(xs, ys, drawstyle="steps-post" if frontier.complete else "default", **line)
    for p, (own, other) in zip(frontier.points, points, strict=True):
        fill = BLUE if p.status is Status.OPTIMAL else "white"
        mark(ax, across.pinned(own), up.pinned(other), marker="o", color=BLUE, mfc=fill)
    extent = "the whole frontier" if frontier.complete else "frontier (more may lie between)"
    keys = [Line2D([], [], label=extent, marker="o", **line)]
    if any(p.status is not Status.OPTIMAL for p in frontier.points):
        keys.append(drawing.key("not proved best", marker="o", color=BLUE, mfc="white"))
    for name, ((own, other), shape) in special.items():
        style: Style = {"ms": 11, "mfc": "none", "mew": 1.5, **shape}
        mark(ax, across.pinned(own), up.pinned(other), **style)
        keys.append(drawing.key(name, **style))
    drawing.quiet_frame(ax)
    drawing.legend(ax, keys, loc="lower left", bbox_to_anchor=(0, 1.01), ncols=3, borderaxespad=0)
    return ax


def _axis(
    ax: Axes, side: Literal["x", "y"], frontier: Frontier, level: str
) -> tuple[RiskAxis | ValueAxis, list[float]]:
    """Return a level's axis and its figure at each point. The last is one planner's, or NaN."""
    hazards = [getattr(point, f"{level}_hazard") for point in frontier.points]
    if any(map(math.isnan, hazards)):
        values = [getattr(point, f"{level}_objective") for point in frontier.points]
        return ValueAxis(ax, side, f"{level}'s objective"), [*values, math.nan]
    hazards.append(_under_one_planner(frontier, level == "leader", hazards[0]))
    return RiskAxis(ax, side, hazards, f"{level}'s"), hazards


def _under_one_planner(frontier: Frontier, leading: bool, first: float) -> float:
    """Return a level's hazard if its goal is the system's reliability or its own subsystems'."""
    hierarchy, planner = frontier.hierarchy, frontier.one_planner
    if not planner.result.certified:
        return math.nan
    if leading and hierarchy.goal and hierarchy.goal.kind == "system":
        return planner.hazard
    own = {s.name for s in hierarchy.subsystems if (s.level == "leader") == leading}
    now, then = (
        math.fsum(s.hazard for s in p.subsystems if s.name in own) for p in (hierarchy, planner)
    )
    return then if math.isclose(now, first, rel_tol=HAZARD_GAP) else math.nan
