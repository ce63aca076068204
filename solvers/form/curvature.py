"""What can be established about a function of a follower's variables, over all bounds.

Each test is sufficient, not necessary: "no" means only that it could not be shown.
"""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np
import pyomo.core.expr as pe

from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Expression, Floats
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.form.intervals import interval, operations
from bimaint.solvers.form.norms import norm_components

_MAX_HESSIAN = 3000
_SMOOTH = ("exp", "sin", "cos", "sinh", "cosh", "tanh", "atan")


class Curvature(NamedTuple):
    convex: bool
    concave: bool

    def flipped(self) -> "Curvature":
        return Curvature(self.concave, self.convex)

    def includes(self, needed: "Curvature") -> bool:
        return self.convex >= needed.convex and self.concave >= needed.concave


AFFINE, UNKNOWN = Curvature(True, True), Curvature(False, False)


def depends(expression: Expression, own: Container[int]) -> bool:
    return any(id(variable) in own for variable in variables_in([expression]))


def _edges(expression: Expression, own: Container[int]) -> Iterator[tuple[Expression, bool, bool]]:
    """Arguments that may reach a kink or the edge of their function's domain.

    With each: whether the function is defined at that place, and whether it is beyond it too.
    """
    for node in operations(expression):
        if norm_components(node) is not None:
            if depends(node, own):
                yield node.args[0], True, True
        elif isinstance(node, pe.DivisionExpression):
            lower, upper = interval(node.args[1])
            if lower <= 0 <= upper and depends(node.args[1], own):
                yield node.args[1], False, False
        elif isinstance(node, pe.PowExpression) and depends(node.args[0], own):
            (lower, upper), (least, most) = interval(node.args[0]), interval(node.args[1])
            whole = least == most and least % 1 == 0
            if not (
                lower > 0 or (whole and (least >= 0 or upper < 0)) or (lower == 0 and least >= 1)
            ):
                yield node.args[0], most >= 0, False
        elif isinstance(node, pe.UnaryFunctionExpression) and node.getname() not in _SMOOTH:
            name, argument = node.getname(), node.args[0]
            safe = name in ("log", "log10", "sqrt") and interval(argument)[0] > 0
            if not safe and depends(argument, own):
                yield argument, not name.startswith("log"), False


def is_lipschitz(expression: Expression, own: Container[int]) -> bool:
    """Defined on an open set, and with no edge there but the kinks of norms."""
    return not any(closed and not harmless for _, closed, harmless in _edges(expression, own))


def is_defined_throughout(expression: Expression) -> bool:
    """For all values of its variables within their bounds."""
    return not any(
        not closed or not (harmless or interval(argument)[0] >= 0)
        for argument, closed, harmless in _edges(
            expression, set(map(id, variables_in([expression])))
        )
    )


def is_defined_everywhere(expression: Expression) -> bool:
    """Even outside its variables' bounds."""
    for node in operations(expression):
        if norm_components(node) is not None:
            continue
        if isinstance(node, pe.UnaryFunctionExpression):
            if node.getname() not in _SMOOTH and variables_in([node]):
                return False
        elif isinstance(node, pe.DivisionExpression):
            if variables_in([node.args[1]]):
                return False
        elif isinstance(node, pe.PowExpression) and variables_in([node.args[0]]):
            least, most = interval(node.args[1])
            if least != most or least < 0 or least % 1:
                return False
    return True


def poles(expression: Expression) -> list[Expression]:
    """The denominators and the arguments of logarithms that may reach 0."""
    everything = set(map(id, variables_in([expression])))
    return [argument for argument, closed, _ in _edges(expression, everything) if not closed]


def kinks(expression: Expression) -> list[Expression]:
    """The arguments of its absolute values."""
    return [node.args[0] for node in operations(expression) if isinstance(node, pe.AbsExpression)]


def curvature(expression: Expression, own: Container[int]) -> Curvature:
    """In the variables `own`, for every value of the others."""
    by_rules = _by_rules(expression, own)
    return by_rules if any(by_rules) else _by_hessian(expression, own)


def _by_rules(node: Expression, own: Container[int]) -> Curvature:
    if not depends(node, own) or node.is_variable_type():
        return AFFINE
    if node.is_named_expression_type():
        return _by_rules(node.expr, own)
    if (components := norm_components(node)) and all(all(curvature(c, own)) for c in components):
        return Curvature(True, False)
    if isinstance(node, pe.SumExpression):
        terms = [curvature(term, own) for term in node.args]
        return Curvature(all(t.convex for t in terms), all(t.concave for t in terms))
    if isinstance(node, pe.NegationExpression):
        return curvature(node.args[0], own).flipped()
    if isinstance(node, pe.ProductExpression | pe.DivisionExpression):
        left, right = node.args
        if not depends(right, own):
            return _scaled(curvature(left, own), right)
        if depends(left, own):
            return UNKNOWN
        if isinstance(node, pe.ProductExpression):
            return _scaled(curvature(right, own), left)
        return _scaled(_power(right, -1, own), left)
    if isinstance(node, pe.PowExpression):
        base, exponent = node.args
        if not depends(base, own):
            inner, (lower, upper) = curvature(exponent, own), interval(base)
            rising, falling = lower >= 1 and inner.convex, upper <= 1 and inner.concave
            return Curvature(lower > 0 and (all(inner) or rising or falling), False)
        least, most = interval(exponent)
        return _power(base, least, own) if least == most else UNKNOWN
    if isinstance(node, pe.UnaryFunctionExpression):
        inner, name = curvature(node.args[0], own), node.getname()
        convex = (name == "exp" and inner.convex) or (name == "cosh" and all(inner))
        return Curvature(convex, name in ("log", "log10", "sqrt") and inner.concave)
    return UNKNOWN


def _scaled(inner: Curvature, factor: Expression) -> Curvature:
    lower, upper = interval(factor)
    return inner if all(inner) or lower >= 0 else inner.flipped() if upper <= 0 else UNKNOWN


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
        place: dict[int, int] = {}
        ends, found = np.zeros((2, len(slopes), len(slopes))), AFFINE
        for row, (key, slope) in enumerate(slopes.items()):
            place[key] = row
            for other, second in gradient(slope, place).items():
                ends[:, row, place[other]] = ends[:, place[other], row] = interval(second)
            # Most fail in the first rows, which saves the cost of the rest.
            if len(place).bit_count() == 1 or len(place) == len(slopes):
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
