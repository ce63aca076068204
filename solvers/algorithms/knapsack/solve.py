"""Solve a multiple-choice knapsack problem exactly.

Presolve drops what cannot fit or cannot bind. The Lagrangian dual then gives a bound and reduced
costs, and a dynamic programme searches the options that these leave open, with a wider beam each
time, until nothing was dropped. What outgrows it goes to a MILP solver.
"""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.best_first import Incumbent
from bimaint.solvers.algorithms.knapsack.dynamic_programming import DynamicProgram
from bimaint.solvers.algorithms.knapsack.lagrangian import (
    ROUGH_DUAL_GAP,
    lagrangian_dual,
    option_bounds,
)
from bimaint.solvers.algorithms.knapsack.milp import solve_as_milp
from bimaint.solvers.algorithms.knapsack.problem import Knapsack, Solution
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Floats, Indices

MAX_PRICED_ROWS = 12
_LONG_ROW, _MAX_SWITCHES = 8, 6
_LONG_LIST = 2000
_MAX_TRIALS = 150
_LEAST_REACH = 1e-3
"""An option of a long list is searched at least this share beyond its lower bound."""
_FIRST_OPTIONS = 40
_QUICK_WIDTH = 32
_FIRST_WIDTH = 512
_LAST_WIDTHS = (2, 300_000), (7, 40_000), (MAX_PRICED_ROWS, 5000)
"""Up to so many rows, so many states. With more rows few states dominate, and a MILP is better."""


def solve_knapsack(
    knapsack: Knapsack,
    run: Run,
    *,
    cutoff: float = math.inf,
    by_milp: bool = False,
    beam: float = math.inf,
    gap: float = 0.0,
) -> Solution:
    """The best selection, if one costs at most `cutoff`.

    The search may end unfinished within an absolute `gap` of the bound, or where it would need
    over `beam` states.
    """
    simplified = simplify(knapsack)
    if simplified is None:
        return Solution(bound=math.inf, finished=True)
    small, options = simplified
    offset = float(small.least(small.cost).sum())
    small, cutoff = (
        replace(small, cost=small.excess(small.cost)),
        cutoff - offset + ROUNDING * abs(offset),
    )
    if by_milp or len(small.columns) or len(small.limit) > MAX_PRICED_ROWS:
        solution = solve_as_milp(small, run, cutoff, gap)
    else:
        solution = _solve_with_prices(small, run, cutoff, beam, gap)
    lower_bounds = None
    if solution.lower_bounds is not None:
        lower_bounds = np.full(len(knapsack.cost), math.inf)
        lower_bounds[options] = solution.lower_bounds + offset - ROUNDING * abs(offset)
    return replace(
        solution,
        selection=None if solution.selection is None else options[solution.selection],
        cost=solution.cost + offset,
        bound=solution.bound + offset,
        lower_bounds=lower_bounds,
    )


def heuristic_selection(knapsack: Knapsack, run: Run) -> Indices | None:
    """A nearly best selection, from one narrow sweep. The problem must have no columns."""
    simplified = simplify(knapsack)
    if simplified is None:
        return None
    small, options = simplified
    program = DynamicProgram(small, lagrangian_dual(small, math.inf, run, ROUGH_DUAL_GAP))
    best = Incumbent[Indices](small.better_than)
    horizon = program.dual.bound + program.steps[:_FIRST_OPTIONS].max(initial=0.0)
    program.sweep(best, horizon, _QUICK_WIDTH, run)
    if best.solution is None:
        return solve_knapsack(knapsack, run).selection
    return options[best.solution]


def simplify(knapsack: Knapsack, *, keep_rows: bool = False) -> tuple[Knapsack, Indices] | None:
    """Drop options that cannot fit and rows that cannot bind; None if nothing fits at all."""
    options = np.arange(len(knapsack.cost))
    has_columns = knapsack.columns.usage.any(axis=1)
    knapsack = replace(
        knapsack, limit=np.where(has_columns, knapsack.limit, np.floor(knapsack.limit))
    )
    while True:
        if not knapsack.sizes.all():
            return None
        knapsack = knapsack.normalised()
        limit = knapsack.limit[~has_columns, None]
        if np.any(limit < 0):
            return None
        fits = np.all(knapsack.usage[~has_columns] <= limit, axis=0)
        if fits.all():
            break
        knapsack, options = knapsack.only(np.flatnonzero(fits)), options[fits]
    binds = knapsack.most(knapsack.usage).sum(axis=1) > knapsack.limit
    return knapsack.only_rows(
        np.isfinite(knapsack.limit) & (has_columns | keep_rows | binds)
    ), options


def _solve_with_prices(
    knapsack: Knapsack, run: Run, cutoff: float, beam: float, gap: float
) -> Solution:
    """Choose among the searches that rest on the Lagrangian dual."""
    dearest = knapsack.tied_with(float(knapsack.most(knapsack.cost).sum()))
    best = Incumbent[Indices](knapsack.better_than, min(cutoff, dearest), bound=0.0)
    lower_bounds = None
    if beam == math.inf and (group := _switch(knapsack)) is not None:
        # Prices would take only a small share of this group's cost, so it is branched on.
        rest = np.flatnonzero(knapsack.group != group)
        cases = (np.sort(np.r_[rest, o]) for o in range(*knapsack.starts[group : group + 2]))
        best.bound = min(_solve_part(knapsack, case, best, run, gap=gap) for case in cases)
    elif beam == math.inf and np.count_nonzero(knapsack.sizes > _LONG_LIST) == 1:
        _through_long_list(knapsack, best, run)
    else:
        lower_bounds = _widening_sweeps(knapsack, best, run, beam, gap)
    bound = best.bound
    if best.proved:
        bound = cutoff if cutoff < dearest and best.solution is None else best.cost
    return Solution(
        selection=best.solution,
        cost=best.cost,
        bound=bound,
        finished=best.proved,
        lower_bounds=lower_bounds,
    )


def _solve_part(
    knapsack: Knapsack,
    options: Indices,
    best: Incumbent[Indices],
    run: Run,
    *,
    horizon: float = math.inf,
    by_milp: bool = False,
    gap: float = 0.0,
) -> float:
    """Offer the best selection of these options, up to a horizon. Return a bound on the others."""
    cutoff = min(horizon, best.cutoff)
    found = solve_knapsack(knapsack.only(options), run, cutoff=cutoff, by_milp=by_milp, gap=gap)
    if found.selection is not None:
        best.offer(found.cost, options[found.selection])
    return math.nextafter(cutoff, math.inf) if found.finished else found.bound


def _switch(knapsack: Knapsack) -> int | None:
    """A group that only turns a long row off or on, as a set-up binary with a big M does."""
    if len(knapsack.limit) <= 2:
        return None
    most = knapsack.most(knapsack.usage)
    others = most.sum(axis=1, keepdims=True) - most
    limit = knapsack.limit[:, None]
    switches = (most == limit) & (others <= limit) & (knapsack.sizes == 2)
    switches &= np.count_nonzero(most, axis=1)[:, None] > _LONG_ROW
    groups = np.flatnonzero(switches.any(axis=0))
    return int(groups[0]) if 0 < len(groups) <= _MAX_SWITCHES else None


def _through_long_list(knapsack: Knapsack, best: Incumbent[Indices], run: Run) -> None:
    """Take the options of the one long group in turn, the lowest bound first.

    One set of prices bounds a long, nonconvex list poorly. But the prices that suit one option
    raise the bounds of all its neighbours, so that few are left to be solved.
    """
    in_list = knapsack.group == knapsack.sizes.argmax()
    rest, listed = np.flatnonzero(~in_list), np.flatnonzero(in_list)
    bounds = np.zeros(len(knapsack.cost))
    priced_at: dict[int, float] = {}
    for _ in range(_MAX_TRIALS):
        option = int(listed[bounds[listed].argmin()])
        best.bound = bound = float(bounds[option])
        if best.proved or run.stopped:
            return
        listed = listed[bounds[listed] <= best.cutoff]
        options, alone = np.sort(np.r_[rest, listed]), np.sort(np.r_[rest, option])
        if option not in priced_at:
            prices = lagrangian_dual(knapsack.only(alone), 1.1 * best.cutoff, run).prices
            bounds[options] = np.maximum(
                bounds[options], option_bounds(knapsack.only(options), prices)
            )
            priced_at[option] = bounds[option]
            continue
        # Without a near cutoff, an option that nothing completes would take long to refute.
        reach = max(4 * (bound - priced_at[option]), _LEAST_REACH * bound) or math.inf
        bounds[option] = max(bound, _solve_part(knapsack, alone, best, run, horizon=bound + reach))
    part = Incumbent[Indices](knapsack.better_than, best.cutoff, best.bound)
    _widening_sweeps(knapsack.only(options), part, run)
    best.bound = part.bound
    if part.solution is not None:
        best.offer(part.cost, options[part.solution])


def _widening_sweeps(
    knapsack: Knapsack, best: Incumbent[Indices], run: Run, beam: float = math.inf, gap: float = 0.0
) -> Floats:
    """Sweep until `best` is proved, or else call a MILP solver. Return the options' bounds."""
    dual = lagrangian_dual(knapsack, best.cutoff * (1 + ROUGH_DUAL_GAP), run)
    program = DynamicProgram(knapsack, dual)
    best.bound = max(best.bound, dual.bound - program.noise)
    reach, width = _FIRST_OPTIONS, _FIRST_WIDTH
    last_width = next(most for rows, most in _LAST_WIDTHS if len(knapsack.limit) <= rows)
    while not best.proved and not run.stopped and best.cost - best.bound > gap:
        has_plan = best.solution is not None
        if width > min(last_width, beam) or (run.solver and beam == math.inf and has_plan):
            if beam == math.inf:
                rest = program.open_options(best.cutoff)
                bound = _solve_part(knapsack, rest, best, run, by_milp=True, gap=gap)
                best.bound = max(best.bound, bound)
            break
        horizon = best.cutoff
        if not has_plan and reach < len(program.steps):
            horizon = min(horizon, dual.bound + max(program.steps[reach], knapsack.grain))
        is_crowded = program.sweep(best, horizon, width, run)
        if is_crowded and (best.solution is not None or horizon == best.cutoff):
            width *= 8
        reach *= 4
        run.progress(f"searching {len(program.open_options(best.cutoff)):,} options")
    return option_bounds(knapsack, dual.prices)
