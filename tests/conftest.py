import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from bimaint.cli import main
from bimaint.solvers.portfolio.primal_heuristic import FALSE_VERDICT


def pytest_configure(config):
    """A verdict that the second witness beats fails the test, whatever the test is about."""
    config.addinivalue_line("filterwarnings", f"error:{FALSE_VERDICT}")


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def bimaint_command(capfd):
    """Run the command line in this process, catching what C libraries print as well."""

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return Finished(code, *capfd.readouterr())

    return run


@pytest.fixture
def shared_cases():
    folder = Path(__file__).parents[2] / "shared" / "cases"
    if not folder.is_dir():
        pytest.skip("the reference cases are not beside the checkout")
    return folder
