import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from lp_followers import as_model, choices, random_instance, value_at

from bimaint import explain, solve
from bimaint.solvers.backends.milp import solve_milp
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.methods.duality.reformulation import reformulate


def check_every_choice(p, values):
    """A bound that is too tight seldom cuts off the optimum, but it does cut off some choice."""
    m = as_model(p)
    form = read(analyse(m))
    reformulation = reformulate(form, Run())
    milp, used = reformulation.program.to_milp()
    if np.isinf(milp.upper - milp.lower)[milp.products].any():
        return  # the method declines these, and SCIP may never finish them
    places = np.searchsorted(used, form.symbols.columns_of(m.whole.values()))
    for x, expected in zip(choices(p), values, strict=True):
        if math.isnan(expected) or expected == -math.inf:
            continue
        lower, upper = milp.lower.copy(), milp.upper.copy()
        lower[places], upper[places] = np.maximum(x, lower[places]), np.minimum(x, upper[places])
        value = math.inf
        if np.all(lower <= upper):
            found = solve_milp(replace(milp, lower=lower, upper=upper), Run(), gap=1e-6)
            value = math.inf if found.verdict == "infeasible" else found.bound * reformulation.unit
        assert value == pytest.approx(expected, abs=1e-3), x


def check_solution(p, values):
    result = solve(as_model(p), method="kkt", time_limit=60)
    if math.isinf(best := min(values)):
        assert result.status == ("infeasible" if best > 0 else "unbounded")
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-4))


# In 1720 an inequality beside an equation leaves no reply; in 1775 bounds creep towards 0.
@pytest.mark.parametrize("seed", [*range(40), 1720, 1775])
def test_random_instance(seed):
    p = random_instance(seed)
    values = [value_at(p, x) for x in choices(p)]
    check_every_choice(p, values)
    if not np.isnan(values).any() and "duality accepted" in explain(as_model(p), "kkt"):
        check_solution(p, values)


# In 203 a total is written with a variable whose coefficient is 0, and which is a total itself.
@pytest.mark.parametrize("seed", range(203, 211))
def test_names_for_the_objectives_change_nothing(seed):
    p = random_instance(seed)
    best, m = min(value_at(p, x) for x in choices(p)), as_model(p)
    for block in m, m.f:
        block.total = pyo.Var()
        block.sums = pyo.Constraint(expr=3 * block.total == block.goal.expr + 1)
        block.goal.expr = 3 * block.total - 1
    result = solve(m, time_limit=60)
    if math.isinf(best):
        assert result.status == ("infeasible" if best > 0 else "unbounded")
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-4))
