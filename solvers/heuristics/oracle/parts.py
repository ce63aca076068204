"""Split a form into parts that have only the chosen columns in common."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from bimaint.graphs import DisjointSets
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.types import Floats, Indices, Mask, Numbers
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Objective, Row

_OVERHEAD = 600
_MOST_STACKED = 2000
"""Columns of like followers in one part: the simplex method takes more than linear time."""
_AnyRow = TypeVar("_AnyRow", bound=Row)


@dataclass(eq=False)
class Part:
    """Some followers, with the leader's columns, rows and costs that belong to them."""

    form: Form
    """Its leader minimises."""
    columns: Indices
    """Where its columns stand in the whole form."""
    is_chosen: Mask
    outputs: dict[int, Row] = field(default_factory=dict)
    """Its terms of the rows that it shares with other parts, by their numbers."""

    @property
    def chosen(self) -> Indices:
        """The columns of the whole form on which it depends."""
        return self.columns[self.is_chosen]

    @cached_property
    def size(self) -> int:
        """The work of a warm linear program of its size, in about microseconds."""
        nonzeros = sum(len(row.columns) for row in self.form.all_rows())
        return _OVERHEAD + nonzeros * (2 + len(self.columns) // _MOST_STACKED) // 4

    def points(self, patterns: Numbers) -> Floats:
        """Return its points with these values of the chosen columns, and 0 elsewhere."""
        points = np.zeros((*patterns.shape[:-1], len(self.columns)))
        points[..., self.is_chosen] = patterns
        return points


def linking_columns(form: Form, *, pessimistic: bool) -> Mask:
    """Tell which of the leader's columns must have values before the followers are solved.

    A pessimist names all values beforehand, which matters where one multiplies a reply.
    """
    held = [row.columns for row in form.all_rows() if row.level]
    if pessimistic:
        terms = (term.columns for row in form.all_rows() for term in row.terms)
        held += [columns for columns in terms if form.level[columns].any()]
    linking = np.zeros(len(form.symbols), dtype=bool)
    linking[[column for columns in held for column in columns]] = True
    linking &= form.level == 0
    return linking


def cost_of(form: Form) -> Objective:
    """Return the leader's objective, negated if it maximises."""
    return form.objective.times(form.objective.sense).with_same_body(sense=1)


def among(symbols: Symbols, row: _AnyRow) -> _AnyRow:
    """Return a copy of the row for other symbols, which include those that it holds."""
    position = symbols.position
    return replace(
        row,
        symbols=symbols,
        linear={position[id(row.symbols[column])]: a for column, a in row.linear.items()},
        terms=[term.moved(symbols) for term in row.terms],
        price=None if row.price is None else position[id(row.symbols[row.price])],
    )


def split(form: Form, chosen: Mask, most: int, shared: Sequence[Row] = ()) -> list[Part]:
    """Return the rest, which has the chosen columns and what holds no other, and then the parts.

    Followers that see the same columns are solved together.

    Args:
        most: if there are more parts, neighbours are merged.
        shared: rows that are not the form's. Each part gets its own terms of them as `outputs`.
    """
    goals = [cost_of(form), *shared]
    owner = _owners(form, chosen, most, goals)

    def owner_of(columns: Iterable[int]) -> int:
        return max((owner[column] for column in columns), default=0)

    pieces: dict[int, dict[int, Row]] = defaultdict(dict)
    for number, goal in enumerate(goals):
        divided: dict[int, Row] = defaultdict(lambda: Row(form.symbols))
        divided[0].constants = goal.constants
        for column, value in goal.linear.items():
            divided[owner[column]].linear[column] = value
        for term in goal.terms:
            divided[owner_of(term.columns)].terms.append(term)
        for part, piece in divided.items():
            pieces[part][number] = piece
    rows = defaultdict(list)
    columns: dict[int, list[int]] = defaultdict(list, {0: []})
    for row in form.rows:
        own = form.columns_of(row.level)[:1].tolist() if row.level else []
        # The rows of a follower with nothing to decide only limit the others.
        rows[owner_of(own or row.columns)].append(row if own else row.with_same_body(level=0))
    for column, part in enumerate(owner):
        columns[part].append(column)
    return [_part(form, chosen, columns[n], rows[n], pieces[n]) for n in sorted(columns)]


def _owners(form: Form, chosen: Mask, most: int, goals: list[Row]) -> list[int]:
    """Number the parts from 1, and return each column's. The chosen ones have 0."""
    links = [term.columns for goal in goals for term in goal.terms]
    links += [row.columns for row in form.rows_of(0)]
    for level in form.followers:
        rows = form.rows_of(level)
        links.append([c for row in (form.objectives[level], *rows) for c in row.columns])
        links[-1] += [row.price for row in rows if row.price is not None]
        links[-1] += form.columns_of(level).tolist()
    is_chosen = chosen.tolist()
    own = [[column for column in link if not is_chosen[column]] for link in links]
    sets, seen = DisjointSets(len(chosen), own), defaultdict[int, set[int]](set)
    for link, columns in zip(links, own, strict=True):
        if columns:
            seen[sets.root(columns[0])].update(c for c in link if is_chosen[c])
    alike: dict[object, list[int]] = defaultdict(list)
    stacked = defaultdict[object, int](int)
    for columns in sets.sets(np.flatnonzero(~chosen).tolist()):
        key = frozenset(seen[sets.root(columns[0])])
        alike[key, stacked[key] // _MOST_STACKED] += columns
        stacked[key] += len(columns)
    owner = np.zeros(len(chosen), dtype=np.intp)
    for number, columns in enumerate(alike.values()):
        owner[columns] = 1 + number * min(most, len(alike)) // len(alike)
    return list(owner.tolist())


def _part(
    form: Form, chosen: Mask, own: list[int], rows: list[Row], pieces: dict[int, Row]
) -> Part:
    cost = pieces.pop(0, Row(form.symbols))
    levels = sorted(set(form.level[own].tolist()).difference([0, -1]))
    objectives = [Objective(form.symbols, cost.constants, cost.linear, cost.terms)]
    objectives += [form.objectives[level] for level in levels]
    held = (row.columns for row in (*objectives, *rows, *pieces.values()))
    kept = np.array(sorted(set(own).union(*held)), dtype=np.intp)
    symbols = Symbols(form.symbols[column] for column in kept)
    new_level = {old: new for new, old in enumerate([-1, 0, *levels], -1)}

    def moved(row: _AnyRow) -> _AnyRow:
        return among(symbols, row).with_same_body(level=new_level[row.level])

    alone = Form(
        symbols=symbols,
        lower=form.lower[kept],
        upper=form.upper[kept],
        integer=form.integer[kept],
        level=np.array([new_level[level] for level in form.level[kept].tolist()], dtype=np.intp),
        multiplier_bound=form.multiplier_bound[kept],
        objectives=list(map(moved, objectives)),
        rows=list(map(moved, rows)),
        known_units=form.known_units and form.known_units.of(kept),
    )
    return Part(alone, kept, chosen[kept], {n - 1: moved(row) for n, row in pieces.items()})
