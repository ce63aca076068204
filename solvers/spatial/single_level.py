"""Solve a single-level nonlinear program globally, with complementarities as SOS1 sets."""

from functools import partial

import numpy as np

from bimaint.solvers.backends.scip_program import Program
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import FEASIBILITY, SOLVER_FEASIBILITY
from bimaint.solvers.form.complementarity import MixedComplementarity, standard_form
from bimaint.solvers.spatial.high_point import HighPointRelaxation
from bimaint.solvers.spatial.spatial_search import SpatialSearch


def search(relaxation: HighPointRelaxation, run: Run) -> Turns:
    problem, start = relaxation.problem, run.start
    pairs = [standard_form(pair) for pair in problem.leader.complementarities]
    # Another level's continuous value may leave no room at all, give or take its tolerance.
    held = any(
        v.is_continuous() and id(v) not in problem.position for v in problem.leader.mentioned
    )
    # SCIP can overlook a feasible set that is a single point, unless it is shown that point.
    if held and not pairs and all(v.value is not None for v in problem.variables):
        start = np.array([variable.value for variable in problem.variables], dtype=float)

    def build(feasibility: float) -> Program:
        program = relaxation.program(feasibility=feasibility)
        for pair in pairs:
            _add_pair(program, pair)
        return program

    sides = [side for pair in pairs for side in (pair.body, pair.other) if side is not None]
    for feasibility in (SOLVER_FEASIBILITY, FEASIBILITY)[: 1 + held]:
        spatial = SpatialSearch(relaxation, partial(build, feasibility), run, start=start)
        if not (outcome := (yield from spatial.turns(sides))).proved:
            break
    return outcome


def _add_pair(program: Program, pair: MixedComplementarity) -> None:
    if pair.other is None:
        program.constrain(0, program.translate(pair.body - pair.lower), 0)
        return
    balance = program.translate(pair.other)
    for sign, end in ((1, pair.lower), (-1, pair.upper)):
        if end is not None:
            push = program.column(0, None)
            program.complement(push, sign * program.translate(pair.body - end))
            balance = balance - sign * push
    program.constrain(0, balance, 0)
