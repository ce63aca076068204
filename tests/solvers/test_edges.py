"""Models on the edge, against enumeration in exact fractions of the decimals as typed."""

from dataclasses import replace

import edge_oracle
import edge_paths
import edges
import pytest

from bimaint import Status, solve

SEEDS = range(16)
ONCE_FALSE = [
    ("ties", 201),
    ("ties", 437),
    ("exact_target", 27),
    ("scaled_goal", 29),
    ("ties", 428),
    ("attacker", 204),
    ("attacker", 210),
    ("attacker", 50082),
    ("priority", 50020),
    ("exact_target", 50872),
    ("far_bounds", 50769),
]
"""Cases beyond those seeds that have shown a fault."""


def check(trials):
    assert [str(trial) for trial in trials if not trial.is_proved] == []


@pytest.mark.parametrize("kind", edges.KINDS)
def test_the_verdict_is_right_and_proved(kind):
    check([edges.trial(kind, seed) for seed in SEEDS])


@pytest.mark.parametrize(("kind", "seed"), ONCE_FALSE)
def test_a_rare_fault_stays_mended(kind, seed):
    check([edges.trial(kind, seed)])


@pytest.mark.parametrize("path", [path for path in edge_paths.PATHS if path != "usual"])
def test_the_paths_of_large_models_give_the_same_verdicts(path):
    cases = [(kind, seed) for kind in edges.KINDS for seed in (100, 101)]
    reaching = [case for case in cases if path in edge_paths.paths_for(edges.draw(*case)[0])]
    assert reaching
    check([edges.trial(*case, path) for case in reaching])


def test_the_oracle_notices_a_false_result():
    game, outcomes, _ = edges.draw("ties", 0)
    result = solve(game.model(), pessimistic=game.pessimistic)
    assert edge_oracle.falsehood(game, outcomes, result) == ""
    step = 0.01 * game.leader.sense
    for change in (
        {"status": Status.INFEASIBLE},
        {"bound": result.bound + step},
        {"objective": result.objective + step},
        {"objective": result.objective - step},
        {"values": dict.fromkeys(result.values, 9)},
    ):
        assert edge_oracle.falsehood(game, outcomes, replace(result, **change))
