"""What follows when a follower's rows are flow conservation in a network, up to scaling.

Such a matrix is totally unimodular. So integer supplies and capacities give integer flows at the
vertices, and the multipliers at a vertex of the dual are node potentials: sums of arc costs along
a path of a spanning tree. Shortest paths, maximum flows, transport, assignment, stock over time
and the choice of one item from many all have this form.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from bimaint.solvers.base.common_unit import whole_scale
from bimaint.solvers.base.problem import cached_on_argument
from bimaint.solvers.base.tolerances import ROUNDING, SOLVER_ZERO
from bimaint.solvers.methods.duality.polynomials import Interval, columns_of, degree
from bimaint.solvers.methods.duality.program import Program
from bimaint.solvers.methods.duality.subproblems import Group, Subproblem

OUTSIDE = -1
"""The node at the other end of an arc that stands in one row only."""


class Arc(NamedTuple):
    """Its flow, scale × column, counts +1 in the row of its tail and −1 in that of its head."""

    tail: int
    head: int
    scale: float


@dataclass
class Network:
    nodes: list[Group]
    scales: list[float]
    """What each node's body is multiplied by."""
    arcs: dict[int, Arc]
    """By column."""

    def potentials(self, costs: Mapping[int, Interval]) -> list[Interval]:
        """Return bounds that the nodes' net multipliers all meet in some optimal dual solution.

        A path to the outside ends in one outer arc.
        """
        outer, inner = [0.0], []
        for column, arc in self.arcs.items():
            if OUTSIDE in (arc.tail, arc.head):
                outer += [(c if arc.head == OUTSIDE else -c) / arc.scale for c in costs[column]]
            else:
                inner.append((arc, max(map(abs, costs[column])) / arc.scale))
        longest = longest_path(inner, len(self.nodes) - 1)
        # With no way to the outside, all potentials can be shifted until the least is 0.
        closed = len(outer) == 1 and all(node.is_equality for node in self.nodes)
        low, high = (0.0, longest) if closed else (min(outer) - longest, max(outer) + longest)
        return [(s * low, s * high) if s > 0 else (s * high, s * low) for s in self.scales]


def longest_path(lengths: list[tuple[Arc, float]], most_arcs: int) -> float:
    """Bound the length of any simple path or cycle, which meets a node with two arcs at most."""
    tails, heads = defaultdict(list), defaultdict(list)
    for arc, length in lengths:
        tails[arc.tail].append(length)
        heads[arc.head].append(length)
    return min(
        math.fsum(sorted((length for _, length in lengths), reverse=True)[:most_arcs]),
        *(
            math.fsum(x for star in ends.values() for x in sorted(star)[-2:])
            for ends in (tails, heads)
        ),
    )


@cached_on_argument
def plain_network(part: Subproblem) -> Network | None:
    """Return the network that all the part's rows form, if it is linear and has no price."""
    return as_network(part.constraints) if part.is_linear and not part.is_priced else None


def as_network(groups: list[Group]) -> Network | None:
    """Scale the rows, one neighbour after another, so that each column's two entries cancel."""
    if not all(group.is_constant for group in groups):
        return None
    entries = defaultdict(list)
    for node, group in enumerate(groups):
        for (column,), value in group.body.items():
            entries[column].append((node, value))
    if any(len(ends) > 2 for ends in entries.values()):
        return None
    scales = [0.0] * len(groups)
    for first in range(len(groups)):
        queue = [] if scales[first] else [first]
        scales[first] = scales[first] or 1.0
        for node in queue:
            for (column,), value in groups[node].body.items():
                for other, entry in (end for end in entries[column] if end[0] != node):
                    scale = -scales[node] * value / entry
                    if not scales[other]:
                        scales[other] = scale
                        queue.append(other)
                    elif not math.isclose(scale, scales[other], rel_tol=16 * ROUNDING):
                        return None
    arcs = {}
    for column, ends in entries.items():
        node, value = ends[0]
        other, flow = ends[1][0] if len(ends) > 1 else OUTSIDE, scales[node] * value
        arcs[column] = Arc(node, other, flow) if flow > 0 else Arc(other, node, -flow)
    return Network(groups, scales, arcs)


def drop_idle_capacities(part: Subproblem, network: Network, program: Program) -> None:
    """Where every cycle costs something, no best flow on an arc exceeds the total supply.

    That bounds the flows, and a capacity which is at least as large needs no multiplier.
    """
    bounds = {group.column: group for group in part.groups if group.is_bound}
    costless: TopologicalSorter[int] = TopologicalSorter()
    for column, (tail, head, _) in network.arcs.items():
        sides = bounds[column].sides if column in bounds else []
        least_cost = program.interval(part.gradient[column])[0]
        lowest = [side.offset for side in sides if side.sign > 0 or side.equality]
        if least_cost < 0 or lowest != [{}]:
            return
        # A cost that is 0 as typed may be a little more in floats.
        if least_cost <= SOLVER_ZERO:
            costless.add(head, tail)
    supply = demand = 0.0
    for number, (node, scale) in enumerate(zip(network.nodes, network.scales, strict=True)):
        if len(node.sides) > 1:
            return
        side = node.sides[0]
        outflows = [-scale * side.sign * end for end in program.interval(side.offset)]
        supply, demand = supply + max(0, *outflows), demand - min(0, *outflows)
        if not side.equality:
            costless.add(*((number, OUTSIDE) if scale * side.sign > 0 else (OUTSIDE, number)))
    try:
        costless.prepare()
    except CycleError:
        return
    for column, arc in network.arcs.items():
        most, group = max(supply, demand) / arc.scale, bounds[column]
        program.upper[column] = max(min(program.upper[column], most), program.lower[column])
        group.sides = [
            side
            for side in group.sides
            if side.sign > 0 or side.equality or program.interval(side.offset)[0] < most
        ]


def vertex_steps(part: Subproblem, network: Network, program: Program) -> dict[int, float]:
    """For each arc, a number of which it is a multiple at every vertex. Empty if none is known."""
    scales = dict(zip(map(id, network.nodes), network.scales, strict=True))
    amounts = []
    for group, side in part.sides:
        if degree(side.offset) and not all(program.integer[c] for c in columns_of(side.offset)):
            return {}
        if not group.is_bound:
            amounts += [scales[id(group)] * value for value in side.offset.values()]
        elif arc := network.arcs.get(group.column):
            amounts += [arc.scale * value for value in side.offset.values()]
    if (scale := whole_scale(np.array(amounts))) is None:
        return {}
    if not network.nodes:
        return _lone_step(part, program)
    return {column: 1 / (scale * arc.scale) for column, arc in network.arcs.items()}


def _lone_step(part: Subproblem, program: Program) -> dict[int, float]:
    """A variable that has only bounds, such as whether to buy, ends at one of them."""
    scale = whole_scale(np.array([v for _, side in part.sides for v in side.offset.values()]))
    return dict.fromkeys(part.gradient, 1 / scale) if scale else {}
