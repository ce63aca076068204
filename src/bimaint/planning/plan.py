"""A repair plan, read off a solved maintenance model."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from bimaint.display import Shown, Table, fields_of
from bimaint.planning.plan_figures import PlanFigures
from bimaint.planning.plan_tables import plan_tables, remark_rows, result_rows
from bimaint.planning.system import structure_of
from bimaint.readers.repairs import EACH_SUBSYSTEM, VARIABLE_COLUMN
from bimaint.solvers.base.result import Result, json_ready
from bimaint.solvers.base.types import Component, Model

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_FIGURES = "reliability", "failure_probability", "hazard"


class Plan(PlanFigures, Shown):
    """The values now in a maintenance model, edited or not, with the result of its solve.

    If the result has no point, `subsystems`, `levels` and `budgets` are empty, `goal` is None
    and `hazard` is NaN.

    Args:
        model: An instance of a model that is built on `parts.plant_model`.
        result: What `solve` returned for it.
        concede: The concession that `plan_repairs` solved with, for the record.

    Attributes:
        model: As given, like `result` and `concede`.
        name: The model's name.
        description: The first paragraph of the model file's docstring.
        plant: What `build_model` built the model from; None for an instance made otherwise.
        minimised: The budget that stands in place of the model's goal, if any.
        structure: The plant's structure as text; None without one.
        has_followers: False for one planner.
        goal: The leader's objective at the plan.
        subsystems: The repairs and reliability of each subsystem.
        levels: The same, summed for the leader and for each follower.
        budgets: What the budgets' constraints say. One that has no constraint is left out.
        hazard: −log of the system's reliability; NaN if the model does not show what that is.
        hazard_before: The same without any repair; NaN if the model allows no such plan.
        in_series: Whether the system works only while all subsystems do.
        notes: What could not be read off the model, in sentences.
        assumptions: What reading the data took for granted, in sentences.
    """

    def __init__(self, model: Model, result: Result, *, concede: float = 0.0) -> None:
        super().__init__(model, result)
        self.concede, self.name = concede, str(model.local_name)
        self.structure = structure_of(model)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row per subsystem, with columns for the goal and the model's own variables.

        The column `var bonus[*]` holds `bonus[i]` in the row of subsystem i. The objective, and a
        variable that belongs to no subsystem, are repeated in each row.
        """
        import pandas as pd

        rows = {}
        for s in self.subsystems:
            row = {"subsystem": s.name} | fields_of(s, "level", "failed", "repairs")
            work = "; ".join(f"{component}: {action}" for component, action in s.actions.items())
            row |= {"actions": work} if len(self.model.COMPONENTS) else {}
            row |= {b if b in ("time", "cost") else f"uses {b}": v for b, v in s.spent.items()}
            row |= fields_of(s, *_FIGURES) | {
                "failure_probability_before": -math.expm1(-s.hazard_before)
            }
            rows[s.name] = row | ({"objective": self.goal.value} if self.goal else {})
        added = {id(v.parent_component()): v.parent_component() for v, _ in self._own}
        places = {key: self._subsystem_place(var) for key, var in added.items()}
        for variable, value in self._own:
            var, index = variable.parent_component(), _as_tuple(variable.index())
            if (place := places[id(var)]) is None:
                name, own = variable.name, list(rows.values())
            else:
                words = [EACH_SUBSYSTEM if n == place else str(i) for n, i in enumerate(index)]
                name, own = f"{var.name}[{','.join(words)}]", [rows[str(index[place])]]
            for row in own:
                row[VARIABLE_COLUMN + name] = value
        return pd.DataFrame(rows.values())

    def _subsystem_place(self, var: Component) -> int | None:
        """Return the position in a Var's index that always holds a subsystem."""
        for place, names in enumerate(zip(*map(_as_tuple, var.keys()), strict=False)):
            if all(name in self.model.SUBSYSTEMS for name in names):
                return place
        return None

    def to_dict(self) -> dict[str, Any]:
        """Return what `bimaint solve --json` prints."""
        found = bool(self.subsystems)
        levels = [
            fields_of(v, "name", "repairs", "spent", "fees", "share")
            | {"objective": v.goal and v.goal.value}
            | fields_of(v, *_FIGURES)
            for v in self.levels
        ]
        fields = {
            "format_version": FORMAT_VERSION,
            "model": self.name,
            "concede": self.concede,
            **self.result.to_dict(),
            "plan": self.repairs if found else None,
            "actions": self.actions if found else None,
            "system": None if math.isnan(self.hazard) else fields_of(self, *_FIGURES),
            "levels": levels,
            "budgets": [fields_of(b, "name", "used", "available") for b in self.budgets],
            "subsystems": [
                fields_of(s, "name", "level", "repairs", *_FIGURES) for s in self.subsystems
            ],
            "goal": self.goal and asdict(self.goal),
            "values": self.values if found else None,
            "notes": self.notes,
            "assumptions": self.assumptions,
        }
        return dict(json_ready(fields))

    def _shown(self) -> list[Table]:
        return [*plan_tables(self), Table([], [*result_rows(self.result), *remark_rows(self)], 2)]


class TrialPlan(Plan):
    """A plan that is only compared with others, and so spends no solve on `hazard_before`."""

    _solves_for_no_repairs = False


def excerpt(plan: Plan, *keys: str) -> dict[str, Any]:
    """Return the status, the objective, the repairs and these other keys of a plan's JSON."""
    wanted = {"status", "objective", "plan", *keys}
    return {key: value for key, value in plan.to_dict().items() if key in wanted}


def _as_tuple(index: object) -> tuple[object, ...]:
    return index if isinstance(index, tuple) else (index,)
