"""A plan says what the model says: its system, budgets, levels and variables."""

import math
from dataclasses import replace
from functools import reduce
from itertools import product
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

from bimaint import (
    Follower,
    InputError,
    Plan,
    Plant,
    Subsystem,
    build_model,
    check_plan,
    plan_repairs,
    solve,
)
from bimaint.data import sample
from bimaint.models import parts
from bimaint.planning.one_planner import hierarchy_cost, one_planner
from bimaint.planning.system import system_reliability
from bimaint.planning.time_budget import TimeBudget
from bimaint.plant import Provenance

CHANCES = {"a": 0.5, "b": 0.6, "c": 0.7, "d": 0.8}
PLANT = Plant(
    subsystems=tuple(Subsystem(name=i, n=3, a=2, r=r, c=2, t=1, fee=1) for i, r in CHANCES.items()),
    time=9,
    cost=7,
    leader=("a", "b"),
)


def with_goal(rule, sense=pyo.maximize):
    model = parts.plant_model("mine")
    model.goal = pyo.Objective(rule=rule, sense=sense)
    model.money = pyo.Constraint(rule=lambda m: parts.spent(m, "cost", m.SUBSYSTEMS) <= m.C0)
    return model


def lines(R):
    return R["a"] * R["b"], R["c"] * R["d"]


def both_lines_fail(R):
    return math.prod(1 - line for line in lines(R))


def reliabilities(repairs):
    return {i: 1 - (1 - r) ** (1 + repairs.get(i, 0)) for i, r in CHANCES.items()}


@pytest.mark.parametrize(
    ("rule", "sense"),
    [
        (lambda m: 1 - both_lines_fail(m.R), pyo.maximize),
        (lambda m: both_lines_fail(m.R), pyo.minimize),
        (lambda m: sum(lines(m.R)) - math.prod(lines(m.R)), pyo.maximize),
        (lambda m: 1 - sum(lines(m.R)) + math.prod(lines(m.R)), pyo.minimize),
    ],
)
def test_a_goal_that_spells_out_the_system_is_the_system(rule, sense):
    plan = plan_repairs(replace(PLANT, target=0.9), with_goal(rule, sense))
    assert plan.result.status == "optimal" and not plan.in_series and plan.goal.kind == "system"
    assert plan.failure_probability == pytest.approx(both_lines_fail(reliabilities(plan.repairs)))
    assert -math.expm1(-plan.hazard_before) == pytest.approx(both_lines_fail(reliabilities({})))
    assert plan.goal.value == pytest.approx(plan.result.objective)


@pytest.mark.parametrize(
    "rule",
    [
        lambda m: sum(lines(m.R)) - 0.9 * math.prod(lines(m.R)),  # no probability of an event
        lambda m: sum(lines(m.R)) - math.prod(lines(m.R)) * m.R["a"],  # a counts twice
    ],
)
def test_a_system_that_cannot_be_read_is_left_out_until_it_is_defined(rule):
    model = with_goal(rule)
    plan = plan_repairs(PLANT, model)
    assert math.isnan(plan.reliability) and plan.to_dict()["system"] is None
    assert "The system's reliability is left out" in str(plan) and "objective  " in str(plan)
    with pytest.raises(InputError, match="not clear which system"):
        plan_repairs(replace(PLANT, target=0.9), model)
    parts.define_system(model, rule)
    assert plan_repairs(PLANT, model).reliability == pytest.approx(plan.result.objective)


@pytest.mark.parametrize("derating", [1, 0.9])
def test_a_goal_with_its_own_formula_is_not_passed_off_as_the_standard_one(derating):
    model = with_goal(lambda m: math.prod(1 - (1 - derating * m.r[i]) ** (1 + m.d[i]) for i in m.d))
    plan = plan_repairs(PLANT, model)
    expected = plan.result.objective if derating == 1 else math.nan
    assert plan.reliability == pytest.approx(expected, nan_ok=True)
    assert ("its own formula" in str(plan)) == (derating != 1)


def test_a_deeply_nested_goal_is_built():
    def nested(m):
        return reduce(lambda rest, R: R + (1 - R) * rest, m.R.values())

    many = tuple(replace(PLANT.subsystems[0], name=str(n)) for n in range(600))
    m = build_model(replace(PLANT, subsystems=many, leader=()), with_goal(nested))
    assert system_reliability(m) is None


def test_a_file_may_declare_the_system_under_our_name():
    model = parts.plant_model("mine")
    model.R_system = pyo.Expression(rule=lambda m: 1 - both_lines_fail(m.R))
    model.goal = pyo.Objective(rule=lambda m: sum(m.d.values()))
    plan = plan_repairs(replace(PLANT, target=0.9), model)
    assert plan.failure_probability == pytest.approx(both_lines_fail(reliabilities(plan.repairs)))
    assert plan.reliability >= 0.9 and plan.result.objective == 2


def test_a_file_may_use_our_newer_names_for_other_things():
    model = with_goal(lambda m: m.R_system)
    model.R_system, model.structure = pyo.Var(bounds=(0, 1)), pyo.Set(initialize=[1, 2])
    model.link = pyo.Constraint(rule=lambda m: m.R_system <= parts.reliability(m, m.SUBSYSTEMS))
    plan = plan_repairs(replace(PLANT, target=0.1), model)
    expected = plan_repairs(PLANT, "single")
    assert (plan.repairs, plan.hazard, plan.structure) == (expected.repairs, expected.hazard, None)


def test_what_the_tables_simplify_is_said():
    m = build_model(PLANT, "single")
    m.d["a"].domain = pyo.Reals
    m.d["a"].fix(0.5)
    plan = Plan(m, solve(m))
    assert plan.values["d[a]"] == 0.5 and "are fractions" in str(plan)

    m = build_model(sample("components.dat"), "single")
    m.fitter = Follower(variables=[m.x["pumps", "P2", "overhaul"]])
    m.fitter.goal = pyo.Objective(expr=m.x["pumps", "P2", "overhaul"])
    assert "Several levels decide the actions in pumps" in str(Plan(m, solve(m)))


def test_one_planner_is_left_out_where_the_leader_uses_prices():
    m = build_model(PLANT, "single")
    m.market = Follower()
    m.market.q = pyo.Var(bounds=(0, 9))
    m.market.cap = pyo.Constraint(expr=m.market.q <= 1 + m.d["a"])
    m.market.income = pyo.Objective(expr=2 * m.market.q, sense=pyo.maximize)
    m.afford = pyo.Constraint(expr=m.market.price(m.market.cap) <= 3)
    m.goal.set_value(m.market.q)
    words = hierarchy_cost(Plan(m, solve(m)), one_planner(m, TimeBudget()))
    assert "not established: one planner has no prices" in words


def test_another_goal_leaves_the_plant_in_series():
    plan = plan_repairs(PLANT, with_goal(lambda m: sum(m.R.values()) / 4))
    assert plan.reliability == pytest.approx(math.prod(reliabilities(plan.repairs).values()))
    assert (plan.goal.kind, plan.goal.value) == ("other", pytest.approx(plan.result.objective))


@pytest.mark.parametrize(
    ("row", "extra", "available"),
    [
        (lambda m, spent: spent + 1 <= m.C0, 1, 7),
        (lambda m, spent: 0 <= m.C0 - spent - 1, 1, 7),  # noqa: SIM300
        (lambda m, spent: spent <= m.C0 - 1, 1, 7),
        (lambda m, spent: pyo.inequality(1, spent, m.C0), 0, 7),
        (lambda m, spent: spent <= 0.5 * m.C0, 0, 3.5),
        (lambda m, spent: spent - m.C0 * m.open <= 0, 0, 7),
    ],
)
def test_a_budget_is_what_its_row_says(row, extra, available):
    model = parts.plant_model("mine")
    model.goal = pyo.Objective(rule=lambda m: m.R_system, sense=pyo.maximize)
    model.open = pyo.Var(domain=pyo.Binary)
    model.money = pyo.Constraint(rule=lambda m: row(m, parts.spent(m, "cost", m.SUBSYSTEMS)))
    plan = plan_repairs(PLANT, model)
    (cost,) = plan.budgets
    assert (cost.used, cost.available) == (2 * sum(plan.repairs.values()) + extra, available)
    assert plan.notes == ("The time budget is left out: no one constraint has it as a limit.",)


def test_of_several_rows_the_fullest_counts_and_a_named_row_is_a_budget():
    model = with_goal(lambda m: m.R_system)
    model.shift = pyo.Constraint(model.SUBSYSTEMS, rule=lambda m, i: 4 * m.d[i] <= m.T0)
    model.kits = pyo.Constraint(rule=lambda m: m.d["b"] + m.d["c"] + m.d["d"] <= 1)
    parts.name_budgets(model, seals="kits")
    plan = plan_repairs(PLANT, model)
    found = [(budget.name, budget.used, budget.available) for budget in plan.budgets]
    assert found == [("time", 8, 9), ("cost", 6, 7), ("seals", 1, 1)]
    assert "shift[a]" in plan.notes[0]


def test_levels_are_those_of_the_follower_blocks():
    def team(f, i):
        f.goal = pyo.Objective(expr=f.model().d[i], sense=pyo.minimize)

    model = with_goal(lambda m: m.R_system)
    model.east = Follower(["a"], variables=lambda m, i: m.d[i], rule=team)
    model.west = Follower(variables=lambda m: m.d["c"], rule=lambda f: team(f, "c"))
    plan = plan_repairs(PLANT, model)
    assert [s.level for s in plan.subsystems] == ["a", "leader", "west", "leader"]
    assert [level.repairs for level in plan.levels] == [3, 0, 0]


def test_one_planner_keeps_an_edit_and_leaves_the_model_alone():
    m = build_model(PLANT, "priority")
    m.follower.kits = pyo.Constraint(expr=m.d["c"] == 0)
    plan = Plan(m, solve(m))
    m.none_for_b = pyo.Constraint(expr=m.d["b"] == 0)
    before = [component.name for component in m.component_objects(active=True)]
    planner = one_planner(m, TimeBudget())
    assert planner.repairs == {"a": 2, "b": 0, "c": 0, "d": 1}
    assert [component.name for component in m.component_objects(active=True)] == before
    assert Plan(m, plan.result).repairs == plan.repairs
    assert "one planner" in hierarchy_cost(plan, planner)


@pytest.mark.parametrize("name", ["priority", "contract", "allowance", "single"])
def test_a_target_or_floor_that_is_set_after_building_binds(name):
    m = build_model(PLANT, name)
    m.floor["d"] = 0.99
    plan = Plan(m, solve(m))
    assert plan.repairs["d"] == 2 > plan_repairs(PLANT, name).repairs["d"]
    m.target = 0.9
    assert solve(m).status == "infeasible"


def test_floors_bind_in_a_file_that_does_not_mention_them():
    last = replace(PLANT.subsystems[3], floor=0.99)
    plant = replace(PLANT, subsystems=(*PLANT.subsystems[:3], last))
    plan = plan_repairs(plant, with_goal(lambda m: m.R_system))
    assert plan.repairs["d"] == 2 and "planner was also bound to the floors" in str(plan)
    assert "also bound" not in str(plan_repairs(PLANT, with_goal(lambda m: m.R_system)))


def test_the_least_of_a_budget_counts_what_its_row_counts():
    model = with_goal(lambda m: m.R_system)
    model.hours = pyo.Constraint(rule=lambda m: 5 * m.d["a"] + sum(m.d.values()) <= m.T0)
    plan = plan_repairs(replace(PLANT, target=0.25), model, minimise="time")
    assert (plan.result.objective, plan.repairs["a"]) == (2, 0)


def test_assumptions_stand_in_the_text_and_the_json():
    plant = replace(PLANT, provenance=Provenance(assumptions=("Column tag was not read.",)))
    for result in (plan_repairs(plant), check_plan(plant, {})):
        assert "Column tag was not read." in str(result)
        assert result.to_dict()["assumptions"] == ["Column tag was not read."]


def over_missions(m, r):
    def survives(length):
        return math.prod(1 - (1 - r[i] ** length) ** (1 + m.d[i]) for i in m.d)

    return 0.5 * survives(1) + 0.5 * survives(2)


@pytest.mark.parametrize(
    ("rule", "sense"),
    [
        (lambda m: over_missions(m, m.r), pyo.maximize),
        (lambda m: over_missions(m, CHANCES), pyo.maximize),
        (lambda m: sum(m.d.values()) + 900 * (1 - over_missions(m, CHANCES)), pyo.minimize),
        (lambda m: sum(pyo.log(1 - 0.1 ** (1 + m.d[i])) for i in m.d), pyo.maximize),
    ],
)
@pytest.mark.parametrize("minimise", [None, "cost"])
def test_a_target_is_not_met_by_another_reliability_than_the_goals(rule, sense, minimise):
    with pytest.raises(InputError, match=r"its own formula.*define_system"):
        plan_repairs(replace(PLANT, target=0.3), with_goal(rule, sense), minimise=minimise)


def test_a_target_follows_the_system_that_the_model_defines():
    model = with_goal(lambda m: over_missions(m, m.r))
    parts.define_system(model, lambda m: over_missions(m, m.r))
    plan = plan_repairs(replace(PLANT, target=0.2), model, minimise="cost")
    plans = (dict(zip(CHANCES, d, strict=True)) for d in product(range(3), repeat=4))
    enough = [d for d in plans if over_missions(SimpleNamespace(d=d), CHANCES) >= 0.2]
    assert plan.result.status == "optimal"
    assert plan.result.objective == 2 * min(sum(d.values()) for d in enough)


def test_a_target_is_not_imposed_twice_by_two_formulas():
    model = with_goal(lambda m: sum(m.d.values()), pyo.minimize)
    model.safe = pyo.Constraint(rule=lambda m: over_missions(m, m.r) >= m.target)
    with pytest.raises(InputError, match="its own formula"):
        plan_repairs(replace(PLANT, target=0.3), model)


def spelled_out(m):
    return math.prod(1 - (1 - m.r[i]) ** (1 + m.d[i]) for i in m.d)


@pytest.mark.parametrize(
    "cost",
    [
        lambda m: sum(m.d.values()) + 0.1 * (1 - spelled_out(m)),
        lambda m: sum(d**2 for d in m.d.values()) + m.d["a"] * m.d["b"],
        lambda m: sum(10 * (1 - 0.9**d) for d in m.d.values()),
    ],
)
def test_a_nonlinear_cost_or_the_standard_formula_may_have_a_target(cost):
    plan = plan_repairs(replace(PLANT, target=0.4), with_goal(cost, pyo.minimize))
    assert plan.result.status == "optimal" and plan.reliability >= 0.4
    assert plan.reliability == pytest.approx(math.prod(reliabilities(plan.repairs).values()))


def test_a_plan_whose_costs_cancel_is_as_good_as_doing_nothing():
    model = with_goal(lambda m: 0.1 * m.d["a"] + 0.2 * m.d["b"] - 0.3 * m.d["c"], pyo.minimize)
    model.tied = pyo.Constraint(["a", "b"], rule=lambda m, i: m.d[i] >= m.d["c"])
    assert check_plan(PLANT, {"a": 1, "b": 1, "c": 1}, model).optimal
    assert check_plan(PLANT, {"a": 1}, model).optimal is False
