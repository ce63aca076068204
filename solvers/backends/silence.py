"""Keep what solvers and model files print off standard output, in any number of threads.

The streams and file descriptors belong to the process. `contextlib.redirect_stdout` and Pyomo's
`capture_output` swap them for each use, and so restore the wrong ones when threads overlap. Here
the first thread to enter makes the change, and the last to leave undoes it.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import Any

_C_RUNTIME = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
_target: ContextVar[object] = ContextVar("target", default=None)
"""Where the current thread's output goes, if not to the usual stream."""


class _Router:
    """Stands in for a standard stream, and passes each thread's output on to its target."""

    def __init__(self, usual: Any) -> None:
        self.usual = usual

    def __getattr__(self, name: str) -> object:
        target = _target.get()
        return getattr(self.usual if target in (None, self) else target, name)


_routers: dict[str, _Router] = {}


def process_wide(change: Callable[[ExitStack], None]) -> Callable[[], AbstractContextManager[None]]:
    """Make a context that threads share. `change` puts on the stack what undoes it."""
    lock, undo, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def entered() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                change(undo)
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    undo.close()

    return entered


@process_wide
def _routed(undo: ExitStack) -> None:
    for name in "stdout", "stderr":
        stream = getattr(sys, name)
        _routers[name] = _Router(stream)
        if stream is not None:
            setattr(sys, name, _routers[name])
            undo.callback(setattr, sys, name, stream)


@contextmanager
def redirected(log: object = None) -> Iterator[None]:
    """Send what Python prints in this thread to the stream `log`, or else to standard error."""
    with _routed():
        before = _target.set(log or _routers["stderr"])
        try:
            yield
        finally:
            _target.reset(before)


def silenced(wanted: bool = True) -> AbstractContextManager[None]:
    """Point descriptors 1 and 2 at the null device, since C libraries write straight to them.

    Python's streams meanwhile write to where the descriptors pointed before, so the progress line
    and other threads are still heard.
    """
    return _diverted() if wanted else nullcontext()


@process_wide
def _diverted(undo: ExitStack) -> None:
    undo.enter_context(_routed())
    _C_RUNTIME.fflush(None)
    for descriptor, router in enumerate(_routers.values(), 1):
        try:
            original = os.dup(descriptor)
        except OSError:  # It is closed, as in a service.
            continue
        undo.callback(os.close, original)
        stream = router.usual
        with suppress(AttributeError, OSError, ValueError):  # A notebook's has no descriptor.
            if stream.fileno() == descriptor:
                stream.flush()
                copy = os.fdopen(original, "w", 1, stream.encoding, stream.errors, closefd=False)
                router.usual = copy
                undo.callback(copy.flush)
                undo.callback(setattr, router, "usual", stream)
        undo.callback(os.dup2, original, descriptor)
        with open(os.devnull, "wb") as null:
            os.dup2(null.fileno(), descriptor)
    undo.callback(_C_RUNTIME.fflush, None)
