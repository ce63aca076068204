"""What every bound gets from the objective alone: its range, and the steps in which it moves."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from bimaint.solvers.base.clock import enforcing
from bimaint.solvers.base.common_unit import integer_scale
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.rounding import ceil_within, exact_sum
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.tolerances import BOUND_NOISE, EXACT_GAP, SUM_NOISE
from bimaint.solvers.base.types import Expression, Floats
from bimaint.solvers.form.evaluation import UnknownOperation, compile_formula
from bimaint.solvers.form.intervals import Interval, interval
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rough_values import rough_values
from bimaint.solvers.form.trees import is_operation, operations

_Choice: TypeAlias = tuple[int, ...]
"""One column, or several binaries of which at most one is 1."""

_MOST_CASES = 5000
_PIECES = 64
"""Into how many a continuous range is cut."""
_SECONDS = 0.1
"""And then the time that any step has for wrapping up."""


def rounded_to_steps(outcome: Outcome, form: Form) -> Outcome:
    """Move the bound to the next value that a linear objective in integers can take."""
    goal, bound = form.objective, outcome.bound
    if bound is None or goal.terms or not form.integer[list(goal.linear)].all():
        return outcome
    if (scale := integer_scale(np.array(list(goal.linear.values())))) is None:
        return outcome
    steps = goal.sense * scale * exact_sum([bound, outcome.offset, -goal.constant])
    # A method's bound may pass the true one by its tolerance.
    error = BOUND_NOISE + scale * outcome.tolerance * max(outcome.unit, abs(bound))
    error += EXACT_GAP * scale * (abs(outcome.offset) + abs(goal.constant))
    gain = float(ceil_within(steps, error)) - steps
    return replace(outcome, bound=bound + goal.sense * gain / scale) if gain > error else outcome


def interval_bound(form: Form, run: Run) -> Outcome:
    """Bound the objective by interval arithmetic, with exact ranges for its small parts."""
    goal, run = form.objective, run.with_grace(_SECONDS).within(_SECONDS)
    varying, least = replace(goal, constants=[]).expression, -math.inf
    with suppress(Stopped), enforcing(run):
        for parts in (), _small_parts(varying, form):
            ends = interval(varying, outward=True, known=dict(parts))
            least = max(least, min(goal.sense * end for end in ends))
    if not math.isfinite(least):
        return Outcome()
    # Next to 1, a plan may meet this bound by round-off and yet fail ten times too often.
    tolerance = 0.0 if goal.terms else EXACT_GAP
    found = Outcome(bound=goal.sense * least, offset=goal.constant, tolerance=tolerance, unit=0.0)
    return rounded_to_steps(found, form)


def _small_parts(expression: Expression, form: Form) -> Iterator[tuple[int, Interval]]:
    """Yield the `id` and range of each largest part in a few choices, or one continuous column.

    Intervals alone let a probability pass 1 wherever a variable stands in it twice.
    """
    choices, counts = _choices(form)
    held = {id(symbol): {choice} for symbol, choice in zip(form.symbols, choices, strict=True)}
    large: dict[int, Expression] = {}
    for node in operations(expression):
        own = set().union(*(held.get(id(part), ()) for part in node.args))
        is_small = all(id(part) not in large for part in node.args)
        if is_small and math.prod(counts[choice[0]] for choice in own) <= _MOST_CASES:
            held[id(node)] = own
        else:
            large[id(node)] = node
    for part in [expression, *(part for node in large.values() for part in node.args)]:
        if is_operation(part) and (own := held.get(id(part), set())):
            with suppress(UnknownOperation):
                values = _values(part, list(own), form)
                if np.isfinite(values).all():
                    error = SUM_NOISE * max(1.0, np.abs(values).max())
                    yield id(part), (float(values.min() - error), float(values.max() + error))


def _choices(form: Form) -> tuple[list[_Choice], list[float]]:
    """Return each column's choice and its number of cases. A continuous one must stand alone."""
    choices: list[_Choice] = [(column,) for column in range(len(form.symbols))]
    counts = np.where(form.integer, np.maximum(form.upper - form.lower + 1, 1), _MOST_CASES)
    counts[np.isinf(form.upper - form.lower)] = math.inf
    is_binary = (counts == 2) & (form.lower == 0)
    for row, limit in zip(form.rows, form.row_limits[1], strict=True):
        columns = list(row.linear)
        is_choice = limit == 1 and not row.terms and set(row.linear.values()) == {1}
        if is_choice and is_binary[columns].all():
            is_binary[columns], counts[columns] = False, len(columns) + 1
            for column in columns:
                choices[column] = tuple(columns)
    return choices, counts.tolist()


def _values(part: Expression, choices: list[_Choice], form: Form) -> Floats:
    """Evaluate in every case. Each choice has an axis of its own."""
    given = {}
    for axis, choice in enumerate(choices):
        lower, upper = form.lower[choice[0]], form.upper[choice[0]]
        if not form.integer[choice[0]]:
            cuts = np.linspace(lower, upper, _PIECES + 1).tolist()
            pieces = ({id(form.symbols[choice[0]]): ends} for ends in pairwise(cuts))
            return np.array([interval(part, outward=True, known=piece) for piece in pieces])
        settings = np.eye(len(choice), len(choice) + 1)
        if len(choice) == 1:
            settings = np.arange(lower, max(lower, upper) + 1)[None]
        for column, values in zip(choice, settings, strict=True):
            given[column] = values.reshape(-1, *[1] * axis) if len(values) > 1 else values
    formula = compile_formula(part, form.symbols.position)
    return rough_values(formula, [given[column] for column in formula.columns])
