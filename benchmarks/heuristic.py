"""How near the optimum the primal heuristic comes alone, and `solve` with a short time limit.

    python benchmarks/heuristic.py CASES [--only NAME ...] [--seeds N ...] [--seconds S] [--solve]

The optimum is that of each case's reference. Alone, the heuristic gets processor time, and its
last point is not certified. With --solve, the limit is on the wall clock and the plan is certified.
The target is a plan within 1% of the optimum.
"""

import argparse
import json
import runpy
import time
from pathlib import Path

from bimaint import solve
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.heuristics.local_search.search import LocalSearch
from bimaint.solvers.portfolio import solve_uncertified
from bimaint.solvers.portfolio.pool import Candidate
from bimaint.solvers.presolve.chain import presolve
from bimaint.solvers.presolve.components import expand

APPLICATIONS = [
    ("line_maintenance", 8, {}),
    ("line_maintenance", 16, {}),
    ("grid_attack", 24, {}),
    ("grid_attack", 118, {"k": 2}),
    ("road_works", 2, {}),
    ("road_works", 2, {"power": 4}),
    ("road_works", 24, {}),
    ("store_location", 1000, {}),
    ("product_pricing", 30, {}),
    ("flow_interdiction", 8, {}),
    ("generator_maintenance", 12, {}),
    ("retail_tariff", 3, {}),
    ("strategic_bidding", 10, {}),
    ("toll_pricing", 5, {}),
]


def cases(folder):
    """Yield each case's file, size and keywords."""
    for case in json.loads((folder / "selective" / "expected.json").read_text()):
        yield folder / "selective" / f"{case['model']}.py", case["size"], case["keywords"]
    for name, size, keywords in APPLICATIONS:
        yield folder / "applications" / f"{name}.py", size, keywords


def optimum(functions, *arguments, **keywords):
    if "reference" in functions:
        return functions["reference"](*arguments, **keywords)
    return functions.get("by_enumeration", functions["by_hand"])(*arguments, 600, **keywords)[0]


def alone(model, seconds):
    """Return the best value, and a note of when it was found."""
    started, form = time.process_time(), read(expand(model).problem)
    reduction = presolve(form).scaled
    search = LocalSearch(reduction.form, Run(subsolver=solve_uncertified))
    best, found = None, 0.0
    while (elapsed := time.process_time() - started) < seconds:
        if search.best is not best:
            best, found = search.best, elapsed
        search.advance()
    value = best and Candidate(form, reduction.postsolve(best.point), None).value.objective
    return value, f"after {found:.1f} s; {search.steps_done} steps in all"


def with_the_methods(model, seconds):
    result = solve(model, time_limit=seconds)
    value = result.objective if result.certified else None
    return value, f"{result.status} by {result.method} in {result.seconds:.1f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", type=Path)
    parser.add_argument("--only", nargs="+", help="a model's name, or NAME:SIZE")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--solve", action="store_true")
    parser.add_argument("--optima", type=Path, help="a JSON file in which to keep the optima")
    options = parser.parse_args()
    known = {}
    if options.optima and options.optima.exists():
        known = json.loads(options.optima.read_text())

    print("| model | seed | optimum | found | off by | |\n|---|---|---|---|---|---|")
    for path, size, keywords in cases(options.cases):
        if options.only and not {path.stem, f"{path.stem}:{size}"} & set(options.only):
            continue
        functions = runpy.run_path(str(path))
        for seed in options.seeds:
            words = [path.stem, str(size), *(f"{key}={x}" for key, x in keywords.items())]
            name = f"{' '.join(words)} | {seed}"
            if name not in known:
                known[name] = optimum(functions, size, seed, **keywords)
                if options.optima:
                    options.optima.write_text(json.dumps(known))
            model, best = functions["build"](size, seed, **keywords), known[name]
            value, note = (with_the_methods if options.solve else alone)(model, options.seconds)
            if value is None or not best:
                print(f"| {name} | {best} | {value} | | {note} |", flush=True)
            else:
                off = abs(value / best - 1)
                print(f"| {name} | {best:.6g} | {value:.6g} | {off:.2%} | {note} |", flush=True)


if __name__ == "__main__":
    main()
