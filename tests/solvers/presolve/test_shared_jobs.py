"""Counting like jobs together, against every way to share them out."""

import itertools
import math
import random

import pyomo.environ as pyo
import pytest

from bimaint import solve
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.form.reading import read
from bimaint.solvers.presolve.shared_jobs import count_like_jobs

JOBS, WORKERS = range(6), range(2)


def crew(seed, writing):
    """Return a model of six jobs of up to three kinds, and its optimum by enumeration."""
    rng = random.Random(seed)
    kinds = [[(rng.randint(1, 4), rng.randint(0, 2)) for _ in WORKERS] for _ in range(3)]
    if seed % 2:  # Each kind is shorter than the next for everyone.
        kinds = [[(length * (2 + w), 0) for w in WORKERS] for length in (1, 2, 3)]
    loads = [rng.choice(kinds) for _ in JOBS]
    price, fails = [rng.randint(11, 49) for _ in JOBS], [rng.uniform(0.1, 0.5) for _ in JOBS]
    wage, shift = [rng.randint(1, 9) for _ in WORKERS], rng.randint(4, 12)
    money, least = rng.randint(60, 220), seed % 3

    def rules(by, unit):
        hours = [sum(loads[j][w][0] * by[j, w] for j in JOBS) for w in WORKERS]
        cost = sum((price[j] + wage[w] * loads[j][w][0]) / unit * by[j, w] for j, w in by)
        yield from (each <= shift for each in hours)
        yield cost <= money / unit
        yield sum((1 + loads[j][w][1]) * by[j, w] for j, w in by) <= 9
        if least and writing != "at least":
            yield sum(by[j, 0] for j in JOBS) >= least

    def reliability(done):
        failures = [fails[j] * (1 - 0.9 * done[j]) for j in JOBS]
        return math.prod(1 - failures[j] * failures[j + 1] for j in JOBS[::2])

    m = pyo.ConcreteModel()
    m.by, m.rules = pyo.Var(JOBS, WORKERS, domain=pyo.Binary), pyo.ConstraintList()
    done = shares = [sum(m.by[j, :]) for j in JOBS]
    if writing != "no total":
        done = m.done = pyo.Var(JOBS, domain=pyo.Binary)
    for j in JOBS:
        if writing == "equal":
            m.rules.add(shares[j] == done[j])
        else:
            m.rules.add(shares[j] <= 1 if writing == "no total" else done[j] <= shares[j])
    for rule in rules(dict(m.by.items()), 10):
        m.rules.add(rule)
    m.goal = pyo.Objective(expr=reliability(done), sense=pyo.maximize)

    values = []
    for plan in itertools.product([None, *WORKERS], repeat=len(JOBS)):
        if all(rules({(j, w): int(plan[j] == w) for j in JOBS for w in WORKERS}, 1)):
            values.append(reliability([worker is not None for worker in plan]))
    return m, max(values, default=None)


@pytest.mark.parametrize("writing", ["equal", "at least", "no total"])
@pytest.mark.parametrize("seed", range(12))
def test_counted_jobs_match_enumeration(seed, writing):
    m, best = crew(seed, writing)
    form = read(analyse(m))
    counted = count_like_jobs(form)
    assert len(counted.form.symbols) <= len(JOBS) + 3 * len(WORKERS)
    assert counted.form is not form
    result = solve(m)
    assert result.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        assert result.objective == pytest.approx(best, rel=1e-12)
        point = counted.project(form.symbols.current_point())
        with counted.form.symbols.at(point):
            assert pyo.value(counted.form.objective.expression) == pytest.approx(best, rel=1e-12)


def test_workers_whose_repairs_differ_in_quality_stay_apart():
    m, _ = crew(1, "no total")
    m.goal.set_value(m.goal.expr * math.prod(1 - 0.01 * m.by[j, 0] for j in JOBS))
    form = read(analyse(m))
    assert count_like_jobs(form).form is form
