"""Conditions that every bilevel feasible point meets, each of the form "one of these holds".

An *improving direction* w lowers a follower's cost, so at a best reply y + w must break a row or a
bound. A *reply* ŷ must either break a row under the leader's choice or be no better than y. Either
way some *term* of a disjunction, a linear form of the point, has to reach its right-hand *side*.
These are the bilevel-free sets of Fischetti, Ljubić, Monaci and Sinnl, "Intersection Cuts for
Bilevel Optimization".
"""

import math

import numpy as np

from bimaint.solvers.base.tolerances import FEASIBILITY, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearFollower

_MOST_SIDES = 1_000_000
_MOST_DIRECTIONS_TRIED = 30_000
_MOST_DIRECTIONS_KEPT = 800
_LONGEST_DIRECTION = 6


class Disjunctions:
    """A pool of sides for the terms `matrix @ point[columns]`; infinite where unused."""

    def __init__(self, matrix: Floats, columns: Indices) -> None:
        self.matrix, self.columns = matrix, columns
        self._rising, self._falling = np.maximum(matrix, 0), np.minimum(matrix, 0)
        self._capacity = max(16, min(5000, _MOST_SIDES // max(1, len(matrix))))
        self._store = np.empty((len(matrix), self._capacity))
        self._added = 0

    def add(self, sides: Floats) -> None:
        """When the pool is full, its newer half is overwritten in turn."""
        half, count = self._capacity // 2, self._added
        self._store[:, count if count < half else half + count % half] = sides
        self._added += 1

    def broken_by(self, point: Floats, margin: float) -> Floats:
        """Return a row for each disjunction whose terms all fall short by more than `margin`."""
        terms = self.matrix @ point[self.columns] + margin
        stored = self._store[:, : min(self._added, self._capacity // 2 * 2)]
        return stored[:, (stored > terms[:, None]).all(axis=0)].T

    def highest(self, lower: Floats, upper: Floats) -> Floats:
        """Return the most that each term can be within these bounds, which must be finite."""
        return self._rising @ upper[self.columns] + self._falling @ lower[self.columns]

    def row(self, term: int, width: int) -> Floats:
        row = np.zeros(width)
        row[self.columns] = self.matrix[term]
        return row


def can_hold_directions(follower: LinearFollower) -> bool:
    """The pool of directions is dense, so it grows with the square of the follower's size."""
    terms = len(follower.row_upper) + 2 * len(follower.own)
    return terms * (len(follower.own) + len(follower.linking)) <= 4 * _MOST_SIDES


def direction_pool(follower: LinearFollower) -> Disjunctions:
    """Its terms are each row's activity, then y, then −y."""
    count, links = len(follower.own), len(follower.linking)
    identity = np.eye(count, count + links)
    rows = np.hstack([follower.own_matrix, follower.link_matrix])
    return Disjunctions(np.vstack([rows, identity, -identity]), _columns(follower))


def direction_sides(follower: LinearFollower, directions: Floats) -> Floats:
    """Return the right-hand sides for one direction, or a row of them for each of several."""
    pushes = np.concatenate([directions @ follower.own_matrix.T, directions, -directions], axis=-1)
    limits = np.r_[follower.row_upper, follower.upper, -follower.lower]
    integral = np.r_[follower.integral_rows, follower.integer, follower.integer]
    # A direction of continuous columns alone can be made as short as one likes.
    lengths = np.where(directions[..., follower.integer].any(axis=-1, keepdims=True), pushes, 0)
    return np.where(pushes > SUM_NOISE, limits - lengths + np.where(integral, 1, 0), math.inf)


def reply_pool(follower: LinearFollower) -> Disjunctions:
    """Its terms are the other levels' part of each row, then the follower's gain −cost·y."""
    matrix = np.zeros((len(follower.row_upper) + 1, len(follower.own) + len(follower.linking)))
    matrix[:-1, len(follower.own) :] = follower.link_matrix
    matrix[-1, : len(follower.own)] = -follower.cost
    return Disjunctions(matrix, _columns(follower))


def reply_sides(follower: LinearFollower, reply: Floats, point: Floats) -> Floats:
    """`reply` is feasible, within tolerance, for the linking columns of `point`."""
    used = follower.link_matrix @ point[follower.linking]
    slack = np.maximum(follower.row_upper - follower.own_matrix @ reply, used)
    unit = np.where(follower.link_steps > 0, follower.link_steps, 1.0)
    multiples = np.maximum(np.floor(slack / unit), np.round(used / unit))
    beyond = np.where(follower.link_steps > 0, unit * (multiples + 1), slack)
    beyond[~follower.link_matrix.any(axis=1)] = math.inf
    return np.append(beyond, -follower.cost @ reply)


def short_directions(follower: LinearFollower, lowest: Floats, effort: float) -> Floats:
    """Return the sides of the shortest improving directions of the integer columns.

    `lowest` is the least that each term can be: a direction that is blocked even there is useless.
    `effort` is this follower's fraction of the directions to try.
    """
    movable = np.flatnonzero(follower.integer)
    width = len(lowest)
    budget = effort * min(_MOST_DIRECTIONS_TRIED, 2 * _MOST_SIDES // width)
    units = np.zeros((len(movable), len(follower.own)), dtype=np.int8)
    units[np.arange(len(movable)), movable] = 1
    units = np.stack([units, -units], axis=1).reshape(-1, len(follower.own))
    kept = np.empty((0, width))
    # Each direction is built once, from unit vectors in rising order and without reversals.
    directions, last = units, np.arange(len(units))
    span = follower.upper - follower.lower
    for _ in range(_LONGEST_DIRECTION):
        gains = directions @ follower.cost < -follower.tie_error(np.sign(follower.cost))
        found = direction_sides(follower, directions[gains].astype(float))
        kept = _undominated(kept, found[(found > lowest + FEASIBILITY).all(axis=1)])
        if len(kept) >= _MOST_DIRECTIONS_KEPT or (len(units) - last).sum() > budget:
            break
        order = np.arange(len(units))
        shorter, last = np.nonzero((order == last[:, None]) | (order // 2 > last[:, None] // 2))
        directions = directions[shorter] + units[last]
        fits = (np.abs(directions) <= span).all(axis=1)
        directions, last = directions[fits], last[fits]
    return kept[:_MOST_DIRECTIONS_KEPT]


def _undominated(kept: Floats, found: Floats) -> Floats:
    """Return `kept`, and those of `found` that no member of it implies."""
    for sides in kept[:300]:
        used = np.isfinite(sides)
        found = found[(found[:, used] > sides[used]).any(axis=1)]
    return np.vstack([kept, found])


def _columns(follower: LinearFollower) -> Indices:
    return np.concatenate([follower.own, follower.linking])
