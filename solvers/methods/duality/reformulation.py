"""From a bilevel problem with linear or convex quadratic followers to one single-level program.

Each separable part of each follower gets the first of these treatments that is exact for it:

1. preference rows, where it only chooses among the options that the leader opens;
2. its dual in its place, where the leader sees only its best value;
3. strong duality, where the products in that equation have a discrete factor;
4. complementarity, by big-M rows where bounds are proved and by SOS1 sets where they are not.
"""

import math
from dataclasses import dataclass

from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import FAR
from bimaint.solvers.form.model import Form
from bimaint.solvers.methods.duality.integrality import (
    require_integral_relaxation,
)
from bimaint.solvers.methods.duality.linearisation import Linearisation, Switch
from bimaint.solvers.methods.duality.missing_bounds import apply_given_bounds, name_of_missing
from bimaint.solvers.methods.duality.multiplier_bounds import derive_bounds
from bimaint.solvers.methods.duality.network import drop_idle_capacities, plain_network
from bimaint.solvers.methods.duality.polynomials import (
    Polynomial,
    columns_of,
    degree,
    polynomial_of,
    scaled,
    substitute,
    unit_of,
    without_dust,
)
from bimaint.solvers.methods.duality.preferences import preference_rows
from bimaint.solvers.methods.duality.program import PolynomialRow, Program
from bimaint.solvers.methods.duality.prohibitive_tolls import bound_tolls
from bimaint.solvers.methods.duality.propagation import Propagation, round_outward
from bimaint.solvers.methods.duality.rewriting import rewrite_products
from bimaint.solvers.methods.duality.strong_duality import fit_for_strong_duality
from bimaint.solvers.methods.duality.subproblems import (
    Subproblem,
    drop_redundant_inequalities,
    subproblems,
)
from bimaint.solvers.methods.duality.zero_sum import replace_by_values


@dataclass(frozen=True, kw_only=True)
class Reformulation:
    form: Form
    program: Program
    """Linear but for its SOS1 sets, squares and products. Its first columns are the form's."""
    unit: float
    """The leader's objective, as minimised, is `unit` times the program's."""
    relaxation: Program
    """All levels' linear rows, on the same columns."""
    cost: Polynomial
    """The leader's objective in the form's columns, as minimised."""
    prices: dict[int, Polynomial]
    """Each price's column, in terms of the multipliers."""
    parts: list[Subproblem]
    switches: list[Switch]
    unbounded: str
    """Names something for whose lack of a bound there is an SOS1 set."""
    guessed: str
    """Names a constraint whose multiplier's bound was the modeller's, which proves nothing."""


def reformulate(
    form: Form,
    run: Run,
    *,
    keep_replies: bool = False,
    complementarity_only: bool = False,
    given_bounds: bool = False,
) -> Reformulation:
    """Raises `Declined` unless the followers are linear or convex quadratic programs.

    Args:
        run: for the linear programs on the way.
        keep_replies: never use the first two treatments, so that a solution of the program holds
            all replies and duals.
        complementarity_only: use the last treatment throughout.
        given_bounds: do without SOS1 sets if possible. Where no bound is proved, take it from the
            `multiplier_bound` Suffix.
    """
    leader = _leaders_program(form)
    cost = leader.objective
    parts = []
    for level in form.followers:
        run.check()
        for part in subproblems(form, level, leader):
            require_integral_relaxation(form, part, leader)
            rows = None if keep_replies or run.pessimistic else preference_rows(form, part, leader)
            if rows is None:
                parts.append(part)
            else:
                leader.rows += rows
    relaxation = _tighten_primal(leader, parts)
    if given_bounds:
        bound_tolls(leader, len(form.columns_of(0)), parts, run)
    for part in parts:
        drop_redundant_inequalities(part, leader)
        if network := plain_network(part):
            drop_idle_capacities(part, network, leader)
        part.add_multipliers(leader)
    prices = _substitute_prices(leader, parts)
    unit = unit_of(value for monomial, value in leader.objective.items() if monomial)
    leader.objective = scaled(leader.objective, 1 / unit)

    program = leader.restricted_to([], {})
    linearisation = Linearisation(program)
    if not (keep_replies or complementarity_only):
        replace_by_values(form, leader, parts, linearisation)
    tied = [part for part in parts if not part.is_replaced]
    by_duality = (
        set() if complementarity_only else fit_for_strong_duality(leader, tied, linearisation)
    )
    rewrite_products(leader, tied, linearisation, run)

    rows = list(leader.rows)
    for part in parts:
        if part.needs_primal:
            rows += part.rows
        if part.needs_dual:
            rows += [
                PolynomialRow.of(0, terms, 0, "stationarity", form.symbols[column])
                for column, terms in part.stationarity.items()
            ]
        if part in by_duality:
            rows.append(PolynomialRow.of(0, part.duality_gap, 0, "strong_duality"))
    paired = [part for part in tied if part not in by_duality]
    wanted = _columns_to_bound(leader.objective, rows, paired)
    relied_on = {c for c in range(len(program.lower)) if linearisation.count_values(c) < math.inf}
    relied_on.update(c for part in parts if not part.needs_primal for c in part.parameters)
    derive_bounds(program, parts, wanted, run)
    round_outward(program, form, relied_on)
    inequalities, guessed = (
        [inequality for part in parts for _, inequality in part.inequalities],
        "",
    )
    if given_bounds:
        guessed = apply_given_bounds(
            form, program, [s for s in inequalities if s.multiplier in wanted]
        )

    for row in rows:
        linearisation.add(row)
    program.objective = linearisation.linear(leader.objective, 1)
    for part in paired:
        run.check()
        for parallel, inequality in part.inequalities:
            if not inequality.equality:
                linearisation.complement(inequality.multiplier, parallel.slack(inequality))
    linearisation.finish()
    least = program.interval(cost)[0] / unit
    if program.sos1 and least > -FAR:
        # Without this, a dual objective may have no bound until the SOS1 sets are branched on.
        program.add_row(least, program.objective, math.inf)
    return Reformulation(
        form=form,
        relaxation=relaxation,
        cost=cost,
        prices=prices,
        program=program,
        unit=unit,
        parts=parts,
        switches=linearisation.switches,
        unbounded=name_of_missing(form, inequalities, linearisation.unbounded),
        guessed=guessed,
    )


def _leaders_program(form: Form) -> Program:
    """Return all columns, with the leader's objective and rows."""
    leader = Program(form.lower.tolist(), form.upper.tolist(), form.integer.tolist())
    for column in (form.lower > form.upper).nonzero()[0]:
        raise Declined(f"the bounds of {form.symbols[column].name} leave it no value")
    cost = scaled(polynomial_of(form.objective), form.objective.sense)
    leader.objective = without_dust(cost, least_degree=2)
    leader.rows = list(map(PolynomialRow.expanding, form.rows_of(0)))
    return leader


def _tighten_primal(leader: Program, parts: list[Subproblem]) -> Program:
    """Propagate all levels' linear rows, and return them as a program on the same columns.

    A nonlinear row of the leader's that then cannot fail is dropped.
    """
    rows = [*leader.rows, *(row for part in parts for row in part.rows)]
    relaxation = leader.restricted_to([row for row in rows if degree(row.terms) < 2], {})
    Propagation(relaxation).tighten()

    def may_fail(row: PolynomialRow) -> bool:
        least, most = leader.interval(row.terms)
        return least < row.lower or most > row.upper

    # The bounds that linear rows gave hold only while those rows stay.
    leader.rows = [row for row in leader.rows if degree(row.terms) == 1 or may_fail(row)]
    return relaxation


def _substitute_prices(leader: Program, parts: list[Subproblem]) -> dict[int, Polynomial]:
    """Put multipliers in the place of the prices, and return what each price stands for."""
    prices: dict[int, Polynomial] = {
        parallel.price: {
            (inequality.multiplier,): inequality.rate for inequality in parallel.inequalities
        }
        for part in parts
        for parallel in part.parallel_rows
        if parallel.price is not None
    }
    for column in prices:
        if (leader.lower[column], leader.upper[column]) != (-math.inf, math.inf):
            leader.add_row(leader.lower[column], {(column,): 1}, leader.upper[column], "leader")
    if prices:
        leader.objective = substitute(leader.objective, prices)
        leader.rows = [row.with_terms(substitute(row.terms, prices)) for row in leader.rows]
    return prices


def _columns_to_bound(
    objective: Polynomial, rows: list[PolynomialRow], paired: list[Subproblem]
) -> set[int]:
    polynomials = [objective, *(row.terms for row in rows)]
    wanted = set(columns_of(m for terms in polynomials for m in terms if len(m) > 1))
    for parallel, inequality in (
        pair for part in paired for pair in part.inequalities if not pair[1].equality
    ):
        wanted.update([inequality.multiplier], columns_of(parallel.body))
    return wanted
