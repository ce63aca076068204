"""Conditions that every bilevel feasible point meets, each of the form "one of these holds".

A *step* w improves a follower's objective, so at a best reply y + w must break a row or a bound.
A *reply* ŷ must either break a row under the leader's choice or be no better than y. Either way
some linear form of the point, a *signal*, has to reach a threshold. These are the
bilevel-free sets of Fischetti, Ljubić, Monaci and Sinnl, "Intersection Cuts for Bilevel
Optimization".
"""

import math

import numpy as np

from bimaint.solvers.base.tolerances import FEASIBILITY, SUM_NOISE
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearFollower

_MOST_THRESHOLDS = 1_000_000
_MOST_STEPS_TRIED = 30_000
_MOST_STEPS_KEPT = 800
_LONGEST_STEP = 6


class Disjunctions:
    """A pool of thresholds for the signals `matrix @ point[columns]`; infinite where unused."""

    def __init__(self, matrix: Floats, columns: Indices) -> None:
        self.matrix, self.columns = matrix, columns
        self._rising, self._falling = np.maximum(matrix, 0), np.minimum(matrix, 0)
        self._capacity = max(16, min(5000, _MOST_THRESHOLDS // max(1, len(matrix))))
        self._store = np.empty((len(matrix), self._capacity))
        self._added = 0

    def add(self, thresholds: Floats) -> None:
        """When the pool is full, its newer half is overwritten in turn."""
        half, place = self._capacity // 2, self._added
        self._store[:, place if place < half else half + place % half] = thresholds
        self._added += 1

    def broken_by(self, point: Floats, margin: float) -> Floats:
        """One row for each disjunction whose signals all fall short by more than `margin`."""
        signals = self.matrix @ point[self.columns] + margin
        held = self._store[:, : min(self._added, self._capacity // 2 * 2)]
        return held[:, (held > signals[:, None]).all(axis=0)].T

    def highest(self, lower: Floats, upper: Floats) -> Floats:
        """The most that each signal can be within these bounds, which are finite as in SCIP."""
        return self._rising @ upper[self.columns] + self._falling @ lower[self.columns]

    def row(self, signal: int, width: int) -> Floats:
        row = np.zeros(width)
        row[self.columns] = self.matrix[signal]
        return row


def has_room_for_steps(follower: LinearFollower) -> bool:
    """The pool of steps is dense, so it grows with the square of the follower's size."""
    signals = len(follower.limit) + 2 * len(follower.own)
    return signals * (len(follower.own) + len(follower.linking)) <= 4 * _MOST_THRESHOLDS


def step_pool(follower: LinearFollower) -> Disjunctions:
    """Signals: each row's activity, then y, then −y."""
    count, links = len(follower.own), len(follower.linking)
    identity = np.eye(count, count + links)
    rows = np.hstack([follower.own_matrix, follower.link_matrix])
    return Disjunctions(np.vstack([rows, identity, -identity]), _columns(follower))


def step_thresholds(follower: LinearFollower, steps: Floats) -> Floats:
    """For one step or a row of them each."""
    pushes = np.concatenate([steps @ follower.own_matrix.T, steps, -steps], axis=-1)
    limits = np.r_[follower.limit, follower.upper, -follower.lower]
    whole = np.r_[follower.whole_rows, follower.integer, follower.integer]
    # A step of continuous columns alone can be made as short as one likes.
    lengths = pushes * steps[..., follower.integer].any(axis=-1, keepdims=True)
    return np.where(pushes > SUM_NOISE, limits - lengths + whole, math.inf)


def reply_pool(follower: LinearFollower) -> Disjunctions:
    """Signals: the other levels' part of each row, then the follower's gain −cost·y."""
    matrix = np.zeros((len(follower.limit) + 1, len(follower.own) + len(follower.linking)))
    matrix[:-1, len(follower.own) :] = follower.link_matrix
    matrix[-1, : len(follower.own)] = -follower.cost
    return Disjunctions(matrix, _columns(follower))


def reply_thresholds(follower: LinearFollower, reply: Floats, point: Floats) -> Floats:
    """`reply` is feasible, within tolerance, for the linking columns of `point`."""
    used = follower.link_matrix @ point[follower.linking]
    spare = np.maximum(follower.limit - follower.own_matrix @ reply, used)
    step = np.where(follower.link_steps > 0, follower.link_steps, 1.0)
    multiples = np.maximum(np.floor(spare / step), np.round(used / step))
    beyond = np.where(follower.link_steps > 0, step * (multiples + 1), spare)
    beyond[~follower.link_matrix.any(axis=1)] = math.inf
    return np.append(beyond, -follower.cost @ reply)


def short_steps(follower: LinearFollower, lowest: Floats, effort: float) -> Floats:
    """Thresholds of the shortest improving steps of the integer columns, less the redundant.

    `lowest` is the least that each signal can be: a step that is blocked even there is useless.
    `effort` is this follower's fraction of the steps to try.
    """
    movable = np.flatnonzero(follower.integer)
    width = len(lowest)
    budget = effort * min(_MOST_STEPS_TRIED, 2 * _MOST_THRESHOLDS // width)
    units = np.zeros((len(movable), len(follower.own)), dtype=np.int8)
    units[np.arange(len(movable)), movable] = 1
    units = np.stack([units, -units], axis=1).reshape(-1, len(follower.own))
    kept = np.empty((0, width))
    # Each step is built once, from unit steps in rising order and without reversals.
    steps, last = units, np.arange(len(units))
    span = follower.upper - follower.lower
    for _ in range(_LONGEST_STEP):
        gains = steps @ follower.cost < -follower.tolerance_at(float(np.abs(follower.cost).sum()))
        found = step_thresholds(follower, steps[gains].astype(float))
        kept = _undominated(kept, found[(found > lowest + FEASIBILITY).all(axis=1)])
        if len(kept) >= _MOST_STEPS_KEPT or (len(units) - last).sum() > budget:
            break
        order = np.arange(len(units))
        shorter, last = np.nonzero((order == last[:, None]) | (order // 2 > last[:, None] // 2))
        steps = steps[shorter] + units[last]
        fits = (np.abs(steps) <= span).all(axis=1)
        steps, last = steps[fits], last[fits]
    return kept[:_MOST_STEPS_KEPT]


def _undominated(kept: Floats, found: Floats) -> Floats:
    """`kept`, and those of `found` that no member of it implies."""
    for thresholds in kept[:300]:
        used = np.isfinite(thresholds)
        found = found[(found[:, used] > thresholds[used]).any(axis=1)]
    return np.vstack([kept, found])


def _columns(follower: LinearFollower) -> Indices:
    return np.concatenate([follower.own, follower.linking])
