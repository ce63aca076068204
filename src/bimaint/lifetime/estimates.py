"""From a failure log to the reliabilities that a plan is built on."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Unpack

import pandas as pd

from bimaint.display import Table
from bimaint.errors import InputError
from bimaint.lifetime import results
from bimaint.lifetime.ranking import Ranking, Request
from bimaint.lifetime.results import Displayed, Json, MissionReliability
from bimaint.lifetime.sample import Sample, read_samples
from bimaint.readers.logs.reading import LogOptions
from bimaint.readers.sources import Source


def estimate_reliabilities(
    log: Source,
    mission: float,
    *,
    family: str | None = None,
    lower_bound: bool = False,
    confidence: float = 0.95,
    criterion: str = "aic",
    **reading: Unpack[LogOptions],
) -> "Estimates":
    """Each subsystem's mission reliability r, for `read_plant(..., reliabilities=...)`.

    Args:
        log: A file, or a DataFrame such as `read_log` returns.
        mission: The length of the next run, in the log's unit of time.
        family: The one to fit; by default each subsystem's best by `criterion`.
        lower_bound: Take the one-sided lower confidence bound of r in place of its estimate.
        confidence: Of that bound, or of the interval.
        criterion: "aic" or "bic".
        **reading: The keywords of `read_log`, such as `as_of` or `columns`.

    Raises:
        InputError: With what would work, for every subsystem that cannot be estimated.
    """
    request = Request.checked(mission, family, criterion, confidence)
    return Estimates(read_samples(log, **reading), request, lower_bound)


class _Estimate(MissionReliability):
    """One subsystem's r."""

    def __init__(self, sample: Sample, request: Request, lower_bound: bool) -> None:
        self.ranking, self.lower_bound = Ranking(sample, request), lower_bound
        self.subsystem, best = sample.subsystem, self.ranking.best
        if best is not None:
            self.family = best.family
            self.hazard = best._hazard_bound(request.confidence) if lower_bound else best.hazard
        elif lower_bound and (bound := self.ranking._zero_failure_hazard) is not None:
            self.family, self.hazard = "exponential", bound
        else:
            raise InputError(sample.fault(_what_would_work(sample, self.ranking)))

    @cached_property
    def _hazard_interval(self) -> tuple[float, float]:
        best = self.ranking.best
        return (0.0, self.hazard) if self.lower_bound or not best else best._hazard_interval

    @property
    def warnings(self) -> list[str]:
        assumed = "no unit has failed, so the bound assumes a constant failure rate"
        return [*self.ranking.warnings] if self.ranking.best else [*self.ranking.warnings, assumed]

    def to_dict(self) -> Json:
        ranking = self.ranking
        fields = {"subsystem": self.subsystem, "family": self.family}
        sizes = {"units": ranking.units, "failures": ranking.failures}
        parameters = dict(ranking.best.parameters) if ranking.best else {}
        rest = {"parameters": parameters, "warnings": self.warnings}
        return {**fields, **sizes, **self._figures(), **rest}


def _what_would_work(sample: Sample, ranking: Ranking) -> str:
    if not sample.exposure:
        return "no unit is known to have run for any time: add a failure time or a running time"
    if not sample.failures:
        return (
            "no unit has failed, so r has no estimate; "
            "it has a lower confidence bound: give --lower-bound (lower_bound=True)"
        )
    first = ranking.unfitted[0]
    advice = "give the times in another unit"
    if first.family != "exponential":
        advice = "choose the family exponential, or name none"
    return f"{first.family} cannot be fitted: {first.message}; {advice}"


class Estimates(Displayed):
    """The r of each subsystem in a log, and how it was found.

    Attributes:
        mission: The length of the run that each r is for.
        confidence: The level of the intervals, or of the lower bounds.
        lower_bound: Whether each r is a lower confidence bound.
        time_unit: That of the log, if it is known.
    """

    def __init__(self, samples: Iterable[Sample], request: Request, lower_bound: bool) -> None:
        self._samples, self._request = tuple(samples), request
        self.mission, self.confidence = request.mission, request.confidence
        self.lower_bound = bool(lower_bound)
        self.assumptions, self.time_unit = self._samples[0].assumptions, self._samples[0].time_unit
        self._rows: list[_Estimate] = []
        faults: list[str] = []
        for sample in self._samples:
            try:
                self._rows.append(_Estimate(sample, request, lower_bound))
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(*faults)

    @property
    def reliabilities(self) -> dict[str, float] | float:
        """By subsystem; one number if the log has no subsystem column."""
        named = {row.subsystem: row.reliability for row in self._rows if row.subsystem is not None}
        return named or self._rows[0].reliability

    def to_dict(self) -> Json:
        request = self._request
        return {
            "mission": self.mission,
            "criterion": request.criterion if len(request.families) > 1 else None,
            "confidence": self.confidence,
            "lower_bound": self.lower_bound,
            "time_unit": self.time_unit,
            "assumptions": list(self.assumptions),
            "subsystems": [row.to_dict() for row in self._rows],
        }

    def to_frame(self) -> pd.DataFrame:
        """One row per subsystem."""
        return results.frame_of([row.to_dict() for row in self._rows])

    def _parts(self) -> Iterator[str | Table]:
        request = self._request
        bound = f"one-sided {results.percent(self.confidence)} lower bounds"
        what = bound if self.lower_bound else "maximum-likelihood estimates"
        if len(request.families) > 1:
            what += f", from the best family by {request.criterion.upper()}"
        mission = " ".join(filter(None, (f"{self.mission:g}", self.time_unit)))
        yield f"Reliabilities for a mission of {mission}: {what}."
        header = ["subsystem", "family", "units", "failures"]
        rows = [
            [
                row.subsystem or "(all)",
                row.family,
                *(f"{count:,}" for count in (row.ranking.units, row.ranking.failures)),
                *row._cells(),
            ]
            for row in self._rows
        ]
        yield Table([*header, *results.reliability_header(self.confidence)], rows, text_columns=2)
        for row in self._rows:
            yield from (f"Warning: {results.titled(row.subsystem, text)}." for text in row.warnings)
