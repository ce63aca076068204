"""Copy the sample data and the notebooks into a folder."""

import argparse
import os
import shutil
from pathlib import Path

from bimaint import data
from bimaint.errors import InputError

_DATA = Path(data.__file__).parent
_NOTEBOOKS = _DATA.with_name("notebooks")  # in a clone and in the installed package alike


def add_arguments(parser: argparse.ArgumentParser) -> None:
    words = "gets data/ and notebooks/; files that exist are kept; default: the current folder"
    parser.add_argument("folder", nargs="?", type=Path, default=".", metavar="FOLDER", help=words)


def run(args: argparse.Namespace) -> int:
    files = [f for f in (*_DATA.glob("*.*"), *_NOTEBOOKS.glob("*.ipynb")) if f.suffix != ".py"]
    targets = {file: args.folder / file.parent.name / file.name for file in files}
    new = [file for file in files if not targets[file].exists()]
    try:
        for file in new:
            targets[file].parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, targets[file])
    except OSError as error:
        raise InputError(f"{targets[file]}: cannot be written: {error.strerror}") from None
    print(
        f"Copied {len(new)} of {len(files)} files to {args.folder / 'data'} and "
        f"{args.folder / 'notebooks'}. Files that were there already are kept."
    )
    return 0


def is_missing(word: str) -> bool:
    """Whether a word of a command names a sample at a place where there is no file."""
    return not os.path.exists(word) and os.path.isfile(_DATA / os.path.basename(word))
