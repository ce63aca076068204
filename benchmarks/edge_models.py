"""Seeded models of a few variables whose answers hang on a limit met exactly, a tie or a scale.

Each kind is a function from a random generator to a `Game`.
"""

import math
import operator
from fractions import Fraction

from edge_oracle import (
    MAXIMISE,
    MINIMISE,
    NO_BOUND,
    NOISE,
    RUNAWAY,
    Ambiguous,
    Game,
    Level,
    Row,
    Variable,
    at_least,
    at_most,
    constant,
    exact,
    extensions,
)

TEN = Fraction(10)
RELIABILITIES = [Fraction(r, 1000) for r in (600, 700, 750, 800, 850, 900, 900, 950, 980, 990, 999)]


def decimal(rng, most=30):
    """Most of these have no exact float, and sums of them often tie."""
    return Fraction(rng.randint(1, most), 10)


def integers(rng, prefix, count, most=2):
    return [Variable(f"{prefix}{i}", 0, rng.randint(1, most)) for i in range(count)]


def linear(weights):
    return lambda v, n: sum(n(weight) * v[name] for name, weight in weights.items())


def random_linear(rng, variables, most=30):
    return linear({x.name: decimal(rng, most) for x in variables})


def some_plan(rng, variables):
    return {x.name: rng.randint(x.lower, x.upper) for x in variables}


def scale_and_shift(rng):
    """As in percent, in parts per million, or as a profit."""
    scale = rng.choice([1, 1, 100, 5000, 10**6, Fraction(1, 1000), Fraction(37, 10)])
    return scale, rng.choice([0, 0, -scale, scale * Fraction(-1, 5), scale * Fraction(123, 10)])


def affine(formula, scale, shift):
    if (scale, shift) == (1, 0):
        return formula
    return lambda v, n: n(scale) * formula(v, n) + n(shift)


def restated(rng, formula, relation, limit, scale=None, shift=None):
    """The row `formula relation limit`, scaled, shifted and perhaps negated."""
    if scale is None:
        scale, shift = scale_and_shift(rng)
        if rng.random() < 0.3:
            scale, shift = -scale, -shift
            relation = operator.le if relation is operator.ge else operator.ge
    size = abs(scale) * max(1, abs(limit)) + abs(shift)
    return Row(affine(formula, scale, shift), relation, constant(scale * limit + shift), size)


def exact_budget(rng, variables, plan):
    use = random_linear(rng, variables)
    return restated(rng, use, operator.le, use(plan, exact))


def parallel(*parts):
    return 1 - math.prod(1 - part for part in parts)


def two_of_three(a, b, c):
    return a * b + a * c + b * c - 2 * a * b * c


def bridge(a, b, c, d, tie):
    return tie * parallel(a, b) * parallel(c, d) + (1 - tie) * parallel(a * c, b * d)


STRUCTURES = {
    "series": (3, lambda *parts: math.prod(parts)),
    "parallel": (2, parallel),
    "two trains": (4, lambda a, b, c, d: parallel(a * b, c * d)),
    "feed and pair": (3, lambda a, b, c: a * parallel(b, c)),
    "two of three": (3, two_of_three),
    "bridge": (5, bridge),
}


def subsystem(rng, name, least_working=0):
    r, working = rng.choice(RELIABILITIES), rng.randint(least_working, 2)
    if rng.random() < 0.5:
        return lambda v, n: 1 - n(1 - r) ** (working + v[name])
    return lambda v, n: 1 - (1 - n(r)) ** (working + v[name])


def system(rng, least_working):
    """Its variables, and its reliability."""
    count, join = STRUCTURES[rng.choice(["series", *STRUCTURES])]
    variables = integers(rng, "d", count, 2 if count < 5 else 1)
    parts = [subsystem(rng, x.name, least_working) for x in variables]
    return variables, lambda v, n: join(*(part(v, n) for part in parts))


def exact_target(rng):
    """The cheapest plan that meets a target, which some plan meets exactly or misses by a hair."""
    variables, reliability = system(rng, 0)
    plan = some_plan(rng, variables)
    if rng.random() < 0.4:
        plan = {x.name: x.upper for x in variables}
    target = reliability(plan, exact) + rng.choice([0, 0, 0, TEN**-12])
    rows = [restated(rng, reliability, operator.ge, target)]
    if rng.random() < 0.5:
        rows.append(exact_budget(rng, variables, plan))
    return Game(Level(variables, MINIMISE, random_linear(rng, variables), rows), noise=1e-12)


def scaled_goal(rng):
    """A reliability in other units, with a contractor or none, and a target at the optimum."""
    variables, reliability = system(rng, 1)
    scale, shift = scale_and_shift(rng)
    budget = exact_budget(rng, variables, some_plan(rng, variables))
    leader = Level(variables, MAXIMISE, affine(reliability, scale, shift), [budget])
    game = Game(leader, origin=scale + shift, noise=NOISE * (scale + abs(shift)))
    if rng.random() < 0.7:
        leader.variables, theirs, leader.rows = variables[:1], variables[1:], []
        game.followers = [Level(theirs, MAXIMISE, random_linear(rng, theirs, 4), [budget])]
        game.pessimistic = rng.random() < 0.4
    if rng.random() < 0.7:
        best = (-min(game.outcomes().values()) - shift) / Fraction(scale)
        target = rng.choice([best, best, Fraction(math.floor(10 * best), 10), best + TEN**-11])
        units = (scale, shift) if game.pessimistic or rng.random() < 0.6 else ()
        leader.rows.append(restated(rng, reliability, operator.ge, target, *units))
    return game


def _tied_profit(rng, x, first, second):
    """A follower's profit that has ties in decimals which floats do not have."""
    step, count = decimal(rng, 9), rng.randint(1, 3)
    other = decimal(rng, 9)
    return rng.choice(
        [
            # Neighbouring amounts earn the same.
            lambda v, n: (
                n(step * (2 * count - 1)) * v[first]
                - n(step) * v[first] ** 2
                + n(other) * v[second]
            ),
            # The fee just covers the cost.
            lambda v, n: (
                n(step) * v[x] * v[first] - n(step * count) * v[first] + n(other) * v[second]
            ),
            lambda v, n: (n(step) * v[x] - n(step * count)) * (v[first] + v[second]),
            # Several small jobs earn as much as a large one.
            lambda v, n: n(step) * v[first] + n(step * count) * v[second],
        ]
    )


def _mixed_signs(rng, variables):
    return linear({x.name: rng.choice([-1, 1]) * decimal(rng) for x in variables})


def ties(rng):
    x, theirs = Variable("x", 0, 4), [Variable("y0", 0, 4), Variable("y1", 0, 2)]
    scale, shift = scale_and_shift(rng)
    profit = affine(_tied_profit(rng, "x", "y0", "y1"), scale, shift)
    use = linear({"y0": 1, "y1": rng.randint(1, 3), "x": rng.choice([-1, 1])})
    follower = Level(theirs, MAXIMISE, profit, [at_most(use, rng.randint(2, 6))])
    leader = Level([x], rng.choice([MINIMISE, MAXIMISE]), _mixed_signs(rng, [x, *theirs]))
    return Game(leader, [follower], pessimistic=rng.random() < 0.5, noise=1e-12)


def linear_ties(rng):
    """A continuous follower that just breaks even. Its vertices are integer points."""
    x = Variable("x", 0, 4)
    theirs = [Variable(f"y{i}", 0, rng.randint(1, 4), lambda v: range(5)) for i in range(2)]
    step, count = decimal(rng, 9), rng.randint(1, 3)
    other = rng.choice([0, step, -step, decimal(rng, 9)])
    price = 10 ** rng.randint(0, 5) + decimal(rng)
    profit = rng.choice(
        [
            lambda v, n: (n(step) * v["x"] - n(step * count)) * v["y0"] + n(other) * v["y1"],
            lambda v, n: (n(step) * v["x"] - n(step * count)) * (v["y0"] + v["y1"]),
            lambda v, n: n(price + step) * v["y0"] - n(price) * v["y0"] + n(step) * v["y1"],
        ]
    )
    use = linear({"y0": 1, "y1": 1, "x": rng.choice([-1, 1])})
    rows = [restated(rng, use, operator.le, rng.randint(1, 5))]
    follower = Level(theirs, MAXIMISE, affine(profit, *scale_and_shift(rng)), rows)
    return Game(Level([x], MINIMISE, _mixed_signs(rng, [x, *theirs])), [follower], noise=1e-5)


def cancelling_terms(rng):
    """Margins that are differences of large prices, and budgets beside a large fixed amount."""
    ours, theirs = integers(rng, "x", 1, 3), integers(rng, "y", 3)
    everything = ours + theirs

    def margins(variables, most):
        large = {x.name: 10 ** rng.randint(1, 6) + decimal(rng) for x in variables}
        gross = linear({name: amount + decimal(rng, most) for name, amount in large.items()})
        return lambda v, n: gross(v, n) - linear(large)(v, n)

    use = margins(everything, 9) if rng.random() < 0.5 else random_linear(rng, everything, 9)
    fixed = rng.choice([0, 10 ** rng.randint(2, 8) + decimal(rng)])
    limit = use(some_plan(rng, everything), exact) + fixed
    budget = at_most(affine(use, 1, fixed), limit)
    if rng.random() < 0.25:
        return Game(Level(everything, MAXIMISE, margins(everything, 9), [budget]), noise=1e-7)
    follower = Level(theirs, MAXIMISE, margins(theirs, 3), [budget])
    leader = Level(ours, MINIMISE, _mixed_signs(rng, everything))
    return Game(leader, [follower], pessimistic=rng.random() < 0.5, noise=1e-12)


def _rare_failures(rng, variables, exponent):
    """The reliability of a series whose subsystems each fail about once in 10**exponent times."""
    chances = {}
    for x in variables:
        q = Fraction(rng.randint(10, 60), rng.choice([100, 1000]))
        chances[x.name] = q, max(1, round(exponent / -math.log10(q)))
    return lambda v, n: math.prod(1 - n(q) ** (up + v[name]) for name, (q, up) in chances.items())


def fuzzy_goals(rng):
    """Each group's membership runs from 0 with no repair to 1 with all of them."""
    variables, exponent = integers(rng, "d", 4), rng.randint(3, 9)
    memberships, spans = [], []
    for group in (variables[:2], variables[2:]):
        reliability = _rare_failures(rng, group, exponent)
        ends = {x.name: 0 for x in group}, {x.name: x.upper for x in group}
        worst, best = (Fraction(repr(float(reliability(end, exact)))) for end in ends)
        if best - worst < 1e-11:
            raise Ambiguous
        spans.append(span := Fraction(repr(float(best - worst))))
        memberships.append(lambda v, n, r=reliability, w=worst, s=span: (r(v, n) - n(w)) / n(s))
    rows = [exact_budget(rng, variables, some_plan(rng, variables))]
    noises = [NOISE / span + 1e-9 for span in spans]

    if rng.random() < 0.35:
        level = Variable("level", -1, 2, lambda v: [min(mu(v, exact) for mu in memberships)])
        rows += [at_least(mu, lambda v, n: v["level"]) for mu in memberships]
        leader = Level(variables, MAXIMISE, lambda v, n: v["level"], rows)
        return Game(leader, derived=[level], noise=max(noises))

    derived, two_sided = [], rng.random() < 0.5
    for g, mu in enumerate(memberships):
        signs = {f"under{g}": 1, f"over{g}": -1} if two_sided else {f"under{g}": 1}
        for name, sign in signs.items():
            derived.append(
                Variable(name, 0, None, lambda v, mu=mu, s=sign: [max(0, s * (1 - mu(v, exact)))])
            )
        rows.append(
            Row(
                lambda v, n, mu=mu, signs=signs: mu(v, n) + linear(signs)(v, int),
                operator.eq if two_sided else operator.ge,
                constant(1),
            )
        )
    weights = rng.choice([[1, 1], [decimal(rng), decimal(rng)], [1 / span for span in spans]])
    goal = linear({f"under{g}": weight for g, weight in enumerate(weights)})
    noise = sum(map(operator.mul, weights, noises))
    return Game(Level(variables, MINIMISE, goal, rows), derived=derived, noise=noise)


def worst_scenario(rng):
    """The cost of the repairs, plus a loss times the worst scenario's chance of failure."""
    variables, exponent = integers(rng, "d", 3, 3), rng.randint(3, 12)
    loss = rng.randint(2, 90) * 10**exponent
    # The continuous variable is either the chance or the expected loss.
    in_row, in_goal = rng.choice([(1, loss), (1, loss), (loss, 1)])
    risks = [
        affine(lambda v, n, r=reliability: 1 - r(v, n), in_row, 0)
        for reliability in [_rare_failures(rng, variables, exponent) for _ in range(2)]
    ]
    upper = rng.choice([None, in_row])
    worst = Variable("worst", 0, upper, lambda v: [max(risk(v, exact) for risk in risks)])
    rows = [at_most(risk, lambda v, n: v["worst"]) for risk in risks]
    rows.append(exact_budget(rng, variables, some_plan(rng, variables)))
    goal = linear({x.name: decimal(rng) for x in variables} | {"worst": in_goal})
    return Game(Level(variables, MINIMISE, goal, rows), derived=[worst], noise=NOISE * loss)


def contracted_goals(rng):
    """Fuzzy goals or a worst scenario, where a contractor makes some of the repairs for a fee."""
    game = rng.choice([fuzzy_goals, worst_scenario])(rng)
    variables = game.leader.variables
    game.leader.variables, theirs = variables[:-2], variables[-2:]
    budget = exact_budget(rng, variables, some_plan(rng, variables))
    game.followers = [Level(theirs, MAXIMISE, random_linear(rng, theirs, 4), [budget])]
    return game


def continuous_budget(rng):
    """A knapsack follower. The leader never gains by granting more than the reply takes."""
    theirs = integers(rng, "y", rng.randint(3, 4), 1)
    unit = rng.choice([1, 1, Fraction(1, 10), Fraction(1, 100), 1000])
    use = linear({y.name: unit * rng.randint(1, 7) for y in theirs})
    least = unit * rng.randint(0, 4)
    amounts = [least, *(use(plan, exact) for plan in extensions({}, theirs))]
    budget = Variable("budget", least, unit * rng.randint(6, 14), lambda v: amounts)
    profit = linear({y.name: Fraction(rng.randint(1, 8), rng.choice([1, 10])) for y in theirs})
    follower = Level(theirs, MAXIMISE, profit, [at_most(use, lambda v, n: v["budget"])])
    step = rng.choice([1, 2, Fraction(1, 10)])
    harm = {y.name: step * rng.randint(-3, 5) for y in theirs}
    if rng.random() < 0.4:
        harm["budget"] = decimal(rng, 9) / unit
    leader = Level([budget], MINIMISE, linear(harm))
    return Game(leader, [follower], pessimistic=rng.random() < 0.4, noise=1e-5)


def far_bounds(rng):
    """A linear follower that runs to a far bound at some choices of the leader's."""
    ours, demand = integers(rng, "x", 2, 1), rng.randint(1, 9)
    theirs, costs = [], {}
    for name, switch in (("y0", "x0"), ("y1", "x1")):
        far = rng.choice([1, 5]) * 10 ** rng.choice([6, 6, 6, 7, 8, 9, 12, 15, 18, 19, 20, 30])
        corners = [0, demand, far if far < NO_BOUND else RUNAWAY]
        theirs.append(Variable(name, 0, far, lambda v, corners=corners: corners))
        cost = rng.randint(1, 5)
        costs[name] = switch, cost, rng.choice([0, cost + 1, cost + 2])

    def spending(v, n):
        return sum((c - cut * v[switch]) * v[y] for y, (switch, c, cut) in costs.items())

    follower = Level(theirs, MINIMISE, spending, [at_least(linear({"y0": 1, "y1": 1}), demand)])
    gains = {x.name: -rng.randint(1, 200) for x in ours}
    if rng.random() < 0.5:
        gains |= {y.name: rng.choice([-1, 1, 1]) * TEN ** rng.randint(-4, 0) for y in theirs}
        return Game(Level(ours, MAXIMISE, linear(gains)), [follower], noise=1e-5)
    # The leader gains only through a bounded variable of its own.
    rate, most = TEN ** rng.randint(-6, -2), rng.randint(100, 900)
    credit = Variable("credit", 0, most, lambda v: [min(most, rate * v["y0"])])
    rows = [at_most(lambda v, n: v["credit"], linear({"y0": rate}))]
    leader = Level(ours, MAXIMISE, linear(gains | {"credit": 1}), rows)
    return Game(leader, [follower], derived=[credit], noise=1e-5)


def _driver(k, base, free_road):
    tolled, free = (Variable(f"{road}{k}", 0, None, lambda v: [0, 1]) for road in ("on", "off"))
    trip = Row(linear({tolled.name: 1, free.name: 1}), operator.eq, constant(1))

    def cost(v, n):
        return (n(base) + v[f"toll{k}"]) * v[tolled.name] + n(free_road) * v[free.name]

    return Level([tolled, free], MINIMISE, cost, [trip])


def tolls(rng):
    """Tolls with loose bounds, and floors as rows, some just where a driver is indifferent."""
    variables, rows, drivers = [], [], []
    for k in range(2):
        base, saving = decimal(rng), decimal(rng, 90)
        floor = rng.choice([0, saving, decimal(rng, 90)])
        upper = 10 ** rng.choice([1, 2, 4, 6])
        variables.append(Variable(f"toll{k}", 0, upper, lambda v, c=(floor, saving): c))
        rows.append(restated(rng, linear({f"toll{k}": 1}), operator.ge, floor))
        drivers.append(_driver(k, base, base + saving))

    def revenue(v, n):
        return sum(v[f"toll{k}"] * v[f"on{k}"] for k in range(2))

    return Game(Level(variables, MAXIMISE, revenue, rows), drivers, noise=1e-5)


KINDS = {
    kind.__name__: kind
    for kind in (
        exact_target,
        scaled_goal,
        ties,
        linear_ties,
        cancelling_terms,
        fuzzy_goals,
        worst_scenario,
        contracted_goals,
        continuous_budget,
        far_bounds,
        tolls,
    )
}
