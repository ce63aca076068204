"""Flags and output that the planning commands have in common."""

import argparse
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bimaint.cli.options import named, number, once_each, reader_options
from bimaint.errors import InputError
from bimaint.model_file import ModelFile, load_model, shipped_models
from bimaint.solvers.backends.registry import SOLVER_HELP

if TYPE_CHECKING:
    from bimaint.plant import Plant
    from bimaint.solvers.base.result import Result

DEFAULT_MODEL = "priority"


def add_files(parser: argparse.ArgumentParser, more: str = "") -> None:
    parser.add_argument(
        "file",
        nargs="+",
        metavar="FILE",
        help=f"a plant (.dat, .csv, .tsv, .xlsx), or MODEL.py and then its data{more}",
    )


def add_solve_arguments(parser: argparse.ArgumentParser, *, minimise: bool = True) -> None:
    """The model, and how it is solved."""
    add = parser.add_argument
    names = ", ".join(shipped_models())
    add("--model", metavar="MODEL", help=f"a .py file, or one of {names}; default: {DEFAULT_MODEL}")
    if minimise:
        words = "for one planner: spend the least cost, time or resource that meets --target"
        add("--minimise", "--minimize", metavar="BUDGET", help=words)
    add("--pessimistic", action="store_true", help="of its best replies a follower takes the worst")
    add("--time-limit", type=_seconds, metavar="S", help="stop after S seconds with the best plan")
    add("--method", choices=("auto", "kkt", "exact"), default="auto")
    add("--solver", metavar="NAME", help=SOLVER_HELP)
    add("--gap", type=number, metavar="FRACTION", help="stop once the relative gap is this small")
    add("--threads", type=int, metavar="N", help="the most threads that a solver may use")
    add(
        "--option",
        action="append",
        type=_setting,
        metavar="NAME=VALUE",
        help="a setting of --solver, under that solver's own name; repeatable",
    )
    add_json(parser)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def solve_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `solve` for the flags of `add_solve_arguments`, `--tee` and `--warmstart`."""
    settings = once_each("--option", args.option)
    names = "method", "solver", "gap", "threads", "time_limit", "pessimistic", "tee", "warmstart"
    return {n: getattr(args, n) for n in names if n in args} | {"options": settings}


def model_and_data(args: argparse.Namespace) -> tuple[ModelFile, list[str]]:
    """From `PLANT --model MODEL`, or from `MODEL.py DATA ...`."""
    scripts = [file for file in args.file if file.lower().endswith(".py")]
    if len(models := [*scripts, args.model] if args.model else scripts) > 1:
        raise InputError(f"one model at a time, not {' and '.join(models)}")
    data = [file for file in args.file if file not in scripts]
    return load_model(models[0] if models else DEFAULT_MODEL, with_data=bool(data)), data


def plant_for(
    model: ModelFile, data: list[str], args: argparse.Namespace, **more: Any
) -> "Plant | None":
    """None for a concrete model, which has its data already."""
    from bimaint.planning.building import load_maintenance_model
    from bimaint.readers import read_plant

    if load_maintenance_model(model).model.is_constructed():
        set_in_concrete(model, data, args)
        return None
    if not data:
        raise InputError(f"{model.name} needs a plant: name its data file too")
    return read_plant(
        data[0] if len(data) == 1 else data, model=model, **reader_options(args) | more
    )


def set_in_concrete(model: ModelFile, data: list[str], args: argparse.Namespace) -> None:
    """Of all the ways to give data, a ConcreteModel takes only `--set`."""
    from bimaint.readers import set_values

    if data:
        raise InputError(f"{data[0]}: {model.name} is a ConcreteModel, which takes no data file")
    flags = [*reader_options(args), "resource", "column", "ignore_column"]
    refuse(args, vars(args).keys() & flags, f"{model.name} has its data already: use --set")
    if values := reader_options(args)["values"]:
        set_values(model.model, values)


def refuse(args: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    """Raise `InputError` if one of these flags was given."""
    given = [n for n in sorted(names) if not any(getattr(args, n) is no for no in (None, False))]
    if given:
        raise InputError(f"{', '.join('--' + n.replace('_', '-') for n in given)}: {reason}")


def save_table(path: str | None, result: "Result", table: Callable[[], object]) -> None:
    """For `--output`. `table` gives a DataFrame, or the columns of one."""
    if path is not None and not result.certified:
        print(f"bimaint: {path}: not written, since there is no certified answer", file=sys.stderr)
    elif path is not None:
        import pandas as pd

        from bimaint.writers import write_table

        write_table(pd.DataFrame(table()), path)


@contextmanager
def naming(file: str = "") -> Iterator[None]:
    """Put the file's name before faults that are found once it has been read."""
    try:
        yield
    except InputError as error:
        raise InputError(
            *(f"{file}: {fault}" if file else fault for fault in error.faults)
        ) from None


def emit(content: object) -> None:
    """Print a dictionary as JSON, and anything else as text."""
    print(json.dumps(content, allow_nan=False) if isinstance(content, dict) else content)


def keep_inputs(output: str | Path, *inputs: str | None) -> None:
    """Raise `InputError` if writing the output would destroy one of the inputs."""
    for path in filter(None, inputs):
        with suppress(OSError):
            if Path(output).samefile(path):
                raise InputError(f"{output}: is an input, and would be overwritten")


def _seconds(text: str) -> float:
    if not (seconds := number(text)) >= 0:
        raise argparse.ArgumentTypeError(f"must be 0 or more seconds, not {text}")
    return seconds


def _setting(text: str) -> tuple[str, float | str]:
    name, value = named(text, "NAME=VALUE")
    for kind in (int, float):
        with suppress(ValueError):
            return name, kind(value)
    return name, value
