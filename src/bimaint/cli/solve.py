"""Find the best repair plan, or solve any Pyomo model or MPS + aux bilevel problem."""

import argparse
import os

from bimaint.cli.options import LOG_FLAGS, add_log_arguments, add_reader_arguments, number
from bimaint.cli.shared import add_files, add_solve_arguments, keep_inputs, model_and_data, refuse
from bimaint.errors import InputError

_LOG_FLAGS = ("family", "lower_bound", "confidence", "bootstrap", "seed", "log_sheet")
_ANY_MODEL = {"file", "run", "method", "solver", "gap", "threads", "option", "pessimistic"}
_ANY_MODEL |= {"time_limit", "json", "explain", "tee", "output"}
_MODEL_FILE = _ANY_MODEL | {"model", "set", "encoding", "decimal", "sheet", "column"}
_MODEL_FILE |= {"ignore_column", "warmstart"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser, ", or .mps with --aux")
    add = parser.add_argument
    add("--aux", metavar="FILE", help="the follower of an MPS file")
    add_solve_arguments(parser)
    add("--warmstart", action="store_true", help="start from the model's initial values")
    add(
        "--concede",
        type=number,
        metavar="FRACTION",
        help="let the leader's failure probability rise by this fraction, for the follower's sake",
    )

    add = parser.add_argument_group("output").add_argument
    add("--output", metavar="FILE", help="write the plan to a .csv or .xlsx file")
    add("--report", metavar="FILE", help="write a page for the maintenance manager (.html)")
    add("--compare", action="store_true", help="say what the hierarchy costs against one planner")
    add("--explain", action="store_true", help="say why the method was chosen")
    add("--tee", action="store_true", help="show the solvers' logs")
    add_reader_arguments(parser)

    add = parser.add_argument_group("reliabilities from a failure log").add_argument
    add("--log", metavar="LOG", help="fit r to this log; needs --mission")
    add("--family", metavar="NAME", help="the lifetime family; default: the best by AIC")
    add("--lower-bound", action="store_true", help="plan on the lower confidence bound of r")
    add("--confidence", type=number, metavar="LEVEL", help="default: 0.95")
    add("--bootstrap", type=int, metavar="N", help="how often N resamples give the same plan")
    add("--seed", type=int, metavar="S", help="of the bootstrap; default: 0")
    add("--log-sheet", action="append", metavar="NAME", help="the log's sheet in a workbook")
    add_log_arguments(parser)


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    from bimaint.cli.solve_model import solve_file, solve_mps
    from bimaint.cli.solve_plant import solve_plant

    if args.aux:
        return solve_mps(args)
    model, data = model_and_data(args)
    if not model.is_maintenance:
        refuse(args, vars(args).keys() - _MODEL_FILE, f"{model.name} is no maintenance model")
        return solve_file(args, model, data)
    if model.model.is_constructed():
        refuse(args, ["log"], f"{model.name} has its data already")
    return solve_plant(args, model, data)


def _check_flags(args: argparse.Namespace) -> None:
    if args.aux:
        refuse(args, vars(args).keys() - _ANY_MODEL - {"aux"}, "not for an MPS file")
        if len(args.file) > 1:
            raise InputError(f"{args.file[1]}: an MPS file takes no data file")
    elif args.file[0].lower().endswith((".mps", ".mps.gz")):
        raise InputError(
            f"{args.file[0]}: an MPS file needs --aux, the file that names the follower"
        )
    if args.json:
        refuse(args, ["tee"], "would mix the solvers' logs into --json")
    if not args.log:
        refuse(args, (*_LOG_FLAGS, *LOG_FLAGS), "only with --log")
    elif args.mission is None:
        raise InputError("--log needs --mission, the length of the next run")
    if args.bootstrap is None:
        refuse(args, ["seed"], "only with --bootstrap")

    from bimaint.files import check_writable
    from bimaint.writers import check_table_path

    for path, check in ((args.output, check_table_path), (args.report, check_writable)):
        if path is not None:
            check(path)
            keep_inputs(path, *args.file, args.model, args.aux, args.log, args.actions)
    if args.output and args.report and os.path.abspath(args.output) == os.path.abspath(args.report):
        raise InputError(f"{args.output}: is given for both --output and --report")
