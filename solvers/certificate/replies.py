"""Is a follower's part of the point a best reply? Solve the follower again, alone and globally.

The comparison is relative, so a large cost that is paid anyway would hide the rest of the
objective. A best reply is also best in any of its variables with the others held, so the
variables that weigh little are then checked once more on their own.
"""

from dataclasses import replace

import numpy as np

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import Level, Problem
from bimaint.solvers.base.result import ReplyCheck
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import EXACT_GAP
from bimaint.solvers.certificate.optimality_gap import Gap, Value, current_value, gap_of
from bimaint.solvers.form.decomposition import exact_sum
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.reading import read
from bimaint.solvers.form.scaling import unit
from bimaint.solvers.form.units import DOMINANT
from bimaint.solvers.presolve.magnitudes import with_units

_RESOLVED = 1e-4
"""Variables are checked again unless the gap that was allowed is this share of their weight."""
_SECOND_CHECK_EASED = 10.0
"""No method aimed at the second check, so it fails only what is clearly not best."""


def check_reply(
    problem: Problem, follower: Level, run: Run, tolerance: float
) -> tuple[ReplyCheck, dict[int, float]]:
    """At the variables' current values. Also the better values that were found, by place."""
    form, value = with_units(read(problem)), current_value(follower)
    alone = form.follower_problem(problem.levels.index(follower), form.symbols.current_point())
    outcome = run.solve_alone(alone)
    continuous = any(v.is_continuous() for v in follower.mentioned if id(v) in problem.position)
    if continuous:
        outcome = replace(outcome, tolerance=max(tolerance, outcome.tolerance))
    if continuous and not value.is_near_one:
        # A leader's value of 1e-12 may stand for 0, which leaves the follower indifferent.
        own_ids = set(map(id, follower.variables))
        natural = unit(problem, follower.objective, own_ids, form.units)
        outcome = replace(outcome, unit=max(outcome.unit, natural))
    own = gap_of(follower, value, outcome)
    rival, holds, better = None, own.optimal, {}
    if outcome.point is not None:
        with alone.symbols.at(outcome.point):
            rival_value = current_value(follower)
        rival = gap_of(follower, rival_value, outcome)
        better = dict(zip(problem.places(follower.variables), outcome.point, strict=True))
        if not continuous and value.hazard is None:
            holds &= _gain(follower, value, rival_value) <= EXACT_GAP * sum(map(abs, value.terms))
    best = rival.objective if rival and rival.optimal else None
    note = _note(holds, own, rival, outcome)
    if holds and value.hazard is None:
        size = max(outcome.unit, abs(own.objective))
        gain, better = _gain_in_light_variables(problem, alone, run, size, outcome.tolerance)
        if gain:
            holds, best = False, own.objective - follower.sense * gain
            note = f"it can gain {gain:.6g} beside the large costs that it bears anyway"
    check = ReplyCheck(
        follower=follower.name,
        holds=holds,
        objective=own.objective,
        best=own.objective if holds and best is None else best,
        note=note,
    )
    return check, {} if holds else better


def _note(holds: bool, own: Gap, rival: Gap | None, outcome: Outcome) -> str:
    if holds:
        return "a best reply"
    if outcome.proved:
        return f"its own problem is {outcome.proved}"
    if rival is None or not rival.optimal:
        return f"its best reply was not established ({outcome.message or 'no bound'})"
    if own.hazard is not None and rival.hazard is not None:
        return f"it can lower its hazard from {own.hazard:.9g} to {rival.hazard:.9g}"
    return f"it can reach {rival.objective:.9g} in place of {own.objective:.9g}"


def _gain(level: Level, before: Value, after: Value) -> float:
    return level.sense * exact_sum([*before.terms, *(-term for term in after.terms)])


def _gain_in_light_variables(
    problem: Problem, alone: Form, run: Run, size: float, tolerance: float
) -> tuple[float, dict[int, float]]:
    """What the follower gains by moving only variables too light for a gap relative to `size`."""
    while (light := _light_part(alone, size, tolerance)) is not None:
        alone, size = light
        before = current_value(alone.objective)
        if (point := run.solve_alone(alone).point) is None:
            break
        with alone.symbols.at(point):
            gain = _gain(alone.objective, before, current_value(alone.objective))
        if gain > _SECOND_CHECK_EASED * tolerance * size:
            return gain, dict(zip(problem.places(alone.symbols), point, strict=True))
    return 0.0, {}


def _light_part(alone: Form, size: float, tolerance: float) -> tuple[Form, float] | None:
    """The follower in its lightest variables, with only their terms, and the weight of those."""
    values, goal, units = alone.symbols.current_point(), alone.objective, alone.units
    sizes = np.maximum(units.columns, abs(values - units.origins))
    if tolerance <= EXACT_GAP:
        sizes = np.where(alone.integer, np.maximum(1.0, abs(values)), sizes)
    weights, at_point = [0.0] * len(values), replace(units, magnitudes=sizes)
    for column, cost in goal.linear.items():
        weights[column] += abs(cost) * sizes[column]
    for term in goal.terms:
        weight = at_point.size(term) if term.columns else 0.0
        for column in term.columns:
            weights[column] += weight
    light, total = set(), 0.0
    for column in sorted(range(len(values)), key=weights.__getitem__):
        if not total + weights[column] <= min(1 / DOMINANT, tolerance / _RESOLVED) * size:
            break
        light.add(column)
        total += weights[column]
    if not total:
        return None
    goal = replace(
        goal,
        constants=[],
        linear={column: cost for column, cost in goal.linear.items() if column in light},
        terms=[term for term in goal.terms if light.intersection(term.columns)],
    )
    rows = [row for row in alone.rows if light.intersection(row.columns)]
    others = {column: value for column, value in enumerate(values) if column not in light}
    return replace(alone, objectives=[goal], rows=rows).fix(others, noisy=True), total
