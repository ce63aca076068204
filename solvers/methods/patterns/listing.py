"""List the patterns of each part of a form, divided in the way that takes the least work."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bimaint.graphs import connected
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Indices, Mask, Numbers
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.heuristics.oracle.expansion import totals
from bimaint.solvers.heuristics.oracle.parts import Part, cost_of, split

_MOST_BYTES = 3e8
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
        if (found := _patterns(form, part.chosen, min(picks, (work - needed) / size))) is None:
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
    found = _patterns(form, whole.chosen, work / whole.size)
    return listing if found is None else Listing([whole], [found])


def _left_to_the_master(form: Form, linking: Mask) -> tuple[list[Row], Mask]:
    """Return the leader's rows and columns that do not belong to one group of followers.

    A group is those who see the same columns. The leader's continuous columns go where their rows
    go, and so do the rows that they join.
    """
    seen: dict[int, set[int]] = defaultdict(set)
    level, sees = form.level.copy(), linking.tolist()
    for row in form.all_rows():
        seen[row.level].update(column for column in row.columns if sees[column])
        if row.price is not None:
            level[row.price] = row.level
    views = {number: frozenset(columns) for number, columns in seen.items()}
    is_own = (level == 0) & ~linking & ~form.integer
    rows, shared, is_left = form.rows_of(0), [], level == 0
    links = [row.columns for row in rows] + [term.columns for term in form.objective.terms]
    for numbers in connected([[column for column in link if is_own[column]] for link in links]):
        held = np.array([column for number in numbers for column in links[number]], dtype=np.intp)
        groups = {views[number] for number in level[held].tolist() if number}
        given = held[(level[held] == 0) & ~is_own[held]]
        if len(groups) == 1 and groups.pop().issuperset(given.tolist()):
            is_left[held[is_own[held]]] = False
        else:
            shared += [rows[number] for number in numbers if number < len(rows)]
    return [row for row in shared if level[row.columns].any()], is_left


def _patterns(form: Form, columns: Indices, most: float) -> Numbers | None:
    """List the columns' values that the leader's linear rows allow, or None if there are more.

    Each row is judged alone, with the columns that have no value yet anywhere within their bounds.
    """
    lower, upper = form.lower[columns], form.upper[columns]
    if not (form.integer[columns].all() and (upper - lower < most).all()):
        return None
    rows, entry_columns, values = form.matrix
    is_listed = np.isin(entry_columns, columns)
    held = np.unique(rows[is_listed]).tolist()
    used = [number for number in held if not (form.rows[number].level or form.rows[number].terms)]
    ends = np.sort(values * [form.lower[entry_columns], form.upper[entry_columns]], axis=0)
    others = totals(rows, np.where(is_listed, 0.0, ends), len(form.rows))
    least, greatest = (form.row_limits - others[::-1])[:, used]
    matrix = np.array([[form.rows[n].linear.get(c, 0.0) for n in used] for c in columns.tolist()])
    matrix = matrix.reshape(len(columns), len(used))
    reach = np.sort([matrix * lower[:, None], matrix * upper[:, None]], axis=0)
    noise, to_come = SUM_NOISE * abs(reach).sum(axis=(0, 1)), reach.sum(axis=1)
    noise += SUM_NOISE * np.nan_to_num(abs(others[:, used]), posinf=0.0).sum(axis=0)

    kind = np.min_scalar_type(-1 - int(np.abs([lower, upper]).max(initial=0)))
    patterns, sums = np.zeros((1, 0), dtype=kind), np.zeros((1, len(used)))
    for number, weights in enumerate(matrix):
        options = np.arange(lower[number], upper[number] + 1)
        if len(options) * (patterns.nbytes + sums.nbytes) > _MOST_BYTES:
            return None
        to_come -= reach[:, number]
        sums = sums[:, None] + options[:, None] * weights
        fits = (sums + to_come[0] <= greatest + noise) & (sums + to_come[1] >= least - noise)
        old, new = fits.all(axis=2).nonzero()
        if len(old) > most:
            return None
        patterns, sums = np.column_stack([patterns[old], options[new].astype(kind)]), sums[old, new]
    return patterns
