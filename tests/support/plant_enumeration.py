"""The maintenance models solved by trying every plan, in exact fractions and without Pyomo."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import product


def exact(number):
    """The decimal or simple fraction that the number was written as."""
    if math.isinf(number):
        return number
    simple = Fraction(number).limit_denominator(60)
    return simple if abs(simple - number) <= 4e-16 * abs(number) else Fraction(str(number))


@dataclass(frozen=True)
class Work:
    reliability: Fraction
    fee: Fraction
    usage: tuple

    def __add__(self, other):
        usage = tuple(a + b for a, b in zip(self.usage, other.usage, strict=True))
        return Work(self.reliability * other.reliability, self.fee + other.fee, usage)

    def fits(self, room):
        return all(used <= limit for used, limit in zip(self.usage, room, strict=True))


def at_least(k, chances):
    counts = [Fraction(1)]
    for p in chances:
        counts = [a * (1 - p) + b * p for a, b in zip([*counts, 0], [0, *counts], strict=True)]
    return sum(counts[k:], Fraction(0))


def weibull_survival(component, action, mission):
    if action is None and not component.working:
        return Fraction(0)
    age = component.age * (1 if action is None else action.age_factor)
    hazard = ((age + mission) / component.scale) ** component.shape
    hazard -= (age / component.scale) ** component.shape
    return 1 - Fraction(-math.expm1(-hazard * (1 if action is None else action.hazard_factor)))


def ways(plant, s):
    """Every way to repair one subsystem, by what a Plan reports for it."""

    def usage(time, cost, uses):
        return [exact(time), exact(cost), *(exact(uses.get(name, 0)) for name in plant.resources)]

    found = {}
    for d in range(s.a + 1) if not s.components else ():
        reliability = at_least(s.k, [Fraction(str(s.r))] * (s.n - s.a + d))
        found[d] = Work(
            reliability, d * exact(s.fee or 0), tuple(d * u for u in usage(s.t, s.c, s.uses))
        )
    for actions in product(*((None, *c.actions) for c in s.components)) if s.components else ():
        pairs = list(zip(s.components, actions, strict=True))
        reliability = at_least(s.k, [weibull_survival(c, a, plant.mission) for c, a in pairs])
        work = Work(reliability, Fraction(0), tuple(usage(0, 0, {})))
        for a in filter(None, actions):
            work += Work(1, exact(a.fee or 0), tuple(usage(a.time, a.cost, a.uses)))
        found[tuple((c.name, a.name) for c, a in pairs if a)] = work
    return {key: w for key, w in found.items() if w.reliability >= Fraction(str(s.floor or 0))}


def nothing(plant):
    return Work(Fraction(1), Fraction(0), (0,) * (2 + len(plant.resources)))


def plans(plant, subsystems):
    combinations = product(*(ways(plant, s).values() for s in subsystems))
    return {sum(combination, nothing(plant)) for combination in combinations}


def work_of(plant, plan, subsystems):
    def key(s):
        return tuple(plan.actions[s.name].items()) if s.components else plan.repairs[s.name]

    return sum((ways(plant, s)[key(s)] for s in subsystems), nothing(plant))


def budgets(plant):
    return tuple(map(exact, (plant.time, plant.cost, *plant.resources.values())))


def levels(plant):
    own = [s for s in plant.subsystems if s.name in plant.leader]
    return own, [s for s in plant.subsystems if s.name not in plant.leader]


def crews(plant):
    others = levels(plant)[1]
    return [[s for s in others if s.crew == crew] for crew in dict.fromkeys(s.crew for s in others)]


def is_paid(jobs):
    fees = [a.fee for s in jobs for c in s.components for a in c.actions] + [s.fee for s in jobs]
    return any(fee is not None for fee in fees)


def merit(paid, pessimistic):
    sign = -1 if pessimistic else 1
    return lambda w: (w.fee if paid else w.reliability, sign * w.reliability)


def reply(options, room, paid, pessimistic):
    fitting = [work for work in options if work.fits(room)]
    return max(fitting, key=merit(paid, pessimistic), default=None)


def left(plant, work):
    return [limit - used for limit, used in zip(budgets(plant), work.usage, strict=True)]


def optimum(plant, model, pessimistic=False):
    """The leader's best reliability, for `priority` with the follower's; None if infeasible."""
    own, others = levels(plant)
    target = Fraction(str(plant.target or 0))
    if model == "single":
        whole = plans(plant, plant.subsystems)
    elif model == "allowance":
        whole = plans(plant, own)
        for jobs in crews(plant):
            options = plans(plant, jobs)
            # Any share brings the same reply as the share that this reply uses up.
            ranked = sorted(options, key=merit(is_paid(jobs), pessimistic), reverse=True)
            shares = {w.usage for w in options}
            replies = {next(w for w in ranked if w.fits(share)) for share in shares}
            whole = {a + b for a in whole for b in replies}
    else:
        options = plans(plant, others)
        pairs = [
            (x, y)
            for x in plans(plant, own)
            if (y := reply(options, left(plant, x), model == "contract", pessimistic))
            if (x + y).reliability >= target
        ]
        if model == "priority":
            return max(((x.reliability, y.reliability) for x, y in pairs), default=None)
        whole = [x + y for x, y in pairs]
    feasible = [w for w in whole if w.fits(budgets(plant)) and w.reliability >= target]
    return max((work.reliability for work in feasible), default=None)


def hazard(reliability):
    if reliability == 0:
        return math.inf
    if reliability > 0.5:
        return -math.log1p(-float(1 - reliability))
    return math.log(reliability.denominator) - math.log(reliability.numerator)
