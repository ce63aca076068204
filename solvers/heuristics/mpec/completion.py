"""Round a local solver's points, put in the followers' replies, and offer them to the pool."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bimaint.errors import SolverError
from bimaint.solvers.backends.patience import briefly
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import INTEGRALITY, SOLVER_ZERO
from bimaint.solvers.base.types import Floats
from bimaint.solvers.certificate.optimality_gap import Gap, current_value, gap_of
from bimaint.solvers.form.model import Form
from bimaint.solvers.heuristics.mpec.model import value_or_nan

_NEARLY_INTEGER = 1e-4
"""An interior point method stops this far short of an integer."""
_MOST_TO_GIVE_BACK = 100


def solve_high_point(form: Form, run: Run) -> Outcome:
    """Give the relaxation without complementarities one turn. The search can do without it."""
    relaxation = replace(form.high_point_relaxation(), complementarities=[])
    try:
        return replace(briefly(run), brief=True).solve_alone(relaxation)
    except SolverError:
        return Outcome()


class Completion:
    def __init__(self, form: Form, run: Run) -> None:
        self._form, self._run = form, run.quietly()
        self.proof = Outcome()
        """The bound, if any, at which the search may stop."""
        self.leader_integers: list[int] = np.flatnonzero(form.integer & (form.level == 0)).tolist()
        self.integer_replies = bool(form.integer[form.level > 0].any())
        self._seen: set[tuple[str, bytes]] = set()
        self.best = run.start
        """The pool's best certified point."""
        self.improved = False
        """Whether that point came from here."""
        self.proved = False
        """Whether it meets the bound."""

    def rough_cost(self, point: Point) -> float:
        """Return the leader's cost in plain floats, which is many times quicker than exactly."""
        goal = self._form.objective
        with self._form.symbols.at(point):
            return goal.sense * value_or_nan(goal.expression)

    def is_worse(self, point: Point) -> bool:
        """Tell whether the point costs clearly more than the best."""
        if self.best is None:
            return False
        least = self.rough_cost(self.best)
        return self.rough_cost(point) > least + SOLVER_ZERO * abs(least)

    def offer(self, point: Point) -> None:
        """Try the leader's part of the point, with the followers' part as it is and solved anew."""
        form = self._form
        point = self._rounded(point, np.round(point))
        # The pool puts in the true replies too, but only if the point looks best as it is.
        replies_matter = self.integer_replies and not form.leader_ignores_replies
        if replies_matter and self.is_new("choice", point[form.level == 0]):
            self._submit(self._with_replies(point))
        self._submit(point)

    def roundings(self, point: Point) -> Iterator[Point]:
        """Yield the integer points next to one: rounded down, best, to the nearest and up."""
        form = self._form
        down, up = np.floor(point + _NEARLY_INTEGER), np.ceil(point - _NEARLY_INTEGER)
        yield self._rounded(point, down)
        if np.array_equal(down[form.integer], up[form.integer]):
            return
        # With real columns the cell is as hard as the whole, so it is only a last resort.
        is_easy = self.integer_replies or form.integer.all()
        if (is_easy or self.best is None) and self.is_new("cell", (down + up)[form.integer]):
            # Replies that do not matter to the leader are left free to make way.
            chosen = (
                form.integer & (form.level == 0) if form.leader_ignores_replies else form.integer
            )
            cell = form.with_bounds(
                np.where(chosen, down, form.lower), np.where(chosen, up, form.upper)
            )
            if (best := solve_high_point(cell, self._run).point) is not None:
                yield best
        yield self._rounded(point, np.round(point))
        yield self._rounded(point, up)

    def neighbours(self, point: Point) -> Iterator[Point]:
        """Yield the points with one of the leader's integers lower by 1, one higher, or both."""
        downs = [[], *([c] for c in self.leader_integers if point[c] > self._form.lower[c])]
        ups = [[], *([c] for c in self.leader_integers if point[c] < self._form.upper[c])]
        for move in np.random.default_rng(len(self._seen)).permutation(len(downs) * len(ups)):
            neighbour = point.copy()
            neighbour[downs[move // len(ups)]] -= 1
            neighbour[ups[move % len(ups)]] += 1
            yield neighbour

    def give_back(self) -> None:
        """Lower each integer that is worth nothing to the leader, if no follower loses by it."""
        best, form = self.best, self._form
        if best is None or not (form.followers and form.leader_ignores_replies):
            return
        if len(self.leader_integers) > _MOST_TO_GIVE_BACK:
            return
        point, cost = best.copy(), self._cost(best)
        for column in self.leader_integers:
            while not self._run.stopped and -math.inf < form.lower[column] < point[column]:
                point[column] -= 1
                if not self._cost(point) <= cost:
                    point[column] += 1
                    break
        if not np.array_equal(point, best):
            plan = self._with_replies(point)
            if all(self._cost(plan, level) <= self._cost(best, level) for level in form.followers):
                self.best = self._run.submit(plan)

    def _submit(self, point: Point) -> None:
        """A certificate is dear, so the point must be new and gain more than noise."""
        if self.is_worse(point):
            return
        before, cost = self.best, self._cost(point)
        gains = before is None or cost + SOLVER_ZERO * abs(cost) < self._cost(before)
        if gains and self.is_new("point", point):
            self.best = self._run.submit(point)
            if self.best is not None and (before is None or (self.best != before).any()):
                found = self._gap(self.best)
                near = found.gap is not None and 0 <= found.gap <= (self._run.gap or 0)
                self.improved, self.proved = True, found.optimal or near

    def _rounded(self, point: Point, integers: Point) -> Point:
        form = self._form
        if self.integer_replies:  # A budget of 11.9999999 buys one repair fewer than 12.
            point = np.where(np.abs(point - np.round(point)) < INTEGRALITY, np.round(point), point)
        return np.clip(np.where(form.integer, integers, point), form.lower, form.upper) + 0.0

    def _with_replies(self, point: Point) -> Point:
        point = point.copy()
        for level in self._form.followers:
            reply = self._run.solve_alone(self._form.follower_problem(level, point)).point
            if reply is not None:
                point[self._form.columns_of(level)] = reply
        return point

    def is_new(self, kind: str, values: Floats) -> bool:
        count = len(self._seen)
        self._seen.add((kind, values.tobytes()))
        return len(self._seen) > count

    def _cost(self, point: Point, level: int = 0) -> float:
        """Lower is better."""
        gap = self._gap(point, level)
        return (
            self._form.objectives[level].sense * gap.objective if gap.hazard is None else gap.hazard
        )

    def _gap(self, point: Point, level: int = 0) -> Gap:
        objective = self._form.objectives[level]
        with self._form.symbols.at(point):
            return gap_of(objective, current_value(objective), self.proof)
