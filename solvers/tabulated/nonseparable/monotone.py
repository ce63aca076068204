"""Bound the objective and the rows from bounds on the sums and events that they are monotone in.

Columns that stay variables, like those of a worst case or of CVaR, are projected out by Benders'
method. Once the plan is fixed they have a linear program, whose dual gives a cut for all plans.
"""

import math
from functools import partial

import highspy
import numpy as np

from bimaint.decision_diagram import Diagram
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.tolerances import INFINITE, ROUNDING, SOLVER_ZERO, SUM_NOISE
from bimaint.solvers.base.types import Floats
from bimaint.solvers.tabulated.nonseparable.criteria import OuterRow
from bimaint.solvers.tabulated.nonseparable.networks import as_diagram
from bimaint.solvers.tabulated.nonseparable.outer import Affine, Node, SeparableSum
from bimaint.solvers.tabulated.nonseparable.problem import OuterProblem

Signed = tuple[Node, int]
"""A node, with 1 if it is to be bounded from below and with −1 if from above."""


class MonotoneFunctions:
    """The cost, and then each side of each row, as functions that are best at their least."""

    def __init__(self, problem: OuterProblem, rows: list[OuterRow]) -> None:
        """Raises `Declined` if a function rises and falls with one of its arguments."""
        self.roots, limits = [(problem.objective, problem.sign)], []
        for row in rows:
            for sign, limit in ((1, row.upper), (-1, -row.lower)):
                if limit < math.inf:
                    self.roots.append((row.inner, sign))
                    limits.append(max(limit, -INFINITE))
        self.order: dict[int, int] = {}
        """The position of each group that the diagrams hold."""
        self.sums: list[tuple[SeparableSum, int]] = []
        self.diagrams: dict[Signed, tuple[Diagram, dict[int, Floats]]] = {}
        self._arguments: dict[Signed, list[Signed]] = {}
        for root in self.roots:
            self._visit(*root)
        matrix = [sign * problem.on_columns(node) for node, sign in self.roots]
        self.cuts = Cuts(problem, np.array(matrix), np.array(limits))

    @np.errstate(all="ignore")
    def least(self, leaves: Floats) -> Floats:
        """Return a row for each function, without its columns, from sign × each sum and hazard."""
        known: dict[Signed, Floats] = {}
        sums, events = np.split(leaves, [len(self.sums)])
        for (node, sign), values in zip(self.sums, sums, strict=True):
            known[node, sign] = sign * values + node.constant
        for (event, sign), values in zip(self.diagrams, events, strict=True):
            known[event, sign] = sign * values
        for (each, sign), arguments in self._arguments.items():
            if isinstance(each, SeparableSum):
                known.setdefault((each, sign), np.full(sums.shape[1], each.constant))
            elif arguments:
                known[each, sign] = each.at([known[argument] for argument in arguments])
        return np.array([sign * known[node, sign] for node, sign in self.roots])

    def linear_sum(self) -> int:
        """Return the number of the first long sum that a function is linear in, or −1."""
        tops = []
        for root in self.roots:
            tops += self._arguments[root] if isinstance(root[0], Affine) else [root]
        long = {key: number for number, key in enumerate(self.sums) if len(key[0].tables) > 1}
        return next((long[top] for top in tops if top in long), -1)

    def _visit(self, node: Node, sign: int) -> None:
        if (node, sign) in self._arguments:
            return
        arguments = []
        if isinstance(node, SeparableSum):
            if node.tables:
                self.sums.append((node, sign))
        elif found := as_diagram(node, self.order):
            self.diagrams[node, sign] = found
        elif all(directions := node.directions()):
            arguments = [(a, sign * d) for a, d in zip(node.arguments, directions, strict=True)]
        else:
            raise Declined("an outer function is not monotone")
        for argument in arguments:
            self._visit(*argument)
        self._arguments[node, sign] = arguments


class Cuts:
    """Minimise values[0] + matrix[0] · z, subject to values[1:] + matrix[1:] z ≤ limits.

    Any weights ≥ 0 on these functions give a cut, so the solver's duals need not be exact.
    """

    def __init__(self, problem: OuterProblem, matrix: Floats, limits: Floats) -> None:
        self.matrix, self.limits, self.columns = matrix, limits, problem.knapsack.columns
        self._planes = np.empty((0, len(matrix) + 1))
        """The weights of each cut, and its constant. Optimality cuts have the weight 1 first."""
        for weights in np.eye(len(matrix)):
            self._add(weights)

    @np.errstate(all="ignore")
    def apply(self, values: Floats) -> tuple[Floats, Floats]:
        """Return for each plan a bound on its cost, and one on how far it breaks a row."""
        heights = self._planes[:, :-1] @ values + self._planes[:, -1:]
        on_cost = self._planes[:, 0] > 0
        highest = partial(np.fmax.reduce, axis=0, initial=-math.inf)
        return highest(heights[on_cost]), highest(heights[~on_cost])

    def best_columns(self, values: Floats) -> Floats | None:
        """Solve the linear program at these values, and add its cut. Raises `Declined`."""
        if not len(columns := self.columns):
            return np.empty(0)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("primal_feasibility_tolerance", SOLVER_ZERO / 10)
        every = np.arange(len(columns), dtype=np.int32)
        highs.addVars(len(columns), columns.lower, columns.upper)
        highs.changeColsCost(len(columns), every, self.matrix[0])
        for row, slack in zip(self.matrix[1:], self.limits - values[1:], strict=True):
            highs.addRow(-math.inf, slack, len(columns), every, row)
        highs.run()
        status, solution = highs.getModelStatus(), highs.getSolution()
        if status == highspy.HighsModelStatus.kOptimal:
            self._add(np.r_[1.0, np.negative(solution.row_dual)])
            return np.array(solution.col_value)
        if status != highspy.HighsModelStatus.kInfeasible:
            raise Declined("the continuous variables have no optimum")
        self._add(np.r_[0.0, -highs.getDualRay()[-1]])
        return None

    def _add(self, weights: Floats) -> None:
        weights = np.maximum(weights, 0.0)
        paid = weights @ self.matrix
        # The duals cancel a column's cost only up to round-off, and it may have no bound.
        left = np.abs(paid) > SUM_NOISE * (weights @ np.abs(self.matrix))
        ends = np.where(paid > 0, self.columns.lower, self.columns.upper)
        constant = paid[left] @ ends[left] - weights[1:] @ self.limits
        constant -= ROUNDING * (weights[1:] @ np.abs(self.limits))
        if constant > -math.inf:
            self._planes = np.vstack([self._planes, np.r_[weights, constant]])
