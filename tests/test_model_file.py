"""Loading a model file: its errors, its digest, and its journey to a worker."""

import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from bimaint import InputError, ModelError, build_model, plan_repairs, read_plant
from bimaint.data import sample
from bimaint.model_file import load_model, shipped_models
from bimaint.models import MODELS, single

PAPER = read_plant(sample("paper_case1.dat"))
START = """import pyomo.environ as pyo
from bimaint.models import parts
model = parts.plant_model("mine")
model.goal = pyo.Objective(rule=lambda m: m.R_system, sense=pyo.maximize)
"""
WITH_HELPER = START + (
    "import limits\nmodel.few = pyo.Constraint(rule=lambda m: sum(m.d.values()) <= limits.MOST)"
)


def test_shipped_models_are_found_by_their_text():
    assert set(MODELS) <= shipped_models().keys()
    assert not {"parts", "printed", "loading"} & shipped_models().keys()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("model.broken = (", "SyntaxError"),
        ("import nowhere", "ModuleNotFoundError: No module named 'nowhere'"),
        ("raise SystemExit(3)", "SystemExit"),
        ("model.c2 = pyo.Constraint(rule=lambda m: m.dd[1] <= 2)", "no attribute 'dd'"),
        ("model.c2 = pyo.Constraint(rule=lambda m: parts.spent(m, 'time', [7]) <= 2)", "'7'"),
    ],
)
def test_an_error_has_its_file_and_line_and_is_said_once(tmp_path, caplog, line, cause):
    (file := tmp_path / "mine.py").write_text(START + line)
    with pytest.raises(ModelError) as error:
        build_model(PAPER, file)
    assert str(error.value).startswith(f"{file}: line 5: ") and cause in str(error.value)
    assert not caplog.records


def test_a_file_without_a_model(tmp_path):
    (file := tmp_path / "empty.py").write_text("model = 3")
    with pytest.raises(ModelError, match="must define `model`"):
        load_model(file)


def test_a_files_own_checks(tmp_path):
    check = "def check_data(m):\n    if m.T0.value < 40:\n        yield 'the stop is too short'"
    (file := tmp_path / "mine.py").write_text(START + check)
    with pytest.raises(InputError, match="the stop is too short"):
        build_model(PAPER, file)


@pytest.fixture(params=["limits.py", "limits/site/__init__.py"])
def helper(request, tmp_path):
    """The file that sets MOST: a module next to the model's, or one deep in a package."""
    (file := tmp_path / "here" / request.param).parent.mkdir(parents=True)
    (tmp_path / "here/mine.py").write_text(WITH_HELPER)
    if file.parent.name == "site":
        (tmp_path / "here/limits/__init__.py").write_text("from .site import MOST")
    return file


def test_an_edit_to_a_helper_is_noticed(tmp_path, helper):
    file, digests = tmp_path / "here/mine.py", set()
    for most in (2, 3, 2):
        helper.write_text(f"MOST = {most}")
        digests.add(load_model(file).digest)
        assert sum(plan_repairs(PAPER, file).repairs.values()) == most
    assert len(digests) == 2
    assert not {"limits", "limits.site"} & sys.modules.keys() and str(file.parent) not in sys.path
    helper.write_text("\nMOST = 1 / 0")
    with pytest.raises(ModelError) as error:
        load_model(file)
    assert str(error.value).startswith(f"{helper}: line 2: ZeroDivisionError")


def test_a_worker_needs_no_copy_of_the_files(tmp_path, helper):
    helper.write_text("MOST = 4")
    loaded = load_model(tmp_path / "here/mine.py")
    sent = pickle.dumps(loaded)
    shutil.rmtree(tmp_path / "here")
    received = pickle.loads(sent)
    assert received.digest == loaded.digest
    assert sum(plan_repairs(PAPER, received).repairs.values()) == 4


def test_an_abstract_model_has_a_digest_and_travels():
    def limited(most):
        model = single.model.clone()
        model.few = pyo.Constraint(rule=lambda m: sum(m.d.values()) <= most)
        return load_model(model)

    assert limited(2).digest == limited(2).digest != limited(3).digest
    assert sum(plan_repairs(PAPER, pickle.loads(pickle.dumps(limited(2)))).repairs.values()) == 2


def test_the_import_paths_that_copied_files_use():
    from bimaint.models import build_model as same
    from bimaint.models.loading import check_suits, instantiate

    assert same is build_model
    assert instantiate(single.model, PAPER).C0.value == 50
    with pytest.raises(InputError, match="no fee is given for subsystem 2"):
        check_suits(PAPER, "contract", None)


def test_files_that_load_in_several_threads_leave_the_process_as_it_was(tmp_path):
    def bound(number):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "sizes.py").write_text(f"import time\ntime.sleep(0.01)\nMOST = {number}")
        (folder / "mine.py").write_text(
            "import pyomo.environ as pyo, sizes\n"
            "model = pyo.ConcreteModel()\nmodel.x = pyo.Var(bounds=(0, sizes.MOST))"
        )
        return load_model(folder / "mine.py").model.x.ub

    before = sys.stdout, list(sys.path)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(bound, range(9))) == list(range(9))
    assert (sys.stdout, sys.path) == before
