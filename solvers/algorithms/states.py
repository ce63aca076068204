"""The frame of a dynamic programme over sums: expand the states, filter them, and trace back.

A state is a column of sums. A stage adds one column of a table, an option, to each state in every
way, and keeps the children that the caller's filter lets through.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats, Indices

Survivors: TypeAlias = Callable[[Floats, Indices, Indices], Indices]
"""Takes the children's sums, parents and options, and gives the indices of those to keep."""

_ENTRIES_AT_ONCE = 4_000_000
_LEAST_BATCH = 3
"""Each batch of options filters the survivors so far again, which fewer options would not repay."""


class States:
    def __init__(self, start: Floats) -> None:
        """Begin with one state, which has these sums."""
        self.sums = start[:, None]
        self.trail: list[tuple[NDArray[Any], NDArray[Any]]] = []
        """For each stage, the parent and the option of each of its states, in 32 bits."""
        self.stored = 0
        """The number of states in the trail."""

    def __len__(self) -> int:
        return int(self.sums.shape[1])

    def expand(
        self,
        table: Floats,
        options: Indices,
        survivors: Survivors,
        run: Run,
        most: float = math.inf,
    ) -> bool:
        """Add a stage of every state with every option. Return False if over `most` survive.

        The options are taken in batches, so the filter may see a child more than once.
        Raises `Stopped`.
        """
        parent = option = np.empty(0, dtype=np.intp)
        batch = max(_LEAST_BATCH, _ENTRIES_AT_ONCE // max(1, self.sums.size))
        for first in range(0, len(options), batch):
            run.check()
            some = options[first : first + batch]
            parent = np.concatenate([parent, np.tile(np.arange(len(self)), len(some))])
            option = np.concatenate([option, np.repeat(some, len(self))])
            keep = survivors(self._children(table, parent, option), parent, option)
            if len(keep) > most:
                return False
            parent, option = parent[keep], option[keep]
        self._advance(self._children(table, parent, option), parent, option)
        return True

    def expand_first(
        self, table: Floats, options: Indices, counts: Indices, survivors: Survivors
    ) -> None:
        """Add a stage in which state s takes only the first `counts[s]` of the options."""
        parent = np.repeat(np.arange(len(self)), counts)
        option = options[spans(np.zeros_like(counts), counts)]
        children = self._children(table, parent, option)
        keep = survivors(children, parent, option)
        self._advance(children.take(keep, axis=1), parent[keep], option[keep])

    def trace(self, states: Indices | None = None, stages: int | None = None) -> Indices:
        """Give a row for each state with its option at each stage.

        The states are all that are left, or some of those that were left after so many `stages`.
        """
        trail = self.trail[:stages]
        state = np.arange(len(self)) if states is None else states
        taken = np.empty((len(state), len(trail)), dtype=np.intp)
        for stage, (parent, option) in reversed(list(enumerate(trail))):
            taken[:, stage], state = option[state], parent[state].astype(np.intp)
        return taken

    def _children(self, table: Floats, parent: Indices, option: Indices) -> Floats:
        return self.sums.take(parent, axis=1) + table.take(option, axis=1)

    def _advance(self, sums: Floats, parent: Indices, option: Indices) -> None:
        self.sums = sums
        self.trail.append((parent.astype(np.int32), option.astype(np.int32)))
        self.stored += len(parent)


def spans(firsts: Indices, sizes: Indices) -> Indices:
    """Join the ranges first..first + size."""
    offsets = np.cumsum(sizes) - sizes
    return np.repeat(firsts - offsets, sizes) + np.arange(int(sizes.sum()))
