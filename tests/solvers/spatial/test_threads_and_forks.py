"""Modellers solve in threads and in forked workers, also after a solve in the parent."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from bimaint import Follower, solve

SOLVERS = pytest.mark.parametrize("solver", ["scip", "ipopt"])


def best_offer(solver, aim):
    """The follower replies log x, and the leader wants that to be `aim`."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 30))
    m.f = Follower()
    m.f.y = pyo.Var(bounds=(0, 5))
    m.f.goal = pyo.Objective(expr=pyo.exp(m.f.y) - m.x * m.f.y)
    m.goal = pyo.Objective(expr=(m.f.y - aim) ** 2)
    assert solve(m, solver=solver).certified
    return m.f.y.value


@SOLVERS
def test_two_threads(solver):
    with ThreadPoolExecutor(2) as pool:
        replies = list(pool.map(best_offer, [solver] * 2, [1, 2]))
    assert replies == pytest.approx([1, 2], abs=1e-2)


@SOLVERS
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_fork_after_a_solve(solver):
    best_offer(solver, 1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(best_offer, (solver, 2)).get(120) == pytest.approx(2, abs=1e-2)
