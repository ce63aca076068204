"""List the patterns of each part of a form, divided in the way that takes the least work."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bimaint.solvers.base.types import Mask, Numbers
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.heuristics.oracle.choices import allowed_patterns
from bimaint.solvers.heuristics.oracle.parts import Part, cost_of, split

_FARTHEST = 3
"""The most rows by which a leader's column may lie from the replies that it goes with."""
_MOST_PICKS = 200_000
_WORK_OF_A_PICK = 500
"""What a pattern adds to the work of the master problem."""


class Listing(NamedTuple):
    parts: list[Part]
    patterns: list[Numbers]
    """For each part, one row of values of its chosen columns for each pattern."""
    rest: Part | None = None
    """What is left for the master problem. There is none if one part is the whole form."""
    shared: tuple[Row, ...] = ()
    """The leader's rows to which the parts have outputs, each side as an upper limit."""


def list_patterns(form: Form, linking: Mask, work: float) -> Listing | None:
    """Return None if even warm linear programs for all patterns would take more than this work."""
    shared, is_left = _left_to_the_master(form, linking)
    apart = set(shared)
    local = replace(form, rows=[row for row in form.rows if row not in apart])
    shared = [row.times(sign) for row in shared for sign, _ in row.limits()]
    rest, *parts = split(local, is_left, len(form.objectives), shared)
    listing, patterns, needed, picks = None, [], 0.0, _MOST_PICKS
    for part in parts:
        size = part.size + _WORK_OF_A_PICK
        if (
            found := allowed_patterns(form, part.chosen, min(picks, (work - needed) / size))
        ) is None:
            break
        patterns.append(found)
        needed, picks = needed + size * len(found), picks - len(found)
    else:
        listing, work = Listing(parts, patterns, rest, tuple(shared)), needed

    is_chosen = linking | (form.integer & (form.level == 0))
    # The listing itself sees to the linear rows that hold nothing else.
    rows = [row for row in form.rows if row.level or row.terms or not is_chosen[row.columns].all()]
    alone = replace(form, objectives=[cost_of(form), *form.objectives[1:]], rows=rows)
    whole = Part(alone, np.arange(len(is_chosen)), is_chosen)
    found = allowed_patterns(form, whole.chosen, work / whole.size)
    return listing if found is None else Listing([whole], [found])


def _left_to_the_master(form: Form, linking: Mask) -> tuple[list[Row], Mask]:
    """Return the leader's rows and columns that do not belong to one group of followers.

    A group is those who see the same columns, and is known by that view. A continuous column of the
    leader's goes with the nearest replies, if those are of one group.
    """
    seen: dict[int, set[int]] = defaultdict(set)
    level, sees = form.level.tolist(), linking.tolist()
    for row in form.all_rows():
        seen[row.level].update(column for column in row.columns if sees[column])
        if row.price is not None:
            level[row.price] = row.level
    views = {number: frozenset(columns) for number, columns in seen.items()}
    view = {column: views[number] for column, number in enumerate(level) if number}
    links = [row.columns for row in form.rows_of(0)] + [t.columns for t in form.objective.terms]
    is_open = ((form.level == 0) & ~linking & ~form.integer).tolist()
    for _ in range(_FARTHEST):
        near: dict[int, set[frozenset[int]]] = defaultdict(set)
        for link in links:
            groups = {view[column] for column in link if column in view}
            for column in link:
                if groups and is_open[column]:
                    near[column] |= groups
        for column, groups in near.items():
            is_open[column] = False
            if len(groups) == 1:
                view[column] = groups.pop()

    def is_shared(link: list[int]) -> bool:
        groups = {view[column] for column in link if column in view}
        others = {column for column in link if column not in view}
        return len(groups) > 1 or any(not others <= group for group in groups)

    # A column that can make up for a reply in a shared row, as in CVaR, would hide that reply.
    replied = [link for link in links if any(level[column] for column in link)]
    while loose := {
        c for link in filter(is_shared, replied) for c in link if c in view and not level[c]
    }:
        for column in loose:
            del view[column]
    is_left = np.ones(len(level), dtype=bool)
    is_left[list(view)] = False
    return [row for row in form.rows_of(0) if is_shared(row.columns)], is_left
