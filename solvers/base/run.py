"""The options, clock and progress line that every step of one solve shares."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import OPTIMALITY_GAP

if TYPE_CHECKING:
    from bimaint.solvers.form.model import Form

GRACE_SECONDS = 5.0
"""A plan found at the last moment is worth little unless it can still be completed and checked."""

OVERRUN_SECONDS = 1.5
"""However often grace is given, it ends this long after the user's time limit."""

_LEAST_GRACE_SECONDS = 0.3
"""What is left for the certificate if a step that cannot be stopped has used up the overrun."""
_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LINES = 0.5


class Stopped(Exception):
    """Time ran out, or the user pressed Ctrl-C, in a step that has no partial answer."""


class Watch:
    """The one clock and progress line of a solve. Every copy of its `Run` shares them."""

    def __init__(self, time_limit: float = math.inf) -> None:
        self.started = time.monotonic()
        self.limit = self.started + time_limit
        self.search_ends = self.limit
        """When every step without grace stops: sooner, if the certificate needs much time."""
        self.on_poll: Callable[[], None] = lambda: None
        """Called whenever a step of the search reports its progress or checks the clock."""
        self.standing: Callable[[], str] = str
        """Gives the best value and bound so far, in words."""
        self._due = self.started + _QUIET_SECONDS
        self._drawn = False

    def show(self, text: str, *, as_log: bool) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + _SECONDS_BETWEEN_LINES
        # The method tells whose stream it is, even through the stand-in that silences solvers.
        in_notebook = "ipykernel" in str(getattr(sys.stderr, "flush", ""))
        if not (as_log or in_notebook or (sys.stderr is not None and sys.stderr.isatty())):
            return
        text = f"{now - self.started:5.0f} s  {self.standing()}{text}"
        if as_log:
            print(text, flush=True)
        else:
            print(f"\r{text[:79]:<79}", end="", file=sys.stderr, flush=True)
            self._drawn = True

    def clear(self) -> None:
        if self._drawn:
            print(f"\r{'':<79}\r", end="", file=sys.stderr, flush=True)


@dataclass(frozen=True, kw_only=True)
class Run:
    family: str = "auto"
    """The `method=` argument: "auto", "kkt" or "exact"."""
    solver: str | None = None
    """The solver that the user asked for, if any."""
    pessimistic: bool = False
    tee: bool = False
    gap: float | None = None
    """The relative gap at which the user lets the search stop; None for the method's own."""
    threads: int | None = None
    options: Mapping[str, float | str] = field(default_factory=dict)
    """Settings of `solver`, under its own names."""
    start: Point | None = None
    """A certified point of the whole problem, the best that was known when the method began."""
    brief: bool = False
    """A helping solve that may end unproved: one method gets one turn."""
    subsolver: "Callable[[Form, Run], Outcome] | None" = None
    """How to solve a single-level problem. The engine hands it in, so no layer imports methods."""
    pool: Callable[[Point | None, float], Point | None] = lambda point, _: point
    """The solution pool, in the columns of the form that a method was given: see `submit`."""
    deadline: float = math.inf
    """On the clock of `time.monotonic`."""
    interrupt: threading.Event = field(default_factory=threading.Event)
    watch: Watch = field(default_factory=Watch)
    is_quiet: bool = False
    has_grace: bool = False

    @property
    def remaining(self) -> float:
        """Seconds left: infinite without a limit, 0 once stopped."""
        end = self.deadline if self.has_grace else min(self.deadline, self.watch.search_ends)
        return 0.0 if self.interrupt.is_set() else max(0.0, end - time.monotonic())

    @property
    def stopped(self) -> bool:
        """Long loops and solver callbacks poll this, then hand back the best that they have."""
        return self.remaining <= 0

    @property
    def why_stopped(self) -> str:
        return "interrupted" if self.interrupt.is_set() else "the time limit was reached"

    def check(self) -> None:
        """Raise `Stopped` once stopped. Like `progress`, it may lend the heuristic some time."""
        self.progress("")
        if self.stopped:
            raise Stopped(self.why_stopped)

    def within(self, seconds: float) -> "Run":
        """The same run with at most this much time."""
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def with_grace(self, seconds: float) -> "Run":
        """The same run with this much time if the overrun allows, for finishing a plan."""
        now = time.monotonic()
        if self.interrupt.is_set():
            fresh = threading.Event()
            return replace(self, deadline=now + seconds, has_grace=True, interrupt=fresh)
        end = max(self.watch.limit + OVERRUN_SECONDS, now + _LEAST_GRACE_SECONDS)
        return replace(self, deadline=max(self.deadline, min(now + seconds, end)), has_grace=True)

    def quietly(self) -> "Run":
        """The same run for an inner step, which shows neither a log nor its own progress."""
        return replace(self, tee=False, is_quiet=True)

    def solve_alone(self, form: "Form", *, keep_solver: bool = False) -> Outcome:
        """Solve another problem globally, and without the user's settings unless asked."""
        assert self.subsolver is not None
        inner = replace(self, pessimistic=False, start=None)
        if not keep_solver:
            inner = replace(inner, solver=None, tee=False, gap=None, options={})
        return self.subsolver(form, inner)

    def submit(self, point: Point | None, reply_tolerance: float = OPTIMALITY_GAP) -> Point | None:
        """Offer a point to the solution pool, and return the best certified point so far.

        The pool certifies it if it would be the best, and puts in better replies where it can.
        """
        return self.pool(point, reply_tolerance)

    def progress(self, text: str) -> None:
        """Show how a long solve is going: on a terminal, in a notebook, or anywhere with `tee`.

        The heuristic may take a turn in here, so `submit` may have a better point afterwards.
        """
        if not self.has_grace:
            self.watch.on_poll()
        self.watch.show("" if self.is_quiet else text, as_log=self.tee)

    @contextmanager
    def showing_progress(self) -> Iterator[None]:
        """Clear the progress line afterwards."""
        try:
            yield
        finally:
            self.watch.clear()
