"""The method `patterns` and its oracle, against enumeration of the leader's choices."""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, brentq, milp

from bimaint import Follower, ModelError, solve
from bimaint.solvers import methods
from bimaint.solvers.base.pausing import next_turn
from bimaint.solvers.heuristics.oracle.solver import PartSolver
from bimaint.solvers.methods.patterns import listing, search

RULES = pytest.mark.parametrize("pessimistic", [False, True])
BINARIES = 4
CHOICES = [x for x in itertools.product((0, 1), repeat=BINARIES) if sum(x) <= 2]


@pytest.fixture(autouse=True)
def _patterns_first(monkeypatch):
    order = "sequential", "milp", "patterns", "patterns.late", "duality", "reply_search", "spatial"
    monkeypatch.setattr(methods, "_MODULES", order)


@pytest.fixture(params=["enumeration", "master"])
def _each_search(request, monkeypatch):
    work = 1e5 if request.param == "enumeration" else -500
    monkeypatch.setattr(listing, "_WORK_OF_A_PICK", work)


def dot(weights, values):
    return sum(float(weight) * value for weight, value in zip(weights, values, strict=True))


def leader(count=BINARIES, most=2):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= most)
    return m


def assert_proved(result, best):
    if best == math.inf:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal", result.explanation
        assert result.objective == pytest.approx(best, rel=1e-5, abs=1e-5)
        assert "patterns accepted" in result.explanation


class Linear:
    """Three followers of three columns. Small integers make ties and infeasible patterns common."""

    def __init__(self, seed, coupling, integer):
        draw = np.random.default_rng(seed).integers
        self.coupling, self.integer = coupling, integer
        self.rows, self.gain = draw(-1, 4, (3, 2, 3)), draw(-1, 3, (3, 2, 3))
        self.limit, self.shift = draw(1, 7, (3, 2)), draw(-4, 3, (3, 2))
        self.own, self.cost, self.use = (
            draw(-1, 1, (3, 3)),
            draw(-3, 4, (3, 3)),
            draw(-1, 3, (3, 3)),
        )
        self.fee, self.allowed = draw(-2, 3, BINARIES), int(draw(2, 9))

    def system(self, k, x):
        """One binary multiplies the follower's columns, and the next moves its limits."""
        return [
            (
                [int(a) + int(b) * x[k] for a, b in zip(row, gain, strict=True)],
                int(limit) + int(shift) * x[k + 1],
            )
            for row, gain, limit, shift in zip(
                self.rows[k], self.gain[k], self.limit[k], self.shift[k], strict=True
            )
        ]

    def model(self):
        m = leader()

        def follower(f, k):
            f.y = pyo.Var(
                range(3), bounds=(0, 3), domain=pyo.Integers if self.integer else pyo.Reals
            )
            f.rows = pyo.ConstraintList()
            for row, limit in self.system(k, m.x):
                f.rows.add(sum(a * y for a, y in zip(row, f.y.values(), strict=True)) <= limit)
            f.goal = pyo.Objective(expr=dot(-self.own[k], f.y.values()), sense=pyo.maximize)

        m.f = Follower(range(3), rule=follower)
        used = [dot(self.use[k], f.y.values()) for k, f in m.f.items()]
        cost = dot(self.fee, m.x.values()) + sum(dot(self.cost[k], m.f[k].y.values()) for k in m.f)
        m.coupled = pyo.ConstraintList()
        if self.coupling == "total":
            m.coupled.add(sum(used) <= self.allowed)
        elif self.coupling:
            m.peak = pyo.Var(range(1 if self.coupling == "peak" else 3), bounds=(0, self.allowed))
            for k, amount in enumerate(used):
                m.coupled.add(amount <= m.peak[k % len(m.peak)])
            cost += sum(m.peak.values())
        m.goal = pyo.Objective(expr=cost)
        return m

    def value(self, x, pessimistic):
        """The columns are the nine of the followers, and three peaks."""

        def spread(k, weights):
            return np.pad(np.array(weights, dtype=float), (3 * k, 9 - 3 * k))

        def least(cost, rows):
            matrix, limits = zip(*rows, strict=True)
            found = milp(
                cost,
                constraints=LinearConstraint(matrix, ub=limits),
                bounds=Bounds(0, [3] * 9 + [self.allowed] * 3),
                integrality=[self.integer] * 9 + [False] * 3,
            )
            return found.fun if found.success else math.inf

        rows = [(spread(k, a), b) for k in range(3) for a, b in self.system(k, x)]
        if math.isinf(best := least(own := np.pad(self.own.ravel(), (0, 3)), rows)):
            return best
        rows.append((own, best + 1e-9))
        cost, fee = np.pad(self.cost.ravel(), (0, 3)), dot(self.fee, x)
        used = [spread(k, self.use[k]) for k in range(3)]
        if pessimistic:
            most = [-least(-amount, rows) for amount in used if self.coupling]
            peaks = {"total": [sum(most)], "peak": [max(most, default=0)]}.get(self.coupling, most)
            if any(peak > self.allowed + 1e-6 for peak in peaks):
                return math.inf
            paid = 0 if self.coupling == "total" else sum(max(0, peak) for peak in peaks)
            return fee - least(-cost, rows) + paid
        if self.coupling == "total":
            rows.append((sum(used), self.allowed))
        elif self.coupling:
            peaks = np.eye(12)[[9, 9, 9] if self.coupling == "peak" else [9, 10, 11]]
            rows += [(amount - peak, 0) for amount, peak in zip(used, peaks, strict=True)]
            cost = cost + peaks.max(axis=0)
        return fee + least(cost, rows)


@RULES
@pytest.mark.usefixtures("_each_search")
@pytest.mark.parametrize("coupling", ["", "total", "peak", "own peaks"])
@pytest.mark.parametrize(("seed", "integer"), [(0, False), (1, False), (2, True)])
def test_linear_followers(seed, integer, coupling, pessimistic):
    case = Linear(seed, coupling, integer)
    best = min(case.value(x, pessimistic) for x in CHOICES)
    assert_proved(solve(case.model(), pessimistic=pessimistic), best)


@pytest.mark.parametrize("coupling", ["", "peak"])
def test_a_pessimist_with_too_many_patterns_cuts_off_the_optimists_choices(coupling, monkeypatch):
    monkeypatch.setattr(search, "list_patterns", lambda *_: None)
    case = Linear(0, coupling, integer=False)
    assert_proved(solve(case.model(), pessimistic=True), min(case.value(x, True) for x in CHOICES))


@RULES
@pytest.mark.usefixtures("_each_search")
@pytest.mark.parametrize("seed", range(3))
def test_degenerate_prices(seed, pessimistic):
    """Loads often end where a unit does, and units often cost the same."""
    draw = random.Random(seed).randint
    units = [(draw(1, 4), draw(1, 2)) for _ in range(BINARIES + 2)] + [(9, 20)]
    loads, fees = [draw(2, 7) for _ in range(3)], [draw(0, 3) for _ in range(BINARIES)]
    sense = random.Random(seed).choice([1, -1])
    m = leader()

    def capacity(g, t, x):
        return units[g][1] * (1 - x[g]) if g in (t, t + 1) else units[g][1]

    def market(f, t):
        f.made = pyo.Var(range(len(units)), domain=pyo.NonNegativeReals)
        f.most = pyo.Constraint(
            range(len(units)), rule=lambda f, g: f.made[g] <= capacity(g, t, m.x)
        )
        f.balance = pyo.Constraint(expr=sum(f.made.values()) == loads[t])
        f.goal = pyo.Objective(
            expr=sense * dot([u[0] for u in units], f.made.values()), sense=sense
        )

    m.f = Follower(range(3), rule=market)
    earned = sum(sense * f.price(f.balance) * f.made[g] for f in m.f.values() for g in range(3))
    m.goal = pyo.Objective(expr=dot(fees, m.x.values()) - earned)

    def revenue(t, x):
        """Integer data have integer vertices, in the dispatch and in the price."""
        possible = []
        for price in range(1, 10):
            ranges = [
                range(0 if cost >= price else top, 1 + (top if cost <= price else 0))
                for g, (cost, _) in enumerate(units)
                for top in [capacity(g, t, x)]
            ]
            dispatches = (made for made in itertools.product(*ranges) if sum(made) == loads[t])
            possible += [price * sum(made[:3]) for made in dispatches]
        return min(possible) if pessimistic else max(possible)

    best = min(dot(fees, x) - sum(revenue(t, x) for t in range(3)) for x in CHOICES)
    assert_proved(solve(m, pessimistic=pessimistic), best)


def parallel_roads(seed, power, pessimistic):
    """Drivers share out a demand. Each road has two lanes, between which they do not care."""
    draw = random.Random(seed).uniform
    roads = [(draw(1, 3), draw(0.2, 1), draw(-1, 1), draw(-4, 1)) for _ in range(BINARIES)]
    m = leader()
    m.f = f = Follower()
    f.lane = pyo.Var(range(BINARIES), range(2), domain=pyo.NonNegativeReals)
    flows = [sum(f.lane[r, :]) for r in range(BINARIES)]
    f.demand = pyo.Constraint(expr=sum(flows) == 4)
    f.shut = pyo.Constraint(range(BINARIES), rule=lambda f, r: flows[r] <= 9 * (1 - m.x[r]))
    pairs = list(zip(roads, flows, strict=True))
    f.goal = pyo.Objective(
        expr=sum(a * v + b * v ** (power + 1) / (power + 1) for (a, b, _, _), v in pairs)
    )
    m.goal = pyo.Objective(
        expr=sum(a * v + b * v ** (power + 1) for (a, b, _, _), v in pairs)
        + sum(noise * f.lane[r, 0] + fee * m.x[r] for r, (_, _, noise, fee) in enumerate(roads))
    )

    def value(x):
        def flows_at(time):
            pairs = zip(roads, x, strict=True)
            return [
                (1 - shut) * (max(0, time - a) / b) ** (1 / power) for (a, b, _, _), shut in pairs
            ]

        time, tie = brentq(lambda t: sum(flows_at(t)) - 4, 0, 1e3), max if pessimistic else min
        noise = dot([tie(0, road[2]) for road in roads], flows_at(time))
        return 4 * time + noise + dot([road[3] for road in roads], x)

    return m, min(map(value, CHOICES))


@RULES
@pytest.mark.parametrize(("seed", "power"), [(0, 1), (1, 1), (2, 3)])
def test_convex_followers_with_ties(seed, power, pessimistic):
    m, best = parallel_roads(seed, power, pessimistic)
    assert_proved(solve(m, pessimistic=pessimistic), best)


def test_a_convex_follower_with_too_many_patterns(monkeypatch):
    monkeypatch.setattr(search, "list_patterns", lambda *_: None)
    # The other methods still solve the relaxations, but get no turn at the model itself.
    monkeypatch.setattr(search, "next_turn", to_the_end)
    m, best = parallel_roads(0, 1, pessimistic=False)
    assert_proved(solve(m), best)


def to_the_end(turns):
    while (outcome := next_turn(turns)).resume:
        pass
    return outcome


@RULES
def test_many_small_knapsacks(pessimistic):
    draw = np.random.default_rng(0).integers
    hours, liking, worth = draw(1, 5, (3, 40, 4))
    m = leader(2)

    def workshop(f, k):
        f.do = pyo.Var(range(4), domain=pyo.Binary)
        f.hours = pyo.Constraint(expr=dot(hours[k], f.do.values()) <= 4 + m.x[0] + 2 * m.x[1])
        f.goal = pyo.Objective(expr=dot(-liking[k] / 10, f.do.values()))

    m.f = Follower(range(40), rule=workshop)
    done = sum(dot(worth[k], f.do.values()) for k, f in m.f.items())
    m.goal = pyo.Objective(expr=20 * m.x[0] + 45 * m.x[1] - done)

    def reply(k, extra):
        plans = [y for y in itertools.product((0, 1), repeat=4) if hours[k] @ y <= 4 + extra]
        return max(plans, key=lambda y: (liking[k] @ y, (-1 if pessimistic else 1) * worth[k] @ y))

    costs = {0: 0, 1: 20, 2: 45, 3: 65}
    best = min(cost - sum(worth[k] @ reply(k, n) for k in range(40)) for n, cost in costs.items())
    assert_proved(solve(m, pessimistic=pessimistic), best)


@RULES
def test_a_follower_that_arrays_cannot_hold(pessimistic):
    m = leader(2)
    m.f = f = Follower()
    f.y = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 3))

    def levels(x, y):
        is_feasible = y[0] * y[1] <= 1 + 3 * x[0]
        return is_feasible, y[0] + y[1] <= 3 + x[1], y[0] + y[1], y[0] - 2 * y[1] + x[0] - x[1]

    fits, total, gain, cost = levels(m.x, f.y)
    f.fits, m.total = pyo.Constraint(expr=fits), pyo.Constraint(expr=total)
    f.goal, m.goal = pyo.Objective(expr=gain, sense=pyo.maximize), pyo.Objective(expr=cost)
    values = []
    for x in itertools.product((0, 1), repeat=2):
        replies = [r for y in itertools.product(range(4), repeat=2) if (r := levels(x, y))[0]]
        best = [r for r in replies if r[2] == max(other[2] for other in replies)]
        costs = [r[3] if r[1] else math.inf for r in best]
        values.append(max(costs) if pessimistic else min(costs))
    assert_proved(solve(m, pessimistic=pessimistic), min(values))


def attacked_grid(seed, big_m):
    """An attacker cuts three lines of a ring with chords, and the operator sheds least load."""
    draw = random.Random(seed).randint
    lines = [(n, (n + step) % 7, draw(5, 20), draw(3, 9)) for n in range(7) for step in (1, 2)]
    loads = [draw(1, 4) for _ in range(7)]
    m = leader(len(lines), 3)
    m.f = f = Follower()
    f.made = pyo.Var(range(7), bounds=lambda f, n: (0, 12 * (n % 3 == 0)))
    f.shed = pyo.Var(range(7), bounds=lambda f, n: (0, loads[n]))
    f.angle = pyo.Var(range(7))
    f.flow = pyo.Var(range(len(lines)), bounds=lambda f, k: (-lines[k][3], lines[k][3]))
    f.rows = pyo.ConstraintList()
    for k, (i, j, b, limit) in enumerate(lines):
        drop = b * (f.angle[i] - f.angle[j])
        if not big_m:
            f.rows.add(f.flow[k] == (1 - m.x[k]) * drop)
            continue
        for sign in 1, -1:
            f.rows.add(sign * (f.flow[k] - drop) <= big_m * m.x[k])
            f.rows.add(sign * f.flow[k] <= limit * (1 - m.x[k]))
    for n in range(7):
        arriving = dot([(j == n) - (i == n) for i, j, _, _ in lines], f.flow.values())
        f.rows.add(f.made[n] + f.shed[n] + arriving == loads[n])
    f.goal = pyo.Objective(expr=sum(f.shed.values()))
    m.goal = pyo.Objective(expr=sum(f.shed.values()) - 0.01 * sum(m.x.values()), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("big_m", [0, 1e3])
def test_earlier_replies_settle_most_attacks(big_m, monkeypatch):
    solves, solve_part = [], PartSolver.solve
    monkeypatch.setattr(PartSolver, "solve", lambda *a: solves.append(solve_part(*a)) or solves[-1])
    result = solve(attacked_grid(0, big_m))
    with_skipping = len(solves)
    monkeypatch.setattr("bimaint.solvers.heuristics.oracle.ties.TieBreaker.rates", lambda *_: None)
    assert_proved(solve(attacked_grid(0, big_m)), result.objective)
    assert with_skipping < len(solves) - with_skipping - 150


def test_a_huge_big_m_on_many_switches_does_no_harm():
    assert_proved(solve(attacked_grid(2, 1e9)), solve(attacked_grid(2, 0)).objective)


def test_the_answer_is_the_same_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(search, "_WORK_OF_A_BATCH", 30_000)
    for build in lambda: attacked_grid(1, 0), Linear(1, "own peaks", False).model:
        one, three = (solve(build(), threads=threads) for threads in (1, 3))
        assert one.status == "optimal"
        assert one.values == three.values


@pytest.mark.parametrize("domain", [pyo.UnitInterval, pyo.Binary])
def test_a_pessimist_prices_just_under_a_tie(domain):
    worth = [(8, 5), (6, 7), (4, 3)]
    m = pyo.ConcreteModel()
    m.price = pyo.Var(range(2), bounds=(0, 10))

    def customer(f, i):
        f.buy = pyo.Var(range(2), domain=domain)
        f.one = pyo.Constraint(expr=sum(f.buy.values()) <= 1)
        surplus = sum((worth[i][j] - m.price[j]) * f.buy[j] for j in range(2))
        f.goal = pyo.Objective(expr=surplus, sense=pyo.maximize)

    m.f = Follower(range(3), rule=customer)
    revenue = sum(m.price[j] * f.buy[j] for f in m.f.values() for j in range(2))
    m.goal = pyo.Objective(expr=revenue, sense=pyo.maximize)
    result = solve(m, pessimistic=True)
    assert result.certified
    assert result.bound == pytest.approx(15)
    assert 14.99 < result.objective < 15
    assert result.status == "optimal" or "may not be attained" in result.message
    for i, f in m.f.items():
        surplus = sorted([0, *(worth[i][j] - m.price[j].value for j in range(2))])
        assert pyo.value(f.goal) == pytest.approx(surplus[-1]) and surplus[-1] > surplus[-2]


def test_a_pessimist_cannot_define_a_variable_by_the_replies():
    m = Linear(0, "", integer=False).model()
    m.total = pyo.Var(bounds=(0, 5))
    m.defined = pyo.Constraint(expr=m.total == sum(m.f[0].y.values()))
    with pytest.raises(ModelError, match="use an Expression"):
        solve(m, pessimistic=True)
