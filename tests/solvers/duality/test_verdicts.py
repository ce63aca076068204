"""What the method declines, and verdicts that are easy to get wrong."""

import pyomo.environ as pyo
import pytest

from bimaint import Follower, explain, solve
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.methods.duality import search


def pair(follower, leader=lambda x, y, z: x + y):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 2)), Follower()
    m.f.y, m.f.z = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(0.5, 2))
    m.f.goal = pyo.Objective(expr=follower(m.x, m.f.y, m.f.z))
    m.goal = pyo.Objective(expr=leader(m.x, m.f.y, m.f.z))
    return m


@pytest.mark.parametrize(
    "objective",
    [
        lambda x, y, z: y * y + z * z - 2.001 * y * z,
        lambda x, y, z: 1e3 * y * y - 1e-3 * z * z,
        lambda x, y, z: y * z + x,
        lambda x, y, z: (x - 1) * y**2 + z,
        lambda x, y, z: y**3 + z,
        lambda x, y, z: y / z,
        lambda x, y, z: pyo.exp(y) + z,
    ],
)
def test_a_follower_that_is_no_convex_quadratic_is_declined(objective):
    assert "duality declined: the objective of f is not linear" in explain(pair(objective))


def test_a_singular_square_and_terms_that_cannot_sway_the_follower_are_accepted():
    """The follower wants y = z − x, and the leader gets z = 0.5 among the ties."""
    m = pair(lambda x, y, z: (y - z + x) ** 2 / 3 + pyo.exp(x), lambda x, y, z: x / 2 + y)
    result = solve(m)
    assert (result.status, result.method) == ("optimal", "duality")
    assert result.objective == pytest.approx(-0.5)


def test_a_bound_that_is_exactly_tight_does_not_cut_off_the_optimum():
    """The replies are 13/6 and 5/3. With those as bounds, HiGHS's presolve lost the second."""
    m = pyo.ConcreteModel()
    m.toll, m.f = pyo.Var(domain=pyo.Binary), Follower()
    m.f.y, m.f.z = y, z = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    m.f.most = pyo.Constraint(expr=6 * m.toll - 6 * y + 4 * z <= 15)
    m.f.least = pyo.Constraint(expr=-3 * m.toll - 6 * y + 2 * z <= -13)
    m.f.goal = pyo.Objective(expr=(4 + 3 * m.toll) * y + 7 * z)
    m.goal = pyo.Objective(expr=-3 * m.toll - 5 * y + 8 * z - 3 * m.toll * y)
    milp = search.prepare(read(analyse(m)), Run()).milp
    assert search.solve_milp(milp, Run()).bound == pytest.approx(-49 / 3)


def buyers(values):
    """Each takes 3 units or none. The best price is one of their values."""
    m = pyo.ConcreteModel()
    m.price, m.f = pyo.Var(bounds=(0, 100)), Follower()
    m.f.take = pyo.Var(range(len(values)), bounds=(0, 3))
    surplus = sum((value - m.price) * m.f.take[i] for i, value in enumerate(values))
    m.f.goal = pyo.Objective(expr=surplus, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=m.price * sum(m.f.take.values()), sense=pyo.maximize)
    return m


def test_a_coupling_constraint_can_make_a_reply_fractional():
    assert solve(buyers([10, 30, 40, 70])).objective == pytest.approx(270)
    m = buyers([10, 30, 40, 70])
    m.stock = pyo.Constraint(expr=sum(m.f.take.values()) <= 8.5)
    assert solve(m).objective == pytest.approx(255)


@pytest.mark.parametrize(("least", "status"), [(1, "infeasible"), (0, "unbounded")])
def test_an_unbounded_part_counts_only_if_the_other_parts_are_feasible(least, status):
    m = buyers([10, 30])
    m.price.setlb(50)
    m.sales = pyo.Constraint(expr=m.f.take[1] >= least)
    m.gift = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.goal.expr += m.gift
    result = solve(m)
    assert (result.status, result.method) == (status, "duality")


@pytest.mark.parametrize("claim", [("infeasible",), ("optimal", None, 0.0)])
def test_a_second_opinion_overrules_a_false_claim(monkeypatch, claim):
    monkeypatch.setattr(search, "solve_in_parts", lambda *_, **__: search.MilpSolution(*claim))
    result = solve(buyers([10, 30, 40, 70]), "kkt", "highs")
    assert (result.status, result.objective) == ("optimal", pytest.approx(270))


def test_a_search_on_sos1_sets_pauses_and_goes_on(monkeypatch):
    monkeypatch.setattr(search, "_FIRST_NODES", 1)
    values = [7 * k % 23 + 5 for k in range(14)]
    m = buyers(values)
    m.price.setub(None)
    m.rival = pyo.Var(domain=pyo.NonNegativeReals)
    m.no_cheaper = pyo.Constraint(expr=m.price >= m.rival)  # so that no bound is derived
    plain = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0}
    outcome, turns = search.prepare(read(analyse(m)), Run(solver="scip", options=plain)).start(), 1
    while outcome.resume:
        outcome, turns = outcome.resume(), turns + 1
    assert turns > 1
    assert outcome.bound == pytest.approx(max(3 * v * sum(w >= v for w in values) for v in values))


@pytest.mark.parametrize(
    ("edit", "best"),
    [
        (lambda m: None, 54),
        (lambda m: m.rows.add(m.price + m.other <= 8), 48),
        (lambda m: (m.rows.add(m.price >= m.other), m.goal.set_value(m.goal.expr + m.other)), 500),
        (lambda m: (m.price.setub(700), m.goal.set_value(m.goal.expr + m.price)), 700),
        (lambda m: (m.price.setub(700), m.f.take[0].setlb(1)), 700),
        (lambda m: (m.price.setub(1e5), m.rows.add(m.price >= 12)), 0),
    ],
    ids=["alone", "in a budget", "held up", "worth itself", "a captive buyer", "a floor"],
)
def test_a_price_with_a_loose_bound_or_none(edit, best):
    m = buyers([4, 9, 11])
    m.price.setub(None)
    m.other, m.rows = pyo.Var(bounds=(0, 500)), pyo.ConstraintList()
    edit(m)
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("most", [None, 1e4])
@pytest.mark.parametrize("floor", [0, 4, 8])
def test_a_toll_with_no_useful_bound_runs_on_highs(most, floor):
    """The ferry can charge up to 3 on the first route and 7 on the second, and has a least fare."""
    m = pyo.ConcreteModel()
    m.fare = pyo.Var([3, 7], bounds=(0, most))
    m.least = pyo.Constraint([3, 7], rule=lambda m, k: 2 * m.fare[k] >= 2 * floor)

    def traveller(f, k):
        f.ferry, f.road = (pyo.Var(bounds=(0, None)) for _ in range(2))
        f.goes = pyo.Constraint(expr=f.ferry + f.road == 1)
        f.goal = pyo.Objective(expr=(1 + m.fare[k]) * f.ferry + (1 + k) * f.road)

    m.traveller = Follower([3, 7], rule=traveller)
    m.goal = pyo.Objective(expr=-sum(m.fare[k] * m.traveller[k].ferry for k in (3, 7)))
    result = solve(m, solver="highs")
    best = -sum(k for k in (3, 7) if k >= floor)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-6))


def test_a_tiny_market_reports_the_method_of_the_first_release():
    """Offering 40 leaves the dear unit just needed, so it sets the price."""
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(bounds=(0, 90))
    m.f = f = Follower()
    f.cheap, f.dear = pyo.Var(bounds=(0, 60)), pyo.Var(bounds=(0, 150))
    f.goal = pyo.Objective(expr=10 * f.cheap + 35 * f.dear)
    f.load = pyo.Constraint(expr=f.cheap + f.dear + m.offer == 100)
    m.goal = pyo.Objective(expr=f.price(f.load) * m.offer, sense=pyo.maximize)
    result = solve(m)
    assert (result.method, result.status, round(result.objective)) == ("kkt_sos1", "optimal", 1400)


def test_a_function_of_variables_that_cancel_is_a_constant():
    m = pyo.ConcreteModel()
    m.x, m.off = pyo.Var(bounds=(0, 4)), pyo.Param(initialize=0, mutable=True)
    m.f = f = Follower()
    f.y = pyo.Var(bounds=(0, 9))
    f.cap = pyo.Constraint(expr=f.y <= m.x + pyo.sqrt(4 + m.off * f.y))
    f.goal = pyo.Objective(expr=-f.y)
    m.goal = pyo.Objective(expr=2 * m.x - 3 * f.y)
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-10))
