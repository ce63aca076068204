"""One self-contained page that a maintenance manager can act on and print."""

import base64
import io
import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING

import jinja2
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bimaint import __version__, display
from bimaint.files import check_writable, replacing
from bimaint.planning.one_planner import hierarchy_cost, one_planner, partners_of
from bimaint.planning.plan import Plan
from bimaint.planning.plan_tables import value_table
from bimaint.plant import Plant, Provenance
from bimaint.reporting import curves, importance, sensitivity_words
from bimaint.reporting import report_tables as tables
from bimaint.reporting import report_words as words
from bimaint.reporting.block_diagram import arrange
from bimaint.reporting.replanning import Replanner, borrowed
from bimaint.reporting.sensitivity import Margins, find_margins, is_about_risk
from bimaint.solvers.base.interrupt import catching_interrupt

if TYPE_CHECKING:
    from bimaint.bootstrap import Stability
    from bimaint.lifetime.estimates import Estimates

_LEAST_SECONDS = 20.0
_WEAKEST = 10
_CURVE_POINTS = 11
_MOST_CURVES = 2


def write_report(
    plan: Plan,
    path: str | os.PathLike[str],
    *,
    plant: Plant | None = None,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    estimates: "Estimates | None" = None,
    stability: "Stability | None" = None,
    gap: float | None = None,
    threads: int | None = None,
    options: Mapping[str, float | str] | None = None,
) -> None:
    """Write the plan as an HTML page; without a certified plan, the page says why.

    What the hierarchy costs and what more budget would buy are found by solving `plan.model`
    again, with its edits, tie rule and concession. The model is left as it was.

    Args:
        plan: Any plan.
        path: The file to write.
        plant: Supplies the name, units, assumptions and data; by default `plan.plant`.
        method: For the further solves, as in `solve`.
        solver: The back end for those solves.
        time_limit: Seconds for those solves together. They get at most 20 s in any case, or four
            times what the plan took if that is more.
        estimates: The fit that the plant's reliabilities came from, if they were estimated.
        stability: What `plan_stability` found for this plan.
        gap: For the further solves, as in `solve`.
        threads: The most threads that a back end may use.
        options: Settings of `solver`, under its own names.
    """
    check_writable(path)
    allowed = max(_LEAST_SECONDS, 4 * plan.result.seconds)
    limit = allowed if time_limit is None else min(time_limit, allowed)
    replanner = Replanner(
        plan, limit, method=method, solver=solver, gap=gap, threads=threads, options=options
    )
    plant = plant or plan.plant
    provenance = plant.provenance if plant else Provenance()
    with catching_interrupt():
        content = _findings(replanner, provenance.units) if plan.result.certified else {}
    template = jinja2.Template(
        files("bimaint.reporting").joinpath("report.html").read_text(encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    from_log = estimates.assumptions if estimates else ()
    page = template.render(
        plan=plan,
        provenance=provenance,
        assumptions=list(dict.fromkeys([*provenance.assumptions, *from_log])),
        estimates=estimates,
        stability=stability,
        words=words,
        display=display,
        isnan=math.isnan,
        version=__version__,
        today=date.today(),
        plant=plant,
        tables=tables,
        advice=sensitivity_words,
        **content,
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _findings(replanner: Replanner, units: tables.Units) -> dict[str, object]:
    plan = replanner.plan
    hierarchy = ""
    with borrowed(plan) as model:
        if partners_of(model):
            planner = one_planner(model, replanner.time.part(1 / 3))
            hierarchy = hierarchy_cost(plan, planner)
            if planner.result.certified:
                hierarchy += " One planner decides all the work, within the same budgets."
    margins = find_margins(replanner)
    weakest, diagram = importance.weakest(plan, _WEAKEST), arrange(plan)
    return {
        "hierarchy": hierarchy,
        "decisions": value_table(plan.own_values, most=len(plan.own_values)),
        "weakest": weakest,
        "margins": margins,
        "curves": dict(_budget_pictures(replanner, margins, units)),
        "diagram": _picture(diagram.size, diagram.draw),
        "ranking": _picture(
            (7.2, 1.0 + 0.24 * len(weakest)),
            lambda ax: curves.weakest_subsystems(plan, most=_WEAKEST, ax=ax),
        ),
    }


def _budget_pictures(
    replanner: Replanner, margins: Margins, units: tables.Units
) -> Iterator[tuple[str, str]]:
    """Yield a curve for each budget that binds, as long as there is time to finish one."""
    if not is_about_risk(replanner.plan):
        return
    binding = [m.budget for m in margins.each if m.step and m.budget.available]
    for budget in binding[:_MOST_CURVES]:
        if replanner.time.remaining < 2 * _CURVE_POINTS * margins.baseline.result.seconds:
            return
        amounts = curves.spread(budget.available, 0.5, 1.5, _CURVE_POINTS)
        plans = curves.solve_at(replanner, budget.name, amounts)
        draw = partial(
            curves.draw_budget_curve,
            budget=budget.name,
            now=budget.available,
            plans=plans,
            unit=units.get(budget.name),
        )
        yield budget.name, _picture((7.2, 2.5), draw)


def _picture(size: tuple[float, float], draw: Callable[[Axes], object]) -> str:
    """Return an SVG data address. Neither pyplot nor the user's style has a part in it."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": "bimaint", "font.size": 9}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        # The browser sets the text, with fonts that matplotlib may lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=size, layout="constrained")
        draw(figure.add_subplot())
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
