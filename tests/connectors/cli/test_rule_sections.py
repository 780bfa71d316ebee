"""`[[rule]]` sections steer some models only, and limits alert whatever was learned."""

import csv
from pathlib import Path

import pytest

from tests.connectors.exports import minute, piped, readings, write_lines, write_table
from tests.connectors.otlp import gauge, request

HOSTS = {"db1": "db", "db2": "db", "eu-web1": "web", "us-web1": "web"}
ROWS, RISE = 300, 250
LEVELS = readings(100, rows=ROWS)
DISKS = [*readings(88, rows=ROWS - 1), 93]  # The last is higher than any, but no outlier.


def latency(row):
    return 160 if row == RISE else LEVELS[row]


def telegraf():
    return [
        {"name": "host", "tags": {"host": host, "role": role}, "timestamp": minute(row).timestamp()}
        | {"fields": {"latency": latency(row), "disk": DISKS[row]}}
        for row in range(ROWS)
        for host, role in HOSTS.items()
    ]


def flat():
    return [{"time": one["timestamp"], **one["tags"], **one["fields"]} for one in telegraf()]


@pytest.fixture
def run(cli):
    """The result's `told` has the hosts that alerted, by feature."""

    def run(toml, flags="", command="annotate", file="data.jsonl"):
        Path("rules.toml").write_text(toml)
        result = cli(f"{command} {file} --config rules.toml {flags}")
        result.told = {}
        for event in result.lines:
            if event.get("alert"):
                feature = event["explanation"]["features"][0]["feature"].removeprefix("fields.")
                host = next((host for host in HOSTS if host in event["model"]), None)
                result.told.setdefault(feature, []).append(host)
        return result

    write_lines(telegraf())
    return run


@pytest.mark.parametrize(
    ("records", "flags"),
    [(telegraf, ""), (flat, "--model-per host"), (flat, "--model-per host,role")],
)
@pytest.mark.parametrize(
    ("where", "picked"),
    [
        ('role = "db"', ["db1", "db2"]),
        ('role = "web", host = "eu-*"', ["eu-web1"]),
        ('host = ["db[2-4]", "us-web?"]', ["db2", "us-web1"]),
        ('model = "*db1*"', ["db1"]),
    ],
)
def test_a_rule_is_for_the_models_that_it_picks(run, records, flags, where, picked):
    write_lines(records())
    rule = "min-change = '80%'\nabove = { disk = 92.9 }"
    result = run(f"[[rule]]\nwhere = {{ {where} }}\n{rule}", flags)
    assert result.told == {"disk": picked, "latency": [h for h in HOSTS if h not in picked]}
    assert "rule 1" not in result.stderr


def test_later_rules_win_feature_by_feature(run):
    toml = """
        direction = "down"
        above.disk = 92.9

        [[rule]]
        where.tags.role = "db"
        direction = { "fields.latency" = "down" }
        above = { latency = 1000 }

        [[rule]]
        where = { host = "db2" }
        direction = { latency = "both" }

        [[annotate.rule]]
        where = { host = "us-*" }
        above = inf
    """
    assert run(toml).told == {"latency": ["db2"], "disk": ["db1", "db2", "eu-web1"]}


def test_maintenance_for_some_hosts_is_in_the_zone_of_the_run(run):
    period = f"[{minute(RISE + 50):%FT%T}, {minute(RISE + 70):%FT%T}]"
    result = run(f"[[rule]]\nwhere.role = 'db'\nmaintenance = [{period}]", "--timezone Europe/Rome")
    assert result.told == {"latency": ["eu-web1", "us-web1"]}


def test_what_a_rule_ignores_has_no_event_and_no_silence_but_is_counted(run):
    write_lines(r for i, r in enumerate(telegraf()) if i < 4 * 280 or r["tags"]["host"] != "db1")
    toml = (
        "[[rule]]\nwhere.role = 'db'\nignore = true\n[[rule]]\nwhere.host = 'db2'\nignore = false"
    )
    result = run(toml, "--output judged.csv")
    assert (result.exit_code, result.told) == (0, {"latency": ["db2", "eu-web1", "us-web1"]})
    assert 'rule 1 (role = "db") ignores the records of "host,host=db1,role=db"' in result.stderr
    assert "records that a rule ignores: 280" in result.stderr
    rows = csv.DictReader(Path("judged.csv").read_text().splitlines())
    assert [row["tags.host"] for row in rows if row["outlier_type"] == "skipped"] == ["db1"] * 280


def test_in_one_model_only_the_records_that_match_are_ignored(run):
    write_lines(flat())
    flags = "--model-per none --series off --features latency"
    events = run("[[rule]]\nwhere.role = 'db'\nignore = true", f"{flags} --min-records 9").lines
    assert [event["source"]["line"] for event in events] == [4 * RISE + 3, 4 * RISE + 4]


def test_a_rule_by_a_field_that_differs_within_a_model_is_reported(run):
    write_lines(flat())
    result = run("[[rule]]\nwhere.role = 'web'\nmin-records = 9", "--model-per none")
    assert 'goes by "role" in the first record of "default", but later ones differ' in result.stderr


@pytest.mark.parametrize("is_piped", [False, True])
def test_a_rule_that_matches_nothing_is_reported_once(run, is_piped):
    toml = "".join(
        f"[[rule]]\nwhere.{where}\nmin-records = 2\n"
        for where in ('role = "dbs"', 'role = "db"', 'rol = "db"')
    )
    result = run(toml, file=piped("data.jsonl") if is_piped else "data.jsonl")
    said = [line.split(": ")[1] for line in result.stderr.splitlines() if "matches no" in line]
    end = " matches no model" + " so far" * is_piped
    assert said == [f'rule 1 (role = "dbs"){end}', f'rule 3 (rol = "db"){end}']


def test_limits_of_two_rules_that_contradict_each_other_stop_nothing(run):
    toml = "[[rule]]\nabove.disk = 10\n[[rule]]\nwhere.role = 'db'\nbelow.disk = 70"
    result = run(toml, "--min-change 99%")
    assert (result.exit_code, result.told) == (0, {"disk": ["eu-web1", "us-web1"]})
    assert 'rule 2 (role = "db") drops the limits of earlier rules' in result.stderr


def test_rank_follows_the_rules_too(run):
    toml = "[[rule]]\nwhere.host = 'db1'\nabove.disk = 92.9\n"
    toml += "[[rule]]\nwhere.role = 'web'\nignore = true\n[[rule]]\nwhere.x = 1\nignore = true"
    result = run(toml, command="rank")
    found = {(line["model"][10:13], line["seq"]) for line in result.lines if line["type"]}
    assert found == {("db1", RISE), ("db2", RISE), ("db1", ROWS - 1)}
    assert 'rule 3 (x = "1") matches no model' in result.stderr


@pytest.mark.parametrize(
    ("rule", "status", "message"),
    [
        ("where.host = 'a'\nmin-chnage = 3", 2, "did you mean 'min-change'?"),
        ("where.host = 'a'\nwebhook = 'x'", 2, "other options stand before the first rule"),
        ("where = 'db'\nabove = 3", 2, "where must be a table"),
        ("where.host = []\nabove = 3", 2, '"host" in where must be text'),
        ("where.host = 'a'", 2, "it sets nothing"),
        ("ignore = true", 2, "it would ignore every model"),
        ("where.host = 'a'\nignore = 'yes'", 2, "ignore must be true or false"),
        ("where.host = 'a'\nabove = '95%'", 2, "above must be a number"),
        ("where.host = 'a'\nabove = 1\nbelow = 2", 2, "swap the two"),
        ("where.host = 'a'\nabove.dsik = 1", 1, 'above: there is no feature "dsik"'),
    ],
)
def test_a_faulty_rule_is_named(run, rule, status, message):
    result = run(f"[[rule]]\nmin-records = 2\n[[rule]]\n{rule}")
    assert result.exit_code == status
    assert "rule 2: " in result.stderr
    assert message in result.stderr


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--features latency", "features: fields.latency;"),
        ("--exclude latency", "features: fields.disk;"),
        ("--categories disk", "categories: fields.disk;"),
    ],
)
def test_a_feature_may_be_chosen_by_the_end_of_its_path(run, flags, said):
    result = run("", flags)
    assert (result.exit_code, said in result.stderr) == (0, True)


@pytest.mark.parametrize("flag", ["--above time=1", "--direction time=up", "--features time"])
def test_an_ambiguous_end_is_refused(cli, flag):
    write_table("read.time,write.time", zip(readings(5), readings(6), strict=True))
    result = cli(f"annotate data.csv {flag}")
    assert result.exit_code == 1
    assert '"time" may be "read.time" or "write.time"' in result.stderr


def test_the_name_of_an_otlp_metric_picks(cli):
    write_lines(request([gauge(name, t, 97) for name in ("disk.used", "cpu")]) for t in range(20))
    Path("rules.toml").write_text("[[rule]]\nwhere.metric = 'disk.*'\nabove = 95")
    alerts = cli("annotate data.jsonl --config rules.toml --alerts-only").lines
    assert [(event["model"], event["seq"]) for event in alerts] == [("disk.used", 0)]
