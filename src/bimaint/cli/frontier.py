"""Trace the trade-off between leader and follower, and compare with one planner."""

import argparse

from bimaint.cli import shared
from bimaint.cli.options import add_reader_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_files(parser)
    parser.add_argument("--points", type=int, default=12, metavar="N", help="at most; default 12")
    shared.add_solve_arguments(parser, minimise=False)
    add_reader_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from bimaint.planning.tradeoff import frontier

    model, data = shared.model_and_data(args)
    plant, options = shared.plant_for(model, data, args), shared.solve_options(args)
    with shared.naming(*data[:1]):
        found = frontier(plant, model, points=args.points, **options)
    shared.emit(found.to_dict() if args.json else found)
    return 0 if found.points else 1
