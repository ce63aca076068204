"""A formula's error bound covers its distance from the value in the decimals as typed."""

import math
import random
from decimal import Decimal, localcontext

import pyomo.environ as pyo
import pytest

from bimaint.solvers.form.evaluation import current_values


def bridge(p):
    return p[4] * (p[0] + p[1] - p[0] * p[1]) * (p[2] + p[3] - p[2] * p[3]) + (1 - p[4]) * (
        p[0] * p[2] + p[1] * p[3] - p[0] * p[1] * p[2] * p[3]
    )


FORMULAS = {
    "series": lambda r, n, f: math.prod(1 - (1 - a) ** k for a, k in zip(r, n, strict=True)),
    "bridge": lambda r, n, f: bridge([1 - (1 - a) ** k for a, k in zip(r, n, strict=True)]),
    "hazard": lambda r, n, f: -f.log(1 - (1 - r[0]) ** n[0]),
    "survival": lambda r, n, f: f.exp(-(1 - r[0]) * n[0] / n[1]) ** n[2],
    "profit": lambda r, n, f: r[0] * n[0] * n[1] - r[1] * n[2] ** 2 + f.sqrt(r[2] * n[3]),
    "ratio": lambda r, n, f: abs(r[0] * n[0] - n[1]) / (1 - r[1] ** n[2]),
}


class Decimals:
    log, exp, sqrt = Decimal.ln, Decimal.exp, Decimal.sqrt


def variables(values):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(len(values)), initialize=dict(enumerate(values)))
    return list(m.n.values())


@pytest.mark.parametrize("name", FORMULAS)
def test_the_bound_covers_the_error(name):
    rng, formula = random.Random(name), FORMULAS[name]
    typed, expressions = [], []
    for _ in range(200):
        r = ["0." + "9" * rng.randrange(8) + str(rng.randrange(1, 99)) for _ in range(5)]
        n = [rng.randint(1, 5) for _ in range(5)]
        expressions.append(formula(list(map(float, r)), variables(n), pyo))
        typed.append((list(map(Decimal, r)), list(map(Decimal, n))))
    values = current_values(expressions, errors=True)
    assert (values[:2] == current_values(expressions)).all()
    with localcontext(prec=120):
        for (r, n), (high, low, error, _) in zip(typed, values.T, strict=True):
            exact = formula(r, n, Decimals)
            assert abs(Decimal(high) + Decimal(low) - exact) <= error
            assert error <= 1e-5 * float(min(abs(exact), abs(1 - exact)) or 1) + 1e-30


def test_tiny_hazards_keep_their_digits():
    a, b = variables([20, 30])
    _, low, error, _ = current_values([(1 - 0.01**a) * (1 - 0.02**b)], errors=True)[:, 0]
    assert low == pytest.approx(-1e-40, rel=1e-9, abs=0) and 0 < error < 1e-53


def test_terms_that_cancel_lose_theirs():
    (n,) = variables([9])
    p, q = 1 - 0.01**n, 1 - 0.02**n
    *_, computed = current_values([p + q - p * q], errors=True)[:, 0]
    assert 1e-4 * 0.0002**9 < computed < 1e-29


def test_integers_are_exact():
    a, b = variables([3, 7])
    assert not current_values([a**2 * b - abs(a - b) / 2], errors=True)[2:].any()
