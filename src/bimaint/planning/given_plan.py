"""Put somebody's plan into a model, and find values for the variables that it leaves open."""

import math
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import TypeAlias

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet

from bimaint.errors import InputError
from bimaint.models import parts
from bimaint.planning.completion import settle_reliabilities, spend_least
from bimaint.planning.levels import (
    all_variables,
    followers_of,
    has_logical_parts,
    level_of,
    own_variables,
    problem_of,
    repair_variables,
    target_and_floors,
)
from bimaint.planning.temporary_edits import TemporaryEdits, restore_values, saved_values
from bimaint.planning.time_budget import TimeBudget
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.types import Model, Variable
from bimaint.solvers.engine import certify
from bimaint.validation import suggestion

Repairs: TypeAlias = Mapping[str, int | Mapping[str, str]]
"""By subsystem: a number of repairs, or an action by component."""


def load_plan(m: Model, repairs: Repairs, values: Mapping[str, float]) -> ComponentSet:
    """Set the plan's values, and return the variables in use that it leaves open."""
    faults: list[str] = []
    given = ComponentMap([*_by_name(m, values, faults), *_by_subsystem(m, repairs, faults)])
    for variable in repair_variables(m):
        if not variable.fixed:
            variable.set_value(0, skip_validation=True)
    for variable, value in given.items():
        if variable.fixed and variable.value != value:
            faults.append(f"plan: the model fixes {variable.name} at {variable.value}, not {value}")
        variable.set_value(value, skip_validation=True)
    if faults:
        raise InputError(*faults)
    missing = ComponentSet(v for v in own_variables(m) if v not in given and not v.fixed)
    if missing and not has_logical_parts(m):
        missing &= problem_of(m).variables
    return missing


def given_variables(m: Model, missing: ComponentSet) -> list[Variable]:
    return [v for v in all_variables(m) if not (v.value is None or v.fixed or v in missing)]


def complete_plan(m: Model, missing: ComponentSet, budget: TimeBudget) -> bool:
    """Give these variables the values that suit the leader best; False if that is unproved.

    If the leader's goal does not depend on them, they take as little of the budgets as they can.
    """
    affects_goal = not missing.isdisjoint(variables_in([problem_of(m).leader.objective]))
    for variable in missing:
        lower, upper = variable.bounds
        nearest = min(max(lower or 0, 0), math.inf if upper is None else upper)
        variable.set_value(nearest, skip_validation=True)

    with TemporaryEdits(m) as edits:
        edits.fix(given_variables(m, missing))
        with TemporaryEdits(m) as planner:
            planner.drop_followers(with_prices=True)
            status = budget.solve(m).status if affects_goal else spend_least(m, budget)
        if status is Status.INFEASIBLE:
            # No values will do. These show by how much the budgets are missed, and to what end.
            edits.deactivate(target_and_floors(m))
            spend_least(m, budget, within_limits=False)
            settle_reliabilities(m, budget)
            return True
    if not followers_of(m) or certify(m, budget.remaining):
        return status is Status.OPTIMAL or (status is Status.FEASIBLE and not affects_goal)
    return bring_about(m, missing, budget)


def bring_about(m: Model, missing: ComponentSet, budget: TimeBudget) -> bool:
    """Look for other values, at which the given ones are a best reply; False if that is unproved.

    Fixing the given ones would take the followers' choice away, so they are the leader's
    constraints. If no values are found, those in the model stay.
    """
    given, before = given_variables(m, missing), saved_values(m)
    with TemporaryEdits(m) as edits:
        edits.add(pyo.Constraint(range(len(given)), rule=lambda _, n: given[n] == given[n].value))
        result = budget.solve(m)
        asked = [row for row in target_and_floors(m) if level_of(row) is m]
        if result.status is Status.INFEASIBLE and asked:
            # The replies may be what misses the target. The plan is then shown with them.
            edits.deactivate(asked)
            result = budget.solve(m)
    if not result.certified:
        restore_values(before)
    return result.status in (Status.OPTIMAL, Status.INFEASIBLE)


def _by_name(
    m: Model, values: Mapping[str, float], faults: list[str]
) -> Iterator[tuple[Variable, float]]:
    """Yield each variable and its value. Pyomo's quotes around names in an index do not count."""
    variables = {v.name: v for v in all_variables(m)} if values else {}
    unquoted = {_unquoted(name): variable for name, variable in variables.items()}
    for name, value in values.items():
        if (variable := variables.get(name, unquoted.get(_unquoted(name)))) is None:
            known = [*map(str, m.SUBSYSTEMS), *(v.name for v in own_variables(m))]
            faults.append(
                f"plan: there is no subsystem or variable {name!r}{suggestion(name, known)}"
            )
        elif not isinstance(value, Real) or not math.isfinite(value):
            faults.append(f"plan: {name} needs a number, not {value!r}")
        else:
            yield variable, int(value) if float(value).is_integer() else value


def _unquoted(name: str) -> str:
    return re.sub(r"""['"]|(?<=,) +""", "", name)


def _by_subsystem(m: Model, repairs: Repairs, faults: list[str]) -> Iterator[tuple[Variable, int]]:
    # Pyomo's own reader makes numbers of names, and a plan has them as text.
    subsystems = {str(i): i for i in m.SUBSYSTEMS}
    actions = {tuple(map(str, key)): variable for key, variable in m.x.items()}
    for key, work in repairs.items():
        if (i := subsystems.get(str(key))) is None:
            faults.append(f"plan: there is no subsystem {str(key)!r}")
        elif i not in m.PARTS_OF:
            if isinstance(work, Real) and float(work).is_integer():
                yield m.d[i], int(float(work))
            else:
                faults.append(f"plan: subsystem {i} needs a whole number of repairs, not {work}")
        elif isinstance(work, Mapping):
            yield from ((v, 0) for v in parts.decisions(m, [i]) if not v.fixed)
            for component, action in work.items():
                if (variable := actions.get((str(i), str(component), str(action)))) is None:
                    faults.append(f"plan: {i}/{component} has no action {action!r}")
                else:
                    yield variable, 1
        elif work:
            faults.append(f"plan: subsystem {i} has unlike components: give {i}/COMPONENT=ACTION")
