"""How estimates show themselves: in a terminal, in a notebook and as JSON."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import pandas as pd

from bimaint import display
from bimaint.display import BOTH_WAYS, Shown, Table, both_ways
from bimaint.lifetime.sample import Sample, check_mission

Json: TypeAlias = dict[str, Any]

BELOW_ONE = math.nextafter(1, 0)
LEAST_HAZARD = 1e-300
"""Smaller hazards are shown as this, so that a fitted R is never exactly 1."""


class Displayed(Shown):
    _between = "\n"
    assumptions: tuple[str, ...] = ()
    """What was skipped, converted or taken for granted in reading the log."""

    @abstractmethod
    def _parts(self) -> Iterator[str | Table]:
        """Lines and tables, from top to bottom."""

    @abstractmethod
    def to_dict(self) -> Json:
        """Everything shown, fit for JSON."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main table, unrounded."""

    def _shown(self) -> list[str | Table]:
        return [*self._parts(), *(f"Assumed: {sentence}." for sentence in self.assumptions)]


class MissionReliability:
    """A mission's hazard, −log R, with its confidence interval, shown both ways."""

    hazard = math.nan
    """−log R over the mission."""

    @cached_property
    def _hazard_interval(self) -> tuple[float, float]:
        """A subclass assigns it, or computes it on first use."""
        raise NotImplementedError

    @property
    def reliability(self) -> float:
        """Never 1: at most the float just below."""
        return reliability_of(self.hazard)

    @property
    def failure_probability(self) -> float:
        """1 − R, with the digits that R loses."""
        return -math.expm1(-self.hazard)

    @property
    def interval(self) -> tuple[float, float]:
        """The confidence interval of the reliability."""
        least, most = self._hazard_interval
        return reliability_of(most), math.exp(-least)

    @property
    def failure_interval(self) -> tuple[float, float]:
        """The confidence interval of the failure probability."""
        least, most = self._hazard_interval
        return -math.expm1(-least), -math.expm1(-most)

    def _figures(self) -> Json:
        return {
            "reliability": self.reliability,
            "failure_probability": self.failure_probability,
            "interval": list(self.interval),
            "failure_interval": list(self.failure_interval),
        }

    def _cells(self) -> list[str]:
        least, most = self._hazard_interval
        span = f"{display.reliability(most)} to {display.reliability(least)}"
        return [*both_ways(self.hazard), span]


class SampleEstimate(MissionReliability, Displayed):
    """An estimate for a mission that is made straight from one sample."""

    def __init__(self, sample: Sample, mission: float, confidence: float) -> None:
        check_mission(mission, confidence)
        self.subsystem, self.assumptions = sample.subsystem, sample.assumptions
        self.mission, self.confidence = float(mission), float(confidence)


def reliability_of(hazard: float) -> float:
    return min(math.exp(-hazard), BELOW_ONE)


def reliability_header(confidence: float) -> list[str]:
    return [*BOTH_WAYS, f"{percent(confidence)} interval of R"]


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def titled(subsystem: str | None, text: str) -> str:
    return text if subsystem is None else f"{subsystem}: {text}"


def frame_of(records: list[Json]) -> pd.DataFrame:
    """Flat rows from JSON records: each parameter and each end of an interval gets a column."""

    def cells(record: Json) -> Iterator[tuple[str, object]]:
        for key, value in record.items():
            if isinstance(value, Mapping):
                yield from value.items()
            elif key.endswith("interval"):
                yield from zip((f"{key}_lower", f"{key}_upper"), value, strict=True)
            elif key == "warnings":
                yield key, "; ".join(value)
            elif key != "subsystem" or value is not None:
                yield key, value

    return pd.DataFrame([dict(cells(record)) for record in records])
