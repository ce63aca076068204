"""Data on the edge, against enumeration in the exact fractions of the decimals as typed."""

import itertools
import math
import random
from fractions import Fraction

import pyomo.environ as pyo
import pytest

from bimaint import Follower, solve
from bimaint.solvers.tabulated import tabulation
from bimaint.solvers.tabulated.nonseparable import graph

PLANS = list(itertools.product(range(3), repeat=4))
SYSTEMS = {
    "series": math.prod,
    "parallel": lambda parts: 1 - math.prod(1 - part for part in parts),
    "two lines": lambda p: 1 - (1 - p[0] * p[1]) * (1 - p[2] * p[3]),
}


@pytest.fixture(params=["tables", "outer functions"])
def both_ways(request, monkeypatch):
    if request.param == "outer functions":
        monkeypatch.setattr(tabulation, "_PLAIN_OPTIONS", 0)
        monkeypatch.setattr(tabulation, "_LARGE_GROUP", 4)
        monkeypatch.setattr(graph, "SMALL_TABLE", 1)


def four_subsystems():
    m = pyo.ConcreteModel()
    m.d = pyo.Var(range(4), domain=pyo.Integers, bounds=(0, 2))
    return m


def spent(prices, d):
    return sum(price * d[i] for i, price in enumerate(prices))


@pytest.mark.usefixtures("both_ways")
@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("seed", range(8))
def test_a_target_that_a_plan_meets_exactly(seed, system):
    rng = random.Random(f"{system} {seed}")
    typed = rng.choices(["0.5", "0.7", "0.8", "0.9"], k=4)
    prices = [rng.randint(1, 9) for _ in typed]
    scale, shift = rng.choice([(1, 0), (100, 0), (5000, -1000), (-1, 1)])

    def goal(d, number):
        parts = [1 - (1 - number(r)) ** (1 + d[i]) for i, r in enumerate(typed)]
        return scale * SYSTEMS[system](parts) + shift

    target = goal(rng.choice(PLANS), Fraction)
    m = four_subsystems()
    body, limit = goal(m.d, float), float(target)
    m.target = pyo.Constraint(expr=body >= limit if scale > 0 else body <= limit)
    m.cost = pyo.Objective(expr=spent(prices, m.d))
    least = min(spent(prices, d) for d in PLANS if scale * (goal(d, Fraction) - target) >= 0)
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", least)


@pytest.mark.usefixtures("both_ways")
@pytest.mark.parametrize("typed", ["0.9999", "0.99999", "0.9997", "0.999999"])
def test_a_limit_on_a_product_of_small_chances_to_fail(typed):
    """1 − 0.9999 is wrong in its thirteenth digit, and the limit is right to the last."""
    m = four_subsystems()
    failure = math.prod((1 - float(typed)) ** (1 + d) for d in m.d.values())
    m.target = pyo.Constraint(expr=failure <= float((1 - Fraction(typed)) ** 7))
    m.cost = pyo.Objective(expr=spent([2, 3, 4, 5], m.d))
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", 7)


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_a_followers_ties_where_its_terms_cancel(seed, pessimistic):
    """Each of two jobs pays the same at two sizes, and a third breaks even at one fee."""
    rng = random.Random(seed)
    wear = [Fraction(rng.randint(1, 9), rng.choice([10, 3, 100])) for _ in "ab"]
    peaks, step = rng.choices([1, 3, 5], k=2), Fraction(rng.choice([1, 7, 11]), 10)
    harms, with_fee = [rng.choice([-2, -1, 1, 3]) for _ in "abc"], seed % 2

    def profit(x, y, number):
        jobs = sum(
            number(w * k) * n - number(w) * n**2 for w, k, n in zip(wear, peaks, y, strict=False)
        )
        return jobs + number(step) * (x if with_fee else 3) * y[2] - number(3 * step) * y[2]

    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(domain=pyo.Integers, bounds=(1, 4)), Follower()
    m.f.y = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 3))
    y = list(m.f.y.values())
    m.f.permit = pyo.Constraint(expr=y[0] + y[1] <= m.x + 2)
    m.f.profit = pyo.Objective(expr=profit(m.x, y, float), sense=pyo.maximize)
    m.goal = pyo.Objective(expr=m.x + spent(harms, y))
    values = []
    for x in range(1, 5):
        fitting = (y for y in itertools.product(range(4), repeat=3) if y[0] + y[1] <= x + 2)
        profits = {y: profit(x, y, Fraction) for y in fitting}
        ties = [x + spent(harms, y) for y in profits if profits[y] == max(profits.values())]
        values.append(max(ties) if pessimistic else min(ties))
    result = solve(m, pessimistic=pessimistic)
    assert (result.status, result.objective) == ("optimal", min(values))


def small_failures(seed):
    """Return the failure probabilities of two lines, a model with a budget, and what fits it."""
    rng = random.Random(seed)
    chances = [Fraction(rng.randint(11, 49), 1000) for _ in range(4)]
    working, prices = [rng.randint(2, 3) + seed % 4 for _ in chances], rng.sample(range(2, 8), 4)

    def failures(d, number):
        parts = [1 - number(q) ** (working[i] + d[i]) for i, q in enumerate(chances)]
        return 1 - parts[0] * parts[1], 1 - parts[2] * parts[3]

    m = four_subsystems()
    m.money = pyo.Constraint(expr=spent(prices, m.d) <= sum(prices) + 3)
    return failures, m, [d for d in PLANS if spent(prices, d) <= sum(prices) + 3]


@pytest.mark.usefixtures("both_ways")
@pytest.mark.parametrize("seed", range(8))
def test_a_loss_times_the_worst_scenarios_chance_to_fail(seed):
    failures, m, fitting = small_failures(seed)
    m.worst = pyo.Var(bounds=(0, 1))
    m.scenario = pyo.Constraint(range(2), rule=lambda m, j: m.worst >= failures(m.d, float)[j])
    m.goal = pyo.Objective(expr=1e9 * m.worst)
    least = 1e9 * min(max(failures(d, Fraction)) for d in fitting)
    result = solve(m)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least, rel=1e-4, abs=0)


@pytest.mark.usefixtures("both_ways")
@pytest.mark.parametrize("seed", range(8))
def test_fuzzy_goals_on_reliabilities_next_to_one(seed):
    failures, m, fitting = small_failures(seed)
    worst, best = (list(map(float, failures([n] * 4, Fraction))) for n in (0, 2))

    def shortfall(d, j, number):
        return (failures(d, number)[j] - best[j]) / (worst[j] - best[j])

    m.under, m.over = (pyo.Var(range(2), domain=pyo.NonNegativeReals) for _ in "ab")
    m.aim = pyo.Constraint(
        range(2), rule=lambda m, j: shortfall(m.d, j, float) == m.under[j] - m.over[j]
    )
    m.goal = pyo.Objective(expr=sum(m.under[j] / (worst[j] - best[j]) for j in range(2)))
    least = min(
        sum(shortfall(d, j, Fraction) / (worst[j] - best[j]) for j in range(2)) for d in fitting
    )
    result = solve(m)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least, rel=1e-4)


def test_parallel_lines_that_must_both_fail_have_a_reliability_of_zero():
    m = four_subsystems()
    m.money = pyo.Constraint(expr=spent([2, 3, 4, 5], m.d) <= 1)
    system = SYSTEMS["parallel"]([1 - 0.1 ** m.d[i] for i in range(4)])
    m.goal = pyo.Objective(expr=system, sense=pyo.maximize)
    result = solve(m)
    assert (result.status, result.objective, result.bound) == ("optimal", 0, 0)
