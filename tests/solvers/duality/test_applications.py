"""Each kind of model gets the treatment that an expert would give it, and the right value."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from application_models import path_interdiction, storage_trader
from scipy.optimize import linprog

from bimaint import Follower, ModelError, solve
from bimaint.solvers.backends import independent_parts
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.methods.duality import search
from bimaint.solvers.methods.duality.reformulation import reformulate
from bimaint.solvers.presolve.aggregation import aggregate

POSITIVE = pyo.NonNegativeReals


def treatment(model):
    found = reformulate(aggregate(read(analyse(model))).form, Run())
    program, replaced = found.program, any(part.is_replaced for part in found.parts)
    main = "dual" if replaced else "complementarity"
    if not found.switches and any(row.role == "strong_duality" for row in program.rows):
        main = "strong_duality"
    parts = {"sos1": program.sos1, "bilinear": program.products, "convex": program.squares}
    return {main} | {name for name, present in parts.items() if present}


def proved(model, **options):
    result = solve(model, **options)
    assert (result.status, result.method) == ("optimal", "duality")
    return pytest.approx(result.objective, rel=2e-6, abs=1e-6)


def by_hand(model):
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    return pyo.value(model.goal)


def net_outflow(flow, node):
    return sum(y * ((arc[0] == node) - (arc[1] == node)) for arc, y in flow.items() if node in arc)


@pytest.mark.parametrize("pessimistic", [False, True])
def test_the_dual_replaces_a_zero_sum_follower(pessimistic):
    m = path_interdiction.build(3, 1)
    assert treatment(m) == {"dual"}
    assert by_hand(path_interdiction.hand_model(3, 1)) == proved(m, pessimistic=pessimistic)


def test_price_times_quantity_becomes_linear():
    m = storage_trader.build(12, 0)
    assert treatment(m) == {"complementarity"}
    assert by_hand(storage_trader.hand_model(12, 0)) == proved(m)
    with pytest.raises(ModelError, match="duality declined: it proves pessimistic answers only"):
        solve(m, method="kkt", pessimistic=True)


ROADS = {"ab": 2, "ac": 9, "bc": 1, "bd": 9, "cd": 2, "ad": 19, "cb": 3}
TOLLED, TRIPS = ("ab", "cd"), {"ad": 7.5, "ac": 3, "bd": 4}


def best_tolls():
    """With whole costs, some best tolls are whole. Ties go to the leader."""
    paths = {
        trip: [
            arcs
            for count in range(3)
            for between in itertools.permutations(set("abcd") - set(trip), count)
            if set(arcs := list(map("".join, itertools.pairwise([trip[0], *between, trip[1]]))))
            <= set(ROADS)
        ]
        for trip in TRIPS
    }

    def revenue(tolls):
        paid = lambda path: sum(tolls.get(arc, 0) for arc in path)  # noqa: E731
        rank = lambda path: (sum(map(ROADS.get, path)) + paid(path), -paid(path))  # noqa: E731
        return sum(count * paid(min(paths[trip], key=rank)) for trip, count in TRIPS.items())

    return max(
        revenue(dict(zip(TOLLED, t, strict=True))) for t in itertools.product(range(21), repeat=2)
    )


@pytest.mark.parametrize("top", [20, 1000, None])
@pytest.mark.parametrize("with_totals", [False, True])
def test_toll_times_flow_is_linearised_at_whole_flows(with_totals, top):
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(TOLLED, bounds=(0, top))
    m.f = f = Follower()
    f.y, f.rows = pyo.Var(TRIPS, ROADS, domain=POSITIVE), pyo.ConstraintList()
    for (trip, count), node in itertools.product(TRIPS.items(), "abcd"):
        supply = count * ((node == trip[0]) - (node == trip[1]))
        f.rows.add(net_outflow({arc: f.y[trip, arc] for arc in ROADS}, node) == supply)
    flow = {arc: sum(f.y[:, arc]) for arc in ROADS}
    revenue = sum(m.toll[arc] * flow[arc] for arc in TOLLED)
    if with_totals:
        f.total, m.revenue = pyo.Var(ROADS, domain=POSITIVE), pyo.Var(domain=POSITIVE)
        f.sums = pyo.Constraint(ROADS, rule=lambda f, arc: f.total[arc] == flow[arc])
        flow, revenue = f.total, m.revenue
        m.earns = pyo.Constraint(expr=revenue <= sum(m.toll[a] * flow[a] for a in TOLLED))
    f.goal = pyo.Objective(
        expr=sum((ROADS[a] + (m.toll[a] if a in TOLLED else 0)) * flow[a] for a in ROADS)
    )
    m.goal = pyo.Objective(expr=revenue, sense=pyo.maximize)
    assert treatment(m) == ({"strong_duality"} if top else {"strong_duality", "sos1"})
    assert best_tolls() == proved(m)


def test_capacities_that_commodities_share_get_bounds():
    m, worth = pyo.ConcreteModel(), {"ad": 5, "bd": 3, "ac": 2}
    m.cut = pyo.Var(ROADS, domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.cut.values()) <= 2)
    m.f = f = Follower()
    f.y, f.sent = pyo.Var(worth, ROADS, domain=POSITIVE), pyo.Var(worth, domain=POSITIVE)
    f.rows = pyo.ConstraintList()
    for trip, node in itertools.product(worth, "abcd"):
        supply = f.sent[trip] * ((node == trip[0]) - (node == trip[1]))
        f.rows.add(net_outflow({arc: f.y[trip, arc] for arc in ROADS}, node) == supply)
    for arc, capacity in ROADS.items():
        f.rows.add(sum(f.y[:, arc]) <= capacity * (1 - m.cut[arc]))
    f.goal = pyo.Objective(expr=pyo.sum_product(worth, f.sent), sense=pyo.maximize)
    m.goal = pyo.Objective(expr=f.goal.expr)
    routes = ["ad", "abd", "acd", "abcd", "acbd", "bd", "bcd", "ac", "abc"]
    uses = [[arc in route for route in routes] for arc in ROADS]
    gains = [-worth[route[0] + route[-1]] for route in routes]
    least = min(
        -linprog(gains, uses, [size * (arc not in cut) for arc, size in ROADS.items()]).fun
        for cut in itertools.combinations(ROADS, 2)
    )
    assert treatment(m) == {"dual"}
    assert least == proved(m)


@pytest.mark.parametrize("firms", [2, 5])
def test_a_leader_of_cournot_followers_has_a_convex_problem(firms):
    m = pyo.ConcreteModel()
    m.lead, m.output = pyo.Var(domain=POSITIVE), pyo.Var(range(firms), domain=POSITIVE)
    m.firm = Follower(range(firms), variables=lambda m, i: m.output[i])
    m.limit = pyo.Constraint(expr=m.lead <= 100)
    margin = 60 - 3 * (m.lead + sum(m.output.values()))
    for i, firm in m.firm.items():
        firm.goal = pyo.Objective(expr=margin * m.output[i], sense=pyo.maximize)
    m.goal = pyo.Objective(expr=margin * m.lead, sense=pyo.maximize)
    assert treatment(m) == {"complementarity", "convex"}
    assert 60**2 / (12 * (firms + 1)) == proved(m)
    assert m.lead.value == pytest.approx(10, abs=1e-5)
    m.limit.deactivate()
    assert 60**2 / (12 * (firms + 1)) == proved(m)


@pytest.mark.parametrize("named", [False, True])
def test_a_markup_on_a_tariff_is_seen_through(named):
    """Each customer buys its want less the tariff, so the best markup is half of want − cost."""
    m, wants, cost = pyo.ConcreteModel(), [9, 12, 15], 4
    m.tariff, m.markup = pyo.Var(range(3), bounds=(0, 20)), pyo.Var(range(3), bounds=(0, 20))
    m.sums = pyo.Constraint(range(3), rule=lambda m, i: m.tariff[i] == cost + m.markup[i])
    m.f = f = Follower()
    f.buy = pyo.Var(range(3), domain=POSITIVE)
    f.goal = pyo.Objective(expr=sum(y * (y / 2 - wants[i] + m.tariff[i]) for i, y in f.buy.items()))
    if named:
        f.bill, f.loss = pyo.Var(domain=POSITIVE), pyo.Var()
        f.pays = pyo.Constraint(expr=f.bill == pyo.sum_product(m.tariff, f.buy))
        worth = sum(y * (wants[i] - y / 2) for i, y in f.buy.items())
        f.loses = pyo.Constraint(expr=f.loss == f.bill - worth + 7)
        f.goal.expr = f.loss
    m.goal = pyo.Objective(expr=pyo.sum_product(m.markup, f.buy), sense=pyo.maximize)
    assert treatment(m) == {"complementarity", "convex"}
    assert sum((want - cost) ** 2 / 4 for want in wants) == proved(m)


def ring_market(buses=8):
    """Offers for two units on a ring with line limits, paid at nodal prices."""
    rng, ring, m = np.random.default_rng(3), range(buses), pyo.ConcreteModel()
    cost, load = rng.integers(10, 60, buses).tolist(), rng.integers(30, 90, buses).tolist()
    m.offer = pyo.Var([0, 3], bounds=(0, 90))
    m.f = f = Follower()
    f.made, f.shed = pyo.Var(ring, bounds=(0, 80)), pyo.Var(ring, domain=POSITIVE)
    f.line = pyo.Var(ring, bounds=(-35, 35))
    f.loop = pyo.Constraint(expr=sum(f.line.values()) == 0)
    f.bus = pyo.Constraint(
        ring,
        rule=lambda f, n: f.made[n] + f.shed[n] + f.line[(n - 1) % buses] - f.line[n] == load[n],
    )
    offers = [m.offer[n] if n in m.offer else cost[n] for n in ring]
    f.goal = pyo.Objective(expr=sum(offers[n] * f.made[n] + 200 * f.shed[n] for n in ring))
    profit = sum((f.price(f.bus[n]) - cost[n]) * f.made[n] for n in m.offer)
    m.goal = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


def test_rounding_errors_in_the_data_do_not_hide_the_structure():
    m = ring_market()
    best = solve(m).objective
    m.f.loop.set_value(m.f.loop.body + 1e-17 * m.f.made[1] == 0)
    m.goal.expr += 1e-17 * m.f.price(m.f.bus[5]) * m.f.made[0]
    assert treatment(m) == {"complementarity"}
    assert search.prepare(read(analyse(m)), Run()).start().bound == pytest.approx(best)


def test_the_head_start_keeps_the_optimum(monkeypatch):
    narrowings, narrowed = [], search.narrowed

    def watched(reformulation, milp, *arguments):
        narrowings.append((milp, narrowed(reformulation, milp, *arguments)))
        return narrowings[-1][1]

    monkeypatch.setattr(search, "_MANY_SWITCHES", 10**6)
    plain = solve(ring_market()).objective
    monkeypatch.setattr(search, "_MANY_SWITCHES", 1)
    monkeypatch.setattr(search, "narrowed", watched)
    assert plain == proved(ring_market())
    ((before, after),) = narrowings
    assert np.any(after.upper < before.upper)


def test_a_start_and_a_gap_are_honoured():
    m = ring_market()
    best = solve(m).objective
    assert best == proved(m, warmstart=True)
    rough = solve(ring_market(), gap=0.5)
    assert rough.status == "optimal"
    assert rough.objective <= best + 1e-4 <= rough.bound + 2e-4 <= 1.5 * rough.objective + 1e-3


def test_a_choice_and_its_replies_are_a_point_before_any_search(monkeypatch):
    stopped = search.MilpSolution("stopped")
    monkeypatch.setattr(search, "solve_in_parts", lambda *_, **__: stopped)
    monkeypatch.setattr(search, "_MANY_SWITCHES", 10**6)
    result = solve(ring_market(), "kkt", "highs")
    assert (result.status, result.bound) == ("feasible", None)


def test_independent_markets_are_solved_apart(monkeypatch):
    monkeypatch.setattr(independent_parts, "_FIRST_NODES", 0)
    m = pyo.ConcreteModel()
    m.region = pyo.Block(range(3))
    profit = 0
    for region in m.region.values():
        region.transfer_attributes_from(storage_trader.build(6, region.index()))
        profit += region.goal.expr
        region.goal.deactivate()
    m.goal = pyo.Objective(expr=profit - 500, sense=pyo.maximize)
    milp = search.prepare(read(analyse(m)), Run()).milp
    assert len(independent_parts.independent_parts(milp)) >= 3
    assert sum(by_hand(storage_trader.hand_model(6, seed)) for seed in range(3)) - 500 == proved(
        m, time_limit=600
    )


def blend():
    """No rule bounds these multipliers: the rows are no network, and can leave no room at all."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 4))
    m.f = f = Follower()
    f.y = pyo.Var(range(3), domain=POSITIVE)
    f.first = pyo.Constraint(expr=2 * f.y[0] - f.y[1] + f.y[2] <= m.x)
    f.second = pyo.Constraint(expr=-f.y[0] + 3 * f.y[1] - 0.1 * f.y[2] <= m.x)
    f.goal = pyo.Objective(expr=sum(f.y.values()), sense=pyo.maximize)
    m.goal = pyo.Objective(expr=f.y[0] + f.y[1] - 2 * m.x)
    return m


def test_a_given_bound_lets_highs_run_but_proves_nothing():
    m = blend()
    assert "sos1" in treatment(m)
    best = solve(m).objective
    with pytest.raises(ModelError, match=r"no bound on the multiplier of f\.\S+ can be derived"):
        solve(m, "kkt", "highs")
    m.multiplier_bound = pyo.Suffix()
    m.multiplier_bound[None] = 100
    result = solve(m, "kkt", "highs")
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(best)
    assert "was given, not derived" in result.message
    m.multiplier_bound[m.f.first] = 0.01
    assert solve(m, "kkt", "highs").status == "feasible"


def test_a_given_bound_is_in_the_modellers_units():
    m = blend()
    best = solve(m).objective
    m.f.goal.expr *= 1e7
    m.f.first.set_value(1e-3 * m.f.first.body <= 0)
    m.multiplier_bound = pyo.Suffix()
    m.multiplier_bound[None] = 1e9
    m.multiplier_bound[m.f.first] = 1e12
    result = solve(m, "kkt", "highs")
    assert (result.status, result.objective) == ("feasible", pytest.approx(best))


def attacked_grid(attack=None, buses=10):
    """DC power flow, in which no bound on the multipliers can be derived."""
    rng, nodes = np.random.default_rng(0), range(buses)
    lines = [(n, (n + 1) % buses) for n in nodes] + [(n, n + 3) for n in nodes[: buses // 2]]
    load = rng.integers(40, 120, buses).tolist()
    m = pyo.ConcreteModel()
    m.out = pyo.Var(lines, domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.out.values()) <= 2)
    m.f = f = Follower() if attack is None else pyo.Block()
    f.made = pyo.Var(nodes, bounds=lambda f, n: (0, 250 * (n % 2)))
    f.shed = pyo.Var(nodes, bounds=lambda f, n: (0, load[n]))
    f.angle, f.flow, f.rows = (
        pyo.Var(nodes, bounds=(-0.6, 0.6)),
        pyo.Var(lines),
        pyo.ConstraintList(),
    )
    for i, j in lines:
        error = f.flow[i, j] - (f.angle[i] - f.angle[j]) / rng.uniform(1e-3, 5e-3)
        for sign in (1, -1):
            f.rows.add(sign * error <= 1e6 * m.out[i, j])
            f.rows.add(sign * f.flow[i, j] <= 70 * (1 - m.out[i, j]))
    for n in nodes:
        f.rows.add(f.made[n] + f.shed[n] - net_outflow(f.flow, n) == load[n])
    cost = sum((10 + 5 * n) * f.made[n] + 1e4 * f.shed[n] for n in nodes)
    if attack is None:
        f.goal = pyo.Objective(expr=cost)
    m.goal = pyo.Objective(expr=cost, sense=pyo.maximize if attack is None else pyo.minimize)
    for line in lines if attack is not None else ():
        m.out[line].fix(int(line in attack))
    return m


def test_line_attacks_are_proved_by_branching_on_the_lines():
    m = attacked_grid()
    attacks = [a for size in range(3) for a in itertools.combinations(m.out, size)]
    worst = max(by_hand(attacked_grid(attack)) for attack in attacks)
    assert (
        proved(m, method="kkt", solver="scip", options={"limits/nodes": 4 * len(attacks)}) == worst
    )
