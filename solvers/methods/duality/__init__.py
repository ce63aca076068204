"""Linear and convex quadratic followers, reformulated by duality as an expert would by hand."""

from bimaint.solvers.backends.registry import MILP_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.model import Form


def require_continuous_followers(form: Form) -> None:
    if not form.followers:
        raise Declined("it takes only models with a follower")
    for column in (form.integer & (form.level > 0)).nonzero()[0]:
        raise Declined(f"the follower's {form.symbols[column].name} is not continuous")


def _prepare(form: Form, run: Run) -> Search:
    require_continuous_followers(form)
    from bimaint.solvers.methods.duality.search import prepare

    return prepare(form, run).start


METHOD = Method(
    name="duality",
    family="kkt",
    summary="linear or quadratic followers: one program by duality, with derived bounds",
    solvers=MILP_SOLVERS,
    prepare=_prepare,
    pessimistic=True,
    prices=True,
)
