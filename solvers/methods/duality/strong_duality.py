"""One equation, duality gap = 0, in place of a linear follower's complementarity.

The equation has products of the leader's variables with multipliers or with the reply. It is exact
and linear where each has a discrete factor. For tolls that factor is the flow, which is integer at
the vertices of a network: the program of Labbé, Marcotte and Savard.
"""

from bimaint.solvers.methods.duality.linearisation import Linearisation
from bimaint.solvers.methods.duality.network import plain_network, vertex_steps
from bimaint.solvers.methods.duality.polynomials import columns_of
from bimaint.solvers.methods.duality.program import Program
from bimaint.solvers.methods.duality.subproblems import Subproblem

_MOST_FLOW_STEPS = 3
"""A flow with more possible values is better left to complementarity than written in binary."""


def fit_for_strong_duality(
    leader: Program, parts: list[Subproblem], linearisation: Linearisation
) -> set[Subproblem]:
    """Find the linear parts with a discrete factor, such as a flow, in each product of the gap.

    A reply may be taken at a vertex if the leader picks it by a linear objective alone.
    """
    restricted = {column for row in leader.rows for column in columns_of(row.terms)}
    restricted.update(column for part in parts for column in part.parameters)
    owner = {column: part for part in parts for column in part.gradient}
    for monomial in leader.objective:
        owners = [owner[column] for column in monomial if column in owner]
        if len(owners) > len(set(owners)):
            restricted.update(monomial)
    fit = set()
    for part in (part for part in parts if part.is_linear):
        hard = linearisation.hard(part.duality_gap)
        if hard and restricted.isdisjoint(part.gradient) and (network := plain_network(part)):
            steps = {
                column: step
                for column, step in vertex_steps(part, network, leader).items()
                if linearisation.count_steps(column, step) <= _MOST_FLOW_STEPS
            }
            if all(len(m) == 2 and not steps.keys().isdisjoint(m) for m in hard):
                linearisation.steps |= steps
                hard = {}
        if not hard:
            fit.add(part)
    return fit
