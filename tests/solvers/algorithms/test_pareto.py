import numpy as np
import pytest

from bimaint.solvers.algorithms.knapsack.pareto import pareto_filter


@pytest.mark.parametrize("strictly", [False, True])
@pytest.mark.parametrize("criteria", [1, 2, 3, 5])
@pytest.mark.parametrize("seed", range(4))
def test_exactly_the_undominated_states_are_kept(seed, criteria, strictly):
    rng = np.random.default_rng(seed)
    smaller = rng.integers(0, rng.choice([3, 30]), (criteria, 600)) / 7
    alike, rank = rng.integers(0, 3, (seed % 2, 600)) / 3, rng.integers(0, 9, 600)
    beats = np.all(smaller[:, :, None] <= smaller[:, None, :], axis=0)
    beats &= np.all(alike[:, :, None] == alike[:, None, :], axis=0)
    if strictly:
        beats &= np.less.outer(rank, rank)
        assert sorted(pareto_filter(smaller, alike, rank)) == list(np.flatnonzero(~beats.any(0)))
    else:
        keep = pareto_filter(smaller, alike)
        assert beats[keep].any(axis=0).all() and beats[np.ix_(keep, keep)].sum() == len(keep)
