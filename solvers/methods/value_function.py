"""Small followers of any kind, nonconvex or mixed-integer, by value-function cuts on SCIP."""

from bimaint.solvers.backends.registry import GLOBAL_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.pausing import next_turn
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.run import Run

_MAX_VARIABLES = 300


def _prepare(problem: Problem, run: Run) -> Search:
    if not problem.followers:
        raise Declined("there is no follower")
    for follower in problem.followers:
        if len(follower.variables) > _MAX_VARIABLES:
            raise Declined(f"{follower.name} has more than {_MAX_VARIABLES} variables")
    from bimaint.solvers.spatial.cutting_planes import CuttingPlanes
    from bimaint.solvers.spatial.high_point import HighPointRelaxation

    planes = CuttingPlanes(HighPointRelaxation(problem))
    return lambda: next_turn(planes.search(run))


METHOD = Method(
    name="value_function",
    family="exact",
    summary="cut off, one by one, replies that the followers could improve on",
    solvers=GLOBAL_SOLVERS,
    prepare=_prepare,
)
