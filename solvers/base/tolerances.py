"""The tolerances that decide what counts as feasible, optimal or equal, each with its reason.

A threshold that only steers one algorithm, and cannot change a verdict, is named in its own file.
"""

import sys

ROUNDING = 4 * sys.float_info.epsilon
"""Relative error of a short sum of floats, as in 0.1 + 0.2 <= 0.3. Integer rows get no more."""

DUST = 1e-14
"""A number this share of its neighbours is what computed data leave in place of 0."""

SUM_NOISE = 1e-12
"""Relative error of a long sum or a dot product: some thousands of roundings."""

EXACT_GAP = 1e-11
"""Optimality gap of a method that enumerates: only the noise of its sums separates two values."""

SOLVER_ZERO = 1e-9
"""What HiGHS and SCIP take for zero, and so the noise in a continuous value that they return."""

SOLVER_FEASIBILITY = 1e-7
"""Asked of a solver on scaled rows: ten times tighter than the certificate, to leave a margin."""

FEASIBILITY = 1e-6
"""By how much, relative to its terms, a certificate lets a row with a continuous variable fail."""

SMALL_LIMIT = 1e-4
"""The most, relative to what its integers ask of them, by which a row's continuous terms may miss.

It keeps a failure probability of 1e-9 from passing as a solver's noise."""

BOUND_NOISE = 1e-3
"""By how much a solver's bound on an objective with integer values may pass the true one."""

INTEGRALITY = 1e-6
"""A solver's value this near to an integer stands for it."""

OPTIMALITY_GAP = 1e-6
"""Relative gap of a linear method with continuous variables: LP solvers give no more digits."""

NONLINEAR_GAP = 1e-5
"""Relative gap of spatial branch and bound, which closes the last digits very slowly."""

CUTTING_PLANE_GAP = 1e-4
"""Relative gap of value-function cuts, which close the last digits more slowly still."""

TOUCHING_GAP = 5e-4
"""Where a follower's curved rows only touch, a tolerance on them moves the reply by its root."""

LIGHT_SHARE = 1e-4
"""A follower's variables are checked again unless its gap is this share of their weight."""

SECOND_CHECK_EASED = 10.0
"""No method aimed at that second check, so it fails only what is clearly not best."""

HAZARD_GAP = 1e-7
"""Relative gap on the hazard, −log R, where the objective is a reliability."""

INDIRECT_HAZARD_GAP = 1e-4
"""The same at most, where a solver bounded R itself and so holds fewer digits of the hazard."""

NEAR_ZERO = 1e-4
"""An objective that cancels to less than this share of its terms is compared on that scale."""

STATIONARITY = 1e-5
"""Residual of a follower's KKT conditions, relative to its slopes, at which prices are accepted."""

FAR = 1e9
"""A number this many times the size of its neighbours drowns them at `SOLVER_ZERO`."""

LARGEST_TERM = 1e15
"""With larger terms, SCIP's "infeasible" may only mean overflow."""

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

WIDEST_STRETCH = 2.0**10
"""In a unit that has grown more, to reach a huge bound, a follower's ordinary numbers are lost."""

WIDEST_GRADIENT = 2e6
"""A continuous follower's costs become right-hand sides of rows, where fewer digits are held."""

WIDEST_CUT = 1e5
"""A cut drops coefficients this many times smaller than its largest: an LP cannot hold both."""

LEAST_CUT_DEPTH = 1e-4
"""A cut that passes nearer to the LP's point may rest on round-off, and is not made."""

WORST_CONDITION = 1e7
"""The inverse of a worse-conditioned basis has too few right digits to derive a cut from."""

APEX_MISFIT = 1e-5
"""Farther from the LP's point than this, a cone's apex shows that the basis was misread."""
