"""How exact a probability next to 1 is, which depends on how it was written.

Products and complements keep every digit of the distance from 1. Terms that add up to nearly 1, as
in p + q − p q, keep only about 30 decimal places.
"""

import math
from dataclasses import replace

import pyomo.core.expr as pe
from pyomo.core.expr.numvalue import is_potentially_variable, polynomial_degree

from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.types import Expression
from bimaint.solvers.form.decomposition import factors_of
from bimaint.solvers.form.probability import probability_form
from bimaint.solvers.tabulated import PAIR_NOISE


def allowing_for_cancellation(problem: Problem, outcome: Outcome) -> Outcome:
    """The outcome with no more of a bound on the hazard than the tables' digits bear out."""
    form, hazard = probability_form(problem.leader), outcome.hazard_bound
    if form is None or hazard is None or abs(hazard) > math.sqrt(PAIR_NOISE):
        return outcome
    if not (noise := PAIR_NOISE * _cancelling_sums(form.factors)):
        return outcome
    message = "the objective's terms cancel: write it as products and complements of products"
    if hazard < noise:  # A plan may reach 1 by round-off, and so meet any bound.
        return Outcome(point=outcome.point, solver=outcome.solver, message=message)
    return replace(outcome, hazard_bound=hazard - noise, message=message)


def _cancelling_sums(factors: list[Expression]) -> int:
    count, seen, stack = 0, set(), [(True, factor) for factor in factors]
    while stack:
        is_near_one, node = stack.pop()
        for factor in filter(is_potentially_variable, factors_of(node)):
            if (is_near_one, id(factor)) in seen:
                continue
            seen.add((is_near_one, id(factor)))
            if isinstance(factor, pe.Expr_ifExpression | pe.NegationExpression):
                branches = factor.args[1:2] if _is_guarded(factor) else factor.args[-2:]
                stack += [(is_near_one, branch) for branch in branches]
            elif isinstance(factor, pe.SumExpression):
                terms = list(filter(is_potentially_variable, factor.args))
                subtracted = sum(isinstance(term, pe.NegationExpression) for term in terms)
                if len(terms) == 1:
                    stack.append((not is_near_one, terms[0]))
                elif polynomial_degree(factor) == 1:
                    continue  # As exact as its data, like a listed component's chance to fail.
                elif is_near_one:
                    count += subtracted < len(terms) or len(factor.args) > len(terms) + 1
                else:
                    count += subtracted > 0
    return count


def _is_guarded(node: Expression) -> bool:
    """Whether it is 1 − F if F ≤ a limit. The other branch then serves only values far from 1."""
    if not isinstance(node, pe.Expr_ifExpression):
        return False
    condition, then, _ = node.args
    if not (isinstance(condition, pe.InequalityExpression) and isinstance(then, pe.SumExpression)):
        return False
    subtracted = (term.args[0] for term in then.args if isinstance(term, pe.NegationExpression))
    return any(term is condition.args[0] for term in subtracted)
