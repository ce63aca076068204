"""Steps that are never handed the run still end when it is overdue."""

from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from bimaint import Follower
from bimaint.solvers import certificate
from bimaint.solvers.base import clock
from bimaint.solvers.base.clock import check_time, enforcing
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.form.curvature import curvature
from bimaint.solvers.form.gradient import gradient
from bimaint.solvers.form.reading import read
from bimaint.solvers.form.scaling import slope
from bimaint.solvers.presolve.chain import presolve

STEPS = {
    "reading": lambda model, form: read(analyse(model)),
    "presolve": lambda model, form: presolve(form),
    "fixing": lambda model, form: form.fix({0: 1.0}),
    "gradient": lambda model, form: gradient(model.f.goal.expr, form.symbols.position),
    "curvature": lambda model, form: curvature(model.f.y * model.x, form.symbols.position),
    "slope": lambda model, form: slope(form.objectives[1]),
}


@pytest.fixture
def overdue(monkeypatch):
    monkeypatch.setattr(clock, "SECONDS_TO_WRAP_UP", 0.0)
    return Run().within(0)


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 1), initialize=1), Follower()
    m.f.y = pyo.Var(bounds=(0, 5), initialize=0.5)
    m.f.most = pyo.Constraint(expr=m.f.y <= m.x)
    m.f.goal = pyo.Objective(expr=pyo.exp(m.f.y) - 9 * m.f.y)
    m.goal = pyo.Objective(expr=m.x - m.f.y)
    return m


@pytest.mark.parametrize("step", STEPS)
def test_a_step_ends_when_the_run_is_overdue(step, model, overdue):
    form = read(analyse(model))
    with enforcing(overdue), pytest.raises(Stopped, match="time limit"):
        STEPS[step](model, form)
    with enforcing(Run()):
        STEPS[step](model, form)


def test_a_search_has_a_moment_to_hand_back_what_it_has():
    calls = 0
    with enforcing(Run().within(0)), pytest.raises(Stopped):
        while True:
            check_time()
            calls += 1
    assert calls > 1


def test_one_threads_limit_does_not_end_another(model, overdue):
    with enforcing(overdue), ThreadPoolExecutor(1) as pool:
        assert len(pool.submit(lambda: read(analyse(model))).result().rows) == 1


def test_a_certificate_without_time_says_so_and_raises_nothing(model, overdue):
    problem = analyse(model)
    with enforcing(overdue):
        found = certificate.certify(problem, problem.variables.current_point(), overdue)
    assert not found.holds
    assert "time limit" in found.replies[0].note
