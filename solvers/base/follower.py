"""The block that holds a follower's problem."""

from collections.abc import Iterable, Iterator
from typing import NoReturn, TextIO

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, IndexedBlock
from pyomo.core.base.component import Component as PyomoComponent
from pyomo.core.base.component import ComponentData
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.base.sos import ScalarSOSConstraint

from bimaint.errors import ModelError
from bimaint.solvers.base.types import Component, Constraint, Expression, Model, Variable

GUARD = "_needs_bimaint"
PRICES = "_prices"


class Guard(ScalarSOSConstraint):
    """Stops an ordinary solver from treating a bilevel model as if it had one level.

    It poses as an SOS constraint because every Pyomo writer and solver interface reads those,
    whereas some skip unknown components and others accept a second objective.
    """

    def __init__(self) -> None:
        super().__init__(rule=_never_called, sos=1)

    def construct(self, data: object = None) -> None:
        self._constructed = True
        self._data[None] = self

    def _refuse(self) -> NoReturn:
        raise ModelError(
            f"{self.parent_block().name} is a Follower, which an ordinary solver cannot honour: "
            "use bimaint.solve(model), or apply TransformationFactory('bimaint.kkt') first"
        )

    level = variables = property(_refuse)
    get_items = get_variables = num_variables = _refuse

    def pprint(self, ostream: TextIO | None = None, *args: object, **options: object) -> None:
        print(f"{self.local_name} : keeps ordinary solvers off this follower", file=ostream)

    def _pprint(self) -> tuple[list[object], tuple[()], None, None]:
        return [], (), None, None


def _never_called(*_: object) -> list[Variable]:
    return []


class FollowerData(BlockData):
    """One follower: an objective, constraints, and the variables that it decides."""

    def __init__(self, component: Component) -> None:
        BlockData.__init__(self, component)
        self._adopted: list[Component] | None = None
        self._priced: list[tuple[Constraint, Variable]] = []

    def price(self, constraint: Component) -> Expression:
        """A variable for the shadow price of one of this follower's constraints.

        It is the rate at which the follower's best objective changes with the constraint's
        right-hand side, as in Pyomo's `dual` suffix. The right-hand side is the one without the
        follower's variables. Only the leader may use the price.

        Args:
            constraint: one active constraint of this follower, not an indexed set of them.
        """
        if getattr(constraint, "ctype", None) is not pyo.Constraint or constraint.is_indexed():
            raise ModelError(f"price() takes one constraint of {self.name}, not {constraint}")
        for known, variable in self._priced:
            if known is constraint:
                return variable
        if self.component(PRICES) is None:
            self.add_component(PRICES, pyo.VarList())
        variable = self.component(PRICES).add()
        self._priced.append((constraint, variable))
        return variable


# Functions, not members: a member's name would be lost to the modeller's own components.
def is_active_follower(block: Model) -> bool:
    """False once it has been stood down: what is left in it is then the leader's."""
    guard = block.component(GUARD) if isinstance(block, FollowerData) else None
    return guard is not None and bool(guard.active)


def stand_down(follower: Model) -> None:
    """Let ordinary solvers at a follower that has been replaced by single-level constraints."""
    follower.del_component(GUARD)


def priced_constraints(follower: Model) -> list[tuple[Constraint, Variable]]:
    """Each constraint whose price was asked for, with the variable that stands for the price."""
    return list(follower._priced)


def adopted_variables(follower: Model) -> list[Variable] | None:
    """Those named by `variables=`, or None if that was not given."""
    if follower._adopted is None:
        return None
    members = (var.values() if var.is_indexed() else [var] for var in follower._adopted)
    return [variable for group in members for variable in group]


class Follower(pyo.Block):
    """A Pyomo Block that holds a follower's problem. Like any Block it may be indexed.

    The objective, constraints and variables declared in it are the follower's. To the follower,
    every other variable is a given number.

    Args:
        *index_sets: one follower for each index, as for a Block.
        variables: variables declared elsewhere that this follower decides: a Var, a slice, a list
            of those, or a rule `(model, *index)` that returns one.
        **options: those of a Block, such as `rule`.
    """

    _ComponentDataClass = FollowerData

    def __new__(cls, *index_sets: object, **options: object) -> Model:
        if cls is Follower:
            return object.__new__(IndexedFollower if index_sets else ScalarFollower)
        return object.__new__(cls)

    def __init__(self, *index_sets: object, variables: Component = None, **options: object) -> None:
        pyo.Block.__init__(self, *index_sets, **options)
        is_rule = callable(variables) and not _names_components(variables)
        self._variables_rule = variables if is_rule else None
        # Slices and generators do not survive cloning, so they are expanded now. An indexed Var
        # stays whole: in an AbstractModel it has no members yet.
        self._variables = None if is_rule or variables is None else list(_components(variables))

    def _getitem_when_not_present(self, index: object) -> Model:
        block = super()._getitem_when_not_present(index)
        block._adopted = self._variables
        if self._variables_rule is not None:
            key = () if index is None else index if isinstance(index, tuple) else (index,)
            block._adopted = list(_components(self._variables_rule(self.parent_block(), *key)))
        if block.component(GUARD) is None:
            block.add_component(GUARD, Guard())
            block.component(GUARD).construct()
        return block


class ScalarFollower(FollowerData, Follower):
    def __init__(self, **options: object) -> None:
        FollowerData.__init__(self, component=self)
        Follower.__init__(self, **options)
        self._data[None] = self
        self._index = UnindexedComponent_index

    display = BlockData.display


class IndexedFollower(Follower, IndexedBlock):
    pass


def _names_components(candidate: object) -> bool:
    """Pyomo's components and slices are callable too, but they are not rules."""
    return isinstance(candidate, PyomoComponent | ComponentData | Iterable)


def _components(variables: Component) -> Iterator[Component]:
    if isinstance(variables, PyomoComponent | ComponentData) and variables.ctype is pyo.Var:
        yield variables
    elif isinstance(variables, Iterable) and not isinstance(variables, str | PyomoComponent):
        for member in variables:
            yield from _components(member)
    else:
        raise ModelError(f"Follower(variables=...) takes Pyomo variables, not {variables!s}")
