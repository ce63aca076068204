"""Finding Ipopt and Bonmin, and running them by either route."""

import json
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common import Executable

from bimaint import InputError, SolverError, plan_repairs
from bimaint.cli import main
from bimaint.data import sample
from bimaint.solvers.backends.nl_program import NlProgram
from bimaint.solvers.backends.nl_search_path import locate
from bimaint.solvers.backends.nl_solver import local_solver
from bimaint.solvers.backends.registry import check_request
from bimaint.solvers.base.run import Run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc and shell scripts")
SLEEP = f"{shutil.which('sleep')} 100"
OWN = {name: found.path for name in ("ipopt", "bonmin") if (found := locate(name)).is_executable}


@pytest.fixture(autouse=True)
def bare_machine(monkeypatch, tmp_path):
    """No executable is in sight; afterwards no process or temporary file may be left."""
    for name in ("BIMAINT_IPOPT", "BIMAINT_BONMIN"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "idaes"))
    monkeypatch.setenv("PATH", str(tmp_path / "path"))
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert not list(scratch.iterdir())
    assert not working_in(scratch)
    monkeypatch.undo()
    Executable.rehash()  # Pyomo remembers which executables it did not find.


def working_in(folder):
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            found += [link.parent.name] * os.readlink(link).startswith(str(folder))
        except OSError:
            continue
    return found


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def pounce():
    """A real executable that speaks Ipopt's protocol."""
    if (spec := find_spec("pounce")) is None:
        pytest.skip("needs pounce-solver")
    return Path(spec.origin).parent / "bin" / "pounce"


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


def pretender(folder, action):
    return script(folder / "solver", f'[ "$1" = -v ] && echo "Pretender 1.0" && exit\n{action}')


def repairs(case, solver="ipopt", **options):
    plan = plan_repairs(sample(f"paper_case{case}.dat"), method="kkt", solver=solver, **options)
    return tuple(plan.repairs.values())


def test_the_order_of_the_search(monkeypatch, tmp_path, pounce):
    assert locate("ipopt").source == "casadi"
    for source, folder in (("PATH", "path"), ("IDAES", "idaes/bin")):
        path = script(tmp_path / folder / "ipopt", f'exec "{pounce}" "$@"')
        assert (locate("ipopt").source, locate("ipopt").path) == (source, path)
    monkeypatch.setenv("BIMAINT_IPOPT", str(pounce))
    assert locate("ipopt").version.startswith("pounce")
    monkeypatch.setenv("BIMAINT_IPOPT", "embedded")
    assert locate("ipopt").source == "casadi"


def test_a_broken_executable_is_passed_over_unless_it_was_asked_for(monkeypatch, tmp_path, capsys):
    path = script(tmp_path / "idaes/bin/bonmin", "echo liblapack.so.3 is missing >&2; exit 127")
    assert main(["solvers", "--json"]) == 0
    solvers = json.loads(capsys.readouterr().out)["solvers"]
    assert [s["source"] for s in solvers.values()][:4] == [
        "casadi",
        "casadi",
        "highspy",
        "pyscipopt",
    ]
    assert "liblapack" in solvers["bonmin"]["notes"][0]

    monkeypatch.setenv("BIMAINT_BONMIN", path)
    assert main(["solvers"]) == 1
    assert "not found" in capsys.readouterr().out
    with pytest.raises(SolverError, match=r"BIMAINT_BONMIN .*liblapack"):
        repairs(1, "bonmin")


def test_the_executable_route(monkeypatch, pounce, capfd):
    monkeypatch.setenv("BIMAINT_IPOPT", str(pounce))
    assert repairs(1) == (5, 1)
    assert capfd.readouterr() == ("", "")
    assert repairs(2, tee=True, time_limit=60) == (0, 7)
    assert "pounce" in capfd.readouterr().out.lower()


@pytest.mark.parametrize("solver", ["ipopt", "bonmin"])
def test_this_machines_own_executables(monkeypatch, solver):
    if solver not in OWN:
        pytest.skip(f"no {solver} executable is installed")
    monkeypatch.setenv(f"BIMAINT_{solver.upper()}", OWN[solver])
    assert (repairs(1, solver), repairs(2, solver)) == ((5, 1), (0, 7))


def test_embedded_bonmin_is_silent_and_its_log_goes_through_python(capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bonmin.opt").write_text("no_such_option 1\n")
    assert repairs(1, "bonmin") == (5, 1)
    assert capfd.readouterr() == ("", "")
    with open(tmp_path / "cell", "w") as cell, monkeypatch.context() as notebook:
        notebook.setattr(sys, "stdout", cell)
        repairs(1, "bonmin", tee=True)
    assert "Search completed" in (tmp_path / "cell").read_text()


@pytest.mark.parametrize("solver", ["ipopt", "bonmin"])
def test_an_unknown_option_is_refused(solver):
    with pytest.raises(InputError, match="option: no_such_thing"):
        check_request(Run(solver=solver, options={"no_such_thing": 1}))


def test_threads_and_daemonic_workers():
    with ThreadPoolExecutor(1) as threads:
        assert threads.submit(repairs, 1).result() == (5, 1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(repairs, (2,)) == (0, 7)


def test_a_crash_is_reported_in_the_solvers_words(monkeypatch, tmp_path):
    monkeypatch.setenv("BIMAINT_IPOPT", pretender(tmp_path, "echo out of memory; exit 3"))
    with pytest.raises(SolverError, match="exit code 3 and no answer: out of memory"):
        repairs(1)


def test_a_solver_that_ignores_the_deadline_is_killed(monkeypatch, tmp_path):
    monkeypatch.setenv("BIMAINT_IPOPT", pretender(tmp_path, f"trap '' INT; {SLEEP}"))
    plan = plan_repairs(sample("paper_case1.dat"), method="kkt", solver="ipopt", time_limit=0.5)
    assert plan.result.status != "optimal"
    assert plan.result.message.startswith("the time limit was reached")
    wait_for(lambda: not working_in(tmp_path / "scratch"))


def test_an_interrupted_bonmin_hands_back_its_best_point(capsys):
    """Splitting random numbers evenly is easy to do roughly and takes for ever to prove."""
    rng, m = random.Random(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(40), domain=pyo.Binary)
    sums = [sum(rng.random() * (2 * x - 1) for x in m.x.values()) for _ in range(4)]
    m.goal = pyo.Objective(expr=sum(total**2 for total in sums))
    program, run, log = NlProgram(m), Run(tee=True), []

    def press_ctrl_c():
        try:
            wait_for(lambda: log.append(capsys.readouterr().out) or "Integer sol" in "".join(log))
        finally:
            run.interrupt.set()

    (user := threading.Thread(target=press_ctrl_c)).start()
    with local_solver(locate("bonmin"), program) as solver:
        found = solver.solve(program.setting()._replace(relaxed=False), {}, run)
    user.join()
    assert not found.converged
    assert set(found.values.round(5)) == {0, 1}


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_solver_ends_with_the_command(monkeypatch, tmp_path, ending):
    action = f"echo >started; exec {SLEEP}"
    monkeypatch.setenv("BIMAINT_IPOPT", pretender(tmp_path, action))
    (folder := tmp_path / "own").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    arguments = ["solve", sample("paper_case1.dat"), "--solver", "ipopt", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "bimaint", *arguments],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        wait_for(lambda: list(folder.glob("*/started")))
        command.send_signal(ending)
        output = command.communicate(timeout=60)[0]
    wait_for(lambda: not working_in(folder))
    if ending == signal.SIGINT:
        assert json.loads(output)["message"].startswith("interrupted before ipopt gave")
        assert not list(folder.iterdir())
