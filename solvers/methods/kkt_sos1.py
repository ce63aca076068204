"""Continuous convex followers, replaced by their optimality conditions on SCIP."""

from bimaint.solvers.backends.registry import GLOBAL_SOLVERS
from bimaint.solvers.base.method import Method, require_continuous_followers
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.pausing import next_turn
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.run import Run


def _prepare(problem: Problem, run: Run) -> Search:
    require_continuous_followers(problem)
    from bimaint.solvers.spatial.convex_followers import search
    from bimaint.solvers.spatial.high_point import HighPointRelaxation
    from bimaint.solvers.spatial.optimality_conditions import convex_followers

    relaxation = HighPointRelaxation(problem)
    followers = convex_followers(relaxation)
    return lambda: next_turn(search(relaxation, followers, run))


METHOD = Method(
    name="kkt_sos1",
    family="kkt",
    summary="convex followers: KKT conditions with complementarity as SOS1 sets",
    solvers=GLOBAL_SOLVERS,
    prepare=_prepare,
    prices=True,
)
