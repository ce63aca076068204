"""Nonlinear models with followers of any kind or with none, solved globally on SCIP.

The leader decides everything (`relaxation`), under each follower's optimality `conditions`. For
convex followers that is the bilevel problem itself. For others, `cuts` on the value function
remove the replies that a follower could improve on. `search` has the loop.
"""

from bimaint.solvers.backends.registry import GLOBAL_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.pausing import next_turn
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.model import Form

_MOST_COLUMNS_FOR_CUTS = 300


def _why_no_cuts(form: Form, run: Run) -> str:
    if run.family == "kkt":
        return "method kkt needs convex followers"
    if form.prices or form.complementarities:
        return "prices and complementarities need convex followers"
    if any(len(form.columns_of(level)) > _MOST_COLUMNS_FOR_CUTS for level in form.followers):
        return f"a follower of more than {_MOST_COLUMNS_FOR_CUTS} variables must be convex"
    return ""


def _prepare(form: Form, run: Run) -> Search:
    why_no_cuts = _why_no_cuts(form, run)
    if run.family == "kkt" and not form.followers:
        raise Declined("KKT conditions need a follower, and there is none")
    if why_no_cuts and form.integer[form.level > 0].any():
        raise Declined(f"a follower has integer variables, and {why_no_cuts}")
    from bimaint.solvers.methods.spatial.search import CuttingPlanes

    planes = CuttingPlanes(form, run, why_no_cuts)
    return lambda: next_turn(planes.turns())


METHOD = Method(
    name="spatial",
    family="both",
    summary="global search on SCIP, with the followers' KKT conditions and value-function cuts",
    solvers=GLOBAL_SOLVERS,
    prepare=_prepare,
    prices=True,
    complementarities=True,
)
