"""Integer followers whose rows form a network, and continuous leaders whose optimum is a vertex."""

import itertools
import random
from fractions import Fraction

import pyomo.environ as pyo
import pytest

from bimaint import Follower, ModelError, solve
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.methods import duality
from bimaint.solvers.methods.duality.reformulation import reformulate


@pytest.fixture(autouse=True)
def small_models_too(monkeypatch):
    monkeypatch.setattr(duality, "_FEW_INTEGERS", 0)


def by_duality(m, best):
    result = solve(m, method="kkt", solver="highs")
    if best is None:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.method) == ("optimal", "duality"), result
        assert result.objective == pytest.approx(float(best), abs=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_patients_choose_among_open_clinics(seed):
    """With ties in decimals, a coupling constraint, and two ways of closing a clinic."""
    rng, sites, people = random.Random(seed), range(4), range(3)
    must_go, big = seed % 2, rng.choice([1, 50])
    tenths = [[rng.randint(-3, 2) for _ in sites] for _ in people]
    fee = [[rng.randint(-2, 9) for _ in sites] for _ in people]
    m = pyo.ConcreteModel()
    m.shut = pyo.Var(sites, domain=pyo.Binary)
    m.cuts = pyo.Constraint(expr=sum(m.shut.values()) >= 2)

    def patient(f, i):
        f.at = pyo.Var(sites, domain=pyo.Binary)
        visits = sum(f.at.values())
        f.one = pyo.Constraint(expr=visits == 1 if must_go else visits <= 1)
        f.open = pyo.Constraint(sites, rule=lambda f, j: f.at[j] <= big * (1 - m.shut[j]))
        costs = [0.1 * (cost + 1) - 0.1 if j % 2 else cost / 10 for j, cost in enumerate(tenths[i])]
        f.goal = pyo.Objective(expr=sum(costs[j] * f.at[j] for j in sites))

    m.patient = Follower(people, rule=patient)
    m.beds = pyo.Constraint(expr=sum(f.at[0] for f in m.patient.values()) <= 1)
    fees = sum(fee[i][j] * m.patient[i].at[j] for i in people for j in sites)
    m.goal = pyo.Objective(expr=fees, sense=pyo.maximize)

    values = []
    for shut in itertools.product((0, 1), repeat=4):
        options = [j for j in sites if not shut[j]] + [None] * (not must_go)
        if sum(shut) < 2 or not options:
            continue
        costs = [{j: 0 if j is None else tenths[i][j] for j in options} for i in people]
        replies = [[j for j in options if own[j] == min(own.values())] for own in costs]
        for picks in itertools.product(*replies):
            if picks.count(0) <= 1:
                values.append(sum(fee[i][j] for i, j in enumerate(picks) if j is not None))
    by_duality(m, max(values, default=None))


@pytest.mark.parametrize("seed", range(12))
def test_an_assignment_stays_integer_under_a_coupling_constraint(seed):
    """Half of each of two tied assignments would meet the leader's row, but is no reply."""
    rng, n = random.Random(seed), range(3)
    cost, gain = ({(i, j): rng.randint(0, top) for i in n for j in n} for top in (2, 9))
    m = pyo.ConcreteModel()
    m.fee = pyo.Var(n, domain=pyo.Integers, bounds=(0, 2))
    m.f = f = Follower()
    f.y = pyo.Var(n, n, domain=pyo.Binary)
    f.worker = pyo.Constraint(n, rule=lambda f, i: sum(f.y[i, :]) == 1)
    f.job = pyo.Constraint(n, rule=lambda f, j: sum(f.y[:, j]) == 1)
    paid = sum(m.fee[i] * f.y[i, i] for i in n)
    f.goal = pyo.Objective(expr=paid + sum(cost[k] * f.y[k] for k in cost))
    m.fair = pyo.Constraint(expr=2 * sum(f.y[i, i] for i in n) <= 3)
    m.goal = pyo.Objective(expr=paid + sum(gain[k] * f.y[k] for k in gain), sense=pyo.maximize)

    def total(table, fees, plan):
        return sum(table[i, j] + fees[i] * (i == j) for i, j in enumerate(plan))

    plans, values = list(itertools.permutations(n)), []
    for fees in itertools.product(range(3), repeat=3):
        least = min(total(cost, fees, plan) for plan in plans)
        for plan in plans:
            if total(cost, fees, plan) == least and sum(i == plan[i] for i in n) <= 1:
                values.append(total(gain, fees, plan))
    by_duality(m, max(values, default=None))


def test_an_odd_cycle_is_no_network():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.f = f = Follower()
    f.y = pyo.Var(range(3), domain=pyo.Binary)
    f.pairs = pyo.Constraint(range(3), rule=lambda f, i: f.y[i] + f.y[(i + 1) % 3] <= 1)
    f.goal = pyo.Objective(expr=sum(f.y.values()) + 0.5 * m.x * f.y[0], sense=pyo.maximize)
    m.goal = pyo.Objective(expr=f.y[1] + m.x, sense=pyo.maximize)
    with pytest.raises(ModelError, match="its rows form no network"):
        solve(m, method="kkt", solver="highs")


@pytest.mark.parametrize("budget", [1, 2, 1.5])
@pytest.mark.parametrize("seed", range(4))
def test_the_worst_demand_lies_at_a_vertex(seed, budget):
    """Robust planning: demands rise within a budget, and are met from a shared stock or bought."""
    rng, n = random.Random(seed), range(4)
    usual, rise, price = ([rng.randint(2, 9) for _ in n] for _ in range(3))
    m = pyo.ConcreteModel()
    m.extra = pyo.Var(n, bounds=lambda m, j: (0, rise[j]))
    m.budget = pyo.Constraint(expr=sum(m.extra[j] / rise[j] for j in n) <= budget)
    m.f = f = Follower()
    f.sent = pyo.Var(n, domain=pyo.NonNegativeReals)
    f.bought = pyo.Var(n, bounds=lambda f, j: (0, usual[j] + rise[j] if seed % 2 else None))
    f.met = pyo.Constraint(n, rule=lambda f, j: f.sent[j] + f.bought[j] >= usual[j] + m.extra[j])
    f.stock = pyo.Constraint(expr=sum(f.sent.values()) <= 20)
    cost = sum(f.sent[j] + price[j] * f.bought[j] for j in n)
    f.goal, m.goal = pyo.Objective(expr=cost), pyo.Objective(expr=cost, sense=pyo.maximize)

    def least_cost(shares):
        stock, total = 20, 0
        for j in sorted(n, key=lambda j: -price[j]):
            demand = usual[j] + rise[j] * shares[j]
            sent = min(stock, demand)
            stock, total = stock - sent, total + sent + price[j] * (demand - sent)
        return total

    grid = itertools.product([Fraction(k, 4) for k in range(5)], repeat=4)
    by_duality(m, max(least_cost(shares) for shares in grid if sum(shares) <= budget))
    assert all(part.is_replaced for part in reformulate(read(analyse(m)), Run()).parts)
