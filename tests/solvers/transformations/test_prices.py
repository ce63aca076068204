import pyomo.environ as pyo
import pytest

from bimaint import Follower, solve


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "demand",
    [
        lambda made, offer: made + offer >= 120,
        lambda made, offer: made >= 120 - offer,
        lambda made, offer: made == 120 - offer,
        lambda made, offer: 120 - offer == made,
        lambda made, offer: made - 120 >= -offer,
        lambda made, offer: (120, made + offer, 500),
    ],
)
def test_a_price_does_not_depend_on_where_the_leaders_terms_stand(demand, sense):
    """At an offer of 50 the dear unit still sets the price: one more of demand costs 50."""
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(bounds=(0, 100))
    m.market = f = Follower()
    f.cheap, f.dear = pyo.Var(bounds=(0, 70)), pyo.Var(bounds=(0, 200))
    f.goal = pyo.Objective(expr=int(sense) * (20 * f.cheap + 50 * f.dear), sense=sense)
    f.demand = pyo.Constraint(expr=demand(f.cheap + f.dear, m.offer))
    price = int(sense) * f.price(f.demand)
    m.goal = pyo.Objective(expr=price * m.offer, sense=pyo.maximize)
    result = solve(m)
    assert result.status == "optimal"
    assert (result.objective, pyo.value(price)) == pytest.approx((2500, 50), rel=1e-5)
