"""Continuous convex followers: random problems against enumeration of active sets."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from bimaint import Follower, ModelError, certify, solve
from bimaint.solvers import methods
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.methods.spatial import METHOD


@pytest.fixture(autouse=True)
def without_duality(monkeypatch):
    """That method would take most of these problems first."""
    others = tuple(name for name in methods._MODULES if name != "duality")
    monkeypatch.setattr(methods, "_MODULES", others)


def random_problem(seed):
    """min c·z over z = (x, y), with G z ≤ h; y minimises ½ y'Qy + (d + Dx)·y subject to A z ≤ b."""
    rng = np.random.default_rng(seed)
    nx, ny, rows = rng.integers(1, 3), rng.integers(1, 4), rng.integers(1, 4)
    whole = lambda *shape: rng.integers(-4, 5, shape).astype(float)  # noqa: E731
    root = whole(ny, rng.integers(1, ny + 1)) * (rng.random() < 0.5)
    return {
        "c": whole(nx + ny),
        "G": whole(coupling := rng.integers(0, 2), nx + ny),
        "h": whole(coupling) + 5,
        "Q": root @ root.T,
        "d": whole(ny),
        "D": whole(ny, nx) * (rng.random() < 0.4),
        "A": whole(rows, nx + ny),
        "b": whole(rows) + 4,
        "bounds": [
            [(0, 5), (-3, 4), (0, 6), (0, None), (None, None)][i]
            for i in rng.integers(0, 5, nx + ny)
        ],
        "scales": 10.0 ** rng.choice([0, 0, 0, -9, -4, 5], 2 + rows),
    }


def by_active_sets(p):
    ny, nx = p["D"].shape
    rows, limits = list(p["A"]), list(p["b"])
    for column, (lower, upper) in enumerate(p["bounds"][nx:], nx):
        for sign, end in ((-1, lower), (1, upper)):
            if end is not None:
                rows.append(sign * np.eye(nx + ny)[column])
                limits.append(sign * end)
    rows, limits, best = np.array(rows), np.array(limits), math.inf
    for size in range(ny + 1):
        for active in map(list, combinations(range(len(rows)), size)):
            program = {
                "A_ub": np.pad(np.vstack([rows, p["G"]]), ((0, 0), (0, size))),
                "b_ub": np.r_[limits, p["h"]],
                "A_eq": np.vstack(
                    [
                        np.hstack([p["D"], p["Q"], rows[active, nx:].T]),
                        np.pad(rows[active], ((0, 0), (0, size))),
                    ]
                ),
                "b_eq": np.r_[-p["d"], limits[active]],
                "bounds": p["bounds"] + [(0, None)] * size,
            }
            if linprog(np.zeros(nx + ny + size), **program).status == 0:
                found = linprog(np.r_[p["c"], np.zeros(size)], **program)
                best = min(best, found.fun if found.status == 0 else -math.inf)
    return best


def as_model(p):
    (ny, nx), m = p["D"].shape, pyo.ConcreteModel()
    m.z = pyo.Var(range(nx + ny), bounds=lambda _, i: p["bounds"][i])
    z = list(m.z.values())
    m.zero = pyo.Param(initialize=0, mutable=True)

    def dot(weights, variables):
        return sum(float(w) * v for w, v in zip(weights, variables, strict=True) if w) + m.zero

    m.goal = pyo.Objective(expr=p["scales"][0] * dot(p["c"], z))
    m.rows = pyo.Constraint(range(len(p["h"])), rule=lambda _, i: dot(p["G"][i], z) <= p["h"][i])
    m.f = Follower(variables=z[nx:])
    slopes = [dot(p["Q"][i] / 2, z[nx:]) + dot(p["D"][i], z[:nx]) + p["d"][i] for i in range(ny)]
    cost = sum(slope * y for slope, y in zip(slopes, z[nx:], strict=True))
    m.f.goal = pyo.Objective(expr=-p["scales"][1] * cost, sense=pyo.maximize)
    m.f.rows = pyo.ConstraintList()
    for row, limit, scale in zip(p["A"], p["b"], p["scales"][2:], strict=True):
        m.f.rows.add(dot(scale * row, z) <= scale * limit)
    return m


def check(seed, **options):
    p = random_problem(seed)
    expected, result = by_active_sets(p), solve(as_model(p), **options)
    if math.isinf(expected):
        assert result.status == ("infeasible" if expected > 0 else "unbounded"), result
    else:
        assert result.status == "optimal", result
        assert result.objective / p["scales"][0] == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_random_problem_matches_active_sets(seed):
    check(seed)


def market():
    """A seller offers a quantity to a market that otherwise buys at 20, then at 50."""
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(bounds=(0, 100))
    m.market = f = Follower()
    f.cheap, f.dear = pyo.Var(bounds=(0, 70)), pyo.Var(bounds=(0, 200))
    f.goal = pyo.Objective(expr=20 * f.cheap + 50 * f.dear)
    f.demand = pyo.Constraint(expr=f.cheap + f.dear + m.offer == 120)
    m.goal = pyo.Objective(expr=f.price(f.demand) * m.offer, sense=pyo.maximize)
    return m


def test_the_leader_may_use_a_price_and_the_certificate_checks_it():
    m = market()
    result = solve(m)
    price = m.market.price(m.market.demand)
    assert result.status == "optimal"
    assert (result.objective, m.offer.value, price.value) == pytest.approx((2500, 50, 50), rel=1e-5)
    price.value = 51
    assert "prices of market" in str(certify(m))


def boxed():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 4))
    m.f = Follower()
    m.f.y = pyo.Var([1, 2], bounds=(0, 5))
    m.f.goal = pyo.Objective(expr=3 * m.f.y[1] + m.f.y[2], sense=pyo.maximize)
    m.f.room = pyo.Constraint(expr=m.f.y[1] + m.f.y[2] <= 2 * m.x)
    m.goal = pyo.Objective(expr=m.x + m.f.y[1] - 4 * m.f.y[2])
    return m


@pytest.mark.parametrize(
    ("cost", "convex"),
    [
        (lambda x, y, z: pyo.exp(y + z) + (y - x) ** 4 - x * pyo.log(z), True),
        (lambda x, y, z: y * y + z * z - 2 * y * z + x / z, True),
        (lambda x, y, z: z**3 + 0.5 ** (y + x) + pyo.sin(x) * y, True),
        (lambda x, y, z: y * y + z * z - 2.001 * y * z, False),
        (lambda x, y, z: 1e6 * y * y - 1e-9 * z * z, False),
        (lambda x, y, z: (x - 1) * y**2 + z, False),
        (lambda x, y, z: y**3 + z, False),
        (lambda x, y, z: pyo.exp(-(y**2)) + z, False),
    ],
)
def test_convexity_is_established_not_assumed(cost, convex):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    m.f = Follower()
    m.f.y, m.f.z = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(0.5, 2))
    m.f.goal = pyo.Objective(expr=cost(m.x, m.f.y, m.f.z))
    m.goal = pyo.Objective(expr=m.x + m.f.y)
    if convex:
        assert solve(m, "kkt", "scip").status == "optimal"
    else:
        with pytest.raises(ModelError, match="objective of f could not be shown to be convex"):
            solve(m, "kkt", "scip")


def test_pessimistic_is_refused_where_it_cannot_be_proved():
    with pytest.raises(ModelError, match="cannot prove pessimistic"):
        solve(boxed(), "kkt", pessimistic=True)


def test_what_no_solver_takes_is_refused_by_name():
    m = boxed()
    m.f.odd = pyo.Constraint(expr=pyo.floor(m.f.y[1]) <= m.x)
    with pytest.raises(ModelError, match=r"f.odd uses floor.*restate"):
        solve(m)


def test_a_transformed_model_solves_as_one_level():
    m = boxed()
    pyo.TransformationFactory("bimaint.kkt").apply_to(m)
    result = solve(m)
    assert (result.status, result.method) == ("optimal", "minlp")
    assert result.objective == pytest.approx(-3, abs=1e-5)


def test_a_start_is_scips_first_solution():
    m = boxed()
    first = Run(solver="scip", options={"limits/solutions": 1})
    for start in np.array([[1.0, 2, 0], [3, 5, 1]]):
        assert METHOD.prepare(
            read(analyse(m)), replace(first, start=start)
        )().point == pytest.approx(start)


def test_a_gap_ends_the_search_early():
    m = follower_in_a_ball(lambda a, b, r: a**2 + b**2 <= r**2)
    assert METHOD.prepare(read(analyse(m)), Run(gap=100.0))().bound < 0.6


def test_a_very_flat_follower_is_pinned_down():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 15))
    m.f = Follower()
    m.f.y = pyo.Var(bounds=(0, 20))
    m.f.goal = pyo.Objective(expr=(m.x + m.f.y - 12) ** 4)
    m.goal = pyo.Objective(expr=(m.x - 8) ** 2 + (m.f.y - 8) ** 2)
    assert solve(m).objective == pytest.approx(8, rel=1e-4)


def follower_in_a_ball(length):
    """It goes as far as it can towards (3, 4), so a = 0.6 radius, and radius = 1.5 is best."""
    m = pyo.ConcreteModel()
    m.radius = pyo.Var(bounds=(0, 5))
    m.f = f = Follower()
    f.a, f.b = pyo.Var(), pyo.Var()
    f.ball = pyo.Constraint(expr=length(f.a, f.b, m.radius))
    f.goal = pyo.Objective(expr=3 * f.a + 4 * f.b, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=(f.a - 1.2) ** 2 + 0.36 * m.radius)
    return m


@pytest.mark.parametrize(
    "length",
    [
        lambda a, b, r: pyo.sqrt(a**2 + b**2) <= r,
        lambda a, b, r: r >= (a * a + b * b) ** 0.5,
        lambda a, b, r: pyo.sqrt((a + b) * a + b**2 - a * b) - r <= 0,
        lambda a, b, r: abs(a) ** 2 + abs(b) * abs(b) <= r**2,
        lambda a, b, r: pyo.sqrt(4 * a**2 + 4 * b**2) ** 2 <= 4 * r**2,
    ],
)
def test_a_cone_however_it_is_written(length):
    result = solve(follower_in_a_ball(length), "kkt", "scip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.63, rel=1e-4))


@pytest.mark.parametrize(
    ("distance", "reply"),
    [
        # A lasso shrinks its target (3, 4) by x in each coordinate, and a group lasso in length.
        (lambda a, b: abs(a) + abs(b), lambda x: (max(3 - x, 0), max(4 - x, 0))),
        (lambda a, b: pyo.sqrt(a**2 + b**2), lambda x: np.array([3, 4]) * max(1 - x / 5, 0)),
    ],
)
@pytest.mark.parametrize("price", [0.05, 2.5])
def test_a_norm_in_the_objective_at_and_off_its_kink(distance, reply, price):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 6))
    m.f = f = Follower()
    f.a, f.b = pyo.Var(), pyo.Var()
    f.goal = pyo.Objective(expr=((f.a - 3) ** 2 + (f.b - 4) ** 2) / 2 + m.x * distance(f.a, f.b))
    m.goal = pyo.Objective(expr=f.a + f.b + price * m.x**2 / 5)
    best = min(sum(reply(x)) + price * x**2 / 5 for x in np.linspace(0, 6, 6001))
    result = solve(m, "kkt", "scip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))


@pytest.mark.parametrize(
    ("function", "slope"),
    [(pyo.sinh, np.cosh), (pyo.cosh, np.sinh)],
)
def test_hyperbolic_functions(function, slope):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 3))
    m.f = Follower()
    m.f.y = pyo.Var(bounds=(0, 2))
    m.f.goal = pyo.Objective(expr=function(m.f.y) - m.x * m.f.y)
    m.goal = pyo.Objective(expr=(m.x - 2) ** 2 + pyo.tanh(m.f.y))
    y = np.linspace(0, 2, 200_001)
    best = ((slope(y) - 2) ** 2 + np.tanh(y))[slope(y) >= 1].min()
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))
