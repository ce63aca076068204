"""Read the records of a `Plan` from the current values of a maintenance model."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from bimaint import display
from bimaint.models import parts
from bimaint.models.declarations import Name
from bimaint.planning import levels, system
from bimaint.planning.budgets import rounded, value_of
from bimaint.planning.goals import Goal, criterion_of
from bimaint.planning.own_formula import why_system_is_unknown
from bimaint.planning.plan_parts import ComponentPlan, LevelPlan, SubsystemPlan
from bimaint.solvers.base.tolerances import FEASIBILITY
from bimaint.solvers.base.types import Expression, Model
from bimaint.solvers.form import double_double
from bimaint.solvers.form.evaluation import compile_formula, evaluate_at

_ADDED = {"floor_met": "the floors", "one_action": "one action per component"}
_OWN_AT_ZERO = "The reliability with no repairs takes the model's own variables as 0 too."

_Hazards = tuple[float, float]
"""Without repairs, and with them."""


class PlanReader:
    """`notes` gains a sentence for each figure that the model does not show."""

    def __init__(self, m: Model) -> None:
        self._m, self._names = m, levels.level_names(m)
        self.notes: list[str] = []
        self._hazards = dict(
            zip(map(id, m.R.values()), self._evaluate([*m.R.values()]), strict=True)
        )
        self.system_hazards, self.in_series = (math.nan, math.nan), False
        self.goals = dict(self._goals())
        if math.isnan(self.system_hazards[1]):
            self._read_system()
        self.subsystems = tuple(self._subsystems())
        self.notes += self._remarks()

    def levels(self) -> Iterator[LevelPlan]:
        """Those that repair something, and followers that decide something else."""
        jobs: dict[str, list[SubsystemPlan]] = {name: [] for name in self._names.values()}
        for s in self.subsystems:
            jobs[s.level].append(s)
        for level, name in self._names.items():
            own = jobs[name]
            if not own and (level is self._m or not level.component_map(pyo.Var)):
                continue
            fees = [s.fees for s in own if s.fees is not None]
            yield LevelPlan(
                name=name,
                repairs=sum(s.repairs for s in own),
                spent={b: rounded(math.fsum(s.spent[b] for s in own)) for b in self._m.BUDGETS},
                fees=rounded(math.fsum(fees)) if fees else None,
                hazard=math.fsum(s.hazard for s in own),
                hazard_before=math.fsum(s.hazard_before for s in own),
                share=self._share(level),
                goal=self.goals.get(level),
            )

    def _evaluate(self, reliabilities: list[Expression]) -> list[list[float]]:
        """The hazard of each with no repair, and with the current repairs."""
        repairs = [*self._m.d.values(), *self._m.x.values()]
        variables = repairs + [v for v in levels.own_variables(self._m) if not v.fixed]
        position = {id(variable): place for place, variable in enumerate(variables)}
        points = np.array([[0.0] * len(variables), [variable.value or 0 for variable in variables]])
        compiled = [compile_formula(reliability, position) for reliability in reliabilities]
        uses_own = any(place >= len(repairs) for one in compiled for place in one.places)
        if uses_own and _OWN_AT_ZERO not in self.notes:
            self.notes.append(_OWN_AT_ZERO)
        high, low = np.stack([evaluate_at(compiled, point) for point in points], axis=2)
        with np.errstate(all="ignore"):
            hazards: list[list[float]] = (0.0 - double_double.log((high, low))[0]).tolist()
        return hazards

    def _of_product(self, factors: list[Expression]) -> _Hazards:
        others = [factor for factor in factors if id(factor) not in self._hazards]
        hazards = [self._hazards[id(factor)] for factor in factors if id(factor) in self._hazards]
        hazards += self._evaluate(others) if others else []
        return math.fsum(h[0] for h in hazards), math.fsum(h[1] for h in hazards)

    def _goals(self) -> Iterator[tuple[Model, Goal]]:
        for level in self._names:
            if (objective := levels.objective_of(level)) is None:
                continue
            goal = criterion_of(level)
            hazards = self._of_product(goal.factors) if goal.factors else None
            value = value_of(goal.expression) if hazards is None else goal.value(hazards[1])
            hazard = hazards and hazards[1]
            yield (
                level,
                Goal(
                    name=objective.name,
                    value=value,
                    sense=goal.sense,
                    kind=goal.kind,
                    hazard=hazard,
                ),
            )
            if level is self._m and hazards and goal.kind == "system":
                self.system_hazards, self.in_series = hazards, system.is_series(level, goal.factors)

    def _read_system(self) -> None:
        m = self._m
        if why := why_system_is_unknown(m):
            self.notes.append(
                f"The system's reliability is left out: the model {why}. State it with "
                "parts.define_system. The subsystems' figures, floors and any target go by m.R."
            )
            return
        factors = system.system_factors(m, system.system_reliability(m))
        self.system_hazards, self.in_series = (
            self._of_product(factors),
            system.is_series(m, factors),
        )

    def _remarks(self) -> Iterator[str]:
        m = self._m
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
        counts = [v.value or 0 for v in (*m.d.values(), *m.x.values())]
        if any(abs(count - round(count)) > FEASIBILITY for count in counts):
            yield "Some repairs are fractions. They are shown rounded; `values` is exact."

    def _subsystems(self) -> Iterator[SubsystemPlan]:
        m, repairers = self._m, levels.repairers(self._m)
        paid = {level for level, goal in self.goals.items() if goal.kind == "fees"} - {m}
        listed, counts = set(m.UNLIKE), m.d.extract_values()
        sizes, failures = m.n.extract_values_sparse(), m.a.extract_values_sparse()
        needs = m.k.extract_values()
        busy = [i for i in repairers if i in listed or counts[i]]
        spent = {budget: self._spent(budget, busy) for budget in m.BUDGETS}
        for (i, level), (before, after) in zip(
            repairers.items(), self._hazards.values(), strict=True
        ):
            components = tuple(self._components(i)) if i in listed else ()
            if components:
                n, failed = len(components), sum(not c.working for c in components)
                repairs = sum(c.action is not None for c in components)
            else:
                n, failed, repairs = sizes[i], failures[i], round(counts[i] or 0)
            yield SubsystemPlan(
                name=str(i),
                level=self._names[level],
                n=n,
                k=needs[i],
                failed=failed,
                repairs=repairs,
                spent={budget: amounts.get(i, 0.0) for budget, amounts in spent.items()},
                fees=self._fees(i) if level in paid else None,
                hazard=after,
                hazard_before=before,
                components=components,
            )

    def _spent(self, budget: str, subsystems: list[Name]) -> dict[Name, float]:
        amounts = defaultdict(list)
        for rate, variable in parts.rates(self._m, budget, subsystems):
            key = variable.index()  # type: ignore[attr-defined]
            amounts[key[0] if type(key) is tuple else key].append(
                rate.value * (variable.value or 0)
            )
        return {i: rounded(math.fsum(own)) for i, own in amounts.items()}

    def _fees(self, i: Name) -> float | None:
        m = self._m
        keys = [variable.index() for variable in parts.decisions(m, [i])]  # type: ignore[attr-defined]
        if not keys or not all(key in (m.action_fee if i in m.PARTS_OF else m.fee) for key in keys):
            return None
        return rounded(pyo.value(parts.fees(m, [i])))

    def _components(self, i: Name) -> Iterator[ComponentPlan]:
        m = self._m
        for j in m.PARTS_OF[i]:
            taken = [str(a) for a in m.ACTIONS_OF[i, j] if round(m.x[i, j, a].value or 0)]
            yield ComponentPlan(
                name=str(j), working=bool(m.working[i, j]), action=next(iter(taken), None)
            )

    def _share(self, level: Model) -> dict[str, float] | None:
        share = self._m.component("share")
        keys = {budget: (level.index(), budget) for budget in self._m.BUDGETS}
        if getattr(share, "ctype", None) is not pyo.Var or any(
            k not in share for k in keys.values()
        ):
            return None
        return {budget: rounded(share[key].value or 0) for budget, key in keys.items()}
