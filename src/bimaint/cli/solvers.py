"""Show which solvers were found, where, and in which version."""

import argparse

from bimaint.cli.shared import add_json, emit

add_arguments = add_json


def run(args: argparse.Namespace) -> int:
    from bimaint.display import Table, printable
    from bimaint.solvers.backends.registry import installations

    solvers = installations()
    if args.json:
        described = {
            s.name: {
                "found": bool(s.source),
                "source": s.source or None,
                "executable": s.is_executable,
                "path": s.path,
                "version": s.version,
                "notes": s.notes,
            }
            for s in solvers
        }
        emit({"solvers": described})
    else:
        rows = [[s.name, s.source or "not found", s.version or "", s.path or ""] for s in solvers]
        notes = "\n".join(printable(f"{s.name}: {note}") for s in solvers for note in s.notes)
        emit(Table(["solver", "from", "version", "where"], rows, 4, notes))
    return 0 if all(s.source for s in solvers) else 1
