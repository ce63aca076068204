"""Complete a local solver's points, and keep the best that passes the certificate."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bimaint.errors import SolverError
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import Level, Point, Problem
from bimaint.solvers.base.pyomo_internals import declared_bounds
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import INTEGRALITY, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Variable
from bimaint.solvers.certificate import certify
from bimaint.solvers.certificate.optimality_gap import Gap, measure_gap
from bimaint.solvers.spatial.patience import briefly

_WHOLE = 1e-4
"""An interior point method stops this far short of a whole number."""


def high_point_relaxation(problem: Problem) -> Problem:
    """The leader decides everything, under all constraints but the complementarities."""
    constraints = [constraint for level in problem.levels for constraint in level.constraints]
    leader = replace(problem.leader, constraints=constraints, complementarities=[])
    return Problem(problem.model, replace(leader, variables=list(problem.variables)))


def solve_briefly(problem: Problem, run: Run) -> Outcome:
    """With one turn's work. The search can do without it."""
    try:
        return replace(briefly(run), brief=True).solve_alone(problem)
    except SolverError:
        return Outcome()


class Incumbent:
    def __init__(self, problem: Problem, bounds: Floats, proof: Outcome, gap: float) -> None:
        """`proof` holds the bound, if any, against which a plan is within `gap`."""
        self._problem, self._bounds, self._proof = problem, bounds, proof
        self._wanted = gap
        self._integer = np.array([not v.is_continuous() for v in problem.variables], dtype=bool)
        self._own = len(problem.leader.variables)
        self.leader_integers: list[int] = np.flatnonzero(self._integer[: self._own]).tolist()
        self.integer_replies = bool(self._integer[self._own :].any())
        self._gaps: dict[tuple[int, bytes], Gap] = {}
        self._seen: set[bytes] = set()
        self._answered: set[bytes] = set()
        self._rounded: set[bytes] = set()
        self._best_value = math.inf
        self.best: Point | None = None
        self.doubtful: Point | None = None
        """The best point that breaks nothing, but whose replies could not be confirmed."""
        self._doubtful_value = math.inf

    @property
    def proved(self) -> bool:
        if self.best is None:
            return False
        found = self._gap(self._problem.leader, self.best)
        return found.optimal or (found.gap is not None and 0 <= found.gap <= self._wanted)

    def offer(self, point: Point, run: Run) -> None:
        """Try the leader's part of the point, with the followers' part as it is and solved anew."""
        point = self._whole(point, np.round(point))
        if self._problem.leader_ignores_replies and not self._improves(point):
            return
        if not self.integer_replies and self._accept(point, run):
            return
        choice = _key(point[: self._own])
        if self._problem.followers and choice not in self._answered:
            self._answered.add(choice)
            if (replied := self._with_replies(point, run)) is not None:
                self._accept(replied, run)
        if self.integer_replies and not self._problem.leader_ignores_replies:
            self._accept(point, run)  # it may be a best reply too, and kinder to the leader

    def roundings(self, point: Point, run: Run) -> Iterator[Point]:
        """Whole points next to a fractional one: the best that is feasible, then plain ones."""
        down, up = np.floor(point + _WHOLE), np.ceil(point - _WHOLE)
        if not np.any(self._integer & (down != up)):
            yield self._whole(point, down)
            return
        cell = _key(down[self._integer], up[self._integer])
        yield self._whole(point, down)
        if cell not in self._rounded:
            self._rounded.add(cell)
            if (best := self._best_rounding(down, up, run)) is not None:
                yield best
        yield self._whole(point, np.round(point))
        yield self._whole(point, up)

    def neighbours(self) -> Iterator[Point]:
        """The best plan so far with one of the leader's integers one up or down."""
        for place in self.leader_integers:
            for step in (1, -1):
                if self.best is not None:
                    point = self.best.copy()
                    point[place] += step
                    if self._bounds[place, 0] <= point[place] <= self._bounds[place, 1]:
                        yield point

    def give_back(self, run: Run) -> None:
        """Lower each integer that is worth nothing to the leader, if no follower loses by it."""
        if self.best is None or not self._problem.followers:
            return
        point = self.best.copy()
        for place in self.leader_integers:
            while not run.stopped and -math.inf < self._bounds[place, 0] < point[place]:
                point[place] -= 1
                if not self._value(point) <= self._best_value:
                    point[place] += 1
                    break
        if np.array_equal(point, self.best) or (plan := self._with_replies(point, run)) is None:
            return
        levels = self._problem.levels
        if all(self._value(plan, level) <= self._value(self.best, level) for level in levels):
            self.best = plan if certify(self._problem, plan, run).holds else self.best

    def _whole(self, point: Point, rounded: Point) -> Point:
        if self.integer_replies:  # a budget of 11.9999999 buys one repair fewer than 12
            near = np.abs(point - np.round(point)) < INTEGRALITY
            point = np.where(near, np.round(point), point)
        return np.asarray(np.clip(np.where(self._integer, rounded, point), *self._bounds.T) + 0.0)

    def _best_rounding(self, down: Point, up: Point, run: Run) -> Point | None:
        """Choose between down and up for all integers at once, so that the constraints hold."""
        problem = self._problem
        # Replies that do not matter to the leader are left free to make room.
        last = self._own if problem.leader_ignores_replies else len(down)
        places = np.flatnonzero(self._integer[:last]).tolist()
        with _narrowed([(problem.variables[p], down[p], up[p]) for p in places]):
            return solve_briefly(high_point_relaxation(problem), run).point

    def _with_replies(self, point: Point, run: Run) -> Point | None:
        point = point.copy()
        for follower in self._problem.followers:
            if (reply := run.best_reply(self._problem, follower, point).point) is None:
                return None
            point[self._problem.places(follower.variables)] = reply
        return point

    def _accept(self, point: Point, run: Run) -> bool:
        """False if the point fails the certificate; it is not checked unless it would be best."""
        if not self._improves(point):
            return True
        if (key := point.tobytes()) in self._seen:
            return False
        self._seen.add(key)
        certificate, value = certify(self._problem, point, run), self._value(point)
        beaten = any(not reply.holds and reply.best is not None for reply in certificate.replies)
        if certificate.holds:
            self.best, self._best_value = point, value
        elif not certificate.violations and not beaten and value < self._doubtful_value:
            self.doubtful, self._doubtful_value = point, value
        return certificate.holds

    def _improves(self, point: Point) -> bool:
        value = self._value(point)
        if self.best is None:
            return not math.isnan(value)
        return value < self._best_value - SOLVER_ZERO * abs(value) or (
            math.isinf(self._best_value) and value < math.inf
        )

    def _value(self, point: Point, level: Level | None = None) -> float:
        """Lower is better. It is the leader's unless another level is given."""
        level = level or self._problem.leader
        gap = self._gap(level, point)
        return level.sense * gap.objective if gap.hazard is None else gap.hazard

    def _gap(self, level: Level, point: Point) -> Gap:
        key = id(level), point.tobytes()
        if key not in self._gaps:
            proof = self._proof if level is self._problem.leader else Outcome()
            with self._problem.at(point):
                self._gaps[key] = measure_gap(level, proof, proof.tolerance)
        return self._gaps[key]


@contextmanager
def _narrowed(limits: list[tuple[Variable, float, float]]) -> Iterator[None]:
    # `lower` and `upper` would fold the domain in, so the stored bounds are what is put back.
    before = [(variable, *declared_bounds(variable)) for variable, _, _ in limits]
    try:
        for variable, low, high in limits:
            variable.bounds = int(low), int(high)
        yield
    finally:
        for variable, low, high in before:
            variable.bounds = low, high


def _key(*parts: Floats) -> bytes:
    return (np.round(np.concatenate(parts), 7) + 0.0).tobytes()
