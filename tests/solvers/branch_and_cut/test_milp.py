"""Single-level linear models, and linear followers solved alone."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest

from bimaint import Follower, Status, explain, solve
from bimaint.solvers.backends.exact_milp import common_step
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.portfolio import solve_uncertified

both_solvers = pytest.mark.parametrize("solver", ["highs", "scip"])


@pytest.fixture(autouse=True)
def no_other_method(monkeypatch):
    monkeypatch.setattr("bimaint.solvers.methods._MODULES", ("milp",))


@both_solvers
@pytest.mark.parametrize("scale", [1e-13, 1, 1e13])
def test_knapsacks_agree_with_enumeration_at_any_scale(solver, scale):
    for seed in range(4):
        rng, m = random.Random(seed), pyo.ConcreteModel()
        profits, weights = ([rng.random() for _ in range(8)] for _ in range(2))
        m.x = pyo.Var(range(8), domain=pyo.Binary)
        m.goal = pyo.Objective(expr=sum(scale * profits[j] * m.x[j] for j in m.x), sense=-1)
        m.room = pyo.Constraint(expr=sum(scale * weights[j] * m.x[j] for j in m.x) <= 2 * scale)
        choices = itertools.product((0, 1), repeat=8)
        best = max(np.dot(profits, x) for x in choices if np.dot(weights, x) <= 2)
        result = solve(m, solver=solver)
        assert result.status is Status.OPTIMAL
        assert result.objective / scale == pytest.approx(best, rel=1e-12)


@both_solvers
def test_a_point_just_over_a_limit_is_not_taken(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.Binary)
    m.goal = pyo.Objective(expr=3 * m.x[0] + 2 * m.x[1], sense=pyo.maximize)
    m.room = pyo.Constraint(expr=2**0.5 * m.x[0] + 3**0.5 * m.x[1] <= 2**0.5 + 3**0.5 - 1e-11)
    result = solve(m, solver=solver)
    assert (result.status, result.objective) == (Status.OPTIMAL, 3)
    m.room.set_value(0.1 * m.x[0] + 0.2 * m.x[1] <= 0.3)
    assert solve(m, solver=solver).objective == 5


@both_solvers
def test_nothing_leaks_through_a_big_m(solver):
    m = pyo.ConcreteModel()
    m.open, m.flow = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.flow >= 1)
    m.gate = pyo.Constraint(expr=m.flow <= 1e10 * m.open)
    m.goal = pyo.Objective(expr=7 * m.open + m.flow + 1)
    result = solve(m, solver=solver)
    assert (result.status, result.objective) == (Status.OPTIMAL, pytest.approx(9))


@both_solvers
def test_infeasible_and_unbounded(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.Integers), pyo.Var()
    m.goal = pyo.Objective(expr=m.y)
    m.row = pyo.Constraint(expr=2 * m.x == 4)
    assert solve(m, solver=solver).status is Status.UNBOUNDED
    m.row.set_value(2 * m.x == 3)
    assert solve(m, solver=solver).status is Status.INFEASIBLE


def follower_of(row):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.goal = pyo.Objective(expr=m.x)
    m.f = Follower()
    m.f.y = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.f.goal = pyo.Objective(expr=(m.x + 1) * m.f.y + m.x**2, sense=pyo.maximize)
    m.f.row = pyo.Constraint(expr=row(m.x, m.f.y))
    return read(analyse(m))


@pytest.mark.parametrize(
    ("row", "x", "y"),
    [
        (lambda x, y: pyo.sqrt(x + 1) * (y + x) / (x - 1) <= 10, 3, 7),
        (lambda x, y: y <= x, 3 - 1e-12, 3),
        (lambda x, y: y <= x, 3 - 1e-6, 2),
    ],
)
def test_a_fixed_leader_is_a_constant(row, x, y):
    outcome = solve_uncertified(follower_of(row).follower_problem(1, np.array([x, 0.0])), Run())
    assert outcome.point.tolist() == [y]
    assert outcome.bound == pytest.approx((x + 1) * y + x**2)


def test_it_says_why_it_declines_a_follower():
    m = pyo.ConcreteModel()
    m.driver = Follower()
    m.driver.y = pyo.Var(bounds=(0, 1))
    m.driver.goal, m.goal = pyo.Objective(expr=m.driver.y), pyo.Objective(expr=m.driver.y)
    assert "takes only models without a follower, and driver is one" in explain(m)


def test_it_names_what_is_not_linear():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.goal = pyo.Objective(expr=m.x)
    m.curve = pyo.Constraint(expr=m.x * m.x <= 1)
    assert "milp declined: constraint curve is not linear" in explain(m)


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([6, -9, 0], 3),
        ([0.3, 0.7], 0.1),
        ([1 / 3, 0.5], 1 / 6),
        ([1, 2**0.5], None),
        ([1, 1e12], None),
    ],
)
def test_common_step(values, step):
    assert common_step(np.array(values, dtype=float)) == pytest.approx(step)
