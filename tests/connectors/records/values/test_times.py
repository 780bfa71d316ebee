from datetime import UTC, date, datetime

import pytest
from stream_callout.connectors._records.values.times import (
    DayOrderError,
    Spelling,
    is_date,
    plain_seconds,
    to_seconds,
)

MOMENT = datetime(2024, 1, 31, 14, 30, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31T14:30:00Z",
        "2024-01-31 14:30",
        " 2024-01-31T20:00:00+05:30",
        "2024-01-31 15:30:00 +0100",
        "2024-01-31 14:30:00 UTC",
        "2024/01/31 14:30:00",
        "31.01.2024 14:30",
        "31/01/2024 14:30",
        "1/31/24 2:30 PM",
        "31 Jan 2024 14:30:00",
        "January 31, 2024 2:30 pm",
        "Wed, 31 Jan 2024 14:30:00 GMT",
        "31/Jan/2024:09:30:00 -0500",
        "2024-01-31 15:30:00 CET",
        "2024-01-31 22:30:00 +0800 CST",
        "Wed Jan 31 06:30:00 PST 2024",
        "Wed Jan 31 14:30:00 +0000 2024",
        "Jan 31, 2024 @ 14:30:00.000",
        "2024-01-31 08:30:00 CST",
        "2024-02-01 03:30:00 NZDT",
        "240131 143000",
        "20240131T143000Z",
    ],
)
def test_spellings(text):
    assert is_date(text)
    assert to_seconds(text) == MOMENT
    assert plain_seconds([text], Spelling()) in ([MOMENT], None)


@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
def test_epoch_units(unit):
    assert to_seconds(int(MOMENT) * unit) == to_seconds(str(int(MOMENT) * unit)) == MOMENT
    assert plain_seconds([int(MOMENT) * unit, MOMENT], Spelling()) == [MOMENT, MOMENT]


@pytest.mark.parametrize(
    ("value", "time_format", "seconds"),
    [
        ("01/02/1970", "dmy", 31 * 86_400),
        ("01/02/1970", "mdy", 86_400),
        ("01/01/1970 12:00 AM", None, 0),
        ("1970-01-01 00:00:01,5", None, 1.5),
        ("1970-02", None, 31 * 86_400),
        ("1500", "ms", 1.5),
        (25_570.5, "excel", 1.5 * 86_400),
        (19700102, "%Y%m%d", 86_400),
        (date(1970, 1, 2), None, 86_400),
    ],
)
def test_formats(value, time_format, seconds):
    assert to_seconds(value, Spelling(time_format)) == seconds


@pytest.mark.parametrize(
    ("value", "time_format", "zone"),
    [
        ("2024-01-31 15:30", None, "Europe/Berlin"),
        ("31.01.2024 15:30", None, "Europe/Berlin"),
        (202401311530, "%Y%m%d%H%M", "Europe/Berlin"),
        (45_322 + 15.5 / 24, "excel", "Europe/Berlin"),
        ("2024-01-31T14:30Z", None, "Europe/Berlin"),
        (MOMENT, None, "Europe/Berlin"),
        ("2024-01-31 22:30 CST", None, "Asia/Shanghai"),
        ("2024-01-31 20:00 IST", None, "Asia/Kolkata"),
        ("2024-01-31 08:30 CST", None, "Europe/Berlin"),
    ],
)
def test_a_zone_is_for_the_times_that_do_not_say_where_they_are(value, time_format, zone):
    assert to_seconds(value, Spelling(time_format, zone=zone)) == MOMENT


def test_an_ambiguous_day_is_not_guessed():
    with pytest.raises(DayOrderError):
        to_seconds("01/02/2024")


@pytest.mark.parametrize("value", ["soon", "2024-02-30", "13/13/2024", True, "inf", 1e40])
def test_refuses(value):
    with pytest.raises(ValueError, match=r"."):
        to_seconds(value)
