"""Read each objective and constraint as a sum of terms, or as a product of factors."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

from pyomo.core.expr import UnaryFunctionExpression
from pyomo.core.expr.numvalue import is_potentially_variable, value

from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.problem import Problem, variables_in
from bimaint.solvers.base.types import Component, Constraint, Expression
from bimaint.solvers.form.decomposition import as_product, as_sum, factors_of
from bimaint.solvers.form.evaluation import Formula, UnknownOperation, compile_formula
from bimaint.solvers.form.probability import series_reliability

# A leader's continuous value, held while its follower is solved, carries a solver's round-off.
_HELD_ROUND_OFF = 1e-11


class NoLogarithm(Declined):
    """A product has factors whose logarithms do not describe it."""


@dataclass(eq=False)
class Function:
    """constant + Σ linear + Σ weight × term; if `product`, constant + scale × Π terms."""

    component: Component
    """The constraint, or for an objective a description."""
    level: int
    constants: list[float]
    linear: list[tuple[float, int]] = field(default_factory=list)
    terms: list[tuple[float, int]] = field(default_factory=list)
    """Weights, and numbers in `SeparableModel.terms`."""
    product: bool = False
    scale: float = 1.0
    expression: Expression = None
    """As it was written, if it is a sum that has gained no terms since."""
    lower: float = -math.inf
    upper: float = math.inf
    is_allowance: bool = False
    """A follower's constraint whose limit the leader sets freely: see `allowances`."""
    is_leaders_objective: bool = False
    """A leader's constraint on the very product that it optimises."""
    only_through_allowances: bool = False
    """A leader's constraint that held no follower's variable until allowances were removed."""

    @property
    def name(self) -> str:
        return str(getattr(self.component, "name", self.component))

    def coefficients(self) -> dict[int, float]:
        merged: dict[int, float] = defaultdict(float)
        for weight, place in self.linear:
            merged[place] += weight
        return {place: weight for place, weight in merged.items() if weight}


class SeparableModel:
    """A problem's objectives and constraints, with each distinct nonlinear term compiled once."""

    def __init__(self, problem: Problem, *, products: bool) -> None:
        self.problem = problem
        self.terms: list[Formula] = []
        self.split_logarithms: list[int] = []
        """Terms that stand for the model only if they are defined on every option."""
        self._products = products
        self._numbers: dict[int, int] = {}
        self.expressions: list[Expression] = []
        """Each term as it was written. Its `id` is unique only while it lives."""
        self._holds_continuous = problem.leader.block is not problem.model and any(
            v.is_continuous() and id(v) not in problem.position for v in problem.leader.mentioned
        )
        self.objectives = [self._objective(number) for number in range(len(problem.levels))]
        constraints = (
            self._constraint(constraint, number)
            for number, level in enumerate(problem.levels)
            for constraint in level.constraints
        )
        self.constraints = [c for c in constraints if c.lower > -math.inf or c.upper < math.inf]

    @cached_property
    def _goal_factors(self) -> list[int]:
        return list(map(id, factors_of(self.problem.leader.objective)))

    def places(self, function: Function) -> set[int]:
        places = {place for _, place in function.linear}
        for _, number in function.terms:
            places.update(self.terms[number].places)
        return places

    def _objective(self, number: int) -> Function:
        level = self.problem.levels[number]
        name = "the leader's objective" if number == 0 else f"the objective of {level.name}"
        form = series_reliability(level) if self._products else None
        if form is not None:
            terms = [(1.0, self._compile(factor, name)) for factor in form.factors]
            return Function(name, number, [form.offset], [], terms, True, form.scale)
        return self._read(level.objective, name, number)

    def _constraint(self, constraint: Constraint, number: int) -> Function:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        function = self._read(body, constraint, number)
        function.lower = -math.inf if lower is None else lower
        function.upper = math.inf if upper is None else upper
        if number == 0 and self.problem.followers:
            function.is_leaders_objective = list(map(id, factors_of(body))) == self._goal_factors
        if self._holds_continuous and any(
            v.is_continuous() and id(v) not in self.problem.position for v in variables_in([body])
        ):
            slack = _HELD_ROUND_OFF * sum(map(abs, [*function.constants, lower or 0, upper or 0]))
            function.lower -= slack
            function.upper += slack
        return function

    def _read(self, expression: Expression, component: Component, level: int) -> Function:
        parts = as_sum(expression, self.problem.position)
        if self._products and len(parts.nonlinear) == 1 and not parts.linear:
            product = as_product(expression)
            if len(product.factors) > 1:
                # A unit such as 100 would swamp the logarithms of factors next to 1.
                units = [
                    f for f in product.factors if not is_potentially_variable(f) and value(f) > 1
                ]
                factors = [f for f in product.factors if not any(f is unit for unit in units)]
                terms = [(1.0, self._compile(factor, component)) for factor in factors]
                if sum(bool(self.terms[number].places) for _, number in terms) > 1:
                    scale = product.scale * math.prod(map(value, units))
                    return Function(component, level, [product.offset], [], terms, True, scale)
        terms = [
            (weight, number)
            for weight, term in parts.nonlinear
            for number in self._compile_term(term, component)
        ]
        return Function(
            component, level, parts.constants, parts.linear, terms, expression=expression
        )

    def _compile_term(self, term: Expression, component: Component) -> list[int]:
        """The logarithm of a product becomes one term for each factor."""
        if self._products and type(term) is UnaryFunctionExpression and term.getname() == "log":
            factors = factors_of(term.args[0])
            if len(factors) > 1:
                logarithms = [UnaryFunctionExpression((f,), "log", math.log) for f in factors]
                numbers = [self._compile(logarithm, component) for logarithm in logarithms]
                self.split_logarithms += numbers
                return numbers
        return [self._compile(term, component)]

    def _compile(self, expression: Expression, component: Component) -> int:
        if id(expression) not in self._numbers:
            try:
                self.terms.append(compile_formula(expression, self.problem.position))
            except UnknownOperation as operation:
                name = getattr(component, "name", component)
                raise Declined(f"{name} uses {operation}, which cannot be tabulated") from None
            self._numbers[id(expression)] = len(self.terms) - 1
            self.expressions.append(expression)
        return self._numbers[id(expression)]
