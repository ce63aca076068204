"""Write the columns and rows of a program as Pyomo's variables and expressions."""

from collections.abc import Iterable, Sequence

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from bimaint.solvers.backends.milp import Milp, finite
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.types import Expression, Variable


def set_domains(variables: Sequence[Variable], milp: Milp) -> None:
    for column, variable in enumerate(variables):
        variable.domain = pyo.Integers if milp.integer[column] else pyo.Reals
        variable.bounds = finite(milp.lower[column]), finite(milp.upper[column])


def weighted_sum(variables: Sequence[Variable], entries: Iterable[tuple[int, float]]) -> Expression:
    """Return Σ coefficient × variable, given each column with its coefficient."""
    check_time()
    return LinearExpression(
        [MonomialTermExpression((value, variables[column])) for column, value in entries if value]
    )


def relations(variables: Sequence[Variable], milp: Milp) -> list[tuple[Expression, ...]]:
    """Return each row as a `Constraint` takes it."""
    rows = []
    for lower, entries, upper in milp.each_row():
        body = weighted_sum(variables, entries)
        rows.append((body, lower) if lower == upper else (finite(lower), body, finite(upper)))
    return rows
