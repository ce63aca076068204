"""Which problems the exact methods get as they were written."""

import pyomo.environ as pyo
import pytest

from bimaint import Follower, solve


@pytest.mark.parametrize("pessimistic", [False, True])
def test_a_constant_does_not_hide_an_integer_leaders_objective(pessimistic):
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(domain=pyo.Integers, bounds=(0, most)) for most in (2, 3))
    m.f = f = Follower()
    f.y, f.z = (pyo.Var(domain=pyo.Integers, bounds=(0, most)) for most in (2, 1))
    f.cover = pyo.Constraint(expr=5 * m.b + 3 * f.z >= 10 + m.a)
    f.goal = pyo.Objective(expr=f.y, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=-9 * m.a + m.b - 9 * f.y + 5 * f.z - 1e12)
    result = solve(m, pessimistic=pessimistic)
    assert (result.status, result.objective + 1e12) == ("optimal", -29 if pessimistic else -33)
