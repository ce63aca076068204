"""Solve a single-level problem with outer functions: pick the search, and report its answer."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.best_first import Incumbent, Work
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.tolerances import HAZARD_GAP, NEAR_ZERO, NONLINEAR_GAP
from bimaint.solvers.form.rows import Objective
from bimaint.solvers.tabulated.nonseparable.criteria import OuterGoal, OuterRow
from bimaint.solvers.tabulated.nonseparable.outcome_search import OutcomeSearch
from bimaint.solvers.tabulated.nonseparable.outer import Affine, nonlinear_sums
from bimaint.solvers.tabulated.nonseparable.problem import OuterProblem, Plan, incumbent
from bimaint.solvers.tabulated.nonseparable.reduction import FEW_SUMS
from bimaint.solvers.tabulated.nonseparable.staged_search import StagedSearch
from bimaint.solvers.tabulated.tables import Tables, bounded_by

_MAX_SUMS = 40
_BOXES_PER_GROUP = 30
"""The first pause comes after this many boxes for each group: a general solver may well be
quicker on a small model, and hardly on a large one."""


def prepare(tables: Tables, run: Run) -> Turns:
    """Raises `Declined` if the outer functions have too many arguments."""
    assert tables.outer is not None
    goal = tables.outer.goals[0]
    rows = [row for row in tables.outer.rows if not tables.options.is_separable(row.source)]
    problem = OuterProblem(tables.knapsack, tables.columns, goal, rows)
    continuous = bool(np.any(~tables.knapsack.columns.integer))
    best = incumbent(HAZARD_GAP) if continuous else incumbent()
    if any(node.columns for node in nonlinear_sums(problem.roots)):
        raise Declined("a variable that is not tabulated enters a nonlinear term")
    searches = _searches(problem, tables.outer.rows, best, replace(run, gap=None))

    def outcome() -> Outcome:
        if best.solution is None and best.bound == math.inf:
            return Outcome(proved="infeasible", solver=run.solver or "highs")
        found = outcome_at(tables.tabulation.objective, goal, min(best.bound, best.cost))
        if best.solution is not None:
            found = replace(found, point=tables.point(*best.solution))
        tolerance = NONLINEAR_GAP if continuous else found.tolerance
        return replace(found, tolerance=tolerance, solver=run.solver or "highs")

    def steps() -> Turns:
        work = Work(_BOXES_PER_GROUP * max(10, len(tables.knapsack.sizes)))
        with suppress(Stopped):
            for boxes in _side_by_side(searches):
                if best.proved or (run.gap and _within(tables, goal, best, run.gap)):
                    break
                if work.pause_after(boxes):
                    yield outcome()
        return outcome()

    return steps()


def _searches(
    problem: OuterProblem, rows: list[OuterRow], best: Incumbent[Plan], run: Run
) -> list[Iterator[float]]:
    """Return the searches that apply. Each yields the work of its next step, counted in boxes."""
    sums, searches = nonlinear_sums(problem.roots), []
    overlap = sum(2 * len(node.tables) > len(problem.knapsack.sizes) for node in sums) > 1
    if len(sums) > FEW_SUMS or overlap:
        rows = [row for row in rows if row in problem.rows or problem.on_columns(row.inner).any()]
        try:
            searches.append(StagedSearch(problem, rows, best, run).steps())
        except Declined as reason:
            if len(sums) > _MAX_SUMS:
                raise Declined(f"it has over {_MAX_SUMS} sums in its terms, and {reason}") from None
    if len(sums) <= _MAX_SUMS:
        searches.append(OutcomeSearch(problem, best, run).steps())
    return searches


def _side_by_side(searches: list[Iterator[float]]) -> Iterator[float]:
    """Let the search with the least work go on. One suits sums that agree, and one the others."""
    done = dict.fromkeys(searches, 0.0)
    while done:
        search = min(done, key=done.__getitem__)
        try:
            work = next(search)
        except (StopIteration, Declined):
            del done[search]
            work = 0.0
        else:
            done[search] += work
        yield work


def outcome_at(objective: Objective, goal: OuterGoal, bound: float) -> Outcome:
    """State a lower bound on the goal's cost in the form's terms."""
    inner = goal.form.inner
    value = min(max(goal.sign * bound, inner.low), inner.high)
    if not math.isfinite(value):
        return Outcome(try_next=True)
    pieces = goal.form.pieces(value)
    found = bounded_by(objective, pieces, goal.lost_digits)
    if (found.hazard_bound or 0.0) > 1 and objective.sense < 0 and not any(pieces[1:]):
        found = replace(found, hazard_bound=goal.form.hazard(value) or found.hazard_bound)
    unit = NEAR_ZERO * sum(map(abs, pieces))
    # A loss times a chance has a wide range, but nothing in it cancels.
    may_cancel = inner.low <= 0 <= inner.high if objective.terms else inner.low < 0 < inner.high
    if may_cancel and all(isinstance(wrapper, Affine) for wrapper in goal.form.wrappers):
        # Terms may cancel within the inner function too, and leave their round-off.
        ends = [sum(goal.form.pieces(end)) for end in (inner.low, inner.high) if math.isfinite(end)]
        unit = max(unit, HAZARD_GAP * max(map(abs, ends), default=0.0))
    return replace(found, tolerance=HAZARD_GAP, unit=unit, try_next=True)


def _within(tables: Tables, goal: OuterGoal, best: Incumbent[Plan], gap: float) -> bool:
    if best.solution is None:
        return False
    low, high = (
        outcome_at(tables.tabulation.objective, goal, cost) for cost in (best.bound, best.cost)
    )
    a, b = (
        (low.bound, high.bound)
        if high.hazard_bound is None
        else (low.hazard_bound, high.hazard_bound)
    )
    return a is not None and b is not None and abs(a - b) <= gap * min(abs(a), abs(b))
