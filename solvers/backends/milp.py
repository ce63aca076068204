"""A mixed-integer linear program in matrix form, and its solution by any back end."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from bimaint.solvers.backends.registry import GLOBAL_SOLVERS, backend
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY, SOLVER_ZERO, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices, Mask

Verdict: TypeAlias = Literal["optimal", "infeasible", "unbounded", "stopped"]


def _none() -> Indices:
    return np.empty((0, 0), dtype=np.intp)


@dataclass(frozen=True, kw_only=True)
class Milp:
    """Minimise cost·x + offset with row_lower ≤ A x ≤ row_upper; A is given by its nonzeros."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    entry_row: Indices
    entry_column: Indices
    entry_value: Floats
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0
    """It counts in the bound, and in the size against which a relative gap is measured."""
    sos1: Indices = field(default_factory=_none)
    """Rows (i, j): at most one of x[i] and x[j] is other than 0."""
    products: Indices = field(default_factory=_none)
    """Rows (w, i, j): x[w] = x[i] x[j]."""
    squares: Indices = field(default_factory=_none)
    """Rows (w, i): x[w] ≥ x[i]²."""

    @property
    def row_starts(self) -> Indices:
        """Where each row's entries start once they are sorted by row, and where the last ends."""
        return np.bincount(self.entry_row + 1, minlength=len(self.row_lower) + 1).cumsum()

    def each_row(self) -> Iterator[tuple[float, list[tuple[int, float]], float]]:
        """Yield each row's lower limit, its columns with their values, and its upper limit."""
        order = np.argsort(self.entry_row, kind="stable")
        columns, values = self.entry_column[order].tolist(), self.entry_value[order].tolist()
        entries = list(zip(columns, values, strict=True))
        rows = (entries[start:end] for start, end in pairwise(self.row_starts.tolist()))
        return zip(self.row_lower.tolist(), rows, self.row_upper.tolist(), strict=True)

    def row_sums(self, entries: Floats | Mask) -> Floats:
        """Add up, row by row, one number for each entry of the matrix."""
        return np.bincount(self.entry_row, entries, len(self.row_lower)).astype(float)

    def rows_with(self, columns: Mask) -> Mask:
        """Tell which rows hold one of these columns."""
        return self.row_sums(columns[self.entry_column]) > 0

    def dense(self, rows: Indices, columns: Indices) -> Floats:
        """Return part of the matrix. Neither list may repeat an index."""
        new_row, new_column = np.full(len(self.row_lower), -1), np.full(len(self.cost), -1)
        new_row[rows], new_column[columns] = np.arange(len(rows)), np.arange(len(columns))
        i, j = new_row[self.entry_row], new_column[self.entry_column]
        inside, matrix = (i >= 0) & (j >= 0), np.zeros((len(rows), len(columns)))
        matrix[i[inside], j[inside]] = self.entry_value[inside]
        return matrix

    def rounded(self, x: Floats) -> Floats:
        """Return the nearest point within the columns' domains."""
        return np.clip(np.where(self.integer, np.round(x) + 0.0, x), self.lower, self.upper)

    def is_contradictory(self, tolerance: float = 0.0) -> bool:
        """Tell whether one row or column cannot be met whatever the others are."""
        empty = np.diff(self.row_starts) == 0
        excess = np.r_[
            self.lower - self.upper,
            self.row_lower - self.row_upper,
            self.row_lower[empty],
            -self.row_upper[empty],
        ]
        return bool((excess > tolerance).any())


class Settings(NamedTuple):
    """The arguments of `solve_milp`, as a back end gets them."""

    gap: float
    relative_gap: float
    feasibility: float
    start: Floats | None
    node_limit: int | None
    careful: bool


@dataclass(frozen=True)
class MilpSolution:
    verdict: Verdict
    x: Floats | None = None
    bound: float = -math.inf
    row_duals: Floats | None = None
    """From HiGHS, for a program with no integer variable."""
    resume: "Callable[[int | None], MilpSolution] | None" = None
    """From SCIP at its node limit: goes on for this many more nodes."""


def supports(solver: str | None, milp: Milp) -> bool:
    """Tell whether the solver takes the program's SOS1 sets, products and squares."""
    if solver is None or solver in GLOBAL_SOLVERS:
        return True
    if len(milp.products) or len(milp.squares):
        return False
    return not len(milp.sos1) or bool(backend(solver).takes_sos1(solver))


def solve_milp(
    milp: Milp,
    run: Run,
    *,
    gap: float = SOLVER_ZERO,
    relative_gap: float = 0.0,
    feasibility: float = SOLVER_FEASIBILITY,
    start: Floats | None = None,
    node_limit: int | None = None,
    careful: bool = False,
) -> MilpSolution:
    """Solve with `run.solver`; failing that with HiGHS, or SCIP if need be. Scale the costs first.

    Args:
        gap: "optimal" means within this or `relative_gap`, whatever `run.options` say.
        relative_gap: pass `run.gap` only where the objective is the user's own.
        start: a point, with NaN where the solver is to fill in. It need not be feasible.
        node_limit: for HiGHS and SCIP. Any other solver runs to the end.
        careful: without presolving and dual reductions, for a second opinion.

    Raises:
        SolverError: the solver broke down.
    """
    if run.stopped:
        return MilpSolution("stopped")
    if milp.is_contradictory(feasibility):
        return MilpSolution("infeasible")
    if not len(milp.cost):
        return MilpSolution("optimal", np.empty(0), milp.offset)
    run = replace(run, solver=run.solver or ("highs" if supports("highs", milp) else "scip"))
    assert run.solver is not None and supports(run.solver, milp)
    settings = Settings(gap, relative_gap, feasibility, start, node_limit, careful)
    return _checked(backend(run.solver).solve_milp(milp, run, settings), milp, run, settings)


def _checked(found: MilpSolution, milp: Milp, run: Run, settings: Settings) -> MilpSolution:
    if found.verdict == "unbounded" and not milp.cost.any():
        return MilpSolution("infeasible")
    if found.verdict == "unbounded":
        # Solvers say this of the relaxation, or leave open whether there is any point at all.
        aimless = replace(milp, cost=np.zeros_like(milp.cost))
        verdict = solve_milp(aimless, run, feasibility=settings.feasibility).verdict
        if verdict == "optimal":
            verdict = "unbounded" if supports("highs", milp) else "stopped"
        return MilpSolution(verdict)
    if found.x is not None:
        value = float(milp.cost @ found.x) + milp.offset
        found.x[milp.integer] = np.round(found.x[milp.integer]) + 0.0
        allowed = settings.gap + (settings.relative_gap + SUM_NOISE) * abs(value)
        if run.options and value - found.bound > allowed + settings.feasibility:
            found = replace(found, verdict="stopped")
    if (resume := found.resume) is not None:
        found = replace(found, resume=lambda nodes: _checked(resume(nodes), milp, run, settings))
    return found


def auxiliary(run: Run, solver: str | None = None) -> Run:
    """Return the run for a helping solve: silent, and without the user's solver and settings."""
    return replace(run.quietly(), solver=solver, options={}, gap=None)


def finite(limit: float) -> float | None:
    """Return a limit as Pyomo and PySCIPOpt take it."""
    return float(limit) if math.isfinite(limit) else None


def typed_options(options: Mapping[str, object]) -> dict[str, object]:
    """Return integers as such, and truth as 1 or 0, since the command line gives 4 as 4.0."""
    return {
        name: int(value) if isinstance(value, int | float) and _is_int32(value) else value
        for name, value in options.items()
    }


def _is_int32(number: float) -> bool:
    return abs(number) < 2**31 and number % 1 == 0
