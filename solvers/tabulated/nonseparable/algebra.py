"""Build outer functions in their simplest form, and strip monotone wrappers from them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bimaint.solvers.base.rounding import EPSILON
from bimaint.solvers.base.types import Floats
from bimaint.solvers.tabulated.nonseparable.curves import (
    CERTAIN,
    COMPLEMENT,
    FAILURE,
    LOG,
    SURVIVAL,
    Curve,
)
from bimaint.solvers.tabulated.nonseparable.outer import (
    Affine,
    NetworkHazard,
    Node,
    SeparableSum,
    Univariate,
)

_EVEN_ODDS = math.log(2)


def constant_of(node: Node) -> float | None:
    return node.constant if isinstance(node, SeparableSum) and node.is_constant else None


def argument_of(node: Node, curve: Curve) -> Node | None:
    return node.arguments[0] if isinstance(node, Univariate) and node.curve is curve else None


def affine(constants: Iterable[float], terms: Iterable[tuple[float, Node]]) -> Node:
    """Return Σ constants + Σ weight × node, with all separable sums in it gathered into one."""
    constants, stack = list(constants), list(terms)[::-1]
    tables: dict[int, Floats] = {}
    columns: dict[int, tuple[float, float, float]] = {}
    others: dict[Node, float] = {}
    while stack:
        weight, node = stack.pop()
        if isinstance(node, Affine):
            constants.append(weight * node.constant)
            stack += [
                (weight * w, each) for w, each in zip(node.weights, node.arguments, strict=True)
            ][::-1]
        elif not isinstance(node, SeparableSum):
            others[node] = others.get(node, 0.0) + weight
        elif weight:
            constants.append(weight * node.constant)
            for group, table in node.tables.items():
                tables[group] = tables.get(group, 0.0) + weight * table
            for column, (w, lower, upper) in node.columns.items():
                columns[column] = columns.get(column, (0.0,))[0] + weight * w, lower, upper
    for node in list(others) if len(others) > 1 or tables or any(constants) else ():
        # A probability next to 1 is 1 − failure, so that the 1 can cancel exactly.
        if (hazard := argument_of(node, SURVIVAL)) and 0 <= hazard.low < _EVEN_ODDS:
            constants.append(weight := others.pop(node))
            failure = Univariate(FAILURE, hazard)
            others[failure] = others.get(failure, 0.0) - weight
    constant = math.fsum(constants)
    others = {node: weight for node, weight in others.items() if weight}
    columns = {column: entry for column, entry in columns.items() if entry[0]}
    if not others:
        return SeparableSum(tables, constant, columns)
    if tables or columns:
        others = {SeparableSum(tables, 0.0, columns): 1.0, **others}
    if constant == 0 and list(others.values()) == [1.0]:
        return next(iter(others))
    return Affine(constant, others)


def total(nodes: Iterable[Node]) -> Node:
    return affine([], [(1.0, node) for node in nodes])


def applied(curve: Curve, node: Node) -> Node:
    if (value := constant_of(node)) is not None:
        return SeparableSum({}, float(curve.at(np.asarray(value))))
    if hazard := argument_of(node, COMPLEMENT):
        if curve is COMPLEMENT:
            return hazard
        if curve in (SURVIVAL, FAILURE):
            return Univariate(FAILURE if curve is SURVIVAL else SURVIVAL, hazard)
    return Univariate(curve, node)


def minus_log(node: Node) -> Node | None:
    """Return −log of the node, if that is defined. Certain failure is a very large hazard."""
    if hazard := argument_of(node, SURVIVAL):
        return hazard
    if (hazard := argument_of(node, FAILURE)) and hazard.low >= 0:
        return applied(COMPLEMENT, hazard)
    return affine([], [(-1.0, applied(LOG, node))]) if node.low > 0 else None


def with_arguments(node: Node, arguments: Sequence[Node]) -> Node:
    """Return the same operation on other arguments; a table, if they all lie in one group."""
    if isinstance(node, Affine):
        return affine([node.constant], zip(node.weights, arguments, strict=True))
    sums = [each for each in arguments if isinstance(each, SeparableSum) and not each.columns]
    groups = {group for each in sums for group in each.tables}
    if len(sums) == len(arguments) and len(groups) <= 1:
        values = node.at([np.asarray(sum(each.tables.values()) + each.constant) for each in sums])
        return SeparableSum({groups.pop(): values}) if groups else SeparableSum({}, float(values))
    if isinstance(node, Univariate):
        return applied(node.curve, arguments[0])
    return (
        NetworkHazard(node.diagram, arguments)
        if isinstance(node, NetworkHazard)
        else type(node)(arguments)
    )


@dataclass(frozen=True)
class Stripped:
    """A function as strictly monotone wrappers around an inner one, which orders points alike."""

    inner: Node
    wrappers: tuple[Node, ...] = ()
    """The outermost first."""

    @property
    def direction(self) -> int:
        return math.prod(wrapper.directions()[0] for wrapper in self.wrappers)

    def stripped(self) -> "Stripped":
        node, wrappers = self.inner, self.wrappers
        while len(node.arguments) == 1 and node.directions()[0]:
            if isinstance(node, NetworkHazard) or (
                isinstance(node, Univariate) and not node.curve.inverse
            ):
                break
            node, wrappers = node.arguments[0], (*wrappers, node)
        if isinstance(node, Affine) and node.constant:
            bare = Affine(0.0, dict(zip(node.arguments, node.weights, strict=True)))
            node, wrappers = bare, (*wrappers, Affine(node.constant, {bare: 1.0}))
        return Stripped(node, wrappers)

    def pieces(self, inner: float) -> list[float]:
        """Return numbers whose exact sum is the function, at this value of the inner one."""
        pieces = [inner]
        for wrapper in self.wrappers[::-1]:
            if isinstance(wrapper, Affine):
                pieces = [wrapper.constant, *(wrapper.weights[0] * piece for piece in pieces)]
                continue
            x = math.fsum(pieces)
            if argument_of(wrapper, SURVIVAL) and abs(x) < _EVEN_ODDS:
                pieces = [1.0, math.expm1(-x)]
            elif argument_of(wrapper, FAILURE) and x > _EVEN_ODDS:
                pieces = [1.0, -math.exp(-x)]
            else:
                pieces = [float(wrapper.at([np.asarray(x)]))]
        return pieces

    def hazard(self, inner: float) -> float | None:
        """Return −log of the function if it is exp(−hazard), even where that underflows."""
        if not self.wrappers or not argument_of(self.wrappers[0], SURVIVAL):
            return None
        hazard = math.fsum(Stripped(self.inner, self.wrappers[1:]).pieces(inner))
        return math.inf if hazard >= CERTAIN else hazard

    def inner_limits(self, lower: float, upper: float, error: float = 0.0) -> tuple[float, float]:
        """Return limits on the function as limits on the inner one, eased by their round-off.

        A limit that passes the function's range by no more than the share `error` may be met.
        """
        for wrapper in self.wrappers:
            high = wrapper.high + _ease(wrapper.high, error)
            if lower > high or upper < wrapper.low - _ease(wrapper.low, error):
                return math.inf, -math.inf
            ends = [
                _inverse(wrapper, min(lower, wrapper.high)) if lower > wrapper.low else None,
                _inverse(wrapper, max(upper, wrapper.low)) if upper < wrapper.high else None,
            ][:: wrapper.directions()[0]]
            lower = -math.inf if ends[0] is None else ends[0] - _ease(ends[0])
            upper = math.inf if ends[1] is None else ends[1] + _ease(ends[1])
        return lower, upper


def _ease(value: float, share: float = 0.0) -> float:
    return (EPSILON + share) * abs(value) if math.isfinite(value) else 0.0


def _inverse(wrapper: Node, value: float) -> float:
    if isinstance(wrapper, Affine):
        return (value - wrapper.constant) / wrapper.weights[0]
    assert isinstance(wrapper, Univariate) and wrapper.curve.inverse
    with np.errstate(all="ignore"):
        inner = float(wrapper.curve.inverse(np.float64(value)))
    return min(CERTAIN if inner == math.inf else inner, wrapper.arguments[0].high)
