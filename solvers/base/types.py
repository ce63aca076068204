"""Names for Pyomo's objects, which ship without types, and for the arrays that we pass around."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = Any
"""A float or an array of them; NumPy broadcasts either."""

Model: TypeAlias = Any
"""A Pyomo model or block. Its attributes are whatever the modeller declared."""
Component: TypeAlias = Any
"""Any part of a model: a Set, a Param, an indexed Var, a Complementarity."""
Expression: TypeAlias = Any
"""A Pyomo expression, a variable, a parameter or a plain number."""


class Variable(Protocol):
    """One member of a Pyomo Var."""

    name: str
    value: Any
    lower: Expression
    upper: Expression
    lb: float | None
    ub: float | None
    bounds: tuple[float | None, float | None]
    domain: Component
    fixed: bool
    stale: bool

    def is_continuous(self) -> bool: ...
    def is_integer(self) -> bool: ...
    def is_binary(self) -> bool: ...
    def set_value(self, val: float | None, skip_validation: bool = False) -> None: ...
    def setlb(self, val: float | None) -> None: ...
    def setub(self, val: float | None) -> None: ...
    def fix(self, value: float = ..., skip_validation: bool = False) -> None: ...
    def unfix(self) -> None: ...
    def __neg__(self) -> Expression: ...
    def __add__(self, other: Expression) -> Expression: ...
    def __radd__(self, other: Expression) -> Expression: ...
    def __sub__(self, other: Expression) -> Expression: ...
    def __rsub__(self, other: Expression) -> Expression: ...
    def __mul__(self, other: Expression) -> Expression: ...
    def __rmul__(self, other: Expression) -> Expression: ...
    def __truediv__(self, other: Expression) -> Expression: ...
    def __pow__(self, other: Expression) -> Expression: ...
    def __le__(self, other: Expression) -> Expression: ...
    def __ge__(self, other: Expression) -> Expression: ...


class Constraint(Protocol):
    """One member of a Pyomo Constraint."""

    name: str
    expr: Expression
    body: Expression
    lower: Expression
    upper: Expression
    lb: float | None
    ub: float | None
    equality: bool
    active: bool

    def to_bounded_expression(
        self, evaluate_bounds: bool = False
    ) -> tuple[Expression, Expression, Expression]: ...
    def activate(self) -> None: ...
    def deactivate(self) -> None: ...
