"""All plans of a plant with two subsystems, and how the follower answers each leader's choice."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import cycle, pairwise, product, starmap
from typing import Any

import numpy as np
import pyomo.environ as pyo
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from pyomo.core.expr import identify_variables, polynomial_degree

from bimaint import display
from bimaint.errors import InputError
from bimaint.models import parts
from bimaint.planning.budgets import budget_rows
from bimaint.planning.conflicts import is_feasible
from bimaint.planning.levels import active_rows
from bimaint.planning.one_planner import partners_of
from bimaint.planning.plan import Plan
from bimaint.planning.temporary_edits import TemporaryEdits
from bimaint.planning.time_budget import TimeBudget
from bimaint.reporting import drawing, importance
from bimaint.reporting.drawing import BLUE, GREEN, GREY, INK, ORANGE, PLAIN, RED, shortened
from bimaint.reporting.replanning import Replanner, borrowed
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.rounding import certainly_greater, exact_sum, rounding_error
from bimaint.solvers.base.types import Component, Expression, Model
from bimaint.solvers.form.decomposition import current_terms

_MOST_PER_SIDE = 31

Pair = tuple[float, float]


def feasible_region(
    plan: Plan,
    *,
    points: Mapping[str, Pair] | None = None,
    time_limit: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the budgets, the whole plans that they allow, the follower's replies and this plan.

    Args:
        plan: A plan for two subsystems of identical components.
        points: Further plans to mark, such as published ones, by label: the repairs in the first
            subsystem and in the second. One that breaks a constraint is labelled infeasible.
        time_limit: Seconds for finding all the replies.
        ax: The axes to draw on; by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    importance.require_point(plan)
    if len(plan.subsystems) != 2 or any(s.components for s in plan.subsystems):
        raise InputError("the feasible region needs exactly two subsystems of identical components")
    others = {name: _pair(name, point) for name, point in (points or {}).items()}
    replanner = Replanner(plan, time_limit)
    ax = drawing.axes_for(ax, 7.4, 4.4)
    first, second = plan.subsystems
    with borrowed(plan) as model:
        allows = _feasibility(model, replanner.time.for_subproblem())
        _draw_budgets(ax, model, first.failed, second.failed)
        if max(first.failed, second.failed) < _MOST_PER_SIDE:
            grid = product(range(first.failed + 1), range(second.failed + 1))
            allowed = [point for point in grid if allows(point)]
            _scatter(ax, allowed, "feasible plan", "o", ms=3.5, color=GREY)
        broken = {name for name, point in others.items() if allows(point) is False}
        replies = _replies(replanner)
    words = "follower's reply" if replanner.time.remaining else "follower's reply (cut short)"
    _scatter(ax, replies, words, "o", ms=9, mfc="none", mew=1.6, color=BLUE)

    best = first.repairs, second.repairs
    words = {Status.OPTIMAL: "optimum", Status.FEASIBLE: "plan, not proved best"}.get(
        plan.result.status, "unverified plan"
    )
    _scatter(ax, [best], f"{words} {best}", "*", ms=15, color=ORANGE, mec=INK, mew=0.8)
    for (name, point), marker in zip(others.items(), cycle("sD^v")):
        words = f"{shortened(name, 30)} ({point[0]:g}, {point[1]:g})"
        words += ": infeasible" if name in broken else ""
        _scatter(ax, [point], words, marker, ms=16, mfc="none", mew=1.6, color=RED)

    for side, (s, axis) in enumerate(zip(plan.subsystems, (ax.xaxis, ax.yaxis), strict=True)):
        reach = [0, s.failed, *(point[side] for point in others.values())]
        margin = max(0.5, 0.06 * max(reach))
        ax.set(**{"xy"[side] + "lim": (min(reach) - margin, max(reach) + margin)})
        who = "" if s.level == "planner" else f" ({shortened(s.level, 14)})"
        axis.set_label_text(f"repairs in subsystem {shortened(s.name, 20)}{who}", **PLAIN)
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.spines[["top", "right"]].set_visible(False)
    drawing.legend(ax, loc="upper left", bbox_to_anchor=(1.02, 1), labelspacing=1.1)
    return ax


def _pair(name: str, point: Pair) -> Pair:
    try:
        x, y = map(float, point)
    except (TypeError, ValueError):
        x = y = math.nan
    if not math.isfinite(x + y):
        raise InputError(f"point {name!r} must be two numbers of repairs, not {point!r}")
    return x, y


def _scatter(ax: Axes, points: Sequence[Pair], label: str, marker: str, **style: Any) -> None:
    if points:
        ax.plot(*zip(*points, strict=True), marker, label=label, zorder=3, **style)


def _draw_budgets(ax: Axes, model: Model, width: int, height: int) -> None:
    corners = [(0.0, 0.0), (width, 0.0), (width, height), (0.0, height)]
    styles = cycle([(INK, "--"), (GREEN, "-"), (RED, "-."), (BLUE, ":")])
    for name, rows in budget_rows(model).items():
        is_plain = len(rows) == 1 and _is_linear_in_repairs(model, rows[0].use - rows[0].limit)
        if is_plain:
            use, most = rows[0].use, pyo.value(rows[0].limit)
        elif rows and name in model.BUDGETS:
            use, most = (
                parts.spent(model, name, model.SUBSYSTEMS),
                parts.available(model, name).value,
            )
            name = f"repairs' {name}"
        else:
            continue
        base, across, up = (_value_at(model, use, point) for point in ((0, 0), (1, 0), (0, 1)))
        across, up, limit = across - base, up - base, most - base
        if math.isinf(limit) or not (across or up):
            continue
        corners = _clipped(corners, across, up, limit) if is_plain else corners
        colour, dashes = next(styles)
        start = (0, limit / up) if up else (limit / across, 0)
        ax.axline(
            start,
            slope=-across / up if up else math.inf,
            color=colour,
            linestyle=dashes,
            linewidth=1.2,
            label=f"{shortened(name, 24)} ≤ {display.amount(most)}",
        )
    ax.fill(*zip(*corners, strict=True), color="#E3EEF6", linewidth=0, zorder=0)


def _clipped(corners: list[Pair], across: float, up: float, limit: float) -> list[Pair]:
    """Return the part of a convex polygon where across·x + up·y ≤ limit."""
    kept = []
    for (x, y), (next_x, next_y) in pairwise(corners + corners[:1]):
        over, next_over = across * x + up * y - limit, across * next_x + up * next_y - limit
        if over <= 0:
            kept.append((x, y))
        if over * next_over < 0:
            step = over / (over - next_over)
            kept.append((x + step * (next_x - x), y + step * (next_y - y)))
    return kept


def _load(model: Model, point: Iterable[float]) -> None:
    for variable, value in zip(model.d.values(), point, strict=True):
        variable.set_value(value, skip_validation=True)


def _value_at(model: Model, expression: Expression, point: Pair) -> float:
    _load(model, point)
    return float(pyo.value(expression))


def _in_repairs_alone(model: Model, expression: Expression) -> bool:
    return all(v.parent_component() is model.d for v in identify_variables(expression, False))


def _is_linear_in_repairs(model: Model, expression: Expression) -> bool:
    return _in_repairs_alone(model, expression) and polynomial_degree(expression) in (0, 1)


def _range(variable: Component) -> Any:
    return (variable.value, variable.value) if variable.fixed else variable.bounds


def _is_within(body: Expression, low: float | None, high: float | None) -> bool:
    terms = current_terms(body)
    sides = [[*terms, -high]] if high is not None else []
    sides += [[*(-term for term in terms), low]] if low is not None else []
    return not any(certainly_greater(exact_sum(s), 0, rounding_error(s)) for s in sides)


def _feasibility(model: Model, time: TimeBudget) -> Callable[[Pair], bool | None]:
    """Return a test of whether a plan can meet every constraint, which gives None if in doubt."""
    repairs = list(model.d.values())
    rows, partners = active_rows(model), partners_of(model)
    plain = [row for row in rows if _in_repairs_alone(model, row.expr)]
    limits = [(v, *_range(v)) for v in repairs] + [(row.body, row.lb, row.ub) for row in plain]

    def allows(point: Pair) -> bool | None:
        _load(model, point)
        if not all(starmap(_is_within, limits)):
            return False
        if len(plain) == len(rows):
            return True
        with TemporaryEdits(model) as edits:
            edits.keep_values()
            edits.fix(repairs)
            edits.drop_followers(partners, with_prices=True)
            return is_feasible(model, time)

    return allows


def _replies(replanner: Replanner) -> list[Pair]:
    """Return each choice that is open to the leader, with what the follower then does."""
    plan = replanner.plan
    repairs = list(plan.model.d.values())
    leading = [v for v, s in zip(repairs, plan.subsystems, strict=True) if s.level == "leader"]
    if len(leading) != 1:
        return []
    _load(plan.model, plan.repairs.values())
    (decision,) = leading
    low, high = _range(decision)
    counts = np.linspace(math.ceil(low), math.floor(high), _MOST_PER_SIDE).round()
    replies = []
    for count in sorted({*counts.tolist(), decision.value}):
        with TemporaryEdits(plan.model) as edits:
            decision.set_value(int(count))
            edits.fix(leading)
            if replanner.solve().certified:
                replies.append((repairs[0].value, repairs[1].value))
    return replies
