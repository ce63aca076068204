"""Sweep files that earlier releases wrote must resume. Never write those in released/ again."""

import shutil
from concurrent.futures import Executor
from dataclasses import make_dataclass
from pathlib import Path

import pytest

from bimaint import Plant, read_plant, sweep
from bimaint.sweeping.keys import digest_of

RELEASED = Path(__file__).parent / "released"
SWEEPS = {
    "components.dat": ({"time": [10, 22], "model": ["priority", "contract"]}, {}),
    "allowance.dat": (
        {"fee[valves]": [1, 9.5], "pessimistic": [False, True]},
        {"model": "allowance"},
    ),
    "staff.dat": ({"cost": [60, 95], "wage[fitter]": [3, 5]}, {"model": "staff"}),
    "paper.csv": (
        {"T0": [10, float("inf")], "leader": [["1"], ["1", "2"]]},
        {"concede": 0.5, "read_options": {"cost": 50.0}},
    ),
    "resources.dat": (
        {"crane": [0, 3], "target": [0.99, 0.999999]},
        {"model": "single", "minimise": "cost"},
    ),
}


class Refusing(Executor):
    def submit(self, *arguments):
        pytest.fail("a stored point was solved again")


def stored(plant, folder):
    return Path(shutil.copy(RELEASED / f"{Path(plant).stem}_sweep.csv", folder))


@pytest.mark.parametrize("plant", SWEEPS)
def test_it_resumes_and_stays_as_it_was(plant, tmp_path):
    output, (grid, options) = stored(plant, tmp_path), SWEEPS[plant]
    before = output.read_bytes()
    frame = sweep(RELEASED / plant, grid, output=output, executor=Refusing(), **options)
    assert set(frame["status"]) <= {"optimal", "infeasible"}
    assert output.read_bytes().splitlines() == before.splitlines()


def test_it_is_extended_from_the_command_line(tmp_path, bimaint_command):
    output = stored("paper.csv", tmp_path)
    before = output.read_text().splitlines()
    flags = "--cost", 50, "--concede", 0.5, "--vary", "T0=10,inf,30", "--vary", "leader=1,1+2"
    run = bimaint_command("sweep", RELEASED / "paper.csv", *flags, "--jobs", 1, "--output", output)
    after = output.read_text().splitlines()
    assert run.code == 0 and len(after) == len(before) + 2
    assert after[: len(before)] == before


def test_a_new_field_moves_no_key_until_it_is_used():
    plant = read_plant(RELEASED / "resources.dat")
    later = make_dataclass("Plant", [("site", str, "")], bases=(Plant,), frozen=True, kw_only=True)
    assert digest_of(later(**vars(plant))) == digest_of(plant)
    assert digest_of(later(**vars(plant), site="north")) != digest_of(plant)
