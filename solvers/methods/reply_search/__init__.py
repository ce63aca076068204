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


def _prepare(form: Form, run: Run) -> Search:
    if not form.followers:
        raise Declined("there is no follower")
    reasons: dict[str, None] = {}

    def accepting() -> Iterator[tuple[str, Turns | None]]:
        for module, name in _SEARCHES.items():
            try:
                yield name, import_module(f"{__name__}.{module}").prepare(form, run)
            except Declined as reason:
                reasons[str(reason)] = None

    searches = accepting()
    try:
        first = next(searches, None)
    except Stopped:
        return lambda: _last_resort(form, run)
    if first is None:
        raise Declined("; ".join(reasons))
    return lambda: next_turn(_in_rounds(itertools.chain([first], searches), form, run))


def _in_rounds(searches: Iterable[tuple[str, Turns | None]], form: Form, run: Run) -> Turns:
    """Give each search a turn, and pause when one has ended or all have had theirs."""
    report = Outcome()
    while not run.stopped and searches:
        paused = []
        with suppress(Stopped):
            for name, turns in searches:
                found = Outcome(proved="infeasible") if turns is None else next_turn(turns)
                found = replace(found, method=name)
                if found.bound is not None or report.bound is None:
                    report = replace(found, resume=None)
                if found.resume or run.stopped:
                    paused.append((name, turns))
                    run.submit(found.point)
                else:
                    yield found
                run.check()
        if (searches := paused) and not run.stopped:
            yield report
    if run.stopped and report.bound is None and not report.proved:
        return _last_resort(form, run)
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
    takes_form=True,
)
