"""Fix one unit for each kind of number across a source's tables, and state what follows."""

from collections.abc import Mapping, Sequence

from bimaint.readers.tables.numbers import AGE, MONEY, Numbers
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.units import MONEY_UNITS, TIME_UNITS, factor, unit_in_header
from bimaint.validation import shown


def settle_units(tables: Sequence[Numbers], age_unit: str | None = None) -> dict[str, str]:
    """Returns the unit of each kind that has one. The first column to state it decides."""
    for numbers in tables:
        _ask_about_mixed_units(numbers.table)
    columns = [(numbers, field) for numbers in tables for field in numbers.cell_units]
    columns.sort(key=lambda column: column[1] not in ("scale", "time"))  # the mission's clock
    targets = {AGE: age_unit} if age_unit else {}
    sources = dict.fromkeys(targets, "--time-unit")
    for numbers, field in columns:
        numbers.targets = targets
        if (unit := numbers.unit(field)) and (kind := numbers.kinds[field]) not in targets:
            targets[kind], sources[kind] = unit, shown(numbers.table[field].title)
    for numbers, field in columns:
        if numbers.kinds[field] in targets:
            _state(numbers, field, sources)
    return targets


def _ask_about_mixed_units(table: Table) -> None:
    for column in table.unread():
        units = {TIME_UNITS.get(text) or MONEY_UNITS.get(text) for text in column.texts}
        if len(units) > 1 and all(units):
            column.ask(
                "this column may hold the unit of another, row by row",
                "if so, use one unit, or write each in its number's cell, as in 90 min",
            )


def _state(numbers: Numbers, field: str, sources: Mapping[str, str]) -> None:
    kind, table = numbers.kinds[field], numbers.table
    title, unit, target = table[field].title, numbers.unit(field), numbers.targets[kind]
    others = sorted({unit or "", *numbers.cell_units[field]} - {"", target})
    limit = "the mission" if kind == AGE else f"the {kind} budget"
    like = f", like {sources[kind]}" * (sources[kind] != shown(title))
    if others and all(factor(other, target) for other in others):
        what = f"{shown(title)} is converted from {' and '.join(others)} to {target}{like}"
        year = " (a year is 365 days)" * bool({"years", "months"} & {target, *others})
        table.note(f"{what}{year}; {limit} is taken in {target}", warn=True)
    elif unit is None and numbers.cell_units[field]:
        table.note(f"{shown(title)} states no unit, and is taken in {target}{like}", warn=True)
    elif unit and kind != MONEY and not unit_in_header(title, TIME_UNITS):
        table.note(f"{shown(title)} and {limit} are taken in {target}")
