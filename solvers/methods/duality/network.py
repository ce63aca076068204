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

from bimaint.solvers.base.common_unit import integer_scale
from bimaint.solvers.base.problem import cached_on_argument
from bimaint.solvers.base.tolerances import ROUNDING, SOLVER_ZERO
from bimaint.solvers.methods.duality.polynomials import Interval, columns_of, degree
from bimaint.solvers.methods.duality.program import Program
from bimaint.solvers.methods.duality.subproblems import ParallelRows, Subproblem

OUTSIDE = -1
"""The node at the other end of an arc that stands in one row only."""


class Arc(NamedTuple):
    """Its flow, scale × column, counts +1 in the row of its tail and −1 in that of its head."""

    tail: int
    head: int
    scale: float


@dataclass
class Network:
    nodes: list[ParallelRows]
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


def as_network(parallel_rows: list[ParallelRows]) -> Network | None:
    """Scale the rows, one neighbour after another, so that each column's two entries cancel."""
    if not all(parallel.is_constant for parallel in parallel_rows):
        return None
    entries = defaultdict(list)
    for node, parallel in enumerate(parallel_rows):
        for (column,), value in parallel.body.items():
            entries[column].append((node, value))
    if any(len(ends) > 2 for ends in entries.values()):
        return None
    scales = [0.0] * len(parallel_rows)
    for first in range(len(parallel_rows)):
        queue = [] if scales[first] else [first]
        scales[first] = scales[first] or 1.0
        for node in queue:
            for (column,), value in parallel_rows[node].body.items():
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
    return Network(parallel_rows, scales, arcs)


def drop_idle_capacities(part: Subproblem, network: Network, program: Program) -> None:
    """Where every cycle costs something, no best flow on an arc exceeds the total supply.

    That bounds the flows, and a capacity which is at least as large needs no multiplier.
    """
    bounds = {parallel.column: parallel for parallel in part.parallel_rows if parallel.is_bound}
    costless: TopologicalSorter[int] = TopologicalSorter()
    for column, (tail, head, _) in network.arcs.items():
        inequalities = bounds[column].inequalities if column in bounds else []
        least_cost = program.interval(part.gradient[column])[0]
        lowest = [
            inequality.offset
            for inequality in inequalities
            if inequality.sign > 0 or inequality.equality
        ]
        if least_cost < 0 or lowest != [{}]:
            return
        # A cost that is 0 as typed may be a little more in floats.
        if least_cost <= SOLVER_ZERO:
            costless.add(head, tail)
    supply = demand = 0.0
    for number, (node, scale) in enumerate(zip(network.nodes, network.scales, strict=True)):
        if len(node.inequalities) > 1:
            return
        inequality = node.inequalities[0]
        outflows = [-scale * inequality.sign * end for end in program.interval(inequality.offset)]
        supply, demand = supply + max(0, *outflows), demand - min(0, *outflows)
        if not inequality.equality:
            costless.add(*((number, OUTSIDE) if scale * inequality.sign > 0 else (OUTSIDE, number)))
    try:
        costless.prepare()
    except CycleError:
        return
    for column, arc in network.arcs.items():
        most, parallel = max(supply, demand) / arc.scale, bounds[column]
        program.upper[column] = max(min(program.upper[column], most), program.lower[column])
        parallel.inequalities = [
            inequality
            for inequality in parallel.inequalities
            if inequality.sign > 0
            or inequality.equality
            or program.interval(inequality.offset)[0] < most
        ]


def vertex_steps(part: Subproblem, network: Network, program: Program) -> dict[int, float]:
    """For each arc, a number of which it is a multiple at every vertex. Empty if none is known."""
    scales = dict(zip(map(id, network.nodes), network.scales, strict=True))
    amounts = []
    for parallel, inequality in part.inequalities:
        if degree(inequality.offset) and not all(
            program.integer[c] for c in columns_of(inequality.offset)
        ):
            return {}
        if not parallel.is_bound:
            amounts += [scales[id(parallel)] * value for value in inequality.offset.values()]
        elif arc := network.arcs.get(parallel.column):
            amounts += [arc.scale * value for value in inequality.offset.values()]
    if (scale := integer_scale(np.array(amounts))) is None:
        return {}
    if not network.nodes:
        return _lone_step(part, program)
    return {column: 1 / (scale * arc.scale) for column, arc in network.arcs.items()}


def _lone_step(part: Subproblem, program: Program) -> dict[int, float]:
    """A variable that has only bounds, such as whether to buy, ends at one of them."""
    scale = integer_scale(
        np.array([v for _, inequality in part.inequalities for v in inequality.offset.values()])
    )
    return dict.fromkeys(part.gradient, 1 / scale) if scale else {}
