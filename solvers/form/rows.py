"""An objective or a constraint as constants, linear terms and weighted nonlinear terms."""

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import pyomo.core.expr as pe

from bimaint.solvers.base.clock import check_time, poll
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.rounding import exact_sum
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.base.types import Component, Expression, Variable
from bimaint.solvers.form.decomposition import as_sum
from bimaint.solvers.form.evaluation import Formula, compile_formula
from bimaint.solvers.form.intervals import interval


@dataclass(eq=False)
class Term:
    """weight × expression, where the expression is not linear as it stands."""

    weight: float
    expression: Expression
    symbols: Symbols

    @cached_property
    def variables(self) -> list[Variable]:
        return variables_in([self.expression])

    @cached_property
    def columns(self) -> list[int]:
        """The columns that it holds. There are none if all of its variables were fixed."""
        position = self.symbols.position
        return [position[id(v)] for v in self.variables if id(v) in position]

    @cached_property
    def interval(self) -> tuple[float, float]:
        """Its least and its greatest value within the bounds, the weight included."""
        least, most = sorted(self.weight * end for end in interval(self.expression, outward=True))
        return least, most

    @cached_property
    def formula(self) -> Formula:
        """The expression, compiled. Raises `UnknownOperation` for an external function."""
        return compile_formula(self.expression, self.symbols.position)

    def moved(self, symbols: Symbols, factor: float = 1.0) -> "Term":
        """Return a multiple of the term, among other symbols that include its own."""
        term = Term(factor * self.weight, self.expression, symbols)
        term.variables = self.variables
        return term


@dataclass(eq=False)
class Row:
    """lower ≤ Σ constants + Σ coefficient × column + Σ terms ≤ upper.

    A row is not changed once it stands in a form: `dataclasses.replace` makes another.
    """

    symbols: Symbols
    constants: list[float] = field(default_factory=list)
    """They stay apart, so that their round-off is known."""
    linear: dict[int, float] = field(default_factory=dict)
    """The nonzero coefficients, by column."""
    terms: list[Term] = field(default_factory=list)
    lower: float = -math.inf
    upper: float = math.inf
    level: int = 0
    """0 for the leader, then 1, 2, ... for the followers."""
    source: Component = None
    """The modeller's component, for its name. Its expression may no longer be the row's."""
    noise: float = 0.0
    """By how much the constants may be off, because a solver gave the value of a fixed column."""
    price: int | None = None
    """The column that equals the rate at which the follower's optimum changes with the limits."""
    multiplier_bound: float = math.inf
    """The modeller's guess at the largest multiplier, from the Suffix `multiplier_bound`."""

    @property
    def name(self) -> str:
        return str(getattr(self.source, "name", self.source))

    @property
    def constant(self) -> float:
        return exact_sum(self.constants)

    @property
    def columns(self) -> list[int]:
        """Those of the linear terms, then those of each nonlinear term. One may repeat."""
        check_time()
        return [*self.linear, *(column for term in self.terms for column in term.columns)]

    @cached_property
    def expression(self) -> Expression:
        """The row's body as a Pyomo expression in the symbols."""
        parts: list[Expression] = [constant for constant in self.constants if constant]
        parts += [value * self.symbols[column] for column, value in self.linear.items()]
        for term in self.terms:
            parts.append(-term.expression if term.weight == -1 else term.weight * term.expression)
        if len(parts) > 1:
            return pe.SumExpression(parts)
        return parts[0] if parts else 0.0

    def limits(self) -> list[tuple[int, float]]:
        """Return (−1, lower) and (1, upper), where they are finite."""
        poll()
        sides = (-1, self.lower), (1, self.upper)
        return [side for side in sides if math.isfinite(side[1])]

    def add(self, expression: Expression, weight: float = 1.0) -> Self:
        """Add weight × expression while the row is built. Other variables count as constants."""
        parts = as_sum(expression, self.symbols.position)
        self.constants += [weight * constant for constant in parts.constants if constant]
        for value, column in parts.linear:
            self.add_linear(column, weight * value)
        for value, term in parts.nonlinear:
            if value:
                self.terms.append(Term(weight * value, term, self.symbols))
        return self

    def add_linear(self, column: int, value: float) -> None:
        """Add to a coefficient. Where digits cancel, the decimal that was meant is restored."""
        total = self.linear.pop(column, 0.0) + value
        if 0 < 8 * abs(total) < abs(value) < math.inf:
            error = ROUNDING * abs(value)
            decimal = round(total, -math.ceil(math.log10(100 * error)))
            total = decimal if abs(decimal - total) <= error else total
        if total:
            self.linear[column] = total

    def with_same_body(self, **changes: Any) -> Self:
        """Return a copy with other limits or labels, which keeps the expression as written."""
        row = copy.copy(self)
        vars(row).update(changes)
        return row

    def times(self, factor: float) -> Self:
        """Return the row with its body and its limits multiplied by a factor other than 0."""
        if factor == 1:
            return self
        lower, upper = factor * self.lower, factor * self.upper
        if factor < 0:
            lower, upper = upper, lower
        row = replace(
            self,
            constants=[factor * constant for constant in self.constants],
            linear={column: factor * value for column, value in self.linear.items()},
            terms=[term.moved(self.symbols, factor) for term in self.terms],
            lower=lower,
            upper=upper,
            noise=abs(factor) * self.noise,
            multiplier_bound=self.multiplier_bound / abs(factor),
        )
        if len(self.terms) > 1:  # A sum over paths is known as a reliability by its shape.
            row.expression = factor * self.expression
        return row


@dataclass(eq=False)
class Objective(Row):
    """A level's objective. It has no limits."""

    sense: int = 1
    """1 to minimise, −1 to maximise."""
    owner: str = "leader"
    """The name of the level."""

    @property
    def name(self) -> str:
        return f"the objective of {self.owner}" if self.level else "the leader's objective"


class ComplementaryRows(NamedTuple):
    """`body` lies within its limits. `other` is ≥ 0 at the lower, ≤ 0 at the upper, else 0."""

    body: Row
    other: Row
