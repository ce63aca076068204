"""Failure probabilities down to 1e-12 beside a continuous variable, against a closed form."""

import math
import random
from itertools import product

import pyomo.environ as pyo
import pytest

from bimaint import solve

MOST_EFFORT = 3


def plant(seed, digits):
    """Two subsystems in series get spares. Effort t lowers the second's failures by exp(−t)."""
    rng = random.Random(f"{seed} {digits}")
    chances = [rng.choice([0.05, 0.1, 0.2, 0.3]) for _ in range(2)]
    working = [math.floor(digits / -math.log10(q)) for q in chances]
    prices = [rng.randint(5, 40) / 10 for _ in range(2)]
    m = pyo.ConcreteModel()
    m.spares = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, 3))
    m.effort = pyo.Var(bounds=(0, MOST_EFFORT))
    first, second = (chances[i] ** (working[i] + m.spares[i]) for i in (0, 1))
    m.works = pyo.Expression(expr=(1 - first) * (1 - second * pyo.exp(-m.effort)))
    m.cost = pyo.Expression(expr=sum(prices[i] * m.spares[i] for i in (0, 1)) + m.effort)
    # For each choice of spares: their price, and a and b in the failure probability a + b exp(−t).
    choices = []
    for spares in product(range(4), repeat=2):
        a, b = (chances[i] ** (working[i] + spares[i]) for i in (0, 1))
        choices.append((sum(prices[i] * spares[i] for i in (0, 1)), a, b * (1 - a)))
    return m, choices


def least_cost_with_loss(choices, loss):
    def total(price, a, b):
        effort = min(max(math.log(loss * b), 0), MOST_EFFORT)
        return price + effort + loss * (a + b * math.exp(-effort))

    return min(total(*choice) for choice in choices)


def check(m, best, digits):
    result = solve(m)
    assert result.status == "optimal", result
    # The model's own 1 − R holds 16 digits.
    assert result.objective == pytest.approx(best, rel=1e-4 + 10.0 ** (digits - 14))


CASES = pytest.mark.parametrize(("seed", "digits"), list(product(range(2), (3, 7, 9))))


@CASES
def test_a_loss_on_failure(seed, digits):
    m, choices = plant(seed, digits)
    loss = 30 * 10.0**digits
    m.goal = pyo.Objective(expr=m.cost + loss * (1 - m.works))
    check(m, least_cost_with_loss(choices, loss), digits)


@CASES
def test_a_variable_for_the_failure_probability(seed, digits):
    m, choices = plant(seed, digits)
    loss = 30 * 10.0**digits
    m.risk = pyo.Var(bounds=(0, None))
    m.covers = pyo.Constraint(expr=m.risk >= 1 - m.works)
    m.goal = pyo.Objective(expr=m.cost + loss * m.risk)
    check(m, least_cost_with_loss(choices, loss), digits)


@CASES
def test_a_target(seed, digits):
    m, choices = plant(seed, digits)
    allowed = 0.2 * 10.0**-digits
    m.target = pyo.Constraint(expr=1 - m.works <= allowed)
    m.goal = pyo.Objective(expr=m.cost)
    efforts = [(price, math.log(b / (allowed - a))) for price, a, b in choices if a < allowed]
    check(m, min(price + max(t, 0) for price, t in efforts if t <= MOST_EFFORT), digits)


@pytest.mark.parametrize("digits", [4, 10, 12, 14])
def test_a_target_that_is_met_exactly(digits):
    """One spare of 0.99 meets it, as typed. The effort keeps it from the tables."""
    m = pyo.ConcreteModel()
    m.spares, m.effort = pyo.Var(domain=pyo.Integers, bounds=(0, 3)), pyo.Var(bounds=(0, 1))
    works = 1 - (1 - 0.99) ** (digits // 2 - 1 + m.spares)
    m.target = pyo.Constraint(expr=works >= float("0." + "9" * digits))
    m.goal = pyo.Objective(expr=m.spares + pyo.exp(m.effort * m.spares))
    result = solve(m)
    assert (result.method, result.status) == ("minlp", "optimal")
    assert result.objective == pytest.approx(2)


def test_a_target_of_1e_42_gives_no_false_bound():
    m = pyo.ConcreteModel()
    m.effort = pyo.Var([0, 1], bounds=(0, 40))
    m.target = pyo.Constraint(expr=1e-6 ** (1 + m.effort[0]) * 1e-6 ** (1 + m.effort[1]) <= 1e-42)
    m.goal = pyo.Objective(expr=2 * m.effort[0] + 3 * m.effort[1])
    result = solve(m, solver="scip")
    assert result.status != "infeasible"
    assert result.bound is None or result.bound <= 10.0001


def test_a_probability_that_scip_cannot_see_gives_no_bound():
    m = pyo.ConcreteModel()
    m.age = pyo.Var(bounds=(0, 1))
    m.target = pyo.Constraint(expr=(1 - pyo.exp(-m.age)) ** 3 <= 1e-12)
    m.goal = pyo.Objective(expr=m.age, sense=pyo.maximize)
    result = solve(m, solver="scip")
    assert result.bound == 1  # That is only the bound of the variable.
    assert "target depends on differences too small" in result.message
