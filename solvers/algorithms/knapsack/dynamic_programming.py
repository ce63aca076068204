"""Dynamic programming over the options that reduced-cost fixing leaves open.

Any selection costs (the Lagrangian bound) + Σ (its options' reduced costs) + (the price of what it
leaves unused). Starting from the Lagrangian solution, the groups are opened one by one, the
cheapest deviation first; a state is a complete selection. States fall to dominance, or to a bound
from nearby prices on the groups not yet opened. This is the expanding-core method for knapsack
problems, with several rows.
"""

import itertools
import math
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from bimaint.solvers.algorithms.knapsack.dominance import ranks, undominated
from bimaint.solvers.algorithms.knapsack.lagrangian import Lagrangian
from bimaint.solvers.algorithms.knapsack.problem import Knapsack, better_than, spans, tied_with
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats, Indices, Mask

_FEW_STATES = 64
_LONG_LIST = 64
_CHILDREN_PER_STATE = 16
_MAX_STORED = 40_000_000


@dataclass
class Sweep:
    """What one sweep through the groups found."""

    lower_bound: float
    """Every selection that costs less than this was considered."""
    crowded: bool = False
    """States were dropped for lack of room."""
    cost: float = math.inf
    selections: list[Indices] = field(default_factory=list)


class DynamicProgram:
    def __init__(self, knapsack: Knapsack, dual: Lagrangian, tie_break: Floats | None) -> None:
        """With a `tie_break`, each best selection is listed unless beaten in it and all rows."""
        self.knapsack, self.dual, self.tie_break = knapsack, dual, tie_break
        paid = knapsack.paid(dual.prices)
        self.reduced = paid - np.repeat(paid[dual.selection], knapsack.sizes)
        self.noise = dual.round_off(knapsack)

    def open_options(self, cutoff: float) -> Indices:
        """The options that a selection costing at most `cutoff` can use."""
        return np.flatnonzero(self.reduced <= max(cutoff - self.dual.bound, 0.0) + self.noise)

    def sweep(self, cutoff: float, width: int, grain: float, run: Run) -> Sweep:
        """Look at the selections that cost at most `cutoff`, keeping at most `width` states."""
        knapsack, dual, base = self.knapsack, self.dual, self.dual.selection
        options = self.open_options(cutoff)
        opened = knapsack.only(options)
        order, entry = self._order(opened, options)
        shifts, outlook = self._outlook(opened, options, order)
        unopened = np.r_[np.cumsum(knapsack.cost[base[order]][::-1])[::-1], 0.0]
        settled = float(np.delete(knapsack.cost[base], order).sum())

        result = Sweep(lower_bound=math.nextafter(cutoff, math.inf))
        overuse, reduced, cost = dual.overuse[:, None], np.zeros(1), np.array([settled])
        second = np.zeros(1)
        trail: list[tuple[Indices, Indices]] = []
        stored = 0
        for step in range(len(order) + 1):
            total = np.where(np.all(overuse <= 0, axis=0), cost + unopened[step], math.inf)
            if len(total) and total[best := int(total.argmin())] <= cutoff:
                result.cost = float(total[best])
                cutoff = min(cutoff, self._worth_finding(result.cost, grain))
                chosen = [best] if self.tie_break is None else np.flatnonzero(total <= cutoff)
                found = step, np.asarray(chosen)
            room = cutoff - dual.bound + self.noise
            if step == len(order) or not len(cost) or entry[step] > room:
                break
            if run.stopped or stored > _MAX_STORED:
                result.lower_bound, result.crowded = dual.bound - self.noise, True
                break

            group = order[step]
            own = options[opened.starts[group] : opened.starts[group + 1]]
            own = own[np.argsort(self.reduced[own], kind="stable")]
            counts = np.searchsorted(self.reduced[own], room - reduced, side="right")
            while counts.sum() > _CHILDREN_PER_STATE * width + len(own):
                room, result.crowded = room / 2 if room > self.noise else -1.0, True
                result.lower_bound = min(
                    result.lower_bound, dual.bound + max(room, 0.0) - self.noise
                )
                counts = np.searchsorted(self.reduced[own], room - reduced, side="right")
            parent = np.repeat(np.arange(len(cost)), counts)
            option = own[spans(np.zeros_like(counts), counts)]
            overuse = overuse[:, parent] + (
                knapsack.usage[:, option] - knapsack.usage[:, base[[group]]]
            )
            reduced = reduced[parent] + self.reduced[option]
            cost = cost[parent] + knapsack.cost[option]
            if self.tie_break is not None:
                second = second[parent] + self.tie_break[option]

            next_entry = entry[step + 1] if step + 1 < len(order) else math.inf
            bound = reduced + self._to_come(overuse, shifts, outlook[:, step + 1], next_entry)
            keep = np.flatnonzero(bound <= cutoff - dual.bound + self.noise)
            if len(keep) > _FEW_STATES:
                rank = ranks(cost[keep], None if self.tie_break is None else second[keep])
                keep = keep[undominated(overuse[:, keep], rank)]
            if len(keep) > width:
                keep = keep[np.argpartition(bound[keep], width)]
                result.lower_bound = min(
                    result.lower_bound, dual.bound + bound[keep[width]] - self.noise
                )
                keep, result.crowded = keep[:width], True
            overuse, reduced, cost = overuse[:, keep], reduced[keep], cost[keep]
            if self.tie_break is not None:
                second = second[keep]
            trail.append((parent[keep].astype(np.int32), option[keep].astype(np.int32)))
            stored += len(keep)

        if result.cost < math.inf:
            step, states = found
            listed = np.tile(base, (len(states), 1))
            for back in range(step - 1, -1, -1):
                listed[:, order[back]], states = trail[back][1][states], trail[back][0][states]
            result.selections = list(listed)
        return result

    def _worth_finding(self, cost: float, grain: float) -> float:
        return better_than(cost, grain) if self.tie_break is None else tied_with(cost)

    def _order(self, opened: Knapsack, options: Indices) -> tuple[Indices, Floats]:
        """The groups with a deviation, and the least that one costs from each step on."""
        deviates: Mask = options != self.dual.selection[opened.group]
        cheapest = opened.least(np.where(deviates, self.reduced[options], math.inf))
        order = np.flatnonzero(np.isfinite(cheapest))
        # A long list of options goes first, while there is only one state to multiply it with.
        order = order[np.lexsort((cheapest[order], opened.sizes[order] <= _LONG_LIST))]
        return order, np.minimum.accumulate(cheapest[order][::-1])[::-1]

    def _outlook(self, opened: Knapsack, options: Indices, order: Indices) -> tuple[Floats, Floats]:
        """Shifts of the prices, and what the groups from each step on can gain under each."""
        prices, limit = self.dual.prices, np.maximum(self.knapsack.limit, 1.0)
        worth = max(float(prices @ limit), float(self.reduced[options].max(initial=0.0)))
        typical = np.maximum(prices, 0.1 * worth / limit)
        shifts = np.maximum(_directions(len(prices)) * typical, -prices)
        # The first group is opened before any bound is needed.
        later = np.isin(opened.group, order[1:]) | (options == self.dual.selection[opened.group])
        opened, options = opened.only(np.flatnonzero(later)), options[later]
        change = opened.usage - self.knapsack.usage[:, self.dual.selection[opened.group]]
        deviations = replace(opened, cost=self.reduced[options], usage=change)
        gains = np.array([opened.least(deviations.paid(shift))[order] for shift in shifts])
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


@cache
def _directions(rows: int) -> Floats:
    """Relative changes of the prices, small and large: of one, of two, and of all."""
    axes = list(np.eye(rows))
    pairs = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    ways = np.reshape([*axes, *pairs[:12], np.ones(rows)], (len(axes) + len(pairs[:12]) + 1, rows))
    sizes = (0.001, 0.004, 0.016, 0.06, 0.25, 1.0, 4.0)
    return np.concatenate([sign * size * ways for size in sizes for sign in (1, -1)])
