"""The single-level program (MPEC) that Ipopt or Bonmin solves in place of a bilevel problem.

It is a new Pyomo model. Each follower is relaxed to real variables and replaced by its KKT
conditions, and `mpec.simple_nonlinear` turns each complementarity into product ≤ bound, which is
Scholtes's relaxation.

A product of reliabilities becomes its hazard H, measured against a variable s = log H. The leader
minimises s subject to H·exp(−s) ≤ 1, and a follower's conditions are those of H·exp(−s) with s
held. Gradients are then near 1 whether H is 1 or 1e-13, and the Hessian stays sparse.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant
from pyomo.mpec import ComplementarityList

from bimaint.errors import ModelError
from bimaint.solvers.backends.nl_program import Program, Setting
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.problem import Level, Point, Problem
from bimaint.solvers.base.pyomo_internals import sides_of
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import FEASIBILITY
from bimaint.solvers.base.types import Constraint, Expression, Floats, Model, Variable
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.form.kkt_conditions import derive, price_sign
from bimaint.solvers.heuristics.mpec.smoothing import NotSmooth, Restater

_LOG_HAZARD_RANGE = (-600.0, 20.0)
_WIDE = 1e5
_FLAT = 1e-2
"""An objective that varies less than this over a few points is scaled up."""


class Mpec:
    def __init__(self, problem: Problem, run: Run) -> None:
        """Raises `Declined` for what a local solver cannot take."""
        self._problem, self._run = problem, run
        self.model = m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(problem.variables)))
        self._copies = list(m.x.values())
        self.bounds = np.array([_limits(v) for v in problem.variables]).reshape(-1, 2)
        for place, (copy, original) in enumerate(zip(self._copies, problem.variables, strict=True)):
            copy.bounds = tuple(self.bounds[place].tolist())
            if place < len(problem.leader.variables) and not original.is_continuous():
                copy.domain = pyo.Integers
        self._restate = Restater(problem, self._copies, run)
        self._hazards: list[tuple[Expression, Expression]] = []
        self._multipliers: list[Variable] = []
        m.log_hazard = pyo.VarList(bounds=_LOG_HAZARD_RANGE)
        m.rows = pyo.ConstraintList()
        m.pairs = ComplementarityList()
        m.follower = pyo.Block(range(len(problem.followers)))

        self._add_leader(problem.leader)
        for follower, block in zip(problem.followers, m.follower.values(), strict=True):
            self._add_follower(follower, block)
        self._pairs = list(m.component_data_objects(m.pairs.ctype))
        run.check()
        try:
            pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
        except (RuntimeError, TypeError) as fault:
            raise Declined(
                f"mpec.simple_nonlinear cannot take a Complementarity: {fault}"
            ) from None

    def write(self) -> Program:
        self.program = Program(self.model)
        rows = (p.component(name) for p in self._pairs for name in ("ccon", "ccon_l", "ccon_u"))
        self._products = [row for row in rows if id(row) in self.program.row]
        self._product_rows = [self.program.row[id(row)] for row in self._products]
        return self.program

    @property
    def has_pairs(self) -> bool:
        return bool(self._product_rows)

    def start_at(self, point: Point) -> Setting:
        """Start from a point of the bilevel problem, with the other variables set to suit it."""
        for copy, value in zip(self._copies, point.tolist(), strict=True):
            copy.set_value(value, skip_validation=True)
        for multiplier in self._multipliers:
            multiplier.set_value(0.01)
        for logarithm, hazard in self._hazards:
            value = _value(hazard)
            logarithm.set_value(math.log(value) if value > 0 else 0.0, skip_validation=True)
        for pair in self._pairs:
            if pair.component("ve") is not None:
                pair.v.set_value(np.nan_to_num(_value(pair.ve.expr.args[1])), skip_validation=True)
        return self.program.setting()

    def point(self, values: Floats) -> Point:
        self.program.load(values)
        return np.array([copy.value for copy in self._copies], dtype=float)

    def bound_products(self, setting: Setting, bound: float) -> None:
        setting.row_bounds[self._product_rows, 1] = bound

    def largest_product(self, values: Floats) -> float:
        self.program.load(values)
        return max((_value(row.body) for row in self._products), default=0.0)

    def keep_alive(self, setting: Setting) -> Setting:
        """Keep the leader's own variables where its reliability is not 0."""
        setting = setting.copy()
        for key, limits in self._alive.items():
            setting.bounds[self.program.column[key]] = limits
        return replace(setting, start=np.clip(setting.start, *setting.bounds.T))

    def fix(self, setting: Setting, places: list[int], point: Point) -> None:
        for place in places:
            if (column := self.program.column.get(id(self._copies[place]))) is not None:
                setting.bounds[column] = point[place]

    def settle_pairs(self, setting: Setting) -> None:
        """Hold the smaller side of each pair at zero, which makes complementarity exact."""
        self.program.load(setting.start)
        row = self.program.row
        for pair in self._pairs:
            if id(pair.component("ccon")) not in row or id(pair.c) not in row:
                continue
            setting.row_bounds[row[id(pair.ccon)], 1] = math.inf
            if pair.v.value <= _value(pair.c.body) - pair.c.lb:
                setting.bounds[self.program.column[id(pair.v)]] = 0.0
            else:
                setting.row_bounds[row[id(pair.c)], 1] = setting.row_bounds[row[id(pair.c)], 0]

    def _add_leader(self, leader: Level) -> None:
        with _naming("the leader's objective"):
            goal, _, logarithm = self._goal(leader)
        own = self._copies[: len(leader.variables)]
        self._alive = {
            id(v): self._restate.alive[id(v)] for v in own if id(v) in self._restate.alive
        }
        if logarithm is not None:
            self.model.rows.add(goal <= 1)
        self.model.goal = pyo.Objective(expr=goal if logarithm is None else logarithm)
        self._add_constraints(leader)
        for pair in leader.complementarities:
            with _naming(pair.name):
                sides = [self._side(side) for side in sides_of(pair)]
            # mpec.simple_nonlinear cannot take a second side without variables.
            sides.sort(key=lambda side: not side.is_fixed())
            self.model.pairs.add(tuple(sides))

    def _side(self, side: Expression) -> Expression:
        if isinstance(side, pe.RelationalExpression):
            arguments = [self._restate(argument) for argument in side.args]
            if all(map(is_constant, arguments)):
                arguments[1] = self._held_at(arguments[1])
            return side.create_node_with_local_data(tuple(arguments))
        restated = self._restate(side)
        return self._held_at(restated) if is_constant(restated) else restated

    def _held_at(self, value: float) -> Expression:
        if self.model.component("held") is None:
            self.model.held = pyo.VarList()
        variable = self.model.held.add()
        variable.bounds = value, value
        return variable

    def _add_follower(self, follower: Level, block: Model) -> None:
        rows = self._add_constraints(follower)
        if follower.prices and not all(v.is_continuous() for v in follower.variables):
            raise Declined(f"{follower.name} has integer variables, so it has no prices")
        if not follower.variables:
            return
        own = [self._copies[place] for place in self._problem.places(follower.variables)]
        with _naming(name := f"the objective of {follower.name}"):
            goal, weight, logarithm = self._goal(follower)
        if logarithm is not None:
            self.model.rows.add(goal == 1)
        try:
            conditions = derive(own, goal, 1, rows.values(), block)
        except ModelError:
            # Its message would name the copy. Find the original.
            names = {id(c): c.name for c in follower.constraints}
            for owner, part in [(name, goal), *((names[k], c.body) for k, c in rows.items())]:
                with _naming(owner):
                    gradient(part, {id(variable) for variable in own})
            raise
        self._multipliers += [pair.multiplier for pair in conditions.pairs]
        self._multipliers += [multiplier for multiplier, _ in conditions.equalities]
        for constraint, variable in follower.prices:
            price = conditions.price(rows[id(constraint)]) if id(constraint) in rows else 0
            price *= price_sign(constraint, set(map(id, follower.variables)))
            self.model.rows.add(weight * self._restate(variable) == follower.sense * price)

    def _add_constraints(self, level: Level) -> dict[int, Constraint]:
        """The copies, by the `id` of each original. One with no variables is left out."""
        rows = {}
        for constraint in level.constraints:
            self._run.check()
            with _naming(constraint.name):
                lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
                limit = self._hazard_limit(lower, body, upper)
                lower, body, upper = limit or (lower, self._restate(body), upper)
            if not is_constant(body) and (lower, upper) != (None, None):
                row = (body, upper) if lower == upper else (lower, body, upper)
                rows[id(constraint)] = self.model.rows.add(row)
        return rows

    def _hazard_limit(
        self, lower: Expression, body: Expression, upper: Expression
    ) -> tuple[Expression, ...] | None:
        """A lower limit on R, or an upper one on 1 − R, as a limit on the hazard."""
        if (lower is None) == (upper is None) or body.polynomial_degree() in (0, 1):
            return None
        if (found := self._restate.hazard(body, -1 if upper is None else 1)) is None:
            return None
        failure = 1 - lower if upper is None else upper
        if failure >= 1:
            return None, 0.0, None
        allowed = -math.log1p(-failure)
        unit = allowed if allowed > 0 else FEASIBILITY
        return None, (found[0] + min(found[1], 1e3)) / unit, allowed / unit + 10 * FEASIBILITY

    def _goal(self, level: Level) -> tuple[Expression, float, Expression]:
        """(what the level minimises, its weight, s). For a hazard that is H·exp(−s), else no s."""
        found = self._restate.hazard(level.objective, level.sense)
        if found is None:
            return *self._weighted(level), None
        if is_constant(found[0]):
            return 0.0, 1.0, None
        logarithm = self.model.log_hazard.add()
        self._hazards.append((logarithm, found[0]))
        return found[0] * pyo.exp(-logarithm), 1.0, logarithm

    def _weighted(self, level: Level) -> tuple[Expression, float]:
        """The objective, and a weight on it that lifts its changes out of the tolerances."""
        goal = level.sense * self._restate(level.objective)
        values: list[float] = []
        random = np.random.default_rng(0)
        for _ in range(8):
            sample = random_point(self.bounds, random).tolist()
            for variable in level.mentioned:
                if (place := self._problem.position.get(id(variable))) is not None:
                    self._copies[place].set_value(sample[place], skip_validation=True)
            values += filter(math.isfinite, [_value(goal)])
        spread = max(values) - min(values) if values else 0.0
        if not 0 < spread < _FLAT:
            return goal, 1.0
        return (goal - min(values)) / spread, 1 / spread


def random_point(bounds: Floats, random: np.random.Generator) -> Point:
    """Uniform between the bounds; an absent or remote bound is replaced by a near one."""
    reach = 10.0 ** random.integers(0, 3)
    anchor = np.clip(0.0, *bounds.T)
    wide = bounds[:, 1] - bounds[:, 0] > _WIDE
    low = np.where(wide, np.maximum(bounds[:, 0], anchor - reach), bounds[:, 0])
    high = np.where(wide, np.minimum(bounds[:, 1], anchor + reach), bounds[:, 1])
    return np.asarray(low + (high - low) * random.random(len(bounds)), dtype=float)


def _limits(variable: Variable) -> tuple[float, float]:
    low, high = variable.bounds
    if not variable.is_continuous():
        if not variable.is_integer():
            raise Declined(f"the domain of {variable.name} is neither real nor integer")
        low, high = low and math.ceil(low), high and math.floor(high)
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def _value(expression: Expression) -> float:
    """NaN where it is undefined. `pyo.value` would log the error."""
    try:
        return float(expression if is_constant(expression) else expression())
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


@contextmanager
def _naming(owner: str) -> Iterator[None]:
    try:
        yield
    except (NotSmooth, NotDifferentiable) as operation:
        raise Declined(
            f"{owner} applies {operation} to a variable, and Ipopt and Bonmin need derivatives: "
            "restate it with extra variables, or use the exact method"
        ) from None
    except (ArithmeticError, ValueError) as fault:
        raise Declined(f"{owner} cannot be evaluated: {fault}") from None
