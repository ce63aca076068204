"""End any step that runs on past the time limit, though it was never handed the `Run`.

Reading, presolve and every reformulation spend their time on rows and expressions. The few
functions through which all of that passes call `check_time`, so none of those steps needs a clock
of its own. A search should still poll its run, since that lets it hand back what it has.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from bimaint.solvers.base.run import Run, Stopped

SECONDS_TO_WRAP_UP = 0.3
"""Of processor time, for a search that has stopped by itself to hand back its point and bound."""
_SECONDS_BETWEEN_LOOKS = 0.01
"""Asking the run costs several times as much as reading the clock."""


@dataclass
class _Watch:
    run: Run
    due: float | None = None
    next_check: float = 0.0
    next_poll: float = 0.0


_watch = ContextVar[_Watch | None]("watch", default=None)


@contextmanager
def enforcing(run: Run | None) -> Iterator[None]:
    """Let `check_time` raise `Stopped` soon after this run has stopped; with None, never."""
    token = _watch.set(None if run is None else _Watch(run))
    try:
        yield
    finally:
        _watch.reset(token)


def check_time() -> None:
    """Raise `Stopped` if the run that is being enforced is overdue."""
    if (watch := _watch.get()) is None or (now := time.monotonic()) < watch.next_check:
        return
    if not watch.run.stopped:
        watch.next_check = now + _SECONDS_BETWEEN_LOOKS
        return
    if watch.due is None:
        watch.due = time.thread_time() + SECONDS_TO_WRAP_UP
    if time.thread_time() >= watch.due:
        raise Stopped(watch.run.why_stopped)


def poll() -> None:
    """Check the time, and let the run show its progress and lend the heuristic a turn.

    Expressions only check the time. They are read inside cached properties, and in Python 3.11
    the locks of those would be held for the whole turn.
    """
    check_time()
    if (watch := _watch.get()) is not None and (now := time.monotonic()) >= watch.next_poll:
        watch.next_poll = now + _SECONDS_BETWEEN_LOOKS
        watch.run.progress("")
