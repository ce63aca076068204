"""A bilevel problem: a leader and its followers, each with variables, objective and constraints."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import TypeVar, cast

from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import native_types

from bimaint.errors import ModelError
from bimaint.solvers.base.clock import check_time
from bimaint.solvers.base.pyomo_internals import sides_of
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.types import (
    Component,
    Constraint,
    Expression,
    Model,
    Variable,
)


@dataclass(eq=False)
class Level:
    """One decision maker."""

    name: str
    variables: list[Variable]
    """The unfixed variables that it decides and that some active expression uses."""
    objective: Expression
    sense: int
    """1 to minimise, -1 to maximise."""
    constraints: list[Constraint]
    block: Model = None
    complementarities: list[Component] = field(default_factory=list)
    prices: list[tuple[Constraint, Variable]] = field(default_factory=list)
    """Each shadow price of this follower that the leader uses."""

    @cached_property
    def mentioned(self) -> list[Variable]:
        """The unfixed variables in its objective and constraints, whoever decides them."""
        sides = [side for pair in self.complementarities for side in sides_of(pair)]
        return variables_in([self.objective, *(c.expr for c in self.constraints), *sides])


@dataclass(eq=False)
class Problem:
    """A leader and any number of followers, as the modeller wrote them."""

    model: Model
    leader: Level
    followers: list[Level] = field(default_factory=list)

    @property
    def levels(self) -> list[Level]:
        return [self.leader, *self.followers]

    @cached_property
    def variables(self) -> Symbols:
        """The leader's, then each follower's, then the prices."""
        prices = [variable for level in self.followers for _, variable in level.prices]
        return Symbols([variable for level in self.levels for variable in level.variables] + prices)


_Subject = TypeVar("_Subject")
_Fact = TypeVar("_Fact")


def cached_on_argument(analysis: Callable[[_Subject], _Fact]) -> Callable[[_Subject], _Fact]:
    """Like `cached_property`, for what a higher layer works out about a problem, form or row."""

    @wraps(analysis)
    def once(subject: _Subject) -> _Fact:
        if analysis.__name__ not in vars(subject):
            vars(subject)[analysis.__name__] = analysis(subject)
        return cast(_Fact, vars(subject)[analysis.__name__])

    return once


def variables_in(expressions: Iterable[Expression]) -> list[Variable]:
    """The unfixed variables of some expressions, in order of appearance."""
    check_time()
    found: dict[int, Variable] = {}
    visited: set[int] = set()
    stack = list(expressions)[::-1]
    while stack:
        node = stack.pop()
        kind = type(node)
        if kind in native_types or kind is ParamData:
            continue
        if kind is VarData or node.is_variable_type():
            if not node.fixed:
                found[id(node)] = node
            elif node.value is None:
                raise ModelError(f"variable {node.name} is fixed but has no value")
        elif node.is_potentially_variable() and (key := id(node)) not in visited:
            visited.add(key)
            stack += node.args[::-1]
    return list(found.values())
