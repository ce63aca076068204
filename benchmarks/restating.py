"""Restate small random problems in ways that cannot change their answers, and solve each.

Each bilevel method is also run on its own. Exits 1 if any status or bound is false, or if under
95% of the problems with far bounds are proved.
"""

import argparse
from collections import Counter, defaultdict

from one_method import NAMES, only
from restated import WAYS, Restated, restatements
from small_problems import KINDS, draw

from bimaint import ModelError, solve

LEAST_PROVED_WITH_FAR_BOUNDS = 0.95


def trials(seed, methods_to_try=("auto",), time_limit=None, only_ways=None):
    """For one problem: (way, method, grade, result), for each way alone and then all together."""
    problem, best = draw(KINDS[seed % len(KINDS)], seed)
    for way, ways, style in restatements(problem, best, seed):
        if only_ways and way not in only_ways:
            continue
        for method in methods_to_try:
            restated = Restated(problem, ways, style)
            solver = "scip" if problem.kind == "single" and style % 2 else None
            try:
                with only(method):
                    result = solve(
                        restated.model, "auto", solver, time_limit, problem.kind == "pessimistic"
                    )
            except ModelError:
                if method == "auto":
                    yield way, method, "refused", None
                continue
            yield way, method, restated.grade(result, best), result


def table(title, grades):
    print(f"\n| {title} | solves | proved | false |\n|---|--:|--:|--:|")
    for name, counts in grades.items():
        share = counts["proved"] / counts.total()
        print(f"| {name} | {counts.total():,} | {share:.1%} | {counts['FALSE']} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=400)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--time-limit", type=float, default=5)
    parser.add_argument("--verbose", action="store_true", help="list the unproved solves too")
    parser.add_argument("--auto", action="store_true", help="do not run each method on its own")
    parser.add_argument("--ways", nargs="+", choices=[*WAYS, "all"], help="only these rows")
    args = parser.parse_args()
    by_way, by_method = defaultdict(Counter), defaultdict(Counter)
    for seed in range(args.first, args.first + args.problems):
        kind, chosen = KINDS[seed % len(KINDS)], ["auto"]
        if not args.auto and kind != "single":
            # The slow local search takes a turn on every fourth problem of each kind.
            rare = () if seed // len(KINDS) % 4 == 0 else ("kkt_local",)
            chosen += [name for name in NAMES if name not in rare]
        for way, method, grade, result in trials(seed, chosen, args.time_limit, args.ways):
            by_method[method][grade] += 1
            by_way[way][grade] += method == "auto"
            if grade == "FALSE" or (args.verbose and grade != "proved" and method != "kkt_local"):
                found = result and f"{result.status} by {result.method} {result.message}"
                print(f"{grade:7} seed {seed} {kind}, {way}, {method}: {found}", flush=True)
    table("restated by, under `auto`", by_way)
    table("method", by_method | {"all": sum(by_method.values(), Counter())})
    far = by_way["far bounds"]
    if far["proved"] < LEAST_PROVED_WITH_FAR_BOUNDS * far.total():
        print("\nToo few of the problems with far bounds are proved.")
        return 1
    return any(counts["FALSE"] for counts in by_method.values())


if __name__ == "__main__":
    raise SystemExit(main())
