"""TRANSITIONAL: these move to base/tolerances.py."""

INFINITE = 1e20
"""A bound or a right-hand side of this size means none, as it does in HiGHS and SCIP."""

WIDEST_INTEGER = 2.0**20
"""Beyond this a relative tolerance of 1e-6 cannot tell an integer from the next."""

WIDEST_MIXED_ROW = 1e7
"""An integer within the solver's tolerance of 0 lets a whole unit through a larger big-M."""

WIDEST_INTEGER_ROW = 1e9
"""A row of integers is made integral before a solver sees it, which helps up to this ratio."""

WIDEST_OBJECTIVE = 1e10
"""Smaller costs than that share of the largest fall under the tolerance on reduced costs."""

WIDEST_GRADIENT = 2e6
"""A continuous follower's costs become right-hand sides of rows, where fewer digits are held."""
