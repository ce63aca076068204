"""Figures that depend on a model's own variables are worked out, or left out."""

import math
from dataclasses import replace
from itertools import product

import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

from bimaint import (
    Follower,
    Plan,
    Plant,
    Subsystem,
    build_model,
    check_plan,
    plan_repairs,
    read_plant,
    solve,
)
from bimaint.data import sample
from bimaint.models import parts
from bimaint.planning.one_planner import hierarchy_cost, one_planner
from bimaint.planning.time_budget import TimeBudget
from bimaint.plots import feasible_region, write_report

CHANCES = {"a": 0.5, "b": 0.6, "c": 0.7}
PLANT = Plant(
    subsystems=tuple(Subsystem(name=i, n=4, a=2, r=r, c=2, t=3, fee=1) for i, r in CHANCES.items()),
    time=26,
    cost=7,
)
STRETCHES = (0.8, 1, 1.1, 1.3, 2.1)


def load_sharing(i, repairs):
    return 1 - (1 - CHANCES[i]) ** (2 + 0.8 * repairs)


def looked_up(in_subsystems):
    m = build_model(PLANT, "single")
    m.pick = pyo.Var(m.SUBSYSTEMS, range(3), domain=pyo.Binary)
    m.one = pyo.Constraint(m.SUBSYSTEMS, rule=lambda m, i: sum(m.pick[i, :]) == 1)
    m.link = pyo.Constraint(
        m.SUBSYSTEMS, rule=lambda m, i: m.d[i] == m.pick[i, 1] + 2 * m.pick[i, 2]
    )
    table = {i: sum(load_sharing(i, k) * m.pick[i, k] for k in range(3)) for i in CHANCES}
    if in_subsystems:
        for i, reliability in table.items():
            m.R[i] = reliability
    else:
        m.goal.set_value(math.prod(table.values()))
    return m


@pytest.mark.parametrize("in_budget", [False, True])
def test_no_repairs_follows_a_look_up(in_budget):
    m = looked_up(in_subsystems=True)
    m.target, m.floor["a"] = 0.6, 0.8
    if in_budget:
        m.budget["time"].set_value(sum(math.exp(k) * m.pick[i, k] for i, k in m.pick) <= m.T0)
    plan = Plan(m, solve(m))
    before = [-math.log(load_sharing(i, 0)) for i in CHANCES]
    assert [s.hazard_before for s in plan.subsystems] == pytest.approx(before)
    assert plan.hazard_before == pytest.approx(sum(before))
    assert {v.name: v.value for v in m.component_data_objects(pyo.Var)} == plan.values
    assert not any(v.fixed for v in m.component_data_objects(pyo.Var))


def test_no_repairs_is_left_out_if_the_model_forbids_it():
    m = looked_up(in_subsystems=True)
    m.needed = pyo.Constraint(expr=m.pick["a", 0] == 0)
    plan = Plan(m, solve(m))
    assert math.isnan(plan.hazard_before) and "no repairs is left out" in str(plan)
    assert "\nno repairs" not in str(plan) and plan.reliability == pytest.approx(m.goal())


def test_a_look_up_in_the_goal_is_not_passed_off_as_the_standard_formula():
    m = looked_up(in_subsystems=False)
    plan = Plan(m, solve(m))
    assert math.isnan(plan.hazard) and "its own formula" in str(plan)


def test_a_diagnosis_does_not_blame_the_rows_that_define_a_look_up():
    def why(m):
        return plan_repairs(None, m).result.message

    m = looked_up(in_subsystems=True)
    m.target = 0.99
    best = max(
        math.prod(map(load_sharing, CHANCES, repairs))
        for repairs in product(range(3), repeat=3)
        if sum(repairs) <= 3
    )
    assert why(m).startswith(
        f"the target 0.99 cannot be met: the model reaches a reliability of at most {best:.6f}"
    )
    m.target, m.floor["a"] = 0, 0.95
    assert f"subsystem a reaches at most {load_sharing('a', 2):.6f} with every repair" in why(m)
    m.floor["a"], m.C0 = 0.9, 3
    assert why(m) == "meeting the floors takes at least 4 of the cost budget, which is 3"
    m.C0, m.not_both = 7, pyo.Constraint(expr=m.pick["a", 2] == 0)
    assert why(m).endswith("under the model's own constraints: not_both")


def test_a_plan_over_its_budget_is_shown_under_attack():
    plant = read_plant(sample("attacker.dat"), model="attacker")
    verdict = check_plan(
        replace(plant, cost=1), {s.name: s.a for s in plant.subsystems}, "attacker"
    )
    effort, exposed = plant.model_data["effort"], plant.model_data["exposed"]
    worst = min(
        math.prod(1 - (1 - s.r) ** (s.n - n) for s, n in zip(plant.subsystems, hits, strict=True))
        for hits in product(*(range(exposed[s.name] + 1) for s in plant.subsystems))
        if sum(effort[s.name] * n for s, n in zip(plant.subsystems, hits, strict=True)) <= 4
    )
    assert verdict.feasible is False and "of the cost budget of 1" in verdict.reason
    assert verdict.plan.reliability == pytest.approx(worst)


def with_risk_limit(measure):
    """The mean of the two longest of five durations, or the second longest, must fit."""
    m = build_model(PLANT, "single")
    m.S = pyo.RangeSet(0, len(STRETCHES) - 1)
    m.level = pyo.Var(bounds=(0, 99))
    if measure == "cvar":
        m.over = pyo.Var(m.S, bounds=(0, 99))
        slack, risk = m.over, m.level + sum(m.over.values()) / 2
    else:
        m.late = pyo.Var(m.S, domain=pyo.Binary)
        m.rarely = pyo.Constraint(expr=sum(m.late.values()) <= 1)
        slack, risk = {s: 99 * m.late[s] for s in m.S}, m.level
    m.tail = pyo.Constraint(
        m.S, rule=lambda m, s: STRETCHES[s] * m.used["time"] <= m.level + slack[s]
    )
    m.budget["time"].set_value(risk <= m.T0)
    return m


@pytest.mark.parametrize(("measure", "stretch"), [("cvar", 1.7), ("var", 1.3)])
def test_a_risk_limit_shows_what_the_plan_needs(measure, stretch):
    m = with_risk_limit(measure)
    result = solve(m)
    for variable in m.component_data_objects(pyo.Var):
        if variable.parent_component() is not m.d:
            variable.value = 0
    m.level.value = 26
    plan = Plan(m, result)
    assert plan.budgets[0].used == pytest.approx(9 * stretch) and sum(plan.repairs.values()) == 3
    assert m.level.value == plan.values["level"] == 26 and "leave slack" in str(plan)

    verdict = check_plan(None, dict.fromkeys(CHANCES, 2), m)
    assert verdict.feasible is False
    assert verdict.plan.budgets[0].used == pytest.approx(18 * stretch)


def test_a_decision_that_trades_one_budget_for_another_is_shown_as_it_is():
    m = build_model(replace(PLANT, time=8, cost=7.5), "single")
    m.overtime = pyo.Var(bounds=(0, 9))
    m.budget["time"].set_value(m.used["time"] <= m.T0 + 2 * m.overtime)
    m.budget["cost"].set_value(m.used["cost"] + m.overtime <= m.C0)
    plan = Plan(m, solve(m))
    overtime = plan.values["overtime"]
    assert [b.used for b in plan.budgets] == pytest.approx([9 - 2 * overtime, 6 + overtime])


ATTACKERS = {
    "least reliability": lambda m, hits: m.R_system,
    "most hazard": lambda m, hits: sum(map(pyo.log, m.R.values())),
    "most damage": lambda m, hits: -1000 * (1 - m.R_system) + 0.1 * sum(hits.values()),
    "most hits": lambda m, hits: -3 * hits["a"] - hits["b"] - hits["c"],
}


def attacked(goal, spared=False):
    m = build_model(PLANT, "single")
    m.enemy = Follower()
    m.enemy.y = pyo.Var(m.SUBSYSTEMS, domain=pyo.Binary)
    hits = {i: 1 - y if spared else y for i, y in m.enemy.y.items()}
    for i, r in CHANCES.items():
        m.R[i] = 1 - (1 - r) ** (2 + m.d[i] - hits[i])
    m.enemy.means = pyo.Constraint(expr=sum(hits.values()) <= 1)
    m.enemy.goal = pyo.Objective(expr=goal(m, hits))
    return m


@pytest.mark.parametrize("spared", [False, True])
@pytest.mark.parametrize("goal", ATTACKERS)
def test_an_adversary_attacks_the_unrepaired_plant_and_obeys_no_planner(goal, spared):
    m = attacked(ATTACKERS[goal], spared)
    plan = Plan(m, solve(m))
    assert math.exp(-plan.hazard_before) == pytest.approx(0.5 * (1 - 0.4**2) * (1 - 0.3**2))
    assert "adversary" in hierarchy_cost(plan, one_planner(m, TimeBudget()))
    assert plan.to_dict()["levels"][1]["reliability"] is None and "\nenemy " not in str(plan)


def test_the_report_sets_no_planner_over_an_attacker(tmp_path):
    m = attacked(ATTACKERS["least reliability"])
    write_report(Plan(m, solve(m)), tmp_path / "page.html", time_limit=0)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert (
        "with one planner" not in page
        and "hierarchy costs" not in page
        and "Who does what" not in page
        and "enemy.y[" in page
    )


def test_one_planner_takes_over_the_contractor_and_still_faces_the_attacker():
    m = attacked(ATTACKERS["most hits"])
    m.budget.deactivate()
    m.cap = pyo.Constraint(expr=m.d["a"] + m.d["b"] <= 2)
    m.contractor = Follower(variables=[m.d["c"]])
    m.contractor.goal = pyo.Objective(expr=m.d["c"])
    solve(m)
    best = max(
        (1 - 0.5 ** (1 + a)) * (1 - 0.4 ** (2 + b)) * (1 - 0.3**4)
        for a, b in product(range(3), repeat=2)
        if a + b <= 2
    )
    assert one_planner(m, TimeBudget()).reliability == pytest.approx(best)


def test_one_planner_takes_over_an_operator_whose_work_serves_both():
    model = parts.plant_model("operated")
    model.speed = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    model.goal = pyo.Objective(rule=lambda m: m.speed**2 - 6 * m.speed + sum(m.d.values()))

    def operator(f):
        f.output = pyo.Objective(expr=f.model().speed, sense=pyo.maximize)

    model.operator = Follower(variables=lambda m: m.speed, rule=operator)
    plan = plan_repairs(PLANT, model)
    words = hierarchy_cost(plan, one_planner(plan.model, TimeBudget()))
    assert "is -5 under the hierarchy, -9 with one planner" in words


def test_a_plan_that_misses_the_target_only_under_attack_is_not_feasible():
    plant = replace(PLANT, subsystems=PLANT.subsystems[:2], target=0.7, cost=8)
    data = {"force": {None: 1}, "protection_cost": dict.fromkeys("ab", 99)}
    plant = replace(plant, model_data=data)
    verdict = check_plan(plant, {"a": 1, "b": 0}, "attacker")
    assert verdict.feasible is False and "meets_target" in verdict.reason
    assert verdict.plan.reliability == pytest.approx((1 - 0.5**3) * (1 - 0.4))

    ax = feasible_region(plan_repairs(plant, "attacker"), ax=Figure().add_subplot())
    (dots,) = (line for line in ax.lines if line.get_label() == "feasible plan")
    assert dots.get_xydata().tolist() == [[1, 1], [1, 2], [2, 1], [2, 2]]


def test_a_contractors_own_look_up_and_margin():
    m = build_model(replace(PLANT, leader=("a", "b"), cost=12), "contract")
    f = m.follower
    f.pick = pyo.Var(range(3), domain=pyo.Binary)
    f.one = pyo.Constraint(expr=sum(f.pick.values()) == 1)
    f.link = pyo.Constraint(expr=m.d["c"] == f.pick[1] + 2 * f.pick[2])
    m.R["c"] = sum(load_sharing("c", k) * f.pick[k] for k in range(3))
    f.margin = pyo.Var(domain=pyo.Integers, bounds=(0, 8))
    f.enough = pyo.Constraint(expr=f.margin >= m.d["c"])
    f.budget["time"].set_value(parts.spent(m, "time", m.SUBSYSTEMS) + f.margin <= m.T0)
    result = solve(m)
    f.margin.value = 8
    plan = Plan(m, result)
    assert plan.budgets[0].used == 18 + 2
    assert math.exp(-plan.hazard_before) == pytest.approx(0.75 * 0.84 * load_sharing("c", 0))
