"""A primal-dual interior point method for a smooth convex cost under linear rows.

It proves nothing itself: the caller checks the iterates. HiGHS's active set method stalls on
degenerate networks, and Ipopt needs a process and a file for each program.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bimaint.solvers.algorithms.propagation import LinearRows
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.heuristics.oracle.expansion import Expansion, activities, totals

_MOST_STEPS = 100
_TO_THE_BOUNDARY = 0.995
_REGULARISATION = 1e-8
"""It lets rows be dependent, and columns be free and without curvature."""
_LARGEST_DENSE = 250
"""A smaller system is not worth loading SciPy."""
_SIDES = np.array([[1.0], [-1.0]])


def iterates(
    cost: Expansion, system: LinearRows, lower: Floats, upper: Floats, start: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield points, each with the rows' multipliers. A slack column stands for each row."""
    count, slacks = len(start), np.arange(len(system.lower))
    ends = np.hstack([[lower, upper], [system.lower, system.upper]])
    is_free = np.r_[ends[0] < ends[1], slacks >= 0]
    size = ends.shape[1]
    is_bounded = np.isfinite(ends) & is_free[:size]
    z = np.r_[start, activities(system, start)]
    margin = np.minimum(1 + abs(z) / 10, (ends[1] - ends[0]) / 4)
    z = np.clip(z, ends[0] + margin, ends[1] - margin)
    # The distances are kept apart from z, whose digits could not hold the smallest of them.
    distances = np.where(is_bounded, _SIDES * (z - ends), 1.0)
    weights = is_bounded * (1 + abs(cost.gradient(z[:count])).mean())
    duals, length, everything = np.zeros(len(slacks)), 0.5, np.arange(len(is_free))

    rows, columns = np.r_[system.rows, slacks], np.r_[system.columns, count + slacks]
    values = np.r_[system.values, -np.ones(len(slacks))]
    left = np.r_[size + rows, columns, cost.hessian.rows, everything]
    right = np.r_[columns, size + rows, cost.hessian.columns, everything]
    kept = is_free[left] & is_free[right]
    for _ in range(_MOST_STEPS):
        slopes = np.pad(cost.gradient(z[:count]), (0, len(slacks)))
        slopes -= totals(columns, values * duals[rows], size)
        mean = (distances * weights).sum() / max(1, is_bounded.sum())
        pull = is_bounded * mean * np.clip((1 - length) ** 2, 0.02, 0.5) / distances
        diagonal = np.r_[(weights / distances).sum(axis=0), -2 * _REGULARISATION + 0 * duals]
        entries = np.r_[values, values, cost.hessian.at(z[:count]), diagonal + _REGULARISATION]
        wanted = np.r_[(_SIDES * pull).sum(axis=0) - slopes, z[count:] - activities(system, z)]
        step = np.zeros(len(is_free))
        place = is_free.cumsum() - 1
        step[is_free] = solve_sparse(
            place[left[kept]], place[right[kept]], entries[kept], wanted[is_free]
        )
        if not np.isfinite(step).all():
            return
        moves = is_bounded * _SIDES * step[:size]
        changes = pull - weights * (1 + moves / distances)
        shrinking = np.r_[moves / distances, changes / np.where(is_bounded, weights, 1.0)]
        length = _TO_THE_BOUNDARY / max(_TO_THE_BOUNDARY, -shrinking.min())
        z, duals = z + length * step[:size], duals - length * step[size:]
        distances, weights = distances + length * moves, weights + length * changes
        yield z[:count], duals


def solve_sparse(
    rows: Indices, columns: Indices, values: Floats, wanted: Floats, *, pivots: bool = False
) -> Floats:
    """Solve a symmetric system, or give NaN. Without `pivots` it is faster but less exact."""
    size = len(wanted)
    with suppress(RuntimeError, np.linalg.LinAlgError):
        if size <= _LARGEST_DENSE:
            matrix = totals(rows * size + columns, values, size * size).reshape(size, size)
            return np.asarray(np.linalg.solve(matrix, wanted), dtype=float)
        from scipy.sparse import csc_array, linalg

        matrix = csc_array((values, (rows, columns)))
        settings = () if pivots else ("MMD_AT_PLUS_A", 0.0)
        factors = linalg.splu(matrix, *settings, options={"SymmetricMode": not pivots})
        return np.asarray(factors.solve(wanted))
    return wanted * np.nan
