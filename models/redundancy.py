"""The reliability of one subsystem, as a Pyomo expression in its repairs.

Each is written as 1 − (failure probability), so that the engine keeps the digits next to 1.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import product

import pyomo.environ as pyo

from bimaint.solvers.base.types import Expression

Rational = int | Fraction

# Below this, 1 − (failure probability) loses the digits of the reliability itself.
_SMALL = 1e-3
# With this many survivors expected, too few (k is at most 200) is a chance below 1e-300.
_PLENTY = 2000


def of_identical(working: Expression, r: Expression, k: int, fewest: int, most: int) -> Expression:
    """Return the chance that at least k of some identical components survive.

    Args:
        working: How many start the mission; an expression in the repairs.
        r: The chance that one survives.
        k: How many must.
        fewest: The least value that `working` can take.
        most: The greatest.
    """
    q = 1 - r
    if k == 1:
        return 1 - q**working
    may_be_small = _failure_at(fewest, pyo.value(r), k) > 1 - _SMALL
    # Where R is small, the chances of k, k + 1, ... survivors fall below rounding within these.
    last = min(most, k + 20 + 6 * math.isqrt(k)) if may_be_small else k - 1
    weight, chances = 1, [q**working]
    for j in range(1, last + 1):
        # r goes into each factor: alone, the binomial coefficient overflows and r**j underflows.
        weight = weight * (working - (j - 1)) * (r / j)
        # With fewer than j working the weight is 0, and q may be 0 too.
        chances.append(weight * q ** (abs(working - j) if j > fewest else working - j))
    failure = sum(chances[:k])
    works = 1 - failure
    if may_be_small:
        works = pyo.Expr_if(IF=failure <= 1 - _SMALL, THEN=works, ELSE=sum(chances[k:]))
    return pyo.Expr_if(IF=working * r >= _PLENTY, THEN=1, ELSE=works) if most > _PLENTY else works


def of_unlike(
    failures: Sequence[Expression], k: Rational, capacities: Sequence[Rational] = ()
) -> Expression:
    """Return the chance that the capacities of the survivors add up to at least `k`.

    Args:
        failures: Each component's chance not to survive.
        k: The demand, above 0.
        capacities: Each component's capacity. By default it is 1, so that `k` must survive.
    """
    capacities = capacities or [1] * len(failures)
    if min(capacities) >= k:
        return 1 - math.prod(failures)
    chances = _survivors(list(zip(failures, capacities, strict=True)), k)
    enough = chances.pop(k, 0)
    failure = sum(chances.values())
    return pyo.Expr_if(IF=failure <= 1 - _SMALL, THEN=1 - failure, ELSE=enough)


def _survivors(
    components: Sequence[tuple[Expression, Rational]], k: Rational
) -> dict[Rational, Expression]:
    """Return the chance of each surviving capacity, where `k` stands for `k` or more.

    This is the universal generating function. Halving keeps the expressions short.
    """
    if len(components) == 1:
        failure, capacity = components[0]
        return {0: failure, min(capacity, k): 1 - failure} if capacity else {0: 1}
    half = len(components) // 2
    left, right = _survivors(components[:half], k), _survivors(components[half:], k)
    chances: dict[Rational, Expression] = defaultdict(int)
    for one, other in product(left, right):
        chances[min(one + other, k)] += left[one] * right[other]
    return chances


def _failure_at(working: int, r: float, k: int) -> float:
    if working < k or r in (0, 1):
        return float(working < k or r == 0)
    logs = (
        math.log(math.comb(working, j)) + j * math.log(r) + (working - j) * math.log1p(-r)
        for j in range(k)
    )
    return sum(map(math.exp, logs))
