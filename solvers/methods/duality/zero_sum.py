"""Subproblems of which the leader sees only the best value, as in interdiction.

A leader that wants a minimising follower's value large can maximise the follower's dual objective
itself: the dual replaces the follower. One that wants it small needs only the primal. Either way
nothing has to tie the two together, and the follower's ties do not matter.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.duality.integrality import restrict_leader_to_vertices
from bimaint.solvers.methods.duality.linearisation import Linearisation
from bimaint.solvers.methods.duality.polynomials import (
    Polynomial,
    add_to,
    columns_of,
    degree,
    interval,
    sum_of_squares,
)
from bimaint.solvers.methods.duality.program import Program
from bimaint.solvers.methods.duality.subproblems import Subproblem


def replace_by_values(
    form: Form, leader: Program, parts: list[Subproblem], linearisation: Linearisation
) -> None:
    """Mark such subproblems, and put their dual objectives into the leader's problem."""
    owner = {column: part for part in parts for column in part.gradient}
    excluded = {owner[c] for part in parts for c in part.parameters if c in owner}
    goals = [(leader.objective, 1), *((row.terms, row.sense) for row in leader.rows)]
    uses: dict[Subproblem, dict[int, Polynomial]] = defaultdict(lambda: defaultdict(dict))
    for number, (polynomial, _) in enumerate(goals):
        for monomial, value in polynomial.items():
            owners = {owner[column] for column in monomial if column in owner}
            if len(owners) > 1:
                excluded |= owners
            for part in owners:
                uses[part][number][monomial] = value

    def is_tractable(convex: Polynomial) -> bool:
        return sum_of_squares(linearisation.hard(convex)) is not None

    changes: dict[int, Polynomial] = defaultdict(dict)
    ratios = {
        part: {number: _ratio(terms, part.objective) for number, terms in uses[part].items()}
        for part in parts
        if part not in excluded and not part.is_priced
    }
    adversaries = [
        part
        for part, weights in ratios.items()
        if list(weights) == [0] and weights[0] < 0 and _is_always_feasible(part, leader)
    ]
    restrict_leader_to_vertices(form, leader, parts, adversaries, linearisation)
    for part, weights in ratios.items():
        if not all(weight * goals[number][1] for number, weight in weights.items()):
            continue
        opposed = [number for number, weight in weights.items() if weight * goals[number][1] < 0]
        aligned = len(opposed) < len(weights)
        if aligned and not is_tractable(part.objective):
            continue
        if opposed and not is_tractable(add_to(dict(part.duality_gap), part.objective, -1)):
            continue
        for number in opposed:
            add_to(changes[number], part.duality_gap, -weights[number])
        part.is_replaced = True
        part.needs_primal = aligned or not _is_always_feasible(part, leader)
        part.needs_dual = bool(opposed) or not _is_boxed(part)
    for number, change in changes.items():
        if number:
            row = leader.rows[number - 1]
            leader.rows[number - 1] = row.with_terms(_sum(row.terms, change))
        else:
            leader.objective = _sum(leader.objective, change)


def _sum(polynomial: Polynomial, change: Polynomial) -> Polynomial:
    """The follower's terms cancel, to the accuracy with which their ratio was established."""
    total = add_to(dict(polynomial), change)
    return {m: v for m, v in total.items() if abs(v) > 2 * SUM_NOISE * abs(polynomial.get(m, 0))}


def _ratio(terms: Polynomial, objective: Polynomial) -> float:
    """Return the factor that turns the objective into the terms, or 0 if there is none."""
    if terms.keys() != objective.keys():
        return 0.0
    ratios = [value / objective[monomial] for monomial, value in terms.items()]
    return ratios[0] if math.isclose(min(ratios), max(ratios), rel_tol=SUM_NOISE) else 0.0


def _blocked(part: Subproblem) -> Iterator[tuple[int, int]]:
    """Yield (column, direction) for each way in which a bound stops a variable."""
    for parallel, inequality in part.inequalities:
        if parallel.is_bound:
            yield parallel.column, -inequality.sign
            if inequality.equality:
                yield parallel.column, inequality.sign


def _is_boxed(part: Subproblem) -> bool:
    return len(set(_blocked(part))) == 2 * len(part.gradient)


def _is_always_feasible(part: Subproblem, program: Program) -> bool:
    """Tell whether doing nothing is a reply to every choice, once penalties fill their rows."""
    if any(parallel.has_other_limits for parallel in part.parallel_rows):
        return False
    idle = dict.fromkeys(part.gradient, 0.0)
    for parallel, inequality in part.inequalities:
        if parallel.is_bound and not degree(inequality.offset) and inequality.offset.get((), 0) < 0:
            idle[parallel.column] = -inequality.sign * inequality.offset[()]
    lower = {column: program.lower[column] for column in part.parameters} | idle
    upper = {column: program.upper[column] for column in part.parameters} | idle
    # How far each column can always move, in each direction.
    reach: dict[tuple[int, int], float] = defaultdict(lambda: math.inf)
    for parallel, inequality in part.inequalities:
        if parallel.is_bound:
            slack = interval(parallel.slack(inequality), lower, upper)[0]
            move = parallel.column, -inequality.sign
            reach[move] = min(reach[move], slack)
            if inequality.equality:
                reach[parallel.column, 1] = reach[parallel.column, -1] = 0.0
    rows = Counter(c for parallel in part.constraints for c in columns_of(parallel.body))
    for parallel, inequality in part.inequalities:
        least, most = interval(parallel.slack(inequality), lower, upper)
        for sign, shortfall in (1, -least), (-1, most if inequality.equality else 0.0):
            if shortfall <= 0:
                continue
            if not (
                parallel.is_constant and not parallel.is_bound and len(parallel.inequalities) == 1
            ):
                return False
            fillers = (
                abs(value) * reach[column, 1 if sign * inequality.sign * value > 0 else -1]
                for (column,), value in parallel.body.items()
                if rows[column] == 1
            )
            if max(fillers, default=0.0) < shortfall:
                return False
    return True
