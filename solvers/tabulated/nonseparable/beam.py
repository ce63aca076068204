"""One sweep over the stages, which keeps the most promising partial plans of each band."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.nonseparable.bands import Bands
from bimaint.solvers.tabulated.nonseparable.monotone import MonotoneFunctions
from bimaint.solvers.tabulated.nonseparable.recursions import (
    MAX_ENTRIES,
    Recursion,
    Stages,
)

_ENTRIES_AT_ONCE = 200_000
_LEAST_WIDTH = 8


class _Plans(NamedTuple):
    band: Indices
    slack: Floats
    states: list[Floats]
    """Those of each recursion."""


class Beam:
    def __init__(
        self,
        stages: Stages,
        recursions: Sequence[Recursion],
        functions: MonotoneFunctions,
        bands: Bands,
        work: float,
        headroom: float,
    ) -> None:
        self.stages, self.recursions = stages, recursions
        self.functions, self.bands = functions, bands
        count = len(bands.lows)
        states = [np.tile(each.start, (count, 1)) for each in recursions]
        self.plans = _Plans(np.arange(count), bands.slacks(stages.knapsack), states)
        self.entries = sum(each.entries for each in recursions) + len(stages.knapsack.limit)
        """The numbers in one plan."""
        self.width = max(_LEAST_WIDTH, work / (len(stages.kept) * self.entries * count))
        self.widest = headroom * self.width
        """The beam may grow this wide as long as it has given up no plan."""
        self.dropped = np.full(count, math.inf)
        """In each band, the least bound of a plan that was given up."""
        self.is_last = self.widest * count * (self.entries + len(stages.groups)) > MAX_ENTRIES
        self._trail: list[Indices] = []

    def sweep(self, cutoff: float, run: Run) -> Floats:
        """Return the functions' values on the plans that get through. Raises `Stopped`."""
        for depth in range(len(self.stages.groups)):
            options, count = self.stages.options(depth), len(self.plans.band)
            batch = max(1, _ENTRIES_AT_ONCE // (len(options) * self.entries))
            found, size = [np.empty((4, 0))], 0
            for first in range(0, count, batch):
                run.check()
                found.append(self._children(depth, slice(first, first + batch), options, cutoff))
                size += found[-1].shape[1]
                if size > self.widest * len(self.dropped):
                    found, size = [self._best_of(found)], 0
            steps = self._best_of(found)[:2].astype(np.intp)
            _, slack, states = self._extended(depth, *steps)
            # Like subsystems reach one state in many ways, which are neighbours in this order.
            entries, is_new = np.hstack([slack, *states]), np.ones(len(slack), dtype=bool)
            errors = 4 * ROUNDING * np.abs(entries[1:])
            errors[:, : slack.shape[1]] = 0.0
            is_new[1:] = np.any(np.abs(np.diff(entries, axis=0)) > errors, axis=1)
            self._trail.append(steps[:, is_new])
            self.plans = self._extended(depth, *self._trail[-1])
        return self.functions.least(self._bounds(-1, self.plans))

    def selection(self, plan: int) -> Indices:
        taken = []
        for steps in self._trail[::-1]:
            plan, option = steps[:, plan]
            taken.append(option)
        return np.sort(self.stages.kept[taken])

    def _children(self, depth: int, some: slice, options: Indices, cutoff: float) -> Floats:
        """Return a column for each that is worth keeping: its parent, option, excess and bound."""
        slack = self.plans.slack[some]
        fits = np.ones((len(slack), len(options)), dtype=bool)
        for own, usage in zip(slack.T, self.stages.knapsack.usage[:, options], strict=True):
            fits &= own[:, None] >= usage
        parent, option = np.nonzero(fits)
        parent, option = parent + some.start, options[option]
        children = self._extended(depth, parent, option)
        leaves = self._bounds(depth, children)
        self.bands.lift(leaves, self.bands.lows[children.band])
        bound, excess = self.functions.cuts.apply(self.functions.least(leaves))
        keep = np.flatnonzero((bound <= cutoff) & (excess <= 0) & (leaves.max(axis=0) < math.inf))
        return np.array([parent[keep], option[keep], excess[keep], bound[keep]])

    def _extended(self, depth: int, parent: Indices, option: Indices) -> _Plans:
        band, slack, states = self.plans
        return _Plans(
            band[parent],
            slack.take(parent, axis=0) - self.stages.knapsack.usage.T.take(option, axis=0),
            [
                recursion.extend(depth, own, parent, option)
                for recursion, own in zip(self.recursions, states, strict=True)
            ],
        )

    def _bounds(self, depth: int, plans: _Plans) -> Floats:
        pairs = zip(self.recursions, plans.states, strict=True)
        return np.vstack([recursion.least(depth, own, plans.slack) for recursion, own in pairs])

    def _best_of(self, parts: list[Floats]) -> Floats:
        """Keep the lowest bounds in each band, and of equal ones those with the most to spare."""
        found = np.hstack(parts)
        band = self.plans.band[found[0].astype(np.intp)]
        order = np.lexsort([*found[2:], band])
        found, band = found[:, order], band[order]
        rank = np.arange(len(band)) - np.searchsorted(band, band)
        if rank.max(initial=0) >= self.widest:
            self.widest = self.width
        is_kept = rank < self.widest
        np.minimum.at(self.dropped, band[~is_kept], found[3, ~is_kept])
        return found[:, is_kept]
