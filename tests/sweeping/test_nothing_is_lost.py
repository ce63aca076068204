"""A sweep keeps its rows through Ctrl-C, a lost scheduler and a locked file."""

import csv
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from bimaint import Certificate, sweep
from bimaint.data import sample
from bimaint.sweeping.journal import Journal

PAPER = sample("paper_case1.dat")
GRID = {"time": [10, 20, 30]}


def saved(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def after_first_row(monkeypatch, act):
    record, pending = Journal.record, [act]

    def recording(*arguments):
        record(*arguments)
        if pending:
            pending.pop()()

    monkeypatch.setattr(Journal, "record", recording)


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_keeps_what_is_done(tmp_path):
    output = tmp_path / "out.csv"
    command = [sys.executable, "-m", "bimaint", "sweep", PAPER, "--vary", "time=1:9000"]
    child = subprocess.Popen(
        [*command, "--output", output],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while child.poll() is None and not (output.exists() and len(saved(output)) > 3):
        time.sleep(0.1)
    os.killpg(child.pid, signal.SIGINT)
    assert b"run the same command" in child.communicate()[1]
    assert child.returncode == 130
    assert {row["status"] for row in saved(output)} == {"optimal"}


ENDLESS_IN_A_WORKER = """
import multiprocessing, subprocess, sys
import pyomo.environ as pyo

model = pyo.ConcreteModel()
model.k = pyo.Param(initialize=1, mutable=True)
model.x = pyo.Var(bounds=(0, 1))
model.goal = pyo.Objective(expr=model.k * model.x)
if multiprocessing.current_process().name != "MainProcess":
    solver = "import sys, time; print('solving', file=sys.stderr, flush=True); time.sleep(600)"
    subprocess.run([sys.executable, "-c", solver])
"""


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_workers_and_their_solvers_end_with_the_sweep(tmp_path):
    (tmp_path / "endless.py").write_text(ENDLESS_IN_A_WORKER)
    command = [sys.executable, "-m", "bimaint", "sweep", "endless.py", "--vary", "k=1", "--jobs=2"]
    child = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True)
    try:
        assert any(b"solving" in line for line in child.stderr)
        child.terminate()
        child.communicate(timeout=120)  # The pipe closes when the last of them has ended.
    finally:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)


@pytest.mark.parametrize("at", [2, 3])
def test_ctrl_c_inside_a_solve_stops_the_sweep(at, tmp_path, monkeypatch, bimaint_command):
    build, calls = Certificate.__init__, []

    def interrupted(*arguments, **keywords):
        calls.append(None)
        if len(calls) == at:
            signal.raise_signal(signal.SIGINT)
        build(*arguments, **keywords)

    monkeypatch.setattr(Certificate, "__init__", interrupted)
    output = tmp_path / "out.csv"
    command = "sweep", PAPER, "--vary", "time=10,20,30", "--jobs", 1, "--output", output
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert bimaint_command(*command).code == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(calls) == at and {row["status"] for row in saved(output)} == {"optimal"}
    assert bimaint_command(*command).code == 0
    assert [row["termination"] for row in saved(output)] == ["proved"] * 3


def test_an_unverified_row_is_solved_again(tmp_path):
    sweep(PAPER, GRID, output=(output := tmp_path / "out.csv"), jobs=1)
    output.write_text(output.read_text().replace("optimal", "unverified", 1))
    assert list(sweep(PAPER, GRID, output=output, jobs=1)["status"]) == ["optimal"] * 3


def test_a_lost_scheduler_returns_the_rows_so_far(monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    monkeypatch.setattr("bimaint.sweeping.workers._IN_FLIGHT", 2)
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", **options
    ) as cluster:
        after_first_row(monkeypatch, cluster.close)
        frame = sweep(PAPER, {"cost": range(40, 50)}, dask=cluster.scheduler_address)
    assert set(frame["status"]) == {"optimal", "error"}
    assert "scheduler" in frame["message"].iloc[-1]


def test_an_executor_that_is_shut_down_costs_only_the_points_to_come(monkeypatch):
    monkeypatch.setattr("bimaint.sweeping.workers._IN_FLIGHT", 1)
    with ThreadPoolExecutor(1) as executor:
        after_first_row(monkeypatch, executor.shutdown)
        assert list(sweep(PAPER, GRID, executor=executor)["status"]) == [
            "optimal",
            "error",
            "error",
        ]


def test_a_locked_output_does_not_end_the_sweep(tmp_path, monkeypatch, caplog):
    output, spare = tmp_path / "out.csv", tmp_path / "out.unsaved.csv"
    path_open, replace = Path.open, os.replace

    # Windows answers so while a spreadsheet has the file open: it can be read, but not written.
    def opening(path, mode="r", *arguments, **keywords):
        if path == output and "r" not in mode:
            raise PermissionError(13, "Permission denied")
        return path_open(path, mode, *arguments, **keywords)

    def replacing(source, target):
        if Path(target) == output:
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    def lock():
        monkeypatch.setattr(Path, "open", opening)
        monkeypatch.setattr(os, "replace", replacing)

    after_first_row(monkeypatch, lock)
    assert list(sweep(PAPER, GRID, output=output, jobs=1)["status"]) == ["optimal"] * 3
    rows = saved(spare)
    assert (len(saved(output)), len(rows)) == (1, 3) and str(spare) in caplog.text
    monkeypatch.undo()
    sweep(PAPER, GRID, output=output, jobs=1)
    assert saved(output) == rows and not spare.exists()
