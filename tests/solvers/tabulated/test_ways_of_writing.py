"""The same edit written in other ways has the same answer, which enumeration gives."""

import itertools
import math
import random
from fractions import Fraction

import pyomo.environ as pyo
import pytest

from bimaint import Follower, ModelError, solve
from bimaint.solvers import methods
from bimaint.solvers.algorithms.knapsack import solve as knapsack
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.methods import reply_search
from bimaint.solvers.methods.reply_search import case_by_case
from bimaint.solvers.tabulated import tabulation
from bimaint.solvers.tabulated.nonseparable.model import OuterModel
from bimaint.solvers.tabulated.nonseparable.outcome_search import OutcomeSearch

TOP = 2


@pytest.fixture(autouse=True)
def only_tables(monkeypatch):
    names = "sequential", "milp", "reply_search"
    monkeypatch.setattr(methods, "_MODULES", names)


class Plant:
    def __init__(self, seed, size=5):
        rng = random.Random(seed)
        self.all = range(size)
        self.q = [Fraction(rng.randint(2, 12), 32) for _ in self.all]
        self.cost, self.fee = ([rng.randint(2, top) for _ in self.all] for top in (7, 4))
        self.budget = sum(self.cost)

    @property
    def plans(self):
        return itertools.product(range(TOP + 1), repeat=len(self.all))

    def model(self):
        m = pyo.ConcreteModel()
        m.d = pyo.Var(self.all, domain=pyo.Integers, bounds=(0, TOP))
        return m

    def reliability(self, d, some=None, number=Fraction):
        return math.prod(1 - number(self.q[i]) ** (1 + d[i]) for i in some or self.all)

    def total(self, rates, d, some=None):
        return sum(rates[i] * d[i] for i in some or self.all)

    def best_for_the_leader(self, fits, pessimistic=False):
        """The leader decides the first two, and a contractor the others."""
        values = []
        for _, plans in itertools.groupby(filter(fits, self.plans), lambda d: d[:2]):
            fees = {d: self.total(self.fee, d, self.all[2:]) for d in plans}
            ties = [d for d in fees if fees[d] == max(fees.values())]
            values.append((min if pessimistic else max)(map(self.reliability, ties)))
        return float(max(values))

    def with_contractor(self):
        m = self.model()
        m.f = Follower(variables=[m.d[i] for i in self.all[2:]])
        m.f.goal = pyo.Objective(expr=self.total(self.fee, m.d, self.all[2:]), sense=-1)
        return m


def assert_optimal(result, value):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_helpers_that_build_on_each_other_and_whose_bounds_bind(seed):
    plant = Plant(seed)
    m = plant.model()
    m.failure, m.spent = pyo.Var(), pyo.Var(bounds=(0, plant.budget))
    m.line = pyo.Var(range(2), bounds=(0, 1))
    lines = plant.all[:2], plant.all[2:]
    m.either = pyo.Constraint(expr=(1 - m.line[0]) * (1 - m.line[1]) == m.failure)
    m.series = pyo.Constraint(
        range(2), rule=lambda m, j: m.line[j] == plant.reliability(m.d, lines[j], float)
    )
    m.cents = pyo.Constraint(expr=100 * m.spent - 100 * plant.total(plant.cost, m.d) == 0)
    m.goal = pyo.Objective(expr=m.failure)
    least = min(
        math.prod(1 - plant.reliability(d, line) for line in lines)
        for d in plant.plans
        if plant.total(plant.cost, d) <= plant.budget
    )
    assert_optimal(solve(m), float(least))
    assert m.spent.value == pyo.value(plant.total(plant.cost, m.d))


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_followers_helper(seed, pessimistic):
    plant = Plant(seed)
    m = plant.with_contractor()
    m.f.spent = pyo.Var(bounds=(None, plant.budget))
    m.f.adds_up = pyo.Constraint(expr=m.f.spent == plant.total(plant.cost, m.d))
    m.goal = pyo.Objective(expr=plant.reliability(m.d, number=float), sense=-1)
    best = plant.best_for_the_leader(
        lambda d: plant.total(plant.cost, d) <= plant.budget, pessimistic
    )
    assert_optimal(solve(m, pessimistic=pessimistic), best)


def test_a_leaders_helper_on_the_replies():
    plant = Plant(0)
    m = plant.with_contractor()
    m.f.money = pyo.Constraint(expr=plant.total(plant.cost, m.d) <= plant.budget)
    m.R = pyo.Var()
    m.series = pyo.Constraint(expr=plant.reliability(m.d, number=float) == m.R)
    m.goal = pyo.Objective(expr=m.R, sense=-1)
    best = plant.best_for_the_leader(lambda d: plant.total(plant.cost, d) <= plant.budget)
    assert_optimal(solve(m), best)
    with pytest.raises(ModelError, match=r"leader's R to a follower's.*make it an Expression"):
        solve(m, pessimistic=True)


def test_a_follower_does_not_see_through_the_leaders_helper():
    """It takes `twice` as given, and so always replies 2. Substituted, it would reply 0."""
    m = pyo.ConcreteModel()
    m.twice, m.f = pyo.Var(bounds=(0, 4)), Follower()
    m.f.y = pyo.Var(domain=pyo.Integers, bounds=(0, 2))
    m.f.goal = pyo.Objective(expr=m.f.y - m.twice, sense=-1)
    m.doubles = pyo.Constraint(expr=m.twice == 2 * m.f.y)
    m.goal = pyo.Objective(expr=m.twice)
    assert_optimal(solve(m), 4)


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("method", ["separate_tables", "reply_enumeration"])
@pytest.mark.parametrize("seed", range(3))
def test_a_discount_and_a_set_up_within_an_allowance(seed, method, pessimistic, monkeypatch):
    monkeypatch.setattr(reply_search, "_SEARCHES", {method: method})
    plant = Plant(seed)

    def usage(d, choose):
        extras = choose(d[2] >= 2, -3, 0) + choose(d[3] + d[4] >= 1, 2, 0)
        return plant.total(plant.cost, d, plant.all[2:]) + extras

    m = plant.with_contractor()
    m.share = pyo.Var(domain=pyo.NonNegativeReals)
    m.f.money = pyo.Constraint(expr=usage(m.d, pyo.Expr_if) <= m.share)
    m.money = pyo.Constraint(expr=plant.total(plant.cost, m.d, (0, 1)) + m.share <= plant.budget)
    m.goal = pyo.Objective(expr=plant.reliability(m.d, number=float), sense=-1)
    best = max(
        plant.best_for_the_leader(
            lambda d, share=share: (
                usage(d, lambda holds, x, y: x if holds else y) <= share
                and plant.total(plant.cost, d, (0, 1)) + share <= plant.budget
            ),
            pessimistic,
        )
        for share in range(plant.budget + 1)
    )
    assert_optimal(solve(m, pessimistic=pessimistic), best)


@pytest.mark.parametrize("seed", range(6))
def test_set_ups_with_one_big_m_for_many_subsystems(seed, monkeypatch):
    monkeypatch.setattr(knapsack, "_LONG_ROW", 1)
    plant, zones = Plant(seed, 6), [(0, 2, 4), (1, 3, 5)]
    m, charge = plant.model(), 2 * seed + 1
    m.opened = pyo.Var(range(2), domain=pyo.Binary)
    m.needs = pyo.Constraint(
        range(2), rule=lambda m, z: sum(m.d[i] for i in zones[z]) <= 1000 * m.opened[z]
    )
    m.money = pyo.Constraint(
        expr=plant.total(plant.cost, m.d) + charge * sum(m.opened.values()) <= plant.budget
    )
    m.goal = pyo.Objective(expr=plant.reliability(m.d, number=float), sense=-1)
    best = max(
        plant.reliability(d)
        for d in plant.plans
        if plant.total(plant.cost, d) + charge * sum(any(d[i] for i in zone) for zone in zones)
        <= plant.budget
    )
    assert_optimal(solve(m), float(best))


@pytest.mark.parametrize(
    ("either", "status"),
    [
        (lambda p, q: 1 - (1 - p) * (1 - q), "optimal"),
        (lambda p, q: p + q - p * q, "feasible"),
        (lambda p, q: p + (1 - p) * q, "feasible"),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_factors_whose_terms_cancel_prove_nothing_beyond_their_digits(seed, either, status):
    plant = Plant(seed, 4)
    plant.q = [Fraction(float(q / 10**9)) for q in plant.q]

    def system(d, number):
        a, b, c, e = (plant.reliability(d, [i], number) for i in plant.all)
        return either(a, b) * either(c, e)

    m = plant.model()
    m.money = pyo.Constraint(expr=plant.total(plant.cost, m.d) <= plant.budget)
    m.goal = pyo.Objective(expr=system(m.d, float), sense=-1)
    result = solve(m)
    fitting = (d for d in plant.plans if plant.total(plant.cost, d) <= plant.budget)
    least = float(min(1 - system(d, Fraction) for d in fitting))
    assert result.status == status
    assert (result.hazard_bound or 0.0) <= least * (1 + 1e-9)


def test_a_plan_and_a_bound_where_time_runs_out_while_groups_are_merged(monkeypatch):
    plant = Plant(1)
    m = plant.with_contractor()
    m.f.money = pyo.Constraint(expr=plant.total(plant.cost, m.d) <= plant.budget)
    m.f.order = pyo.Constraint(expr=m.d[3] <= m.d[2])
    m.goal = pyo.Objective(expr=plant.reliability(m.d, number=float), sense=-1)

    def out_of_time(model, *_):
        object.__setattr__(model.run, "deadline", 0.0)
        raise Stopped

    monkeypatch.setattr(OuterModel, "merge", out_of_time)
    monkeypatch.setattr(Run, "with_grace", lambda run, _: Run(subsolver=run.subsolver))
    monkeypatch.setattr(methods, "_MODULES", ("sequential", "reply_search"))
    result = solve(m)
    best = plant.best_for_the_leader(
        lambda d: plant.total(plant.cost, d) <= plant.budget and d[3] <= d[2]
    )
    assert result.certified
    assert result.objective - 1e-12 <= best <= result.bound + 1e-12


def test_the_first_box_gives_a_plan_for_the_weaker_of_two_lines(monkeypatch):
    plant = Plant(2, 16)
    m, lines = plant.model(), (plant.all[::2], plant.all[1::2])
    m.money = pyo.Constraint(expr=plant.total(plant.cost, m.d) <= plant.budget)
    m.least = pyo.Var(bounds=(0, 1))
    m.each = pyo.Constraint(
        range(2), rule=lambda m, j: m.least <= plant.reliability(m.d, lines[j], float)
    )
    m.goal = pyo.Objective(expr=m.least, sense=-1)
    steps = OutcomeSearch.steps
    monkeypatch.setattr(OutcomeSearch, "steps", lambda self: itertools.islice(steps(self), 2))
    monkeypatch.setattr(tabulation, "_PLAIN_OPTIONS", 0)
    result = solve(m)
    weaker = min(pyo.value(plant.reliability(m.d, line, float)) for line in lines)
    assert result.certified
    assert result.objective == pytest.approx(weaker, rel=1e-6)


def test_large_cases_wait_for_the_other_methods(monkeypatch):
    monkeypatch.setattr(methods, "_MODULES", ("sequential", "reply_search"))
    monkeypatch.setattr(case_by_case, "_QUICK_OPTIONS", 10)
    plant = Plant(0)
    m = plant.with_contractor()
    m.f.money = pyo.Constraint(expr=plant.total(plant.cost, m.d) <= plant.budget)
    m.goal = pyo.Objective(expr=pyo.sqrt(plant.reliability(m.d, number=float)), sense=-1)
    best = plant.best_for_the_leader(lambda d: plant.total(plant.cost, d) <= plant.budget)
    assert_optimal(result := solve(m), math.sqrt(best))
    assert result.method == "reply_enumeration"
