import io
import itertools
import json
import math

import numpy as np
import plant_enumeration as by_hand
import pyomo.environ as pyo
import pytest
from folders import SHARED_CASES
from pyomo.mpec import Complementarity, complements
from random_plants import random_plant

from bimaint import Follower, ModelError, Plant, Subsystem, plan_repairs, solve
from bimaint.cli import main
from bimaint.data import sample
from bimaint.models import build_model
from bimaint.readers import read_plant
from bimaint.solvers.backends.nl_search_path import locate
from bimaint.solvers.backends.nl_solver import local_solver
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.heuristics.mpec.model import Mpec

CASES = SHARED_CASES / "maintenance"
BOTH = pytest.mark.parametrize("solver", ["ipopt", "bonmin"])


def case_1():
    return build_model(read_plant(sample("paper_case1.dat")))


def printout(model):
    model.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


@BOTH
def test_an_added_constraint_changes_the_answer_and_nothing_else_changes(solver):
    m = case_1()
    m.follower.at_least = pyo.Constraint(expr=m.d["2"] >= 3)
    twin = m.clone()
    assert solve(m, "kkt", solver).status == "optimal"
    twin.d["1"], twin.d["2"] = 3, 3
    assert printout(m) == printout(twin)


def test_the_default_solver_follows_the_leader():
    assert solve(case_1(), "kkt").solver == "bonmin"


def test_ipopt_itself_resolves_hazards_of_1e_30():
    """Without rounding to help it: equal subsystems must share the budget equally."""
    same = {"n": 9, "r": 0.999999, "a": 8, "c": 1, "t": 1}
    subsystems = tuple(Subsystem(name=name, **same) for name in "ABC")
    form = read(analyse(build_model(Plant(subsystems=subsystems, time=13, cost=99), "single")))
    mpec = Mpec(form)
    program = mpec.write()
    with local_solver(locate("ipopt"), program) as solver:
        found = solver.solve(mpec.start_at(np.add(form.lower, [0.5, 2, 7])), {}, Run())
    assert found.converged
    assert found.values[mpec.columns] == pytest.approx([13 / 3] * 3, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "solver", "seed"),
    [
        *(("priority", "ipopt", seed) for seed in range(10)),
        *(("priority", "bonmin", seed) for seed in range(10, 14)),
        *((model, "ipopt", 0) for model in ("single", "contract", "allowance")),
    ],
)
def test_claims_on_random_plants_agree_with_enumeration(model, solver, seed):
    plant = random_plant(seed, model, size=4)
    best = by_hand.optimum(plant, model)
    plan = plan_repairs(plant, model, method="kkt", solver=solver)
    assert plan.result.certified == (best is not None)
    if best is None:
        return
    own, others = (by_hand.work_of(plant, plan, jobs) for jobs in by_hand.levels(plant))
    assert (own + others).fits(by_hand.budgets(plant))
    reached, best = (own, best[0]) if model == "priority" else (own + others, best)
    excess = 1e-7 if plan.result.status == "optimal" else 0.5
    assert by_hand.hazard(reached.reliability) <= by_hand.hazard(best) * (1 + excess)


def test_a_follower_left_dead_does_not_hold_the_leader_back():
    subsystems = (
        Subsystem(name="own", n=4, r=0.9, a=4, k=2, c=1, t=1),
        Subsystem(name="other", n=5, r=0.97, a=5, k=3, c=1, t=1),
    )
    plant = Plant(subsystems=subsystems, time=5, cost=5, leader=("own",))
    assert plan_repairs(plant, method="kkt", solver="ipopt").repairs["own"] == 4


def test_a_dead_subsystem_is_revived_before_cheap_gains_are_taken():
    subsystems = (
        Subsystem(name="dead", n=3, r=1, a=3, k=2, c=0, t=13),
        Subsystem(name="cheap", n=5, r=0.7, a=3, c=0, t=6),
    )
    plant = Plant(subsystems=subsystems, time=28, cost=0)
    plan = plan_repairs(plant, "single", method="kkt", solver="ipopt")
    assert plan.repairs == {"dead": 2, "cheap": 0}


def test_repairs_that_are_worth_nothing_to_the_leader_go_to_the_follower():
    subsystems = (
        Subsystem(name="perfect", n=7, r=1, a=6, c=1, t=1),
        Subsystem(name="other", n=7, r=0.8, a=6, c=1, t=1),
    )
    plant = Plant(subsystems=subsystems, time=6, cost=6, leader=("perfect",))
    assert plan_repairs(plant, method="kkt", solver="ipopt").repairs == {"perfect": 0, "other": 6}


@pytest.mark.skipif(not CASES.is_dir(), reason="needs the reference cases")
@pytest.mark.parametrize("name", ["priority_near_one_30.dat", "priority_k_of_n_40.dat"])
def test_reference_plants(name):
    expected = {case["file"]: case for case in json.loads((CASES / "expected.json").read_text())}
    result = plan_repairs(CASES / name, method="kkt", solver="ipopt").result
    assert result.certified
    assert result.hazard == pytest.approx(expected[name]["leader_hazard"], rel=0.01)


def toll(scale=1.0):
    """Ten units go by a tolled road for 1 + toll each, by a small road for 4, or else for 9."""
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(bounds=(0, 20))
    m.f = Follower()
    m.f.flow = flow = pyo.Var(range(3), domain=pyo.NonNegativeReals)
    m.f.demand = pyo.Constraint(expr=sum(flow.values()) == 10)
    m.f.small = pyo.Constraint(expr=flow[1] <= 4)
    m.f.goal = pyo.Objective(expr=(1 + m.toll) * flow[0] + 4 * flow[1] + 9 * flow[2])
    m.goal = pyo.Objective(expr=scale * m.toll * flow[0], sense=pyo.maximize)
    return m


@pytest.mark.parametrize(("solver", "scale"), [("ipopt", 1), ("bonmin", 1), ("ipopt", 1e-10)])
def test_starts_get_past_a_local_optimum(solver, scale):
    m = toll(scale)  # a toll of 3 earns 30, and is a local optimum
    assert solve(m, "kkt", solver).certified
    assert (m.toll.value, m.f.flow[0].value) == pytest.approx((8, 6), abs=1e-5)


def test_the_leader_may_use_prices():
    m = toll()
    m.cap = pyo.Constraint(expr=m.f.price(m.f.demand) <= 7)
    assert solve(m, "kkt", "ipopt").certified
    assert (m.toll.value, m.f.price(m.f.demand).value) == pytest.approx((6, 7), abs=1e-5)


@pytest.mark.parametrize(("solver", "error"), [("ipopt", 1e-5), ("scip", 1e-3)])
def test_the_leaders_own_complementarities(solver, error):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z, m.w, m.idle = (pyo.Var() for _ in range(5))
    m.idle.fix(2)
    m.one = Complementarity(expr=complements(m.x >= 0, m.y <= 1))
    m.box = Complementarity(expr=complements(pyo.inequality(0, m.z, 2), m.z - 3))
    m.held = Complementarity(expr=complements(m.w >= 0, m.idle >= 0))
    m.goal = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y + 1) ** 2 + m.z**2 + (m.w - 1) ** 2)
    assert solve(m, solver=solver).certified
    assert [v.value for v in (m.x, m.y, m.z, m.w)] == pytest.approx([3, 1, 2, 0], abs=error)


def test_a_local_failure_is_not_called_infeasible():
    m = toll()
    m.never = pyo.Constraint(expr=m.f.flow[2] >= 7)  # the small road is always filled first
    result = solve(m, "kkt", "ipopt")
    assert result.status == "limit" and "does not prove" in result.message
    assert m.toll.value is None


def test_what_has_no_derivative_is_refused_by_name():
    m = toll()
    m.f.kink = pyo.Constraint(expr=abs(m.f.flow[0] - 3) <= 9)
    with pytest.raises(ModelError, match=r"f\.kink applies abs"):
        solve(m, "kkt", "ipopt")
    m.step = pyo.Constraint(expr=pyo.Expr_if(m.toll >= 1, 1, 0) <= m.toll)
    with pytest.raises(ModelError, match="step applies Expr_if"):
        solve(m, "kkt", "ipopt")


@pytest.mark.parametrize("seed", range(3))
def test_random_mpecs_against_their_branches(seed):
    """The distance to a target is least on one of the faces that the pairs allow."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    matrix, target = random.uniform(-1, 1, (3, 3)), random.uniform(0.2, 2, 6)
    m.x, m.y = pyo.Var(range(3)), pyo.Var(range(3))
    x, y = list(m.x.values()), list(m.y.values())
    m.pairs = Complementarity(range(3), rule=lambda m, i: complements(x[i] >= 0, y[i] >= 0))
    residuals = [*np.subtract(x + y, target), *(0.1 * matrix @ np.subtract(x, y))]
    m.goal = pyo.Objective(expr=sum(r**2 for r in residuals))
    system = np.vstack([np.eye(6), 0.1 * np.hstack([matrix, -matrix])])
    faces = map(list, itertools.product([0, 3], [1, 4], [2, 5]))
    fits = [np.linalg.lstsq(system[:, face], [*target, 0, 0, 0]) for face in faces]
    assert all((fit[0] > 0).all() for fit in fits)
    result = solve(m, solver="ipopt")
    assert result.objective == pytest.approx(min(fit[1][0] for fit in fits), rel=1e-6)
    assert all(min(abs(m.x[i].value), abs(m.y[i].value)) < 1e-9 for i in m.x)


def test_a_diverging_search_says_so():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.goal = pyo.Objective(expr=m.x - m.y**2)
    result = solve(m, solver="ipopt")
    assert "diverged" in result.message
    assert result.status == "limit" or abs(result.objective) < 1e6


MARKET = """
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
model = pyo.ConcreteModel()
model.p = pyo.Var()
model.clears = Complementarity(expr=complements(model.p >= 0, model.p**3 - (10 - model.p) >= 0))
"""


@pytest.mark.parametrize("solver", [None, "ipopt"])
def test_a_complementarity_problem_needs_no_objective(solver):
    exec(MARKET, names := {})
    assert solve(m := names["model"], solver=solver).status == "optimal"
    assert m.p.value == pytest.approx(2, abs=1e-5)


def test_a_complementarity_problem_by_factory_and_command(tmp_path, capsys):
    exec(MARKET, names := {})
    pyo.assert_optimal_termination(pyo.SolverFactory("bimaint").solve(m := names["model"]))
    assert m.p.value == pytest.approx(2, abs=1e-5)
    (tmp_path / "market.py").write_text(MARKET)
    assert main(["solve", str(tmp_path / "market.py"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["values"]["p"] == pytest.approx(2, abs=1e-5)


def test_fixed_charges_with_roots_against_enumeration():
    """Among the opened projects, the best shares of what is left go as their squared yields."""
    yields, charges, m = [3, 5, 4, 6, 2], [1, 4, 2, 6, 0.5], pyo.ConcreteModel()
    m.opened, m.spent = pyo.Var(range(5), domain=pyo.Binary), pyo.Var(range(5), bounds=(0, 10))
    m.needs = pyo.Constraint(range(5), rule=lambda m, i: m.spent[i] <= 10 * m.opened[i])
    m.money = pyo.Constraint(expr=sum(charges[i] * m.opened[i] + m.spent[i] for i in m.spent) <= 10)
    gain = sum(yields[i] * pyo.sqrt(m.spent[i]) for i in m.spent)
    m.goal = pyo.Objective(expr=gain, sense=pyo.maximize)
    best = max(
        math.sqrt(max(0, 10 - np.dot(charges, opened)) * np.dot(np.square(yields), opened))
        for opened in itertools.product([0, 1], repeat=5)
    )
    assert solve(m, solver="ipopt").objective == pytest.approx(best, rel=1e-6)
