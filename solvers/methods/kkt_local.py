"""The paper's method: each follower's KKT conditions, solved locally by Bonmin or Ipopt.

An integer follower is relaxed, and then solved exactly at the leader's choice. The best plan that
passes the certificate is kept. A local solve proves nothing: any bound comes from the relaxation
in which the leader decides everything.
"""

from bimaint.solvers.backends.registry import LOCAL_SOLVERS
from bimaint.solvers.base.method import Method
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.pausing import next_turn
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.model import Form


def _prepare(form: Form, run: Run) -> Search:
    from bimaint.solvers.backends.nl_search_path import locate
    from bimaint.solvers.heuristics.mpec.model import Mpec
    from bimaint.solvers.heuristics.mpec.multistart import search

    mpec = Mpec(form, run)
    solver = run.solver or ("bonmin" if form.integer[form.level == 0].any() else "ipopt")
    return lambda: next_turn(search(form, mpec, locate(solver), run))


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
