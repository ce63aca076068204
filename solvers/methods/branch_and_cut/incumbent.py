"""The best bilevel feasible point so far, and the test that a point must pass to become it."""

import math

import numpy as np

from bimaint.solvers.backends.exact_milp import broken_rows
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel
from bimaint.solvers.methods.branch_and_cut.value_function import ValueFunction


class Incumbent:
    def __init__(self, bilevel: LinearBilevel, run: Run) -> None:
        self.bilevel, self._gap = bilevel, run.gap
        self.value_functions = [ValueFunction(follower, run) for follower in bilevel.followers]
        self.point: Floats | None = None
        self.value = math.inf
        self.cutoff = math.inf
        """Only points below this value are worth finding."""

    def rounded(self, point: Floats) -> Floats:
        program = self.bilevel.program
        whole = np.where(program.integer, np.round(point) + 0.0, point)
        return np.clip(whole, program.lower, program.upper)

    def offer(self, point: Floats, tolerance: float = SOLVER_ZERO) -> None:
        """Keep a rounded point if it is bilevel feasible and better.

        Only the LP's own points deserve a wider tolerance: a guess could profit from it.
        """
        value = float(self.bilevel.program.cost @ point)
        if (
            value < self.value
            and not broken_rows(self.bilevel.program, point, self.bilevel.slack, tolerance).any()
            and all(function.is_best_reply(point) for function in self.value_functions)
        ):
            self.point, self.value = point, value
            self.cutoff = min(self.cutoff, self.bilevel.cutoff(value, self._gap))

    def offer_with_replies(self, point: Floats) -> None:
        if (replied := self.with_replies(point)) is not None:
            self.offer(replied)

    def with_replies(self, point: Floats) -> Floats | None:
        """A rounded point after the followers reply one after another, if each can."""
        point = point.copy()
        for function in self.value_functions:
            if (reply := function.best_reply(point)) is None:
                return None
            point[function.follower.own] = reply
        return point
