"""The report's tables."""

import math
import textwrap
from collections.abc import Iterator, Mapping

from bimaint import display
from bimaint.display import Table
from bimaint.models import parts
from bimaint.planning.plan import Plan
from bimaint.planning.plan_parts import LevelPlan, SubsystemPlan, spent_on
from bimaint.planning.plan_tables import amount_if_any, counts_more_than_repairs, repairing_levels
from bimaint.plant import Plant
from bimaint.reporting import blocks, importance

_MOST_DATA_ROWS = 40
_MOST_LETTERS = 600
_MEASURES = {
    "share of risk": (
        "The share of risk is the subsystem's part of the plant's hazard, −log reliability, after "
        "the repairs."
    ),
    "criticality": (
        "Criticality is the part of the plant's failure probability that would go if the subsystem "
        "could not fail. With redundancy these parts need not add up to 100%."
    ),
    "": (
        "The model has its own formula for the system, so this order is by each subsystem's own "
        "failure probability, and not by its importance to the plant."
    ),
}


Units = Mapping[str, str]
"""By budget, where the data states one."""


def titled(budget: str, units: Units) -> str:
    return f"{budget} ({unit})" if (unit := units.get(budget)) else budget


def work_list(plan: Plan, units: Units) -> Table:
    """List every job: one row for like components, and one for each action on unlike ones."""
    budgets, shared = list(plan.subsystems[0].spent), repairing_levels(plan)
    order = {level.name: place for place, level in enumerate(plan.levels)}
    rows = [
        ["☐", s.level if shared else "", s.name, job, *map(display.amount, spent.values())]
        for s in sorted(plan.subsystems, key=lambda s: order[s.level])
        for job, spent in _jobs(s)
    ]
    if rows:
        totals = spent_on(plan.subsystems, budgets).values()
        rows.append(["", "", "total", "", *map(display.amount, totals)])
    header = ["done", "who", "subsystem", "job"]
    note = "A follower's part of the list is what it is expected to choose."
    header += [titled(b, units) for b in budgets]
    return Table(header, rows, 4, note if shared else "").without_empty("who")


def _jobs(s: SubsystemPlan) -> Iterator[tuple[str, dict[str, float]]]:
    if s.repairs and not s.components:
        yield f"repair {s.repairs:,} of {s.failed:,} failed", s.spent
    for c in s.components:
        if c.action is not None:
            yield f"{c.name} ({'working' if c.working else 'failed'}): {c.action}", c.spent


def budgets(plan: Plan, units: Units) -> Table:
    if not plan.result.certified:
        m = plan.model
        stated = [
            [titled(b, units), display.amount(parts.available(m, b).value)] for b in m.BUDGETS
        ]
        return Table(["budget", "available"], stated)
    rows = []
    for b in plan.budgets:
        # Without rounding, 90,000 − 89,999.99 would show as 0.00999999999476.
        left = round(b.available - b.used, 12 - math.ceil(math.log10(abs(b.used) + 1))) + 0.0
        rows.append([titled(b.name, units), *map(display.amount, (b.available, b.used, left))])
    note = "“Used” is what the model's constraint counts, which differs from the work list's total."
    return Table(
        ["budget", "available", "used", "left"],
        rows,
        note=note if counts_more_than_repairs(plan) else "",
    )


def levels(plan: Plan, units: Units) -> Table:
    names = list(plan.levels[0].spent)
    rows = []
    for level in repairing_levels(plan):
        spent = [display.amount(level.spent[b]) for b in names]
        if share := level.share:
            spent = [
                f"{used} of {display.amount(share[b])}"
                for b, used in zip(names, spent, strict=True)
            ]
        rows.append(
            [level.name, f"{level.repairs:,}", *spent, amount_if_any(level.fees), *_risks(level)]
        )
    note = (
        "A crew's figures are what it uses of its share."
        if any(v.share for v in plan.levels)
        else ""
    )
    header = ["who", "repairs", *(titled(b, units) for b in names)]
    header += ["fees", "fails before", "fails after"]
    if not plan.in_series:
        note += " “Fails” here means that at least one of these subsystems does."
    return Table(header, rows, note=note).without_empty("fees")


def weakest(plan: Plan, ranked: list[importance.Ranked]) -> Table:
    measure = "share of risk" if plan.in_series else ""
    if plan.structure is not None:
        measure = "criticality"
    rows = []
    for s, part in ranked:
        if part is None and 0 < plan.hazard < math.inf:
            part = s.hazard / plan.hazard
        share = f"{part:.1%}" if measure and part is not None else ""
        needs, down = f"{s.k:,}" if measure or s.k > 1 else "", blocks.states(s)["still failed"]
        counts = needs, f"{s.n - down:,}", f"{down:,}"
        rows.append([s.name, *counts, *_risks(s), share])
    header = ["subsystem", "needs", "working", "still failed", "fails before", "fails after"]
    note = f"“Fails” is the failure probability over the run ahead. {_MEASURES[measure]}"
    return Table([*header, measure], rows, note=note).without_empty(measure).without_empty("needs")


def _risks(work: LevelPlan | SubsystemPlan) -> list[str]:
    return [display.both_ways(hazard)[1] for hazard in (work.hazard_before, work.hazard)]


def model_data(plant: Plant) -> Table:
    """List the Sets and Params that the model adds, each on one line."""
    rows = [["structure", " ".join(plant.structure.split())]] if plant.structure else []
    for name, entries in plant.model_data.items():
        texts = [
            _listed(value) if index is None else f"{_listed(index)}: {_listed(value)}"
            for index, value in entries.items()
        ]
        rows.append([name, "; ".join(texts)])
    return Table([], [[name, textwrap.shorten(text, _MOST_LETTERS)] for name, text in rows], 2)


def _listed(value: object) -> str:
    if isinstance(value, list | tuple):
        return (", " if isinstance(value, list) else " ").join(map(_listed, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def plant_data(plant: Plant, plan: Plan) -> Table:
    """List the input, so that a reader can see whether it describes the plant."""
    shown, note = list(plant.subsystems), ""
    if len(shown) > _MOST_DATA_ROWS:
        hazards = importance.hazards(plan)
        shown = sorted(shown, key=lambda s: -hazards.get(s.name, 0))[: _MOST_DATA_ROWS // 2]
        which = "least reliable" if hazards else "first"
        note = f"The {len(shown)} {which} of {len(plant.subsystems):,} subsystems."
    rows = []
    for s in shown:
        if s.components:
            failed = sum(not component.working for component in s.components)
            cells = [f"{len(s.components):,}", f"{failed:,}", "by age", "by action", "by action"]
        else:
            r = display.reliability(-math.log(s.r)) if s.r else "0"
            r = f"{s.r:g}" if float(f"{s.r:g}") == s.r else r
            cells = [f"{s.n:,}", f"{s.a:,}", r, display.amount(s.t), display.amount(s.c)]
        rows.append([s.name, *cells, "" if s.floor is None else display.typed(s.floor)])
    header = ["subsystem", "components", "failed", "reliability of one"]
    header += [f"repair {titled(b, plant.provenance.units)}" for b in ("time", "cost")]
    return Table([*header, "floor"], rows, note=note).without_empty("floor")
