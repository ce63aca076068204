"""Sums, minima and risk measures of several products, against enumeration of all plans."""

import itertools
import math
import random

import pyomo.environ as pyo
import pytest
from scenario_models import GOALS, PLANTS, Scenarios

from bimaint import solve
from bimaint.solvers import methods
from bimaint.solvers.tabulated import tabulation
from bimaint.solvers.tabulated.nonseparable import beam, graph, reduction, staged_search
from bimaint.solvers.tabulated.nonseparable import solve as searches


@pytest.fixture
def only_stages(monkeypatch):
    """Let a small model take the way that is meant for large ones, with narrow beams."""
    monkeypatch.setattr(methods, "_MODULES", ("sequential",))
    monkeypatch.setattr(tabulation, "_PLAIN_OPTIONS", 0)
    monkeypatch.setattr(tabulation, "_LARGE_GROUP", 4)
    monkeypatch.setattr(graph, "SMALL_TABLE", 10)
    monkeypatch.setattr(reduction, "FEW_SUMS", 99)
    monkeypatch.setattr(searches, "FEW_SUMS", 0)
    monkeypatch.setattr(searches, "_MAX_SUMS", 0)
    monkeypatch.setattr(staged_search, "_FIRST_WORK", 300)
    monkeypatch.setattr(beam, "_LEAST_WIDTH", 1)


@pytest.mark.usefixtures("only_stages")
@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("goal", GOALS)
def test_against_enumeration(goal, plant):
    rng = random.Random(f"{goal} {plant}")
    case = Scenarios(
        rng, plant, size=5, count=4, budgets=rng.randint(1, 3), cents=rng.random() < 0.5
    )
    result, best = solve(case.model(goal)), case.optimum(goal)
    assert result.status == ("infeasible" if best is None else "optimal"), result.explanation
    assert best is None or result.objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("plant", ["mission", "demand"])
def test_a_plant_too_large_to_list(plant):
    """The worst case is the heaviest load, and that alone is a knapsack problem."""
    case = Scenarios(random.Random(1), plant, size=14, count=5, budgets=2, cents=True)
    worst = solve(case.model("worst"))
    case.loads, case.chances = case.loads[-1:], [1.0]
    hardest = solve(case.model("mean"))
    assert (
        (worst.status, worst.method)
        == (hardest.status, hardest.method)
        == ("optimal", "sequential")
    )
    assert worst.objective == pytest.approx(hardest.objective, rel=1e-6)


def test_repairs_at_a_second_break_depend_on_what_failed():
    rng, parts = random.Random(3), range(5)
    states = list(itertools.product((0, 1), repeat=len(parts)))
    q, cost = [rng.uniform(0.1, 0.3) for _ in parts], [rng.randint(2, 7) for _ in parts]

    def chance(state, x):
        works = [1 - q[i] + 0.7 * q[i] * x[i] for i in parts]
        return math.prod(works[i] if state[i] else 1 - works[i] for i in parts)

    def afterwards(state, y):
        return math.prod(0.6 + 0.3 * state[i] + (0.39 - 0.3 * state[i]) * y[i] for i in parts)

    def spent(x):
        return sum(cost[i] * x[i] for i in parts)

    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(parts, domain=pyo.Binary), pyo.Var(states, parts, domain=pyo.Binary)
    later = {state: [m.y[state, i] for i in parts] for state in states}
    m.first = pyo.Constraint(expr=spent(m.x) <= 11)
    m.second = pyo.Constraint(states, rule=lambda _, *state: spent(later[state]) <= 9)
    m.goal = pyo.Objective(
        expr=sum(chance(s, m.x) * afterwards(s, later[s]) for s in states), sense=-1
    )
    result = solve(m)
    best = {s: max(afterwards(s, y) for y in states if spent(y) <= 9) for s in states}
    optimum = max(sum(chance(s, x) * best[s] for s in states) for x in states if spent(x) <= 11)
    assert (result.status, result.method) == ("optimal", "sequential")
    assert result.objective == pytest.approx(optimum, rel=1e-9)
