"""Value-function cuts: a follower does at least as well as with any reply that is open to it.

The reply may move with the leader's variables, so as to stay on the constraints that hold it.
Whatever reply is taken, the cut is valid: it is lifted wherever that reply breaks a constraint.
"""

from dataclasses import dataclass, replace

import numpy as np
from pyomo.core.expr import replace_expressions
from pyomo.core.expr.numvalue import polynomial_degree

from bimaint.solvers.backends.scip_expressions import is_linear
from bimaint.solvers.backends.scip_internals import Symbol, coefficients
from bimaint.solvers.backends.scip_program import Program
from bimaint.solvers.base.problem import Point
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import FEASIBILITY, OPTIMALITY_GAP, SUM_NOISE
from bimaint.solvers.base.types import Floats
from bimaint.solvers.form.curvature import (
    depends,
    is_defined_everywhere,
    is_defined_throughout,
    kinks,
)
from bimaint.solvers.form.gradient import NotDifferentiable, gradient
from bimaint.solvers.spatial.follower import (
    HELPING_WORK,
    MAGNIFICATION,
    REGRET,
    GlobalFollower,
    attempt,
)
from bimaint.solvers.spatial.high_point import current
from bimaint.solvers.spatial.patience import briefly

_ACTIVE = FEASIBILITY
# A reply is ruled out once it breaks a linear or a whole-number constraint by this much. A curved
# one gets no margin, since that could be its square root in distance.
_MARGIN = FEASIBILITY


@dataclass(frozen=True)
class Cut:
    """The reply is `point`'s own part + drift × (the others' distance from `point`)."""

    point: Point
    drift: Floats
    weight: float


class ValueFunctionCuts:
    def __init__(self, follower: GlobalFollower) -> None:
        self.follower, self.problem = follower, follower.problem
        self.variables, self.sides = follower.level.variables, follower.sides
        self.cuts: list[Cut] = []
        smooth = {id(variable) for variable in self.variables if variable.is_continuous()}
        self.others = set(map(id, follower.others))
        self.is_curved = [depends(s, smooth) and polynomial_degree(s) != 1 for s in self.sides]
        self.is_linking = [depends(side, self.others) for side in self.sides]
        self.bounds = [
            sign * (variable - end)
            for variable in self.variables
            for sign, end in ((1, variable.ub), (-1, variable.lb))
            if end is not None and variable.is_continuous()
        ]
        self.parts = [follower.cost, *self.sides]
        # A reply that drifts out of its bounds must not leave a function's domain.
        self.may_drift = all(map(is_defined_everywhere, self.parts))
        self.kinks = [kink for part in self.parts for kink in kinks(part)]

    def add(self, best: Point) -> None:
        if self._is_safe(best):
            self.cuts.append(Cut(best, self._drift(best), 1.0))

    def cut_off(self, point: Point, best: Point, run: Run) -> bool:
        """Add cuts from the reply in `best` that exclude `point`. False if none is valid."""
        if not self._is_safe(best):
            return False
        follower = self.follower
        least = follower.cost_at(best)
        regret = follower.cost_at(point) - least
        weight = 1.0 if regret > REGRET else min(MAGNIFICATION, 100 * REGRET / regret)
        self.cuts.append(cut := Cut(best, self._drift(best), weight))
        with self.problem.at(best):
            edges = [
                side
                for n, side in enumerate(self.sides)
                if self.is_curved[n] and not follower.is_equality[n] and current(side) > -_ACTIVE
                if self.is_linking[n] or cut.drift.any()
            ]
            if not edges:
                return True
            # On a curved edge a reply is lost at once as the leader moves; one just inside is not.
            program = follower.program()
            room = program.column(0, 1)
            program.constrain(None, program.translate(follower.cost), least + regret / 16)
            for side in edges:
                program.constrain(None, program.translate(side) + room, 0)
            program.minimise(-room)
            solved = attempt(program, briefly(run), OPTIMALITY_GAP, HELPING_WORK)
        if solved.has_point and program.value(room) > 0:
            inside = follower.with_reply(best, program)
            self.cuts += [replace(cut, point=inside)] * self._is_safe(inside)
        return True

    def add_to(self, program: Program) -> None:
        others = self.follower.others
        margins = [0.0 if curved else _MARGIN for curved in self.is_curved]
        margins += [_MARGIN] * len(self.bounds)
        for cut in self.cuts:
            origin = cut.point[self.problem.places(others)].tolist()
            moves = [program.symbols[id(v)] - at for v, at in zip(others, origin, strict=True)]
            reply = {}
            for variable, drift in zip(self.variables, cut.drift.tolist(), strict=True):
                start = float(cut.point[self.problem.position[id(variable)]])
                reply[id(variable)] = sum(
                    (d * m for d, m in zip(drift, moves, strict=True) if d), start
                )
            ways_out = [
                margin - broken
                for side, margin in zip(self.sides + self.bounds, margins, strict=True)
                if not _is_constant(broken := program.translate(side, reply))
            ]
            cost = self.follower.cost
            regret = program.translate(cost) - program.translate(cost, reply)
            _one_of(program, [cut.weight * regret, *ways_out])

    def _is_safe(self, point: Point) -> bool:
        """A cut would also exclude the leader's choices for which its terms are undefined."""
        values = point[self.follower.places].tolist()
        reply = dict(zip(map(id, self.variables), values, strict=True))
        return self.may_drift or all(
            is_defined_throughout(replace_expressions(part, reply))
            for part in self.parts
            if depends(part, self.follower.own) and depends(part, self.others)
        )

    def _drift(self, best: Point) -> Floats:
        """The least drift that keeps the reply on its constraints and kinks, to first order."""
        drift = np.zeros((len(self.variables), len(self.others)))
        free = [n for n, variable in enumerate(self.variables) if variable.is_continuous()]
        if not self.may_drift or not free or not (any(self.is_linking) or self.kinks):
            return drift
        variables = [self.variables[n] for n in free] + self.follower.others
        order = sorted(range(len(self.sides)), key=lambda n: not self.follower.is_equality[n])
        held: list[list[float]] = []
        with self.problem.at(best):
            for side in [*(self.sides[n] for n in order), *self.bounds, *self.kinks]:
                if not abs(current(side)) < _ACTIVE:
                    continue
                try:
                    slopes = gradient(side, set(map(id, variables)))
                except NotDifferentiable:
                    continue
                row = [current(slopes.get(id(variable), 0)) for variable in variables]
                if np.linalg.matrix_rank(np.array([*held, row])[:, : len(free)], FEASIBILITY) > len(
                    held
                ):
                    held.append(row)
        if held:
            own, others = np.hsplit(np.array(held), [len(free)])
            drift[free] = -np.linalg.pinv(own) @ others
        return np.where(np.abs(drift) < SUM_NOISE, 0.0, drift)


def _is_constant(symbol: Symbol) -> bool:
    """Then the reply meets this constraint everywhere, as it does where it was found."""
    if isinstance(symbol, float):
        return True
    return is_linear(symbol) and all(abs(c) < 10 * SUM_NOISE for c in coefficients(symbol))


def _one_of(program: Program, excesses: list[Symbol]) -> None:
    """At least one of the expressions is not positive."""
    if len(excesses) == 1:
        program.constrain(None, excesses[0], 0)
        return
    switches = [program.column(0, 1, "B") for _ in excesses]
    program.constrain(1, sum(switches), None)
    for switch, excess in zip(switches, excesses, strict=True):
        allowance = program.column(0, None)
        program.constrain(None, excess - allowance, 0)
        program.scip.addConsSOS1([switch, allowance])
