"""Linear and convex quadratic followers, reformulated by duality as an expert would by hand."""

import numpy as np

from bimaint.solvers.backends.registry import MILP_SOLVERS
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.model import Form
from bimaint.solvers.heuristics.oracle.choices import allowed_patterns
from bimaint.solvers.heuristics.oracle.parts import linking_columns

_MANY_NONZEROS = 1000
_FEW_CHOICES = 600
"""Reformulating the followers takes about as long as solving them this often."""
_FEW_COLUMNS = 5
_FEW_INTEGERS = 200
"""A model of so few small integers is left to the methods that compare replies exactly."""


def _prepare(form: Form, run: Run) -> Search:
    if not form.followers:
        raise Declined("it takes only models with a follower")
    integers = np.flatnonzero(form.integer & (form.level > 0))
    if len(integers) and not _may_be_integral(form, form.level.item(integers[0])):
        raise Declined(f"the follower's {form.symbols[integers[0]].name} is not continuous")
    from bimaint.solvers.methods.duality.search import prepare

    if _lets_others_go_first(form, run):
        return lambda: Outcome(resume=lambda: prepare(form, run).start())
    return prepare(form, run).start


def _lets_others_go_first(form: Form, run: Run) -> bool:
    if len(form.matrix.values) + len(form.symbols) > _MANY_NONZEROS:
        return _suits_enumeration(form)  # Even the reformulation takes long.
    # Released programs expect `kkt_sos1` to answer a tiny market, and it is as quick on one.
    is_tiny = len(form.symbols) <= _FEW_COLUMNS and not form.integer.any()
    return is_tiny and bool(form.prices) and run.solver is None and not run.pessimistic


def _suits_enumeration(form: Form) -> bool:
    """Tell whether the choices are few, or else finite while a follower's cost is curved."""
    terms = (term for objective in form.objectives[1:] for term in objective.terms)
    seen = np.flatnonzero(linking_columns(form, pessimistic=False))
    if form.integer[seen].all() and any(form.level[t.columns].all() for t in terms):
        return True
    return (
        not form.integer[form.level > 0].any()
        and allowed_patterns(form, seen, _FEW_CHOICES) is not None
    )


def _may_be_integral(form: Form, level: int) -> bool:
    """Tell at a glance whether the follower may be a network, so that other models do not wait."""
    if form.has_only_small_integers and len(form.symbols) <= _FEW_INTEGERS:
        return False
    for row in form.rows_of(level):
        sizes = {abs(value) for column, value in row.linear.items() if form.level[column] == level}
        if row.terms or len(sizes) > 1:
            return False
    return True


METHOD = Method(
    name="duality",
    family="kkt",
    summary="linear or quadratic followers: one program by duality, with derived bounds",
    solvers=MILP_SOLVERS,
    prepare=_prepare,
    pessimistic=True,
    prices=True,
)
