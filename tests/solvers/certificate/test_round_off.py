"""The certificate forgives round-off and no more, against exact fractions of the typed decimals."""

import math
import random
from fractions import Fraction

import pyomo.environ as pyo
import pytest

from bimaint import Follower, certify

SYSTEMS = {
    "series": lambda q, n: math.prod(1 - a**k for a, k in zip(q, n, strict=True)),
    "parallel": lambda q, n: 1 - math.prod(a**k for a, k in zip(q, n, strict=True)),
    "paths": lambda q, n: 1 - q[0] ** n[0] + q[0] ** n[0] * (1 - q[1] ** n[1]) * (1 - q[2] ** n[2]),
}
WRITINGS = {
    "R": lambda works: works,
    "failure": lambda works: works - 1,
    "percent": lambda works: 100 * works,
    "profit": lambda works: 5000 * works - 1000,
}


def plan(counts):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(len(counts)), domain=pyo.Integers, initialize=dict(enumerate(counts)))
    m.goal = pyo.Objective(expr=sum(m.n.values()))
    return m


@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("system", SYSTEMS)
def test_a_target_that_is_met_exactly_holds_and_a_higher_one_fails(system, writing):
    rng, written = random.Random(system + writing), WRITINGS[writing]
    for _ in range(15):
        typed = rng.choices(["0.7", "0.85", "0.9", "0.95", "0.99", "0.999", "0.9999"], k=3)
        counts = [rng.randint(1, 2) for _ in typed]
        exact = SYSTEMS[system]([1 - Fraction(r) for r in typed], counts)
        if 1 - exact < 1e-15:
            continue  # Such a target cannot be typed.
        higher = exact + (1 - exact) / 10**9 + Fraction(0 if writing == "failure" else 1e-14)
        for target, holds in (exact, True), (higher, False):
            m = plan(counts)
            works = SYSTEMS[system]([1 - float(r) for r in typed], list(m.n.values()))
            m.target = pyo.Constraint(expr=written(works) >= float(written(target)))
            assert certify(m).holds == holds, (typed, counts)


@pytest.mark.parametrize(("limit", "holds"), [(1e-42, True), (0.9999999e-42, False)])
def test_a_tiny_limit_on_a_folded_failure_probability(limit, holds):
    m = plan([3, 4])
    m.risk = pyo.Constraint(expr=math.prod((1 - 0.999999) ** n for n in m.n.values()) <= limit)
    assert certify(m).holds == holds


@pytest.mark.parametrize(("limit", "holds"), [(0.007, True), (0.0069999999, False)])
def test_a_folded_coefficient(limit, holds):
    m = plan([700])
    m.risk = pyo.Constraint(expr=(1 - 0.99999) * m.n[0] == limit)
    assert certify(m).holds == holds


@pytest.mark.parametrize("digits", [3, 5, 7, 9, 12])
@pytest.mark.parametrize(("share", "holds"), [(1, True), (0.99, False), (0, False)])
def test_a_small_failure_probability_is_no_noise_of_a_continuous_variable(digits, share, holds):
    m = plan([digits, 1])
    m.worst = pyo.Var(bounds=(0, 1), initialize=share * 10.0**-digits)
    m.risk = pyo.Constraint(expr=m.worst >= 1 - (1 - 0.1 ** m.n[0]) * (1 - 1e-20 ** m.n[1]))
    assert certify(m).holds == holds


@pytest.mark.parametrize(("short", "holds"), [(0, True), (2e-4, False)])
def test_a_membership_row(short, holds):
    m = plan([6])
    worst, span = 1 - 0.02**5, 0.02**5 - 0.02**8
    lacks = 1 - (1 - Fraction("0.02") ** 6 - Fraction(worst)) / Fraction(span)
    m.under = pyo.Var(domain=pyo.NonNegativeReals, initialize=float(lacks) - short)
    m.aim = pyo.Constraint(expr=(1 - 0.02 ** m.n[0] - worst) / span + m.under >= 1)
    assert certify(m).holds == holds


PROFITS = {
    "break even": (lambda x, y: 0.1 * x * y - 0.3 * y, {0, 1, 2, 3, 4}),
    "folded": (lambda x, y: (1 - 0.99999) * x * y - 0.00003 * y, {0, 1, 2, 3, 4}),
    "wear": (lambda x, y: 0.5 * x * y - 0.3 * y**2, {2, 3}),
    "nearly even": (lambda x, y: 0.1 * x * y - 0.2999999999 * y, {4}),
    "spares": (lambda x, y: (1 - (1 - 0.99999999999) ** y) * (1 - 1e-11 ** (x + 2 - y)), {2, 3}),
}


@pytest.mark.parametrize("name", PROFITS)
def test_replies_that_tie_as_typed_are_best_and_no_others(name):
    profit, best = PROFITS[name]
    m = plan([3])
    m.firm = Follower()
    m.firm.y = pyo.Var(domain=pyo.Integers, bounds=(0, 4))
    m.firm.profit = pyo.Objective(expr=profit(m.n[0], m.firm.y), sense=pyo.maximize)
    for m.firm.y.value in range(5):
        assert certify(m).holds == (m.firm.y.value in best), m.firm.y.value


@pytest.mark.parametrize(("share", "holds"), [(1, True), (1 - 1e-9, False)])
def test_the_failure_probability_of_a_long_series(share, holds):
    counts = [6 + j % 3 for j in range(45)]
    m, exact = plan(counts), 1 - math.prod(1 - Fraction("0.01") ** n for n in counts)
    works = math.prod(1 - 0.01**n for n in m.n.values())
    m.risk = pyo.Constraint(expr=1 - works <= share * float(exact))
    assert certify(m).holds == holds


@pytest.mark.parametrize("digits", [3, 7, 9, 11])
@pytest.mark.parametrize("as_target", [False, True])
@pytest.mark.parametrize(("share", "holds"), [(1, True), (0.99, False), (0, False)])
def test_nor_is_one_that_depends_on_a_continuous_variable(digits, as_target, share, holds):
    m = plan([digits, digits])
    m.effort = pyo.Var(bounds=(0, 5), initialize=1)
    works = (1 - 0.1 ** m.n[0]) * (1 - 0.1 ** m.n[1] * pyo.exp(-m.effort))
    allowed = share * 0.1**digits * (1 + math.exp(-1))
    m.worst = pyo.Var(bounds=(0, None), initialize=allowed)
    m.risk = pyo.Constraint(expr=works >= 1 - allowed if as_target else m.worst >= 1 - works)
    assert certify(m).holds == holds
