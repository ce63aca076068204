"""The shared frames of the searches, on small knapsack problems against enumeration."""

import itertools
import math

import numpy as np
import pytest

from bimaint.solvers.algorithms.best_first import BestFirst, Incumbent
from bimaint.solvers.algorithms.states import States
from bimaint.solvers.base.run import Run

LIMIT = 18


def _problem(seed):
    """Five groups of three options, each a cost and a usage, and the plans that fit."""
    table = np.random.default_rng(seed).integers(0, 10, (2, 15)).astype(float)
    plans = itertools.product(*np.arange(15).reshape(5, 3).tolist())
    return table, [plan for plan in plans if table[1, plan].sum() <= LIMIT]


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_holds_at_every_node_and_the_search_ends_at_the_optimum(seed):
    table, plans = _problem(seed)
    optimum = min((table[0, plan].sum() for plan in plans), default=math.inf)
    best = Incumbent(lambda cost: cost - 1)
    tree = BestFirst((), best)
    for _, plan in tree.nodes(Run()):
        assert min(best.bound, best.cost) <= optimum
        for option in range(3 * len(plan), 3 * len(plan) + 3):
            cost, usage = table[:, [*plan, option]].sum(axis=1)
            if usage <= LIMIT and len(plan) == 4:
                best.offer(cost, (*plan, option))
            elif usage <= LIMIT:
                tree.push(cost, (*plan, option))
    assert best.proved
    assert best.cost == optimum


def test_a_node_that_is_given_up_leaves_the_search_unproved():
    best = Incumbent(lambda cost: cost - 1)
    tree = BestFirst("root", best)
    for _ in tree.nodes(Run()):
        best.offer(5.0, "plan")
        tree.give_up(2.0)
    assert (best.bound, best.proved) == (2.0, False)


@pytest.mark.parametrize("seed", range(5))
def test_states_trace_back_to_the_plans_that_fit(seed):
    table, plans = _problem(seed)
    states = States(np.zeros(2))
    for options in np.arange(15).reshape(5, 3):
        assert states.expand(
            table, options, lambda sums, *_: np.flatnonzero(sums[1] <= LIMIT), Run()
        )
    taken = states.trace()
    assert sorted(map(tuple, taken.tolist())) == plans
    assert np.array_equal(table[:, taken].sum(axis=2), states.sums)
