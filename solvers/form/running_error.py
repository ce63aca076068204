"""Bound the round-off of a formula while it is evaluated, by reverse-mode error analysis.

To first order, the error is Σ |∂ result / ∂ node| × the error that the node itself commits. Equal
subexpressions are one node, so the error of p counts in p + q − p q only with the weight 1 − q.
Jumps, as of `floor` or `Expr_if`, are taken as they fall in floats.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from bimaint.solvers.base.rounding import EPSILON, is_exact_integer
from bimaint.solvers.base.types import Floats, Numbers
from bimaint.solvers.form.double_double import OPERATIONS, Pair

_STEP = 1e-7
"""Relative step of a difference quotient. A bound needs only the first digit of a slope."""


@dataclass(slots=True, eq=False)
class Traced:
    """A value on the tape, with how it came about."""

    value: Pair
    typed_error: Numbers = 0.0
    operation: str = ""
    arguments: tuple["Traced", ...] = ()
    adjoint: Numbers = 0.0


class Tape:
    """Records the steps of one evaluation, each after its arguments."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Traced] = {}

    def leaf(self, values: Floats, error: Numbers = 0.0) -> Traced:
        return self._nodes.setdefault(values.tobytes(), Traced((values, 0.0), error))

    def apply(self, operation: str, *arguments: Traced) -> Traced:
        if operation == "sum" and len(arguments) != 2:
            return reduce(lambda x, y: self.apply("sum", x, y), arguments)
        if (key := (operation, arguments)) not in self._nodes:
            value = OPERATIONS[operation](*(argument.value for argument in arguments))
            self._nodes[key] = Traced(value, 0.0, operation, arguments)
        return self._nodes[key]

    def errors(self, result: Traced) -> Pair:
        """Return the result's whole error, and the part of it that the arithmetic committed."""
        result.adjoint = 1.0
        typed = computed = 0.0
        for node in reversed(self._nodes.values()):
            if not node.arguments:
                typed = typed + _size(node.adjoint * node.typed_error)
                continue
            lows = 0.0
            for argument, slope in zip(node.arguments, _slopes(node), strict=False):
                change = node.adjoint * slope
                argument.adjoint = argument.adjoint + np.where(np.isfinite(change), change, 0.0)
                lows = lows + abs(slope * argument.value[1])
            computed = computed + _size(node.adjoint * _own_error(node, lows))
        return typed + computed, computed


def _slopes(node: Traced) -> list[Numbers]:
    """Return the derivatives by the arguments, or none where the operation is flat."""
    result, highs = node.value[0], [argument.value[0] for argument in node.arguments]
    x, y = highs[0], highs[-1]
    match node.operation:
        case "sum":
            return [1.0, 1.0]
        case "neg":
            return [-1.0]
        case "prod":
            return [y, x]
        case "div":
            return [1 / y, -result / y]
        case "pow":
            return [y * x ** (y - 1), result * np.log(x)]
        case "if":
            return [0.0, x != 0, x == 0]
        case "max" | "min":
            return [high == result for high in highs]
        case "<" | "<=" | "==" | "floor" | "ceil":
            return []
    high, low = OPERATIONS[node.operation]((x - _STEP * x, node.arguments[0].value[1]))
    return [(result - high + (node.value[1] - low)) / (_STEP * x)]


def _own_error(node: Traced, lows: Numbers) -> Numbers:
    """Bound one operation's error. The low parts of its arguments move its result by `lows`."""
    high, low = node.value
    if node.operation in ("sum", "prod", "div", "neg", "abs", "if"):
        return 2 * EPSILON * (lows + abs(low))
    if node.operation in ("log", "log10"):
        return 2 * EPSILON * abs(high)
    # A function has a low part only next to 1, where its distance from 1 has a float's digits.
    plain = np.where(is_exact_integer(high), 0.0, EPSILON * abs(high)) + lows
    return np.where(low == 0, plain, 4 * EPSILON * abs(high - 1 + low))


def _size(error: Numbers) -> Numbers:
    """An infinite or undefined value is beyond round-off."""
    return np.where(np.isfinite(error), abs(error), 0.0)
