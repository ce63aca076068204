"""Solve the points of a sweep: here, in local processes, on any executor, or on a Dask cluster."""

import itertools
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import suppress
from multiprocessing.connection import Connection
from threading import Event, Thread
from typing import TypeAlias

from bimaint.errors import InputError, SolverError
from bimaint.solvers.base.result import Termination
from bimaint.sweeping.points import Point, solve_point
from bimaint.sweeping.rows import Row, failure, has_plan

Results: TypeAlias = Generator[tuple[Point, Row], None, None]

_IN_FLIGHT = 2000
_POLL_SECONDS = 0.2
"""Between two looks for Ctrl-C and for a lost scheduler."""


def results(
    points: list[Point], stop: Event, jobs: int | None, executor: Executor | None, dask: str | None
) -> Results:
    """Each point with its row, as they end, until `stop` is set."""
    if not points:
        return
    if dask is not None:
        yield from _on_dask(points, stop, dask)
    elif executor is not None:
        yield from _on_given(points, stop, executor, "the executor broke down")
    elif jobs == 1:
        yield from _in_this_process(points, stop)
    else:
        yield from _on_processes(deque(points), stop, jobs)


def _in_this_process(points: list[Point], stop: Event) -> Results:
    for point in itertools.takewhile(lambda _: not stop.is_set(), points):
        row = solve_point(point)
        if not stop.is_set():
            yield point, row
        elif has_plan(row):
            yield point, row | {"termination": str(Termination.INTERRUPTED)}


def _on_executor(
    waiting: deque[Point],
    stop: Event,
    executor: Executor,
    at_once: int,
    lost: list[Point],
    is_alive: Callable[[], bool] = lambda: True,
) -> Results:
    """Ends early if the executor breaks. The points that it then held go to `lost`."""
    running: dict[Future[Row], Point] = {}
    try:
        while (running or (waiting and not lost)) and not stop.is_set():
            while waiting and not lost and len(running) < at_once:
                point = waiting.popleft()
                try:
                    running[executor.submit(solve_point, point)] = point
                except Exception:  # Each kind of executor has its own error for being closed.
                    lost.append(point)
            wait(running, _POLL_SECONDS, FIRST_COMPLETED)
            alive = is_alive()
            for future in [future for future in running if future.done() or not alive]:
                point = running.pop(future)
                try:
                    row = future.result(timeout=0)
                except Exception as error:
                    if not alive or isinstance(error, BrokenExecutor | CancelledError):
                        lost.append(point)
                        continue
                    row = failure(error)
                yield point, row
    finally:
        for future in running:
            future.cancel()


def _on_given(
    points: list[Point],
    stop: Event,
    executor: Executor,
    breakdown: str,
    is_alive: Callable[[], bool] = lambda: True,
) -> Results:
    waiting, lost = deque(points), list[Point]()
    yield from _on_executor(waiting, stop, executor, _IN_FLIGHT, lost, is_alive)
    if not stop.is_set():
        yield from ((point, failure(breakdown)) for point in itertools.chain(lost, waiting))


def _on_processes(waiting: deque[Point], stop: Event, jobs: int | None) -> Results:
    # Unlike the standard pool, loky's starts from a notebook or a script with no main guard.
    import loky

    workers = min(jobs or loky.cpu_count(), len(waiting))
    lifeline, _held_open = multiprocessing.Pipe(duplex=False)
    while waiting and not stop.is_set():
        lost: list[Point] = []
        pool = loky.ProcessPoolExecutor(
            workers,
            initializer=_start_worker,
            initargs=(lifeline,),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )
        try:
            yield from _on_executor(waiting, stop, pool, workers, lost)
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown(kill_workers=stop.is_set())
        # One worker's death takes the pool with it. Alone, only the point at fault fails again.
        for point in lost:
            if workers > 1:
                yield from _on_processes(deque([point]), stop, 1)
            elif not stop.is_set():
                yield point, failure("its worker process died, perhaps for lack of memory")


def _start_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C to the sweep, and end when the sweep does, however it ends."""
    from loky.backend.utils import kill_process_tree

    def end_with_the_sweep() -> None:
        try:
            lifeline.recv()  # Nothing is sent. The system closes the pipe as the sweep ends.
        except EOFError:
            kill_process_tree(multiprocessing.current_process())  # A solver may run below it.
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=end_with_the_sweep, daemon=True).start()


def _on_dask(points: list[Point], stop: Event, address: str) -> Results:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a Dask cluster needs the extra dask: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SolverError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        executor = client.get_executor(pure=False)
        breakdown = f"the Dask scheduler at {address} was lost"
        yield from _on_given(points, stop, executor, breakdown, lambda: client.status == "running")
    finally:
        with suppress(OSError):
            client.close()
