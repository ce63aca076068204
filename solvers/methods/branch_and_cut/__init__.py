"""Mixed-integer linear bilevel problems whose followers are restricted only by integers."""

from bimaint.solvers.backends.linear_form import linearised
from bimaint.solvers.backends.registry import GLOBAL_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.pausing import next_turn
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.branch_and_cut.bilevel import linear_bilevel

_WIDEST_RANGE = 100
"""Up to here, branching on the leader's choices beats branching on a follower's KKT conditions."""


def _prepare(form: Form, run: Run) -> Search:
    if not form.followers:
        raise Declined("it takes only models with a follower")
    bilevel = linear_bilevel(linearised(form))
    if not form.integer[form.level > 0].any():
        spans = bilevel.upper - bilevel.lower
        if any((spans[follower.linking] > _WIDEST_RANGE).any() for follower in bilevel.followers):
            raise Declined(
                "it takes followers without an integer variable only if the bounds of the "
                f"integers that restrict them are at most {_WIDEST_RANGE} apart"
            )
    # These load SCIP, which a model that was declined above does without.
    from bimaint.solvers.methods.branch_and_cut.search import search
    from bimaint.solvers.methods.branch_and_cut.tree import check_options

    check_options(run)
    return lambda: next_turn(search(bilevel, run))


METHOD = Method(
    name="branch_and_cut",
    family="exact",
    summary="branch on the linear relaxation and cut off replies that are not the best",
    solvers=GLOBAL_SOLVERS,
    prepare=_prepare,
)
