"""How often a plan stays the same when the failure log is resampled: a nonparametric bootstrap."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from bimaint.display import Table, counted, fields_of
from bimaint.errors import InputError
from bimaint.lifetime.estimates import Estimates
from bimaint.lifetime.results import Displayed, Json
from bimaint.lifetime.sample import check_whole
from bimaint.planning.plan import Plan
from bimaint.planning.solving import plan_repairs
from bimaint.plant import Plant
from bimaint.readers.plants.reliabilities import match_reliabilities
from bimaint.solvers.base.result import Termination


@dataclass(frozen=True, kw_only=True, repr=False)
class Stability(Displayed):
    """Shares are of all resamples: one that failed does not count as the same plan."""

    samples: int
    """The number of resamples."""
    seed: int
    """Of the random numbers."""
    plan: Mapping[str, int]
    """The repairs planned on the log as it is."""
    share: float
    """Of the resamples, those with the same plan in every subsystem."""
    shares: Mapping[str, float]
    """By subsystem."""
    ranges: Mapping[str, tuple[int, int]]
    """By subsystem, the fewest and the most repairs in any plan."""
    failed: int
    """The resamples that gave no estimate or no certified plan."""
    warnings: tuple[str, ...]
    """Why resamples failed, and which subsystems have too few failures."""

    def to_dict(self) -> Json:
        fields = fields_of(self, "samples", "seed", "share", "failed")
        return fields | {"subsystems": self._records(), "warnings": list(self.warnings)}

    def to_frame(self) -> pd.DataFrame:
        """One row per subsystem."""
        return pd.DataFrame(self._records())

    def _records(self) -> list[Json]:
        return [
            {"subsystem": name, "repairs": repairs, "share": self.shares[name]}
            | dict(zip(("fewest", "most"), self.ranges[name], strict=True))
            for name, repairs in self.plan.items()
        ]

    def _parts(self) -> Iterator[str | Table]:
        same = round(self.share * self.samples)
        yield (
            f"The plan is the same in {same:,} of {counted(self.samples, 'resample')} of the log "
            f"(seed {self.seed}); {self.failed:,} gave no plan."
        )
        rows = [
            [name, str(repairs), f"{round(self.shares[name] * self.samples):,}"]
            + [str(end) for end in self.ranges[name]]
            for name, repairs in self.plan.items()
        ]
        yield Table(["subsystem", "repairs", "times the same", "fewest", "most"], rows)
        yield from (f"Warning: {warning}." for warning in self.warnings)


def plan_stability(
    plant: Plant, estimates: Estimates, *, samples: int = 100, seed: int = 0, **options: Any
) -> Stability:
    """Resample each subsystem's units, estimate as before, plan again, and compare.

    Args:
        plant: Subsystems that the log does not name keep their r.
        estimates: What `estimate_reliabilities` returned. Unless it was given a family, one is
            chosen anew in each resample. A resampled unit keeps its age at entry.
        samples: The number of resamples.
        seed: Of the random numbers.
        **options: For `plan_repairs`.
    """
    check_whole("the number of resamples", samples, 1)
    check_whole("the seed", seed, 0)
    original = _plan(plant, estimates, options)
    if not original.result.certified:
        raise InputError(f"there is no certified plan to compare with: {original.result.message}")
    generator = np.random.default_rng(seed)
    same, agreeing, failures = 0, Counter[str](), Counter[str]()
    seen = {name: {repairs} for name, repairs in original.repairs.items()}
    for _ in tqdm(range(samples), "resamples", leave=False, disable=None, delay=2):
        drawn = [sample.resampled(generator) for sample in estimates._samples]
        try:
            again = Estimates(drawn, estimates._request, estimates.lower_bound)
        except InputError:
            failures["a subsystem had too few failures to be fitted"] += 1
            continue
        plan = _plan(plant, again, options)
        if not plan.result.certified:
            failures[f"planning ended with the status {plan.result.status}"] += 1
            continue
        pairs = zip(original.subsystems, plan.subsystems, strict=True)
        kept = [a.name for a, b in pairs if (a.repairs, a.actions) == (b.repairs, b.actions)]
        agreeing.update(kept)
        same += len(kept) == len(seen)
        for name, repairs in plan.repairs.items():
            seen[name].add(repairs)
    warnings = [f"in {counted(count, 'resample')} {why}" for why, count in failures.items()]
    warnings += [
        replace(sample, file=None).fault("too few failures for resampling to show the uncertainty")
        for sample in estimates._samples
        if sample.failures < 5
    ]
    return Stability(
        samples=int(samples),
        seed=int(seed),
        plan=original.repairs,
        share=same / samples,
        shares={name: agreeing[name] / samples for name in seen},
        ranges={name: (min(counts), max(counts)) for name, counts in seen.items()},
        failed=failures.total(),
        warnings=tuple(warnings),
    )


def _plan(plant: Plant, estimates: Estimates, options: Mapping[str, Any]) -> Plan:
    names = [s.name for s in plant.subsystems if not s.components]
    values, _, faults = match_reliabilities(estimates.reliabilities, names)
    if faults:
        raise InputError(*faults)
    subsystems = tuple(replace(s, r=values.get(s.name, s.r)) for s in plant.subsystems)
    plan = plan_repairs(replace(plant, subsystems=subsystems), **options)
    # The engine answers Ctrl-C with its best point, but the user means the whole loop.
    if plan.result.termination is Termination.INTERRUPTED:
        raise KeyboardInterrupt
    return plan
