"""The oracle completes a leader's choice: it solves the followers, and settles their ties."""

import numpy as np

from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.types import Mask
from bimaint.solvers.form.model import Form
from bimaint.solvers.heuristics.oracle.followers import Unsettled
from bimaint.solvers.heuristics.oracle.parts import linking_columns, split
from bimaint.solvers.heuristics.oracle.solver import PartSolver
from bimaint.solvers.heuristics.oracle.ties import Response

_MOST_PARTS = 64
_MOST_REMEMBERED = 10_000_000
"""Values, over all the parts' points."""


class Oracle:
    """The columns `chosen` are the caller's to set, and all others are filled in.

    They are the leader's that a follower sees, and those of `also`: by default its integers.
    """

    def __init__(self, form: Form, run: Run, also: Mask | None = None) -> None:
        require_a_tie_rule(form, run)
        linking = linking_columns(form, pessimistic=run.pessimistic)
        is_chosen = linking | ((form.integer if also is None else also) & (form.level == 0))
        self.chosen = np.flatnonzero(is_chosen)
        self.solvers = [PartSolver(part, run) for part in split(form, is_chosen, _MOST_PARTS)]
        """The first has the rows and costs that hold only chosen columns, and no follower."""
        self._known: dict[tuple[PartSolver, bytes], Response | None] = {}
        self._remembered = 0

    @property
    def tolerance(self) -> float:
        """The `reply_tolerance` with which to submit its points."""
        return max(solver.tolerance for solver in self.solvers)

    def complete(self, point: Point) -> Response | None:
        """Return the leader's cost and the whole point, or None. Raises `Stopped`."""
        try:
            return self.settle(point)
        except Unsettled:
            return None

    def settle(self, point: Point) -> Response | None:
        """Do the same, but raise `Unsettled` unless None means that the choice is infeasible."""
        cost, point = 0.0, point.copy()
        for solver in self.solvers:
            if (found := self.reply(solver, point)) is None:
                return None
            point[solver.part.columns] = found.point
            cost += found.cost
        return Response(cost, point)

    def reply(self, solver: PartSolver, point: Point) -> Response | None:
        """Settle one part. The answer has that part's columns, and is remembered."""
        part = solver.part
        if self._remembered > _MOST_REMEMBERED:
            self._known, self._remembered = {}, 0
        if (key := (solver, point[part.chosen].tobytes())) not in self._known:
            self._known[key] = solver.solve(part.points(point[part.chosen]))
            self._remembered += len(part.columns)
        return self._known[key]


def require_a_tie_rule(form: Form, run: Run) -> None:
    """Raise `Declined` for a form in which the oracle cannot settle ties."""
    if form.complementarities:
        raise Declined(f"{form.complementarities[0].body.name} is a Complementarity")
    if not run.pessimistic:
        return
    is_defined = ~form.integer & ~linking_columns(form, pessimistic=False) & (form.level == 0)
    for row in form.rows_of(0):
        if (
            row.lower == row.upper
            and is_defined[row.columns].any()
            and form.level[row.columns].any()
        ):
            raise Declined(
                f"{row.name} would make all best replies give a leader's variable the same value: "
                "use an Expression"
            )
