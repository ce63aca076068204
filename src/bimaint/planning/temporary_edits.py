"""Change a model for a few solves, and put it back. A clone costs more than a solve."""

from collections.abc import Iterable
from contextlib import ExitStack

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from bimaint.errors import ModelError
from bimaint.planning.levels import all_variables, followers_of, objective_of
from bimaint.solvers.base.follower import GUARD, priced_constraints
from bimaint.solvers.base.types import Component, Expression, Model, Variable


class TemporaryEdits(ExitStack):
    """Each method's change is undone at the end of the `with` block."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model

    def add(self, component: Component, name: str = "_temporary") -> None:
        self.model.add_component(unique_component_name(self.model, name), component)
        self.callback(self.model.del_component, component)

    def require(self, condition: Expression) -> None:
        self.add(pyo.Constraint(expr=condition))

    def deactivate(self, parts: Iterable[Component]) -> None:
        for part in parts:
            if part is not None and part.active:
                part.deactivate()
                self.callback(part.activate)

    def fix(self, variables: Iterable[Variable]) -> None:
        for variable in variables:
            if not variable.fixed:
                variable.fixed = True
                self.callback(variable.unfix)

    def set_goal(self, expression: Expression, sense: int = 1, name: str = "_temporary") -> None:
        """Put this objective in place of the leader's."""
        self.deactivate([objective_of(self.model)])
        self.add(pyo.Objective(expr=expression, sense=sense), name)

    def drop_followers(
        self, followers: list[Model] | None = None, *, with_prices: bool = False
    ) -> None:
        """Give the leader the variables and constraints of these followers, by default of all.

        That is the high-point relaxation. Their prices then mean nothing, so a leader that uses
        one is refused unless `with_prices`.
        """
        if followers is None:
            followers = followers_of(self.model)
        for follower in followers:
            if priced_constraints(follower) and not with_prices:
                raise ModelError(
                    f"one planner has no prices, and the leader uses {follower.name}'s"
                )
            self.deactivate([objective_of(follower), follower.component(GUARD)])

    def keep_values(self) -> None:
        self.callback(restore_values, saved_values(self.model))


def saved_values(model: Model) -> list[tuple[Variable, float | None]]:
    return [(variable, variable.value) for variable in all_variables(model)]


def restore_values(saved: Iterable[tuple[Variable, float | None]]) -> None:
    for variable, value in saved:
        variable.set_value(value, skip_validation=True)
