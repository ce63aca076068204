"""Check a table of subsystems or components, and write it as a Pyomo .dat file."""

import argparse
from pathlib import Path

from bimaint.cli.options import add_reader_arguments, reader_options
from bimaint.cli.shared import keep_inputs, naming
from bimaint.display import counted, printable
from bimaint.errors import InputError
from bimaint.model_file import load_model, running


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", nargs="+", metavar="TABLE", help="a CSV, TSV, .xlsx or .dat file, or several")
    add("output", metavar="OUT.dat", type=Path, help="the file to write")
    add("--model", metavar="MODEL", help="a .py file or a model's name: read its own data too")
    add_reader_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from bimaint.readers import create_instance, read_plant
    from bimaint.writers import pyomo_data, write_dat

    if args.output.suffix.lower() != ".dat":
        raise InputError(f"{args.output}: cannot be written: the name must end in .dat")
    model = None if args.model is None else load_model(args.model, with_data=True)
    plant = read_plant(args.table, model=model, **reader_options(args))
    keep_inputs(args.output, *args.table)
    if model is not None:
        # Only building the model shows which of its params it needs.
        with running(model.path), naming(args.table[0]):
            create_instance(model.model, pyomo_data(plant))
    write_dat(plant, args.output)
    print(f"Wrote {counted(len(plant.subsystems), 'subsystem')} to {args.output}")
    for sentence in plant.provenance.assumptions:
        print(f"Assumed: {printable(sentence)}.")
    return 0
