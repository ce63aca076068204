"""What integral vertices allow: an integer follower as an LP, and a continuous leader as discrete.

Both rest on rows that form a network, whose matrix is totally unimodular.
"""

import math

from bimaint.graphs import connected
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.tolerances import ROUNDING
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.duality.linearisation import Linearisation
from bimaint.solvers.methods.duality.network import plain_network, vertex_steps
from bimaint.solvers.methods.duality.polynomials import columns_of, degree
from bimaint.solvers.methods.duality.program import Program
from bimaint.solvers.methods.duality.subproblems import Subproblem, linear_subproblem


def require_integral_relaxation(form: Form, part: Subproblem, leader: Program) -> None:
    """Decline a part with integers, unless its linear relaxation has only integral vertices.

    Its best replies are then the integer points among the relaxation's. So the columns stay
    integer, and the relaxation's optimality conditions are exact, with ties too.
    """
    integers = [column for column in part.gradient if leader.integer[column]]
    network = plain_network(part) if integers else None
    steps = vertex_steps(part, network, leader) if network else {}
    for column in integers:
        step = steps.get(column, 0.0)
        if step < 0.5 or not math.isclose(step, round(step), rel_tol=16 * ROUNDING):
            name = form.symbols[column].name
            raise Declined(f"the follower's {name} is an integer, and its rows form no network")


def restrict_leader_to_vertices(
    form: Form,
    leader: Program,
    parts: list[Subproblem],
    opposed: list[Subproblem],
    linearisation: Linearisation,
) -> None:
    """Make the leader's continuous columns discrete where an optimum lies at one of their vertices.

    A follower's least cost is convex in its right-hand sides. So a leader who wants it large, and
    whose columns stand nowhere else but in rows of their own and in linear costs, goes to a vertex.

    Args:
        opposed: the parts that have a reply to every choice, and of which the leader only wants
            the best value to be bad.
    """
    free = {column for column in form.columns_of(0).tolist() if not leader.integer[column]}
    if not (wanted := free.intersection(c for part in opposed for c in part.parameters)):
        return
    tied = {column for part in set(parts).difference(opposed) for column in part.parameters}
    for part in opposed:
        tied.update(column for row in part.stationarity.values() for column in columns_of(row))
    tied.update(columns_of(monomial for monomial in leader.objective if len(monomial) > 1))
    rows = [row for row in leader.rows if not free.isdisjoint(columns_of(row.terms))]
    members = [[c for c in columns_of(row.terms) if c in free] for row in rows]
    members += [[column] for column in free]
    for numbers in connected(members):
        columns = sorted({column for number in numbers for column in members[number]})
        own_rows = [rows[number] for number in numbers if number < len(rows)]
        if wanted.isdisjoint(columns) or not tied.isdisjoint(columns):
            continue
        if all(degree(row.terms) == 1 for row in own_rows):
            polytope = linear_subproblem(form, columns, own_rows)
            if network := plain_network(polytope):
                linearisation.steps |= vertex_steps(polytope, network, leader)
