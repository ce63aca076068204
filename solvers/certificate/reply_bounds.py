"""Bound what each follower could gain, for all followers at once.

A convex follower gains no more than its tangents at the point allow, and by weak duality any
multipliers bound that. One linear program finds good ones for many followers. Each bound is then
worked out here, follower by follower, so no solver's tolerance on the whole can hide one's gain.
Integer followers go through a branch and bound whose open nodes are solved together likewise.
What this leaves open is for `replies`, which solves one follower at a time.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bimaint.solvers.algorithms.propagation import LinearRows, propagate
from bimaint.solvers.base.problem import cached_on_argument
from bimaint.solvers.base.rounding import ceil_within, floor_within, is_exact_integer
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import (
    BOUND_NOISE,
    DUST,
    EXACT_GAP,
    LIGHT_SHARE,
    OPTIMALITY_GAP,
    ROUNDING,
    SOLVER_FEASIBILITY,
    SOLVER_ZERO,
)
from bimaint.solvers.base.types import Floats, Indices, Mask
from bimaint.solvers.certificate.batch import Batch
from bimaint.solvers.certificate.replies import cost_noise, term_sizes
from bimaint.solvers.certificate.tangents import Tangents, linearise, units_at
from bimaint.solvers.form.curvature import AFFINE, Curvature, curvature
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.probability import probability_of

_MANY = 8
"""Fewer integer followers are solved as quickly one by one."""
_MOST_WORK = 5000
"""Columns in all nodes of one follower's tree: about what it costs to solve it alone."""
_REACH = 128.0
"""The linear programs keep each step within this many times its column's size."""


class Finding(NamedTuple):
    objective: float
    """The follower's, at the point."""
    gain: float
    """0 if its reply is proved best. Else what a solver found it to gain, which is not proved."""


def bound_replies(
    form: Form, point: Point, run: Run, tolerance: float
) -> tuple[dict[int, Finding], Point]:
    """Return what was settled, by level, and the point with the better replies put in.

    The symbols must have the values of the point, which is feasible.
    """
    shapes, improved = _convex_followers(form), point.copy()
    if not shapes:
        return {}, improved
    tangents = linearise(form, list(shapes), point, np.ones(len(point), dtype=bool))
    tree = _BranchAndBound(form, point, tangents, tolerance)
    nodes, owners = tree.root, np.arange(len(shapes))
    while len(owners):
        nodes, owners = tree.expand(nodes, owners, run)
    is_settled = tangents.is_defined & (abs(tree.bound - tree.best) <= tree.allowed)
    # A gain along a tangent may be none along its curve, and a small one may be a solver's error.
    is_linear = np.array(list(shapes.values()))
    is_settled &= (tree.best == 0) | (is_linear & (tree.best > OPTIMALITY_GAP * tree.size))
    improved += tree.steps * form.units.columns
    findings = map(Finding, tangents.objectives.tolist(), tree.best.tolist())
    by_level = zip(shapes, findings, is_settled, strict=True)
    return {level: finding for level, finding, settled in by_level if settled}, improved


@cached_on_argument
def _convex_followers(form: Form) -> dict[int, bool]:
    """Return the levels to bound, and whether each is linear once the others' columns are fixed."""
    with_integers, shapes = set(form.level[form.integer].tolist()) - {0}, {}
    for level in form.followers:
        goal, is_discrete = form.objectives[level], level in with_integers
        if (is_discrete and len(with_integers) < _MANY) or probability_of(goal):
            continue
        own, is_linear = {id(form.symbols[column]) for column in form.columns_of(level)}, True
        for row in goal, *form.rows_of(level):
            found = curvature(row.expression, own) if row.terms else AFFINE
            is_linear &= found == AFFINE
            needed = Curvature(row.upper < math.inf, row.lower > -math.inf)
            if row is goal:
                needed = Curvature(goal.sense > 0, goal.sense < 0)
            if not found.includes(AFFINE if is_discrete else needed):
                break
        else:
            shapes[level] = is_linear
    return shapes


class _BranchAndBound:
    """Its arrays of gains have one entry for each follower."""

    def __init__(self, form: Form, point: Point, tangents: Tangents, tolerance: float) -> None:
        self.root = root = _tightened(tangents)
        units = units_at(form, point)
        sizes, curves, noise = units.magnitudes / units.columns, 0 * point, 0 * point
        for level, is_linear in _convex_followers(form).items():
            if terms := form.objectives[level].terms:
                own = form.columns_of(level)
                noise[own] = cost_noise(form, level, units)
                curves[own] = 0.0 if is_linear else term_sizes(terms, own, units)
        self._reach = _REACH * sizes
        # At a minimum a curve's slope is 0, give or take what a solver leaves of its terms.
        self._flat = SOLVER_FEASIBILITY * curves / np.maximum(sizes, 1.0)
        weights = abs(root.cost) * sizes[root.source] + (curves + noise / LIGHT_SHARE)[root.source]
        self.size = root.block_sums(weights)
        """That of its objective's terms."""
        self.allowed = _allowed_gains(tangents, weights, tolerance)
        """The gain that each follower's tolerance forgives."""
        self.bound = np.full(root.count, -math.inf)
        """The most that it gains in any closed node. Below 0, the point lives off a tolerance."""
        self.best, self.steps = np.zeros(root.count), 0 * point
        """The gain of its best reply so far, and the steps that lead there."""
        is_fractional = (root.cost != 0) & ~(root.integer & is_exact_integer(root.cost))
        self._is_integral = root.block_sums(is_fractional) == 0
        self._work = np.zeros(root.count)

    def expand(self, nodes: Batch, owners: Indices, run: Run) -> tuple[Batch, Indices]:
        """Solve some nodes, and return their children with the follower of each."""
        start, reach = np.clip(0.0, nodes.lower, nodes.upper), self._reach[nodes.source]
        lower, upper = (
            np.maximum(nodes.lower, start - reach),
            np.minimum(nodes.upper, start + reach),
        )
        boxed = replace(nodes, lower=lower, upper=upper)
        x, duals = boxed.solve_relaxation(run)
        bounds = self._dual_bounds(nodes, boxed, duals)
        bounds = np.where(self._is_integral[owners], floor_within(bounds, BOUND_NOISE), bounds)
        self._keep_better(nodes, owners, nodes.rounded(x))

        np.add.at(self._work, owners, np.bincount(nodes.column_block, minlength=nodes.count))
        is_free = nodes.integer & (nodes.lower < nodes.upper) & np.isfinite(x)
        is_open = (bounds > (self.best + self.allowed)[owners]) & (nodes.block_sums(is_free) > 0)
        is_open &= self._work[owners] < _MOST_WORK
        np.maximum.at(self.bound, owners[~is_open], bounds[~is_open])
        parents = np.flatnonzero(is_open)
        # In each block the most fractional of the free columns comes last.
        order = np.lexsort((abs(x - np.round(x)), is_free, nodes.column_block))
        ends = np.searchsorted(nodes.column_block, parents, "right")
        chosen = order[ends - 1]
        cut = np.clip(np.floor(x[chosen]), nodes.lower[chosen], nodes.upper[chosen] - 1)
        children = nodes.take(np.repeat(parents, 2))
        child_ends = np.searchsorted(children.column_block, np.arange(children.count), "right")
        children.upper[child_ends[::2] + chosen - ends] = cut
        children.lower[child_ends[1::2] + chosen - ends] = cut + 1
        return children, np.repeat(owners[parents], 2)

    def _dual_bounds(self, nodes: Batch, boxed: Batch, duals: Floats) -> Floats:
        """Return the most that each node can gain, by weak duality and with its round-off.

        A reduced cost that is a solver's zero counts only as far as the box where no bound ends it.
        """
        reduced, terms = nodes.reduced_costs(duals)
        zero, gains = SOLVER_ZERO * terms + self._flat[nodes.source], []
        for sign, end, near in (-1, nodes.lower, boxed.lower), (1, nodes.upper, boxed.upper):
            is_endless = np.isinf(end) & (-sign * reduced > zero)
            step = np.where(np.isinf(end), near, end)
            gain = ROUNDING * terms * abs(step) - reduced * step
            gains.append(np.where(is_endless, math.inf, gain))
        limits = np.where(duals > 0, nodes.row_lower, nodes.row_upper)
        in_rows = -duals * np.where(duals == 0, 0.0, limits)
        in_rows += ROUNDING * abs(in_rows)
        in_columns = nodes.block_sums(np.maximum(*gains))
        return in_columns + np.bincount(nodes.row_block, in_rows, nodes.count)

    def _keep_better(self, nodes: Batch, owners: Indices, x: Floats) -> None:
        terms = nodes.entry_value * x[nodes.entry_column]
        activity, slack = nodes.row_sums(terms), SOLVER_ZERO * (1 + nodes.row_sums(abs(terms)))
        is_broken = (activity < nodes.row_lower - slack) | (activity > nodes.row_upper + slack)
        gains = -nodes.block_sums(nodes.cost * x)
        is_better = np.bincount(nodes.row_block, is_broken, nodes.count) == 0
        is_better &= gains > (self.best + self.allowed)[owners]
        ranked = np.flatnonzero(is_better)[np.argsort(-gains[is_better])]
        winners = ranked[np.unique(owners[ranked], return_index=True)[1]]
        self.best[owners[winners]] = gains[winners]
        columns = np.isin(nodes.column_block, winners)
        self.steps[nodes.source[columns]] = x[columns]


def _tightened(tangents: Tangents) -> Batch:
    """Return the batch with the bounds that its rows imply.

    The rows first get their round-off as slack, and rows of integers also what a solver's
    2.9999999999 for 3 may have taken away.
    """
    batch = tangents.batch
    is_discrete: Mask = ~batch.rows_with(~batch.integer)
    slack = np.where(is_discrete, SOLVER_ZERO, ROUNDING) * np.nan_to_num(tangents.row_sizes)
    is_integral = is_discrete & (batch.row_sums(~is_exact_integer(batch.entry_value)) == 0)
    row_lower = np.where(is_integral, ceil_within(batch.row_lower, slack), batch.row_lower - slack)
    row_upper = np.where(is_integral, floor_within(batch.row_upper, slack), batch.row_upper + slack)
    rows = LinearRows(batch.entry_row, batch.entry_column, batch.entry_value, row_lower, row_upper)
    lower, upper = propagate(rows, batch.lower, batch.upper, batch.integer)
    return replace(batch, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def _allowed_gains(tangents: Tangents, weights: Floats, tolerance: float) -> Floats:
    """Return the gains that count as none: small beside the objective and its lightest column."""
    batch = tangents.batch
    gaps = np.where(tangents.is_continuous, max(tolerance, EXACT_GAP), EXACT_GAP)
    gaps = np.where(batch.block_sums(~batch.integer) > 0, max(tolerance, OPTIMALITY_GAP), gaps)
    total, lightest = batch.block_sums(weights), np.full(batch.count, math.inf)
    np.minimum.at(lightest, batch.column_block[weights > 0], weights[weights > 0])
    size = np.minimum(total, np.maximum(abs(tangents.objectives), 1.0))
    return np.minimum(gaps * size + DUST * total, LIGHT_SHARE * lightest)
