"""Read the records of a `Plan` from the current values of a maintenance model."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from bimaint import display
from bimaint.errors import ModelError
from bimaint.model_file import is_maintenance
from bimaint.models import parts
from bimaint.models.declarations import Name
from bimaint.planning import levels, system
from bimaint.planning.budgets import BudgetUse, read_budgets, rounded, value_of
from bimaint.planning.building import origin_of
from bimaint.planning.completion import take_out_slack, undo_repairs
from bimaint.planning.goals import Goal, criterion_of
from bimaint.planning.own_formula import why_system_is_unknown
from bimaint.planning.plan_parts import ComponentPlan, LevelPlan, Outlook, SubsystemPlan, spent_on
from bimaint.planning.temporary_edits import TemporaryEdits
from bimaint.planning.time_budget import TimeBudget
from bimaint.solvers.base.result import Result, Termination
from bimaint.solvers.base.symbols import Symbols
from bimaint.solvers.base.tolerances import FEASIBILITY
from bimaint.solvers.base.types import Component, Expression, Floats, Model
from bimaint.solvers.form import double_double
from bimaint.solvers.form.evaluation import compile_formula, evaluate_at

_ADDED = {"floor_met": "the floors", "one_action": "one action per component"}
_WITHOUT_REPAIRS = "No repairs means the best plan that makes none and spends the least."
_NEVER_WITHOUT_REPAIRS = "The reliability with no repairs is left out: no such plan was proved."
_SECONDS, _SECONDS_IF_LATE = 10, 1
"""For the solves that figures need: beyond what the plan took, or after a time limit or Ctrl-C."""


class PlanFigures(Outlook):
    """What a `Plan` holds. `notes` has a sentence for each figure that the model does not show."""

    _solves_for_no_repairs = True

    def __init__(self, model: Model, result: Result) -> None:
        if not is_maintenance(model):
            raise ModelError("a Plan needs a model built from bimaint.models")
        self.model, self.result, origin = model, result, origin_of(model)
        self.description, self.plant = origin.description, origin.plant
        self.minimised = origin.minimised
        self.assumptions = self.plant.provenance.assumptions if self.plant else ()
        self._names = levels.level_names(model)
        self.has_followers = len(self._names) > 1
        self.goal: Goal | None = None
        self.subsystems: tuple[SubsystemPlan, ...] = ()
        self.levels: tuple[LevelPlan, ...] = ()
        self.budgets: tuple[BudgetUse, ...] = ()
        self.notes: tuple[str, ...] = ()
        self.hazard = self.hazard_before = math.nan
        self.in_series = False
        self._point: list[tuple[Component, float]] = []
        self._own: list[tuple[Component, float]] = []
        if result.certificate is not None:
            self._read()

    @property
    def repairs(self) -> dict[str, int]:
        """The number of repairs, by subsystem."""
        return {s.name: s.repairs for s in self.subsystems}

    @property
    def actions(self) -> dict[str, dict[str, str]]:
        """For subsystems of unlike components: the action taken, by component."""
        return {s.name: s.actions for s in self.subsystems if s.components}

    @cached_property
    def own_values(self) -> dict[str, float]:
        """The variables that the model adds to the repairs, by name."""
        return {variable.name: value for variable, value in self._own}

    @cached_property
    def values(self) -> dict[str, float]:
        """Every variable, by name."""
        return {variable.name: value for variable, value in self._point} | self.own_values

    def _read(self) -> None:
        m = self.model
        repairs, own = levels.repair_variables(m), levels.own_variables(m)
        self._own = [(v, v.value) for v in own if v.value is not None]
        self._point = [(v, v.value or 0) for v in repairs]
        is_late = self.result.termination in (Termination.TIME_LIMIT, Termination.INTERRUPTED)
        seconds = _SECONDS_IF_LATE if is_late else _SECONDS + self.result.seconds
        self._time = TimeBudget(seconds, pessimistic=self.result.pessimistic)
        self._variables = Symbols(repairs + [variable for variable in own if not variable.fixed])
        reliabilities = list(m.R.values())
        self._hazards = ComponentMap(zip(reliabilities, self._evaluate(reliabilities), strict=True))
        self._goals = {level: self._goal(level) for level in self._names}
        self.goal = self._goals[m]
        if math.isnan(self.hazard):
            self._read_system()
        self.subsystems = tuple(self._subsystems())
        self.levels = tuple(self._levels())
        self.notes += tuple(self._remarks())
        self._read_budgets()

    def _read_budgets(self) -> None:
        """Count what the plan needs, which is less than a row counts if variables have slack."""
        m, notes = self.model, list[str]()
        self.budgets = counted = tuple(read_budgets(m, notes))
        if self._own and self.result.certified:
            with TemporaryEdits(m) as edits:
                edits.keep_values()
                if take_out_slack(m, self._time):
                    self.budgets = tuple(map(_less_slack, counted, read_budgets(m, [])))
                else:
                    notes.append("The budgets' use may include slack in the model's own variables.")
        if self.budgets != counted:
            notes.append("The budgets show what the plan needs. The variables' values leave slack.")
        self.notes += tuple(notes)

    def _levels(self) -> Iterator[LevelPlan]:
        """Yield the levels that repair something, and the followers that decide something else."""
        jobs = defaultdict(list)
        for s in self.subsystems:
            jobs[s.level].append(s)
        for level, name in self._names.items():
            own = jobs[name]
            if not own and (level is self.model or not level.component_map(pyo.Var)):
                continue
            fees = [s.fees for s in own if s.fees is not None]
            yield LevelPlan(
                name=name,
                repairs=sum(s.repairs for s in own),
                spent=spent_on(own, self.model.BUDGETS),
                fees=rounded(math.fsum(fees)) if fees else None,
                hazard=math.fsum(s.hazard for s in own) if own else math.nan,
                hazard_before=math.fsum(s.hazard_before for s in own) if own else math.nan,
                share=self._share(level),
                goal=self._goals[level],
            )

    def _evaluate(self, reliabilities: list[Expression]) -> list[list[float]]:
        """Return the hazard of each with no repair, and with the current repairs."""
        compiled = [compile_formula(one, self._variables.position) for one in reliabilities]
        now = np.nan_to_num(self._variables.current_point())
        uses_own = any(column >= len(self._point) for one in compiled for column in one.columns)
        before = self._point_without_repairs if uses_own else np.zeros_like(now)
        high, low = np.stack([evaluate_at(compiled, point) for point in (before, now)], axis=2)
        with np.errstate(all="ignore"):
            hazards: list[list[float]] = (0.0 - double_double.log((high, low))[0]).tolist()
        return hazards

    @cached_property
    def _point_without_repairs(self) -> Floats:
        """The variables' values with no repair, or NaN if they were not established."""
        with TemporaryEdits(self.model) as edits:
            edits.keep_values()
            if self._solves_for_no_repairs and undo_repairs(self.model, self._time):
                self.notes += (_WITHOUT_REPAIRS,)
                return self._variables.current_point()
        self.notes += (_NEVER_WITHOUT_REPAIRS,)
        return np.full(len(self._variables), math.nan)

    def _of_product(self, factors: list[Expression]) -> tuple[float, float]:
        others = [factor for factor in factors if factor not in self._hazards]
        hazards = [self._hazards[factor] for factor in factors if factor in self._hazards]
        hazards += self._evaluate(others) if others else []
        return math.fsum(h[0] for h in hazards), math.fsum(h[1] for h in hazards)

    def _goal(self, level: Model) -> Goal | None:
        if (objective := levels.objective_of(level)) is None:
            return None
        goal, hazard = criterion_of(level), None
        if level is self.model and goal.kind == "system":
            self._take_as_system(goal.factors)
            hazard = self.hazard
        elif goal.factors:
            hazard = self._of_product(goal.factors)[1]
        value = value_of(goal.expression) if hazard is None else goal.value(hazard)
        return Goal(
            name=objective.name, value=value, sense=goal.sense, kind=goal.kind, hazard=hazard
        )

    def _read_system(self) -> None:
        found = system.system_reliability(self.model)
        if why := why_system_is_unknown(self.model, found, is_solved=True):
            self.notes += (
                f"The system's reliability is left out: the model {why}. State it with "
                "parts.define_system. The subsystems' figures, floors and any target go by m.R.",
            )
        else:
            self._take_as_system(system.system_factors(self.model, found))

    def _take_as_system(self, factors: list[Expression]) -> None:
        self.hazard_before, self.hazard = self._of_product(factors)
        self.in_series = system.is_series(self.model, factors)

    def _remarks(self) -> Iterator[str]:
        m = self.model
        for level, name in self._names.items():
            added = level.component(levels.ADDED_RULES)
            rows = {} if added is None else added.component_map(pyo.Constraint)
            if kinds := [_ADDED[kind] for kind, members in rows.items() if len(members)]:
                yield (
                    f"The model's file does not call parts.add_subsystem_rules, so {name} was also "
                    f"bound to {' and to '.join(kinds)}."
                )
        if shared := levels.shared_subsystems(m):
            yield (
                f"Several levels decide the actions in {display.some(shared)}. A subsystem is "
                "counted whole under the level that decides its first action."
            )
        if any(abs(count - round(count)) > FEASIBILITY for _, count in self._point):
            yield "Some repairs are fractions. They are shown rounded; `values` is exact."

    def _subsystems(self) -> Iterator[SubsystemPlan]:
        m = self.model
        paid = {level for level, goal in self._goals.items() if goal and goal.kind == "fees"} - {m}
        for i, level in levels.repairers(m).items():
            before, after = self._hazards[m.R[i]]
            components: tuple[ComponentPlan, ...] = ()
            if i in m.PARTS_OF:
                components = tuple(self._component(i, j) for j in m.PARTS_OF[i])
                n, failed = len(components), sum(not c.working for c in components)
                repairs = sum(c.action is not None for c in components)
                spent = spent_on(components, m.BUDGETS)
            else:
                n, failed, repairs = m.n[i], m.a[i], round(m.d[i].value or 0)
                spent = self._spent([m.d[i]])
            yield SubsystemPlan(
                name=str(i),
                level=self._names[level],
                n=n,
                k=m.k[i],
                failed=failed,
                repairs=repairs,
                spent=spent,
                fees=self._fees(i) if level in paid else None,
                hazard=after,
                hazard_before=before,
                components=components,
            )

    def _component(self, i: Name, j: Name) -> ComponentPlan:
        m = self.model
        choices = {str(a): m.x[i, j, a] for a in m.ACTIONS_OF[i, j]}
        return ComponentPlan(
            name=str(j),
            working=bool(m.working[i, j]),
            action=next((action for action, x in choices.items() if round(x.value or 0)), None),
            spent=self._spent(choices.values()),
        )

    def _spent(self, decisions: Iterable[Component]) -> dict[str, float]:
        m, done = self.model, [variable for variable in decisions if variable.value]
        return {
            b: rounded(math.fsum(parts.rate(m, b, v).value * v.value for v in done))
            for b in m.BUDGETS
        }

    def _fees(self, i: Name) -> float | None:
        m = self.model
        keys = [variable.index() for variable in parts.decisions(m, [i])]  # type: ignore[attr-defined]
        if not keys or not all(key in (m.action_fee if i in m.PARTS_OF else m.fee) for key in keys):
            return None
        return rounded(pyo.value(parts.fees(m, [i])))

    def _share(self, level: Model) -> dict[str, float] | None:
        share = self.model.component("share")
        keys = {budget: (level.index(), budget) for budget in self.model.BUDGETS}
        if not isinstance(share, pyo.Var) or any(key not in share for key in keys.values()):
            return None
        return {budget: rounded(share[key].value or 0) for budget, key in keys.items()}


def _less_slack(counted: BudgetUse, least: BudgetUse) -> BudgetUse:
    """Keep the plan's own figure unless the difference is more than a solver's noise."""
    return counted if math.isclose(counted.used, least.used, rel_tol=FEASIBILITY) else least
