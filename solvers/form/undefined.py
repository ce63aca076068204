"""Name the component that no method can read: a Param without a value, a NaN, a division by 0."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.expr.numvalue import is_potentially_variable

from bimaint.errors import BimaintError, ModelError
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.trees import operations


@contextmanager
def naming_undefined_parts(problem: Problem) -> Iterator[None]:
    """Look only after a failure: a walk through a large model takes as long as its solve."""
    try:
        yield
    except BimaintError:
        raise
    except (ArithmeticError, ValueError, PyomoException):
        require_defined(problem)
        raise


def require_defined(problem: Problem) -> None:
    for level in problem.levels:
        _check(level.objective, f"the objective of {level.name}")
        for constraint in level.constraints:
            relation = constraint.expr
            is_range = isinstance(relation, pe.RangedExpression)
            if is_range and not all(map(pyo.is_fixed, relation.args[::2])):
                raise ModelError(
                    f"{constraint.name} is a range with a variable limit: write two constraints"
                ) from None
            for side in relation.args:
                _check(side, f"constraint {constraint.name}", may_be_infinite=True)


def _check(expression: Expression, owner: str, *, may_be_infinite: bool = False) -> None:
    for node in [expression, *(part for each in operations(expression) for part in each.args)]:
        if node is None or is_potentially_variable(node):
            continue
        try:
            value = pyo.value(node, exception=False)
        except (ArithmeticError, ValueError):
            value = math.nan
        if value is None:
            raise ModelError(f"{owner} holds {node}, which has no value") from None
        is_limit = may_be_infinite and node is expression
        if isinstance(value, complex) or math.isnan(value) or (math.isinf(value) and not is_limit):
            raise ModelError(f"{owner} holds {node}, which is not a finite number") from None
