"""Solve each follower for every pattern of the leader's integers that it sees, and pick the best.

The method stands twice in the order of preference. Here it takes continuous followers, and `late`
takes most integer ones, after the methods that were made for them.
"""

from functools import partial

import numpy as np

from bimaint.solvers.backends.registry import MILP_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Search
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.model import Form
from bimaint.solvers.heuristics.oracle.choices import allowed_patterns
from bimaint.solvers.heuristics.oracle.parts import linking_columns

_MANY_FOLLOWERS, _FEW_CHOICES = 30, 600


def _should_wait(form: Form) -> bool:
    """The methods for integer followers are at their worst on many that see few choices."""
    if not form.integer[form.level > 0].any():
        return False
    if len(form.followers) < _MANY_FOLLOWERS:
        return True
    seen = np.flatnonzero(linking_columns(form, pessimistic=False))
    return allowed_patterns(form, seen, _FEW_CHOICES) is None


def prepare(form: Form, run: Run, *, is_late: bool) -> Search:
    if not (form.level > 0).any():
        raise Declined("it takes only models with a follower")
    if is_late != _should_wait(form):
        raise Declined("it was asked before" if is_late else "integer followers go elsewhere first")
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
    fixes_switches=True,
)
