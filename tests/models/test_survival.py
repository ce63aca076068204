"""The chance that a component of some age survives, against SciPy."""

import math

import pyomo.environ as pyo
import pytest
from scipy import stats

from bimaint import Action, Component, InputError, Plant, Subsystem, build_model
from bimaint.models import parts
from bimaint.models.survival import failure_probability


@pytest.mark.parametrize("theta", [1, 0.4, 3])
@pytest.mark.parametrize("age", [0, 0.01, 2, 9])
@pytest.mark.parametrize(
    ("family", "reference"),
    [
        ("exponential", stats.expon(scale=3)),
        ("weibull", stats.weibull_min(1.7, scale=3)),
        ("gamma", stats.gamma(1.7, scale=3)),
        ("lognormal", stats.lognorm(1.7, scale=3)),
        ("loglogistic", stats.fisk(1.7, scale=3)),
    ],
)
def test_survival_given_the_age(family, reference, age, theta):
    before, after = (1 - reference.cdf(time) ** theta for time in (age, age + 0.5))
    ours = failure_probability(family, scale=3, shape=1.7, theta=theta, age=age, mission=0.5)
    assert ours == pytest.approx(1 - after / before, rel=1e-9)


def test_survival_of_very_old_components():
    old = {"scale": 1, "shape": 2, "theta": 1, "age": 2000, "mission": 1e-3}
    assert failure_probability("gamma", **old) == pytest.approx(
        1 - math.exp(-1e-3) * 2001.001 / 2001, rel=1e-6
    )
    assert failure_probability("weibull", **old | {"shape": 200}) == 1


def with_component(working=True, **life):
    action = Action(name="fix", time=1, cost=1, age_factor=0.5, hazard_factor=2)
    part = Component(name="c", working=working, age=4, scale=3, actions=(action,), **life)
    subsystems = (Subsystem(name="s", components=(part,)),)
    return build_model(Plant(subsystems=subsystems, time=1, cost=1, mission=1), "single")


@pytest.mark.parametrize("theta", [1, 0.4])
@pytest.mark.parametrize(
    ("family", "shape"),
    [("exponential", 1), ("weibull", 1.7), ("gamma", 1), ("gamma", 3), ("loglogistic", 1.7)],
)
def test_an_age_or_a_length_may_be_a_variable(family, shape, theta):
    m = with_component(family=family, shape=shape, theta=theta)
    m.v = pyo.Var()
    for m.v.value in (0, 0.3, 5):
        for name in ("age", "length"):
            as_number, as_variable = (
                parts.survival(m, "s", "c", **{name: given}) for given in (m.v.value, m.v)
            )
            assert pyo.value(as_variable) == pytest.approx(pyo.value(as_number), rel=1e-12)


def test_a_family_without_a_formula_takes_numbers_only():
    m = with_component(family="lognormal", shape=0.5)
    life = stats.lognorm(0.5, scale=3)
    assert parts.survival(m, "s", "c", age=2, length=3) == pytest.approx(life.sf(5) / life.sf(2))
    with pytest.raises(InputError, match=r"lognormal lifetime .* has no formula"):
        parts.survival(m, "s", "c", age=4 * m.x["s", "c", "fix"])


def test_survival_follows_the_actions():
    m = with_component(working=False, family="weibull", shape=2)
    chance = parts.survival(m, "s", "c", length=2)
    assert pyo.value(chance) == 0
    m.x["s", "c", "fix"].value = 1
    assert pyo.value(chance) == pytest.approx(math.exp(-2 * (4**2 - 2**2) / 3**2))
    assert pyo.value(parts.survival(m, "s", "c")) == pytest.approx(pyo.value(m.R["s"]))
