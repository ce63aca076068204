"""Each shipped variant finds what trying every plan finds, on its sample and on random plants."""

import math
import random
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import chain, compress, product

import plant_enumeration as by_hand
import pytest
from random_plants import random_plant
from scipy.stats import norm

from bimaint import InputError, check_plan, plan_repairs, read_plant, sweep
from bimaint.data import sample

exact = by_hand.exact


def every_plan(plant):
    """Each plan as (subsystem, what is done, its Work) for every subsystem, and their sum."""
    each = [[(s, *way) for way in by_hand.ways(plant, s).items()] for s in plant.subsystems]
    for plan in product(*each):
        total = sum((work for _, _, work in plan), by_hand.nothing(plant))
        if total.reliability >= Fraction(str(plant.target or 0)):
            yield plan, total


def jobs(plan):
    """The subsystem and the duration of each single job."""
    for s, done, _ in plan:
        if s.components:
            times = {(c.name, a.name): a.time for c in s.components for a in c.actions}
            yield from ((s.name, exact(times[key])) for key in done)
        else:
            yield from [(s.name, exact(s.t))] * done


def fits(plant, total, time=0, cost=0):
    more = (time, cost, *[0] * len(plant.resources))
    return (total + by_hand.Work(1, 0, more)).fits(by_hand.budgets(plant))


def shared_setup(plant, data):
    for plan, total in every_plan(plant):
        touched = {name for name, _ in jobs(plan)}
        setups = {setup for name, setup in data["NEEDS"][None] if name in touched}
        time, cost = (sum(exact(data[p][s]) for s in setups) for p in ("setup_time", "setup_cost"))
        if fits(plant, total, time, cost):
            yield by_hand.hazard(total.reliability)


def staff(plant, data):
    workers, hiring = data["WORKERS"][None], data.get("hiring_cost", {})
    for plan, total in every_plan(plant):
        loads = {((),) * len(workers)}
        for name, time in jobs(plan):
            speeds = [exact(data["speed"].get((worker, name), 1)) for worker in workers]
            loads = {
                (*load[:w], (sum(load[w]) + time / speed,), *load[w + 1 :])
                for load in loads
                for w, speed in enumerate(speeds)
                if speed and sum(load[w]) + time / speed <= exact(plant.time)
            }
        rates = [exact(data["wage"][worker]) for worker in workers]
        wages = [
            sum(rate * sum(load) for rate, load in zip(rates, loads_of_all, strict=True))
            + sum(hiring.get(w, 0) for w, load in zip(workers, loads_of_all, strict=True) if load)
            for loads_of_all in loads
        ]
        if wages and fits(plant, total, -total.usage[0], min(wages)):
            yield by_hand.hazard(total.reliability)


def uncertain_durations(plant, data):
    z = norm.ppf(data["on_time"][None])
    for plan, total in every_plan(plant):
        deviation = math.hypot(*(data["variation"][name] * time for name, time in jobs(plan)))
        if fits(plant, total, z * deviation if deviation else 0):
            yield by_hand.hazard(total.reliability)


def expected_loss(plant, data):
    for plan, total in every_plan(plant):
        if fits(plant, total):
            loss = total.usage[1] + data["stop_rate"][None] * total.usage[0]
            loss += sum(data["damage"][s.name] * (1 - work.reliability) for s, _, work in plan)
            yield loss + data["outage_loss"][None] * (1 - total.reliability)


def missions(plant, data):
    lengths = [data["length"][p] for p in data["MISSIONS"][None]]

    def schedules(s):
        for counts in product(range(s.a + 1), repeat=len(lengths)):
            chance = math.prod(
                by_hand.at_least(s.k, [Fraction(str(s.r)) ** length] * working)
                for p, length in enumerate(lengths)
                for working in [s.n - s.a + sum(counts[: p + 1])]
            )
            if sum(counts) <= s.a and chance >= Fraction(str(s.floor or 0)):
                yield s, counts, chance

    time, cost, *resources = by_hand.budgets(plant)
    for plan in product(*(list(schedules(s)) for s in plant.subsystems)):
        within = sum(exact(s.c) * sum(counts) for s, counts, _ in plan) <= cost
        for p in range(len(lengths)):
            within &= sum(exact(s.t) * counts[p] for s, counts, _ in plan) <= time
            for name, most in zip(plant.resources, resources, strict=True):
                within &= sum(s.uses[name] * counts[p] for s, counts, _ in plan) <= most
        reliability = math.prod(chance for _, _, chance in plan)
        if within and reliability >= Fraction(str(plant.target or 0)):
            yield by_hand.hazard(reliability)


def carried(chances, capacities, demand):
    """The chance that the survivors meet the demand, summed over all states."""
    return sum(
        math.prod(p if up else 1 - p for p, up in zip(chances, state, strict=True))
        for state in product((0, 1), repeat=len(chances))
        if sum(exact(c) * up for c, up in zip(capacities, state, strict=True)) >= exact(demand)
    )


def survivals(plant, s, done, length):
    if not s.components:
        return [Fraction(s.r ** (length / plant.mission))] * (s.n - s.a + done)
    taken = dict(done)
    return [
        by_hand.weibull_survival(c, {a.name: a for a in c.actions}.get(taken.get(c.name)), length)
        for c in s.components
    ]


def multi_state(plant, data):
    subsystems = {s.name: s for s in plant.subsystems}

    @cache
    def stage(name, done, scenario):
        s = subsystems[name]
        chances = survivals(plant, s, done, data["length"].get(scenario, plant.mission))
        capacities = [data["capacity"][s.name, c.name] for c in s.components]
        capacities = capacities or [data["unit_capacity"][s.name]] * len(chances)
        return carried(chances, capacities, data["demand"][scenario])

    for plan, total in every_plan(plant):
        if fits(plant, total):
            yield by_hand.hazard(
                sum(
                    exact(chance) * math.prod(stage(s.name, done, scenario) for s, done, _ in plan)
                    for scenario, chance in data["probability"].items()
                )
            )


def ageing(plant, data):
    lengths = [data["length"].get(p, plant.mission) for p in data["MISSIONS"][None]]

    def history(c, actions):
        """The component's chance of surviving each mission."""
        for action, length in zip(actions, lengths, strict=True):
            yield by_hand.weibull_survival(c, action, length)
            if action or c.working:
                age = c.age * (action.age_factor if action else 1) + length
                c = replace(c, working=True, age=age)

    def schedules(s):
        """Its reliability, and for each break the time, cost and uses of each job."""
        if not s.components:
            for d in range(s.a + 1):
                each = [by_hand.at_least(s.k, survivals(plant, s, d, u)) for u in lengths]
                yield math.prod(each), [[(s.t, s.c, s.uses)] * d] + [[]] * (len(lengths) - 1)
            return
        ways = [product((None, *c.actions), repeat=len(lengths)) for c in s.components]
        for actions in product(*ways):
            by_mission = zip(*map(history, s.components, actions), strict=True)
            work = [[(a.time, a.cost, a.uses) for a in b if a] for b in zip(*actions, strict=True)]
            yield math.prod(by_hand.at_least(s.k, chances) for chances in by_mission), work

    def is_within(breaks):
        within = sum(exact(c) for done in breaks for _, c, _ in done) <= exact(plant.cost)
        for done in breaks:
            within &= sum(exact(t) for t, _, _ in done) <= exact(plant.time)
            for name, most in plant.resources.items():
                within &= sum(uses[name] for _, _, uses in done) <= most
        return within

    each = [[way for way in schedules(s) if is_within(way[1])] for s in plant.subsystems]
    each = [[(by_hand.hazard(chance), work) for chance, work in ways] for ways in each]
    for plan in sorted(product(*each), key=lambda plan: sum(hazard for hazard, _ in plan)):
        hazards, work = zip(*plan, strict=True)
        if is_within([list(chain(*done)) for done in zip(*work, strict=True)]):
            yield sum(hazards)
            return


def attacker(plant, data):
    names = [s.name for s in plant.subsystems]

    @cache
    def survives(s, working):
        return by_hand.at_least(plant.subsystems[s].k, [exact(plant.subsystems[s].r)] * working)

    def worst(working, protected):
        reach = [
            0 if safe else min(count, data["exposed"].get(name, count))
            for name, count, safe in zip(names, working, protected, strict=True)
        ]
        return min(
            math.prod(survives(s, working[s] - hit) for s, hit in enumerate(hits))
            for hits in product(*(range(most + 1) for most in reach))
            if sum(exact(data["effort"][name]) * hit for name, hit in zip(names, hits, strict=True))
            <= exact(data["force"][None])
        )

    for plan, total in every_plan(plant):
        for protected in product((0, 1), repeat=len(names)):
            cost = sum(exact(data["protection_cost"][name]) for name in compress(names, protected))
            if fits(plant, total, cost=cost):
                yield by_hand.hazard(worst([s.n - s.a + d for s, d, _ in plan], protected))


def suited(variant, plant):
    """Without what the variant refuses, or what its enumeration leaves out."""
    if variant in (missions, attacker) and any(s.components for s in plant.subsystems):
        return None
    if variant not in (multi_state, ageing, attacker):
        return plant
    changes = {"floor": None, "k": 1} if variant is multi_state else {"floor": None}
    subsystems = tuple(replace(s, **changes) for s in plant.subsystems)
    return replace(plant, subsystems=subsystems, target=None)


def random_data(variant, plant, rng):
    names = [s.name for s in plant.subsystems]
    time, cost = (min(budget, 20) for budget in (plant.time, plant.cost))

    def drawn(keys, *values):
        return {key: rng.choice(values) for key in keys}

    listed = [(s.name, c.name) for s in plant.subsystems for c in s.components]
    return {
        multi_state: {
            "SCENARIOS": {None: ["A", "B", "C"]},
            "probability": {"A": 0.1, "B": 0.2, "C": 0.7},
            "demand": drawn("ABC", 0, 0.3, 0.8, 0.8, 1.5),
            "length": drawn("AB", 2, 8, 11),
            "capacity": drawn(listed, 0, 0.1, 0.7, 0.7, 2),
            "unit_capacity": drawn([s.name for s in plant.subsystems if s.n], 0.1, 0.4, 0.8),
        },
        ageing: {"MISSIONS": {None: ["A", "B"]}, "length": drawn("A", 3, 12)},
        attacker: {
            "force": drawn([None], 0, 0.3, 1, 2),
            "effort": drawn(names, 0.1, 0.2, 1, 1),
            "exposed": drawn(names[1:], 0, 1, 2),
            "protection_cost": drawn(names, 0, 1, round(cost / 3, 1)),
        },
        shared_setup: {
            "SETUPS": {None: ["A", "B"]},
            "NEEDS": {None: [pair for pair in product(names, "AB") if rng.random() < 0.5]},
            "setup_time": drawn("AB", 0, round(time / 4, 1)),
            "setup_cost": drawn("AB", 1, round(cost / 3, 1)),
        },
        staff: {
            "WORKERS": {None: ["A", "B"]},
            "wage": drawn("AB", 0, 0.5, 2),
            "speed": drawn(product("AB", names), 0, 0.5, 1, 1, 2),
            "hiring_cost": drawn("AB", 0, 1, int(cost / 3)),
        },
        uncertain_durations: {
            "variation": drawn(names, 0, 0.1, 0.6),
            "on_time": drawn([None], 0.8, 0.99),
        },
        expected_loss: {
            "outage_loss": drawn([None], 50, 1e4, 1e7),
            "stop_rate": drawn([None], 0, 2),
            "damage": drawn(names, 0, 300),
        },
        missions: {"MISSIONS": {None: ["A", "B"]}, "length": drawn("AB", 1, 2)},
    }[variant]


VARIANTS = [shared_setup, staff, uncertain_durations, expected_loss, missions]
VARIANTS += [multi_state, ageing, attacker]
each_variant = pytest.mark.parametrize("variant", VARIANTS, ids=lambda variant: variant.__name__)


def agrees(variant, plant):
    best = min(variant(plant, plant.model_data), default=None)
    plan = plan_repairs(plant, variant.__name__)
    assert plan.result.status == ("infeasible" if best is None else "optimal"), plan.result
    if best is not None:
        # The scenarios' probabilities add up to 1 only as decimals.
        noise = 1e-16 if variant is multi_state else 0
        assert plan.goal.loss == pytest.approx(float(best), rel=1e-6, abs=noise)
    return plan


@each_variant
def test_the_sample(variant):
    plant = read_plant(sample(f"{variant.__name__}.dat"), model=variant.__name__)
    plan = agrees(variant, plant)
    assert plan.hazard < plan.hazard_before and not plan.result.message
    plain = plan_repairs(replace(plant, model_data={}), "single")
    assert plan.repairs != plain.repairs or any(plan.own_values.values())


@each_variant
def test_random_plants(variant):
    solved = 0
    for seed in range(12):
        plant = suited(variant, random_plant(seed, "single", size=3))
        if plant is None:
            continue
        data = random_data(variant, plant, random.Random(seed))
        solved += agrees(variant, replace(plant, model_data=data)).result.certified
    assert solved >= 5


@pytest.mark.parametrize(
    ("model", "plant", "values", "words"),
    [
        ("missions", "components.dat", {"MISSIONS": ["A"]}, "each of identical components"),
        ("attacker", "components.dat", {"force": 1, "protection_cost": 1}, "identical components"),
        ("ageing", "components.dat", {}, "needs the set MISSIONS"),
        ("multi_state", "multi_state.dat", {"probability": 0.2}, "add up to 0.8, not 1"),
        ("multi_state", "multi_state.dat", {"k[mills]": 2}, "takes no k"),
    ],
)
def test_a_variant_refuses_what_it_cannot_state(model, plant, values, words):
    with pytest.raises(InputError, match=words):
        plan_repairs(read_plant(sample(plant), model=model, values=values), model)


@pytest.mark.parametrize("model", ["multi_state", "ageing", "attacker"])
def test_a_variant_can_be_checked_and_swept(model):
    file = sample(f"{model}.dat")
    plan = plan_repairs(file, model)
    verdict = check_plan(file, plan.repairs | plan.actions, model)
    assert verdict.optimal and verdict.plan.hazard == pytest.approx(plan.hazard)
    idle = check_plan(file, {}, model)
    assert idle.feasible and idle.optimal is False
    frame = sweep(file, {"cost": [0, plan.plant.cost]}, model=model, jobs=1)
    assert list(frame["system_hazard"]) == pytest.approx([plan.hazard_before, plan.hazard])
