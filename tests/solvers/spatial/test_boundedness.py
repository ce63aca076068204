"""A spatial search proves a bound only where the variables of nonconvex terms are bounded."""

import math

import pyomo.environ as pyo
import pytest

from bimaint import Follower, solve
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.methods import spatial
from bimaint.solvers.methods.spatial.boundedness import Boundedness
from bimaint.solvers.methods.spatial.relaxation import HighPointRelaxation


def program(cost, *rows, x=(None, None), y=(None, None)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x), pyo.Var(bounds=y)
    m.goal = pyo.Objective(expr=cost(m.x, m.y))
    m.rows = pyo.Constraint(range(len(rows)), rule=lambda _, n: rows[n](m.x, m.y))
    return m


@pytest.mark.parametrize(
    ("model", "best"),
    [
        (lambda: program(lambda x, y: x * x + x * y + y * y - 3 * x), -3),
        (lambda: program(lambda x, y: x * y, lambda x, y: x**2 + y**2 <= 2), -1),
        (lambda: program(lambda x, y: x**3 - 3 * x + y**2, x=(-1.5, None)), -2),
        (lambda: program(lambda x, y: (x**2 - 1) ** 2 + (x * y - 2) ** 2), 0),
        (lambda: program(lambda x, y: x * pyo.log(x) + y, x=(0, 1), y=(0, 1)), -0.36787944),
        (
            lambda: program(
                lambda x, y: pyo.log(x) + y, lambda x, y: x + y >= 2, y=(0, 1), x=(0, 9)
            ),
            math.log(2),
        ),
        (lambda: program(lambda x, y: pyo.log(x) + 2 / x + y, x=(0, 9), y=(0, 1)), 1 + math.log(2)),
        (lambda: program(lambda x, y: -y / x, lambda x, y: x - y >= 1, x=(0, 9), y=(0, 1)), -0.5),
    ],
    ids=[
        "convex",
        "propagation",
        "tail",
        "interval",
        "harmless pole",
        "shut off",
        "two poles",
        "ratio",
    ],
)
def test_bounds_are_derived_or_not_needed(model, best):
    result = solve(model())
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-5))


@pytest.mark.parametrize(
    "model",
    [
        lambda: program(lambda x, y: -x * y, x=(None, 1), y=(None, 1)),
        lambda: program(lambda x, y: x**2 - 1e-12 * x**6 + y**2),
        lambda: program(lambda x, y: x**2 - 1e-30 * pyo.exp(x) + y**2),
    ],
)
def test_a_local_minimum_of_an_unbounded_problem_is_no_bound(model):
    relaxation = HighPointRelaxation(read(analyse(model())))
    bound, reason = Boundedness(relaxation, []).proved(-1.0, None, relaxation.program, Run())
    assert bound < -1e300
    assert reason.startswith("x stands in a nonconvex term")


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, y: pyo.log(x) + y,
        lambda x, y: y - 1e-6 / x,
        lambda x, y: (x - 1) ** 2 + 0.01 * pyo.log(x) + y,  # It passes 0 only at x = 1e-44.
        lambda x, y: (x - 1) ** 2 + y - y / (1e12 * x),
        lambda x, y: (x - 1) ** 2 + 0.01 * y * pyo.log(x) + y,
    ],
)
def test_the_edge_of_a_pole_is_no_optimum(cost):
    result = solve(program(cost, x=(0, 1), y=(0, 1)))
    assert (result.status, result.bound) == ("feasible", None)


def test_an_ellipse_that_can_grow_for_ever():
    """The follower must stay at the centre. Two negative radii make the area as large as wanted."""
    m = pyo.ConcreteModel()
    m.centre, m.radius = pyo.Var([0, 1]), pyo.Var([0, 1], bounds=(None, 1))
    m.f = f = Follower()
    f.y = pyo.Var([0, 1])
    f.inside = pyo.Constraint(
        expr=sum((m.centre[i] - f.y[i]) ** 2 / m.radius[i] ** 2 for i in f.y) <= 0
    )
    f.goal = pyo.Objective(expr=f.y[0] + f.y[1] ** 2)
    m.goal = pyo.Objective(expr=-m.radius[0] * m.radius[1])
    outcome = spatial.METHOD.prepare(read(analyse(m)), Run(family="kkt"))()
    assert (outcome.bound, outcome.proved) == (None, None)
