"""Linear bilevel problems with integer followers, against enumeration and worked examples."""

import csv
import itertools
import os
import random
import signal
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from folders import SHARED_CASES
from linear_problems import KINDS, Case, interdiction, optimum, to_model

from bimaint import Follower, InputError, Status, explain, solve
from bimaint.mps import read_mps
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.methods.branch_and_cut import (
    METHOD,
    intersection_cuts,
    knapsack_interdiction,
    search,
    separation,
    tree,
    value_function,
)
from bimaint.solvers.methods.branch_and_cut.interdiction import InterdictedFollower

CASES = SHARED_CASES / "mps"


@pytest.fixture(autouse=True)
def no_other_bilevel_method(monkeypatch):
    """Otherwise a fault could hide behind a method that comes earlier or tries next."""
    monkeypatch.setattr("bimaint.solvers.methods._MODULES", ("milp", "branch_and_cut"))


@pytest.fixture
def cuts_made(monkeypatch):
    made = Counter()

    def count(owner, name):
        original = getattr(owner, name)

        def counted(*arguments):
            result = original(*arguments)
            made[name] += result is not None
            return result

        monkeypatch.setattr(owner, name, counted)

    count(intersection_cuts.Cone, "cut")
    count(separation.Separator, "value_cut")
    count(separation.Separator, "global_cut")
    count(knapsack_interdiction.KnapsackInterdiction, "solve")
    count(InterdictedFollower, "greedy_cuts")
    return made


@pytest.mark.parametrize(
    ("kind", "exercised"),
    [
        ("general", ["cut", "value_cut"]),
        ("binary", ["cut", "value_cut"]),
        ("opposed", ["cut"]),
        ("blocking", ["cut"]),
        ("mixed", ["cut", "value_cut"]),
        ("two", ["cut", "value_cut"]),
        ("interdiction", ["greedy_cuts"]),
        ("knapsack", ["solve"]),
    ],
)
def test_random_problems_agree_with_enumeration(kind, exercised, cuts_made):
    for seed in range(25):
        case, maximise = KINDS[kind](seed), seed % 2 == 1
        result, expected = solve(to_model(case, maximise)), optimum(case)
        if expected is None:
            assert result.status is Status.INFEASIBLE, seed
        else:
            assert result.status is Status.OPTIMAL, seed
            assert result.objective == pytest.approx(float(-expected if maximise else expected))
    assert all(cuts_made[name] for name in exercised), cuts_made


def test_assignment_interdiction_agrees_with_enumeration(cuts_made):
    """The follower cannot shed an arc, so the leader's choices are cut off by no-good cuts."""
    jobs = range(5)
    arcs = list(itertools.product(jobs, jobs))
    for seed in range(4):
        rng, m = random.Random(seed), pyo.ConcreteModel()
        costs = {arc: rng.randint(1, 20) for arc in arcs}
        m.f = f = Follower()
        m.x, f.y = pyo.Var(arcs, domain=pyo.Binary), pyo.Var(arcs, domain=pyo.Binary)
        m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 2)
        f.open = pyo.Constraint(arcs, rule={arc: f.y[arc] + m.x[arc] <= 1 for arc in arcs})
        f.out = pyo.Constraint(jobs, rule=lambda f, i: sum(f.y[i, :]) == 1)
        f.into = pyo.Constraint(jobs, rule=lambda f, j: sum(f.y[:, j]) == 1)
        f.goal = pyo.Objective(expr=sum(costs[arc] * f.y[arc] for arc in arcs))
        m.goal = pyo.Objective(expr=f.goal.expr, sense=pyo.maximize)
        plans = [set(enumerate(order)) for order in itertools.permutations(jobs)]
        best = max(
            min(sum(map(costs.get, plan)) for plan in plans if plan.isdisjoint(closed))
            for closed in itertools.combinations(arcs, 2)
        )
        result = solve(m)
        assert (result.status, result.objective) == (Status.OPTIMAL, best)
    assert cuts_made["global_cut"]


@pytest.mark.parametrize("seed", range(4))
def test_knapsack_search_agrees_with_branch_and_cut(seed, monkeypatch):
    case = interdiction(seed, plain=True, size=11)
    monkeypatch.setattr(knapsack_interdiction, "_COARSEST_GRID", 2)
    by_tables = solve(to_model(case))
    monkeypatch.setattr(
        "bimaint.solvers.methods.branch_and_cut.search.find_knapsack", lambda _: None
    )
    by_cuts = solve(to_model(case))
    assert by_tables.status is by_cuts.status is Status.OPTIMAL
    assert by_tables.objective == by_cuts.objective


def test_branching_alone_is_exact_when_no_lp_is_solved(monkeypatch):
    monkeypatch.setitem(tree._SETTINGS, "lp/solvefreq", -1)
    for seed in range(8):
        case = KINDS["general"](seed)
        assert solve(to_model(case)).objective == pytest.approx(optimum(case))


def test_pauses_change_no_answer_and_give_valid_bounds(monkeypatch):
    monkeypatch.setattr(search, "_FIRST_TURN", 1)
    pauses = 0
    for seed in range(15):
        case = KINDS["general"](seed)
        if (best := optimum(case)) is not None:
            outcome = METHOD.prepare(read(analyse(to_model(case))), Run())()
            while outcome.resume:
                assert outcome.bound is None or outcome.bound <= best + 1e-9
                outcome, pauses = outcome.resume(), pauses + 1
            assert outcome.bound == pytest.approx(best)
    assert pauses


@pytest.mark.parametrize("kind", ["general", "knapsack"])
def test_a_gap_ends_the_search_early_with_a_valid_bound(kind):
    early = 0
    for seed in range(15):
        case = KINDS[kind](seed)
        if (best := optimum(case)) is not None:
            outcome = METHOD.prepare(form := read(analyse(m := to_model(case))), Run(gap=0.4))()
            form.symbols.load(outcome.point)
            value = pyo.value(m.goal)
            assert value - 0.4 * abs(value) <= outcome.bound + 1e-9
            assert outcome.bound <= best + 1e-9
            early += outcome.bound < best - 1e-3
    assert early


def test_a_start_is_the_first_incumbent():
    form = read(analyse(pair([-1, -10], 1, MOORE_BARD, x=(0, 10), y=(0, 5))))
    outcome = METHOD.prepare(form, Run(start=np.array([6.0, 1.0]), gap=10.0))()
    assert outcome.point.tolist() == [6, 1]


def test_options_that_would_break_the_method_are_refused():
    run = Run(solver="scip", options={"misc/usesymmetry": 1})
    with pytest.raises(InputError, match="misc/usesymmetry"):
        METHOD.prepare(read(analyse(pair([-1, -10], 1, MOORE_BARD))), run)


def test_a_second_follower_with_no_choice_still_restricts_the_first():
    case = Case(owners=[0, 0, 1, 1, 2], bounds=[(0, 1)] * 5)
    case.costs = [[0, 0, 5, 3, 0], [0, 0, -5, -3, 0], [0, 0, 0, 0, 1]]
    case.bounds[4] = (1, 1)
    case.rows = [
        (0, [1, 1, 0, 0, 0], None, 1),
        (1, [0, 0, 2, 3, 0], None, 4),
        (1, [1, 0, 1, 0, 0], None, 1),
        (1, [0, 1, 0, 1, 0], None, 1),
        (2, [0, 0, 0, 1, 1], None, 1),
    ]
    assert solve(to_model(case)).objective == optimum(case) == 5


def pair(leader, follower, rows, *, x=(0, None), y=(0, None), coupling=()):
    """One integer each; every row is (a, b, limit) for a x + b y ≤ limit, and both minimise."""
    case = Case(owners=[0, 1], bounds=[x, y], costs=[leader, [0, follower]])
    for level, members in enumerate((coupling, rows)):
        case.rows += [(level, [a, b], None, limit) for a, b, limit in members]
    return to_model(case)


MOORE_BARD = [(-25, 20, 30), (1, 2, 10), (2, -1, 15), (-2, -10, -15)]


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_scale_of_objectives_and_rows_does_not_matter(scale):
    rows = [[scale * number for number in row] for row in MOORE_BARD]
    m = pair([-scale, -10 * scale], scale, rows)
    assert solve(m).status is Status.OPTIMAL
    assert (m.v[0].value, m.v[1].value) == (2, 2)


@pytest.mark.parametrize(
    ("model", "status", "objective"),
    [
        # The follower takes max(0, x − 5), while the relaxation lets y grow for ever.
        (lambda: pair([1, -2], 1, [(1, -1, 5)], x=(0, 20)), Status.OPTIMAL, -10),
        (lambda: pair([3, -2], 1, [(1, -1, 5)]), Status.OPTIMAL, 0),
        (lambda: pair([1, -2], 1, [(1, -1, 5)]), Status.UNBOUNDED, None),
        # The follower takes x, which the leader's own row forbids.
        (lambda: pair([-1, 0], -1, [(-1, 1, 0)], coupling=[(-1, 1, -1)]), Status.INFEASIBLE, None),
        # The follower is unbounded whatever the leader does.
        (lambda: pair([1, 1], -1, [(1, -1, 0)], x=(0, 3)), Status.INFEASIBLE, None),
        # The follower has no reply to an odd x.
        (lambda: pair([-1, 0], 1, [(1, -2, 0), (-1, 2, 0)], x=(0, 7)), Status.OPTIMAL, -6),
        (lambda: pair([1, 1], 1, [(2, -2, 1), (-2, 2, -1)]), Status.INFEASIBLE, None),
        (lambda: pair([1, 1], 1, [(1, -1, 0)], x=(0.2, 0.8)), Status.INFEASIBLE, None),
    ],
)
def test_unbounded_and_empty_parts(model, status, objective):
    result = solve(model(), time_limit=20)
    assert (result.status, result.objective) == (status, objective)


def test_a_continuous_follower_under_a_small_integer_is_accepted():
    m = pair([-1, -10], 1, MOORE_BARD, x=(0, 10))
    m.v[1].domain = pyo.Reals
    result = solve(m)
    assert (result.status, result.objective) == (Status.OPTIMAL, pytest.approx(-18))


def test_a_huge_coefficient_lets_nothing_leak():
    m = pair([5, -1], -1, [(-(10**9), 1, 0)], x=(0, 1), y=(0, 3))
    result = solve(m)
    assert (result.status, result.objective) == (Status.OPTIMAL, 0)


def test_coefficients_with_no_common_step():
    case = Case(owners=[0, 0, 1, 1], bounds=[(0, 4)] * 4, costs=[[1, -1, -3, 2], [0, 0, -1, -2]])
    case.rows = [(1, [-(2**0.5), 3**0.5, 1, 5**0.5], None, 6), (1, [1, -1, 2, -1], None, 5)]
    result = solve(to_model(case))
    assert (result.status, result.objective) == (Status.OPTIMAL, optimum(case))


def test_what_it_declines_is_named():
    m = pair([-1, -10], 1, MOORE_BARD)
    m.v[0].domain = pyo.Reals
    assert "v[0] in the constraints of f[1] is continuous" in explain(m)
    wide = pair([-1, -10], 1, [(1, -1, 5)], x=(0, 500))
    wide.v[1].domain = pyo.Reals
    assert "followers without an integer variable only if" in explain(wide)
    m.v[0].domain = m.v[1].domain = pyo.Integers
    m.f[1].curve = pyo.Constraint(expr=m.v[0] * m.v[1] <= 9)
    assert "branch_and_cut declined: constraint f[1].curve is not linear" in explain(m)


def hard_problem():
    """Market split: the relaxation says nothing, and no search ends within the test's patience."""
    rng, m = random.Random(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(50), domain=pyo.Binary)
    m.f = Follower()
    m.f.miss = pyo.Var(range(6), domain=pyo.NonNegativeIntegers)
    m.f.rows = pyo.ConstraintList()
    for miss in m.f.miss.values():
        weights = [rng.randint(1, 99) for _ in m.x]
        excess = sum(w * m.x[j] for j, w in enumerate(weights)) - sum(weights) // 2
        for sign in (1, -1):
            m.f.rows.add(miss >= sign * excess)
    m.f.goal = pyo.Objective(expr=sum(m.f.miss.values()))
    m.goal = pyo.Objective(expr=sum(m.f.miss.values()))
    return m


def after_replies(monkeypatch, count, action):
    original, calls = value_function.ValueFunction._solve, itertools.count(1)

    def counted(*arguments):
        if next(calls) == count:
            action()
        return original(*arguments)

    monkeypatch.setattr(value_function.ValueFunction, "_solve", counted)


def test_time_limit_claims_nothing():
    assert solve(hard_problem(), time_limit=0).status is Status.LIMIT
    result = solve(hard_problem(), time_limit=0.5)
    assert result.status in (Status.FEASIBLE, Status.LIMIT)
    assert "time limit" in result.message


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_keeps_the_best_point_and_a_valid_bound(monkeypatch, request):
    # A background job starts with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    after_replies(monkeypatch, 4, lambda: signal.raise_signal(signal.SIGINT))
    result = solve(hard_problem())
    assert (result.status, result.message) == (Status.FEASIBLE, "interrupted")
    assert result.bound <= 0 < result.objective


def test_an_error_in_a_callback_is_raised_and_not_taken_for_an_answer(monkeypatch):
    after_replies(monkeypatch, 1, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        solve(pair([-1, -10], 1, MOORE_BARD))


def test_it_prints_only_with_tee(capfd):
    solve(pair([-1, -10], 1, MOORE_BARD))
    assert capfd.readouterr() == ("", "")
    solve(pair([-1, -10], 1, MOORE_BARD), tee=True)
    assert "SCIP Status" in capfd.readouterr().out


def quick_reference_cases():
    if not CASES.is_dir():
        return []
    with (CASES / "expected.csv").open(newline="") as file:
        return [
            pytest.param(case, id=case["mps"])
            for case in csv.DictReader(file)
            if not case["mps"].endswith(".gz") and float(case["mibs_seconds"] or 0) < 4
        ]


@pytest.mark.parametrize("case", quick_reference_cases())
def test_reference_cases(case):
    result = solve(read_mps(CASES / case["mps"], CASES / case["aux"]))
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(float(case["optimum"]))
