"""Notice a model that works out a reliability by itself, and not as `R_system` does.

A target is a constraint on `R_system`. In such a model it would be met by another reliability than
the modeller's, so it is refused, and `R_system` is not reported as the system's.
"""

from collections.abc import Iterator

import numpy as np

from bimaint.models.declarations import system_of
from bimaint.planning.levels import active_rows, all_variables, objective_of, repair_variables
from bimaint.planning.system import components_in
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Expression, Floats, Model
from bimaint.solvers.form.decomposition import as_sum
from bimaint.solvers.form.evaluation import compile_formula, evaluate_at


def why_system_is_unknown(m: Model, found: Expression | None, *, is_solved: bool = False) -> str:
    """Say why `found`, from `system_reliability`, is not the model's own, or else return ""."""
    if found is None:
        return "joins the subsystems in a way of its own"
    if any(_is_own_formula(m, expression, is_solved) for expression in _suspects(m)):
        return "has its own formula for a reliability, which differs from m.R_system"
    return ""


def _suspects(m: Model) -> list[Expression]:
    """Return the goal, and any constraint that the model itself puts on the target."""
    if m.component("defines_system") is not None:
        return []
    goal, standard = objective_of(m), m.component("meets_target")
    stated = [] if goal is None else [goal.expr]
    if standard is not None and len(standard) and standard.active:
        rows = (row for row in active_rows(m) if row is not standard)
        stated += [row.body for row in rows if m.target in components_in(m, [row.expr])]
    return stated


def _is_own_formula(m: Model, expression: Expression, is_solved: bool) -> bool:
    used = components_in(m, [expression])
    has_repairs = m.d in used or m.x in used
    if m.R in used or m.R_system in used or not (has_repairs or is_solved):
        return False
    variables = Symbols(all_variables(m))
    columns = variables.position
    terms = [term for _, term in as_sum(expression, columns).nonlinear]
    if not has_repairs:
        # Integers of the model's own may stand for the repairs, but are known at a solution only.
        terms = [term for term in terms if all(v.is_integer() for v in variables_in([term]))]
    if not terms:
        return False
    formulas = [compile_formula(e, columns) for e in (system_of(m), expression, *terms)]
    plans = [np.nan_to_num(variables.current_point())]
    if has_repairs:
        plans += _trial_plans(m, variables, plans[0])
    system, *values = np.abs([evaluate_at(formulas, plan)[0] for plan in plans]).T
    with np.errstate(all="ignore"):
        forms = system, 1 - system, -np.log(system)
    same = [any(np.allclose(v, form, SUM_NOISE, SUM_NOISE) for form in forms) for v in values]
    if same[0] or all(same[1:]):
        return False
    # Without `r`, a chance shows as a fraction that depends on several repairs. A cost does not.
    return m.r in used or any(
        value.max() <= 1 and (value % 1).any() and len(variables_in([part])) > 1
        for part, value in zip((expression, *terms), values, strict=True)
    )


def _trial_plans(m: Model, variables: Symbols, current: Floats) -> Iterator[Floats]:
    """Yield the plans with no repair, with every repair, and with every other one."""
    first_actions = [m.x[i, j, own.first()] for (i, j), own in m.ACTIONS_OF.items() if own]
    most = [(m.d[i], m.a[i]) for i in m.d] + [(variable, 1) for variable in first_actions]
    for repaired in ([], most, most[::2]):
        plan = current.copy()
        plan[variables.columns_of(repair_variables(m))] = 0
        for variable, count in repaired:
            plan[variables.position[id(variable)]] = count
        yield plan
