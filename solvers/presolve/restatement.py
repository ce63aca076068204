"""A problem in the form that a method is given, and the way back to the modeller's."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.problem import Point, Problem
from bimaint.solvers.base.tolerances import EXACT_GAP
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.form.decomposition import current_terms, exact_sum
from bimaint.solvers.presolve.far_limits import FarLimit
from bimaint.solvers.presolve.trust import Doubt


@dataclass(frozen=True, kw_only=True, eq=False)
class Restatement:
    """Each old variable is origin + unit × the new; the objective, offset + divisor × the new."""

    problem: Problem
    places: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    """Where each new variable stands in an original point. The others are fixed at their origin."""
    origins: Floats = field(default_factory=lambda: np.empty(0))
    """Empty if nothing was restated."""
    units: Floats = field(default_factory=lambda: np.empty(0))
    offset: float = 0.0
    divisor: float = 1.0
    noise: float = 0.0
    """By how much a solver's bound may be off, beyond what its method allows for."""
    contradiction: bool = False
    """A row of constants fails."""
    assumed: tuple[FarLimit, ...] = ()
    """Far limits that were dropped, though nothing implies them."""
    doubts: tuple[Doubt, ...] = ()

    is_approximate: bool = False
    """Its optimum need not be a feasible point of the original."""
    largest_unit: float = math.inf
    """The most that an outcome may take for the size of the objective."""

    @property
    def verdict(self) -> Search | None:
        """A search that needs no method, if presolve has decided the problem."""
        if self.contradiction:
            return lambda: Outcome(proved="infeasible")
        if self.problem.variables or self.problem.leader.constraints or not len(self.origins):
            return None
        value = exact_sum(current_terms(self.problem.leader.objective))
        return lambda: Outcome(point=np.empty(0), bound=value, tolerance=EXACT_GAP)

    @classmethod
    def as_written(cls, problem: Problem) -> "Restatement":
        return cls(problem=problem)

    def restate_point(self, point: Point) -> Point:
        if not len(self.origins):
            return point
        return ((point - self.origins) / self.units)[self.places]

    def restore(self, outcome: Outcome) -> Outcome:
        """The outcome in the original problem's terms."""
        if not len(self.origins):
            return outcome
        point, bound, sense = None, outcome.bound, self.problem.leader.sense
        if outcome.point is not None:
            point = self.origins.copy()
            point[self.places] += self.units[self.places] * outcome.point
        same_objective = (self.offset, self.divisor) == (0, 1)
        return replace(
            outcome,
            point=point,
            bound=None if bound is None else bound * self.divisor - sense * self.noise,
            offset=self.offset,
            hazard_bound=outcome.hazard_bound if same_objective else None,
            unit=min(outcome.unit * self.divisor, self.largest_unit),
        )
