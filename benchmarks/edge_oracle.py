"""A small bilevel problem stated once, and read both as a Pyomo model and in exact fractions.

A formula is a function `(v, n)` of the variables by name and of a converter for its data. For the
model, `n` is `float`, which gives what a modeller gets by typing the decimal. For the oracle, the
variables are numbers and `n` leaves each fraction as it is.
"""

import itertools
import math
import operator
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction

import pyomo.environ as pyo

from bimaint import Follower

MINIMISE, MAXIMISE = 1, -1
NO_BOUND = 10**20
RUNAWAY = 10**40
"""Stands for the value of a variable that has no bound. A reply that needs it does not exist."""
NOISE = 32 * sys.float_info.epsilon
CLOSE_REPLIES = 1e-9
GAP = 1e-4
"""An `optimal` may be this share worse than the optimum, as measured from the goal's `origin`."""

Formula = Callable[[dict, Callable], object]


class Ambiguous(Exception):
    """Two different numbers that decide the answer are too close for floats to tell apart."""


def exact(number):
    return number


@dataclass
class Variable:
    name: str
    lower: Fraction | int = 0
    upper: Fraction | int | None = None
    candidates: Callable[[dict], Iterable] | None = None
    """Of a continuous variable: given those before it, values among which a best one lies."""
    graded: bool = True
    """False for an integer that helps the oracle, and that the model lacks."""

    def values(self, point):
        if self.candidates is None:
            return range(self.lower, self.upper + 1)
        upper = math.inf if self.upper is None or self.upper >= NO_BOUND else self.upper
        return [value for value in set(self.candidates(point)) if self.lower <= value <= upper]


@dataclass
class Row:
    left: Formula
    relation: Callable
    right: Formula
    size: float = 0
    """The size of its terms, where they are larger than its sides."""

    def holds(self, point):
        left, right = self.left(point, exact), self.right(point, exact)
        if self.relation(left, right):
            return True
        if abs(left - right) < NOISE * max(abs(left), abs(right), self.size):
            raise Ambiguous
        return False


def constant(number):
    return lambda v, n: n(number)


def at_most(left, limit, size=0):
    return Row(left, operator.le, limit if callable(limit) else constant(limit), size)


def at_least(left, limit, size=0):
    return Row(left, operator.ge, limit if callable(limit) else constant(limit), size)


@dataclass
class Level:
    variables: list[Variable]
    sense: int
    goal: Formula
    rows: list[Row] = field(default_factory=list)

    def cost(self, point):
        return self.sense * self.goal(point, exact)

    def allows(self, point):
        return all(row.holds(point) for row in self.rows)


def extensions(point, variables):
    points = [point]
    for variable in variables:
        points = [p | {variable.name: value} for p in points for value in variable.values(p)]
    return points


@dataclass
class Game:
    """No follower's problem holds another follower's variables."""

    leader: Level
    followers: list[Level] = field(default_factory=list)
    pessimistic: bool = False
    derived: list[Variable] = field(default_factory=list)
    """Continuous variables of the leader's, whose one candidate follows from all the others."""
    origin: Fraction | int = 0
    """The goal's constant, or its value at a reliability of 1."""
    noise: float = 0
    """What round-off and the solvers' tolerances may add to the goal."""
    build: Callable | None = None
    """Makes the model, if that is not to be written from the formulas."""

    def model(self):
        if self.build is not None:
            return self.build()
        m, v = pyo.ConcreteModel(), {}
        blocks = [(m, self.leader, self.leader.variables + self.derived)]
        for number, level in enumerate(self.followers):
            m.add_component(f"follower{number}", block := Follower())
            blocks.append((block, level, level.variables))
        for block, _, variables in blocks:
            for x in variables:
                domain = pyo.Reals if x.candidates else pyo.Integers
                bounds = float(x.lower), None if x.upper is None else float(x.upper)
                v[x.name] = pyo.Var(domain=domain, bounds=bounds)
                block.add_component(x.name, v[x.name])
        for block, level, _ in blocks:
            block.goal = pyo.Objective(expr=level.goal(v, float), sense=level.sense)
            block.rows = pyo.ConstraintList()
            for row in level.rows:
                block.rows.add(row.relation(row.left(v, float), row.right(v, float)))
        return m

    def integers(self):
        variables = (x for level in (self.leader, *self.followers) for x in level.variables)
        return [x.name for x in variables if x.graded and x.candidates is None]

    def outcomes(self):
        """By the integers' values, the leader's least cost at a point with best replies."""
        found, integers = {}, self.integers()
        for choice in extensions({}, self.leader.variables):
            points = []
            for replies in itertools.product(*(best_replies(f, choice) for f in self.followers)):
                point = dict(choice)
                for reply in replies:
                    point |= reply
                points += extensions(point, self.derived)
            allowed = [point for point in points if self.leader.allows(point)]
            costs = [self.leader.cost(point) for point in allowed]
            if self.pessimistic and allowed:
                if len(allowed) < len(points):
                    continue
                costs = [max(costs)] * len(costs)
            for point, cost in zip(allowed, costs, strict=True):
                key = tuple(point[name] for name in integers)
                found[key] = min(cost, found.get(key, cost))
        return found


def best_replies(follower, choice):
    points = [point for point in extensions(choice, follower.variables) if follower.allows(point)]
    costs = [follower.cost(point) for point in points]
    least = min(costs, default=0)
    is_integer = all(x.candidates is None for x in follower.variables)
    if is_integer and any(0 < cost - least < CLOSE_REPLIES * abs(least) for cost in costs):
        raise Ambiguous
    best = [point for point, cost in zip(points, costs, strict=True) if cost == least]
    return [point for point in best if RUNAWAY not in point.values()]


def falsehood(game, outcomes, result):
    """What is false in a result, in words; empty if nothing is."""
    if result.status == "unbounded" or (result.status == "infeasible" and outcomes):
        return f"false {result.status}"
    if not outcomes:
        return "a certified point, but there is none" if result.certified else ""
    sense, best = game.leader.sense, min(outcomes.values())
    allowed = GAP * abs(best - sense * game.origin) + game.noise
    # What is reported is a float, whereas the plan can be judged exactly.
    reported = allowed + NOISE * max(abs(best), abs(game.origin))
    if result.bound is not None and sense * result.bound > best + reported:
        return "false bound"
    if not result.certified:
        return ""
    values = {name.rpartition(".")[2]: value for name, value in result.values.items()}
    plan = tuple(round(values.get(name) or 0) for name in game.integers())
    if plan not in outcomes:
        return "a certified plan that breaks a row or is no best reply"
    if result.status == "optimal" and outcomes[plan] - best > allowed:
        return "false optimal"
    if result.status == "optimal" and sense * result.objective > best + reported:
        return "false optimal"
    # The certificate does not cover the pessimistic rule.
    if sense * result.objective < best - reported and (
        result.status == "optimal" or not game.pessimistic
    ):
        return "a certified value that beats the optimum"
    return ""
