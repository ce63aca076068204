"""`bimaint solve` for a maintenance model."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bimaint.cli.options import plant_and_log_options
from bimaint.cli.shared import emit, naming, plant_for, refuse, save_table, solve_options
from bimaint.errors import InputError
from bimaint.model_file import ModelFile
from bimaint.planning.building import build_for_valid
from bimaint.planning.levels import followers_of
from bimaint.planning.one_planner import hierarchy_cost, one_planner
from bimaint.planning.plan import Plan, excerpt
from bimaint.planning.solving import solve_instance
from bimaint.planning.time_budget import TimeBudget
from bimaint.plant import Plant

if TYPE_CHECKING:
    from bimaint.lifetime import Estimates


def solve_plant(args: argparse.Namespace, model: ModelFile, data: list[str]) -> int:
    plant, estimates = (
        _plant_from_log(args, model, data) if args.log else (plant_for(model, data, args), None)
    )
    extras: dict[str, Any] = {"estimates": estimates} if estimates else {}
    options, concede = solve_options(args), args.concede or 0.0
    with naming(*data[:1]):
        instance = build_for_valid(plant, model, args.minimise)
        if not followers_of(instance):
            refuse(args, ["compare"], f"the {model.name} model is one planner already")
        plan = solve_instance(instance, TimeBudget(**options), concede)
    if plant and estimates and args.bootstrap is not None and plan.result.certified:
        from bimaint.bootstrap import plan_stability

        options |= {"model": model, "minimise": args.minimise, "concede": concede, "tee": False}
        extras["stability"] = plan_stability(
            plant, estimates, samples=args.bootstrap, seed=args.seed or 0, **options
        )
    return _show_plan(args, plan, extras)


def _plant_from_log(
    args: argparse.Namespace, model: ModelFile, data: list[str]
) -> tuple[Plant, "Estimates"]:
    from bimaint.lifetime import estimate_reliabilities
    from bimaint.readers import read_log

    of_plant, of_log = plant_and_log_options(args, data, args.log)
    log = read_log(args.log, **of_log)
    with naming(args.log):
        estimates = estimate_reliabilities(
            log,
            args.mission,
            family=args.family,
            lower_bound=args.lower_bound,
            confidence=0.95 if args.confidence is None else args.confidence,
        )
    plant = plant_for(model, data, args, reliabilities=estimates.reliabilities, **of_plant)
    assert plant is not None
    ours, theirs = plant.provenance.units.get("age"), estimates.time_unit
    if ours and theirs and ours != theirs:
        raise InputError(
            f"--mission cannot be both in {ours}, like the ages in {data[0]}, and in {theirs}, "
            f"like the times in {args.log}: give --time-unit"
        )
    assumptions = (*plant.provenance.assumptions, *estimates.assumptions)
    return replace(plant, provenance=replace(plant.provenance, assumptions=assumptions)), estimates


def _show_plan(args: argparse.Namespace, plan: Plan, extras: dict[str, Any]) -> int:
    """`extras` are the estimates and the bootstrap's result, by their keys in the JSON."""
    fields = plan.to_dict() if args.json else {}
    text: list[object] = [plan]
    if "estimates" in extras:
        # The plan states the log's assumptions with its own.
        lines = str(extras["estimates"]).splitlines()
        text.insert(0, "\n".join(line for line in lines if not line.startswith("Assumed: ")))
    if args.explain:
        fields["explanation"] = plan.result.explanation
        text.append(plan.result.explanation)
    if args.compare and plan.result.certified:
        planner = one_planner(plan.model, TimeBudget(args.time_limit, threads=args.threads))
        fields["one_planner"] = excerpt(planner, "system")
        text.append(hierarchy_cost(plan, planner))
    text.append(extras.get("stability"))
    fields |= {name: extra.to_dict() for name, extra in extras.items()}
    emit(fields if args.json else "\n\n".join(str(part) for part in text if part is not None))

    save_table(args.output, plan.result, plan.to_frame)
    if args.report:
        from bimaint.reporting.report import write_report

        only_the_plans = "pessimistic", "tee", "warmstart"
        limits = {n: v for n, v in solve_options(args).items() if n not in only_the_plans}
        write_report(plan, args.report, **limits, **extras)
    return 0 if plan.result.certified else 1
