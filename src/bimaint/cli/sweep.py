"""Plan for every point of a grid of budgets or other parameters, or for a folder of plants."""

import argparse
import math
import re
import sys
from collections.abc import Sequence
from decimal import Decimal

from bimaint.cli.options import add_reader_arguments, named, number, once_each, reader_options
from bimaint.cli.shared import add_files, add_solve_arguments, emit, model_and_data, solve_options

_MAX_STEPS = 1_000_000
_NUMERIC = ("time", "T0", "cost", "C0", "mission", "target", "concede", *"nractk", "fee", "floor")
_NUMBERS = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+|inf|infinity|nan)(e[-+]?\d+)? *(:.*)?", re.I)
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_files(parser, "; or several plants, or a folder of them")
    add(
        "--vary",
        action="append",
        type=_axis,
        metavar="NAME=VALUES",
        help="any Param: time=10:50:10 (first:last:step), r[pumps]=0.8,0.9; repeatable",
    )
    add_solve_arguments(parser)
    add("--concede", type=number, default=0.0, metavar="FRACTION", help="as in solve")
    add("--output", metavar="FILE", help="a .csv file; the sweep resumes from it")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=int, metavar="N", help="local processes; default: one per core")
    where("--dask", metavar="ADDRESS", help="a Dask scheduler whose workers have bimaint")
    add_reader_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from bimaint.solvers.base.result import json_ready
    from bimaint.sweeping import sweep
    from bimaint.sweeping.sources import Sources

    grid = once_each("--vary", args.vary) or {}
    model, files = model_and_data(args)
    # As in `solve`, the files that follow MODEL.py are its data together.
    cases: Sources = [files] if len(files) < len(args.file) else files
    frame = sweep(
        files[0] if len(files) == 1 else cases,
        grid,
        output=args.output,
        jobs=args.jobs,
        dask=args.dask,
        read_options=reader_options(args),
        concede=args.concede,
        model=model,
        minimise=args.minimise,
        **solve_options(args),
    )
    rows = frame.to_dict("records")
    remarks = {name: frame.attrs[name] for name in ("notes", "assumptions")}
    if args.json:
        emit({"points": json_ready(rows), **remarks})
    else:
        from bimaint.sweeping.summary import summary_table

        emit(summary_table(rows, list(grid), args.output, **remarks))
    if frame.attrs["interrupted"]:
        resume = "; run the same command to go on" if args.output else ""
        print(f"bimaint: interrupted{resume}", file=sys.stderr)
        return 130
    return 0 if frame["status"].isin(["optimal", "feasible"]).all() else 1


def _axis(text: str) -> tuple[str, Sequence[object]]:
    name, values = named(text, "NAME=VALUES, such as time=10:50:10", last=True)
    words = _split(values)
    if name == "leader":
        return name, [word.split("+") for word in words]
    if name == "model" or name.partition("[")[0] == "crew":
        return name, words
    if name == "pessimistic":
        if not {word.lower() for word in words} <= _ANSWERS.keys():
            raise argparse.ArgumentTypeError(f"pessimistic takes yes and no, not {values!r}")
        return name, [_ANSWERS[word.lower()] for word in words]
    if name.partition("[")[0] not in _NUMERIC and not all(map(_NUMBERS.fullmatch, words)):
        return name, words
    numbers = [n for word in words for n in _steps(word)]
    return name, [int(n) if n.is_integer() else n for n in numbers]


def _split(text: str) -> list[str]:
    """At the commas outside brackets, so that a structure is one value."""
    words = [""]
    for piece in text.split(","):
        is_open = words[-1].count("(") > words[-1].count(")")
        words[-1:] = [f"{words[-1]},{piece}"] if is_open else [words[-1], piece]
    return [word.strip() for word in words[1:]]


def _steps(text: str) -> list[float]:
    """In decimals, so that 0.1:0.3:0.1 ends at 0.3."""
    if ":" not in text:
        return [number(text)]
    try:
        first, last, step = map(
            Decimal, text.split(":") if text.count(":") > 1 else [*text.split(":"), "1"]
        )
        count = math.floor((last - first) / step) + 1
    except (ArithmeticError, ValueError):
        raise argparse.ArgumentTypeError(f"expected FIRST:LAST:STEP, not {text!r}") from None
    if not 0 < count <= _MAX_STEPS:
        raise argparse.ArgumentTypeError(f"{text} must have from 1 to {_MAX_STEPS:,} values")
    return [float(first + index * step) for index in range(count)]
