"""Renamed and edited copies of the shipped models, through every command, against enumeration."""

import csv
import math
import random
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from pathlib import Path

import pytest

from bimaint import plan_repairs, sweep
from bimaint.data import sample
from bimaint.model_file import shipped_models
from bimaint.models import MODELS

NAMES = "own", "one", "two"
SETUP = """
model.setup = pyo.Param(mutable=True)
model.opened = pyo.Var(domain=pyo.Binary)
model.access = pyo.Constraint(rule=lambda m: m.d["own"] <= 3 * m.opened)
"""


@dataclass
class Case:
    """The leader pays `setup` before it may repair, and the followers' block is called `staff`."""

    shipped: str
    rows: dict
    time: int
    cost: int
    setup: int

    def spent(self, point, names=NAMES):
        opened, repairs = point
        time, cost = (sum(self.rows[i][f] * repairs[NAMES.index(i)] for i in names) for f in "tc")
        return time, cost + self.setup * opened * ("own" in names)

    def reliability(self, point, names=NAMES):
        failures = (1 - Fraction(str(self.rows[i]["r"])) for i in names)
        return math.prod(
            1 - q ** (1 + point[1][NAMES.index(i)]) for q, i in zip(failures, names, strict=True)
        )

    def goal(self, point):
        return self.reliability(point, NAMES[:1] if self.shipped == "priority" else NAMES)

    def wish(self, point):
        if self.shipped == "priority":
            return self.reliability(point, NAMES[1:])
        return sum(self.rows[i]["fee"] * point[1][NAMES.index(i)] for i in NAMES[1:])

    def feasible(self):
        points = product((0, 1), product(range(4), repeat=3))
        return [
            p
            for p in points
            if p[1][0] <= 3 * p[0]
            and self.spent(p)[0] <= self.time
            and self.spent(p)[1] <= self.cost
        ]

    def best_replies(self, point):
        rivals = [p for p in self.feasible() if (p[0], p[1][0]) == (point[0], point[1][0])]
        if self.shipped == "allowance":
            share = self.spent(point, NAMES[1:])
            rivals = [p for p in rivals if all(map(int.__le__, self.spent(p, NAMES[1:]), share))]
        most = max(map(self.wish, rivals))
        return [point] if self.shipped == "single" else [p for p in rivals if self.wish(p) == most]

    def allowed(self, pessimistic=False):
        return [
            p
            for p in self.feasible()
            if p in (replies := self.best_replies(p))
            and not (pessimistic and self.goal(p) > min(map(self.goal, replies)))
        ]

    def optimum(self, pessimistic=False):
        return max(map(self.goal, self.allowed(pessimistic)))


@pytest.fixture(params=MODELS)
def case(request, tmp_path, monkeypatch, bimaint_command):
    monkeypatch.chdir(tmp_path)
    assert bimaint_command("new", "mine.py", "--from", request.param).code == 0
    text = Path("mine.py").read_text()
    start = 'model = parts.plant_model("mine")\n'
    text = text.replace(start, start + SETUP).replace("model.follower =", "model.staff =")
    limit = "parts.available(m, b)"
    Path("mine.py").write_text(
        text.replace(limit, f'{limit} - m.setup * m.opened * int(b == "cost")')
    )

    draw = random.Random(request.param)
    rows = {
        name: {"r": r, "c": draw.randint(2, 4), "t": draw.randint(1, 3), "fee": 2}
        for name, r in zip(NAMES, (0.8, 0.6, 0.9), strict=True)
    }
    lines = [f"{name} 4 3 {' '.join(map(str, row.values()))}" for name, row in rows.items()]
    Path("plant.dat").write_text(
        "param T0 := 12; param C0 := 17; param setup := 3; set LEADER := own;\n"
        f"param: SUBSYSTEMS: n a r c t fee := {' '.join(lines)};"
    )
    return Case(request.param, rows, 12, 17, 3)


def point_of(answer):
    return answer["values"]["opened"], tuple(answer["plan"].values())


@pytest.mark.parametrize("flags", [[], ["--pessimistic"]])
def test_solve(case, bimaint_command, flags):
    answer = bimaint_command("solve", "mine.py", "plant.dat", "--json", *flags).json
    assert (answer["model"], answer["status"]) == ("mine", "optimal")
    assert answer["objective"] == pytest.approx(float(case.optimum(bool(flags))), rel=1e-12)
    point = point_of(answer)
    assert point in case.allowed(bool(flags))
    assert answer["system"]["reliability"] == pytest.approx(float(case.reliability(point)))
    assert tuple(budget["used"] for budget in answer["budgets"]) == case.spent(point)
    levels = {"single": ["planner"], "allowance": ["leader", "crew"]}
    assert [v["name"] for v in answer["levels"]] == levels.get(case.shipped, ["leader", "staff"])


def test_set_overrides_the_models_own_data(case, bimaint_command):
    before, case.setup = case.optimum(), 13
    run = bimaint_command("solve", "plant.dat", "--model", "mine.py", "--set", "setup=13", "--json")
    assert run.json["objective"] == pytest.approx(float(case.optimum()), rel=1e-12)
    assert case.optimum() != before


@pytest.mark.parametrize("flags", [[], ["--pessimistic"]])
def test_check(case, bimaint_command, flags):
    draw, best = random.Random(1), case.optimum(bool(flags))
    feasible, allowed, robust = case.feasible(), case.allowed(), case.allowed(bool(flags))
    tempting = max(allowed, key=case.goal)
    points = [tempting, max(robust, key=case.goal), *draw.sample(feasible, 2), (1, (3, 3, 3))]
    for opened, repairs in points:
        plan = ",".join(map(str, repairs)), f"opened={opened}"
        run = bimaint_command("check", "mine.py", "plant.dat", "--json", *flags, "--plan", *plan)
        point = opened, repairs
        expected = [point in feasible, point in allowed if point in feasible else None]
        expected.append(point in robust and case.goal(point) == best)
        assert [run.json[key] for key in ("feasible", "best_reply", "optimal")] == expected


def test_check_finds_the_variables_that_a_plan_leaves_out(case, bimaint_command):
    allowed = {repairs for _, repairs in case.allowed()}
    others = {repairs for _, repairs in case.feasible()} - allowed
    for repairs in [*sorted(allowed)[:2], *sorted(others)[:1], max(allowed)]:
        plan = ",".join(map(str, repairs))
        answer = bimaint_command("check", "mine.py", "plant.dat", "--json", "--plan", plan).json
        assert (answer["feasible"], answer["best_reply"]) == (True, repairs in allowed)
        assert point_of(answer) in (case.allowed() if repairs in allowed else case.feasible())


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json"])
def test_a_saved_plan_is_read_back_with_its_own_variables(case, bimaint_command, suffix):
    output = [] if suffix == "json" else ["--output", f"plan.{suffix}"]
    solved = bimaint_command("solve", "mine.py", "plant.dat", "--json", *output)
    if not output:
        Path("plan.json").write_text(solved.out)
    run = bimaint_command("check", "mine.py", "plant.dat", "--json", "--plan", f"plan.{suffix}")
    assert run.json["optimal"] and run.json["notes"] == []
    assert run.json["values"] == solved.json["values"]
    if suffix == "csv":
        row = next(csv.DictReader(Path("plan.csv").read_text().splitlines()))
        assert float(row["objective"]) == pytest.approx(solved.json["objective"])


@pytest.mark.parametrize("flags", [[], ["--pessimistic"]])
def test_frontier_and_one_planner(case, bimaint_command, flags):
    command = "frontier", "mine.py", "plant.dat", "--points", 50, "--json"
    answer, expected = bimaint_command(*command, *flags).json, []
    pairs = {(case.goal(p), case.wish(p)) for p in case.allowed(bool(flags))}
    for goal, wish in sorted(pairs, reverse=True):
        if not expected or (wish > expected[-1][1] and case.shipped != "single"):
            expected.append((goal, wish))
    assert answer["complete"]
    found = [point["leader_objective"] for point in answer["points"]]
    assert found == pytest.approx([float(goal) for goal, _ in expected], rel=1e-12)
    best = max(map(case.reliability, case.feasible()))
    assert answer["one_planner"]["system"]["reliability"] == pytest.approx(float(best), rel=1e-12)


def test_sweep(case, bimaint_command):
    flags = "--model", "mine.py", "--vary", "setup=0,13", "--jobs", 1, "--json"
    points = bimaint_command("sweep", "plant.dat", *flags).json["points"]
    for point, case.setup in zip(points, (0, 13), strict=True):
        assert point["objective"] == pytest.approx(float(case.optimum()), rel=1e-12)


def test_a_concrete_model_works_in_every_command(case, bimaint_command):
    Path("built.py").write_text("import mine\nmodel = mine.model.create_instance('plant.dat')")
    case.setup, flags = 13, ("--set", "setup=13", "--json")
    best = pytest.approx(float(case.optimum()), rel=1e-12)
    assert (
        bimaint_command("solve", "built.py", *flags, "--output", "p.csv").json["objective"] == best
    )
    assert bimaint_command("check", "built.py", *flags, "--plan", "p.csv").json["optimal"]
    first = bimaint_command("frontier", "built.py", *flags, "--points", 2).json["points"][0]
    swept = bimaint_command("sweep", "built.py", *flags, "--vary", "time=0,12", "--jobs", 1).json
    assert first["leader_objective"] == best and swept["points"][1]["objective"] == best
    assert swept["points"][0]["repairs"] == 0
    assert "use --set" in bimaint_command("solve", "built.py", "--time", 3).err


@pytest.mark.parametrize("name", shipped_models())
def test_new_copies_any_shipped_model_and_overwrites_nothing(name, tmp_path, bimaint_command):
    mine = tmp_path / "my model.py"
    assert bimaint_command("new", mine, "--from", name).code == 0
    assert 'plant_model("my model")' in (text := mine.read_text("utf-8"))
    again = bimaint_command("new", mine)
    assert again.code == 2 and "exists already" in again.err and mine.read_text("utf-8") == text


TOLL = """
import pyomo.environ as pyo
from bimaint import Follower
print("building")

def build(m):
    m.limit = pyo.Param(initialize=8, mutable=True)
    m.toll = pyo.Var(domain=pyo.Integers, bounds=(0, 20))
    def driver(f):
        m = f.model()
        f.trips = pyo.Var(domain=pyo.Binary)
        f.gain = pyo.Objective(expr=(m.limit - m.toll) * f.trips, sense=pyo.maximize)
    m.driver = Follower(rule=driver)
    m.income = pyo.Objective(rule=lambda m: m.toll * m.driver.trips, sense=pyo.maximize)
    return m
"""
CHEAPER = """
def pyomo_modify_instance(instance, model, options):
    instance.limit = instance.limit.value - 1
"""
PORTAL = """
def pyomo_create_dataportal(options, model):
    return pyo.DataPortal(model=model, filename="six.dat")
"""
PREPROCESS = """
def pyomo_preprocess(options=None):
    global LIMIT
    LIMIT = 3
def pyomo_create_model(model_options, options):
    m = build(pyo.ConcreteModel())
    m.limit = LIMIT
    return m
"""


def test_a_maintenance_file_may_modify_its_instance(tmp_path, caplog):
    hooks = """
def pyomo_modify_instance(instance=None, **_): instance.d["1"].setub(2)
def pyomo_postprocess(options=None, instance=None, results=None): raise SystemExit
"""
    (file := tmp_path / "mine.py").write_text(
        shipped_models()["priority"].read_text("utf-8") + hooks, "utf-8"
    )
    assert plan_repairs(sample("paper_case1.dat"), file).repairs["1"] == 2
    assert "does not run pyomo_postprocess" in caplog.text
    assert sweep(sample("paper_case1.dat"), model=file, jobs=1)["plan"][0]["1"] == 2


@pytest.mark.parametrize(
    ("ending", "arguments", "toll"),
    [
        ("model = build(pyo.ConcreteModel())", [], 8),
        ("model = build(pyo.ConcreteModel())", ["--set", "limit=5"], 5),
        ("model = build(pyo.AbstractModel())", ["six.dat"], 6),
        ("model = build(pyo.AbstractModel())" + PORTAL, ["six.dat", "--set", "limit=4"], 4),
        ("model = build(pyo.AbstractModel())", ["six.dat", "--set", "limit=4"], 4),
        ("def pyomo_create_model(a, b): return build(pyo.AbstractModel())", [], 8),
        ("def pyomo_create_model(**keywords): return build(pyo.ConcreteModel())", [], 8),
        (f"model = build(pyo.ConcreteModel()){CHEAPER}", [], 7),
        (f"model = build(pyo.AbstractModel()){CHEAPER}", ["six.dat"], 5),
        (f"model = build(pyo.AbstractModel()){CHEAPER}{PORTAL}", [], 5),
        (PREPROCESS, [], 3),
    ],
)
def test_a_model_without_maintenance(
    bimaint_command, tmp_path, monkeypatch, ending, arguments, toll
):
    monkeypatch.chdir(tmp_path)
    Path("toll.py").write_text(TOLL + ending)
    Path("six.dat").write_text("param limit := 6;")
    run = bimaint_command("solve", "toll.py", *arguments, "--json")
    assert (run.code, run.json["status"], run.json["objective"]) == (0, "optimal", toll)
    assert run.json["values"] == {"toll": toll, "driver.trips": 1}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["solve", "toll.py", "--target", "0.9"], "--target: toll.py is no maintenance model"),
        (["solve", "toll.py", "six.dat"], "takes no data file"),
        (["solve", "toll.py", "--model", "single"], "one model at a time"),
        (["solve", "absent.py"], "absent.py: cannot be read"),
        (["solve", "six.dat", "--model", "simple"], "unknown model 'simple'"),
        (["frontier", "toll.py", "six.dat"], "not a maintenance model"),
    ],
)
def test_requests_that_do_not_fit_the_model(
    bimaint_command, tmp_path, monkeypatch, arguments, complaint
):
    monkeypatch.chdir(tmp_path)
    Path("toll.py").write_text(TOLL + "model = build(pyo.ConcreteModel())")
    run = bimaint_command(*arguments)
    assert (run.code, run.out) == (2, "") and complaint in run.err
