"""Check somebody's plan: is it feasible, a best reply, and optimal?"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyomo.common.collections import ComponentSet

from bimaint import display
from bimaint.display import Shown, Table
from bimaint.model_file import ModelSpec
from bimaint.planning import building, given_plan
from bimaint.planning.goals import criterion_of
from bimaint.planning.levels import problem_of
from bimaint.planning.plan import Plan, excerpt
from bimaint.planning.plan_tables import plan_tables, remark_rows
from bimaint.planning.solving import solve_instance
from bimaint.planning.temporary_edits import TemporaryEdits
from bimaint.planning.time_budget import TimeBudget
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.result import Certificate, Result, Status
from bimaint.solvers.base.rounding import rounding_error
from bimaint.solvers.base.tolerances import HAZARD_GAP
from bimaint.solvers.base.types import Model
from bimaint.solvers.certificate.optimality_gap import current_value
from bimaint.solvers.engine import certify
from bimaint.solvers.form.decomposition import current_terms
from bimaint.solvers.form.reading import read

_Finding = tuple[bool | None, bool | None, str]
"""Whether a plan is a best reply, whether it is optimal, and why."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Verdict(Shown):
    """What `check_plan` found. None stands for "not established".

    Attributes:
        feasible: Whether the plan meets every constraint. None only if it leaves out variables of
            the model's own, and the search for values that suit it ended without an answer.
        best_reply: Whether no follower has a better reply to the leader's part of it.
        optimal: Whether, besides, no plan is better for the leader.
        reason: Why, in words.
        plan: The plan that was checked.
        best: What `plan_repairs` finds.
    """

    feasible: bool | None
    best_reply: bool | None
    optimal: bool | None
    reason: str
    plan: Plan
    best: Plan

    def to_dict(self) -> dict[str, Any]:
        """Return what `bimaint check --json` prints."""
        return self.plan.to_dict() | {
            "feasible": self.feasible,
            "best_reply": self.best_reply,
            "optimal": self.optimal,
            "message": self.reason,
            "best": excerpt(self.best, "hazard", "actions", "values"),
        }

    def _shown(self) -> list[Table]:
        words = {True: "yes", False: "no", None: "not established"}
        rows = [
            ["feasible", words[self.feasible]],
            ["best reply", words[self.best_reply]],
            ["optimal", words[self.optimal]],
            ["why", self.reason],
            *remark_rows(self.plan),
        ]
        return [*plan_tables(self.plan), Table([], rows, 2)]


def check_plan(
    plant: building.PlantSource,
    repairs: given_plan.Repairs,
    model: ModelSpec = "priority",
    *,
    values: Mapping[str, float] | None = None,
    minimise: str | None = None,
    pessimistic: bool = False,
    time_limit: float | None = None,
    method: str = "auto",
    solver: str | None = None,
    gap: float | None = None,
    threads: int | None = None,
    options: Mapping[str, float | str] | None = None,
) -> Verdict:
    """Say whether a plan is feasible, a best reply and optimal.

    Args:
        plant: As in `plan_repairs`.
        repairs: By subsystem, a number of repairs or an action by component. Subsystems that are
            left out get no repair.
        model: A shipped model's name, the path of a model file, or a Pyomo model.
        values: The model's own variables by name, as in `Plan.values`. Those that are left out
            get the values that suit the leader best, given the rest.
        minimise: As in `plan_repairs`.
        pessimistic: A follower with several best replies takes the leader's worst.
        time_limit: Seconds for completing the plan, checking it and finding the best, together.
        method: For the search for the best plan, as in `solve`.
        solver: The back end for that search.
        gap: The relative gap at which that search may stop.
        threads: The most threads that a back end may use.
        options: Settings of `solver`, under its own names.
    """
    file = building.load_maintenance_model(model, with_data=plant is not None)
    instance = building.build_model(plant, file, minimise=minimise)
    missing = given_plan.load_plan(instance, repairs, values or {})
    same_plant = None if plant is None else building.origin_of(instance).plant
    other = building.build_for_valid(same_plant, file, minimise)
    budget = TimeBudget(
        time_limit,
        method=method,
        solver=solver,
        pessimistic=pessimistic,
        gap=gap,
        threads=threads,
        options=options,
    )
    # The search for the best plan comes last and has all the time left, unless it is needed first.
    best = solve_instance(other, budget.part(0.5)) if missing else None
    is_settled = True
    if best is not None and not _adopts(instance, missing, best):
        is_settled = given_plan.complete_plan(instance, missing, budget.for_subproblem())

    problem = problem_of(instance)
    given = _assessed(problem, budget)
    harm = _worst_case(problem, given, budget)
    if harm and best is not None and _is_tie(given, best.result):
        # As good as the best plan, but for a tie that other values of the open variables may break.
        given_plan.bring_about(instance, missing, budget.for_subproblem(pessimistic=True))
        given, is_settled = _assessed(problem, budget), False
        harm = _worst_case(problem, given, budget)
    plan = Plan(instance, given)
    if missing:
        names = dict.fromkeys(v.parent_component().name for v in missing)
        plan.notes += (
            f"The plan does not give all of {', '.join(names)}: those were chosen to suit it.",
        )
    assert given.certificate is not None
    feasible: bool | None = not given.certificate.violations
    finding = _refusal(plan, given.certificate) or harm
    best = best or solve_instance(other, budget)
    best_reply, optimal, reason = finding or _against_best(plan, best, problem.leader.sense, gap)
    if optimal:
        plan.result = replace(given, status=Status.OPTIMAL, bound=best.result.bound)
    elif not is_settled:
        feasible, best_reply, optimal = feasible or None, best_reply or None, None
        reason += "; other values of the variables that were not given may do better"
    return Verdict(
        feasible=feasible,
        best_reply=best_reply,
        optimal=optimal,
        reason=reason,
        plan=plan,
        best=best,
    )


def _assessed(problem: Problem, budget: TimeBudget) -> Result:
    """Return a result for the values in the model, with their certificate."""
    certificate = certify(problem.model, budget.remaining)
    measured = current_value(read(problem).objective)
    return Result(
        status=Status.FEASIBLE if certificate else Status.UNVERIFIED,
        objective=measured.objective,
        hazard=measured.hazard,
        certificate=certificate,
        pessimistic=budget.options["pessimistic"],
    )


def _adopts(instance: Model, missing: ComponentSet, best: Plan) -> bool:
    """Take the missing values from the best plan, if it agrees with all that are given."""
    given = given_plan.given_variables(instance, missing)
    if best.result.status is not Status.OPTIMAL or any(
        best.values.get(variable.name) != variable.value for variable in given
    ):
        return False
    for variable in missing:
        variable.set_value(best.values.get(variable.name), skip_validation=True)
    return True


def _refusal(plan: Plan, certificate: Certificate) -> _Finding | None:
    if certificate.violations:
        return None, False, "; ".join(_overspending(plan)) or f"it {certificate}"
    if certificate:
        return None
    refuted = any(not reply.holds and reply.best is not None for reply in certificate.replies)
    answer = False if refuted else None
    return answer, answer, str(certificate)


def _worst_case(problem: Problem, given: Result, budget: TimeBudget) -> _Finding | None:
    """Under the pessimistic rule, look for an equally good reply that harms the leader."""
    if not (given.pessimistic and given.certified) or read(problem).leader_ignores_replies:
        return None
    with TemporaryEdits(problem.model) as edits:
        edits.keep_values()
        edits.fix(problem.leader.variables)
        worst = budget.for_subproblem(pessimistic=True).solve(problem.model)
        error = _round_off(problem.model)
    if worst.status is Status.INFEASIBLE:
        return True, False, "an equally good reply breaks a constraint of the leader's"
    if worst.status is not Status.OPTIMAL:
        return True, None, "the leader's worst case was not established"
    if not _is_worse(worst, given, problem.leader.sense, error + _round_off(problem.model)):
        return None
    harm = f"takes the leader's objective to {worst.objective:.10g}"
    if worst.hazard is not None:
        harm = f"raises the failure probability to {display.failure_probability(worst.hazard)}"
    return True, False, f"an equally good reply {harm}"


def _against_best(plan: Plan, best: Plan, sense: int, gap: float | None) -> _Finding:
    if not best.result.certified:
        return True, None, f"the search for the optimum ended {best.result.status}"
    if _is_worse(plan.result, best.result, sense, _round_off(plan.model) + _round_off(best.model)):
        return True, False, _improvement(plan.result, best.result, plan.minimised)
    if best.result.status is not Status.OPTIMAL:
        return True, None, "no better plan was found, but the search ended without proof"
    reason = "no plan is better for the leader"
    if gap and best.result.gap:
        reason += f" by more than a gap of {best.result.gap:.3g}"
    ours, theirs = (
        [level.goal.hazard for level in p.levels[1:] if level.goal] for p in (plan, best)
    )
    if len(ours) == 1 and ours[0] and theirs[0] is not None and _exceeds(ours[0], theirs[0]):
        reason += ", though an equally good one is better for the follower"
    return True, True, reason


def _is_worse(one: Result, other: Result, sense: int, error: float = 0.0) -> bool:
    """Tell whether `one` is worse for the leader, by the objective that the model states."""
    if one.hazard is not None and other.hazard is not None:
        return _exceeds(one.hazard, other.hazard)
    assert one.objective is not None and other.objective is not None
    tolerance = one.tolerance or other.tolerance or 0.0
    return not sense * (one.objective - other.objective) <= tolerance * abs(other.objective) + error


def _round_off(m: Model) -> float:
    """Bound the error of the leader's objective, whose terms may cancel, at the model's values."""
    return rounding_error(current_terms(criterion_of(m).expression))


def _is_tie(one: Result, other: Result) -> bool:
    return other.certified and not _is_worse(one, other, 1) and not _is_worse(other, one, 1)


def _improvement(given: Result, best: Result, minimise: str | None) -> str:
    if given.hazard is not None and best.hazard is not None:
        old, new = display.told_apart(display.failure_probability, given.hazard, best.hazard)
        return f"the leader's failure probability can fall from {old} to {new}"
    old, new = display.told_apart(display.amount, given.objective or 0.0, best.objective or 0.0)
    change = f"the {minimise} can fall" if minimise else "the leader's objective can go"
    return f"{change} from {old} to {new}"


def _exceeds(value: float, least: float) -> bool:
    return value > least * (1 + HAZARD_GAP)


def _overspending(plan: Plan) -> Iterator[str]:
    for budget in plan.budgets:
        if budget.used > budget.available:
            used, available = display.told_apart(display.amount, budget.used, budget.available)
            yield f"it takes {used} of the {budget.name} budget of {available}"
