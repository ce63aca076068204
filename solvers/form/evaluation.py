"""Evaluate Pyomo expressions at many points at once, in double-double arithmetic.

A plant's thousands of subsystems share a few formulas. Compiling separates a formula's shape from
its numbers, so that all expressions of one shape are evaluated in one pass over arrays.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import native_numeric_types

from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.rounding import typed_error
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.types import Expression, Floats, Indices
from bimaint.solvers.form.double_double import OPERATIONS, Pair
from bimaint.solvers.form.running_error import Tape
from bimaint.solvers.form.trees import NAMES, operation_name

_ROWS_AT_ONCE = 8192
_LONGEST_TAPE = 2_000_000
"""Steps times rows: a tape keeps the result of every step."""

_Value = TypeVar("_Value")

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
    columns: list[int]
    """Where its variables stand in a point, in order of appearance."""


LEAVES = (ParamData, VarData)


def leaf_value(leaf: Expression) -> float:
    """Like `pyo.value`, but several times faster."""
    value = leaf.value
    return float(value if type(value) in native_numeric_types else pyo.value(leaf))


def compile_formula(expression: Expression, position: Mapping[int, int]) -> Formula:
    """Variables whose `id` is not in `position` become constants at their current values."""
    check_time()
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
        elif kind is ParamData or (kind is VarData and id(node) not in position):
            steps.append(None)
            constants.append(leaf_value(node))
        elif (key := id(node)) in done:
            steps.append(("again", done[key]))
        elif kind in NAMES:
            arguments = node.args or [0]  # An empty sum.
            stack.append((key, (NAMES[kind], len(arguments))))
            stack += arguments[::-1]
        elif key in position:
            steps.append(slots.setdefault(position[key], len(slots)))
        elif node.is_named_expression_type():
            stack.append(node.expr)
        elif not (name := operation_name(node)):
            steps.append(None)
            constants.append(pyo.value(node))
        elif name in OPERATIONS:
            stack.append((key, (name, node.nargs())))
            stack += node.args[::-1]
        else:
            raise UnknownOperation(node.getname())
    return Formula(tuple(steps), constants, list(slots))


def formula_of(expression: Expression, symbols: Symbols) -> Formula:
    """Return the expression compiled for these symbols. It is compiled only once."""
    known: dict[int, tuple[Formula, Expression]] = vars(symbols).setdefault("formulas", {})
    if id(expression) not in known:
        # The expression is kept, so that no other can take its `id`.
        known[id(expression)] = compile_formula(expression, symbols.position), expression
    return known[id(expression)][0]


def evaluate(
    formulas: Sequence[Formula], arguments: Sequence[Floats], *, errors: bool = False
) -> list[Floats]:
    """Evaluate each formula at each row of its arguments, which have one column per variable.

    A result has two rows, high and low. Undefined values are NaN.

    Args:
        errors: add two rows. The third bounds the distance from the value in the decimals as typed,
            with the variables taken as exact: it says what may tie, or may meet a limit. The fourth
            is the part of that which the arithmetic committed: it says how many digits are right.
    """
    results: dict[int, Floats] = {}
    for steps, numbers in _by_shape(formulas).items():
        sizes = [len(arguments[number]) for number in numbers]
        constants = np.array([formulas[number].constants for number in numbers], dtype=float)
        variables = np.concatenate([arguments[number] for number in numbers])
        source = np.repeat(np.arange(len(numbers)), sizes)
        values = _evaluate_shape(steps, constants, source, variables, errors)
        start = 0
        for number, size in zip(numbers, sizes, strict=True):
            results[number] = values[:, start : start + size]
            start += size
    return [results[number] for number in range(len(formulas))]


def evaluate_at(formulas: Sequence[Formula], point: Floats, *, errors: bool = False) -> Floats:
    """Evaluate every formula at one point. The rows are those of `evaluate`."""
    values = np.empty((4 if errors else 2, len(formulas)))
    for steps, numbers in _by_shape(formulas).items():
        constants = np.array([formulas[number].constants for number in numbers], dtype=float)
        columns = np.array([formulas[number].columns for number in numbers], dtype=np.intp)
        source = np.arange(len(numbers))
        values[:, numbers] = _evaluate_shape(steps, constants, source, point[columns], errors)
    return values


def current_values(
    expressions: Sequence[Expression], symbols: Symbols | None = None, *, errors: bool = False
) -> Floats:
    """Evaluate at the variables' current values. The rows are those of `evaluate`.

    With the form's `symbols`, the compiled formulas are shared with other calls.
    """
    symbols = symbols or Symbols()
    formulas = []
    for expression in expressions:
        try:
            formulas.append(formula_of(expression, symbols))
        except UnknownOperation:
            value = pyo.value(expression, exception=False)
            formulas.append(Formula((None,), [math.nan if value is None else value], []))
    return evaluate_at(formulas, symbols.current_point(), errors=errors)


def _by_shape(formulas: Sequence[Formula]) -> dict[tuple[Step, ...], list[int]]:
    numbers: dict[tuple[Step, ...], list[int]] = defaultdict(list)
    for number, formula in enumerate(formulas):
        numbers[formula.steps].append(number)
    return numbers


@np.errstate(all="ignore")
def _evaluate_shape(
    steps: tuple[Step, ...], constants: Floats, source: Indices, variables: Floats, errors: bool
) -> Floats:
    """Each row of `variables` goes with the row of `constants` that `source` names."""
    values = np.empty((4 if errors else 2, len(variables)))
    count = _ROWS_AT_ONCE
    if errors:
        count, typed = min(count, _LONGEST_TAPE // len(steps) + 1), typed_error(constants)
    for first in range(0, len(variables), count):
        check_time()
        rows = slice(first, first + count)
        own = source[rows] if len(constants) > 1 else slice(None)
        if errors:
            tape = Tape()
            leaves = map(tape.leaf, constants[own].T, typed[own].T)
            result = execute(steps, leaves, list(map(tape.leaf, variables[rows].T)), tape.apply)
            values[0, rows], values[1, rows] = result.value
            values[2, rows], values[3, rows] = tape.errors(result)
        else:
            # NumPy is several times quicker on scalars than on arrays of one number.
            is_single = len(variables) == 1
            pairs = [(column, 0.0) for column in variables[0 if is_single else rows].T]
            given = ((column, 0.0) for column in constants[source[0] if is_single else own].T)
            values[0, rows], values[1, rows] = execute(steps, given, pairs, _apply)
    return values


def _apply(operation: str, *arguments: Pair) -> Pair:
    return OPERATIONS[operation](*arguments)


def execute(
    steps: tuple[Step, ...],
    constants: Iterator[_Value],
    variables: list[_Value],
    apply: Callable[..., _Value],
) -> _Value:
    """Run a formula's steps on values of any kind. `apply` gets a name and the arguments."""
    stack: list[_Value] = []
    needed_again = {step[1] for step in steps if type(step) is tuple and step[0] == "again"}
    kept: dict[int, _Value] = {}
    for number, step in enumerate(steps):
        if step is None:
            stack.append(next(constants))
        elif type(step) is int:
            stack.append(variables[step])
        elif step[0] == "again":
            stack.append(kept[step[1]])
        else:
            check_time()
            name, count = step
            stack[-count:] = [apply(name, *stack[-count:])]
            if number in needed_again:
                kept[number] = stack[-1]
    return stack[0]
