"""The form agrees with the Pyomo model that it was read from, however it is rewritten."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from bimaint import Follower
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.form.reading import read
from bimaint.solvers.presolve.bounds import implied_bounds
from bimaint.solvers.presolve.reduction import eliminate


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 6))
    m.f = f = Follower()
    f.y = pyo.Var(range(2), domain=pyo.Integers, bounds=(-2, 9))
    f.share = pyo.Constraint(expr=0.3 * f.y[0] + 0.1 * f.y[1] + 0.1 * m.x[0] <= 0.7)
    f.mixed = pyo.Constraint(expr=m.x[1] * f.y[0] + 2 >= f.y[1] - m.x[0])
    f.goal = pyo.Objective(expr=(f.y[0] - m.x[0]) ** 2 - 3 * f.y[1] + m.x[1])
    m.cap = pyo.Constraint(expr=f.y[1] + m.x[1] <= 1)
    m.goal = pyo.Objective(expr=m.x[0] * f.y[1] - 4 * m.x[1] + 7, sense=pyo.maximize)
    return m


def values(form, point):
    with form.symbols.at(np.asarray(point, dtype=float)):
        return [pyo.value(row.expression) for row in form.all_rows()]


def test_fixing_and_shifting_keep_every_value(model):
    form, point = read(analyse(model)), np.array([2.0, 5, -1, 3])
    expected = pytest.approx(values(form, point))
    assert values(form.fix({1: 5, 2: -1}), [2, 3]) == expected
    assert values(form.with_new_symbols({2: (3.0, 4.0)}), [2, 5, -1, 3]) == expected
    reduction = eliminate(form, {0: 1 + form.symbols[3] / 3})
    assert reduction.postsolve(point[1:]).tolist() == pytest.approx(point.tolist())


def test_a_followers_problem_has_its_own_columns_and_rows(model):
    form = read(analyse(model))
    alone = form.follower_problem(1, np.array([2.0, 5, 0, 0]))
    assert [symbol.name for symbol in alone.symbols] == ["f.y[0]", "f.y[1]"]
    assert [row.name for row in alone.rows] == ["f.share", "f.mixed"]
    assert values(alone, [-1, 3])[0] == 9 - 9 + 5


def test_implied_bounds_keep_every_point_of_the_followers_rows(model):
    """The leader's row `cap` must not bound the follower, and `share` is met exactly."""
    lower, upper = implied_bounds(read(analyse(model)))
    replies = [
        (a, b) for a, b, x in itertools.product(range(-2, 10), range(-2, 10), range(7))
        if 3 * a + b + x <= 7
    ]  # fmt: skip
    assert upper[2:].tolist() == np.max(replies, axis=0).tolist() == [3, 9]
    assert lower[2:].tolist() == [-2, -2] and upper[1] == 3


def test_a_coefficient_that_cancels_gets_its_decimal_back():
    m = pyo.ConcreteModel()
    m.y, m.z = pyo.Var(), pyo.Var()
    m.goal = pyo.Objective(expr=1000003.6 * m.y - 1000002.8 * m.y + (0.1 + 0.2) * m.z - 0.3 * m.z)
    form = read(analyse(m))
    assert form.objective.linear == {0: 0.8} and form.upper.tolist() == [math.inf] * 2
