"""Check a point on the modeller's own problem: is it feasible, and is each reply a best one?

Nothing that a method computed is reused. The method supplies only the tolerance to which a
continuous follower's reply must be best.
"""

from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.result import Certificate
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import OPTIMALITY_GAP
from bimaint.solvers.certificate.feasibility import violations
from bimaint.solvers.certificate.prices import price_violations
from bimaint.solvers.certificate.replies import check_reply
from bimaint.solvers.form.reading import read
from bimaint.solvers.presolve.magnitudes import with_units

__all__ = ["certify", "examine", "violations"]


def certify(
    problem: Problem, point: Point, run: Run, reply_tolerance: float = OPTIMALITY_GAP
) -> Certificate:
    return examine(problem, point, run, reply_tolerance)[0]


def examine(
    problem: Problem, point: Point, run: Run, reply_tolerance: float
) -> tuple[Certificate, Point]:
    """Return the certificate, and the point with any better replies that were found put in."""
    improved, replies = point.copy(), []
    with problem.variables.at(point):
        broken = violations(problem)
        followers = [] if broken else problem.followers
        for level, follower in enumerate(followers, 1):
            form = with_units(read(problem))
            check, improved[form.columns_of(level)] = check_reply(
                form, level, point, run, reply_tolerance
            )
            replies.append(check)
            if follower.prices:
                broken += price_violations(problem, follower, run)
    count = sum(len(level.constraints) for level in problem.levels)
    certificate = Certificate(
        constraints_checked=count + len(problem.leader.complementarities),
        violations=tuple(broken),
        replies=tuple(replies),
    )
    return certificate, improved
