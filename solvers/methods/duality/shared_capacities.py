"""Bound the multipliers of capacities that several flows share, as in a multicommodity network.

Suppose that the networks have a flow which uses no capacity, such as shipping nothing or paying
for unmet demand. Any other flow differs from it by cycles. Undoing one of them frees a capacity,
loads no other, and costs no more than the dearest cycle. That cost is therefore an exact penalty
for exceeding a capacity, and an exact penalty bounds some optimal multipliers, all at once.
"""

import math

from bimaint.graphs import connected
from bimaint.solvers.backends.milp import solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.methods.duality.merit_order import MeritOrders
from bimaint.solvers.methods.duality.network import OUTSIDE, Arc, as_network, longest_path
from bimaint.solvers.methods.duality.polynomials import columns_of, degree
from bimaint.solvers.methods.duality.subproblems import ParallelRows


def bound_shared_capacities(orders: MeritOrders, run: Run) -> list[ParallelRows]:
    """Return the networks' rows, whose multipliers are still to be chosen, or none on failure."""
    rows = [parallel for parallel in orders.rows if not parallel.priced]
    capacities = [parallel for parallel in rows if _is_capacity(parallel)]
    nodes = [parallel for parallel in rows if parallel.is_equality]
    if len(capacities) + len(nodes) < len(rows) or not (network := as_network(nodes)):
        return []
    limited = {column for parallel in capacities for column in columns_of(parallel.body)}
    for column, inequalities in orders.bounds.items():
        if any(degree(inequality.offset) for inequality in inequalities):
            limited.add(column)
    if not all(_starts_at_zero(column, orders) for column in limited):
        return []
    if not _has_flow_without(limited, orders, run):
        return []

    costs = orders.reduced_costs(rows)
    arcs = {column: Arc(OUTSIDE, OUTSIDE, 1.0) for column in limited} | network.arcs
    columns, penalty = list(arcs), dict[int, float]()
    for numbers in connected([[n for n in arc[:2] if n != OUTSIDE] for arc in arcs.values()]):
        members = [columns[number] for number in numbers]
        lengths = [
            (arcs[c], max(0.0, -costs[c][0], 0.0 if c in limited else costs[c][1]) / arcs[c].scale)
            for c in members
        ]
        dearest = longest_path(lengths, len({node for c in members for node in arcs[c][:2]}))
        penalty |= {column: dearest * arcs[column].scale for column in members}
    bounds = [
        max(penalty[c] / value for (c,), value in parallel.body.items()) for parallel in capacities
    ]
    for parallel, most in zip(capacities, bounds, strict=True):
        orders.limit(orders.net[parallel], -1, most)
    return nodes


def _is_capacity(parallel: ParallelRows) -> bool:
    limits_from_above = all(
        inequality.sign < 0 and not inequality.equality for inequality in parallel.inequalities
    )
    return limits_from_above and parallel.is_constant and min(parallel.body.values()) > 0


def _starts_at_zero(column: int, orders: MeritOrders) -> bool:
    inequalities = orders.bounds.get(column, [])
    return [
        inequality.offset
        for inequality in inequalities
        if inequality.sign > 0 or inequality.equality
    ] == [{}]


def _has_flow_without(limited: set[int], orders: MeritOrders, run: Run) -> bool:
    count = len(orders.program.lower)
    flow = orders.program.restricted_to([], {})
    flow.lower, flow.upper = [-math.inf] * count, [math.inf] * count
    for parallel in orders.part.parallel_rows:
        if parallel.is_bound and (column := parallel.column) in limited:
            flow.lower[column] = flow.upper[column] = 0.0
        elif parallel.is_bound or (parallel.is_equality and not parallel.priced):
            for inequality in parallel.inequalities:
                if degree(inequality.offset):
                    return False
                flow.add_row(0, parallel.slack(inequality), 0 if inequality.equality else math.inf)
    return solve_milp(flow.to_milp()[0], run).verdict == "optimal"
