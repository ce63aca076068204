"""Draw moves within a block: a few random changes, each followed by those that the rows force.

That gives adds and drops, swaps under a budget or among a component's actions, and the chains that
equations call for, without knowing which of these a model has.
"""

import numpy as np

from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FAR, SOLVER_ZERO
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.form.model import Form

_LONGEST_CHAIN = 8
_FINEST_STEP = 1e-3
"""As a share of a column's range."""


class Block:
    def __init__(self, form: Form, columns: Indices) -> None:
        """It keeps to the linear rows that hold no other columns."""
        self.columns, self._integer = columns, form.integer[columns]
        self._bounds = np.clip([form.lower[columns], form.upper[columns]], -FAR, FAR)
        own = set(columns.tolist())
        near = np.unique(form.matrix.rows[np.isin(form.matrix.columns, columns)]).tolist()
        # Row 0 has no limits. It is there so that there always is a row.
        rows = [
            0,
            *(n for n in near if not form.rows[n].terms and own >= form.rows[n].linear.keys()),
        ]
        self._matrix = np.array([[form.rows[n].linear.get(c, 0.0) for c in columns] for n in rows])
        self._limits = form.row_limits[:, rows]

    @np.errstate(all="ignore")
    def moves(self, point: Point, count: int, random: np.random.Generator) -> Floats:
        """Return at most `count` other settings of the block."""
        start, (lower, upper) = point[self.columns], self._bounds
        trials, each = np.tile(start, (count, 1)), np.arange(count)
        reach = np.minimum(upper - lower, 10 * (1 + np.abs(start)))
        free_steps = 2 * reach * _FINEST_STEP ** random.random(trials.shape)
        free_steps *= random.choice([-1, 1], trials.shape)
        wanted = random.geometric(random.uniform(0.25, 0.9), count)
        for _ in range(_LONGEST_CHAIN):
            excess = self._excess(trials)
            row = np.argmax((excess != 0) * random.random(excess.shape), axis=1)
            amount = excess[each, row, None]
            steps = np.where(amount != 0, -amount / self._matrix[row], free_steps)
            steps = np.where(self._integer, np.copysign(np.ceil(np.abs(steps)), steps), steps)
            targets = np.clip(trials + steps, lower, upper)
            is_open = np.isfinite(steps) & (targets != trials) & (trials == start)
            column = np.argmax(is_open * random.random(trials.shape), axis=1)
            is_broken = amount[:, 0] != 0
            goes_on = is_open[each, column] & (is_broken | (wanted > 0))
            if not goes_on.any():
                break
            wanted[~is_broken] -= 1
            trials[goes_on, column[goes_on]] = targets[goes_on, column[goes_on]]
        violation = np.abs(self._excess(np.vstack([start, trials]))).sum(axis=1)
        trials = trials[(violation[1:] <= violation[0]) & (trials != start).any(axis=1)]
        distinct = {trial.tobytes(): trial for trial in trials + 0.0}
        return np.array(list(distinct.values())).reshape(-1, len(start))

    def _excess(self, trials: Floats) -> Floats:
        activity = trials @ self._matrix.T
        excess = activity - np.clip(activity, *self._limits)
        return np.where(np.abs(excess) > SOLVER_ZERO, excess, 0.0)
