"""Which column is the time, which the id, and which are features."""

import random

import pytest

from tests.connectors.exports import ODD_ROW, ROWS, minute, odd_one, readings, write_table

VALUES = readings(20, is_odd=True)
HOURS = [minute(60 * (350 + row)) for row in range(ROWS)]  # Across the end of a month.


def annotate(cli, header, leading, flags=""):
    write_table(header, zip(leading, VALUES, strict=True))
    return cli(f"annotate data.csv {flags}")


@pytest.mark.parametrize(
    ("header", "pattern", "flags"),
    [
        ("Date,Time", "%F,%T", ""),
        ("Uhrzeit,Datum", "%R,%d.%m.%Y", ""),
        ("day,clock", "%m/%d/%Y,%I:%M %p", ""),
        ("Date,Time", "%d/%m/%Y,%H.%M.%S", ""),
        ("date,hr", "%Y%m%d,%H", ""),
        ("YYYYMMDD,HH", "%Y%m%d,%H", ""),
        ("Date,Time", "%F,%H%M", ""),
        ("Date,Time", "%F,%H", ""),
        ("YEAR,DOY,HR", "%Y,%j,%H", ""),
        ("year,doy,h", "%Y,%j,%H", "--time-field year,doy,h"),
        ("year,month,day,hour", "%Y,%m,%d,%H", ""),
        ("HR,DY,MO,YEAR", "%H,%d,%b,%Y", ""),
        ("YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M", ""),
        ("a,b,c,d", "%Y,%m,%d,%H", "--time-field a,b,c,d"),
        ("Date,Time", "%y%m%d,%H%M%S", "--time-field Date,Time --time-format '%y%m%d %H%M%S'"),
    ],
)
def test_a_time_in_several_columns_is_one(cli, header, pattern, flags):
    result = annotate(cli, f"{header},kw", [f"{hour:{pattern}}" for hour in HOURS], flags)
    assert odd_one(result)["time"] == HOURS[ODD_ROW].timestamp()
    assert "features: kw;" in result.stderr
    assert ("are read as one time; see --time-field" in result.stderr) == (not flags)


def test_parts_of_the_date_beside_the_time_are_no_features(cli):
    result = annotate(cli, "time,month,weekday,kw", [f"{hour:%FT%T,%m,%a}" for hour in HOURS])
    assert "features: kw;" in result.stderr
    assert "month (part of the time), weekday (part of the time)" in result.stderr


@pytest.mark.parametrize(
    ("years", "is_time"),
    [
        (range(1840, 1840 + ROWS), True),
        (random.Random(0).choices(range(1990, 2020), k=ROWS), False),
    ],
)
def test_a_year_alone_is_the_time_only_if_it_counts_up(cli, years, is_time):
    assert (odd_one(annotate(cli, "year,v", years))["time"] is not None) == is_time


@pytest.mark.parametrize("name", ["rx_bytes", "odometer"])
@pytest.mark.parametrize("has_time", [False, True])
def test_a_counter_as_large_as_a_time_is_a_feature(cli, name, has_time):
    rng = random.Random(0)
    counts = [1_700_000_000 + 4000 * row + rng.randrange(900) for row in range(ROWS)]
    if has_time:
        counts = [f"{count},{hour}" for count, hour in zip(counts, HOURS, strict=True)]
    result = annotate(cli, f"{name},when,cpu" if has_time else f"{name},cpu", counts)
    assert f"features: {name}, cpu;" in result.stderr


def test_a_time_without_a_telling_name_is_a_guess(cli):
    result = annotate(cli, "k,cpu", [int(hour.timestamp()) for hour in HOURS])
    assert odd_one(result)["time"] == HOURS[ODD_ROW].timestamp()
    assert '"k" is taken for the time; see --time-field' in result.stderr


@pytest.mark.parametrize(
    ("header", "cells", "id_"),
    [
        ("order_number", lambda row: 5000 + row * 7919 % 1000, 5000 + ODD_ROW * 7919 % 1000),
        ("Order", lambda row: 50_000 + 3 * row, 50_000 + 3 * ODD_ROW),
        ("conf_number", lambda row: 10**6 + row * 7919 % 1000, ODD_ROW),
        ("Invoice #", lambda row: 3 * row, 3 * ODD_ROW),
        ("EventId,LineId", lambda row: f"E{row % 5},{row + 1}", ODD_ROW + 1),
        ("id", lambda row: row % 9 + 1000, ODD_ROW),
        ("hour", lambda row: row % 24, ODD_ROW),
        ("InvoiceNo,StockCode", lambda row: f"{9000 + row // 4},{row * 31 % 50}", ODD_ROW),
    ],
)
def test_an_id_is_unique_and_no_feature(cli, header, cells, id_):
    result = annotate(cli, f"{header},amount", map(cells, range(ROWS)))
    assert odd_one(result)["id"] == id_
    assert "features: amount;" in result.stderr


def test_row_names_as_r_writes_them(cli):
    rows = [(f'"n{row}"', value, 1) for row, value in enumerate(VALUES)]
    write_table('"temp" "load"', rows, delimiter=" ")
    assert odd_one(cli("annotate data.csv"))["id"] == f"n{ODD_ROW}"


def test_a_gap_in_the_only_feature_is_skipped_and_counted(cli):
    write_table("Time,Value", zip(HOURS, ["", "null", *VALUES[2:]], strict=True))
    result = cli("annotate data.csv")
    assert (result.exit_code, odd_one(result)["seq"]) == (0, ODD_ROW - 2)
    assert "skipped 2 records without a value" in result.stderr


@pytest.mark.parametrize("pattern", ["%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"])
def test_a_time_may_be_one_number(cli, pattern):
    result = annotate(cli, "time,kw", [f"{hour:{pattern}}" for hour in HOURS])
    assert odd_one(result)["time"] == HOURS[ODD_ROW].timestamp()


def test_a_duration_beside_a_date_is_no_time_of_day(cli):
    laps = [f"{hour:%F},{random.Random(str(hour)).randrange(9, 20)}" for hour in HOURS]
    assert "features: Time, kw;" in annotate(cli, "Date,Time,kw", laps).stderr


def test_a_time_that_cannot_be_read_is_said(cli):
    result = annotate(cli, "time,kw", [f"{hour:%A noon}" for hour in HOURS])
    assert '"time" is not read as a time; see --time-field' in result.stderr
    assert "categories" not in result.stderr


@pytest.mark.parametrize(
    ("usual", "odd"), [("{} W", "90000 W"), ("{}ms", "1m30s"), ("{} kB", "90 MB")]
)
def test_numbers_may_carry_a_unit(cli, usual, odd):
    cells = [odd if row == ODD_ROW else usual.format(value) for row, value in enumerate(VALUES)]
    write_table("network,v", [(f"{3 + row % 3}G", cell) for row, cell in enumerate(cells)])
    result = cli("annotate data.csv")
    assert odd_one(result)["seq"] == ODD_ROW
    assert "features: v; categories: network;" in result.stderr


@pytest.mark.parametrize("numbers", [range(1, ROWS + 1), range(9000 + ROWS, 9000, -1)])
@pytest.mark.parametrize("name", ["LineId", "n", "entry"])
def test_a_line_number_is_no_feature_though_it_is_the_only_number(cli, name, numbers):
    write_table(f"{name},level", [(n, "WARN" if n % 9 else "INFO") for n in numbers])
    assert f"features: none; categories: level; id: {name};" in cli("annotate data.csv").stderr


@pytest.mark.parametrize(
    ("name", "values", "said"),
    [
        ("label", ["home", "search"], "categories: label"),
        ("class", ["economy", "business"], "categories: class"),
        ("label", ["normal.", "smurf."], "label (label)"),
        ("label", [0, 1], "label (label)"),
        ("anomaly", [-0.12, 0.3, 0.25], "features: anomaly, kw"),
    ],
)
def test_a_label_is_left_out_only_if_it_is_a_verdict(cli, name, values, said):
    assert said in annotate(cli, f"{name},kw", random.Random(0).choices(values, k=ROWS)).stderr


@pytest.mark.parametrize(
    ("header", "said"), [("us,sy,id", "features: us, sy, id, kw"), ("id,us,sy", "id (id that")]
)
def test_an_id_that_repeats_among_the_measures_is_one_of_them(cli, header, said):
    rng = random.Random(0)
    rows = [",".join(str(rng.randint(30, 36)) for _ in range(3)) for _ in range(ROWS)]
    assert said in annotate(cli, f"{header},kw", rows).stderr
