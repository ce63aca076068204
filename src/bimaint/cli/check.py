"""Say whether a plan is feasible, a best reply and optimal."""

import argparse

from bimaint.cli import shared
from bimaint.cli.options import add_reader_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_files(parser)
    parser.add_argument(
        "--plan",
        nargs="+",
        action="extend",
        required=True,
        metavar="REPAIRS",
        help="5,1 in the file's order; NAME=5; NAME/COMPONENT=ACTION; VARIABLE[INDEX]=VALUE; "
        "or a file that solve wrote",
    )
    shared.add_solve_arguments(parser)
    add_reader_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from bimaint.planning.checking import check_plan
    from bimaint.readers.repairs import read_plan

    model, data = shared.model_and_data(args)
    plant, options = shared.plant_for(model, data, args), shared.solve_options(args)
    repairs, values = read_plan(args.plan, plant or model.model)
    with shared.naming(*data[:1]):
        verdict = check_plan(
            plant, repairs, model, values=values, minimise=args.minimise, **options
        )
    shared.emit(verdict.to_dict() if args.json else verdict)
    return 0 if verdict.plan.result.certified else 1
