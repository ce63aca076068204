"""Bounds for a problem with numbers that no solver can be trusted with, found without them."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.portfolio.explorer import Explorer
from bimaint.solvers.portfolio.record import Record
from bimaint.solvers.presolve.restatement import Restatement
from bimaint.solvers.presolve.steps import relax
from bimaint.solvers.presolve.trust import switches

_MOST_SWITCHES = 6


def split_on_switches(
    explorer: Explorer, restated: Restatement, search: Callable[[Record], object]
) -> None:
    """Solve for each setting of a few big-M binaries. Held, each M is gone or is a far limit."""
    problem, record = explorer.problem, explorer.record
    held = switches(problem, restated.doubts)
    if not 0 < len(held) <= _MOST_SWITCHES or not explorer.may_go_on:
        return
    explorer.notes.append(f"solving for each setting of {', '.join(v.name for v in held)}")
    kept = [v for v in problem.leader.variables if not any(v is switch for switch in held)]
    setting = Problem(problem.model, replace(problem.leader, variables=held))
    cases = []
    for values in itertools.product((0.0, 1.0), repeat=len(held)):
        rest = replace(problem, leader=replace(problem.leader, variables=kept))
        case = Record(rest, replace(record.run, start=None), certifies=record.certifies)
        with setting.at(np.array(values)):
            search(case)
            cases.append(case.outcome(""))
            if (best := case.best) is not None:
                with rest.at(best.point):
                    point = problem.current_point()
                record.offer(point, best.outcome, best.method)
        if record.run.stopped or _weakest(cases, problem.leader.sense) is None:
            return
    if (weakest := _weakest(cases, problem.leader.sense)) is not None:
        record.proofs.append((explorer.method, replace(weakest, point=None)))


def bound_by_relaxation(explorer: Explorer) -> None:
    if explorer.may_go_on and (relaxed := relax(explorer.problem)) is not None:
        explorer.notes.append("solving a relaxation without the doubtful numbers, for a bound")
        explorer.explore(
            lambda _: relaxed,
            lambda claim: claim.outcome.proved != "unbounded",
            points=explorer.record.certifies and not explorer.run.pessimistic,
        )


def _weakest(cases: list[Outcome], sense: int) -> Outcome | None:
    """The claim that holds for all cases together."""
    if unbounded := [case for case in cases if case.proved == "unbounded"]:
        return unbounded[0]
    left = [case for case in cases if not case.proved]
    if all(case.hazard_bound is not None for case in left):
        return min(left, key=lambda case: case.hazard_bound or 0.0, default=cases[0])
    if any(case.bound is None for case in left):
        return None
    first = left[0].offset
    weakest = min(left, key=lambda case: sense * ((case.bound or 0.0) + (case.offset - first)))
    return replace(weakest, hazard_bound=None)
