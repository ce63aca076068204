"""Check a point on the modeller's own problem: is it feasible, and is each reply a best one?

Nothing that a method computed is reused. The method supplies only the tolerance to which a
continuous follower's reply must be best.
"""

import math
from collections.abc import Iterator

from bimaint.solvers.base.clock import enforcing
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.result import Certificate, ReplyCheck, Violation
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import OPTIMALITY_GAP, STATIONARITY
from bimaint.solvers.base.types import Constraint
from bimaint.solvers.certificate.feasibility import violations
from bimaint.solvers.certificate.prices import multipliers
from bimaint.solvers.certificate.replies import BEST_REPLY, can_reach, check_reply
from bimaint.solvers.certificate.reply_bounds import bound_replies
from bimaint.solvers.certificate.tangents import units_at
from bimaint.solvers.form.kkt_conditions import price_sign
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.reading import read
from bimaint.solvers.presolve.magnitudes import with_units

__all__ = ["certify", "examine", "shadow_prices", "violations"]


def certify(
    problem: Problem, point: Point, run: Run, reply_tolerance: float = OPTIMALITY_GAP
) -> Certificate:
    return examine(problem, point, run, reply_tolerance)[0]


def examine(
    problem: Problem, point: Point, run: Run, reply_tolerance: float
) -> tuple[Certificate, Point]:
    """Return the certificate, and the point with any better replies that were found put in."""
    improved, replies = point.copy(), list[ReplyCheck]()
    with enforcing(None), problem.variables.at(point):
        broken = violations(problem)
        if problem.followers and not broken:
            form = with_units(read(problem))
            replies, improved = _check_replies(form, point, run, reply_tolerance)
            broken = list(_price_violations(form, point, run))
    count = sum(len(level.constraints) for level in problem.levels)
    certificate = Certificate(
        constraints_checked=count + len(problem.leader.complementarities),
        violations=tuple(broken),
        replies=tuple(replies),
    )
    return certificate, improved


def shadow_prices(
    problem: Problem, run: Run, tolerance: float
) -> Iterator[tuple[Constraint, float]]:
    """Yield the followers' constraints with their prices at the variables' current values.

    Without followers they are the leader's. A level whose error exceeds the tolerance has none.
    """
    form = with_units(read(problem))
    wanted = form.followers or ([] if problem.leader.complementarities else [0])
    levels = [level for level in wanted if not form.integer[form.columns_of(level)].all()]
    found = multipliers(form, levels, form.symbols.current_point(), run)
    for level, (error, rates) in zip(levels, found, strict=True):
        if error <= tolerance:
            decided = {id(form.symbols[column]) for column in form.columns_of(level)}
            for row, rate in zip(form.rows_of(level), rates, strict=True):
                # The sign of a price that the leader uses was folded into its row.
                sign = price_sign(row.source, decided) if row.price is None else 1
                yield row.source, sign * rate + 0.0


def _check_replies(
    form: Form, point: Point, run: Run, tolerance: float
) -> tuple[list[ReplyCheck], Point]:
    """Bound all followers together, and solve alone those that this leaves open.

    Only a follower that was solved alone can fail the certificate. From then on, the better
    replies that were found together are believed.
    """
    findings, better = bound_replies(form, point, run, tolerance)
    checks, improved, units, has_failed = [], point.copy(), units_at(form, point), False
    for level in form.followers:
        goal, columns = form.objectives[level], form.columns_of(level)
        value, gain = findings.get(level, (math.nan, math.nan))
        if gain == 0 or (gain > 0 and has_failed):
            best, improved[columns] = value - goal.sense * gain, better[columns]
            note = can_reach(best, value) if gain else BEST_REPLY
            check = ReplyCheck(
                follower=goal.owner, holds=not gain, objective=value, best=best, note=note
            )
        else:
            check, improved[columns] = check_reply(form, level, point, units, run, tolerance)
            has_failed |= not check.holds
        checks.append(check)
    return checks, improved


def _price_violations(form: Form, point: Point, run: Run) -> Iterator[Violation]:
    """Can other multipliers complete the prices that the leader uses?"""
    levels = sorted({row.level for row, _ in form.prices})
    for level, (error, _) in zip(levels, multipliers(form, levels, point, run), strict=True):
        if not error <= STATIONARITY:
            yield Violation(name=f"the prices of {form.objectives[level].owner}", amount=error)
