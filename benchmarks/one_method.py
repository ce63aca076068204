"""Make one method solve a model alone, as it must when a model is too large for the others."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from unittest.mock import patch

from bimaint.solvers import methods
from bimaint.solvers.base.method import Declined
from bimaint.solvers.methods import reply_search

NAMES = [name for name in methods._MODULES if name != "reply_search"]
NAMES += [f"reply_search.{search}" for search in reply_search._SEARCHES]


def _declining(prepare, single_level_too):
    def guarded(form, run):
        if form.followers or single_level_too:
            raise Declined("another method is being tried on its own")
        return prepare(form, run)

    return guarded


@contextmanager
def only(name, *, has_followers=True):
    """With followers, the other methods go on solving the certificate's single-level problems."""
    method, _, search = (name, "", "") if name in methods._MODULES else name.partition(".")
    with ExitStack() as stack:
        for other in methods._MODULES:
            if method not in ("auto", other):
                module = import_module(f"{methods.__name__}.{other}")
                prepare = _declining(module.METHOD.prepare, not has_followers)
                guarded = replace(module.METHOD, prepare=prepare)
                stack.enter_context(patch.object(module, "METHOD", guarded))
        if search:
            alone = {search: reply_search._SEARCHES[search]}
            stack.enter_context(patch.object(reply_search, "_SEARCHES", alone))
        yield
