"""A numbered list of Pyomo variables, and points at which to evaluate expressions in them."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import ScalarVar

from bimaint.solvers.base.types import Floats, Indices, Variable

Point: TypeAlias = Floats
"""One value for each column."""


class Symbols(list[Variable]):
    """The variable that stands for each column. The list is never changed."""

    @cached_property
    def position(self) -> dict[int, int]:
        """The column of each variable, by its `id`."""
        return {id(variable): column for column, variable in enumerate(self)}

    def columns_of(self, variables: Iterable[Variable]) -> Indices:
        return np.array([self.position[id(variable)] for variable in variables], dtype=np.intp)

    def current_point(self) -> Point:
        """Return the variables' values, with NaN where there is none."""
        return np.array([variable.value for variable in self], dtype=float)

    def load(self, point: Point) -> None:
        for variable, value in zip(self, point.tolist(), strict=True):
            integral = value.is_integer() and not variable.is_continuous()
            variable.set_value(int(value) if integral else value, skip_validation=True)

    @contextmanager
    def at(self, point: Point) -> Iterator[None]:
        """Give the variables these values for a while."""
        before = [(variable.value, variable.stale) for variable in self]
        try:
            self.load(point)
            yield
        finally:
            for variable, (value, stale) in zip(self, before, strict=True):
                variable.set_value(value, skip_validation=True)
                variable.stale = stale


class _Symbol(ScalarVar):
    """A variable of no model, which messages call by the name of the modeller's."""

    original: Variable | str

    def getname(self, *_: object, **__: object) -> str:
        return str(getattr(self.original, "name", self.original))


def new_symbol(original: Variable | str, lower: float, upper: float, integer: bool) -> Variable:
    """Return a variable with this name or that of `original`, and with this domain."""
    domain = pyo.Integers if integer else pyo.Reals
    bounds = tuple(None if math.isinf(end) else end for end in (lower, upper))
    symbol = _Symbol(domain=domain, bounds=bounds)
    symbol.original = original
    symbol.construct()
    return cast(Variable, symbol)
