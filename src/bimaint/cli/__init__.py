"""The `bimaint` command.

Each command is a module with `add_arguments(parser)` and `run(args) -> exit code`. Modules import
anything heavy inside `run`, so that `--help` answers at once.
"""

import argparse
import atexit
import errno
import gc
import io
import logging
import os
import re
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module

from bimaint import __version__
from bimaint.cli import samples
from bimaint.errors import BimaintError

_COMMANDS = (
    "paper",
    "samples",
    "new",
    "solve",
    "check",
    "fit",
    "sweep",
    "frontier",
    "convert",
    "solvers",
)


def command() -> int:
    """`main` in a process of its own, whose global settings it may change."""
    # A large model is millions of live objects; the collector would walk them over and over.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # With a handler at the root, Pyomo stops writing its own log to standard output.
    logging.basicConfig(format="bimaint: warning: %(message)s")
    return main()


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    try:
        try:
            args = _parser().parse_args(words)
            code: int = args.run(args)
        finally:
            sys.stdout.flush()
    except BimaintError as error:
        _report(error, words)
        return 2
    except KeyboardInterrupt:
        print("bimaint: interrupted", file=sys.stderr)
        return 130
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        # Keep Python's final flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:  # the reader has gone, as with `| head`
            return 1
        print(f"bimaint: the output cannot be written: {error.strerror}", file=sys.stderr)
        return 2
    return code


def _report(error: BimaintError, words: Sequence[str]) -> None:
    """Print the error, with a whole command to paste for each layout that it offers."""
    for line in str(error).splitlines():
        if offer := re.fullmatch(r"(if .*), give (--layout .*)", line):
            line = f"{offer[1]}, run:\n    bimaint {shlex.join(words)} {offer[2]}"
        print(f"bimaint: {line}", file=sys.stderr)
    if any(map(samples.is_missing, words)):
        hint = "`bimaint samples` copies the sample files into data/ in the current folder"
        print(f"bimaint: {hint}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bimaint",
        description="Bilevel selective maintenance, with a certificate for every answer.",
        epilog="Exit code: 0 with a certified plan or a fit, 1 without one, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"bimaint {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"bimaint.cli.{name}")
        summary = (module.__doc__ or "").splitlines()[0]
        own = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(own)
        own.set_defaults(run=module.run)
    return parser
