"""Solve one LP or MILP, and accept no point that holds only within the solver's tolerances."""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.linear_form import row_sums
from bimaint.solvers.backends.milp import Milp, MilpSolution, solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import FEASIBILITY, ROUNDING
from bimaint.solvers.base.types import Floats, Mask

_BRIEF_NODES = 200
_MOST_SUBPROBLEMS = 500


def solve_exactly(
    program: Milp,
    slack: Floats,
    run: Run,
    *,
    relative_gap: float = 0.0,
    start: Floats | None = None,
) -> MilpSolution:
    """Solve a scaled program whose rows are forgiven `slack` and rounding, and no more.

    Where rounding the integers breaks a row, as with a big-M, the integer that weighs most in it
    is held below, at and above its value in turn. The bound leaves out the program's offset.
    """
    best, best_value, bound, finished = None, math.inf, math.inf, True
    nodes = _BRIEF_NODES if run.brief else None
    subproblems = [(program, -math.inf)]
    for _ in range(_MOST_SUBPROBLEMS):
        if not subproblems or run.stopped:
            break
        subproblem, lower_bound = subproblems.pop()
        if np.any(subproblem.lower > subproblem.upper) or np.any(
            subproblem.row_lower > subproblem.row_upper
        ):
            continue
        found = solve_milp(
            subproblem, run, relative_gap=relative_gap, start=start, node_limit=nodes
        )
        if found.verdict == "unbounded":
            return found
        if found.verdict == "infeasible":
            continue
        lower_bound = max(lower_bound, found.bound - program.offset)
        if found.x is not None and lower_bound < best_value:
            x = np.clip(found.x, subproblem.lower, subproblem.upper)
            broken = broken_rows(program, x, slack)
            if not broken.any():
                if (value := float(program.cost @ x)) < best_value:
                    best, best_value = x, value
            elif parts := _branch(subproblem, x, broken):
                subproblems += [(part, lower_bound) for part in parts]
                continue
            elif not program.integer[program.entry_column[broken[program.entry_row]]].all():
                # Only the continuous values are off, and the certificate will check those.
                best = x if best is None else best
                best_value = float(program.cost @ best)
            else:
                continue
        finished &= found.verdict == "optimal"
        bound = min(bound, lower_bound)
    bound = min([bound, *(lower_bound for _, lower_bound in subproblems)])
    if subproblems or not finished:
        return MilpSolution("stopped", best, bound)
    return MilpSolution("infeasible") if best is None else MilpSolution("optimal", best, bound)


def broken_rows(program: Milp, x: Floats, slack: Floats, tolerance: float = FEASIBILITY) -> Mask:
    terms = program.entry_value * x[program.entry_column]
    activity, size = row_sums(program, terms), row_sums(program, np.abs(terms))
    continuous = row_sums(program, ~program.integer[program.entry_column]) > 0
    allowed = np.where(continuous, tolerance * np.maximum(1, size), ROUNDING * size)
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    return excess > allowed + slack


def _branch(subproblem: Milp, x: Floats, broken: Mask) -> list[Milp]:
    movable = subproblem.integer & (subproblem.lower < subproblem.upper)
    weights = np.abs(subproblem.entry_value) * (
        broken[subproblem.entry_row] & movable[subproblem.entry_column]
    )
    if not weights.any():
        return []
    column = subproblem.entry_column[weights.argmax()]
    value, parts = x[column], []
    for low, high in (
        (subproblem.lower[column], value - 1),
        (value + 1, subproblem.upper[column]),
        (value, value),
    ):
        lower, upper = subproblem.lower.copy(), subproblem.upper.copy()
        lower[column], upper[column] = low, high
        parts.append(replace(subproblem, lower=lower, upper=upper))
    return parts
