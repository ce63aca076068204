"""List every selection within a cutoff, where the Lagrangian bound leaves only few."""

import numpy as np

from bimaint.solvers.algorithms.knapsack.lagrangian import Lagrangian
from bimaint.solvers.algorithms.knapsack.problem import Knapsack, spans
from bimaint.solvers.base.types import Indices

_MAX_OPEN_GROUPS = 80


def selections_within(
    knapsack: Knapsack, dual: Lagrangian, cutoff: float, most: int
) -> tuple[Indices, Indices] | None:
    """The options that all such selections share, and a row of the others for each selection.

    None if that takes more than `most` states. Some that cost more may be listed too.
    """
    paid = knapsack.paid(dual.prices)
    reduced = paid - np.repeat(paid[dual.selection], knapsack.sizes)
    room = max(cutoff - dual.bound, 0.0) + 8 * dual.round_off(knapsack)
    options = np.flatnonzero(reduced <= room)
    part, reduced = knapsack.only(options), reduced[options]
    groups = np.flatnonzero(part.sizes > 1)
    if len(groups) > _MAX_OPEN_GROUPS:
        return None
    # Dear deviations first: they multiply the states least.
    mean = np.add.reduceat(reduced, part.starts[:-1]) / np.maximum(part.sizes - 1, 1)
    groups = groups[np.argsort(-mean[groups], kind="stable")]
    shared = part.starts[:-1][part.sizes == 1]
    least, most_used = part.least(part.usage)[:, groups], part.most(part.usage)[:, groups]
    left = (part.limit - part.usage[:, shared].sum(axis=1))[:, None]
    cost, trail = np.zeros(int(np.all(left >= 0))), []
    for step, group in enumerate(groups.tolist(), 1):
        own = np.arange(part.starts[group], part.starts[group + 1])
        own = own[np.argsort(reduced[own], kind="stable")]
        counts = np.searchsorted(reduced[own], room - cost, side="right")
        if counts.sum() > most:
            return None
        parent = np.repeat(np.arange(len(cost)), counts)
        option = own[spans(np.zeros_like(counts), counts)]
        left, cost = left[:, parent] - part.usage[:, option], cost[parent] + reduced[option]
        unused = np.maximum(left - most_used[:, step:].sum(axis=1)[:, None], 0.0)
        fits = np.all(left >= least[:, step:].sum(axis=1)[:, None], axis=0)
        keep = np.flatnonzero(fits & (cost + dual.prices @ unused <= room))
        left, cost = left[:, keep], cost[keep]
        trail.append((parent[keep], option[keep]))
    states, listed = np.arange(len(cost)), np.empty((len(cost), len(groups)), dtype=np.intp)
    for step in range(len(groups) - 1, -1, -1):
        listed[:, step], states = options[trail[step][1][states]], trail[step][0][states]
    return options[shared], listed
