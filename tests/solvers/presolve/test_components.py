"""Piecewise, SOS constraints, disjunctions and pyomo.dae, against enumeration."""

import io
import random
from itertools import product

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct, Disjunction

from bimaint import Follower, ModelError, certify, solve


def declared(m):
    return [component.name for component in m.component_objects(active=True)]


def test_a_followers_piecewise_cost():
    points, costs = [0, 3, 5, 9], [0, 18, 23, 47]
    m = pyo.ConcreteModel()
    m.price = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.f = f = Follower()
    f.made, f.cost = pyo.Var(bounds=(0, 9)), pyo.Var()
    f.curve = pyo.Piecewise(f.cost, f.made, pw_pts=points, f_rule=costs, pw_constr_type="EQ")
    f.goal = pyo.Objective(expr=m.price * f.made - f.cost, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=(10 - m.price) * f.made, sense=pyo.maximize)
    replies = [
        max((p * y - c, y) for y, c in zip(points, costs, strict=True))[1] for p in range(10)
    ]
    before, result = declared(m), solve(m)
    assert result.status == "optimal" and declared(m) == before
    assert result.objective == pytest.approx(max((10 - p) * y for p, y in enumerate(replies)))
    assert result.values["f.made"] == f.made.value and certify(m).holds
    assert not any("binaries" in name for name in result.values)


@pytest.mark.parametrize(("level", "upper"), [(1, 4), (2, 4), (1, None)])
def test_a_leaders_special_ordered_set(level, upper):
    gains = [5, 1, 4, 3]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, upper))
    m.few = pyo.SOSConstraint(var=m.x, sos=level)
    m.f = Follower()
    m.f.y = pyo.Var(range(4), bounds=(0, 2))
    m.f.room = pyo.Constraint(range(4), rule=lambda f, j: f.y[j] <= m.x[j])
    m.f.goal = pyo.Objective(expr=sum(m.f.y.values()), sense=pyo.maximize)
    m.goal = pyo.Objective(expr=sum(m.x[j] / 2 - gains[j] * m.f.y[j] for j in range(4)))
    best = min(sum(1 - 2 * gain for gain in gains[j : j + level]) for j in range(4))
    result = solve(m)
    assert result.certified and result.objective == pytest.approx(best, abs=1e-4)
    assert result.status == "optimal" or upper is None
    for j in 0, 2:
        m.x[j].value = m.f.y[j].value = 2
    assert "few" in str(certify(m))


def test_a_leaders_disjunction():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.f = Follower()
    m.f.y = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.f.room = pyo.Constraint(expr=m.x + 2 * m.f.y <= 13)
    m.f.goal = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
    m.either = Disjunction(expr=[[m.x <= 1], [m.x >= 6, m.f.y >= 3]])
    m.goal = pyo.Objective(expr=(m.x - 4) ** 2 + m.f.y)
    pairs = [(x, y) for x, y in product(range(10), repeat=2) if y == (13 - x) // 2]
    best = min((x - 4) ** 2 + y for x, y in pairs if x <= 1 or (x >= 6 and y >= 3))
    result = pyo.SolverFactory("bimaint").solve(m).bilevel
    assert (result.status, result.objective) == ("optimal", best)
    assert [d.indicator_var.value for d in m.either.disjuncts] == [False, True]
    assert m.either.active and certify(m).holds
    m.pprint(ostream=io.StringIO())


def test_a_dynamic_model_once_it_is_discretised():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 2))
    m.rate = pyo.Var(bounds=(0, 1))
    m.f = f = Follower()
    f.stock = pyo.Var(m.t, bounds=(0, 1.5))
    f.growth = DerivativeVar(f.stock)
    f.stock[0].fix(0)
    f.limit = pyo.Constraint(m.t, rule=lambda f, t: f.growth[t] <= m.rate)
    f.goal = pyo.Objective(expr=f.stock[2], sense=pyo.maximize)
    m.goal = pyo.Objective(expr=f.stock[2] - m.rate, sense=pyo.maximize)
    with pytest.raises(ModelError, match=r"f.growth.* is a DerivativeVar.*discretise"):
        solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.75))


@pytest.mark.parametrize("where", ["model", "disjunct"])
def test_a_big_m_of_the_modellers_is_not_believed(where):
    m = pyo.ConcreteModel()
    m.x, m.limit = pyo.Var(bounds=(0, 10)), pyo.Var()
    m.limit.fix(7)
    m.either = Disjunction(expr=[[m.x <= 1], [m.x <= m.limit]])
    m.goal = pyo.Objective(expr=m.x, sense=pyo.maximize)
    block = m if where == "model" else m.either.disjuncts[0]
    block.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    block.BigM[None] = 2
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(7))
    assert block.BigM[None] == 2


@pytest.mark.parametrize("seed", range(12))
def test_nested_disjunctions_with_and_without_bounds(seed):
    rng = random.Random(seed)
    ranges = [sorted(rng.sample(range(-3, 14), 2)) for _ in range(4)]
    first, outer, left, right = ranges
    aim = rng.randrange(10) + 0.25
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=[(0, 9), (0, None), (0, 1e20)][seed % 3])
    m.most = pyo.Constraint(expr=m.x <= 9)
    m.one, m.other = Disjunct(), Disjunct()
    m.one.rows = pyo.Constraint(expr=(first[0], m.x, first[1]))
    m.other.rows = pyo.Constraint(expr=(outer[0], m.x, outer[1]))
    m.other.inner = Disjunction(expr=[[m.x == left[0]], [m.x >= right[0], m.x <= right[1] + 9]])
    m.either = Disjunction(expr=[m.one, m.other])
    m.goal = pyo.Objective(expr=(m.x - aim) ** 2)

    def allowed(x):
        inner = x == left[0] or right[0] <= x <= right[1] + 9
        return first[0] <= x <= first[1] or (outer[0] <= x <= outer[1] and inner)

    result, costs = solve(m), [(x - aim) ** 2 for x in range(10) if allowed(x)]
    assert result.status == ("optimal" if costs else "infeasible")
    assert not costs or result.objective == pytest.approx(min(costs))
