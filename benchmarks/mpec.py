"""Compare `solver="ipopt"` and `auto` with a plain Scholtes loop, on MacMPEC.

    python benchmarks/mpec.py CASES [--only REGEX] [--routes ipopt auto] [--time-limit SECONDS]

The loop runs on the same Ipopt, in CASES/mpec/baseline.py. The target for `solver="ipopt"` is the
best value known at least as often as the loop, within three times its time plus 1 s. Times are
processor times, with those of child processes. They leave out building the Pyomo model.
"""

import argparse
import gzip
import json
import os
import re
import runpy
import statistics
from pathlib import Path
from typing import NamedTuple

from bimaint import solve

SAME_VALUE, LEAST_SIZE = 1e-3, 0.01


class Answer(NamedTuple):
    value: float | None
    is_best: bool
    is_proved: bool
    seconds: float
    is_in_time: bool


def timed(function, *arguments, **keywords):
    started = sum(os.times()[:4])
    return function(*arguments, **keywords), sum(os.times()[:4]) - started


def is_best(value, problem):
    best = problem["best"]
    return None not in (value, best) and value <= best + SAME_VALUE * max(LEAST_SIZE, abs(best))


def answers_to(problem, scholtes, build, options):
    """Yield each route's name and answer, the loop's first."""
    (value, _), theirs = timed(scholtes, problem)
    yield "loop", Answer(value, is_best(value, problem), False, theirs, True)
    for route in options.routes:
        solver = None if route == "auto" else route
        result, ours = timed(solve, build(problem), solver=solver, time_limit=options.time_limit)
        value = result.objective if result.certified else None
        is_proved = result.status in ("optimal", "infeasible")
        yield route, Answer(value, is_best(value, problem), is_proved, ours, ours <= 3 * theirs + 1)


def describe(route, answer):
    value = "best" if answer.is_best else answer.value
    return f"{route} {value}{', proved' * answer.is_proved} in {answer.seconds:.2f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", type=Path)
    parser.add_argument("--only", default="", help="a pattern for the problems' names")
    parser.add_argument("--routes", nargs="+", default=["ipopt", "auto"])
    parser.add_argument("--time-limit", type=float, default=10)
    options = parser.parse_args()
    folder = options.cases / "mpec"
    problems = json.loads(gzip.decompress((folder / "macmpec.json.gz").read_bytes()))
    scholtes = runpy.run_path(str(folder / "baseline.py"))["scholtes"]
    build = runpy.run_path(str(folder / "model.py"))["build"]

    table = {}
    for name, problem in problems.items():
        if re.search(options.only, name):
            answers = dict(answers_to(problem, scholtes, build, options))
            print(f"{name}: {'; '.join(map(describe, answers, answers.values()))}", flush=True)
            for route, answer in answers.items():
                table.setdefault(route, []).append(answer)

    print("\n| | best value known | proved | no point | median s | slowest s | within the target |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for route, answers in table.items():
        values, best, proved, seconds, in_time = zip(*answers, strict=True)
        cells = sum(best), sum(proved), values.count(None)
        cells += f"{statistics.median(seconds):.2f}", f"{max(seconds):.1f}", sum(in_time)
        print(f"| {route} | {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    main()
