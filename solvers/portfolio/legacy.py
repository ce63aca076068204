"""TRANSITIONAL: a form as a Pyomo problem, for the methods that do not take forms yet."""

import math

import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.mpec import Complementarity, complements

from bimaint.solvers.base.problem import Level, Problem, cached_on_argument
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row


class _Named(ScalarConstraint):
    def getname(self, *_: object, **__: object) -> str:
        return str(self.row.name)


def _relation(row: Row) -> Expression:
    ends = row.lower - row.noise / 100, row.upper + row.noise / 100
    if row.lower == row.upper:
        return pe.EqualityExpression((row.expression, row.lower))
    if math.isinf(ends[0]):
        return pe.InequalityExpression((row.expression, ends[1]), False)
    if math.isinf(ends[1]):
        return pe.InequalityExpression((ends[0], row.expression), False)
    return pe.RangedExpression((ends[0], row.expression, ends[1]), False)


@cached_on_argument
def as_problem(form: Form) -> Problem:
    model, levels = pyo.ConcreteModel(), []
    for goal in form.objectives:
        variables = [form.symbols[column] for column in form.columns_of(goal.level)]
        level = Level(goal.owner, variables, goal.expression, goal.sense, [], model)
        for row in form.rows_of(goal.level):
            constraint = _Named(expr=_relation(row))
            constraint.row = row
            constraint.construct()
            level.constraints.append(constraint)
            if row.price is not None:
                level.prices.append((constraint, form.symbols[row.price]))
        levels.append(level)
    for number, (body, other) in enumerate(form.complementarities):
        side = other.expression
        if len(body.limits()) == 1:
            side = pe.InequalityExpression(
                (0, side) if body.limits()[0][0] < 0 else (side, 0), False
            )
        pair = Complementarity(expr=complements(_relation(body), side))
        model.add_component(f"pair{number}", pair)
        levels[0].complementarities.append(pair)
    return Problem(model, levels[0], levels[1:])
