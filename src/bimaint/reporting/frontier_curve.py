"""The picture of the trade-off between the leader and its followers."""

import math

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from bimaint.errors import InputError
from bimaint.planning.tradeoff import Frontier, figures_of
from bimaint.reporting import drawing, importance
from bimaint.reporting.drawing import BLUE, INK, RED, Style, mark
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
    *xs, planner_x = _places(ax, ax.xaxis, frontier, "leader")
    *ys, planner_y = _places(ax, ax.yaxis, frontier, "follower")

    # Between neighbours of a whole frontier nothing lies below the staircase.
    line: Style = {"color": BLUE, "linewidth": 1, "linestyle": "-" if frontier.complete else ":"}
    ax.plot(xs, ys, drawstyle="steps-post" if frontier.complete else "default", **line)
    extent = "the whole frontier" if frontier.complete else "frontier (more may lie between)"
    keys = [Line2D([], [], label=extent, marker="o", **line)]
    for point, x, y in zip(frontier.points, xs, ys, strict=True):
        mark(
            ax,
            x,
            y,
            marker="o",
            color=BLUE,
            mfc=BLUE if point.status is Status.OPTIMAL else "white",
        )
    if any(point.status is not Status.OPTIMAL for point in frontier.points):
        keys.append(
            Line2D([], [], label="not proved best", marker="o", color=BLUE, mfc="white", ls="")
        )
    ring: Style = {"ms": 11, "mfc": "none", "mew": 1.5}
    keys.append(mark(ax, xs[0], ys[0], label="leader first", marker="s", color=INK, **ring))
    if not math.isnan(planner_x + planner_y):
        keys.append(
            mark(ax, planner_x, planner_y, label="one planner", marker="D", color=RED, **ring)
        )
    return drawing.finish_chart(ax, keys, bbox_to_anchor=(0, 1.01), **drawing.ABOVE)


def _places(ax: Axes, axis: Axis, frontier: Frontier, level: str) -> list[float]:
    """Set up a level's axis, and place each point on it. The last is one planner's, or NaN."""
    figures, are_hazards = figures_of(frontier.points, level)
    if not are_hazards:
        axis.set_label_text(f"{level}'s objective")
        return [*figures, math.nan]
    figures.append(_under_one_planner(frontier, level == "leader", figures[0]))
    return list(map(drawing.risk_axis(ax, axis, figures, f"{level}'s"), figures))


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
