"""Many followers are checked together, and yet each to its own tolerance."""

import itertools
import random
from fractions import Fraction

import pyomo.environ as pyo
import pytest

from bimaint import Follower
from bimaint.solvers import certificate
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.portfolio import solve_uncertified

COUNT = 30


def examined(model):
    """Return the certificate, the improved point's certificate, and how many were solved alone."""
    problem, alone = analyse(model), []

    def counting(form, run):
        alone.append(form)
        return solve_uncertified(form, run)

    point = problem.variables.current_point()
    found, improved = certificate.examine(problem, point, Run(subsolver=counting), 1e-6)
    count = len(alone)
    return found, certificate.certify(problem, improved, Run(subsolver=counting)), count


def with_followers(rule, *, level=1, domain=pyo.Integers, count=COUNT):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=domain, bounds=(0, 100), initialize=level)
    model.goal = pyo.Objective(expr=model.x)
    model.f = Follower(range(count), rule=lambda f, i: rule(f, i, model.x))
    return model


@pytest.mark.parametrize("seed", range(8))
def test_knapsack_followers_are_judged_as_enumeration_judges_them(seed):
    rng, truth = random.Random(seed), []
    step = Fraction(1, 10 ** (seed % 3))

    def knapsack(f, i, x):
        worth, weight = ([rng.randint(1, 12) * step for _ in range(5)] for _ in range(2))
        room, scale = rng.randint(5, 25) * step, Fraction(10) ** rng.randint(-3, 3)
        plans = itertools.product(range(2), range(2), range(2), range(3), range(3))

        def total(numbers, plan):
            return sum(a * b for a, b in zip(numbers, plan, strict=True))

        fitting = [plan for plan in plans if total(weight, plan) <= room and plan[0] <= plan[1]]
        ranked = sorted(fitting, key=lambda plan: -total(worth, plan))
        taken = ranked[min(len(ranked) - 1, rng.choice([0, 0, 1, 5]) * (seed >= 3))]
        truth.append([scale * total(worth, plan) for plan in (taken, ranked[0])])
        f.y = pyo.Var(range(5), domain=pyo.Integers, bounds=lambda f, j: (0, 1 + j // 3))
        f.y.set_values(dict(enumerate(taken)))
        f.room = pyo.Constraint(expr=total(map(float, weight), f.y.values()) <= float(room) * x)
        f.order = pyo.Constraint(expr=f.y[0] <= f.y[1])
        gain = total([float(scale * each) for each in worth], f.y.values())
        f.goal = pyo.Objective(expr=gain, sense=pyo.maximize)

    found, repaired, alone = examined(with_followers(knapsack))
    assert [reply.holds for reply in found.replies] == [own == best for own, best in truth]
    assert [reply.best for reply in found.replies] == pytest.approx([best for _, best in truth])
    assert repaired.holds
    assert alone <= 2


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("is_best", [True, False])
def test_a_small_follower_is_not_hidden_by_large_ones(domain, is_best):
    def buyer(f, i, x):
        f.y = pyo.Var(range(2), domain=domain, bounds=(0, None), initialize={0: 1, 1: 0})
        f.need = pyo.Constraint(expr=f.y[0] + f.y[1] >= x)
        other = 0.9999 if i == 7 and not is_best else 1.0001
        f.goal = pyo.Objective(expr=(1e-8 if i == 7 else 1e8) * (f.y[0] + other * f.y[1]))

    found, repaired, alone = examined(with_followers(buyer))
    assert [i for i, reply in enumerate(found.replies) if not reply.holds] == [7] * (not is_best)
    assert repaired.holds
    assert alone == (not is_best)


def test_a_penalty_that_is_paid_anyway_hides_no_gain():
    def payer(f, i, x):
        f.short = pyo.Var(bounds=(0, None), initialize=1)
        f.y = pyo.Var(bounds=(0, 1), initialize=int(i != 3))
        f.need = pyo.Constraint(expr=f.short >= x)
        f.goal = pyo.Objective(expr=1e9 * f.short - f.y)

    found, _, _ = examined(with_followers(payer))
    assert [reply.follower for reply in found.replies if not reply.holds] == ["f[3]"]


@pytest.mark.parametrize("count", [1, COUNT])
@pytest.mark.parametrize(
    ("price", "holds"), [(83 + 6e-12, True), (83 - 6e-12, True), (83.01, False)]
)
def test_a_tie_survives_the_noise_in_a_price(count, price, holds):
    def customer(f, i, x):
        f.buy = pyo.Var(range(2), domain=pyo.Binary, initialize={0: 1 - i % 2, 1: 1})
        surplus = (83 - x) * f.buy[0] + 50 * f.buy[1]
        f.goal = pyo.Objective(expr=surplus, sense=pyo.maximize)

    model = with_followers(customer, level=price, domain=pyo.Reals, count=count)
    assert examined(model)[0].holds == holds


def test_a_limit_that_is_an_integer_but_for_noise_allows_that_integer():
    def taker(f, i, x):
        f.y = pyo.Var(domain=pyo.NonNegativeIntegers, initialize=2)
        f.most = pyo.Constraint(expr=f.y <= x)
        f.goal = pyo.Objective(expr=-f.y)

    found, _, _ = examined(with_followers(taker, level=3 - 1e-11, domain=pyo.Reals))
    assert [reply.best for reply in found.replies] == [-3] * COUNT


@pytest.mark.parametrize("error", [0, 0.05])
def test_one_linearisation_proves_a_convex_reply(error):
    def driver(f, i, x):
        # Both roads take equally long with 1 on the first and 2 on the second.
        shift = error * (i == 5)
        f.v = pyo.Var(range(2), bounds=(0, None), initialize={0: 1 + shift, 1: 2 - shift})
        f.free = pyo.Var(initialize=i + 1e-11)
        f.all = pyo.Constraint(expr=f.v[0] + f.v[1] == 3 * x)
        time = 16 * f.v[0] ** 5 / 5 + f.v[1] ** 5 / 5
        f.goal = pyo.Objective(expr=time + (f.free - i) ** 2)

    found, _, alone = examined(with_followers(driver))
    assert [i for i, reply in enumerate(found.replies) if not reply.holds] == [5] * bool(error)
    assert alone == bool(error)


def test_a_stationary_point_of_a_follower_that_is_not_convex_is_not_believed():
    def climber(f, i, x):
        f.y = pyo.Var(bounds=(-1, 2), initialize=-1)
        f.goal = pyo.Objective(expr=x * f.y**2, sense=pyo.maximize)

    found, _, _ = examined(with_followers(climber, count=2))
    assert [reply.best for reply in found.replies] == pytest.approx([4, 4])


def test_a_gain_without_end_is_not_taken_for_noise():
    def hoarder(f, i, x):
        f.y = pyo.Var(range(2), bounds=(0, None), initialize=0)
        f.cover = pyo.Constraint(expr=f.y[0] <= f.y[1])
        f.goal = pyo.Objective(expr=f.y[1] - (1.00001 if i == 2 else 1) * f.y[0])

    found, _, _ = examined(with_followers(hoarder))
    assert [reply.follower for reply in found.replies if not reply.holds] == ["f[2]"]


@pytest.mark.parametrize("wrong", [None, 4])
def test_each_market_has_its_own_price(wrong):
    def market(f, i, x):
        size = 10.0 ** (i % 5 - 2)
        f.made = pyo.Var(range(2), bounds=(0, 2), initialize={0: 2, 1: 1})
        f.demand = pyo.Constraint(expr=sum(f.made.values()) == 3 * x)
        f.goal = pyo.Objective(expr=size * (f.made[0] + 7 * f.made[1]))
        f.price(f.demand).value = 7 * size * (1.001 if i == wrong else 1)

    model = with_followers(market)
    model.goal.expr += sum(f.price(f.demand) for f in model.f.values())
    found, _, alone = examined(model)
    assert [v.name for v in found.violations] == ["the prices of f[4]"] * (wrong is not None)
    assert alone == 0
