"""Prove bounds on the followers' multipliers, and with them on their variables.

The bounds keep, for every bilevel feasible point and every valid choice of the prices that the
leader uses, at least one set of optimal multipliers. They come in this order:

1. Bounds on all optimal multipliers: propagation through stationarity, complementarity and strong
   duality, and the merit order of each row.
2. In a network, bounds that some vertex of the dual meets; for capacities that networks share, an
   exact penalty.
3. For any other row, the last breakpoint of its merit order.
4. For what is still missing, a linear program over the McCormick relaxation of all of the above.

Step 2 moves many multipliers at once, so it must come before any other choice among them. Step 3
moves one, and only towards the bounds that it already had.
"""

import math
from collections.abc import Iterator

import numpy as np

from bimaint.solvers.backends.highs import LinearProgram
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import OPTIMALITY_GAP
from bimaint.solvers.methods.duality.merit_order import MeritOrders
from bimaint.solvers.methods.duality.network import as_network, plain_network
from bimaint.solvers.methods.duality.polynomials import Polynomial, add_to, degree, multiply
from bimaint.solvers.methods.duality.program import PolynomialRow, Program
from bimaint.solvers.methods.duality.propagation import Propagation
from bimaint.solvers.methods.duality.shared_capacities import bound_shared_capacities
from bimaint.solvers.methods.duality.subproblems import Subproblem

_ROUNDS = 4
_MOST_LP_NONZEROS = 2_000_000
"""Summed over all linear programs of step 4."""
_MOST_FAILURES = 8
"""After this many unbounded linear programs, the rest are likely to be unbounded too."""


def derive_bounds(program: Program, parts: list[Subproblem], wanted: set[int], run: Run) -> None:
    """Tighten the bounds in `program`. Linear programs are spent only on the `wanted` columns."""
    lacking = {column for column in wanted if not program.is_bounded(column)}
    if not (parts := [part for part in parts if not lacking.isdisjoint(part.columns)]):
        return
    system = _Conditions(program, parts)
    system.propagate(run, choose_multipliers=False)
    for orders in system.orders:
        _bound_potentials(orders, run)
    system.propagate(run, choose_multipliers=True)
    if system.optimise(wanted, run):
        system.propagate(run, choose_multipliers=True)
    count = len(program.lower)
    program.lower[:], program.upper[:] = system.program.lower[:count], system.program.upper[:count]


def _bound_potentials(orders: MeritOrders, run: Run) -> None:
    """The multipliers of rows outside the network are fixed, and so are part of the arcs' costs."""
    free = [parallel for parallel in orders.rows if not parallel.priced]
    unbounded = [
        parallel for parallel in free if not orders.program.is_bounded(orders.net[parallel])
    ]
    network = plain_network(orders.part) or as_network(free) or as_network(unbounded)
    if network := network or as_network(bound_shared_capacities(orders, run)):
        potentials = network.potentials(orders.reduced_costs(network.nodes))
        for node, (low, high) in zip(network.nodes, potentials, strict=True):
            orders.limit(orders.net[node], 1, high)
            orders.limit(orders.net[node], -1, -low)


class _Conditions:
    """The optimality conditions, written so that intervals lose little.

    A product takes its affine factor as one column, since m·(1 − x) ≥ 0 but m − m·x has no sign.
    """

    def __init__(self, program: Program, parts: list[Subproblem]) -> None:
        self.program = program.columns_only()
        self.orders: list[MeritOrders] = []
        self._with_replies: list[MeritOrders] = []
        self._positive_parts: list[tuple[int, int, int]] = []
        self._extents: list[tuple[slice, slice]] = []
        for part in parts:
            rows, products = len(self.program.rows), len(self.program.products)
            self.orders.append(self._add_stationarity(part))
            # Where a network's dual stands alone, step 2 leaves the replies nothing to add.
            if not (part.is_replaced and plain_network(part) and len(part.constraints) > 1):
                self._add_complementarity(part)
                self._with_replies.append(self.orders[-1])
            self._extents.append(
                (slice(rows, len(self.program.rows)), slice(products, len(self.program.products)))
            )
        self._propagation = Propagation(self.program, self._positive_parts)

    def _add_stationarity(self, part: Subproblem) -> MeritOrders:
        program = self.program
        net = {
            parallel: program.column_for(parallel.net_multiplier) for parallel in part.parallel_rows
        }
        for parallel, inequality in part.inequalities:
            if len(parallel.inequalities) > 1:
                self._positive_parts.append((inequality.multiplier, net[parallel], inequality.sign))
        for terms in part.stationarity_in({g: {(net[g],): 1.0} for g in net}).values():
            program.add_row(0, program.with_product_columns(terms), 0)
        return MeritOrders(part, program, net)

    def _add_complementarity(self, part: Subproblem) -> None:
        program, gap = self.program, Polynomial()
        for parallel, inequality in part.inequalities:
            add_to(gap, self._times(inequality.multiplier, inequality.offset))
            if inequality.equality:
                program.add_row(0, program.with_product_columns(parallel.slack(inequality)), 0)
            else:
                slack = program.column_for(parallel.slack(inequality))
                program.lower[slack] = max(program.lower[slack], 0.0)
                program.sos1.append((inequality.multiplier, slack))
        for column, slope in part.gradient.items():
            add_to(gap, self._times(column, slope))
        program.add_row(0, gap, 0)

    def _times(self, column: int, factor: Polynomial) -> Polynomial:
        if not degree(factor):
            return multiply({(column,): 1.0}, factor)
        return {(self.program.product(column, self.program.column_for(factor)),): 1.0}

    def propagate(self, run: Run, *, choose_multipliers: bool) -> None:
        # Step 2 needs nothing from the merit orders of a plain network.
        orders = [o for o in self._with_replies if choose_multipliers or not plain_network(o.part)]
        self._propagation.tighten()
        for _ in range(_ROUNDS):
            run.check()
            gains = [o.tighten(choose_multipliers=choose_multipliers) for o in orders]
            if not any(gains):
                break
            self._propagation.tighten()

    def optimise(self, wanted: set[int], run: Run) -> bool:
        """Optimisation-based bound tightening, on each subproblem's own rows."""
        program, products = self.program, list(self.program.products.items())
        work, failures, gained = 0, 0, False
        for orders, (rows, own_products) in zip(self.orders, self._extents, strict=True):
            missing = [
                (column, sign)
                for column in orders.part.columns
                for sign, ends in ((1, program.upper), (-1, program.lower))
                if column in wanted and math.isinf(ends[column])
            ]
            if not missing or work > _MOST_LP_NONZEROS or failures >= _MOST_FAILURES:
                continue
            envelopes = [
                r for pair, w in products[own_products] for r in _mccormick(program, w, *pair)
            ]
            milp, used = program.restricted_to(program.rows[rows] + envelopes, {}).to_milp()
            relaxation = LinearProgram(milp, run)
            for column, sign in missing:
                if work > _MOST_LP_NONZEROS or failures >= _MOST_FAILURES:
                    break
                run.check()
                found = relaxation.minimise(np.where(used == column, -sign, 0.0))
                work += len(milp.entry_value)
                if found.verdict == "optimal" and column in used:
                    margin = 10 * OPTIMALITY_GAP * max(1.0, abs(found.bound))
                    orders.limit(column, sign, margin - found.bound)
                    gained = True
                else:
                    failures += 1
        return gained


def _mccormick(program: Program, product: int, left: int, right: int) -> Iterator[PolynomialRow]:
    """The inequalities (left − a)(right − b) ≥ 0 or ≤ 0, for each pair of finite bounds a, b."""
    for sign, a in ((1, program.lower[left]), (-1, program.upper[left])):
        for other_sign, b in ((1, program.lower[right]), (-1, program.upper[right])):
            if math.isfinite(a + b):
                terms = add_to({(product,): 1.0, (): a * b}, {(left,): -b})
                add_to(terms, {(right,): -a})
                yield PolynomialRow.of(0, add_to({}, terms, sign * other_sign), math.inf)
