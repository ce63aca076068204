"""An objective that is a probability is measured by its distance from 1, however it is written."""

import math
from fractions import Fraction
from itertools import product

import pyomo.environ as pyo
import pytest

from bimaint import Follower, certify, solve
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.form.probability import current_hazard, probability_of
from bimaint.solvers.form.reading import read

FAILS, COSTS, BUDGET = ["0.02", "0.011", "0.03", "0.017"], [3, 2, 4, 3], 26
FORMS = {
    "R": lambda fails: (1 - fails, pyo.maximize),
    "failure": lambda fails: (fails, pyo.minimize),
    "negated": lambda fails: (fails - 1, pyo.minimize),
    "percent": lambda fails: (100 * (1 - fails), pyo.maximize),
    "logarithm": lambda fails: (pyo.log(1 - fails), pyo.maximize),
}


def two_trains(q, n):
    works = [1 - fails**count for fails, count in zip(q, n, strict=True)]
    return (1 - works[0] * works[1]) * (1 - works[2] * works[3])


@pytest.mark.parametrize("form", FORMS)
def test_two_trains_are_proved_to_their_failure_probability(form):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(4), domain=pyo.Integers, bounds=(1, 5))
    m.budget = pyo.Constraint(expr=sum(c * m.n[j] for j, c in enumerate(COSTS)) <= BUDGET)
    goal, sense = FORMS[form](two_trains(map(float, FAILS), m.n.values()))
    m.goal = pyo.Objective(expr=goal, sense=sense)
    least = min(
        two_trains(map(Fraction, FAILS), n)
        for n in product(range(1, 6), repeat=4)
        if sum(c * count for c, count in zip(COSTS, n, strict=True)) <= BUDGET
    )
    result = solve(m)
    assert result.status == "optimal" and result.hazard == pytest.approx(
        float(least), rel=1e-6, abs=0
    )


@pytest.mark.parametrize(("effort", "status"), [(8, "optimal"), (14, "optimal"), (50, "feasible")])
def test_a_continuous_reliability_is_proved_only_as_far_as_a_solver_can(effort, status):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0.5, effort))
    m.budget = pyo.Constraint(expr=m.x[0] + m.x[1] <= effort)
    m.goal = pyo.Objective(
        expr=math.prod(1 - pyo.exp(-x) for x in m.x.values()), sense=pyo.maximize
    )
    least, result = -2 * math.log1p(-math.exp(-effort / 2)), solve(m)
    assert result.status == status and result.hazard_bound <= least * (1 + 1e-6)
    if status == "optimal":
        assert result.hazard == pytest.approx(least, rel=1e-4)
    else:
        assert "too near 1" in result.message


@pytest.mark.parametrize(
    ("written", "sense"),
    [(lambda a, b: 100 * a * b, pyo.maximize), (lambda a, b: 5e6 * (1 - a * b), pyo.minimize)],
)
def test_a_multiple_of_a_series_reliability(written, sense):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(1, 9))
    m.budget = pyo.Constraint(expr=m.n[0] + m.n[1] <= 15)
    goal = written(1 - 0.01 ** m.n[0], 1 - 0.001 ** m.n[1])
    m.goal = pyo.Objective(expr=goal, sense=sense)
    result = solve(m)
    assert (result.status, result.hazard) == ("optimal", pytest.approx(2e-18, rel=1e-6, abs=0))


@pytest.mark.parametrize(("scale", "sense"), [(1, -1), (100, -1), (-1, 1), (-100, 1)])
def test_a_multiple_of_a_sum_over_cases(scale, sense):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), domain=pyo.Integers, bounds=(1, 4))
    m.budget = pyo.Constraint(expr=sum(m.n.values()) <= 7)
    p, q, r = (1 - fails ** m.n[j] for j, fails in enumerate([0.01, 0.02, 0.03]))
    m.goal = pyo.Objective(expr=scale * (p + (1 - p) * q * r), sense=sense)
    least = min(
        0.01**a * (0.02**b + 0.03**c - 0.02**b * 0.03**c)
        for a, b, c in product(range(1, 5), repeat=3)
        if a + b + c <= 7
    )
    result = solve(m)
    assert (result.status, result.hazard) == ("optimal", pytest.approx(least, rel=1e-6, abs=0))


def test_a_continuous_followers_reliability():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 5))
    m.f = Follower()
    m.f.y = pyo.Var(bounds=(0, 9))
    m.f.room = pyo.Constraint(expr=m.f.y <= m.x)
    m.f.goal = pyo.Objective(expr=1 - 0.1**m.f.y, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=(m.f.y - 3) ** 2 + m.x)
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.75, abs=1e-4))
    m.x.value, m.f.y.value = 5, 4.9
    assert "lower its hazard" in str(certify(m))


STRUCTURES = {
    "one": lambda p: p[0],
    "series": lambda p: p[0] * p[1] * p[2],
    "parallel": lambda p: 1 - (1 - p[0] * p[1]) * (1 - p[2]),
}
WRITINGS = {
    "R": (lambda works: works, -1),
    "failure": (lambda works: 1 - works, 1),
    "percent": (lambda works: 100 * works, -1),
    "loss": (lambda works: 0.3 * (1 - works), 1),
    "profit": (lambda works: 5000 * works - 1000, -1),
    "negated": (lambda works: -works, 1),
    "logarithm": (pyo.log, -1),
}


def objective_row(structure, written, sense, rebuilt):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), domain=pyo.Integers, initialize=2)
    works = structure([1 - 0.1 ** m.n[j] for j in range(3)])
    m.goal = pyo.Objective(expr=written(works), sense=sense)
    row = read(analyse(m)).objective
    return m, row.times(1) if rebuilt else row


@pytest.mark.parametrize("rebuilt", [False, True])
@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_hazard_does_not_depend_on_the_writing(structure, writing, rebuilt):
    m, row = objective_row(STRUCTURES[structure], *WRITINGS[writing], rebuilt)
    found, hazard = probability_of(row), -math.log(STRUCTURES[structure]([Fraction(99, 100)] * 3))
    assert current_hazard(found.factors) == pytest.approx(hazard, rel=1e-10)
    assert found.objective_at(hazard) == pytest.approx(pyo.value(m.goal), rel=1e-10)
    limit, error = found.hazard_limit(pyo.value(m.goal))
    assert limit == pytest.approx(hazard, rel=1e-10) and error < 1e-14
    if structure != "parallel":
        assert found.is_series


@pytest.mark.parametrize("rebuilt", [False, True])
def test_a_unit_that_was_multiplied_into_a_sum_over_paths(rebuilt):
    _, row = objective_row(lambda p: p[0] + p[1] - p[0] * p[1], *WRITINGS["percent"], rebuilt)
    assert current_hazard(probability_of(row).factors) == pytest.approx(-math.log1p(-1e-4))


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("cost", [lambda x, y: x * y, lambda x, y: 4 - 4 * (x - y) ** 2])
def test_a_cost_is_no_probability(cost, sense):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.Integers), pyo.Var(domain=pyo.Integers)
    m.goal = pyo.Objective(expr=cost(m.x, m.y), sense=sense)
    assert probability_of(read(analyse(m)).objective) is None
