"""Solve one part for a choice of the leader's: on arrays, or else as a problem of its own."""

import threading
from contextlib import suppress
from dataclasses import replace

from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FEASIBILITY, NONLINEAR_GAP, OPTIMALITY_GAP, ROUNDING
from bimaint.solvers.certificate.optimality_gap import current_value, gap_of
from bimaint.solvers.form.evaluation import UnknownOperation
from bimaint.solvers.form.gradient import NotDifferentiable
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.heuristics.oracle.followers import Unsettled
from bimaint.solvers.heuristics.oracle.parts import Part
from bimaint.solvers.heuristics.oracle.ties import Response, TieBreaker
from bimaint.solvers.presolve.reduction import eliminate

_LINEAR, _CURVED, _DISCRETE, _ALONE = 1, 10, 20, 100
"""The work of a solve, as a multiple of that of a warm linear program of its size."""
_using_symbols = threading.RLock()
"""A problem of its own gives values to the symbols, which all threads share."""


class PartSolver:
    def __init__(self, part: Part, run: Run) -> None:
        self.part, self._run = part, auxiliary(run)
        self.arrays: TieBreaker | None = None
        self.tolerance = OPTIMALITY_GAP
        """The loosest to which a reply or a cost was found."""
        self.work, self.work_of_one = 0, _ALONE * self.part.size
        with suppress(Unsettled, NotDifferentiable, UnknownOperation):
            self.arrays = TieBreaker(part, self._run)
            followers, effort = self.arrays.followers, _LINEAR
            if followers.is_discrete:
                effort = _DISCRETE
            elif not followers.costs.is_affine:
                effort, self.tolerance = _CURVED, NONLINEAR_GAP
            self.work_of_one = effort * self.part.size

    def restart(self) -> None:
        """Forget this thread's earlier solves, so that its next answers do not depend on them."""
        if self.arrays is not None:
            self.arrays.restart()

    def solve(self, point: Point) -> Response | None:
        """Complete a point of the part from its chosen columns, or return None if none exists.

        Raises:
            Unsettled: neither was proved.
            Stopped: the run was.
        """
        if self.arrays is not None:
            self.work += self.work_of_one
            with suppress(Unsettled):
                return self.arrays.solve(point)
        if self._run.stopped:
            raise Stopped(self._run.why_stopped)
        self.work += _ALONE * self.part.size
        with _using_symbols:
            return self._solve_alone(point)

    def _solve_alone(self, point: Point) -> Response | None:
        """The worst among best replies is the best for a leader who wants the opposite."""
        part, form = self.part, self.part.form
        rows, sense = form.rows, 1
        if self._run.pessimistic and form.followers:
            if not part.is_chosen[form.level == 0].all():
                raise Unsettled
            rows, sense = [row for row in rows if row.level], -1
            for row in form.rows_of(0):
                for sign, limit in row.limits():
                    if (worst := self._extreme(row, -sign, rows, point)) is None:
                        return None
                    excess = sign * (worst.cost - limit) / (1 + abs(limit))
                    if excess > FEASIBILITY:
                        return None
                    if excess > ROUNDING and form.integer[row.columns].all():
                        raise Unsettled
        found = []
        for goal in form.objective, *part.outputs.values():
            if (extreme := self._extreme(goal, sense, rows, point)) is None:
                return None
            found.append(extreme)
        return found[0]._replace(outputs=tuple(each.cost for each in found[1:]))

    def _extreme(self, goal: Row, sense: int, rows: list[Row], point: Point) -> Response | None:
        form = self.part.form
        objective = Objective(form.symbols, goal.constants, goal.linear, goal.terms, sense=sense)
        values = {
            column: point.item(column) for column in self.part.is_chosen.nonzero()[0].tolist()
        }
        aimed = replace(form, objectives=[objective, *form.objectives[1:]], rows=rows)
        case = eliminate(replace(aimed, known_units=None), values)
        found = self._run.solve_alone(case.form)
        if found.proved == "infeasible":
            return None
        if found.point is None:
            raise Unsettled
        with case.form.symbols.at(found.point):
            gap = gap_of(case.form.objective, current_value(case.form.objective), found)
        if not gap.optimal:
            raise Unsettled
        self.tolerance = max(self.tolerance, found.tolerance, found.reply_tolerance)
        return Response(gap.objective, case.postsolve(found.point))
