"""Linear bilevel problems whose high-point relaxation is unbounded.

Take a ray of the relaxation. If each follower's part stays a best reply all along it, the bilevel
problem is unbounded too. Otherwise some direction improves a follower far out on the ray. A
bilevel feasible point must block it, and branching on the row that blocks it loses the ray.
"""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.exact_milp import ExactMilp
from bimaint.solvers.backends.milp import Milp, solve_milp
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.tolerances import DUST, SOLVER_ZERO, SUM_NOISE
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut import disjunctions
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel, LinearFollower
from bimaint.solvers.methods.branch_and_cut.incumbent import CheckedIncumbent

_DIRECTION_LENGTHS = (0, 1, 4, 16, 256, 65536)


def improving_ray(program: Milp, run: Run) -> Floats | None:
    """Return a ray along which the cost falls and no row or bound is ever met."""
    lower = np.where(np.isinf(program.lower), -1.0, 0.0)
    upper = np.where(np.isinf(program.upper), 1.0, 0.0)
    if not (np.minimum(program.cost * lower, program.cost * upper) < 0).any():
        return None
    cone = replace(
        program,
        lower=lower,
        upper=upper,
        integer=np.zeros(len(lower), dtype=bool),
        row_lower=np.where(np.isinf(program.row_lower), -math.inf, 0.0),
        row_upper=np.where(np.isinf(program.row_upper), math.inf, 0.0),
    )
    ray = solve_milp(cone, run, feasibility=SOLVER_ZERO).x
    run.check()
    if ray is None or program.cost @ ray > -SOLVER_ZERO:
        return None
    ray = np.where(np.abs(ray) < DUST, 0.0, np.clip(ray, lower, upper))
    terms = program.entry_value * ray[program.entry_column]
    slopes, noise = program.row_sums(terms), SUM_NOISE * program.row_sums(np.abs(terms))
    holds = (slopes >= cone.row_lower - noise) & (slopes <= cone.row_upper + noise)
    return ray if holds.all() else None


def branch_along(
    bilevel: LinearBilevel, ray: Floats, incumbent: CheckedIncumbent, run: Run
) -> list[LinearBilevel] | None:
    """Return parts that keep every bilevel feasible point, or None if it is proved unbounded."""
    point = _solved(replace(bilevel, cost=np.zeros(len(ray))), run)
    if point is None:
        return []
    replied = incumbent.check_with_replies(point)
    if replied is not None and not bilevel.broken_rows(replied).any():
        point = replied
    for function in incumbent.value_functions:
        follower = function.follower
        direction = _direction_far_out(follower, point, ray, run)
        if direction is None:
            continue
        # On rows that are not integral, an integer direction may leave the point where it is and a
        # continuous one gains little. Replies do better, unless the linking columns are unbounded.
        bounded = np.isfinite(bilevel.upper - bilevel.lower)[follower.linking].all()
        blunt = not follower.integral_rows.all() and (bounded or direction[follower.integer].any())
        reply = function.best_reply(point) if blunt and not ray[follower.linking].any() else None
        if reply is not None:
            pool = disjunctions.reply_pool(follower)
            sides = disjunctions.reply_sides(follower, reply, point)
        else:
            pool = disjunctions.direction_pool(follower)
            sides = disjunctions.direction_sides(follower, direction)
        parts = []
        for term in np.flatnonzero(np.isfinite(sides))[::-1]:
            row = pool.row(term, len(ray))
            parts.append(bilevel.with_row(row, sides[term]))
            bilevel = bilevel.with_row(-row, -sides[term])
        return parts
    return None


def _direction_far_out(
    follower: LinearFollower, point: Floats, ray: Floats, run: Run
) -> Floats | None:
    """Return a short direction in which the follower improves on point + k × ray, for all large k.

    Far out, only the rows and bounds that the ray runs along are in its way. If there is none, its
    part is a best reply all along the ray.
    """
    own, motion = point[follower.own], ray[follower.own]
    slopes = follower.own_matrix @ motion + follower.link_matrix @ ray[follower.linking]
    sizes = np.abs(follower.own_matrix) @ np.abs(motion)
    slack = np.maximum(follower.right_sides(point) - follower.own_matrix @ own, 0)
    directions = replace(
        follower,
        row_error=np.full(len(slack), SOLVER_ZERO),
        row_upper=np.where(slopes < -10 * SUM_NOISE * sizes, math.inf, slack),
        lower=np.where(motion > 0, -math.inf, follower.lower - own),
        upper=np.where(motion < 0, math.inf, follower.upper - own),
    )
    gain, best = -follower.tie_error(own), directions.solve(run)
    if best.verdict == "optimal" and best.bound >= gain:
        return None
    for length in _DIRECTION_LENGTHS:
        reach = np.where(follower.integer, length, max(length, 1))
        near = replace(
            directions,
            lower=np.maximum(directions.lower, -reach),
            upper=np.minimum(directions.upper, reach),
        )
        direction = _solved(near, run)
        if direction is not None and follower.cost @ direction < gain:
            return direction
    raise Stopped("the relaxation is unbounded, and the problem could not be shown to be")


def _solved(program: ExactMilp, run: Run) -> Floats | None:
    found = program.solve(run)
    if found.verdict not in ("optimal", "infeasible"):
        run.check()
        raise Stopped("the relaxation is unbounded, and a part of it could not be solved")
    return found.x
