"""Turn polynomials into linear terms, exactly.

A product with a binary factor gets a column and McCormick's inequalities, which are exact there.
Binaries of which at most one is 1 share those inequalities, which is tighter. A factor with few
values is written in binary digits first. Where the other factor has no useful bound, SOS1 sets take
the place of the big-M. What is left becomes convex squares or, failing that, bilinear terms.
"""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

from bimaint.solvers.base.tolerances import INTEGRALITY, SOLVER_FEASIBILITY, SOLVER_ZERO
from bimaint.solvers.methods.duality.polynomials import (
    Monomial,
    Polynomial,
    add_to,
    columns_of,
    degree,
    scaled,
    separable_parts,
    sum_of_squares,
    without,
)
from bimaint.solvers.methods.duality.program import PolynomialRow, Program
from bimaint.solvers.methods.duality.propagation import SLIVER

LARGEST_M = 1 / INTEGRALITY
"""Beyond this, a binary within the solver's tolerance of 0 lets too much through."""
_TANGENT_AT = 2.0**14
"""Tangents beyond any ordinary value keep the linear relaxation of an unbounded square bounded."""
_HEAVY = 4.0
"""A square's weight is brought down to about this."""
_MOST_STEPS = 1023
"""A column with more values is treated as continuous."""


class Switch(NamedTuple):
    """At 1 the binary holds the slack at 0, and at 0 the multiplier."""

    binary: int
    multiplier: int
    slack: Polynomial


class Linearisation:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.steps = {column: 1.0 for column, integer in enumerate(program.integer) if integer}
        """For each discrete column, the number of which it is a multiple."""
        self.unbounded: set[int] = set()
        """The columns for whose lack of a bound an SOS1 set was needed."""
        self.switches: list[Switch] = []
        self._digits: dict[int, Polynomial] = {}
        self._products: dict[int, dict[int, int]] = defaultdict(dict)
        """The product's column, by the other factor and then by the binary."""

    def count_steps(self, column: int, step: float) -> float:
        """Count the steps between its bounds. Too many for binary digits count as infinite."""
        count = (self.program.upper[column] - self.program.lower[column]) / step
        return count if count <= _MOST_STEPS else math.inf

    def count_values(self, column: int) -> float:
        """Count the column's values beyond the first. A continuous one has infinitely many."""
        if self.program.lower[column] == self.program.upper[column]:
            return 0.0
        return self.count_steps(column, self.steps[column]) if column in self.steps else math.inf

    def is_exact(self, monomial: Monomial) -> bool:
        return len(monomial) < 2 or list(map(self.count_values, monomial)).count(math.inf) < 2

    def hard(self, polynomial: Polynomial) -> Polynomial:
        """Return the terms that have no exact linear form."""
        return {m: value for m, value in polynomial.items() if not self.is_exact(m)}

    def add(self, row: PolynomialRow) -> None:
        self.program.rows.append(row.with_terms(self.linear(row.terms, row.sense)))

    def linear(self, polynomial: Polynomial, sense: int) -> Polynomial:
        """`sense` is 1 if the result may also be more than the polynomial, −1 if less, else 0."""
        if degree(polynomial) < 2:
            return polynomial
        result = {monomial: value for monomial, value in polynomial.items() if len(monomial) < 2}
        products = {m: value for m, value in polynomial.items() if len(m) > 1}
        parts = separable_parts(products) if self.hard(products) else [products]
        for part in parts:
            hard = self.hard(part)
            if hard and self._add_squares(result, part, sense):
                continue
            for monomial, value in part.items():
                if monomial not in hard:
                    add_to(result, self._exactly(monomial), value)
            if hard and not self._add_squares(result, hard, sense):
                self._add_bilinear(result, hard, sense)
        return result

    def _add_squares(self, result: Polynomial, quadratic: Polynomial, sense: int) -> bool:
        squares = sum_of_squares(scaled(quadratic, sense)) if sense else None
        for weight, form in squares or ():
            # A solver holds a square to an absolute tolerance, which a large weight would magnify.
            size = 2.0 ** max(0, math.floor(math.log(weight / _HEAVY, 4)))
            root, known = self.program.column_for(scaled(form, size)), self.program.squares
            if root not in known:
                known[root] = self.program.add_column(0.0, math.inf)
                if not self.program.is_bounded(root):
                    for at in -_TANGENT_AT, _TANGENT_AT:
                        tangent: Polynomial = {(known[root],): 1.0, (root,): -2 * at}
                        self.program.add_row(-at * at, tangent, math.inf)
            add_to(result, {(known[root],): sense * weight / size**2})
        return squares is not None

    def _add_bilinear(self, result: Polynomial, hard: Polynomial, sense: int) -> None:
        """Terms with a common factor become one product, so that fewer ranges need dividing."""
        counts = Counter(column for monomial in hard for column in set(monomial))
        cofactors: dict[int, Polynomial] = defaultdict(dict)
        for monomial, value in hard.items():
            if len(set(monomial)) > 1 or not self._add_squares(result, {monomial: value}, sense):
                common = max(monomial, key=counts.__getitem__)
                cofactors[common][without(monomial, common)] = value
        for common, cofactor in cofactors.items():
            size = max(cofactor.values(), key=abs)
            other = self.program.column_for(scaled(cofactor, 1 / size))
            add_to(result, {(self.program.product(common, other),): size})

    def _exactly(self, monomial: Monomial) -> Polynomial:
        if len(monomial) < 2:
            return {monomial: 1.0}
        discrete = min(monomial, key=self.count_values)
        result: Polynomial = {}
        for other, weight in self._exactly(without(monomial, discrete)).items():
            for digit, value in self._in_binary(discrete).items():
                term = (self._times(*digit, *other),) if digit and other else digit + other
                add_to(result, {term: weight * value})
        return result

    def _in_binary(self, column: int) -> Polynomial:
        program = self.program
        if program.lower[column] == program.upper[column]:
            return {(): program.lower[column]}
        if program.is_binary(column):
            return {(column,): 1.0}
        if column not in self._digits:
            step = self.steps[column]
            first = math.ceil(program.lower[column] / step - INTEGRALITY)
            last = math.floor(program.upper[column] / step + INTEGRALITY)
            digits = self._digits.setdefault(column, {(): first * step})
            for power in range(max(0, last - first).bit_length()):
                digits[program.add_column(0.0, 1.0, integer=True),] = step * 2**power
            program.add_row(0, digits | {(column,): -1.0}, 0)
        return self._digits[column]

    def _times(self, binary: int, other: int) -> int:
        if binary == other:
            return binary
        if self.program.is_binary(other) and other < binary:
            binary, other = other, binary
        if binary not in self._products[other]:
            bounds = min(0.0, self.program.lower[other]), max(0.0, self.program.upper[other])
            self._products[other][binary] = self.program.add_column(*bounds)
        return self._products[other][binary]

    def complement(self, multiplier: int, slack: Polynomial) -> None:
        """Require that the multiplier or the slack, both nonnegative, be 0."""
        program = self.program
        most, most_slack = program.upper[multiplier], program.interval(slack)[1]
        if most <= 0:
            return
        slack = self.linear(slack, 0)
        if most_slack <= SOLVER_ZERO or program.lower[multiplier] > SOLVER_FEASIBILITY:
            program.add_row(-math.inf, slack, 0, "complementarity")
        elif max(most, most_slack) <= LARGEST_M:
            most, most_slack = max(most, SLIVER), max(most_slack, SLIVER)
            active = (program.add_column(0.0, 1.0, integer=True),)
            self.switches.append(Switch(active[0], multiplier, slack))
            program.add_row(-math.inf, {(multiplier,): 1.0, active: -most}, 0, "complementarity")
            program.add_row(-math.inf, slack | {active: most_slack}, most_slack, "complementarity")
        else:
            self.unbounded.update([multiplier] if most > LARGEST_M else columns_of(slack))
            column = program.column_for(slack)
            program.lower[column] = max(0.0, program.lower[column])
            program.sos1.append((multiplier, column))

    def finish(self) -> None:
        """Tie each product's column to its factors, from the sides on which the program pushes."""
        program, cliques = self.program, _cliques(self.program)
        factors = [
            *self._products,
            *program.squares,
            *columns_of([*program.products, *program.sos1]),
        ]
        pushed = {(column, sign) for column in factors for sign in (1, -1)}
        for terms, sense in [
            (program.objective, 1),
            *((r.terms, r.sense) for r in program.rows),
        ]:
            for monomial, value in terms.items():
                signs = (1, -1) if not sense else (-sense if value > 0 else sense,)
                pushed.update((column, sign) for column in monomial for sign in signs)
        for other, products in self._products.items():
            together: dict[int, dict[int, int]] = defaultdict(dict)
            for binary, product in products.items():
                together[cliques.get(binary, -1 - binary)][binary] = product
            for members in together.values():
                first, *more = members.values()
                self._envelope(other, members, [s for s in (1, -1) if more or (first, s) in pushed])

    def _envelope(self, other: int, products: dict[int, int], signs: list[int]) -> None:
        """For sign 1: product ≤ upper × binary, Σ products ≤ other − lower × (1 − Σ binaries)."""
        program, exact = self.program, True
        rest = add_to({(other,): 1.0}, {(product,): -1.0 for product in products.values()})
        none = add_to({(): 1.0}, {(binary,): -1.0 for binary in products})
        for sign in signs:
            far, near = (program.upper[other], program.lower[other])[::sign]
            exact &= max(abs(far), abs(near)) <= LARGEST_M
            if abs(far) <= LARGEST_M:
                for binary, product in products.items():
                    program.add_row(0, scaled({(binary,): far, (product,): -1.0}, sign), math.inf)
            if abs(near) <= LARGEST_M:
                program.add_row(0, scaled(add_to(dict(rest), none, -near), sign), math.inf)
        if not exact:
            self.unbounded.add(other)
            for binary, product in products.items():
                program.sos1.append((product, self._indicator({(): 1.0, (binary,): -1.0})))
            chosen = self._indicator({(binary,): 1.0 for binary in products})
            program.sos1.append((program.column_for(rest), chosen))

    def _indicator(self, zero_or_one: Polynomial) -> int:
        """The column is declared binary, so that a solver branches on it and not on the set."""
        column = self.program.column_for(zero_or_one)
        self.program.integer[column] = True
        self.program.upper[column] = min(1.0, self.program.upper[column])
        return column


def _cliques(program: Program) -> dict[int, int]:
    """Give each binary the number of the longest row that allows at most one of its binaries."""
    cliques: dict[int, int] = {}
    for number, row in sorted(enumerate(program.rows), key=lambda entry: len(entry[1].terms)):
        if row.role == "leader" and len(sizes := set(row.terms.values())) == 1:
            size, columns = sizes.pop(), columns_of(row.terms)
            most = (row.upper if size > 0 else row.lower) / size
            if most < 2 - INTEGRALITY and all(map(program.is_binary, columns)):
                cliques |= dict.fromkeys(columns, number)
    return cliques
