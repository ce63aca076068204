"""List the values that some of the leader's integers can take together."""

import numpy as np

from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Indices, Numbers
from bimaint.solvers.form.model import Form
from bimaint.solvers.heuristics.oracle.expansion import totals

_MOST_BYTES = 3e8


def allowed_patterns(form: Form, columns: Indices, most: float) -> Numbers | None:
    """List the columns' values that the leader's linear rows allow, or None if there are more.

    Each row is judged alone, with the columns that have no value yet anywhere within their bounds.
    """
    lower, upper = form.lower[columns], form.upper[columns]
    if not (form.integer[columns].all() and (upper - lower < most).all()):
        return None
    rows, entry_columns, values = form.matrix
    is_listed = np.isin(entry_columns, columns)
    held = np.unique(rows[is_listed]).tolist()
    used = [number for number in held if not (form.rows[number].level or form.rows[number].terms)]
    ends = np.sort(values * [form.lower[entry_columns], form.upper[entry_columns]], axis=0)
    others = totals(rows, np.where(is_listed, 0.0, ends), len(form.rows))
    least, greatest = (form.row_limits - others[::-1])[:, used]
    matrix = np.array([[form.rows[n].linear.get(c, 0.0) for n in used] for c in columns.tolist()])
    matrix = matrix.reshape(len(columns), len(used))
    reach = np.sort([matrix * lower[:, None], matrix * upper[:, None]], axis=0)
    noise, to_come = SUM_NOISE * abs(reach).sum(axis=(0, 1)), reach.sum(axis=1)
    noise += SUM_NOISE * np.nan_to_num(abs(others[:, used]), posinf=0.0).sum(axis=0)

    kind = np.min_scalar_type(-1 - int(np.abs([lower, upper]).max(initial=0)))
    patterns, sums = np.zeros((1, 0), dtype=kind), np.zeros((1, len(used)))
    for number, weights in enumerate(matrix):
        options = np.arange(lower[number], upper[number] + 1)
        if len(options) * (patterns.nbytes + sums.nbytes) > _MOST_BYTES:
            return None
        to_come -= reach[:, number]
        sums = sums[:, None] + options[:, None] * weights
        fits = (sums + to_come[0] <= greatest + noise) & (sums + to_come[1] >= least - noise)
        old, new = fits.all(axis=2).nonzero()
        if len(old) > most:
            return None
        patterns, sums = np.column_stack([patterns[old], options[new].astype(kind)]), sums[old, new]
    return patterns
