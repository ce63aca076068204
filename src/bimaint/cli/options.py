"""The flags with which every command reads a plant or a log."""

import argparse
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from bimaint.errors import InputError

_PLANT_OPTIONS = ("time", "cost", "leader", "mission", "target", "actions", "structure")
_FORMAT_OPTIONS = ("encoding", "decimal", "sheet")
_LOG_OPTIONS = ("as_of", "since", "time_unit", "date_order", "layout")
_STATUSES = {
    "failed": "a status value that means a failure; repeatable, like the next three",
    "running": "one that means that the unit still ran",
    "replaced": "one that means that it was renewed before it failed",
    "skip": "one whose rows are left out, such as inspections",
}
LOG_FLAGS = (*_LOG_OPTIONS, *_STATUSES)


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `reader_options` hands to `read_plant`."""
    add = parser.add_argument_group("plant data (these override the file)").add_argument
    add("--time", type=number, metavar="T", help="the time budget T0; inf for no limit")
    add("--cost", type=number, metavar="C", help="the cost budget C0; inf for no limit")
    add("--leader", action="append", metavar="NAME", help="a leader's subsystem; repeatable")
    add("--mission", type=number, metavar="T", help="the length of the next run")
    add(
        "--resource",
        action="append",
        type=_resource,
        metavar="NAME=AMOUNT",
        help="what is available of a further resource; repeatable",
    )
    add("--target", type=_share, metavar="R", help="the least system reliability: 0.99 or 99%%")
    add("--actions", metavar="TABLE", help="a table of the actions on listed components")
    add("--structure", metavar="TEXT", help="such as 'series(feed, parallel(left, right))'")
    add(
        "--set",
        action="append",
        type=_setting,
        metavar="NAME=VALUE",
        help="a param or set of the model, such as z=1.6 or 'pace[W1]=1.2'; repeatable",
    )
    add_format_arguments(parser)


def add_format_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `format_options` hands to `read_plant` or `read_log`."""
    add = parser.add_argument_group("file format (needed only when a message asks)").add_argument
    add("--encoding", metavar="NAME", help="the code page of a text file, such as cp1251")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a table's decimal mark: . or ,")
    add("--sheet", action="append", metavar="NAME", help="a sheet to read; repeatable")
    add(
        "--column",
        action="append",
        type=partial(named, form="FIELD=HEADER, such as k=Duty"),
        metavar="FIELD=HEADER",
        help="read a field from this column, such as k=Duty; repeatable",
    )
    add("--ignore-column", action="append", metavar="HEADER", help="do not read it; repeatable")


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `log_options` hands to `read_log`, besides those of the format."""
    add = parser.add_argument_group("how a failure log is read").add_argument
    add(
        "--layout",
        choices=("lives", "events", "outages", "cycles"),
        help="a row is a life, an event of an asset, an outage, or one cycle of a unit",
    )
    for meaning, words in _STATUSES.items():
        add(f"--{meaning}", action="append", metavar="VALUE", help=words)
    add("--as-of", metavar="DATE", help="the day up to which the log is complete: 2024-06-30")
    add("--since", metavar="DATE", help="the day on which the records began, for older units")
    add("--time-unit", metavar="UNIT", help="of the ages and the mission; default for dates: days")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="where the dates do not show it")


def reader_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `read_plant`; None where a flag was not given."""
    options = {name: getattr(args, name) for name in _PLANT_OPTIONS}
    options["resources"] = once_each("--resource", args.resource)
    options["values"] = once_each("--set", args.set)
    return options | format_options(args)


def format_options(args: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in _FORMAT_OPTIONS}
    columns = once_each("--column", args.column)
    return options | {"columns": columns, "ignore_columns": args.ignore_column}


def log_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `read_log`."""
    declared = [(value, meaning) for meaning in _STATUSES for value in getattr(args, meaning) or ()]
    options = {name: getattr(args, name) for name in _LOG_OPTIONS}
    return format_options(args) | options | {"statuses": once_each("a status value", declared)}


def plant_and_log_options(
    args: argparse.Namespace, plant_files: Sequence[str], log: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    """For a command that reads both. A flag about a column goes to the files that have it."""
    from bimaint.readers.sources import Format, Input
    from bimaint.readers.tables.finding import mentions
    from bimaint.readers.tables.vocabularies import LOG

    of_plant, of_log = reader_options(args), log_options(args) | {"sheet": args.log_sheet}

    def has(files: Iterable[str], title: str) -> bool:
        return any(mentions(Input(file), title, Format(args.encoding)) for file in files)

    plant_files = [*plant_files, *filter(None, [args.actions])]
    columns, ignored = (of_log["columns"] or {}).items(), args.ignore_column or ()
    of_log["columns"] = {f: title for f, title in columns if LOG.field(f) and has([log], title)}
    of_plant["columns"] = {f: title for f, title in columns if f not in of_log["columns"]}
    of_log["ignore_columns"] = in_log = [title for title in ignored if has([log], title)]
    of_plant["ignore_columns"] = [t for t in ignored if t not in in_log or has(plant_files, t)]
    return of_plant, of_log


def once_each(flag: str, pairs: Sequence[tuple[str, Any]] | None) -> dict[str, Any] | None:
    for name, times in Counter(name for name, _ in pairs or ()).most_common(1):
        if times > 1:
            raise InputError(f"{flag}: {name} is given twice")
    return dict(pairs) if pairs else None


def _setting(text: str) -> tuple[str, str]:
    # An index may hold an equals sign, and so may the value.
    if not (match := re.fullmatch(r"\s*([^=\[\s][^=\[]*(?:\[.*?\])?)\s*=(.*)", text, re.S)):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, such as z=1.6, not {text!r}")
    return match[1].strip(), match[2].strip()


def named(text: str, form: str, *, last: bool = False) -> tuple[str, str]:
    """Split a flag's NAME=VALUE at the first equals sign, or the `last`."""
    name, _, value = map(str.strip, text.rpartition("=") if last else text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"expected {form}, not {text!r}")
    return name, value


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = ": use a decimal point, and no thousands separator" if "," in text else ""
        raise argparse.ArgumentTypeError(f"{text!r} is not a number{hint}") from None


def _share(text: str) -> float:
    percent = re.fullmatch(r"(\d+\.?\d*) ?%", text)
    return number(f"{percent[1]}e-2" if percent else text)


def _resource(text: str) -> tuple[str, float]:
    name, amount = named(text, "NAME=AMOUNT, such as crane=8", last=True)
    return name, number(amount)
