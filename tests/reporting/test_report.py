"""The manager's page says what is true, and no more than was proved."""

import base64
import html
import math
import random
import re
from dataclasses import replace
from fractions import Fraction
from itertools import product
from xml.etree import ElementTree

import plant_enumeration as by_hand
import pyomo.environ as pyo
import pytest

from bimaint import (
    InputError,
    Plan,
    Plant,
    Subsystem,
    build_model,
    check_plan,
    plan_repairs,
    read_plant,
    solve,
)
from bimaint.cli import main
from bimaint.data import sample
from bimaint.plant import Provenance
from bimaint.plots import write_report
from bimaint.reporting import sensitivity_words
from bimaint.reporting.replanning import Replanner
from bimaint.reporting.sensitivity import find_margins

PAPER = read_plant(sample("paper_case1.dat"))


def words_of(path):
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


@pytest.fixture
def report(tmp_path):
    def written(plan, **options):
        write_report(plan, tmp_path / "page.html", **options)
        return words_of(tmp_path / "page.html")

    return written


def advice(plan):
    margins = find_margins(Replanner(plan))
    lines = [line for m in margins.each for line in sensitivity_words.margin_lines(m, {})]
    return " ".join([sensitivity_words.headline(margins, {}), *lines])


def test_the_papers_case_from_the_command_line(tmp_path):
    page = tmp_path / "page.html"
    assert main(["solve", str(sample("paper_case1.dat")), "--report", str(page)]) == 0
    text = words_of(page)
    assert "proved best" in text and "not proved" not in text
    assert "leader 1 repair 5 of 5 failed 15 40 ☐ follower 2 repair 1 of 7 failed 4 7" in text
    assert "with no repairs 0.986659" in text and "after the repairs 0.999494" in text
    # 47 is spent, and the follower's next repair costs 7.
    assert "The cost budget binds: raising cost by 4" in text
    assert "does nothing for the leader, lowers the follower's failure probability" in text


@pytest.mark.parametrize("seed", range(8))
def test_the_next_useful_amount_is_the_one_that_enumeration_finds(seed):
    draw = random.Random(seed)
    cents = [draw.randrange(50_000, 2_000_000) for _ in range(4)]
    subsystems = [
        Subsystem(name=f"s{i}", n=4, a=3, r=draw.uniform(0.6, 0.95), c=price / 100, t=0)
        for i, price in enumerate(cents)
    ]
    budget = sum(cents) // 100
    plans = [
        (
            Fraction(sum(price * d for price, d in zip(cents, repairs, strict=True)), 100),
            math.prod(1 - (1 - s.r) ** (1 + d) for s, d in zip(subsystems, repairs, strict=True)),
        )
        for repairs in product(range(4), repeat=4)
    ]
    best = max(reliability for cost, reliability in plans if cost <= budget)
    needed = min(cost for cost, reliability in plans if reliability > best)

    plan = plan_repairs(Plant(subsystems=tuple(subsystems), time=math.inf, cost=budget), "single")
    (margin,) = find_margins(Replanner(plan)).each
    assert margin.step.extra == max(1, float(needed - budget))


def test_more_budget_can_harm_under_a_contract():
    weak = Subsystem(name="weak", n=2, a=1, r=0.5, c=1, t=0, fee=1)
    lucrative = Subsystem(name="lucrative", n=2, a=1, r=0.99, c=2, t=0, fee=5)
    plan = plan_repairs(Plant(subsystems=(weak, lucrative), time=math.inf, cost=1), "contract")
    text = advice(plan)
    assert "does harm: it raises the system's failure probability from 0.2575 to 0.5" in text
    assert "smallest increase found to help is 2." in text


def test_a_gain_for_the_leader_that_costs_the_plant_is_flagged():
    assert "not always a more reliable plant" in advice(plan_repairs(replace(PAPER, cost=15)))


def test_budgets_that_bind_together_or_not_at_all():
    assert "bind together" in advice(plan_repairs(replace(PAPER, time=0, cost=0)))
    assert "No budget was found to bind" in advice(plan_repairs(replace(PAPER, time=43, cost=89)))
    assert "No budget has" in advice(plan_repairs(replace(PAPER, time=math.inf, cost=math.inf)))


def test_an_edited_model_keeps_its_edits_and_its_values(report):
    m = build_model(PAPER, "single")
    m.spares = pyo.Constraint(expr=m.d["1"] + m.d["2"] <= 2)
    plan = Plan(m, solve(m))
    m.C0 = 0  # a later edit is no part of the plan
    assert "No budget was found to bind" in report(plan)
    assert (m.T0.value, m.C0.value, m.d.extract_values()) == (30, 0, plan.repairs)


def test_a_poor_plan_is_not_called_best_nor_its_slack_credited_to_the_budget(report):
    text = report(check_plan(replace(PAPER, time=43, cost=89), {"1": 1}, "single").plan)
    assert "not proved best" in text and "It was proved" not in text
    assert "gave a different plan" in text and "One more unit lowers" not in text


def test_without_time_nothing_is_claimed_about_budgets(report):
    text = report(plan_repairs(PAPER), time_limit=0)
    assert "not established" in text and "buys nothing" not in text and "binds" not in text


def test_without_a_certified_plan_there_is_a_reason_and_no_work_list(report):
    plant = replace(PAPER, target=0.999999)
    text = report(plan_repairs(plant), plant=plant)
    assert "The target 0.999999 cannot be met" in text and "Work list" not in text
    text = report(check_plan(PAPER, {"1": 5, "2": 7}).plan)
    assert "did not pass its check" in text and "Violates" in text and "Work list" not in text


def test_actions_are_listed_with_their_own_time_and_cost(report):
    text = report(plan_repairs(sample("components.dat"), "contract"), time_limit=0)
    assert "pumps P2 (failed): overhaul 4 8" in text and "C1 (working): replace 7 25" in text


@pytest.mark.filterwarnings("error::UserWarning")
def test_names_stay_text_and_the_page_needs_nothing_else(report, tmp_path):
    name, crew, tool = '<script>"{{ 1 }}" $^$ 泵', "<i>crew</i>", '"><u>crane'
    only = Subsystem(name=name, n=3, a=2, r=0.9, c=1, t=1, crew=crew, uses={tool: 1})
    own = Subsystem(name="own", n=1, r=0.9, c=1, t=1)
    plant = Plant(subsystems=(only, own), time=9, cost=9, resources={tool: 1}, leader=("own",))
    text = report(plan_repairs(plant, "allowance"), plant=plant)
    assert name in text and crew in text and f"The {tool} budget binds" in text
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert not re.search(r"<(script|i|u)>|https?:", page)
    pictures = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    assert len(pictures) == page.count("src=") == 3
    drawn = [ElementTree.fromstring(base64.b64decode(picture)) for picture in pictures]
    assert name in "".join(drawn[1].itertext())


def test_the_page_keeps_the_plans_tie_rule(report):
    # Both repairs earn the same fee, and there is money for one.
    weak, sound = (Subsystem(name=str(r), n=2, a=1, r=r, c=1, t=0, fee=1) for r in (0.5, 0.99))
    plant = Plant(subsystems=(weak, sound), time=math.inf, cost=1)
    plan = plan_repairs(plant, "contract", pessimistic=True)
    assert plan.repairs == {"0.5": 0, "0.99": 1} and plan.to_dict()["pessimistic"]
    text = report(plan)
    assert "worst for the plant" in text and "gave a different plan" not in text
    assert "best for the plant" in report(plan_repairs(plant, "contract"))


def test_the_page_keeps_the_plans_concession(report):
    plan = plan_repairs(PAPER, concede=10)
    assert plan.repairs != plan_repairs(PAPER).repairs and plan.to_dict()["concede"] == 10
    text = report(plan)
    assert "1,000% of its least" in text and "gave a different plan" not in text


def test_a_bad_option_leaves_the_old_page(tmp_path):
    page = tmp_path / "page.html"
    page.write_text("old")
    with pytest.raises(InputError, match="time limit"):
        write_report(plan_repairs(PAPER), page, time_limit=-1)
    assert page.read_text() == "old"


def test_the_page_says_what_the_hierarchy_costs(report):
    ratio = (1 - by_hand.optimum(PAPER, "priority")[0] * (1 - Fraction(15, 100) ** 4)) / (
        1 - by_hand.optimum(PAPER, "single")
    )
    text = report(plan_repairs(PAPER))
    assert "proved best under this hierarchy" in text and f"{float(ratio):.4g} times as" in text
    assert "hierarchy" not in report(plan_repairs(PAPER, "single"))


def test_the_headline_passes_over_an_increase_that_hardly_helps():
    cheap = Subsystem(name="cheap", n=2, a=1, r=0.9999, c=3, t=0)
    dear = Subsystem(name="dear", n=2, a=1, r=0.8, c=400, t=0)
    plan = plan_repairs(Plant(subsystems=(cheap, dear), time=math.inf, cost=1), "single")
    headline, _, details = advice(plan).partition("One more unit")
    assert "raising cost by 402" in headline or "raising cost by 399" in headline
    assert "to 0.04" in headline and "smallest increase found to help is 2." in details


def test_the_headline_raises_budgets_together_if_none_alone_matters():
    pump = Subsystem(name="pump", n=3, a=2, r=0.8, c=10, t=10)
    plan = plan_repairs(Plant(subsystems=(pump,), time=19, cost=19), "single")
    assert "every budget by 10% lowers the system's failure probability from 0.04 to" in advice(
        plan
    )


def test_the_page_has_the_plants_name_units_and_assumptions(report):
    noted = Provenance(
        name="<b>Mill 2", assumptions=("The column <tag> was not read.",), units={"cost": "EUR"}
    )
    text = report(plan_repairs(replace(PAPER, provenance=noted)))
    assert "Repair plan: <b>Mill 2" in text and re.search(r"Made on \d{4}-\d\d-\d\d", text)
    assert "cost (EUR)" in text and "raising cost by 4 EUR" in text
    assert "took 1 assumption" in text and "The column <tag> was not read." in text


def test_estimated_reliabilities_come_with_their_intervals(tmp_path, bimaint_command):
    page = tmp_path / "page.html"
    plant = sample("plant_without_r.csv"), "--time", 30, "--cost", 50, "--model", "single"
    log = "--log", sample("plant_log.csv"), "--mission", 100, "--family", "exponential"
    found = bimaint_command(
        "solve", *plant, *log, "--bootstrap", 3, "--report", page, "--json"
    ).json
    text, same = words_of(page), round(3 * found["stability"]["share"])
    assert "estimates from a failure log" in text and f"the same in {same} of 3 resamples" in text
    for fitted in found["estimates"]["subsystems"]:
        assert "{:.6f} to {:.6f}".format(*fitted["interval"]) in text


def test_a_models_own_goal_and_variables_are_shown(report):
    m = build_model(PAPER, "single")
    m.called_out = pyo.Var(domain=pyo.Binary)
    m.needs_crew = pyo.Constraint(expr=m.d["1"] + m.d["2"] <= 12 * m.called_out)
    m.budget["cost"].set_value(m.used["cost"] + 6 <= m.C0 * m.called_out)
    m.goal.set_value(m.used["cost"] + 5 * m.called_out + 1e5 * (1 - m.R_system))
    m.goal.sense = pyo.minimize
    plan = Plan(m, solve(m))
    text = report(plan)
    assert f"Objective {plan.result.objective:.8g} goal, minimised" in text
    assert "called_out 1" in text and f"cost 50 {plan.levels[0].spent['cost'] + 6:g}" in text
    assert "10 times this budget alone" in text and "not settled" not in text


def test_what_the_model_does_not_show_is_left_out_with_a_word(report):
    m = build_model(PAPER, "single")
    m.goal.set_value(m.R["1"] + m.R["2"] - m.R["1"] * m.R["2"] ** 2)
    m.budget["time"].deactivate()
    text = report(Plan(m, solve(m)))
    assert "system's reliability is left out" in text and "time budget is left out" in text
    assert not re.search(r"\bnan\b|share of risk|Reliability after|More time", text)


def test_under_a_structure_the_page_gives_criticality(report):
    plan = plan_repairs(replace(PAPER, time=0, structure="parallel(1, 2)"), "single")
    assert "criticality 1 1 2 5 0.01 0.01 100.0%" in report(plan, time_limit=0)
