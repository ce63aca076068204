"""Read a Pyomo `Complementarity`, in any of its forms, as one standard form."""

from typing import NamedTuple

from bimaint.solvers.base.pyomo_internals import bounded_sides
from bimaint.solvers.base.types import Component, Expression


class MixedComplementarity(NamedTuple):
    """lower ≤ body ≤ upper, with other ≥ 0 at the lower end, ≤ 0 at the upper, and 0 between.

    An end that is absent is None. For an equation `other` is None.
    """

    lower: Expression
    body: Expression
    upper: Expression
    other: Expression


def standard_form(pair: Component) -> MixedComplementarity:
    sides = bounded_sides(pair)
    for side in sides:
        if len(side) == 2:
            return MixedComplementarity(side[0], side[1], side[0], None)
    sides.sort(key=lambda side: (side[0] is None) + (side[2] is None))
    (lower, body, upper), (other_lower, other, other_upper) = sides
    if other_lower is None and other_upper is None:
        return MixedComplementarity(lower, body, upper, other)
    other = other - other_lower if other_upper is None else other_upper - other
    return MixedComplementarity(0, body - lower if upper is None else upper - body, None, other)
