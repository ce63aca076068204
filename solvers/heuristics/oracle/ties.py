"""The leader's best or worst among its followers' best replies, by linear programs.

The leader's functions need only be linear on the set of best replies. A price times a quantity
nearly always is, and so is any function of a reply or of a total that is unique.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bimaint.solvers.algorithms.propagation import LinearRows
from bimaint.solvers.backends.highs_warm import WarmProgram
from bimaint.solvers.backends.milp import Milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FEASIBILITY, SOLVER_FEASIBILITY, SUM_NOISE
from bimaint.solvers.base.types import Floats, Mask
from bimaint.solvers.heuristics.oracle.expansion import Expansion, activities, program_of, totals
from bimaint.solvers.heuristics.oracle.followers import Followers, Unsettled, minimise
from bimaint.solvers.heuristics.oracle.parts import Part


class Response(NamedTuple):
    cost: float
    """The leader's objective, negated if it maximises."""
    point: Point
    outputs: tuple[float, ...] = ()
    """Each of a part's outputs at its own least, or for a pessimist at its greatest."""


class TieBreaker:
    """Solves a part on arrays. It raises `Unsettled` where that cannot be done."""

    def __init__(self, part: Part, run: Run) -> None:
        form, self._run = part.form, run
        self.followers, self._form, varies = Followers(form), form, ~part.is_chosen
        self._is_own = varies & (form.level == 0)
        self.cost = Expansion([form.objective], form.symbols, varies)
        self._rows = Expansion(form.rows_of(0), form.symbols, varies)
        self._outputs = Expansion(list(part.outputs.values()), form.symbols, varies)
        self._curved = [e for e in (self.cost, self._rows, self._outputs) if not e.is_affine]
        self._has_only_a_cost = (
            not (part.outputs or form.rows_of(0) or form.prices or self._is_own.any())
            and self.cost.is_affine
            and self.followers.costs.is_affine
        )
        self._among_replies, self._with_rows = WarmProgram(), WarmProgram()

    def restart(self) -> None:
        followers = self.followers
        for warm in followers.warm, followers.relaxed, self._among_replies, self._with_rows:
            warm.basis = None

    def rates(self, points: Floats) -> Floats | None:
        """If the leader's cost is a sum of multiples of the followers' costs, return those."""
        if not self._has_only_a_cost:
            return None
        mine, theirs = self.cost.gradient(points), self.followers.costs.gradient(points)
        level, count = self._form.level, len(self._form.objectives)
        rates = totals(level, mine * theirs, count) / (totals(level, theirs**2, count) + 1e-300)
        is_parallel = abs(mine - rates[..., level] * theirs) <= SUM_NOISE * abs(mine)
        return rates if is_parallel.all() else None

    def solve(self, point: Point) -> Response | None:
        """Return None if a follower has no best reply, or the leader's rows cannot hold."""
        form, followers, run = self._form, self.followers, self._run
        point = np.where(self._is_own, np.clip(1.0, form.lower, form.upper), point)
        if (solved := followers.solve(point, run)) is None:
            return None
        if self.rates(best := solved[0]) is not None:
            return self._completion(best, ())
        x, lower, upper, systems = followers.face(*solved)
        extra = 0, len(x) - len(point)
        replies = program_of(lower, upper, np.pad(followers.integer, extra), *systems)
        rows, outputs = self._rows.linearised(x), self._outputs.linearised(x)
        moves = self._moving(replies, x, [outputs, rows] if run.pessimistic else [outputs])
        cost, is_own = self.cost.gradient(x), np.pad(self._is_own, extra)
        extremes, falls, first = self._outputs.values(x), np.ones(len(outputs.lower)), x
        if run.pessimistic:
            # Each row must hold for every best reply, so each side is tightened by its own worst.
            extremes += self._changes(replies, x, moves, outputs, -falls)
            sides = (1, rows.lower), (-1, rows.upper)
            reach = [self._changes(replies, x, moves, rows, s * np.isfinite(e)) for s, e in sides]
            x, moves = self._least(replies, -cost), is_own
            limits = np.array([rows.lower, rows.upper]) - reach + activities(rows, x - first)
            rows, systems, lower, upper = LinearRows(*rows[:3], *limits), [], x.copy(), x.copy()
        lower[is_own], upper[is_own] = form.lower[self._is_own], form.upper[self._is_own]
        program = program_of(lower, upper, np.pad(form.integer, extra), *systems, rows)
        found = minimise(self._with_rows, program, cost, run)
        if found.verdict == "infeasible" and form.rows_of(0):
            return None
        if found.x is None or not followers.are_best(x := found.x[: len(point)], best):
            raise Unsettled
        extremes += self._changes(program, first, moves | is_own, outputs, falls, self._with_rows)
        return self._completion(x, tuple(extremes))

    def _completion(self, x: Point, outputs: tuple[float, ...]) -> Response:
        cost = self.cost.values(x).item()
        if not math.isfinite(cost + sum(outputs)):
            raise Unsettled
        return Response(cost, np.clip(x, self._form.lower, self._form.upper) + 0.0, outputs)

    def _least(self, replies: Milp, cost: Floats, warm: WarmProgram | None = None) -> Floats:
        if (x := minimise(warm or self._among_replies, replies, cost, self._run).x) is None:
            raise Unsettled
        return x

    def _moving(self, replies: Milp, x: Floats, wanted: list[LinearRows]) -> Mask:
        """Tell which columns may differ between best replies, and check that no curvature is met.

        If a random sum of linear functions is the same at both of its extremes, each is constant.
        """
        near = x + np.outer([-1, 1], 1 + abs(x))
        if not self.followers.is_discrete:
            box = np.clip(near, replies.lower, replies.upper)
            replies = replace(replies, lower=box[0], upper=box[1])
        is_open, random = np.zeros(len(x), dtype=bool), np.random.default_rng(0)
        held = [*(system.columns for system in wanted), *(e.hessian.columns for e in self._curved)]
        is_open[np.hstack(held)] = True
        moves = replies.lower < replies.upper
        is_open &= moves
        moves &= ~is_open

        def reach(cost: Floats) -> Floats:
            return np.array([self._least(replies, sign * cost) - x for sign in (1, -1)])

        while is_open.any():
            distances = abs(reach(is_open * random.uniform(1, 2, len(x))))
            if not (differs := is_open & (distances > FEASIBILITY * (1 + abs(x))).any(0)).any():
                break
            moves |= differs
            is_open &= ~differs

        # The slopes at any other point must make no difference in any direction that is open.
        form, count = self._form, len(self._is_own)
        may_change, other = moves[:count] | self._is_own, x[:count]
        for expansion in self._curved:
            box, slopes = np.clip(near[:, :count], form.lower, form.upper), expansion.jacobian
            change = slopes.at(np.where(may_change, random.uniform(*box), other)) - slopes.at(other)
            change *= random.uniform(1, 2, slopes.rows.max() + 1)[slopes.rows]
            cost = totals(slopes.columns, change * may_change[slopes.columns], len(x))
            if cost[:count][self._is_own].any() or (
                cost.any() and abs(reach(cost) @ cost).max() > SOLVER_FEASIBILITY * abs(cost).sum()
            ):
                raise Unsettled
        return moves

    def _changes(
        self,
        replies: Milp,
        x: Floats,
        moves: Mask,
        system: LinearRows,
        signs: Floats,
        warm: WarmProgram | None = None,
    ) -> Floats:
        """Return how far each row can fall from x (sign 1) or rise (−1) among the best replies."""
        changes = np.zeros(len(signs))
        for row in np.unique(system.rows[moves[system.columns] & (signs[system.rows] != 0)]):
            cost = totals(system.columns, system.values * (system.rows == row), len(x))
            reached = self._least(replies, signs[row] * cost, warm)
            if not self.followers.are_best(reached[: len(self._is_own)], x[: len(self._is_own)]):
                raise Unsettled
            changes[row] = cost @ (reached - x)
        return changes
