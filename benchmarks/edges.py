"""Solve seeded models on the edge, and check each verdict in exact fractions of the typed decimals.

    python benchmarks/edges.py [--solves N] [--first-seed S] [--jobs J] [--only KIND ...]
    python benchmarks/edges.py --replay KIND SEED

Exits 1 if any verdict is false or any solve raises.
"""

import argparse
import itertools
import multiprocessing
import random
import sys
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import edge_models
import edge_plants
from edge_oracle import Ambiguous, falsehood
from edge_paths import PATHS, forced, paths_for
from one_method import NAMES, only

from bimaint import ModelError, solve

KINDS = edge_models.KINDS | edge_plants.KINDS
TIME_LIMIT = 20
FORCED_SHARE = 0.4


@dataclass(frozen=True)
class Trial:
    kind: str
    seed: int
    path: str
    status: str
    fault: str
    """What is false, or what was raised."""
    note: str
    seconds: float

    @property
    def is_proved(self):
        return self.status in ("optimal", "infeasible") and not self.fault

    def __str__(self):
        finding = "proved" if self.is_proved else "unproved"
        if self.fault:
            finding = f"FALSE ({self.fault})"
        return f"{finding}: --replay {self.kind} {self.seed} [{self.path}] {self.note}"


def draw(kind, seed):
    """A game, its outcomes, and the path to solve it on."""
    rng = random.Random(f"{kind} {seed}")
    while True:
        with suppress(Ambiguous):
            game = KINDS[kind](rng)
            outcomes = game.outcomes()
            path = rng.choice(paths_for(game)) if rng.random() < FORCED_SHARE else "usual"
            return game, outcomes, path


def trial(kind, seed, path=None, method="auto", show=False):
    """None if a method that is tried on its own declines the model."""
    game, outcomes, drawn = draw(kind, seed)
    model, path = game.model(), path or drawn
    if show:
        print_model(game, model)
    best = float(game.leader.sense * min(outcomes.values())) if outcomes else "infeasible"
    with forced(path), only(method, has_followers=bool(game.followers)):
        started = time.process_time()
        try:
            result = solve(model, time_limit=TIME_LIMIT, pessimistic=game.pessimistic)
        except Exception as error:
            if show:
                raise
            if method != "auto" and isinstance(error, ModelError):
                return None
            return Trial(kind, seed, path, "error", "raised", repr(error)[:200], 0)
        seconds = time.process_time() - started
    if show:
        print(result, result.explanation, result.values, sep="\n")
        ranked = sorted(outcomes, key=outcomes.get)[:3]
        print("best plans", game.integers(), *ranked)
    note = f"{result.status} {result.objective} by {result.method}; right: {best}. {result.message}"
    return Trial(kind, seed, path, result.status, falsehood(game, outcomes, result), note, seconds)


def print_model(game, model):
    if game.build is None:
        model.pprint()
    else:
        print("build_model", game.build.args, game.build.keywords)


def _trial(arguments):
    return trial(*arguments)


def run(cases, jobs):
    if jobs == 1:
        yield from map(_trial, cases)
    else:
        with multiprocessing.get_context("spawn").Pool(jobs) as pool:
            yield from pool.imap(_trial, cases, chunksize=10)


def table(title, groups):
    print(f"\n| {title} | solves | proved | unverified | false | mean ms |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, trials in groups.items():
        proved = sum(each.is_proved for each in trials) / len(trials)
        unverified = sum(each.status == "unverified" for each in trials)
        false = sum(bool(each.fault) for each in trials)
        mean = 1000 * sum(each.seconds for each in trials) / len(trials)
        print(f"| {name} | {len(trials):,} | {proved:.1%} | {unverified} | {false} | {mean:.0f} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--solves", type=int, default=20_000, help="the kinds take turns")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--only", nargs="+", choices=KINDS, default=list(KINDS), metavar="KIND")
    parser.add_argument("--path", choices=PATHS, help="in place of the path that a seed draws")
    parser.add_argument("--method", choices=NAMES, default="auto", help="try this one alone")
    parser.add_argument("--replay", nargs=2, metavar=("KIND", "SEED"), help="show one case")
    parser.add_argument("--verbose", action="store_true", help="list every unproved solve")
    parser.epilog = f"The kinds are {', '.join(KINDS)}."
    options = parser.parse_args()
    if min(options.solves, options.jobs) < 1:
        parser.error("--solves and --jobs must be at least 1")
    if options.replay:
        kind, seed = options.replay
        if kind not in KINDS or not seed.isdigit():
            parser.error(f"--replay takes a kind and a seed. {parser.epilog}")
        found = trial(kind, int(seed), options.path, options.method, show=True)
        print(found)
        return 1 if found.fault else 0

    seeds = itertools.count(options.first_seed)
    cases = ((kind, seed, options.path, options.method) for seed in seeds for kind in options.only)
    by_kind, by_path, everything = defaultdict(list), defaultdict(list), []
    for found in filter(None, run(list(itertools.islice(cases, options.solves)), options.jobs)):
        for group in (by_kind[found.kind], by_path[found.path], everything):
            group.append(found)
        if found.fault or found.status == "unverified" or (options.verbose and not found.is_proved):
            print(found, flush=True)
    if not everything:
        sys.exit(f"{options.method} takes none of these models")
    table("path", by_path)
    table("kind", by_kind | {"all": everything})
    return 1 if any(found.fault for found in everything) else 0


if __name__ == "__main__":
    sys.exit(main())
