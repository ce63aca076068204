"""How methods take turns, and what the record makes of their claims.

Scripted methods stand ahead of the real ones, to do on cue what a solver does only now and then.
"""

import numpy as np
import pyomo.environ as pyo
import pytest

from bimaint import Follower, SolverError, solve
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.methods import methods
from bimaint.solvers.portfolio import primal_heuristic


@pytest.fixture
def solve_after(monkeypatch):
    """The follower answers x with y = 4 − x, so the leader's best is 4, at x = 4."""

    def run(*searches, alone=False, heuristic=False):
        def scripted(search):
            def prepare(problem, _):
                if not problem.followers:
                    raise Declined("there is no follower")
                return search

            return Method(name="scripted", family="exact", summary="", solvers=(), prepare=prepare)

        real = [m for m in methods() if not alone or m.name == "milp"]
        listed = [*map(scripted, searches), *real]
        monkeypatch.setattr("bimaint.solvers.portfolio.scheduler.methods", lambda: listed)
        if not heuristic:
            monkeypatch.setattr(primal_heuristic, "LocalSearch", declining)
        m = pyo.ConcreteModel()
        m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 4))
        m.f = Follower()
        m.f.y = pyo.Var(domain=pyo.Integers, bounds=(0, 4))
        m.f.room = pyo.Constraint(expr=m.x + m.f.y <= 4)
        m.f.goal = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
        m.goal = pyo.Objective(expr=m.x + 2 * m.f.y)
        return solve(m)

    return run


def declining(*_):
    raise Declined("the scripted methods are being tried on their own")


def endless():
    return Outcome(resume=endless)


def broken():
    raise SolverError("the LP solver broke down")


@pytest.mark.parametrize("search", [endless, broken])
def test_a_method_that_pauses_or_breaks_down_gives_way(solve_after, search):
    result = solve_after(search)
    assert (result.status, result.objective) == ("optimal", 4)


def test_a_breakdown_of_every_method_is_an_error(solve_after):
    with pytest.raises(SolverError, match="the LP solver broke down"):
        solve_after(broken, alone=True)


def test_a_paused_method_gets_its_turn_again(solve_after):
    def finish():
        return Outcome(point=np.array([4.0, 0.0]))

    result = solve_after(lambda: Outcome(bound=4.0, resume=finish), alone=True)
    assert (result.status, result.objective) == ("optimal", 4)


def test_a_reply_that_is_not_best_is_replaced_and_the_claim_not_believed(solve_after):
    result = solve_after(lambda: Outcome(point=np.zeros(2), bound=0.0), alone=True)
    assert (result.status, result.objective, result.values) == ("feasible", 8, {"x": 0, "f.y": 4})


@pytest.mark.parametrize("claim", [Outcome(proved="infeasible"), Outcome(bound=8.0)])
def test_a_certified_point_refutes_a_false_claim(solve_after, claim):
    point = Outcome(point=np.array([3.0, 1.0]), try_next=True)
    result = solve_after(lambda: point, lambda: claim, alone=True)
    assert (result.status, result.objective, result.bound) == ("feasible", 5, 0)


def test_a_method_whose_point_breaks_a_constraint_is_not_believed(solve_after):
    result = solve_after(lambda: Outcome(point=np.array([9.0, 0.0]), bound=9.0), alone=True)
    assert (result.status, result.bound) == ("unverified", 0)


@pytest.mark.parametrize(
    "claim", [Outcome(proved="infeasible"), Outcome(point=np.array([3.0, 1.0]), bound=5.0)]
)
def test_the_witness_withdraws_a_false_verdict(solve_after, monkeypatch, claim):
    monkeypatch.setattr(primal_heuristic, "_WITNESS_SECONDS", 60)
    with pytest.warns(RuntimeWarning, match="false verdict.*a fault in bimaint"):
        result = solve_after(lambda: claim, alone=True, heuristic=True)
    assert result.status == "feasible" and result.objective < (claim.bound or 9)
    assert "what scripted proved" in result.message


def test_the_heuristic_gives_a_plan_when_every_method_breaks_down(solve_after):
    result = solve_after(broken, alone=True, heuristic=True)
    assert (result.status, result.objective, result.method) == ("feasible", 4, "local_search")
    assert "the LP solver broke down" in result.message


@pytest.mark.parametrize(("bound", "status"), [(3.2, "optimal"), (3.0000001, "feasible")])
def test_a_bound_is_rounded_to_the_objectives_steps(solve_after, bound, status):
    result = solve_after(lambda: Outcome(bound=bound), alone=True, heuristic=True)
    assert (result.status, result.objective) == (status, 4)
    assert result.method == ("scripted" if status == "optimal" else "local_search")
