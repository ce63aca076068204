"""The knapsack solver's ways of solving, against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from bimaint.solvers.algorithms.knapsack.enumeration import selections_within
from bimaint.solvers.algorithms.knapsack.lagrangian import lagrangian_dual
from bimaint.solvers.algorithms.knapsack.problem import Columns, Knapsack
from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.base.run import Run


def problem(seed):
    """A knapsack in which half of the groups go in equal steps, and each selection's cost."""
    rng = np.random.default_rng(seed)
    rows, tables = int(rng.integers(1, 4)), []
    for size in rng.integers(1, 5, 6):
        table = rng.integers(0, 20, (rows + 1, size))
        if rng.random() < 0.5:
            table = np.outer(rng.integers(-4, 5, rows + 1), np.arange(size)) + 12
        tables.append(table.astype(float))
    starts, table = np.cumsum([0, *(t.shape[1] for t in tables)]), np.hstack(tables)
    limit = rng.integers(50, 70, rows).astype(float)
    knapsack = Knapsack(
        starts=starts, cost=table[0], usage=table[1:], limit=limit, columns=Columns.none(rows)
    )
    every = itertools.product(*itertools.starmap(range, itertools.pairwise(starts.tolist())))
    totals = {each: table[:, each].sum(axis=1) for each in every}
    return knapsack, {each: total[0] for each, total in totals.items() if all(total[1:] <= limit)}


@pytest.mark.parametrize("way", [{}, {"by_milp": True}, {"by_milp": True, "gap": 5}, {"gap": 5}])
def test_the_bound_and_the_selection_enclose_the_optimum(way):
    for seed in range(15):
        knapsack, costs = problem(seed)
        found, best = solve_knapsack(knapsack, Run(), **way), min(costs.values(), default=np.inf)
        assert found.bound - 1e-6 <= best <= found.cost <= found.bound + way.get("gap", 0) + 1e-6
        assert not costs or costs[tuple(found.selection)] == found.cost


def test_every_selection_within_a_cutoff_is_listed():
    for knapsack, costs in (each for each in map(problem, range(15)) if each[1]):
        cutoff = min(costs.values()) + 6
        dual = lagrangian_dual(knapsack, np.inf, Run())
        shared, others = selections_within(knapsack, dual, cutoff, 10_000)
        listed = {tuple(sorted([*shared, *row])) for row in others}
        assert {each for each, cost in costs.items() if cost <= cutoff} <= listed <= set(costs)


def with_shortfalls(seed):
    """Chances to fail from 1e-3 to 1e-12 in two rows, and continuous columns that pay for them."""
    rng = np.random.default_rng(seed)
    knapsack, costs = problem(seed)
    knapsack = replace(knapsack, cost=knapsack.cost * rng.choice([0, 1e-3, 1]))
    chances = 10.0 ** rng.uniform(-12, -3, (2, len(knapsack.cost)))
    loss, top = 10.0 ** rng.integers(0, 13), rng.choice([1, 1e6, np.inf])
    usage, weights, upper, limit = -np.ones((2, 1)), [loss], [top], np.zeros(2)  # the worst row
    if seed % 2:  # goals: each row is an equation with a column for either side
        usage, weights, upper = np.kron(np.eye(2), [-1, 1]), [loss, 0, loss / 7, 0], [top] * 4
        limit = knapsack.least(chances).sum(axis=1) * rng.uniform(0.5, 3, 2)
    count = len(weights)
    columns = Columns(
        cost=np.array(weights),
        usage=np.zeros((len(knapsack.limit), count)),
        lower=np.zeros(count),
        upper=np.array(upper),
        integer=np.zeros(count, dtype=bool),
    )
    knapsack = replace(knapsack, columns=columns).with_rows(chances, limit, usage)
    plans = np.array(list(costs), dtype=int).reshape(-1, 6)
    short = np.maximum(chances[:, plans].sum(axis=2) - limit[:, None], 0)
    paid = loss * short.max(axis=0)
    if seed % 2:
        knapsack, paid = knapsack.with_rows(-chances, -limit, -usage), weights[::2] @ short
    return knapsack, (knapsack.cost[plans].sum(axis=1) + paid).min(initial=np.inf)


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("seed", [*range(20), 107])
def test_small_chances_beside_continuous_columns(seed, solver):
    knapsack, best = with_shortfalls(seed)
    found = solve_knapsack(knapsack, Run(solver=solver))
    assert found.finished
    assert (found.cost, found.bound) == pytest.approx((best, best), rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(8))
def test_long_lists_are_thinned_without_losing_the_optimum(seed):
    rng = np.random.default_rng(seed)
    usage = rng.integers(0, 30, (6, 240)).astype(float)
    cost = 200 - usage.sum(axis=0) + rng.uniform(0, 150, 240)
    limit = rng.integers(35, 55, 6).astype(float)
    # Overtime, without a bound, eases the first row in every other problem.
    columns = replace(Columns.none(6).extended(seed % 2, np.inf), partial_sums=0)
    columns.cost[:], columns.usage[0] = 1.5, -1.0
    knapsack = Knapsack(
        starts=np.arange(0, 241, 80), cost=cost, usage=usage, limit=limit, columns=columns
    )
    a, b, c = np.split(knapsack.table, 3, axis=1)
    totals = a[:, :, None, None] + b[:, None, :, None] + c[:, None, None, :]
    over = np.maximum(totals[1:].reshape(6, -1) - limit[:, None], 0.0)
    costs = (totals[0].ravel() + 1.5 * over[0])[~over[seed % 2 :].any(axis=0)]
    found = solve_knapsack(knapsack, Run(), by_milp=True)
    assert found.finished and found.cost == pytest.approx(costs.min(initial=np.inf))
    assert found.bound == pytest.approx(found.cost)
