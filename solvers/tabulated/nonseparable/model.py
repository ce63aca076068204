"""A problem's objectives and rows as outer functions, over groups that can be merged."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bimaint.solvers.base.common_unit import integer_scale
from bimaint.solvers.base.rounding import EPSILON, ceil_within, floor_within, may_tie
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import ROUNDING, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.tabulated.groups import MAX_GROUP_ENTRIES, Group
from bimaint.solvers.tabulated.nonseparable.algebra import Stripped, with_arguments
from bimaint.solvers.tabulated.nonseparable.criteria import Criteria, OuterGoal, OuterRow
from bimaint.solvers.tabulated.nonseparable.graph import Graph
from bimaint.solvers.tabulated.nonseparable.merging import merge
from bimaint.solvers.tabulated.nonseparable.outer import (
    Affine,
    Node,
    SeparableSum,
    propagate,
    sums_in,
)
from bimaint.solvers.tabulated.nonseparable.reading import Reader
from bimaint.solvers.tabulated.options import NothingFits, Options
from bimaint.solvers.tabulated.precision import limit_error
from bimaint.solvers.tabulated.products import product_behind

_MAX_FAILURES = 3
"""After this many sets have grown too large, the rest are not tried."""


class OuterModel:
    def __init__(self, graph: Graph, options: Options, run: Run) -> None:
        """Raises `Declined` for what an outer function cannot hold."""
        self.options, self.run = options, run
        self.groups = dict(enumerate(options.groups))
        self._reader = Reader(graph, options)
        self.goals = list(map(self._goal, options.form.objectives))
        self.rows = list(map(self._row, options.rows))

    @property
    def roots(self) -> list[Node]:
        return [*(goal.form.inner for goal in self.goals), *(row.inner for row in self.rows)]

    def merge(self, sets: Sequence[Sequence[int]], most: int) -> list[Sequence[int]]:
        """Merge each of these disjoint sets of groups. Returns those that grew past `most`."""
        if not sets:
            return []
        uses = Criteria(self.goals, self.rows, sets, self.options.form, self.run.pessimistic)
        failed: list[Sequence[int]] = []
        moves: dict[int, tuple[int, Indices]] = {}
        for number, groups in enumerate(sets):
            parts = [self.groups[group] for group in groups]
            columns = [column for part in parts for column in part.columns]
            longest = min(most, MAX_GROUP_ENTRIES // len(columns))
            taken = None
            if len(failed) < _MAX_FAILURES:
                taken = merge(
                    self._sizes(groups), uses.of_set(number, parts[0].level), longest, self.run
                )
            if taken is None:
                failed.append(groups)
                continue
            if not len(taken[0]):
                raise NothingFits
            moves |= {group: (min(groups), own) for group, own in zip(groups, taken, strict=True)}
            values = [self.groups.pop(group).options[moves[group][1]] for group in groups]
            self.groups[min(groups)] = Group(parts[0].level, columns, np.hstack(values))
        self._regroup(moves)
        return failed

    def tabulated(self) -> Options:
        """Tabulate the form's own terms on the present groups, and number these as there."""
        numbers = sorted(self.groups)
        self.options = Options(self.options.form, [self.groups[number] for number in numbers])
        kept = self.options.allowed
        self._regroup(
            {
                old: (new, np.flatnonzero(kept[new]) if new in kept else np.arange(size))
                for new, (old, size) in enumerate(zip(numbers, self._sizes(numbers), strict=True))
            }
        )
        remaining = set(self.options.rows)
        self.groups = dict(enumerate(self.options.groups))
        self.rows = [row for row in self.rows if row.source in remaining]
        return self.options

    def _regroup(self, moves: dict[int, tuple[int, Indices]]) -> None:
        """`moves` gives a group's new number, and its option in each of the new group's."""

        def moved(node: SeparableSum) -> Node:
            tables: dict[int, Floats] = {}
            for group, table in node.tables.items():
                new, values = (
                    (moves[group][0], table[moves[group][1]]) if group in moves else (group, table)
                )
                if new in tables:
                    # As a factor, what is left of 0.1 × 3 − 0.3 would decide between tied replies.
                    cancel = may_tie(values, -tables[new], ROUNDING * np.abs(values))
                    values = np.where(cancel & np.isfinite(values), 0.0, tables[new] + values)
                tables[new] = values
            return SeparableSum(tables, node.constant, node.columns)

        known: dict[Node, Node] = {node: moved(node) for node in sums_in(self.roots)}
        rebuilt = partial(propagate, known=known, rule=with_arguments)
        self.goals = [
            replace(goal, form=Stripped(rebuilt(goal.form.inner), goal.form.wrappers).stripped())
            for goal in self.goals
        ]
        self.rows = [replace(row, inner=rebuilt(row.inner)).stripped() for row in self.rows]

    def _sizes(self, groups: Sequence[int]) -> list[int]:
        return [len(self.groups[group].options) for group in groups]

    def _goal(self, objective: Objective) -> OuterGoal:
        if (integral := self._in_integers(objective)) is not None:
            inner, scale = integral
            form = Stripped(inner, (Affine(objective.constant, {inner: 1 / scale}),))
            return OuterGoal(objective, form)
        form = Stripped(self._reader.function(objective)).stripped()
        error = 0.0
        if all(isinstance(wrapper, Affine) for wrapper in form.wrappers):
            slope = math.fsum(form.pieces(1.0) + [-piece for piece in form.pieces(0.0)])
            error = self._reader.cancellation(objective) / abs(slope)
        return OuterGoal(objective, form, error, self._reader.table_errors(objective)[1])

    def _row(self, row: Row) -> OuterRow:
        given = product.row if (product := product_behind(row)) else row
        below, above = limit_error(given, given.lower), limit_error(given, given.upper)
        if (integral := self._in_integers(row)) is not None:
            inner, scale = integral
            lower = (row.lower - row.constant - below) * scale
            upper = (row.upper - row.constant + above) * scale
            lower = ceil_within(lower, EPSILON * abs(lower))
            upper = floor_within(upper, EPSILON * abs(upper))
            return OuterRow(row, inner, lower, upper, is_integral=True)
        function, (share, error) = self._reader.function(row), self._reader.table_errors(row)
        if not product:
            error += self._reader.cancellation(row)
        lower, upper = given.lower - below - error, given.upper + above + error
        return OuterRow(row, function, lower, upper).stripped(share)

    def _in_integers(self, row: Row) -> tuple[SeparableSum, float] | None:
        """Return a linear row's terms in their common unit, and the factor for that."""
        weights = row.linear
        if row.terms or not all(column in self.options.group_of for column in weights):
            return None
        scale: float | None = 1.0
        size = self._reader.linear_size(row)
        if any(weight % 1 for weight in weights.values()) or size > 1 / SUM_NOISE:
            scale = integer_scale(np.array(list(weights.values())), size)
        if scale is None:
            return None
        return self._reader.linear({c: round(w * scale) for c, w in weights.items()}), scale
