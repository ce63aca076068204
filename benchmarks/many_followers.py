"""Time the solve and the certificate as followers are added, and see that a time limit holds.

    python benchmarks/many_followers.py CASES [--only NAME ...] [--sizes N ...] [--seeds N ...]

Each model is solved, and its answer is then checked with `certify`, which reads the model anew.
The last column is that time for each follower, over the same at the first size: it should stay
near 1. A short `--time-limit` shows how long after it `solve` returns, which should be under 2 s.
Times are processor times, but for that one.
"""

import argparse
import itertools
import random
import runpy
import time
from pathlib import Path

import pyomo.environ as pyo

from bimaint import Follower, certify, solve


def markets(size, seed):
    """An investor sizes a wind farm, and is paid the price of each scenario's market."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.farms = pyo.Var(domain=pyo.Integers, bounds=(0, 4))

    def market(f, _):
        f.made, f.wind = pyo.Var(range(4), bounds=(0, 50)), pyo.Var(bounds=(0, None))
        f.weather = pyo.Constraint(expr=f.wind <= rng.uniform(1, 20) * m.farms)
        f.demand = pyo.Constraint(expr=f.wind + sum(f.made.values()) == rng.uniform(90, 190))
        f.goal = pyo.Objective(expr=sum((10 + 15 * g) * f.made[g] for g in f.made))

    m.market = Follower(range(size), rule=market)
    income = sum(f.price(f.demand) * f.wind for f in m.market.values()) / size
    m.goal = pyo.Objective(expr=income - 250 * m.farms, sense=pyo.maximize)
    return m


def workshops(size, seed):
    """Head office grants extra hours; each workshop fills its hours with the jobs it likes best."""
    rng, m, jobs = random.Random(seed), pyo.ConcreteModel(), range(6)
    m.extra = pyo.Var(domain=pyo.Integers, bounds=(0, 3))

    def workshop(f, _):
        f.do = pyo.Var(jobs, domain=pyo.Binary)
        hours = sum(rng.randint(2, 9) * f.do[j] for j in jobs)
        f.hours = pyo.Constraint(expr=hours <= 12 + 2 * m.extra)
        f.goal = pyo.Objective(expr=-sum(rng.uniform(1, 9) * f.do[j] for j in jobs))

    m.workshop = Follower(range(size), rule=workshop)
    done = sum(rng.randint(1, 9) * f.do[j] for f in m.workshop.values() for j in jobs)
    m.goal = pyo.Objective(expr=done / size - m.extra**2 / 2, sense=pyo.maximize)
    return m


def households(size, seed):
    """A utility picks one of a few tariffs; each household trades comfort against its bill."""
    rng, m, hours = random.Random(seed), pyo.ConcreteModel(), range(3)
    m.tariff = pyo.Var(domain=pyo.Integers, bounds=(1, 6))

    def household(f, _):
        f.use = pyo.Var(hours, domain=pyo.NonNegativeReals)
        discomfort = sum((f.use[t] - rng.uniform(1, 5)) ** 2 for t in hours)
        f.goal = pyo.Objective(expr=discomfort + m.tariff * sum(f.use.values()))

    m.household = Follower(range(size), rule=household)
    used = sum(sum(f.use.values()) for f in m.household.values())
    m.goal = pyo.Objective(expr=(m.tariff - 1) * used / size, sense=pyo.maximize)
    return m


OWN = {model.__name__: model for model in (markets, workshops, households)}
SHARED = ["store_location", "product_pricing"]


def timed(function, *arguments, **keywords):
    started = time.process_time()
    return function(*arguments, **keywords), time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", type=Path)
    parser.add_argument("--only", nargs="+", default=[*OWN, *SHARED], help="the models' names")
    parser.add_argument("--sizes", nargs="+", type=int, default=[1000, 10000])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--time-limit", type=float, default=120)
    options = parser.parse_args()
    print("| model | seed | followers | result | solve, s | past the limit | certify, s | growth |")
    print("|---|--:|--:|---|--:|--:|--:|--:|")
    for name, seed in itertools.product(options.only, options.seeds):
        path, first = options.cases / "applications" / f"{name}.py", None
        build = OWN.get(name) or runpy.run_path(str(path))["build"]
        for size in options.sizes:
            model = build(size, seed)
            result, solving = timed(solve, model, time_limit=options.time_limit)
            late = max(0.0, result.seconds - options.time_limit)
            cells = [f"{result.status} by {result.method}", f"{solving:.1f}", f"{late:.1f}", "", ""]
            if result.certified:
                holds, checking = timed(certify, model)
                first = first or checking / size
                cells[-2:] = (
                    f"{checking:.2f}" if holds else "fails",
                    f"{checking / size / first:.2f}",
                )
            print(f"| {name} | {seed} | {size} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
