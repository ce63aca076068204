"""Tabulated models with no follower, or whose leader hears nothing from its followers.

Such a leader only needs a reply to exist, so its best choice under all constraints is the bilevel
optimum. Of its equally good choices, the one best for the followers is taken.
"""

from bimaint.solvers.backends.registry import MILP_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.model import Form


def _prepare(form: Form, run: Run) -> Search:
    if not form.leader_ignores_replies:
        raise Declined("the leader's objective or constraints depend on a follower's variables")
    from bimaint.solvers.tabulated.leader_first import prepare
    from bimaint.solvers.tabulated.tabulation import with_tabulation

    tables = with_tabulation(form, lambda each: each.tables(run, linear=False, separable=False))
    if tables is None:
        return lambda: Outcome(proved="infeasible")
    return prepare(tables, run)


METHOD = Method(
    name="sequential",
    family="exact",
    summary="tabulate the integer variables; solve the leader, then each follower",
    solvers=MILP_SOLVERS,
    prepare=_prepare,
    pessimistic=True,
    exact_arithmetic=True,
)
