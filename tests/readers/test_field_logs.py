"""Logs as they are kept: the words of the trade, late entry, dates and look-alike columns."""

import datetime
import math
import random

import pandas as pd
import pytest
from reader_samples import book_of, faults_of, saved

from bimaint.errors import InputError
from bimaint.readers import read_log

INF = math.inf
ONE_OF_TWO = [(5, 5, 1), (6, INF, 1)]
LATE = [(5, 5, 1, 1), (6, INF, 1, 2)]


@pytest.fixture
def read(tmp_path):
    """`|` ends a row."""
    return lambda text, **options: read_log(
        saved(tmp_path, "log.csv", text.replace("|", "\n")), **options
    )


def rows(frame):
    return list(frame.itertuples(index=False))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("T,E|5,1|6,0", ONE_OF_TWO),
        ("time,status|5,2|6,1", ONE_OF_TWO),
        ("time,Year|5,2011|6,2006", [(5, 5, 1), (6, 6, 1)]),
        ("time|5|6+", ONE_OF_TWO),
        ("Hours,Status|5,Failed in service|6,In service", ONE_OF_TWO),
        ("Hours,Status|5,Unplanned|6,Not failed", ONE_OF_TWO),
        ("Hours,Failure mode|5,running hot|6,suspended", ONE_OF_TWO),
        ("Hours,Removal reason|5,Seal leak|6,Preventive", ONE_OF_TWO),
        ("Hours,Status,Reason|5,Removed,Failure|6,In service,", ONE_OF_TWO),
        ("Hours,Censor|5,F|6,C", ONE_OF_TWO),
        ("Hours,In service|5,no|6,yes", ONE_OF_TWO),
        ("Life,Install date,Failure date|5,2020-01-01,2020-02-01|6,2020-01-01,", ONE_OF_TWO),
        ("Asset,Hours,Failed|A,5,1|B,6,0|,11,1", ONE_OF_TWO),
        ("Asset,Hours,Failed|A,5,1|Average,5,|B,6,0", ONE_OF_TWO),
        ("Condition,Priority,Hours,Failed|Good,3,5,1|Average,1,6,0", ONE_OF_TWO),
        ("Hours,Failures,Suspensions|5,2,0|6,1,3", [(5, 5, 2), (6, 6, 1), (6, INF, 3)]),
        ("entry,time,failed|1,5,1|2,6,0|0,0,0", [*LATE, (0, INF, 1, 0)]),
        ("start,stop,event|1,5,1|2,6,0", LATE),
        ("start,stop,event,age|1,5,1,70|2,6,0,60", LATE),
        ("entry,exit,time,failed|1,5,4,1|2,6,4,0", LATE),
        ("futime,fustat,age|5,1,70|6,0,60", ONE_OF_TWO),
        ("time,event|5,1.00|6,0.00", ONE_OF_TWO),
        ("hours,event|5,Failure|6,Right", ONE_OF_TWO),
        ("failures,right censored|5,6|,7", [*ONE_OF_TWO, (7, INF, 1)]),
        ("Failure time,Suspension time|5,|,6", ONE_OF_TWO),
        ("left,right,qty|1,5,2|6,-1,3", [(1, 5, 2), (6, INF, 3)]),
        ("l,u|1,5|6,Inf|7,Inf", [(1, 5, 1), (6, INF, 1), (7, INF, 1)]),
        ("lower,upper,event|1,1,Left|1,5,Interval|6,6,Right", [(0, 1, 1), (1, 5, 1), (6, INF, 1)]),
        ("lower,upper,Kind|1,5,Interval|6,6,Right", [(1, 5, 1), (6, INF, 1)]),
        ("time,time2,event|1,5,1|2,6,0", LATE),
        ("duration,event_observed,age at entry,weights|5,True,1,1|6,False,2,1", LATE),
        ("x,c,n,tl|5,0,1,1|6,1,1,2|7,-1,3,2", [*LATE, (2, 7, 3, 2)]),
        ("Pump,Hours,Failed,Number of starts|3,5,1,2|1,6,0,4", ONE_OF_TWO),
        ("Hours,Status,Note|5,F,|6,S,|11,,Total", ONE_OF_TWO),
        ("Technician,Hours,Failed|Anna,5,1|Max,6,0", ONE_OF_TWO),
        ("Tag,Life|A,5 h|Total,5 h|B,6 h+", ONE_OF_TWO),
        ("Hours,Breakdown|5,X|6,", ONE_OF_TWO),
        ("Kilometers,Result|5,Failed|6,Censored", ONE_OF_TWO),
        ("inst,time,status|3,5,2|3,6,1", ONE_OF_TWO),
        ("Hours,Failed,Last inspection|5,1,2020-01-01|6,0,2020-03-01", ONE_OF_TWO),
        ("Hours,Qty failed,Qty suspended|5,1,0|6,0,1", ONE_OF_TWO),
        ("Start,End,Frequency|*,5,2|5,9,3|9,*,4", [(0, 5, 2), (5, 9, 3), (9, INF, 4)]),
        ("Last Inspected,State F or S,State End Time|2,F,5|6,S,6", [(2, 5, 1), (6, INF, 1)]),
        ("lower,upper,Reason|1,5,Bearing|6,6,Seal", [(1, 5, 1), (6, 6, 1)]),
        ("Hours,Failure mode|5,Start|6,End", [(5, 5, 1), (6, 6, 1)]),
        ("time,time2|1,5|2,", [(1, 5, 1), (2, INF, 1)]),
        ("age (h),entry (days)|500,3", [(500, 500, 1, 72)]),
        ("Pump,Temperature,Cost,time,failed|A,1,2,5,1|B,3,4,6,0", ONE_OF_TWO),
    ],
)
def test_ways_of_keeping_ages(read, text, expected):
    assert rows(log := read(text)) == expected
    assert rows(again := read_log(log)) == expected and again.attrs == log.attrs


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,cens|5,1|6,0", "--column failed=cens if yes or 1 is a failure, or --column cens"),
        ("Hours,Zustand|5,a|6,b|7,a|8,a", "may hold the status"),
        ("Hours,Comment|5,|6,still running|7,seal", "--column reason=Comment"),
        ("Hours,Removed|500,2020-01-01|600,", "--column failed_on=Removed"),
        ("Hours,Failure mode|5,seal|6,", "'' (1) is not known, 'seal' (1) failed"),
        ("Hours,Reason|5,Bearing|6,Overhaul", "a way of failing, give --column mode=Reason"),
        ("Hours,Status|5,2|6,1", "'2' (1) is not known"),
        ("Hours,Failed,No. of pumps|5,1,3|6,0,10", "--column 'count=No. of pumps'"),
        ("Hours,Failed,Anzahl|5,1,3|6,0,10|7,1,1", "--column count=Anzahl"),
        ("Hours,Failures|5,2|6,3", "the layout time, failed, count"),
        ("Hours,Failed,Hours when log began|500,1,300|600,0,0", "age when the records began"),
        ("Hours,Failed,Equipment type|5,1,pump|6,0,pump|7,1,fan", "would be fitted as one"),
        ("Hours,Failed,Age at failure|5,1,70|6,0,60", "--column 'time=Age at failure'"),
        ("week,status,age|5,1,70|6,0,60", "--column time=age"),
        ("Work order,Failure date,Duration (h)|W1,2020-01-01,3", "how long a repair took"),
        ("Hours|410|760|980|1150|3300", "row 6: '3300' is the sum of the rows above"),
        ("time,failed|20210104,1|20210305,0", "these are dates, not ages"),
        ("L,U,T|10,14,3|20,inf,5", "--column entry=T"),
        ("Hours,Failure mode|5,A|6,B|7,C", "'C' (1) is not known, 'A' (1) failed"),
        ("from,to,failed|1,5,1|2,6,0", "--column entry=from --column time=to"),
        ("Asset,Date,Kind|A,2021-01-01,Seal|A,2021-02-01,PM", "--column reason=Kind"),
        (
            "Tag,Cost,Off,On|A,5,2021-01-01,2021-01-02",
            "--column failed_on=Off --column restored=On",
        ),
        ("entry,time|9,5", "entry 9 is above the age 5"),
        ("x,c,tr|5,0,9", "right truncation is not supported"),
        ("installed,failed|2021-01-01,2021-02-01|2021-01-01,", "give --as-of DATE"),
        ("installed,removed|01/02/2021,03/04/2021", "give --date-order dmy or --date-order mdy"),
        ("installed,removed|13/02/2021,03/14/2021", "some dates put the day first"),
        ("installed,removed|2021-02-01,2021-01-01", "is before the installation"),
        ("installed,removed|2021-02-01,2021-02-30", "must be a date such as"),
        ("installed,removed,failed|2021-01-01,,1", "the unit failed, but the date is missing"),
        ("Line,Failure date|A,2021-01-01|B,2021-02-01|A,2021-03-01", "--column asset=Line"),
    ],
)
def test_what_would_be_misread_is_a_fault(read, text, words):
    (fault,) = faults_of(read, text)
    assert words in fault


def test_the_answers_settle_it_and_stand_in_the_result(read):
    assert rows(read("time,cens|5,0|6,1", columns={"censored": "cens"})) == ONE_OF_TWO
    assert rows(read("time,Cause|5,seal|6,", columns={"mode": "Cause"})) == ONE_OF_TWO
    log = read("time,cens|5,0|6,1", ignore_columns="cens")
    assert rows(log) == [(5, 5, 1), (6, 6, 1)]
    assert [sentence.split(": ", 1)[1] for sentence in log.attrs["assumptions"]] == [
        "read as one row per life ('time' as time): 2 units, 2 failures, 0 suspensions, "
        "ages from 5 to 6",
        "no column says which units failed, so all are taken as failed",
        "columns not read: 'cens'",
    ]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("installed,failed|2021-01-01,2021-02-01|2021-12-01,", {}),
        ("installed,failed|2021-01-01,2021-02-01|2021-12-01,9999-12-31", {}),
        ("Fitted,Removed,Status|20210101,20210201,failed|20211201,,in service", {}),
        ("start,end,event|13/01/2021,13/02/2021,1|01/11/2021,01/12/2021,0", {}),
        ("from,to,failed|1/2/21,2/2/21,1|12/1/21,,0", {"date_order": "mdy"}),
        ("installed,failed,removed|1 Jan 2021,01-FEB-21,|1.11.2021,,30.11.2021 24:00", {}),
        ('installed,removed,reason|"Jan 1, 2021",2021-02-01T02:00+02:00,worn|2021-12-01,,', {}),
        ("Install date,Failure date|44197,44228|44531,running", {}),
        ("installed,failed|2021-01-01,2021-02-01|2021-12-01,1900-01-01|1900-01-01,2021-03-01", {}),
        ("installed,failed|2021-01-01,2021-02-01|2021-12-01,00.00.0000|01/01/1970,", {}),
        ("Asset,Date,Time|A,2021-12-01,08:30|A,2021-10-31,14:00", {}),
        ("Asset,Failure date|A,2021-12-01|A,2021-10-31", {}),
        ("Asset,Date,Event|A,2021-10-31,Installed|A,2021-12-01,Failure", {}),
        ("Asset,Installed,Failed|A,2021-10-31,2021-12-01|A,2021-12-01,", {}),
    ],
)
def test_ways_of_keeping_dates(read, text, options):
    log = read(text, as_of="2021-12-31", **options)
    assert (rows(log), log.attrs["time_unit"]) == ([(31, 31, 1), (30, INF, 1)], "days")


def test_a_history_of_failures_and_records_that_began_late(read):
    text = "Tag,Installed,Failed|A,2020-01-01,2021-03-01|A,2020-01-01,2020-12-01|B,2020-12-31,"
    log = read(text, as_of=datetime.date(2021, 3, 11), since="2021-01-01", time_unit="hours")
    days = [(90, 90, 1, 31), (10, INF, 1, 0), (70, INF, 1, 1)]
    assert rows(log) == [(24 * low, 24 * up, n, 24 * entry) for low, up, n, entry in days]
    assert "ended before the records began: 1" in " ".join(log.attrs["assumptions"])
    assert "is after --as-of" in faults_of(read, text, as_of="2021-01-01")[0]
    assert "--as-of must be a date" in faults_of(read, text, as_of="01/02/2022")[0]
    assert "add the column entry" in faults_of(read, "time|5", since="2021-01-01")[0]


def test_dates_in_a_workbook_and_a_data_frame(tmp_path):
    start, end = datetime.date(2021, 1, 1), datetime.datetime(2021, 1, 2, 12)
    path = book_of(tmp_path, Log=[["Installed", "Failed"], [start, end], [start, None]])
    frame = pd.read_excel(path)
    for source in (path, frame):
        assert rows(read_log(source, as_of="2021-01-04")) == [(1.5, 1.5, 1), (3, INF, 1)]
    assert rows(read_log(pd.DataFrame({"time": frame.Failed - frame.Installed})[:1]))[0][0] == 1.5


def test_a_sheet_of_revisions_is_no_log(tmp_path):
    revisions = [["Rev", "Date"], *([n, f"2023-0{n}-15"] for n in (1, 2, 3))]
    path = book_of(tmp_path, Revisions=revisions, Log=[["Hours", "Failed"], [5, 1], [6, 0]])
    assert rows(read_log(path)) == ONE_OF_TWO


def test_suspensions_on_a_sheet_of_their_own(tmp_path):
    sheets = {
        "Failures": [["Asset", "Hours"], ["A", 5]],
        "In service": [["Asset", "Hours"], ["B", 6]],
    }
    path = book_of(tmp_path, Contacts=[["Name", "Phone"], ["Ann", 1]], **sheets)
    assert "--sheet for each if they are parts of one log" in faults_of(read_log, path)[0]
    assert rows(read_log(path, sheet=list(sheets))) == ONE_OF_TWO


def test_damaged_logs_never_crash(read):
    generator = random.Random(3)
    logs = [
        "Tag,Fitted,Failed,Reason|A,2021-01-01,13/02/2021,PM|A,20210101,1 Mar 21,worn|B,1.1.21,,",
        "x,c,n,tl,Failures,Notes|5,0,1,1,2,a|6 h,1,1,2,0,b|1:30,-1,3,,1,|Total,12,5,3,3,",
        "Date,Event,Hours,Suspensions|2021-01-01,Installed,5+,1|2021-02-01 10:00,Failure,6,2",
    ]
    junk = [*",|-/:+ 09", "", "time", "lower", "entry", "removed", "inf", "²", "1e999", "nan"]
    refused = 0
    for _ in range(400):
        text = generator.choice(logs)
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(text) + 1)
            text = text[:at] + generator.choice(junk) + text[at + generator.choice([0, 1, 9]) :]
        try:
            log = read(text, as_of="2022-01-01")
        except InputError:
            refused += 1
        else:
            assert (log.get("entry", 0) <= log.lower).all() and (log.lower <= log.upper).all()
    assert 100 < refused < 400


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Hours,Status,Weight|5,F,1|6,S,3|7,F,2", "--column count=Weight"),
        ("Hours,Type|5,1|6,0|7,1", "--column failed=Type"),
        ("Hours,Status,Batch size|5,F,5|6,S,120", "--column 'count=Batch size'"),
        ("Installed,Failed,Hours|2021-01-01,2021-03-11,4", "how long a repair took"),
        ("Time,Unit|5,days|100,hours", "may hold the unit of another"),
        ("Start,End,Status|100,500,F|200,900,S", "--column entry=Start --column time=End"),
    ],
)
def test_a_column_that_changes_what_the_ages_mean_is_questioned(read, text, words):
    (fault,) = faults_of(read, text)
    assert words in fault


def test_a_list_of_failures_with_the_hours_of_each_repair(read):
    text = "Machine No,Failure date,Repair time (h)|P,2021-12-11,3|P,2021-12-01,4|Q,2021-12-21,2"
    assert rows(read(text, as_of="2021-12-31")) == [(10, 10, 1), (20, INF, 1), (10, INF, 1)]
    twice = read(f"{text}|Q,2021-12-21,2", as_of="2021-12-31")
    assert "not as copies: 1" in " ".join(twice.attrs["assumptions"])
