"""A bound below 1e20 is part of the problem: it is proved idle, kept, or named."""

import pyomo.environ as pyo
import pytest

from bimaint import Follower, solve


def rebate(most, share):
    """With a rebate the firm fills its store, and the leader is paid a capped share of it."""
    m = pyo.ConcreteModel()
    m.rebate, m.paid = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 70))
    m.firm = f = Follower()
    f.stored, f.hired = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, most))
    f.needs = pyo.Constraint(expr=f.stored + f.hired >= 5)
    f.goal = pyo.Objective(expr=(2 - 3 * m.rebate) * f.stored + 4 * f.hired)
    m.earned = pyo.Constraint(expr=m.paid <= share * f.stored)
    m.goal = pyo.Objective(expr=m.paid - 20 * m.rebate, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(("most", "share", "best"), [(1e6, 1e-3, 50), (3e6, 1e-5, 10)])
def test_a_gain_through_a_bounded_variable_is_found(most, share, best):
    result = solve(rebate(most, share))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("most", [1e9, 1e13, 1e19])
def test_a_bound_that_binds_is_kept_or_named(most):
    result = solve(rebate(most, 1e-3))
    if result.status == "optimal":
        assert result.objective == pytest.approx(50)
    else:
        assert result.status == "feasible" and f"the bound {most:g} of firm." in result.message
        assert result.bound is None or result.bound >= 50


@pytest.mark.parametrize("most", [1e20, 1e30, None])
def test_from_1e20_a_bound_means_none(most):
    """The firm then has no best reply to a rebate."""
    result = solve(rebate(most, 1e-3))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.005))


@pytest.mark.parametrize("most", [1e7, 1e12, 1e18])
def test_a_bound_that_no_reply_reaches_is_proved_idle(most):
    """The leader would like both flows large, but they cancel and only cost the follower."""
    m = pyo.ConcreteModel()
    m.order = pyo.Var(bounds=(-4, 6))
    m.f = f = Follower()
    f.out, f.back = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, most))
    f.net = pyo.Constraint(expr=f.out - f.back == m.order)
    f.goal = pyo.Objective(expr=2 * f.out - f.back)
    m.goal = pyo.Objective(expr=f.out + 2 * f.back, sense=pyo.maximize)
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(8))


def test_a_choice_that_opens_only_far_out_is_not_overlooked():
    """With the contract the follower must deliver a million, which a moved bound would forbid."""
    m = pyo.ConcreteModel()
    m.contract = pyo.Var(domain=pyo.Binary)
    m.f = f = Follower()
    f.y, f.z = pyo.Var(bounds=(0, 2e6)), pyo.Var(bounds=(0, 3))
    f.small = pyo.Constraint(expr=f.y + f.z >= 4)
    f.also = pyo.Constraint(expr=f.y - f.z >= 1)
    f.large = pyo.Constraint(expr=f.y >= 1e6 * m.contract)
    f.goal = pyo.Objective(expr=(1 - 2 * m.contract) * f.y + f.z)
    m.goal = pyo.Objective(expr=9 * m.contract + f.z, sense=pyo.maximize)
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(9))
