"""Best-first branch and bound for a minimisation: the incumbent, the open nodes and the pauses.

A search is a plain loop, and so a generator if it pauses:

    tree = BestFirst(root, best)
    for bound, node in tree.nodes(run):
        if work.pause_after(1):
            yield
        ...  # best.offer(cost, solution), tree.push(bound, child) or tree.give_up(bound)

`best.bound` is valid wherever the loop is left, be it by a pause, a `break` or an exception.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from bimaint.solvers.base.run import Run

N = TypeVar("N")
S = TypeVar("S")


@dataclass
class Incumbent(Generic[S]):
    """The best solution so far, and the best bound."""

    cutoff_after: Callable[[float], float]
    """Gives the greatest cost that is still worth finding once a solution has this cost."""
    cutoff: float = math.inf
    """Only solutions that cost at most this are sought."""
    bound: float = -math.inf
    """No solution within the cutoff costs less."""
    solution: S | None = None
    cost: float = math.inf

    @property
    def proved(self) -> bool:
        """Whether nothing is left to find."""
        return self.bound > self.cutoff or self.bound == math.inf

    def offer(self, cost: float, solution: S) -> bool:
        """Keep a feasible solution if it is the first within the cutoff, or a better one."""
        if cost >= self.cost or (self.solution is None and cost > self.cutoff) or math.isnan(cost):
            return False
        self.solution, self.cost = solution, cost
        self.cutoff = min(self.cutoff, self.cutoff_after(cost))
        return True


class BestFirst(Generic[N]):
    """The open nodes, which together hold every solution within the incumbent's cutoff."""

    def __init__(self, root: N, best: Incumbent[S]) -> None:
        self._best, self._unresolved = best, math.inf
        self._heap: list[tuple[float, int, N]] = []
        self._ages = itertools.count(step=-1)
        self.push(best.bound, root)

    def __len__(self) -> int:
        return len(self._heap)

    def push(self, bound: float, node: N) -> None:
        """Open a node. Of nodes with equal bounds the latest goes first, which makes dives."""
        heapq.heappush(self._heap, (bound, next(self._ages), node))

    def give_up(self, bound: float) -> None:
        """Leave a node unsettled, so that the search's bound never passes that of the node."""
        self._unresolved = min(self._unresolved, bound)

    def nodes(self, run: Run) -> Iterator[tuple[float, N]]:
        """Yield each node with its bound, the lowest first, until none matters or the run stops."""
        best = self._best
        while True:
            lowest = self._heap[0][0] if self._heap else math.inf
            best.bound = max(best.bound, min(lowest, self._unresolved))
            if lowest > best.cutoff or lowest == math.inf or run.stopped:
                return
            yield lowest, heapq.heappop(self._heap)[2]


class Work:
    """Counts a search's work, since the clock would make its pauses differ from run to run.

    A pause is due after `first` units, and then at each doubling.
    """

    def __init__(self, first: float) -> None:
        self.done, self._due = 0.0, first

    def pause_after(self, units: float) -> bool:
        self.done += units
        if self.done < self._due:
            return False
        self._due = 2 * self.done
        return True
