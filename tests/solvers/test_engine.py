import io
import math
import signal
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

from bimaint import (
    Follower,
    InputError,
    ModelError,
    build_model,
    certify,
    explain,
    read_plant,
    solve,
)
from bimaint.data import sample
from bimaint.solvers.portfolio.pool import SolutionPool


def small():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 4))
    m.crew = Follower()
    m.crew.y = pyo.Var(domain=pyo.Integers, bounds=(0, 4))
    m.crew.goal = pyo.Objective(expr=m.crew.y, sense=pyo.maximize)
    m.crew.limit = pyo.Constraint(expr=m.x + m.crew.y <= 5)
    m.goal = pyo.Objective(expr=(m.x - 1) ** 2 + m.crew.y**2)
    return m


def printed(m):
    m.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


def test_result():
    m = small()
    result = solve(m)
    assert (result.status, result.objective, result.bound, result.gap) == ("optimal", 8, 8, 0)
    assert result.values == {"x": 3, "crew.y": 2} == {v.name: v.value for v in (m.x, m.crew.y)}
    assert result.certificate.holds and result.certificate.replies[0].best == 2
    assert result.to_frame().to_dict("list") == {"variable": ["x", "crew.y"], "value": [3, 2]}
    assert result.explanation == explain(m)
    assert "reply_search accepted" in result.explanation


def test_solve_changes_nothing_but_the_values():
    m, twin = small(), small()
    solve(m)
    twin.x.value, twin.crew.y.value = 3, 2
    assert printed(m) == printed(twin)


def test_values_are_kept_when_there_is_no_answer():
    m = small()
    m.x.value = 1
    m.impossible = pyo.Constraint(expr=m.crew.y == 0)
    result = solve(m)
    assert (result.status, result.objective, result.certificate) == ("infeasible", None, None)
    assert (m.x.value, m.crew.y.value) == (1, None)


@pytest.mark.parametrize(
    ("x", "y", "complaint"),
    [
        (3, 1, "it can reach 2"),
        (3, 3, "crew.limit by 1"),
        (5, 0, "bounds of x"),
        (2.5, 2, "domain"),
    ],
)
def test_the_certificate_fails_for_wrong_points(x, y, complaint):
    m = small()
    m.x.set_value(x, skip_validation=True)
    m.crew.y.value = y
    certificate = certify(m)
    assert not certificate.holds
    assert complaint in str(certificate)


def test_the_certificate_sees_a_worse_reply_next_to_one():
    m = build_model(read_plant(sample("paper_case1.dat"), time=99, cost=99))
    m.r["2"] = 0.9999
    m.d["1"].value, m.d["2"].value = 5, 6
    assert pyo.value(m.follower.goal) == 1.0
    assert "lower its hazard from 1e-36 to 1e-40" in str(certify(m))


@pytest.mark.parametrize("with_goal", [True, False])
@pytest.mark.parametrize("name", ["highs", "appsi_highs", "scip_direct", "nl", "lp", "mps"])
def test_ordinary_solvers_refuse_a_follower(name, with_goal, tmp_path):
    m = small()
    m.goal.expr = m.x
    if not with_goal:
        m.goal.deactivate()
    with pytest.raises(ValueError, match=r"is a Follower|More than one active objective"):
        if name in ("nl", "lp", "mps"):
            m.write(str(tmp_path / f"model.{name}"))
        else:
            pyo.SolverFactory(name).solve(m)


def add_nested(m):
    m.crew.inner = Follower()


def add_rival(m):
    m.rival = Follower(variables=[m.crew.y])
    m.rival.goal = pyo.Objective(expr=m.crew.y)


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (add_nested, "crew.inner is a Follower inside a Follower"),
        (add_rival, "crew.y belongs to both crew and rival"),
        (lambda m: m.crew.goal.deactivate(), "follower crew needs exactly one active objective"),
        (lambda m: m.add_component("two", pyo.Objective(expr=m.x)), "has goal, two"),
        (lambda m: m.add_component("either", Disjunct()), "either is a Disjunct"),
        (lambda m: m.x.fix(), "x is fixed but has no value"),
    ],
)
def test_malformed_models_are_refused_by_name(edit, complaint):
    edit(m := small())
    with pytest.raises(ModelError, match=complaint):
        solve(m)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"solver": "no_such_solver"},
        {"method": "exact", "solver": "ipopt"},
        {"time_limit": -1},
        {"time_limit": math.nan},
        {"gap": -0.1},
        {"gap": 5},
        {"threads": 0},
        {"threads": 1.5},
        {"pessimistic": "no"},
        {"pessimistic": True, "warmstart": True},
        {"options": {"presolve": "off"}},
        {"options": {"no_such_option": 1}, "solver": "highs"},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError):
        solve(small(), **options)


def test_a_deactivated_follower_hands_its_variables_to_the_leader():
    m = small()
    m.crew.deactivate()
    assert solve(m).objective == 0


def test_followers_in_an_abstract_model_and_nested_blocks():
    a = pyo.AbstractModel()
    a.I = pyo.RangeSet(2)
    a.x = pyo.Var(a.I, domain=pyo.Integers, bounds=(0, 3))
    a.y = pyo.Var(a.I, domain=pyo.Integers, bounds=(0, 3))
    a.goal = pyo.Objective(rule=lambda m: sum((m.y[i] - i) ** 2 for i in m.I))

    def crew(f, i):
        m = f.model()
        f.goal = pyo.Objective(expr=m.y[i])
        f.rules = pyo.Block()
        f.rules.least = pyo.Constraint(expr=m.y[i] >= 3 - m.x[i])

    a.crew = Follower(a.I, variables=lambda m, i: m.y[i], rule=crew)
    m = a.create_instance().clone()
    assert solve(m).objective == 0
    assert [m.x[i].value for i in m.I] == [2, 1]


def test_a_product_that_can_exceed_one_is_not_taken_for_a_reliability():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], domain=pyo.Integers, bounds=(0, 3))
    m.goal = pyo.Objective(expr=(1 + m.x[1]) * (1 - m.x[2]), sense=pyo.maximize)
    result = solve(m)
    assert (result.status, result.objective, result.hazard) == ("optimal", 4, None)


def test_no_time_means_no_claim():
    result = solve(build_model(read_plant(sample("contract.dat")), "contract"), time_limit=0)
    assert result.status in ("limit", "feasible") and result.termination == "time_limit"


def test_a_time_limit_keeps_the_best_point():
    m = small()
    m.x.value = 1
    result = solve(m, time_limit=0, warmstart=True)
    assert (result.status, result.termination, result.objective) == ("feasible", "time_limit", 16)
    assert result.certificate.holds and result.to_dict()["termination"] == "time_limit"


def test_ctrl_c_keeps_the_best_point(monkeypatch):
    def then_ctrl_c(pool, *arguments, offer=SolutionPool.offer):
        candidate = offer(pool, *arguments)
        if pool.certifies:
            signal.raise_signal(signal.SIGINT)
        return candidate

    monkeypatch.setattr(SolutionPool, "offer", then_ctrl_c)
    m = small()
    m.x.value = 1
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = solve(m, warmstart=True)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (result.status, result.termination, result.objective) == ("feasible", "interrupted", 16)
    assert result.message == "interrupted"


@pytest.mark.parametrize(
    ("x", "note"), [(1, "objective 16"), (None, "x has no value"), (9, "bounds")]
)
def test_a_start_never_changes_the_answer(x, note):
    m = small()
    m.x.set_value(x, skip_validation=True)
    result = solve(m, warmstart=True)
    assert (result.status, result.termination, result.objective) == ("optimal", "proved", 8)
    assert note in result.explanation


def test_a_gap_ends_the_search_and_the_result_says_what_was_proved():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.f = Follower()
    m.f.y = pyo.Var(bounds=(0, 3.2))
    m.f.goal = pyo.Objective(expr=m.f.y)
    m.f.least = pyo.Constraint(expr=m.f.y >= m.x)
    m.goal = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
    # A local search has only the bound 3.2 of the high-point relaxation.
    assert solve(m, "kkt", "ipopt", gap=0.01).termination == "gave_up"
    result = solve(m, "kkt", "ipopt", gap=0.1)
    assert (result.status, result.tolerance) == ("optimal", 0.1)
    assert (result.objective, result.gap) == pytest.approx((3, 0.2 / 3), rel=1e-4)


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_the_dual_suffix_gets_the_followers_prices(unit):
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(bounds=(0, 30))
    m.market = f = Follower()
    f.cheap, f.dear = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 200 * unit))
    f.goal = pyo.Objective(expr=20 * f.cheap + 50 * f.dear / unit)
    f.demand = pyo.Constraint(expr=f.cheap + f.dear / unit >= 120 - m.offer)
    f.capacity = pyo.Constraint(expr=unit * f.cheap <= 70 * unit)
    f.idle = pyo.Constraint(expr=f.cheap <= 90)
    m.goal = pyo.Objective(expr=f.price(f.demand) * m.offer, sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1500))
    prices = m.dual[f.demand], m.dual[f.capacity] * unit, m.dual[f.idle]
    assert prices == pytest.approx((50, -30, 0))
    m.never = pyo.Constraint(expr=f.cheap <= 1)
    assert solve(m).status == "infeasible" and not m.dual


@pytest.mark.parametrize("order", ["bimaint, pyomo.environ", "pyomo.environ, bimaint"])
def test_importing_bimaint_registers_it_with_pyomo(order):
    code = f"import {order}; e = pyomo.environ; "
    code += "assert 'bimaint' in e.SolverFactory and 'bimaint.kkt' in e.TransformationFactory"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
