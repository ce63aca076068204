"""Interval arithmetic, against values at sampled points and against exact fractions."""

import math
import random
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

from bimaint.solvers.form.evaluation import compile_formula, evaluate
from bimaint.solvers.form.intervals import interval

UNARY = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
FUNCTIONS = {name: lambda x, y, name=name: getattr(pyo, name)(x) for name in UNARY.split()} | {
    "abs": lambda x, y: abs(x) - y,
    "product": lambda x, y: x * y,
    "ratio": lambda x, y: x / y,
    "power": lambda x, y: x**y,
    "chance": lambda x, y: 1 - 0.3**y,
    "max": lambda x, y: MaxExpression((x, -y)),
    "if": lambda x, y: pyo.Expr_if(x <= y + 0.25, 1, -1),
    **{f"x**{p}": lambda x, y, p=p: x**p for p in (-2, -1, -0.5, 0.5, 2, 3)},
}
ENDS = [-7, -2.5, -1, -0.3, 0, 0.4, 1, 2, 4.5]


def model(x, y):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x), pyo.Var(bounds=y)
    return m


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_range_holds_every_value_and_no_more(name):
    rng = random.Random(name)
    for _ in range(30):
        box = [sorted(rng.sample(ENDS, 2)) for _ in "xy"]
        m = model(*box)
        expression = FUNCTIONS[name](m.x, m.y)
        formula = compile_formula(expression, {id(m.x): 0, id(m.y): 1})
        axes = [[*np.linspace(a, b, 50), *(e for e in ENDS if a < e < b)] for a, b in box]
        points = np.array(np.meshgrid(*axes)).reshape(2, -1).T
        values = evaluate([formula], [points[:, formula.columns]])[0][0]
        values, (lower, upper) = values[np.isfinite(values)], interval(expression, outward=True)
        assert ((lower <= values) & (values <= upper)).all(), box
        if math.isfinite(upper - lower) and len(values) and name != "if":
            assert (lower, upper) == pytest.approx((values.min(), values.max()), abs=0.02), box


def test_outward_rounding_holds_the_exact_ends():
    rng = random.Random(0)
    for _ in range(200):
        a, b, c = sorted(rng.random() for _ in range(3))
        m = model((a, b), (b, c))
        lower, upper = interval(1 - 1e-17 * m.x * m.y - m.x / 3e16, outward=True)
        ends = [(Fraction(b), Fraction(c)), (Fraction(a), Fraction(b))]
        least, most = (1 - Fraction(1e-17) * x * y - x / Fraction(3e16) for x, y in ends)
        assert lower <= least <= most <= upper <= 1


def test_ends_that_are_zero_or_infinite():
    m = model((0, 10), (0, None))
    assert interval(1 - 0.1 * m.x) == (0, 1)
    assert interval(m.x * m.y) == interval(1 / m.y) == interval(m.y**2) == (0, math.inf)
    assert interval(1 / -m.y) == (-math.inf, 0)
