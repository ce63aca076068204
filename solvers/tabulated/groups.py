"""Partition the columns into groups, and list each group's options."""

import math
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from bimaint.graphs import DisjointSets
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.types import Floats
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.tabulated import MAX_GROUP_OPTIONS, MAX_OPTIONS

MAX_GROUP_ENTRIES = 40_000_000
MAX_LINEAR_RANGE = 2000
"""An integer that appears only linearly is tabulated up to this range."""
_MAX_EXCLUSIVE = 1000


@dataclass(slots=True)
class Group:
    level: int
    """That of its columns; a follower's, if it also has some of the leader's."""
    columns: list[int]
    options: Floats
    """Each row gives a value to each of the columns."""


def linear_users(form: Form, columns: set[int]) -> dict[int, list[Row]]:
    """Return the rows of each of these columns, leaving out those that enter a nonlinear term."""
    if columns:
        columns = columns - {c for row in form.all_rows() for t in row.terms for c in t.columns}
    users: dict[int, list[Row]] = {column: [] for column in sorted(columns)}
    for row in form.rows:
        for column in columns.intersection(row.linear):
            users[column].append(row)
    return users


class Domains:
    """Which columns are tabulated, and on how many values."""

    def __init__(self, form: Form, forced: Container[int]) -> None:
        """The columns in `forced` are tabulated whatever their range."""
        self.form = form
        self.level: list[int] = form.level.tolist()
        self.sizes: list[float] = np.maximum(form.upper - form.lower + 1, 0).tolist()
        self.tabulated: list[int] = []
        self.untabulated: list[int] = []
        """The columns that stay variables: they are continuous, or have too wide a range."""
        for column, size in enumerate(self.sizes):
            if column in forced or (form.integer[column] and size <= MAX_LINEAR_RANGE + 1):
                self.tabulated.append(column)
            else:
                self.untabulated.append(column)
        binary = (form.integer & (form.lower == 0) & (form.upper == 1)).tolist()
        self.exclusive = [
            list(row.linear)
            for row in form.rows
            if not row.terms and 1 < len(row.linear) <= _MAX_EXCLUSIVE
            if row.upper - row.constant == 1
            if all(
                a == 1 and binary[c] and self.level[c] == row.level for c, a in row.linear.items()
            )
        ]
        """Sets of binaries of which their own level may set at most one."""
        self._set_of = {column: n for n, each in enumerate(self.exclusive) for column in each}

    def combinations(self, columns: Iterable[int]) -> float:
        """Estimate how many options these columns have together."""
        count, members = 1.0, Counter[int]()
        for column in columns:
            if column in self._set_of:
                members[self._set_of[column]] += 1
            else:
                count *= self.sizes[column]
        return count * math.prod(size + 1.0 for size in members.values())


class Partition:
    """Which columns are tabulated together. Each list in `joined` ends up in one group."""

    def __init__(self, domains: Domains, joined: list[list[int]]) -> None:
        self.domains = domains
        together = DisjointSets(len(domains.sizes), joined)
        tied = {column for columns in joined for column in columns}
        self._exclusive: dict[int, list[int]] = {}
        for columns in domains.exclusive:
            # Joining two tables would multiply their sizes; such a constraint is better a row.
            tables = {together.root(column) for column in columns if column in tied}
            if len(tables) <= 1 and self._exclusive.keys().isdisjoint(columns):
                self._exclusive |= dict.fromkeys(columns, columns)
                together.join(columns)
        self.members = together.sets(domains.tabulated)
        self.sizes = [math.prod(map(self._size, self._blocks(each))) for each in self.members]

    def mixed(self) -> list[int] | None:
        """Return the first group that holds columns of two levels."""
        level = self.domains.level
        return next((each for each in self.members if level[each[0]] != level[each[-1]]), None)

    def too_large(self) -> list[int] | None:
        """Return the first group with which there are too many options."""
        total = 0.0
        for columns, count in zip(self.members, self.sizes, strict=True):
            total, entries = total + count, count * len(columns)
            if count > MAX_GROUP_OPTIONS or total > MAX_OPTIONS or entries > MAX_GROUP_ENTRIES:
                return columns
        return None

    def groups(self) -> list[Group]:
        """List the options. Raises `Declined` if there are too many."""
        form, groups = self.domains.form, []
        if columns := self.too_large():
            raise Declined(
                f"{form.symbols[columns[0]].name} and the {len(columns) - 1} "
                f"variables that share its nonlinear terms have too many combinations (the "
                f"limits are {MAX_GROUP_OPTIONS:,} for one table and {MAX_OPTIONS:,} for all)"
            )
        for columns in self.members:
            blocks = self._blocks(columns)
            tables = [
                np.eye(len(b) + 1)[:, 1:]
                if len(b) > 1
                else _range(form.lower[b[0]], form.upper[b[0]])
                for b in blocks
            ]
            ordered = [column for block in blocks for column in block]
            groups.append(Group(self.domains.level[columns[-1]], ordered, reduce(_pairs, tables)))
        return groups

    def _blocks(self, columns: list[int]) -> list[list[int]]:
        """Split a group into its exclusive sets and its other columns."""
        blocks = (self._exclusive.get(column, [column]) for column in columns)
        return [block for column, block in zip(columns, blocks, strict=True) if block[0] == column]

    def _size(self, block: list[int]) -> float:
        return len(block) + 1.0 if len(block) > 1 else self.domains.sizes[block[0]]


@cache
def _range(lower: float, upper: float) -> Floats:
    return np.arange(lower, upper + 1, dtype=float)[:, None]


def _pairs(first: Floats, second: Floats) -> Floats:
    return np.hstack([np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))])
