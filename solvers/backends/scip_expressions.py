"""Translate Pyomo's expressions into SCIP's.

SCIP 10.0 takes a tangent to an odd power for valid in the whole tree when it is valid only in one
node, and so loses optima if the base can change sign. Such a power is therefore split into those
of the base's positive and negative parts. A product that SCIP would simplify into one, such as
x·(x² − 1), gets a new column for its nonlinear factor.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import pyomo.core.expr as pe
import pyomo.environ as pyo
import pyscipopt
from pyscipopt import Expr

from bimaint.errors import SolverError
from bimaint.solvers.backends.scip_internals import Symbol, unexpanded
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.pyomo_internals import apply_operation
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.decomposition import factors_of
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.trees import operation_name

_FUNCTIONS: dict[str, Callable[[Symbol], Symbol]] = {
    "exp": pyscipopt.exp,
    "log": pyscipopt.log,
    "log10": lambda x: pyscipopt.log(x) / math.log(10),
    "sqrt": pyscipopt.sqrt,
    "abs": abs,
    "sin": pyscipopt.sin,
    "cos": pyscipopt.cos,
    "tan": lambda x: pyscipopt.sin(x) / pyscipopt.cos(x),
    "sinh": lambda x: (pyscipopt.exp(x) - pyscipopt.exp(-x)) / 2,
    "cosh": lambda x: (pyscipopt.exp(x) + pyscipopt.exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (pyscipopt.exp(2 * x) + 1),
}


class Untranslatable(Exception):
    """The text names the operation."""


def is_linear(symbol: Symbol) -> bool:
    return isinstance(symbol, float) or (isinstance(symbol, Expr) and symbol.degree() <= 1)


class Auxiliaries(Protocol):
    def column_for(self, symbol: Symbol) -> Symbol: ...
    def parts_of(self, symbol: Symbol) -> tuple[Symbol, Symbol]: ...


@dataclass
class Translation:
    symbols: Mapping[int, Symbol]
    """What each variable or node stands for, by its `id`. Other variables are constants."""
    program: Auxiliaries
    within_bounds: bool
    """False if the variables have other meanings, so that their bounds say nothing."""

    def of(self, node: Expression) -> Symbol:
        if id(node) in self.symbols:
            return self.symbols[id(node)]
        if not (name := operation_name(node)):
            return float(pyo.value(node))
        check_time()
        if name == "named":
            return self.of(node.expr)
        if name == "prod":
            factors = factors_of(node)
            if self.within_bounds and len(factors) > 3 and all(interval(f)[0] > 0 for f in factors):
                # SCIP relaxes a long product far better as a sum of logarithms.
                return self.of(pyo.exp(sum(map(pyo.log, factors))))
            return self._product(factors)
        if name == "if":
            return self.of(node.args[1 if self.of(node.args[0]) else 2])
        arguments = [self.of(argument) for argument in node.args]
        if all(isinstance(argument, float) for argument in arguments):
            try:
                return float(apply_operation(node, arguments))
            except (ArithmeticError, ValueError, TypeError):
                return math.nan
        if name == "sum":
            polynomials = [a for a in arguments if isinstance(a, float | Expr)]
            return sum(
                (a for a in arguments if not isinstance(a, float | Expr)),
                pyscipopt.quicksum(polynomials),
            )
        if name == "neg":
            return -arguments[0]
        if name == "div":
            top, bottom = arguments
            if not isinstance(bottom, float):
                return _product([top, unexpanded(bottom) ** -1])
            if not bottom:
                raise SolverError(f"SCIP cannot take {node}, whose denominator is 0")
            return top * (1 / bottom)
        if name == "pow":
            base, exponent = arguments
            odd = isinstance(exponent, float) and exponent > 1 and exponent % 2 == 1
            if odd and self._changes_sign(node.args[0]):
                above, below = self.program.parts_of(base)
                return _power(above, exponent) - _power(below, exponent)
            return _power(base, exponent)
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](arguments[0])
        is_condition = node.is_expression_type(pe.ExpressionType.RELATIONAL)
        raise Untranslatable("Expr_if on a variable" if is_condition else node.getname())

    def _product(self, factors: list[Expression]) -> Symbol:
        done: list[Symbol] = []
        seen: set[int] = set()
        for factor in factors:
            if not isinstance(symbol := self.of(factor), float):
                # Where variables have other meanings, any two may turn out to be the same.
                signed = filter(self._changes_sign, variables_in([factor]))
                own = {id(v) if self.within_bounds else 0 for v in signed if id(v) in self.symbols}
                if own & seen:
                    parts = _product(done), symbol
                    *done, symbol = (
                        p if is_linear(p) else self.program.column_for(p) for p in parts
                    )
                seen |= own
            done.append(symbol)
        return _product(done)

    def _changes_sign(self, node: Expression) -> bool:
        lower, upper = interval(node) if self.within_bounds else (-1, 1)
        return lower < 0 < upper


def _product(factors: list[Symbol]) -> Symbol:
    constant = math.prod((f for f in factors if isinstance(f, float)), start=1.0)
    varying = [factor for factor in factors if not isinstance(factor, float)]
    if not varying or not constant:
        return constant
    # Multiplying out more than two linear factors would blow up the number of terms.
    if len(varying) > 2 or (len(varying) == 2 and not all(map(is_linear, varying))):
        varying = [unexpanded(factor) for factor in varying]
    return math.prod(varying[1:], start=varying[0]) * constant


def _power(base: Symbol, exponent: Symbol) -> Symbol:
    if isinstance(exponent, float):
        return 1.0 if exponent == 0 else base if exponent == 1 else unexpanded(base) ** exponent
    if isinstance(base, float) and base > 0:
        return 1.0 if base == 1 else pyscipopt.exp(math.log(base) * exponent)
    # exp(y log x) would lose the points with x ≤ 0, and with them any bound.
    if isinstance(base, pyscipopt.Variable) and base.getLbOriginal() > 0:
        return pyscipopt.exp(exponent * pyscipopt.log(base))
    raise Untranslatable("a variable power of a base that may not be positive")
