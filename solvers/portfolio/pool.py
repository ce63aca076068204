"""The solution pool holds a solve's points, and the bounds that can be trusted.

Methods hand in points and bounds, never a status. A point from one method may be proved optimal
by another's bound, and a certified point refutes any bound or verdict that it contradicts.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from bimaint.solvers.base.clock import enforcing
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.result import Certificate, Result, Status
from bimaint.solvers.base.run import GRACE_SECONDS, OVERRUN_SECONDS, Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FEASIBILITY, NONLINEAR_GAP
from bimaint.solvers.certificate.optimality_gap import Gap, Value, current_value, gap_of
from bimaint.solvers.form.model import Form
from bimaint.solvers.portfolio.bounds import interval_bound
from bimaint.solvers.presolve.magnitudes import with_units
from bimaint.solvers.presolve.reduction import Reduction

Examine: TypeAlias = Callable[[Point, Run, float], tuple[Certificate, Point]]
"""Certifies a point to a reply tolerance. It also returns the point with any better replies."""

HEURISTIC = "local_search"
"""The name in `Result.method` of the primal heuristic."""

_REPAIRS = 3
"""Each puts in the better replies that the last certificate found."""


@dataclass(eq=False)
class Candidate:
    form: Form
    point: Point
    outcome: Outcome
    certificate: Certificate | None = None
    """None in a helping solve, whose points are taken as they come."""

    @cached_property
    def value(self) -> Value:
        with self.form.symbols.at(self.point):
            return current_value(self.form.objective)

    @property
    def accepted(self) -> bool:
        return self.certificate is None or (
            self.certificate.holds and not math.isnan(self.value.objective)
        )

    @property
    def is_heuristic(self) -> bool:
        return self.outcome.method == HEURISTIC

    @property
    def is_unsettled(self) -> bool:
        """Whether it breaks nothing, and no follower was shown to have a better reply."""
        if self.certificate is None or self.certificate.violations:
            return False
        return all(reply.holds or reply.best is None for reply in self.certificate.replies)

    def gap(self, proof: Outcome) -> Gap:
        return gap_of(self.form.objective, self.value, proof)

    def refutes(self, proof: Outcome) -> bool:
        """A curved follower's reply may be off by the root of the tolerance on its objective."""
        if proof.proved:
            return proof.proved == "infeasible"
        tolerance = max(self.outcome.tolerance, self.outcome.reply_tolerance)
        curved = tolerance >= NONLINEAR_GAP and self.form.followers
        found = self.gap(proof)
        margin = max(math.sqrt(tolerance) if curved else 0.0, 10 * (found.tolerance or 0.0))
        if self.is_heuristic:  # It seeks out whatever the rows' tolerance lets it gain.
            margin += 10 * tolerance
            costs = self.form.objective.linear.items()
            bought = FEASIBILITY * sum(abs(a) for c, a in costs if not self.form.integer[c])
            if found.bound is not None and abs(found.objective - found.bound) < bought:
                return False
        return found.gap is not None and found.gap < -margin


class SolutionPool:
    def __init__(self, form: Form, run: Run, examine: Examine | None = None) -> None:
        """Without `examine`, as in a helping solve, points are taken as they come."""
        self.form, self.run, self._examine = form, run, examine
        self.certifies = examine is not None
        self.candidates: list[Candidate] = []
        self.proofs: list[Outcome] = []
        """The outcomes whose bounds and verdicts can be trusted."""
        self._has_interval_bound = False

    def for_case(self, case: Reduction) -> "SolutionPool":
        """Return an empty pool for a part of the problem, whose points are certified alike."""

        def examine(point: Point, run: Run, tolerance: float) -> tuple[Certificate, Point]:
            assert self._examine is not None
            certificate, improved = self._examine(case.postsolve(point), run, tolerance)
            return certificate, case.project(improved)

        return SolutionPool(case.form, self.run, examine if self.certifies else None)

    @property
    def best(self) -> Candidate | None:
        """The best accepted point; of equals, the latest."""
        best = None
        for candidate in self.candidates:
            if candidate.accepted and not (best and self._beats(best, candidate)):
                best = candidate
        return best

    @property
    def is_settled(self) -> bool:
        return any(self.is_settled_by(proof) for proof in self.proofs)

    def is_settled_by(self, proof: Outcome) -> bool:
        if self.refutes(proof):
            return False
        # Such a leader's ties are settled for the followers, which only the methods do.
        has_ties = self.form.followers and self.form.leader_ignores_replies
        return bool(proof.proved) or any(
            self._meets(c, proof) for c in self.candidates if not (has_ties and c.is_heuristic)
        )

    def refutes(self, proof: Outcome) -> bool:
        return any(c.accepted and c.refutes(proof) for c in self.candidates)

    @enforcing(None)
    def offer(self, point: Point, outcome: Outcome) -> Candidate:
        """Certify a point if it could matter. If it fails, try it with the true replies."""
        candidate = Candidate(self.form, point, outcome)
        if self._examine is None:
            self.candidates.append(candidate)
            return candidate
        for known in self.candidates:
            if known.accepted and np.array_equal(known.point, point):
                self.candidates.remove(known)
                candidate.certificate, candidate.value = known.certificate, known.value
                self.candidates.append(candidate)
                return candidate
        best = self.best
        if best and self._beats(best, candidate) and not self._meets(candidate, outcome):
            return best
        first, run = candidate, self.run.with_grace(GRACE_SECONDS)
        for _ in range(_REPAIRS + 1):
            started = time.monotonic()
            candidate.certificate, improved = self._examine(point, run, outcome.reply_tolerance)
            if candidate.accepted:  # The last point may need a repair, and so two certificates.
                end = run.watch.limit + OVERRUN_SECONDS - 2 * (time.monotonic() - started)
                run.watch.search_ends = min(run.watch.search_ends, end)
            # Another best reply need not be the leader's worst.
            if candidate.accepted or self.run.pessimistic:
                break
            if candidate.certificate.violations:
                improved = self._with_best_replies(point, run)
            if np.array_equal(improved, point, equal_nan=True):
                break
            candidate = Candidate(self.form, point := improved, outcome)
        self.candidates.append(candidate if candidate.certificate and candidate.accepted else first)
        return self.candidates[-1]

    def result(self, message: str, latest: Outcome) -> tuple[Result, Point | None]:
        """Decide the status. `message` says why there may be no proof."""
        method, solver = latest.method, latest.solver
        for proof in self.proofs:
            if proof.proved and not self.refutes(proof):
                status = Status(proof.proved)
                return Result(
                    status=status, method=proof.method, solver=proof.solver, message=proof.message
                ), None
        candidate, proof = self._closest()
        if candidate is None:
            bound = self._bound_without_a_point()
            message = message or "no point was found"
            limit = Result(status=Status.LIMIT, bound=bound, method=method, solver=solver)
            return replace(limit, message=message), None
        found, certificate = candidate.gap(proof), candidate.certificate
        if not candidate.accepted:
            cause = "the objective is undefined" if certificate else str(certificate)
            status = Status.UNVERIFIED
            message = "; ".join(filter(None, [f"the certificate fails: {cause}", message]))
        elif self._meets(candidate, proof):
            status, message = Status.OPTIMAL, ""
        else:
            status, message = Status.FEASIBLE, message or "optimality is unproved"
        # A proof is worth more than the heuristic's point, so it gives its name.
        source = candidate.outcome
        if status == Status.OPTIMAL and candidate.is_heuristic and proof.method:
            source = proof
        tolerance = found.tolerance and max(found.tolerance, self.run.gap or 0.0)
        result = Result(
            status=status,
            objective=found.objective,
            bound=found.bound,
            gap=None if found.gap is None else max(found.gap, 0.0),
            tolerance=tolerance,
            hazard=found.hazard,
            hazard_bound=found.hazard_bound,
            certificate=certificate,
            method=source.method or method,
            solver=source.solver or solver,
            message=message,
        )
        return result, candidate.point

    def add_interval_bound(self) -> None:
        """It is worked out only once, and only for a solve that is slow or has no proof."""
        # Released programs expect no bound from the KKT route on the modeller's own big-Ms.
        is_guessed = self.run.family == "kkt" and np.isfinite(self.form.multiplier_bound).any()
        if not (self._has_interval_bound or is_guessed):
            self._has_interval_bound = True
            self.proofs.append(interval_bound(self.form, self.run))

    def standing(self) -> str:
        """The best value and bound so far, for the progress line."""
        self.add_interval_bound()
        with enforcing(None):
            candidate, proof = self._closest()
        shown = {"bound": self._bound_without_a_point()}
        if candidate and candidate.accepted:
            shown = {"best": candidate.value.objective, "bound": candidate.gap(proof).bound}
        return "".join(f"{name} {x:.9g}  " for name, x in shown.items() if x is not None)

    def outcome(self, message: str) -> Outcome:
        """All of it as one outcome, for a helping solve."""
        if (
            not self.certifies
            and len(self.proofs) == 1
            and all(c.outcome is self.proofs[0] for c in self.candidates)
        ):
            point = self.candidates[-1].point if self.candidates else None
            return replace(self.proofs[0], point=point, message=message)
        for proof in self.proofs:
            if proof.proved and not self.refutes(proof):
                return proof
        candidate, proof = self._closest()
        return replace(proof, point=candidate.point if candidate else None, message=message)

    def _closest(self) -> tuple[Candidate | None, Outcome]:
        """A point that is proved optimal, else the best one, with the tightest valid bound."""
        proofs = [proof for proof in self.proofs if not proof.proved and not self.refutes(proof)]
        chosen = self.best or (self.candidates[-1] if self.candidates else None)
        if chosen is None:
            return None, Outcome()
        # A method's point goes before the heuristic's, since its ties were settled by rule.
        for candidate in sorted([chosen, *reversed(self.candidates)], key=lambda c: c.is_heuristic):
            if met := [proof for proof in proofs if self._meets(candidate, proof)]:
                return candidate, min(met, key=lambda proof: candidate.gap(proof).gap or 0.0)
        gaps = [(chosen.gap(proof), proof) for proof in proofs]
        sense = self.form.objective.sense
        # Gaps in the hazard and in the value cannot be compared, so they only settle ties.
        valid = [
            ((-sense * (g.bound or 0.0), g.gap), proof)
            for g, proof in gaps
            if g.gap is not None and (g.gap >= 0 or g.optimal)
        ]
        return chosen, min(valid, key=lambda pair: pair[0])[1] if valid else Outcome()

    def _meets(self, candidate: Candidate, proof: Outcome) -> bool:
        if not candidate.accepted:
            return False
        found = candidate.gap(proof)
        return found.optimal or (found.gap is not None and 0 <= found.gap <= (self.run.gap or 0.0))

    def _beats(self, one: Candidate, other: Candidate) -> bool:
        return one.value.is_better_than(other.value, self.form.objective.sense)

    def _bound_without_a_point(self) -> float | None:
        sense = self.form.objective.sense
        bounds = [p.bound + p.offset for p in self.proofs if p.bound is not None]
        return max(bounds, key=lambda bound: sense * bound, default=None)

    def _with_best_replies(self, point: Point, run: Run) -> Point:
        point = point.copy()
        if not np.isfinite(point).all():
            return point
        for follower in self.form.followers:
            if (
                reply := run.solve_alone(
                    with_units(self.form).follower_problem(follower, point)
                ).point
            ) is None:
                break
            point[self.form.columns_of(follower)] = reply
        return point
