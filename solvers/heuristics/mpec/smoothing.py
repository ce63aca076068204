"""Restate expressions for a local solver: on new variables, with reliabilities as hazards."""

import math
from collections.abc import Callable

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import native_types

from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.pyomo_internals import apply_operation
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Expression, Floats, Variable
from bimaint.solvers.form import double_double
from bimaint.solvers.form.decomposition import as_sum
from bimaint.solvers.form.evaluation import UnknownOperation, compile_formula, evaluate
from bimaint.solvers.form.gradient import NotDifferentiable
from bimaint.solvers.form.norms import without_needless_kinks
from bimaint.solvers.form.probability import Probability
from bimaint.solvers.form.trees import fold, operation_name, with_arguments

_MOST_KNOTS = 40
_KNOT_WIDTH = 0.25
_SMALL_FAILURE = 1e-6
"""Below this, −log(1 − F) is F to as many digits as 1 − F would keep."""
_USUAL_HAZARD = 1e-3
"""Stands in for the least hazard where all are 0."""
_DEAD = 10.0
"""What a factor of 0 costs in hazard, over and above the factor's worst other value."""

_OFF_ZERO = 1e-30
"""Added under a root, whose derivatives are infinite at 0."""

_ARITHMETIC = ("sum", "prod", "div", "pow", "neg")
# casadi does not read these from an NL file.
_SPELLED_OUT: dict[str, Callable[[Expression], Expression]] = {
    "asinh": lambda x: pyo.log(x + pyo.sqrt(x**2 + 1)),
    "acosh": lambda x: pyo.log(x + pyo.sqrt(x**2 - 1)),
    "atanh": lambda x: pyo.log((1 + x) / (1 - x)) / 2,
}


class Restater:
    """Copies expressions onto `copies`, one for each column. All else becomes a number."""

    def __init__(self, symbols: Symbols, copies: list[Variable]) -> None:
        self._symbols, self._copies = symbols, copies
        self.alive: dict[int, tuple[float, float]] = {}
        """By the `id` of a copy: its range in which a factor that can be 0 is not."""

    def __call__(self, expression: Expression) -> Expression:
        return fold(without_needless_kinks(expression), self._leaf, _smooth_operation)

    def _leaf(self, node: Expression) -> Expression:
        column = self._symbols.position.get(id(node))
        return pyo.value(node) if column is None else self._copies[column]

    def hazard(self, series: Probability | None) -> tuple[Expression, float] | None:
        """Return −log R as a varying part and a constant, if R is that of subsystems in series."""
        if series is None or not series.is_series:
            return None
        terms, constant = [], 0.0
        for factor, table in zip(series.factors, self._tables(series.factors), strict=True):
            if table is None:
                terms.append(self._direct(factor))
                continue
            variable, knots, hazards = table
            if not np.all(hazards >= 0):
                return None
            if np.all(hazards == hazards[0]):
                constant += float(hazards[0])
            elif operation_name(factor) == "if" or not np.all(np.isfinite(hazards) & (hazards > 0)):
                terms.append(_interpolated(variable, knots, hazards))
                if len(alive := knots[np.isfinite(hazards)]) < len(knots):
                    self.alive[id(variable)] = float(alive[0]), float(alive[-1])
            else:
                terms.append(self._direct(factor))
        return sum(terms), constant

    def _direct(self, factor: Expression) -> Expression:
        # In a polynomial of several variables the other branch only guards against rounding.
        while operation_name(factor) == "if":
            factor = factor.args[1] if _is_sum_with_one(factor.args[1]) else factor.args[2]
        parts = as_sum(factor, self._symbols.position)
        failure = (1 - parts.constant) - sum(
            [weight * self._copies[column] for weight, column in parts.linear]
            + [weight * self(term) for weight, term in parts.nonlinear]
        )
        # NL has no log1p. This blend is F where 1 − F would round F away, and −log(1 − F) above,
        # within a millionth throughout. It stays finite at F = 1.
        square, switch = failure**2, _SMALL_FAILURE**2
        return (switch * failure - square * pyo.log(1 - (1 - SOLVER_ZERO) * failure)) / (
            switch + square
        )

    def _tables(self, factors: list[Expression]) -> list[tuple[Expression, Floats, Floats] | None]:
        """Return the variable, its values and the hazards of each factor in one bounded integer."""
        try:
            formulas = [compile_formula(factor, self._symbols.position) for factor in factors]
        except UnknownOperation as operation:
            raise NotDifferentiable(str(operation)) from None
        knots = {n: k for n, f in enumerate(formulas) if (k := self._knots(f.columns)) is not None}
        tables: list[tuple[Expression, Floats, Floats] | None] = [None] * len(factors)
        values = evaluate([formulas[number] for number in knots], list(knots.values()))
        for (number, at), (high, low) in zip(knots.items(), values, strict=True):
            places = formulas[number].columns
            with np.errstate(all="ignore"):
                hazards = -double_double.log((high, low))[0]
            tables[number] = self._copies[places[0]] if places else None, at.ravel(), hazards
        return tables

    def _knots(self, places: list[int]) -> Floats | None:
        if not places:
            return np.empty((1, 0))
        variable = self._symbols[places[0]]
        lower, upper = variable.bounds
        if len(places) > 1 or variable.is_continuous() or lower is None or upper is None:
            return None
        low, high = math.ceil(lower), math.floor(upper)
        spread = np.linspace(low, high, max(1, min(high - low + 1, _MOST_KNOTS)))
        return np.unique(np.round(spread)).astype(np.float64).reshape(-1, 1)


def _smooth_operation(node: Expression, arguments: list[Expression]) -> Expression:
    name = operation_name(node)
    if name == "if":
        if type(arguments[0]) not in native_types:
            raise NotDifferentiable("Expr_if")
        return arguments[1] if arguments[0] else arguments[2]
    if name == "sqrt" or (name == "pow" and _is_fraction(arguments[1])):
        arguments[0] = arguments[0] + _OFF_ZERO
    if name in _ARITHMETIC or all(type(argument) in native_types for argument in arguments):
        return apply_operation(node, arguments)
    if name in _SPELLED_OUT:
        return _SPELLED_OUT[name](arguments[0])
    if isinstance(node, pe.UnaryFunctionExpression | pe.RelationalExpression):
        return with_arguments(node, arguments)
    raise NotDifferentiable(node.getname())


def _is_fraction(exponent: Expression) -> bool:
    return type(exponent) in native_types and exponent % 1 != 0


def _is_sum_with_one(node: Expression) -> bool:
    return isinstance(node, pe.SumExpression) and any(
        not variables_in([term]) and pyo.value(term) == 1 for term in node.args
    )


def _interpolated(variable: Expression, knots: Floats, hazards: Floats) -> Expression:
    """Return a smooth curve through the hazards at integers, for a formula that jumps.

    Its logarithm is a broken line with rounded corners (a multiquadric), which cannot oscillate
    as a polynomial would. A factor of 0 gets a finite hazard that grows away from the working
    range: a follower left with nothing must still have a reply.
    """
    alive = np.isfinite(hazards)
    positive = hazards[alive & (hazards > 0)]
    distance = np.abs(knots[:, None] - knots[alive]).min(axis=1)
    hazards = np.where(alive, hazards, hazards[alive].max() + _DEAD * distance)
    logs = np.log(
        np.maximum(hazards, _SMALL_FAILURE * (positive.min() if len(positive) else _USUAL_HAZARD))
    )
    middle = float(logs.mean())
    weights = np.linalg.solve(np.hypot(knots[:, None] - knots, _KNOT_WIDTH), logs - middle)
    corners = zip(weights.tolist(), knots.tolist(), strict=True)
    return pyo.exp(
        middle + sum(w * pyo.sqrt((variable - knot) ** 2 + _KNOT_WIDTH**2) for w, knot in corners)
    )
