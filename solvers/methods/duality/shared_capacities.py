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
from bimaint.solvers.methods.duality.subproblems import Group


def bound_shared_capacities(orders: MeritOrders, run: Run) -> list[Group]:
    """Return the networks' rows, whose multipliers are still to be chosen, or none on failure."""
    rows = [group for group in orders.rows if not group.priced]
    capacities = [group for group in rows if _is_capacity(group)]
    nodes = [group for group in rows if group.is_equality]
    if len(capacities) + len(nodes) < len(rows) or not (network := as_network(nodes)):
        return []
    limited = {column for group in capacities for column in columns_of(group.body)}
    for column, sides in orders.bounds.items():
        if any(degree(side.offset) for side in sides):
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
    bounds = [max(penalty[c] / value for (c,), value in group.body.items()) for group in capacities]
    for group, most in zip(capacities, bounds, strict=True):
        orders.limit(orders.net[group], -1, most)
    return nodes


def _is_capacity(group: Group) -> bool:
    limits_from_above = all(side.sign < 0 and not side.equality for side in group.sides)
    return limits_from_above and group.is_constant and min(group.body.values()) > 0


def _starts_at_zero(column: int, orders: MeritOrders) -> bool:
    sides = orders.bounds.get(column, [])
    return [side.offset for side in sides if side.sign > 0 or side.equality] == [{}]


def _has_flow_without(limited: set[int], orders: MeritOrders, run: Run) -> bool:
    count = len(orders.program.lower)
    flow = orders.program.restricted_to([], {})
    flow.lower, flow.upper = [-math.inf] * count, [math.inf] * count
    for group in orders.part.groups:
        if group.is_bound and (column := group.column) in limited:
            flow.lower[column] = flow.upper[column] = 0.0
        elif group.is_bound or (group.is_equality and not group.priced):
            for side in group.sides:
                if degree(side.offset):
                    return False
                flow.add_row(0, group.slack(side), 0 if side.equality else math.inf)
    return solve_milp(flow.to_milp()[0], run).verdict == "optimal"
