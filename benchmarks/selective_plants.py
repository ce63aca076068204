"""Plan seeded plants of any size with the models for selective maintenance that are shipped.

python benchmarks/selective_plants.py [--only MODEL ...] [--sizes N ...] [--seeds N]
"""

import argparse
import itertools
import math
import random
import time

from bimaint import Action, Component, Plant, Subsystem, plan_repairs

AGE_FACTORS = {"light": 0.8, "overhaul": 0.4, "replace": 0}


def listed(rng, name, count, k=1):
    """Return a subsystem of Weibull components with three actions each."""
    components = []
    for j in range(count):
        actions = tuple(
            Action(
                name=action,
                time=rng.randint(level, level + 1),
                cost=rng.randint(2 * level, 3 * level),
                age_factor=factor,
            )
            for level, (action, factor) in enumerate(AGE_FACTORS.items(), 1)
        )
        life = {"scale": rng.randint(35, 60), "shape": round(rng.uniform(1.5, 3), 1)}
        state = {"working": rng.random() < 0.7, "age": rng.randint(15, 40)}
        components.append(
            Component(name=f"c{j}", family="weibull", actions=actions, **life, **state)
        )
    return Subsystem(name=name, k=k, components=tuple(components))


def multi_state(size, rng):
    subsystems = tuple(listed(rng, f"s{i}", (3, 2, 4)[i % 3]) for i in range(size))
    pairs = list(itertools.product([40, 70, 100, 130], [5, 8]))
    scenarios = [f"{demand}_for_{length}" for demand, length in pairs]
    data = {
        "SCENARIOS": {None: scenarios},
        "probability": dict.fromkeys(scenarios, 1 / len(pairs)),
        "demand": {s: demand for s, (demand, _) in zip(scenarios, pairs, strict=True)},
        "length": {s: length for s, (_, length) in zip(scenarios, pairs, strict=True)},
        "capacity": {
            (s.name, c.name): 10 * rng.randint(18 // len(s.components), 28 // len(s.components))
            for s in subsystems
            for c in s.components
        },
    }
    return Plant(subsystems=subsystems, time=6 * size, cost=12 * size, mission=6, model_data=data)


def ageing(size, rng):
    subsystems = tuple(listed(rng, f"s{i}", 2) for i in range(size))
    data = {"MISSIONS": {None: ["first", "second", "third"]}}
    return Plant(subsystems=subsystems, time=3 * size, cost=16 * size, mission=8, model_data=data)


def attacker(size, rng):
    subsystems = []
    for i in range(size):
        failed, figures = rng.randint(1, 3), {"c": rng.randint(2, 6), "t": rng.randint(1, 4)}
        r, n = round(rng.uniform(0.75, 0.95), 2), failed + rng.randint(2, 3)
        subsystems.append(Subsystem(name=f"s{i}", n=n, a=failed, r=r, **figures))
    data = {
        "force": {None: size + 2},
        "exposed": {s.name: 2 for s in subsystems},
        "effort": {s.name: rng.randint(1, 4) for s in subsystems},
        "protection_cost": {s.name: rng.randint(5, 10) for s in subsystems},
    }
    return Plant(subsystems=tuple(subsystems), time=3 * size, cost=7 * size, model_data=data)


def staff(size, rng):
    subsystems = tuple(listed(rng, f"s{i}", 4 + i % 2, 2 + i % 2) for i in range(size))
    workers = [f"w{w}" for w in range(min(8, 2 + size // 5))]
    data = {
        "WORKERS": {None: workers},
        "hiring_cost": {w: rng.randint(8, 20) for w in workers},
        "wage": {w: 3 - n % 3 for n, w in enumerate(workers)},
        "speed": {
            (w, s.name): (1, 0.8, 0.5)[n % 3] for n, w in enumerate(workers) for s in subsystems
        },
    }
    shift = math.ceil(9 * size / len(workers))
    return Plant(subsystems=subsystems, time=shift, cost=28 * size + 10, mission=8, model_data=data)


PLANTS = {plant.__name__: plant for plant in (multi_state, ageing, attacker, staff)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PLANTS, default=PLANTS)
    parser.add_argument("--sizes", nargs="+", type=int, default=[5, 10, 25])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=20)
    args = parser.parse_args()
    for model, size, seed in itertools.product(args.only, args.sizes, range(args.seeds)):
        plant, started = PLANTS[model](size, random.Random(seed)), time.process_time()
        result = plan_repairs(plant, model, time_limit=args.time_limit).result
        seconds = time.process_time() - started
        figures = f"{result.status} {result.objective} (bound {result.bound}) by {result.method}"
        print(f"{model} {size}, seed {seed}: {figures}, {seconds:.1f} s", flush=True)
