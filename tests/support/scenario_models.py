"""Plants whose reliability depends on a scenario, written once for Pyomo and for enumeration.

Each subsystem has `width` components, and each of those takes at most one of two actions.
"""

import itertools
import math

import numpy as np
import pyomo.environ as pyo

PLANTS = ("mission", "demand", "shocks", "sharing", "bridge")
GOALS = ("mean", "worst", "cvar", "cvar limit", "least cost", "cost at cvar", "loss", "overtime")
TAIL, LOSS, WAGE = 0.4, 40, 0.002


class Scenarios:
    def __init__(self, rng, plant, *, size, count, budgets, cents, width=None):
        self.plant, self.size = plant, size
        self.width = width or (2 if size > 5 else 1)
        self.parts = list(itertools.product(range(size), range(self.width)))
        self.loads = sorted(rng.uniform(0.5, 2) for _ in range(count))
        weights = [rng.randint(1, 4) for _ in range(count)]
        self.chances = [weight / sum(weights) for weight in weights]
        self.rate = {c: rng.uniform(0.05, 0.3) * min(1, 4 / size**0.5 / 2) for c in self.parts}
        self.shape = {c: rng.uniform(1, 2.5) for c in self.parts}
        self.hit = [set(rng.sample(range(size), max(2, size // 3))) for _ in range(count)]
        self.keep = {c: (1, rng.uniform(0.5, 0.8), rng.uniform(0.1, 0.4)) for c in self.parts}
        unit = 100 if cents else 1

        def prices():
            return [rng.randint(n * unit, 3 * n * unit) / unit for n in (1, 2)]

        self.use = [{c: prices() for c in self.parts} for _ in range(budgets)]
        self.limits = [round(rng.uniform(1.3, 2) * len(self.parts)) for _ in range(budgets)]
        middling = dict.fromkeys(self.parts, (1, 0))
        chances = np.array([self.reliabilities(middling)]).T
        self.mean_target = round(float(self.mean(chances)[0]), 4)
        self.tail_target = round(float(self.cvar(chances)[0]), 4)

    def reliabilities(self, x):
        """`x` has two binaries for each component."""

        def looked_up(c, value):
            values = [value(self.rate[c] * keep) for keep in self.keep[c]]
            return values[0] + sum(
                (v - values[0]) * b for v, b in zip(values[1:], x[c], strict=True)
            )

        def subsystem(i, s):
            load = self.loads[s]
            if self.plant == "shocks":
                load = 3 * load if i in self.hit[s] else 1
            own = [(i, j) for j in range(self.width)]
            if self.plant == "demand":
                p = [looked_up(c, lambda rate: math.exp(-rate)) for c in own] + [0.9, 0.8]
                capacities = [2 + (i + j) % 3 for j in range(len(p))]
                return sum(
                    math.prod(pj if up else 1 - pj for pj, up in zip(p, state, strict=True))
                    for state in itertools.product((0, 1), repeat=len(p))
                    if np.dot(state, capacities) >= 3 * load
                )
            q = [looked_up(c, lambda r, c=c: -math.expm1(-r * load ** self.shape[c])) for c in own]
            if self.plant == "sharing":  # The survivor carries more, and so fails more often.
                return 1 - math.prod(q) * (1 + load / (1 + sum(q))) / 2
            return 1 - math.prod(q)

        def system(R):
            if self.plant != "bridge":
                return math.prod(R)
            a, b, c, d, e = (math.prod(R[n::5]) for n in range(5))
            joined = (1 - (1 - a) * (1 - b)) * (1 - (1 - c) * (1 - d))
            return e * joined + (1 - e) * (1 - (1 - a * c) * (1 - b * d))

        return [system([subsystem(i, s) for i in range(self.size)]) for s in range(len(self.loads))]

    def spent(self, x):
        return [sum(use[c][n] * x[c][n] for c in self.parts for n in (0, 1)) for use in self.use]

    def mean(self, R):
        return sum(chance * r for chance, r in zip(self.chances, R, strict=True))

    def cvar(self, R):
        """The mean of the worst outcomes. Rockafellar and Uryasev's level is one of them."""
        return np.max([r - self.mean(np.maximum(r - R, 0)) / TAIL for r in R], axis=0)

    def model(self, goal):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(self.parts, (0, 1), domain=pyo.Binary)
        x = {c: (m.x[c, 0], m.x[c, 1]) for c in self.parts}
        R, spent, m.rows = self.reliabilities(x), self.spent(x), pyo.ConstraintList()
        m.level, m.short = pyo.Var(), pyo.Var(range(len(R)), bounds=(0, None))
        for c in self.parts:
            m.rows.add(sum(x[c]) <= 1)
        for used, limit in zip(spent[1:], self.limits[1:], strict=True):
            m.rows.add(used <= limit)
        if goal == "overtime":
            m.rows.add(spent[0] <= self.limits[0] + m.short[0])
        elif "cost" not in goal and goal != "loss":
            m.rows.add(spent[0] <= self.limits[0])
        if goal == "worst" or "cvar" in goal:
            for s, r in enumerate(R):
                m.rows.add(r + (m.short[s] if "cvar" in goal else 0) >= m.level)
        cvar = m.level - self.mean(m.short.values()) / TAIL
        if goal in ("cvar limit", "cost at cvar"):
            m.rows.add(cvar >= self.tail_target)
        if goal == "least cost":
            m.rows.add(self.mean(R) >= self.mean_target)
        gains = self.gains(R, spent[0], m.level, cvar, m.short[0])
        m.goal = pyo.Objective(expr=gains[goal], sense=pyo.maximize)
        return m

    def gains(self, R, cost, worst, cvar, overtime):
        return {
            "mean": self.mean(R),
            "worst": worst,
            "cvar": cvar,
            "cvar limit": R[0],
            "least cost": -cost,
            "cost at cvar": -cost,
            "loss": -cost - LOSS * self.size * (1 - self.mean(R)),
            "overtime": self.mean(R) - WAGE * overtime,
        }

    def optimum(self, goal):
        plans = np.array(list(itertools.product(range(3), repeat=len(self.parts)))).T
        x = {c: (own == 1, own == 2) for c, own in zip(self.parts, plans, strict=True)}
        R, spent = np.array(self.reliabilities(x)), np.array(self.spent(x))
        over = spent - np.array(self.limits)[:, None]
        is_free = "cost" in goal or goal in ("loss", "overtime")
        fits = np.all(over[1 if is_free else 0 :] <= 1e-9, axis=0)
        if goal in ("cvar limit", "cost at cvar"):
            fits &= self.cvar(R) >= self.tail_target
        if goal == "least cost":
            fits &= self.mean(R) >= self.mean_target
        gains = self.gains(R, spent[0], R.min(axis=0), self.cvar(R), np.maximum(over[0], 0))
        return gains[goal][fits].max() if fits.any() else None
