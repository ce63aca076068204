import math
import random
from fractions import Fraction
from itertools import product

import pyomo.environ as pyo
import pytest

from bimaint import InputError
from bimaint.solvers.form.evaluation import current_values
from bimaint.structure import parse_structure, structure_faults

BRIDGE = (
    "parallel(series({a}, {b}), series({c}, {d}), series({a}, {e}, {d}), series({c}, {e}, {b}))"
)
PLAIN_BRIDGE = BRIDGE.format(**{name: name for name in "abcde"})


def random_structure(rng, names, depth):
    """Its text, and a test of whether it works. Pieces recur, as they do in lists of paths."""
    pool = [(name, lambda up, name=name: name in up) for name in names]
    for _ in range(depth):
        chosen = rng.choices(pool, k=rng.randint(1, 4))
        k = rng.choice([1, len(chosen), rng.randint(1, len(chosen))])
        head = "series(" if k == len(chosen) else "parallel(" if k == 1 else f"vote({k}, "
        text = head + ", ".join(text for text, _ in chosen) + ")"
        entry = text, lambda up, k=k, chosen=chosen: sum(test(up) for _, test in chosen) >= k
        pool = [p for p in pool if p not in chosen or rng.random() < 0.5] + [entry] * 2
    return pool[-1]


def enumerated(works, r):
    total = Fraction(0)
    for state in product([True, False], repeat=len(r)):
        if works({name for name, up in zip(r, state, strict=True) if up}):
            total += math.prod(p if up else 1 - p for p, up in zip(r.values(), state, strict=True))
    return total


def test_random_structures_match_enumeration():
    for seed in range(300):
        rng = random.Random(seed)
        text, works = random_structure(rng, "abcdef", rng.randint(1, 7))
        r = {name: Fraction(rng.randint(1, 99), 100) for name in "abcdef"}
        structure, exact = parse_structure(text), enumerated(works, r)
        assert structure.reliability(r) == exact, text

        hazards = {name: -math.log(value) for name, value in r.items()}
        assert structure.hazard(hazards) == pytest.approx(-math.log(exact), rel=1e-12)
        birnbaum, criticality = structure.birnbaum(hazards), structure.criticality(hazards)
        for name in birnbaum:
            perfect, broken = (structure.reliability(r | {name: end}) for end in (1, 0))
            assert birnbaum[name] == pytest.approx(float(perfect - broken), abs=1e-13)
            assert criticality[name] == pytest.approx(float((perfect - exact) / (1 - exact)))


@pytest.mark.parametrize("text", [PLAIN_BRIDGE, "vote(2, a, series(b, c), parallel(d, e))"])
def test_no_digit_is_lost_next_to_one_or_zero(text):
    structure = parse_structure(text)
    q = {name: (2 + place) * 1e-25 for place, name in enumerate("abcde")}
    failure = float(1 - structure.reliability({n: 1 - Fraction(v) for n, v in q.items()}))
    assert structure.hazard(q) == pytest.approx(failure, rel=1e-12, abs=0)

    m = pyo.ConcreteModel()
    m.q = pyo.Var(list(q), initialize=q)
    high, low = current_values([structure.reliability({n: 1 - m.q[n] for n in q})])
    assert (high[0], -low[0]) == (1, pytest.approx(failure, rel=1e-12, abs=0))

    tiny = float(structure.reliability({n: Fraction(v) for n, v in q.items()}))
    hazard = structure.hazard({n: -math.log(v) for n, v in q.items()})
    assert hazard == pytest.approx(-math.log(tiny), rel=1e-12)


def test_the_formula_grows_linearly_where_there_are_modules():
    def size(text):
        return parse_structure(text).modules.size

    one = size(PLAIN_BRIDGE)
    bridges = [BRIDGE.format(**{name: f"{name}{i}" for name in "abcde"}) for i in range(200)]
    assert size(f"series({', '.join(bridges)})") == 200 * one
    long_edges = {name: ", ".join(f"{name}{i}" for i in range(40)) for name in "abcde"}
    assert size(BRIDGE.format(**long_edges)) == 40 * one
    assert size(BRIDGE.format(**dict(zip("abcde", bridges, strict=False)))) == one * one
    assert size("parallel(series(feed, a, b), series(c, feed, d))") == 5


def test_names():
    text = """Series(Feed pump 1, 'tank (east), 2', "Bob's", 'it''s',\n  series, 7, O'Neil)"""
    names = ["Feed pump 1", "tank (east), 2", "Bob's", "it's", "series", "7", "O'Neil"]
    assert structure_faults(text, names) == []
    assert structure_faults("series(pump, fann)", ["pump", "fan", "valve"]) == [
        "structure: 'fann' is not a subsystem: did you mean 'fan'?",
        "structure: leaves out 'fan', 'valve'; every subsystem must have a place",
    ]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "expected a subsystem"),
        ("series(a, b", "a comma or a closing bracket after 'series(a, b' (character 12)"),
        ("series(a,, b)", "but found ','"),
        ("series(a, b))", "expected the end of the text"),
        ("a, b", "expected the end of the text"),
        ("series('a, b)", "never closed"),
        ("paralel(a, b)", "'paralel' stands before a bracket"),
        ("vote(a, b)", "the number of parts that must work"),
        ("vote(3, a, b)", "from 1 to 2"),
        ("vote(0, a, b)", "from 1 to 2"),
        ("series(" * 60 + "a" + ")" * 60, "at most 50 deep"),
        (f"vote(20, {', '.join(f's{i}' for i in range(40))})", "50,000 terms"),
        (f"vote(2, {', '.join(f's{i}' for i in range(999))})", "150 independent parts"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_are_named(text, complaint):
    with pytest.raises(InputError) as caught:
        parse_structure(text)
    assert complaint in str(caught.value)


def test_a_name_that_is_repeated_in_a_vote_has_as_many_votes():
    text = "vote(25000," + ",".join(["a", "b", "a", "c"] * 10000) + ")"
    r = {"a": Fraction(1, 2), "b": Fraction(1, 3), "c": Fraction(1, 5)}
    assert parse_structure(text).reliability(r) == r["a"] * (1 - (1 - r["b"]) * (1 - r["c"]))


def test_steps_that_are_answered_from_the_cache_count_too():
    gates = [f"vote(2, {', '.join(names)})" for names in product("abc", repeat=7)]
    with pytest.raises(InputError, match="too entangled"):
        parse_structure(f"vote(1000, {', '.join(gates)})")
