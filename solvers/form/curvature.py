"""What can be established about a function of a follower's variables, over all bounds.

Each test is sufficient, not necessary: "no" means only that it could not be shown.
"""

import math
from collections.abc import Callable, Container, Iterator
from typing import NamedTuple

import numpy as np

from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Expression, Floats
from bimaint.solvers.form.double_double import FUNCTIONS
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.form.intervals import Interval, interval
from bimaint.solvers.form.norms import norm_components
from bimaint.solvers.form.trees import operation_name, operations

_MAX_HESSIAN = 3000
_SMOOTH = ("exp", "sin", "cos", "sinh", "cosh", "tanh", "atan")
_ROOTS_AND_LOGARITHMS = "log", "log10", "sqrt"
_WITH_EDGES = {*FUNCTIONS, *_ROOTS_AND_LOGARITHMS}.difference(_SMOOTH)
_DOMAINS = dict.fromkeys(("asin", "acos", "tan"), (-1.0, 1.0))
_DOMAINS |= {"acosh": (1.0, math.inf), "atanh": (-0.999, 0.999)}


class Curvature(NamedTuple):
    convex: bool
    concave: bool

    def flipped(self) -> "Curvature":
        return Curvature(self.concave, self.convex)

    def includes(self, needed: "Curvature") -> bool:
        return (self.convex or not needed.convex) and (self.concave or not needed.concave)


AFFINE, UNKNOWN = Curvature(True, True), Curvature(False, False)


def depends(expression: Expression, own: Container[int]) -> bool:
    return any(id(variable) in own for variable in variables_in([expression]))


class _Edge(NamedTuple):
    """An argument that may reach a kink, or the edge of its function's domain."""

    argument: Expression
    is_defined_at: bool
    is_defined_beyond: bool = False
    domain: Interval = (0.0, math.inf)
    """A closed range of the argument on which the function is defined."""


def _edges(
    expression: Expression,
    own: Container[int] | None = None,
    range_of: Callable[[Expression], Interval] = interval,
) -> Iterator[_Edge]:
    """Yield the edges that the variables `own` can reach; by default, that any variable can."""
    for node in operations(expression):
        name = operation_name(node)
        if name not in (*_WITH_EDGES, "abs", "div", "pow"):
            continue
        argument = node.args[1 if name == "div" else 0]
        if not any(own is None or id(variable) in own for variable in variables_in([argument])):
            continue
        if norm_components(node) is not None:
            yield _Edge(argument, True, True, (-math.inf, math.inf))
            continue
        lower, upper = range_of(argument)
        if name == "div":
            if lower <= 0 <= upper:
                yield _Edge(argument, False)
        elif name == "pow":
            least, most = interval(node.args[1])
            is_integer = least == most and least % 1 == 0
            if not (
                lower > 0
                or (is_integer and (least >= 0 or upper < 0))
                or (lower == 0 and least >= 1)
            ):
                yield _Edge(argument, most >= 0, domain=(0.0 if least >= 0 else math.inf, math.inf))
        elif not (name in _ROOTS_AND_LOGARITHMS and lower > 0):
            domain = _DOMAINS.get(name, (0.0, math.inf))
            yield _Edge(argument, not name.startswith("log"), domain=domain)


def is_lipschitz(expression: Expression, own: Container[int]) -> bool:
    """Tell whether it is defined on an open set, with no edge there but the kinks of norms."""
    return not any(e.is_defined_at and not e.is_defined_beyond for e in _edges(expression, own))


def is_defined_throughout(expression: Expression) -> bool:
    """Tell whether it is defined for all values of its variables within their bounds."""
    for argument, is_defined_at, _, (least, most) in _edges(expression):
        lower, upper = interval(argument)
        if not (is_defined_at and least <= lower and upper <= most):
            return False
    return True


def is_defined_everywhere(expression: Expression) -> bool:
    """Tell whether it is defined even outside its variables' bounds."""
    edges = _edges(expression, range_of=lambda _: (-math.inf, math.inf))
    return all(edge.is_defined_beyond for edge in edges)


def poles(expression: Expression) -> list[Expression]:
    """Return the denominators and the arguments of logarithms that may reach 0."""
    return [edge.argument for edge in _edges(expression) if not edge.is_defined_at]


def curvature(expression: Expression, own: Container[int]) -> Curvature:
    """Return the curvature in the variables `own`, for every value of the others."""
    by_rules = _by_rules(expression, own)
    return by_rules if any(by_rules) else _by_hessian(expression, own)


def _by_rules(node: Expression, own: Container[int]) -> Curvature:
    if not (name := operation_name(node)) or not depends(node, own):
        return AFFINE
    if name == "named":
        return _by_rules(node.expr, own)
    if (components := norm_components(node)) and all(all(curvature(c, own)) for c in components):
        return Curvature(True, False)
    if name == "sum":
        terms = [curvature(term, own) for term in node.args]
        return Curvature(all(t.convex for t in terms), all(t.concave for t in terms))
    if name == "neg":
        return curvature(node.args[0], own).flipped()
    if name in ("prod", "div"):
        left, right = node.args
        if not depends(right, own):
            return _scaled(curvature(left, own), right)
        if depends(left, own):
            return UNKNOWN
        if name == "prod":
            return _scaled(curvature(right, own), left)
        return _scaled(_power(right, -1, own), left)
    if name == "pow":
        base, exponent = node.args
        if not depends(base, own):
            inner, (lower, upper) = curvature(exponent, own), interval(base)
            rising, falling = lower >= 1 and inner.convex, upper <= 1 and inner.concave
            return Curvature(lower > 0 and (all(inner) or rising or falling), False)
        least, most = interval(exponent)
        return _power(base, least, own) if least == most else UNKNOWN
    if name in ("exp", "cosh", *_ROOTS_AND_LOGARITHMS):
        inner = curvature(node.args[0], own)
        convex = (name == "exp" and inner.convex) or (name == "cosh" and all(inner))
        return Curvature(convex, name in _ROOTS_AND_LOGARITHMS and inner.concave)
    return UNKNOWN


def _scaled(inner: Curvature, factor: Expression) -> Curvature:
    lower, upper = interval(factor)
    if all(inner) or lower >= 0:
        return inner
    return inner.flipped() if upper <= 0 else UNKNOWN


def _power(base: Expression, exponent: float, own: Container[int]) -> Curvature:
    inner, positive = curvature(base, own), interval(base)[0] >= 0
    if exponent == 1:
        return inner
    if exponent > 1:
        return Curvature((exponent % 2 == 0 and all(inner)) or (positive and inner.convex), False)
    if exponent < 0:
        return Curvature(positive and inner.concave, False)
    return Curvature(False, inner.concave)


def _by_hessian(expression: Expression, own: Container[int]) -> Curvature:
    """Every matrix within the Hessian's intervals must be semidefinite."""
    if next(_edges(expression, own), None) is not None:
        return UNKNOWN
    try:
        slopes = gradient(expression, own)
        if len(slopes) > _MAX_HESSIAN:
            return UNKNOWN
        column: dict[int, int] = {}
        ends, found = np.zeros((2, len(slopes), len(slopes))), AFFINE
        for row, (key, slope) in enumerate(slopes.items()):
            column[key] = row
            for other, second in gradient(slope, column).items():
                ends[:, row, column[other]] = ends[:, column[other], row] = interval(second)
            # Most fail in the first rows, which saves the cost of the rest.
            if len(column).bit_count() == 1 or len(column) == len(slopes):
                lower, upper = ends[:, : row + 1, : row + 1]
                found = Curvature(_semidefinite(lower, upper), _semidefinite(-upper, -lower))
                if not any(found):
                    break
    except NotDifferentiable:
        return UNKNOWN
    return found


def _semidefinite(lower: Floats, upper: Floats) -> bool:
    upper = upper.copy()
    np.fill_diagonal(upper, lower.diagonal())  # a larger diagonal only helps
    if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        return False
    if np.any(lower.diagonal() < 0):
        return False
    # On a unit diagonal, a small negative eigenvalue cannot hide behind a large entry.
    size = np.sqrt(np.where(lower.diagonal() > 0, lower.diagonal(), SUM_NOISE**2.5))
    middle, radius = ((upper + sign * lower) / 2 / np.outer(size, size) for sign in (1, -1))
    return bool(np.linalg.eigvalsh(middle)[0] - np.linalg.norm(radius, 2) >= -SUM_NOISE)
