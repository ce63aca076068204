"""Time `solve` against references written by hand, on published selective maintenance models.

    python benchmarks/selective.py CASES [--only NAME ...] [--sizes N ...] [--seeds N ...]

CASES/selective/expected.json lists the models, sizes and keywords. Each model's file has
`build(size, seed)` and `reference(size, seed)`, the optimum. The target is `optimal` at that value
within five times the reference's time plus 3 s. Both are processor times of the same run. Neither
includes building the Pyomo model; ours includes the certificate.
"""

import argparse
import json
import math
import runpy
import sys
import time
from pathlib import Path

from bimaint import solve

SAME_VALUE = 2e-6
WITHOUT_PROOF = "continuous_quality"
"""Its reference proves nothing, so the value and a bound of at most 1 are enough."""


def timed(function, *arguments, **keywords):
    started = time.process_time()
    return function(*arguments, **keywords), time.process_time() - started


def verdict_on(result, name, value, in_time):
    """Return "met", "missed" or "wrong"; or "open" if the reference gave up."""
    if value is None:
        return "open"
    reached = result.objective is not None and math.isclose(
        result.objective, value, rel_tol=SAME_VALUE
    )
    if name == WITHOUT_PROOF:
        return "met" if reached and result.bound is not None and result.bound <= 1 else "missed"
    if result.status in ("feasible", "limit", "unverified"):
        return "missed"
    if result.status != "optimal" or not reached:
        return "wrong"
    return "met" if in_time else "missed"


def compare(functions, case, seed, stretch):
    """Return the cells of one line. The last is the verdict."""
    value, theirs = timed(functions["reference"], case["size"], seed, **case["keywords"])
    model, allowed = functions["build"](case["size"], seed, **case["keywords"]), 5 * theirs + 3
    result, ours = timed(solve, model, time_limit=stretch * allowed)
    verdict = verdict_on(result, case["model"], value, ours <= allowed)
    found = f"{result.status} by {result.method}"
    if verdict != "met":
        found += f": {result.objective} for {value}, bound {result.bound}"
    return [f"{theirs:.2f}", f"{ours:.2f}", f"{ours / allowed:.2f}", found, verdict]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", type=Path)
    parser.add_argument("--only", nargs="+", help="the models' names")
    parser.add_argument("--sizes", nargs="+", type=int, help="only the cases of these sizes")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument(
        "--stretch", type=float, default=2, help="the time limit, as a multiple of the target"
    )
    options = parser.parse_args()
    folder = options.cases / "selective"
    cases = [
        case
        for case in json.loads((folder / "expected.json").read_text())
        if case["model"] in (options.only or [case["model"]])
        and case["size"] in (options.sizes or [case["size"]])
    ]
    if not cases:
        parser.error(f"{folder / 'expected.json'} has no such case")

    print("| model | seed | reference, s | bimaint, s | share of the target | result | target |")
    print("|---|---|---|---|---|---|---|")
    verdicts = []
    for case in cases:
        functions = runpy.run_path(str(folder / f"{case['model']}.py"))
        keywords = [f"{key}={value}" for key, value in case["keywords"].items()]
        name = " ".join([case["model"], str(case["size"]), *keywords])
        for seed in options.seeds:
            cells = compare(functions, case, seed, options.stretch)
            verdicts.append(cells[-1])
            print(f"| {name} | {seed} | {' | '.join(cells)} |", flush=True)
    counted = len(verdicts) - verdicts.count("open")
    print(
        f"\nTarget met in {verdicts.count('met')} of {counted}; wrong: {verdicts.count('wrong')}."
    )
    return int("wrong" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
