"""Seeded subsystems and plants on the edge, with their reliabilities in exact fractions."""

import functools
import math
from dataclasses import replace
from fractions import Fraction

from edge_models import (
    RELIABILITIES,
    TEN,
    bridge,
    decimal,
    linear,
    parallel,
    some_plan,
    two_of_three,
)
from edge_oracle import (
    MAXIMISE,
    Ambiguous,
    Game,
    Level,
    Variable,
    at_least,
    at_most,
    exact,
)

from bimaint import Action, Component, Plant, Subsystem, build_model

BUDGETS = ("time", "cost")
MISSION = 100
SERIES = (3, None, lambda *parts: math.prod(parts))
STRUCTURES = [
    SERIES,
    SERIES,
    (2, "parallel(a, b)", parallel),
    (3, "series(a, parallel(b, c))", lambda a, b, c: a * parallel(b, c)),
    (3, "vote(2, a, b, c)", two_of_three),
    (5, "parallel(series(a, c), series(b, d), series(a, e, d), series(b, e, c))", bridge),
]


def at_least_k(k, chances):
    """The chance that at least k of some independent events happen."""
    counts = [1]
    for p in chances:
        counts = [a * (1 - p) + b * p for a, b in zip([*counts, 0], [0, *counts], strict=True)]
    return sum(counts[k:])


def random_amounts(rng):
    return {"time": decimal(rng, 9), "cost": decimal(rng, 9), "fee": decimal(rng, 3)}


class Identical:
    """A subsystem of like components. `jobs` has what each of its variables takes and earns."""

    is_exact = True

    def __init__(self, rng, name, most_failed):
        self.name, self.r, failed = name, rng.choice(RELIABILITIES), rng.randint(1, most_failed)
        self.intact = rng.choice([0, 1, 1, 2])
        self.k = rng.choice([1, 1, 2]) if self.intact + failed > 2 else 1
        self.variables = [Variable(f"d[{name}]", 0, failed)]
        self.jobs = {f"d[{name}]": (amounts := random_amounts(rng))}
        self.data = Subsystem(
            name=name,
            n=self.intact + failed,
            a=failed,
            k=self.k,
            r=float(self.r),
            t=float(amounts["time"]),
            c=float(amounts["cost"]),
            fee=float(amounts["fee"]),
        )
        self.survives = functools.cache(self._survives)

    def _survives(self, repairs, length=1):
        return at_least_k(self.k, [self.r**length] * (self.intact + repairs))

    def reliability(self, v, n=exact):
        return self.survives(v[f"d[{self.name}]"])


class Listed:
    """Two Weibull components, often twins, each of which can be replaced."""

    is_exact = False
    """Its chances are not decimals, so no limit can meet them exactly."""

    def __init__(self, rng, name):
        self.name, self.variables, self.jobs, self._chances = name, [], {}, {}
        components, age, scale = [], rng.choice([100, 300]), rng.choice([400, 1000, 20_000])
        for part, working in (("p", True), ("q", rng.random() < 0.5)):
            key = f"x[{name},{part},replace]"
            self.variables.append(Variable(key, 0, 1))
            self.jobs[key] = amounts = random_amounts(rng)
            old, new = (
                1 + Fraction(math.expm1((start**2 - (start + MISSION) ** 2) / scale**2))
                for start in (age, 0)
            )
            self._chances[key] = old if working else 0, new
            numbers = {what: float(amount) for what, amount in amounts.items()}
            action = Action(name="replace", age_factor=0, **numbers)
            life = {"family": "weibull", "scale": scale, "shape": 2, "age": age}
            components.append(Component(name=part, working=working, actions=(action,), **life))
        self.data = Subsystem(name=name, components=tuple(components))

    def reliability(self, v, n=exact):
        return parallel(*(chances[v[key]] for key, chances in self._chances.items()))


def variables_of(subsystems):
    return [x for s in subsystems for x in s.variables]


def total(what, subsystems):
    return linear({key: job[what] for s in subsystems for key, job in s.jobs.items()})


def in_series(subsystems):
    return lambda v, n: math.prod(s.reliability(v) for s in subsystems)


class Draft:
    """A plant in the making, and a plan that will meet its limits exactly."""

    def __init__(self, rng, structures=STRUCTURES, *, listed=True, most_failed=2):
        count, self.structure, self._join = rng.choice(structures)
        most_failed = most_failed if count < 5 else 1
        self.subsystems = [Identical(rng, name, most_failed) for name in "abcde"[:count]]
        if listed and count < 5 and rng.random() < 0.4:
            index = rng.randrange(count)
            self.subsystems[index] = Listed(rng, "abcde"[index])
        self.rng, self.variables = rng, variables_of(self.subsystems)
        self.plan = some_plan(rng, self.variables)
        self.limits, self.floors, self.target = {}, {}, None

    def reliability(self, v, n=exact):
        return self._join(*(s.reliability(v) for s in self.subsystems))

    def budgets(self, **uses):
        """A row for each budget, by default on what the repairs take."""
        uses = {what: total(what, self.subsystems) for what in BUDGETS} | uses
        self.limits = {what: use(self.plan, exact) for what, use in uses.items()}
        return [at_most(use, self.limits[what]) for what, use in uses.items()]

    def floor_rows(self, subsystems):
        chosen = [s for s in subsystems if s.is_exact and self.rng.random() < 0.2]
        self.floors |= {s.name: s.reliability(self.plan) for s in chosen}
        return [at_least(s.reliability, self.floors[s.name], 1) for s in chosen]

    def target_row(self, reached):
        is_exact = all(s.is_exact for s in self.subsystems)
        self.target = reached if is_exact else reached * (1 - TEN**-13)
        if not 0 < float(self.target) < 1:
            raise Ambiguous
        return at_least(self.reliability, self.target, 1)

    def most_reliable(self, variables, rows, followers=(), pessimistic=False):
        """The game for the system's reliability, often with its optimum as the target."""
        leader = Level(variables, MAXIMISE, self.reliability, rows)
        game = Game(leader, list(followers), pessimistic, origin=1)
        if self.rng.random() < 0.5 and (outcomes := game.outcomes()):
            rows.append(self.target_row(-min(outcomes.values())))
        return game

    def finish(self, game, model, data=None, *, minimise=None, leader=()):
        subsystems = [
            replace(s.data, floor=float(self.floors[s.name])) if s.name in self.floors else s.data
            for s in self.subsystems
        ]
        plant = Plant(
            subsystems=tuple(subsystems),
            time=float(self.limits["time"]),
            cost=float(self.limits["cost"]),
            leader=tuple(s.name for s in leader),
            mission=None if all(s.is_exact for s in self.subsystems) else MISSION,
            target=None if self.target is None else float(self.target),
            structure=self.structure,
            model_data=data or {},
        )
        return replace(game, build=functools.partial(build_model, plant, model, minimise=minimise))
