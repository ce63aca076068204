"""`bimaint solve` for a problem with no plant: any Pyomo model, or an MPS file."""

import argparse
from collections.abc import Mapping, Sequence

from bimaint.cli.options import format_options, reader_options
from bimaint.cli.shared import emit, refuse, save_table, set_in_concrete, solve_options
from bimaint.model_file import ModelFile
from bimaint.planning.building import build_instance
from bimaint.planning.plan_tables import value_table
from bimaint.readers import read_model_data
from bimaint.readers.assumptions import gathering
from bimaint.solvers.base.result import Result
from bimaint.solvers.engine import solve


def solve_file(args: argparse.Namespace, model: ModelFile, files: list[str]) -> int:
    if not files:
        refuse(
            args, ("encoding", "decimal", "sheet", "column", "ignore_column"), "needs a data file"
        )
    with gathering() as assumptions:
        if model.model.is_constructed():
            set_in_concrete(model, files, args)
            data = {}
        else:
            values = reader_options(args)["values"]
            data = dict(read_model_data(model, files, values, **format_options(args)))
    result = solve(build_instance(model, data), **solve_options(args))
    return _show(args, result, result.values, "variable", assumptions)


def solve_mps(args: argparse.Namespace) -> int:
    from bimaint.mps import column_values, read_mps

    result = solve(model := read_mps(args.file[0], args.aux), **solve_options(args))
    return _show(args, result, {} if result.certificate is None else column_values(model), "column")


def _show(
    args: argparse.Namespace,
    result: Result,
    values: Mapping[str, float],
    noun: str,
    assumptions: Sequence[str] = (),
) -> int:
    if args.json:
        explanation = {"explanation": result.explanation} if args.explain else {}
        point = None if result.certificate is None else dict(values)
        emit(result.to_dict() | {"values": point, "assumptions": list(assumptions)} | explanation)
    else:
        parts = [value_table(values, noun, len(values))] if values else []
        summary = "\n".join([str(result), *(f"{'assumed':<13}{text}" for text in assumptions)])
        explained = [result.explanation] if args.explain else []
        emit("\n\n".join(map(str, [*parts, summary, *explained])))
    save_table(args.output, result, lambda: {noun: list(values), "value": list(values.values())})
    return 0 if result.certified else 1
