"""What `solve` returns."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

from bimaint.display import Table
from bimaint.solvers.base.tolerances import SOLVER_ZERO


class Status(StrEnum):
    """What a solve established. Each compares equal to its name in lower case."""

    OPTIMAL = "optimal"
    """The certificate holds and a valid bound proves the leader's value."""
    FEASIBLE = "feasible"
    """The certificate holds; global optimality is not proved."""
    UNVERIFIED = "unverified"
    """A point whose certificate fails or cannot be established."""
    INFEASIBLE = "infeasible"
    """Proved: no choice of the leader has a best reply that meets all constraints."""
    UNBOUNDED = "unbounded"
    """Proved: the leader's objective can be improved without end."""
    LIMIT = "limit"
    """Stopped with no point."""


class Termination(StrEnum):
    """Why a solve ended. `Status` says what it had established by then."""

    PROVED = "proved"
    """The status is `optimal`, `infeasible` or `unbounded`."""
    TIME_LIMIT = "time_limit"
    """More time may give a better point or a proof."""
    INTERRUPTED = "interrupted"
    """By Ctrl-C."""
    GAVE_UP = "gave_up"
    """Every method that applies has ended without a proof; a longer limit would not help."""


@dataclass(frozen=True, kw_only=True)
class Violation:
    """A constraint, bound, domain or price that the point breaks."""

    name: str
    """What is broken."""
    amount: float
    """By how much, in the model's units."""


@dataclass(frozen=True, kw_only=True)
class ReplyCheck:
    """One follower, solved again on its own with the leader's choice fixed."""

    follower: str
    """The name of its block."""
    holds: bool
    """Whether its part of the point is a best reply."""
    objective: float
    """The follower's objective at the point."""
    best: float | None
    """The best objective that it can reach, where that was established."""
    note: str = ""
    """The finding in words."""


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """Evidence that a point is feasible and that each follower's part is a best reply."""

    constraints_checked: int
    """How many constraints were evaluated."""
    violations: tuple[Violation, ...]
    """Everything that the point breaks."""
    replies: tuple[ReplyCheck, ...]
    """One for each follower; none if a constraint is broken."""

    @property
    def holds(self) -> bool:
        """Whether nothing is broken and every reply is a best one. Also the certificate's truth."""
        return not self.violations and all(reply.holds for reply in self.replies)

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        if self.violations:
            broken = [f"{v.name} by {v.amount:.6g}" for v in self.violations[:5]]
            more = len(self.violations) - len(broken)
            return "violates " + ", ".join(broken) + (f" and {more} more" if more else "")
        count = self.constraints_checked
        parts = [f"all {count} constraints hold" if count > 1 else "the point is feasible"]
        failed = [reply for reply in self.replies if not reply.holds]
        parts += [f"{reply.follower}: {reply.note}" for reply in failed[:3]]
        if len(failed) > 3:
            parts.append(f"and {len(failed) - 3} more followers")
        if self.replies and self.holds:
            who = "the follower" if len(self.replies) == 1 else "each follower"
            parts.append(f"{who}, solved again alone, has no better reply")
        return "; ".join(parts)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """The answer to a bilevel problem, and how much of it was proved."""

    status: Status
    """What was established."""
    termination: Termination | None = None
    """Why the solve ended. None in a result that no solve made."""
    objective: float | None = None
    """The leader's objective at the point."""
    bound: float | None = None
    """A proved limit on the leader's best objective."""
    gap: float | None = None
    """Relative distance from objective to bound; between the hazards where there are any."""
    tolerance: float | None = None
    """The gap up to which the method calls a point optimal."""
    hazard: float | None = None
    """−log R, where the leader's objective is a probability R in some form."""
    hazard_bound: float | None = None
    """A proved lower bound on the hazard."""
    certificate: Certificate | None = None
    """The check of the point; None if there is no point."""
    pessimistic: bool = False
    """The tie rule that was asked for."""
    method: str = ""
    """The method that found the point or the proof."""
    solver: str = ""
    """The solver that it ran on, if it needed one."""
    message: str = ""
    """Why there is no proof, for people to read. Programs should test `termination`."""
    explanation: str = ""
    """Why this method was taken, and why earlier ones declined."""
    seconds: float = 0.0
    """Wall-clock time of the solve, with its certificate."""
    values: Mapping[str, float] = field(default_factory=dict, repr=False)
    """The point, by variable name."""

    @property
    def certified(self) -> bool:
        """Whether there is a point whose certificate holds: `optimal` or `feasible`."""
        return self.status in (Status.OPTIMAL, Status.FEASIBLE)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the explanation and the values, fit for JSON: None for infinities."""
        fields = {name: getattr(self, name) for name in _SUMMARY}
        fields |= {
            "termination": self.termination,
            "pessimistic": self.pessimistic,
            "certificate": None,
        }
        if self.certificate is not None:
            fields["certificate"] = {"holds": self.certificate.holds, **asdict(self.certificate)}
        return dict(json_ready(fields))

    def to_frame(self) -> Any:
        """The variables' values as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.values.items(), columns=["variable", "value"])

    def __repr__(self) -> str:
        return "\n".join(f"{name:<13}{text}" for name, text in self._lines())

    def _repr_html_(self) -> str:
        return Table([], self._lines(), text_columns=2).html()

    def _lines(self) -> list[tuple[str, str]]:
        shown = {name: getattr(self, name) for name in (*_SUMMARY, "certificate")}
        if self.hazard and self.objective is not None and 1 - SOLVER_ZERO < self.objective <= 1:
            shown["objective"] = f"1 - {-math.expm1(-self.hazard):.6g}"
            shown["bound"] = self.hazard_bound and f"1 - {-math.expm1(-self.hazard_bound):.6g}"
        shown["seconds"] = round(self.seconds, 2)
        shown["ties"] = "pessimistic" if self.pessimistic else None
        return [
            (name, f"{value:.12g}" if isinstance(value, float) else str(value))
            for name, value in shown.items()
            if value is not None and value != ""
        ]


_SUMMARY = (
    "status",
    "objective",
    "bound",
    "gap",
    "tolerance",
    "hazard",
    "hazard_bound",
    "method",
    "solver",
    "message",
    "seconds",
)


def json_ready(value: Any) -> Any:
    """A copy with None for infinities and NaN, which JSON lacks."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if type(value) in (str, int):
        return value
    if isinstance(value, Mapping):
        return {key: json_ready(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(member) for member in value]
    return str(value) if isinstance(value, StrEnum) else value
