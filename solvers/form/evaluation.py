"""Evaluate Pyomo expressions at many points at once, in double-double arithmetic.

A plant's thousands of subsystems share a few formulas. Compiling separates a formula's shape from
its numbers, so that all expressions of one shape are evaluated in one pass over arrays.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import native_numeric_types

from bimaint.solvers.base.types import Expression, Floats
from bimaint.solvers.form import double_double
from bimaint.solvers.form.double_double import Numbers, Pair

_ROWS_AT_ONCE = 8192

Step: TypeAlias = Any
"""None, an int or a pair: see `Formula.steps`."""


class UnknownOperation(Exception):
    """The expression holds something that only Pyomo can evaluate, like an external function."""


@dataclass(slots=True)
class Formula:
    steps: tuple[Step, ...]
    """Postfix code: None pushes the next constant, an int a variable, (name, n) applies an
    operation to n values, and ("again", i) pushes the result of step i once more."""
    constants: list[float]
    places: list[int]
    """Where its variables stand in a point, in order of appearance."""


def _plain(function: Callable[..., Numbers]) -> Callable[..., Pair]:
    return lambda *arguments: (function(*(high for high, _ in arguments)), 0.0)


_OPERATIONS: dict[str, Callable[..., Pair]] = {
    "sum": lambda *parts: double_double.total(parts),
    "prod": double_double.multiply,
    "div": double_double.divide,
    "pow": double_double.power,
    "neg": double_double.negate,
    "log": double_double.log,
    "log10": lambda x: (double_double.log(x)[0] / math.log(10), 0.0),
    "exp": double_double.exp,
    "sqrt": lambda x: double_double.power(x, (0.5, 0.0)),
    "abs": double_double.absolute,
    "if": double_double.select,
    "<": partial(double_double.compare, operator.lt),
    "<=": partial(double_double.compare, operator.le),
    "==": partial(double_double.compare, operator.eq),
    "max": _plain(lambda *parts: reduce(np.maximum, parts)),
    "min": _plain(lambda *parts: reduce(np.minimum, parts)),
    **{
        name: _plain(getattr(np, name))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "ceil", "floor")
    },
    **{
        f"a{name}": _plain(getattr(np, f"arc{name}"))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
}

_NAMES = {
    pe.SumExpression: "sum",
    pe.LinearExpression: "sum",
    pe.ProductExpression: "prod",
    pe.MonomialTermExpression: "prod",
    pe.DivisionExpression: "div",
    pe.PowExpression: "pow",
    pe.NegationExpression: "neg",
    pe.NPV_SumExpression: "sum",
    pe.NPV_ProductExpression: "prod",
    pe.NPV_DivisionExpression: "div",
    pe.NPV_PowExpression: "pow",
    pe.NPV_NegationExpression: "neg",
    pe.Expr_ifExpression: "if",
    pe.EqualityExpression: "==",
    pe.numeric_expr.MaxExpression: "max",
    pe.numeric_expr.MinExpression: "min",
}


LEAVES = (ParamData, VarData)


def leaf_value(leaf: Expression) -> float:
    """Like `pyo.value`, but several times faster."""
    value = leaf.value
    return float(value if type(value) in native_numeric_types else pyo.value(leaf))


def compile_formula(expression: Expression, position: Mapping[int, int]) -> Formula:
    """Variables whose `id` is not in `position` become constants at their current values."""
    steps: list[Step] = []
    constants: list[float] = []
    slots: dict[int, int] = {}
    done: dict[int, int] = {}
    stack = [expression]
    while stack:
        node = stack.pop()
        kind = type(node)
        if kind is tuple:
            done[node[0]] = len(steps)
            steps.append(node[1])
        elif kind in native_numeric_types or kind is bool:
            steps.append(None)
            constants.append(node)
        elif kind is ParamData:
            steps.append(None)
            constants.append(leaf_value(node))
        elif (key := id(node)) in done:
            steps.append(("again", done[key]))
        elif kind in _NAMES:
            arguments = node.args
            stack.append((key, (_NAMES[kind], len(arguments))))
            stack += arguments[::-1]
        elif key in position:
            steps.append(slots.setdefault(position[key], len(slots)))
        elif kind is VarData:
            steps.append(None)
            constants.append(leaf_value(node))
        elif node.is_named_expression_type():
            stack.append(node.expr)
        elif not node.is_expression_type() or not node.is_potentially_variable():
            steps.append(None)
            constants.append(pyo.value(node))
        else:
            stack.append((key, (_operation_name(node), node.nargs())))
            stack += node.args[::-1]
    return Formula(tuple(steps), constants, list(slots))


def _operation_name(node: Expression) -> str:
    if isinstance(node, pe.InequalityExpression):
        return "<" if node.strict else "<="
    if isinstance(node, pe.UnaryFunctionExpression) and node.getname() in _OPERATIONS:
        return str(node.getname())
    raise UnknownOperation(node.getname())


def evaluate(formulas: Sequence[Formula], arguments: Sequence[Floats]) -> list[Floats]:
    """Each formula at each row of its arguments (one column per variable).

    A result has two rows, high and low. Undefined values are NaN.
    """
    results: dict[int, Floats] = {}
    for steps, numbers in _by_shape(formulas).items():
        sizes = [len(arguments[number]) for number in numbers]
        constants = np.array([formulas[number].constants for number in numbers], dtype=float)
        variables = np.concatenate([arguments[number] for number in numbers])
        values = np.empty((2, len(variables)))
        source = np.repeat(np.arange(len(numbers)), sizes)
        for first in range(0, len(variables), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            own = constants if len(numbers) == 1 else constants[source[rows]]
            with np.errstate(all="ignore"):
                values[0, rows], values[1, rows] = _execute(steps, own, variables[rows])
        start = 0
        for number, size in zip(numbers, sizes, strict=True):
            results[number] = values[:, start : start + size]
            start += size
    return [results[number] for number in range(len(formulas))]


def evaluate_at(formulas: Sequence[Formula], point: Floats) -> Floats:
    """Every formula at one point: a row of highs and a row of lows."""
    values = np.empty((2, len(formulas)))
    for steps, numbers in _by_shape(formulas).items():
        constants = np.array([formulas[number].constants for number in numbers], dtype=float)
        places = np.array([formulas[number].places for number in numbers], dtype=np.intp)
        with np.errstate(all="ignore"):
            values[0, numbers], values[1, numbers] = _execute(steps, constants, point[places])
    return values


def _by_shape(formulas: Sequence[Formula]) -> dict[tuple[Step, ...], list[int]]:
    numbers: dict[tuple[Step, ...], list[int]] = defaultdict(list)
    for number, formula in enumerate(formulas):
        numbers[formula.steps].append(number)
    return numbers


def _execute(steps: tuple[Step, ...], constants: Floats, variables: Floats) -> Pair:
    stack: list[Pair] = []
    columns = iter(constants.T)
    kept: dict[int, Pair] = {
        s[1]: (0.0, 0.0) for s in steps if type(s) is tuple and s[0] == "again"
    }
    for number, step in enumerate(steps):
        if step is None:
            stack.append((next(columns), 0.0))
        elif type(step) is int:
            stack.append((variables[:, step], 0.0))
        elif step[0] == "again":
            stack.append(kept[step[1]])
        else:
            name, count = step
            start = len(stack) - count
            stack[start:] = [_OPERATIONS[name](*stack[start:]) if count else (0.0, 0.0)]
            if number in kept:
                kept[number] = stack[-1]
    return stack[0]


def current_values(expressions: Sequence[Expression]) -> Floats:
    """The expressions at the variables' current values: a row of highs and a row of lows."""
    return evaluate_at([_compile_constant(expression) for expression in expressions], np.empty(0))


def _compile_constant(expression: Expression) -> Formula:
    try:
        return compile_formula(expression, {})
    except UnknownOperation:
        value = pyo.value(expression, exception=False)
        return Formula((None,), [math.nan if value is None else value], [])
