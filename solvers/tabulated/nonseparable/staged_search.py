"""Extend partial plans group by group, for monotone functions of many sums or of networks.

Each sum and each event is bounded by a recursion of its own, as if the rest of the plan could be
chosen for it alone. That is tight where they want much the same, as the scenarios of one plant do.
Each sweep has a wider beam and finer tables than the one before, until no plan is given up.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bimaint.solvers.algorithms.best_first import Incumbent
from bimaint.solvers.algorithms.knapsack.lagrangian import lagrangian_dual, option_bounds
from bimaint.solvers.algorithms.knapsack.problem import Columns, Knapsack
from bimaint.solvers.algorithms.knapsack.solve import simplify
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.base.types import Floats
from bimaint.solvers.tabulated.nonseparable.bands import Bands
from bimaint.solvers.tabulated.nonseparable.beam import Beam
from bimaint.solvers.tabulated.nonseparable.criteria import OuterRow
from bimaint.solvers.tabulated.nonseparable.monotone import MonotoneFunctions
from bimaint.solvers.tabulated.nonseparable.outer import Node, value_at
from bimaint.solvers.tabulated.nonseparable.problem import OuterProblem, Plan
from bimaint.solvers.tabulated.nonseparable.recursions import (
    Event,
    EventRecursion,
    Recursion,
    Stages,
    SumRecursion,
)

_MAX_GROUPS = 300
_FIRST_WORK, _GROWTH, _WORK_PER_BOX = 2_000_000, 6, 250_000
_FREE, _FREE_ON_NETWORKS = 20_000_000, 1_000_000_000
"""Sweeps of up to this much work are made before any other search has a turn."""
_TABLE_WORK = 2
"""An entry of a table costs less than one of a sweep; this many give each a like time."""
_NARROW, _HEADROOM = 0.1, 100
"""A sweep that gives up plans gets this share of the work; one that need not, this many shares."""
_DUAL_GAP = 1e-4
_UNDERFLOW = 700.0
"""A probability that is computed as 0 has at least this hazard."""
_UNLIKELY = 4.0
"""Beyond this hazard, an event's probability has more digits than its complement."""


class StagedSearch:
    def __init__(
        self, problem: OuterProblem, rows: list[OuterRow], best: Incumbent[Plan], run: Run
    ) -> None:
        """`rows` are all that are nonlinear or that hold columns. Raises `Declined`."""
        given = problem.knapsack
        if len(given.sizes) > _MAX_GROUPS or given.columns.integer.any():
            raise Declined(f"the model has over {_MAX_GROUPS} tables, or an integer of wide range")
        self.problem, self.best, self.run = problem, best, run
        self.functions = functions = MonotoneFunctions(problem, rows)
        # Each constant in a diagram gets a group with one option, counted from the end.
        spare, count = -min([0, *functions.order]), len(given.cost)
        budgets = ~given.columns.usage.any(axis=1)
        self.knapsack = Knapsack(
            starts=np.r_[given.starts, count + 1 + np.arange(spare)],
            cost=np.zeros(count + spare),
            usage=np.pad(given.usage[budgets], ((0, 0), (0, spare))),
            limit=given.limit[budgets],
            columns=Columns.none(budgets.sum()),
        )
        self.kept = np.arange(count + spare)
        sums = np.zeros((len(functions.sums) + 1, count + spare))
        for values, (node, sign) in zip(sums, functions.sums, strict=False):
            values[:count] = sign * problem.on_options(node)
        self.bands = Bands(self.knapsack, sums[:-1], sums[functions.linear_sum()])
        self.sums = sums[:-1] - SUM_NOISE * np.abs(sums[:-1])

    def steps(self) -> Iterator[float]:
        """Improve `best`, and yield the work of each later sweep. Raises `Stopped`."""
        best, work = self.best, _FIRST_WORK
        free = _FREE_ON_NETWORKS if self.functions.diagrams else _FREE
        while (found := self._recursions(_TABLE_WORK * work)) is not None:
            # A narrow sweep first finds the plan that the wide one has to beat.
            for headroom in (1, _HEADROOM):
                beam = Beam(*found, self.functions, self.bands, work * _NARROW, headroom)
                values = beam.sweep(best.cutoff, self.run)
                may_widen = beam.dropped.min() < math.inf and not beam.is_last
                self._offer(beam, values)
                best.bound = max(best.bound, float(beam.dropped.min()))
                if best.proved:
                    return
            if not self.bands.narrow(beam.dropped < math.nextafter(best.cutoff, math.inf)):
                if not may_widen:
                    return
                work *= _GROWTH
            yield work / _WORK_PER_BOX if work > free else 0.0
        best.bound = math.inf

    def _recursions(self, work: float) -> tuple[Stages, list[Recursion]] | None:
        """Drop the options that prices rule out, and fill the tables. None if no plan is left."""
        if (knapsack := self._simplified()) is None:
            return None
        prices, bound, excess = self._priced(knapsack)
        # The sums' bounds come true soonest if the groups on which they disagree go first.
        groups = np.lexsort([-knapsack.least(excess), -knapsack.least(bound)]).tolist()
        if self.functions.diagrams:
            last = [group % len(groups) for group in self.functions.order]
            groups = [group for group in groups if group not in last] + last
        self.kept = self.kept[(bound <= self.best.cutoff) & (excess <= 0)]
        if (knapsack := self._simplified()) is None:
            return None
        stages, diagrams = Stages(knapsack, self.kept, groups), self.functions.diagrams
        recursions: list[Recursion] = [
            EventRecursion(stages, self._event(*key), work / len(diagrams), self.run)
            for key in diagrams
        ]
        if len(self.sums):
            recursions.insert(0, SumRecursion(stages, self.sums, prices, work, self.run))
        return stages, recursions

    def _simplified(self) -> Knapsack | None:
        found = simplify(self.bands.capped(self.knapsack).only(self.kept), keep_rows=True)
        if found is None:
            return None
        self.kept = self.kept[found[1]]
        return found[0]

    def _priced(self, knapsack: Knapsack) -> tuple[Floats, Floats, Floats]:
        """Return each sum's prices, and the bound and the excess that these give each option."""
        functions = self.functions
        middle = replace(knapsack, limit=self.bands.slacks(knapsack).mean(axis=0))
        prices, least = [], []
        for values in self.sums[:, self.kept]:
            self.run.check()
            cost = knapsack.excess(values)
            dual = lagrangian_dual(replace(middle, cost=cost), cost.sum(), self.run, _DUAL_GAP)
            bounds = np.maximum(option_bounds(replace(knapsack, cost=cost), dual.prices), cost)
            prices.append(dual.prices)
            least.append(bounds + knapsack.least(values).sum())
        for node, sign in functions.diagrams:
            least.append(np.full(len(self.kept), min(sign * node.low, sign * node.high)))
        leaves = np.array(least)
        self.bands.lift(leaves, self.bands.lows[:1])
        values = functions.least(leaves)
        functions.cuts.best_columns(values.min(axis=1))
        return np.array(prices), *functions.cuts.apply(values)

    def _event(self, node: Node, sign: int) -> Event:
        problem, hazard = self.problem, node.low
        if self.best.solution is not None:
            totals = problem.totals(self.best.solution)
            hazard = float(value_at(node, dict(zip(problem.sums, totals, strict=True))))
        diagram, tables = self.functions.diagrams[node, sign]
        hazards = np.zeros(len(self.knapsack.cost))
        groups = [group % len(self.knapsack.sizes) for group in tables]
        for group, table in zip(groups, tables.values(), strict=True):
            hazards[slice(*self.knapsack.starts[group : group + 2])] = table
        # Where the goal is a probability, all plans that are sure to fail are equally bad.
        saturates = sign < 0 or (node == problem.objective and problem.saturates)
        certain = node.high if saturates else _UNDERFLOW
        return Event(diagram, groups, hazards, sign, hazard < _UNLIKELY, certain)

    def _offer(self, beam: Beam, values: Floats) -> None:
        """Offer the plans that got through, the best first, each with the columns that suit it."""
        problem, cuts = self.problem, self.functions.cuts
        plans = np.arange(values.shape[1])
        while True:
            bound, excess = cuts.apply(values[:, plans])
            is_open = (bound <= self.best.cutoff) & (excess <= 0)
            if not is_open.any():
                return
            self.run.check()
            plans = plans[is_open][np.argsort(bound[is_open])]
            plan, plans = plans[0], plans[1:]
            selection = beam.selection(plan)[: len(problem.knapsack.sizes)]
            columns = cuts.best_columns(values[:, plan])
            if columns is not None and problem.knapsack.fits(selection, columns):
                problem.offer(Plan(selection, columns), self.best)
            # The solver's columns may be off, so only its cut settles the plan.
            bound, excess = cuts.apply(values[:, [plan]])
            if len(cuts.columns) and excess[0] <= 0:
                band = beam.plans.band[plan]
                beam.dropped[band] = min(beam.dropped[band], bound[0])
