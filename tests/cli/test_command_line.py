import os
import subprocess
import sys

import pytest

from bimaint import __version__
from bimaint.data import sample

PAPER = sample("paper_case1.dat")


def test_version(bimaint_command):
    assert bimaint_command("--version").out == f"bimaint {__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], {"pyomo", "numpy", "pandas", "highspy", "bimaint.solvers.base"}),
        (["solve", str(PAPER)], {"matplotlib", "scipy", "pandas", "casadi", "pyscipopt"}),
    ],
)
def test_commands_import_only_what_they_need(arguments, absent):
    command = [sys.executable, "-X", "importtime", "-m", "bimaint", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "bimaint.errors" in imported
    assert not imported & absent


def test_json(bimaint_command):
    run = bimaint_command("solve", PAPER, "--json", "--compare", "--explain")
    assert (run.code, run.err) == (0, "")
    answer = run.json
    assert (answer["status"], answer["plan"]) == ("optimal", {"1": 5, "2": 1})
    assert answer["objective"] == answer["bound"] == pytest.approx(1 - 1e-7, abs=1e-15)
    assert answer["budgets"][1] == {"name": "cost", "used": 47, "available": 50}
    assert answer["certificate"]["holds"]
    assert answer["one_planner"]["plan"] == {"1": 3, "2": 3}


def test_flags_override_the_file(bimaint_command):
    assert bimaint_command("solve", PAPER, "--leader", 2, "--json").json["plan"] == {"1": 0, "2": 7}
    assert bimaint_command("solve", PAPER, "--time", 0, "--json").json["plan"] == {"1": 0, "2": 0}


def test_reliability_is_never_rounded_to_one(bimaint_command, tmp_path):
    (file := tmp_path / "near.dat").write_text(PAPER.read_text().replace("0.90", "0.999"))
    assert "1 - 1e-21" in bimaint_command("solve", file).out


def test_a_plant_that_must_fail_is_valid_json(bimaint_command, tmp_path):
    (file := tmp_path / "dead.dat").write_text(PAPER.read_text().replace("0.90 5", "0.90 7"))
    run = bimaint_command("solve", file, "--cost", 7, "--json")
    assert (run.code, run.json["objective"], run.json["hazard"]) == (0, 0, None)
    assert run.json["plan"] == {"1": 0, "2": 1}


def test_no_plan_exits_1_and_keeps_the_old_output(bimaint_command, tmp_path):
    (old := tmp_path / "plan.csv").write_text("last week")
    run = bimaint_command("solve", PAPER, "--model", "single", "--target", 1, "--output", old)
    assert run.code == 1 and "the target 1 cannot be met" in run.out
    assert old.read_text() == "last week"


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--model", "contract"], "paper_case1.dat: no fee is given for subsystem 2"),
        (["--leader", "3"], "3"),
        (["--time", "-1"], "time"),
        (["--minimise", "cost"], "only one planner can minimise"),
        (["--model", "single", "--minimise", "cost"], "needs a reliability target"),
        (["--model", "single", "--concede", "1"], "no follower to concede to"),
        (["--method", "exact", "--solver", "bonmin"], "goes with method kkt"),
        (["--lower-bound"], "only with --log"),
        (["--json", "--tee"], "--tee"),
        (["--output", "plan.pdf"], "must end in .csv or .xlsx"),
        (["--report", PAPER], "would be overwritten"),
        (["--aux", "x.aux", "--time", "3"], "--time: not for an MPS file"),
    ],
)
def test_bad_requests_get_one_line_and_exit_2(bimaint_command, flags, complaint):
    run = bimaint_command("solve", PAPER, *flags)
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert complaint in run.err


@pytest.mark.parametrize(
    ("plan", "code", "answers", "reason"),
    [
        (["5,1"], 0, [True, True, True], "no plan is better"),
        (["1=3", "2=3"], 0, [True, True, False], "can fall from 1e-05 to 1e-07"),
        (["1=5"], 1, [True, False, False], "it can lower its hazard"),
        (
            ["5", "7"],
            1,
            [False, None, False],
            "43 of the time budget of 30; it takes 89 of the cost",
        ),
        (["6,0"], 1, [False, None, False], "the bounds of d"),
    ],
)
def test_check(bimaint_command, plan, code, answers, reason):
    run = bimaint_command("check", PAPER, "--json", "--plan", *plan)
    assert run.code == code
    assert [run.json[key] for key in ("feasible", "best_reply", "optimal")] == answers
    assert reason in run.json["message"]


@pytest.mark.parametrize("plan", ["5", "3=1", "1=x", "1=1,1=2", "1=2.5", "missing.csv"])
def test_check_refuses_malformed_plans(bimaint_command, plan):
    run = bimaint_command("check", PAPER, "--plan", plan)
    assert run.code == 2 and "plan" in run.err.replace("missing.csv", "plan")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json"])
@pytest.mark.parametrize(
    "problem",
    [
        (sample("components.dat"), "--model", "contract"),
        (sample("allowance.dat"), "--model", "allowance", "--pessimistic"),
    ],
)
def test_a_saved_plan_checks_out(bimaint_command, tmp_path, problem, suffix):
    saved = tmp_path / f"plan.{suffix}"
    if suffix == "json":
        saved.write_text(bimaint_command("solve", *problem, "--json").out)
    else:
        bimaint_command("solve", *problem, "--output", saved)
    run = bimaint_command("check", *problem, "--plan", saved, "--json")
    assert (run.code, run.json["optimal"], run.json["status"]) == (0, True, "optimal")


def test_check_under_the_pessimistic_rule(bimaint_command, tmp_path):
    (file := tmp_path / "tie.dat").write_text(
        "param T0 := 1; param C0 := 1;"
        "param: SUBSYSTEMS: n r a c t fee := weak 2 0.5 1 1 1 3  strong 2 0.9 1 1 1 3;"
    )
    check = "check", file, "--model", "contract", "--json", "--plan"
    assert bimaint_command(*check, "weak=1").json["optimal"]
    assert not bimaint_command(*check, "weak=1", "--pessimistic").json["optimal"]
    assert bimaint_command(*check, "strong=1", "--pessimistic").json["optimal"]


def test_frontier(bimaint_command):
    answer = bimaint_command("frontier", PAPER, "--json").json
    assert answer["complete"]
    assert [point["plan"]["2"] for point in answer["points"]] == [1, 2, 3, 4, 6, 7]


def test_progress_shows_on_a_terminal_and_stays_out_of_the_json(bimaint_command, monkeypatch):
    monkeypatch.setattr("bimaint.solvers.base.run._QUIET_SECONDS", 0)
    command = "solve", sample("contract.dat"), "--model", "contract", "--json"
    assert bimaint_command(*command).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run = bimaint_command(*command)
    assert run.json["status"] == "optimal" and " s  " in run.err


@pytest.mark.parametrize("command", [["solve"], ["frontier"], ["check", "--plan", "5,1"]])
@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--gap", "2"], "the gap"),
        (["--threads", "0"], "threads"),
        (["--solver", "nameless"], "unknown solver"),
        (["--solver", "highs", "--option", "nameless=1"], "nameless"),
    ],
)
def test_solver_settings_reach_the_engine(bimaint_command, command, flags, complaint):
    run = bimaint_command(command[0], PAPER, *command[1:], *flags)
    assert run.code == 2 and complaint in run.err


def test_a_start_from_the_models_own_values(bimaint_command, tmp_path):
    arguments = "solve", sample("contract.dat"), "--model", "contract", "--time-limit", 0, "--json"
    assert bimaint_command(*arguments).json["status"] == "limit"
    started = bimaint_command(*arguments, "--warmstart", "--report", tmp_path / "plan.html").json
    assert (started["status"], started["levels"][0]["repairs"]) == ("feasible", 0)


def test_the_samples_are_copied_and_a_missing_one_points_there(
    bimaint_command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert "`bimaint samples` copies" in bimaint_command("solve", "data/paper_case1.dat").err
    assert "samples" not in bimaint_command("solve", "data/mine.dat").err
    assert bimaint_command("samples").code == 0
    assert bimaint_command("solve", "data/paper_case1.dat").code == 0
    (edited := tmp_path / "notebooks" / "1_paper.ipynb").write_text("mine")
    assert "Copied 0 of" in bimaint_command("samples").out and edited.read_text() == "mine"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_one_line(tmp_path):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "bimaint", "samples"]
        run = subprocess.run(command, cwd=tmp_path, stdout=full, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 2
    assert run.stderr == "bimaint: the output cannot be written: No space left on device\n"
