"""The best bilevel feasible point so far, and the test that a point must pass to become it."""

from bimaint.solvers.algorithms.best_first import Incumbent
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.base.types import Floats
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel
from bimaint.solvers.methods.branch_and_cut.value_function import ValueFunction


class CheckedIncumbent(Incumbent[Floats]):
    """The points that it is given must have been rounded."""

    def __init__(self, bilevel: LinearBilevel, run: Run) -> None:
        super().__init__(lambda cost: bilevel.cutoff(cost, run.gap))
        self._bilevel = bilevel
        self.value_functions = [ValueFunction(follower, run) for follower in bilevel.followers]

    def check(self, point: Floats, tolerance: float = SOLVER_ZERO) -> None:
        """Keep a point if it is bilevel feasible and better.

        Only the LP's own points deserve a wider tolerance: a guess could profit from it.
        """
        cost = float(self._bilevel.cost @ point)
        if (
            cost < self.cost
            and not self._bilevel.broken_rows(point, tolerance).any()
            and all(function.is_best_reply(point) for function in self.value_functions)
        ):
            self.offer(cost, point)

    def check_with_replies(self, point: Floats) -> Floats | None:
        """Let the followers reply in turn. If each can, check the new point and return it."""
        point = point.copy()
        for function in self.value_functions:
            if (reply := function.best_reply(point)) is None:
                return None
            point[function.follower.own] = reply
        self.check(point)
        return point
