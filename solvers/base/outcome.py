"""What a method hands back to the engine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import OPTIMALITY_GAP


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What a method found. The engine certifies the point and decides the status."""

    point: Point | None = None
    bound: float | None = None
    """A limit on the leader's objective, valid for the bilevel problem, in the model's units."""
    offset: float = 0.0
    """A constant left out of `bound` and of the gap, so that it cannot hide the rest."""
    hazard_bound: float | None = None
    """In place of `bound` where the objective is a probability R: a lower bound on −log R."""
    proved: Literal["infeasible", "unbounded"] | None = None
    """Only if proved of the bilevel problem itself."""
    tolerance: float = OPTIMALITY_GAP
    """The point is optimal if |objective − bound| ≤ tolerance × max(unit, |objective|)."""
    unit: float = 1.0
    reply_tolerance: float = OPTIMALITY_GAP
    """The same measure for a follower with continuous variables, in the certificate."""
    method: str = ""
    """The name for `Result.method`, if it is not the method's own."""
    solver: str = ""
    message: str = ""
    try_next: bool = False
    """Unless this is optimal, let the next method that accepts the problem try too."""
    resume: "Search | None" = None
    """Set by a search that paused after a counted amount of work. The engine gives the other
    methods a turn and then calls this, which should do about twice as much before it pauses."""


Search: TypeAlias = Callable[[], Outcome]
