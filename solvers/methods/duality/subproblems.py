"""The separable parts of a linear or convex quadratic follower, and their optimality conditions.

Every constraint, bounds included, becomes one or two sides, slack = ±body + offset ≥ 0, where the
body holds the follower's variables y and the offset does not. With a multiplier m for each side,
y is a best reply exactly if it is feasible and

    gradient(y) = Σ ±m · ∂body/∂y                            (stationarity)
    y · gradient(y) + Σ m · offset = Σ m · slack = 0          (no duality gap)

Linear constraints need no qualification for that.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import pyomo.environ as pyo

from bimaint.graphs import connected
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.types import Component, Constraint, Variable
from bimaint.solvers.form.kkt_conditions import price_sign
from bimaint.solvers.methods.duality.bilevel import PolynomialBilevel, PolynomialFollower
from bimaint.solvers.methods.duality.polynomials import (
    Polynomial,
    add_to,
    columns_of,
    degree,
    gradient,
    multiply,
    scaled,
    sum_of_squares,
    unit_of,
)
from bimaint.solvers.methods.duality.program import Program, Row

_SAME_TO_DIGITS = 14
"""Rows whose normalised coefficients agree this far are parallel."""


@dataclass(eq=False)
class Side:
    """sign × body + offset is at least 0, or equal to 0."""

    sign: int
    offset: Polynomial
    source: Constraint | Variable
    limit: str
    """Which of the source's it is: "lower", "upper" or "equal"."""
    rate: float
    """The price of `source` for each unit of the multiplier."""
    multiplier: int = -1

    @property
    def equality(self) -> bool:
        return self.limit == "equal"


@dataclass(eq=False)
class Group:
    """All sides with the same body. Unless `priced`, one nonzero multiplier serves them all."""

    body: Polynomial
    priced: bool
    """The leader uses its price, and may pick among the multipliers. It is one constraint."""
    sides: list[Side] = field(default_factory=list)
    has_other_limits: bool = False
    """Its equation stands for further sides, which may rule out some choices of the leader's."""

    @cached_property
    def is_bound(self) -> bool:
        return len(self.body) == 1 and self.is_constant and not self.priced

    @cached_property
    def is_constant(self) -> bool:
        """Whether no other level's variable stands in the coefficients."""
        return degree(self.body) == 1

    @property
    def is_equality(self) -> bool:
        return any(side.equality for side in self.sides)

    @property
    def net_multiplier(self) -> Polynomial:
        return {(side.multiplier,): float(side.sign) for side in self.sides}

    def slack(self, side: Side) -> Polynomial:
        return scaled(self.body, side.sign) | side.offset


@dataclass(eq=False)
class Subproblem:
    """A part of a follower that shares no row and no product with the rest."""

    gradient: dict[int, Polynomial]
    """By each of its columns."""
    objective: Polynomial
    """Scaled, and to be minimised."""
    is_linear: bool
    rows: list[Row]
    groups: list[Group]

    @property
    def is_priced(self) -> bool:
        return any(group.priced for group in self.groups)

    @property
    def constraints(self) -> list[Group]:
        """The groups that are more than bounds on one variable."""
        return [group for group in self.groups if not group.is_bound]

    @property
    def sides(self) -> list[tuple[Group, Side]]:
        return [(group, side) for group in self.groups for side in group.sides]

    @cached_property
    def parameters(self) -> set[int]:
        """The columns in it that others decide."""
        polynomials = [self.objective, *(row.terms for row in self.rows)]
        return {c for p in polynomials for c in columns_of(p) if c not in self.gradient}

    def add_multipliers(self, program: Program) -> None:
        for _, side in self.sides:
            side.multiplier = program.add_column(-math.inf if side.equality else 0.0, math.inf)

    @cached_property
    def stationarity(self) -> dict[int, Polynomial]:
        """What must be 0, for each of its columns."""
        rows = {column: dict(slope) for column, slope in self.gradient.items()}
        for group in self.groups:
            net = group.net_multiplier
            for column, slope in gradient(group.body, rows).items():
                add_to(rows[column], multiply(slope, net), -1)
        return rows

    @cached_property
    def duality_gap(self) -> Polynomial:
        gap: Polynomial = {}
        for column, slope in self.gradient.items():
            add_to(gap, multiply({(column,): 1.0}, slope))
        for _, side in self.sides:
            add_to(gap, multiply({(side.multiplier,): 1.0}, side.offset))
        return gap


def subproblems(bilevel: PolynomialBilevel, follower: PolynomialFollower) -> list[Subproblem]:
    """Raises `Declined` unless the follower is linear or convex quadratic in its variables."""
    own, kept = follower.columns, [c for c in follower.columns if c not in bilevel.definitions]
    for row in follower.rows:
        if row.source is not None and any(
            sum(c in own for c in monomial) > 1 for monomial in row.terms
        ):
            name = follower.level.name
            raise Declined(f"{row.source.name} is not linear in the variables of {name}")
    terms = [(monomial, [c for c in monomial if c in own]) for monomial in follower.objective]
    terms = [(monomial, columns) for monomial, columns in terms if columns]
    curved = {monomial: follower.objective[monomial] for monomial, c in terms if len(c) > 1}
    if sum_of_squares(curved) is None:
        name = follower.level.name
        raise Declined(
            f"the objective of {name} is not linear or convex quadratic in its variables"
        )

    members = [[column] for column in kept] + [columns for _, columns in terms]
    members += [[c for c in columns_of(row.terms) if c in own] for row in follower.rows]
    first_row, reader, parts = len(kept) + len(terms), _SideReader(bilevel, follower), []
    for numbers in connected(members):
        columns = [kept[n] for n in numbers if n < len(kept)]
        monomials = [terms[n - len(kept)][0] for n in numbers if len(kept) <= n < first_row]
        rows = [follower.rows[n - first_row] for n in numbers if n >= first_row]
        unit = unit_of(follower.objective[monomial] for monomial in monomials)
        objective = {monomial: follower.objective[monomial] / unit for monomial in monomials}
        slopes = gradient(objective, own)
        parts.append(
            Subproblem(
                gradient={column: slopes[column] for column in columns},
                objective=objective,
                is_linear=curved.keys().isdisjoint(monomials),
                rows=rows,
                groups=reader.groups(columns, rows, unit),
            )
        )
    return parts


class _SideReader:
    def __init__(self, bilevel: PolynomialBilevel, follower: PolynomialFollower) -> None:
        self.problem, self.program, self.follower = bilevel.problem, bilevel.leader, follower
        self.priced = {id(constraint) for constraint, _ in follower.level.prices}
        self.own = set(map(id, follower.level.variables))

    def groups(self, columns: list[int], rows: list[Row], unit: float) -> list[Group]:
        groups: dict[object, Group] = {}
        rate = self.follower.level.sense * unit
        for column in columns:
            bounds = Row(
                self.program.lower[column], {(column,): 1}, self.program.upper[column], "primal"
            )
            self._add(groups, bounds, self.problem.variables[column], rate)
        for row in rows:
            source: Component = row.source
            sign = price_sign(source, self.own) if source.ctype is pyo.Constraint else 1
            self._add(groups, row, source, rate * sign)
        return [group for group in groups.values() if group.sides]

    def _add(
        self, groups: dict[object, Group], row: Row, source: Constraint | Variable, rate: float
    ) -> None:
        own = self.follower.columns
        mine = {m: value for m, value in row.terms.items() if any(c in own for c in m)}
        size = math.copysign(max(map(abs, mine.values())), mine[min(mine)])
        body = {monomial: value / size for monomial, value in mine.items()}
        priced = id(source) in self.priced
        key = (
            id(source)
            if priced
            else frozenset((m, round(v, _SAME_TO_DIGITS)) for m, v in body.items())
        )
        group = groups.setdefault(key, Group(body, priced))
        rest = {monomial: value for monomial, value in row.terms.items() if monomial not in mine}
        ends = [("lower", 1, row.lower), ("upper", -1, row.upper)]
        for name, direction, limit in [("equal", 1, row.lower)] if row.lower == row.upper else ends:
            if math.isfinite(limit):
                weight = direction / abs(size)
                offset = scaled(rest | {(): -limit}, weight)
                sign = direction if size > 0 else -direction
                group.sides.append(Side(sign, offset, source, name, rate * weight))


def drop_redundant_sides(part: Subproblem, program: Program) -> None:
    """Where one side is always as tight as another, as y ≤ u(1 − x) is beside y ≤ u, its multiplier
    does for both. The constraints themselves stay."""
    for group in part.groups:
        if group.is_equality:
            group.has_other_limits = len(group.sides) > 1
            group.sides = [next(side for side in group.sides if side.equality)]
        elif len({side.sign for side in group.sides}) < len(group.sides):
            by_sign = defaultdict(list)
            for side in group.sides:
                by_sign[side.sign].append((*program.interval(side.offset), side))
            group.sides = []
            for sides in by_sign.values():
                _, loosest, tightest = min(sides, key=lambda entry: (entry[1], entry[0]))
                group.sides += [s for least, _, s in sides if s is tightest or least < loosest]
