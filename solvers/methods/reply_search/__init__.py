"""Tabulated integer followers whose replies matter to the leader, under either tie rule.

The method has one search for each way in which the levels may share the model's terms. Those that
apply take turns, and each gives its name to the result that it finds.
"""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module

from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.pausing import Turns, next_turn
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.form.model import Form

_SEARCHES = {
    "separate_tables": "reply_search",
    "case_by_case": "case_by_case",
    "reply_enumeration": "reply_enumeration",
    "mixed_tables": "mixed_tables",
}
"""In order of preference, each module with its name for `Result.method`.

A module's `prepare(form, run)` raises `Declined`, or gives None if the tables show that there is
no solution. It is imported only when it is asked.
"""
_LAST_RESORT_SECONDS = 2.0

_Named = tuple[str, Turns | None]


def _prepare(form: Form, run: Run) -> Search:
    if not form.followers:
        raise Declined("there is no follower")
    reasons: dict[str, None] = {}
    searches = _accepting(form, run, reasons)
    try:
        first = next(searches, None)
    except Stopped:
        return lambda: _last_resort(form, run)
    if first is None:
        raise Declined("; ".join(reasons))
    return lambda: next_turn(_in_rounds(itertools.chain([first], searches), form, run, reasons))


def _accepting(form: Form, run: Run, reasons: dict[str, None]) -> Iterator[_Named]:
    for module, name in _SEARCHES.items():
        try:
            yield name, import_module(f"{__name__}.{module}").prepare(form, run)
        except Declined as reason:
            reasons[str(reason)] = None


def _in_rounds(searches: Iterable[_Named], form: Form, run: Run, reasons: dict[str, None]) -> Turns:
    """Give each search a turn. Pause when one ends with a bound, or when all have had theirs."""
    report = Outcome()
    while searches and not run.stopped:
        paused = []
        with suppress(Stopped):
            for name, turns in searches:
                try:
                    found = Outcome(proved="infeasible") if turns is None else next_turn(turns)
                except Declined as reason:
                    reasons[str(reason)] = None
                    continue
                found = replace(found, method=name)
                if found.bound is not None or report.bound is None:
                    report = replace(found, resume=None)
                if found.resume:
                    paused.append((name, turns))
                if found.proved:
                    return found
                if found.resume or found.bound is None or run.stopped:
                    run.submit(found.point)
                else:
                    yield found
                run.check()
        if (searches := paused) and not run.stopped:
            yield report
    if run.stopped and report.bound is None:
        return _last_resort(form, run)
    if not report.method:
        raise Declined("; ".join(reasons))
    return replace(report, try_next=True)


def _last_resort(form: Form, run: Run) -> Outcome:
    """Take a bound and a plan from the high-point relaxation, once the time has run out.

    The solution pool puts the true replies into the plan. It cannot tell whether they are the
    leader's worst, so a pessimist gets only the bound.
    """
    if run.interrupt.is_set():
        return Outcome()
    briefly = replace(run.with_grace(_LAST_RESORT_SECONDS), brief=True)
    found = briefly.solve_alone(form.high_point_relaxation())
    if found.proved == "unbounded":
        return Outcome()
    return replace(found, point=None if run.pessimistic else found.point, resume=None, method="")


METHOD = Method(
    name="reply_search",
    family="exact",
    summary="tabulate the integer variables; search the followers' replies",
    solvers=("highs", "scip"),
    prepare=_prepare,
    pessimistic=True,
    exact_arithmetic=True,
)
