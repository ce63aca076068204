"""Plants too large to enumerate, against a full-grid programme and against HiGHS."""

import itertools
import math
from dataclasses import replace

import baselines
import edit_baselines
import edited_contracts
import numpy as np
import pyomo.environ as pyo
import pytest
from plants import generate

from bimaint import build_model, plan_repairs, solve
from bimaint.solvers import methods
from bimaint.solvers.methods import reply_search
from bimaint.solvers.methods.reply_search import separate_tables as bilevel
from bimaint.solvers.methods.reply_search import value_function_bound


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("near_one", [False, True])
@pytest.mark.parametrize(("seed", "share"), [(0, 0.2), (1, 0.35), (2, 0.5), (3, 0.7)])
def test_contract_matches_the_full_grid(seed, share, near_one, pessimistic):
    plant = generate(40, seed, share=share, near_one=near_one)
    result = plan_repairs(plant, "contract", pessimistic=pessimistic).result
    assert result.status == "optimal"
    assert result.hazard == pytest.approx(baselines.grid(plant, pessimistic)[0], rel=1e-9, abs=0)


@pytest.mark.parametrize("model", ["contract", "allowance"])
def test_cents_give_the_answer_of_whole_numbers(model):
    """Costs of c × 1000 plus a few cents, with room for all the cents, allow the same plans."""
    whole = generate(30, crews=2)
    subsystems = [replace(s, c=s.c * 1000 + (n % 7) / 100) for n, s in enumerate(whole.subsystems)]
    cents = replace(whole, subsystems=tuple(subsystems), cost=whole.cost * 1000 + 99.99)
    plans = [plan_repairs(plant, model) for plant in (whole, cents)]
    assert [plan.result.status for plan in plans] == ["optimal"] * 2
    if model == "contract":
        assert plans[1].hazard == pytest.approx(plans[0].hazard, rel=1e-9)
    else:  # shares in cents can tell apart replies that whole shares cannot
        assert plans[1].hazard <= plans[0].hazard * (1 + 1e-9)


@pytest.mark.parametrize("pessimistic", [False, True])
def test_grid_and_list_agree_on_allowances(pessimistic, monkeypatch):
    plant, hazards = generate(60, crews=2), []
    for name, value in (("_SHORT_LIST", -1e9), ("MAX_CELLS", 0)):
        monkeypatch.setattr(bilevel, name, value)
        hazards.append(
            plan_repairs(plant, "allowance", pessimistic=pessimistic).result.hazard_bound
        )
    assert hazards[0] == pytest.approx(hazards[1], rel=1e-9)


@pytest.mark.parametrize("data", [{}, {"cents": True, "minutes": True}, {"share": 0.1}])
@pytest.mark.parametrize("seed", range(2))
def test_single_matches_a_plain_milp(seed, data):
    plant = generate(150, seed, **data)
    result = plan_repairs(plant, "single").result
    assert result.status == "optimal"
    assert result.hazard == pytest.approx(baselines.highs(plant)[0], rel=1e-8)


@pytest.mark.parametrize(("seed", "share"), [(4, 0.2)])
def test_the_bound_from_boxes_is_valid_and_useful(seed, share, monkeypatch):
    plant, search = generate(60, seed, share=share), bilevel.branch_and_bound
    # No other search is to finish what this one leaves open.
    monkeypatch.setattr(methods, "_MODULES", ("sequential", "milp", "reply_search"))
    monkeypatch.setattr(reply_search, "_SEARCHES", {"separate_tables": "reply_search"})
    monkeypatch.setattr(bilevel, "_front", lambda *_: None)
    monkeypatch.setattr(value_function_bound, "_MAX_BOXES", 25)
    monkeypatch.setattr(
        bilevel, "branch_and_bound", lambda *arguments: itertools.islice(search(*arguments), 2)
    )
    result = plan_repairs(plant, "contract").result
    optimum = baselines.grid(plant)[0]
    assert plan_repairs(plant, "single").hazard < result.hazard_bound <= optimum * (1 + 1e-12)
    assert optimum <= result.hazard * (1 + 1e-12)


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("edit", edited_contracts.EDITS)
def test_an_edited_contract_matches_the_full_grid(edit, pessimistic):
    result = solve(edited_contracts.build(edit, 24, 1), pessimistic=pessimistic)
    assert (result.status, result.method) == ("optimal", "reply_search")
    assert result.objective == pytest.approx(
        edited_contracts.on_grid(edit, 24, 1, pessimistic), rel=1e-11
    )


@pytest.mark.parametrize("near_one", [False, True])
def test_two_long_lines_match_the_full_grid(near_one):
    m = build_model(generate(40, near_one=near_one), "single")
    fails = math.prod(1 - math.prod(m.R[i] for i in line) for line in (m.LEADER, m.OTHERS))
    m.goal.expr = 1 - fails
    result = solve(m)
    first, second = (-np.expm1(-edit_baselines.on_grid(m, line)) for line in (m.LEADER, m.OTHERS))
    assert (result.status, result.method) == ("optimal", "sequential")
    assert -math.expm1(-result.hazard) == pytest.approx(
        (first * second[::-1, ::-1]).min(), rel=1e-9, abs=0
    )


def test_a_chance_constraint_with_continuous_overtime():
    m = build_model(plant := generate(9, share=0.3), "single")
    m.overtime = pyo.Var(bounds=(0, 12))
    deviation = pyo.sqrt(sum(m.t[i] * m.d[i] for i in m.d))
    m.budget["time"].set_value(m.used["time"] + 2 * deviation <= m.T0 + m.overtime)
    m.budget["cost"].set_value(m.used["cost"] + 1.5 * m.overtime <= m.C0)
    result = solve(m)

    plans = np.ix_(*(range(s.a + 1) for s in plant.subsystems))
    time, cost = (
        sum(getattr(s, f) * d for s, d in zip(plant.subsystems, plans, strict=True)) for f in "tc"
    )
    hazard = sum(baselines.hazards(s)[d] for s, d in zip(plant.subsystems, plans, strict=True))
    late = np.maximum(time + 2 * np.sqrt(time) - plant.time, 0)
    assert (result.status, result.method) == ("optimal", "sequential")
    assert result.hazard == pytest.approx(
        hazard[(late <= 12) & (cost + 1.5 * late <= plant.cost)].min()
    )


def test_a_relative_gap_is_honoured_with_a_valid_bound():
    plant = generate(60, 4)
    result = solve(build_model(plant, "contract"), gap=0.2)
    optimum = baselines.grid(plant)[0]
    assert (
        result.hazard_bound <= optimum * (1 + 1e-12) and result.hazard <= 1.25 * result.hazard_bound
    )
