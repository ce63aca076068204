"""The Hessian's test of curvature, against eigenvalues."""

import numpy as np
import pyomo.environ as pyo
import pytest

from bimaint.solvers.form import curvature as module
from bimaint.solvers.form.curvature import curvature


def variables(count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=(0.5, 1))
    return m, {id(x) for x in m.x.values()}


@pytest.mark.parametrize("count", [2, 3, 5, 8])
@pytest.mark.parametrize(
    ("sign", "last", "expected"),
    [(1, 1, (True, False)), (-1, 1, (False, True)), (1, -0.01, (False, False))],
)
def test_a_quadratic_form_with_known_eigenvalues(count, sign, last, expected):
    m, own = variables(count)
    basis = np.linalg.qr(np.random.default_rng(count).normal(size=(count, count)))[0]
    matrix = (sign * basis * [*range(1, count), last] @ basis.T).tolist()
    form = sum(matrix[i][j] * m.x[i] * m.x[j] for i in m.x for j in m.x)
    assert tuple(curvature(form, own)) == expected


def test_a_long_product_is_given_up_in_the_first_rows(monkeypatch):
    m, own = variables(60)
    entries, interval = [], module.interval
    monkeypatch.setattr(module, "interval", lambda e: entries.append(e) or interval(e))
    assert not any(curvature(1 - pyo.prod(m.x.values()), own))
    assert len(entries) < 60


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: pyo.asin(x) + pyo.acosh(2 * x) + pyo.sqrt(x - 0.5), True),
        (lambda x: pyo.asin(2 * x), False),
        (lambda x: pyo.acosh(x), False),
        (lambda x: pyo.atanh(x), False),
        (lambda x: pyo.tan(2 * x), False),
        (lambda x: (x - 0.5) ** (x - 0.75), False),
    ],
)
def test_whether_a_function_is_defined_within_the_bounds(function, expected):
    m, _ = variables(1)
    assert module.is_defined_throughout(function(m.x[0])) == expected
