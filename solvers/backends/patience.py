"""Time limits for global solves that might never end, besides the user's deadline."""

import math

from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.base.run import Run

PATIENCE_SECONDS = 60.0
"""A global search may never end. With no time limit it gets this long to make progress."""
_BRIEF_SECONDS = 15.0
"""Many times what a helping solve needs for its counted work, unless SCIP hangs."""


def patiently(run: Run) -> Run:
    return run.within(PATIENCE_SECONDS) if math.isinf(run.deadline) else run


def briefly(run: Run) -> Run:
    return auxiliary(run).within(_BRIEF_SECONDS)
