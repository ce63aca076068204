"""The primal heuristic against enumeration, and its turns beside a method that never pauses."""

import itertools
import math
import random
import sys

import pyomo.environ as pyo
import pytest

from bimaint import Follower, ModelError, build_model, read_plant, solve
from bimaint.data import sample
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.methods import methods
from bimaint.solvers.portfolio import primal_heuristic


@pytest.fixture
def in_place_of_the_methods(monkeypatch):
    """Give the whole model to `prepare` alone. Helping solves keep the real methods."""
    monkeypatch.setattr(primal_heuristic, "_FINAL_SECONDS", 60)

    def declining(*_):
        raise Declined("the heuristic is being tried on its own")

    def install(prepare=declining):
        only = Method(name="scripted", family="exact", summary="", solvers=(), prepare=prepare)
        turns = itertools.chain([lambda: [only]], itertools.repeat(methods))
        monkeypatch.setattr("bimaint.solvers.portfolio.scheduler.methods", lambda: next(turns)())

    return install


def shocks(seed):
    """Three pairs in series under a common shock, with crews. The first pair has failed."""
    rng, units = random.Random(seed), range(6)
    up = [[0.0 if u < 2 else rng.uniform(0.5, 0.7), rng.uniform(0.7, 0.85), 0.95] for u in units]
    hours = [[0, rng.randint(1, 3), rng.randint(3, 5)] for _ in units]

    def chance(p):
        def series(share):
            return math.prod(1 - (1 - share * p[u]) * (1 - share * p[u + 1]) for u in (0, 2, 4))

        return 0.8 * series(1) + 0.2 * series(0.6)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(units, range(3), domain=pyo.Binary)
    m.by = pyo.Var(units, range(3), range(2), domain=pyo.Binary)
    m.one = pyo.Constraint(units, rule=lambda m, u: sum(m.x[u, :]) == 1)
    m.done = pyo.Constraint(m.x.index_set(), rule=lambda m, u, a: sum(m.by[u, a, :]) == m.x[u, a])
    m.shift = pyo.Constraint(
        range(2), rule=lambda m, w: sum(hours[u][a] * m.by[u, a, w] for u, a in m.x) <= 6
    )
    p = [sum(up[u][a] * m.x[u, a] for a in range(3)) for u in units]
    m.goal = pyo.Objective(expr=chance(p), sense=pyo.maximize)

    def fits(plan):
        jobs = [hours[u][a] for u, a in enumerate(plan)]
        shares = itertools.product(*[(0, job) for job in jobs])
        return any(sum(jobs) - 6 <= sum(share) <= 6 for share in shares)

    plans = filter(fits, itertools.product(range(3), repeat=6))
    return m, max(chance([up[u][a] for u, a in enumerate(plan)]) for plan in plans)


def outages(seed):
    """Three units are each out in one of three weeks, whose markets buy the cheapest power."""
    rng, three = random.Random(seed), range(3)
    load, dirt = [rng.randint(4, 9) for _ in three], [rng.randint(1, 9) for _ in range(4)]
    m = pyo.ConcreteModel()
    m.out = pyo.Var(three, three, domain=pyo.Binary)
    m.once = pyo.Constraint(three, rule=lambda m, g: sum(m.out[g, :]) == 1)

    def market(f, t):
        f.p = pyo.Var(range(4), bounds=(0, 9))
        f.up = pyo.Constraint(three, rule=lambda f, g: f.p[g] <= 3 * (1 - m.out[g, t]))
        f.met = pyo.Constraint(expr=sum(f.p.values()) == load[t])
        f.goal = pyo.Objective(expr=sum((1 + g) * f.p[g] for g in f.p))

    m.market = Follower(three, rule=market)
    m.goal = pyo.Objective(expr=sum(dirt[g] * f.p[g] for f in m.market.values() for g in f.p))

    def emitted(weeks, t):
        supply = [dirt[g] for g in three if weeks[g] != t for _ in three] + [dirt[3]] * 9
        return sum(supply[: load[t]])

    schedules = itertools.product(three, repeat=3)
    return m, min(sum(emitted(weeks, t) for t in three) for weeks in schedules)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("build", [shocks, outages])
def test_it_finds_the_optimum_of_a_model_that_no_method_takes(in_place_of_the_methods, build, seed):
    model, best = build(seed)
    in_place_of_the_methods()
    result = solve(model)
    assert (result.status, result.method) == ("feasible", "local_search")
    assert result.objective == pytest.approx(best)
    assert best <= result.bound <= 1 if build is shocks else result.bound <= best


@pytest.mark.parametrize("settings", [{"method": "exact"}, {"pessimistic": True}])
def test_a_refusal_stands_where_a_proof_was_asked_for(in_place_of_the_methods, settings):
    in_place_of_the_methods()
    with pytest.raises(ModelError, match="cannot solve this model"):
        solve(outages(0)[0], **settings)


def test_a_method_that_never_pauses_is_given_a_cutoff(in_place_of_the_methods, monkeypatch, capfd):
    def waiting(form, run):
        def search():
            while run.submit(None) is None:
                run.check()
            run.watch._due = 0
            run.progress("waiting")
            return Outcome()

        return search

    monkeypatch.setattr(primal_heuristic, "_FIRST_SECONDS", 0.05)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    in_place_of_the_methods(waiting)
    assert solve(outages(0)[0], method="exact", time_limit=30).status == "feasible"
    shown = capfd.readouterr().err
    assert " s  best " in shown and "  bound 0  waiting" in shown


def test_a_probability_of_a_continuous_choice_has_a_bound_below_1(in_place_of_the_methods):
    m = pyo.ConcreteModel()
    m.age = pyo.Var(range(2), bounds=(0, 30))
    m.money = pyo.Constraint(expr=sum(m.age.values()) >= 20)
    fails = [1 - pyo.exp((age / 40) ** 2 - ((age + 8) / 40) ** 2) for age in m.age.values()]
    m.goal = pyo.Objective(expr=1 - math.prod(fails), sense=pyo.maximize)
    in_place_of_the_methods()
    result = solve(m)
    assert result.objective == pytest.approx(1 - math.expm1(-0.04) * math.expm1(-0.24), rel=1e-4)
    assert result.objective < result.bound < 1


def test_running_first_changes_neither_the_plan_nor_the_methods_name(monkeypatch):
    def answer():
        result = solve(build_model(read_plant(sample("paper_case1.dat")), "priority"))
        return result.status, result.method, result.values

    def search_at_once(heuristic, _):
        heuristic.finish()
        assert heuristic._pool.best.is_heuristic

    usual = answer()
    monkeypatch.setattr(primal_heuristic.PrimalHeuristic, "search_in", search_at_once)
    assert answer() == usual
