"""Notice a model that works out a reliability by itself, and not as `R_system` does.

A target is a constraint on `R_system`. In such a model it would be met by another reliability than
the modeller's, so it is refused, and `R_system` is not reported as the system's.
"""

import numpy as np

from bimaint.models.declarations import system_of
from bimaint.planning.levels import active_rows, all_variables, objective_of, repair_variables
from bimaint.planning.system import components_in
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Expression, Floats, Model
from bimaint.solvers.form.decomposition import as_sum
from bimaint.solvers.form.evaluation import compile_formula, evaluate_at


def why_system_is_unknown(m: Model, found: Expression | None) -> str:
    """Say why `found`, from `system_reliability`, is not the model's own, or else return ""."""
    if found is None:
        return "joins the subsystems in a way of its own"
    if _has_own_formula(m):
        return "has its own formula for a reliability, which differs from m.R_system"
    return ""


def _has_own_formula(m: Model) -> bool:
    """Look at the goal, and at any constraint that the model itself puts on the target."""
    if m.component("defines_system") is not None:
        return False
    goal, standard = objective_of(m), m.component("meets_target")
    stated = [] if goal is None else [goal.expr]
    if standard is not None and len(standard) and standard.active:
        rows = (row for row in active_rows(m) if row is not standard)
        stated += [row.body for row in rows if id(m.target) in components_in(m, [row.expr])]
    return any(_is_own_formula(m, expression) for expression in stated)


def _is_own_formula(m: Model, expression: Expression) -> bool:
    used = components_in(m, [expression])
    if used & {id(m.R), id(m.R_system)} or not used & {id(m.d), id(m.x)}:
        return False
    variables = all_variables(m)
    columns = {id(variable): column for column, variable in enumerate(variables)}
    terms = [term for _, term in as_sum(expression, columns).nonlinear]
    if not terms:
        return False
    formulas = [compile_formula(e, columns) for e in (system_of(m), expression, *terms)]
    plans = _trial_plans(m, columns, np.array([v.value or 0.0 for v in variables], dtype=float))
    system, *values = np.abs([evaluate_at(formulas, plan)[0] for plan in plans]).T
    with np.errstate(all="ignore"):
        forms = system, 1 - system, -np.log(system)
    same = [any(np.allclose(v, form, SUM_NOISE, SUM_NOISE) for form in forms) for v in values]
    if same[0] or all(same[1:]):
        return False
    # Without `r`, a chance shows as a fraction that depends on several repairs. A cost does not.
    return id(m.r) in used or any(
        value.max() <= 1 and (value % 1).any() and len(variables_in([part])) > 1
        for part, value in zip((expression, *terms), values, strict=True)
    )


def _trial_plans(m: Model, columns: dict[int, int], current: Floats) -> list[Floats]:
    """Return the current plan, and those with no repair, every repair and every other one."""
    first_actions = [m.x[i, j, own.first()] for (i, j), own in m.ACTIONS_OF.items() if own]
    most = [(m.d[i], m.a[i]) for i in m.d] + [(variable, 1) for variable in first_actions]
    none = current.copy()
    none[[columns[id(variable)] for variable in repair_variables(m)]] = 0
    plans = [current, none]
    for repaired in (most, most[::2]):
        plans.append(none.copy())
        for variable, count in repaired:
            plans[-1][columns[id(variable)]] = count
    return plans
