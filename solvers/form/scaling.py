"""The size of a row's slopes, so that solvers' absolute tolerances mean something."""

from collections.abc import Container

import numpy as np

from bimaint.solvers.base.types import Floats
from bimaint.solvers.form.evaluation import UnknownOperation, compile_formula, evaluate
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.units import power_of_two

_MOST_PROBED = 100
_SHARES = np.array([0.23, 0.53, 0.81])


def slope(row: Row, own: Container[int] | None = None, units: Floats | None = None) -> float:
    """Return a power of 2 near the row's steepest slope, at a few points.

    Args:
        own: the `id` of each variable along which it is taken; by default, all.
        units: the columns' units, per which it is taken; by default, ones.
    """
    symbols = row.symbols
    units = np.broadcast_to(1.0, len(symbols)) if units is None else units
    wanted = [c for c in dict.fromkeys(row.columns) if own is None or id(symbols[c]) in own]
    if not row.terms or not wanted:
        return power_of_two(max((abs(row.linear[c]) * units[c] for c in wanted), default=1.0))
    probed = wanted[:: len(wanted) // _MOST_PROBED + 1]
    if len(probed) < len(wanted):  # The other terms of a long row would only cancel.
        linear = {column: row.linear[column] for column in probed if column in row.linear}
        terms = [term for term in row.terms if not set(probed).isdisjoint(term.columns)]
        row = Row(symbols, linear=linear, terms=terms)
    try:
        formula = compile_formula(row.expression, symbols.position)
    except UnknownOperation:
        return 1.0
    columns = formula.columns
    # Each column is probed in the part of its range that is nearest to 0, at most 4 units wide.
    lower, upper = np.array([symbols[column].bounds for column in columns], dtype=float).T
    centre, reach = np.fmin(np.fmax(0.0, lower), upper), 2 * units[columns]
    lower = np.fmax(lower, centre - reach)
    width = np.fmin(upper, centre + reach) - lower
    steps = np.equal.outer([-1, *probed], columns) * width / 8
    points = lower + _SHARES[:, None, None] * width + steps
    values = evaluate([formula], [points.reshape(-1, len(columns))])[0].reshape(2, 3, -1)
    with np.errstate(all="ignore"):
        rises = (values[..., 1:] - values[..., :1]).sum(axis=0)
        found = np.abs(rises) / steps[1:].sum(axis=1) * units[probed]
    _, middle, most = np.sort(np.where(np.isfinite(found), found, 0.0).max(axis=1))
    return power_of_two(middle or most or 1.0)
