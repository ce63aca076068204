"""The paper's method: each follower's KKT conditions, solved locally by Bonmin or Ipopt.

An integer follower is relaxed, and then solved exactly at the leader's choice. The best plan that
passes the certificate is kept. A local solve proves nothing: any bound comes from the relaxation
in which the leader decides everything.
"""

import math
from dataclasses import replace

from bimaint.solvers.backends.registry import LOCAL_SOLVERS
from bimaint.solvers.base.method import Method
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.pausing import Turns, next_turn
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.model import Form
from bimaint.solvers.heuristics.mpec.completion import solve_high_point
from bimaint.solvers.heuristics.mpec.multistart import Multistart

_MOST_COLUMNS_TO_BOUND = 50
_FIRST_TURN = 1.5e7
"""In the local search's work: about 0.3 seconds."""


def _prepare(form: Form, run: Run) -> Search:
    search = Multistart(form, run)
    return lambda: next_turn(_turns(form, search, run))


def _turns(form: Form, search: Multistart, run: Run) -> Turns:
    relaxed = solve_high_point(form, run) if _is_worth_bounding(form, run) else Outcome()
    if relaxed.proved == "infeasible":
        message = "the constraints of all levels cannot hold together"
        return Outcome(proved="infeasible", solver=relaxed.solver, message=message)
    # Only its bound is used: the point is to be the local solver's.
    completion = search.completion
    completion.proof = replace(
        relaxed, point=None, proved=None, method="", solver=search.name, resume=None, try_next=True
    )

    def outcome() -> Outcome:
        completion.give_back()
        point = completion.best if completion.improved else None
        return replace(completion.proof, point=point, message=_message(search, run))

    # With its solver named, no other method waits for a turn. An MPEC then gets a quick answer.
    for _ in search.turns(math.inf if run.solver and not form.complementarities else _FIRST_TURN):
        if run.solver:
            break
        yield outcome()
    return outcome()


def _is_worth_bounding(form: Form, run: Run) -> bool:
    if run.family == "auto" and not (run.solver or form.followers):
        return False  # The other methods bound the problem itself.
    if not form.complementarities:
        return True
    # Without its pairs an MPEC seldom has the same optimum, so only an easy bound is sought.
    is_small = len(form.symbols) <= _MOST_COLUMNS_TO_BOUND or not form.objective.terms
    return is_small and not any(row.terms for row in form.rows)


def _message(search: Multistart, run: Run) -> str:
    name = search.name
    if search.completion.improved and not search.has_point:
        late = f"before {name} gave a point, so the leader's choice is its starting one"
        return f"{run.why_stopped} {late}"
    if run.stopped:
        return run.why_stopped
    if search.diverged:
        return f"{name} diverged: the objective may be unbounded, or variables need bounds"
    if search.completion.best is None:
        failure = f"{name} found no certified point ({search.verdict})"
        return f"{failure}; that does not prove that there is none"
    return f"{name} is a local solver: it proves no bound"


METHOD = Method(
    name="kkt_local",
    family="kkt",
    summary="replace each follower by its KKT conditions; search locally from several starts",
    solvers=LOCAL_SOLVERS,
    prepare=_prepare,
    prices=True,
    complementarities=True,
    proves=False,
)
