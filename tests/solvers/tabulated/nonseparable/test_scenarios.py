"""Sums, minima and risk measures of several products, against enumeration of all plans."""

import random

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
def test_against_enumeration(goal, plant, seed=0):
    rng = random.Random(f"{goal} {plant} {seed}")
    case = Scenarios(
        rng, plant, size=5, count=4, budgets=rng.randint(1, 3), cents=rng.random() < 0.5
    )
    result, best = solve(case.model(goal)), case.optimum(goal)
    assert result.status == ("infeasible" if best is None else "optimal"), result.explanation
    assert best is None or result.objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("plant", ["mission", "demand"])
def test_a_plant_too_large_to_list(plant):
    """No beam is cut short: a worst case over one scenario's copies is that scenario's optimum."""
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
