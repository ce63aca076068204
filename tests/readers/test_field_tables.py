"""Tables as plants keep them: look-alike columns, units, summary rows and further sheets."""

import datetime
import json
import re
import shlex

import pytest
from reader_samples import book_of, faults_of, saved

from bimaint.cli import main
from bimaint.readers import read_plant
from bimaint.readers.repairs import read_plan

HEADER = "subsystem,n,r,a,c,t"
ROWS = ["Pumps,4,0.9,2,12,3", "Fans,5,0.85,3,4,1.5", "Valves,6,0.8,3,1,2"]
PLANT = "\n".join([HEADER, *ROWS])
OPTIONS = {"time": 10, "cost": 99, "mission": 4000}
PARTS = "subsystem,component,working,{},family,{},{}\nP,A,yes,{},weibull,{},2.5\nP,B,no,1,{},{},{}"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if isinstance(content, str):
            return read_plant(saved(tmp_path, "a.csv", content), **OPTIONS | options)
        sheets = {name: [r.split(",") for r in text.splitlines()] for name, text in content.items()}
        return read_plant(book_of(tmp_path, **sheets), **OPTIONS | options)

    return read


def beside(title, values=(3, 2, 1)):
    return "\n".join(f"{row},{x}" for row, x in zip([HEADER, *ROWS], [title, *values], strict=True))


def of_each(plant, field):
    return [getattr(subsystem, field) for subsystem in plant.subsystems]


def assumed(plant):
    return "\n".join(plant.provenance.assumptions)


@pytest.mark.parametrize(
    "text",
    [beside("Required"), beside("Min. working"), beside("Voting", ["3oo4", "2 of 5", "1/6"])],
)
def test_the_trades_words_for_k(read, text):
    assert of_each(read(text), "k") == [3, 2, 1]


@pytest.mark.parametrize("title", ["Duty", "Mindestanzahl", "Number of pumps needed", "At least"])
def test_a_column_like_k_is_asked_about_and_both_answers_work(read, title):
    (fault,) = faults_of(read, beside(title))
    if_so, if_not = re.search("--column (.*); if not, give --ignore-column (.*)", fault).groups()
    assert (shlex.split(if_so), shlex.split(if_not)) == ([f"k={title}"], [title])
    assert of_each(read(beside(title), columns={"k": title}), "k") == [3, 2, 1]
    plant = read(beside(title), ignore_columns=title)
    assert of_each(plant, "k") == [1, 1, 1]
    assert f"columns not read: '{title}'" in assumed(plant) and "no k is given" in assumed(plant)


@pytest.mark.parametrize(
    "text",
    [
        beside("Priority"),
        beside("Spares"),
        beside("Fitters required"),
        beside("Floor area"),
        beside("Floor", [0, 1, 1]),
        beside("Floor", ["Ground", "1st", "Roof"]),
        beside("Phases", [3, 1, 3]),
        beside("Size", ["1/2", "3/4", "1/4"]),
        beside("Units", ["pcs"] * 3),
        beside("Foo", [1, 2, 3]),
        beside("Foo", [3, 2, 7]),
        beside("Up", [2, 2, 3]),
        beside("Required", ["yes", "no", "yes"]),
        beside("Installed", ["2020-01-01"] * 3),
        beside("Unreliability", [0.1, 0.15, 0.2]),
        beside("Feed", ["oil", "gas", "oil"]),
        beside("Feed", [30, 70, 20]),
        beside("Header", ["North", "South", "North"]),
        beside("Leader", ["Ann", "B. Ott", "Noah"]),
        beside("Standby", ["no", "no", "0"]),
    ],
)
def test_a_harmless_column_is_only_noted(read, text):
    assert (plant := read(text)) == read(PLANT)
    assert "columns not read" in assumed(plant)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (beside("Standby"), {}, "add a column k with the number of components that must work"),
        (beside("Layout", ["N+1", "2x100%", "N+2"]), {}, "may hold the redundancy"),
        (beside("Voting", ["3oo4", "2oo3", "1oo6"]), {}, "out of 3, but there are 5"),
        (beside("Reliability target", ["95%", "", ""]), {}, "--column 'floor=Reliability target'"),
        (beside("Duty"), {"columns": {"k": "Dutty"}}, "no table has the column 'Dutty'; did you"),
        (beside("Duty"), {"columns": {"kk": "Duty"}}, "there is no field 'kk'"),
        (beside("Tag"), {"columns": {"working": "Tag"}}, "no use for working"),
        (PLANT.replace("1.5", "90 min"), {}, "'90 min' stands among numbers with no unit"),
        (PLANT.replace("1.5", "1:30"), {}, "'1:30' stands among numbers with no unit"),
        (PLANT.replace("1.5", "1:30").replace(",t", ",t (min)"), {}, "may be hours or minutes"),
        (PLANT.replace("12", "$12").replace(",1,", ",€1,"), {}, "cannot be converted to USD"),
        (
            PARTS.format("age", "scale", "shape", 3, 9, "weibull", 9, ""),
            {},
            "'B': shape is missing",
        ),
        (PARTS.format("age", "scale", "Form", 3, 9, "weibull", 9, 2), {}, "--column shape=Form"),
        (PARTS.format("age", "scale", "beta", 3, 9, "gamma", 9, 2), {}, "for the family gamma"),
        (PARTS.format("age (y)", "scale", "shape", 3, 2e4, "gamma", 2e4, 2), {}, "different units"),
        (PARTS.format("age (h)", "scale (y)", "shape", 9e3, 3, "gamma", 3, 2), {}, "be in years"),
        ("<html><body><table><tr><td>subsystem", {}, "is HTML"),
    ],
)
def test_what_would_be_misread_is_a_fault(read, text, options, words):
    (fault,) = faults_of(read, text, **options)
    assert words in fault


@pytest.mark.parametrize(
    ("title", "times", "unit", "expected"),
    [
        ("t (h)", ["90 min", "2", "1 h 15 min"], "h", [1.5, 2, 1.25]),
        ("t", ["90 min", "3 h", "1d"], "h", [1.5, 3, 24]),
        ("t", ["3:00", "1:30", "0:00:36"], "h", [3, 1.5, 0.01]),
        ("repair time [min]", ["90", "2 h", "1h30"], "min", [90, 120, 90]),
    ],
)
def test_times_are_converted_where_both_units_are_stated(read, title, times, unit, expected):
    rows = (f"{row.rpartition(',')[0]},{time}" for row, time in zip(ROWS, times, strict=True))
    plant = read("\n".join([HEADER[:-1] + title, *rows]))
    assert (of_each(plant, "t"), plant.provenance.units) == (expected, {"time": unit})
    assert f"taken in {unit}" in assumed(plant)


def test_a_workbooks_times_of_day_are_durations(tmp_path):
    times = [datetime.time(1, 30), datetime.timedelta(hours=26)]
    rows = [HEADER.split(","), *([f"S{time}", 4, 0.9, 2, 1, time] for time in times)]
    assert of_each(read_plant(book_of(tmp_path, Plant=rows), **OPTIONS), "t") == [1.5, 26]


def test_ages_take_the_unit_of_the_scale(read):
    plant = read(PARTS.format("Age (years)", "Eta (h)", "Beta", 3, 2e4, "weibull", 2e4, 2))
    found = [(part.age, part.scale, part.shape) for part in plant.subsystems[0].components]
    assert found == [(26280, 2e4, 2.5), (8760, 2e4, 2)]
    assert "'Age (years)' is converted from years to h, like 'Eta (h)'" in assumed(plant)


@pytest.mark.parametrize(
    ("at", "row"),
    [
        (2, "Subtotal,9,0.875,5,16,4.5"),
        (2, "Area 1 total,9,0.875,5,16,4.5"),
        (2, ",9,,5,16,4.5"),
        (3, "Average,5,0.85,2.67,5.67,2.17"),
        (3, "All,15,0.85,8,17,6.5"),
        (0, "Total,15,0.85,8,17,6.5"),
    ],
)
def test_a_summary_row_is_no_subsystem(read, at, row):
    plant = read("\n".join([HEADER, *ROWS[:at], row, *ROWS[at:]]))
    assert plant == read(PLANT)
    assert f"row {at + 2}: skipped as a total or an average" in assumed(plant)


@pytest.mark.parametrize("row", ["Total flow meter,2,0.9,1,3,1", "Line A,15,0.85,8,17,6.5"])
def test_a_row_that_only_may_be_a_total_is_read_and_named(read, row):
    plant = read(f"{PLANT}\n{row}")
    assert len(plant.subsystems) == 4 and "may be a total" in assumed(plant)


@pytest.mark.parametrize(
    "header",
    [
        "Shutdown\nSubsystem,Components,,,Repair,\n,Installed,Reliability,Failed,Cost,Time",
        "Equipment,Number of,Unit,Number,Repair,Repair\n,components,reliability,failed,cost,time",
    ],
)
def test_a_header_on_two_rows(read, header):
    assert read("\n".join([header, *ROWS])) == read(PLANT)


@pytest.mark.parametrize(
    "other",
    [
        "Name,Team,Phone\nAnn,Mech,123",
        "Part,Required,Cost\nseal,3,4\nbolt,4,4",
        "Subsystem,Date,Cost\nPumps,2020-01-01,3\nPumps,2020-01-02,4",
        "Subsystem,Time,Failed\nPumps,410,1",
        "Shutdown plan\nTime,10",
        "Equipment,Part no,In stock,Reorder level\nPumps,A,2,1\nFans,B,1,1\nValves,C,4,2",
    ],
)
def test_a_sheet_that_adds_nothing_is_noted(read, other):
    plant = read({"Other": other, "Plant": PLANT})
    assert plant == read(PLANT) and "sheet 'Other': is not read" in assumed(plant)


def test_k_on_another_sheet_is_read_or_asked_about(read):
    votes = "\nPumps,3\nFans,2\nValves,1"
    for header in ("Subsystem,Required", "Machine,Min working"):
        assert of_each(read({"Plant": PLANT, "K": header + votes}), "k") == [3, 2, 1]
    book = {"Plant": PLANT, "K": "Machine,Duty" + votes}
    assert "sheet 'K': row 1, column B ('Duty'): this column may hold k" in faults_of(read, book)[0]
    assert of_each(read(book, columns={"k": "Duty"}), "k") == [3, 2, 1]
    assert read(book, ignore_columns="Duty") == read(PLANT)
    book = {"Plant": PLANT, "K": "Subsystem,Pumps,Fans\nk,3,2"}
    assert "sheet 'K': is not read, but says 'k'" in faults_of(read, book)[0]
    assert read(book, sheet="Plant") == read(PLANT)


def test_the_flags_reach_the_plant_and_the_log_and_the_result_states_the_rest(tmp_path, capsys):
    lives = "".join(f"{age},{age % 3},{age % 2}\n" for age in (310, 761, 983, 1151, 1420, 1733))
    log = saved(tmp_path, "log.csv", "Laufzeit,Stufe,Ausfall\n" + lives)
    command = ["solve", saved(tmp_path, "a.csv", beside("Duty")), "--log", log, "--model", "single"]
    command += ["--time", 10, "--cost", 99, "--mission", 100, "--family", "exponential", "--json"]
    command += ["--column", "k=Duty", "--column", "time=Laufzeit", "--column", "failed=Ausfall"]
    assert main([*map(str, command), "--ignore-column", "Stufe"]) == 0
    out = json.loads(capsys.readouterr().out)
    assert out["estimates"]["subsystems"][0]["failures"] == 4
    assert any("columns not read: 'Stufe'" in sentence for sentence in out["assumptions"])
    assert not any("no k is given" in sentence for sentence in out["assumptions"])


@pytest.mark.parametrize("name", ["Max", "Min", "Count", "Overall", "Mean", "Plant", "Sum"])
def test_a_subsystem_may_be_named_like_a_summary(read, name):
    assert of_each(read(PLANT.replace("Fans", name)), "name") == ["Pumps", name, "Valves"]


@pytest.mark.parametrize(
    "row", ["Max,6,0.9,3,12,3", "Mean,5,0.85,2.67,5.67,2.17", "Average,5,0.85,3,6,2", "Count,3,,,,"]
)
def test_such_a_row_is_skipped_if_its_numbers_bear_it_out(read, row):
    assert of_each(read(f"{PLANT}\n{row}"), "name") == ["Pumps", "Fans", "Valves"]


def test_the_total_of_one_row_and_one_with_weighted_costs(read):
    rows = [HEADER, ROWS[0], "Pumps total,4,0.9,2,12,3", *ROWS[1:], "Total B,11,0.7,6,15,10.5"]
    assert of_each(read("\n".join(rows)), "name") == ["Pumps", "Fans", "Valves"]


def test_a_saved_plan_keeps_every_subsystem_and_loses_an_added_total(tmp_path, read):
    plan = saved(tmp_path, "plan.csv", "subsystem,repairs\na,2\nAverage,2\nSum,4\nb,1\nTotal,9")
    assert read_plan([str(plan)], read(PLANT))[0] == {"a": 2, "Average": 2, "Sum": 4, "b": 1}


def test_a_column_of_units_is_questioned_if_they_differ(read):
    assert "unit of another" in faults_of(read, beside("Currency", ["EUR", "USD", "EUR"]))[0]
    assert of_each(read(beside("Currency", ["EUR"] * 3)), "c") == [12, 4, 1]


def test_kilowatts_are_not_k(read):
    assert of_each(read(beside("Power kW")), "k") == [1, 1, 1]


def test_a_count_of_working_components_is_not_offered_as_k(read):
    (fault,) = faults_of(read, PLANT.replace(",a,", ",Working,"))
    assert "a (failed) is missing" in fault


def test_a_third_weibull_parameter_is_not_dropped(read):
    text = "subsystem,component,working,age,family,Eta,Beta,Gamma\nP,A,yes,9,Weibull 2P,9000,2,{}"
    assert "location parameter" in faults_of(read, text.format(300))[0]
    assert read(text.format(0)).subsystems[0].components[0].family == "weibull"


def test_a_dat_file_may_leave_a_shape_to_the_default(tmp_path):
    text = """param: COMPONENTS: working age family scale shape :=
        P A 1 5 weibull 20 2.5  P B 1 5 weibull 20 . ; set SUBSYSTEMS := P;"""
    plant = read_plant(saved(tmp_path, "a.dat", text), **OPTIONS)
    assert [part.shape for part in plant.subsystems[0].components] == [2.5, 1]
    assert "no shape is given for 'P/B'" in assumed(plant)
