import io
import math
import pickle
import random

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity

from bimaint import Follower, InputError, ModelError
from bimaint.solvers.form.gradient import gradient

FUNCTIONS = "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan asinh atanh".split()  # noqa: SIM905


def kkt():
    return pyo.TransformationFactory("bimaint.kkt")


def printout(model):
    model.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


def solve_with_highs(model):
    pyo.TransformationFactory("mpec.simple_disjunction").apply_to(model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=1000)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))


def textbook():
    """The follower answers y = max(3 − x, 1.5 x − 2), so the leader does best at x = y = 4."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.NonNegativeReals)
    m.f = Follower()
    m.f.y = y = pyo.Var(domain=pyo.NonNegativeReals)
    m.goal = pyo.Objective(expr=m.x - 4 * y)
    m.f.goal = pyo.Objective(expr=y)
    m.f.rows = pyo.ConstraintList()
    for row in (m.x + y >= 3, y <= 2 * m.x, 2 * m.x + y <= 12, 3 * m.x - 2 * y <= 4):
        m.f.rows.add(row)
    return m


@pytest.mark.parametrize(
    "formula",
    [
        *(lambda m, name=name: getattr(pyo, name)(m.y * m.z) for name in FUNCTIONS),
        lambda m: pyo.acosh(2 + m.y * m.z),
        lambda m: m.y**m.z + m.p**m.y - (m.z - 1) ** m.p,
        lambda m: m.y / (m.z + m.x) - m.e * m.e / m.p,
        lambda m: abs(m.x) * m.y + pyo.Expr_if(m.x >= 0, m.z**2, m.y) + (m.p - 2) ** m.z,
    ],
)
def test_gradients_match_central_differences(formula):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(initialize=value) for value in (1.5, 0.4, 0.7))
    m.p = pyo.Param(initialize=2, mutable=True)
    m.e = pyo.Expression(expr=m.y - 3 * m.z)
    expression = formula(m)
    slopes = gradient(expression, {id(m.y), id(m.z)})
    assert set(slopes) == {id(m.y), id(m.z)}
    for variable in (m.y, m.z):
        middle, sides = variable.value, []
        for step in (1e-6, -1e-6, 0):
            variable.value = middle + step
            sides.append(pyo.value(expression))
        assert pyo.value(slopes[id(variable)]) == pytest.approx((sides[0] - sides[1]) / 2e-6, 1e-6)


def test_a_product_of_thousands_of_factors_does_not_exhaust_the_stack():
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(3000), initialize=1)
    m.y[1] = 5
    slopes = gradient(math.prod(m.y.values()), {id(y) for y in m.y.values()})
    assert (len(slopes), pyo.value(slopes[id(m.y[0])])) == (3000, 5)


def test_disjunctions_on_highs_solve_the_transformed_model():
    m = textbook()
    kkt().apply_to(m)
    assert len(list(m.component_data_objects(Complementarity))) == 5
    assert "kkt[f].multiplier[1]" in printout(m)
    solve_with_highs(m)
    assert (m.x.value, m.f.y.value) == pytest.approx((4, 4))


def test_products_on_scip_solve_a_copy_and_the_original_stays_bilevel():
    original = textbook()
    before = printout(original)
    m = kkt().create_using(original)
    assert printout(original) == before
    m.kkt["f"].multiplier.setub(10)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("scip_direct").solve(m))
    assert (m.x.value, m.f.y.value) == pytest.approx((4, 4), abs=1e-4)


def add_random_program(block, rng, sense, shift):
    """Every kind of row and bound, feasible at a point drawn first."""
    block.y = pyo.Var(range(5), bounds=(-4, 6))
    block.y[0].domain = pyo.NonNegativeReals
    block.y[1].bounds = None, None
    block.y[4].fix(1)
    inside = [rng.uniform(0, 2) for _ in range(4)] + [1]
    block.inner = pyo.Block()
    block.inner.rows = pyo.ConstraintList()
    for below, above in ((0, 0), (1, 2), (None, 1), (2, None)):
        weights = [rng.uniform(0.5, 2) * rng.choice([-1, 1]) for _ in inside]
        body = sum(w * y for w, y in zip(weights, block.y.values(), strict=True))
        value = shift + sum(w * y for w, y in zip(weights, inside, strict=True))
        low, high = (None if s is None else value + s for s in (below and -below, above))
        block.inner.rows.add(body == value if below == 0 else (low, body, high))
    block.cost = pyo.Expression(expr=sum(rng.uniform(-3, 3) * y for y in block.y.values()))
    block.goal = pyo.Objective(expr=block.cost, sense=sense)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("seed", range(4))
def test_conditions_give_the_optimum_and_the_duals_of_highs(seed, sense):
    alone = pyo.ConcreteModel()
    add_random_program(alone, random.Random(seed), sense, 0.25)
    alone.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(alone))

    m = pyo.ConcreteModel()
    m.shift = pyo.Param(initialize=0, mutable=True)
    m.f = Follower([1, 2])
    for follower in m.f.values():
        add_random_program(follower, random.Random(seed), sense, m.shift)
    prices = [m.f[2].price(row) for row in m.f[2].inner.rows.values()]
    m.goal = pyo.Objective(expr=m.f[1].cost + m.f[2].cost, sense=-sense)
    kkt().apply_to(m)
    m.shift = 0.25
    solve_with_highs(m)
    assert pyo.value(m.goal) == pytest.approx(2 * pyo.value(alone.goal))
    duals = [alone.dual[row] for row in alone.inner.rows.values()]
    assert [price.value for price in prices] == pytest.approx(duals, abs=1e-6)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_multipliers_can_be_looked_up_in_a_copy(copy):
    m = textbook()
    m.f.z = pyo.Var(bounds=(0, 9))
    m.f.tie = pyo.Constraint(expr=m.f.z == m.f.y)
    m = copy(kkt().create_using(m))
    lower, upper = kkt().get_multiplier_from_object(m, m.f.rows[4])
    assert lower is None and upper.model() is m
    assert kkt().get_object_from_multiplier(m, upper) is m.f.rows[4]
    assert kkt().get_multiplier_from_object(m, m.f.tie).bounds == (None, None)
    assert [one is None for one in kkt().get_multiplier_from_object(m, m.f.y)] == [False, True]
    with pytest.raises(ModelError, match="x has no multiplier"):
        kkt().get_multiplier_from_object(m, m.x)
    with pytest.raises(ModelError, match="x is no multiplier"):
        kkt().get_object_from_multiplier(m, m.x)


def test_integer_followers_need_an_explicit_choice():
    m = textbook()
    m.f.y.domain = pyo.Binary
    with pytest.raises(ModelError, match=r"f\.y is a follower's integer variable"):
        kkt().apply_to(m)
    assert kkt().create_using(m, integers="keep").f.y.is_binary()
    relaxed = kkt().create_using(m, integers="relax")
    assert relaxed.f.y.is_continuous() and relaxed.f.y.bounds == (0, 1)


def test_a_failure_in_the_second_follower_leaves_the_model_untouched():
    m = textbook()
    m.f.y.domain = pyo.Integers
    m.g = Follower()
    m.g.z = pyo.Var()
    m.g.goal = pyo.Objective(expr=m.g.z)
    m.g.kink = pyo.Constraint(expr=abs(m.g.z) <= m.x)
    before = printout(m)
    with pytest.raises(ModelError, match=r"g\.kink applies abs"):
        kkt().apply_to(m, integers="relax")
    assert printout(m) == before
    with pytest.raises(ModelError, match="is a Follower"):
        m.f._needs_bimaint.get_items()


def test_bad_options_and_repeats_are_refused():
    m = textbook()
    with pytest.raises(InputError, match="not big_m"):
        kkt().apply_to(m, big_m=10)
    with pytest.raises(InputError, match="choose from"):
        kkt().apply_to(m, integers=True)
    kkt().apply_to(m)
    with pytest.raises(ModelError, match="already has"):
        kkt().apply_to(m)
