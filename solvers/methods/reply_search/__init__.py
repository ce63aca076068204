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
    "attacks": "attack_generation",
    "separate_tables": "reply_search",
    "case_by_case": "case_by_case",
    "reply_enumeration": "reply_enumeration",
    "mixed_tables": "mixed_tables",
}
"""In order of preference, each module with its name for `Result.method`.

A module's `prepare(form, run)` raises `Declined`, or gives None if the tables show that there is
no solution. It is imported only when it is asked.
"""

_Named = tuple[str, Turns | None]


def _prepare(form: Form, run: Run) -> Search:
    if not form.followers:
        raise Declined("there is no follower")
    reasons: dict[str, None] = {}
    searches = _accepting(form, run, reasons)
    if (first := next(searches, None)) is None:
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
    if not report.method and not run.stopped:
        raise Declined("; ".join(reasons))
    return replace(report, try_next=True)


METHOD = Method(
    name="reply_search",
    family="exact",
    summary="tabulate the integer variables; search the followers' replies",
    solvers=("highs", "scip"),
    prepare=_prepare,
    pessimistic=True,
    exact_arithmetic=True,
)
