"""The solution methods, one per file. Each module defines `METHOD`."""

from collections.abc import Iterator
from importlib import import_module

from bimaint.solvers.base.method import Method

# In order of preference. A module is imported only if those before it declined.
_MODULES: tuple[str, ...] = (
    "sequential",
    "milp",
    "duality",
    "patterns",
    "branch_and_cut",
    "reply_search",
    "patterns.late",
    "spatial",
    "kkt_local",
)


def methods() -> Iterator[Method]:
    for name in _MODULES:
        yield import_module(f"{__name__}.{name}").METHOD
