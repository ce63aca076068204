"""Failures as a Poisson process: its rate, and tests of whether the rate is constant.

The rate's interval is the chi-square one. The tests are Laplace's: at a constant rate the failures
are uniform over the running time, so their mean position is about normal.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy import special

from bimaint.display import BOTH_WAYS, Table, both_ways, counted
from bimaint.errors import InputError
from bimaint.families import Array
from bimaint.lifetime import results
from bimaint.lifetime.results import Json, SampleEstimate
from bimaint.lifetime.sample import Sample, check_whole, of_subsystem, read_samples
from bimaint.readers.logs.reading import read_log
from bimaint.readers.sources import Source

_FEWEST_FOR_A_TEST = 4
"""Below this the Laplace statistic is too far from normal."""


@dataclass(frozen=True)
class TrendTest:
    """Laplace's test. The statistic is about standard normal, and positive for a rising rate."""

    statistic: float
    p_value: float
    """Two-sided."""


def poisson_process(
    log: Source, mission: float, *, subsystem: str | None = None, confidence: float = 0.95
) -> "PoissonProcess":
    """Read a log's times as the times between failures of a process of constant rate.

    Args:
        log: A file or a DataFrame. For clock readings, pass `times_between(log)`.
        mission: The length of the next run, in the log's unit of time.
        subsystem: Needed for a log of several.
        confidence: Of the intervals.
    """
    return PoissonProcess(of_subsystem(read_samples(log), subsystem), mission, confidence)


def times_between(log: Source) -> pd.DataFrame:
    """Turn the clock readings at the failures of repaired units into a log of the times between.

    Each asset, or else each subsystem, is one unit, with its clock started at 0. A last row that
    is a suspension ends its observation. This is `read_log` with the layout "events".

    Args:
        log: A file or a DataFrame, whose times are the readings.
    """
    lives = read_log(log, layout="events")
    between = lives.assign(time=lives["lower"], failed=np.isfinite(lives["upper"]).astype(int))
    return between.filter(["subsystem", "time", "failed"])


class PoissonProcess(SampleEstimate):
    """A constant failure rate with its chi-square interval. R is the chance of no failure.

    Attributes:
        failures: How many the log holds.
        exposure: The total running time.
        rate: Failures per unit of time, with its `rate_interval`.
        mtbf: The mean time between failures, with its `mtbf_interval`.
        trend: Laplace's test over the rows in order, as one repaired unit's history; or None.
        ageing: Laplace's test over the time since the last repair; or None.
        warnings: Sentences, such as that the rate is not constant.
    """

    def __init__(self, sample: Sample, mission: float, confidence: float) -> None:
        super().__init__(sample, mission, confidence)
        if sample.has_intervals:
            cause = "a Poisson process needs exact times; for intervals, fit the family exponential"
            raise InputError(sample.fault(cause))
        if not 0 < sample.exposure < math.inf:
            raise InputError(sample.fault("the total running time must be finite and above 0"))
        self.failures, self.exposure = sample.failures, sample.exposure
        self.rate = self.failures / self.exposure
        self.mtbf = _inverse(self.rate)
        # If observation went on after a failure, the next might have been about to happen.
        most = self.failures + (sample.lower > sample.entry)[~sample.failed].any()
        tail = (1 - confidence) / 2
        low = float(special.gammaincinv(self.failures, tail)) if self.failures else 0.0
        high = float(special.gammainccinv(most, tail))
        self.rate_interval = low / self.exposure, high / self.exposure
        self.hazard = max(self.rate * self.mission, results.LEAST_HAZARD)
        self._hazard_interval = self.rate_interval[0] * mission, self.rate_interval[1] * mission
        self.mtbf_interval = _inverse(self.rate_interval[1]), _inverse(self.rate_interval[0])
        self.trend, self.ageing = _trend(sample), _ageing(sample)
        self.warnings = tuple(self._warnings(sample))

    def probability(self, failures: int) -> float:
        """Of exactly this many failures during the mission."""
        check_whole("the number of failures", failures, 0, 10**12)
        mean = self.rate * self.mission
        return math.exp(special.xlogy(failures, mean) - mean - math.lgamma(failures + 1))

    def _warnings(self, sample: Sample) -> Iterator[str]:
        if not self.failures:
            yield "no unit has failed, so the estimated rate is 0: use the interval"
        if self.trend and self.trend.p_value < 1 - self.confidence:
            steps = np.diff(sample.lower[sample.failed])
            caveat = ""
            if (steps >= 0).all() or (steps <= 0).all():
                caveat = (
                    "; but the rows are sorted, which shows a trend only if they happened in this "
                    "order (for clock readings, give --layout events)"
                )
            yield f"the rate is not constant: it {_way(self.trend)} over the log's rows{caveat}"
        if self.ageing and self.ageing.p_value < 1 - self.confidence:
            way = _way(self.ageing)
            yield f"the rate is not constant: it {way} with a unit's age, so fit a lifetime family"

    def _likely_counts(self) -> range:
        """Six counts about the mean."""
        first = max(0, int(min(self.rate * self.mission, 1e11)) - 2)
        return range(first, first + 6)

    def to_dict(self) -> Json:
        fields = {name: getattr(self, name) for name in ("failures", "exposure", "rate")}
        mtbf = [value if value < math.inf else None for value in (self.mtbf, *self.mtbf_interval)]
        fields |= {"rate_interval": list(self.rate_interval)}
        fields |= {"mtbf": mtbf[0], "mtbf_interval": mtbf[1:]} | self._figures()
        fields["probabilities"] = {str(k): self.probability(k) for k in self._likely_counts()}
        for name, test in (("trend", self.trend), ("ageing", self.ageing)):
            fields[name] = asdict(test) if test else None
        return fields | {"warnings": list(self.warnings)}

    def to_frame(self) -> pd.DataFrame:
        """Each quantity with its interval."""
        rows = {
            "rate": (self.rate, *self.rate_interval),
            "mtbf": (self.mtbf, *self.mtbf_interval),
            "reliability": (self.reliability, *self.interval),
            "failure_probability": (self.failure_probability, *self.failure_interval),
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"])

    def _parts(self) -> Iterator[str | Table]:
        seen = f"{counted(self.failures, 'failure')} in a running time of {self.exposure:g}"
        yield results.titled(self.subsystem, f"Poisson process, {seen}.")
        estimate = both_ways(self.hazard) if self.failures else ["-", "-"]
        best, worst = map(both_ways, self._hazard_interval)
        rows = [
            ["rate", *(f"{value:.5g}" for value in (self.rate, *self.rate_interval))],
            ["MTBF", *(f"{value:.5g}" for value in (self.mtbf, *self.mtbf_interval))],
            [BOTH_WAYS[0], estimate[0], worst[0], best[0]],
            [BOTH_WAYS[1], estimate[1], best[1], worst[1]],
        ]
        level = results.percent(self.confidence)
        yield Table(["", "estimate", f"{level} from", "to"], rows)
        if self.failures:
            chances = [self._chance(k) for k in self._likely_counts()]
            yield f"Chance of k failures in a mission of {self.mission:g}: {', '.join(chances)}."
        for name, test in (("over the rows", self.trend), ("with age", self.ageing)):
            result = f"z = {test.statistic:.2f}, p = {test.p_value:.2g}" if test else "not tested"
            yield f"Trend {name}: {result}."
        yield from (f"Warning: {warning}." for warning in self.warnings)

    def _chance(self, count: int) -> str:
        chance = f"{self.probability(count):.4g}" if count else both_ways(self.hazard)[0]
        return f"P({count}) = {chance}"


def _inverse(value: float) -> float:
    return 1 / value if value else math.inf


def _way(test: TrendTest) -> str:
    return "rises" if test.statistic > 0 else "falls"


def _trend(sample: Sample) -> TrendTest | None:
    if sample.count[~sample.failed].sum() > (not sample.failed[-1]) or sample.entered_late:
        return None  # several suspensions, an early one or late entry mean several units
    shares = sample.lower / sample.exposure
    ends = np.cumsum(shares * sample.count)
    return _laplace(sample, ends - shares * (sample.count - 1) / 2, bool(sample.failed[-1]))


def _ageing(sample: Sample) -> TrendTest | None:
    """On the scale of total time on test, exponential lives are a Poisson process."""

    def up_to_each_age(ages: Array) -> Array:
        """Σ count · min(age, t), for the t of each row."""
        order = np.argsort(ages)
        below = np.searchsorted(ages[order], sample.lower)
        spent = np.insert(np.cumsum((ages * sample.count)[order]), 0, 0)[below]
        gone = np.insert(np.cumsum(sample.count[order]), 0, 0)[below]
        return spent + sample.lower * (sample.units - gone)

    on_test = (up_to_each_age(sample.lower) - up_to_each_age(sample.entry)) / sample.exposure
    last = np.lexsort((sample.upper, sample.lower))[-1]
    return _laplace(sample, on_test, bool(sample.failed[last]))


def _laplace(sample: Sample, positions: Array, ends_in_failure: bool) -> TrendTest | None:
    """`positions` has each row's mean place in [0, 1]. A failure that marks the end is left out."""
    if sample.failures < _FEWEST_FOR_A_TEST:
        return None
    total = float(positions[sample.failed] @ sample.count[sample.failed]) - ends_in_failure
    events = sample.failures - ends_in_failure
    statistic = (total - events / 2) / math.sqrt(events / 12)
    return TrendTest(statistic, math.erfc(abs(statistic) / math.sqrt(2)))
