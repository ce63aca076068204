"""Single-level nonlinear models, and such followers alone for the certificate: SCIP, globally."""

from bimaint.solvers.backends.registry import GLOBAL_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.pausing import next_turn
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.run import Run


def _prepare(problem: Problem, run: Run) -> Search:
    if problem.followers:
        raise Declined(f"{problem.followers[0].name} is a follower")
    from bimaint.solvers.spatial.high_point import HighPointRelaxation
    from bimaint.solvers.spatial.single_level import search

    relaxation = HighPointRelaxation(problem)
    return lambda: next_turn(search(relaxation, run))


METHOD = Method(
    name="minlp",
    family="exact",
    summary="a single-level nonlinear program, solved globally",
    solvers=GLOBAL_SOLVERS,
    prepare=_prepare,
    complementarities=True,
)
