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


def counts_more_than_repairs(plan: PlanFigures) -> bool:
    """Tell whether a budget's constraint counts something else than what the repairs take."""
    spent = spent_on(plan.subsystems, plan.model.BUDGETS)
    return any(
        not math.isclose(b.used, spent.get(b.name, b.used), rel_tol=SUM_NOISE) for b in plan.budgets
    )


def amount_if_any(value: float | None) -> str:
    return "" if value is None else display.amount(value)


def _goal_is_shown(plan: PlanFigures) -> bool:
    """Tell whether the goal stands in the table, as the system's or the leader's reliability."""
    assert plan.goal is not None
    is_first = plan.levels[0].goal is plan.goal and plan.levels[0].hazard == plan.goal.hazard
    return plan.goal.sense < 0 and (plan.goal.kind == "system" or is_first)


def _level_table(plan: PlanFigures) -> Table:
    spent = spent_on(plan.subsystems, plan.model.BUDGETS)
    used = {budget.name: budget.used for budget in plan.budgets}
    names, total, rows = spent | used, sum(plan.repairs.values()), []

    def add(
        title: str,
        repairs: object,
        amounts: Mapping[str, float],
        hazard: float = math.nan,
        fees: float | None = None,
    ) -> None:
        figures = map(amount_if_any, [*map(amounts.get, names), fees])
        rows.append([title, str(repairs), *figures, *both_ways(hazard)])

    for level in repairing_levels(plan):
        add(level.name, level.repairs, level.spent, level.hazard, level.fees)
    if spent.keys() - used.keys() or counts_more_than_repairs(plan):
        add("repairs alone", total, spent)
    add("system", total, used, plan.hazard)
    if plan.budgets:
        add("available", "", {b.name: b.available for b in plan.budgets})
    if not math.isnan(plan.hazard_before):
        add("no repairs", "", {}, plan.hazard_before)
    return Table(["level", "repairs", *names, "fees", *BOTH_WAYS], rows).without_empty("fees")


def result_rows(result: Result) -> Iterator[list[str]]:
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
