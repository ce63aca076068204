"""A problem in tabulated form, and the way back from a selection of options to a point."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import Columns, Knapsack, Solution
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import (
    EXACT_GAP,
    NEAR_ZERO,
    NONLINEAR_GAP,
    ROUNDING,
    SOLVER_ZERO,
)
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.form.probability import probability_of
from bimaint.solvers.form.rows import Objective
from bimaint.solvers.tabulated.allowances import Allowance
from bimaint.solvers.tabulated.options import Options
from bimaint.solvers.tabulated.rows import RowBuilder

if TYPE_CHECKING:
    from bimaint.solvers.tabulated.nonseparable.model import OuterModel
    from bimaint.solvers.tabulated.tabulation import Tabulation

_MAX_ENTRIES = 50_000_000
_UNDERFLOW = 700


class Tables:
    """Every level's options, rows and goal. `knapsack` ignores the followers' goals.

    With an `outer` model, that holds the goals and the rows that are not separable.
    """

    def __init__(
        self, tabulation: "Tabulation", options: Options, outer: "OuterModel | None" = None
    ) -> None:
        self.tabulation, self.options, self.outer = tabulation, options, outer
        self.form = form = options.form
        self.columns = columns = tabulation.domains.untabulated
        if len(options.rows) * options.count > _MAX_ENTRIES:
            raise Declined(f"{len(options.rows):,} constraints each join several tables: too many")

        builder = RowBuilder(options, columns)
        self.goals = [] if outer else list(map(builder.goal, form.objectives))
        separable = filter(options.is_separable, options.rows)
        self._rows = rows = [side for row in separable for side in builder.rows(row)]
        self.rows = [each.row for each in rows]
        """The form's row that each of the knapsack's stands for."""
        self.row_level = np.array([row.level for row in self.rows], dtype=np.intp)
        self.group_level = np.array([group.level for group in options.groups], dtype=np.intp)
        self.knapsack = Knapsack(
            starts=options.starts,
            cost=self.goals[0].cost if self.goals else np.zeros(options.count),
            usage=np.reshape([row.usage for row in rows], (len(rows), options.count)),
            limit=np.array([row.limit for row in rows], dtype=float),
            grain=self.goals[0].grain if self.goals else 0.0,
            columns=Columns(
                cost=self.goals[0].column_cost if self.goals else np.zeros(len(columns)),
                usage=np.reshape([row.column_usage for row in rows], (len(rows), len(columns))),
                lower=form.lower[columns],
                upper=form.upper[columns],
                integer=form.integer[columns],
            ),
        )

    @cached_property
    def option_level(self) -> Indices:
        return np.repeat(self.group_level, self.knapsack.sizes)

    @cached_property
    def is_allowance(self) -> Mask:
        return np.array([isinstance(row, Allowance) for row in self.rows], dtype=bool)

    @cached_property
    def cost_limits(self) -> dict[int, float]:
        """For each of the leader's rows that only limits its own cost, the most that it allows."""
        goal, limits = self.goals[0], {}
        for number, each in enumerate(self._rows):
            if each.row.level or each.column_usage.any() or goal.column_cost.any():
                continue
            usage, limit = each.unrounded or (each.usage, each.limit)
            fails = goal.cost >= goal.dead
            if np.where(fails, usage > limit, usage == goal.cost).all():
                limits[number] = min(limit, math.nextafter(goal.dead, -1)) if fails.any() else limit
        return limits

    def numbered(self, levels: list[int]) -> Indices:
        """Number each option's values of these levels' columns, from the start of its group."""
        is_own = np.isin(self.form.level, levels)
        parts = (g.options * is_own[g.columns] for g in self.options.groups)
        numbers = [np.unique(part, axis=0, return_inverse=True)[1] for part in parts]
        return np.concatenate(numbers) + self.knapsack.starts[self.knapsack.group]

    def point(self, selection: Indices, column_values: Floats) -> Point:
        """Return the point of the form that was tabulated."""
        point = np.zeros(len(self.form.symbols))
        offsets = (selection - self.knapsack.starts[:-1]).tolist()
        groups = self.options.groups
        columns = [column for group in groups for column in group.columns]
        values = [group.options[offset] for group, offset in zip(groups, offsets, strict=True)]
        point[columns] = np.concatenate([np.empty(0), *values])
        point[self.columns] = column_values
        return self.tabulation.postsolve(point)

    def outcome(self, solution: Solution, run: Run, message: str = "") -> Outcome:
        """State an answer to `knapsack`, or to the bilevel problem over it, in the form's terms."""
        solver = run.solver or "highs"
        if solution.finished and solution.selection is None:
            return Outcome(proved="infeasible", solver=solver)
        goal, objective = self.goals[0], self.tabulation.objective
        found = Outcome(try_next=True)
        if solution.bound > -math.inf:
            found = bounded_by(objective, goal.pieces(solution.bound), goal.lost_digits)
            if goal.product and goal.sign < 0 and (found.hazard_bound or 0.0) > _UNDERFLOW:
                # A reliability may underflow where its hazard does not.
                found = replace(found, hazard_bound=goal.value(solution.bound))
        point, size = None, abs(goal.product.offset) if goal.product else goal.size
        if solution.selection is not None:
            point = self.point(solution.selection, solution.column_values)
            size += float(np.abs(goal.column_cost * solution.column_values).sum()) / goal.scale
        return replace(
            found,
            point=point,
            tolerance=SOLVER_ZERO if self.knapsack.columns.integer.all() else NONLINEAR_GAP,
            unit=NEAR_ZERO * size,
            solver=solver,
            message=message or found.message,
        )

    def check_followers_are_separate(self) -> None:
        """Raise `Declined` if a follower depends on other levels in more than its rows' slack."""
        for level in self.form.followers:
            foreign = self.option_level != level
            goal = self.goals[level]
            # A factor of 0 that another level chooses leaves this follower indifferent.
            if np.any(goal.cost[foreign] >= goal.dead) and goal.dead > 0:
                raise Declined(f"other levels can turn {goal.name} to 0")
            rivals = foreign & (self.option_level > 0)
            for row in np.flatnonzero(self.row_level == level):
                if self.knapsack.usage[row, rivals].any():
                    raise Declined(f"{self.rows[row].name} holds the variables of two followers")


def bounded_by(objective: Objective, pieces: list[float], lost_digits: float) -> Outcome:
    """Return the outcome whose bound is the sum of `pieces`, with its hazard if it has one."""
    bound, probability, hazard = exact_sum(pieces), probability_of(objective), None
    if probability is not None:
        hazard = probability.hazard_at(*pieces)
        if hazard == math.inf and (bound - probability.offset) / probability.scale < 0:
            hazard = None  # It only looks like a probability, as a cost plus an expected loss does.
        elif abs(bound) < ROUNDING * sum(map(abs, pieces)) and probability.offset == 0:
            hazard = None  # It is 0 but for round-off, which would pass for a finite hazard.
    if hazard is None or lost_digits <= EXACT_GAP * abs(hazard):
        return Outcome(bound=bound, hazard_bound=hazard)
    message = "the objective's terms cancel: write it as products and complements of products"
    if hazard < lost_digits and objective.owner != "leader":
        return Outcome(bound=bound, hazard_bound=0.0)  # A follower's replies tie within round-off.
    if hazard < lost_digits:  # A plan may reach 1 by round-off, and so meet any bound.
        return Outcome(message=message)
    return Outcome(bound=bound, hazard_bound=hazard - lost_digits, message=message)
