"""Keep Python's garbage collector from walking a large model over and over."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """Raise the collector's threshold for a while.

    Pyomo's `PauseGC` raises an error when two threads overlap in it. Here only the thread that
    changed the threshold puts it back.
    """
    usual = gc.get_threshold()[0]
    if is_raised := 0 < usual < _ALLOCATIONS_BETWEEN_COLLECTIONS:
        gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        if is_raised:
            gc.set_threshold(usual)
