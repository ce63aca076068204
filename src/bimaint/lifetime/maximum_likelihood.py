"""The maximum of one family's likelihood, or the reason why there is none.

Newton's method starts from the best point of a small grid. With three parameters the likelihood
can have several local maxima in θ, so two more searches start from the ends of θ's range.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from bimaint.families import Array, Distribution, Family
from bimaint.lifetime.likelihood import THETA_RANGE, Coordinates, Likelihood, theta_coordinate
from bimaint.lifetime.newton import LocalMaximum, newton_maximum

_FLAT = 1e-7
"""A curvature per failure below this is a ridge, not a peak."""
_SAME_MAXIMUM = 1e-10
"""Two searches whose log-likelihoods per failure differ by less have ended at the same point."""
_HUGE = 1e300
_SLOPES = (-3.0, -1.0, 0.0, 1.0)
_SHAPES = (-1.5, -0.7, 0.0, 0.8, 1.5, 2.2, 3.0, 4.5)


class NoMaximum(Exception):
    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True, eq=False)
class Maximum:
    likelihood: Likelihood
    coordinates: Coordinates
    peaks: tuple[LocalMaximum, ...]
    """The highest first, then any lower local maxima."""

    @property
    def distribution(self) -> Distribution:
        return self.coordinates.distributions(self.peaks[0].point)

    @property
    def loglik(self) -> float:
        return self.likelihood.total(self.peaks[0].value)


def maximise(family: Family, likelihood: Likelihood) -> Maximum:
    """Raises `NoMaximum`. Call with NumPy's floating-point warnings off."""
    size = len(family.parameters)
    _check_determined(size, likelihood)
    coordinates = Coordinates(family, likelihood.centre, likelihood.centre - likelihood.spread)

    def objective(points: Array) -> Array:
        return likelihood.mean(coordinates.distributions(points))

    axes = [likelihood.constant_rate_log_hazard + np.array([-1.0, 0.0])]
    axes += [np.array(_SLOPES if family.has_slope else _SHAPES), np.array([theta_coordinate(1)])]
    peaks = [newton_maximum(objective, np.array(list(product(*axes[:size]))))]
    if size > 2:
        # A peak in the middle of θ's range may be lower than the likelihood at either end.
        shifts = list(product((-2, -0.7, -0.2, 0), (-3, -1, -0.3, 0)))
        near = peaks[0].point[:2] + np.array(shifts)
        for theta in (THETA_RANGE[0] * 30, THETA_RANGE[1] / 10):
            peak = newton_maximum(objective, np.insert(near, 2, theta_coordinate(theta), axis=1))
            if all(abs(peak.value - other.value) > _SAME_MAXIMUM for other in peaks):
                peaks.append(peak)
    found = Maximum(likelihood, coordinates, tuple(sorted(peaks, key=lambda peak: -peak.value)))
    _check_finite(found)
    return found


def _check_determined(size: int, likelihood: Likelihood) -> None:
    if not likelihood.has_exposure:
        raise NoMaximum(
            "diverged", "every unit had failed when first seen, so no life is too short"
        )
    if likelihood.failures < size:
        raise NoMaximum("undetermined", f"{size} parameters need at least {size} failures")
    if not likelihood.has_exact and len(likelihood.times) < size:
        raise NoMaximum("undetermined", f"{size} parameters need at least {size} inspection times")
    if size > 1 and likelihood.latest_survival <= likelihood.earliest_failure:
        cause = "the log is consistent with equal lives, so the optimum has no spread at all"
        raise NoMaximum("diverged", cause)


def _check_finite(found: Maximum) -> None:
    peak, parameters = found.peaks[0], found.distribution.parameters()
    if not math.isfinite(peak.value):
        raise NoMaximum("failed", "the likelihood is beyond the range of floating-point numbers")
    flat = np.linalg.eigvalsh(peak.curvature)[0] < _FLAT
    if len(parameters) > 2:
        theta = parameters["theta"]
        if flat or not THETA_RANGE[0] * 10 < theta < THETA_RANGE[1] / 10:
            way = "falls towards 0" if theta < 1 else "grows"
            cause = f"the likelihood does not turn down as theta {way}: no finite optimum was found"
            raise NoMaximum("diverged", cause)
    if not all(1 / _HUGE < value < _HUGE for value in parameters.values()):
        raise NoMaximum("diverged", "a parameter runs beyond the range of floating-point numbers")
    if not peak.converged:
        raise NoMaximum("failed", "the search for the maximum did not converge")
    if flat:
        raise NoMaximum("diverged", "the likelihood levels off: no finite optimum was found")
