"""The same method for integer followers, which take far more work for each pattern."""

from dataclasses import replace
from functools import partial

from bimaint.solvers.methods import patterns

METHOD = replace(
    patterns.METHOD, prepare=partial(patterns.prepare, is_late=True), fixes_switches=False
)
