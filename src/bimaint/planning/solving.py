"""From a plant to a certified repair plan in one step."""

from collections.abc import Mapping
from dataclasses import replace

from bimaint.model_file import ModelSpec
from bimaint.planning.building import PlantSource, build_model
from bimaint.planning.concession import solve_with_concession
from bimaint.planning.diagnosis import why_infeasible
from bimaint.planning.plan import Plan
from bimaint.planning.time_budget import TimeBudget
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.types import Model

_LEAST_SECONDS_TO_DIAGNOSE = 1.0


def plan_repairs(
    plant: PlantSource,
    model: ModelSpec = "priority",
    *,
    minimise: str | None = None,
    concede: float = 0.0,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    pessimistic: bool = False,
    tee: bool = False,
    gap: float | None = None,
    threads: int | None = None,
    warmstart: bool = False,
    options: Mapping[str, float | str] | None = None,
) -> Plan:
    """Build a model for a plant, solve it, and read the plan.

    If no plan exists, the result's message says which requirement cannot be met.

    Args:
        plant: A plant or its file; None for a concrete model, which has its data already.
        model: A shipped model's name, the path of a model file, or a Pyomo model.
        minimise: For a model without followers, the budget to spend the least of while meeting
            the plant's target and floors.
        concede: For a model with followers, the fraction by which the leader lets its failure
            probability rise, or any other goal worsen, so that theirs can improve.
        method: "auto", "exact" or "kkt".
        solver: The back end; only methods that use it are considered.
        time_limit: Seconds, after which the best plan so far is certified and returned.
        pessimistic: A follower with several best replies takes the leader's worst.
        tee: Print the solvers' logs.
        gap: The relative gap at which the search may stop.
        threads: The most threads that a back end may use.
        warmstart: Start from the values that the model gives its variables.
        options: Settings of `solver`, under its own names.
    """
    instance = build_model(plant, model, minimise=minimise)
    budget = TimeBudget(
        time_limit,
        method=method,
        solver=solver,
        pessimistic=pessimistic,
        tee=tee,
        gap=gap,
        threads=threads,
        warmstart=warmstart,
        options=options,
    )
    return solve_instance(instance, budget, concede)


def solve_instance(instance: Model, budget: TimeBudget, concede: float = 0.0) -> Plan:
    """Do as `plan_repairs` for a maintenance model that is built already."""
    result = solve_with_concession(instance, concede, budget)
    if result.status is Status.INFEASIBLE:
        if budget.remaining < _LEAST_SECONDS_TO_DIAGNOSE:
            budget = TimeBudget(_LEAST_SECONDS_TO_DIAGNOSE, **budget.options)
        rest = budget.for_subproblem(pessimistic=result.pessimistic)
        result = replace(result, message=why_infeasible(instance, rest))
    return Plan(instance, result, concede=concede)
