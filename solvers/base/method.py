"""The contract between the engine and a solution method."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any, Literal

from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.run import Run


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
    prepare: Callable[[Any, Run], Search]
    """Returns the search. Either may raise `Declined`; neither may leave the model changed."""
    takes_form: bool = False
    """TRANSITIONAL: `prepare` takes a `Form`, not a `Problem`."""
    pessimistic: bool = False
    """Whether it honours `run.pessimistic`."""
    prices: bool = False
    """Whether the leader may use a follower's shadow prices."""
    complementarities: bool = False
    """Whether the leader may have `Complementarity` constraints."""
    exact_arithmetic: bool = False
    """On small integers it uses no solver's tolerances, so numerical warnings do not apply."""
    proves: bool = True
    """False for a local search: the certificate then never relies on it."""


def require_continuous_followers(problem: Problem) -> None:
    """Decline a problem without followers, or with a follower's integer."""
    if not problem.followers:
        raise Declined("there is no follower")
    for variable in (v for follower in problem.followers for v in follower.variables):
        if not variable.is_continuous():
            raise Declined(f"the follower's {variable.name} is not continuous")
