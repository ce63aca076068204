"""Write a presolved draft as a new problem, in its units. The user's model is not touched.

Only what changes is new: other variables and constraints are shared with the original.
"""

import math
from dataclasses import replace

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.base.var import ScalarVar

from bimaint.solvers.base.problem import Level, variables_in
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Component, Constraint, Expression, Variable
from bimaint.solvers.form.decomposition import exact_sum
from bimaint.solvers.form.kkt_conditions import price_sign
from bimaint.solvers.form.monomials import rough_size
from bimaint.solvers.form.old_rows import Row, rounding_error, uncancelled
from bimaint.solvers.form.probability import probability_form
from bimaint.solvers.form.substitution import Substitution
from bimaint.solvers.form.units import DOMINANT, keep_units, unless_ordinary
from bimaint.solvers.presolve.presolve import Draft
from bimaint.solvers.presolve.restatement import Restatement
from bimaint.solvers.presolve.trust import WIDEST_OBJECTIVE


def rescale(draft: Draft, zoom: tuple[float, float] | None = None) -> Restatement:
    """`zoom` is an offset and a divisor to use for the leader's objective."""
    return _Rescaling(draft).build(zoom)


class _Rescaling:
    def __init__(self, draft: Draft) -> None:
        self._draft, self._rows, problem = draft, draft.rows, draft.problem
        self._unchanged = set(map(id, [*self._rows.objectives, *self._rows.constraints]))
        self._goals = [self._without_given_terms(goal) for goal in draft.objectives]
        self._price_signs: dict[int, int] = {}
        self._set_price_units()
        count = len(self._rows.variables)
        self._origin, self._unit = [0.0] * count, [1.0] * count
        self._variables = list(self._rows.variables)
        replacements = {}
        for place, variable in enumerate(problem.variables):
            if place not in draft.frozen and (new := self._replace(place, variable)) is not None:
                replacements[id(variable)] = new
        self._replaced = set(replacements)
        self._substitute = Substitution(replacements)
        self._contradiction = False

    def build(self, zoom: tuple[float, float] | None) -> Restatement:
        draft, problem = self._draft, self._draft.problem
        offset, divisor = zoom or (self._offset(), self._divisor(self._goals[0]))
        levels = [self._level(0, offset, divisor)]
        levels += [self._level(g.level, 0.0, self._divisor(g)) for g in self._goals[1:]]
        renamed = {}
        for row in draft.constraints:
            if (constraint := self._constraint(row)) is not None:
                renamed[id(row.source)] = constraint
                # The rows of a follower that has nothing left to decide only limit the leader.
                levels[row.level if levels[row.level].variables else 0].constraints.append(
                    constraint
                )
        levels[0].prices = []  # A follower on its own has no use for them.
        for level in levels:
            level.prices = [
                (renamed[id(row)], self._variables[problem.position[id(price)]])
                for row, price in level.prices
            ]
        same = (
            not self._replaced
            and all(
                id(row.source) == id(renamed.get(id(row.source))) for row in self._rows.constraints
            )
            and all(a.objective is b.objective for a, b in zip(levels, problem.levels, strict=True))
        )
        if same:
            return Restatement.as_written(problem)
        followers = [level for level in levels[1:] if level.variables]
        units = self._multiplier_units(renamed)
        restated = replace(problem, leader=levels[0], followers=followers, multiplier_units=units)
        count = len(problem.variables)
        places = {id(variable): place for place, variable in enumerate(self._variables)}
        return Restatement(
            problem=keep_units(restated),
            places=np.array([places[id(v)] for v in restated.variables], dtype=np.intp),
            origins=np.array(self._origin[:count]),
            units=np.array(self._unit[:count]),
            offset=offset,
            divisor=divisor,
            noise=self._noise(),
            contradiction=self._contradiction,
        )

    def _multiplier_units(
        self, renamed: dict[int, Constraint]
    ) -> dict[int, tuple[Component, float]]:
        rows, units = self._rows, dict[int, tuple[Component, float]]()
        if self._draft.problem.model.component("multiplier_bound") is None:
            return units
        divisors = [self._divisor(goal) for goal in self._goals]
        for row in self._draft.constraints:
            if row.level and id(row.source) in renamed:
                factor = self._draft.units.row(row, rows.variables) / divisors[row.level]
                units[id(renamed[id(row.source)])] = row.source, factor
        for place, level in enumerate(rows.levels):
            if level > 0:
                factor = self._unit[place] / divisors[level]
                units[id(self._variables[place])] = rows.variables[place], factor
        return units

    def _set_price_units(self) -> None:
        """A price's unit follows from its row's and its follower's."""
        draft, columns = self._draft, {}
        rows = {id(row.source): row for row in draft.constraints} if draft.priced else {}
        for goal, follower in zip(self._goals[1:], draft.problem.followers, strict=True):
            for constraint, price in follower.prices:
                row_unit = draft.units.row(rows[id(constraint)], self._rows.variables)
                columns[id(price)] = self._divisor(goal) / row_unit
                self._price_signs[id(constraint)] = price_sign(
                    constraint, set(map(id, follower.variables))
                )
        if columns:
            draft.units = draft.units.with_columns(columns)

    def _replace(self, place: int, variable: Variable) -> Expression | None:
        draft, units = self._draft, self._draft.units
        if place in draft.fixed:
            self._origin[place] = draft.fixed[place]
            constant = _named(_Var, variable.name)
            constant.fix(draft.fixed[place])
            return constant
        origin, unit = draft.origin(place), units.column(variable)
        bounds = draft.lower[place], draft.upper[place]
        whole = self._rows.integer[place] and id(variable) not in units.continuous
        declared = self._rows.lower[place], self._rows.upper[place], self._rows.integer[place]
        if (origin, unit) == (0, 1) and (*bounds, whole) == declared:
            return None
        lower, upper = (None if math.isinf(end) else (end - origin) / unit for end in bounds)
        domain = pyo.Reals if not whole else pyo.Binary if variable.is_binary() else pyo.Integers
        new = _named(_Var, variable.name, domain=domain, bounds=(lower, upper))
        if variable.value is not None:
            new.set_value((variable.value - origin) / unit, skip_validation=True)
        self._variables[place], self._origin[place], self._unit[place] = new, origin, unit
        return origin + unit * new

    def _level(self, number: int, offset: float, divisor: float) -> Level:
        level, goal = self._draft.problem.levels[number], self._goals[number]
        if probability_form(level) is not None and (offset, divisor) == (0, 1):
            objective = self._substitute(level.objective)
        elif self._is_unchanged(goal) and (offset, divisor) == (0, 1):
            objective = level.objective
        else:
            constant = exact_sum([*self._constants(goal), -offset])
            objective = self._sum(goal, [constant], divisor)
        places = self._draft.problem.places(level.variables).tolist()
        variables = [self._variables[place] for place in places if place not in self._draft.fixed]
        return replace(level, variables=variables, objective=objective, constraints=[])

    def _constraint(self, row: Row) -> Constraint | None:
        assert row.source is not None
        divisor = self._draft.units.row(row, self._rows.variables)
        if self._is_unchanged(row) and divisor == 1:
            return row.source
        if not row.limits():
            return None
        constants = self._constants(row)
        if all(place in self._draft.fixed for place in row.places) and not row.terms:
            self._contradiction |= not self._holds(row)
            return None
        ends = [row.lower, row.upper]
        if len(row.limits()) == 1 or row.lower == row.upper:
            constants.append(-row.limits()[0][1])
            ends = [end if math.isinf(end) else 0.0 for end in ends]
        # In a row of integers they stay apart, so that a method sees their rounding.
        constants = uncancelled(constants)
        if len(constants) == 1 or not all(self._rows.integer[place] for place in row.places):
            ends, constants = [exact_sum([end, *(-c for c in constants)]) for end in ends], []
        body = self._sum(row, constants, divisor)
        lower, upper = (None if math.isinf(end) else end / divisor for end in ends)
        if self._price_signs.get(id(row.source), 1) < 0:
            body, lower, upper = -body, upper and -upper, lower and -lower
        relation = body == lower if lower == upper else (lower, body, upper)
        constraint: Constraint = _named(_Constraint, row.source.name, expr=relation)
        return constraint

    def _holds(self, row: Row) -> bool:
        """A row of constants, to rounding."""
        sums = [(sign, [*row.constants, -limit]) for sign, limit in row.limits()]
        return all(sign * exact_sum(terms) <= rounding_error(terms) for sign, terms in sums)

    def _is_unchanged(self, row: Row) -> bool:
        """A variable whose coefficient is 0 is in no row's places, but must be replaced too."""
        written = row.source.expr if row.source else self._draft.problem.levels[row.level].objective
        return id(row) in self._unchanged and not (
            self._replaced and any(id(v) in self._replaced for v in variables_in([written]))
        )

    def _constants(self, row: Row) -> list[float]:
        shifts = (value * self._origin[place] for place, value in row.linear.items())
        return [constant for constant in (*row.constants, *shifts) if constant]

    def _sum(self, row: Row, constants: list[float], divisor: float) -> Expression:
        parts = [constant / divisor for constant in constants if constant]
        parts += [
            value * self._unit[place] / divisor * self._variables[place]
            for place, value in row.linear.items()
        ]
        parts += [t.weight / divisor * self._substitute(t.expression) for t in row.terms]
        return parts[0] if len(parts) == 1 else pe.SumExpression(parts) if parts else 0.0

    def _without_given_terms(self, goal: Row) -> Row:
        """What a follower cannot influence is left out where it would hide the rest."""
        if goal.level == 0 or probability_form(self._draft.problem.levels[goal.level]):
            return goal

        def is_own(place: int) -> bool:
            return self._rows.levels[place] == goal.level and place not in self._draft.fixed

        linear = {place: value for place, value in goal.linear.items() if is_own(place)}
        own = Row(
            None, goal.level, [], linear, [t for t in goal.terms if any(map(is_own, t.places))]
        )
        given = self._size(goal) - self._size(own) + abs(exact_sum(goal.constants))
        return own if given > DOMINANT * min(self._costs(own), default=0.0) else goal

    def _size(self, row: Row) -> float:
        draft = self._draft
        linear = sum(abs(value) * draft.magnitude(place) for place, value in row.linear.items())
        return linear + sum(
            abs(term.weight) * rough_size(term.expression, draft.units.magnitude)
            for term in row.terms
        )

    def _offset(self) -> float:
        goal = self._goals[0]
        if probability_form(self._draft.problem.leader) is not None:
            return 0.0
        constant = exact_sum(self._constants(goal))
        return constant if abs(constant) > DOMINANT / 8 * self._size(goal) else 0.0

    def _costs(self, goal: Row) -> list[float]:
        terms = self._draft.units.coefficients(goal, self._rows.variables)
        return sorted(
            size
            for size, places in terms
            if any(
                place not in self._draft.fixed
                and place < len(self._draft.problem.variables)
                and (goal.level == 0 or self._rows.levels[place] == goal.level)
                for place in places
            )
        )

    def _divisor(self, goal: Row) -> float:
        """From the median cost, which a penalty does not move."""
        costs = self._costs(goal)
        if not costs or probability_form(self._draft.problem.levels[goal.level]) is not None:
            return 1.0
        return unless_ordinary(costs[(len(costs) - 1) // 2])

    def _noise(self) -> float:
        costs = self._costs(self._goals[0])
        return SUM_NOISE * costs[-1] if costs and costs[-1] > WIDEST_OBJECTIVE * costs[0] else 0.0


class _Labelled:
    """A component of no model, which messages still call by the modeller's name."""

    label = ""

    def getname(self, *_: object, **__: object) -> str:
        return self.label


class _Var(_Labelled, ScalarVar):
    pass


class _Constraint(_Labelled, ScalarConstraint):
    pass


def _named(kind: type, name: str, **options: object) -> Expression:
    component = kind(**options)
    component.label = name
    component.construct()
    return component
