"""Which defined variables are substituted, and that the answer stays the same."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from bimaint import Follower, solve
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.form.reading import read
from bimaint.solvers.presolve.aggregation import aggregate


def substituted(model, **options):
    form = read(analyse(model))
    kept = aggregate(form, **options).form.symbols
    return {v.name for v in form.symbols} - {v.name for v in kept}


def test_a_chain_in_any_order_is_resolved_and_keeps_its_bounds():
    m, stages = pyo.ConcreteModel(), range(8)
    m.n, m.R = pyo.Var(stages, domain=pyo.Binary), pyo.Var(stages, bounds=(0, 0.96))
    m.rows = pyo.ConstraintList()
    for i in reversed(stages):
        m.rows.add(m.R[i] == (m.R[i - 1] if i else 1) * (1 - (0.03 + i / 100) ** (1 + m.n[i])))
    m.R[0].setub(1)
    m.rows.add(sum(m.n.values()) <= 6)
    m.goal = pyo.Objective(expr=m.R[7], sense=pyo.maximize)
    chains = (
        np.cumprod([1 - (0.03 + i / 100) ** (1 + n[i]) for i in stages])
        for n in itertools.product((0, 1), repeat=8)
        if sum(n) <= 6
    )
    best = max(chain[-1] for chain in chains if chain[1] <= 0.96)
    assert substituted(m) == {v.name for v in m.R.values()}
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-12))


def test_sums_of_sums_do_not_double_at_each_link():
    m = pyo.ConcreteModel()
    m.n, m.s = pyo.Var(range(2), domain=pyo.Binary), pyo.Var(range(60))
    m.rows = pyo.Constraint(
        range(60), rule=lambda m, i: m.s[i] == ((m.s[i - 1] + m.s[i - 2]) / 2 if i > 1 else m.n[i])
    )
    m.goal = pyo.Objective(expr=(m.s[59] - 0.6) ** 2)
    assert len(substituted(m)) == 60
    assert solve(m).objective == pytest.approx((2 / 3 - 0.6) ** 2)


@pytest.mark.parametrize(("least", "names"), [(0, set()), (1, {"z"})])
def test_an_equation_that_forbids_some_plans_stays(least, names):
    m = pyo.ConcreteModel()
    m.n, m.z = pyo.Var(domain=pyo.Integers, bounds=(least, 3)), pyo.Var()
    m.row = pyo.Constraint(expr=m.z == pyo.log(m.n))
    m.goal = pyo.Objective(expr=m.n)
    assert substituted(m) == names


def test_the_noise_of_an_equation_passes_to_the_rows_that_take_its_place():
    m = pyo.ConcreteModel()
    m.n, m.z = pyo.Var(domain=pyo.Integers, bounds=(0, 3)), pyo.Var(bounds=(0, 4))
    m.row, m.cap = pyo.Constraint(expr=2 * m.z == m.n**2), pyo.Constraint(expr=3 * m.z <= 6)
    m.goal = pyo.Objective(expr=m.n)
    form = read(analyse(m))
    noisy = replace(form, rows=[replace(form.rows[0], noise=2e-9), form.rows[1]])
    assert [row.noise for row in aggregate(noisy).form.rows] == pytest.approx(
        [1e-9, 3e-9], abs=1e-15
    )


def shop():
    """The follower buys its 5 units from the leader up to a price of 4."""
    m = pyo.ConcreteModel()
    m.price, m.revenue = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
    m.f = f = Follower()
    f.here, f.there, f.bill = (pyo.Var(bounds=(0, None)) for _ in range(3))
    f.need = pyo.Constraint(expr=f.here + f.there == 5)
    f.pays = pyo.Constraint(expr=f.bill == m.price * f.here + 4 * f.there)
    f.goal = pyo.Objective(expr=f.bill)
    m.earns = pyo.Constraint(expr=m.revenue <= m.price * f.here)
    m.goal = pyo.Objective(expr=m.revenue, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("edit", "names", "best"),
    [
        (lambda m: None, {"revenue", "f.bill"}, 20),
        (lambda m: m.f.bill.setub(15), {"revenue", "f.bill"}, 15),
        (lambda m: m.revenue.setub(12), {"f.bill"}, 12),
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.revenue <= 11)), {"f.bill"}, 11),
    ],
    ids=["both", "a bound on the total", "a bound on the report", "a second row on the report"],
)
def test_totals_and_reports(edit, names, best):
    m = shop()
    edit(m)
    assert substituted(m) == names
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-5))
    assert math.isclose(m.f.bill.value, pyo.value(m.price * m.f.here + 4 * m.f.there), rel_tol=1e-6)


def test_a_pessimist_may_report_a_best_value():
    m = shop()
    m.earns.set_value(m.revenue == m.f.bill)
    assert substituted(m, pessimistic=True) == {"f.bill"}
    result = solve(m, pessimistic=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(20))


def test_the_transformation_gives_substituted_variables_a_meaning():
    m = shop()
    m.sold = pyo.Var()
    m.counts = pyo.Constraint(expr=m.sold == m.f.here)
    m.goal.expr += m.sold
    pyo.TransformationFactory("bimaint.duality").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    values = {name: pyo.value(meaning) for name, meaning in m.duality.substituted.items()}
    assert values == pytest.approx({"revenue": 20, "f.bill": 20})
    assert m.sold.value == pytest.approx(5)
