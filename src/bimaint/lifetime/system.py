"""The reliability of parallel components in series, from their fitted lifetimes (eq. 14)."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bimaint.display import Table, both_ways
from bimaint.errors import InputError
from bimaint.families import complement
from bimaint.lifetime import results
from bimaint.lifetime.ranking import LogFit
from bimaint.lifetime.results import Displayed, Json, MissionReliability
from bimaint.lifetime.sample import check_whole
from bimaint.validation import MAX_N, shown


def system_reliability(fitted: LogFit, components: int | Mapping[str, int]) -> "SystemReliability":
    """R = Π [1 − (1 − r_i)^n_i], with each r_i from its subsystem's best fit.

    Args:
        fitted: What `fit_log` returned.
        components: n, as one number for every subsystem of the log, or one for each by name.
    """
    if isinstance(components, Mapping):
        sizes = {fitted[name].subsystem: n for name, n in components.items()}
    else:
        sizes = {ranking.subsystem: components for ranking in fitted}
    return SystemReliability(fitted, sizes)


class SystemReliability(MissionReliability, Displayed):
    """The system's estimate. Its interval joins the subsystems' by Bonferroni's inequality.

    Attributes:
        confidence: The level of `interval`.
    """

    def __init__(self, fitted: LogFit, sizes: Mapping[str | None, int]) -> None:
        self.confidence = fitted.confidence
        each = 1 - (1 - fitted.confidence) / len(fitted.rankings)
        self._rows: list[tuple[str | None, str, int, float]] = []
        ends = []
        for ranking in fitted:
            name, best = ranking.subsystem, ranking.best
            if name not in sizes:
                raise InputError(f"the number of components of {shown(name)} is missing")
            check_whole("the number of components", sizes[name], 1, MAX_N)
            if best is None:
                cause = "has no fit, so the system's reliability has no estimate"
                raise InputError(f"{'the log' if name is None else shown(name)} {cause}")
            n = int(sizes[name])
            self._rows.append((name, best.family, n, _in_parallel(best.hazard, n)))
            ends.append([_in_parallel(hazard, n) for hazard in best._hazards_within(each)])
        self.hazard = sum(row[-1] for row in self._rows)
        self._hazard_interval = sum(end[0] for end in ends), sum(end[1] for end in ends)

    def to_dict(self) -> Json:
        subsystems = [
            {"subsystem": name, "family": family, "components": n}
            | {"reliability": results.reliability_of(hazard)}
            | {"failure_probability": -math.expm1(-hazard)}
            for name, family, n, hazard in self._rows
        ]
        return self._figures() | {"subsystems": subsystems}

    def to_frame(self) -> pd.DataFrame:
        """One row per subsystem, with all its components working."""
        return results.frame_of(self.to_dict()["subsystems"])

    def _parts(self) -> Iterator[str | Table]:
        yield "The system with every component new:"
        rows = [
            [name, family, f"{n:,}", *both_ways(hazard), ""]
            for name, family, n, hazard in self._rows
            if name is not None
        ]
        rows.append(["(system)", "", f"{sum(row[2] for row in self._rows):,}", *self._cells()])
        header = ["subsystem", "family", "components", *results.reliability_header(self.confidence)]
        yield Table(header, rows, text_columns=2)


def _in_parallel(hazard: float, n: int) -> float:
    with np.errstate(all="ignore"):
        log_hazard = complement(complement(np.log(hazard)) + math.log(n))
        return max(float(np.exp(log_hazard)), results.LEAST_HAZARD)
