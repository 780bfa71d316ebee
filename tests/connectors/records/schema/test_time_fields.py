"""Which of several times is the time, how it is read, and in which zone."""

import random
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from tests.connectors.exports import ODD_ROW, ROWS, minute, odd_one, readings, write_table

VALUES = readings(20, is_odd=True)
TIMES = [minute(1380 + 7 * row) + timedelta(seconds=row % 50) for row in range(ROWS)]
EARLIER = [minute(-random.Random(row).randrange(10**6)) for row in range(ROWS)]


def annotate(cli, header, leading, flags=""):
    write_table(header, zip(leading, VALUES, strict=True))
    return cli(f"annotate data.csv {flags}")


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("a_period,usage_start", "{0:%F %T},{1:%F %T}"),
        ("date,sampled", "{0:%F},{1:%F %T}"),
        ("date,started", "{1:%F},{1:%F %T}"),
        ("birth_date,visited", "{2:%F},{1:%F %T}"),
        ("timestamp,ingested", "{1:%F %T},{0:%F %T}"),
        ("time,end_time", "{1:%F %T},{2:%T}"),
        ("time,ship_date,ship_time", "{1:%F %T},{2:%y%m%d},{2:%H%M%S}"),
    ],
)
def test_the_time_moves_on_with_the_rows_and_no_other_takes_part(cli, header, pattern):
    rows = [pattern.format(minute(0), *times) for times in zip(TIMES, EARLIER, strict=True)]
    result = annotate(cli, f"{header},kw", rows)
    assert odd_one(result)["time"] == TIMES[ODD_ROW].timestamp()
    assert "features: kw; time:" in result.stderr


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("Date,Time", "%y%m%d,%H%M%S"),
        ("trade_date,trade_time", "%y%m%d,%H%M%S"),
        ("utc,date", "%H%M%S,%d%m%y"),
        ("Datum,Zeit", "%y%m%d,%T"),
        ("day,time", "%F,%-H%M%S"),
        ("logged", "%y%m%d %H%M%S"),
    ],
)
def test_six_digit_dates_and_times(cli, header, pattern):
    result = annotate(cli, f"{header},kw", [f"{time:{pattern}}" for time in TIMES])
    assert odd_one(result)["time"] == TIMES[ODD_ROW].timestamp()
    assert (result.exit_code, "features: kw; time:" in result.stderr) == (0, True)


@pytest.mark.parametrize("zone", ["America/Chicago", "Pacific/Auckland", "Australia/Adelaide"])
def test_abbreviations_are_read_in_winter_as_in_summer(cli, zone):
    days = [minute(2880 * row).astimezone(ZoneInfo(zone)) for row in range(ROWS)]
    result = annotate(cli, "time,kw", [f"{day:%F %T %Z}" for day in days])
    assert (result.exit_code, odd_one(result)["time"]) == (0, days[ODD_ROW].timestamp())


def test_an_abbreviation_of_several_zones_needs_the_flag(cli):
    rows = [f"{time.astimezone(ZoneInfo('Asia/Kolkata')):%F %T %Z}" for time in TIMES]
    assert "IST may be one of several zones; see --timezone" in annotate(cli, "at,kw", rows).stderr
    result = annotate(cli, "at,kw", rows, "--timezone Asia/Kolkata")
    assert odd_one(result)["time"] == TIMES[ODD_ROW].timestamp()


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("pattern", ["%F %T", "%d.%m.%Y,%R"])
def test_local_times_go_on_through_the_hour_that_comes_twice(cli, pattern, step):
    start, berlin = datetime(2024, 10, 26, 11, 55, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    times = [start + timedelta(minutes=5 * row) for row in range(ROWS)]
    rows = [(f"{t.astimezone(berlin):{pattern}}", kw) for t, kw in zip(times, VALUES, strict=True)]
    write_table("date,time,kw" if "," in pattern else "time,kw", rows[::step])

    event = odd_one(cli("annotate data.csv --timezone Europe/Berlin"))

    assert times[ODD_ROW].astimezone(berlin).fold == 1
    assert (event["seq"], event["time"]) == (ODD_ROW, times[ODD_ROW].timestamp())


@pytest.mark.parametrize(
    ("name", "flags", "hours"),
    [("time", "", 9), ("time_utc", "", 0), ("time", "--time-format utc", 0)],
)
def test_times_that_are_said_to_be_in_utc_stay_so(cli, name, flags, hours):
    rows = [f"{time:%F %T}" for time in TIMES]
    result = annotate(cli, f"{name},kw", rows, f"--timezone Asia/Tokyo {flags}")
    assert odd_one(result)["time"] == TIMES[ODD_ROW].timestamp() - 3600 * hours


@pytest.mark.parametrize("zone_is_configured", [False, True])
def test_the_times_of_flags_are_in_the_same_zone(cli, zone_is_configured):
    Path("zone.toml").write_text('timezone = "Asia/Tokyo"')
    zone = "--config zone.toml" if zone_is_configured else "--timezone Asia/Tokyo"
    rows, odd = [f"{time:%F %T}" for time in TIMES], TIMES[ODD_ROW].replace(tzinfo=None)
    before, after = (f"{odd + timedelta(minutes=shift):%FT%T}" for shift in (-5, 5))

    def alerts(flags):
        return len(annotate(cli, "time,kw", rows, f"--alerts-only {flags} {zone}").lines)

    assert alerts(f"--alert-from {before}") == 1
    assert alerts(f"--maintenance {before}/{after}") == 0


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("hosts", ["a", "abc"])
def test_hourly_local_times_lose_no_hour_in_autumn(cli, hosts, step):
    start, zone = datetime(2024, 10, 28, tzinfo=UTC), ZoneInfo("America/New_York")
    times = [(start + timedelta(hours=hour)).astimezone(zone) for hour in range(ROWS)]
    write_table("time,host,kw", [(f"{t:%F %R}", host, 5) for t in times for host in hosts][::step])
    result = cli("annotate data.csv --timezone America/New_York --every 1h")
    assert (result.exit_code, result.lines) == (0, [])


def test_six_digits_may_be_a_month(cli):
    months = [f"{1999 + row // 12}{row % 12 + 1:02}" for row in range(24, 168)]
    write_table("date,kw", zip(months, [*VALUES[:143], VALUES[ODD_ROW]], strict=True))
    assert (
        odd_one(cli("annotate data.csv"))["time"] == datetime(2012, 12, 1, tzinfo=UTC).timestamp()
    )
