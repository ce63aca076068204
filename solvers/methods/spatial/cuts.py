"""Value-function cuts: a follower does at least as well as with any reply that is open to it.

The reply may move with the leader's columns, so as to stay on the rows that hold it. Whatever reply
is taken, the cut is valid: it is lifted wherever that reply breaks a row.
"""

from dataclasses import dataclass, replace

import numpy as np
from pyomo.core.expr.numvalue import polynomial_degree

from bimaint.solvers.backends.scip_expressions import is_linear
from bimaint.solvers.backends.scip_internals import Symbol, coefficients
from bimaint.solvers.backends.scip_program import NonlinearProgram
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import FEASIBILITY, SUM_NOISE
from bimaint.solvers.base.types import Floats
from bimaint.solvers.form.curvature import (
    depends,
    is_defined_everywhere,
    is_defined_throughout,
)
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.form.substitution import Substitution
from bimaint.solvers.methods.spatial.follower import (
    MAGNIFICATION,
    REGRET,
    GlobalFollower,
)
from bimaint.solvers.methods.spatial.relaxation import current


@dataclass(frozen=True)
class ValueFunctionCut:
    """The reply is `point`'s own part + drift × (the parameters' distance from `point`)."""

    point: Point
    drift: Floats
    weight: float


class ReplyCuts:
    """The cuts of one follower."""

    def __init__(self, follower: GlobalFollower) -> None:
        self.follower, self.symbols = follower, follower.symbols
        self.cuts: list[ValueFunctionCut] = []
        self._parameters = [self.symbols[column] for column in follower.parameters]
        self._given = set(map(id, self._parameters))
        self._continuous = [variable for variable in follower.variables if variable.is_continuous()]
        self._rows = follower.excesses
        smooth = set(map(id, self._continuous))
        self._curved = {
            id(r) for r in self._rows if depends(r, smooth) and polynomial_degree(r) != 1
        }
        self.functions = [follower.cost, *self._rows]
        # A reply that drifts out of its bounds must not leave a function's domain.
        self._may_drift = all(map(is_defined_everywhere, self.functions))

    def add(self, best: Point, weight: float = 1.0) -> bool:
        """Add the cut from the reply in `best`. Return False if it would not be valid."""
        if is_safe := self._is_safe(best):
            self.cuts.append(ValueFunctionCut(best, self._drift(best), weight))
        return is_safe

    def cut_off(self, point: Point, best: Point, run: Run) -> bool:
        """Add cuts from the reply in `best` that exclude `point`. Return False if none is valid."""
        follower = self.follower
        regret = follower.cost_at(point) - follower.cost_at(best)
        if not self.add(
            best, 1.0 if regret > REGRET else min(MAGNIFICATION, 100 * REGRET / regret)
        ):
            return False
        # On a curved edge a reply is lost at once as the leader moves; one just inside is not.
        cut = self.cuts[-1]
        with self.symbols.at(best):
            edges = [
                excess
                for excess in follower.inequalities
                if id(excess) in self._curved and current(excess) > -FEASIBILITY
                if depends(excess, self._given) or cut.drift.any()
            ]
        inside = follower.inside(best, edges, regret / 16, run) if edges else None
        if inside is not None and self._is_safe(inside):
            self.cuts.append(replace(cut, point=inside))
        return True

    def add_to(self, program: NonlinearProgram) -> None:
        follower = self.follower
        for cut in self.cuts:
            at = cut.point.tolist()
            moves = [program.translate(self.symbols[c]) - at[c] for c in follower.parameters]
            reply = {}
            for column, drift in zip(follower.columns, cut.drift.tolist(), strict=True):
                shifts = (rate * move for rate, move in zip(drift, moves, strict=True) if rate)
                reply[id(self.symbols[column])] = sum(shifts, at[column])
            regret = program.translate(follower.cost) - program.translate(follower.cost, reply)
            ways_out = [cut.weight * regret]
            for excess in self._rows:
                # A reply is ruled out once it breaks a row by the tolerance. A curved row gets no
                # such margin, which could be its square root in distance.
                margin = 0.0 if id(excess) in self._curved else FEASIBILITY
                if not _is_constant(broken := program.translate(excess, reply)):
                    ways_out.append(margin - broken)
            _one_of(program, ways_out)

    def _is_safe(self, point: Point) -> bool:
        """A cut would also exclude the leader's choices for which its terms are undefined."""
        follower = self.follower
        replied = Substitution({id(self.symbols[c]): float(point[c]) for c in follower.columns})
        return self._may_drift or all(
            is_defined_throughout(replied(function))
            for function in self.functions
            if depends(function, follower.own) and depends(function, self._given)
        )

    def _drift(self, best: Point) -> Floats:
        """Return the least drift that keeps the reply on its rows, to first order."""
        drift = np.zeros((len(self.follower.variables), len(self._parameters)))
        variables, free = self._continuous + self._parameters, len(self._continuous)
        if not self._may_drift or not free:
            return drift
        active: list[list[float]] = []
        with self.symbols.at(best):
            for edge in self._rows:
                if not abs(current(edge)) < FEASIBILITY:
                    continue
                try:
                    slopes = gradient(edge, set(map(id, variables)))
                except NotDifferentiable:
                    continue
                row = [current(slopes.get(id(variable), 0)) for variable in variables]
                rank = np.linalg.matrix_rank(np.array([*active, row])[:, :free], FEASIBILITY)
                if rank > len(active):
                    active.append(row)
        if active:
            own, others = np.hsplit(np.array(active), [free])
            moving = [variable.is_continuous() for variable in self.follower.variables]
            drift[moving] = -np.linalg.pinv(own) @ others
        return np.where(np.abs(drift) < SUM_NOISE, 0.0, drift)


def _is_constant(symbol: Symbol) -> bool:
    """Then the reply meets this row everywhere, as it does where it was found."""
    if isinstance(symbol, float):
        return True
    return is_linear(symbol) and all(abs(c) < 10 * SUM_NOISE for c in coefficients(symbol))


def _one_of(program: NonlinearProgram, excesses: list[Symbol]) -> None:
    """Require that at least one of the expressions is not positive."""
    if len(excesses) == 1:
        program.constrain(None, excesses[0], 0)
        return
    switches = [program.column(0, 1, "B") for _ in excesses]
    program.constrain(1, sum(switches), None)
    for switch, excess in zip(switches, excesses, strict=True):
        allowance = program.column(0, None)
        program.constrain(None, excess - allowance, 0)
        program.scip.addConsSOS1([switch, allowance])
