"""The single-level program (MPEC) that Ipopt or Bonmin solves in place of a bilevel problem.

It is a new Pyomo model. Each follower is relaxed to real variables and replaced by its KKT
conditions. Each complementarity becomes two variables that are not negative, and a row that limits
their product by one more variable, which each solve fixes.

A product of reliabilities becomes its hazard H, measured against a variable s = log H. The leader
minimises s subject to H·exp(−s) ≤ 1, and a follower's conditions are those of H·exp(−s) with s
held. Gradients are then near 1 whether H is 1 or 1e-13, and the Hessian stays sparse.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant

from bimaint.errors import ModelError
from bimaint.solvers.backends.milp import finite
from bimaint.solvers.backends.nl_program import NlProgram, Setting
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FEASIBILITY
from bimaint.solvers.base.types import Constraint, Expression, Model, Variable
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.form.kkt_conditions import derive
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.probability import probability_in, probability_of
from bimaint.solvers.form.rows import ComplementaryRows, Objective, Row
from bimaint.solvers.form.scaling import slope
from bimaint.solvers.heuristics.mpec.smoothing import Restater

_LOG_HAZARD_RANGE = (-600.0, 20.0)
_FLAT = 1e-2
"""An objective with a smaller slope is scaled up, to lift its changes out of the tolerances."""


class Mpec:
    def __init__(self, form: Form) -> None:
        """Raises `Declined` for what a local solver cannot take."""
        self._form = form
        self.model = m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(form.symbols)))
        self._copies = list(m.x.values())
        for column, copy in enumerate(self._copies):
            copy.bounds = form.lower.item(column), form.upper.item(column)
            if form.integer[column] and form.level[column] == 0:
                copy.domain = pyo.Integers
        self._restate = Restater(form.symbols, self._copies)
        self._starts: list[tuple[Variable, Expression]] = []
        """Each variable that is no column, with the value at which it starts."""
        self._sides: list[Variable] = []
        m.log_hazard = pyo.VarList(bounds=_LOG_HAZARD_RANGE)
        m.side = pyo.VarList(bounds=(0, None))
        m.product_bound = pyo.Var()
        m.rows = pyo.ConstraintList()
        m.follower = pyo.Block(form.followers)
        self._add_leader()
        for level in form.followers:
            self._add_follower(level, m.follower[level])

    def write(self) -> NlProgram:
        """Write the program, and note its columns for the form's, the bound and each pair."""
        bound = [self.model.product_bound]
        self.program = program = NlProgram(self.model, self._copies + bound)
        self.columns, self.bound_column, sides = (
            np.array([program.column[id(variable)] for variable in variables], dtype=np.intp)
            for variables in (self._copies, bound, self._sides)
        )
        self.pairs = sides.reshape(-1, 2)
        return program

    def start_at(self, point: Point) -> Setting:
        """Start from a point of the bilevel problem, with the other variables set to suit it."""
        # Ipopt scales by the gradients at the start, which may be infinite on a bound.
        lower, upper = self._form.lower, self._form.upper
        margin = 0.01 * np.minimum(1.0, upper - lower)
        point = np.clip(point, lower + margin, upper - margin)
        for copy, value in zip(self._copies, point.tolist(), strict=True):
            copy.set_value(value, skip_validation=True)
        for variable, start in self._starts:
            variable.set_value(np.nan_to_num(value_or_nan(start), posinf=0), skip_validation=True)
        return self.program.setting()

    def keep_alive(self, setting: Setting) -> Setting:
        """Keep the leader's own variables where its reliability is not 0."""
        bounds = setting.bounds.copy()
        for key, limits in self._alive.items():
            bounds[self.program.column[key]] = limits
        return Setting(np.clip(setting.start, *bounds.T), bounds)

    def _add_leader(self) -> None:
        goal, _, logarithm = self._goal(self._form.objective)
        own = {id(self._copies[column]) for column in self._form.columns_of(0)}
        self._alive = {key: limits for key, limits in self._restate.alive.items() if key in own}
        if logarithm is not None:
            self.model.rows.add(goal <= 1)
        self.model.goal = pyo.Objective(expr=goal if logarithm is None else logarithm)
        self._add_rows(0)
        for pair in self._form.complementarities:
            self._add_complementarity(pair)

    def _add_complementarity(self, pair: ComplementaryRows) -> None:
        with _naming(pair.body):
            body, other = (self._restate(row.expression) for row in pair)
        balance = other
        for sign, limit in pair.body.limits():
            push = self.model.side.add()
            self._starts.append((push, -sign * other))
            self._add_pair(push, sign * (limit - body))
            balance = balance + sign * push
        self.model.rows.add((balance, 0))

    def _add_pair(self, multiplier: Variable, slack: Expression) -> None:
        check_time()
        side = self.model.side.add()
        self._starts.append((side, slack))
        self._sides += multiplier, side
        self.model.rows.add(side == slack)
        self.model.rows.add(multiplier * side <= self.model.product_bound)

    def _add_follower(self, level: int, block: Model) -> None:
        form, objective = self._form, self._form.objectives[level]
        rows, columns = self._add_rows(level), form.columns_of(level)
        priced = [(row, column) for row, column in form.prices if row.level == level]
        if priced and form.integer[columns].any():
            raise Declined(f"{objective.owner} has integer variables, so it has no prices")
        if not len(columns):
            return
        own = [self._copies[column] for column in columns]
        goal, weight, logarithm = self._goal(objective)
        if logarithm is not None:
            self.model.rows.add(goal == 1)
        try:
            conditions = derive(own, goal, 1, rows.values(), block)
        except ModelError:
            # Its message would name the copy. Find the original.
            for row, part in [(objective, goal), *((row, c.body) for row, c in rows.items())]:
                with _naming(row):
                    gradient(part, set(map(id, own)))
            raise
        self._starts += [(multiplier, 0.01) for multiplier in block.component_data_objects(pyo.Var)]
        for multiplier, slack in conditions.pairs:
            self._add_pair(multiplier, slack)
        for row, column in priced:
            price = conditions.price(rows[row]) if row in rows else 0
            self.model.rows.add(weight * self._copies[column] == objective.sense * price)

    def _add_rows(self, level: int) -> dict[Row, Constraint]:
        """Return the copy of each row. One without variables is left out."""
        copies = {}
        for row in self._form.rows_of(level):
            check_time()
            with _naming(row):
                lower, body, upper = self._hazard_limit(row) or (
                    finite(row.lower),
                    self._restate(row.expression),
                    finite(row.upper),
                )
            if not is_constant(body) and row.limits():
                relation = (body, upper) if lower == upper else (lower, body, upper)
                copies[row] = self.model.rows.add(relation)
        return copies

    def _hazard_limit(self, row: Row) -> tuple[Expression, ...] | None:
        """Write a lower limit on R, or an upper one on 1 − R, as a limit on the hazard."""
        if len(row.limits()) != 1 or not row.terms or row.price is not None:
            return None
        ((sign, limit),) = row.limits()
        series = probability_in(row, sign)
        if series is None or (found := self._restate.hazard(series)) is None:
            return None
        if math.isinf(allowed := series.hazard_at(limit)):
            return None, 0.0, None
        unit = allowed if allowed > 0 else FEASIBILITY
        return None, (found[0] + min(found[1], 1e3)) / unit, allowed / unit + 10 * FEASIBILITY

    def _goal(self, objective: Objective) -> tuple[Expression, float, Expression]:
        """Return what a level minimises, its weight, and s if it is H·exp(−s)."""
        with _naming(objective):
            found = self._restate.hazard(probability_of(objective))
            if found is None:
                size = slope(objective)
                weight = 1 / size if size < _FLAT else 1.0
                return objective.sense * weight * self._restate(objective.expression), weight, None
        if is_constant(found[0]):
            return 0.0, 1.0, None
        logarithm = self.model.log_hazard.add()
        self._starts.append((logarithm, pyo.log(found[0])))
        return found[0] * pyo.exp(-logarithm), 1.0, logarithm


def value_or_nan(expression: Expression) -> float:
    """Return NaN where it is undefined. `pyo.value` would log the error."""
    try:
        return float(expression if is_constant(expression) else expression())
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


@contextmanager
def _naming(row: Row) -> Iterator[None]:
    try:
        yield
    except NotDifferentiable as operation:
        raise Declined(
            f"{row.name} applies {operation} to a variable, and Ipopt and Bonmin need derivatives: "
            "restate it with extra variables, or use the exact method"
        ) from None
    except (ArithmeticError, ValueError) as fault:
        raise Declined(f"{row.name} cannot be evaluated: {fault}") from None
