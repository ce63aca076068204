"""The separable parts of a linear or convex quadratic follower, and their optimality conditions.

Each constraint, bounds included, becomes one or two inequalities, slack = ±body + offset ≥ 0, where
the body holds the follower's variables y and the offset does not. An equation counts as one whose
slack is 0. With a multiplier m for each, y is a best reply exactly if it is feasible and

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
class Inequality:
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
class ParallelRows:
    """The inequalities with one body. Unless `priced`, one nonzero multiplier serves them all."""

    body: Polynomial
    price: int | None
    """The column of its price, if the leader uses that. It is then one constraint."""
    inequalities: list[Inequality] = field(default_factory=list)
    has_other_limits: bool = False
    """Its equation stands for further rows, which may rule out some choices of the leader's."""

    @property
    def priced(self) -> bool:
        return self.price is not None

    @cached_property
    def is_bound(self) -> bool:
        return len(self.body) == 1 and self.is_constant and not self.priced

    @property
    def column(self) -> int:
        """The variable, if these rows are its bounds."""
        return next(iter(self.body))[0]

    @cached_property
    def is_constant(self) -> bool:
        """Whether no other level's variable stands in the coefficients."""
        return degree(self.body) == 1

    @property
    def is_equality(self) -> bool:
        return any(inequality.equality for inequality in self.inequalities)

    @property
    def net_multiplier(self) -> Polynomial:
        return {
            (inequality.multiplier,): float(inequality.sign) for inequality in self.inequalities
        }

    def slack(self, inequality: Inequality) -> Polynomial:
        return scaled(self.body, inequality.sign) | inequality.offset


@dataclass(eq=False)
class Subproblem:
    """A part of a follower that shares no row and no product with the rest."""

    gradient: dict[int, Polynomial]
    """By each of its columns."""
    objective: Polynomial
    """Scaled, and to be minimised."""
    is_linear: bool
    rows: list[PolynomialRow]
    parallel_rows: list[ParallelRows]
    is_replaced: bool = False
    """Whether only its best value stands in the program, so that its reply is found afterwards."""
    needs_primal: bool = True
    needs_dual: bool = True
    """Whether the program must have its stationarity rows."""

    @property
    def is_priced(self) -> bool:
        return any(parallel.priced for parallel in self.parallel_rows)

    @property
    def constraints(self) -> list[ParallelRows]:
        """The parallel rows that are more than bounds on one variable."""
        return [parallel for parallel in self.parallel_rows if not parallel.is_bound]

    @property
    def inequalities(self) -> list[tuple[ParallelRows, Inequality]]:
        return [
            (parallel, inequality)
            for parallel in self.parallel_rows
            for inequality in parallel.inequalities
        ]

    @property
    def columns(self) -> list[int]:
        """Its multipliers, then its variables."""
        return [*(inequality.multiplier for _, inequality in self.inequalities), *self.gradient]

    @cached_property
    def parameters(self) -> set[int]:
        """The columns in it that others decide."""
        polynomials = [self.objective, *(row.terms for row in self.rows)]
        return {c for p in polynomials for c in columns_of(p) if c not in self.gradient}

    def add_multipliers(self, program: Program) -> None:
        for _, inequality in self.inequalities:
            inequality.multiplier = program.add_column(
                -math.inf if inequality.equality else 0.0, math.inf
            )

    @cached_property
    def stationarity(self) -> dict[int, Polynomial]:
        """What must be 0, for each of its columns."""
        return self.stationarity_in(
            {parallel: parallel.net_multiplier for parallel in self.parallel_rows}
        )

    def stationarity_in(self, net: dict[ParallelRows, Polynomial]) -> dict[int, Polynomial]:
        """Return the stationarity rows, with these polynomials as the net multipliers."""
        rows = {column: dict(slope) for column, slope in self.gradient.items()}
        for parallel in self.parallel_rows:
            for column, slope in gradient(parallel.body, rows).items():
                add_to(rows[column], multiply(slope, net[parallel]), -1)
        return rows

    @cached_property
    def duality_gap(self) -> Polynomial:
        gap: Polynomial = {}
        for column, slope in self.gradient.items():
            add_to(gap, multiply({(column,): 1.0}, slope))
        for _, inequality in self.inequalities:
            add_to(gap, multiply({(inequality.multiplier,): 1.0}, inequality.offset))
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
        bounds = _bounds(form, columns)
        parts.append(
            Subproblem(
                gradient={column: slopes[column] for column in columns},
                objective=objective,
                is_linear=curved.keys().isdisjoint(objective),
                rows=its_rows,
                parallel_rows=_parallel_rows(bounds + its_rows, set(columns), goal.sense * unit),
            )
        )
    return parts


def linear_subproblem(form: Form, columns: list[int], rows: list[PolynomialRow]) -> Subproblem:
    """Return these columns under these rows, with no objective."""
    parallel_rows = _parallel_rows(_bounds(form, columns) + rows, set(columns), 1.0)
    return Subproblem({column: {} for column in columns}, {}, True, rows, parallel_rows)


def _bounds(form: Form, columns: list[int]) -> list[PolynomialRow]:
    lower, upper = form.lower.item, form.upper.item
    return [
        PolynomialRow(lower(c), {(c,): 1}, upper(c), "primal", form.symbols[c]) for c in columns
    ]


def _parallel_rows(rows: list[PolynomialRow], own: set[int], rate: float) -> list[ParallelRows]:
    parallel_rows: dict[object, ParallelRows] = {}
    for row in rows:
        assert row.source is not None
        mine = {m: value for m, value in row.terms.items() if not own.isdisjoint(m)}
        size = math.copysign(max(map(abs, mine.values())), mine[min(mine)])
        body = {monomial: value / size for monomial, value in mine.items()}
        price = row.source.price if isinstance(row.source, Row) else None
        # Rows are parallel if their normalised coefficients differ only by dust.
        key = price, frozenset((m, round(v / DUST)) for m, v in body.items())
        parallel = parallel_rows.setdefault(key, ParallelRows(body, price))
        rest = {monomial: value for monomial, value in row.terms.items() if monomial not in mine}
        ends = [("lower", 1, row.lower), ("upper", -1, row.upper)]
        if row.lower == row.upper:
            ends = [("equal", 1, row.lower)]
        for name, direction, limit in ends:
            if math.isfinite(limit):
                weight = direction / abs(size)
                offset = scaled(rest | {(): -limit}, weight)
                sign = direction if size > 0 else -direction
                parallel.inequalities.append(
                    Inequality(sign, offset, row.source, name, rate * weight)
                )
    return [parallel for parallel in parallel_rows.values() if parallel.inequalities]


def drop_redundant_inequalities(part: Subproblem, program: Program) -> None:
    """Where one is always as tight as another, its multiplier does for both.

    So it is with y ≤ u(1 − x) beside y ≤ u. The constraints themselves stay.
    """
    for parallel in part.parallel_rows:
        if parallel.is_equality:
            parallel.has_other_limits = len(parallel.inequalities) > 1
            parallel.inequalities = [
                next(inequality for inequality in parallel.inequalities if inequality.equality)
            ]
        elif len({inequality.sign for inequality in parallel.inequalities}) < len(
            parallel.inequalities
        ):
            by_sign = defaultdict(list)
            for inequality in parallel.inequalities:
                by_sign[inequality.sign].append((*program.interval(inequality.offset), inequality))
            parallel.inequalities = []
            for inequalities in by_sign.values():
                _, loosest, tightest = min(inequalities, key=lambda entry: (entry[1], entry[0]))
                parallel.inequalities += [
                    s for least, _, s in inequalities if s is tightest or least < loosest
                ]
