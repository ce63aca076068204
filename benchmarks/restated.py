"""Write a small problem as a Pyomo model in ways that keep its answer, and grade a solve."""

import random
import sys
from fractions import Fraction

import pyomo.environ as pyo
from small_problems import optimum

from bimaint import Follower

WAYS = ("units", "far bounds", "big-M", "constants", "penalties", "sides")
FAR = (1e7, 1e9, 1e12, 1e15, sys.maxsize, 1e20, 1e30)
NO_BOUND = 1e20
"""A limit from here on means none. A smaller one is part of the problem, however far it is."""
ENDLESS = 10**60
"""The oracle's bound on a variable that has none. A value that depends on it shows as huge."""


class Restated:
    """`sides` also turns min into max. The problem's own objective is read back from the point."""

    def __init__(self, problem, ways, seed):
        self.problem, self._ways, self._rng = problem, ways, random.Random(seed)
        self.model = m = pyo.ConcreteModel()
        self._blocks, self._box = [m], []
        if problem.kind != "single":
            m.follower = Follower()
            self._blocks.append(m.follower)
        for block in self._blocks:
            block.v, block.rows = pyo.VarList(), pyo.ConstraintList()
        self.point = [self._column(column) for column in problem.columns]
        for level, coefficients, limit in problem.rows:
            terms = [a * x for a, x in zip(coefficients, self.point, strict=True) if a]
            if self._takes("big-M", 0.5):
                terms.append(-self._big() * (1 - self._switch_that_is_on()))
            self._add_row(level, terms, limit)
        for x, column in zip(self.point, problem.columns, strict=True):
            if column.upper and self._takes("big-M", 0.3):
                # Idle whichever way the switch is set.
                switch = self._variable(0, pyo.Binary, (0, 1))
                self._add_row(column.level, [x, -self._big() * switch], column.upper)
        for level in reversed(range(len(self._blocks))):
            self._add_objective(level)

    def keeps(self, best):
        """Whether the optimum is still `best`. Far bounds of unlike sizes can open a better one."""
        if "far bounds" not in self._ways or all(column.upper for column in self.problem.columns):
            return True
        return optimum(self.problem, self._box) == best

    def grade(self, result, best):
        """ "proved", "honest" or "FALSE"."""
        if best is None:
            if result.status == "infeasible":
                return "proved"
            return "FALSE" if result.certified or result.status == "unbounded" else "honest"
        if result.status in ("infeasible", "unbounded"):
            return "FALSE"
        allowed = (3e-3 if self.problem.kind == "quadratic" else 1e-4) * max(10, abs(best))
        if result.bound is not None:
            rounding = 1e-15 * abs(self._constant)
            if result.bound / self._factor - self._constant > best + allowed + rounding:
                return "FALSE"
        if not result.certified:
            return "honest"
        # A variable that nothing mentions has no value.
        point = [pyo.value(x, exception=False) or 0 for x in self.point]
        worse_by = self.problem.objective(0, point) - best
        if worse_by < -allowed or (result.status == "optimal" and worse_by > allowed):
            return "FALSE"
        return "proved" if result.status == "optimal" else "honest"

    def _takes(self, way, chance=0.7):
        return way in self._ways and self._rng.random() < chance

    def _unit(self):
        return 10.0 ** self._rng.randint(-9, 9) if self._takes("units") else 1

    def _big(self):
        return 10.0 ** self._rng.randint(4, 12)

    def _variable(self, level, domain, bounds):
        variable = self._blocks[level].v.add()
        variable.domain, variable.bounds = domain, bounds
        return variable

    def _column(self, column):
        """An expression for the column in the problem's own units."""
        unit = 1 if column.integer else self._unit()
        upper, as_row = column.upper and column.upper * unit, False
        if self._takes("far bounds"):
            upper, as_row = self._rng.choice(FAR) * max(1, unit), bool(column.upper)
        domain = pyo.Integers if column.integer else pyo.Reals
        x = self._variable(column.level, domain, (0, upper)) / unit
        if as_row:
            self._add_row(column.level, [x], column.upper)
        ends = [Fraction(upper) / Fraction(unit)] if upper and upper < NO_BOUND else []
        if self._takes("far bounds", 0.15):
            limit = self._rng.choice(FAR)
            if limit * self._add_row(column.level, [x], limit) < NO_BOUND:
                ends.append(Fraction(limit))
        self._box.append(min(ends, default=ENDLESS))
        return x

    def _switch_that_is_on(self):
        """By a row of its own, or by one that bound propagation cannot see through."""
        one, other = (self._variable(0, pyo.Binary, (0, 1)) for _ in range(2))
        self.model.rows.add(one + other >= 1)
        self.model.rows.add(one >= other if self._rng.random() < 0.7 else one >= 1)
        return one

    def _add_row(self, level, terms, limit):
        """Returns the factor by which the row was multiplied."""
        scale, left, right = self._unit(), list(terms), [limit]
        if self._takes("sides"):
            moved = [self._rng.random() < 0.5 for _ in terms]
            left = [term for term, moves in zip(terms, moved, strict=True) if not moves]
            right += [-term for term, moves in zip(terms, moved, strict=True) if moves]
        left, right = scale * sum(left), scale * sum(right)
        self._blocks[level].rows.add(
            -left >= -right if self._takes("sides", 0.5) else left <= right
        )
        return scale

    def _add_objective(self, level):
        goal, constant = self.problem.objective(level, self.point), 0
        if self._takes("constants"):
            constant = self._rng.choice([-1, 1]) * 10.0 ** self._rng.randint(3, 12)
            goal += constant
        if self._takes("penalties"):
            penalty = 10.0 ** self._rng.randint(4, 9)
            # Shared between two variables, it is not found by presolve.
            count = self._rng.randint(1, 2) if level else 1
            domain = pyo.Integers if all(c.integer for c in self.problem.columns) else pyo.Reals
            short = [self._variable(level, domain, (0, 20)) for _ in range(count)]
            self._add_row(level, [-variable for variable in short], -15)
            goal, constant = goal + penalty * sum(short), constant + 15 * penalty
        sense = -1 if self._takes("sides", 0.5) else 1
        self._factor, self._constant = sense * self._unit(), constant
        self._blocks[level].goal = pyo.Objective(expr=self._factor * goal, sense=sense)


def restatements(problem, best, seed):
    """For each way alone and then all together: its name, the ways, and a seed for `Restated`."""
    rng = random.Random(seed)
    for name, ways in [*((way, [way]) for way in WAYS), ("all", WAYS)]:
        style = rng.getrandbits(32)
        while not Restated(problem, ways, style).keeps(best):
            style = rng.getrandbits(32)
        yield name, ways, style
