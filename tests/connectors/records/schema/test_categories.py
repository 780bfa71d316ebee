"""Text and booleans that repeat take part, and text in a number's place is a finding."""

import random
from pathlib import Path

import pytest

from tests.connectors.exports import minute, readings, write_lines, write_table

ODD = 700


def payments(**change):
    rng = random.Random(0)
    records = [
        {
            "country": rng.choice(["DE", "FR", "NA"]),
            "is_new": rng.random() < 0.5,
            "branch": rng.choice([10, 20]),
            "note": f"n{rng.random()}",
            "class": "fine",
            "amount": round(rng.uniform(40, 60), 2),
        }
        for _ in range(800)
    ]
    records[ODD] |= change
    return records


def reason(lines, seq=ODD):
    """The feature and the value that lead a record's explanation, if it has one."""
    explained = [
        line["explanation"] for line in lines if line["seq"] == seq and line["explanation"]
    ]
    return [(one["features"][0]["feature"], one["features"][0]["value"]) for one in explained[:1]]


@pytest.mark.parametrize("command", ["annotate", "rank"])
@pytest.mark.parametrize("name", ["data.csv", "data.jsonl"])
def test_a_new_value_is_raised(cli, command, name):
    records = payments(country="BR")
    write_lines(records)
    write_table(",".join(records[0]), (record.values() for record in records))
    result = cli(f"{command} {name}")
    assert reason(result.lines) == [("country", "BR")]
    assert "categories: country, is_new; left out: note (" in result.stderr


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--categories none", "features: branch, amount; left out"),
        ("--categories Branch", "features: amount; categories: branch; left out"),
        ("--exclude country", "features: branch, amount; categories: is_new; left out"),
        ("--features amount,is_new", "features: amount, is_new; left out"),
        ("--features amount,country", "features: amount; categories: country; left out"),
    ],
)
def test_flags_choose_the_categories(cli, flags, said):
    write_lines(payments())
    result = cli(f"annotate data.jsonl {flags}")
    assert result.exit_code == 0
    assert said in result.stderr


def test_records_of_categories_alone(cli):
    write_lines(payments(country="BR"))
    assert reason(cli("annotate data.jsonl --exclude amount,branch").lines) == [("country", "BR")]


def test_a_category_that_appears_late_is_judged(cli):
    records = payments(country="BR")
    for record in records[:300]:
        del record["country"]
    write_lines(records)
    assert reason(cli("annotate data.jsonl").lines) == [("country", "BR")]


@pytest.mark.parametrize("has_times", [False, True])
def test_text_in_a_number_s_place_is_a_finding(cli, has_times):
    rows = [[minute(row), value] for row, value in enumerate(readings(90))]
    rows[170][1] = "timeout"
    write_table("time,ms", rows)
    result = cli("annotate data.csv" + " --exclude time" * (not has_times))
    assert (result.exit_code, reason(result.lines, 170)) == (0, [("ms", "timeout")])
    assert '"ms" is "timeout", not a number' in cli("annotate data.csv --missing reject").stderr


def test_a_row_of_units_is_no_finding(cli):
    write_table("speed,load\nm/s,kW", zip(readings(9), readings(70), strict=True))
    result = cli("annotate data.csv")
    assert "line 2: it looks like a row of units" in result.stderr
    assert not any(event["source"]["line"] == 2 for event in result.lines)


def test_a_burst_of_like_requests_in_a_log_is_one_collective(cli):
    rng = random.Random(0)
    requests = [
        (f"GET /{rng.choice('abc')}", 200, rng.randrange(900, 1100), "Mozilla/5.0")
        for _ in range(500)
    ]
    requests[400:410] = [("POST /login", 401, 1000, "curl/8")] * 10
    line = '10.0.0.{} - - [{:%d/%b/%Y:%T} +0000] "{} HTTP/1.1" {} {} "-" "{}"\n'
    Path("access.log").write_text(
        "".join(
            line.format(rng.randrange(99), minute(row + rng.random()), *request)
            for row, request in enumerate(requests)
        )
    )
    last = {event["seq"]: event for event in cli("annotate access.log").lines}
    assert {(last[seq]["type"], last[seq]["cluster_size"] > 1) for seq in range(400, 410)} == {
        ("collective", True)
    }


def test_a_word_in_the_first_row_is_no_unit_if_the_row_has_a_time(cli):
    write_table("time,ms", zip(map(minute, range(181)), ["timeout", *readings(9)], strict=True))
    assert cli("annotate data.csv").exit_code == 0


def test_an_angle_is_between_numbers_alone(cli):
    write_lines(payments())
    result = cli("annotate data.jsonl --metric angular")
    assert (result.exit_code, "categories" in result.stderr) == (0, False)
