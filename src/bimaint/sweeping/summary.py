"""A sweep's rows as a table for the terminal."""

import math
from collections.abc import Callable

from bimaint import display
from bimaint.display import Table, printable
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.sweeping.rows import Row

_MOST_ROWS = 200
_MOST_VARIABLES = 6
_FIGURES: dict[str, tuple[str, Callable[[float], str]]] = {
    "repairs": ("repairs", display.amount),
    "time_used": ("time used", display.amount),
    "cost_used": ("cost used", display.amount),
    "system_hazard": ("system fails", display.failure_probability),
    "objective": ("objective", "{:.8g}".format),
}


def summary_table(
    rows: list[Row], varied: list[str], output: str | None, notes: list[str], assumptions: list[str]
) -> Table:
    """Columns that no row fills are left out, and so is an objective that is shown already."""
    names = varied if varied and len({row["source"] for row in rows}) == 1 else ["source", *varied]
    shown = rows[:_MOST_ROWS] if output else rows
    figures = [name for name in _FIGURES if any(not math.isnan(row[name]) for row in shown)]
    if not any(map(_has_other_objective, shown)) and "objective" in figures:
        figures.remove("objective")
    variables = list(dict.fromkeys(name for row in shown for name in row["values"] or ()))
    remarks = [*notes, *(f"Assumed: {text}" for text in assumptions)]
    if len(variables) > _MOST_VARIABLES:
        remarks.append(f"--output and --json give the model's {len(variables):,} own variables.")
        variables = []
    if len(shown) < len(rows):
        remarks.append(f"The first {len(shown)} of {len(rows):,} points; {output} has all.")
    lines, messages = [], []
    for row in shown:
        labels = [f"{row[n]:.15g}" if isinstance(row[n], float) else str(row[n]) for n in names]
        cells = ["" if math.isnan(row[n]) else _FIGURES[n][1](row[n]) for n in figures]
        values = row["values"] or {}
        cells += ["" if values.get(n) is None else f"{values[n]:.8g}" for n in variables]
        lines.append([*labels, row["status"], *cells])
        if row["message"]:
            messages.append(f"{', '.join(labels)}: {row['message']}")
    header = [*names, "status", *(_FIGURES[name][0] for name in figures), *variables]
    return Table(header, lines, len(names) + 1, "\n".join(map(printable, messages + remarks)))


def _has_other_objective(row: Row) -> bool:
    """Than the reliability of the system, or of the leader's subsystems."""
    failures = row["system_failure_probability"], row["leader_failure_probability"]
    known = any(
        math.isclose(row["objective"], 1 - failure, abs_tol=SUM_NOISE) for failure in failures
    )
    return not (known or math.isnan(row["objective"]))
