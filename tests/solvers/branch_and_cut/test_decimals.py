"""Limits that are met exactly and exact ties, against fractions of the decimals as typed."""

import itertools
import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pyomo.environ as pyo
import pytest

from bimaint import Follower, Status, solve

POINTS = list(itertools.product(range(4), repeat=4))
WAYS_OF_TYPING = {
    "decimal": float,
    "product": lambda number: float(10 * number) * 0.1,
    "difference": lambda number: float(number + 1) - 1,
}


@pytest.fixture(autouse=True)
def no_other_method(monkeypatch):
    monkeypatch.setattr("bimaint.solvers.methods._MODULES", ("milp", "branch_and_cut"))


def dot(weights, values):
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def excess_cost(costs, rows, own_costs=None, typed=float):
    """Return by how much our plan misses the best. With `own_costs`, a follower has two columns."""
    m = pyo.ConcreteModel()
    m.f = f = Follower() if own_costs else pyo.Block()
    m.x, f.y = (pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 3)) for _ in range(2))
    columns, f.rows = [*m.x.values(), *f.y.values()], pyo.ConstraintList()
    for weights, limit in rows:
        f.rows.add(dot(map(typed, weights), columns) <= typed(limit))
    m.goal = pyo.Objective(expr=dot(map(typed, costs), columns))
    plans = [x for x in POINTS if all(dot(weights, x) <= limit for weights, limit in rows)]
    if own_costs:
        f.goal = pyo.Objective(expr=dot(map(typed, own_costs), columns[2:]))
        plans.sort(key=lambda x: dot(own_costs, x[2:]), reverse=True)
        least = {x[:2]: dot(own_costs, x[2:]) for x in plans}
        plans = [x for x in plans if dot(own_costs, x[2:]) == least[x[:2]]]
    assert solve(m).status is Status.OPTIMAL
    plan = tuple(column.value for column in columns)
    assert plan in plans
    return dot(costs, plan) - min(dot(costs, x) for x in plans)


def edge_case(seed):
    rng = random.Random(seed)
    unit = Fraction(1, rng.choice([10, 1000, 10**5]))
    costs, own, *matrix = (
        [rng.choice([-1, 1]) * rng.randint(1, 9) * unit for _ in range(4)] for _ in range(4)
    )
    tight = rng.choice(POINTS)
    rows = [(weights, dot(weights, tight)) for weights in matrix]
    return costs, rows, [own[0], own[0] * rng.randint(1, 3)]


@pytest.mark.parametrize("way", WAYS_OF_TYPING)
@pytest.mark.parametrize("bilevel", [False, True])
def test_exact_limits_and_ties(way, bilevel):
    for seed in range(12):
        costs, rows, own = edge_case(seed)
        assert excess_cost(costs, rows, own if bilevel else None, WAYS_OF_TYPING[way]) == 0, seed


def test_costs_that_differ_in_the_tenth_digit():
    for seed in range(20):
        rng = random.Random(seed)
        costs = [1 + Fraction(rng.randint(-9, 9), 10**10) for _ in range(4)]
        rows = [([rng.randint(1, 9) for _ in range(4)], 40), ([-1] * 4, -4)]
        assert excess_cost(costs, rows) == 0, seed


def test_branch_and_cut_runs_in_several_threads():
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(lambda seed: excess_cost(*edge_case(seed)), range(12))) == {0}
