"""From a bilevel problem with linear or convex quadratic followers to one single-level program.

Each separable part of each follower gets the first of these treatments that is exact for it:

1. its dual in its place, where the leader sees only its best value;
2. strong duality, where the products in that equation have a discrete factor;
3. complementarity, by big-M rows where bounds are proved and by SOS1 sets where they are not.
"""

import math
from dataclasses import dataclass

from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import FAR
from bimaint.solvers.methods.duality.bilevel import PolynomialBilevel, read_bilevel
from bimaint.solvers.methods.duality.definitions import substitute_leaders_names, substitute_totals
from bimaint.solvers.methods.duality.linearisation import Linearisation, Switch
from bimaint.solvers.methods.duality.missing_bounds import apply_given_bounds, name_of_missing
from bimaint.solvers.methods.duality.multiplier_bounds import derive_bounds
from bimaint.solvers.methods.duality.network import as_network, drop_idle_capacities
from bimaint.solvers.methods.duality.polynomials import (
    Polynomial,
    add_to,
    columns_of,
    degree,
    unit_of,
)
from bimaint.solvers.methods.duality.program import Program, Row
from bimaint.solvers.methods.duality.propagation import Propagation, round_outward
from bimaint.solvers.methods.duality.rewriting import rewrite_products
from bimaint.solvers.methods.duality.strong_duality import fit_for_strong_duality
from bimaint.solvers.methods.duality.subproblems import (
    Subproblem,
    drop_redundant_sides,
    subproblems,
)
from bimaint.solvers.methods.duality.zero_sum import Needs, replace_by_values


@dataclass(frozen=True, kw_only=True)
class Reformulation:
    bilevel: PolynomialBilevel
    program: Program
    """Linear but for its SOS1 sets, squares and products. Its first columns are the problem's."""
    unit: float
    """The leader's objective, as minimised, is `unit` times the program's."""
    parts: list[Subproblem]
    replaced: list[Subproblem]
    """Those whose variables the program leaves open: they are to be solved afterwards."""
    switches: list[Switch]
    unbounded: str
    """Names something for whose lack of a bound there is an SOS1 set."""
    guessed: str
    """Names a constraint whose multiplier's bound was the modeller's, which proves nothing."""


def reformulate(
    problem: Problem,
    run: Run,
    *,
    keep_replies: bool = False,
    complementarity_only: bool = False,
    given_bounds: bool = False,
) -> Reformulation:
    """Raises `Declined` unless the followers are linear or convex quadratic.

    Args:
        run: for the linear programs on the way.
        keep_replies: keep every linear row of the followers, so that a solution of the
            program holds all their replies and duals.
        complementarity_only: use the third treatment throughout.
        given_bounds: where no bound is proved, take it from the `multiplier_bound` Suffix.
    """
    bilevel = read_bilevel(problem)
    substitute_totals(bilevel, nonlinear_only=keep_replies)
    substitute_leaders_names(bilevel)
    leader = bilevel.leader
    parts = [part for follower in bilevel.followers for part in subproblems(bilevel, follower)]
    run.check()
    _tighten_primal(leader, parts)
    for part in parts:
        drop_redundant_sides(part, leader)
        if part.is_linear and not part.is_priced and (network := as_network(part.constraints)):
            drop_idle_capacities(part, network, leader)
        part.add_multipliers(leader)
    bilevel.define(_prices(problem, parts))
    unit = unit_of(value for monomial, value in leader.objective.items() if monomial)
    leader.objective = add_to({}, leader.objective, 1 / unit)

    program = leader.restricted_to([], {})
    linearisation = Linearisation(program)
    replaced: dict[Subproblem, Needs] = {}
    if not (keep_replies or complementarity_only):
        replaced = replace_by_values(leader, parts, linearisation)
    tied = [part for part in parts if part not in replaced]
    by_duality = (
        set() if complementarity_only else fit_for_strong_duality(leader, tied, linearisation)
    )
    rewrite_products(leader, tied, linearisation.is_exact, run)

    rows = list(leader.rows)
    for part in parts:
        needs = replaced.get(part, Needs(primal=True, dual=True))
        rows += part.rows if needs.primal else []
        if needs.dual:
            rows += [
                Row.of(0, terms, 0, "stationarity", problem.variables[column])
                for column, terms in part.stationarity.items()
            ]
        if part in by_duality:
            rows.append(Row.of(0, part.duality_gap, 0, "strong_duality"))
    paired = [part for part in tied if part not in by_duality]
    wanted = _columns_to_bound(leader.objective, rows, paired)
    relied_on = {c for c in range(len(program.lower)) if linearisation.is_exact((c, c))}
    relied_on.update(c for p, needs in replaced.items() if not needs.primal for c in p.parameters)
    _bound(program, parts, wanted, run)
    round_outward(program, bilevel.original, relied_on)
    guessed = apply_given_bounds(problem, program, parts, wanted) if given_bounds else ""

    for row in rows:
        linearisation.add(row)
    program.objective = linearisation.linear(leader.objective, 1)
    for part in paired:
        run.check()
        for group, side in part.sides:
            if not side.equality:
                linearisation.complement(side.multiplier, group.slack(side))
    linearisation.finish()
    least = program.interval(bilevel.original.objective)[0] / unit
    if program.sos1 and least > -FAR:
        # Without this, a dual objective may have no bound until the SOS1 sets are branched on.
        program.add_row(least, program.objective, math.inf)
    return Reformulation(
        bilevel=bilevel,
        program=program,
        unit=unit,
        parts=parts,
        replaced=list(replaced),
        switches=linearisation.switches,
        unbounded=name_of_missing(problem, parts, linearisation.unbounded),
        guessed=guessed,
    )


def _tighten_primal(leader: Program, parts: list[Subproblem]) -> None:
    """Propagate all levels' rows, and drop a nonlinear one of the leader's that cannot fail."""
    relaxation = leader.columns_only()
    for row in (*leader.rows, *(row for part in parts for row in part.rows)):
        if degree(row.terms) < 2:
            relaxation.rows.append(row)
    Propagation(relaxation).tighten()
    leader.lower[:], leader.upper[:] = relaxation.lower, relaxation.upper
    # The bounds that linear rows gave hold only while those rows stay.
    ranges = [leader.interval(row.terms) for row in leader.rows]
    leader.rows = [
        row
        for row, (least, most) in zip(leader.rows, ranges, strict=True)
        if least < row.lower or most > row.upper or degree(row.terms) == 1
    ]


def _prices(problem: Problem, parts: list[Subproblem]) -> dict[int, Polynomial]:
    priced = {id(c): (c, price) for follower in problem.followers for c, price in follower.prices}
    meanings: dict[int, Polynomial] = {}
    for group in (group for part in parts for group in part.groups if group.priced):
        _, price = priced.pop(id(group.sides[0].source))
        meanings[problem.position[id(price)]] = {(s.multiplier,): s.rate for s in group.sides}
    for constraint, _ in priced.values():
        raise Declined(f"{constraint.name} has a price but restricts no variable of its follower")
    return meanings


def _columns_to_bound(objective: Polynomial, rows: list[Row], paired: list[Subproblem]) -> set[int]:
    polynomials = [objective, *(row.terms for row in rows)]
    wanted = set(columns_of(m for terms in polynomials for m in terms if len(m) > 1))
    for group, side in (pair for part in paired for pair in part.sides if not pair[1].equality):
        wanted.update([side.multiplier], columns_of(group.body))
    return wanted


def _bound(program: Program, parts: list[Subproblem], wanted: set[int], run: Run) -> None:
    lacking = {column for column in wanted if not program.is_bounded(column)}
    parts = [
        part
        for part in parts
        if not lacking.isdisjoint([*part.gradient, *(side.multiplier for _, side in part.sides)])
    ]
    if parts:
        derive_bounds(program, parts, wanted, run)
