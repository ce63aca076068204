"""Reading plants from CSV, workbooks and DataFrames, saved as people save them."""

import datetime
import io
import random
import re
import string
import zipfile
from dataclasses import replace

import pandas as pd
import pytest
from reader_samples import (
    BUDGETS,
    MIXED,
    MIXED_BUDGETS,
    PAPER,
    book_of,
    faults_of,
    saved,
    with_first,
)

from bimaint.data import sample
from bimaint.errors import InputError
from bimaint.readers import read_plant

CLEAN = "subsystem,n,r,a,c,t\n1,7,0.9,5,8,3\n2,10,0.85,7,7,4\n"
ROWS = [["subsystem", *"nract"], [1, 7, 0.9, 5, 8, 3], [2, 10, 0.85, 7, 7, 4]]
SUBSYSTEMS = "subsystem,n,r,a,c,t,k,floor,uses crane\nFans,3,0.9,2,4,1,2,,0.5\nPumps,,,,,,,25%,\n"
COMPONENTS = """subsystem,component,status,age,family,scale,shape
Pumps,left,working,15,Weibull,20,1.5
Pumps,right,failed,8,exponential,30,
"""
ACTIONS = """subsystem,component,action,time,cost,age factor,crane
Pumps,left,replace,5,12,,2
Pumps,left,overhaul,2,6,50%,
Pumps,right,minimal repair,1,3,,
"""
LONG = """\
subsystem,component,action,n,r,failed,k,floor,age,family,scale,shape,time,cost,age_factor,uses_crane
Fans,,,3,0.9,2,2,,,,,,1,4,,0.5
Pumps,left,replace,,,no,,0.25,15,weibull,20,1.5,5,12,,2
Pumps,left,overhaul,,,,,,15,,,,2,6,0.5,
Pumps,right,minimal repair,,,yes,,,8,exponential,30,,1,3,,
"""


def cells(text):
    return [[cell or None for cell in line.split(",")] for line in text.splitlines()]


@pytest.mark.parametrize("name", ["paper.csv", "paper_as_columns.csv"])
def test_samples_match_the_dat_file(name):
    assert read_plant(sample(name), **BUDGETS) == read_plant(sample("paper_case1.dat")) == PAPER


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("0.9", '"0,9"').replace("0.85", '"85 %"'),
        "Plant 4, winter stop\n,,,\n\n" + CLEAN.replace("\n", ",,\n\n"),
        CLEAN + "# checked, twice\nTotal,17,,12,15,7\n\nSource: stores ledger\n",
        CLEAN.replace("\n2", "\nsubsystem,n,r,a,c,t\n2"),
        CLEAN.replace("t\n", "t\n,,%,,EUR,h\n", 1).replace("0.9", "90").replace("0.85", "85"),
        "TIME (h),Cost [€],Failed,Reliability (%),Components,Name,Notes\n"
        '3 h,€8,5,90,7,1,"new,\nspare"\n4,7 EUR,7,85%,10,2,\n',
        "i,n_i,Reliability r,Units down (a),repairCost,time in hours\n" + CLEAN.split("\n", 1)[1],
        "n,r,a,c,t\n7,0.9,5,8,3\n10,0.85,7,7,4\n",
        ",subsystem,n,r,a,c,t\n0,1,7.0,0.9,5,8,3\n1,2,10.0,8.5E-01,7,7,4\n",
        "Table 1\n\n;1;2\nn;7;10\nr;0,9;85%\n\na;5;7\nc;8;7\nt;3;4\n",
    ],
)
def test_ways_of_saving_the_paper_case(tmp_path, text):
    assert read_plant(saved(tmp_path, "plant.txt", text), **BUDGETS) == PAPER


@pytest.mark.parametrize("transposed", [False, True])
def test_subsystems_named_by_letters_are_not_taken_for_headers(tmp_path, transposed):
    rows = [ROWS[0], *([letter, *ROWS[1][1:]] for letter in string.ascii_uppercase)]
    rows = zip(*rows, strict=True) if transposed else rows
    path = saved(tmp_path, "a.csv", "\n".join(",".join(map(str, row)) for row in rows))
    expected = [replace(PAPER.subsystems[0], name=letter) for letter in string.ascii_uppercase]
    assert list(read_plant(path, time=1, cost=1).subsystems) == expected


@pytest.mark.parametrize("name", ["007", "NA", "1.10", "#1", "=A1", "True", "Total", "Kühler 1"])
def test_names_stay_as_typed(tmp_path, name):
    path = saved(tmp_path, "a.csv", CLEAN.replace("\n1,", f"\n{name},"))
    assert read_plant(path, time=1, cost=1, leader=name).subsystems[0].name == name


@pytest.mark.parametrize(
    ("delimiter", "r", "cost", "decimal", "expected"),
    [
        (",", "90%", "1.250", None, 1.25),
        (",", "0.9", '"1,250"', None, 1250),
        (",", "90%", '"$1,250.5"', None, 1250.5),
        (";", "0,9", "1.250", None, 1250),
        (";", "0,9", "1,250", None, 1.25),
        (";", "90%", "1.250,5", None, 1250.5),
        (";", "90%", "1\xa0250", None, 1250),
        (";", "90%", "1.250", ",", 1250),
        (";", "90%", "1.250", ".", 1.25),
        (";", "90%", "1.250", None, "may be 1.250 or 1250: give --decimal"),
        (",", "90%", '"1,250"', None, "may be 1.250 or 1250"),
        (";", "90%", "2.5", ",", "does not have the decimal mark"),
        (";", "90%", "12,34,5", None, "must be a number"),
        (",", "90%", "5k", None, "must be a number"),
        (",", "90%", "5%", None, "must be a number"),
    ],
)
def test_decimal_marks(tmp_path, delimiter, r, cost, decimal, expected):
    text = delimiter.join(ROWS[0]) + "\n" + delimiter.join(["1", "7", r, "5", cost, "3"])
    path = saved(tmp_path, "a.csv", text)
    if isinstance(expected, str):
        assert expected in faults_of(read_plant, path, decimal=decimal, **BUDGETS)[0]
    else:
        assert read_plant(path, decimal=decimal, **BUDGETS).subsystems[0].c == expected


def test_a_percentage_is_the_nearest_float(tmp_path):
    assert 99.9 / 100 != 0.999
    path = saved(tmp_path, "a.csv", CLEAN.replace("0.9", "99.9%"))
    assert read_plant(path, **BUDGETS) == with_first(PAPER, r=0.999)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "0.85",
            "85",
            "row 3, column C ('r'): subsystem '2': r must be between 0 and 1, not 85; for",
        ),
        ("0.85", "", "row 3, column C ('r'): subsystem '2': r (reliability) is missing"),
        ("0.85", "0,85", "row 3, column G: '4' has no header; quote values"),
        ("0.85", '"0.85', "row 3: a quote is never closed"),
        ("10", "1e9", "limit of 100,000"),
        ("\n2,", "\n1,", "row 3: subsystem '1': is repeated from row 2"),
        ("\n2,", "\n,", "row 3, column A ('subsystem'): the name of the subsystem is missing"),
        (",t\n", ",t,time\n", "both mean t"),
        (",t\n1,7,0.9,5,8,3", ",t,flor\n1,7,0.9,5,8,3,0.5", "did you mean 'floor'?"),
        (",t\n1,7,0.9,5,8,3", ",t,uses crane\n1,7,0.9,5,8,3,1", "give --resource"),
        (",t\n1,7,0.9,5,8,3", ",t (h)\n1,7,0.9,5,8,3 km", "cannot be converted to h"),
        (",t\n", ",weight\n", "t (time) is missing for every subsystem"),
        ("subsystem", "machine", "need the header subsystem"),
        ("subsystem,n,r,a,c,t\n", "", "no header row found"),
    ],
)
def test_a_fault_is_one_line_with_its_place(tmp_path, old, new, words):
    path = saved(tmp_path, "plant.csv", CLEAN.replace(old, new, 1))
    (fault,) = faults_of(read_plant, path, **BUDGETS)
    assert fault.startswith(f"{path}: ")
    assert words in fault


def test_all_faults_come_at_once_with_true_places_when_transposed(tmp_path):
    path = saved(tmp_path, "a.csv", "Title\nsubsystem,1,2\nn,7,x\nr,0.9,-1\na,9,7\nc,8,7\nt,3,4\n")
    faults = faults_of(read_plant, path, time=3)
    assert [fault.split(": ")[1] for fault in faults] == [
        "the cost budget C0 is missing",
        "row 5 ('a'), column B",
        "row 3 ('n'), column C",
        "row 4 ('r'), column C",
    ]


def test_fractions_under_a_percent_header_are_ambiguous(tmp_path):
    path = saved(tmp_path, "a.csv", CLEAN.replace(",r,", ",r (%),"))
    assert "may be a fraction or 0.9%" in faults_of(read_plant, path, **BUDGETS)[0]


def test_what_is_not_read_is_named(tmp_path, caplog):
    text = "subsystem,n,r,a,c,t,vendor,leader\n1,7,0.9,5,8,3,Acme,yes\n2,10,0.85,7,7,4,,\nTotal,17"
    assert read_plant(saved(tmp_path, "a.csv", text), time=30, cost=50, sheet="x") == PAPER
    for words in ("columns not read: 'vendor'", "row 4: skipped as", "--sheet does not apply"):
        assert words in caplog.text


def test_reliabilities_stand_in_for_the_column(tmp_path):
    path = saved(tmp_path, "a.csv", "subsystem,n,a,c,t\n1,7,5,8,3\n2,10,7,7,4\n")
    assert read_plant(path, reliabilities={"1": 0.9, "2": 0.85}, **BUDGETS) == PAPER
    (fault,) = faults_of(read_plant, path, reliabilities={"1": 0.9}, **BUDGETS)
    assert "row 3: subsystem '2': r (reliability) is missing" in fault


def test_a_reliability_for_no_subsystem_is_a_typo_unless_all_have_theirs(caplog):
    path = sample("paper_case1.dat")
    assert read_plant(path, reliabilities={"1": 0.9, "2": 0.85, "3": 0.5}) == PAPER
    assert "their r is not used: '3'" in caplog.text
    (fault,) = faults_of(read_plant, path, reliabilities={"1": 0.9, "3": 0.5})
    assert "'3', which is not a subsystem" in fault


def test_data_frames():
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    indexed = frame.set_index("subsystem")
    for form in (frame, indexed, indexed.T, frame.astype("float32"), frame.convert_dtypes()):
        assert read_plant(form, **BUDGETS) == PAPER
    (fault,) = faults_of(read_plant, frame.assign(r=[0.9, None]).set_axis([5, 9]), **BUDGETS)
    assert fault == "DataFrame: row 9, column 'r': subsystem '2': r (reliability) is missing"
    assert "a path or a DataFrame" in faults_of(read_plant, ROWS)[0]


def test_components_in_one_table_in_two_and_in_sheets(tmp_path):
    assert read_plant(saved(tmp_path, "long.csv", LONG), **MIXED_BUDGETS) == MIXED
    sheets = {"A": cells(ACTIONS), "C": cells(COMPONENTS), "S": cells(SUBSYSTEMS)}
    path = book_of(tmp_path, Notes=[["Time"], ["short"]], **sheets)
    assert read_plant(path, **MIXED_BUDGETS) == MIXED
    actions = pd.read_csv(io.StringIO(ACTIONS))
    plant = read_plant(saved(tmp_path, "c.csv", COMPONENTS), actions=actions, **MIXED_BUDGETS)
    assert plant.subsystems == (replace(MIXED.subsystems[1], floor=None),)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("6,0.5", "6,", "action 'overhaul': age_factor is missing"),
        (",,15,,,,", ",,16,,,,", "age is 16 here, but 15 at"),
        ("overhaul", "replace", "is repeated from row 3"),
        ("yes", "maybe", "must be yes or no"),
        ("overhaul,,", "overhaul,3,", "this value is for identical components"),
    ],
)
def test_faults_of_a_long_table(tmp_path, old, new, words):
    path = saved(tmp_path, "long.csv", LONG.replace(old, new))
    (fault,) = faults_of(read_plant, path, **MIXED_BUDGETS)
    assert words in fault


def test_a_slip_in_a_second_table_makes_no_new_member(tmp_path):
    actions = saved(tmp_path, "a.csv", ACTIONS.replace("right", "rigth"))
    components = saved(tmp_path, "c.csv", COMPONENTS)
    (fault,) = faults_of(read_plant, components, actions=actions, **MIXED_BUDGETS)
    assert fault.startswith(f"{actions}: row 4, column B")
    assert fault.endswith("did you mean 'right'?")
    path = book_of(tmp_path, S=cells(SUBSYSTEMS), C=cells(COMPONENTS.replace("ps,r", "p,r")))
    assert "did you mean 'Pumps'?" in faults_of(read_plant, path, **MIXED_BUDGETS)[0]


def test_workbook_formats(tmp_path):
    def edit(page):
        page["C1"], page["A2"] = "r (%)", 7
        page["A2"].number_format = "000"
        page["C2"].number_format = page["C3"].number_format = "0%"
        page.merge_cells("F2:F3")

    plant = read_plant(book_of(tmp_path, edit, Plant=ROWS), time=1, cost=1)
    assert [(s.name, s.r, s.t) for s in plant.subsystems] == [("007", 0.9, 3), ("2", 0.85, 3)]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("=1+1", "a formula with no stored result"),
        ("#DIV/0!", "the error '#DIV/0!'"),
        (datetime.date(2024, 5, 1), "a date"),
        (datetime.timedelta(hours=3), "a date or a time"),
        (True, "must be a number"),
    ],
)
def test_workbook_cells_that_are_no_numbers(tmp_path, value, words):
    path = book_of(tmp_path, Plant=[[*ROWS[0], "fee"], [*ROWS[1], value]])
    (fault,) = faults_of(read_plant, path, **BUDGETS)
    assert "sheet 'Plant': row 2, column G ('fee')" in fault
    assert words in fault


def test_the_zero_that_xlsxwriter_stores_for_a_formula_is_no_result(tmp_path):
    def stored(result, flag):
        with zipfile.ZipFile(book_of(tmp_path, Plant=[ROWS[0], [*ROWS[1][:-1], "=1+2"]])) as old:
            parts = {name: old.read(name).decode() for name in old.namelist()}
        with zipfile.ZipFile(path := tmp_path / "stored.xlsx", "w") as new:
            for name, text in parts.items():
                text = re.sub(r"</f><v ?(/>|></v>)", f"</f><v>{result}</v>", text)
                new.writestr(name, text.replace('fullCalcOnLoad="1"', flag))
        return read_plant(path, time=30, cost=50).subsystems[0].t

    assert "no stored result" in faults_of(stored, 0, 'fullCalcOnLoad="1"')[0]
    assert (stored(3, 'fullCalcOnLoad="1"'), stored(0, "")) == (3, 0)


def test_choosing_a_sheet(tmp_path):
    log = [["subsystem", "time", "failed"], [1, 5, 1]]
    assert read_plant(book_of(tmp_path, Log=log, Plant=ROWS), **BUDGETS) == PAPER
    path = book_of(tmp_path, Old=ROWS[:2], New=ROWS)
    assert "choose with --sheet" in faults_of(read_plant, path, **BUDGETS)[0]
    assert read_plant(path, sheet="New", **BUDGETS) == PAPER
    assert "did you mean 'New'?" in faults_of(read_plant, path, sheet="new")[0]


def test_workbooks_that_are_damaged_or_too_large(tmp_path, monkeypatch):
    path = book_of(tmp_path, Plant=ROWS)
    assert (
        "is damaged" in faults_of(read_plant, saved(tmp_path, "a.xlsx", path.read_bytes()[:900]))[0]
    )
    assert ".xls or" in faults_of(read_plant, saved(tmp_path, "a.xls", b"\xd0\xcf\x11\xe0\xa1"))[0]
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    monkeypatch.setattr("bimaint.readers.formats.workbook.MAX_UNZIPPED_BYTES", 10**6)
    assert "unzipped" in faults_of(read_plant, path)[0]


def test_damaged_tables_never_crash(tmp_path):
    generator = random.Random(5)
    junk = [*',;\t\n"%.- #', "", "1e999", "nan", "n", "total", "action", "uses x", "leader", "h"]
    refused = 0
    for _ in range(600):
        text = generator.choice([CLEAN, LONG, sample("paper_as_columns.csv").read_text()])
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(len(text) + 1)
            text = text[:at] + generator.choice(junk) + text[at + generator.choice([0, 1, 9]) :]
        try:
            read_plant(saved(tmp_path, "a.csv", text), time=1, cost=1, mission=1)
        except InputError:
            refused += 1
    assert 300 < refused < 600
