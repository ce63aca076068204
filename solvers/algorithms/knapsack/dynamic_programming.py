"""Dynamic programming over the options that reduced-cost fixing leaves open.

Any selection costs (the Lagrangian bound) + Σ (its options' reduced costs) + (the price of what it
leaves unused). Starting from the Lagrangian solution, the groups are opened one by one, the
cheapest deviation first; a state is a complete selection. States fall to dominance, or to a bound
from nearby prices on the groups not yet opened. This is the expanding-core method for knapsack
problems, with several rows.
"""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np

from bimaint.solvers.algorithms.best_first import Incumbent
from bimaint.solvers.algorithms.knapsack.dominance import ranks, undominated
from bimaint.solvers.algorithms.knapsack.lagrangian import Lagrangian
from bimaint.solvers.algorithms.knapsack.problem import Knapsack
from bimaint.solvers.algorithms.states import States
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats, Indices, Mask

_FEW_STATES = 64
_LONG_LIST = 64
_CHILDREN_PER_STATE = 16
_MAX_STORED = 40_000_000


class DynamicProgram:
    """A state has each row's overuse, then its reduced cost, then the opened groups' cost."""

    def __init__(self, knapsack: Knapsack, dual: Lagrangian) -> None:
        self.knapsack, self.dual = knapsack, dual
        self.reduced = knapsack.excess(dual.paid)
        self.noise = dual.round_off(knapsack)
        self.steps = np.sort(self.reduced)[len(knapsack.sizes) :]
        """The reduced costs of the deviations from the Lagrangian solution, in order."""

    def open_options(self, cutoff: float) -> Indices:
        """The options that a selection costing at most `cutoff` can use."""
        return np.flatnonzero(self.reduced <= max(cutoff - self.dual.bound, 0.0) + self.noise)

    def sweep(self, best: Incumbent[Indices], horizon: float, width: int, run: Run) -> bool:
        """Improve `best` by the selections that cost at most `horizon`.

        Return whether states were dropped, since over `width` of them were left.
        """
        knapsack, dual, base = self.knapsack, self.dual, self.dual.selection
        options = self.open_options(horizon)
        opened = knapsack.only(options)
        change = opened.usage - knapsack.usage[:, base[opened.group]]
        deviations = replace(opened, cost=self.reduced[options], usage=change)
        stays = options == base[opened.group]
        order, entry = _order(deviations, stays)
        shifts, outlook = self._outlook(deviations, stays, order)
        unopened = np.r_[np.cumsum(knapsack.cost[base[order]][::-1])[::-1], 0.0]
        table = np.vstack([change, deviations.cost, opened.cost])
        states = States(np.r_[dual.overuse, 0.0, np.delete(knapsack.cost[base], order).sum()])
        found = Incumbent[tuple[Indices, int]](knapsack.better_than, horizon)
        dropped: list[float] = []  # bounds on the reduced costs of the states that were dropped

        def survivors(sums: Floats, *_: Indices) -> Indices:
            bound = sums[-2] + self._to_come(
                sums[:-2], shifts, outlook[:, step + 1], entry[step + 1]
            )
            keep = np.flatnonzero(bound <= gap)
            if len(keep) > _FEW_STATES:
                keep = keep[undominated(sums[:-2, keep], ranks(sums[-1, keep]))]
            if len(keep) > width:
                keep = keep[np.argpartition(bound[keep], width)]
                dropped.append(float(bound[keep[width]]))
            return keep[:width]

        for step in range(len(order) + 1):
            overuse, reduced, cost = states.sums[:-2], states.sums[-2], states.sums[-1]
            total = np.where(np.all(overuse <= 0, axis=0), cost + unopened[step], math.inf)
            found.offer(float(total.min()), (total.argmin(axis=0, keepdims=True), step))
            gap = found.cutoff - dual.bound + self.noise
            if step == len(order) or entry[step] > gap:
                break
            if run.stopped or states.stored > _MAX_STORED:
                dropped.append(0.0)
                break
            own = np.arange(*opened.starts[order[step] : order[step] + 2])
            own = own[np.argsort(deviations.cost[own], kind="stable")]
            reach, costs = gap, deviations.cost[own]
            counts = np.searchsorted(costs, reach - reduced, side="right")
            while counts.sum() > _CHILDREN_PER_STATE * width + len(own):
                reach = reach / 2 if reach > self.noise else -1.0
                dropped.append(max(reach, 0.0))
                counts = np.searchsorted(costs, reach - reduced, side="right")
            states.expand_first(table, own, counts, survivors)
            if not states:
                break

        if found.solution is not None:
            taken, selection = states.trace(*found.solution)[0], base.copy()
            selection[order[: len(taken)]] = options[taken]
            best.offer(found.cost, selection)
        unseen = dual.bound + min(dropped, default=math.inf) - self.noise
        best.bound = max(best.bound, min(unseen, math.nextafter(horizon, math.inf)))
        return bool(dropped)

    def _outlook(self, deviations: Knapsack, stays: Mask, order: Indices) -> tuple[Floats, Floats]:
        """Shifts of the prices, and what the groups from each step on can gain under each."""
        prices, limit = self.dual.prices, np.maximum(self.knapsack.limit, 1.0)
        worth = max(float(prices @ limit), float(deviations.cost.max(initial=0.0)))
        typical = np.maximum(prices, 0.1 * worth / limit)
        shifts = np.maximum(_directions(len(prices)) * typical, -prices)
        # The first group is opened before any bound is needed.
        later = deviations.only(np.flatnonzero(np.isin(deviations.group, order[1:]) | stays))
        gains = np.array([later.least(later.paid(shift))[order] for shift in shifts])
        outlook = np.zeros((len(shifts), len(order) + 1))
        outlook[:, :-1] = np.cumsum(gains[:, ::-1], axis=1)[:, ::-1]
        return shifts, outlook

    def _to_come(self, overuse: Floats, shifts: Floats, outlook: Floats, entry: float) -> Floats:
        """A lower bound on what each state still adds to its reduced cost."""
        lower_bound = np.zeros(overuse.shape[1])
        if len(lower_bound) > 512:  # only a few of the shifts matter at any one step
            sample = overuse[:, :: len(lower_bound) // 128]
            useful = np.unique((shifts @ sample + outlook[:, None]).argmax(axis=0))
            shifts, outlook = shifts[useful], outlook[useful]
        for first in range(0, len(lower_bound), 4096):
            part = slice(first, first + 4096)
            lower_bound[part] = (shifts @ overuse[:, part] + outlook[:, None]).max(axis=0)
        # A state either deviates once more, or stands as it is and wastes what it leaves.
        as_it_is = np.where(np.all(overuse <= 0, axis=0), -self.dual.prices @ overuse, math.inf)
        return np.maximum(lower_bound - 8 * self.noise, np.minimum(as_it_is, entry))


def _order(deviations: Knapsack, stays: Mask) -> tuple[Indices, Floats]:
    """The groups with a deviation, and the least that one costs from each step on."""
    cheapest = deviations.least(np.where(stays, math.inf, deviations.cost))
    order = np.flatnonzero(np.isfinite(cheapest))
    # A long list of options goes first, while there is only one state to multiply it with.
    order = order[np.lexsort((cheapest[order], deviations.sizes[order] <= _LONG_LIST))]
    return order, np.minimum.accumulate(np.r_[math.inf, cheapest[order][::-1]])[::-1]


@cache
def _directions(rows: int) -> Floats:
    """Relative changes of the prices, small and large: of one, of two, and of all."""
    axes = list(np.eye(rows))
    pairs = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    ways = np.reshape([*axes, *pairs[:12], np.ones(rows)], (len(axes) + len(pairs[:12]) + 1, rows))
    sizes = (0.001, 0.004, 0.016, 0.06, 0.25, 1.0, 4.0)
    return np.concatenate([sign * size * ways for size in sizes for sign in (1, -1)])
