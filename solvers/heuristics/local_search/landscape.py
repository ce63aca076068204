"""What the leader's objective and rows come to at a point, and how moves would change them.

The columns that stand in a nonlinear term, or that a follower sees, are *searched*. They fall into
blocks, such as a subsystem's actions or a week's outages, whose effects add up: exactly between
terms and between followers, and in the logarithm between the factors of a long product. Within
any other long formula they add up roughly, and the search then combines fewer moves at a time.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from bimaint.graphs import DisjointSets
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.form.decomposition import factors_of
from bimaint.solvers.form.evaluation import Formula, UnknownOperation, execute, formula_of
from bimaint.solvers.form.model import Form, Matrix
from bimaint.solvers.form.rough_values import rough_values
from bimaint.solvers.heuristics.oracle import Oracle
from bimaint.solvers.heuristics.oracle.followers import Unsettled
from bimaint.solvers.heuristics.oracle.solver import PartSolver

_SHORT_PRODUCT = 16
"""A product of no more columns stays whole."""
_LONG_FORMULA, _LARGEST_BLOCK = 48, 400
_LEAST_FACTOR, _LEAST_PRODUCT = 1e-6, 1e-4
"""They give a slope to a product that is 0, as where a subsystem has no working component."""


class Rank(NamedTuple):
    """Less is better."""

    violation: float
    cost: float
    zero_factors: int


@dataclass(frozen=True)
class State:
    point: Point
    factors: Floats
    slopes: Floats
    """Of each factor's row, in that factor or in its logarithm."""
    activity: Floats
    excess: Floats
    """Above 0 where a row passes its upper limit, and below 0 where it misses its lower."""
    rank: Rank


class FollowerGroup:
    """Followers that the oracle solves together, with the leader's columns that report on them."""

    def __init__(self, oracle: Oracle, solver: PartSolver) -> None:
        self._oracle, self.solver = oracle, solver
        self.seen, self.columns = solver.part.chosen, solver.part.columns[~solver.part.is_chosen]

    def put_reply(self, point: Point) -> bool:
        """Write its columns into the point, or NaN if no reply suits the leader's rows."""
        point[self.columns] = np.nan
        with suppress(Unsettled):
            if found := self._oracle.reply(self.solver, point):
                point[self.solver.part.columns] = found.point
                return True
        return False


class Landscape:
    def __init__(self, form: Form, run: Run) -> None:
        """Raises `Declined` if the model cannot be evaluated on arrays."""
        if form.complementarities:
            raise Declined("a move would not keep a Complementarity")
        self.groups: list[FollowerGroup] = []
        if form.leader_ignores_replies:  # Any reply shows that there is a best one.
            form = form.high_point_relaxation()
        else:
            self.groups = _groups(form, run)
        is_filled = np.zeros(len(form.symbols), dtype=bool)
        for group in self.groups:
            is_filled[group.columns] = True
        rows = [row for row in form.rows_of(0) if not is_filled[row.columns].any()]
        self.form = form = replace(form, rows=[form.objective, *rows])
        """Its rows are the objective, and those that the oracle does not see to."""
        self._read_terms(run)
        of_groups = [[*group.seen, *group.columns] for group in self.groups]
        links = [formula.columns for formula in self._formulas] + of_groups
        self._link_of = np.repeat(np.arange(len(links)), list(map(len, links)))
        self._linked = np.array([column for link in links for column in link], dtype=np.intp)

        self.is_free = ~np.isin(np.arange(len(form.symbols)), self._linked)
        """The columns that stand only in linear terms of the leader."""
        joined = DisjointSets(len(form.symbols), of_groups)
        for formula in self._formulas:
            _join(formula, joined)
        self.blocks = [
            np.array(columns[first : first + _LARGEST_BLOCK])
            for columns in joined.sets(np.flatnonzero(~self.is_free & ~is_filled).tolist())
            for first in range(0, len(columns), _LARGEST_BLOCK)
        ]
        sizes = np.maximum(1.0, np.abs(np.nan_to_num(form.row_limits, posinf=0, neginf=0)).max(0))
        is_real = [form.units.is_continuous(row.columns) for row in form.rows]
        self.tolerance = sizes * np.where(is_real, SOLVER_FEASIBILITY, SUM_NOISE)

    @np.errstate(all="ignore")
    def state_at(self, point: Point, near: State | None = None) -> State | None:
        """Evaluate what differs from `near`. None if a reply or a value is missing."""
        form, point = self.form, point.copy()
        factors = np.empty(len(self._formulas)) if near is None else near.factors.copy()
        if not all(group.put_reply(point) for group in self.groups):
            return None
        changed = range(len(factors)) if near is None else self._touched(point != near.point)[0]
        for number in changed:
            formula = self._formulas[number]
            factors[number] = rough_values(formula, list(point[formula.columns]))
        products = np.ones(len(self._weights))
        np.multiply.at(products, self._term_of, factors)
        rows, columns, values = form.matrix
        activity = np.bincount(
            np.r_[rows, self._row_of],
            np.r_[values * point[columns], self._weights * products],
            len(form.rows),
        ).astype(float)
        if not np.isfinite(activity).all():
            return None
        excess = activity - np.clip(activity, *form.row_limits)
        excess[np.abs(excess) <= self.tolerance] = 0.0
        products[np.abs(products) < _LEAST_PRODUCT] = _LEAST_PRODUCT
        slopes = self._weights[self._term_of] * np.where(self._in_logs, products[self._term_of], 1)
        zeros = np.count_nonzero(self._in_logs & (factors == 0))
        rank = Rank(np.abs(excess).sum(), form.objective.sense * activity[0], int(zeros))
        return State(point, factors, slopes, activity, excess, rank)

    def put_replies(self, trials: Floats, state: State) -> Iterator[None]:
        """Let the followers reply where they see a change, and yield after each. NaN marks none."""
        for group in self._touched((trials != state.point).any(axis=0))[1]:
            for number in np.flatnonzero((trials[:, group.seen] != state.point[group.seen]).any(1)):
                group.put_reply(trials[number])
                yield

    @np.errstate(all="ignore")
    def effects(self, trials: Floats, state: State) -> tuple[Matrix, Mask]:
        """Return how each trial changes each row, and which trials have a value at all."""
        is_changed = (trials != state.point).any(axis=0)
        rows, columns, values = (
            part[is_changed[self.form.matrix.columns]] for part in self.form.matrix
        )
        changes = [(trials[:, columns] - state.point[columns]) * values]
        touched = self._touched(is_changed)[0]
        for number in touched:
            formula, old = self._formulas[number], state.factors[number]
            new = rough_values(formula, [trials[:, column] for column in formula.columns])
            if self._in_logs[number]:
                new, old = (np.log(np.maximum(np.abs(x), _LEAST_FACTOR)) for x in (new, old))
            changes.append(state.slopes[number] * (new - old)[:, None])
        rows, slots = np.unique(
            np.r_[rows, self._row_of[self._term_of[touched]]], return_inverse=True
        )
        table = np.zeros((len(rows), len(trials)))
        np.add.at(table, slots, np.hstack(changes).T)
        is_defined = np.isfinite(table.sum(axis=0) + trials.sum(axis=1))
        slots, moves = np.nonzero(table := table[:, is_defined])
        return Matrix(rows[slots], moves, table[slots, moves]), is_defined

    def _read_terms(self, run: Run) -> None:
        terms = [(number, term) for number, row in enumerate(self.form.rows) for term in row.terms]
        self._formulas: list[Formula] = []
        counts = []
        for _, term in terms:
            factors = factors_of(term.expression)
            if len(factors) < 3 or len(term.columns) <= _SHORT_PRODUCT:
                factors = [term.expression]
            counts.append(len(factors))
            for factor in factors:
                run.check()
                try:
                    self._formulas.append(formula_of(factor, self.form.symbols))
                except UnknownOperation as fault:
                    raise Declined(f"{fault} cannot be evaluated on arrays") from None
        self._row_of = np.array([number for number, _ in terms], dtype=np.intp)
        self._weights = np.array([term.weight for _, term in terms])
        self._term_of = np.repeat(np.arange(len(terms)), counts)
        self._in_logs = np.array(counts)[self._term_of] > 1

    def _touched(self, is_changed: Mask) -> tuple[Indices, list[FollowerGroup]]:
        """Return the factors and the groups of followers that hold a changed column."""
        links, count = np.unique(self._link_of[is_changed[self._linked]]), len(self._formulas)
        return links[links < count], [self.groups[link - count] for link in links[links >= count]]


def _join(formula: Formula, joined: DisjointSets) -> None:
    """Put its columns into one block; or, if they are many, those of each of its small parts."""

    def held(_: str, *parts: set[int] | None) -> set[int] | None:
        columns = set().union(*filter(None, parts))
        if None in parts or len(columns) > _SHORT_PRODUCT:
            return None
        joined.join(list(columns))
        return columns

    if len(formula.columns) <= _LONG_FORMULA:
        joined.join(formula.columns)
    else:
        leaves: list[set[int] | None] = [{column} for column in formula.columns]
        execute(formula.steps, repeat(set()), leaves, held)


def _groups(form: Form, run: Run) -> list[FollowerGroup]:
    is_searched = form.integer.copy()
    for row in form.objective, *form.rows_of(0):
        is_searched[[column for term in row.terms for column in term.columns]] = True
    oracle = Oracle(form, run, is_searched)
    return [
        FollowerGroup(oracle, solver) for solver in oracle.solvers if solver.part.form.followers
    ]
