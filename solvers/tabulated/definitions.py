"""Substitute the continuous variables that only name an expression, as in `m.R == prod(...)`.

This is MILP presolve's aggregation, for nonlinear equations too. The variable's bounds become a
constraint of its level. A variable is kept if another level takes it as given while it depends on
more than the leader's choice, since that level would then see through it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo

from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.problem import Level, Point, Problem, cached_on_argument, variables_in
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Constraint, Expression, Variable
from bimaint.solvers.form.decomposition import as_sum, current_terms_of, exact_sum
from bimaint.solvers.form.intervals import interval, operations
from bimaint.solvers.form.probability import probability_form
from bimaint.solvers.form.substitution import Substitution

Prepare: TypeAlias = Callable[[Problem, Run], Search]


def substituting_definitions(prepare: Prepare) -> Prepare:
    """Lets a method work on the problem without its defined variables."""

    def on_smaller(problem: Problem, run: Run) -> Search:
        definitions = _definitions_in(problem)
        if not definitions.values:
            return prepare(problem, run)
        # The pessimist would have to name the variable's value before the followers reply.
        for name in definitions.coupling if run.pessimistic else ():
            raise Declined(
                f"an equation ties the leader's {name} to a follower's variables: for a "
                "pessimistic answer, make it an Expression"
            )
        return definitions.restoring(prepare(definitions.smaller, replace(run, start=None)))

    return on_smaller


@cached_on_argument
def _definitions_in(problem: Problem) -> "_Definitions":
    return _Definitions(problem)


class _Definitions:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.values: dict[int, Expression] = {}
        """By each variable's `id`, an expression in integer variables."""
        self.coupling: list[str] = []
        """The names of the leader's that depend on a reply."""
        self._equations: set[int] = set()
        self._open = {
            id(v): own for own in problem.levels for v in own.variables if v.is_continuous()
        }
        is_mixed = 0 < len(self._open) < len(problem.variables)
        waiting = [
            (level, row, variables_in([row.expr]))
            for level in (problem.levels if is_mixed else ())
            for row in level.constraints
            if row.equality
        ]
        # One definition may build on another, in any order.
        while len(rest := [each for each in waiting if not self._define(*each)]) < len(waiting):
            waiting = rest

    @cached_property
    def _given(self) -> set[int]:
        """The `id` of each variable that a follower takes as given."""
        return {
            key
            for level in self.problem.followers
            for key in set(map(id, level.mentioned)) - set(map(id, level.variables))
        }

    def _define(self, level: Level, equation: Constraint, variables: list[Variable]) -> bool:
        problem, unknown = self.problem, [v for v in variables if id(v) in self._open]
        if len(unknown) != 1 or self._open[id(variable := unknown[0])] is not level:
            return False
        if (value := _solved_for(variable, equation, problem)) is None:
            return False
        earlier = {key: self.values[key] for key in map(id, variables) if key in self.values}
        value = Substitution(earlier)(value)
        last = max((problem.position.get(id(v), -1) for v in variables_in([value])), default=-1)
        is_reply = level is not problem.leader or last >= len(level.variables)
        if last < 0 or (is_reply and id(variable) in self._given) or _may_be_undefined(value):
            return False
        self.coupling += [variable.name] if is_reply and level is problem.leader else []
        self.values[id(variable)] = value
        self._equations.add(id(equation))
        del self._open[id(variable)]
        return True

    @cached_property
    def smaller(self) -> Problem:
        substitute = Substitution(self.values)

        def rewritten(row: Constraint) -> Constraint:
            relation = substitute(row.expr)
            return row if relation is row.expr else _constraint(row.name, relation)

        def without(level: Level) -> Level:
            rows = [rewritten(row) for row in level.constraints if id(row) not in self._equations]
            for variable in level.variables:
                if (value := self.values.get(id(variable))) is not None:
                    rows += _bounds_as_rows(variable, value)
            kept = [v for v in level.variables if id(v) not in self.values]
            objective = substitute(level.objective)
            return replace(level, variables=kept, objective=objective, constraints=rows)

        leader, *followers = map(without, self.problem.levels)
        return replace(self.problem, leader=leader, followers=followers)

    def restoring(self, search: Search) -> Search:
        forms = [probability_form(each.leader) for each in (self.problem, self.smaller)]
        same_hazard = len({f and (f.offset, f.scale, f.logarithmic) for f in forms}) == 1

        def restored() -> Outcome:
            found = search()
            return replace(
                found,
                point=None if found.point is None else self._completed(found.point),
                hazard_bound=found.hazard_bound if same_hazard else None,
                resume=found.resume and self.restoring(found.resume),
            )

        return restored

    def _completed(self, point: Point) -> Point:
        whole = np.empty(len(self.problem.variables))
        whole[self.problem.places(self.smaller.variables)] = point
        with self.smaller.at(point):
            values = map(exact_sum, current_terms_of(list(self.values.values())))
        whole[[self.problem.position[key] for key in self.values]] = list(values)
        return whole


def _solved_for(variable: Variable, equation: Constraint, problem: Problem) -> Expression | None:
    """The other side as it was written, if possible: the engine reads reliabilities by form."""
    sides = equation.expr.args
    for own, other in (sides[:2], sides[1::-1]):
        if own is variable and not any(v is variable for v in variables_in([other])):
            return other
    parts = as_sum(equation.body - equation.upper, problem.position)
    terms = [*((w, problem.variables[place]) for w, place in parts.linear), *parts.nonlinear]
    divisor = -math.fsum(weight for weight, term in terms if term is variable)
    terms = [(weight, term) for weight, term in terms if term is not variable]
    if not divisor or any(v is variable for v in variables_in(term for _, term in terms)):
        return None
    scaled = (-term if w == -divisor else w / divisor * term for w, term in terms)
    return sum(scaled, parts.constant / divisor)


def _may_be_undefined(value: Expression) -> bool:
    """The equation would then also forbid some plans."""
    for node in operations(value):
        if isinstance(node, pe.DivisionExpression):
            least, most = interval(node.args[1])
            is_safe = least > 0 or most < 0
        elif isinstance(node, pe.PowExpression):
            (base, _), (least, most) = map(interval, node.args)
            is_safe = base > 0 or (least >= 0 and (base == 0 or least == most == most // 1))
        elif isinstance(node, pe.UnaryFunctionExpression) and node.getname() not in ("exp", "abs"):
            least = interval(node.args[0])[0]
            is_safe = {"sqrt": least >= 0, "log": least > 0}.get(node.getname(), False)
        else:
            continue
        if not is_safe:
            return True
    return False


def _bounds_as_rows(variable: Variable, value: Expression) -> list[Constraint]:
    (lower, upper), (least, most) = variable.bounds, interval(value)
    sides = [value >= lower] if lower is not None and least < lower else []
    sides += [value <= upper] if upper is not None and most > upper else []
    return [_constraint(f"the bound of {variable.name}", side) for side in sides]


def _constraint(name: str, relation: Expression) -> Constraint:
    component = pyo.Constraint(expr=relation, name=name)
    component.construct()
    constraint: Constraint = component
    return constraint
