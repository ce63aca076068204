"""Ties, least-cost plans, exact budgets and limits."""

from dataclasses import replace
from fractions import Fraction

import plant_enumeration as by_hand
import pytest
from scipy import stats

from bimaint import (
    Action,
    Component,
    Plant,
    Subsystem,
    check_plan,
    plan_repairs,
    read_plant,
)
from bimaint.data import sample


def close(hazard, reliability):
    return hazard == pytest.approx(by_hand.hazard(reliability), rel=1e-8, abs=0)


def test_the_leader_takes_the_tie_that_leaves_the_follower_most():
    twins = [Subsystem(name=n, n=3, r=0.9, a=1, c=c, t=t) for n, c, t in (("a", 5, 1), ("b", 1, 5))]
    for c, t, expected in ((6, 1, "b"), (1, 6, "a")):
        other = Subsystem(name="f", n=2, r=0.9, a=1, c=c, t=t)
        plant = Plant(subsystems=(*twins, other), time=7, cost=7, leader=("a", "b"))
        plant = replace(plant, resources={"spare": 1})
        needy = tuple(replace(s, uses={"spare": int(s.name != "f")}) for s in plant.subsystems)
        repairs = plan_repairs(replace(plant, subsystems=needy)).repairs
        assert repairs[expected] == repairs["f"] == 1


@pytest.mark.parametrize("budget", ["time", "cost", "crane"])
@pytest.mark.parametrize("target", [0.9, 0.99])
def test_least_budget_for_a_target(budget, target):
    plant = read_plant(sample("single.dat"), target=target)
    plan = plan_repairs(plant, "single", minimise=budget)
    expected = min(
        work.usage[["time", "cost", "crane"].index(budget)]
        for work in by_hand.plans(plant, plant.subsystems)
        if work.reliability >= target and work.fits(by_hand.budgets(plant))
    )
    assert plan.result.status == "optimal"
    assert plan.result.objective == pytest.approx(float(expected), rel=1e-14)


def test_a_target_that_is_met_exactly():
    pair = tuple(Subsystem(name=name, n=2, r=0.9, a=2, c=1, t=1) for name in "ab")
    plant = Plant(subsystems=pair, time=9, cost=9, target=0.81)
    assert plan_repairs(plant, "single", minimise="cost").repairs == {"a": 1, "b": 1}


def test_one_cent_counts():
    for cost, repairs in ((37499.97, 3), (37499.96, 2)):
        plant = Plant(
            subsystems=tuple(Subsystem(name=n, n=2, r=0.9, a=1, c=12499.99, t=0.1) for n in "abc"),
            time=0.3,
            cost=cost,
        )
        assert sum(plan_repairs(plant, "single").repairs.values()) == repairs


@pytest.mark.parametrize(("n", "k", "r"), [(30, 25, 0.05), (120, 60, 0.9), (60, 3, 0.999)])
def test_k_out_of_n_keeps_its_digits_at_both_ends(n, k, r):
    plant = Plant(
        subsystems=(Subsystem(name="s", n=n, k=k, r=r, a=n, c=1, t=0),), time=0, cost=n - 2
    )
    plan = plan_repairs(plant, "single")
    expected = by_hand.at_least(k, [Fraction(r)] * (n - 2))
    assert plan.result.status == "optimal"
    assert close(plan.hazard, expected)


@pytest.mark.parametrize(
    ("n", "r", "a", "k", "repairs"),
    [(12000, 0.02, 2010, 200, 10), (300, 0.3, 60, 150, 10), (5, 1, 5, 3, 1)],
)
def test_k_out_of_n_where_powers_leave_the_range_of_floats(n, r, a, k, repairs):
    only = Subsystem(name="s", n=n, r=r, a=a, k=k, c=1, t=1)
    plan = plan_repairs(Plant(subsystems=(only,), time=repairs, cost=repairs), "single")
    assert plan.result.status == "optimal"
    assert plan.hazard == pytest.approx(-stats.binom.logsf(k - 1, n - a + repairs, r), rel=1e-9)


def test_listed_components_are_proved_however_near_to_one():
    fix = (Action(name="fix", time=1, cost=1, age_factor=0),)
    components = tuple(
        Component(name=f"c{j}", working=j > 1, age=0, family="exponential", scale=1e9, actions=fix)
        for j in range(7)
    )
    plant = Plant(
        subsystems=(Subsystem(name="s", k=2, components=components),), time=1, cost=1, mission=1
    )
    result = plan_repairs(plant, "single").result
    # Five of the six that then work must fail, each with a chance of 1e-9.
    assert (result.status, result.hazard) == ("optimal", pytest.approx(6e-45, rel=1e-6, abs=0))


def test_a_plant_takes_the_place_of_a_files_own_data(tmp_path):
    file = tmp_path / "own_data.py"
    file.write_text(
        "import pyomo.environ as pyo\n"
        "from bimaint.models.single import model\n"
        "def pyomo_create_dataportal(options, model):\n"
        f"    return pyo.DataPortal(model=model, filename={str(sample('paper_case1.dat'))!r})\n"
    )
    expected = plan_repairs(sample("single.dat"), "single").repairs
    assert plan_repairs(sample("single.dat"), file).repairs == expected
    assert check_plan(sample("single.dat"), expected, file).optimal
    assert plan_repairs(None, file).repairs == {"1": 3, "2": 3}
