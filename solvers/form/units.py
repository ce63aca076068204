"""The units in which a problem's numbers are near 1, so that absolute tolerances mean something.

The certificate measures violations in them, and `reformulation` restates the problem in them.
Every unit is a power of 2, so nothing is rounded. An ordinary model keeps its own units.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import pyomo.environ as pyo

from bimaint.solvers.base.problem import Problem, cached_on_argument
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Expression, Variable
from bimaint.solvers.form.decomposition import exact_sum
from bimaint.solvers.form.magnitudes import LARGE, estimate_magnitudes
from bimaint.solvers.form.monomials import as_monomial, is_operation, rough_size
from bimaint.solvers.form.old_rows import Row, Rows, rows_of
from bimaint.solvers.form.undefined import require_defined

_ORDINARY_NUMBERS = 1e-2, 1e4
"""A model whose numbers all lie here needs no analysis."""
_SMALL, _ORDINARY_SPREAD = 2.0**-4, 2.0**14
"""Variables keep their units if none is small or large, and they lie no further apart."""
_ORDINARY_COEFFICIENTS = 2.0**-4, 2.0**10
_RESCALED_VALUE = 8.0
_ONE_UNIT_SPANS = 2.0**5
"""Variables this close in size share a unit, so a network's rows keep their ±1."""
_PENALTY = 1e3
"""A cost this many times another may be one that is paid anyway."""
_NARROW = 1e3
"""A range this many times its width away from 0 is measured from its own end."""
DOMINANT = 128.0
"""A part of an objective this many times the rest hides the rest from a relative gap."""


@dataclass(frozen=True)
class Units:
    """Variables are keyed by `id`. With no magnitudes, all units are 1."""

    magnitudes: Mapping[int, float] = field(default_factory=dict)
    origins: Mapping[int, float] = field(default_factory=dict)
    continuous: frozenset[int] = frozenset()
    given_columns: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def _columns(self) -> dict[int, float]:
        sizes = {key: self.magnitudes[key] for key in self.continuous}
        least, most = min(sizes.values(), default=1.0), max(sizes.values(), default=1.0)
        units: dict[int, float] = {}
        if least < _SMALL or most > min(LARGE, least * _ORDINARY_SPREAD):
            for cluster in _clusters(sizes):
                middle = math.sqrt(sizes[cluster[0]] * sizes[cluster[-1]])
                if not 1 / _RESCALED_VALUE <= middle / _RESCALED_VALUE <= _RESCALED_VALUE:
                    units |= dict.fromkeys(cluster, power_of_two(middle / _RESCALED_VALUE))
        return units | dict(self.given_columns)

    def with_columns(self, columns: dict[int, float]) -> "Units":
        """The other variables keep their units, from which these may have been worked out."""
        sizes = {key: _RESCALED_VALUE * unit for key, unit in columns.items()}
        kept = {key: self._columns.get(key, 1.0) for key in self.continuous}
        return replace(self, magnitudes={**self.magnitudes, **sizes}, given_columns=kept | columns)

    def column(self, variable: Variable) -> float:
        return self._columns.get(id(variable), 1.0)

    def origin(self, variable: Variable) -> float:
        return self.origins.get(id(variable), 0.0)

    def magnitude(self, variable: Variable) -> float:
        return self.magnitudes.get(id(variable), 1.0)

    def coefficients(
        self, row: Row, variables: Sequence[Variable]
    ) -> Iterator[tuple[float, list[int]]]:
        """The size of each term's coefficient in these units, and the term's variables."""
        for place, value in row.linear.items():
            yield abs(value) * self.column(variables[place]), [place]
        for weight, expression, places in row.terms:
            size = abs(weight) * self._slope(expression, [variables[place] for place in places])
            if places and 0 < size < math.inf:
                yield size, places

    def row(self, row: Row, variables: Sequence[Variable]) -> float:
        """What to divide a constraint by. Integers count only where there is nothing else."""
        if not self.magnitudes:
            return 1.0
        terms = list(self.coefficients(row, variables))
        smooth = [
            c for c, places in terms if any(id(variables[p]) in self.continuous for p in places)
        ]
        sizes = smooth or [size for size, _ in terms] or [1.0]
        most = max(sizes)
        least = min(size for size in sizes if size >= SOLVER_ZERO * most)
        return unless_ordinary(math.sqrt(least) * math.sqrt(most))

    def _slope(self, expression: Expression, variables: list[Variable]) -> float:
        """The term's size over that of its largest variable, with both in these units."""
        position = dict.fromkeys(map(id, variables), 0)
        if self.continuous.isdisjoint(position) and as_monomial(expression, position) is None:
            return 1.0  # A table over integers, such as a reliability.
        steps = max((self.magnitude(v) / self.column(v) for v in variables), default=1.0)
        return rough_size(expression, self.magnitude) / max(steps, 1.0)


@cached_on_argument
def units_of(problem: Problem) -> Units:
    """A follower on its own keeps the whole problem's: a held value of 1e-12 is no unit."""
    if problem.whole is not None:
        return units_of(problem.whole)
    rows = rows_of(problem)
    numbers = [n for row in (*rows.objectives, *rows.constraints) for n in _numbers(row)]
    if not math.isfinite(sum(numbers)):
        require_defined(problem)
    if _is_ordinary(rows, numbers):
        return Units()
    origins = [_origin(*bounds) for bounds in zip(rows.lower, rows.upper, strict=True)]
    keys = list(map(id, rows.variables))
    return Units(
        dict(zip(keys, estimate_magnitudes(rows, origins), strict=True)),
        {key: origin for key, origin in zip(keys, origins, strict=True) if origin},
        frozenset(key for key, whole in zip(keys, rows.integer, strict=True) if not whole),
    )


def keep_units(problem: Problem) -> Problem:
    """Mark a problem as restated already."""
    vars(problem).setdefault(units_of.__name__, Units())
    return problem


def unless_ordinary(coefficient: float) -> float:
    least, most = _ORDINARY_COEFFICIENTS
    return 1.0 if least <= coefficient <= most else power_of_two(coefficient)


def power_of_two(size: float) -> float:
    return 2.0 ** round(math.log2(size))


def _clusters(sizes: Mapping[int, float]) -> list[list[int]]:
    clusters: list[list[int]] = []
    for key in sorted(sizes, key=sizes.__getitem__):
        if not clusters or sizes[key] > sizes[clusters[-1][0]] * _ONE_UNIT_SPANS:
            clusters.append([])
        clusters[-1].append(key)
    return clusters


def _origin(lower: float, upper: float) -> float:
    nearest = min(max(0.0, lower), upper)
    return float(round(nearest)) if 0 < _NARROW * max(upper - lower, 1.0) < abs(nearest) else 0.0


def _is_ordinary(rows: Rows, numbers: list[float]) -> bool:
    least, most = _ORDINARY_NUMBERS
    numbers = [*numbers, *filter(math.isfinite, [*rows.lower, *rows.upper])]
    if not all(least <= abs(number) <= most or not number for number in numbers):
        return False
    goal = rows.objectives[0]
    weights = [abs(w) for w in (*goal.linear.values(), *(term.weight for term in goal.terms))]
    return not weights or (
        abs(exact_sum(goal.constants)) <= DOMINANT * sum(weights)
        and max(weights) <= _PENALTY * min(weights)
    )


def _numbers(row: Row) -> list[float]:
    inner = _constants_in(term.expression for term in row.terms)
    weights = [term.weight for term in row.terms]
    return [*row.constants, *row.linear.values(), *(x for _, x in row.limits()), *weights, *inner]


def _constants_in(expressions: Iterable[Expression]) -> Iterator[float]:
    stack, seen = list(expressions), set()
    while stack:
        node = stack.pop()
        if not is_operation(node):
            if pyo.is_fixed(node):
                yield float(pyo.value(node))
        elif id(node) not in seen:
            seen.add(id(node))
            stack += node.args
