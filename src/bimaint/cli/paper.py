"""Work the published example and compare it with LINGO."""

import argparse

from bimaint.cli.shared import add_json, emit

add_arguments = add_json


def run(args: argparse.Namespace) -> int:
    from bimaint.paper import compare_with_lingo

    comparison = compare_with_lingo()
    emit(comparison.to_dict() if args.json else comparison)
    return 0 if comparison.complete else 1
