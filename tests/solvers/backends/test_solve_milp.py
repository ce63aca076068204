"""Every MILP back end that is installed, against enumeration."""

import io
import itertools
import math
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from bimaint import Follower, InputError, SolverError, plan_repairs, solve
from bimaint.data import sample
from bimaint.solvers.backends.highs import LinearProgram, solve_qp
from bimaint.solvers.backends.milp import Milp, solve_milp, supports
from bimaint.solvers.backends.registry import backend, check_request
from bimaint.solvers.backends.silence import redirected
from bimaint.solvers.base.interrupt import catching_interrupt
from bimaint.solvers.base.run import Run

# Each solver's name for the gap at which it stops.
LOOSE = {
    "highs": "mip_rel_gap",
    "scip": "limits/gap",
    "cbc": "ratioGap",
    "glpk": "mipgap",
    "gurobi": "MIPGap",
    "cplex": "mip_tolerances_mipgap",
    "xpress": "miprelstop",
}


@pytest.fixture(params=LOOSE)
def run(request, capfd):
    try:
        backend(request.param).installation(request.param)
    except SolverError:
        pytest.skip(f"{request.param} is not installed")
    yield Run(solver=request.param)
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def ctrl_c_raises():
    """A background job starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def program(cost, matrix, row_upper, upper=1.0, integer=True, **more):
    matrix, count = np.array(matrix, dtype=float).reshape(-1, len(cost)), len(cost)
    rows, columns = np.nonzero(matrix)
    return Milp(
        cost=np.array(cost, dtype=float),
        lower=np.zeros(count),
        upper=np.full(count, upper),
        integer=np.full(count, integer),
        entry_row=rows,
        entry_column=columns,
        entry_value=matrix[rows, columns],
        row_lower=np.full(len(matrix), -math.inf),
        row_upper=np.array(row_upper, dtype=float),
        **more,
    )


def knapsack(seed, items=14):
    """Three capacities. Returns the program and its optimum."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(20, 100, (3, items))
    cost, limits = -weights.sum(axis=0) - rng.random(items), weights.sum(axis=1) // 2
    points = np.array(list(itertools.product((0, 1), repeat=items)))
    best = (points @ cost)[(points @ weights.T <= limits).all(axis=1)].min()
    return program(cost, weights, limits, offset=-7.5), best - 7.5


@pytest.mark.parametrize("start", [None, 0.0, math.nan])
def test_the_optimum_and_its_bound(run, start):
    milp, best = knapsack(0)
    start = None if start is None else np.r_[0, np.full(13, start)]
    found = solve_milp(milp, replace(run, threads=2).within(60), start=start)
    assert found.verdict == "optimal"
    assert milp.cost @ found.x + milp.offset == pytest.approx(best, abs=1e-9)
    assert found.bound == pytest.approx(best, abs=1e-6)


def test_verdicts(run):
    def verdict(*parts, **more):
        return solve_milp(program(*parts, **more), run).verdict

    assert verdict([1, 1], [[2, 2], [-2, -2]], [1, -1]) == "infeasible"
    assert verdict([1, 1], [-1, -1], [-3], integer=False) == "infeasible"
    assert verdict([1], [0], [-1]) == "infeasible"
    for integer in (True, False):
        # Pyomo does not recognise each of GLPK's ways to say so.
        allowed = ("unbounded", "stopped") if run.solver == "glpk" else ("unbounded",)
        assert verdict([-1, 0], [1, -1], [0], upper=math.inf, integer=integer) in allowed
    assert verdict([-1, 0], [[0, 1], [0, -1]], [1, -2], upper=math.inf) == "infeasible"
    found = solve_milp(program([-1, 0], [], [], upper=2.5, integer=False), run)
    assert (found.verdict, found.x[0], found.bound) == ("optimal", 2.5, -2.5)


@pytest.mark.parametrize("as_option", [False, True])
def test_a_wide_gap_leaves_the_bound_valid(run, as_option):
    milp, best = knapsack(1)
    if as_option:
        check_request(run := replace(run, options={LOOSE[run.solver]: 0.5}))
    found = solve_milp(milp, run, relative_gap=0.0 if as_option else 0.5)
    value = milp.cost @ found.x + milp.offset
    assert found.bound <= best + 1e-6 <= value + 2e-6
    if run.solver != "glpk" or as_option:
        assert value - found.bound > 1e-3
        assert found.verdict == ("stopped" if as_option else "optimal")


def test_bad_options_are_refused(run):
    for options in ({"no_such_thing": 1}, {LOOSE[run.solver]: "wide"}):
        with pytest.raises(InputError, match=next(iter(options))):
            check_request(replace(run, options=options))


def test_sos1_sets(run):
    milp = program([-2, -3], [1, 1], [9], upper=4.0, integer=False, sos1=np.array([[0, 1]]))
    assert supports(run.solver, milp) == (run.solver not in ("highs", "cbc", "glpk"))
    found = solve_milp(milp, run if supports(run.solver, milp) else Run())
    assert (found.verdict, found.x.tolist(), found.bound) == ("optimal", [0, 4], pytest.approx(-12))


def test_requests_that_cannot_be_met():
    with pytest.raises(InputError, match=r"unknown solver 'higs'.*highs"):
        check_request(Run(solver="higs"))
    with pytest.raises(InputError, match="name the solver"):
        check_request(Run(options={"presolve": "off"}))
    with pytest.raises(InputError, match="what conopt calls its threads"):
        check_request(Run(solver="conopt", threads=2))
    with pytest.raises(InputError, match="void its proof"):
        check_request(Run(solver="highs", options={"objective_bound": 3}))


def test_a_node_limit_pauses_scip():
    milp, best = knapsack(2)
    found, pauses = solve_milp(milp, Run(solver="scip"), node_limit=1, careful=True), 0
    while found.resume:
        assert found.verdict == "stopped" and found.bound <= best + 1e-6
        found, pauses = found.resume(2**pauses), pauses + 1
    assert pauses and found.bound == pytest.approx(best)


def test_products_and_squares():
    # Maximise x y − x² with x + y ≤ 4, which is 2 at (1, 3).
    terms = {"products": np.array([[2, 0, 1]]), "squares": np.array([[3, 0]])}
    found = solve_milp(program([0, 0, -1, 1], [1, 1, 0, 0], [4], 9.0, False, **terms), Run())
    assert found.bound == pytest.approx(-2, abs=1e-5)


def test_one_cost_after_another():
    lp = LinearProgram(program([0, 0], [1, -1], [1.5], upper=math.inf), Run())
    assert lp.minimise(np.array([-1.0, 1.0])).bound == -1.5
    assert lp.minimise(np.array([-1.0, 0.0])).verdict == "unbounded"
    assert lp.minimise(np.array([1.0, 1.0])).bound == 0


def test_a_convex_quadratic_program():
    # x² + x y + y² − 6 x − 6 y with x + y ≤ 2: at (1, 1) both slopes are −3.
    hessian = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]), np.array([2.0, 1, 1, 2])
    found = solve_qp(program([-6, -6], [1, 1], [2], 9.0, False), hessian, Run())
    assert [*found.x, found.bound, *found.row_duals] == pytest.approx([1, 1, -9, -3])


def test_a_bilevel_model_ends_in_the_solver_that_was_named(run):
    """The follower fills y[1] first, so the leader gains only once that is full: −3 at x = 4."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 4))
    m.f = f = Follower()
    f.y = pyo.Var([1, 2], bounds=(0, 5))
    f.goal = pyo.Objective(expr=3 * f.y[1] + f.y[2], sense=pyo.maximize)
    f.room = pyo.Constraint(expr=f.y[1] + f.y[2] <= 2 * m.x)
    m.goal = pyo.Objective(expr=m.x + f.y[1] - 4 * f.y[2])
    result = solve(m, solver=run.solver, threads=1)
    assert (result.status, result.solver) == ("optimal", run.solver)
    assert result.objective == pytest.approx(-3)
    plan = plan_repairs(sample("paper_case1.dat"), solver=run.solver)
    assert (plan.result.status, *plan.repairs.values()) == ("optimal", 5, 1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("reward", "best"), [(3, [4, 0]), (5, [0, 1])])
def test_an_sos1_set_with_a_binary_holds_a_free_column_from_both_sides(sign, reward, best):
    milp = replace(
        program([-sign, -reward], [sign, 0], [4], sos1=np.array([[0, 1]])),
        lower=np.array([-math.inf, 0]),
        upper=np.array([math.inf, 1]),
        integer=np.array([False, True]),
    )
    assert abs(solve_milp(milp, Run(solver="scip")).x).tolist() == best


def market_split(slack, columns=40):
    """Return equations that no solver settles soon, though a hidden point meets them."""
    rng = np.random.default_rng(3)
    matrix, hidden = rng.integers(0, 100, (5, columns)), rng.integers(0, 2, columns)
    limits = (matrix @ hidden).astype(float)
    cost = np.r_[np.zeros(columns), np.ones(10)]
    milp = program(cost, np.c_[matrix, np.eye(5), -np.eye(5)], limits)
    return replace(milp, row_lower=limits, upper=np.where(cost, slack, 1.0))


@pytest.mark.parametrize("slack", [0, 5000])
def test_a_limit_among_the_options_is_no_breakdown(run, slack):
    limits = {
        "highs": [{"mip_max_nodes": 2}],
        "scip": [{"limits/nodes": 2}],
        "cbc": [{"maxNodes": 2}],
        "gurobi": [{"NodeLimit": 2}, {"WorkLimit": 0.02}],
        "cplex": [{"mip_limits_nodes": 2}, {"dettimelimit": 20}],
        "xpress": [{"maxnode": 2}],
    }
    for options in limits.get(run.solver, [{"mipgap": 1}] if slack else []):
        found = solve_milp(market_split(slack), replace(run, options=options))
        assert found.verdict == "stopped" and found.bound <= 1e-6
        assert (found.x is not None) == bool(slack)


def test_an_executable_that_ignores_its_time_limit_is_ended(capfd):
    if not shutil.which("glpsol"):
        pytest.skip("glpk is not installed")
    # GLPK's presolve raises the two lower bounds in turn, for ever.
    endless = program([1, 1], [[1, -1], [-1, 1]], [1, -3], upper=math.inf)
    found = solve_milp(endless, Run(solver="glpk").within(0.3))
    assert found.verdict in ("stopped", "infeasible")
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_keeps_the_best_point(run, ctrl_c_raises):
    if run.solver in ("cbc", "glpk"):
        pytest.skip("only a terminal sends Ctrl-C to an executable too")
    # In a process of its own, since a solver that holds the GIL would keep a timer waiting.
    script = f"import os, time; time.sleep(1.5); os.kill({os.getpid()}, {signal.SIGINT:d})"
    check_request(run)
    with catching_interrupt() as interrupt, subprocess.Popen([sys.executable, "-Sc", script]):
        found = solve_milp(market_split(5000), replace(run, interrupt=interrupt).within(20))
    assert interrupt.is_set() and found.verdict == "stopped" and found.x is not None


def test_sos1_sets_without_integers_keep_the_bound_valid(run):
    rng = np.random.default_rng(2)
    pairs = np.array([p for p in itertools.combinations(range(40), 2) if rng.random() < 0.2])
    weights = rng.integers(1, 30, (4, 40))
    milp = program(-rng.integers(20, 40, 40), weights, [99] * 4, integer=False, sos1=pairs)
    if not supports(run.solver, milp):
        pytest.skip(f"{run.solver} takes no SOS1 sets")
    best = solve_milp(milp, Run(solver="scip")).bound
    assert solve_milp(milp, run, relative_gap=0.5).bound <= best + 1e-6


def test_infeasibility_is_confirmed(run):
    """CBC's preprocessing calls this infeasible, though each column can take its best bound."""
    matrix = [[-63, 48, 4], [-98, 36, -91], [-63, -48, -90]]
    milp = program([-6, 9.5, -6], matrix, [505, 173, -178], upper=200.0)
    milp = replace(milp, lower=-milp.upper, integer=np.array([True, False, False]))
    if run.solver == "cbc":
        run = replace(run, options={"preprocess": "sos"})
    assert solve_milp(milp, run).x.tolist() == pytest.approx([200, -200, 200])


def best_value(solver, seed):
    milp, best = knapsack(seed, items=10)
    found = solve_milp(milp, Run(solver=solver, threads=2).within(60))
    return found.verdict, round(found.bound - best, 5)


def test_solves_in_several_threads_leave_the_process_as_it_was(run, ctrl_c_raises):
    before = sys.stdout, sys.stderr, signal.getsignal(signal.SIGINT)
    with ThreadPoolExecutor(3) as pool:
        answers = set(pool.map(best_value, [run.solver, run.solver, "highs"] * 4, range(12)))
    assert answers == {("optimal", 0)}
    assert (sys.stdout, sys.stderr, signal.getsignal(signal.SIGINT)) == before
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_forked_worker_solves_after_its_parent(run):
    assert best_value(run.solver, 0) == ("optimal", 0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(best_value, (run.solver, 1)).get(120) == ("optimal", 0)


@pytest.mark.parametrize("caught", [InputError, SolverError])
def test_a_missing_solver_is_both_kinds_of_error(caught, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(caught, match="neither installed nor on PATH"):
        check_request(Run(solver="conopt"))


def test_a_redirection_holds_only_in_its_own_thread(capsys):
    before, log = sys.stdout, io.StringIO()
    with redirected(log), ThreadPoolExecutor(1) as pool:
        print("kept")
        pool.submit(print, "heard").result()
    with redirected():
        print("moved")
    assert (log.getvalue(), *capsys.readouterr()) == ("kept\n", "heard\n", "moved\n")
    assert sys.stdout is before
