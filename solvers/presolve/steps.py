"""The restatements that a solve may need, each a chain of presolve, far limits and rescaling."""

from collections.abc import Mapping
from dataclasses import replace

from bimaint.solvers.base.problem import Point, Problem
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY
from bimaint.solvers.form.units import units_of
from bimaint.solvers.presolve.far_limits import FarLimit, drop_far_limits
from bimaint.solvers.presolve.presolve import (
    Draft,
    drop_dust,
    fix_settled_variables,
    tighten_big_ms,
)
from bimaint.solvers.presolve.rescaling import rescale
from bimaint.solvers.presolve.restatement import Restatement
from bimaint.solvers.presolve.trust import doubts

_DRAWN_ALONG = 32.0
"""A variable at this many times its size has followed a limit, and will follow it further."""


def restate(
    problem: Problem,
    *,
    magnitudes: Mapping[int, float] | None = None,
    stand_ins: bool = False,
    zoom: tuple[float, float] | None = None,
) -> Restatement:
    """The problem with its numbers near 1. An ordinary one is left as written.

    Args:
        magnitudes: sizes to take for some variables, by `id`, in place of the estimates.
        stand_ins: move the far limits nearer, in place of dropping them.
        zoom: an offset and a divisor for the leader's objective.
    """
    units = units_of(problem)
    if not units.magnitudes and zoom is None:
        return Restatement.as_written(problem)
    draft = Draft(problem, replace(units, magnitudes={**units.magnitudes, **(magnitudes or {})}))
    if not units.magnitudes:
        return rescale(draft, zoom)
    assumed = _presolve(draft, stand_ins=stand_ins)
    return replace(
        rescale(draft, zoom),
        assumed=tuple(assumed),
        doubts=tuple(doubts(draft)),
        is_approximate=bool(assumed),
    )


def magnify(problem: Problem, point: Point, pressed: list[FarLimit]) -> Restatement:
    """In the units of far limits that bind. At `point` their stand-ins did."""
    units, factor = units_of(problem), min(far.magnification for far in pressed)
    distances = [
        abs(x - units.origin(v)) for v, x in zip(problem.variables, point.tolist(), strict=True)
    ]
    magnitudes = {
        id(variable): distance * factor
        for variable, distance in zip(problem.variables, distances, strict=True)
        if distance > _DRAWN_ALONG * units.magnitude(variable)
    }
    near, wide = restate(problem), restate(problem, magnitudes=magnitudes)
    if wide.divisor <= near.divisor:
        return wide
    # The numbers that were ordinary are now below the solvers' tolerance.
    noise = max(wide.noise, SOLVER_FEASIBILITY * wide.divisor)
    return replace(wide, noise=noise, largest_unit=near.divisor)


def relax(problem: Problem) -> Restatement | None:
    """A relaxation that is free of doubts, so that its bound can be trusted; None if there is none.

    Wide integers become continuous and doubtful rows are left out. Relaxing a follower's problem
    changes its replies, so then the leader decides everything: the high-point relaxation.
    """
    units = units_of(problem)
    draft = Draft(problem, units)
    assumed = _presolve(draft)
    found = list(doubts(draft))
    wide = {id(problem.variables[doubt.place]) for doubt in found if doubt.place is not None}
    draft.units = replace(units, continuous=units.continuous | wide)
    remaining = list(doubts(draft))
    left_out = {id(doubt.row) for doubt in remaining}
    if any(doubt.place is not None for doubt in remaining) or draft.priced:
        return None
    draft.constraints = [row for row in draft.constraints if id(row) not in left_out]
    relaxed = replace(rescale(draft), is_approximate=True)
    levels = {doubt.level for doubt in found} | {far.row.level for far in assumed}
    steers = {id(v) for level in problem.followers for v in level.mentioned}
    if levels <= {0} and (not wide & steers or not _has_integer_follower(problem)):
        return relaxed
    return replace(relaxed, problem=_high_point(relaxed.problem))


def _presolve(draft: Draft, *, stand_ins: bool = False) -> list[FarLimit]:
    drop_dust(draft)
    fix_settled_variables(draft)
    assumed = drop_far_limits(draft, stand_ins=stand_ins)
    tighten_big_ms(draft)
    return assumed


def _has_integer_follower(problem: Problem) -> bool:
    """With continuous linking variables, only slow methods would take it."""
    return any(not v.is_continuous() for level in problem.followers for v in level.variables)


def _high_point(problem: Problem) -> Problem:
    constraints = [constraint for level in problem.levels for constraint in level.constraints]
    leader = replace(problem.leader, variables=problem.variables, constraints=constraints)
    return replace(problem, leader=leader, followers=[])
