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
from dataclasses import dataclass, field, replace
from functools import cached_property

from bimaint.graphs import connected
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.tolerances import DUST
from bimaint.solvers.base.types import Variable
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.methods.duality.polynomials import (
    Polynomial,
    add_to,
    columns_of,
    degree,
    gradient,
    multiply,
    polynomial_of,
    scaled,
    sum_of_squares,
    unit_of,
)
from bimaint.solvers.methods.duality.program import PolynomialRow, Program


@dataclass(eq=False)
class Side:
    """sign × body + offset is at least 0, or equal to 0."""

    sign: int
    offset: Polynomial
    source: Row | Variable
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
    price: int | None
    """The column of its price, if the leader uses that. It is then one constraint."""
    sides: list[Side] = field(default_factory=list)
    has_other_limits: bool = False
    """Its equation stands for further sides, which may rule out some choices of the leader's."""

    @property
    def priced(self) -> bool:
        return self.price is not None

    @cached_property
    def is_bound(self) -> bool:
        return len(self.body) == 1 and self.is_constant and not self.priced

    @property
    def column(self) -> int:
        """The variable of a group that is a bound."""
        return next(iter(self.body))[0]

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
    rows: list[PolynomialRow]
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

    @property
    def columns(self) -> list[int]:
        """Its multipliers, then its variables."""
        return [*(side.multiplier for _, side in self.sides), *self.gradient]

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
        return self.stationarity_in({group: group.net_multiplier for group in self.groups})

    def stationarity_in(self, net: dict[Group, Polynomial]) -> dict[int, Polynomial]:
        """Return the stationarity rows, with these polynomials as the net multipliers."""
        rows = {column: dict(slope) for column, slope in self.gradient.items()}
        for group in self.groups:
            for column, slope in gradient(group.body, rows).items():
                add_to(rows[column], multiply(slope, net[group]), -1)
        return rows

    @cached_property
    def duality_gap(self) -> Polynomial:
        gap: Polynomial = {}
        for column, slope in self.gradient.items():
            add_to(gap, multiply({(column,): 1.0}, slope))
        for _, side in self.sides:
            add_to(gap, multiply({(side.multiplier,): 1.0}, side.offset))
        return gap


def subproblems(form: Form, level: int, leader: Program) -> list[Subproblem]:
    """Split a follower. Raises `Declined` unless it is linear or convex quadratic in its variables.

    A row that holds none of them only rules out choices, and is added to the leader's.
    """
    own, goal = dict.fromkeys(form.columns_of(level).tolist()), form.objectives[level]
    rows, members = [], [[column] for column in own]
    for source in form.rows_of(level):
        row = PolynomialRow.expanding(source)
        if source.terms and any(sum(c in own for c in monomial) > 1 for monomial in row.terms):
            raise Declined(f"{source.name} is not linear in the variables of {goal.owner}")
        if columns := [c for monomial in row.terms for c in monomial if c in own]:
            rows.append(row)
            members.append(columns)
        elif source.price is None:
            leader.rows.append(row)
        else:
            raise Declined(f"{source.name} has a price but restricts no variable of its follower")

    # Terms without its own variables do not sway the follower, whatever their form.
    swaying = [term for term in goal.terms if not own.keys().isdisjoint(term.columns)]
    terms, curved = [], {}
    for monomial, value in polynomial_of(replace(goal, terms=swaying)).items():
        if columns := [c for c in monomial if c in own]:
            terms.append((monomial, goal.sense * value))
            members.append(columns)
        if len(columns) > 1:
            curved[monomial] = goal.sense * value
    if sum_of_squares(curved) is None:
        raise Declined(f"{goal.name} is not linear or convex quadratic in its variables")

    first_term, parts = len(own) + len(rows), []
    for numbers in connected(members):
        objective = dict(terms[n - first_term] for n in numbers if n >= first_term)
        unit = unit_of(objective.values())
        objective = scaled(objective, 1 / unit)
        slopes = gradient(objective, own)
        columns = [members[n][0] for n in numbers if n < len(own)]
        its_rows = [rows[n - len(own)] for n in numbers if len(own) <= n < first_term]
        bounds = [
            PolynomialRow(leader.lower[c], {(c,): 1}, leader.upper[c], "primal", form.symbols[c])
            for c in columns
        ]
        parts.append(
            Subproblem(
                gradient={column: slopes[column] for column in columns},
                objective=objective,
                is_linear=curved.keys().isdisjoint(objective),
                rows=its_rows,
                groups=_groups(bounds + its_rows, set(columns), goal.sense * unit),
            )
        )
    return parts


def _groups(rows: list[PolynomialRow], own: set[int], rate: float) -> list[Group]:
    groups: dict[object, Group] = {}
    for row in rows:
        assert row.source is not None
        mine = {m: value for m, value in row.terms.items() if not own.isdisjoint(m)}
        size = math.copysign(max(map(abs, mine.values())), mine[min(mine)])
        body = {monomial: value / size for monomial, value in mine.items()}
        price = row.source.price if isinstance(row.source, Row) else None
        # Rows are parallel if their normalised coefficients differ only by dust.
        key = price, frozenset((m, round(v / DUST)) for m, v in body.items())
        group = groups.setdefault(key, Group(body, price))
        rest = {monomial: value for monomial, value in row.terms.items() if monomial not in mine}
        ends = [("lower", 1, row.lower), ("upper", -1, row.upper)]
        if row.lower == row.upper:
            ends = [("equal", 1, row.lower)]
        for name, direction, limit in ends:
            if math.isfinite(limit):
                weight = direction / abs(size)
                offset = scaled(rest | {(): -limit}, weight)
                sign = direction if size > 0 else -direction
                group.sides.append(Side(sign, offset, row.source, name, rate * weight))
    return [group for group in groups.values() if group.sides]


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
