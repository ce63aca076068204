"""Bilevel problems with convex followers, by branching on their optimality conditions.

For a convex follower the conditions are also sufficient, so they replace it. SCIP branches on
which of each multiplier and slack is zero, as Bard and Moore's algorithm does, and no bound on the
multipliers is guessed.
"""

from bimaint.solvers.backends.milp import auxiliary, solve_milp
from bimaint.solvers.backends.scip_internals import Symbol
from bimaint.solvers.backends.scip_program import Program
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import NONLINEAR_GAP, OPTIMALITY_GAP
from bimaint.solvers.spatial.high_point import HighPointRelaxation
from bimaint.solvers.spatial.optimality_conditions import OptimalityConditions
from bimaint.solvers.spatial.spatial_search import GAP, Found, SpatialSearch

_GAP_WITHOUT_INTERIOR = 5e-4
"""Where curved constraints only touch, SCIP's tolerance on them moves the reply by its root."""


def search(
    relaxation: HighPointRelaxation, followers: list[OptimalityConditions], run: Run
) -> Turns:
    linear = relaxation.leader_is_linear and all(follower.is_linear for follower in followers)
    usual = OPTIMALITY_GAP if linear else NONLINEAR_GAP
    pairs: list[tuple[Symbol, Symbol]] = []

    def build() -> Program:
        program = relaxation.program()
        pairs[:] = [pair for follower in followers for pair in follower.add_to(program)]
        return program

    def proves_unbounded(program: Program) -> bool:
        """With the same member of each pair held at zero, what is left is a linear program."""
        if not linear or any(follower.has_kinks for follower in followers):
            return False
        zeros = [program.value(slack) < program.value(multiplier) for multiplier, slack in pairs]
        piece = build()
        for pair, zero in zip(pairs, zeros, strict=True):
            piece.scip.chgVarUb(pair[zero], 0)
        piece.minimise(piece.translate(relaxation.cost))
        # SCIP can loop for ever on an unbounded linear program; HiGHS does not.
        return solve_milp(piece.linear_part(), auxiliary(run)).verdict == "unbounded"

    def tolerance(found: Found) -> float:
        program = found.program
        touching = program is not None and any(f.lacks_interior(program) for f in followers)
        return _GAP_WITHOUT_INTERIOR if touching else usual

    gap = GAP * usual / NONLINEAR_GAP
    spatial = SpatialSearch(relaxation, build, run, gap, run.start, proves_unbounded)
    return spatial.turns([part for f in followers for part in f.equations], tolerance)
