"""Complete a leader's choice to a point, by solving its followers' LPs and convex QPs."""

import math
from collections import defaultdict

import numpy as np

from bimaint.errors import SolverError
from bimaint.solvers.backends.highs import solve_qp
from bimaint.solvers.backends.milp import solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.duality.polynomials import (
    Polynomial,
    evaluate,
    substitute,
)
from bimaint.solvers.methods.duality.program import Program
from bimaint.solvers.methods.duality.reformulation import Reformulation
from bimaint.solvers.methods.duality.subproblems import Subproblem

_NODES_FOR_A_CHOICE = 100


def early_values(reformulation: Reformulation, run: Run) -> list[float] | None:
    """Find any choice that all levels' linear rows allow, and the replies to it.

    The replies may break a row of the leader's. Followers that answer one another have no such
    shortcut.
    """
    form, parts = reformulation.form, reformulation.parts
    if any(form.level[column] for part in parts for column in part.parameters):
        return None
    milp, used = reformulation.relaxation.to_milp()
    try:
        choice = solve_milp(milp, run, node_limit=_NODES_FOR_A_CHOICE).x
    except SolverError:
        return None
    if choice is None:
        return None
    values = values_of(reformulation.program, used, choice)
    return values if add_replies(parts, values, run) else None


def values_of(program: Program, columns: Indices, found: Floats) -> list[float]:
    """Give every column a value within its bounds: the one found, else the nearest to 0."""
    values = np.zeros(len(program.lower))
    values[columns] = found
    within: list[float] = (np.clip(values, program.lower, program.upper) + 0.0).tolist()
    return within


def add_replies(parts: list[Subproblem], values: list[float], run: Run) -> bool:
    """Write the parts' best replies and prices into `values`. False if one has no best reply."""
    free = Program([-math.inf] * len(values), [math.inf] * len(values), [False] * len(values))
    # HiGHS's QP solver is dense, so each quadratic part goes to it alone.
    batches = [[p for p in parts if p.is_linear], *([p] for p in parts if not p.is_linear)]
    return all(_reply(batch, free.restricted_to([], {}), values, run) for batch in batches if batch)


def _reply(parts: list[Subproblem], program: Program, values: list[float], run: Run) -> bool:
    hessian: dict[tuple[int, ...], float] = defaultdict(float)
    inequalities = []
    for part in parts:
        fixed: dict[int, Polynomial] = {c: {(): values[c]} for c in part.parameters}
        program.objective |= {(column,): 0.0 for column in part.gradient}
        for monomial, value in substitute(part.objective, fixed).items():
            if len(monomial) == 2:
                hessian[monomial] += value
                hessian[monomial[::-1]] += value
            elif monomial:
                program.objective[monomial] = value
        for parallel, inequality in part.inequalities:
            if not parallel.is_bound:
                slack = substitute(parallel.slack(inequality), fixed)
                program.add_row(0, slack, 0 if inequality.equality else math.inf)
                inequalities.append(inequality)
                continue
            column, end = parallel.column, -inequality.sign * evaluate(inequality.offset, values)
            if inequality.equality or inequality.sign > 0:
                program.lower[column] = max(program.lower[column], end)
            if inequality.equality or inequality.sign < 0:
                program.upper[column] = min(program.upper[column], end)
    milp, used = program.to_milp()
    try:
        if hessian:
            rows, columns = np.searchsorted(used, np.array(list(hessian))).T
            found = solve_qp(milp, (rows, columns, np.array(list(hessian.values()))), run)
        else:
            found = solve_milp(milp, run)
    except SolverError:
        return False
    if found.verdict != "optimal" or found.x is None:
        return False
    for column, value in zip(used.tolist(), found.x.tolist(), strict=True):
        values[column] = value + 0.0
    if found.row_duals is not None:
        duals = found.row_duals / program.row_units()
        for inequality, dual in zip(inequalities, duals.tolist(), strict=True):
            values[inequality.multiplier] = dual
    return True
