"""Is a follower's part of the point a best reply? Solve the follower again, alone and globally.

The comparison is relative, so a large cost that is paid anyway would hide the rest of the
objective. A best reply is also best in any of its variables with the others held, so the
variables that weigh little are then checked once more on their own.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.result import ReplyCheck
from bimaint.solvers.base.rounding import certainly_greater
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import (
    EXACT_GAP,
    LIGHT_SHARE,
    SECOND_CHECK_EASED,
    SOLVER_FEASIBILITY,
    SOLVER_ZERO,
)
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.certificate.feasibility import round_off
from bimaint.solvers.certificate.optimality_gap import Gap, Value, current_value, gap_of
from bimaint.solvers.form.evaluation import current_values
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.probability import probability_of
from bimaint.solvers.form.rows import Objective, Term
from bimaint.solvers.form.scaling import slope
from bimaint.solvers.form.units import DOMINANT, Units

BEST_REPLY = "a best reply"


def check_reply(
    form: Form, level: int, point: Point, units: Units, run: Run, tolerance: float
) -> tuple[ReplyCheck, Point]:
    """Check one follower. Also return its columns' values: better ones, if any were found.

    The form is the model as it was read, and its symbols must have the values of `point`. The
    units are those at the point.
    """
    written, reply = form.objectives[level], point[form.columns_of(level)]
    if run.stopped:
        note = f"its best reply was not established ({run.why_stopped})"
        check = ReplyCheck(
            follower=written.owner, holds=False, objective=math.nan, best=None, note=note
        )
        return check, reply
    alone = form.follower_problem(level, point)
    outcome = run.solve_alone(alone)
    # A bound on the hazard speaks of the probability as it reads once the leader is fixed.
    is_probability = probability_of(written) or probability_of(alone.objective)
    goal = alone.objective if is_probability else written
    value = current_value(goal)
    rows = written, *form.rows_of(level)
    is_continuous = any(form.units.is_continuous(row.columns) for row in rows)
    if is_continuous:
        outcome = replace(outcome, tolerance=max(tolerance, outcome.tolerance))
    if is_continuous and not value.is_near_one:
        # A leader's value of 1e-12 may stand for 0, which leaves the follower indifferent.
        size = slope(written, alone.symbols.position, form.units.columns)
        outcome = replace(outcome, unit=max(outcome.unit, min(8 * size, max(1.0, size / 1024))))
    own = gap_of(goal, value, outcome)
    rival, holds = None, own.optimal
    if outcome.point is not None:
        with alone.symbols.at(outcome.point):
            other = value if np.array_equal(reply, outcome.point) else current_value(goal)
        rival = gap_of(goal, other, outcome)
        if not is_continuous and value.hazard is None:
            holds &= goal.sense * value.minus(other) <= EXACT_GAP * sum(map(abs, value.terms))
        if not holds and not is_continuous:
            holds = _may_tie(goal, value, other, alone, outcome)
        reply = reply if holds else outcome.point
    best = rival.objective if rival and rival.optimal else None
    note = _note(holds, own, rival, outcome)
    if holds and value.hazard is None:
        size = max(outcome.unit, abs(own.objective))
        gap = min(outcome.tolerance, max(abs(own.gap or 0.0), SOLVER_FEASIBILITY))
        noise = cost_noise(form, level, units)
        if gain := _gain_in_light_columns(alone, reply, noise, run, size, gap, outcome.tolerance):
            holds, best = False, own.objective - goal.sense * gain
            note = f"it can gain {gain:.6g} beside the large costs that it bears anyway"
    check = ReplyCheck(
        follower=written.owner,
        holds=holds,
        objective=own.objective,
        best=own.objective if holds and best is None else best,
        note=note,
    )
    return check, reply


def can_reach(best: float, objective: float) -> str:
    return f"it can reach {best:.9g} in place of {objective:.9g}"


def term_sizes(terms: list[Term], columns: Indices, units: Units) -> Floats:
    """Return, for each of these columns, the rough size of the terms that hold it."""
    sizes = defaultdict[int, float](float)
    for term in terms:
        size = units.size(term) if term.columns else 0.0
        for column in term.columns:
            sizes[column] += size
    return np.array([sizes[column] for column in columns.tolist()])


def cost_noise(form: Form, level: int, units: Units) -> Floats:
    """Return what each of a follower's columns may seem to gain where it ties.

    In (83 − price) × buy, a solver's price of 83.00000000001 stands for 83.
    """
    terms = [
        term
        for term in form.objectives[level].terms
        if units.is_continuous([c for c in term.columns if form.level[c] != level])
    ]
    return SOLVER_ZERO * term_sizes(terms, form.columns_of(level), units)


def _may_tie(goal: Objective, value: Value, other: Value, alone: Form, best: Outcome) -> bool:
    """Tell whether the outcome's reply, worth `other`, is optimal and only better by round-off."""
    assert best.point is not None
    gain, factors = goal.sense * value.minus(other), None
    if value.hazard is not None and other.hazard is not None and (shape := probability_of(goal)):
        gain, factors = value.hazard - other.hazard, shape.factors

    def error() -> float:
        if factors is None:
            return round_off(goal)
        high, _, errors, _ = current_values(factors, errors=True)
        return float((errors[high > 0] / high[high > 0]).sum())

    here = error()
    with alone.symbols.at(best.point):
        # The bound is that of the follower's own problem, whose coefficients were rounded.
        if not gap_of(alone.objective, current_value(alone.objective), best).optimal:
            return False
        return math.isfinite(gain) and not certainly_greater(gain, 0.0, here + error())


def _note(holds: bool, own: Gap, rival: Gap | None, outcome: Outcome) -> str:
    if holds:
        return BEST_REPLY
    if outcome.proved:
        return f"its own problem is {outcome.proved}"
    if rival is None or not rival.optimal:
        return f"its best reply was not established ({outcome.message or 'no bound'})"
    if own.hazard is not None and rival.hazard is not None:
        return f"it can lower its hazard from {own.hazard:.9g} to {rival.hazard:.9g}"
    return can_reach(rival.objective, own.objective)


def _gain_in_light_columns(
    alone: Form, reply: Point, noise: Floats, run: Run, size: float, gap: float, tolerance: float
) -> float:
    """Return what the follower gains in columns too light for `gap`, relative to `size`.

    If it gains anything, their better values are written into `reply`.
    """
    part = alone
    while (light := _light_part(part, size, gap)) is not None:
        (part, size), gap = light, tolerance
        before = current_value(part.objective)
        if (point := run.solve_alone(part).point) is None:
            break
        with part.symbols.at(point):
            after = current_value(part.objective)
        gain = part.objective.sense * before.minus(after)
        columns = alone.symbols.columns_of(part.symbols)
        if gain > SECOND_CHECK_EASED * tolerance * size + noise[columns] @ (
            point != reply[columns]
        ):
            reply[columns] = point
            return gain
    return 0.0


def _light_part(alone: Form, size: float, tolerance: float) -> tuple[Form, float] | None:
    """Return the follower in its lightest columns, with only their terms, and their weight."""
    values, goal, units = alone.symbols.current_point(), alone.objective, alone.units
    sizes = np.maximum(units.columns, abs(values - units.origins))
    if tolerance <= EXACT_GAP:
        sizes = np.where(alone.integer, np.maximum(1.0, abs(values)), sizes)
    weights = term_sizes(goal.terms, np.arange(len(values)), replace(units, magnitudes=sizes))
    for column, cost in goal.linear.items():
        weights[column] += abs(cost) * sizes[column]
    light, total = set(), 0.0
    for column in np.argsort(weights, kind="stable").tolist():
        if not total + weights[column] <= min(1 / DOMINANT, tolerance / LIGHT_SHARE) * size:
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
