"""Time `solve` against plain enumeration, on outages of power lines and works on roads.

    python benchmarks/patterns.py CASES [--only REGEX] [--seeds N ...] [--threads N]

Each file in CASES/applications has `build(size, seed)` and `by_enumeration(size, seed, limit)`. The
target is `optimal` at the same value, within five times enumeration's time plus 3 s, or for a large
case in less time than enumeration. Both are processor times of the same run. Ours includes the
certificate, and not the building of the Pyomo model.
"""

import argparse
import math
import re
import runpy
import sys
import time
from pathlib import Path

from bimaint import solve

SAME_VALUE = 1e-5
LONGEST = 300
FORMS, POWERS = [{"form": "product"}, {"form": "big_m"}], [{"power": 1}, {"power": 4}]
CASES = [
    # The model, its size, the ways of writing it, and whether it is large.
    ("line_maintenance", 8, FORMS, False),
    ("line_maintenance", 16, FORMS, False),
    ("grid_attack", 24, FORMS, False),
    ("road_works", 2, POWERS, False),
    ("grid_attack", 118, [{"k": 2, **form} for form in FORMS], True),
    ("road_works", 24, POWERS, True),
]


def timed(function, *arguments, **keywords):
    started = time.process_time()
    return function(*arguments, **keywords), time.process_time() - started


def verdict_on(result, value, in_time):
    if result.status in ("feasible", "limit", "unverified"):
        return "missed"
    if result.status != "optimal" or not math.isclose(
        result.objective, value, rel_tol=SAME_VALUE, abs_tol=SAME_VALUE
    ):
        return "wrong"
    return "met" if in_time else "missed"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for the first column")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--threads", type=int)
    parser.add_argument("--time-limit", type=float, default=60)
    options = parser.parse_args()

    print("| model | seed | enumeration, s | bimaint, s | share of the target | result | target |")
    print("|---|---|---|---|---|---|---|")
    verdicts, references = [], {}
    for model, size, variants, is_large in CASES:
        functions = runpy.run_path(str(options.cases / "applications" / f"{model}.py"))
        for keywords in variants:
            name = " ".join([model, str(size), *(f"{k}={v}" for k, v in keywords.items())])
            if not re.search(options.only, name):
                continue
            data = {key: value for key, value in keywords.items() if key != "form"}
            for seed in options.seeds:
                if (key := (model, size, seed, *data.values())) not in references:
                    references[key] = timed(
                        functions["by_enumeration"], size, seed, LONGEST, **data
                    )
                (value, _, _), theirs = references[key]
                built = functions["build"](size, seed, **keywords)
                result, ours = timed(
                    solve, built, time_limit=options.time_limit, threads=options.threads
                )
                allowed = theirs if is_large else 5 * theirs + 3
                verdicts.append(verdict_on(result, value, ours <= allowed))
                found = f"{result.status} by {result.method}"
                if verdicts[-1] != "met":
                    found += f": {result.objective} for {value}"
                cells = f"{theirs:.2f} | {ours:.2f} | {ours / allowed:.2f} | {found}"
                print(f"| {name} | {seed} | {cells} | {verdicts[-1]} |", flush=True)
    print(f"\nTarget met in {verdicts.count('met')} of {len(verdicts)}.")
    return int("wrong" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
