"""The Pyomo model is the only statement of the problem: edits must change the answer."""

import math
from dataclasses import replace
from importlib import import_module
from itertools import product

import plant_enumeration as by_hand
import pyomo.environ as pyo
import pytest
from plants import generate

from bimaint import Follower, Plan, build_model, plan_repairs, read_plant, solve
from bimaint.data import sample
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.methods.reply_search import separate_tables

SAMPLES = {
    "priority": "paper_case1.dat",
    "single": "single.dat",
    "contract": "contract.dat",
    "allowance": "allowance.dat",
}


def built(model):
    return build_model(read_plant(sample(SAMPLES[model])), model)


def repairs(m):
    return {i: m.d[i].value for i in m.d}


@pytest.mark.parametrize(
    ("model", "file"), [*SAMPLES.items(), *((model, "components.dat") for model in SAMPLES)]
)
def test_plain_pyomo_loads_the_samples(model, file):
    m = import_module(f"bimaint.models.{model}").model.create_instance(str(sample(file)))
    ours = plan_repairs(sample(file), model)
    theirs = Plan(m, solve(m))
    assert theirs.result.status == "optimal"
    assert (theirs.repairs, theirs.actions, theirs.hazard) == (
        ours.repairs,
        ours.actions,
        ours.hazard,
    )


@pytest.mark.parametrize("model", SAMPLES)
def test_a_leaders_added_constraint_is_honoured(model):
    plant, m = read_plant(sample(SAMPLES[model])), built(model)
    solve(m)
    name = "1" if model == "priority" else "pumps"
    most = m.d[name].value - 1
    m.extra = pyo.Constraint(expr=m.d[name] <= most)
    result = solve(m)

    # The same as a plant that has lost the components which may not be repaired.
    smaller = [
        replace(s, n=s.n - s.a + most, a=most) if s.name == name else s for s in plant.subsystems
    ]
    expected = by_hand.optimum(replace(plant, subsystems=tuple(smaller)), model)
    expected = expected[0] if model == "priority" else expected
    assert result.status == "optimal"
    assert result.hazard == pytest.approx(by_hand.hazard(expected), rel=1e-9)


@pytest.mark.parametrize(
    ("method", "solver"),
    [("auto", None), ("exact", "highs"), ("exact", "scip"), ("kkt", "bonmin"), ("kkt", "ipopt")],
)
def test_an_added_constraint_changes_the_answer_under_every_method(method, solver):
    m = built("priority")
    m.extra = pyo.Constraint(expr=m.d["1"] <= 3)
    assert solve(m, method, solver).certified
    assert repairs(m) == {"1": 3, "2": 3}


def test_it_matters_whose_constraint_it_is():
    own, leaders = built("priority"), built("priority")
    own.follower.extra = pyo.Constraint(expr=own.d["2"] <= 0)
    leaders.extra = pyo.Constraint(expr=leaders.d["2"] <= 0)
    assert solve(own).status == "optimal"
    assert repairs(own) == {"1": 5, "2": 0}
    # The leader cannot spend enough to keep the follower from repairing.
    assert solve(leaders).status == "infeasible"
    leaders.extra.set_value(leaders.d["2"] >= 3)
    assert solve(leaders).status == "optimal"
    assert repairs(leaders) == {"1": 3, "2": 3}


def test_mutable_parameters_and_fixed_variables():
    m = built("priority")
    m.C0 = 61
    solve(m)
    assert repairs(m) == {"1": 5, "2": 3}
    m.d["1"].fix(2)
    m.r["2"] = 0.5
    result = solve(m)
    assert repairs(m) == {"1": 2, "2": 6}
    assert result.certificate.replies[0].objective == 1 - 0.5**9


def test_overtime_as_a_continuous_variable():
    m = build_model(read_plant(sample("paper_case1.dat"), time=10), "single")
    m.overtime = pyo.Var(bounds=(0, 20))
    m.budget["time"].set_value(m.used["time"] <= m.T0 + m.overtime)
    m.budget["cost"].set_value(m.used["cost"] + 1.5 * m.overtime <= m.C0)
    result = solve(m)
    expected = max(
        (1 - 0.1 ** (2 + a)) * (1 - 0.15 ** (3 + b))
        for a, b in product(range(6), range(8))
        if 8 * a + 7 * b + 1.5 * max(0, 3 * a + 4 * b - 10) <= 50
    )
    assert (result.status, result.method) == ("optimal", "sequential")
    assert result.objective == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("edit", ["least", "equal", "most"])
def test_conditions_on_the_shares(edit, pessimistic):
    plant, m = read_plant(sample("allowance.dat")), built("allowance")
    first, second = (m.share[crew, "time"] for crew in ("mechanics", "electricians"))
    if edit == "least":
        first.setlb(25.5)
    elif edit == "most":
        first.setub(11.5)
    else:
        m.fair = pyo.Constraint(expr=first == second)
    result = solve(m, pessimistic=pessimistic)

    options = [by_hand.plans(plant, jobs) for jobs in by_hand.crews(plant)]
    own = by_hand.plans(plant, by_hand.levels(plant)[0])

    def offers(crew, time):
        costs = {work.usage[1] for work in options[crew]}
        return [(c, by_hand.reply(options[crew], (time, c), True, pessimistic)) for c in costs]

    times = {"least": [25.5, *range(26, 43)], "most": range(12), "equal": range(22)}[edit]
    tables = [{time: offers(crew, time) for time in {*times, *range(43)}} for crew in (0, 1)]
    best = max(
        float(x.reliability) * float(y.reliability) * float(z.reliability)
        for t in times
        for u in ([t] if edit == "equal" else range(int(42 - t) + 1))
        for x in own
        if x.usage[0] + t + u <= 42
        for c, y in tables[0][t]
        for e, z in tables[1][u]
        if x.usage[1] + c + e <= 70
    )
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-12)


def test_pessimistic_with_a_coupling_constraint_is_refused_by_name_by_reply_search():
    m = build_model(generate(6), "contract")
    m.quota = pyo.Constraint(expr=m.d["S2"] >= 1)
    with pytest.raises(Declined, match="quota holds a follower's variables"):
        separate_tables.prepare(read(analyse(m)), Run(pessimistic=True))


@pytest.mark.parametrize("form", ["product", "complement", "logs", "log", "negative"])
def test_a_model_written_by_hand_near_one(form):
    q, cost = [1e-3, 2e-3, 5e-4, 3e-3], [3, 2, 4, 5]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), domain=pyo.PositiveIntegers)
    factors = [1 - q[i] ** (4 + m.x[i]) for i in range(4)]
    m.goal = {
        "product": lambda: pyo.Objective(expr=math.prod(factors), sense=pyo.maximize),
        "complement": lambda: pyo.Objective(expr=1 - math.prod(factors)),
        "log": lambda: pyo.Objective(expr=-pyo.log(math.prod(factors))),
        "negative": lambda: pyo.Objective(expr=-100 * math.prod(factors)),
        "logs": lambda: pyo.Objective(expr=sum(map(pyo.log, factors)), sense=pyo.maximize),
    }[form]()
    m.money = pyo.Constraint(expr=sum(cost[i] * m.x[i] for i in range(4)) <= 45)
    expected = min(
        (x for x in product(range(1, 17), repeat=4) if sum(map(int.__mul__, cost, x)) <= 45),
        key=lambda x: sum(q[i] ** (4 + x[i]) for i in range(4)),
    )
    assert solve(m).status == "optimal"
    assert tuple(m.x[i].value for i in range(4)) == expected


def test_a_follower_can_be_added_to_the_single_model():
    m = build_model(read_plant(sample("paper_case1.dat")), "single")
    m.thrifty = Follower(variables=m.d["2"])
    m.thrifty.goal = pyo.Objective(expr=m.d["2"])
    m.thrifty.duty = pyo.Constraint(expr=m.d["2"] >= 4 - m.d["1"])
    assert solve(m).status == "optimal"
    assert repairs(m) == {"1": 2, "2": 2}


@pytest.mark.parametrize("pessimistic", [False, True])
def test_the_leader_may_set_a_fee(pessimistic):
    plant, m = read_plant(sample("contract.dat")), built("contract")
    m.bonus = pyo.Var(domain=pyo.Integers, bounds=(0, 6))
    m.follower.goal.expr += m.bonus * m.d["sensors"]
    result = solve(m, pessimistic=pessimistic)

    def with_bonus(bonus):
        jobs = [
            replace(s, fee=s.fee + bonus) if s.name == "sensors" else s for s in plant.subsystems
        ]
        return by_hand.optimum(replace(plant, subsystems=tuple(jobs)), "contract", pessimistic)

    assert result.status == "optimal"
    assert result.hazard == pytest.approx(by_hand.hazard(max(map(with_bonus, range(7)))), rel=1e-9)


def test_a_built_model_still_refuses_values_outside_a_parameters_domain():
    m = build_model(read_plant(sample("paper_case1.dat")))
    with pytest.raises(ValueError, match="UnitInterval"):
        m.r["1"] = 1.5
    with pytest.raises(ValueError, match="NonNegativeReals"):
        m.C0 = -1
