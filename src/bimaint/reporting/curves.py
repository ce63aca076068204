"""Failure probability by subsystem, and against a budget."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bimaint import display
from bimaint.errors import InputError
from bimaint.models import parts
from bimaint.planning.plan import Plan
from bimaint.planning.plan_tables import repairing_levels
from bimaint.reporting import drawing, importance
from bimaint.reporting.drawing import BLUE, GREY, PLAIN, RED, Style, mark, risk_axis, shortened
from bimaint.reporting.replanning import Replanner
from bimaint.reporting.sensitivity import is_lexicographic
from bimaint.solvers.base.interrupt import catching_interrupt
from bimaint.solvers.base.result import Status

_SERIES = [(drawing.INK, "o", "-"), (BLUE, "s", "--"), (RED, "^", ":"), (drawing.GREEN, "D", "-.")]
_CURVE = "budget-curve"


def weakest_subsystems(plan: Plan, *, most: int = 12, ax: Axes | None = None) -> Axes:
    """Draw the failure probability, before and after, of the subsystems that are left weakest.

    Args:
        plan: A plan that has a point.
        most: How many subsystems to draw. Under a structure they are ranked by criticality, the
            part of the plant's failure probability that would go if the subsystem could not fail.
        ax: The axes to draw on; by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    ranked = importance.weakest(plan, most)
    shown = [subsystem for subsystem, _ in ranked]
    ax = drawing.axes_for(ax, 7, 1.2 + 0.27 * len(shown))
    place = risk_axis(ax, ax.xaxis, [h for s in shown for h in (s.hazard, s.hazard_before)])
    for row, s in enumerate(shown):
        now, was = place(s.hazard), place(s.hazard_before)
        ax.plot([now, was], [row, row], color=GREY, linewidth=1)
        before = mark(ax, was, row, marker="o", ms=9, mfc="white", color=RED)
        after = mark(ax, now, row, marker="o", ms=5.5, color=BLUE)
    before.set_label("before")
    after.set_label("after the repairs")
    ax.set_yticks(range(len(shown)), [shortened(s.name, 28) for s in shown], **PLAIN)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    if plan.structure is not None:
        right = ax.secondary_yaxis("right")
        right.set_ticks(range(len(shown)), [f"{part:.1%}" for _, part in ranked])
        right.set_ylabel("criticality")
    if len(shown) < len(plan.subsystems):
        ax.set_ylabel(f"the {len(shown):,} weakest of {len(plan.subsystems):,}")
    return drawing.finish_chart(ax, [after, before], bbox_to_anchor=(0, 1), **drawing.ABOVE)


def budget_curve(
    plan: Plan,
    budget: str = "cost",
    *,
    amounts: Iterable[float] | None = None,
    label: str | None = None,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Solve the plan's model at each amount of one budget, and draw the failure probability.

    The solves keep the plan's tie rule and concession, and the model is left as it was. If the
    model does not show the system's reliability, its objective is drawn.

    Args:
        plan: Any plan.
        budget: "time", "cost" or a resource.
        amounts: By default 21 of them, from none to twice what is available.
        label: Draw the system alone under this name, to compare several curves on one axes.
        method: As in `solve`.
        solver: As in `solve`.
        time_limit: Seconds for all the solves together.
        ax: The axes to draw on; by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    if budget not in plan.model.BUDGETS:
        raise InputError(f"unknown budget {budget!r}: choose from {', '.join(plan.model.BUDGETS)}")
    use = next((b for b in plan.budgets if b.name == budget and b.is_param), None)
    now = use.available if use else parts.available(plan.model, budget).value
    if amounts is None:
        middle = use.used if use and math.isinf(now) else now
        if not 0 < middle < math.inf:
            raise InputError(f"give the amounts to draw: {budget} is {display.amount(now)}")
        amounts = spread(middle, 0, 2, 21)
    grid = sorted({float(amount) for amount in amounts})
    if not grid or not all(0 <= amount < math.inf for amount in grid):
        raise InputError(f"the amounts of {budget} must be one or more finite numbers, 0 or more")
    with catching_interrupt():
        plans = solve_at(Replanner(plan, time_limit, method=method, solver=solver), budget, grid)
    return draw_budget_curve(drawing.axes_for(ax, 7, 4), budget, now, plans, label)


def spread(middle: float, low: float, high: float, count: int) -> list[float]:
    """Return amounts between two multiples of `middle`, as whole numbers if that loses little."""
    amounts = np.linspace(low * middle, high * middle, count)
    whole = float(middle).is_integer() and middle >= 5
    return sorted(set((amounts.round() if whole else amounts).tolist()))


def solve_at(replanner: Replanner, budget: str, amounts: list[float]) -> dict[float, Plan]:
    # Most solves need far less than an even part of the time, so each may take a few parts.
    return {
        amount: replanner.with_budgets({budget: amount}, min(1.0, 3 / (len(amounts) - done)))
        for done, amount in enumerate(amounts)
    }


def draw_budget_curve(
    ax: Axes,
    budget: str,
    now: float,
    plans: Mapping[float, Plan],
    label: str | None = None,
    unit: str | None = None,
) -> Axes:
    found = {amount: plan for amount, plan in plans.items() if plan.result.certified}
    place: Callable[[float], float] = float
    if any(math.isnan(plan.hazard) for plan in found.values()):
        series = {label or "objective": {x: p.goal.value for x, p in found.items() if p.goal}}
        ax.set_ylabel("objective")
    else:
        series = {"system" if label is None else label: {x: p.hazard for x, p in found.items()}}
        for amount, plan in found.items():
            if label is None and is_lexicographic(plan) and len(plan.levels) > 1:
                for level in repairing_levels(plan):
                    series.setdefault(level.name, {})[amount] = level.hazard
        place = risk_axis(ax, ax.yaxis, [h for curve in series.values() for h in curve.values()])

    for name, curve in series.items():
        drawn = sum(line.get_gid() == _CURVE for line in ax.lines)
        colour, marker, dashes = _SERIES[drawn % len(_SERIES)]
        style: Style = {"color": colour, "marker": marker, "ms": 4 if drawn else 5.5}
        heights = [place(curve.get(x, math.nan)) for x in plans]
        name = shortened(name, 40)
        ax.plot(
            list(plans), heights, label=name, ls=dashes, lw=1, markevery=[], gid=_CURVE, **style
        )
        for amount, hazard in curve.items():
            fill = colour if plans[amount].result.status is Status.OPTIMAL else "white"
            mark(ax, amount, place(hazard), mfc=fill, **style)

    def once(words: str) -> str | None:
        return None if words in ax.get_legend_handles_labels()[1] else words

    def note(words: str, amounts: list[float], **style: Any) -> None:
        top, edge = [1] * len(amounts), ax.get_xaxis_transform()
        ax.plot(amounts, top, label=once(words), transform=edge, clip_on=False, ls="", **style)

    if any(plan.result.status is Status.FEASIBLE for plan in found.values()):
        note("not proved best", [], marker="o", mfc="white", color=GREY)
    if impossible := [x for x, plan in plans.items() if plan.result.status is Status.INFEASIBLE]:
        note("no plan exists", impossible, marker="x", color=RED)
    if unsolved := [x for x in plans if x not in found and x not in impossible]:
        note("not solved", unsolved, marker="$?$", color=GREY)
    if min(plans) <= now <= max(plans):
        ax.axvline(now, color=drawing.ORANGE, linewidth=1.5, label=once("available now"))
    ax.set_xlabel(f"{shortened(budget, 40)} budget" + (f" ({unit})" if unit else ""), **PLAIN)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda x, _: display.amount(x))
    return drawing.finish_chart(ax, loc="upper left", bbox_to_anchor=(1, 1))
