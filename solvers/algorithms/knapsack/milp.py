"""Solve a knapsack problem with a MILP solver, on a scale at which it sees what matters.

A solver's tolerances are absolute, and hide whatever is far below the largest number. So the cutoff
first rules out options and bounds the columns, and what is left is shifted and scaled. An entry
that is still too small is dropped in favour of the row, which keeps the solver's bound valid. Its
answer is checked on the true rows. If that lowers the cutoff by much, it is solved again.

Long lists of options are thinned first. The linear relaxation's prices give each option a bound,
and the solver gets those with the lowest bounds: more each time, until no other could do better.

A group is one binary for each option. But where its options are equal steps in cost and in every
row, it is one general integer, on which a solver branches and cuts far better.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.knapsack.lagrangian import option_bounds
from bimaint.solvers.algorithms.knapsack.pareto import pareto_filter
from bimaint.solvers.algorithms.knapsack.problem import Knapsack, Solution, capped, equal_steps
from bimaint.solvers.algorithms.propagation import LinearRows, propagate
from bimaint.solvers.backends.milp import Milp, auxiliary, solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import ROUNDING, SOLVER_FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices, Mask

_COST_SIZE = 1e4
"""Costs are scaled to this size, far above the solvers' tolerances."""
_ROW_BITS = 10
"""A row's largest entry is scaled to lie between 1 and 2 to this power."""
_ZOOM, _ZOOM_WITH_COLUMNS = 0.1, 0.01
"""A problem is solved again once the costs that are left are below this share of those it had."""
_MAX_EXCLUDED = 100
_LONG_LIST, _FEW_LISTED = 16, 200
_FIRST_PER_LIST, _GROWTH = 4, 3


def solve_as_milp(
    knapsack: Knapsack, run: Run, cutoff: float = math.inf, gap: float = 0.0
) -> Solution:
    """The best selection, if one costs at most `cutoff`; or one within an absolute `gap` of it."""
    is_long = (knapsack.sizes > _LONG_LIST) & ~equal_steps(knapsack, knapsack.table)
    if knapsack.sizes[is_long].sum() <= _FEW_LISTED:
        return _solve(knapsack, run, cutoff, gap)
    table = knapsack.table
    lists = np.split(np.arange(len(knapsack.cost)), knapsack.starts[1:-1])
    for group in np.flatnonzero(is_long):
        if not run.stopped:
            own = lists[group]
            lists[group] = np.sort(own[pareto_filter(table[:, own], table[:0, own])])
    options = np.concatenate(lists)
    found = _thinned(knapsack.only(options), is_long, run, cutoff, gap)
    return replace(found, selection=None if found.selection is None else options[found.selection])


def _thinned(knapsack: Knapsack, is_long: Mask, run: Run, cutoff: float, gap: float) -> Solution:
    """Solve with ever more of the long lists' options, in the order of their bounds."""
    bounds = option_bounds(knapsack, _ScaledKnapsack(knapsack).prices(run))
    listed, least = is_long[knapsack.group], float(bounds.min())
    horizons = np.sort(bounds[listed])
    best, count = Solution(bound=cutoff), _FIRST_PER_LIST * int(is_long.sum()) + len(knapsack.limit)
    while True:
        is_last = 2 * count >= np.searchsorted(horizons, cutoff, side="right")
        horizon = cutoff if is_last else horizons[count]
        is_open = bounds <= np.where(listed, horizon, cutoff)
        options = np.flatnonzero(is_open)
        part = knapsack.only(options)
        if knapsack.grain and part.sizes.all():
            # Few options may leave no plan at all, which the solver sees far sooner with this row.
            part = capped(part, part.cost, cutoff)
        found = _solve(part, run, cutoff, gap)
        if found.selection is not None:
            best = replace(found, selection=options[found.selection], bound=found.cost)
            cutoff = knapsack.better_than(found.cost)
        beyond = float(bounds[~is_open].min(initial=math.inf))
        if found.finished and (is_last or beyond > cutoff):
            return replace(best, finished=True)
        least = max(least, min(beyond, best.bound if found.finished else found.bound))
        if is_last or run.stopped or best.cost - least <= gap:
            return replace(best, bound=min(least, best.bound), finished=False)
        count *= _GROWTH


def _solve(knapsack: Knapsack, run: Run, cutoff: float, gap: float) -> Solution:
    """Ask the solver until its answer holds on the true rows and was found on its own scale."""
    best, excluded = Solution(bound=cutoff), list[Indices]()
    zoom = _ZOOM if knapsack.columns.integer.all() else _ZOOM_WITH_COLUMNS
    solved_size, noise = math.inf, SOLVER_FEASIBILITY
    if knapsack.columns.partial_sums:  # The problem is one of integers, and is owed their digits.
        zoom, noise = _ZOOM, _ZOOM * SOLVER_FEASIBILITY
    while knapsack.sizes.all():
        part, options = _within(knapsack, cutoff)
        if not part.sizes.all():
            break
        program = _ScaledKnapsack(part)
        spread = cutoff - program.least
        if spread < 0 or max(spread, program.size) > zoom * solved_size:
            break
        found = program.solve(run, gap, [np.flatnonzero(np.isin(options, s)) for s in excluded])
        bound = max(found.bound - SOLVER_ZERO * program.size, program.least)
        if bound == math.inf or bound > cutoff:
            break
        if found.selection is not None:
            true = _checked(knapsack, options[found.selection], found.column_values, run)
            if true.cost <= cutoff and true.selection is not None:
                best, cutoff = replace(true, bound=true.cost), knapsack.better_than(true.cost)
            if knapsack.better_than(true.cost) > found.cost + noise * program.size:
                excluded.append(options[found.selection])
            else:
                solved_size = program.size
        is_near = gap > SOLVER_ZERO * solved_size and found.bound < best.cost
        if not found.finished or is_near or run.stopped or len(excluded) > _MAX_EXCLUDED:
            return replace(best, bound=min(bound, best.bound), finished=False)
    return replace(best, finished=True)


def _checked(knapsack: Knapsack, selection: Indices, values: Floats, run: Run) -> Solution:
    """If the columns break a row, solve for them alone, on the scale of what is left of it."""
    if not knapsack.fits(selection, values):
        found = _ScaledKnapsack(_within(knapsack.only(selection), math.inf)[0]).solve(run)
        if found.selection is None:
            return Solution()
        values = found.column_values
    return knapsack.solution(selection, values)


class _ScaledKnapsack:
    """A knapsack problem as a solver gets it. A column is origin + unit × the solver's."""

    def __init__(self, knapsack: Knapsack) -> None:
        self.part = part = knapsack.normalised()
        columns, priced = part.columns, part.columns.cost != 0
        cheapest = np.where(columns.cost > 0, columns.lower, columns.upper)
        self.least = float(part.least(part.cost).sum() + columns.cost[priced] @ cheapest[priced])
        """No selection costs less."""
        self.origin = np.clip(0.0, columns.lower, columns.upper)
        shifts = columns.usage * self.origin
        self.limit = part.limit - shifts.sum(axis=1) + ROUNDING * np.abs(shifts).sum(axis=1)
        # A continuous column's unit is what it takes to outweigh the options in each of its rows.
        reach = part.usage.max(axis=1, initial=0.0)
        reach = np.where(reach > 0, reach, np.abs(self.limit))
        weights = np.where(columns.usage != 0, np.abs(columns.usage), math.inf)
        unit = (reach[:, None] / weights).max(axis=0, initial=0.0)
        sums = unit[len(unit) - columns.partial_sums :]
        sums[:] = sums.max(initial=0.0)
        unit[columns.integer | (unit == 0)] = 1.0
        self.unit = np.minimum(unit, columns.upper - columns.lower)
        self.size = float(
            np.abs(np.r_[part.excess(part.cost), columns.cost * self.unit]).max(initial=0.0)
        )
        """The largest cost that the solver will be given."""

    def prices(self, run: Run) -> Floats:
        """Return the rows' prices in the linear relaxation, or zeros if it has no optimum."""
        options, scale = np.arange(len(self.part.cost)), _COST_SIZE / (self.size or _COST_SIZE)
        milp, shrink = self._milp(options, options < 0, options[:0], ())
        relaxed = replace(milp, cost=scale * milp.cost, integer=np.zeros_like(milp.integer))
        duals = solve_milp(relaxed, auxiliary(run), careful=True).row_duals
        if duals is None:
            return np.zeros_like(shrink)
        # Slightly lower prices keep a column without a bound from seeming to pay.
        return np.maximum(-duals[len(self.part.sizes) :], 0.0) * shrink / scale * (1 - SOLVER_ZERO)

    def solve(self, run: Run, gap: float = 0.0, cuts: Sequence[Indices] = ()) -> Solution:
        """Find an answer that may break the rows by a tolerance, but has not all of any cut."""
        part, scale = self.part, _COST_SIZE / (self.size or _COST_SIZE)
        if part.grain:
            scale = max(scale, 1.0)
        even = equal_steps(part, part.table) & (not cuts)
        # An even group's column is that of its second option, and counts its steps.
        position = np.arange(len(part.cost)) - part.starts[part.group]
        variables = np.flatnonzero(~even[part.group] | (position == 1))
        firsts = part.starts[:-1][even]
        milp, _ = self._milp(variables, even[part.group[variables]], firsts, cuts)
        base = part.least(part.cost)[~even].sum() + part.cost[firsts].sum()
        found = solve_milp(
            replace(milp, cost=scale * milp.cost),
            run,
            gap=max(gap * scale, SOLVER_ZERO * _COST_SIZE / 10),
            feasibility=SOLVER_ZERO,
        )
        if found.verdict == "infeasible":
            return Solution(bound=math.inf, finished=True)
        bound = float(base + part.columns.cost @ self.origin + found.bound / scale)
        if found.x is None:
            return Solution(bound=bound)
        taken = np.zeros(len(part.cost))
        taken[variables], values = np.split(found.x, [len(variables)])
        steps = part.most(taken).astype(np.intp)
        selection = np.where(even, part.starts[:-1] + steps, part.argmin(-taken))
        values = np.clip(self.origin + self.unit * values, part.columns.lower, part.columns.upper)
        solution = part.solution(selection, values)
        return replace(solution, bound=bound, finished=found.verdict == "optimal")

    def _milp(
        self, variables: Indices, counts: Mask, firsts: Indices, cuts: Sequence[Indices]
    ) -> tuple[Milp, Floats]:
        """Return the program, and the factor by which it scales each row.

        `counts` marks the variables that count steps from the options `firsts`.
        """
        part, columns = self.part, self.part.columns
        table = np.vstack([part.usage, part.excess(part.cost)])
        own = table[:, variables]
        own[:, counts] -= table[:, firsts]
        table = np.hstack([own, np.vstack([columns.usage, columns.cost]) * self.unit])
        group, divisor = part.group[variables], np.where(self.unit > 0, self.unit, 1.0)
        lower = np.r_[np.zeros(len(group)), (columns.lower - self.origin) / divisor]
        upper = np.r_[
            np.where(counts, part.sizes[group] - 1, 1), (columns.upper - self.origin) / divisor
        ]

        matrix, limit = table[:-1], self.limit - part.usage[:, firsts].sum(axis=1)
        largest = np.abs(matrix).max(axis=1, initial=0.0)
        bits = np.frexp(np.where(largest > 0, largest, limit))[1]
        shrink = 2.0 ** (np.clip(bits, 1, _ROW_BITS) - bits)
        # Large integer rows get half a unit of slack, lest round-off cut off a tight plan.
        limit[~columns.usage.any(axis=1) & (shrink < 1)] += 0.5
        row, column = np.nonzero(matrix)
        value = matrix[row, column] * shrink[row]
        tiny = np.abs(value) < SOLVER_FEASIBILITY
        least = value * np.where(value > 0, lower[column], upper[column])
        limit = limit * shrink - np.bincount(row[tiny], least[tiny], len(limit))

        # Before the rows comes one for each group of binaries, and after them one for each cut.
        binaries = np.flatnonzero(~counts)
        groups, one_each = np.unique(group[binaries], return_inverse=True)
        cut_rows = len(limit) + np.repeat(np.arange(len(cuts)), [len(cut) for cut in cuts])
        milp = Milp(
            cost=table[-1],
            lower=lower,
            upper=upper,
            integer=np.r_[np.ones(len(group), dtype=bool), columns.integer],
            entry_row=np.r_[one_each, len(groups) + np.r_[row[~tiny], cut_rows]],
            entry_column=np.concatenate([binaries, column[~tiny], *cuts]),
            entry_value=np.r_[np.ones(len(binaries)), value[~tiny], np.ones(len(cut_rows))],
            row_lower=np.repeat([1.0, -math.inf], [len(groups), len(limit) + len(cuts)]),
            row_upper=np.r_[np.ones(len(groups)), limit, np.full(len(cuts), len(groups) - 1)],
        )
        return milp, shrink


def _within(knapsack: Knapsack, cutoff: float) -> tuple[Knapsack, Indices]:
    """The part that the cutoff and the rows with columns leave, and its options."""
    columns, count = knapsack.columns, len(knapsack.columns)
    linked = knapsack.only_rows(np.flatnonzero(columns.usage.any(axis=1)))
    table = np.vstack([linked.usage, knapsack.cost])
    least, most = knapsack.least(table).sum(axis=1), knapsack.most(table).sum(axis=1)
    # The options' total in each row is one more column of it.
    matrix = np.hstack([np.vstack([linked.columns.usage, columns.cost]), np.eye(len(table))])
    (row, column), limit = np.nonzero(matrix), np.r_[linked.limit, cutoff]
    lower, upper = propagate(
        LinearRows(row, column, matrix[row, column], np.full(len(limit), -math.inf), limit),
        np.r_[columns.lower, least],
        np.r_[columns.upper, most],
        np.r_[columns.integer, np.zeros(len(table), dtype=bool)],
    )
    slack = np.where(upper[count:] < most, upper[count:] - least, math.inf)
    options = np.flatnonzero(np.all(knapsack.excess(table) <= slack[:, None], axis=0))
    columns = replace(columns, lower=lower[:count], upper=upper[:count])
    return replace(knapsack.only(options), columns=columns), options
