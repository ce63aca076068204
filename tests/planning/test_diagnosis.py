"""An infeasible model is told the cause, and what is reachable."""

import re
from dataclasses import replace
from fractions import Fraction

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from bimaint import Action, Component, Plant, Subsystem, plan_repairs, read_plant
from bimaint.data import sample
from bimaint.model_file import load_model

PAPER = read_plant(sample("paper_case1.dat"))


def message(name, plant=PAPER, **rules):
    model = load_model(name).model.clone()
    model.harmless = pyo.Constraint(rule=lambda m: sum(m.d.values()) <= 11)
    for key, rule in rules.items():
        model.add_component(key, rule)
    result = plan_repairs(plant, model).result
    assert result.status == "infeasible" and "harmless" not in result.message
    return result.message


@pytest.mark.parametrize("name", ["priority", "single", "allowance"])
def test_the_member_of_a_constraint_and_the_budget_that_it_breaks(name):
    least = {"1": 1, "2": 7}
    rows = pyo.Constraint(list(least), rule=lambda m, i: m.d[i] >= least[i])
    plant = replace(PAPER, time=40, cost=48)
    assert message(name, plant, needed=rows) == (
        "the model's own constraints cannot be met: needed['2'], within the cost budget"
    )


def test_a_constraint_that_only_the_followers_reply_breaks():
    kits = pyo.Constraint(rule=lambda m: sum(m.d.values()) <= 5)
    assert message("priority", kits=kits).endswith("kits, given the followers' best replies")


def test_a_constraint_against_a_floor():
    first = replace(PAPER.subsystems[0], floor=0.9999)
    plant = replace(PAPER, subsystems=(first, PAPER.subsystems[1]))
    spares = pyo.Constraint(rule=lambda m: m.d["1"] <= 1)
    expected = "the floors cannot all be met under the model's own constraints: spares"
    assert message("single", plant, spares=spares) == expected


def test_what_is_reachable_counts_the_added_constraint():
    spares = pyo.Constraint(rule=lambda m: m.d["1"] <= 0)
    found = message("single", replace(PAPER, target=0.999), spares=spares)
    assert "(spares): they allow a reliability of at most 0.990000" in found


def test_a_disjunction_is_named():
    either = Disjunction(rule=lambda m: [[m.d["1"] >= 5], [m.d["2"] >= 6]])
    found = message("single", replace(PAPER, cost=39), either=either)
    assert found == "the model's own constraints cannot be met: either, within the cost budget"


def test_a_crews_share_is_not_blamed():
    plant = read_plant(sample("allowance.dat"), target=0.9999)
    found = plan_repairs(plant, "allowance").result.message
    assert found.startswith("the target 0.9999 cannot be met: the budgets reach")


def test_a_target_that_only_the_contractors_reply_keeps_out_of_reach():
    plant = read_plant(sample("contract.dat"), target=0.99)
    assert plan_repairs(plant, "single").result.status == "optimal"
    assert plan_repairs(plant, "contract").result.message.endswith("the followers' best replies")


def with_floors(floors, **budgets):
    plant = read_plant(sample("paper_case1.dat"), **budgets)
    pairs = zip(plant.subsystems, floors, strict=True)
    return replace(plant, subsystems=tuple(replace(s, floor=floor) for s, floor in pairs))


@pytest.mark.parametrize("model", ["single", "priority"])
@pytest.mark.parametrize(
    ("plant", "reason"),
    [
        (with_floors([0.99999999, None]), "subsystem 1 reaches at most 0.999999900 with every"),
        (with_floors([0.9999999, 0.9999]), "at least 54 of the cost budget, which is 50"),
        (with_floors([None, None], target=0.99999), "reliability of at most 0.9999786"),
    ],
)
def test_infeasible_requests_say_what_is_reachable(plant, reason, model):
    plan = plan_repairs(plant, model)
    assert plan.result.status == "infeasible"
    assert reason in plan.result.message
    assert plan.to_dict()["plan"] is None


def test_floors_that_fit_each_budget_but_not_both():
    actions = Action(name="slow", time=9, cost=1), Action(name="dear", time=1, cost=9)
    part = Component(name="p", working=False, age=0, family="weibull", scale=99, actions=actions)
    subsystem = Subsystem(name="s", components=(part,), floor=0.5)
    plan = plan_repairs(Plant(subsystems=(subsystem,), time=5, cost=5, mission=1), "single")
    assert "within the other budgets, meeting the floors takes at least 9" in plan.result.message


def pump(r, n, **more):
    return Subsystem(name="pump", n=n, a=n - 1, r=r, c=1, t=1, **more)


@pytest.mark.parametrize(
    ("r", "n", "asked"),
    [
        ("0.99", 2, "0.99990001"),
        ("0.9", 3, "0.9990000000001"),
        ("0.999", 4, "0.99999999999901"),
        ("0.5", 2, "0.75000001"),
    ],
)
@pytest.mark.parametrize("as_floor", [False, True])
def test_what_is_reachable_is_seen_to_fall_short(r, n, asked, as_floor):
    subsystem = pump(float(r), n, floor=float(asked) if as_floor else None)
    plant = Plant(
        subsystems=(subsystem,), time=9, cost=9, target=None if as_floor else float(asked)
    )
    result = plan_repairs(plant, "single").result
    assert result.status == "infeasible" and asked in result.message
    complement, figure = re.search(r"at most (1 - )?(\S+)", result.message).groups()
    shown = 1 - Fraction(figure) if complement else Fraction(figure)
    assert shown == 1 - (1 - Fraction(r)) ** n < Fraction(asked)


def test_a_budget_that_falls_short_by_a_hair_is_shown_so():
    plant = Plant(subsystems=(pump(0.9, 3, floor=0.999),), time=9, cost=1.99999999)
    found = plan_repairs(plant, "single").result.message
    assert found.endswith("at least 2 of the cost budget, which is 1.99999999")


@pytest.mark.parametrize("model", ["single", "expected_loss"])
@pytest.mark.parametrize("structure", ["parallel", "series"])
@pytest.mark.parametrize("chances", [("0.99", "0.99"), ("0.95", "0.7"), ("0.9999", "0.999")])
def test_a_target_that_is_met_exactly_is_met(model, structure, chances):
    a, b = map(Fraction, chances)
    most = a + b - a * b if structure == "parallel" else a * b
    pumps = [Subsystem(name=i, n=1, a=1, r=float(r), c=1, t=1) for i, r in (("a", a), ("b", b))]
    plant = Plant(subsystems=tuple(pumps), time=9, cost=9, structure=f"{structure}(a, b)")
    if model == "expected_loss":
        plant = replace(plant, model_data={"outage_loss": {None: 1}})
    plan = plan_repairs(replace(plant, target=float(most)), model)
    assert (plan.result.status, plan.repairs) == ("optimal", {"a": 1, "b": 1})
    beyond = plan_repairs(replace(plant, target=float(most + Fraction(1, 10**12))), model).result
    assert beyond.status == "infeasible"
    assert Fraction(re.search(r"at most (\S+)", beyond.message)[1]) == most
