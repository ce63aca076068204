"""Every search over outer functions against exact enumeration, on models small enough for that."""

import decimal
import itertools
import math
import random
from dataclasses import replace

import outer_functions as cases
import plant_enumeration as by_hand
import pyomo.environ as pyo
import pytest
from random_plants import random_plant

from bimaint import Follower, ModelError, build_model, solve
from bimaint.solvers import methods
from bimaint.solvers.methods import reply_search
from bimaint.solvers.methods.reply_search import mixed_tables
from bimaint.solvers.tabulated import tabulation
from bimaint.solvers.tabulated.nonseparable import (
    beam,
    graph,
    outcome_search,
    reduction,
    staged_search,
)
from bimaint.solvers.tabulated.nonseparable import solve as searches
from bimaint.structure import parse_structure


def as_if_large(patch, seed):
    """Lower the thresholds, so that a small model takes one of the ways meant for large ones."""
    rng = random.Random(f"way {seed}")
    if rng.random() < 0.1:
        return
    patch.setattr(tabulation, "_PLAIN_OPTIONS", 0)
    patch.setattr(tabulation, "_LARGE_GROUP", 4)
    patch.setattr(graph, "SMALL_TABLE", rng.choice([1, 1, 10]))
    merged, branched, staged = (0, 0, 0), (99, 0, 99), (99, 99, 0)
    limits = rng.choice([merged, branched, staged, (3, 0, 3)])
    patch.setattr(reduction, "FEW_SUMS", limits[0])
    patch.setattr(reduction, "FEW_GROUPS", limits[1])
    patch.setattr(searches, "FEW_SUMS", limits[2])
    patch.setattr(outcome_search, "_MAX_LISTED", rng.choice([2, 8, 30]))
    patch.setattr(outcome_search, "_BOXES_BEFORE_DESCENT", 10)
    patch.setattr(outcome_search, "_DESCENT_STEPS", 3)
    patch.setattr(staged_search, "_FIRST_WORK", rng.choice([30, 3000]))
    patch.setattr(beam, "_LEAST_WIDTH", 1)


def only(patch, *names):
    """`sequential` and `milp` also solve the followers for the certificate."""
    patch.setattr(methods, "_MODULES", ("sequential", "milp", "reply_search"))
    searches = {module: name for module, name in reply_search._SEARCHES.items() if name in names}
    patch.setattr(reply_search, "_SEARCHES", searches)


@pytest.mark.parametrize("seed", [*range(80), 1061])
def test_one_planner(seed, monkeypatch):
    as_if_large(monkeypatch, seed)
    only(monkeypatch)
    case = cases.single_level(seed)
    cases.assert_solved(case, m := case.model(), solve(m))


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_reply_enumeration(seed, pessimistic, monkeypatch):
    as_if_large(monkeypatch, seed)
    only(monkeypatch, "reply_enumeration")
    case = cases.bilevel(seed)
    cases.assert_solved(case, m := case.model(), solve(m, pessimistic=pessimistic), pessimistic)


@pytest.mark.parametrize("method", ["reply_search", "mixed_tables"])
def test_methods_that_take_some_of_the_cases(method, monkeypatch):
    only(monkeypatch, method)
    solved = 0
    for seed in range(25):
        case, pessimistic = cases.bilevel(seed), seed % 2 == 1
        try:
            result = solve(m := case.model(), pessimistic=pessimistic)
        except ModelError:
            continue
        if "reply_search declined" in result.explanation:  # Only the heuristic had a plan.
            continue
        cases.assert_solved(case, m, result, pessimistic)
        solved += 1
    assert solved >= 5


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_allowances_in_a_network(seed, pessimistic, monkeypatch):
    """The leader repairs subsystem 0, and grants each of two crews its time and money."""
    only(monkeypatch, "reply_enumeration")
    plant = cases.Plant(random.Random(seed), 5)
    system, crews = cases.random_system(plant), [(1, 2), (3, 4)]
    rates = [[math.ceil(rate) for rate in each] for each in (plant.time, plant.cost)]
    limits = [int(plant.limit(each)) for each in rates]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), domain=pyo.Integers, bounds=lambda _, i: (0, plant.tops[i]))
    m.grant = pyo.Var(range(2), range(2), domain=pyo.NonNegativeReals)
    m.goal = pyo.Objective(expr=system(plant.reliabilities(m.x.values(), cases.PYOMO)), sense=-1)
    m.budget = pyo.Constraint(
        range(2), rule=lambda m, b: rates[b][0] * m.x[0] + sum(m.grant[:, b]) <= limits[b]
    )
    m.crew = Follower(range(2), variables=lambda m, c: [m.x[i] for i in crews[c]])
    for c, f in m.crew.items():
        f.goal = pyo.Objective(expr=sum(m.x[i] for i in crews[c]), sense=-1)
        f.budget = pyo.ConstraintList()
        for b in range(2):
            f.budget.add(sum(rates[b][i] * m.x[i] for i in crews[c]) <= m.grant[c, b])
    result = solve(m, pessimistic=pessimistic)

    def offers(jobs):
        plans = list(itertools.product(*(range(plant.tops[i] + 1) for i in jobs)))
        usage = {
            y: [sum(r[i] * n for i, n in zip(jobs, y, strict=True)) for r in rates] for y in plans
        }
        found = {}
        for grant in itertools.product(*(range(limit + 1) for limit in limits)):
            fits = [y for y in plans if all(map(int.__le__, usage[y], grant))]
            found.setdefault(tuple(y for y in fits if sum(y) == max(map(sum, fits))), []).append(
                grant
            )
        return found.items()

    def fits(x, first, second):
        grants = itertools.product(first, second)
        return any(
            all(rates[b][0] * x + g[b] + h[b] <= limits[b] for b in (0, 1)) for g, h in grants
        )

    with decimal.localcontext(cases.DIGITS):
        best = max(
            (min if pessimistic else max)(
                system(plant.reliabilities((x, *y, *z), cases.EXACT)) for y in ys for z in zs
            )
            for x in range(plant.tops[0] + 1)
            for ys, first in offers(crews[0])
            for zs, second in offers(crews[1])
            if fits(x, first, second)
        )
        assert result.status == "optimal"
        assert result.hazard == pytest.approx(float(-best.ln()), rel=1e-9, abs=0)


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_bonuses(seed, pessimistic, monkeypatch):
    only(monkeypatch, "mixed_tables")
    if seed % 3 == 0:
        monkeypatch.setattr(mixed_tables, "_MAX_PLANS", 0)
    case = cases.paid_by_bonus(seed, pessimistic)
    cases.assert_solved(case, m := case.model(), solve(m, pessimistic=pessimistic), pessimistic)


@pytest.mark.parametrize("pessimistic", [False, True])
def test_case_by_case(pessimistic, monkeypatch):
    only(monkeypatch, "case_by_case")
    case = cases.paid_by_bonus(2)
    cases.assert_solved(case, m := case.model(), solve(m, pessimistic=pessimistic), pessimistic)


STRUCTURES = (
    "parallel(series({0}, {1}), series({2}, {3}, {4}))",
    "series({0}, vote(2, {1}, {2}, series({3}, {4})))",
    "parallel(series({0}, {1}), series({2}, {3}), series({0}, {4}, {3}), series({2}, {4}, {1}))",
)


def plant_in_a_network(seed, model):
    """With k-of-n, unlike components, floors, a target, and reliabilities of 0 and 1."""
    plant = next(
        p for n in itertools.count(100 * seed) if len((p := random_plant(n, model)).subsystems) == 5
    )
    names = [f'"{s.name}"' for s in plant.subsystems]
    return replace(plant, structure=STRUCTURES[seed % 3].format(*names))


@pytest.mark.parametrize("seed", range(15))
def test_a_plant_with_a_structure(seed, monkeypatch):
    as_if_large(monkeypatch, seed)
    only(monkeypatch)
    plant = plant_in_a_network(seed, "single")
    result = solve(build_model(plant, "single"))
    system, best = parse_structure(plant.structure), None
    for works in itertools.product(*(by_hand.ways(plant, s).values() for s in plant.subsystems)):
        if sum(works, by_hand.nothing(plant)).fits(by_hand.budgets(plant)):
            chance = system.reliability(
                {s.name: w.reliability for s, w in zip(plant.subsystems, works, strict=True)}
            )
            if chance >= max(best or 0, by_hand.exact(plant.target or 0)):
                best = chance
    assert result.status == ("infeasible" if best is None else "optimal")
    assert best is None or result.hazard == pytest.approx(by_hand.hazard(best), rel=1e-7, abs=0)
