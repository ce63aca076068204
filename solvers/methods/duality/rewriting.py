"""Rewrite products such as price × quantity and toll × flow with the optimality conditions.

At every best reply, each multiplier × slack is 0, and so is each variable × its stationarity row.
Any combination of these identities can be added to the leader's objective or to one of its
constraints. A linear program finds the combination that leaves the least weight on products that
are hard to optimise. For a producer's revenue at nodal prices this gives the linear expression of
Ruiz and Conejo; for tolls, the follower's dual objective less its other costs.

If products remain, a second attempt also multiplies linear equations by the variables of those
products, which sees through a name for a sum, such as the total flow on an arc.
"""

import math
from collections import defaultdict

import numpy as np

from bimaint.graphs import connected
from bimaint.solvers.backends.milp import solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.methods.duality.linearisation import Linearisation
from bimaint.solvers.methods.duality.polynomials import (
    Monomial,
    Polynomial,
    add_to,
    columns_of,
    degree,
    multiply,
    scaled,
    sum_of_squares,
    symmetric_matrix,
    without,
)
from bimaint.solvers.methods.duality.program import Program
from bimaint.solvers.methods.duality.subproblems import Subproblem

_MILD = 1e-3
"""The weight of a product that is likely to be convex or has an exact linearisation."""
_CANCELLED = 100 * SUM_NOISE
"""Relative to the terms that were added: the error in a linear program's solution."""
_MOST_DENSE_COLUMNS = 400
_REACH, _BISECTIONS = 4.0, 16
"""The line is searched this far to either side, in units of the distance between its two points."""
_BATCH = 500
"""Independent identities share a linear program up to about this many, so time stays linear."""
_MOST_TERMS = 3_000_000
"""Summed over all linear programs."""


def rewrite_products(
    leader: Program, parts: list[Subproblem], linearisation: Linearisation, run: Run
) -> None:
    """Rewrite the products without an exact linear form in the leader's objective and rows."""
    if not any(map(linearisation.hard, [leader.objective, *(row.terms for row in leader.rows)])):
        return
    rewriter = _Rewriter(leader, parts, linearisation, run)
    leader.objective = rewriter.rewritten(leader.objective, 1)
    leader.rows = [r.with_terms(rewriter.rewritten(r.terms, r.sense)) for r in leader.rows]


class _Rewriter:
    def __init__(
        self, leader: Program, parts: list[Subproblem], linearisation: Linearisation, run: Run
    ) -> None:
        self.parts, self.is_exact, self.run = parts, linearisation.is_exact, run
        self._hard = linearisation.hard
        self._owner = {
            column: number for number, part in enumerate(parts) for column in part.columns
        }
        self._replies = {column for part in parts for column in part.gradient}
        self._equations = [
            row.terms | {(): -row.lower}
            for row in (*leader.rows, *(row for part in parts for row in part.rows))
            if row.lower == row.upper and degree(row.terms) == 1
        ]
        self._holders = defaultdict(list)
        for number, equation in enumerate(self._equations):
            for column in columns_of(equation):
                self._holders[column].append(number)
        self._work = 0

    def rewritten(self, polynomial: Polynomial, sense: int) -> Polynomial:
        """Return a polynomial that is equal at every bilevel feasible point, and no harder.

        `sense` is 1 where small values are wanted, −1 where large ones, and 0 for an equation.
        """
        best, identities = polynomial, list[Polynomial]()
        for source in (self._conditions, self._multiplied_equations):
            nonconvex, convex = difficulty = self._difficulty(best, sense)
            if not nonconvex and (identities or not convex):
                break
            if self._work > _MOST_TERMS or not (more := source(polynomial, best)):
                continue
            identities += more
            candidate = self._best_combination(polynomial, identities)
            if sense and self._difficulty(candidate, sense)[0]:
                candidate = self._most_convex(polynomial, candidate, sense)
            if self._difficulty(candidate, sense) < difficulty:
                best = candidate
        return best

    def _most_convex(self, one: Polynomial, other: Polynomial, sense: int) -> Polynomial:
        """Find a convex polynomial on the line through two equal ones, or else return `other`.

        The least eigenvalue is concave along the line. A leader of Cournot followers has one.
        """
        forms = [self._hard(one), self._hard(other)]
        columns = {c: n for n, c in enumerate(columns_of([*forms[0], *forms[1]]))}
        if len(columns) > _MOST_DENSE_COLUMNS or max(map(degree, forms)) > 2:
            return other
        first, second = (sense * symmetric_matrix(form, columns) for form in forms)
        low, high = -_REACH, _REACH
        for _ in range(_BISECTIONS):
            step = (low + high) / 2
            lowest = np.linalg.eigh(first + step * (second - first)).eigenvectors[:, 0]
            low, high = (step, high) if lowest @ (second - first) @ lowest > 0 else (low, step)
        blend = add_to(scaled(one, 1 - step), other, step)
        return other if self._difficulty(blend, sense)[0] else blend

    def _difficulty(self, polynomial: Polynomial, sense: int) -> tuple[int, int]:
        """Count the nonconvex products, then the convex ones."""
        hard = self._hard(polynomial)
        convex = sense and sum_of_squares(scaled(hard, sense)) is not None
        return (0, len(hard)) if convex else (len(hard), 0)

    def _conditions(self, polynomial: Polynomial, _: Polynomial) -> list[Polynomial]:
        owners = {self._owner[c] for c in columns_of(self._hard(polynomial)) if c in self._owner}
        identities = []
        for part in (self.parts[number] for number in sorted(owners)):
            identities += [multiply({(c,): 1.0}, row) for c, row in part.stationarity.items()]
            identities += [
                multiply({(s.multiplier,): 1.0}, g.slack(s)) for g, s in part.inequalities
            ]
        return identities

    def _multiplied_equations(self, polynomial: Polynomial, best: Polynomial) -> list[Polynomial]:
        pairs = dict.fromkeys(
            (without(monomial, column), number)
            for monomial in self._hard(polynomial | best)
            for column in monomial
            for number in self._holders.get(column, ())
        )
        if sum(len(self._equations[number]) for _, number in pairs) > _MOST_TERMS / 10:
            return []
        return [multiply({factor: 1.0}, self._equations[number]) for factor, number in pairs]

    def _best_combination(self, polynomial: Polynomial, identities: list[Polynomial]) -> Polynomial:
        size = max(map(abs, self._hard(polynomial).values()))
        batches: list[list[Polynomial]] = [[]]
        for numbers in connected([[m for m in identity if len(m) > 1] for identity in identities]):
            if len(batches[-1]) > _BATCH:
                batches.append([])
            batches[-1] += [identities[number] for number in numbers]
        terms_of = defaultdict(list, {monomial: [v] for monomial, v in polynomial.items()})
        for batch in batches:
            weights = self._weights(polynomial, size, batch)
            for identity, weight in zip(batch, weights, strict=False):
                if abs(weight) > SUM_NOISE:
                    for monomial, value in identity.items():
                        terms_of[monomial].append(size * weight * value)
        return {
            monomial: total
            for monomial, terms in terms_of.items()
            if abs(total := math.fsum(terms)) > _CANCELLED * max(map(abs, terms))
        }

    def _weights(
        self, polynomial: Polynomial, size: float, identities: list[Polynomial]
    ) -> list[float]:
        """Find the θ that leave least on the products of polynomial / size + Σ θ × identity."""
        fit = Program()
        rows: dict[Monomial, Polynomial] = defaultdict(dict)
        for identity in identities:
            theta = fit.add_column(-math.inf, math.inf)
            fit.objective[theta,] = 0.0
            self._work += len(identity)
            for monomial, value in identity.items():
                if len(monomial) > 1:
                    rows[monomial][theta,] = value
        for monomial, terms in rows.items():
            mild = len(set(monomial)) == 1 or self._replies.issuperset(monomial)
            for sign in (1.0, -1.0):
                excess = (fit.add_column(0, math.inf),)
                terms[excess] = sign
                fit.objective[excess] = _MILD if mild or self.is_exact(monomial) else 1.0
            target = -polynomial.get(monomial, 0.0) / size
            fit.add_row(target, terms, target)
        found = solve_milp(fit.to_milp()[0], self.run).x
        self.run.check()
        return [] if found is None else list(found[: len(identities)].tolist())
