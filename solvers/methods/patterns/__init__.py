"""Solve each follower for every pattern of the leader's integers that it sees, and pick the best.

The method stands twice in the order of preference. Here it takes the followers that are solved on
arrays without branching. `late` takes all others, after the methods that were made for them.
"""

from functools import partial

from bimaint.solvers.backends.registry import MILP_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.model import Form


def prepare(form: Form, run: Run, *, is_late: bool) -> Search:
    if not form.followers:
        raise Declined("it takes only models with a follower")
    if not is_late and form.integer[form.level > 0].any():
        raise Declined("integer followers go to other methods first")
    from bimaint.solvers.methods.patterns.search import start

    return start(form, run, is_late=is_late)


METHOD = Method(
    name="patterns",
    family="exact",
    summary="solve each follower for the patterns of the leader's integers that it sees",
    solvers=MILP_SOLVERS,
    prepare=partial(prepare, is_late=False),
    pessimistic=True,
    prices=True,
)
