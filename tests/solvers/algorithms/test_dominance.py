import numpy as np
import pytest

from bimaint.solvers.algorithms.knapsack.dominance import (
    least_before,
    ranks,
    undominated,
)
from bimaint.solvers.algorithms.knapsack.dominance_table import DominanceTable


def states(seed, resources):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 120))
    tops = rng.choice([2, 12, 10**4, 10**13], size=resources + 1)
    *usage, value = (rng.integers(0, top, count).astype(float) for top in tops)
    return np.reshape(usage, (resources, count)), np.minimum(value, value % 10**9)


def beats(usage, value, strictly):
    """[i, j] is true if state i dominates state j."""
    no_more = np.all(usage[:, :, None] <= usage[:, None, :], axis=0)
    return no_more & (np.less if strictly else np.less_equal).outer(value, value)


@pytest.mark.parametrize("resources", range(5))
@pytest.mark.parametrize("seed", range(15))
def test_every_state_is_kept_or_matched_by_a_kept_one(seed, resources):
    usage, value = states(seed, resources)
    keep = undominated(usage, ranks(value))
    table = beats(usage, value, strictly=False)
    assert table[keep].any(axis=0).all()
    if resources <= 2:
        assert table[np.ix_(keep, keep)].sum() == len(keep)


@pytest.mark.parametrize("seed", range(30))
def test_strict_dominance_and_its_table(seed):
    usage, value = states(seed, 2)
    expected = ~beats(usage, value, strictly=True).any(axis=0)
    assert sorted(undominated(usage, ranks(value), strictly=True)) == list(np.flatnonzero(expected))
    if seed < 10:
        table = DominanceTable(np.vstack([value, usage[0]]), usage[1], strictly=True)
        assert table.survivors()[expected].all()


@pytest.mark.parametrize("seed", range(30))
def test_least_before(seed):
    (amount, other), _ = states(seed, 2)
    expected = [amount[:i][other[:i] <= other[i]].min(initial=np.inf) for i in range(len(amount))]
    assert least_before(amount, other).tolist() == expected


@pytest.mark.parametrize("count", range(2, 6))
def test_ranks_order_by_cost_and_then_by_the_second_cost(count):
    for cost, then in np.random.default_rng(count).integers(0, count + 2, (100, 2, count)):
        pairs, rank = list(zip(cost, then, strict=True)), ranks(cost * 1.0, then * 1.0)
        assert np.less.outer(rank, rank).tolist() == [[a < b for b in pairs] for a in pairs]


@pytest.mark.parametrize("resources", [1, 3, 4])
@pytest.mark.parametrize("seed", range(15))
def test_the_table_reports_only_better_states_that_exist(seed, resources):
    usage, value = states(seed, resources)
    table = DominanceTable(usage, ranks(value))
    expected = ~beats(usage, value, strictly=True).any(axis=0)
    better = beats(usage[1:], value, strictly=True)
    least = np.where(better, usage[0][:, None], np.inf).min(axis=0)
    assert table.survivors()[expected].all() and np.all(table.enough_for_better(0) >= least)
    if usage.max() < 12:
        assert np.all(table.survivors() == expected) and np.all(table.enough_for_better(0) == least)
