"""A problem in tabulated form, and the way back from a selection of options to its variables."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bimaint.solvers.algorithms.knapsack.problem import Columns, Knapsack, Solution
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import Point, Problem
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import NONLINEAR_GAP, ROUNDING, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.form.decomposition import exact_sum
from bimaint.solvers.form.evaluation import evaluate_at
from bimaint.solvers.form.probability import probability_form, series_reliability
from bimaint.solvers.tabulated.allowances import Allowance
from bimaint.solvers.tabulated.domains import Domains
from bimaint.solvers.tabulated.options import Options
from bimaint.solvers.tabulated.round_off import allowing_for_cancellation
from bimaint.solvers.tabulated.rows import RowBuilder

if TYPE_CHECKING:
    from bimaint.solvers.tabulated.nonseparable.model import OuterModel

NEAR_ZERO = 1e-4
"""An objective that cancels to less than this share of its terms is compared on that scale."""
_MAX_ENTRIES = 50_000_000


class Tables:
    """Every level's options, rows and goal. `knapsack` ignores the followers' goals.

    With an `outer` model, that holds the goals and the rows that are not separable.
    """

    def __init__(
        self,
        options: Options,
        domains: Domains,
        columns: list[int],
        allowances: list[Allowance],
        outer: "OuterModel | None" = None,
    ) -> None:
        self.options, self.domains, self.columns = options, domains, columns
        self.allowances, self.outer = allowances, outer
        self.problem = problem = options.model.problem
        if len(options.rows) * options.count > _MAX_ENTRIES:
            raise Declined(f"{len(options.rows):,} constraints each join several tables: too many")

        builder = RowBuilder(options, domains, columns)
        self.goals = [
            builder.goal(objective, level.sense)
            for objective, level in zip(options.model.objectives, problem.levels, strict=True)
            if outer is None
        ]
        separable = filter(options.is_separable, options.rows)
        rows = [row for function in separable for row in builder.rows(function)]
        self.row_functions = [row.function for row in rows]
        self.row_level = np.array([row.function.level for row in rows], dtype=np.intp)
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
                lower=np.array([domains.lower[place] for place in columns], dtype=float),
                upper=np.array([domains.upper[place] for place in columns], dtype=float),
                integer=np.array([problem.variables[p].is_integer() for p in columns], dtype=bool),
            ),
        )

    @cached_property
    def option_level(self) -> Indices:
        return np.repeat(self.group_level, self.knapsack.sizes)

    @cached_property
    def is_allowance(self) -> Mask:
        return np.array([function.is_allowance for function in self.row_functions], dtype=bool)

    def point(self, selection: Indices, column_values: Floats) -> Point:
        point = np.zeros(len(self.problem.variables))
        offsets = (selection - self.knapsack.starts[:-1]).tolist()
        groups = self.options.groups
        places = [place for group in groups for place in group.places]
        values = [group.options[offset] for group, offset in zip(groups, offsets, strict=True)]
        point[places] = np.concatenate([np.empty(0), *values])
        point[self.columns] = column_values
        return completed(point, self.domains, self.allowances)

    def outcome(self, solution: Solution, run: Run, message: str = "") -> Outcome:
        """An answer to `knapsack`, or to the bilevel problem over them, in the model's terms."""
        solver = run.solver or "highs"
        if solution.finished and solution.selection is None:
            return Outcome(proved="infeasible", solver=solver)
        goal, point = self.goals[0], None
        if solution.selection is not None:
            point = self.point(solution.selection, solution.column_values)
        bound = hazard = None
        if solution.bound > -math.inf:
            pieces = goal.pieces(solution.bound)
            bound, hazard = exact_sum(pieces), hazard_at(self.problem, pieces)
            if goal.function.product and series_reliability(self.problem.leader) is not None:
                hazard = goal.value(solution.bound)
        continuous = bool(np.any(~self.knapsack.columns.integer))
        found = Outcome(
            point=point,
            bound=bound,
            hazard_bound=hazard,
            tolerance=NONLINEAR_GAP if continuous else SOLVER_ZERO,
            unit=self._unit(continuous),
            solver=solver,
            message=message,
            try_next=solution.bound == -math.inf,
        )
        return allowing_for_cancellation(self.problem, found)

    def _unit(self, continuous: bool) -> float:
        goal = self.goals[0]
        if goal.function.product:
            return NEAR_ZERO * abs(goal.function.constants[0])
        slope = float(np.abs(goal.column_cost).max(initial=0.0)) / goal.scale
        return max(NEAR_ZERO * goal.size, slope if continuous else 0.0)

    def check_followers_are_separate(self) -> None:
        """Raises `Declined` if a follower depends on other levels in more than its rows' room."""
        for level in range(1, len(self.goals)):
            foreign = self.option_level != level
            goal = self.goals[level]
            # A factor of 0 that another level chooses leaves this follower indifferent.
            if np.any(goal.cost[foreign] >= goal.dead) and goal.dead > 0:
                raise Declined(f"other levels can turn {goal.function.name} to 0")
            rivals = foreign & (self.option_level > 0)
            for row in np.flatnonzero(self.row_level == level):
                if self.knapsack.usage[row, rivals].any():
                    name = self.row_functions[row].name
                    raise Declined(f"{name} holds the variables of two followers")


def completed(point: Point, domains: Domains, allowances: list[Allowance]) -> Point:
    """The point with its implied integers in their own units, and with its allowances."""
    for place, step in domains.steps.items():
        point[place] *= step
    for allowance in allowances:
        usage = (weight * point[place] for weight, place in allowance.linear)
        values = evaluate_at([domains.model.terms[n] for _, n in allowance.terms], point)[0]
        terms = (w * x for (w, _), x in zip(allowance.terms, values.tolist(), strict=True))
        point[allowance.place] = math.fsum([allowance.constant, *usage, *terms])
    return point


def hazard_at(problem: Problem, pieces: list[float]) -> float | None:
    """−log R where the leader's objective is the sum of `pieces`, if it is a probability R."""
    form = probability_form(problem.leader)
    if form is None:
        return None
    excess = exact_sum([-form.offset, *pieces]) / form.scale
    if form.logarithmic:
        return -excess
    if excess <= 0:
        return math.inf if excess == 0 else None
    if excess < 0.5:
        return -math.log(excess)
    best = [form.offset, form.scale]
    # The form's offset may itself be a rounded sum of the objective's constant and its scale.
    if (
        sum(best)
        and pieces[1:]
        and abs(exact_sum([*best, -pieces[0]])) <= ROUNDING * abs(form.offset)
    ):
        best = pieces[:1]
    return -math.log1p(-exact_sum([*best, *(-piece for piece in pieces)]) / form.scale)
