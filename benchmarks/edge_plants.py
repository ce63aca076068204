"""Seeded plants on the edge for every shipped model, each restated for the oracle.

Budgets, floors and targets are what some plan takes or reaches, exactly. The model comes from
`build_model`; the formulas here follow the models' documentation, and share no code with them.
"""

import itertools
import math
from dataclasses import replace
from fractions import Fraction
from statistics import NormalDist

from edge_drafts import (
    BUDGETS,
    SERIES,
    STRUCTURES,
    Draft,
    at_least_k,
    in_series,
    random_amounts,
    total,
    variables_of,
)
from edge_models import (
    TEN,
    decimal,
    linear,
    some_plan,
)
from edge_oracle import (
    MAXIMISE,
    MINIMISE,
    NOISE,
    Game,
    Level,
    Variable,
    at_most,
    exact,
    extensions,
)


def single(rng):
    draft = Draft(rng)
    rows = draft.budgets() + draft.floor_rows(draft.subsystems)
    if rng.random() < 0.5:
        return draft.finish(draft.most_reliable(draft.variables, rows), "single")
    rows.append(draft.target_row(draft.reliability(draft.plan)))
    leader = Level(draft.variables, MINIMISE, total("cost", draft.subsystems), rows)
    return draft.finish(Game(leader, noise=1e-12), "single", minimise="cost")


def priority(rng):
    draft = Draft(rng, [SERIES])
    ours, theirs = draft.subsystems[:1], draft.subsystems[1:]
    rows = draft.budgets() + draft.floor_rows(theirs)
    follower = Level(variables_of(theirs), MAXIMISE, in_series(theirs), rows)
    leader = Level(variables_of(ours), MAXIMISE, in_series(ours), draft.floor_rows(ours))
    game = Game(leader, [follower], pessimistic=rng.random() < 0.3, origin=1)
    if not game.pessimistic and rng.random() < 0.5:
        leader.rows.append(draft.target_row(draft.reliability(draft.plan)))
    return draft.finish(game, "priority", leader=ours)


def contract(rng):
    draft = Draft(rng)
    ours, theirs = draft.subsystems[:1], draft.subsystems[1:]
    rows = draft.budgets() + draft.floor_rows(theirs)
    follower = Level(variables_of(theirs), MAXIMISE, total("fee", theirs), rows)
    game = draft.most_reliable(
        variables_of(ours), draft.floor_rows(ours), [follower], rng.random() < 0.5
    )
    return draft.finish(game, "contract", leader=ours)


def _crew(name, subsystems):
    """The leader's shares for a crew, and the crew. No share need exceed what the reply takes."""
    variables = variables_of(subsystems)
    uses = [total(what, subsystems) for what in BUDGETS]
    pairs = [[use(plan, exact) for use in uses] for plan in extensions({}, variables)]
    time, cost = (f"{name} {what}" for what in BUDGETS)
    shares = [
        Variable(time, candidates=lambda v: [t for t, _ in pairs]),
        Variable(cost, candidates=lambda v: [c for t, c in pairs if t == v[time]]),
    ]
    rows = [at_most(use, linear({x.name: 1})) for use, x in zip(uses, shares, strict=True)]
    return shares, Level(variables, MAXIMISE, total("fee", subsystems), rows)


def allowance(rng):
    draft = Draft(rng, [each for each in STRUCTURES if each[0] == 3])
    ours, theirs = draft.subsystems[:1], draft.subsystems[1:]
    teams = {"one": theirs} if rng.random() < 0.6 else {"one": theirs[:1], "two": theirs[1:]}
    variables, crews = variables_of(ours), []
    for name, subsystems in teams.items():
        for s in subsystems:
            s.data = replace(s.data, crew=name)
        shares, crew = _crew(name, subsystems)
        variables += shares
        crews.append(crew)
    draft.budgets()
    rows = []
    for what in BUDGETS:
        own = {key: job[what] for key, job in ours[0].jobs.items()}
        handed_out = {f"{name} {what}": 1 for name in teams}
        rows.append(at_most(linear(own | handed_out), draft.limits[what]))
    game = draft.most_reliable(variables, rows, crews, rng.random() < 0.5)
    return draft.finish(game, "allowance", leader=ours)


def expected_loss(rng):
    draft = Draft(rng)
    loss, rate = rng.randint(1, 9) * 10 ** rng.randint(1, 12), decimal(rng)
    first, damage = draft.subsystems[0], rng.choice([0, 10 ** rng.randint(1, 6)])
    time, cost = (total(what, draft.subsystems) for what in BUDGETS)

    def goal(v, n):
        risks = loss * (1 - draft.reliability(v)) + damage * (1 - first.reliability(v))
        return cost(v, n) + rate * time(v, n) + risks

    rows = draft.budgets() + draft.floor_rows(draft.subsystems)
    if rng.random() < 0.4:
        rows.append(draft.target_row(draft.reliability(draft.plan)))
    game = Game(Level(draft.variables, MINIMISE, goal, rows), noise=NOISE * (loss + damage))
    data = {"outage_loss": {None: loss}, "stop_rate": {None: float(rate)}}
    return draft.finish(game, "expected_loss", data | {"damage": {first.name: damage}})


def _split(draft):
    """For each job, how often it is done first or by the first worker. The plan gets these too."""
    firsts = [Variable(f"first {x.name}", 0, x.upper, graded=False) for x in draft.variables]
    rows = [at_most(linear({f"first {x.name}": 1, x.name: -1}), 0) for x in draft.variables]
    for x in draft.variables:
        draft.plan[f"first {x.name}"] = draft.rng.randint(0, draft.plan[x.name])
    times = {key: job["time"] for s in draft.subsystems for key, job in s.jobs.items()}
    first = {f"first {key}": time for key, time in times.items()}
    second = times | {key: -time for key, time in first.items()}
    return firsts, rows, (linear(first), linear(second))


def missions(rng):
    draft = Draft(rng, [(2, *SERIES[1:])], listed=False)
    firsts, rows, breaks = _split(draft)
    length = rng.randint(1, 2)
    rows.append(draft.budgets()[1])
    draft.limits["time"] = max(use(draft.plan, exact) for use in breaks)
    rows += [at_most(use, draft.limits["time"]) for use in breaks]

    def reliability(v, n=exact):
        return math.prod(
            s.survives(v[f"first d[{s.name}]"]) * s.survives(v[f"d[{s.name}]"], length)
            for s in draft.subsystems
        )

    draft.reliability = reliability
    data = {"MISSIONS": {None: ["early", "late"]}, "length": {"late": length}}
    return draft.finish(draft.most_reliable(draft.variables + firsts, rows), "missions", data)


def staff(rng):
    draft = Draft(rng, [each for each in STRUCTURES if each[0] <= 3], most_failed=1)
    firsts, rows, work = _split(draft)
    workers = "fitter", "apprentice"
    speeds = [Fraction(rng.choice(["0.5", "0.8", "1", "1.25", "0.3"])) for _ in workers]
    wages = [decimal(rng) for _ in workers]
    hiring = [rng.choice([0, decimal(rng)]) for _ in workers]
    hours = [lambda v, n, w=w: work[w](v, n) / speeds[w] for w in range(2)]
    parts = total("cost", draft.subsystems)

    def cost(v, n):
        first = sum(v[x.name] for x in firsts)
        jobs = first, sum(v[x.name] for x in draft.variables) - first
        hired = sum(price for price, count in zip(hiring, jobs, strict=True) if count)
        return parts(v, n) + hired + sum(wages[w] * hours[w](v, n) for w in range(2))

    rows.append(draft.budgets(cost=cost)[1])
    draft.limits["time"] = max(use(draft.plan, exact) for use in hours)
    rows += [at_most(use, draft.limits["time"]) for use in hours]
    pairs = itertools.product(range(2), draft.subsystems)
    data = {
        "WORKERS": {None: list(workers)},
        "wage": dict(zip(workers, map(float, wages), strict=True)),
        "hiring_cost": dict(zip(workers, map(float, hiring), strict=True)),
        "speed": {(workers[w], s.name): float(speeds[w]) for w, s in pairs},
    }
    return draft.finish(draft.most_reliable(draft.variables + firsts, rows), "staff", data)


def shared_setup(rng):
    draft = Draft(rng)
    served, takes = draft.subsystems[:2], random_amounts(rng)

    def use(what):
        repairs = total(what, draft.subsystems)
        return lambda v, n: (
            repairs(v, n) + (takes[what] if any(v[x.name] for x in variables_of(served)) else 0)
        )

    rows = draft.budgets(**{what: use(what) for what in BUDGETS})
    data = {f"setup_{what}": {"scaffold": float(takes[what])} for what in BUDGETS}
    data |= {
        "SETUPS": {None: ["scaffold"]},
        "NEEDS": {None: [(s.name, "scaffold") for s in served]},
    }
    return draft.finish(draft.most_reliable(draft.variables, rows), "shared_setup", data)


def uncertain_durations(rng):
    draft = Draft(rng)
    variation, on_time = decimal(rng, 4), rng.choice([0.5, 0.9, 0.95])
    mean, z = total("time", draft.subsystems), NormalDist().inv_cdf(on_time)
    jobs = {key: job for s in draft.subsystems for key, job in s.jobs.items()}
    variance = linear({key: (variation * job["time"]) ** 2 for key, job in jobs.items()})

    def duration(v, n):
        return mean(v, n) + Fraction(z * math.sqrt(variance(v, n)))

    rows = draft.budgets(time=duration)
    if z:  # The quantile is no decimal, so the limit can only be near.
        draft.limits["time"] += TEN**-12
        rows[0] = at_most(duration, draft.limits["time"])
    data = {"variation": {s.name: float(variation) for s in draft.subsystems}}
    game = draft.most_reliable(draft.variables, rows)
    return draft.finish(game, "uncertain_durations", data | {"on_time": {None: on_time}})


def multi_state(rng):
    draft = Draft(rng, [SERIES], listed=False)
    capacities = {s.name: rng.choice([1, 3, 7]) * TEN**-1 for s in draft.subsystems}
    for s in draft.subsystems:
        s.data = replace(s.data, k=1)
    # Halves, quarters and eighths add up to 1 in floats too.
    chances = rng.choice([[1], [0.5, 0.5], [0.125, 0.25, 0.625]])
    scenarios = {
        f"s{n}": (Fraction(chance), rng.choice([1, 1, 3, 6]) * TEN**-1, rng.randint(1, 2))
        for n, chance in enumerate(chances)
    }

    def carries(s, v, demand, length):
        working = [s.r**length] * (s.intact + v[f"d[{s.name}]"])
        return at_least_k(math.ceil(demand / capacities[s.name]), working)

    draft.reliability = lambda v, n=exact: sum(
        chance * math.prod(carries(s, v, *rest) for s in draft.subsystems)
        for chance, *rest in scenarios.values()
    )
    data = {"SCENARIOS": {None: list(scenarios)}}
    for place, name in enumerate(["probability", "demand", "length"]):
        data[name] = {s: float(figures[place]) for s, figures in scenarios.items()}
    data["unit_capacity"] = {name: float(capacity) for name, capacity in capacities.items()}
    return draft.finish(draft.most_reliable(draft.variables, draft.budgets()), "multi_state", data)


def attacker(rng):
    draft = Draft(rng, [each for each in STRUCTURES if each[0] <= 3], listed=False)
    names = [s.name for s in draft.subsystems]
    prices, efforts = ({name: decimal(rng, 9) for name in names} for _ in range(2))
    shields = [Variable(f"protected[{name}]", 0, 1) for name in names]
    hits = [Variable(f"destroyed[{name}]", 0, 1) for name in names]
    draft.plan |= some_plan(rng, shields + hits)
    repairs = total("cost", draft.subsystems)
    protection = linear({x.name: price for x, price in zip(shields, prices.values(), strict=True)})
    rows = draft.budgets(cost=lambda v, n: repairs(v, n) + protection(v, n))
    effort = linear({x.name: each for x, each in zip(hits, efforts.values(), strict=True)})
    force = effort(draft.plan, exact)
    means = [at_most(effort, force)]
    for s, shield, hit in zip(draft.subsystems, shields, hits, strict=True):
        means.append(at_most(linear({hit.name: 1, shield.name: 1}), 1))
        means.append(at_most(linear({hit.name: 1, f"d[{s.name}]": -1}), s.intact))
    unharmed = draft.reliability

    def reliability(v, n=exact):
        return unharmed({f"d[{i}]": v[f"d[{i}]"] - v[f"destroyed[{i}]"] for i in names})

    draft.reliability = reliability
    game = draft.most_reliable(
        draft.variables + shields, rows, [Level(hits, MINIMISE, reliability, means)]
    )
    data = {"force": {None: float(force)}, "exposed": dict.fromkeys(names, 1)}
    data["protection_cost"] = {name: float(price) for name, price in prices.items()}
    data["effort"] = {name: float(each) for name, each in efforts.items()}
    return draft.finish(game, "attacker", data)


KINDS = {
    kind.__name__: kind
    for kind in (
        single,
        priority,
        contract,
        allowance,
        expected_loss,
        missions,
        staff,
        shared_setup,
        uncertain_durations,
        multi_state,
        attacker,
    )
}
