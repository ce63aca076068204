"""Run the methods on one restatement of a problem, and enter what they find in the record."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pyomo.environ as pyo

from bimaint.solvers.base.method import Method
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import Point
from bimaint.solvers.base.pyomo_internals import declared_bounds
from bimaint.solvers.base.tolerances import FEASIBILITY
from bimaint.solvers.form.decomposition import as_sum
from bimaint.solvers.form.magnitudes import LARGE
from bimaint.solvers.form.old_rows import rows_of
from bimaint.solvers.portfolio.record import Candidate, Record
from bimaint.solvers.portfolio.selection import Rota
from bimaint.solvers.presolve.restatement import Restatement
from bimaint.solvers.presolve.steps import restate

_WIDEST_COSTS = 1e6


class Claim(NamedTuple):
    """An outcome in the original problem's terms, and the restatement that it was found on."""

    outcome: Outcome
    restated: Restatement


Restating: TypeAlias = Callable[[Method], Restatement]


def is_trustworthy(claim: Claim) -> bool:
    """Dropping the leader's own limits only relaxes the problem."""
    outcome, restated = claim
    if restated.doubts or (restated.assumed and outcome.proved == "unbounded"):
        return False
    return all(far.row.level == 0 for far in restated.assumed)


class Explorer:
    def __init__(self, record: Record, family: str, notes: list[str]) -> None:
        self.record, self.problem, self.run = record, record.problem, record.run
        self.family, self.notes = family, notes
        self.method, self.outcome = "", Outcome()
        """The latest to run."""
        self.breakdowns: list[str] = []
        self.cautions: list[str] = []
        """What in the model stands in the way of a proof."""

    @property
    def may_go_on(self) -> bool:
        return not self.run.stopped and not self.record.is_settled

    @property
    def message(self) -> str:
        """Why there is no proof."""
        best = self.record.best
        # What a method says of its own failure does not describe another's point.
        reason = (best.outcome if best else self.outcome).message or "; ".join(self.breakdowns)
        if self.run.stopped and self.run.why_stopped not in reason:
            reason = self.run.why_stopped
        return "; ".join(dict.fromkeys(filter(None, [*self.cautions, reason])))

    def first_restatement(self, method: Method) -> Restatement:
        if method.exact_arithmetic and self.needs_no_scaling:
            return Restatement.as_written(self.problem)
        return self.restated

    def rota(self, restating: Restating) -> Rota:
        return Rota(
            family=self.family,
            run=self.run,
            restated_for=restating,
            notes=self.notes,
            breakdowns=self.breakdowns,
            only_proving=not self.record.certifies,
            start=self.run.start,
        )

    def explore(
        self, restating: Restating, trust: Callable[[Claim], bool], *, points: bool = True
    ) -> list[Claim]:
        """Run methods until one of them settles the problem that it was given."""
        record, rota, claims = self.record, self.rota(restating), []
        for turn, outcome in rota.outcomes():
            self.method, self.outcome = turn.method.name, outcome
            claims.append(claim := Claim(outcome, turn.restated))
            if trust(claim):
                record.proofs.append((self.method, outcome))
            rejected = points and not self._offer(claim)
            if not outcome.resume and not (outcome.try_next or rejected):
                rota.ask_further = record.certifies and record.refutes(outcome)
            if not record.certifies and (
                self.run.brief or not (rota.ask_further or outcome.resume)
            ):
                break
            if record.is_settled or record.is_settled_by(outcome):
                break
            if turn.restated.is_approximate and self._meets_own_bound(outcome):
                break
            if record.certifies and not self.run.pessimistic and record.best:
                rota.start = record.best.point
            if not outcome.resume:
                self.notes.append(f"{self.method} ended unproved: {outcome.message}".rstrip(": "))
        return claims

    def shares_used(self, point: Point, restated: Restatement) -> list[float]:
        """How far the point goes towards each far limit's stand-in."""
        with self.problem.at(point):
            return [far.share_used(rows_of(self.problem)) for far in restated.assumed]

    @cached_property
    def restated(self) -> Restatement:
        return restate(self.problem)

    @cached_property
    def needs_no_scaling(self) -> bool:
        """For a method with exact arithmetic: small integers, and a gap that can see every cost."""
        variables = self.problem.variables
        if any(variable.is_continuous() for variable in variables):
            return False
        goal = as_sum(self.problem.leader.objective, self.problem.position)
        costs = [abs(weight) for weight, _ in (*goal.linear, *goal.nonlinear) if weight]
        if costs and max(*costs, abs(goal.constant)) > _WIDEST_COSTS * min(costs):
            return False
        # `bounds` would work out each variable's domain, which takes far longer.
        ends = (end for variable in variables for end in declared_bounds(variable))
        return not any(LARGE < abs(pyo.value(end)) < math.inf for end in ends if end is not None)

    def _offer(self, claim: Claim) -> bool:
        """False if there is a point and it fails."""
        (outcome, restated), point = claim, claim.outcome.point
        if point is None:
            return True
        shares = self.shares_used(point, restated) if restated.assumed else []
        for share, far in zip(shares, restated.assumed, strict=True):
            if share > far.magnification * (1 + FEASIBILITY):
                return False
        if restated.is_approximate:  # A relaxation's integers are not whole.
            whole = [variable.is_integer() for variable in self.problem.variables]
            point = np.where(whole, np.round(point), point) + 0.0
        offered = self.record.offer(point, outcome, self.method)
        if not offered.accepted and (restated.is_approximate or restated.doubts):
            self.record.candidates.remove(offered)  # It was never expected to hold.
        elif offered.certificate is not None and offered.certificate.violations:
            # The method has solved some other problem than the one that was written.
            self.record.proofs = [pair for pair in self.record.proofs if pair[1] is not outcome]
        return offered.accepted

    def _meets_own_bound(self, outcome: Outcome) -> bool:
        point = outcome.point
        return (
            point is not None and Candidate(self.problem, point, outcome, "").gap(outcome).optimal
        )
