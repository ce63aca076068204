"""The chance that a component of some age fails during the next mission."""

import math
from contextlib import suppress

import pyomo.environ as pyo

from bimaint.errors import InputError
from bimaint.families import BASELINE_FAMILIES as FAMILIES
from bimaint.families import BY_NAME, Distribution
from bimaint.solvers.base.types import Expression

__all__ = ["FAMILIES", "failure_probability"]


def failure_probability(
    family: str,
    *,
    scale: float,
    shape: float,
    theta: float,
    age: float,
    mission: float,
    hazard_factor: float = 1.0,
) -> float:
    """Return 1 − (S(age + mission) / S(age)) ** hazard_factor, where 1 − S = G ** theta.

    Args:
        family: The name of the distribution function G, one of `FAMILIES`.
        scale: G's scale, in the unit of the mission.
        shape: G's shape. For the lognormal family it is σ of the logarithm.
        theta: The power of G.
        age: The component's age when the mission begins.
        mission: The length of the next run.
        hazard_factor: Multiplies the hazard over the mission.
    """
    if family in ("exponential", "weibull") and theta == 1:
        # The usual case needs no care in the tails, and NumPy costs ten times the formula.
        power = shape if family == "weibull" else 1
        with suppress(OverflowError):
            hazard = ((age + mission) / scale) ** power - (age / scale) ** power
            if math.isfinite(hazard):
                return -math.expm1(-hazard_factor * hazard)
    life = Distribution.of(BY_NAME[family if theta == 1 else f"exp_{family}"], scale, shape, theta)
    before, after = (float(life.cumulative_hazard(t)) if t else 0.0 for t in (age, age + mission))
    if math.isinf(after):
        return 1.0 if hazard_factor else 0.0
    return -math.expm1(-hazard_factor * max(after - before, 0.0))


def cumulative_hazard(
    family: str, scale: float, shape: float, theta: float, time: Expression
) -> Expression:
    """Return −log S(time) as a Pyomo expression, for the families that have a closed form."""
    z = time / scale
    if family in ("exponential", "weibull"):
        hazard = z**shape
    elif family == "loglogistic":
        hazard = pyo.log(1 + z**shape)
    elif family == "gamma" and shape % 1 == 0:
        hazard = z - pyo.log(sum(z**n / math.factorial(n) for n in range(int(shape))))
    else:
        raise InputError(
            f"a {family} lifetime of shape {shape:g} has no formula for an age or a length that "
            "is a variable: give each possible one as a number, as the ageing model does"
        )
    return hazard if theta == 1 else -pyo.log(1 - (1 - pyo.exp(-hazard)) ** theta)
