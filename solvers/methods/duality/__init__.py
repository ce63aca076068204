"""Linear and convex quadratic followers, reformulated by duality as an expert would by hand."""

from bimaint.solvers.backends.registry import MILP_SOLVERS
from bimaint.solvers.base.method import Method, require_continuous_followers
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.run import Run


def _prepare(problem: Problem, run: Run) -> Search:
    require_continuous_followers(problem)
    from bimaint.solvers.methods.duality.search import prepare

    return prepare(problem, run).start


METHOD = Method(
    name="duality",
    family="kkt",
    summary="linear or quadratic followers: one program by duality, with derived bounds",
    solvers=MILP_SOLVERS,
    prepare=_prepare,
    pessimistic=True,
    prices=True,
)
