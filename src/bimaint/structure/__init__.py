"""How a plant's subsystems are connected, and the reliability and importance that follow."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache

from bimaint.decision_diagram import Term
from bimaint.display import some
from bimaint.errors import InputError
from bimaint.structure.gates import Node, mentions, parse_gates
from bimaint.structure.modules import Module, decompose

__all__ = ["Structure", "parse_structure", "structure_faults"]

_FAILURE, _SUCCESS = (1, 0), (0, 1)
"""The values at a diagram's terminals whose expectations are the chances to fail and to work."""

_MOST_NAMED = 10


@dataclass(frozen=True)
class Structure:
    """A coherent system of subsystems that fail independently.

    Attributes:
        root: The gates, as they were written.
        modules: The same system, split into independent modules.
    """

    root: Node
    modules: Module | str

    @classmethod
    def of(cls, root: Node) -> "Structure":
        return cls(root, decompose(root))

    def reliability(self, reliabilities: Mapping[str, Term]) -> Term:
        """Return the chance that the system works, in sums and products of each subsystem's.

        Redundant modules are written as 1 − (failure probability), and that as a sum with no
        negative term, so that the engine keeps the digits next to 1.
        """
        return _terms(self.modules, reliabilities)[0]

    def hazard(self, hazards: Mapping[str, float]) -> float:
        """Return the system's hazard, −log R, from each subsystem's."""
        return _hazard(self.modules, hazards)

    def birnbaum(self, hazards: Mapping[str, float]) -> dict[str, float]:
        """For each subsystem, the chance that the system works if and only if it does.

        `hazards` has −log of each subsystem's reliability, by name.
        """
        return dict(_birnbaum(self.modules, hazards, 1.0))

    def criticality(self, hazards: Mapping[str, float]) -> dict[str, float]:
        """For each subsystem, the part of the system's failure probability that would go if it
        could not fail. `hazards` is as for `birnbaum`."""
        failure = -math.expm1(-self.hazard(hazards))
        return {
            name: importance * -math.expm1(-hazards[name]) / failure if failure else 0.0
            for name, importance in self.birnbaum(hazards).items()
        }


@lru_cache(maxsize=16)
def parse_structure(text: str) -> Structure:
    """Read a `text` such as `series(feed, parallel(pump1, pump2), vote(2, fan1, fan2, fan3))`.

    Raises:
        InputError: If the text is malformed, or the structure is past the size limits.
    """
    return Structure.of(parse_gates(text))


def structure_faults(text: str, names: Sequence[str]) -> list[str]:
    """Return what keeps this text from being the structure of a plant with these subsystems."""
    try:
        named = mentions(parse_structure(text).root)
    except InputError as error:
        return list(error.faults)
    known = set(names)
    unknown = [name for name in named if name not in known]
    left_out = [name for name in names if name not in named]
    faults = []
    for name in unknown[:_MOST_NAMED]:
        near = get_close_matches(name, left_out or names, n=1)
        hint = f": did you mean {near[0]!r}?" if near else ""
        faults.append(f"structure: {name!r} is not a subsystem{hint}")
    if len(unknown) > _MOST_NAMED:
        faults.append(f"structure: {len(unknown) - _MOST_NAMED:,} more names are not subsystems")
    if left_out:
        listed = some(list(map(repr, left_out)), _MOST_NAMED)
        faults.append(f"structure: leaves out {listed}; every subsystem must have a place")
    return faults


def _terms(module: Module | str, reliabilities: Mapping[str, Term]) -> tuple[Term, Term]:
    """Return the chances that the module works and that it fails."""
    if isinstance(module, str):
        return reliabilities[module], 1 - reliabilities[module]
    parts = [_terms(part, reliabilities) for part in module.parts]
    if module.kind == "series":
        works = math.prod(works for works, _ in parts)
        return works, 1 - works
    if module.kind == "parallel":
        fails = math.prod(fails for _, fails in parts)
    else:
        fails = module.diagram.expectations(parts, _FAILURE)[-1]
    return 1 - fails, fails


def _part_chances(module: Module, hazards: Mapping[str, float]) -> list[tuple[float, float]]:
    own = [_hazard(part, hazards) for part in module.parts]
    return [(math.exp(-hazard), -math.expm1(-hazard)) for hazard in own]


def _hazard(module: Module | str, hazards: Mapping[str, float]) -> float:
    if isinstance(module, str):
        return hazards[module]
    if module.kind == "series":
        return math.fsum(_hazard(part, hazards) for part in module.parts)
    parts = _part_chances(module, hazards)
    if (fails := module.diagram.expectations(parts, _FAILURE)[-1]) < 0.5:
        return -math.log1p(-fails)
    works = module.diagram.expectations(parts, _SUCCESS)[-1]
    return -math.log(works) if works else math.inf


def _birnbaum(
    module: Module | str, hazards: Mapping[str, float], weight: float
) -> Iterator[tuple[str, float]]:
    """Return the derivative of the reliability, by the chain rule; `weight` is the module's own."""
    if isinstance(module, str):
        yield module, weight
        return
    parts = _part_chances(module, hazards)
    fails, works = (
        module.diagram.expectations(parts, _FAILURE),
        module.diagram.expectations(parts, _SUCCESS),
    )
    reached, slopes = [0.0] * (len(fails) - 1) + [weight], [0.0] * len(parts)
    for address, (part, up, down) in reversed(list(enumerate(module.diagram.branches, 2))):
        # The two differences are equal, and that of the smaller numbers loses fewer digits.
        gain = fails[down] - fails[up] if fails[down] < works[up] else works[up] - works[down]
        slopes[part] += reached[address] * max(gain, 0.0)
        reached[up] += reached[address] * parts[part][0]
        reached[down] += reached[address] * parts[part][1]
    for member, slope in zip(module.parts, slopes, strict=True):
        yield from _birnbaum(member, hazards, slope)
