"""The contract between the engine and a solution method."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.run import Run

if TYPE_CHECKING:
    from bimaint.solvers.form.model import Form


class Declined(Exception):
    """The method does not apply. The text names the component at fault and what would help."""


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str
    family: Literal["kkt", "exact", "both"]
    """The `method=` argument that selects it, besides `auto`."""
    summary: str
    solvers: Container[str]
    """The values of `solver=` that it honours: one of the kinds in `backends.registry`."""
    prepare: Callable[["Form", Run], Search]
    """It takes the presolved form and returns the search. Either may raise `Declined`."""
    pessimistic: bool = False
    """Whether it honours `run.pessimistic`."""
    prices: bool = False
    """Whether the leader may use a follower's shadow prices."""
    complementarities: bool = False
    """Whether the leader may have `Complementarity` constraints."""
    exact_arithmetic: bool = False
    """On small integers it uses no solver's tolerances, so numerical warnings do not apply."""
    fixes_switches: bool = False
    """No solver sees the leader's integers in a follower's row, so their big-Ms do no harm."""
    proves: bool = True
    """False for a local search: the certificate then never relies on it."""
