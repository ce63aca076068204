"""Evaluate a formula on arrays of plain floats: ten times faster than in double-double."""

import operator
from collections.abc import Callable

import numpy as np

from bimaint.solvers.base.types import Floats, Numbers
from bimaint.solvers.form.double_double import OPERATIONS
from bimaint.solvers.form.evaluation import Formula, execute

_PLAIN: dict[str, Callable[..., Numbers]] = {
    "sum": lambda *parts: sum(parts),
    "prod": operator.mul,
    "neg": operator.neg,
    "div": np.divide,
    "pow": np.float_power,
    "exp": np.exp,
}


@np.errstate(all="ignore")
def rough_values(formula: Formula, variables: list[Numbers]) -> Floats:
    """Take a number or an array for each of the formula's columns. Undefined values are NaN."""
    return np.asarray(execute(formula.steps, iter(formula.constants), variables, _apply))


def _apply(name: str, *arguments: Numbers) -> Numbers:
    if name in _PLAIN:
        return _PLAIN[name](*arguments)
    return OPERATIONS[name](*((np.asarray(argument, float), 0.0) for argument in arguments))[0]
