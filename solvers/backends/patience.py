"""The one use of the clock besides the user's deadline: giving up a search that has stalled."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.base.run import Run

PATIENCE_SECONDS = 60.0
"""A global search may never end. With no time limit it gets this long to make progress."""
_BRIEF_SECONDS = 15.0
"""Many times what a helping solve needs for its counted work, unless SCIP hangs."""
_PROGRESS = 0.9
"""The gap must fall to this fraction."""


def patiently(run: Run) -> Run:
    return run.within(PATIENCE_SECONDS) if math.isinf(run.deadline) else run


def briefly(run: Run) -> Run:
    return auxiliary(run).within(_BRIEF_SECONDS)


class Progress:
    def __init__(self, run: Run) -> None:
        self._limited = math.isfinite(run.deadline)
        self._gap, self._since = math.inf, time.monotonic()

    def has_stalled(self, gap: float) -> bool:
        if gap < _PROGRESS * self._gap:
            self._gap, self._since = gap, time.monotonic()
        return not self._limited and time.monotonic() > self._since + PATIENCE_SECONDS

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Other methods' turns do not count."""
        began = time.monotonic()
        yield
        self._since += time.monotonic() - began
