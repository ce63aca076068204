import csv
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import plant_enumeration as by_hand
import pyomo.environ as pyo
import pytest

from bimaint import InputError, __version__, read_plant, sweep
from bimaint.data import sample
from bimaint.model_file import load_model

PAPER = sample("paper_case1.dat")
GRID = {"time": [10, 30], "leader": ["1", "2"]}
PLANS = [{"1": 3, "2": 0}, {"1": 0, "2": 2}, {"1": 5, "2": 1}, {"1": 0, "2": 7}]


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def saved(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_grid_matches_enumeration():
    plant = read_plant(PAPER)
    frame = sweep(plant, {"C0": np.array([20, 45]), "r[2]": [0.5, 0.99]}, model="single", jobs=1)
    assert frame[["C0", "r[2]"]].values.tolist() == [[20, 0.5], [20, 0.99], [45, 0.5], [45, 0.99]]
    for row in frame.to_dict("records"):
        subsystems = plant.subsystems[0], replace(plant.subsystems[1], r=row["r[2]"])
        best = by_hand.optimum(replace(plant, cost=row["C0"], subsystems=subsystems), "single")
        assert row["system_failure_probability"] == pytest.approx(float(1 - best), rel=1e-9)


def test_local_processes_from_a_script_without_a_main_guard(tmp_path):
    code = f"from bimaint import sweep\nprint(sweep({str(PAPER)!r}, {GRID})['plan'].tolist())"
    (script := tmp_path / "study.py").write_text(code)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (run.stdout.strip(), run.stderr) == (str(PLANS), "")


class Fatal(float):
    """Ends the process that receives it, as running out of memory would."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_dying_worker_loses_only_its_own_point():
    frame = sweep(PAPER, {"time": [10, Fatal(20), 30]}, jobs=2)
    assert frame["status"].tolist() == ["optimal", "error", "optimal"]
    assert "worker process died" in frame["message"][1]


def test_a_folder_with_a_bad_file_and_a_bad_point(tmp_path):
    shutil.copy(PAPER, tmp_path / "=good.dat")
    (tmp_path / "bad.dat").write_text("param T0 := ;")
    output = tmp_path / "out.csv"
    for _ in range(2):  # the output is not taken for a plant the second time
        frame = sweep(tmp_path, {"cost": [-1, 50]}, output=output, jobs=1)
        assert frame["status"].tolist() == ["error", "optimal", "error", "error"]
    assert "bad.dat" in frame["message"][3]
    assert saved(output)[0]["source"] == "'=good.dat"


def test_resuming_solves_only_what_is_missing(tmp_path):
    output = tmp_path / "out.csv"
    whole = sweep(PAPER, GRID, output=output, jobs=1)
    output.write_bytes(output.read_bytes()[:-30])
    with Counting(1) as executor:
        again = sweep(PAPER, GRID, output=output, executor=executor)
        assert executor.submitted == 1
        sweep(PAPER, GRID | {"time": [10.0, 20, 30]}, output=output, executor=executor)
        assert executor.submitted == 3
    assert again.drop(columns="seconds").equals(whole.drop(columns="seconds"))
    assert [row["time"] for row in saved(output)] == ["10.0", "10.0", "20", "20", "30", "30"]


def test_a_point_cut_short_is_solved_again(tmp_path):
    output = tmp_path / "out.csv"
    assert sweep(PAPER, output=output, jobs=1, time_limit=0)["status"][0] == "limit"
    assert sweep(PAPER, output=output, jobs=1)["status"][0] == "optimal"


def test_other_results_are_neither_mixed_in_nor_overwritten(tmp_path):
    (notes := tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    sweep(PAPER, GRID, output=(output := tmp_path / "out.csv"), jobs=1)
    before = output.read_bytes()
    with pytest.raises(InputError, match="is not the output of this sweep"):
        sweep(PAPER, GRID, output=notes)
    with pytest.raises(InputError, match="row 2 is for other data"):
        sweep(PAPER, GRID, output=output, read_options={"cost": 60})
    assert (output.read_bytes(), notes.read_text()) == (before, "a,b\n1,2\n")


def test_command_line(bimaint_command):
    table = sample("paper.csv"), "--cost", 50, "--leader", 1, "--jobs", 1, "--json"
    run = bimaint_command("sweep", *table, "--vary", "time=30", "--vary", "t[2]=0.1:0.3:0.1")
    assert run.code == 0
    assert [point["t[2]"] for point in run.json["points"]] == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("vary", "complaint"),
    [
        (["tmie=1,2"], "did you mean time?"),
        (["r[3]=0.5"], "cannot vary 'r[3]'"),
        (["time=1:1e12"], "1,000,000 values"),
        (["time=5:1"], "from 1 to"),
        (["time=1:5:0"], "FIRST:LAST:STEP"),
        (["time=1:9999", "cost=1:9999"], "the limit is 1,000,000"),
        (["time=1", "T0=2"], "two names"),
    ],
)
def test_bad_grids(bimaint_command, vary, complaint):
    run = bimaint_command("sweep", PAPER, *(f"--vary={text}" for text in vary))
    assert run.code == 2 and complaint in run.err


PERMITS = """
import pyomo.environ as pyo
from bimaint.models import parts
from permit_rules import EXTRA

model = m = parts.plant_model("permits")
m.permits = pyo.Param(mutable=True)
m.weight = pyo.Param(m.SUBSYSTEMS, default=1, mutable=True)
m.issued = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 99))
m.goal = pyo.Objective(rule=lambda m: m.R_system, sense=pyo.maximize)
m.needed = pyo.Constraint(rule=lambda m: m.issued == pyo.sum_product(m.weight, m.d))
m.few = pyo.Constraint(rule=lambda m: m.issued <= m.permits + EXTRA)
"""
OWN_GRID = {"permits": [2, 5], "weight[2]": [1, 3]}


@pytest.fixture
def permits(tmp_path):
    (tmp_path / "permit_rules.py").write_text("EXTRA = 0")
    (tmp_path / "permits.py").write_text(PERMITS)
    return tmp_path / "permits.py"


def best_with_permits(most, weight):
    plans = [(x, y) for x in range(6) for y in range(8) if x + weight * y <= most]
    x, y = max(plans, key=lambda p: (1 - 0.1 ** (2 + p[0])) * (1 - 0.15 ** (3 + p[1])))
    return {"1": x, "2": y}, {"issued": x + weight * y}


def agrees_with_enumeration(frame):
    expected = [best_with_permits(*point) for point in product(*OWN_GRID.values())]
    return list(zip(frame["plan"], frame["values"], strict=True)) == expected


def test_a_model_files_own_params_on_local_workers(permits):
    frame = sweep(PAPER, OWN_GRID, model=permits, jobs=2)
    assert agrees_with_enumeration(frame)
    assert frame["time_used"].isna().all() and "time budget is left out" in frame.attrs["notes"][0]


def test_dask_workers_need_no_copy_of_the_model_file(permits):
    distributed = pytest.importorskip("distributed")
    model = load_model(permits)
    for file in permits.parent.glob("*.py"):
        file.unlink()
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        frame = sweep(PAPER, OWN_GRID, model=model, dask=cluster.scheduler_address)
    assert agrees_with_enumeration(frame)


@pytest.mark.parametrize("edited", ["permits.py", "permit_rules.py"])
def test_an_edited_model_file_is_noticed(permits, edited):
    output = permits.with_name("out.csv")
    sweep(PAPER, OWN_GRID, model=permits, output=output, jobs=1)
    before = output.read_bytes()
    with Counting(1) as executor:
        again = sweep(PAPER, OWN_GRID, model=permits, output=output, executor=executor)
    assert agrees_with_enumeration(again) and executor.submitted == 0
    file = permits.with_name(edited)
    file.write_text(file.read_text().replace("EXTRA)", "1)").replace("= 0", "= 1"))
    with pytest.raises(InputError, match="before its file was edited"):
        sweep(PAPER, OWN_GRID, model=permits, output=output, jobs=1)
    assert output.read_bytes() == before


def test_an_edit_to_a_shipped_model_is_noticed_but_not_a_new_release(tmp_path):
    sweep(PAPER, output=(output := tmp_path / "out.csv"), jobs=1)
    text, digest = output.read_text(), saved(output)[0]["model_digest"]
    output.write_text(text.replace(digest, f"{__version__}/0123456789ab"))
    with pytest.raises(InputError, match="before its file was edited"):
        sweep(PAPER, output=output, jobs=1)
    output.write_text(text.replace(digest, "0.0.1/0123456789ab"))
    with Counting(1) as executor:
        sweep(PAPER, output=output, executor=executor)
    assert executor.submitted == 0


def test_a_param_of_the_plant_by_its_pyomo_name():
    name = "action_cost[pumps,P2,overhaul]"
    frame = sweep(sample("components.dat"), {name: [8, 999]}, model="contract", jobs=1)
    assert [work["pumps"].get("P2") == "overhaul" for work in frame["actions"]] == [True, False]


def test_a_models_own_param_goes_before_our_name_for_a_budget():
    model = load_model("single").model.clone()
    model.cost = pyo.Param(initialize=9, mutable=True)
    model.few = pyo.Constraint(rule=lambda m: sum(m.d.values()) <= m.cost)
    assert list(sweep(PAPER, {"cost": [1, 2]}, model=model, jobs=1)["repairs"]) == [1, 2]


def test_what_reading_assumed_is_in_the_result_of_any_model(tmp_path):
    model = pyo.AbstractModel()
    model.ITEMS = pyo.Set(dimen=1)
    model.worth, model.most = pyo.Param(model.ITEMS), pyo.Param()
    model.take = pyo.Var(model.ITEMS, bounds=lambda m, _: (0, m.most))
    model.goal = pyo.Objective(rule=lambda m: -pyo.sum_product(m.worth, m.take))
    (table := tmp_path / "items.csv").write_text("ITEMS,worth,tag\na,2,x\nb,3,y\n")
    frame = sweep(table, {"most": [2]}, model=model, jobs=1)
    assert frame["objective"][0] == -10 and "tag" in frame.attrs["assumptions"][0]


def test_structures_from_the_command_line(bimaint_command):
    flags = "--model", "single", "--time", 0, "--jobs", 1, "--json"
    run = bimaint_command("sweep", PAPER, *flags, "--vary", "structure=series(1,2),parallel(1,2)")
    assert [point["system_failure_probability"] for point in run.json["points"]] == pytest.approx(
        [1 - 0.99 * (1 - 0.15**3), 0.01 * 0.15**3]
    )


@pytest.mark.parametrize("kind", ["AbstractModel", "ConcreteModel"])
def test_a_model_without_maintenance(kind, tmp_path, bimaint_command):
    (file := tmp_path / "stock.py").write_text(
        f"import pyomo.environ as pyo\nmodel = pyo.{kind}()\n"
        "model.room = pyo.Param(initialize=1, mutable=True)\n"
        "model.crates = pyo.Var(domain=pyo.NonNegativeIntegers)\n"
        "model.fit = pyo.Constraint(rule=lambda m: 3 * m.crates <= m.room)\n"
        "model.goal = pyo.Objective(rule=lambda m: 5 * m.crates, sense=pyo.maximize)\n"
    )
    run = bimaint_command("sweep", file, "--vary", "room=7,12", "--jobs", 1)
    assert (
        " ".join(run.out.split()) == "room status objective crates 7 optimal 10 2 12 optimal 20 4"
    )
    run = bimaint_command("sweep", file, "--vary", "rom=7")
    assert run.code == 2 and "room" in run.err


def test_what_reading_assumed_is_in_the_result(tmp_path, bimaint_command):
    (table := tmp_path / "plant.csv").write_text("subsystem,n,r,a,c,t,painter\nfans,3,.9,1,1,1,Al")
    flags = "--model", "single", "--vary", "time=1", "--cost", 1, "--jobs", 1
    assert "painter" in bimaint_command("sweep", table, *flags).out
    assert "painter" in str(bimaint_command("sweep", table, *flags, "--json").json["assumptions"])


def test_the_files_after_a_model_file_are_read_together(permits, bimaint_command):
    (more := permits.with_name("more.dat")).write_text("param permits := 5;")
    run = bimaint_command("sweep", permits, PAPER, more, "--jobs", 1, "--json")
    assert [point["plan"] for point in run.json["points"]] == [best_with_permits(5, 1)[0]]


def test_a_data_file_takes_the_place_of_the_models_own_portal(tmp_path):
    (tmp_path / "abstract.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.AbstractModel()\n"
        "model.least, model.cost = pyo.Param(), pyo.Param(default=1)\n"
        "model.x = pyo.Var(bounds=lambda m: (m.least, 9))\n"
        "model.goal = pyo.Objective(rule=lambda m: m.cost * m.x)\n"
        "def pyomo_create_dataportal(options, model):\n"
        "    return pyo.DataPortal(model=model, data_dict={None: {'least': {None: 1}}})\n"
    )
    (tmp_path / "three.dat").write_text("param least := 3;")
    found = sweep(tmp_path / "three.dat", {"cost": [1, 2]}, model=tmp_path / "abstract.py", jobs=1)
    assert list(found["objective"]) == [3, 6]
