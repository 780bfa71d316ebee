"""Users' rules decide what alerts, from a flag or a TOML file. The events still come."""

from pathlib import Path

import pytest

from tests.connectors.exports import minute, readings, write_lines, write_table

RISE, FALL, RUN = 200, 300, range(400, 406)


@pytest.fixture
def alerts(cli):
    """The rows that alert under some flags. Each of the odd rows is raised under all."""
    cpu, memory = readings(100, rows=500), readings(50, rows=500)
    cpu[RISE], cpu[FALL] = 160, 10
    memory[RUN.start : RUN.stop] = [500 + row for row in RUN]
    write_table("time,cpu,memory", zip(map(minute, range(500)), cpu, memory, strict=True))

    def run(flags):
        events = cli(f"annotate data.csv {flags}").lines
        raised = {event["source"]["line"] - 2 for event in events if event["action"] == "raised"}
        assert "maintenance" in flags or raised >= {RISE, FALL, RUN.start}
        return [event["source"]["line"] - 2 for event in events if event["alert"]]

    return run


@pytest.mark.parametrize(
    ("flags", "rows"),
    [
        ("", [RISE, FALL, RUN[0]]),
        ("--direction up", [RISE, RUN[0]]),
        ("--direction cpu=down", [FALL, RUN[0]]),
        ("--min-change 75", [FALL, RUN[0]]),
        ("--min-change cpu=95%,memory=10", [RUN[0]]),
        ("--min-records 3", [RUN[2]]),
        (f"--maintenance {minute(190):%FT%R}/{minute(310):%FT%R}", [RUN[0]]),
    ],
)
def test_a_rule_decides_what_alerts(alerts, flags, rows):
    assert alerts(flags) == rows


def test_rules_in_a_toml_file(alerts):
    period = f"[{minute(390):%FT%TZ}, {minute(410):%FT%TZ}]"
    Path("rules.toml").write_text(f'direction = {{ cpu = "up" }}\nmaintenance = [{period}]\n')
    assert alerts("--config rules.toml") == [RISE]


@pytest.mark.usefixtures("alerts")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--direction memroy=up", 'there is no feature "memroy"; did you mean "memory"?'),
        ("--min-change CPU=5", 'did you mean "cpu"?'),
        ("--min-change disk=5", "the features are cpu, memory"),
        ("--every 5m --direction cuont=up", 'did you mean "count"?'),
    ],
)
def test_an_unknown_feature_gets_the_closest_match(cli, flags, message):
    result = cli(f"annotate data.csv {flags}")
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    "flags",
    [
        "--direction sideways",
        "--direction cpu=up,down",
        "--min-change=-5",
        "--min-change cpu=lots",
        "--min-records 0",
        "--maintenance tonight",
        "--maintenance 2024-03-02/2024-03-01",
        "--timezone Europe/Berln",
    ],
)
def test_a_malformed_rule_is_refused_before_any_record_is_read(cli, flags):
    Path("empty.csv").touch()
    result = cli(f"annotate empty.csv {flags}")
    assert result.exit_code == 2
    assert flags.replace("=", " ").split()[0] in result.stderr


def test_a_rule_may_name_a_feature_that_only_some_models_have(cli):
    levels = {name: readings(50, rows=300) for name in ("mem", "swap")}
    levels["mem"][200] = levels["swap"][200] = 1
    write_lines(
        {"name": name, "fields": {f"{name}_level": own[row]}, "timestamp": minute(row).timestamp()}
        for row in range(300)
        for name, own in levels.items()
    )
    result = cli("annotate data.jsonl --direction fields.swap_level=up --alerts-only")
    assert (result.exit_code, [event["model"] for event in result.lines]) == (0, ["mem"])


@pytest.mark.parametrize(
    ("time_of", "flags", "said"),
    [
        (lambda row: 5 * row, "", ["judged as a series, with a step of 5m; see --series"]),
        (lambda row: row // 4, "", ["not judged as a series, as the times"]),
        (lambda row: 5 * row, "--series off", []),
    ],
)
def test_it_is_said_once_whether_a_series_is_judged(cli, time_of, flags, said):
    write_table("time,v", [(minute(time_of(row)), v) for row, v in enumerate(readings(9))])
    lines = [
        line for line in cli(f"annotate data.csv {flags}").stderr.splitlines() if "a series" in line
    ]
    assert len(lines) == len(said)
    assert all(
        line.startswith(f"data.csv: {start}") for line, start in zip(lines, said, strict=True)
    )


def test_maintenance_needs_times(cli):
    write_table("v", zip(readings(9)))
    result = cli("annotate data.csv --maintenance 2024-03-01/2024-03-02")
    assert (result.exit_code, "--maintenance needs a time" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("toml", "rows"),
    [
        ("[annotate.min_change]\ncpu = '95%'\nmemory = 10", [RUN[0]]),
        ("min-records = 3\nseries = true", [RUN[2]]),
        (f"[[maintenance]]\nend = {minute(310):%FT%T}\nstart = {minute(190):%FT%T}", [RUN[0]]),
    ],
)
def test_other_spellings_in_toml(alerts, toml, rows):
    Path("maintenance.toml").write_text(toml)
    assert alerts("--config maintenance.toml") == rows


def test_rules_in_the_environment(alerts, monkeypatch):
    monkeypatch.setenv("STREAM_CALLOUT_DIRECTION", "cpu=down, memory=down")
    assert alerts("") == [FALL]


@pytest.mark.parametrize("is_interleaved", [True, False])
def test_a_host_that_stops_is_silent_only_while_another_goes_on(cli, is_interleaved):
    rows = [
        (minute(row), host, value)
        for host, count in (("a", 300), ("b", 400))
        for row, value in enumerate(readings(9, rows=count))
    ]
    write_table("time,host,v", sorted(rows) if is_interleaved else rows)
    silent = [e for e in cli("annotate data.csv").lines if e["pattern"] == "silent"]
    expected = [("a", True, minute(300).timestamp())] if is_interleaved else []
    assert [(e["model"], e["alert"], e["time"]) for e in silent] == expected
