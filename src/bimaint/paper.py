"""The published example, solved in several ways and set beside the figures from LINGO."""

import json
import math
import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo

from bimaint import display
from bimaint.data import sample
from bimaint.display import Table
from bimaint.models import printed
from bimaint.planning.building import build_model
from bimaint.plant import Plant
from bimaint.readers import read_plant
from bimaint.solvers.base.result import Result
from bimaint.solvers.base.types import Model
from bimaint.solvers.engine import solve

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Case", "Comparison", "Row", "compare_with_lingo"]

_LABELS = {
    "lingo": "Reported from LINGO",
    "optimum": "Bilevel optimum (exact method)",
    "bonmin": "Follower relaxed, then solved whole (Bonmin)",
    "ipopt": "Follower relaxed, then solved whole (Ipopt)",
    "printed": "Conditions as printed, d whole",
    "follower_whole": "Stationarity for the follower only, d whole",
    "follower_continuous": "Stationarity for the follower only, d continuous",
}


@dataclass(frozen=True, kw_only=True)
class Row:
    """One way to a plan. Its figures are None if the solver found no point.

    Attributes:
        label: The way, in words.
        status: The solver's, on the program of this row; "reported" for the published plan.
        solver: The back end that found the plan.
        repairs: d1 and d2.
        time: What the repairs take of the time budget.
        cost: What they take of the cost budget.
        within_budgets: Whether both are within their limits.
        leader_failure_probability: Of the leader's subsystem.
        follower_failure_probability: Of the other.
    """

    label: str
    status: str
    solver: str
    repairs: tuple[float, ...] | None = None
    time: float | None = None
    cost: float | None = None
    within_budgets: bool | None = None
    leader_failure_probability: float | None = None
    follower_failure_probability: float | None = None


@dataclass(frozen=True, kw_only=True)
class Case:
    """One of the paper's two cases.

    Attributes:
        name: As in the paper.
        leader: The subsystem that the leader repairs.
        time: The time budget.
        cost: The cost budget.
        reported_reliability: The leader's, as the paper prints it.
        rows: By key: lingo, optimum, bonmin, ipopt, printed, follower_whole, follower_continuous.
    """

    name: str
    leader: str
    time: float
    cost: float
    reported_reliability: float
    rows: dict[str, Row]


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison:
    """The published results beside ours.

    Attributes:
        source: The citation of the paper.
        cases: Its two cases.
    """

    source: str
    cases: tuple[Case, ...]

    @property
    def complete(self) -> bool:
        """True if every row has a plan."""
        return all(row.repairs is not None for case in self.cases for row in case.rows.values())

    @property
    def findings(self) -> list[str]:
        """Why the rows differ, in plain words."""
        if not self.complete:
            return [
                "A solver found no plan for some rows. `bimaint solvers` shows which is in use."
            ]
        return [*map(_on_published_plan, self.cases), *_on_conditions(self.cases)]

    def to_dict(self) -> dict[str, Any]:
        """What `bimaint paper --json` prints."""
        return {**asdict(self), "findings": self.findings}

    def to_frame(self) -> "pd.DataFrame":
        """A pandas DataFrame with one line per case and row."""
        import pandas as pd

        return pd.DataFrame(
            {"case": case.name, "row": key, **asdict(row)}
            for case in self.cases
            for key, row in case.rows.items()
        )

    def __repr__(self) -> str:
        parts = [textwrap.fill(self.source, 100), _LEGEND]
        parts += [f"{_heading(case)}\n{_table(case)}" for case in self.cases]
        parts += [textwrap.fill(finding, 100) for finding in self.findings]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        tables = (f"<h4>{escape(_heading(c))}</h4>{_table(c).html()}" for c in self.cases)
        words = (f"<p>{escape(text)}</p>" for text in (_LEGEND, *self.findings, self.source))
        return "".join([*tables, *words])


def compare_with_lingo() -> Comparison:
    """Solve both published cases in every way. Only the LINGO row is read from a file."""
    published = json.loads(sample("lingo.json").read_text(encoding="utf-8"))
    return Comparison(source=published["source"], cases=tuple(map(_case, published["cases"])))


def _case(published: dict[str, Any]) -> Case:
    path = str(sample(published["file"]))
    plant = read_plant(path)
    solved = {
        "optimum": _bilevel(plant, "exact"),
        "bonmin": _bilevel(plant, "kkt", "bonmin"),
        "ipopt": _bilevel(plant, "kkt", "ipopt"),
        "printed": _single_level(path, both=True),
        "follower_whole": _single_level(path),
        "follower_continuous": _single_level(path, whole=False),
    }
    rows = {"lingo": _row(plant, "lingo", "reported", "lingo", published["repairs"])}
    for key, (model, result) in solved.items():
        repairs = [round(d.value, 6) for d in model.d.values()] if result.certified else None
        rows[key] = _row(plant, key, str(result.status), result.solver, repairs)
    return Case(
        name=published["name"],
        leader=plant.leader[0],
        time=plant.time,
        cost=plant.cost,
        reported_reliability=published["leader_reliability"],
        rows=rows,
    )


def _bilevel(plant: Plant, method: str, solver: str | None = None) -> tuple[Model, Result]:
    model = build_model(plant)
    return model, solve(model, method, solver)


def _single_level(path: str, *, both: bool = False, whole: bool = True) -> tuple[Model, Result]:
    """The printed program, or that program without the leader's stationarity."""
    m = printed.model.create_instance(path)
    (leader,), (follower,) = m.LEADER, m.SUBSYSTEMS - m.LEADER
    m.d[follower] = m.a[follower]
    m.weight = 1 / pyo.value(m.g[follower])  # g at its smallest becomes 1
    m.d[follower] = None
    if not both:
        for component in (m.stationarity, m.repair_pair, m.most_pair):
            component[leader].deactivate()
    if not whole:
        m.d.domain = pyo.NonNegativeReals
        # −log(1 − R) rises with R, and its gradient does not vanish next to 1.
        m.goal = -math.log1p(-m.r[leader]) * (m.n[leader] - m.a[leader] + m.d[leader])
    return m, solve(m, "kkt", "bonmin" if whole else "ipopt")


def _row(plant: Plant, key: str, status: str, solver: str, repairs: list[float] | None) -> Row:
    row = Row(label=_LABELS[key], status=status, solver=solver)
    if repairs is None:
        return row
    plan = list(zip(plant.subsystems, repairs, strict=True))
    time, cost = round(sum(s.t * d for s, d in plan), 4), round(sum(s.c * d for s, d in plan), 4)
    failure = {s.name in plant.leader: (1 - s.r) ** (s.n - s.a + d) for s, d in plan}
    return replace(
        row,
        repairs=tuple(repairs),
        time=time,
        cost=cost,
        within_budgets=time <= plant.time and cost <= plant.cost,
        leader_failure_probability=failure[True],
        follower_failure_probability=failure[False],
    )


_LEGEND = "A plan is (d1, d2), the repairs in each subsystem. R is reliability, and F = 1 - R."


def _heading(case: Case) -> str:
    budgets = f"time {case.time:g}, cost {case.cost:g}"
    return f"{case.name}: the leader repairs subsystem {case.leader}; {budgets}"


def _plan(row: Row) -> str:
    return "none" if row.repairs is None else f"({', '.join(f'{d:.4g}' for d in row.repairs)})"


def _table(case: Case) -> Table:
    def used(amount: Any, limit: float) -> str:
        return f"{amount:.4g}!" if amount > limit else f"{amount:.4g}"

    def cells(row: Row) -> list[str]:
        if (failure := row.leader_failure_probability) is None:
            return [row.label, _plan(row), *[""] * 5]
        return [
            row.label,
            _plan(row),
            used(row.time, case.time),
            used(row.cost, case.cost),
            display.reliability(-math.log1p(-failure)),
            f"{failure:.3g}",
            f"{row.follower_failure_probability:.3g}",
        ]

    header = ["", "plan", "time", "cost", "leader R", "leader F", "follower F"]
    over = any(row.within_budgets is False for row in case.rows.values())
    return Table(header, list(map(cells, case.rows.values())), 2, "! over budget" if over else "")


def _on_published_plan(case: Case) -> str:
    lingo, optimum = case.rows["lingo"], case.rows["optimum"]
    best = (
        f"{_plan(optimum)}, with R = 1 - {optimum.leader_failure_probability:.3g} for the leader "
        f"(the paper prints {case.reported_reliability:g})"
    )
    proved = "proved optimum" if optimum.status == "optimal" else "best plan found"
    if lingo.repairs == optimum.repairs:
        return f"{case.name} is reproduced: the published plan is the {proved}, {best}."
    if lingo.within_budgets:
        return f"{case.name}: the published plan is {_plan(lingo)}, but the {proved} is {best}."
    return (
        f"{case.name}: the published plan {_plan(lingo)} is infeasible. It takes {lingo.time:g} of "
        f"{case.time:g} time units and costs {lingo.cost:g} of {case.cost:g}. The {proved} is "
        f"{best}."
    )


def _on_conditions(cases: tuple[Case, ...]) -> Iterator[str]:
    def plans(key: str) -> str:
        return " and ".join(_plan(case.rows[key]) for case in cases)

    yield (
        f"The conditions as printed give {plans('printed')}. They differentiate by the leader's "
        "variable as well as the follower's, which hands the priority to the follower."
    )
    yield (
        f"With stationarity for the follower only, whole numbers give {plans('follower_whole')}. "
        "KKT conditions do not describe an integer follower: unless it repairs everything, they "
        "demand that a budget is spent exactly, and that cuts off the optimum."
    )
    yield (
        f"With continuous repairs the conditions are valid, and give {plans('follower_continuous')}"
        ". Keeping the leader whole, and then solving the whole-number follower at its choice, "
        f"gives {plans('bonmin')} with Bonmin, and {plans('ipopt')} with Ipopt. That is what "
        "`bimaint solve --method kkt` does. It suits this model because the leader does not depend "
        "on the reply, and the follower can always repair nothing."
    )
