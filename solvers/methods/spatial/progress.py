"""Give up a search that has stalled."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from bimaint.solvers.backends.patience import PATIENCE_SECONDS
from bimaint.solvers.base.run import Run

_MOST_IDLE_CUTS = 25
_LEAST_PATIENCE = 8.0


class Progress:
    def __init__(self, run: Run, columns: int) -> None:
        self._run = run
        self._patience = min(PATIENCE_SECONDS, _LEAST_PATIENCE + columns / 4)
        """In processor seconds. A small problem that stands still for long will stay so."""
        self._gap, self._since = math.inf, time.thread_time()
        """The gap when it last fell by a tenth, and that time."""
        self._gap_at_cut, self._idle_cuts = math.inf, 0

    def has_stalled(self, gap: float, cut: bool) -> bool:
        """Note the gap after a step, and tell whether to stop."""
        if cut:
            self._idle_cuts = 0 if gap < 0.999 * self._gap_at_cut else self._idle_cuts + 1
            self._gap_at_cut = gap
            self._run.progress(f"cutting planes: gap {gap:.3g}")
        if gap < 0.9 * self._gap:
            self._gap, self._since = gap, time.thread_time()
        late = math.isinf(self._run.deadline) and time.thread_time() > self._since + self._patience
        return late or self._idle_cuts >= _MOST_IDLE_CUTS or self._run.stopped

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the other methods' turns out of the count."""
        began = time.thread_time()
        yield
        self._since += time.thread_time() - began
