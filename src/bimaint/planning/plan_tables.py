"""A plan as tables: subsystems, actions, levels, budgets, variables and what was proved."""

import math
from collections.abc import Iterator, Mapping

from bimaint import display
from bimaint.display import BOTH_WAYS, Table, both_ways
from bimaint.planning.plan_figures import PlanFigures
from bimaint.planning.plan_parts import LevelPlan, spent_on
from bimaint.solvers.base.result import Result
from bimaint.solvers.base.tolerances import NONLINEAR_GAP, SUM_NOISE

_MOST_ROWS = 200
_WEAKEST = 20


def all_tables(plan: PlanFigures) -> list[Table]:
    return [*plan_tables(plan), Table([], [*_result_rows(plan.result), *remark_rows(plan)], 2)]


def plan_tables(plan: PlanFigures) -> Iterator[Table]:
    if not plan.subsystems:
        return
    shown, note = plan.subsystems, ""
    if len(shown) > _MOST_ROWS:
        shown = tuple(sorted(shown, key=lambda s: -s.hazard)[:_WEAKEST])
        note = (
            f"The {_WEAKEST} least reliable of {len(plan.subsystems):,} subsystems; --output, "
            "--json and to_frame() give all."
        )
    rows = [[s.name, s.level, str(s.failed), str(s.repairs), *both_ways(s.hazard)] for s in shown]
    yield Table(["subsystem", "level", "failed", "repairs", *BOTH_WAYS], rows, 2, note)
    if work := [[s.name, *entry] for s in shown for entry in s.actions.items()]:
        yield Table(["subsystem", "component", "action"], work, 3)
    yield _level_table(plan)
    if any(plan.own_values.values()):
        yield value_table(plan.own_values)
    if plan.goal and not _goal_is_shown(plan):
        aim = "minimised" if plan.goal.sense > 0 else "maximised"
        yield Table([], [["objective", f"{plan.goal.value:.10g} ({plan.goal.name}, {aim})"]], 2)


def value_table(
    values: Mapping[str, float], noun: str = "variable", most: int = _MOST_ROWS
) -> Table:
    rows = [[name, f"{value:.10g}"] for name, value in values.items() if value]
    note = f"The first {most} of {len(rows):,}; --output and --json give all."
    return Table(
        [f"{noun} (all others 0)", "value"], rows[:most], 1, note if len(rows) > most else ""
    )


def remark_rows(plan: PlanFigures) -> list[list[str]]:
    notes = [["note", note] for note in plan.notes]
    return notes + [["assumed", assumption] for assumption in plan.assumptions]


def repairing_levels(plan: PlanFigures) -> list[LevelPlan]:
    """Return the levels that repair, or none if the leader makes all the repairs."""
    found = [level for level in plan.levels if not math.isnan(level.hazard)]
    return [] if all(level.goal is plan.goal for level in found) else found


def _goal_is_shown(plan: PlanFigures) -> bool:
    """Tell whether the goal stands in the table, as the system's or the leader's reliability."""
    assert plan.goal is not None
    is_first = plan.levels[0].goal is plan.goal and plan.levels[0].hazard == plan.goal.hazard
    return plan.goal.sense < 0 and (plan.goal.kind == "system" or is_first)


def _level_table(plan: PlanFigures) -> Table:
    budgets = {budget.name: budget for budget in plan.budgets}
    names = list(dict.fromkeys([*plan.levels[0].spent, *budgets]))

    def row(title: str, repairs: object, amounts: Mapping[str, float], hazard: float) -> list[str]:
        cells = [display.amount(amounts[name]) if name in amounts else "" for name in names]
        return [title, str(repairs), *cells, "", *both_ways(hazard)]

    rows = []
    for level in repairing_levels(plan):
        rows.append(row(level.name, level.repairs, level.spent, level.hazard))
        if level.fees is not None:
            rows[-1][-3] = display.amount(level.fees)
    spent = spent_on(plan.subsystems, plan.model.BUDGETS)
    used = {name: budget.used for name, budget in budgets.items()}
    total = sum(plan.repairs.values())
    if any(
        name not in used or not math.isclose(used[name], spent[name], rel_tol=SUM_NOISE)
        for name in spent
    ):
        rows.append(row("repairs alone", total, spent, math.nan))
    rows.append(row("system", total, used, plan.hazard))
    if plan.budgets:
        rows.append(row("available", "", {b.name: b.available for b in plan.budgets}, math.nan))
    if not math.isnan(plan.hazard_before):
        rows.append(row("no repairs", "", {}, plan.hazard_before))
    return Table(["level", "repairs", *names, "fees", *BOTH_WAYS], rows).without_empty("fees")


def _result_rows(result: Result) -> Iterator[list[str]]:
    yield ["status", f"{result.status}: {result.message}" if result.message else result.status]
    # An optimum is this far from its bound only if the user allowed a gap.
    if result.gap is not None and (result.status == "feasible" or result.gap > NONLINEAR_GAP):
        if result.hazard_bound is not None:
            best = (
                f"failure probability at least {display.failure_probability(result.hazard_bound)}"
            )
        else:
            best = f"objective no better than {result.bound:.10g}"
        yield ["bound", f"{best}; gap {result.gap:.3%}"]
    if result.certificate is not None:
        yield ["certificate", str(result.certificate)]
    if result.pessimistic:
        yield ["ties", "pessimistic"]
    if result.method:
        solver = f" on {result.solver}" if result.solver else ""
        yield ["method", f"{result.method}{solver}, {result.seconds:.2f} s"]
