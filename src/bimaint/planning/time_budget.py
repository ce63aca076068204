"""Share one time limit, and one Ctrl-C, among several solves."""

import copy
import math
from collections.abc import Mapping
from numbers import Real
from typing import TypedDict, Unpack

from bimaint.errors import InputError, ModelError, SolverError
from bimaint.solvers.base.result import Result, Status, Termination
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Model
from bimaint.solvers.engine import solve


class SolveOptions(TypedDict, total=False):
    """The keywords of `solve` that every solve of one analysis shares."""

    method: str
    solver: str | None
    pessimistic: bool
    tee: bool
    gap: float | None
    threads: int | None
    warmstart: bool
    options: Mapping[str, float | str] | None


class TimeBudget:
    """Calls `solve` with the same options each time, and with the time that is left."""

    def __init__(self, time_limit: float | None = None, **options: Unpack[SolveOptions]) -> None:
        if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
            raise InputError(f"the time limit must be a number of seconds, not {time_limit!r}")
        self.options = options
        self._run = Run().within(math.inf if time_limit is None else time_limit)

    @property
    def remaining(self) -> float:
        """Seconds left: infinite without a limit, 0 after Ctrl-C."""
        return self._run.remaining

    def part(self, share: float) -> "TimeBudget":
        """Return this share of the time that is left. Ctrl-C in a part stops the whole."""
        part = copy.copy(self)
        part._run = self._run.within(self.remaining * share)
        return part

    def for_subproblem(self, *, pessimistic: bool = False) -> "TimeBudget":
        """Return the same time, without the method, solver and gap chosen for the model."""
        part = copy.copy(self)
        part.options = {"threads": self.options.get("threads"), "pessimistic": pessimistic}
        return part

    def solve(self, model: Model) -> Result:
        result = solve(model, time_limit=self.remaining, **self.options)
        if result.termination is Termination.INTERRUPTED:
            self._run.interrupt.set()
        return result

    def attempt(self, model: Model) -> Result:
        """Solve an edited model, which no method may take any more. The result then says why."""
        try:
            return self.solve(model)
        except (ModelError, SolverError) as error:
            return no_result(error)


def no_result(why: object) -> Result:
    """Return the result of a solve that did not take place, with the first line of its reason."""
    return Result(status=Status.LIMIT, message=str(why).partition("\n")[0])
