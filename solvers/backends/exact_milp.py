"""Solve an LP or a MILP, and accept no point that holds only within the solver's tolerances.

Rows and costs of integer columns are made integral where their coefficients have a common step, so
that no tolerance can blur them. The others are checked again after each solve.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bimaint.solvers.backends.linear_form import costs_of
from bimaint.solvers.backends.milp import Milp, MilpSolution, solve_milp
from bimaint.solvers.base.common_unit import integer_scale
from bimaint.solvers.base.rounding import ceil_within, floor_within
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import BOUND_NOISE, FEASIBILITY, ROUNDING
from bimaint.solvers.base.types import Floats, Mask
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.form.units import power_of_two

_BRIEF_NODES = 200
_MOST_SUBPROBLEMS = 500
_LARGEST_INTEGER = 1e9
_WIDEST_COST_RANGE = 1e6


@dataclass(frozen=True, kw_only=True)
class ExactMilp(Milp):
    """A program whose rows are forgiven their round-off, and no more."""

    row_error: Floats
    """The round-off in each row's limits."""
    integral_rows: Mask
    """The rows whose coefficients, columns and limits are all integers."""
    integral_cost: bool
    constant: float = 0.0
    divisor: float = 1.0
    """The model's objective is constant + divisor × cost·x."""

    @classmethod
    def of(cls, form: Form, widening: Floats | float = 0.0) -> Self:
        """Take the high-point relaxation of a linear form, with its rows widened this much."""
        integer, (rows, columns, values) = form.integer.tolist(), form.matrix
        integral, divisors = np.zeros(len(form.rows), dtype=bool), np.empty(len(form.rows))
        for index, row in enumerate(form.rows):
            coefficients, step = list(row.linear.values()), None
            if all(integer[column] for column in row.linear):
                step = common_step(np.array(coefficients))
            integral[index] = step is not None
            divisors[index] = step or power_of_two(nearest_to_one(coefficients))
        values = values / divisors[rows]
        lower = (form.row_limits[0] - widening) / divisors
        upper = (form.row_limits[1] + widening) / divisors
        error = list(map(_limit_error, form.rows)) / divisors
        cost, divisor, integral_cost = scaled_cost(costs_of(form, 0), form.integer)
        return cls(
            cost=cost,
            lower=form.lower,
            upper=form.upper,
            integer=form.integer,
            entry_row=rows,
            entry_column=columns,
            entry_value=np.where(integral[rows], np.round(values), values),
            row_lower=np.where(integral, ceil_within(lower, error), lower),
            row_upper=np.where(integral, floor_within(upper, error), upper),
            row_error=np.where(integral, 0.0, error),
            integral_rows=integral,
            integral_cost=integral_cost,
            constant=form.objective.constant,
            divisor=form.objective.sense * divisor,
        )

    def broken_rows(self, x: Floats, tolerance: float = FEASIBILITY) -> Mask:
        """Tell which rows certainly fail. Only those with a continuous column get `tolerance`."""
        terms = self.entry_value * x[self.entry_column]
        activity, size = self.row_sums(terms), self.row_sums(np.abs(terms))
        continuous = self.rows_with(~self.integer)
        allowed = np.where(continuous, tolerance * np.maximum(1, size), ROUNDING * size)
        excess = np.maximum(self.row_lower - activity, activity - self.row_upper)
        return excess > allowed + self.row_error

    def objective_bound(self, searched: float, cutoff: float = math.inf) -> float | None:
        """Return the model's bound, given a solver's on the costs that lie below the cutoff."""
        if self.integral_cost:
            searched, cutoff = ceil_within(searched, BOUND_NOISE), np.ceil(cutoff)
        least = float(min(searched, cutoff))
        return self.constant + self.divisor * least if math.isfinite(least) else None

    def solve(self, run: Run, start: Floats | None = None) -> MilpSolution:
        """Solve to the run's gap.

        Where rounding the integers breaks a row, as with a big-M, the integer that weighs most in
        it is fixed below, at and above its value in turn.
        """
        best, best_value, bound, finished = None, math.inf, math.inf, True
        nodes = _BRIEF_NODES if run.brief else None
        # A relative gap is measured against the objective with its constant.
        offset = self.constant / self.divisor if run.gap else 0.0
        subproblems = [(replace(self, offset=offset), -math.inf)]
        for _ in range(_MOST_SUBPROBLEMS):
            if not subproblems or run.stopped:
                break
            subproblem, lower_bound = subproblems.pop()
            found = solve_milp(
                subproblem, run, relative_gap=run.gap or 0.0, start=start, node_limit=nodes
            )
            if found.verdict == "unbounded":
                return found
            if found.verdict == "infeasible":
                continue
            lower_bound = max(lower_bound, found.bound - offset)
            if found.x is not None and lower_bound < best_value:
                x = np.clip(found.x, subproblem.lower, subproblem.upper)
                broken = self.broken_rows(x)
                if not broken.any():
                    if (value := float(self.cost @ x)) < best_value:
                        best, best_value = x, value
                elif parts := subproblem._branches(x, broken):
                    subproblems += [(part, lower_bound) for part in parts]
                    continue
                elif not (broken & self.rows_with(~self.integer)).any():
                    continue
                elif best is None:
                    # Only the continuous values are off, and the certificate will check those.
                    best, best_value = x, float(self.cost @ x)
            finished &= found.verdict == "optimal"
            bound = min(bound, lower_bound)
        bound = min([bound, *(lower_bound for _, lower_bound in subproblems)])
        if subproblems or not finished:
            return MilpSolution("stopped", best, bound)
        return MilpSolution("infeasible") if best is None else MilpSolution("optimal", best, bound)

    def _branches(self, x: Floats, broken: Mask) -> list[Self]:
        movable = self.integer & (self.lower < self.upper)
        suspects = broken[self.entry_row] & movable[self.entry_column]
        if not suspects.any():
            return []
        column = self.entry_column[suspects][np.abs(self.entry_value[suspects]).argmax()]
        value, parts = x[column], []
        for ends in (
            (self.lower[column], value - 1),
            (value + 1, self.upper[column]),
            (value, value),
        ):
            lower, upper = self.lower.copy(), self.upper.copy()
            lower[column], upper[column] = ends
            parts.append(replace(self, lower=lower, upper=upper))
        return parts


def common_step(values: Floats) -> float | None:
    """Return the largest number of which all values are modest integer multiples."""
    scale = integer_scale(values, largest=_LARGEST_INTEGER)
    return None if scale is None else 1 / scale


def scaled_cost(cost: Floats, integer: Mask) -> tuple[Floats, float, bool]:
    """Return the cost over a divisor, that divisor, and whether the objective is then integral."""
    step = None if cost[~integer].any() else common_step(cost)
    if step is not None:
        return np.round(cost / step), step, True
    sizes = np.abs(cost[cost != 0])
    divisor = power_of_two(max(sizes.min(), sizes.max() / _WIDEST_COST_RANGE))
    return cost / divisor, divisor, False


def nearest_to_one(values: Iterable[float]) -> float:
    """Return the size nearest to 1 within the range of the values."""
    sizes = list(map(abs, values)) or [1.0]
    return min(max(1.0, min(sizes)), max(sizes))


def _limit_error(row: Row) -> float:
    numbers = [*row.constants, *(limit for _, limit in row.limits())]
    return 2 * ROUNDING * sum(map(abs, numbers)) + row.noise
