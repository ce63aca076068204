"""Bound a toll where it becomes prohibitive, since a higher one changes nothing.

In a network, a flow that uses an arc at a vertex uses at least one step of it. Once the toll on
that step exceeds all that the tolled arcs can save against a toll-free reply, no best reply uses
the arc. If nothing else depends on the toll, the leader loses nothing by stopping there.
SOS1 sets do better than such a bound, so it serves only the solvers that lack them.
"""

import math
from collections import defaultdict

from bimaint.solvers.backends.milp import solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import OPTIMALITY_GAP
from bimaint.solvers.methods.duality.linearisation import LARGEST_M
from bimaint.solvers.methods.duality.network import as_network, vertex_steps
from bimaint.solvers.methods.duality.polynomials import Polynomial, columns_of, degree
from bimaint.solvers.methods.duality.program import PolynomialRow, Program
from bimaint.solvers.methods.duality.propagation import SLIVER
from bimaint.solvers.methods.duality.subproblems import Subproblem

_LOOSE = 4.0
"""A toll that stays within this many times the largest cost is not worth two linear programs."""
_BEYOND = 1.01
"""At the bound the arc is dearer than the toll-free reply, and does not merely tie with it."""


def bound_tolls(leader: Program, own: int, parts: list[Subproblem], run: Run) -> None:
    """Lower the upper bounds of the tolls among the leader's `own` first columns."""
    tolls = _tolls(leader, own, parts)
    floors = {toll: leader.lower[toll] for toll in tolls}
    for row in leader.rows:
        if len(row.terms) == 1 and (column := columns_of(row.terms)[0]) in tolls:
            value = row.terms[column,]
            floors[column] = max(floors[column], min(row.lower / value, row.upper / value))
    most = {toll: floor + SLIVER for toll, floor in floors.items()}
    free = Program([-math.inf] * len(leader.lower), [math.inf] * len(leader.lower), leader.integer)
    for part in parts:
        charged = [(t, y) for y, cost in part.gradient.items() for t in tolls & {*columns_of(cost)}]
        if not any(most[toll] < leader.upper[toll] for toll, _ in charged):
            continue
        run.check()
        network = as_network(part.constraints)
        steps = vertex_steps(part, network, leader) if network else {}
        saving = _saving(part, {y for _, y in charged}, leader, free, run) if steps else math.inf
        for toll, flow in charged:
            rise = saving / (part.gradient[flow][toll,] * steps.get(flow, 1.0))
            most[toll] = max(most[toll], leader.lower[toll] + rise)
    for toll in tolls:
        if most[toll] <= LARGEST_M:
            leader.upper[toll] = min(leader.upper[toll], most[toll])


def _tolls(leader: Program, own: int, parts: list[Subproblem]) -> set[int]:
    """Loosely bounded columns that only raise the costs of flows, and earn only on those flows."""
    flows: dict[int, set[int]] = defaultdict(set)
    usual: dict[int, float] = defaultdict(float)
    others = {column for row in leader.rows for column in _held_up_by(row)}
    for part in parts:
        in_rows = part.parameters & {c for row in part.rows for c in columns_of(row.terms)}
        if in_rows or part.is_priced or not part.is_linear:
            others |= part.parameters
        largest = max(abs(cost.get((), 0.0)) for cost in part.gradient.values())
        for flow, cost in part.gradient.items():
            for monomial, value in cost.items():
                if len(monomial) == 1 and value > 0:
                    flows[monomial[0]].add(flow)
                    usual[monomial[0]] = max(usual[monomial[0]], largest / value)
                else:
                    others.update(monomial)
    for monomial in leader.objective:
        others.update(c for c in monomial if c in flows and flows[c].isdisjoint(monomial))
    return {
        column
        for column in flows.keys() - others
        if column < own and not leader.integer[column]
        if leader.lower[column] > -math.inf and leader.upper[column] > _LOOSE * usual[column]
    }


def _held_up_by(row: PolynomialRow) -> list[int]:
    """The columns whose fall may break the row. A row on one column only gives it a floor."""
    if degree(row.terms) > 1:
        return list(columns_of(row.terms))
    limits = {c: row.lower if value > 0 else row.upper for (c,), value in row.terms.items()}
    return [column for column, limit in limits.items() if math.isfinite(limit) and len(limits) > 1]


def _saving(part: Subproblem, tolled: set[int], leader: Program, free: Program, run: Run) -> float:
    """More than the best value can differ between any choice and any other without tolled flows."""
    nonnegative = {
        parallel.column
        for parallel, inequality in part.inequalities
        if parallel.is_bound and inequality.sign > 0 and inequality.offset.get((), 0.0) <= 0
    }
    if any(degree(cost) and flow not in nonnegative for flow, cost in part.gradient.items()):
        return math.inf
    costs = {flow: leader.interval(cost) for flow, cost in part.gradient.items()}

    def best(objective: Polynomial, rows: list[PolynomialRow]) -> float:
        if not math.isfinite(sum(objective.values())):
            return math.nan
        found = solve_milp(free.restricted_to(rows, objective).to_milp()[0], run)
        return found.bound if found.verdict == "optimal" else math.nan

    rows = [
        PolynomialRow.of(0, g.slack(s), 0 if s.equality else math.inf) for g, s in part.inequalities
    ]
    closed = [PolynomialRow.of(0, {(flow,): 1.0}, 0) for flow in tolled]
    dearest = best({(y,): ends[1] for y, ends in costs.items() if y not in tolled}, rows + closed)
    saving = dearest - best({(y,): ends[0] for y, ends in costs.items()}, rows)
    margin = OPTIMALITY_GAP * max(1.0, abs(dearest))
    return math.inf if math.isnan(saving) else _BEYOND * saving + margin
