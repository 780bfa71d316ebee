import socket
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families
from stream_callout.connectors._monitoring import server
from stream_callout.connectors._monitoring.monitor import Monitor
from stream_callout.connectors._monitoring.settings import MonitorError, MonitorSettings
from stream_callout.connectors._records.models.usage import Usage

from tests.connectors.monitoring.events import alarm, burst
from tests.services.kafka_broker import free_port
from tests.services.programs import require
from tests.services.prometheus import get


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def monitor(port):
    with Monitor(MonitorSettings(metrics_port=port), stream="orders") as monitor:
        yield monitor


def scrape(port):
    """Each sample of ours, by its short name and its label values."""
    families = text_string_to_metric_families(get(f"http://127.0.0.1:{port}/metrics")[1])
    return {
        (sample.name.removeprefix("stream_callout_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def probes(port):
    return [get(f"http://127.0.0.1:{port}/{path}")[0] for path in ("healthz", "readyz")]


def test_a_commit_is_counted(monitor, port):
    monitor.count(burst(100, 5), records=200, rejected=3, latency=0.2)
    monitor.count([], records=0, rejected=0, latency=9)
    samples = scrape(port)
    assert samples["records_total",] == 200
    assert samples["rejected_records_total",] == 3
    assert samples["events_total", "raised", "global"] == 2
    assert samples["events_total", "retyped", "collective"] == 2
    assert samples["events_total", "cleared", "local"] == 0
    assert (samples["latency_seconds_count",], samples["latency_seconds_sum",]) == (1, 0.2)


def test_records_add_no_series(monitor, port):
    before = scrape(port).keys()
    events = [alarm(seq, model=f"user-{seq}") for seq in range(100)]
    monitor.count(events, records=100, rejected=0, latency=0.1)
    assert scrape(port).keys() == before


def test_a_partition_that_has_left_has_no_lag(monitor, port):
    monitor.set_lag({("orders", 0): 5, ("orders", 1): 6})
    monitor.set_lag({("orders", 1): 7})
    lag = {key[1:]: value for key, value in scrape(port).items() if key[0] == "lag_records"}
    assert lag == {("1", "orders"): 7}


def test_refinement_time_never_falls(monitor, port):
    for count, seconds in [(2, 5.0), (1, 1.0), (1, 3.0)]:
        monitor.set_models([Usage(count, seconds)])
    samples = scrape(port)
    assert (samples["models",], samples["refinement_seconds_total",]) == (1, 7)


def test_failures_are_summed_over_the_partitions(monitor, port):
    assert scrape(port)["model_failures_total",] == 0
    monitor.set_models([Usage(failures=1, failed_fits=4), Usage(failures=2, failed_fits=1)])
    samples = scrape(port)
    assert (samples["model_failures_total",], samples["failed_fits_total",]) == (3, 5)


def test_promtool_finds_no_fault_in_the_metrics(monitor, port):
    text = get(f"http://127.0.0.1:{port}/metrics")[1]
    assert "stream_callout_records_total" in text
    subprocess.run([require("promtool"), "check", "metrics"], input=text, text=True, check=True)


def test_readiness_is_what_the_runner_says(monitor, port):
    assert probes(port) == [200, 503]
    monitor.set_ready(True)
    assert probes(port) == [200, 200]


def test_a_loop_that_stops_beating_is_neither_live_nor_ready(monitor, port, monkeypatch):
    monitor.set_ready(True)
    monitor.heartbeat()
    assert probes(port) == [200, 200]
    monkeypatch.setattr(server, "STALLED_AFTER_SECONDS", 0)
    assert probes(port) == [503, 503]


def test_a_silent_client_does_not_block_a_probe(monitor, port):
    with socket.create_connection(("127.0.0.1", port)):
        assert probes(port) == [200, 503]


def test_it_listens_on_loopback_alone_by_default():
    listener = server.MetricsServer(MonitorSettings().metrics_host, 0, None, server.Health())
    assert listener.socket.getsockname()[0] == "127.0.0.1"
    listener.close()


def test_a_taken_port_is_a_clear_error(monitor, port):
    second = Monitor(MonitorSettings(metrics_port=port), stream="orders")
    with pytest.raises(MonitorError, match=f"127.0.0.1:{port}: Address already in use"), second:
        pass


def test_the_port_is_freed_at_the_end(port):
    with Monitor(MonitorSettings(metrics_port=port), stream="orders"):
        assert get(f"http://127.0.0.1:{port}/")[0] == 404
    assert probes(port) == [None, None]
