"""The command as it runs on, against a real Prometheus and Alertmanager, at a step of a second."""

import csv
import signal
import time
from itertools import pairwise

import pytest
import trustme
import yaml

from tests.services.kafka_broker import free_port
from tests.services.programs import eventually
from tests.services.prometheus import Alertmanager, PrometheusWithData, get
from tests.services.webhook import Webhook

KNOB = "scalar(max(knob) or vector(0))"
NOISE = "(100 + 5 * (sin(vector(time() % 100000)) * 43758.5453 % 1))"
# The noise differs from run to run, so only what a test does to it may alert.
OPTIONS = "--step=1", "--history=30m", "--min-change=50", "--cooldown=3"
BCRYPT_OF_THE_PASSWORD = "$2b$04$khj00yGT8OAH2ho7Nqly3OAYAfy3uPMzQJ8PU7BY3ryQ.Rra0oL3C"


def host(name, value=NOISE):
    return f'label_replace({value}, "host", "{name}", "", "")'


FLEET = f"--query={host('calm')} or {host('faulty', f'{NOISE} + {KNOB}')}"


@pytest.fixture
def server(tmp_path):
    with PrometheusWithData(tmp_path).running() as server:
        yield server


def learned(watcher):
    watcher.wait_for_log(": learned ")
    return watcher


def heard(webhook):
    return [(body["labels"]["host"], body["reason"]) for body in webhook.accepted]


def test_a_fault_pages_once_however_often_the_command_restarts(server, watch, webhook, tmp_path):
    with Webhook() as pager, Alertmanager().running(tmp_path, notifying=pager.url) as alertmanager:
        options = FLEET, *OPTIONS, "--alertmanager", alertmanager.url, "--webhook", webhook.url
        first = learned(watch(server.url, *options))
        server.turn_knob(500)
        eventually(lambda: pager.accepted and webhook.accepted)
        [alert] = alertmanager.firing()
        first.kill()

        # With another history, the incident has another id.
        second = learned(watch(server.url, *options, "--history=20m"))
        eventually(lambda: alertmanager.firing()[0]["annotations"] != alert["annotations"])
        second.send(signal.SIGTERM)
        second.wait(128 + signal.SIGTERM)
        learned(watch(server.url, *options, "--history=25m"))
        server.turn_knob(0)
        eventually(lambda: len(webhook.accepted) == 3)

        assert heard(webhook) == [("faulty", None), ("faulty", "stopped"), ("faulty", "calm")]
        assert [body["labels"] for body in webhook.accepted] == 3 * [alert["labels"]]
        assert len({body["incident"]["id"] for body in webhook.accepted}) == 3
        told = {one["fingerprint"] for body in pager.accepted for one in body["alerts"]}
        assert told == {alert["fingerprint"]}
        assert [body["status"] for body in pager.accepted].count("firing") == 1


def test_a_fault_from_before_the_start_reaches_alertmanager(server, watch, tmp_path):
    fault = f"{NOISE} + 500 * (time() > bool {time.time() - 10})"
    with Alertmanager().running(tmp_path) as alertmanager:
        watch(server.url, "--query", host("a", fault), *OPTIONS, "--alertmanager", alertmanager.url)
        [alert] = eventually(alertmanager.firing, seconds=120)
    assert alert["labels"]["host"] == "a"


def test_only_a_series_that_goes_after_the_start_pages(server, watch, webhook):
    long_gone = host("long gone", f"{NOISE} and on () vector(time()) < {time.time() - 600}")
    going = host("going", f"{NOISE} and on () vector({KNOB}) == 0")
    coming = host("coming", f"{NOISE} and on () vector({KNOB}) == 1")
    query = " or ".join([host("calm"), long_gone, going, coming])
    watcher = learned(watch(server.url, "--query", query, *OPTIONS, "--webhook", webhook.url))
    server.turn_knob(1)
    eventually(lambda: webhook.accepted)
    server.turn_knob(0)
    eventually(lambda: len(webhook.accepted) > 1)

    assert heard(webhook)[:2] == [("going", None), ("going", "cleared")]
    assert webhook.accepted[0]["labels"]["pattern"] == "silent"
    assert "fell silent before the start, and do not page: 1" in watcher.log


def test_a_server_that_is_down_only_delays_the_records(watch, webhook, tmp_path):
    server, port, rows = PrometheusWithData(tmp_path), free_port(), tmp_path / "rows.csv"
    options = "--webhook", webhook.url, "--resolve-after=5", "--metrics-port", port
    quick = {"_prometheus.source.LONGEST_RETRY_SECONDS": 0.5}

    def is_ready():
        return get(f"http://127.0.0.1:{port}/readyz")[0] == 200

    watcher = watch(server.url, FLEET, *OPTIONS, *options, "--output", rows, constants=quick)
    watcher.wait_for_log("is unavailable")
    with server.running():
        eventually(is_ready)
        server.turn_knob(500)
        eventually(lambda: webhook.accepted)
    eventually(lambda: not is_ready())
    time.sleep(6)  # Longer than a series may be silent, and than the alert lasts without news.
    back_at = time.time()
    with server.running():
        eventually(is_ready)
        watcher.send(signal.SIGINT)
        watcher.wait(128 + signal.SIGINT)

    assert heard(webhook) == [("faulty", None), ("faulty", "stopped")]
    assert "silent" not in {event["pattern"] for event in watcher.events}
    with rows.open() as file:
        times = [int(row["time"]) for row in csv.DictReader(file) if row["labels.host"] == "calm"]
    assert {later - earlier for earlier, later in pairwise(times)} == {1}
    assert times[-1] > back_at - 2


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--direction=load=up", 'there is no feature "load"; the features are value'),
        ("--model-per=host", 'did you mean "labels.host"?'),
    ],
)
def test_a_wrong_name_is_refused_at_the_start(server, watch, option, message):
    assert message in watch(server.url, FLEET, *OPTIONS, option).wait(1, seconds=60)


def test_a_login_and_a_private_authority_work_and_stay_out_of_the_log(watch, tmp_path):
    authority, server = trustme.CA(), PrometheusWithData(tmp_path)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "own")
    web = {
        "tls_server_config": {"cert_file": "own", "key_file": "own"},
        "basic_auth_users": {"reader": BCRYPT_OF_THE_PASSWORD},
    }
    (tmp_path / "web.yml").write_text(yaml.safe_dump(web))
    trusting = {"SSL_CERT_FILE": str(tmp_path / "ca.pem")}

    def run(password, status, env):
        url = f"https://reader:{password}@{server.address}"
        watcher = watch(url, FLEET, *OPTIONS, "--once", "--report", tmp_path / "r.html", env=env)
        log = watcher.wait(status)
        assert "hunter" not in log
        return log

    with server.running(f"--web.config.file={tmp_path / 'web.yml'}"):
        patient = watch(
            f"https://reader:hunter%2F2@{server.address}", FLEET, *OPTIONS, env=trusting
        )
        assert "hunter" not in learned(patient).log
        assert "CERTIFICATE_VERIFY_FAILED" in run("hunter%2F2", 1, {})
        assert "HTTP status 401; check the path and the login" in run("hunter3", 1, trusting)
        run("hunter%2F2", 0, trusting)
    assert "hunter" not in (tmp_path / "r.html").read_text()
