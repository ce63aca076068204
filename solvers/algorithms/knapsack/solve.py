"""Solve a multiple-choice knapsack problem exactly.

Presolve drops what cannot fit or cannot bind. The Lagrangian dual then gives a bound and reduced
costs, and a dynamic programme searches the options that these leave open, with a wider beam each
time, until nothing was dropped. What outgrows it goes to a MILP solver.
"""

import math
import sys
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.dynamic_programming import DynamicProgram
from bimaint.solvers.algorithms.knapsack.lagrangian import (
    ROUGH_DUAL_GAP,
    lagrangian_dual,
    option_bounds,
)
from bimaint.solvers.algorithms.knapsack.milp import solve_as_milp
from bimaint.solvers.algorithms.knapsack.problem import (
    CUTOFF_MARGIN,
    Knapsack,
    Solution,
    better_than,
    tied_with,
)
from bimaint.solvers.base.common_unit import EPSILON
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Floats, Indices

MAX_PRICED_ROWS = 12
_LONG_ROW, _MAX_SWITCHES = 8, 6
_LONG_LIST = 200
_MAX_TRIALS = 150
_LEAST_REACH = 1e-3
"""An option of a long list is searched at least this share beyond its lower bound."""
_FIRST_OPTIONS = 40
_QUICK_WIDTH = 32
_FIRST_WIDTH = 512
_LAST_WIDTH_OF_TIES = 5000
_LAST_WIDTH = 300_000
_LAST_WIDTH_OF_MANY_ROWS = 40_000


def solve_knapsack(
    knapsack: Knapsack,
    run: Run,
    *,
    cutoff: float = math.inf,
    tie_break: Floats | None = None,
    by_milp: bool = False,
    beam: float = math.inf,
    gap: float = 0.0,
) -> Solution:
    """The best selection, if one costs at most `cutoff`.

    Given a `tie_break` (a second cost), `Solution.ties` is filled where possible. The search may
    end unfinished within an absolute `gap` of the bound, or where it would need over `beam` states.
    """
    simplified = simplify(knapsack, keep_rows=tie_break is not None)
    if simplified is None:
        return Solution(bound=math.inf, finished=True)
    small, options = simplified
    offset = float(small.least(small.cost).sum())
    small = replace(small, cost=small.cost - np.repeat(small.least(small.cost), small.sizes))
    room = cutoff - offset + 2 * EPSILON * offset
    if by_milp or len(small.columns) or len(small.limit) > MAX_PRICED_ROWS:
        solution = solve_as_milp(small, run, room, gap)
    elif beam == math.inf and (switch := _switch(small)) is not None:
        solution = _option_by_option(small, switch, run, room, gap)
    elif tie_break is None and beam == math.inf and np.count_nonzero(small.sizes > _LONG_LIST) == 1:
        solution = _through_long_list(small, run, room)
    else:
        second = None if tie_break is None else tie_break[options]
        solution = _search(small, run, room, second, beam, gap)
    lower_bounds = None
    if solution.lower_bounds is not None:
        lower_bounds = np.full(len(knapsack.cost), math.inf)
        lower_bounds[options] = solution.lower_bounds + offset * (1 - ROUNDING)
    return replace(
        solution,
        selection=None if solution.selection is None else options[solution.selection],
        cost=solution.cost + offset,
        bound=solution.bound + offset,
        ties=None if solution.ties is None else [options[tie] for tie in solution.ties],
        lower_bounds=lower_bounds,
    )


def heuristic_selection(knapsack: Knapsack, run: Run) -> Indices | None:
    """A nearly best selection, from one narrow sweep. For problems without columns."""
    simplified = simplify(knapsack)
    if simplified is None:
        return None
    small, options = simplified
    program = DynamicProgram(
        small, lagrangian_dual(small, math.inf, run, tolerance=ROUGH_DUAL_GAP), None
    )
    steps = np.sort(program.reduced)[len(small.sizes) :][:_FIRST_OPTIONS]
    found = program.sweep(
        program.dual.bound + steps.max(initial=0.0), _QUICK_WIDTH, small.grain, run
    )
    return (
        options[found.selections[0]]
        if found.selections
        else solve_knapsack(knapsack, run).selection
    )


def simplify(knapsack: Knapsack, *, keep_rows: bool = False) -> tuple[Knapsack, Indices] | None:
    """Drop options that cannot fit and rows that cannot bind; None if nothing fits at all."""
    options = np.arange(len(knapsack.cost))
    has_columns = knapsack.columns.usage.any(axis=1)
    limit = np.where(has_columns, knapsack.limit, np.floor(knapsack.limit))
    while True:
        if not knapsack.sizes.all():
            return None
        least = knapsack.least(knapsack.usage)
        limit = limit - least.sum(axis=1)
        usage = knapsack.usage - np.repeat(least, knapsack.sizes, axis=1)
        knapsack = replace(knapsack, usage=usage, limit=limit)
        if np.any(limit[~has_columns] < 0):
            return None
        fits = np.all(usage[~has_columns] <= limit[~has_columns, None], axis=0)
        if fits.all():
            break
        knapsack, options = knapsack.only(np.flatnonzero(fits)), options[fits]
    worst = knapsack.most(knapsack.usage).sum(axis=1)
    knapsack = knapsack.only_rows(np.isfinite(limit) & (has_columns | keep_rows | (worst > limit)))
    return _in_lowest_terms(knapsack), options


def _in_lowest_terms(knapsack: Knapsack) -> Knapsack:
    """Dividing a row by its common factor rounds its limit down, which no price could do."""
    factors = np.ones(len(knapsack.limit))
    for row in np.flatnonzero(~knapsack.columns.usage.any(axis=1)):
        if np.gcd.reduce(knapsack.usage[row, :100].astype(np.int64)) != 1:
            factors[row] = np.gcd.reduce(knapsack.usage[row].astype(np.int64)) or 1
    limit = np.where(factors > 1, knapsack.limit // factors, knapsack.limit)
    return replace(knapsack, usage=knapsack.usage / factors[:, None], limit=limit)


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


def _option_by_option(
    knapsack: Knapsack, group: int, run: Run, cutoff: float, gap: float
) -> Solution:
    """Branch on a group, which prices would take only a small share of."""
    best, bound, finished = Solution(), math.inf, True
    rest = np.flatnonzero(knapsack.group != group)
    for option in range(*knapsack.starts[group : group + 2]):
        options = np.sort(np.r_[rest, option])
        found = solve_knapsack(knapsack.only(options), run, cutoff=cutoff, gap=gap)
        bound, finished = min(bound, found.bound), finished and found.finished
        if found.selection is not None and found.cost < best.cost:
            best = Solution(selection=options[found.selection], cost=found.cost)
            cutoff = best.cost
    return replace(best, bound=min(bound, best.cost), finished=finished)


def _through_long_list(knapsack: Knapsack, run: Run, cutoff: float) -> Solution:
    """Take the options of the one long group in turn, the lowest bound first.

    One set of prices bounds a long, nonconvex list poorly. But the prices that suit one option
    raise the bounds of all its neighbours, so that few are left to be solved.
    """
    dearest = float(knapsack.most(knapsack.cost).sum())
    given, cutoff = cutoff, min(cutoff, dearest * (1 + CUTOFF_MARGIN))
    in_list = knapsack.group == knapsack.sizes.argmax()
    rest, listed = np.flatnonzero(~in_list), np.flatnonzero(in_list)
    lower_bounds = np.zeros(len(knapsack.cost))
    priced_at: dict[int, float] = {}
    best, trials = Solution(), 0
    while len(listed := listed[lower_bounds[listed] <= cutoff]) and not run.stopped:
        option = int(listed[lower_bounds[listed].argmin()])
        options = np.sort(np.r_[rest, listed])
        if (trials := trials + 1) > _MAX_TRIALS:
            solution = _search(knapsack.only(options), run, cutoff, None)
            lower_bounds[listed] = np.maximum(
                lower_bounds[listed], math.inf if solution.finished else solution.bound
            )
        elif option not in priced_at:
            alone = knapsack.only(np.sort(np.r_[rest, option]))
            prices = lagrangian_dual(alone, 1.1 * cutoff, run).prices
            raised = option_bounds(knapsack.only(options), prices)
            lower_bounds[options] = np.maximum(lower_bounds[options], raised)
            priced_at[option] = lower_bounds[option]
            continue
        else:
            # Without a near cutoff, an option that nothing completes would take long to refute.
            reach = max(
                4 * (lower_bounds[option] - priced_at[option]),
                _LEAST_REACH * lower_bounds[option],
                sys.float_info.min,
            )
            horizon = min(cutoff, lower_bounds[option] + reach) if lower_bounds[option] else cutoff
            options = np.sort(np.r_[rest, option])
            solution = solve_knapsack(knapsack.only(options), run, cutoff=horizon)
            settled = solution.finished and (solution.selection is not None or horizon == cutoff)
            lower_bounds[option] = (
                math.inf if settled else max(lower_bounds[option], solution.bound)
            )
        if solution.selection is not None:
            best = Solution(selection=options[solution.selection], cost=solution.cost)
            cutoff = better_than(best.cost, knapsack.grain)
        if not solution.finished:
            break
    if len(listed := listed[lower_bounds[listed] <= cutoff]):
        return replace(best, bound=min(best.cost, float(lower_bounds[listed].min())))
    bound = best.cost if best.selection is not None or given >= dearest else given
    return replace(best, bound=bound, finished=True)


def _search(
    knapsack: Knapsack,
    run: Run,
    cutoff: float,
    tie_break: Floats | None,
    beam: float = math.inf,
    gap: float = 0.0,
) -> Solution:
    dearest = float(knapsack.most(knapsack.cost).sum())
    none_at_all = Solution(bound=math.inf if cutoff >= dearest else cutoff, finished=True)
    cutoff = min(cutoff, dearest * (1 + CUTOFF_MARGIN))
    if cutoff < 0:
        return none_at_all
    options = _without_idle_options(knapsack, tie_break)
    small = knapsack.only(options)
    dual = lagrangian_dual(small, cutoff * (1 + ROUGH_DUAL_GAP), run)
    program = DynamicProgram(small, dual, None if tie_break is None else tie_break[options])
    lower_bounds = option_bounds(knapsack, dual.prices)

    best, bound = Solution(), max(dual.bound - program.noise, 0.0)
    steps = np.sort(program.reduced)[len(small.sizes) :]
    reach, width = _FIRST_OPTIONS, _FIRST_WIDTH
    last_width = _LAST_WIDTH if len(small.limit) <= 2 else _LAST_WIDTH_OF_MANY_ROWS
    while bound <= cutoff and not run.stopped:
        if tie_break is not None and width > _LAST_WIDTH_OF_TIES:
            # Too many ties to list: the caller settles them with a row on the cost.
            plain = _search(knapsack, run, cutoff, None, beam, gap)
            return (
                replace(best, bound=bound)
                if best.selection is not None and plain.selection is None
                else plain
            )
        if gap and best.cost - bound <= gap:
            return replace(best, bound=min(bound, best.cost))
        if width > min(last_width, beam) or (
            run.solver and beam == math.inf and best.selection is not None
        ):
            break
        horizon = cutoff
        if best.selection is None and reach < len(steps):
            horizon = min(cutoff, dual.bound + max(steps[reach], small.grain))
        found = program.sweep(horizon, width, small.grain, run)
        bound = max(bound, min(found.lower_bound, found.cost))
        if found.selections:
            listed = [options[selection] for selection in found.selections]
            best = Solution(selection=listed[0], cost=found.cost)
            cutoff = min(cutoff, tied_with(best.cost))
            if tie_break is None:
                cutoff = better_than(best.cost, small.grain)
            elif found.lower_bound > cutoff:
                return replace(
                    best, bound=best.cost, finished=True, ties=listed, lower_bounds=lower_bounds
                )
        if found.crowded and (best.selection is not None or horizon == cutoff):
            width *= 8
        reach *= 4
        run.progress(f"searching {len(program.open_options(cutoff)):,} options")

    if bound <= cutoff and not run.stopped and beam == math.inf:
        rest = program.open_options(cutoff)
        solution = solve_knapsack(small.only(rest), run, cutoff=cutoff, by_milp=True, gap=gap)
        if solution.selection is not None and solution.cost < best.cost:
            best = replace(solution, selection=options[rest[solution.selection]])
        bound = math.inf if solution.finished else max(bound, min(solution.bound, cutoff))
    if bound <= cutoff:
        return replace(best, bound=min(bound, best.cost), finished=False)
    if best.selection is None:
        return none_at_all
    return replace(best, bound=best.cost, finished=True, lower_bounds=lower_bounds)


def _without_idle_options(knapsack: Knapsack, tie_break: Floats | None) -> Indices:
    """A group with an option that costs nothing and uses nothing needs no other."""
    burden = knapsack.cost + knapsack.usage.sum(axis=0)
    if tie_break is not None:
        burden += tie_break - np.repeat(knapsack.least(tie_break), knapsack.sizes)
    lightest = knapsack.argmin(burden)
    keep = np.repeat(burden[lightest] > 0, knapsack.sizes)
    keep[lightest] = True
    return np.flatnonzero(keep)
