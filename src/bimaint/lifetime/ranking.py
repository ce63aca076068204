"""Fit the families to a log, subsystem by subsystem, and rank them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from bimaint.display import Table, both_ways, counted
from bimaint.errors import InputError
from bimaint.families import DEFAULT_FAMILIES, Family
from bimaint.lifetime import results
from bimaint.lifetime.fits import Fit, Unfitted, fits_table
from bimaint.lifetime.likelihood import Likelihood
from bimaint.lifetime.maximum_likelihood import NoMaximum, maximise
from bimaint.lifetime.results import Displayed, Json, frame_of
from bimaint.lifetime.sample import Sample, check_mission, family_named, of_subsystem, read_samples
from bimaint.readers.logs.reading import LogOptions
from bimaint.readers.sources import Source
from bimaint.validation import shown

_FEW_FAILURES = 10
_LOST_NEXT_TO_ONE = 1e-14
"""A failure probability of which R keeps no more than two digits."""
_CLOSE = 2.0
"""A family within this of the best criterion is about as well supported."""


@dataclass(frozen=True)
class Request:
    """What is asked of every sample."""

    mission: float
    families: tuple[Family, ...]
    criterion: str
    confidence: float

    @classmethod
    def checked(
        cls, mission: float, families: str | Iterable[str] | None, criterion: str, confidence: float
    ) -> "Request":
        check_mission(mission, confidence)
        if criterion not in ("aic", "bic"):
            raise InputError(f"the criterion must be 'aic' or 'bic', not {shown(criterion)}")
        names = [families] if isinstance(families, str) else families
        chosen = dict.fromkeys(map(family_named, DEFAULT_FAMILIES if names is None else names))
        if not chosen:
            raise InputError("no family is given: name at least one")
        return cls(float(mission), tuple(chosen), criterion, float(confidence))


def fit_log(
    log: Source,
    mission: float,
    *,
    families: str | Iterable[str] | None = None,
    criterion: str = "aic",
    confidence: float = 0.95,
    **reading: Unpack[LogOptions],
) -> "LogFit":
    """Fit lifetime distributions to a failure log (a path or a DataFrame) and rank them.

    Args:
        log: A file, or a DataFrame such as `read_log` returns.
        mission: The length of the next run, in the log's unit of time.
        families: Names from `FAMILIES`; by default its first seven.
        criterion: "aic" or "bic", with n the number of units.
        confidence: Of the likelihood-ratio interval of the mission reliability.
        **reading: The keywords of `read_log`, such as `as_of` or `columns`.
    """
    request = Request.checked(mission, families, criterion, confidence)
    return LogFit([Ranking(sample, request) for sample in read_samples(log, **reading)], request)


class Ranking(Displayed):
    """The fits to one subsystem's lifetimes.

    Attributes:
        subsystem: Its name, or None if the log names none.
        units: How many lives the log holds.
        failures: How many of them ended in failure.
        fits: The families that could be fitted, best first.
        best: The first of `fits`, or None.
        unfitted: The other families, each with its reason.
    """

    def __init__(self, sample: Sample, request: Request) -> None:
        self._sample, self._request = sample, request
        self.subsystem, self.units, self.failures = sample.subsystem, sample.units, sample.failures
        with np.errstate(all="ignore"):
            outcomes = list(self._outcomes())
        fits = (outcome for outcome in outcomes if isinstance(outcome, Fit))
        self.fits = tuple(sorted(fits, key=self._score))
        self.unfitted = tuple(outcome for outcome in outcomes if isinstance(outcome, Unfitted))
        self.best = self.fits[0] if self.fits else None

    def _outcomes(self) -> Iterator[Fit | Unfitted]:
        request = self._request
        likelihood = Likelihood(self._sample) if self.failures else None
        for family in request.families:
            if likelihood is None:
                yield Unfitted(family.name, "undetermined", "no unit has failed")
                continue
            try:
                found = maximise(family, likelihood)
            except NoMaximum as reason:
                yield Unfitted(family.name, reason.status, str(reason))
            else:
                yield Fit(found, self.units, request.mission, request.confidence)

    def _score(self, fit: Fit) -> float:
        return fit.aic if self._request.criterion == "aic" else fit.bic

    @property
    def _zero_failure_hazard(self) -> float | None:
        """The greatest constant rate at which no failure is still plausible, times the mission."""
        if self.failures or not (exposure := self._sample.exposure):
            return None
        hazard = -math.log1p(-self._request.confidence) * self._request.mission / exposure
        return max(hazard, results.LEAST_HAZARD)

    @property
    def zero_failure_bound(self) -> float | None:
        """If no unit has failed: a one-sided lower bound on R, for a constant failure rate."""
        hazard = self._zero_failure_hazard
        return None if hazard is None else results.reliability_of(hazard)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings())

    def _warnings(self) -> Iterator[str]:
        sample = self._sample
        longest = sample.upper[sample.failed].max(initial=sample.lower.max())
        if self._request.mission > longest > 0:
            yield f"the mission is longer than any time in the log ({longest:g}): R is extrapolated"
        if self.best is None:
            return
        if (first := sample.entry.min()) > 0:
            yield f"no unit was observed before the age {first:g}: up to it, R is extrapolated"
        if self.failures < _FEW_FAILURES:
            few = counted(self.failures, "failure")
            yield f"only {few}: the interval is rough, and families are hard to tell apart"
        least, most = self.best._hazard_interval
        close = (fit for fit in self.fits if self._score(fit) <= self._score(self.best) + _CLOSE)
        if rivals := [fit.family for fit in close if not least <= fit.hazard <= most]:
            yield f"fitting about as well, but with R outside the interval: {', '.join(rivals)}"
        if self.best.failure_probability < _LOST_NEXT_TO_ONE:
            yield "R is closer to 1 than a float can show: read the failure probability"

    def to_dict(self) -> Json:
        return {
            "units": self.units,
            "failures": self.failures,
            "entered_late": self._sample.entered_late,
            "best": self.best.family if self.best else None,
            "fits": [fit.to_dict() for fit in self.fits],
            "unfitted": [asdict(family) for family in self.unfitted],
            "zero_failure_bound": self.zero_failure_bound,
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        """One row per family, with those that are not ranked last."""
        return frame_of(self._records())

    def _records(self) -> list[Json]:
        records = [{"family": fit.family, "status": "fitted"} | fit.to_dict() for fit in self.fits]
        records += map(asdict, self.unfitted)
        return [{"subsystem": self.subsystem} | record for record in records]

    def _parts(self) -> Iterator[str | Table]:
        request = self._request
        sizes = f"{counted(self.units, 'unit')}, {counted(self.failures, 'failure')}"
        if late := self._sample.entered_late:
            sizes += f", {late:,} entered late"
        mission = " ".join(filter(None, (f"{request.mission:g}", self._sample.time_unit)))
        verdict = (
            f"Best by {request.criterion.upper()}: {self.best.family}" if self.best else "No fit"
        )
        yield results.titled(self.subsystem, f"{sizes}, mission {mission}. {verdict}.")
        if self.fits:
            yield fits_table(self.fits)
        reasons: dict[str, list[str]] = {}
        for family in self.unfitted:
            reasons.setdefault(f"({family.status}): {family.message}", []).append(family.family)
        for reason, names in reasons.items():
            yield f"Not ranked: {', '.join(names)} {reason}."
        if (hazard := self._zero_failure_hazard) is not None:
            reliability, failure = both_ways(hazard)
            yield (
                f"At a constant failure rate, with {results.percent(request.confidence)} "
                f"confidence: R is at least {reliability}, failure probability at most {failure}."
            )
        yield from (f"Warning: {warning}." for warning in self.warnings)


class LogFit(Displayed):
    """A `Ranking` for each subsystem of a log: `fitted["pumps"]`, or `fitted.rankings`.

    Attributes:
        rankings: In the order in which the log first names the subsystems.
        mission: The length of the run that the reliabilities are for.
        criterion: "aic" or "bic".
        confidence: The level of the intervals.
        time_unit: That of the log, if it is known.
    """

    def __init__(self, rankings: Iterable[Ranking], request: Request) -> None:
        self.rankings = tuple(rankings)
        self.mission, self.criterion = request.mission, request.criterion
        self.confidence = request.confidence
        self.assumptions = self.rankings[0]._sample.assumptions
        self.time_unit = self.rankings[0]._sample.time_unit

    def __getitem__(self, subsystem: str) -> Ranking:
        return of_subsystem(self.rankings, subsystem)

    def __iter__(self) -> Iterator[Ranking]:
        return iter(self.rankings)

    @property
    def best(self) -> Fit | None:
        """For a log of one kind of unit: the best fit, if there is any."""
        return of_subsystem(self.rankings, None).best

    @property
    def fits(self) -> tuple[Fit, ...]:
        """For a log of one kind of unit: the fits, best first."""
        return of_subsystem(self.rankings, None).fits

    def to_dict(self) -> Json:
        """What `bimaint fit --json` prints.

        Subsystems are never pooled. With several, `fits` holds the best fit of each, and `best`
        names a family only if it is the best for all.
        """
        fields = {name: getattr(self, name) for name in ("mission", "criterion", "confidence")}
        fields |= {"time_unit": self.time_unit, "assumptions": list(self.assumptions)}
        groups = {ranking.subsystem: ranking.to_dict() for ranking in self}
        if len(groups) == 1:
            fields |= groups[self.rankings[0].subsystem]
        else:
            winners = {group["best"] for group in groups.values()}
            fields["best"] = winners.pop() if len(winners) == 1 else None
            fields["fits"] = [{"subsystem": r.subsystem} | r.best.to_dict() for r in self if r.best]
        return fields if None in groups else fields | {"subsystems": groups}

    def to_frame(self) -> pd.DataFrame:
        """One row per subsystem and family."""
        return frame_of([record for ranking in self for record in ranking._records()])

    def _parts(self) -> Iterator[str | Table]:
        for place, ranking in enumerate(self):
            if place:
                yield ""
            yield from ranking._parts()
