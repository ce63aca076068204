"""Ties, cutoffs and continuous budgets in the search over replies, against exact enumeration."""

import itertools
import math
import random
from fractions import Fraction

import pyomo.environ as pyo
import pytest

from bimaint import Follower, solve
from bimaint.solvers import methods
from bimaint.solvers.methods import reply_search
from bimaint.solvers.methods.reply_search import separate_tables

SEEDS = range(3)
WAYS = {
    "list": {},
    "grid": {"_SHORT_LIST": -1e9},
    "branching": {"_MAX_REPLIES": 0, "MAX_CELLS": 0},
}
pytestmark = pytest.mark.parametrize("pessimistic", [False, True])


@pytest.fixture(autouse=True)
def only_tables(monkeypatch):
    monkeypatch.setattr(methods, "_MODULES", ("sequential", "milp", "reply_search"))


@pytest.fixture(params=WAYS)
def _each_way(request, monkeypatch):
    for name, value in WAYS[request.param].items():
        monkeypatch.setattr(separate_tables, name, value)


def dot(weights, values):
    return sum(w * x for w, x in zip(weights, values, strict=True))


def leaders_cost(replies, profit, cost, pessimistic):
    """The leader's cost after the follower picks among these replies."""
    most = max(map(profit, replies))
    return (max if pessimistic else min)(cost(y) for y in replies if profit(y) == most)


@pytest.mark.usefixtures("_each_way")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_continuous_budget_loses_no_plan_that_is_one_step_better(seed, pessimistic):
    rng = random.Random(seed)
    weight, profit, harm = ([rng.randint(low, 6) for _ in range(4)] for low in (1, 1, -2))
    m = pyo.ConcreteModel()
    m.budget, m.f = pyo.Var(bounds=(2, 12)), Follower()
    m.f.y = pyo.Var(range(4), domain=pyo.Binary)
    m.f.fits = pyo.Constraint(expr=dot(weight, m.f.y.values()) <= m.budget)
    m.f.goal = pyo.Objective(expr=dot(profit, m.f.y.values()), sense=pyo.maximize)
    m.goal = pyo.Objective(expr=dot(harm, m.f.y.values()))
    plans = list(itertools.product((0, 1), repeat=4))
    best = min(
        leaders_cost(
            [y for y in plans if dot(weight, y) <= budget],
            lambda y: dot(profit, y),
            lambda y: dot(harm, y),
            pessimistic,
        )
        for budget in range(2, 13)
    )
    result = solve(m, pessimistic=pessimistic)
    assert (result.status, result.objective) == ("optimal", best)


def check_steep_repairs(seed, pessimistic, bonus):
    """Each repair gains five decades or so, and equal fees leave the contractor many ties."""
    rng = random.Random(seed)
    chance = [Fraction(rng.randint(2, 9), 10 ** rng.choice([5, 6])) for _ in range(5)]
    fee, hours = [rng.choice([1, 1, 2]) for _ in range(4)], rng.randint(8, 11)

    def reliability(d, number):
        return math.prod(1 - number(q) ** (1 + n) for q, n in zip(chance, d, strict=True))

    def profit(d, number):
        return dot([number(Fraction(f, 10)) for f in fee], d[1:]) + number(bonus) * d[0] * d[1]

    m = pyo.ConcreteModel()
    m.d = pyo.Var(range(5), domain=pyo.Integers, bounds=(0, 2))
    d = list(m.d.values())
    m.f = Follower(variables=d[1:])
    m.f.hours = pyo.Constraint(expr=d[0] + dot(fee, d[1:]) <= hours)
    m.f.goal = pyo.Objective(expr=profit(d, float), sense=pyo.maximize)
    m.goal = pyo.Objective(expr=reliability(d, float), sense=pyo.maximize)
    replies = list(itertools.product(range(3), repeat=4))
    failure = min(
        leaders_cost(
            [(x, *y) for y in replies if x + dot(fee, y) <= hours],
            lambda d: profit(d, Fraction),
            lambda d: 1 - reliability(d, Fraction),
            pessimistic,
        )
        for x in range(3)
    )
    result = solve(m, pessimistic=pessimistic)
    assert result.status == "optimal"
    assert result.hazard == pytest.approx(-math.log1p(-failure), rel=1e-9, abs=0)


@pytest.mark.usefixtures("_each_way")
@pytest.mark.parametrize("seed", SEEDS)
def test_ties_are_settled_among_hazards_of_many_decades(seed, pessimistic):
    check_steep_repairs(seed, pessimistic, bonus=0)


@pytest.mark.parametrize("search", ["case_by_case", "reply_enumeration", "mixed_tables"])
@pytest.mark.parametrize("seed", SEEDS)
def test_ties_with_a_bonus_in_decimals(seed, search, pessimistic, monkeypatch):
    monkeypatch.setattr(reply_search, "_SEARCHES", {search: search})
    check_steep_repairs(seed, pessimistic, bonus=Fraction(1, 10))


@pytest.mark.parametrize("search", ["case_by_case", "reply_enumeration", "mixed_tables"])
@pytest.mark.parametrize(("rates", "cost"), [((3, 0), 9), ((1, 2), 7), ((7, -3), 5), ((1, -3), 0)])
def test_a_margin_that_is_zero_in_decimals_ties_all_replies(
    rates, cost, search, pessimistic, monkeypatch
):
    monkeypatch.setattr(reply_search, "_SEARCHES", {search: search})
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(2), domain=pyo.Integers, bounds=(1, 3)), Follower()
    m.f.y = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 2))
    x, jobs = list(m.x.values()), sum(m.f.y.values())
    margin = dot([rate / 10 for rate in rates], x) - cost / 10
    m.f.hours = pyo.Constraint(expr=jobs <= 3)
    m.f.goal = pyo.Objective(expr=margin * m.f.y[0] + margin * m.f.y[1], sense=pyo.maximize)
    m.goal = pyo.Objective(expr=(jobs - 1) ** 2 + x[0] / 8)
    best = min(
        leaders_cost(
            range(4),
            lambda n, x=x: (dot(rates, x) - cost) * n,
            lambda n, x=x: (n - 1) ** 2 + x[0] / 8,
            pessimistic,
        )
        for x in itertools.product((1, 2, 3), repeat=2)
    )
    result = solve(m, pessimistic=pessimistic)
    assert (result.status, result.objective) == ("optimal", best)
