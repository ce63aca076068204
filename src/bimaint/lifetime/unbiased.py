"""The minimum-variance unbiased estimate (UMVUE) of a mission's reliability.

It exists in closed form for complete samples from the exponential family, and from G(t)^θ with
G known. In both, a transform of the lives is exponential and its sum is sufficient.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from bimaint.display import Table, both_ways
from bimaint.errors import InputError
from bimaint.families import Array, Distribution, complement
from bimaint.lifetime import results
from bimaint.lifetime.results import LEAST_HAZARD, Json, SampleEstimate
from bimaint.lifetime.sample import Sample, family_named, is_positive, of_subsystem, read_samples
from bimaint.readers.sources import Source
from bimaint.validation import shown

Baseline = tuple[str, Mapping[str, float]]


def umvue(
    log: Source,
    mission: float,
    *,
    baseline: Baseline | None = None,
    subsystem: str | None = None,
    confidence: float = 0.95,
) -> "Umvue":
    """The UMVUE of the reliability, from at least two lives that all ended in a known failure.

    Args:
        log: A file or a DataFrame.
        mission: The length of the next run, in the log's unit of time.
        baseline: The known G of lives distributed as G(t)^θ, such as
            ``("weibull", {"scale": 900, "shape": 1.5})``. Without it, lives are exponential.
        subsystem: Needed for a log of several.
        confidence: Of the exact interval.
    """
    return Umvue(of_subsystem(read_samples(log), subsystem), mission, baseline, confidence)


class Umvue(SampleEstimate):
    """The UMVUE, the maximum-likelihood estimate of the same model, and its exact interval.

    Attributes:
        units: How many lives the estimate rests on.
        baseline: The known G as it was given, or None for exponential lives.
        parameters: The `scale`, or with a baseline `theta`, by maximum likelihood.
    """

    def __init__(
        self, sample: Sample, mission: float, baseline: Baseline | None, confidence: float
    ) -> None:
        super().__init__(sample, mission, confidence)
        distribution = None if baseline is None else _known_distribution(*baseline)
        if (sample.lower < sample.upper).any():
            raise InputError(sample.fault("the UMVUE needs exact failures, but some are censored"))
        if distribution is not None and sample.entered_late:
            cause = "the UMVUE with a baseline needs lives observed from new"
            raise InputError(sample.fault(cause))
        if (units := sample.units) < 2:
            raise InputError(sample.fault("the UMVUE needs at least 2 failures"))
        self.units, self.baseline = units, baseline

        def transformed(log_time: Array) -> Array:
            """log t, or log(−log G(t))."""
            return (
                log_time if distribution is None else complement(distribution.log_hazard(log_time))
            )

        def hazard(exponent: float) -> float:
            """From minus the log of the chance that the transform exceeds the mission's."""
            return exponent if distribution is None else float(np.exp(complement(np.log(exponent))))

        with np.errstate(all="ignore"):
            # An exponential life has no memory, so late entry only shortens the time observed.
            log_sum = special.logsumexp(
                transformed(np.log(sample.lower - sample.entry)), b=sample.count
            )
            estimate = float(np.exp(math.log(units) - log_sum))
            if not LEAST_HAZARD < estimate < 1 / LEAST_HAZARD:
                cause = "the lives are too far into a tail of the baseline: check its scale"
                raise InputError(sample.fault(cause))
            ratio = float(np.exp(transformed(math.log(mission)) - log_sum))
            self.parameters = (
                {"scale": 1 / estimate} if distribution is None else {"theta": estimate}
            )
            self._degenerate = ratio >= 1
            unbiased = hazard(math.inf if ratio >= 1 else -(units - 1) * math.log1p(-ratio))
            self.hazard = unbiased if self._degenerate else max(unbiased, LEAST_HAZARD)
            self._ml_hazard = max(hazard(units * ratio), LEAST_HAZARD)
            tail = (1 - confidence) / 2
            ends = [hazard(ratio * float(special.gammaincinv(units, p))) for p in (tail, 1 - tail)]
        self._hazard_interval = max(min(ends), LEAST_HAZARD), max(*ends, LEAST_HAZARD)

    @property
    def reliability(self) -> float:
        """Exactly 1 only where the estimator itself is, and then with a warning."""
        return super().reliability if self.hazard else 1.0

    @property
    def ml_reliability(self) -> float:
        """By maximum likelihood."""
        return results.reliability_of(self._ml_hazard)

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self._degenerate:
            return ()
        value, harm = (0, "repairs are") if self.hazard else (1, "redundancy is")
        return (
            f"the UMVUE is exactly {value}, as it can be in a small sample; that would tell an "
            f"optimiser that {harm} worthless, so plan on maximum likelihood or a lower bound",
        )

    def to_dict(self) -> Json:
        baseline = None
        if self.baseline is not None:
            parameters = {name: float(value) for name, value in self.baseline[1].items()}
            baseline = {"family": self.baseline[0], "parameters": parameters}
        return {
            "baseline": baseline,
            "units": self.units,
            **self._figures(),
            "ml_reliability": self.ml_reliability,
            "ml_failure_probability": -math.expm1(-self._ml_hazard),
            "parameters": dict(self.parameters),
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        return results.frame_of([{k: v for k, v in self.to_dict().items() if k != "baseline"}])

    def _parts(self) -> Iterator[str | Table]:
        model = "exponential" if self.baseline is None else f"G^theta, G a known {self.baseline[0]}"
        ((name, value),) = self.parameters.items()
        title = f"{self.units:,} lives taken as {model}; {name} = {value:.5g}."
        yield results.titled(self.subsystem, title)
        cells = self._cells()
        rows = [
            ["UMVUE", *cells],
            ["maximum likelihood", *both_ways(self._ml_hazard), cells[2]],
        ]
        yield Table(["estimate", *results.reliability_header(self.confidence)], rows)
        yield from (f"Warning: {warning}." for warning in self.warnings)


def _known_distribution(name: str, parameters: Mapping[str, float]) -> Distribution:
    family = family_named(name)
    # A component's data call the lognormal's sigma its shape.
    given = {"shape" if key == family.shape_name else key: x for key, x in parameters.items()}
    wanted = {"shape" if key == family.shape_name else key for key in family.parameters}
    if given.keys() != wanted or len(given) < len(parameters):
        raise InputError(f"the baseline {family.name} takes {' and '.join(family.parameters)}")
    for key, value in parameters.items():
        if not is_positive(value):
            raise InputError(f"the baseline's {key} must be finite and above 0, not {shown(value)}")
    return Distribution.of(family, **given)
