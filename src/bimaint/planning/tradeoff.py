"""The trade-off between the leader and its followers, as a table of plans."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

from bimaint import display
from bimaint.display import Shown, Table
from bimaint.errors import InputError
from bimaint.model_file import ModelSpec
from bimaint.planning.building import PlantSource, build_model
from bimaint.planning.frontier_search import FrontierPoint, find_points
from bimaint.planning.goals import follower_criterion
from bimaint.planning.one_planner import hierarchy_cost, one_planner
from bimaint.planning.plan import Plan, excerpt
from bimaint.planning.solving import solve_instance
from bimaint.planning.temporary_edits import TemporaryEdits
from bimaint.planning.time_budget import SolveOptions, TimeBudget
from bimaint.solvers.base.interrupt import catching_interrupt
from bimaint.solvers.base.result import json_ready

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False)
class Frontier(Shown):
    """Plans that cannot improve one level's goal without harming the other's.

    Attributes:
        points: The leader's best first.
        complete: Whether it was proved that no such plan is missing.
        hierarchy: The plan without any concession.
        one_planner: The plan with the followers' goals dropped.
        notes: How the model was read, in sentences.
    """

    points: tuple[FrontierPoint, ...]
    complete: bool
    hierarchy: Plan
    one_planner: Plan
    notes: tuple[str, ...] = ()

    def _records(self) -> list[dict[str, object]]:
        return [
            {
                "concession": p.concession,
                "leader_failure_probability": -math.expm1(-p.leader_hazard),
                "follower_failure_probability": -math.expm1(-p.follower_hazard),
                "system_failure_probability": -math.expm1(-p.system_hazard),
                "status": str(p.status),
                "plan": p.repairs,
                "leader_objective": p.leader_objective,
                "follower_objective": p.follower_objective,
            }
            for p in self.points
        ]

    def to_frame(self) -> "pd.DataFrame":
        """Return one row per point."""
        import pandas as pd

        return pd.DataFrame(self._records())

    def to_dict(self) -> dict[str, Any]:
        """Return what `bimaint frontier --json` prints."""
        fields = {
            "complete": self.complete,
            "points": self._records(),
            "hierarchy": excerpt(self.hierarchy, "message", "system"),
            "one_planner": excerpt(self.one_planner, "message", "system"),
            "notes": self.notes,
            "assumptions": self.hierarchy.assumptions,
        }
        return dict(json_ready(fields))

    def _shown(self) -> list[Table]:
        header, columns = ["status", "concession"], []
        for level in ("leader", "follower", "system"):
            figures, are_hazards = figures_of(self.points, level)
            if are_hazards:
                header.append(f"{level} fails")
                columns.append(list(map(display.failure_probability, figures)))
            elif not any(map(math.isnan, figures)):
                header.append(f"{level}'s objective")
                columns.append([f"{value:.10g}" for value in figures])
        rows = [
            [p.status, f"{p.concession:.6g}", *cells]
            for p, *cells in zip(self.points, *columns, strict=True)
        ]
        lines = ["This is the whole frontier." if self.complete else "More points may lie between."]
        if not self.points:
            lines = [f"{self.hierarchy.result.status}: {self.hierarchy.result.message}"]
        if self.hierarchy.has_followers:
            lines.append(hierarchy_cost(self.hierarchy, self.one_planner))
        lines += [*self.notes, *(f"Assumed: {text}" for text in self.hierarchy.assumptions)]
        return [Table(header, rows, 1, "\n".join(lines))]


def figures_of(points: Sequence[FrontierPoint], level: str) -> tuple[list[float], bool]:
    """Return a level's hazard at each point and True, or else its objective and False."""
    hazards = [getattr(point, f"{level}_hazard") for point in points]
    if any(map(math.isnan, hazards)):
        return [getattr(point, f"{level}_objective", math.nan) for point in points], False
    return hazards, True


def frontier(
    plant: PlantSource,
    model: ModelSpec = "priority",
    *,
    points: int = 12,
    time_limit: float | None = None,
    **options: Unpack[SolveOptions],
) -> Frontier:
    """Trace what the followers gain as the leader gives way. They always give a best reply.

    Args:
        plant: As in `plan_repairs`.
        model: A shipped model's name, the path of a model file, or a Pyomo model. One without
            a follower has nothing to trade, and its frontier is its one best plan.
        points: The most points to find.
        time_limit: Seconds for the whole frontier. Then, or after Ctrl-C, it has the points so far.
        **options: The other keywords of `solve`, such as `pessimistic` and `method`.
    """
    if points < 2:
        raise InputError(f"a frontier needs at least 2 points, not {points}")
    instance, budget = build_model(plant, model), TimeBudget(time_limit, **options)
    with catching_interrupt(), TemporaryEdits(instance) as edits:
        hierarchy = solve_instance(instance, budget)
        planner = one_planner(instance, budget) if hierarchy.has_followers else hierarchy
        if not hierarchy.result.certified:
            return Frontier(points=(), complete=False, hierarchy=hierarchy, one_planner=planner)
        edits.keep_values()
        found, complete = find_points(hierarchy, budget, points)
    note = "The model has no follower, so there is nothing to trade."
    if hierarchy.has_followers:
        note = follower_criterion(instance).note
    return Frontier(
        points=found,
        complete=complete and not options.get("gap"),
        hierarchy=hierarchy,
        one_planner=planner,
        notes=(*hierarchy.notes, *filter(None, [note])),
    )
