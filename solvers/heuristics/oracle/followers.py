"""Solve followers with linear rows side by side in one program, and describe their best replies.

The best replies of a convex follower are the feasible points that are complementary to any one set
of its multipliers, and at which its gradient is the same. Its prices are the multipliers that are
complementary to any one best reply. An integer follower gets a row that limits its cost.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bimaint.graphs import connected
from bimaint.solvers.algorithms.propagation import LinearRows
from bimaint.solvers.backends.highs_warm import WarmProgram
from bimaint.solvers.backends.independent_parts import solve_in_parts
from bimaint.solvers.backends.milp import Milp, MilpSolution
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import (
    EXACT_GAP,
    FEASIBILITY,
    SOLVER_FEASIBILITY,
    SOLVER_ZERO,
    SUM_NOISE,
)
from bimaint.solvers.base.types import Floats, Mask
from bimaint.solvers.form.curvature import curvature
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.heuristics.oracle.expansion import Expansion, activities, program_of, totals
from bimaint.solvers.heuristics.oracle.interior_point import iterates

_LARGEST_VALUE = 1 / SOLVER_FEASIBILITY
"""A reply that a big-M or a huge bound takes further needs units of its own."""
_FEW_POINTS, _FEW_COLUMNS = 4096, 24
"""So many are compared sooner than a MILP solver has started."""
_FURTHER_STEPS = 2
"""Each gains a digit or two, which the leader's cost may need."""


class Unsettled(Exception):
    """A problem could not be solved to a proof in the way that was tried."""


class Face(NamedTuple):
    """The best replies. With prices, a multiplier for each row follows the form's columns."""

    point: Floats
    lower: Floats
    upper: Floats
    systems: list[LinearRows]


class Followers:
    """All of a form's followers. Raises `Unsettled` unless they are of a kind that it solves."""

    def __init__(self, form: Form) -> None:
        self.form, self.own = form, form.level > 0
        self._rows = [row for row in form.rows if row.level]
        costs = [objective.times(objective.sense) for objective in form.objectives[1:]]
        self.rows = Expansion(self._rows, form.symbols, self.own)
        self.costs = Expansion(costs, form.symbols, self.own)
        self.integer = form.integer & self.own
        self.is_discrete = bool(self.integer.any())
        self.lower, self.upper = np.where(self.own, [form.lower, form.upper], 0.0)
        levels = form.level.tolist()
        if (
            any(levels[c] not in (0, row.level) for row in costs + self._rows for c in row.columns)
            or not self.rows.is_affine
            or (self.is_discrete and (form.prices or not self.costs.is_affine))
            or not (self.costs.is_affine or all(is_convex(cost, self.own) for cost in costs))
        ):
            raise Unsettled
        self.warm, self.relaxed = WarmProgram(), WarmProgram()
        """For their own costs, and for any other."""

    def program(self, point: Point) -> tuple[Milp, LinearRows]:
        rows = self.rows.linearised(np.where(self.own, 0.0, point))
        return program_of(self.lower, self.upper, self.integer, rows), rows

    def solve(self, point: Point, run: Run) -> tuple[Point, LinearRows, Floats | None] | None:
        """Return the point with best replies, the rows and their multipliers, if there are any."""
        milp, rows = self.program(point)
        # For curved costs, the simplex method only tells whether there is a feasible point.
        cost = self.costs.gradient(point) if self.costs.is_affine else milp.cost
        if (found := minimise(self.warm, milp, cost, run)).x is None:
            return None
        if abs(found.x).max(initial=0) > _LARGEST_VALUE:
            raise Unsettled
        x = np.where(self.own, found.x, point)
        return (
            (x, rows, found.row_duals) if self.costs.is_affine else self._stationary(rows, x, run)
        )

    def are_best(self, point: Point, best: Point) -> bool:
        """Tell whether each follower fares as well at the point as at its best reply."""
        costs = self.costs.linearised(best)
        sizes = activities(costs._replace(values=abs(costs.values)), abs(best) + 1)
        tolerance = EXACT_GAP if self.integer[self.own].all() else SOLVER_FEASIBILITY
        return bool((self.costs.values(point) <= self.costs.values(best) + tolerance * sizes).all())

    def face(self, x: Point, rows: LinearRows, duals: Floats | None) -> Face:
        """Return all best replies, given one. The leader's columns are fixed."""
        lower, upper = np.where(self.own, [self.lower, self.upper], x)
        if self.is_discrete:
            costs = self.costs.linearised(x)
            return Face(x, lower, upper, [rows, costs._replace(upper=activities(costs, x))])
        assert duals is not None
        slopes, activity = self.costs.gradient(x), activities(rows, x)
        reduced, size = _reduced_costs(slopes, rows, duals)
        zero = size * (SOLVER_ZERO if self.costs.is_affine else FEASIBILITY)
        weighs = abs(rows.values * duals[rows.rows]) > zero[rows.columns]
        tight = totals(rows.rows, weighs, len(duals)) > 0
        limits = np.where(tight, activity, [rows.lower, rows.upper])
        bounds = np.where(abs(reduced) > zero, x, [lower, upper])
        face = Face(x, bounds[0], bounds[1], [LinearRows(*rows[:3], *limits)])
        if not self.costs.is_affine:
            face.systems.append(self._same_gradient(x))
        return self._with_prices(face, rows, slopes, duals) if self.form.prices else face

    @np.errstate(all="ignore")
    def _stationary(self, rows: LinearRows, x: Point, run: Run) -> tuple[Point, LinearRows, Floats]:
        """Find a point that meets the KKT conditions, which for convex costs is a proof."""
        lower, upper = np.where(self.own, [self.lower, self.upper], x)
        found = []
        for point, duals in iterates(self.costs, rows, lower, upper, x):
            if self._is_stationary(point, rows, duals):
                found.append((np.clip(point, lower, upper), rows, duals))
            if len(found) > _FURTHER_STEPS or run.stopped:
                break
        if not found:
            raise Unsettled
        return found[-1]

    def _is_stationary(self, x: Point, rows: LinearRows, duals: Floats) -> bool:
        activity = activities(rows, x)
        duals = np.clip(duals, *_signs(activity, rows.lower, rows.upper))
        reduced, size = _reduced_costs(self.costs.gradient(x), rows, duals)
        error = reduced - np.clip(reduced, *_signs(x, self.lower, self.upper))
        is_small = (abs(error) <= SOLVER_FEASIBILITY * size) & np.isfinite(size)
        excess = np.maximum(rows.lower - activity, activity - rows.upper)
        return bool(
            is_small[self.own].all() and (excess <= SOLVER_ZERO * (1 + abs(activity))).all()
        )

    def _same_gradient(self, x: Point) -> LinearRows:
        """This is necessary. Where a term is flat to second order, `are_best` has to confirm it."""
        hessian = self.costs.hessian
        bent, rows = np.unique(hessian.rows, return_inverse=True)
        values = np.nan_to_num(hessian.at(x))
        values /= totals(rows, abs(values), len(bent))[rows] + np.finfo(float).tiny
        limits = totals(rows, values * x[hessian.columns], len(bent))
        return LinearRows(rows, hessian.columns, values, limits, limits)

    def _with_prices(self, face: Face, rows: LinearRows, slopes: Floats, duals: Floats) -> Face:
        form, x, count = self.form, face.point, len(face.point)
        senses = np.array([form.objectives[row.level].sense for row in self._rows])
        columns = count + np.arange(len(duals))
        for number, row in enumerate(self._rows):
            if row.price is not None:
                columns[number] = row.price
        signs = _signs(activities(rows, x), rows.lower, rows.upper)
        duals = np.clip(duals, *signs)
        point, lower, upper = (np.pad(each, (0, len(duals))) for each in face[:3])
        point[columns] = senses * duals
        lower[columns], upper[columns] = np.sort(senses * signs, axis=0)
        # The multipliers at hand must fit, whatever the noise in the slopes.
        met = slopes - _reduced_costs(slopes, rows, duals)[0]
        falls, rises = _signs(x, self.lower, self.upper)
        least = np.where(falls < 0, np.minimum(slopes, met), met) - rises
        most = np.where(rises > 0, np.maximum(slopes, met), met) - falls
        order = np.argsort(rows.columns, kind="stable")
        numbers = rows.rows[order]
        values = senses[numbers] * rows.values[order]
        stationarity = LinearRows(rows.columns[order], columns[numbers], values, least, most)
        return Face(point, lower, upper, [*face.systems, stationarity])


def minimise(warm: WarmProgram, milp: Milp, cost: Floats, run: Run) -> MilpSolution:
    """Solve the relaxation, and branch only if that is fractional. Raises `Unsettled`."""
    milp = replace(milp, cost=cost)
    numbers = cost.sum() + milp.entry_value.sum()
    if not math.isfinite(numbers) or np.isnan([milp.row_lower, milp.row_upper]).any():
        raise Unsettled
    if milp.integer.any():
        milp = _with_small_blocks_solved(milp)
    found = warm.solve(milp, run)
    if milp.integer.any() and found.verdict != "infeasible":
        if found.x is not None and abs(found.x - found.x.round())[milp.integer].max() <= EXACT_GAP:
            return replace(found, x=milp.rounded(found.x))
        found = solve_in_parts(milp, run, gap=SOLVER_ZERO, relative_gap=0.0, start=None)
    if found.verdict == "stopped":
        raise Unsettled
    return found


def _with_small_blocks_solved(milp: Milp) -> Milp:
    """Fix each independent block of a few integers at its best point, found by enumeration."""
    lower, upper, rows = milp.lower.copy(), milp.upper.copy(), list(milp.each_row())
    for numbers in connected([[column for column, _ in entries] for _, entries, _ in rows]):
        columns = np.array(sorted({c for n in numbers for c, _ in rows[n][1]}), dtype=np.intp)
        counts = (upper - lower + 1)[columns]
        is_small = len(columns) <= _FEW_COLUMNS and 1 < counts.prod() <= _FEW_POINTS
        if not (is_small and milp.integer[columns].all()):
            continue
        points = (
            np.indices(counts.astype(int).tolist()).reshape(len(columns), -1).T + lower[columns]
        )
        costs = points @ milp.cost[columns]
        for least, entries, most in map(rows.__getitem__, numbers):
            held, values = zip(*entries, strict=True)
            terms = points[:, columns.searchsorted(held)] * values
            excess = np.maximum(least - terms.sum(axis=1), terms.sum(axis=1) - most)
            costs[excess > SUM_NOISE * (1 + abs(terms).sum(axis=1))] = math.inf
        if costs.min() < math.inf:
            lower[columns] = upper[columns] = points[costs.argmin()]
    return replace(milp, lower=lower, upper=upper)


def is_convex(row: Row, varies: Mask) -> bool:
    own = {id(row.symbols[column]) for column in row.columns if varies[column]}
    return curvature(sum(term.weight * term.expression for term in row.terms), own).convex


def _reduced_costs(slopes: Floats, rows: LinearRows, duals: Floats) -> tuple[Floats, Floats]:
    """Also return the size of the terms of each."""
    terms, count = rows.values * duals[rows.rows], len(slopes)
    size = 1 + abs(slopes) + totals(rows.columns, abs(terms), count)
    return slopes - totals(rows.columns, terms, count), size


def _signs(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the range of multipliers: up from 0 at a lower limit, down at an upper one."""
    is_near = np.array([upper - values, values - lower]) <= SOLVER_FEASIBILITY * (1 + abs(values))
    return np.where(is_near, [[-math.inf], [math.inf]], 0.0)
