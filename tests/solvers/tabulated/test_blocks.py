"""Blocks with rows of their own, and subsystems that are built up by dominance."""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
import selective_plants

from bimaint import build_model, solve
from bimaint.models.redundancy import of_unlike
from bimaint.solvers.tabulated import tabulation


@pytest.mark.parametrize("seed", range(4))
def test_vehicles_that_must_be_fit_for_their_missions(seed):
    rng, vehicles, parts, missions = random.Random(seed), range(4), range(3), range(2)
    q = {key: rng.uniform(0.1, 0.4) for key in itertools.product(vehicles, parts)}
    price = {key: rng.randint(1, 9) for key in q}
    least, needed = [rng.uniform(0.6, 0.95) for _ in missions], [1, 2]

    def reliability(v, d):
        return math.prod(1 - q[v, i] ** (1 + d[i]) for i in parts)

    m = pyo.ConcreteModel()
    m.d = pyo.Var(vehicles, parts, domain=pyo.Integers, bounds=(0, 3))
    m.flies, m.rules = pyo.Var(vehicles, missions, domain=pyo.Binary), pyo.ConstraintList()
    for v in vehicles:
        m.rules.add(sum(m.flies[v, :]) <= 1)
        for k in missions:
            m.rules.add(reliability(v, list(m.d[v, :])) >= least[k] * m.flies[v, k])
    for k in missions:
        m.rules.add(sum(m.flies[:, k]) >= needed[k])
    m.goal = pyo.Objective(expr=sum(price[key] * m.d[key] for key in q))

    def cheapest(v, k):
        fit = (d for d in itertools.product(range(4), repeat=3) if reliability(v, d) >= least[k])
        return min((sum(price[v, i] * d[i] for i in parts) for d in fit), default=math.inf)

    crews = itertools.permutations(vehicles, 3)
    best = min(cheapest(a, 0) + cheapest(b, 1) + cheapest(c, 1) for a, b, c in crews)
    result = solve(m)
    assert (result.status, result.method, result.objective) == ("optimal", "sequential", best)


@pytest.mark.parametrize("k", [1, 2, 5])
def test_eight_components_with_five_actions(k):
    rng = np.random.default_rng(k)
    fails = np.sort(rng.uniform(0.05, 0.9, (8, 6)))[:, ::-1]
    price = np.cumsum(rng.integers(1, 4, (8, 6)), axis=1) * (np.arange(6) > 0)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(8), range(1, 6), domain=pyo.Binary)
    m.one = pyo.Constraint(range(8), rule=lambda m, j: sum(m.x[j, :]) <= 1)
    m.money = pyo.Constraint(expr=sum(int(price[key]) * m.x[key] for key in m.x) <= 30)
    failures = [
        row[0] + sum((row[a] - row[0]) * m.x[j, a] for a in range(1, 6))
        for j, row in enumerate(fails.tolist())
    ]
    m.goal = pyo.Objective(expr=of_unlike(failures, k), sense=pyo.maximize)

    # For each plan within the budget, the chances of 0, 1, ..., k − 1 survivors.
    costs, chances = np.zeros(1), np.eye(k, 1)
    for q, own in zip(fails, price, strict=True):
        one_more = np.vstack([0 * chances[:1], chances[:-1]])
        chances = (chances[..., None] * q + one_more[..., None] * (1 - q)).reshape(k, -1)
        costs = np.add.outer(costs, own).ravel()
        costs, chances = costs[costs <= 30], chances[:, costs <= 30]
    result = solve(m)
    assert (result.status, result.method) == ("optimal", "sequential")
    assert 1 - result.objective == pytest.approx(chances.sum(axis=0).min(), rel=1e-7)


@pytest.mark.parametrize("ages", ["expressions", "variables"])
@pytest.mark.parametrize("seed", range(2))
def test_ages_that_are_carried_over_three_breaks(seed, ages, monkeypatch):
    monkeypatch.setattr(tabulation, "_PLAIN_OPTIONS", 1000)
    rng, parts, breaks = random.Random(seed), range(4), range(3)
    first, price = [rng.uniform(1, 4) for _ in parts], [rng.randint(2, 9) for _ in parts]

    def reliabilities(x, exp, named):
        age = list(first)
        for k in breaks:
            age = [named(j, k, age[j] * (1 - 0.8 * x[j, k])) for j in parts]
            q = [1 - exp((a / 4) ** 2 - ((a + 1) / 4) ** 2) for a in age]
            yield 1 - math.prod(q)
            age = [a + 1 for a in age]

    def variable(j, k, age):
        m.rules.add(m.age[j, k] == age)
        return m.age[j, k]

    def expression(j, k, age):
        return age

    m = pyo.ConcreteModel()
    m.x, m.rules = pyo.Var(parts, breaks, domain=pyo.Binary), pyo.ConstraintList()
    m.age = pyo.Var(parts, breaks, bounds=(0, 10))
    for each in reliabilities(m.x, pyo.exp, variable if ages == "variables" else expression):
        m.rules.add(each >= 0.998)
    m.goal = pyo.Objective(expr=sum(price[j] * m.x[j, k] for j, k in m.x))

    x = dict(zip(m.x, np.array(list(itertools.product((0, 1), repeat=12))).T, strict=True))
    fits = np.min(list(reliabilities(x, np.exp, expression)), axis=0) >= 0.998
    result = solve(m)
    assert result.status == "optimal"
    assert result.objective == sum(price[j] * x[j, k] for j, k in x)[fits].min()


def test_histories_that_are_written_as_polynomials(monkeypatch):
    plant = selective_plants.ageing(2, random.Random(0))
    listed_in_full = solve(build_model(plant, "ageing"))
    monkeypatch.setattr(tabulation, "_PLAIN_OPTIONS", 1000)
    built_up = solve(build_model(plant, "ageing"))
    assert (built_up.status, built_up.method) == ("optimal", "sequential")
    assert built_up.hazard == pytest.approx(listed_in_full.hazard, rel=1e-12)
