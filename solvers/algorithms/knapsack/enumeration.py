"""List every selection within a cutoff, where the Lagrangian bound leaves only few."""

import numpy as np

from bimaint.solvers.algorithms.knapsack.lagrangian import Lagrangian
from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.algorithms.states import States
from bimaint.solvers.base.types import Floats, Indices

_MAX_OPEN_GROUPS = 80


def selections_within(
    knapsack: Knapsack, dual: Lagrangian, cutoff: float, most: int
) -> tuple[Indices, Indices] | None:
    """The options that all such selections share, and a row of the others for each selection.

    None if that takes more than `most` states. Some that cost more may be listed too.
    """
    reduced = knapsack.excess(dual.paid)
    gap = max(cutoff - dual.bound, 0.0) + 8 * dual.round_off(knapsack)
    options = np.flatnonzero(reduced <= gap)
    part, reduced = knapsack.only(options).normalised(), reduced[options]
    groups = np.flatnonzero(part.sizes > 1)
    if len(groups) > _MAX_OPEN_GROUPS:
        return None
    # Dear deviations first: they multiply the states least.
    mean = np.add.reduceat(reduced, part.starts[:-1]) / np.maximum(part.sizes - 1, 1)
    groups = groups[np.argsort(-mean[groups], kind="stable")]
    most_used = part.most(part.usage)
    to_come = most_used.sum(axis=1, keepdims=True)

    def survivors(sums: Floats, *_: Indices) -> Indices:
        slack, cost = sums[:-1], sums[-1]
        wasted = dual.prices @ np.maximum(slack - to_come, 0.0)
        return np.flatnonzero(np.all(slack >= 0, axis=0) & (cost + wasted <= gap))

    table, states = np.vstack([-part.usage, reduced]), States(np.r_[part.limit, 0.0])
    for group in groups:
        own = np.arange(*part.starts[group : group + 2])
        own = own[np.argsort(reduced[own], kind="stable")]
        counts = np.searchsorted(reduced[own], gap - states.sums[-1], side="right")
        if counts.sum() > most:
            return None
        to_come -= most_used[:, [group]]
        states.expand_first(table, own, counts, survivors)
    return options[part.starts[:-1][part.sizes == 1]], options[states.trace(survivors(states.sums))]
