"""Reading failure logs."""

import math

import pandas as pd
import pytest
from reader_samples import faults_of, saved

from bimaint.data import sample
from bimaint.readers import read_log

INF = math.inf
EXPECTED = [(450.5, 450.5, 1), (1150, INF, 1)]


def rows_of(folder, text, **options):
    return list(read_log(saved(folder, "log.csv", text), **options).itertuples(index=False))


@pytest.mark.parametrize(
    "text",
    [
        "time,failed,count\n450.5,1,1\n99,1,0\n1150,0,1\n",
        "Fan log, 2024\n\nStatus;Time (h)\nFailed;450,5\n\nsuspended;1.150\n",
        "hours\tfailed\n450.5\tYes\n1150\tno\n".encode("utf-16"),
        "time,status\n450.5,F\n1150,S\n",
        "time,failed\n450.5,T\n1150,F\n",
        "time,censored\n450.5,0\n1150,1\n",
        "time,suspended\n450.5,F\n1150,T\n",
        "time failed\n450.5 TRUE\n1150  FALSE\n",
        "id,time,failed\nP1,450.5,1\nP2,1150,0\nTotal,1600.5,1\n",
        "lower,upper\n450.5,450.5\n1150,inf\n",
        "lower,upper,count\n450.5,450.5,1\n1150,,1\n",
    ],
)
def test_ways_of_saving_a_log(tmp_path, text):
    assert rows_of(tmp_path, text) == EXPECTED


def test_a_single_column_with_decimal_commas(tmp_path):
    assert rows_of(tmp_path, "time\n17,88\n33\n") == [(17.88, 17.88, 1), (33, 33, 1)]


def test_types_order_and_reading_the_result_again(tmp_path):
    text = "count,upper,lower,subsystem\n5,186,,NA\n2,,900,007\n1,7,7,NA\n"
    log = read_log(saved(tmp_path, "log.csv", text))
    assert log.to_dict("list") == {
        "lower": [0, 900, 7],
        "upper": [186, INF, 7],
        "count": [5, 2, 1],
        "subsystem": ["NA", "007", "NA"],
    }
    assert [log[name].dtype.kind for name in ("lower", "upper", "count")] == ["f", "f", "i"]
    pd.testing.assert_frame_equal(read_log(log), log)
    pd.testing.assert_frame_equal(read_log(log.set_index("subsystem")), log)


def test_a_workbook_with_a_plant_beside_the_log(tmp_path):
    log = pd.DataFrame({"time": [450.5, 1150], "failed": [True, False]})
    assert list(read_log(log).itertuples(index=False)) == EXPECTED
    with pd.ExcelWriter(path := tmp_path / "both.xlsx") as book:
        pd.read_csv(sample("paper.csv")).to_excel(book, sheet_name="Plant")
        log.to_excel(book, sheet_name="Log")
    assert list(read_log(path).itertuples(index=False)) == EXPECTED
    with pd.ExcelWriter(path, mode="a") as book:
        log[:1].to_excel(book, sheet_name="Old")
    assert "give one --sheet" in faults_of(read_log, path)[0]
    assert len(read_log(path, sheet="Old")) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time\n5\n-1\n", "row 3, column A ('time'): time must be a finite number, 0 or more"),
        ("time\n2024-05-01\n", "these are dates, not ages"),
        ("time\n450\n1.150\n", "give --decimal"),
        ("time\n5 h\n2 cycles\n", "cannot be converted to h"),
        ("time,failed\n5,\n", "'' (1) is not known: declare each"),
        ("time,failed\n5,2\n", "'2' (1) is not known"),
        ("time,count\n5,1.5\n", "count must be a whole number"),
        ("time,count\n5,1e10\n", "count must be a whole number"),
        ("time,count,notes\n5,1,\n17,5,1,\n", "row 3: has more cells than the header"),
        ("time,cuont\n5,3\n", "did you mean 'count'?"),
        ("time,flag\n5,1\n6,0\n", "give --column failed=flag if yes or 1 is a failure"),
        ("n,time\n1,5\n2,6\n3,7\n", "may be the count or number the rows"),
        ("time,status\n#DIV/0!,failed\n5,failed\n", "must be a number, not '#DIV/0!'"),
        ("time,subsystem\n5,\n", "subsystem is missing"),
        ("lower,upper\n5,4\n", "upper 4 is below lower 5"),
        ("lower,upper,count\n,,4\n", "both missing"),
        ("lower,count\n5,4\n", "both lower and upper"),
        ("time,lower,upper\n1,1,2\n", "not some of each"),
        ("time,failed\n", "no units under it"),
        ("17\n33\n", "no header row found"),
        ("subsystem,n,r,a,c,t\n1,7,0.9,5,8,3\n", "not a failure log"),
    ],
)
def test_a_fault_is_one_line_with_its_place(tmp_path, text, words):
    (fault,) = faults_of(rows_of, tmp_path, text)
    assert fault.startswith(f"{tmp_path / 'log.csv'}: ")
    assert words in fault


def test_all_faults_come_at_once(tmp_path):
    assert len(faults_of(rows_of, tmp_path, "time,failed,count\nx,1,-1\n5,maybe,1\n")) == 3


def test_names_that_differ_only_in_case_are_pointed_out(tmp_path, caplog):
    assert len(rows_of(tmp_path, "subsystem,time\nPump,5\npump,6\n")) == 2
    assert "'Pump' and 'pump' are read as two subsystems" in caplog.text
