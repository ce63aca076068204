"""A single-level program under construction: columns, sparse rows, and what is not linear."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from bimaint.solvers.backends.milp import Milp
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.types import Floats, Indices, Variable
from bimaint.solvers.form.rows import Row
from bimaint.solvers.methods.duality.polynomials import (
    Interval,
    Polynomial,
    add_to,
    columns_of,
    interval,
    polynomial_of,
    unit_of,
    without_dust,
)

Role: TypeAlias = Literal[
    "leader", "primal", "stationarity", "strong_duality", "complementarity", "linearisation"
]


class PolynomialRow(NamedTuple):
    """lower ≤ terms ≤ upper, where the terms hold no constant."""

    lower: float
    terms: Polynomial
    upper: float
    role: Role
    source: Row | Variable | None = None

    @classmethod
    def of(
        cls,
        lower: float,
        terms: Polynomial,
        upper: float,
        role: Role = "linearisation",
        source: Row | Variable | None = None,
    ) -> "PolynomialRow":
        """Make a row of terms that may hold a constant."""
        check_time()
        if (constant := terms.get(())) is not None:
            terms = {monomial: value for monomial, value in terms.items() if monomial}
            lower, upper = (
                add_to({(): limit}, {(): -constant}).get((), 0.0) for limit in (lower, upper)
            )
        return cls(lower, terms, upper, role, source)

    @classmethod
    def expanding(cls, row: Row) -> "PolynomialRow":
        terms = without_dust(polynomial_of(row), least_degree=1)
        return cls.of(row.lower, terms, row.upper, "primal" if row.level else "leader", row)

    @property
    def sense(self) -> int:
        """1 if small terms help it to hold, −1 if large ones do, 0 if it has two limits."""
        if math.isfinite(self.upper) == math.isfinite(self.lower):
            return 0
        return 1 if math.isfinite(self.upper) else -1

    def with_terms(self, terms: Polynomial) -> "PolynomialRow":
        return PolynomialRow.of(self.lower, terms, self.upper, self.role, self.source)


@dataclass
class Program:
    """Minimise `objective`. It and the rows must be linear by the time of `to_milp`."""

    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    objective: Polynomial = field(default_factory=dict)
    rows: list[PolynomialRow] = field(default_factory=list)
    sos1: list[tuple[int, int]] = field(default_factory=list)
    """Pairs of columns, at most one of which is nonzero."""
    products: dict[tuple[int, int], int] = field(default_factory=dict)
    """The column that equals the product of two others."""
    squares: dict[int, int] = field(default_factory=dict)
    """The column that is at least the square of another."""

    def columns_only(self) -> "Program":
        return Program(self.lower.copy(), self.upper.copy(), self.integer.copy())

    def add_column(self, lower: float, upper: float, *, integer: bool = False) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.lower) - 1

    def add_row(
        self, lower: float, terms: Polynomial, upper: float, role: Role = "linearisation"
    ) -> None:
        self.rows.append(PolynomialRow.of(lower, terms, upper, role))

    def interval(self, polynomial: Polynomial) -> Interval:
        return interval(polynomial, self.lower, self.upper)

    def is_bounded(self, column: int) -> bool:
        return self.upper[column] - self.lower[column] < math.inf

    def is_binary(self, column: int) -> bool:
        return self.integer[column] and self.lower[column] >= 0 and self.upper[column] <= 1

    def column_for(self, polynomial: Polynomial) -> int:
        """Return a column that equals the polynomial."""
        linear = self.with_product_columns(polynomial)
        if list(linear.values()) == [1.0] and () not in linear:
            return columns_of(linear)[0]
        column = self.add_column(*self.interval(linear))
        self.add_row(0.0, linear | {(column,): -1.0}, 0.0)
        return column

    def product(self, left: int, right: int) -> int:
        key = (min(left, right), max(left, right))
        if key not in self.products:
            self.products[key] = self.add_column(*self.interval({key: 1.0}))
        return self.products[key]

    def with_product_columns(self, polynomial: Polynomial) -> Polynomial:
        """Make the polynomial linear, with a column for each product."""
        linear: Polynomial = {}
        for monomial, value in polynomial.items():
            while len(monomial) > 1:
                monomial = (self.product(*monomial[:2]), *monomial[2:])
            linear[monomial] = linear.get(monomial, 0.0) + value
        return linear

    def row_units(self) -> Floats:
        """Return what `to_milp` divides each row by."""
        return np.array([unit_of(row.terms.values()) for row in self.rows])

    def to_milp(self) -> tuple[Milp, Indices]:
        """Return the program as arrays with scaled rows, and the columns that are in use."""
        entry_row = np.repeat(np.arange(len(self.rows)), [len(row.terms) for row in self.rows])
        entries = np.array([c for row in self.rows for (c,) in row.terms], dtype=np.intp)
        values = np.array([value for row in self.rows for value in row.terms.values()])
        units = self.row_units()
        costs = {monomial[0]: value for monomial, value in self.objective.items() if monomial}
        priced = np.array(list(costs), dtype=np.intp)
        sos1 = np.array(self.sos1, dtype=np.intp).reshape(-1, 2)
        products = np.array([(w, *pair) for pair, w in self.products.items()], dtype=np.intp)
        squares = np.array([(w, root) for root, w in self.squares.items()], dtype=np.intp)
        used = np.unique(np.concatenate([entries, priced, sos1, products, squares], axis=None))
        cost = np.zeros(len(used))
        cost[np.searchsorted(used, priced)] = list(costs.values())
        columns = used.tolist()
        milp = Milp(
            cost=cost,
            offset=self.objective.get((), 0.0),
            lower=np.array([self.lower[column] for column in columns], dtype=float),
            upper=np.array([self.upper[column] for column in columns], dtype=float),
            integer=np.array([self.integer[column] for column in columns], dtype=bool),
            entry_row=entry_row,
            entry_column=np.searchsorted(used, entries),
            entry_value=values / units[entry_row],
            row_lower=np.array([row.lower for row in self.rows]) / units,
            row_upper=np.array([row.upper for row in self.rows]) / units,
            sos1=np.searchsorted(used, sos1),
            products=np.searchsorted(used, products).reshape(-1, 3),
            squares=np.searchsorted(used, squares).reshape(-1, 2),
        )
        return milp, used

    def restricted_to(self, rows: list[PolynomialRow], objective: Polynomial) -> "Program":
        """Return another program on the same columns, which it shares."""
        return Program(self.lower, self.upper, self.integer, objective, rows)
