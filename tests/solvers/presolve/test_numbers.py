"""Models with far bounds, odd units, big-Ms and penalties. Each answer is worked by hand."""

import math
import sys

import pyomo.environ as pyo
import pytest
import restating

from bimaint import Follower, ModelError, certify, solve
from bimaint.solvers.methods.duality.linearisation import Linearisation


def proved(m, best, **options):
    result = solve(m, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4)), result
    return result


@pytest.mark.parametrize("seed", range(1000, 1018))
def test_restating_a_problem_keeps_its_answer(seed):
    trials = {way: grade for way, _, grade, _ in restating.trials(seed)}
    assert set(trials.values()) <= {"proved", "honest"}
    assert {trials[way] for way in ("units", "far bounds", "constants", "sides")} == {"proved"}


def toll(most=8.0, size=1.0):
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(bounds=(0, 10))
    m.f = Follower()
    m.f.trips = pyo.Var(bounds=(0, most))
    trips = m.f.trips / size
    m.f.goal = pyo.Objective(expr=trips * trips - 16 * trips + 2 * m.toll * trips)
    m.goal = pyo.Objective(expr=m.toll * m.f.trips, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("most", "size"), [(1e6, 1), (1e12, 1), (sys.maxsize, 1), (1e30, 1), (None, 1e9), (8e-9, 1e-9)]
)
def test_a_curved_follower_with_far_bounds_or_odd_units(most, size):
    proved(toll(most, size), 16 * size)


def wants_all(far, domain=pyo.Reals):
    """Opening the gate makes the follower go as far as its bound lets it."""
    m = pyo.ConcreteModel()
    m.gate = pyo.Var(domain=pyo.Binary)
    m.f = Follower()
    m.f.y = pyo.Var(domain=domain, bounds=(0, far))
    m.f.least = pyo.Constraint(expr=m.f.y >= 3 - m.gate)
    m.f.goal = pyo.Objective(expr=(1 - 2 * m.gate) * m.f.y)
    m.goal = pyo.Objective(expr=m.f.y - 5 * m.gate, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("far", [1e9, 1e12])
def test_a_far_bound_that_binds_only_at_another_choice_of_the_leaders(far):
    proved(wants_all(None), 3)
    proved(wants_all(far), far)


@pytest.mark.parametrize("far", [1e9, 1e12])
def test_a_far_bound_that_pays_only_far_out(far):
    m = wants_all(far)
    m.goal.expr = m.f.y - 1e6 * m.gate
    result = solve(m)
    assert result.certified and result.objective == pytest.approx(far - 1e6)


@pytest.mark.parametrize("as_row", [False, True])
def test_a_far_limit_that_binds_is_not_unbounded(as_row):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None if as_row else 1e12)), pyo.Var(bounds=(0, None))
    m.far = pyo.Constraint(expr=m.x <= 1e12 if as_row else m.x >= 2)
    m.near = pyo.Constraint(expr=m.y <= m.x + 3)
    m.least = pyo.Constraint(expr=m.x + m.y >= 4)
    m.goal = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    proved(m, 2e12)


def test_a_range_far_from_zero():
    m = pyo.ConcreteModel()
    m.day = pyo.Var(bounds=(2e7, 2e7 + 5))
    m.f = Follower()
    m.f.y = pyo.Var(bounds=(0, 9))
    m.f.room = pyo.Constraint(expr=m.f.y <= m.day - 2e7 + 0.5)
    m.f.goal = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=m.f.y <= 2.25)
    m.goal = pyo.Objective(expr=m.day - 2e7 + m.f.y, sense=pyo.maximize)
    proved(m, 4)
    m.day.value += 0.1
    m.f.y.value += 0.2
    assert "f.room by 0.1" in str(certify(m))


@pytest.mark.parametrize("big", [1e6, 1e9, 1e20])
@pytest.mark.parametrize("most", [10, None])
@pytest.mark.parametrize("solver", [None, "scip"])
def test_a_big_m_lets_nothing_through(big, most, solver):
    m = pyo.ConcreteModel()
    m.grant, m.rate = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, most))
    m.f = Follower()
    m.f.over = pyo.Var(bounds=(0, None))
    m.f.counted = pyo.Constraint(expr=m.f.over >= m.rate - 4)
    m.f.goal = pyo.Objective(expr=m.f.over)
    m.either = pyo.Constraint(expr=m.rate <= big * (1 - m.grant))
    m.goal = pyo.Objective(expr=3 * m.grant + m.rate - 2 * m.f.over, sense=pyo.maximize)
    proved(m, 4, solver=solver)
    m.grant.value, m.rate.value, m.f.over.value = 1, 0.01, 0
    assert "either by 0.01" in str(certify(m))


def with_penalty(penalty, parts):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.f = f = Follower()
    f.y, f.short = pyo.Var(bounds=(0, 5)), pyo.Var(range(parts), bounds=(0, None))
    f.cover = pyo.Constraint(expr=f.y + f.short[0] >= m.x - 1)
    f.unmet = pyo.Constraint(expr=sum(f.short.values()) >= 15)
    f.goal = pyo.Objective(expr=f.y + penalty * sum(f.short.values()) + 1e3 * penalty)
    m.goal = pyo.Objective(expr=1 + m.x - 10 * f.y)
    return m


@pytest.mark.parametrize(("penalty", "parts"), [(1e3, 2), (1e6, 2), (1e8, 1), (1e12, 1)])
def test_a_penalty_that_is_paid_anyway_hides_nothing(penalty, parts):
    proved(m := with_penalty(penalty, parts), 1)
    m.f.y.value = 0.5
    assert not certify(m).holds


def test_costs_too_far_apart_are_named():
    result = solve(with_penalty(1e11, 2))
    assert (result.status, result.objective) == ("feasible", pytest.approx(1))
    assert result.termination == "gave_up" and "the costs of f lie 1e+11 apart" in result.message


def test_a_constant_does_not_hide_the_leaders_objective():
    m = toll()
    m.goal.expr += 1e12
    assert solve(m).status == "optimal" and m.toll.value == pytest.approx(4, abs=0.02)


def test_wide_integers_get_no_false_verdict():
    rows = [(6100203, -3, 2500100200), (-2900177, 1, -190000321), (-2400911, -9, -1100200300)]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 1000))
    m.f = Follower()
    m.f.y = pyo.Var(domain=pyo.Integers, bounds=(0, 10**9))
    m.f.rows = pyo.Constraint(rows, rule=lambda f, a, b, c: a * m.x + b * f.y <= c)
    m.f.goal = pyo.Objective(expr=-m.f.y)
    m.cap = pyo.Constraint(expr=m.f.y <= 125_000_000)
    m.goal = pyo.Objective(expr=-2500000 * m.x - 9 * m.f.y)
    replies = ((x, 2900177 * x - 190000321) for x in range(1001))
    best = min(
        -2500000 * x - 9 * y
        for x, y in replies
        if 0 <= y <= 125_000_000 and all(a * x + b * y <= c for a, b, c in rows)
    )
    result = solve(m)
    assert result.status in ("feasible", "limit") and "the integer f.y" in result.message
    assert result.bound <= best <= (result.objective or best)


@pytest.mark.parametrize("big", [1e9, 1e20])
def test_a_followers_fixed_charge_on_an_unbounded_variable(big):
    m = pyo.ConcreteModel()
    m.demand = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.f = f = Follower()
    f.opens = pyo.Var(domain=pyo.Binary)
    f.made, f.bought = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    f.if_open = pyo.Constraint(expr=f.made <= big * f.opens)
    f.supply = pyo.Constraint(expr=f.made + f.bought >= m.demand)
    f.goal = pyo.Objective(expr=10 * f.opens + f.made + 3 * f.bought)
    m.goal = pyo.Objective(expr=f.bought, sense=pyo.maximize)
    proved(m, 5)


def test_epsilons_are_not_taken_for_the_unit():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.f = Follower()
    m.f.y = pyo.Var(bounds=(0, 10))
    m.f.below = pyo.Constraint(expr=m.f.y <= m.x - 1e-6)
    m.f.goal = pyo.Objective(expr=-m.f.y)
    m.positive = pyo.Constraint(expr=m.x >= 1e-7)
    m.goal = pyo.Objective(expr=m.f.y * m.f.y - 6 * m.x)
    proved(m, -9)


@pytest.mark.parametrize(
    ("value", "edit", "complaint"),
    [
        (None, lambda m: m.f.trips <= m.p, "holds p, which has no value"),
        (math.nan, lambda m: m.p * m.f.trips <= 1, "holds p, which is not a finite number"),
        (0, lambda m: m.f.trips / m.p <= 1, "holds 1/p, which is not a finite number"),
        (1, lambda m: pyo.inequality(m.toll, m.f.trips, m.p), "is a range with a variable limit"),
    ],
)
def test_an_undefined_part_is_named(value, edit, complaint):
    m = toll()
    m.p = pyo.Param(within=pyo.Any if value != value else pyo.Reals, mutable=True)
    if value is not None:
        m.p = value
    m.f.odd = pyo.Constraint(expr=edit(m))
    with pytest.raises(ModelError, match=f"f.odd {complaint}"):
        solve(m)


def test_rounding_dust_in_computed_data():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 80))
    m.f = f = Follower()
    f.y, f.z = pyo.Var(bounds=(-35, 35)), pyo.Var(bounds=(-35, 35))
    f.loop = pyo.Constraint(expr=f.y + f.z + 1e-17 * m.x == 3e-16)
    f.room = pyo.Constraint(expr=2 * f.y <= m.x + 0.1 + 0.2 - 0.3)
    f.goal = pyo.Objective(expr=f.z)
    m.goal = pyo.Objective(expr=m.x + 3 * f.z)
    assert "far limit" not in proved(m, -35).explanation


@pytest.mark.parametrize("money", [1e-6, 1e-3, 1, 1234.5, 1e6])
@pytest.mark.parametrize("power", [1e-3, 1, 37, 1e3])
def test_a_price_in_any_units(money, power):
    """Withholding 30 of 100 makes the dear unit set the price: 70 × (90 − 10)."""
    m = pyo.ConcreteModel()
    m.withhold = pyo.Var(domain=pyo.Binary)
    m.f = f = Follower()
    f.own, f.dear = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 200 * power))
    f.cheap, f.shed = pyo.Var(bounds=(0, 100 * power)), pyo.Var(bounds=(0, None))
    f.offered = pyo.Constraint(expr=f.own <= power * (100 - 30 * m.withhold))
    f.balance = pyo.Constraint(expr=f.own + f.cheap + f.dear + f.shed == 180 * power)
    f.goal = pyo.Objective(expr=money * (10 * f.own + 25 * f.cheap + 90 * f.dear + 2e4 * f.shed))
    m.goal = pyo.Objective(expr=(f.price(f.balance) - 10 * money) * f.own, sense=pyo.maximize)

    assert proved(m, 5600 * money * power).method == "duality"
    assert f.price(f.balance).value == pytest.approx(90 * money)


@pytest.mark.parametrize("size", [1e-3, 0.7, 1e6])
def test_a_flow_that_the_rows_pin_to_zero_keeps_its_unit(size):
    """All that the wells give is needed by the customer, so none is diverted."""
    m = pyo.ConcreteModel()
    m.open = pyo.Var(domain=pyo.Binary)
    m.f = f = Follower()
    f.well = pyo.Var([1, 2], bounds=lambda f, n: (0, 0.1 * n * size))
    f.diverted, f.back, f.other = (pyo.Var(bounds=(0, 0.3 * size)) for _ in range(3))
    f.customer = pyo.Constraint(expr=f.well[1] + f.well[2] - f.diverted == 0.3 * size)
    f.beyond = pyo.Constraint(expr=f.diverted + f.back + f.other == 0.2 * size)
    f.closed = pyo.Constraint(expr=f.back <= 0.3 * size * m.open)
    f.goal = pyo.Objective(expr=1e5 * (f.well[1] + f.diverted + 2 * f.back + 3 * f.other))
    m.goal = pyo.Objective(expr=f.other + 0.1 * size * m.open)
    assert proved(m, 0.1 * size).method == "duality"


def grades(seed, way):
    return {grade for name, _, grade, _ in restating.trials(seed) if name == way}


def test_a_far_limit_on_one_variable_is_not_its_size():
    assert grades(2194, "far bounds") == {"proved"}


def test_sos1_sets_of_which_only_some_have_a_binary(monkeypatch):
    monkeypatch.setattr(Linearisation, "_indicator", lambda self, x: self.program.column_for(x))
    assert grades(2077, "big-M") == {"proved"}


def test_a_modest_penalty_is_taken_out_of_the_leaders_objective_too():
    m = toll()
    m.short = pyo.Var(bounds=(0, 20))
    m.unmet = pyo.Constraint(expr=m.short >= 15)
    m.goal.expr -= 1e4 * m.short
    result = solve(m)
    assert (result.status, result.bound + 15e4) == ("optimal", pytest.approx(16, abs=1e-3))
    assert result.objective + 15e4 == pytest.approx(16, abs=1e-3)


@pytest.mark.parametrize("sizes", [(0, 12, 3), (1, 11, 2.5), (0.1, 9.1, 0.3)])
def test_domains_with_even_steps_on_both_levels(sizes):
    m = pyo.ConcreteModel()
    m.sizes, m.loads = pyo.RangeSet(*sizes), pyo.Set(initialize=[1, 3, 5, 7, 9])
    m.size = pyo.Var(domain=m.sizes, bounds=(2, None))
    m.f = f = Follower()
    f.load = pyo.Var(domain=m.loads)
    f.fits = pyo.Constraint(expr=f.load <= m.size)
    f.goal = pyo.Objective(expr=f.load, sense=pyo.maximize)
    m.permit = pyo.Constraint(expr=f.load <= 6)
    m.goal = pyo.Objective(expr=3 * f.load - m.size, sense=pyo.maximize)
    replies = {x: max(y for y in m.loads if y <= x + 1e-9) for x in m.sizes if x >= 2}
    proved(m, max(3 * y - x for x, y in replies.items() if y <= 6))
