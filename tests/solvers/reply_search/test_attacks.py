"""Max-min problems, against every defence and every attack."""

import itertools
import math
import random

import pyomo.environ as pyo
import pytest

from bimaint import Follower, solve
from bimaint.solvers.methods.reply_search import attacks

SUBSYSTEMS = range(3)
STYLES = ["forbids", "dearer", "kills", "exactly", "target", "least cost", "sum"]


def game(seed, style):
    """Return a model of repairs, hardening and hits, and its optimum by enumeration."""
    rng = random.Random(seed)
    q = [rng.choice([0.001, 0.05, 0.2, 0.3]) for _ in SUBSYSTEMS]
    repair, harden, effort = ([rng.randint(1, 4) for _ in SUBSYSTEMS] for _ in range(3))
    money, force, target = rng.randint(3, 12), rng.randint(2, 6), rng.uniform(0.7, 0.97)
    intact = 1 if style == "kills" else 3

    def cost(d, h):
        return sum(repair[i] * d[i] + harden[i] * h[i] for i in SUBSYSTEMS)

    def allowed(d, h, hit):
        if style == "exactly":
            return [sum(hit[i] for i in SUBSYSTEMS) == 2]
        if style == "dearer":
            return [sum((effort[i] + 2 * h[i]) * hit[i] for i in SUBSYSTEMS) <= force]
        own = [hit[i] <= 2 - 2 * h[i] for i in SUBSYSTEMS]
        own += [hit[i] <= intact + d[i] for i in SUBSYSTEMS]
        return [*own, sum(effort[i] * hit[i] for i in SUBSYSTEMS) <= force]

    def worth(d, hit):
        if style == "sum":
            return sum(effort[i] * (d[i] - 3) * hit[i] + d[i] for i in SUBSYSTEMS)
        return math.prod(1 - q[i] ** (intact + d[i] - hit[i]) for i in SUBSYSTEMS)

    levels = list(itertools.product(range(3), repeat=3))
    worst = {
        (d, h): min(worth(d, hit) for hit in levels if all(allowed(d, h, hit)))
        for d, h in itertools.product(levels, itertools.product((0, 1), repeat=3))
        if cost(d, h) <= money
    }
    if seed % 3:  # Some plan meets the target, but for the round-off in its value here.
        target = sorted(worst.values())[-rng.randint(1, 3)] - 1e-15

    m = pyo.ConcreteModel()
    m.d = pyo.Var(SUBSYSTEMS, domain=pyo.Integers, bounds=(0, 2))
    m.h = pyo.Var(SUBSYSTEMS, domain=pyo.Binary)
    m.attacker = f = Follower()
    f.hit, f.rules = pyo.Var(SUBSYSTEMS, domain=pyo.Integers, bounds=(0, 2)), pyo.ConstraintList()
    for rule in allowed(m.d, m.h, f.hit):
        f.rules.add(rule)
    f.goal = pyo.Objective(expr=1 - worth(m.d, f.hit), sense=pyo.maximize)
    m.money = pyo.Constraint(expr=cost(m.d, m.h) <= money)
    has_target = style in ("target", "least cost")
    if has_target:
        m.target = pyo.Constraint(expr=worth(m.d, f.hit) >= target)
    goal = -cost(m.d, m.h) if style == "least cost" else worth(m.d, f.hit)
    m.goal = pyo.Objective(expr=goal, sense=pyo.maximize)

    plans = [plan for plan in worst if worst[plan] >= target or not has_target]
    values = [-cost(*plan) if style == "least cost" else worst[plan] for plan in plans]
    return m, max(values, default=None)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("seed", range(6))
def test_attacks_match_enumeration(seed, style, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(attacks._AttackGraph, "add_all", lambda _: None)
    m, best = game(seed, style)
    result = solve(m, pessimistic=seed % 3 == 0)
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.method == "attack_generation"
    if best is not None:
        assert result.objective == pytest.approx(best, rel=1e-9)


def test_a_follower_with_an_aim_of_its_own_is_no_attacker():
    m, _ = game(0, "forbids")
    m.attacker.goal.set_value(m.attacker.goal.expr - 0.01 * m.attacker.hit[0])
    result = solve(m)
    assert result.status == "optimal" and result.method != "attack_generation"
