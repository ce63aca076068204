"""Solve a model whose levels would have separate tables but for a few of the leader's integers.

Those, such as a bonus that multiplies a follower's variable, are fixed at each of their values in
turn.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.best_first import Work
from bimaint.solvers.base.cases import weakest
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns, next_turn
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.probability import probability_of
from bimaint.solvers.methods.reply_search import separate_tables
from bimaint.solvers.presolve.reduction import eliminate
from bimaint.solvers.tabulated.products import with_logarithms
from bimaint.solvers.tabulated.tabulation import tabulation_of

_QUICK_CASES, _QUICK_OPTIONS = 16, 10_000
"""With more cases, or more options in each, the other searches get a turn after the first case."""
_MAX_CASES = 2000


def prepare(form: Form, run: Run) -> Turns:
    terms = (term.columns for row in with_logarithms(form).all_rows() for term in row.terms)
    mixed = {column for columns in terms if form.level[columns].any() for column in columns}
    fixed = sorted(column for column in mixed if form.level[column] == 0)
    if not fixed:
        raise Declined("no term mixes the leader's variables with a follower's")
    count = math.prod((form.upper - form.lower + 1)[fixed].tolist())
    if not form.integer[fixed].all() or not 0 < count <= _MAX_CASES:
        name = form.symbols[fixed[0]].name
        raise Declined(
            f"{name} and its like are not integers with up to {_MAX_CASES:,} combinations"
        )
    ranges = (np.arange(form.lower[column], form.upper[column] + 1).tolist() for column in fixed)
    cases = [dict(zip(fixed, values, strict=True)) for values in itertools.product(*ranges)]
    sample = form.fix(cases[-1])
    separate_tables.prepare(sample, run)
    return _steps(form, cases, sum(tabulation_of(sample).plain.sizes) <= _QUICK_OPTIONS, run)


def _steps(form: Form, cases: list[dict[int, float]], are_small: bool, run: Run) -> Turns:
    """Of the cases that are solved, the one with the weakest bound has the best point."""
    work = Work(2 * _QUICK_CASES if are_small else 2)
    is_quick = are_small and len(cases) <= _QUICK_CASES
    so_far, is_complete = Outcome(proved="infeasible"), True
    for number, values in enumerate(cases, 1):
        run.progress(f"case {number} of {len(cases)}")
        found = _solve_case(form, values, replace(run.quietly(), gap=None))
        if found.message or run.stopped:
            run.submit(found.point)
        joint = weakest([so_far, found], form.objective.sense)
        so_far, is_complete = joint or so_far, is_complete and joint is not None
        may_pause = work.pause_after(1) or (number == 1 and not is_quick)
        if number < len(cases) and (may_pause or run.stopped):
            yield Outcome(point=so_far.point)
    return so_far if is_complete else Outcome(point=so_far.point)


def _solve_case(form: Form, values: dict[int, float], run: Run) -> Outcome:
    case = eliminate(form, values)
    try:
        turns = separate_tables.prepare(case.form, run)
    except Stopped:
        return Outcome()
    found = Outcome(proved="infeasible") if turns is None else next_turn(turns)
    while found.resume:
        found = found.resume()
    # A hazard carries over only if both objectives are the same function of it.
    forms = (probability_of(each.objective) for each in (form, case.form))
    if len({each and (each.offset, each.scale, each.logarithmic) for each in forms}) > 1:
        found = replace(found, hazard_bound=None)
    return found if found.point is None else replace(found, point=case.postsolve(found.point))
