"""Linear bilevel problems whose high-point relaxation is unbounded.

Take a ray of the relaxation. If each follower's part stays a best reply all along it, the bilevel
problem is unbounded too. Otherwise some step improves a follower far out on the ray. A bilevel
feasible point must block that step, and branching on the row that blocks it loses the ray.
"""

import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.backends.exact_milp import broken_rows, solve_exactly
from bimaint.solvers.backends.linear_form import row_sums
from bimaint.solvers.backends.milp import Milp, solve_milp
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.tolerances import SOLVER_ZERO, SUM_NOISE
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut import disjunctions
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel, LinearFollower
from bimaint.solvers.methods.branch_and_cut.incumbent import Incumbent
from bimaint.solvers.methods.branch_and_cut.value_function import own_program

_FLAT = 1e-11
"""A row whose slope along a ray is less than this, relative to its terms, runs along it."""
_NO_MOTION = 1e-14
_STEP_LENGTHS = (0, 1, 4, 16, 256, 65536)


def improving_ray(program: Milp, run: Run) -> Floats | None:
    """A direction in which the cost falls and no row or bound is ever met."""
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
    ray = np.where(np.abs(ray) < _NO_MOTION, 0.0, np.clip(ray, lower, upper))
    terms = program.entry_value * ray[program.entry_column]
    slopes, noise = row_sums(program, terms), SUM_NOISE * row_sums(program, np.abs(terms))
    holds = (slopes >= cone.row_lower - noise) & (slopes <= cone.row_upper + noise)
    return ray if holds.all() else None


def branch_along(
    bilevel: LinearBilevel, ray: Floats, incumbent: Incumbent, run: Run
) -> list[LinearBilevel] | None:
    """Parts that keep every bilevel feasible point of `bilevel`; None if it is proved unbounded."""
    program = bilevel.program
    point = _solved(replace(program, cost=np.zeros(len(ray))), bilevel.slack, run)
    if point is None:
        return []
    replied = incumbent.with_replies(point)
    if replied is not None and not broken_rows(program, replied, bilevel.slack).any():
        point = replied
        incumbent.offer(point)
    for function in incumbent.value_functions:
        follower = function.follower
        step = _step_far_out(follower, point, ray, run)
        if step is None:
            continue
        # On rows that are not whole, an integer step may leave the point in place and a continuous
        # one gains little. Replies do better, unless the linking columns can run on for ever.
        bounded = np.isfinite(program.upper - program.lower)[follower.linking].all()
        blunt = not follower.whole_rows.all() and (bounded or step[follower.integer].any())
        reply = function.best_reply(point) if blunt and not ray[follower.linking].any() else None
        if reply is not None:
            pool = disjunctions.reply_pool(follower)
            thresholds = disjunctions.reply_thresholds(follower, reply, point)
        else:
            pool = disjunctions.step_pool(follower)
            thresholds = disjunctions.step_thresholds(follower, step)
        parts, used = [], np.flatnonzero(np.isfinite(thresholds))[::-1]
        for signal in used:
            row, threshold = pool.row(signal, len(ray))[None], thresholds[[signal]]
            parts.append(bilevel.with_rows(row, threshold))
            bilevel = bilevel.with_rows(-row, -threshold)
        return parts
    return None


def _step_far_out(follower: LinearFollower, point: Floats, ray: Floats, run: Run) -> Floats | None:
    """A short step by which the follower improves on point + k × ray, for all large k.

    Far out, only the rows and bounds that the ray runs along are in its way. Without such a step,
    its part is a best reply all along the ray.
    """
    own, motion = point[follower.own], ray[follower.own]
    slopes = follower.own_matrix @ motion + follower.link_matrix @ ray[follower.linking]
    sizes = np.abs(follower.own_matrix) @ np.abs(motion)
    spare = np.maximum(follower.room(point) - follower.own_matrix @ own, 0)
    steps = replace(
        own_program(follower),
        row_upper=np.where(slopes < -_FLAT * sizes, math.inf, spare),
        lower=np.where(motion > 0, -math.inf, follower.lower - own),
        upper=np.where(motion < 0, math.inf, follower.upper - own),
    )
    slack, gain = (
        np.full(len(spare), SOLVER_ZERO),
        -follower.tolerance_at(float(follower.cost @ own)),
    )
    best = solve_exactly(steps, slack, run)
    if best.verdict == "optimal" and best.bound >= gain:
        return None
    for length in _STEP_LENGTHS:
        reach = np.where(follower.integer, length, max(length, 1))
        near = replace(
            steps, lower=np.maximum(steps.lower, -reach), upper=np.minimum(steps.upper, reach)
        )
        step = _solved(near, slack, run)
        if step is not None and follower.cost @ step < gain:
            return step
    raise Stopped("the relaxation is unbounded, and the problem could not be shown to be")


def _solved(program: Milp, slack: Floats, run: Run) -> Floats | None:
    found = solve_exactly(program, slack, run)
    if found.verdict not in ("optimal", "infeasible"):
        run.check()
        raise Stopped("the relaxation is unbounded, and a part of it could not be solved")
    return found.x
