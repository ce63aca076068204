"""One simulated fleet, kept in each of the four layouts, must give the lives that it had."""

import json
import math
import random
import shlex
from collections import Counter
from datetime import datetime, timedelta

import pandas as pd
import pytest
from reader_samples import book_of, faults_of, saved

from bimaint.cli import main
from bimaint.lifetime import fit_log, times_between
from bimaint.readers import read_log

INF = math.inf
START = datetime(2020, 1, 14)
DAYS = 700
AS_OF = START + timedelta(DAYS)


def fleet(seed, downtime=0):
    """Return the days on which each asset failed, and all lives as (age, whether it failed)."""
    draw, failures, lives = random.Random(seed), {}, []
    for asset in (f"P-{number}" for number in range(8)):
        failures[asset], up = [], 0
        while (life := draw.randrange(40, 260)) + up + downtime < DAYS:
            failures[asset].append(up + life)
            lives.append((life, True))
            up += life + downtime
        lives.append((DAYS - up, False))
    return failures, Counter(lives)


def day(number):
    return f"{START + timedelta(number):%Y-%m-%d %H:%M}"


def table(header, rows):
    return pd.DataFrame(list(rows), columns=header.split(","))


def lives_in(log):
    return Counter(zip(log["lower"], log["upper"] < INF, strict=True))


def clock_rows(failures):
    for asset, days in failures.items():
        yield from ((asset, reading, 1) for reading in days)
        yield asset, DAYS, 0


@pytest.mark.parametrize("header", ["id,time,status", "Engine,Days,Event", "Truck,Odometer,failed"])
@pytest.mark.parametrize("seed", range(3))
def test_clock_readings_of_a_fleet_in_any_order(header, seed):
    failures, lives = fleet(seed)
    rows = list(clock_rows(failures))
    if seed:
        random.Random(seed).shuffle(rows)
    log = read_log(table(header, rows))
    assert (log.attrs["layout"], lives_in(log)) == ("events", lives)
    assert sorted(times_between(log)["time"]) == sorted(log["lower"])  # not differenced twice


def test_a_meter_that_was_old_when_the_log_began():
    readings = [90_000, 90_100, 90_300, 90_350, 90_500, 90_750]
    log = read_log(table("Vehicle,Odometer", (("A", reading) for reading in readings)))
    assert list(log["lower"]) == [100, 200, 50, 150, 250]


@pytest.mark.parametrize(("yes", "no"), [("X", ""), ("Yes", "No")])
def test_notifications_that_are_no_breakdowns_renew_nothing(yes, no):
    failures, lives = fleet(1)
    rows = [(asset, day(0), day(d), yes) for asset, days in failures.items() for d in days]
    rows += [(asset, day(0), day(d), no) for asset in failures for d in (20, 333, 690)]
    log = read_log(table("Equipment,Installed,Malfunct. start,Breakdown", rows), as_of=AS_OF)
    assert lives_in(log) == lives


@pytest.mark.parametrize(
    "header",
    [
        "Equipment,Start,End,Hours",
        "Machine,From,To,Cost",
        "Tag,Down,Up,Duration (h)",
        "Asset,Start,Stop,Minutes",
        "Unit,Malfunction start,Malfunction end,Downtime",
        "Asset,Failed,End date,Cost",
        "Machine,Stopped at,Restarted at,Hours",
    ],
)
def test_outages(header):
    failures, lives = fleet(2, downtime=0.5)
    rows = [(asset, day(d), day(d + 0.5), 12) for asset, days in failures.items() for d in days]
    firsts = Counter((days[0], True) for days in failures.values())
    log = read_log(table(header, rows), as_of=AS_OF)
    assert (log.attrs["layout"], lives_in(log)) == ("outages", lives - firsts)


def test_lives_that_follow_each_other_at_a_position_are_no_outages():
    failures, lives = fleet(3)
    rows = [
        (asset, day(start), day(end), int(end < DAYS))
        for asset, days in failures.items()
        for start, end in zip([0, *days], [*days, DAYS], strict=True)
    ]
    assert lives_in(read_log(table("Position,Start,End,Failed", rows))) == lives
    gaps = [(random.Random(n).choice("ABC"), *life) for n, life in enumerate(lives.elements())]
    assert lives_in(read_log(table("id,time,status", gaps))) == lives


@pytest.mark.parametrize(
    ("header", "clock"),
    [("unit_nr,time_cycles,breakdown", int), ("serial_number,date,failure", day)],
)
def test_a_row_per_unit_and_cycle(header, clock):
    lives = [(31, True), (18, True), (44, False), (25, True)]
    rows = [
        (unit, clock(cycle), int(failed and cycle == age))
        for cycle in range(1, 50)
        for unit, (age, failed) in enumerate(lives)
        if cycle <= age
    ]
    log = read_log(table(header, rows))
    assert (log.attrs["layout"], lives_in(log)) == ("cycles", Counter(lives))
    assert "4 units, 3 failures, 1 suspension, ages from 18 to 44" in log.attrs["assumptions"][0]


def test_a_flag_that_stays_on_is_no_row_of_failures():
    rows = [(u, cycle, int(cycle > 17 + u)) for u in range(3) for cycle in range(1, 21 + u)]
    log = table("id,cycle,failure", rows)
    assert "more than one layout" in faults_of(read_log, log)[0]
    assert "fails in two cycles in a row" in faults_of(read_log, log, layout="cycles")[0]


def test_each_layout_that_fits_comes_with_a_command_that_works(tmp_path, capsys):
    failures, _ = fleet(4)
    table("Kran,time,status", clock_rows(failures)).to_csv(tmp_path / "my log.csv", index=False)
    flags = ["--mission", "50", "--family", "exponential", "--json"]
    assert main(["fit", str(tmp_path / "my log.csv"), *flags]) == 2
    lines = capsys.readouterr().err.splitlines()
    scales = []
    for command in (shlex.split(line) for line in lines if line.startswith("    bimaint fit")):
        assert main(command[1:]) == 0
        scales.append(json.loads(capsys.readouterr().out)["fits"][0]["parameters"]["scale"])
    count = sum(map(len, failures.values()))
    readings = sum(map(sum, failures.values()))
    assert scales == pytest.approx([8 * DAYS / count, (8 * DAYS + readings) / count])


def test_values_are_shown_with_their_counts_and_can_be_declared(tmp_path, capsys):
    orders = [(10, "ZM01"), (15, "INSP"), (30, "ZM02"), (40, "INSP"), (70, "ZM01")]
    rows = [("A", day(0), day(d), kind, "Closed") for d, kind in orders]
    rows.append(("B", day(0), day(5), "INSP", "Closed"))
    log = table("Asset,Installed,Date,Order type,Status", rows)
    (fault,) = faults_of(read_log, log, statuses={"ZM01": "failed"})
    assert "'INSP' (3) is not known, 'ZM02' (1) is not known, 'ZM01' (2) failed" in fault
    statuses = {"ZM01": "failed", "zm02": "replaced", "INSP": "skip"}
    assert lives_in(read_log(log, statuses=statuses, as_of=day(100))) == Counter(
        [(10, True), (20, False), (40, True), (30, False), (100, False)]
    )
    assert fit_log(log, 5, statuses=statuses, as_of=day(100)).rankings[0].failures == 2
    assert "no status has the value 'zm9'" in faults_of(read_log, log, statuses={"ZM9": "skip"})[0]
    path = saved(tmp_path, "log.csv", "hours,event\n5,DBE\n6,\n9,DBE\n7,test\n")
    flags = ["--failed", "DBE", "--running", "", "--skip", "test"]
    assert main(["fit", str(path), "--mission", "1", "--family", "exponential", *flags]) == 0
    assert "'DBE' (2) failed, '' (1) running, 'test' (1) skip" in capsys.readouterr().out


HARMLESS = {
    "Power": [5, 15],
    "Phases": [1, 3],
    "Floor": [0, 1],
    "Side": ["Left", "Right"],
    "L": [10, 20],
    "Weight (kg)": [1, 2, 3],
    "Frequency (Hz)": [50, 60],
    "No. of starts": [1, 2, 9],
    "Inspected": ["Y", "N"],
    "Install year": [2001, 2009],
    "Week": [1, 2, 30],
    "Units": ["h"],
    "Shift": ["AM", "PM"],
    "State": ["TX", "CA"],
    "Model": ["X", "Y"],
    "Installer": ["Ann", "Bo"],
    "Report date": ["2021-03-15", ""],
}


@pytest.mark.parametrize("title", HARMLESS)
def test_a_harmless_column_changes_nothing(title):
    draw = random.Random(title)
    ages = [draw.randrange(50, 600) for _ in range(30)]
    for log in (
        table("Time to failure", ages),
        table("Operating hours,Status", ((age, "FS"[age % 2]) for age in ages)),
        table("Install date,Failure date", ((day(0), day(age)) for age in ages)),
        table("Asset,Failure date", ((f"P{age % 3}", day(age)) for age in ages)),
    ):
        wider = log.assign(**{title: [draw.choice(HARMLESS[title]) for _ in ages]})
        assert lives_in(read_log(wider, as_of=AS_OF)) == lives_in(read_log(log, as_of=AS_OF))


def test_numbers_for_dates_count_from_the_workbooks_own_day_zero(tmp_path):
    def from_1904(page):
        page.parent.epoch = datetime(1904, 1, 1)

    rows = [["Install date", "Failure date"], [42369, 42379], [42369, None]]  # 2020-01-01
    assert list(read_log(book_of(tmp_path, from_1904, Log=rows), as_of="2020-02-01").lower) == [
        10,
        31,
    ]


def test_the_command_for_outages_names_the_last_date():
    rows = [(day(50 * n), day(50 * n + 1)) for n in range(6)]
    faults = faults_of(read_log, table("Start,End", rows))
    assert faults[1].endswith("give --layout lives")
    assert faults[2].endswith(f"give --layout outages --as-of {day(251)[:10]}")
    log = read_log(table("Start,End", rows), layout="outages", as_of=day(251)[:10])
    assert list(log["lower"]) == [49] * 5 + [0]


def test_times_that_rise_for_each_value_of_a_column_may_be_clocks():
    failures, lives = fleet(5)
    rows = [(asset, reading) for asset, days in failures.items() for reading in days]
    log = table("Kran,Hours", rows)
    assert faults_of(read_log, log)[2].endswith("--layout events --column asset=Kran")
    settled = read_log(log, layout="events", columns={"asset": "Kran"})
    assert set(lives_in(settled)) == {life for life in lives if life[1]}
    # Lives are sorted too: by a treatment, or as a whole.
    for header in ("Batch,Hours", "Kran,Time to failure"):
        assert len(read_log(table(header, rows))) == len(rows)
    assert read_log(log.sort_values("Hours")).attrs["layout"] == "lives"
    by_subsystem = table("Subsystem,Hours,Bay", ((*row, row[1] % 2) for row in rows))
    assert read_log(by_subsystem).attrs["layout"] == "lives"


@pytest.mark.parametrize("retyped", ["P-１", "p-1"])
def test_an_identifier_may_be_typed_in_several_ways(retyped):
    failures, lives = fleet(6)
    log = table("Truck,Odometer,failed", clock_rows(failures))
    log.loc[log.index[log["Truck"] == "P-1"][0], "Truck"] = retyped
    assert lives_in(read_log(log)) == lives


@pytest.mark.parametrize("title", ["Age", "Cycles", "Age (years)"])
def test_the_dates_must_bear_out_ages_under_a_vague_header(title):
    draw = random.Random(1)
    days = [draw.randrange(400, 4000) for _ in range(20)]
    dates = table("Installed,Failure date", ((day(n), day(n + d)) for n, d in enumerate(days)))
    ages = [round(d / 365, 1) for d in days]
    assert list(read_log(dates.assign(**{title: ages}))["lower"]) == ages
    other = dates.assign(**{title: [draw.randrange(20, 65) for _ in days]})
    assert "do not agree with the times between the dates" in faults_of(read_log, other)[0]
    assert list(read_log(other, ignore_columns=title)["lower"]) == days
