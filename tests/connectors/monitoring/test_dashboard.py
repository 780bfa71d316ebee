"""The Grafana dashboard's queries, on a real Prometheus that scrapes a monitor."""

import json
import re
import time
from urllib.parse import urlencode

import pytest
import yaml
from stream_callout.connectors._monitoring.monitor import Monitor
from stream_callout.connectors._monitoring.settings import MonitorSettings
from stream_callout.connectors._records.models.usage import Usage
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch

from tests.connectors.monitoring.events import alarm, event, opened
from tests.connectors.records.models.test_heartbeat import LOCATE, merged
from tests.connectors.records.models.test_heartbeat import series as readings
from tests.services.programs import eventually
from tests.services.prometheus import DEPLOY, Prometheus, Server, get

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/stream-callout.json").read_text())
VARIABLES = {"$job": "stream-callout", "$__rate_interval": "1m", "$__range": "1h"}
# Grafana escapes quotation marks and backslashes in a value.
MODEL = 'sum(rate(x{a="b"}[5m]))'
VARIABLES |= {"$model": MODEL.replace('"', '\\"'), "$feature": "v"}


def series(prometheus, panel, now):
    """What Grafana would draw: by legend, the value now."""
    return {k: v for one in panel["targets"] for k, v in drawn(prometheus, one, now).items()}


def choices(prometheus, name):
    """What Grafana would offer for a variable."""
    [variable] = [one for one in DASHBOARD["templating"]["list"] if one["name"] == name]
    selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
    asked = urlencode({"match[]": filled_in(selector)})
    return json.loads(get(f"{prometheus.url}/api/v1/label/{label}/values?{asked}")[1])["data"]


def filled_in(query):
    return re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], query)


def drawn(prometheus, target, now):
    query = filled_in(target["expr"])
    status, reply = get(f"{prometheus.url}/api/v1/query?{urlencode({'query': query, 'time': now})}")
    assert status == 200, reply
    legend = target["legendFormat"].replace("{{", "{").replace("}}", "}")
    results = json.loads(reply)["data"]["result"]
    return {legend.format(**result["metric"]): float(result["value"][1]) for result in results}


def test_each_panel_shows_what_the_worker_did(tmp_path, webhook):
    worker = Server()
    monitor = Monitor(
        MonitorSettings(metrics_port=worker.port, webhooks=(webhook.url,), bands=True),
        stream="orders",
    )
    records = merged(readings(MODEL, range(300)), readings("another", range(300)))
    records[-2]["v"] = 7
    pipeline = Pipeline(Settings(FieldSettings(model_per="host")), LOCATE)
    pipeline.keep_bands()
    [spike] = pipeline.process(Batch(records, range(len(records)))).events
    why = spike.explanation.features[0]
    events = [
        alarm(1, severity="critical"),
        *(event("raised", "local", seq) for seq in (2, 3, 4)),
        event("cleared", "local", 4),
    ]
    with monitor, Prometheus().running(tmp_path, worker.address, Server().address) as prometheus:
        eventually(lambda: prometheus.values("stream_callout_records_total") == [0])
        monitor.set_ready(True)
        monitor.set_models([Usage(models=7)])
        monitor.set_bands([pipeline])
        monitor.set_lag({("orders", 0): 40, ("orders", 1): 2})
        monitor.count(events, records=1000, rejected=20, latency=0.2)
        monitor.alert([opened(1)])
        eventually(lambda: prometheus.values("stream_callout_alerts_firing") == [1])
        assert choices(prometheus, "model") == ["another", MODEL]
        assert choices(prometheus, "feature") == ["v"]
        now = time.time()
        shown = {panel["title"]: series(prometheus, panel, now) for panel in DASHBOARD["panels"]}

    one = shown.pop("Records a second")[worker.address] / 1000
    assert one > 0
    rates = {
        "Rejected records a second": {worker.address: 20 * one},
        "Alerts a minute": {"critical": 60 * one, "warning": 0},
        "Events a minute, by type": {"global": 60 * one, "local": 180 * one, "collective": 0},
    }
    assert shown == {
        **{title: pytest.approx(values) for title, values in rates.items()},
        "Alerts firing": {"firing": 1},
        "Workers ready": {"ready": 1},
        "Alert notices lost": {"lost": 0},
        "Lag": {"orders/0": 40, "orders/1": 2},
        "Latency": {"95%": pytest.approx(0.2, abs=0.05)},
        "Models": {worker.address: 7},
        "Value and normal range": {
            "value": 7,
            "expected": why.expected,
            "low": why.low,
            "high": why.high,
        },
        "Score": {"score": spike.score},
    }


def test_compose_mounts_the_dashboard_where_grafana_is_told_to_look():
    def load(path):
        return yaml.safe_load((DEPLOY / path).read_text())

    services = load("../docker-compose.yml")["services"]
    mounts = dict(volume.split(":")[1::-1] for volume in services["grafana"]["volumes"])
    [provider] = load("grafana/provisioning/dashboards/stream-callout.yml")["providers"]
    [source] = load("grafana/provisioning/datasources/prometheus.yml")["datasources"]

    assert mounts[provider["options"]["path"]] == "./deploy/grafana/dashboards"
    assert source["url"] == f"http://prometheus:{services['prometheus']['ports'][0].split(':')[-1]}"
