"""From a form to tables: group its columns, and merge the groups that belong together."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from bimaint.graphs import DisjointSets
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.problem import cached_on_argument
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.evaluation import UnknownOperation
from bimaint.solvers.form.model import Form
from bimaint.solvers.tabulated.allowances import Allowance, without_allowances
from bimaint.solvers.tabulated.groups import Domains, Partition
from bimaint.solvers.tabulated.implied_integers import counted_in_steps, implied_integers
from bimaint.solvers.tabulated.options import NothingFits, Options, tying_rows
from bimaint.solvers.tabulated.products import NoLogarithm, product_behind, with_logarithms
from bimaint.solvers.tabulated.tables import Tables

if TYPE_CHECKING:
    from bimaint.solvers.tabulated.nonseparable.model import OuterModel

T = TypeVar("T")

_FEW_ROWS = 4
"""A knapsack problem with more rows than this is one for a MILP solver."""
_PLAIN_OPTIONS = 100_000
"""Large terms are tabulated as they stand while they have no more options than this together."""
_LARGE_GROUP = 2000
_FEW_OPTIONS = 16
"""A group with more is searched for dominated ones."""
_LONG_LIST = 200
_MAX_TIED_OPTIONS, _MAX_TIED_REPLIES = 5000, 200_000


class Tabulation:
    """The steps that all tabulated methods share. Each may raise `Declined` or `NothingFits`."""

    def __init__(self, given: Form, *, logarithms: bool) -> None:
        _check_nonlinear_terms(given)
        reduction = without_allowances(given)
        steps = implied_integers(reduction.form)
        reduction = reduction.then(lambda form: counted_in_steps(form, steps))
        self.objective, self.postsolve = given.objective, reduction.postsolve
        """The leader's objective as it was given, and the way back to the given form's points."""
        self.form = form = with_logarithms(reduction.form) if logarithms else reduction.form
        self.joined = [term.formula.columns for row in form.all_rows() for term in row.terms]
        self.domains = Domains(form, set(steps).union(*self.joined))
        self.plain = Partition(self.domains, self.joined)
        """The groups in which each term is one table."""
        for column in self.domains.untabulated:
            if form.level[column]:
                name = form.symbols[column].name
                raise Declined(f"the follower's {name} is not an integer of small range")

    @cached_property
    def options(self) -> Options:
        """The options of the `plain` groups."""
        return Options(self.form, self.plain.groups())

    def tables(self, run: Run, *, linear: bool, separable: bool) -> Tables:
        """Return tables whose groups each belong to one level.

        Unless `linear`, what a MILP solver does better is declined. Unless `separable`, the
        tables may come with outer functions.
        """
        plain = self.plain
        mixed = plain.mixed()
        if mixed and separable:
            names = [self.form.symbols[column].name for column in (mixed[0], mixed[-1])]
            raise Declined(f"a term mixes {names[0]} with {names[1]}, which another level decides")
        if mixed or _is_heavy(plain):
            try:
                return self._decomposed(run, separable)
            except Declined as reason:
                if mixed or plain.too_large() or isinstance(reason, NoLogarithm):
                    raise
        is_linear = not any(t.formula.columns for row in self.form.all_rows() for t in row.terms)
        if is_linear and not linear and not self._has_few_rows():
            raise Declined("the model is linear, and no knapsack of a few rows")
        return Tables(self, self._tied(run, separable) or self.options)

    def mixed_tables(self) -> Tables:
        """Return tables in which each term is one group, even if it holds columns of two levels."""
        symbols = self.form.symbols
        if not self.plain.mixed():
            raise Declined("no term mixes the leader's variables with a follower's")
        if others := self.domains.untabulated:
            raise Declined(f"{symbols[others[0]].name} is not an integer of small range")
        for row in self.form.rows:
            if isinstance(row, Allowance):
                raise Declined(f"the leader sets the limit of {row.name} freely")
        for columns in self.plain.members:
            if len({self.domains.level[column] for column in columns} - {0}) > 1:
                raise Declined(f"a term mixes {symbols[columns[-1]].name} with another follower's")
        return Tables(self, self.options)

    def outer_model(self, run: Run) -> "OuterModel":
        """Return the problem over groups as small as its expressions allow."""
        from bimaint.solvers.tabulated.nonseparable.graph import (
            Graph,
            component_tables,
            small_tables,
        )
        from bimaint.solvers.tabulated.nonseparable.model import OuterModel

        graph, large = Graph(self.form.symbols), _in_large_groups(self.plain)

        def partition(tables: Callable[..., list[list[int]]]) -> Partition:
            joined = []
            for row in self.form.all_rows():
                own = [term.formula.columns for term in row.terms]
                if not any(columns and columns[0] in large for columns in own):
                    joined += own
                elif product_behind(row):  # Its factors' logarithms add, whatever they share.
                    for factor in graph.terms_of(row):
                        joined += tables(graph, [factor], self.domains)
                else:
                    joined += tables(graph, graph.terms_of(row), self.domains)
            return Partition(self.domains, joined)

        coarse = partition(small_tables)
        if _is_heavy(coarse):
            with suppress(Declined):
                fine = partition(partial(component_tables, apart=_in_large_groups(coarse)))
                return OuterModel(graph, Options(self.form, fine.groups()), run)
        return OuterModel(graph, Options(self.form, coarse.groups()), run)

    def _decomposed(self, run: Run, separable: bool) -> Tables:
        from bimaint.solvers.tabulated.nonseparable.reduction import merge_tied, reduce_modules

        outer = self.outer_model(run)
        most = _MAX_TIED_REPLIES if separable else 4 * _MAX_TIED_OPTIONS
        merge_tied(outer, most, _block_rows(outer.options) or tying_rows(outer.options))
        outer.merge([[n] for n, g in outer.groups.items() if len(g.options) > _FEW_OPTIONS], most)
        reduce_modules(outer, entirely=separable)
        # A module's missions or scenarios may now add up to one table, by which more is dominated.
        outer.merge([[n] for n, g in outer.groups.items() if len(g.options) > _LONG_LIST], most)
        options = outer.tabulated()
        others = [r for r in (*self.form.objectives, *options.rows) if not options.is_separable(r)]
        if not separable:
            return Tables(self, options, outer if others or self.form.followers else None)
        if others:
            raise Declined(f"{others[0].name} is no sum over tables of a manageable size")
        lists = [group for group in options.groups if len(group.options) > _LARGE_GROUP]
        if len(options.groups) <= len(self.form.objectives) and lists:
            raise Declined("each level is one long list of plans, which are better paired")
        return Tables(self, options)

    def _has_few_rows(self) -> bool:
        return not self.domains.untabulated and len(self.options.rows) <= _FEW_ROWS

    def _tied(self, run: Run, for_replies: bool) -> Options | None:
        """Merge the groups that small rows tie together, where that pays."""
        options = self.options
        if not for_replies and self._has_few_rows():
            return None
        blocks = _block_rows(options)
        rows = blocks or tying_rows(options)
        is_wanted = for_replies or bool(blocks)
        leaves_many = self.domains.untabulated or len(options.rows) - len(rows) >= _FEW_ROWS
        if not rows or (leaves_many and not is_wanted):
            return None
        from bimaint.solvers.tabulated.nonseparable.graph import Graph
        from bimaint.solvers.tabulated.nonseparable.model import OuterModel
        from bimaint.solvers.tabulated.nonseparable.reduction import merge_tied

        try:
            outer = OuterModel(Graph(self.form.symbols), options, run)
        except Declined:
            return None
        merge_tied(outer, _MAX_TIED_REPLIES if for_replies else _MAX_TIED_OPTIONS, rows)
        merged = outer.tabulated()
        return merged if is_wanted or len(merged.rows) <= _FEW_ROWS else None


def _is_heavy(partition: Partition) -> bool:
    return sum(size for size in partition.sizes if size > _LARGE_GROUP) > _PLAIN_OPTIONS


def _in_large_groups(partition: Partition) -> set[int]:
    """Return the columns of the groups that have many options, or that mix levels."""
    level = partition.domains.level
    return {
        column
        for columns, size in zip(partition.members, partition.sizes, strict=True)
        if size > _LARGE_GROUP or level[columns[0]] != level[columns[-1]]
        for column in columns
    }


def _block_rows(options: Options) -> list[list[int]]:
    """Return the nonlinear tying rows, unless all tying rows leave a knapsack of a few rows.

    Such a row belongs to one block, like a vehicle. Its linear relaxation is weak, so it is better
    settled in the block's list of plans, even if the linear rows then go to a MILP solver.
    """
    if options.form.followers or not (blocks := tying_rows(options, nonlinear=True)):
        return []
    rows, count = tying_rows(options), len(options.groups)
    largest = max(map(len, DisjointSets(count, rows).sets(range(count))))
    return [] if len(options.rows) - len(rows) < _FEW_ROWS and 2 * largest <= count else blocks


def with_tabulation(form: Form, use: Callable[[Tabulation], T]) -> T | None:
    """Return what `use` makes of the form, or None if the tables show that it has no solution."""
    try:
        try:
            return use(tabulation_of(form))
        except NoLogarithm as reason:
            try:
                return use(Tabulation(form, logarithms=False))
            except Declined as second:
                raise Declined(f"{reason}, and {second}") from None
    except NothingFits:
        return None


@cached_on_argument
def tabulation_of(form: Form) -> Tabulation:
    try:
        return Tabulation(form, logarithms=True)
    except UnknownOperation as operation:
        raise Declined(f"the model uses {operation}, which cannot be tabulated") from None


def _check_nonlinear_terms(form: Form) -> None:
    unfit = set(np.flatnonzero(~form.integer | np.isinf(form.upper - form.lower)).tolist())
    if not unfit:
        return
    for row in form.all_rows():
        for column in (column for term in row.terms for column in term.columns):
            if column in unfit:
                fault = "unbounded" if form.integer[column] else "not an integer"
                name = form.symbols[column].name
                raise Declined(f"{name} is {fault} and enters {row.name} nonlinearly")
