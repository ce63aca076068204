"""Read a model's functions as outer functions of separable sums.

Whatever lies within one group is a table. Tables that are added are a sum; probabilities that are
multiplied are a sum of hazards; and a sum of products in which a probability occurs several times
is a network, which a decision diagram puts in a form that does not depend on how it was written.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cache, reduce

import numpy as np
from pyomo.core.expr import ProductExpression
from pyomo.core.expr.numvalue import polynomial_degree

from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.tolerances import FEASIBILITY, ROUNDING
from bimaint.solvers.base.types import Floats
from bimaint.solvers.form import double_double
from bimaint.solvers.form.decomposition import as_sum, factors_of
from bimaint.solvers.form.rows import Row
from bimaint.solvers.tabulated.nonseparable import curves
from bimaint.solvers.tabulated.nonseparable.algebra import (
    affine,
    applied,
    constant_of,
    minus_log,
    total,
)
from bimaint.solvers.tabulated.nonseparable.curves import CERTAIN, COMPLEMENT, SURVIVAL, Curve
from bimaint.solvers.tabulated.nonseparable.graph import ARITHMETIC, Graph, modules, reachable
from bimaint.solvers.tabulated.nonseparable.networks import is_same_event, network_hazard
from bimaint.solvers.tabulated.nonseparable.outer import (
    Conditional,
    Multiplication,
    Node,
    SeparableSum,
)
from bimaint.solvers.tabulated.options import Options
from bimaint.solvers.tabulated.precision import distance_from_ends, lost_digits
from bimaint.solvers.tabulated.products import product_behind

_NO_GROUP, _SEVERAL = -1, -2
_EXACT = 1.0, 0.0, 0.0, 0.0
"""Times a value, this gives the four rows of `evaluate`."""


class Reader:
    def __init__(self, graph: Graph, options: Options) -> None:
        self.graph, self.options = graph, options
        terms = [node for row in options.form.all_rows() for node in graph.terms_of(row)]
        self._group: list[int] = []
        self._base: list[int] = []
        """For each node, the one thing that it is a polynomial in; failing that, itself."""
        self._extend_groups()
        tops = reachable(terms, self._arguments_above_tables)
        self._tables: dict[int, Floats] = {}
        self._tabulate(n for n in tops if self._group[n] != _SEVERAL and n not in graph.constants)
        self.hazard, self.value = cache(self._hazard), cache(self._value)

    def function(self, row: Row) -> Node:
        """Read a row's body, or the product that it is the logarithm of. Raises `Declined`."""
        try:
            return self._function(row)
        except Declined as reason:
            raise Declined(f"{row.name} {reason}") from None
        except RecursionError:
            raise Declined(f"{row.name} is nested too deeply") from None

    def _function(self, row: Row) -> Node:
        graph, constants = self.graph, row.constants
        nodes = graph.terms_of(row)
        terms = [(term.weight, node) for term, node in zip(row.terms, nodes, strict=True)]
        if product := product_behind(row):
            constants = [product.offset]
            factors = (term.expression.args[0] for term in row.terms)
            terms = [
                (product.scale, graph.add(reduce(lambda *two: ProductExpression(two), factors)))
            ]
        elif len(terms) > 1 and any(self._group[node] == _SEVERAL for node in nodes):
            # The paths of a network may be among the terms, and belong together as written.
            whole = graph.add(row.expression)
            self._extend_groups()
            return self.value(whole)
        self._extend_groups()
        parts = [(1.0, self.linear(row.linear))]
        if len(terms) == 1 and (hazard := self.hazard(terms[0][1])):
            return affine(constants, [*parts, (terms[0][0], applied(SURVIVAL, hazard))])
        return affine(constants, [*parts, *((w, self.value(node)) for w, node in terms)])

    def linear(self, weights: Mapping[int, float]) -> SeparableSum:
        tables: dict[int, Floats] = {}
        columns, form = {}, self.options.form
        for column, weight in weights.items():
            if (group := self.options.group_of.get(column)) is None:
                columns[column] = weight, float(form.lower[column]), float(form.upper[column])
            else:
                tables[group] = tables.get(group, 0.0) + weight * self.options.values_of(column)
        return SeparableSum(tables, 0.0, columns)

    def linear_size(self, row: Row) -> float:
        """Return the most that the linear terms in tabulated columns can amount to."""
        form = self.options.form
        terms = [(a, c) for c, a in row.linear.items() if c in self.options.group_of]
        return float(sum(abs(a) * max(-form.lower[c], form.upper[c]) for a, c in terms))

    def cancellation(self, row: Row) -> float:
        """Bound the round-off of the polynomial terms, which may cancel in their decimals."""
        size = self.linear_size(row)
        for term, node in zip(row.terms, self.graph.terms_of(row), strict=True):
            if polynomial_degree(term.expression) is not None:
                value = self.value(node)
                size += abs(term.weight) * max(-value.low, value.high)
        return ROUNDING * size

    @np.errstate(all="ignore")
    def table_errors(self, row: Row) -> tuple[float, float]:
        """Bound the round-off that a probability has from its tables, as a share and an amount.

        It is linear in each of them, so the errors add up.
        """
        nodes = reachable(self.graph.terms_of(row), self._arguments_above_tables)
        tables = [self._tables[node] for node in nodes if node in self._tables]
        values = np.hstack([np.empty((4, 0)), *tables])
        shares = values[2] / distance_from_ends(values)
        share = float(shares[shares < FEASIBILITY].max(initial=0.0))
        return len(tables) * share, len(tables) * lost_digits(values)

    def _arguments_above_tables(self, node: int) -> tuple[int, ...]:
        return self.graph.arguments[node] if self._group[node] == _SEVERAL else ()

    def _extend_groups(self) -> None:
        graph = self.graph
        for node in range(len(self._group), len(graph.operation)):
            groups = {self._group[each] for each in graph.arguments[node]} - {_NO_GROUP}
            if node in graph.columns:
                groups = {self.options.group_of.get(graph.columns[node], _SEVERAL)}
            self._group.append(_SEVERAL if len(groups) > 1 else max(groups, default=_NO_GROUP))
            bases = {self._base[each] for each in self._varying(node)}
            is_polynomial = len(bases) == 1 and graph.operation[node] in ARITHMETIC
            self._base.append(bases.pop() if is_polynomial else node)

    def _varying(self, node: int) -> list[int]:
        return [each for each in self.graph.arguments[node] if each not in self.graph.constants]

    def _parts(self, node: int) -> list[int]:
        """Return the arguments through which the node is a polynomial in something smaller.

        Within a group that is so only if it is a polynomial in one thing, as 1 − R is in R.
        """
        if self._group[node] == _SEVERAL:
            return self._varying(node) if self.graph.operation[node] in ARITHMETIC else []
        return self._varying(node) if self._base[node] != node else []

    def _tabulate(self, nodes: Iterable[int]) -> None:
        new = [node for node in nodes if node not in self._tables]
        values = self.options.evaluate(list(map(self.graph.formula, new)))
        self._tables.update(zip(new, values, strict=True))

    def _table(self, node: int) -> Floats | None:
        if node in self.graph.constants:
            return np.outer(_EXACT, self.graph.constants[node])
        if node in self.graph.columns and self._group[node] != _SEVERAL:
            return np.outer(_EXACT, self.options.values_of(self.graph.columns[node]))
        if node not in self._tables and self._group[node] != _SEVERAL:
            # A network asks for the parts of all its tables, which are quicker done together.
            self._tabulate(reachable([node, *self._tables], self._parts))
        return self._tables.get(node)

    def _as_sum(self, node: int, values: Floats, constant: float = 0.0) -> SeparableSum:
        if not np.isfinite(values).all():
            raise Declined("is undefined for some values of its variables")
        group = self._group[node]
        return (
            SeparableSum({}, float(values[0]))
            if group == _NO_GROUP
            else SeparableSum({group: values}, constant)
        )

    def _logarithm(self, node: int, *, of_probability: bool) -> SeparableSum | None:
        """Return −log of a table that is positive, or that lies in 0..1."""
        if (table := self._table(node)) is None:
            return None
        with np.errstate(all="ignore"):
            hazards = 0.0 - double_double.log((table[0], table[1]))[0]
        if of_probability:
            hazards[(hazards >= -table[2]) & (hazards < 0)] = 0.0
        fits = hazards >= 0 if of_probability else np.isfinite(hazards)
        return self._as_sum(node, np.minimum(hazards, CERTAIN)) if fits.all() else None

    def _hazard(self, node: int) -> Node | None:
        """Return −log of the node, if it is sure to be a probability."""
        graph = self.graph
        if self._group[node] != _SEVERAL:
            return self._logarithm(node, of_probability=True)
        if graph.operation[node] == "prod":
            hazards = [self.hazard(factor) for factor in self._factors(node)]
            return total(filter(None, hazards)) if all(hazards) else None
        if (opposite := graph.complemented(node)) is not None and (hazard := self.hazard(opposite)):
            return applied(COMPLEMENT, hazard)
        if graph.operation[node] in ARITHMETIC:
            return None if self._is_mixture(node) else self._network(node)
        if node in graph.columns:
            return None
        if graph.operation[node] == "if":
            # The branches may be one event, written in two ways that each keep their digits.
            then, otherwise = map(self.hazard, graph.arguments[node][1:])
            if then and otherwise and is_same_event(then, otherwise):
                return then
        value = self._operation(node)
        return minus_log(value) if value.low >= 0 and value.high <= 1 else None

    def _is_mixture(self, node: int) -> bool:
        """Tell whether the node weighs products by their chances. They may share some factors."""
        graph = self.graph
        if graph.operation[node] != "sum":
            return False
        terms = as_sum(graph.expressions[node], graph.position).nonlinear
        is_long = any(len(factors_of(term)) > 2 for _, term in terms)
        return is_long and sum(abs(weight) for weight, _ in terms) <= 1 + FEASIBILITY

    def _network(self, root: int) -> Node | None:
        independent = modules([root], self._parts)
        operands: dict[int, Node | None] = {}

        def parts(node: int) -> list[int]:
            below = self._parts(node)
            if node != root and (not below or (node in independent and self.hazard(node))):
                operands[node] = self.hazard(node)
                return []
            return below

        polynomial = [node for node in reachable([root], parts) if node not in operands]
        hazards = {node: hazard for node, hazard in operands.items() if hazard}
        if len(hazards) < len(operands):
            return None
        return network_hazard(self.graph, polynomial, hazards)

    def _value(self, node: int) -> Node:
        graph = self.graph
        if (table := self._table(node)) is not None:
            # As a factor, what is left of 0.3 × 3 − 0.9 would decide between tied replies.
            table = np.where((np.abs(table[0]) <= table[2]) & np.isfinite(table[2]), 0.0, table)
            # Values next to 1 keep their distance from it, for a sum in which the 1 cancels.
            shift = float(self._group[node] >= 0 and 0.5 < table[0].mean() < 1 and table[1].any())
            return self._as_sum(node, (table[0] - shift) + table[1], shift)
        if node in graph.columns:
            return self.linear({graph.columns[node]: 1.0})
        if graph.operation[node] not in ARITHMETIC:
            return self._operation(node)
        operation, arguments = graph.operation[node], graph.arguments[node]
        if operation == "neg":
            return affine([], [(-1.0, self.value(arguments[0]))])
        # A weight stays a weight, even if it could be a probability.
        is_multiple = operation == "prod" and len(self._varying(node)) == 1
        if not is_multiple and (hazard := self.hazard(node)):
            return applied(SURVIVAL, hazard)
        if operation == "prod":
            return self._product(self._factors(node))
        return total(map(self.value, arguments))

    def _factors(self, node: int) -> list[int]:
        factors, stack = [], list(self.graph.arguments[node][::-1])
        while stack:
            part = stack.pop()
            if self.graph.operation[part] == "prod" and self._group[part] == _SEVERAL:
                stack += self.graph.arguments[part][::-1]
            else:
                factors.append(part)
        return factors

    def _product(self, factors: list[int]) -> Node:
        scale, logarithms, others = 1.0, [], []
        for factor in factors:
            if self._group[factor] == _NO_GROUP:
                scale *= constant_of(self.value(factor)) or 0.0
            else:
                others.append(factor)
        hazards = {factor: hazard for factor in others if (hazard := self.hazard(factor))}
        if all(hazard.high < CERTAIN for hazard in hazards.values()):
            positive = {f: self._logarithm(f, of_probability=False) for f in others}
            hazards = {f: hazard for f, hazard in positive.items() if hazard} | hazards
        if sum(factor in hazards for factor in others) > 1:
            logarithms = [applied(SURVIVAL, total(hazards[f] for f in others if f in hazards))]
            others = [factor for factor in others if factor not in hazards]
        return affine([], [(scale, reduce(_times, [*logarithms, *map(self.value, others)]))])

    def _operation(self, node: int) -> Node:
        operation = self.graph.operation[node]
        x, *rest = map(self.value, self.graph.arguments[node])
        if operation == "div":
            if divisor := constant_of(rest[0]):
                return affine([], [(1 / divisor, x)])
            return _times(x, _along(curves.power(-1.0), rest[0]))
        if operation == "exp":
            return applied(SURVIVAL, affine([], [(-1.0, x)]))
        if operation in ("log", "log10") and (hazard := minus_log(x)) and hazard.high < CERTAIN:
            return affine([], [(-1.0 if operation == "log" else -1 / math.log(10), hazard)])
        if operation in ("sqrt", "abs"):
            return _along(curves.ABS if operation == "abs" else curves.power(0.5), x)
        if operation == "pow" and (exponent := constant_of(rest[0])):
            return x if exponent == 1 else _along(curves.power(exponent), x)
        if operation == "pow" and (base := constant_of(x)) and base > 0:
            return applied(SURVIVAL, affine([], [(-math.log(base), rest[0])]))
        if operation == "if":
            return Conditional([x, *rest])
        if operation in ("<=", "<"):
            excess = affine([], [(1.0, rest[0]), (-1.0, x)])
            # Only a sum of whole numbers falls on the same side of a tie as the model's own does.
            if isinstance(excess, SeparableSum) and not any(
                np.any(t % 1) for t in excess.tables.values()
            ):
                if operation == "<=":
                    return applied(curves.STEP, excess)
                return affine([1.0], [(-1.0, applied(curves.STEP, affine([], [(-1.0, excess)])))])
        raise Declined(f"applies {operation} to more variables than can be tabulated")


def _times(x: Node, y: Node) -> Node:
    for one, other in ((x, y), (y, x)):
        if (weight := constant_of(one)) is not None:
            return affine([], [(weight, other)])
    return Multiplication([x, y])


def _along(curve: Curve, x: Node) -> Node:
    if not curve.defined(x.low, x.high):
        raise Declined("may be undefined for some values of its variables")
    return applied(curve, x)
