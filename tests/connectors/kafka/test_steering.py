"""`[[rule]]` sections, retired series and bands, with a real broker and Alertmanager."""

import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.connectors.kafka.harness import STATIC, wait_until
from tests.connectors.kafka.test_status import status
from tests.connectors.kafka.test_users_rules import START, loads
from tests.services.prometheus import Alertmanager, Server, get

HOSTS = {"db1": "db", "db2": "db", "web1": "web"}
LOADS = loads(1000)


def produce(stream, steps, hosts=HOSTS, *, rise=0, seconds=60, **where):
    rows = [
        {"name": "host", "tags": {"host": host, "role": HOSTS[host]}}
        | {"fields": {"load": LOADS[step] + rise}, "timestamp": START + seconds * step}
        for step in steps
        for host in hosts
    ]
    stream.produce(map(json.dumps, rows), **where)


def name(host):
    return f"host,host={host},role={HOSTS[host]}"


def incidents(stream):
    told = [json.loads(message.value()) for message in stream.read(f"{stream.group}-incidents")]
    return [(one["model"], one["worst"]["pattern"], one["ending"]) for one in told]


@pytest.fixture
def options(stream, tmp_path):
    def with_rules(toml=""):
        (tmp_path / "rules.toml").write_text(toml)
        topics = "--incidents", f"{stream.group}-incidents", "--feedback-topic", stream.feedback
        return *STATIC, *topics, "--config", tmp_path / "rules.toml"

    return with_rules


def test_changed_rules_take_effect_at_a_restart_and_the_models_go_on(stream, options, tmp_path):
    stream.create()
    produce(stream, range(300))
    stream.run(*options("[[rule]]\nwhere.role = 'web'\nmin-change = '50%'"))
    toml = """
        [[rule]]
        where = { role = "db" }
        min-change = "50%"

        [[rule]]
        where = { host = "db2" }
        above = { load = 1100 }

        [[rule]]
        where = { role = "cache" }
        min-records = 2
    """
    produce(stream, [300], rise=200)
    with Alertmanager().running(tmp_path) as alertmanager:
        log = stream.run(*options(toml), "--alertmanager", alertmanager.url)
        alerts = {one["labels"]["host"]: one for one in alertmanager.firing()}

    assert "going on with other settings (the [[rule]] sections differ)" in log
    assert log.count("matches no model") == log.count('rule 3 (role = "cache") matches no') == 1
    assert {host: one["labels"]["seq"] for host, one in alerts.items()} == {
        "db2": "300",
        "web1": "300",
    }
    assert alerts["db2"]["labels"]["feature"] == "fields.load"
    assert ", above its limit of 1,100 (" in alerts["db2"]["annotations"]["summary"]
    assert "other settings" not in stream.run(*options(toml))
    [model] = status(stream, "--model", name("db2"), "--json")["models"]
    assert model["rules"] == {"min_change": "50%", "above": {"load": 1100}}
    assert model["picked_by"] == ['rule 1 (role = "db")', 'rule 2 (host = "db2")']


def test_a_new_rule_that_ignores_a_silent_host_ends_its_incident(stream, options, webhook):
    stream.create()
    produce(stream, range(300))
    produce(stream, range(300, 320), ["db1", "web1"])
    stream.run(*options(), "--webhook", webhook.url)
    ignoring = *options("[[rule]]\nwhere.role = 'db'\nignore = true"), "--webhook", webhook.url
    stream.run(*ignoring)
    produce(stream, range(320, 340), ["db1"], rise=500)
    produce(stream, range(320, 360), ["web1"])

    assert "matches no model" not in stream.run(*ignoring)

    assert incidents(stream) == [(name("db2"), "silent", end) for end in (None, "displaced")]
    assert [body["status"] for body in webhook.accepted] == ["firing", "resolved"]
    assert [model["model"] for model in status(stream, "--json")["models"]] == [name("web1")]


@pytest.mark.parametrize("routing", [(), ("--repartition",)], ids=["in place", "repartitioned"])
def test_a_series_is_retired_by_its_name_alone(stream, options, routing):
    stream.create(partitions=2 - len(routing))
    last = {"partition": 1 - len(routing)}
    produce(stream, range(300), **last)
    stream.run(*options(), *routing)
    marks = [{"model": model, "mark": "retired"} for model in (name("db1"), "unknown")]
    marks.append({"model": name("db2"), "seq": 5, "mark": "retierd"})
    stream.produce(map(json.dumps, marks), topic=stream.feedback)
    assert f'model "{name("db1")}" is retired' in stream.run(*options(), *routing)
    assert ", retired\n" in status(stream, "--model", name("db1"))

    produce(stream, range(300, 310), **last)
    produce(stream, range(310, 360), ["web1"], **last)
    stream.run(*options(), *routing)

    assert incidents(stream) == [(name("db2"), "silent", None)]
    unknown, misspelt = sorted(
        (
            dict(letter.headers())["callout_reason"].decode()
            for letter in stream.read(stream.dead_letters)
        ),
        key=lambda reason: "retierd" in reason,
    )
    assert unknown.endswith('has no model "unknown"')
    assert "'retierd' - at `$.mark`" in misspelt


def test_a_silence_that_expires_ends_its_incident_and_its_alert(stream, options, webhook):
    stream.create()
    produce(stream, range(300), ["db1", "web1"], seconds=3600)
    produce(stream, range(300, 400), ["web1"], seconds=3600)
    stream.run(*options(), "--webhook", webhook.url)
    produce(stream, range(400, 500), ["web1"], seconds=3600)
    stream.run(*options(), "--webhook", webhook.url)

    assert incidents(stream) == [(name("db1"), "silent", end) for end in (None, "expired")]
    assert [body["reason"] for body in webhook.accepted] == [None, "expired"]
    assert status(stream, "--json")["incidents"] == []


def test_restored_models_have_bands_up_to_the_bound_and_until_they_fall_silent(stream):
    def gauge(metric):
        families = text_string_to_metric_families(get(f"{server.url}/metrics")[1])
        samples = [one for family in families for one in family.samples]
        return {
            one.labels.get("model"): one.value
            for one in samples
            if one.name == f"stream_callout_{metric}"
        }

    stream.create()
    produce(stream, range(300))
    stream.run(*STATIC)
    produce(stream, [300])
    server = Server()
    worker = stream.start(*STATIC, "--metrics-port", server.port, "--bands", "--max-bands", 2)

    wait_until(lambda: gauge("value") == dict.fromkeys(map(name, ["db1", "db2"]), LOADS[300]))
    assert gauge("low")[name("db1")] < 995 < gauge("expected")[name("db1")] < 1005
    assert (len(gauge("score")), gauge("bands_left_out")) == (2, {None: 1})
    produce(stream, range(301, 320), ["db2", "web1"])
    wait_until(lambda: gauge("value") == dict.fromkeys(map(name, ["db2", "web1"]), LOADS[319]))
    assert gauge("bands_left_out") == {None: 0}
    assert worker.stop().count("only the first 2 series by name; see --max-bands") == 1
