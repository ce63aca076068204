"""What the round-off in the tables' entries means for limits, ties and bounds."""

from collections import Counter

import numpy as np

from bimaint.solvers.base.rounding import may_tie, rounding_error, typed_error
from bimaint.solvers.base.tolerances import ROUNDING, SUM_NOISE
from bimaint.solvers.base.types import Floats
from bimaint.solvers.form.rows import Row

_MOST_DECIMALS = 15


def unpaired_constants(row: Row) -> list[float] | None:
    """Return the other constants, if each term has one with which it reads weight × (term − 1).

    The weight's round-off then cancels where the term is 1, so loss × (1 − R) keeps its digits.
    """
    constants, ones = Counter(row.constants), Counter(-term.weight for term in row.terms)
    return list((constants - ones).elements()) if ones and ones <= constants else None


def limit_error(row: Row, limit: float) -> float:
    """Bound the round-off in a row's limit and its constants."""
    constants = unpaired_constants(row)
    numbers = [limit, *(row.constants if constants is None else constants)]
    if error := rounding_error(numbers):
        error = max(error, float(typed_error(numbers).sum()))
    return error + row.noise


def distance_from_ends(values: Floats) -> Floats:
    """Return how far each result of `evaluate` lies from 0 or 1: a probability's own size."""
    distance: Floats = np.minimum(np.abs(values[0]), np.abs(values[0] - 1 + values[1]))
    return distance


def lost_digits(values: Floats) -> float:
    """Return the largest error of arithmetic that is not small beside the probability's size.

    Products and complements have none. Terms that add up to nearly 1, as in p + q − p q, keep only
    about 30 decimal places.
    """
    return float(np.fmax.reduce(values[3] - SUM_NOISE * distance_from_ends(values), initial=0.0))


def with_exact_ties(costs: Floats, errors: Floats) -> Floats:
    """Move costs within their errors, so that what ties in the decimals as typed ties as floats.

    A search takes sums for equal that agree to `SUM_NOISE`. That is not enough where terms have
    cancelled, and 1.5 y − 0.3 y² may differ between y = 2 and 3 by all that is left of it.
    """
    if np.all(errors <= 16 * ROUNDING * costs):
        return costs
    for decimals in range(_MOST_DECIMALS):
        if np.all(may_tie(rounded := np.round(costs, decimals), costs, errors)):
            return rounded
    # Each run of neighbours that may tie takes the value of its most exact member.
    order = np.argsort(costs)
    apart = ~may_tie(costs[order][1:], costs[order][:-1], errors[order][1:] + errors[order][:-1])
    run = np.empty_like(order)
    run[order] = np.cumsum([0, *apart])
    by_error = np.lexsort([errors, run])
    best = by_error[np.searchsorted(run[by_error], run)]
    return np.where(may_tie(costs, costs[best], errors + errors[best]), costs[best], costs)
