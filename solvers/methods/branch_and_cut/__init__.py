"""Mixed-integer linear bilevel problems whose followers are restricted only by integers."""

from bimaint.solvers.backends.linear_form import linear_form
from bimaint.solvers.backends.registry import GLOBAL_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.pausing import next_turn
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Variable
from bimaint.solvers.methods.branch_and_cut.presolve import presolve

# Up to here, branching on the leader's choices beats branching on a follower's KKT conditions.
_WIDEST_RANGE = 100


def _has_few_values(variable: Variable) -> bool:
    lower, upper = variable.bounds
    if lower is None or upper is None:
        return False
    return variable.is_integer() and upper - lower <= _WIDEST_RANGE


def _prepare(problem: Problem, run: Run) -> Search:
    if not problem.followers:
        raise Declined("there is no follower")
    if all(v.is_continuous() for follower in problem.followers for v in follower.variables):
        own = {id(v) for follower in problem.followers for v in follower.variables}
        others = [v for level in problem.followers for v in level.mentioned if id(v) not in own]
        if not others or not all(map(_has_few_values, others)):
            raise Declined("no follower has an integer variable, nor depends on small ones only")
    bilevel = presolve(problem, linear_form(problem))
    # These load SCIP, which a model that was declined above does without.
    from bimaint.solvers.methods.branch_and_cut.branch_and_cut import check_options
    from bimaint.solvers.methods.branch_and_cut.search import search

    check_options(run)
    return lambda: next_turn(search(bilevel, run))


METHOD = Method(
    name="branch_and_cut",
    family="exact",
    summary="branch on the linear relaxation and cut off replies that are not the best",
    solvers=GLOBAL_SOLVERS,
    prepare=_prepare,
)
