"""Find a few of a model's constraints that cannot hold together.

This is the deletion filter: each group of constraints is dropped in turn, and stays dropped if
the model is still infeasible. Those that remain are infeasible together, and each is needed.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import pyomo.environ as pyo

from bimaint.graphs import connected
from bimaint.models import parts
from bimaint.models.declarations import system_of
from bimaint.planning.budgets import budget_rows
from bimaint.planning.levels import (
    active_rows,
    disjunctive,
    level_of,
    own_variables,
    target_and_floors,
)
from bimaint.planning.temporary_edits import TemporaryEdits
from bimaint.planning.time_budget import TimeBudget
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.types import Component, Model

_MOST_MEMBERS = 20
"""Of a larger indexed constraint only the name is given: each member would take a solve."""


@dataclass(eq=False)
class Requirement:
    """Constraints that are dropped together."""

    kind: Literal["target", "own", "definition", "floors", "budget"]
    name: str
    """`conflict_among` narrows it down to the members that are needed."""
    rows: list[Component]


def requirements_of(m: Model) -> list[Requirement]:
    """Return the requirements in the order in which they are let off: the budgets last.

    One action per component, and a crew's keeping within its share, are never in question.
    """
    asked, target = [row for row in target_and_floors(m) if row.active], m.meets_target
    budgets = []
    for name, rows in budget_rows(m).items():
        whole = parts.available(m, name) if name in m.BUDGETS else None
        if plain := [row.constraint for row in rows if row.limit is whole]:
            budgets.append(Requirement("budget", name, plain))
    known = {id(row) for row in (*asked, *(r for b in budgets for r in b.rows))}
    own = defaultdict(list)
    for row in active_rows(m):
        component = row.parent_component()  # type: ignore[attr-defined]
        is_share = component.local_name == "budget" and level_of(row) is not m
        if id(row) not in known and component.local_name != "one_action" and not is_share:
            own[component.name].append(row)
    for kind in disjunctive(m, "Disjunction"):
        for either in m.component_data_objects(kind, active=True):
            own[either.parent_component().name] += [either, *either.disjuncts]
    defining = _definitions(m)
    found = [
        Requirement("target", "target", [row for row in asked if row is target]),
        *(
            Requirement("definition" if defining.issuperset(map(id, rows)) else "own", name, rows)
            for name, rows in own.items()
        ),
        Requirement("floors", "floors", [row for row in asked if row is not target]),
        *budgets,
    ]
    return [requirement for requirement in found if requirement.rows]


def _definitions(m: Model) -> set[int]:
    """Return the `id` of each equation that ties the reliabilities to the model's own variables.

    Such are the rows of a look-up. An equation in one variable is a restriction instead.
    """
    own = set(map(id, own_variables(m)))
    rows = [row for row in active_rows(m) if row.equality and len(variables_in([row.expr])) > 1]
    statements = system_of(m), *(row.expr for row in rows)
    linked = connected([own.intersection(map(id, variables_in([s]))) for s in statements])[0]
    return {id(rows[number - 1]) for number in linked[1:]}


def is_feasible(m: Model, budget: TimeBudget) -> bool | None:
    """Tell whether the model has a plan, or return None if that was not established."""
    with TemporaryEdits(m) as edits:
        edits.set_goal(0)
        result = budget.attempt(m)
    return True if result.certified else False if result.status is Status.INFEASIBLE else None


def conflict_among(
    m: Model, requirements: Iterable[Requirement], budget: TimeBudget
) -> list[Requirement]:
    """Return those that make the model infeasible. One not shown to be needless is kept."""
    with TemporaryEdits(m) as edits:

        def is_needed(rows: list[Component]) -> bool:
            with TemporaryEdits(m) as trial:
                trial.deactivate(rows)
                needed = not budget.remaining or is_feasible(m, budget) is not False
            edits.deactivate([] if needed else rows)
            return needed

        found: list[Requirement] = []
        for requirement in requirements:
            # What is said of a target names no budget, so testing them would be in vain.
            is_moot = requirement.kind == "budget" and any(r.kind == "target" for r in found)
            if is_moot or is_needed(requirement.rows):
                found.append(requirement)
        for requirement in found:
            rows = requirement.rows
            has_members = all(row.ctype is pyo.Constraint for row in rows)
            if requirement.kind == "own" and has_members and 1 < len(rows) <= _MOST_MEMBERS:
                needed = [row.name for row in rows if is_needed([row])]
                if 0 < len(needed) < len(rows):
                    requirement.name = ", ".join(needed)
    return found
