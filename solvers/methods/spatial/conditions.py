"""A follower's optimality conditions in a SCIP program, with complementarity as SOS1 sets.

SCIP branches on which of each multiplier and its slack is zero, as Bard and Moore's algorithm does,
so no bound on the multipliers is guessed.

Under rows that are linear in its variables, every best reply has KKT multipliers. Curved rows would
need a constraint qualification for every leader's choice. None is assumed: the objective then gets
a multiplier too, which sums to 1 with those of the curved rows and may be 0 (Fritz John).
"""

import math
from dataclasses import replace

import numpy as np
import pyomo.core.expr as pe
from pyomo.core.expr.numvalue import polynomial_degree

from bimaint.solvers.backends.scip_program import NonlinearProgram
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.symbols import Symbols, new_symbol
from bimaint.solvers.base.types import Expression, Variable
from bimaint.solvers.form.curvature import Curvature, curvature, is_lipschitz
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.scaling import slope
from bimaint.solvers.methods.spatial.subgradients import Subgradients


class OptimalityConditions:
    """The conditions in a follower's continuous columns, which all of its best replies meet.

    The objective and each row are divided by their slopes, so that the multipliers are about 1.
    """

    def __init__(self, form: Form, level: int) -> None:
        """Raises `Declined` for a function without a gradient or subgradients."""
        own = [id(form.symbols[c]) for c in form.columns_of(level) if not form.integer[c]]
        self._own = set(own)
        self._subgradients = Subgradients(self._own)
        self.multipliers: list[Variable] = []
        self.pairs: list[tuple[Variable, Expression]] = []
        """Each inequality's multiplier and slack."""
        self._shares: list[Expression] = []
        """What the curved rows' multipliers add to the objective's, to make 1."""
        self.why_not_convex = ""

        goal = form.objectives[level]
        cost, size = self._normalised(goal)
        self._check_shape(goal, Curvature(goal.sense > 0, goal.sense < 0))
        lagrangian, prices = [], []
        for row in rows_and_bounds(form, level):
            if row.price is None and self._own.isdisjoint(id(form.symbols[c]) for c in row.columns):
                continue
            body, row_size = self._normalised(row)
            multiplier = self._multiplier(row, body, row_size)
            lagrangian.append(multiplier * body)
            if row.price is not None:
                prices.append((form.symbols[row.price], goal.sense * size / row_size * multiplier))
        self.weight: Expression = self._new_multiplier(0, 1) if self._shares else 1
        """The objective's multiplier."""
        lagrangian.append(goal.sense * self.weight * cost)
        try:
            slopes = gradient(pe.SumExpression(lagrangian), self._own)
        except NotDifferentiable as operation:
            raise Declined(f"{goal.owner} applies {operation} to its variables") from None
        self.equations = [slopes[key] for key in own if key in slopes]
        """The functions that the conditions hold at 0."""
        self.equations += [self.weight * price + rate for price, rate in prices]

    @property
    def functions(self) -> list[Expression]:
        """Everything that the conditions may hold at a value, so that any curve is nonconvex."""
        norms = [product for product, _, _ in self._subgradients.norms]
        return [*self.equations, *norms, *(slack for _, slack in self.pairs)]

    def add_to(self, program: NonlinearProgram) -> None:
        self._subgradients.add_to(program)
        for multiplier in self.multipliers:
            program.add_variable(multiplier)
        for equation in self.equations:
            program.constrain(0, program.translate(equation), 0)
        for multiplier, slack in self.pairs:
            program.complement(program.translate(multiplier), program.translate(slack))
        program.constrain(1, program.translate(self.weight + sum(self._shares)), 1)

    def _normalised(self, row: Row) -> tuple[Expression, float]:
        """Return the row's body with subgradients for its kinks, over its slope, and that slope."""
        if row.terms and not is_lipschitz(row.expression, self._own):
            raise Declined(f"{row.name} is not differentiable everywhere within the bounds")
        size = slope(row, self._own)
        return self._subgradients.differentiable(row.expression) / size, size

    def _check_shape(self, row: Row, needed: Curvature) -> bool:
        """Note a row that lacks the curvature. Return whether it is curved at all."""
        if not row.terms:
            return False
        shape = curvature(row.expression, self._own)
        if not shape.includes(needed):
            kind = "concave" if not row.limits() and needed.concave else "convex"
            self.why_not_convex = f"{row.name} could not be shown to be {kind}"
        return not all(shape)

    def _multiplier(self, row: Row, body: Expression, size: float) -> Expression:
        """Return the row's net multiplier, which is positive at its upper limit."""
        curved = self._check_shape(row, needed_curvature(row))
        most = 1 if curved else math.inf
        if row.lower == row.upper:
            multiplier = self._new_multiplier(-most, most)
            if curved:
                self._shares.append(multiplier**2)
            return -multiplier
        net: Expression = 0
        for sign, limit in row.limits():
            multiplier = self._new_multiplier(0, most)
            self.pairs.append((multiplier, sign * (limit / size - body)))
            if curved:
                self._shares.append(multiplier)
            net += sign * multiplier
        return net

    def _new_multiplier(self, lower: float, upper: float) -> Variable:
        self.multipliers.append(new_symbol("multiplier", lower, upper, False))
        return self.multipliers[-1]


def needed_curvature(row: Row) -> Curvature:
    """Return the curvature with which the row describes a convex set."""
    return Curvature(math.isfinite(row.upper), math.isfinite(row.lower))


def rows_and_bounds(form: Form, level: int) -> list[Row]:
    """Return a follower's rows, and the bounds of its continuous columns as rows."""
    bounds = [
        Row(form.symbols, linear={c: 1.0}, lower=form.lower.item(c), upper=form.upper.item(c))
        for c in form.columns_of(level).tolist()
        if not form.integer[c]
    ]
    return form.rows_of(level) + bounds


def conditions_of(form: Form) -> tuple[dict[int, OptimalityConditions], str]:
    """Return the conditions of the followers that have any, and why they do not suffice, if so."""
    found, reason = {}, ""
    for level in form.followers:
        integer = form.integer[form.columns_of(level)]
        if integer.any():
            reason = f"{form.objectives[level].owner} has integer variables"
        if integer.any() and integer.all():
            continue
        try:
            found[level] = conditions = OptimalityConditions(form, level)
        except Declined as fault:
            reason = str(fault)
        else:
            reason = conditions.why_not_convex or reason
    return found, reason


def is_linear_but_for_pairs(form: Form, conditions: dict[int, OptimalityConditions]) -> bool:
    if form.complementarities or any(row.terms for row in (form.objective, *form.rows)):
        return False
    functions = (function for each in conditions.values() for function in each.functions)
    return all(polynomial_degree(function) in (0, 1) for function in functions)


def linear_piece(
    form: Form, conditions: dict[int, OptimalityConditions], program: NonlinearProgram
) -> Form:
    """Return the linear program that keeps at 0 what the solution has at 0 in each pair."""
    symbols, zeros = Symbols(form.symbols), []
    for each in conditions.values():
        symbols += each.multipliers
        zeros += each.equations
        zeros += [min(pair, key=program.value_of) for pair in each.pairs]
    lower, upper = np.array(list(map(interval, symbols)), dtype=float).T
    rows = [replace(row, symbols=symbols, level=0, price=None) for row in form.rows]
    return Form(
        symbols=symbols,
        lower=lower,
        upper=upper,
        integer=np.array([symbol.is_integer() for symbol in symbols]),
        level=np.zeros(len(symbols), dtype=np.intp),
        multiplier_bound=np.full(len(symbols), math.inf),
        objectives=[replace(form.objective, symbols=symbols)],
        rows=rows + [Row(symbols, lower=0, upper=0).add(zero) for zero in zeros],
    )
